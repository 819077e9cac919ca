use alloc::{boxed::Box, format, vec::Vec};
use core::{f64::consts::E, iter};

use dipnet_core::{
    CashRegister, Error, Estimate, MemorySize, UpdateWeighted,
    internal::{check, envelope::Kind, estimate, memory},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{MAX_WIDTH, Random, RowHash, SavedSeed, impl_persist},
};
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{debug_by_accessors, takes_hashed_items},
    interval::{Interval, saturate},
    ones::{Ones, OnesWire, PerSize},
    tally::{Tally, TallyWire},
};

const KIND: Kind = Kind {
    id: 0x080a,
    version: 1,
    name: "DgimCountMin",
};

/// Enough rows for any failure probability that an `f64` can hold.
const MAX_DEPTH: u64 = 2048;

/// How often has this item occurred in the last k ticks? It is a Count-Min sketch whose cells are
/// [`Dgim`](crate::Dgim)s, so its memory does not grow with the number of different items.
///
/// ```
/// use dipnet_window::{DgimCountMin, prelude::*};
///
/// let mut hits = DgimCountMin::with_error(3600, 0.01, 0.1, 0.01, Seed::DEFAULT)?;
/// hits.update_at(100, "/home");
/// hits.update_weighted_at(3500, "/home", 2);
/// assert!(hits.frequency("/home").contains(3));
/// assert!(hits.frequency_last("/home", 60)?.contains(2));
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// For every k up to the window, an item's true frequency f is never above its interval, and is
/// below it with probability at most [`delta`](Self::delta). With m the total weight of those k
/// ticks, ε = [`epsilon`](Self::epsilon) and ρ = [`edge_error`](Self::edge_error), the
/// interval is then at most ρ·f + (1 + 2ρ)·ε·m wide.
///
/// # Cost
///
/// 48 bytes for each cell, and 8 for each of its O(log(m)/ρ) buckets. An update or a query touches
/// one cell in each row.
///
/// # Source
///
/// Papapetrou, Garofalakis and Deligiannakis, "Sketch-based querying of distributed sliding-window
/// data streams", 2012.
#[derive(Clone)]
pub struct DgimCountMin {
    clock: Clock,
    per_size: PerSize,
    seed: Seed,
    hasher: Fingerprinter,
    width: u32,
    hashes: Box<[RowHash]>,
    /// Row after row. A cell's buckets expire when it is updated, and queries skip the overdue.
    cells: Vec<Ones>,
    total: Tally,
}

impl DgimCountMin {
    /// A sketch over `window` ticks. Other items add more than `epsilon` times the total weight to
    /// an estimate with probability at most `delta`, and the window's edge blurs it by at most a
    /// share `edge_error`.
    ///
    /// # Errors
    ///
    /// If `window` is 0, unless the three errors are above 0 and below 1, or if the sketch would be
    /// too large.
    pub fn with_error(
        window: u64,
        epsilon: f64,
        edge_error: f64,
        delta: f64,
        seed: Seed,
    ) -> Result<Self, Error> {
        check::fraction("epsilon", epsilon)?;
        let per_size = PerSize::for_error("edge_error", edge_error)?.get();
        let depth = libm::ceil(-libm::log(check::fraction("delta", delta)?)) as usize;
        let width = check::size_for("epsilon", epsilon, E / epsilon, "columns", MAX_WIDTH)?;
        Self::with_shape(window, width, depth, per_size, seed)
    }

    /// A sketch over `window` ticks of `depth` rows with `width` cells each, which keep up to
    /// `per_size` buckets of each size.
    ///
    /// # Errors
    ///
    /// If `window` is 0, unless `width` is from 1 to 2³² − 1, `depth` from 1 to 2048 and `per_size`
    /// from 2 to 2²⁴, or if the cells would take more than 1 TiB or cannot be allocated.
    pub fn with_shape(
        window: u64,
        width: usize,
        depth: usize,
        per_size: usize,
        seed: Seed,
    ) -> Result<Self, Error> {
        let (clock, per_size) = (Clock::new(window)?, PerSize::new(per_size)?);
        let len = cell_count(width as u64, depth as u64)?;
        let mut cells = memory::reserved(&format!("width {width} by depth {depth}"), len)?;
        cells.resize_with(len as usize, Ones::default);
        Ok(Self::with_cells(clock, per_size, seed, width as u32, cells))
    }

    fn with_cells(
        clock: Clock,
        per_size: PerSize,
        seed: Seed,
        width: u32,
        cells: Vec<Ones>,
    ) -> Self {
        let mut random = Random::new(seed, KIND.id);
        let hasher = random.fingerprinter(seed);
        let hashes = iter::repeat_with(|| RowHash::draw(&mut random));
        Self {
            clock,
            per_size,
            seed,
            hasher,
            width,
            hashes: hashes.take(cells.len() / width as usize).collect(),
            cells,
            total: Tally::new(),
        }
    }

    /// Takes `weight` occurrences of `item`, all at the given [tick](crate#time).
    pub fn update_weighted_at<T: Item + ?Sized>(&mut self, tick: u64, item: &T, weight: u64) {
        self.add(tick, self.hasher.fingerprint(item), weight);
    }

    /// The total weight of `item` in the window. The interval's upper end is certain.
    pub fn frequency<T: Item + ?Sized>(&self, item: &T) -> Estimate<u64> {
        self.frequency_since(self.hasher.fingerprint(item), self.clock.start())
    }

    /// The total weight of `item` in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn frequency_last<T: Item + ?Sized>(
        &self,
        item: &T,
        last: u64,
    ) -> Result<Estimate<u64>, Error> {
        Ok(self.frequency_since(self.hasher.fingerprint(item), self.clock.start_of(last)?))
    }

    /// The error from other items, as a share of the total weight in range: e/width.
    pub fn epsilon(&self) -> f64 {
        E * RowHash::collision_probability(self.width)
    }

    /// The error from the window's edge, as a share of a cell's count: 1/(`per_size` − 1).
    pub fn edge_error(&self) -> f64 {
        self.per_size.epsilon()
    }

    /// The most that the probability of one answer missing its interval can be: e^−depth.
    pub fn delta(&self) -> f64 {
        libm::exp(-(self.depth() as f64))
    }

    /// The number of cells in a row.
    pub fn width(&self) -> usize {
        self.width as usize
    }

    /// The number of rows.
    pub fn depth(&self) -> usize {
        self.hashes.len()
    }

    /// The most buckets of one size in each cell.
    pub fn per_size(&self) -> usize {
        self.per_size.get()
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.cells.fill_with(Ones::default);
        self.total = Tally::new();
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        self.total.expire(self.clock.start());
    }

    #[inline]
    fn take(&mut self, tick: u64, fingerprint: u64) {
        self.add(tick, fingerprint, 1);
    }

    fn add(&mut self, tick: u64, fingerprint: u64, weight: u64) {
        let now = self.arrive(tick);
        self.total.add(&self.clock, weight, self.per_size.epsilon());
        let rows = self.cells.chunks_exact_mut(self.width as usize);
        for (hash, row) in self.hashes.iter().zip(rows) {
            let cell = &mut row[hash.column(fingerprint, self.width) as usize];
            cell.expire(self.clock.start(), self.per_size);
            cell.add(now, weight, self.per_size);
        }
    }

    /// Bounds what a plain Count-Min of the ticks in range would answer, then allows its error.
    fn frequency_since(&self, fingerprint: u64, start: u64) -> Estimate<u64> {
        let total = self.total.since(start);
        let mut least = Interval::exact(u128::MAX);
        for (hash, row) in self
            .hashes
            .iter()
            .zip(self.cells.chunks_exact(self.width()))
        {
            let cell =
                row[hash.column(fingerprint, self.width) as usize].since(start, self.per_size);
            least.lower = least.lower.min(cell.lower);
            least.upper = least.upper.min(cell.upper);
        }
        if least.upper == 0 {
            return estimate::exact(0);
        }
        let excess = (self.epsilon() * total.upper as f64) as u128;
        estimate::within(
            saturate(least.middle()),
            saturate(least.lower.saturating_sub(excess)),
            saturate(least.upper),
            estimate::failing_at_most(self.delta()),
        )
    }

    fn to_wire(&self) -> Wire {
        let save = |cell: &Ones| cell.to_wire(&self.clock, self.per_size);
        Wire {
            clock: self.clock.to_wire(),
            seed: SavedSeed::new(self.seed),
            width: self.width,
            depth: self.depth() as u32,
            per_size: self.per_size.to_wire(),
            total: self.total.to_wire(),
            cells: self.cells.iter().map(save).collect(),
        }
    }

    fn from_wire(wire: Wire, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let (clock, seed) = (Clock::from_wire(wire.clock)?, wire.seed.open(secret)?);
        let per_size = PerSize::from_wire(wire.per_size)?;
        check::intact(
            wire.cells.len() as u64 == cell_count(wire.width.into(), wire.depth.into())?,
            "the number of cells is not width times depth",
        )?;
        let open = |cell| Ones::from_wire(cell, &clock, per_size);
        let cells = wire.cells.into_iter().map(open).collect::<Result<_, _>>()?;
        Ok(Self {
            total: Tally::from_wire(wire.total, &clock)?,
            ..Self::with_cells(clock, per_size, seed, wire.width, cells)
        })
    }
}

fn cell_count(width: u64, depth: u64) -> Result<u64, Error> {
    check::range("depth", depth, 1..=MAX_DEPTH)?;
    check::range("width", width, 1..=MAX_WIDTH as u64).map(|width| width * depth)
}

takes_hashed_items!(DgimCountMin);

impl<T: Item + ?Sized> UpdateWeighted<T> for DgimCountMin {
    type Model = CashRegister;

    fn update_weighted(&mut self, item: &T, weight: u64) {
        self.update_weighted_at(self.clock.next(), item, weight);
    }
}

impl MemorySize for DgimCountMin {
    fn memory_bytes(&self) -> usize {
        let buckets: usize = self.cells.iter().map(Ones::heap_bytes).sum();
        let table = size_of_val(&*self.hashes) + memory::of_vec(&self.cells);
        size_of::<Self>() + table + buckets + self.total.heap_bytes()
    }
}

debug_by_accessors!(DgimCountMin: window, now, width, depth, per_size, seed);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    seed: SavedSeed,
    width: u32,
    depth: u32,
    per_size: u32,
    total: TallyWire,
    cells: Vec<OnesWire>,
}

impl_persist!(KIND, DgimCountMin);
