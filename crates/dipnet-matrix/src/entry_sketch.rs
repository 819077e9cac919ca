mod layer;
mod queries;

use core::{fmt, ops::RangeInclusive};

use dipnet_core::{
    Error, Fresh, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, error, memory, stats, wire::Numbers},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{Backend, Random, SavedSeed, check_same_seed, impl_persist, prefer_huge_pages},
};
use layer::{Batch, Entry, Layer, Sum};
use serde::{Deserialize, Serialize};

use crate::limits;

const KIND: Kind = Kind {
    id: 0x0a02,
    version: 1,
    name: "EntrySketch",
};

/// Below 16 the constant in the bound is larger.
const WIDTHS: RangeInclusive<usize> = 16..=1 << 15;
const MAX_DEPTH: usize = 255;
/// The probability that a layer is allowed to fail.
const LAYER_FAILURE: f64 = 0.125;
/// A layer's width times its ε²: 9/δ.
const WIDTH_FACTOR: f64 = 9.0 / LAYER_FAILURE;
/// The largest magnitude of a sum. An update is too small to change such a sum, so only a merge
/// could pass it.
const MAX_SUM: f64 = 1e130;

/// Do a few singular values dominate this matrix? Its entries change one at a time, up or down and
/// in any order, and its rows and columns are named by any items.
///
/// ```
/// use dipnet_matrix::{EntrySketch, prelude::*};
///
/// let mut traffic = EntrySketch::with_error(0.4, 0.05, Seed::DEFAULT)?;
/// traffic.try_update("paris", "oslo", 50.0)?;
/// traffic.try_update("paris", "lima", 40.0)?;
/// traffic.try_update("paris", "oslo", -20.0)?;
/// traffic.extend((0..20).map(|town| (town, town, 1.0)));
///
/// let hitters = traffic.spectrum().heavy_hitters(0.6)?;
/// assert_eq!(hitters.len(), 1);
/// assert!(hitters[0].singular_value().contains(50.0));
/// # Ok::<(), dipnet_matrix::Error>(())
/// ```
///
/// # Guarantee
///
/// With probability at least 1 − [`delta`](Self::delta), all of these hold together, where ε is
/// [`epsilon`](Self::epsilon):
///
/// - every σ² is estimated to within ε·‖A‖²_F;
/// - the sum of the first k of them is, to within √k·ε·‖A‖²_F;
/// - ‖A‖²_F is, to within a share of ε/√8.
///
/// The intervals are wider than this by the doubt in ‖A‖²_F, and by all the rounding that the sums
/// have really had. So the sketch speaks only of singular values with a large share of ‖A‖²_F. If
/// whole rows arrive at once, [`FrequentDirections`](crate::FrequentDirections) is far more precise.
///
/// # Cost
///
/// 8·width·(width + 32) bytes for each layer: 8.7 MB at width 1024, where ε is 0.27. Halving ε takes
/// 16 times the memory. An update changes two cells in each layer and allocates nothing. A query takes
/// O(width³) time for each layer, and borrows up to twice a layer's memory.
///
/// # Merging
///
/// Sketches of the same shape and seed merge to the same state as one pass if no sum is rounded,
/// as with whole numbers below 2⁵³. Otherwise they have the same error bound.
///
/// # Source
///
/// Each layer is S·A·Tᵀ for two Count Sketch matrices S and T, after Andoni and Nguyễn,
/// "Eigenvalues of a matrix in the streaming model", 2013. The constants are dipnet's own.
#[derive(Clone, PartialEq)]
pub struct EntrySketch {
    // The bound, with F = ‖A‖²_F and t the width. Sketching one side moves the Gram matrix of the
    // other by 2F²/t in expected squared Frobenius norm, and the second side by 1 + 2/t times that.
    // By Hoffman and Wielandt the vector of σ² moves no further, so its squared error is expected to
    // be at most (2/t)·(1 + √(1 + 2/t))²·F², which is under 8.5·F²/t. F itself is unknown after
    // cancellations, so a layer also has a plain Count Sketch of the entries, 32t wide. Eight times
    // its variance adds 0.5·F²/t, and Markov's inequality on the sum gives t = 9/(δε²).
    seed: Seed,
    hasher: Fingerprinter,
    width: usize,
    layers: Vec<Layer>,
    cells: Vec<f64>,
    trace: Sum,
    ignored: u64,
}

impl EntrySketch {
    /// A sketch whose σ² are all within `epsilon`·‖A‖²_F, except with probability `delta`. Its width
    /// is ⌈72/`epsilon`²⌉, and its depth is 1, 3 and 7 for a `delta` of 0.125, 0.05 and 0.01.
    ///
    /// # Errors
    ///
    /// Unless `epsilon` and `delta` are above 0 and below 1, or if the sketch would be too large.
    pub fn with_error(epsilon: f64, delta: f64, seed: Seed) -> Result<Self, Error> {
        let width = WIDTH_FACTOR / (check::fraction("epsilon", epsilon)? * epsilon);
        let width = check::size_for("epsilon", epsilon, width, "rows", *WIDTHS.end())?;
        let depth = if check::fraction("delta", delta)? >= LAYER_FAILURE {
            1
        } else {
            stats::median_depth(delta)
        };
        let depth = check::size_for("delta", delta, depth as f64, "layers", MAX_DEPTH)?;
        Self::with_shape(width, depth, seed)
    }

    /// A sketch of `depth` independent layers, each `width` cells square. Answers are their medians.
    ///
    /// # Errors
    ///
    /// Unless `width` is from 16 to 2¹⁵ and `depth` is odd and at most 255, or if the cells would
    /// take more than 1 TiB or cannot be allocated.
    pub fn with_shape(width: usize, depth: usize, seed: Seed) -> Result<Self, Error> {
        let len = cell_count(width, depth)?;
        let mut cells = memory::zeroed("a sketch of this width and depth", len)?;
        prefer_huge_pages(&mut cells);
        Ok(Self::from_cells(width, depth, seed, cells))
    }

    fn from_cells(width: usize, depth: usize, seed: Seed, cells: Vec<f64>) -> Self {
        let mut random = Random::new(seed, KIND.id);
        Self {
            seed,
            hasher: random.fingerprinter(seed),
            width,
            layers: (0..depth).map(|_| Layer::draw(&mut random)).collect(),
            cells,
            trace: Sum::ZERO,
            ignored: 0,
        }
    }

    /// Adds `change` to the entry at `row` and `column`. For a symmetric matrix, add it at the
    /// mirror entry too. [`update`](Update::update) and `extend` take the same three as a tuple, and
    /// count one that is refused as [`ignored`](Self::ignored).
    ///
    /// # Errors
    ///
    /// Unless `change` is from −10¹⁰⁰ to 10¹⁰⁰. `self` is then unchanged.
    #[inline]
    pub fn try_update<R, C>(&mut self, row: &R, column: &C, change: f64) -> Result<(), Error>
    where
        R: Item + ?Sized,
        C: Item + ?Sized,
    {
        if !limits::is_allowed(change) {
            return Err(limits::refuse("the change", change));
        }
        let entry = self.admit(row, column, change);
        self.add(entry);
        Ok(())
    }

    /// The error bound on each σ², as a share of ‖A‖²_F: √(72/width).
    pub fn epsilon(&self) -> f64 {
        (WIDTH_FACTOR / self.width as f64).sqrt()
    }

    /// The most that the probability of any interval in a [`Spectrum`](crate::Spectrum) missing can
    /// be. Each layer fails with at most 1/8, and most of them must.
    pub fn delta(&self) -> f64 {
        match self.depth() {
            1 => LAYER_FAILURE,
            depth => stats::median_failure(depth, LAYER_FAILURE),
        }
    }

    /// The number of rows, and of columns, in a layer.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of layers.
    pub fn depth(&self) -> usize {
        self.layers.len()
    }

    /// The seed that chose the hash functions.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    /// Empties the sketch.
    pub fn clear(&mut self) {
        self.cells.fill(0.0);
        self.layers
            .iter_mut()
            .for_each(|layer| layer.rounding = 0.0);
        (self.trace, self.ignored) = (Sum::ZERO, 0);
    }

    /// The number of changes that [`update`](Update::update) and `extend` could not take.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// Hashes an allowed change, and adds it to the trace if it is on the diagonal.
    #[inline(always)]
    fn admit<R, C>(&mut self, row: &R, column: &C, change: f64) -> Entry
    where
        R: Item + ?Sized,
        C: Item + ?Sized,
    {
        let (row, column) = (
            row.fingerprint(&self.hasher),
            column.fingerprint(&self.hasher),
        );
        if row == column {
            self.trace.add(change);
        }
        let keys = [row, column, (row, column).fingerprint(&self.hasher)];
        Entry { keys, change }
    }

    fn add(&mut self, entry: Entry) {
        let (width, cubes) = (self.width, entry.cubes());
        let cells = self.cells.chunks_exact_mut(Layer::len(width));
        Backend::current().run(
            #[inline(always)]
            || {
                for (layer, cells) in self.layers.iter_mut().zip(cells) {
                    layer.add(cells, width, entry, cubes);
                }
            },
        );
    }

    fn add_batch(&mut self, batch: &mut Batch) {
        let backend = Backend::current();
        batch.take_cubes(backend);
        let cells = self.cells.chunks_exact_mut(Layer::len(self.width));
        for (layer, cells) in self.layers.iter_mut().zip(cells) {
            layer.add_batch(backend, cells, self.width, batch);
        }
        batch.clear();
    }

    /// Passes if `other` can be merged in.
    fn check_merge(&self, other: &Self) -> Result<(), Error> {
        check::same("width", self.width, other.width)?;
        check::same("depth", self.depth(), other.depth())?;
        check_same_seed(self.seed, other.seed)?;
        if self.largest_sum() + other.largest_sum() > MAX_SUM / 2.0 {
            return Err(limits::merge_overflows());
        }
        Ok(())
    }

    /// Infinite if any is not a number.
    fn largest_sum(&self) -> f64 {
        let roundings = self.layers.iter().map(|layer| &layer.rounding);
        let sums = [&self.trace.value, &self.trace.rounding];
        let magnitude = |sum: &f64| {
            if sum.is_nan() {
                f64::INFINITY
            } else {
                sum.abs()
            }
        };
        let all = self.cells.iter().chain(roundings).chain(sums);
        all.map(magnitude).fold(0.0, f64::max)
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed),
            width: self.width as u32,
            ignored: self.ignored,
            trace: self.trace,
            roundings: Numbers::collect(self.layers.iter().map(|layer| layer.rounding)),
            cells: Numbers::new(&self.cells),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let seed = wire.seed.open(secret)?;
        let roundings = wire.roundings.to_vec("roundings")?;
        let (width, depth) = (wire.width as usize, roundings.len());
        let cells = wire.cells.to_vec("cells")?;
        check::intact(
            cells.len() as u64 == cell_count(width, depth)?,
            "the number of cells does not fit the width and depth",
        )?;
        check::intact(
            wire.trace.rounding >= 0.0 && roundings.iter().all(|&rounding| rounding >= 0.0),
            "a rounding is negative or not a number",
        )?;
        let mut sketch = Self::from_cells(width, depth, seed, cells);
        (sketch.trace, sketch.ignored) = (wire.trace, wire.ignored);
        for (layer, rounding) in sketch.layers.iter_mut().zip(roundings) {
            layer.rounding = rounding;
        }
        check::intact(
            sketch.largest_sum() <= MAX_SUM,
            "a cell, a rounding or the trace is too large or not a number",
        )?;
        Ok(sketch)
    }
}

fn cell_count(width: usize, depth: usize) -> Result<u64, Error> {
    check::range("width", width, WIDTHS)?;
    if depth.is_multiple_of(2) || depth > MAX_DEPTH {
        return Err(error::parameter("depth", depth, "odd and at most 255"));
    }
    Ok(Layer::len(width) as u64 * depth as u64)
}

impl<R: Item, C: Item> Update<(R, C, f64)> for EntrySketch {
    #[inline]
    fn update(&mut self, (row, column, change): &(R, C, f64)) {
        if self.try_update(row, column, *change).is_err() {
            self.ignored = self.ignored.saturating_add(1);
        }
    }

    fn update_batch<'a>(&mut self, entries: impl IntoIterator<Item = &'a (R, C, f64)>)
    where
        (R, C, f64): 'a,
    {
        let entries = entries.into_iter();
        self.extend(entries.map(|(row, column, change)| (row, column, *change)));
    }
}

impl<R: Item, C: Item> Extend<(R, C, f64)> for EntrySketch {
    fn extend<I: IntoIterator<Item = (R, C, f64)>>(&mut self, entries: I) {
        let mut batch = Batch::new();
        for (row, column, change) in entries {
            if !limits::is_allowed(change) {
                self.ignored = self.ignored.saturating_add(1);
                continue;
            }
            batch.push(self.admit(&row, &column, change));
            if batch.is_full() {
                self.add_batch(&mut batch);
            }
        }
        self.add_batch(&mut batch);
    }
}

impl Merge for EntrySketch {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.check_merge(other)?;
        let len = Layer::len(self.width);
        let ours = self.layers.iter_mut().zip(self.cells.chunks_exact_mut(len));
        let theirs = other.layers.iter().zip(other.cells.chunks_exact(len));
        for ((layer, cells), (other_layer, other_cells)) in ours.zip(theirs) {
            layer.merge(cells, other_layer, other_cells);
        }
        self.trace.add(other.trace.value);
        self.trace.rounding += other.trace.rounding;
        self.ignored = self.ignored.saturating_add(other.ignored);
        Ok(())
    }
}

impl Fresh for EntrySketch {
    fn fresh(&self, _part: u64) -> Self {
        let mut cells = vec![0.0; self.cells.len()];
        prefer_huge_pages(&mut cells);
        Self::from_cells(self.width, self.layers.len(), self.seed, cells)
    }
}

impl MemorySize for EntrySketch {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + memory::of_vec(&self.layers) + memory::of_vec(&self.cells)
    }
}

impl fmt::Debug for EntrySketch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EntrySketch")
            .field("width", &self.width)
            .field("depth", &self.depth())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    width: u32,
    ignored: u64,
    trace: Sum,
    #[serde(borrow)]
    roundings: Numbers<'a, f64>,
    #[serde(borrow)]
    cells: Numbers<'a, f64>,
}

impl_persist!(KIND, EntrySketch);
