//! The grid of counters under a linear sketch, with one pairwise independent hash for each row.

use alloc::{boxed::Box, format, vec::Vec};
use core::{iter, mem};

use dipnet_core::{
    Error,
    internal::{check, memory, wire::Numbers},
};
use dipnet_hash::{
    Fingerprinter, Seed,
    internal::{BATCH, Backend, MAX_WIDTH, Random, RowHash, SavedSeed, check_same_seed, prefetch},
};
use serde::{Deserialize, Serialize};

use crate::tally::Batch;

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
        let (hasher, hashes, _) = draw(kind, seed, depth);
        Self {
            seed,
            hasher,
            width,
            hashes,
            cells,
        }
    }

    /// The seed's stream of random words, past those that the table took.
    pub(crate) fn further_draws(&self, kind: u16) -> Random {
        draw(kind, self.seed, self.depth()).2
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

    pub(crate) fn rows(&self) -> impl ExactSizeIterator<Item = &[u64]> {
        self.cells.chunks_exact(self.width())
    }

    /// The cell of `fingerprint` in each row.
    #[inline]
    pub(crate) fn cells_of(&self, fingerprint: u64) -> impl ExactSizeIterator<Item = u64> {
        positions(&self.hashes, self.width, fingerprint).map(|position| self.cells[position])
    }

    /// The same cells, to be changed.
    #[inline(always)]
    pub(crate) fn cells_of_mut(&mut self, fingerprint: u64) -> impl Iterator<Item = &mut u64> {
        let (width, mut rest) = (self.width, self.cells.as_mut_slice());
        self.hashes.iter().map(move |hash| {
            let (row, later_rows) = mem::take(&mut rest).split_at_mut(width as usize);
            rest = later_rows;
            &mut row[hash.column(fingerprint, width) as usize]
        })
    }

    /// Adds `amount` to the cell of `fingerprint` in each row.
    #[inline]
    pub(crate) fn add(&mut self, fingerprint: u64, amount: u64) {
        let cells = self.cells.as_mut_slice();
        for position in positions(&self.hashes, self.width, fingerprint) {
            cells[position] = cells[position].wrapping_add(amount);
        }
    }

    /// Hands `visit` each row's number and cells, and the columns there of up to [`BATCH`]
    /// fingerprints. Going row by row lets the columns be computed with vector instructions, and
    /// keeps one row in the cache at a time.
    #[inline(always)]
    pub(crate) fn for_each_row(
        &mut self,
        backend: Backend,
        fingerprints: &[u64],
        mut visit: impl FnMut(usize, &mut [u64], &[u32]),
    ) {
        let mut columns = [0; BATCH];
        let columns = &mut columns[..fingerprints.len()];
        let is_cached = self.cells.len() <= CACHED_CELLS;
        let rows = self.cells.chunks_exact_mut(self.width as usize);
        for (number, (hash, row)) in self.hashes.iter().zip(rows).enumerate() {
            hash.columns(backend, fingerprints, self.width, columns);
            if !is_cached {
                columns
                    .iter()
                    .for_each(|&column| prefetch(row, column as usize));
            }
            visit(number, row, columns);
        }
    }

    /// Adds each fingerprint's count to its cells.
    pub(crate) fn add_batch(&mut self, backend: Backend, batch: Batch<'_>) {
        self.for_each_row(backend, batch.fingerprints, |_, row, columns| {
            let mut add = |column: u32, count| {
                let cell = &mut row[column as usize];
                *cell = cell.wrapping_add(count);
            };
            match batch.counts {
                None => columns.iter().for_each(|&column| add(column, 1)),
                Some(counts) => {
                    iter::zip(columns, counts).for_each(|(&column, &count)| add(column, count))
                }
            }
        });
    }

    /// Passes if `other` has the same shape and seed.
    pub(crate) fn check_alike(&self, other: &Self) -> Result<(), Error> {
        check::same("width", self.width, other.width)?;
        check::same("depth", self.depth(), other.depth())?;
        check_same_seed(self.seed, other.seed)
    }

    /// Combines each cell with that of `other`, if it has the same shape and seed.
    pub(crate) fn combine(
        &mut self,
        other: &Self,
        operation: impl Fn(u64, u64) -> u64,
    ) -> Result<(), Error> {
        self.check_alike(other)?;
        let (ours, theirs) = (self.cells.as_mut_slice(), other.cells.as_slice());
        Backend::current().run(
            #[inline(always)]
            move || {
                for (ours, &theirs) in iter::zip(ours, theirs) {
                    *ours = operation(*ours, theirs);
                }
            },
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

fn draw(kind: u16, seed: Seed, depth: usize) -> (Fingerprinter, Box<[RowHash]>, Random) {
    let mut random = Random::new(seed, kind);
    let hasher = random.fingerprinter(seed);
    let hashes = (0..depth).map(|_| RowHash::draw(&mut random)).collect();
    (hasher, hashes, random)
}

fn cell_count(width: u64, depth: u64) -> Result<u64, Error> {
    Ok(check::range("width", width, 1..=MAX_WIDTH as u64)?
        * check::range("depth", depth, 1..=MAX_DEPTH as u64)?)
}

#[inline(always)]
fn positions(
    hashes: &[RowHash],
    width: u32,
    fingerprint: u64,
) -> impl ExactSizeIterator<Item = usize> {
    let rows = hashes.iter().enumerate();
    rows.map(move |(row, hash)| row * width as usize + hash.column(fingerprint, width) as usize)
}
