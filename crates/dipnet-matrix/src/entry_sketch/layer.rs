//! One independent copy of the sketch: the square S·A·Tᵀ, and then a strip for ‖A‖²_F.

use dipnet_core::internal::rounding::add_to;
use dipnet_hash::{
    FourWiseSign,
    internal::{BATCH, Backend, Random, RowHash, cube, cubes, prefetch, sign},
};
use serde::{Deserialize, Serialize};

/// The strip's cells for each row of the square.
const STRIP: usize = 32;
/// How many entries ahead a batch fetches its cells.
const LOOKAHEAD: usize = 24;

/// A change, with the fingerprints of its row, of its column and of the two together.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) keys: [u64; 3],
    pub(super) change: f64,
}

impl Entry {
    pub(super) fn cubes(&self) -> [u64; 3] {
        self.keys.map(cube)
    }
}

/// Entries, field by field.
pub(super) struct Batch {
    keys: [[u64; BATCH]; 3],
    cubes: [[u64; BATCH]; 3],
    changes: [f64; BATCH],
    len: usize,
}

impl Batch {
    pub(super) fn new() -> Self {
        Self {
            keys: [[0; BATCH]; 3],
            cubes: [[0; BATCH]; 3],
            changes: [0.0; BATCH],
            len: 0,
        }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, entry: Entry) {
        for (keys, key) in self.keys.iter_mut().zip(entry.keys) {
            keys[self.len] = key;
        }
        self.changes[self.len] = entry.change;
        self.len += 1;
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.len == BATCH
    }

    pub(super) fn take_cubes(&mut self, backend: Backend) {
        for (keys, out) in self.keys.iter().zip(&mut self.cubes) {
            cubes(backend, &keys[..self.len], out);
        }
    }

    pub(super) fn clear(&mut self) {
        self.len = 0;
    }
}

/// A floating-point sum, and the total magnitude of what its additions rounded away.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Sum {
    pub(super) value: f64,
    pub(super) rounding: f64,
}

impl Sum {
    pub(super) const ZERO: Self = Self {
        value: 0.0,
        rounding: 0.0,
    };

    #[inline]
    pub(super) fn add(&mut self, change: f64) {
        self.rounding += add_to(&mut self.value, change);
    }
}

/// A layer's hash functions, for the three keys of an entry. Its cells are kept apart from it.
#[derive(Clone, PartialEq)]
pub(super) struct Layer {
    hashes: [(RowHash, FourWiseSign); 3],
    /// The total magnitude of what additions to the cells rounded away.
    pub(super) rounding: f64,
}

impl Layer {
    pub(super) fn draw(random: &mut Random) -> Self {
        Self {
            hashes: [(); 3].map(|()| (RowHash::draw(random), sign::draw(random))),
            rounding: 0.0,
        }
    }

    /// The number of cells.
    pub(super) fn len(width: usize) -> usize {
        width * (width + STRIP)
    }

    /// Where an entry goes in the square and in the strip, and what it adds to each.
    #[inline(always)]
    fn place(&self, width: usize, entry: Entry, cubes: [u64; 3]) -> ([u32; 2], [f64; 2]) {
        let (Entry { keys, change }, hashes, width) = (entry, &self.hashes, width as u32);
        let row = hashes[0].0.column(keys[0], width);
        let column = hashes[1].0.column(keys[1], width);
        let in_strip = hashes[2].0.column(keys[2], width * STRIP as u32);
        let row_flip = sign::bit(&hashes[0].1, keys[0], cubes[0]);
        let column_flip = sign::bit(&hashes[1].1, keys[1], cubes[1]);
        let strip_flip = sign::bit(&hashes[2].1, keys[2], cubes[2]);
        (
            [row * width + column, width * width + in_strip],
            [
                f64::from_bits(change.to_bits() ^ ((row_flip ^ column_flip) << 63)),
                f64::from_bits(change.to_bits() ^ (strip_flip << 63)),
            ],
        )
    }

    #[inline(always)]
    pub(super) fn add(&mut self, cells: &mut [f64], width: usize, entry: Entry, cubes: [u64; 3]) {
        let (places, changes) = self.place(width, entry, cubes);
        self.rounding += add_both(cells, places, changes);
    }

    pub(super) fn add_batch(
        &mut self,
        backend: Backend,
        cells: &mut [f64],
        width: usize,
        batch: &Batch,
    ) {
        let len = batch.len.min(BATCH);
        let (mut places, mut changes) = ([[0; BATCH + LOOKAHEAD]; 2], [[0.0; BATCH]; 2]);
        backend.run(
            #[inline(always)]
            || {
                let Batch { keys, cubes, .. } = batch;
                for at in 0..len {
                    let entry = Entry {
                        keys: [keys[0][at], keys[1][at], keys[2][at]],
                        change: batch.changes[at],
                    };
                    let cubes = [cubes[0][at], cubes[1][at], cubes[2][at]];
                    let (to, by) = self.place(width, entry, cubes);
                    [places[0][at], places[1][at]] = to;
                    [changes[0][at], changes[1][at]] = by;
                }
            },
        );
        let mut rounding = self.rounding;
        for at in 0..len {
            prefetch(cells, places[0][at + LOOKAHEAD] as usize);
            prefetch(cells, places[1][at + LOOKAHEAD] as usize);
            let to = [places[0][at], places[1][at]];
            rounding += add_both(cells, to, [changes[0][at], changes[1][at]]);
        }
        self.rounding = rounding;
    }

    pub(super) fn merge(&mut self, cells: &mut [f64], other: &Self, other_cells: &[f64]) {
        let pairs = cells.iter_mut().zip(other_cells);
        let rounding = pairs.fold(other.rounding, |sum, (cell, &by)| sum + add_to(cell, by));
        self.rounding += rounding;
    }
}

#[inline(always)]
fn add_both(cells: &mut [f64], places: [u32; 2], changes: [f64; 2]) -> f64 {
    add_to(&mut cells[places[0] as usize], changes[0])
        + add_to(&mut cells[places[1] as usize], changes[1])
}
