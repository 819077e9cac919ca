use core::{f64::consts::E, fmt};

use dipnet_core::{
    CashRegister, Confidence, Error, Estimate, Fresh, MemorySize, Merge, Update, UpdateWeighted,
    internal::{check, envelope::Kind, estimate},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{Backend, for_each_batch, impl_persist, is_shorter},
};
use serde::{Deserialize, Serialize};

use crate::{
    count_min,
    markov::{Bound, shape_for},
    median::in_order,
    table::{Table, TableWire},
};

const KIND: Kind = Kind {
    id: 0x0303,
    version: 1,
    name: "ConservativeCountMin",
};

/// The hash functions are Count-Min's, so that no answer is worse than it gives with the same seed.
const HASHES: u16 = count_min::KIND.id;

/// How often has this item occurred, in a stream without deletions? Never too low, and closer than
/// [`CountMin`](crate::CountMin).
///
/// ```
/// use dipnet_linear::{ConservativeCountMin, prelude::*};
///
/// let mut hits = ConservativeCountMin::with_error(0.001, 0.01, Seed::DEFAULT)?;
/// hits.update_batch(["/home", "/about", "/home"]);
/// hits.update_weighted("/home", 1);
/// assert_eq!(hits.frequency("/home").value(), 3);
/// # Ok::<(), dipnet_linear::Error>(())
/// ```
///
/// An update raises cells only as far as the item's new estimate. That cannot be undone, so a
/// deletion does not compile:
///
/// ```compile_fail
/// use dipnet_linear::{ConservativeCountMin, prelude::*};
///
/// let mut hits = ConservativeCountMin::with_error(0.001, 0.01, Seed::DEFAULT)?;
/// hits.update_weighted("/home", -1);
/// # Ok::<(), dipnet_linear::Error>(())
/// ```
///
/// # Guarantee
///
/// No estimate is below the truth, or above that of a `CountMin` with the same shape and seed. So
/// it is over by more than [`epsilon`](Self::epsilon) times the [`total`](Self::total) with
/// probability at most [`delta`](Self::delta). Counts stop at `u64::MAX`, and once the total has,
/// intervals start at 0.
///
/// # Cost
///
/// 8 bytes for each cell and 24 for each row. An update or a query touches one cell in each row,
/// and allocates nothing.
///
/// # Merging
///
/// Sketches of the same shape and seed merge to the same error bound as one pass.
///
/// # Source
///
/// Estan and Varghese, "New directions in traffic measurement and accounting", 2002.
#[derive(Clone, PartialEq, Eq)]
pub struct ConservativeCountMin {
    table: Table,
    total: u64,
    bound: Bound,
}

impl ConservativeCountMin {
    /// A sketch whose estimates are too high by more than `epsilon` times the total weight with
    /// probability at most `delta`. Its width is ⌈e/`epsilon`⌉ and its depth ⌈ln(1/`delta`)⌉.
    ///
    /// Sizes are rounded up, so another sketch's own bounds may give a larger one than that sketch.
    /// For an empty sketch that merges with another, use [`Fresh`].
    ///
    /// # Errors
    ///
    /// Unless `epsilon` and `delta` are above 0 and below 1, or if the sketch would be too large.
    pub fn with_error(epsilon: f64, delta: f64, seed: Seed) -> Result<Self, Error> {
        let (width, depth) = shape_for(epsilon, delta, 1, E / epsilon)?;
        Self::with_shape(width, depth, seed)
    }

    /// A sketch of `depth` rows with `width` cells each.
    ///
    /// # Errors
    ///
    /// As for [`CountMin::with_shape`](crate::CountMin::with_shape).
    pub fn with_shape(width: usize, depth: usize, seed: Seed) -> Result<Self, Error> {
        Table::new(HASHES, width, depth, seed).map(|table| Self::from_parts(table, 0))
    }

    fn from_parts(table: Table, total: u64) -> Self {
        Self {
            bound: Bound::of(&table),
            table,
            total,
        }
    }

    /// The total weight of `item`. The value is also the interval's upper end, which is certain.
    #[inline]
    pub fn frequency<T: Item + ?Sized>(&self, item: &T) -> Estimate<u64> {
        self.interval_below(self.least_cell(item))
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.table.clear();
        self.total = 0;
    }

    /// The sum of all weights so far. It stops at `u64::MAX`.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// The error bound, as a share of the total weight: e/width.
    pub fn epsilon(&self) -> f64 {
        self.bound.epsilon
    }

    /// The most that the probability of one answer missing its interval can be: e^−depth.
    pub fn delta(&self) -> f64 {
        self.bound.delta
    }

    /// The number of cells in a row.
    pub fn width(&self) -> usize {
        self.table.width()
    }

    /// The number of rows.
    pub fn depth(&self) -> usize {
        self.table.depth()
    }

    /// The seed that chose the hash functions.
    pub fn seed(&self) -> Seed {
        self.table.seed()
    }

    #[inline]
    pub(crate) fn hasher(&self) -> Fingerprinter {
        self.table.hasher()
    }

    #[inline]
    pub(crate) fn least_cell<T: Item + ?Sized>(&self, item: &T) -> u64 {
        self.table.extremes(self.hasher().fingerprint(item)).0
    }

    /// The interval of an item that has at most `upper`, which is no more than its least cell.
    #[inline]
    pub(crate) fn interval_below(&self, upper: u64) -> Estimate<u64> {
        if self.total == u64::MAX {
            return estimate::within(upper, 0, upper, Confidence::Certain);
        }
        self.bound.below(upper, self.total)
    }

    /// Adds `weight`, and returns the new estimate.
    pub(crate) fn add(&mut self, fingerprint: u64, weight: u64) -> u64 {
        let raised = self.table.extremes(fingerprint).0.saturating_add(weight);
        self.table
            .for_each_cell_mut(fingerprint, |_, cell| *cell = in_order(*cell, raised).1);
        self.total = self.total.saturating_add(weight);
        raised
    }

    /// Adds 1 for each fingerprint in turn, and hands `raised` its new estimate.
    #[inline(always)]
    pub(crate) fn add_batch(
        &mut self,
        backend: Backend,
        fingerprints: &[u64],
        mut raised: impl FnMut(u64),
    ) {
        self.total = self.total.saturating_add(fingerprints.len() as u64);
        self.table
            .for_each_key(backend, fingerprints, |cells, positions| {
                let lesser = |least, &position: &usize| in_order(least, cells[position]).0;
                let estimate = positions.iter().fold(u64::MAX, lesser).saturating_add(1);
                for &position in positions {
                    cells[position] = in_order(cells[position], estimate).1;
                }
                raised(estimate);
            });
    }

    pub(crate) fn to_wire(&self) -> Wire<'_> {
        Wire {
            total: self.total,
            table: self.table.to_wire(),
        }
    }

    pub(crate) fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let table = Table::from_wire(HASHES, wire.table, secret)?;
        let sum = |row: &[u64]| {
            row.iter()
                .fold(0_u64, |sum, &cell| sum.saturating_add(cell))
        };
        check::intact(
            table.rows().all(|row| sum(row) <= wire.total),
            "a row of cells adds up to more than the total",
        )?;
        Ok(Self::from_parts(table, wire.total))
    }
}

impl<T: Item + ?Sized> Update<T> for ConservativeCountMin {
    #[inline]
    fn update(&mut self, item: &T) {
        self.update_weighted(item, 1);
    }

    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item + ?Sized> UpdateWeighted<T> for ConservativeCountMin {
    type Model = CashRegister;

    #[inline]
    fn update_weighted(&mut self, item: &T, weight: u64) {
        self.add(self.hasher().fingerprint(item), weight);
    }
}

impl<T: Item> Extend<T> for ConservativeCountMin {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        if is_shorter(&items, 32) {
            return items.for_each(|item| self.update(&item));
        }
        let backend = Backend::current();
        for_each_batch(self.hasher(), backend, items, |fingerprints| {
            self.add_batch(backend, fingerprints, |_| ());
        });
    }
}

impl Merge for ConservativeCountMin {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.table.combine(&other.table, u64::saturating_add)?;
        self.total = self.total.saturating_add(other.total);
        Ok(())
    }
}

impl Fresh for ConservativeCountMin {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            table: self.table.zeroed_like(),
            total: 0,
            ..*self
        }
    }
}

impl MemorySize for ConservativeCountMin {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.table.heap_bytes()
    }
}

impl fmt::Debug for ConservativeCountMin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConservativeCountMin")
            .field("width", &self.width())
            .field("depth", &self.depth())
            .field("seed", &self.seed())
            .field("total", &self.total)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Wire<'a> {
    total: u64,
    #[serde(borrow)]
    table: TableWire<'a>,
}

impl_persist!(KIND, ConservativeCountMin);
