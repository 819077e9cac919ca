//! The grid of counters under a linear sketch, with one pairwise independent hash for each row.

#[cfg(target_has_atomic = "64")]
pub(crate) mod atomic;

use alloc::{boxed::Box, format, vec, vec::Vec};
use core::iter;

use dipnet_core::{
    Error,
    internal::{check, memory, wire::Numbers},
};
use dipnet_hash::{
    Fingerprinter, Seed,
    internal::{
        Ahead, BATCH, Backend, MAX_WIDTH, Random, RowHash, SavedSeed, check_same_seed,
        prefer_huge_pages, prefetch,
    },
};
use serde::{Deserialize, Serialize};

use crate::{median::in_order, tally::Batch};

/// Enough rows for any failure probability that an `f64` can hold.
pub(crate) const MAX_DEPTH: usize = 2048;

/// Tables with more cells than this miss the second-level cache often enough to prefetch.
const CACHED_CELLS: usize = 1 << 17;

/// How many keys ahead a cell of a larger table is fetched.
const LEAD: usize = 64;

/// `depth` rows of `width` cells, row after row. Cells wrap: the sketch above knows when they may
/// have.
#[derive(PartialEq, Eq)]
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

    fn with_cells(kind: u16, width: u32, depth: usize, seed: Seed, mut cells: Vec<u64>) -> Self {
        prefer_huge_pages(&mut cells);
        let (hasher, hashes, _) = draw(kind, seed, depth);
        Self {
            seed,
            hasher,
            width,
            hashes,
            cells,
        }
    }

    /// A table of zeros with this one's shape and hash functions.
    pub(crate) fn zeroed_like(&self) -> Self {
        let mut cells = vec![0; self.cells.len()];
        prefer_huge_pages(&mut cells);
        Self {
            hashes: self.hashes.clone(),
            cells,
            ..*self
        }
    }

    pub(crate) fn clear(&mut self) {
        self.cells.fill(0);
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

    /// Hands `visit` each row's number, and the cell of `fingerprint` there.
    #[inline(always)]
    pub(crate) fn for_each_cell(&self, fingerprint: u64, mut visit: impl FnMut(usize, u64)) {
        let cells = self.cells.as_slice();
        for_each_position(
            &self.hashes,
            self.width,
            fingerprint,
            #[inline(always)]
            |row, position| visit(row, cells[position]),
        );
    }

    /// The same, for cells that are to be changed.
    #[inline(always)]
    pub(crate) fn for_each_cell_mut(
        &mut self,
        fingerprint: u64,
        mut visit: impl FnMut(usize, &mut u64),
    ) {
        let cells = self.cells.as_mut_slice();
        for_each_position(
            &self.hashes,
            self.width,
            fingerprint,
            #[inline(always)]
            |row, position| visit(row, &mut cells[position]),
        );
    }

    /// The least and the greatest cell of `fingerprint`.
    #[inline]
    pub(crate) fn extremes(&self, fingerprint: u64) -> (u64, u64) {
        let (mut least, mut most) = (u64::MAX, 0);
        self.for_each_cell(fingerprint, |_, cell| {
            (least, most) = (in_order(least, cell).0, in_order(most, cell).1);
        });
        (least, most)
    }

    /// Adds `amount` to the cell of `fingerprint` in each row.
    #[inline]
    pub(crate) fn add(&mut self, fingerprint: u64, amount: u64) {
        self.for_each_cell_mut(fingerprint, |_, cell| *cell = cell.wrapping_add(amount));
    }

    /// Hands `visit` all cells, and the positions among them of each fingerprint in turn. This is
    /// the batch path of a sketch whose updates depend on their order.
    #[inline(always)]
    pub(crate) fn for_each_key(
        &mut self,
        backend: Backend,
        fingerprints: &[u64],
        mut visit: impl FnMut(&mut [u64], &[usize]),
    ) {
        let (width, depth) = (self.width(), self.depth());
        let is_cached = self.cells.len() <= CACHED_CELLS;
        let (mut columns, mut positions) = ([0; BATCH], [0; MAX_DEPTH]);
        // A power of two, so that the vectors are full.
        let at_once = BATCH.min(1 << (MAX_DEPTH / depth).ilog2());
        for keys in fingerprints.chunks(at_once) {
            let positions = &mut positions[..keys.len() * depth];
            for (row, hash) in self.hashes.iter().enumerate() {
                hash.columns(backend, keys, self.width, &mut columns);
                for (of_key, &column) in iter::zip(positions.chunks_exact_mut(depth), &columns) {
                    of_key[row] = row * width + column as usize;
                }
            }
            if !is_cached {
                positions
                    .iter()
                    .for_each(|&position| prefetch(&self.cells, position));
            }
            for of_key in positions.chunks_exact(depth) {
                visit(&mut self.cells, of_key);
            }
        }
    }

    /// Hands `visit` each row's number, and the row with the columns of up to [`BATCH`]
    /// fingerprints. Going row by row lets the columns be computed with vector instructions, and
    /// keeps one row in the cache at a time.
    #[inline(always)]
    pub(crate) fn for_each_row(
        &mut self,
        backend: Backend,
        fingerprints: &[u64],
        mut visit: impl FnMut(usize, Row<'_>),
    ) {
        let mut columns = [0; BATCH];
        let columns = &mut columns[..fingerprints.len()];
        let is_cached = self.cells.len() <= CACHED_CELLS;
        let rows = self.cells.chunks_exact_mut(self.width as usize);
        for (number, (hash, row)) in self.hashes.iter().zip(rows).enumerate() {
            hash.columns(backend, fingerprints, self.width, columns);
            if !is_cached {
                fetch(row, &columns[..columns.len().min(LEAD)]);
            }
            visit(
                number,
                Row {
                    cells: row,
                    columns,
                    is_cached,
                },
            );
        }
    }

    /// Adds each fingerprint's count to its cells.
    pub(crate) fn add_batch(&mut self, backend: Backend, batch: Batch<'_>) {
        self.for_each_row(backend, batch.fingerprints, |_, row| {
            let add = |cell: &mut u64, count| *cell = cell.wrapping_add(count);
            match batch.counts {
                None => row.scatter(&[(); BATCH], |cell, ()| add(cell, 1)),
                Some(counts) => row.scatter(counts, add),
            }
        });
    }

    /// Adds 1 to the cells of each fingerprint, and meanwhile fetches the items that lie `ahead`.
    pub(crate) fn add_each(&mut self, backend: Backend, fingerprints: &[u64], ahead: Ahead) {
        let mut fetch = ahead.in_steps(self.depth() * (fingerprints.len() / 8));
        self.for_each_row(backend, fingerprints, |_, row| {
            row.scatter_and(&mut fetch, &[(); BATCH], |cell, ()| {
                *cell = cell.wrapping_add(1)
            });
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

impl Clone for Table {
    fn clone(&self) -> Self {
        let mut cells = Vec::with_capacity(self.cells.len());
        prefer_huge_pages(cells.spare_capacity_mut());
        cells.extend_from_slice(&self.cells);
        Self {
            hashes: self.hashes.clone(),
            cells,
            ..*self
        }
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

/// Checks a shape.
pub(crate) fn cell_count(width: u64, depth: u64) -> Result<u64, Error> {
    Ok(check::range("width", width, 1..=MAX_WIDTH as u64)?
        * check::range("depth", depth, 1..=MAX_DEPTH as u64)?)
}

/// One row's cells, and the columns there of a batch of keys.
pub(crate) struct Row<'a> {
    cells: &'a mut [u64],
    columns: &'a [u32],
    is_cached: bool,
}

impl Row<'_> {
    /// Hands `visit` each key's cell, and the value that goes with it.
    #[inline(always)]
    pub(crate) fn scatter<V: Copy>(self, values: &[V], visit: impl FnMut(&mut u64, V)) {
        self.scatter_and(|| (), values, visit);
    }

    /// The same, and calls `between` once for every eight keys.
    #[inline(always)]
    fn scatter_and<V: Copy>(
        self,
        mut between: impl FnMut(),
        values: &[V],
        mut visit: impl FnMut(&mut u64, V),
    ) {
        let Self { cells, columns, .. } = self;
        // The compiler does not unroll a loop with a bounds check, and unrolling saves a third.
        let (eights, last_columns) = columns.as_chunks::<8>();
        let (eights_of_values, last_values) = values[..columns.len()].as_chunks::<8>();
        let mut ahead = eights.iter().skip(LEAD / 8);
        for (&columns, values) in iter::zip(eights, eights_of_values) {
            if !self.is_cached
                && let Some(later) = ahead.next()
            {
                fetch(cells, later);
            }
            between();
            for lane in 0..8 {
                visit(&mut cells[columns[lane] as usize], values[lane]);
            }
        }
        for (&column, &value) in iter::zip(last_columns, last_values) {
            visit(&mut cells[column as usize], value);
        }
    }
}

#[inline(always)]
fn fetch(cells: &[u64], columns: &[u32]) {
    for &column in columns {
        prefetch(cells, column as usize);
    }
}

/// Hands `visit` each row's number, and the position of `fingerprint` there among all cells.
///
/// Rows go in unrolled groups. A table that misses the cache is as fast as the processor has room
/// to look ahead, so each instruction that is spared lets more misses overlap.
#[inline(always)]
fn for_each_position(
    hashes: &[RowHash],
    width: u32,
    fingerprint: u64,
    mut visit: impl FnMut(usize, usize),
) {
    let (mut row, mut start) = (0, 0);
    macro_rules! rows {
        ($hashes:expr) => {
            for hash in $hashes {
                visit(row, start + hash.column(fingerprint, width) as usize);
                (row, start) = (row + 1, start + width as usize);
            }
        };
    }
    match hashes.len() {
        3 => rows!(&hashes[..3]),
        4 => rows!(&hashes[..4]),
        5 => rows!(&hashes[..5]),
        6 => rows!(&hashes[..6]),
        7 => rows!(&hashes[..7]),
        _ => {
            let (fours, rest) = hashes.as_chunks::<4>();
            for four in fours {
                rows!(four);
            }
            rows!(rest);
        }
    }
}
