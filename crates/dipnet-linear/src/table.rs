//! The grid of counters under a linear sketch, with one pairwise independent hash for each row.

use alloc::{boxed::Box, format, vec::Vec};
use core::iter;

use dipnet_core::{
    Error,
    internal::{check, memory, wire::Numbers},
};
use dipnet_hash::{
    Fingerprinter, Seed,
    internal::{BATCH, Backend, MAX_WIDTH, Random, RowHash, SavedSeed, check_same_seed, prefetch},
};
use serde::{Deserialize, Serialize};

/// Enough rows for any failure probability that an `f64` can hold.
pub(crate) const MAX_DEPTH: usize = 2048;

/// Tables with more cells than this miss the second-level cache often enough to prefetch.
const CACHED_CELLS: usize = 1 << 17;

/// `depth` rows of `width` cells, row after row. Cells wrap: the sketch above knows when they may
/// have.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Table {
    seed: Seed,
    hasher: Fingerprinter,
    width: u32,
    hashes: Box<[RowHash]>,
    cells: Vec<u64>,
}

impl Table {
    /// A table of zeros, whose hash functions are drawn for the summary kind `kind`.
    pub(crate) fn new(kind: u16, width: usize, depth: usize, seed: Seed) -> Result<Self, Error> {
        let len = cell_count(width as u64, depth as u64)?;
        let cells = memory::zeroed(&format!("width {width} by depth {depth}"), len)?;
        Ok(Self::with_cells(kind, width as u32, depth, seed, cells))
    }

    fn with_cells(kind: u16, width: u32, depth: usize, seed: Seed, cells: Vec<u64>) -> Self {
        let mut random = Random::new(seed, kind);
        let hasher = random.fingerprinter(seed);
        let hashes = iter::repeat_with(|| RowHash::draw(&mut random))
            .take(depth)
            .collect();
        Self {
            seed,
            hasher,
            width,
            hashes,
            cells,
        }
    }

    pub(crate) fn seed(&self) -> Seed {
        self.seed
    }

    #[inline]
    pub(crate) fn hasher(&self) -> Fingerprinter {
        self.hasher
    }

    #[inline]
    pub(crate) fn width(&self) -> usize {
        self.width as usize
    }

    pub(crate) fn depth(&self) -> usize {
        self.hashes.len()
    }

    /// The most that the probability of two different items sharing a cell of one row can be.
    pub(crate) fn collision_probability(&self) -> f64 {
        RowHash::collision_probability(self.width)
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = &[u64]> {
        self.cells.chunks_exact(self.width())
    }

    /// The cell of `fingerprint` in each row.
    #[inline]
    pub(crate) fn cells_of(&self, fingerprint: u64) -> impl Iterator<Item = u64> {
        positions(&self.hashes, self.width, fingerprint).map(|position| self.cells[position])
    }

    /// Adds `amount` to the cell of `fingerprint` in each row.
    #[inline]
    pub(crate) fn add(&mut self, fingerprint: u64, amount: u64) {
        let cells = self.cells.as_mut_slice();
        for position in positions(&self.hashes, self.width, fingerprint) {
            cells[position] = cells[position].wrapping_add(amount);
        }
    }

    /// Adds 1 for each of up to [`BATCH`] fingerprints. Going row by row lets the columns be
    /// computed with vector instructions, and keeps one row in the cache at a time.
    pub(crate) fn increment_batch(&mut self, backend: Backend, fingerprints: &[u64]) {
        let mut columns = [0; BATCH];
        let columns = &mut columns[..fingerprints.len()];
        let is_cached = self.cells.len() <= CACHED_CELLS;
        for (hash, row) in self
            .hashes
            .iter()
            .zip(self.cells.chunks_exact_mut(self.width as usize))
        {
            hash.columns(backend, fingerprints, self.width, columns);
            if !is_cached {
                columns
                    .iter()
                    .for_each(|&column| prefetch(row, column as usize));
            }
            for &column in &*columns {
                let cell = &mut row[column as usize];
                *cell = cell.wrapping_add(1);
            }
        }
    }

    /// Adds `other` cell by cell, if it has the same shape and seed.
    pub(crate) fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("width", self.width, other.width)?;
        check::same("depth", self.depth(), other.depth())?;
        check_same_seed(self.seed, other.seed)?;
        let pairs = self.cells.iter_mut().zip(&other.cells);
        Backend::current().run(
            #[inline(always)]
            || pairs.for_each(|(ours, theirs)| *ours = ours.wrapping_add(*theirs)),
        );
        Ok(())
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.hashes) + memory::of_vec(&self.cells)
    }

    pub(crate) fn to_wire(&self) -> TableWire<'_> {
        TableWire {
            seed: SavedSeed::new(self.seed),
            width: self.width,
            depth: self.depth() as u32,
            cells: Numbers::new(&self.cells),
        }
    }

    pub(crate) fn from_wire(
        kind: u16,
        wire: TableWire<'_>,
        secret: Option<[u8; 16]>,
    ) -> Result<Self, Error> {
        let seed = wire.seed.open(secret)?;
        let len = cell_count(wire.width.into(), wire.depth.into())?;
        let cells = wire.cells.to_vec("cells")?;
        check::intact(
            cells.len() as u64 == len,
            "the number of cells is not width times depth",
        )?;
        Ok(Self::with_cells(
            kind,
            wire.width,
            wire.depth as usize,
            seed,
            cells,
        ))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct TableWire<'a> {
    seed: SavedSeed,
    width: u32,
    depth: u32,
    #[serde(borrow)]
    cells: Numbers<'a, u64>,
}

fn cell_count(width: u64, depth: u64) -> Result<u64, Error> {
    Ok(check::range("width", width, 1..=MAX_WIDTH as u64)?
        * check::range("depth", depth, 1..=MAX_DEPTH as u64)?)
}

#[inline(always)]
fn positions(hashes: &[RowHash], width: u32, fingerprint: u64) -> impl Iterator<Item = usize> {
    let rows = hashes.iter().enumerate();
    rows.map(move |(row, hash)| row * width as usize + hash.column(fingerprint, width) as usize)
}
