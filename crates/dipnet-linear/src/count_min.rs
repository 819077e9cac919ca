use core::{f64::consts::E, fmt};

use dipnet_core::{
    Confidence, Error, Estimate, MemorySize, Merge, StrictTurnstile, Update, UpdateWeighted,
    internal::{check, envelope::Kind, estimate, impl_persist},
};
use dipnet_hash::{
    Item, Seed,
    internal::{Backend, MAX_WIDTH},
};
use serde::{Deserialize, Serialize};

use crate::{
    table::{Table, TableWire},
    tally,
};

const KIND: Kind = Kind {
    id: 0x0301,
    version: 1,
    name: "CountMin",
};

/// How often has this item occurred? Answers for any item, and never too low.
///
/// ```
/// use dipnet_linear::{CountMin, prelude::*};
///
/// let mut hits = CountMin::with_error(0.001, 0.01, Seed::DEFAULT)?;
/// hits.update("/home");
/// hits.update_batch("/home /about /home".split(' '));
/// hits.update_weighted("/video", 5000);
/// hits.update_weighted("/home", -1);
///
/// let home = hits.frequency("/home");
/// assert_eq!(home.to_string(), "2 in [0, 2] (at least 99.3262% sure)");
/// # Ok::<(), dipnet_linear::Error>(())
/// ```
///
/// # Guarantee
///
/// With m the [`total`](Self::total) weight, an item's true frequency is never above its estimate,
/// and is more than [`epsilon`](Self::epsilon)·m below it with probability at most
/// [`delta`](Self::delta).
///
/// Deletions are allowed if no item's total is negative when a question is asked. The sketch
/// cannot detect every breach of that; where it sees one, or m is past `u64::MAX`, the interval is
/// all of `u64`.
///
/// # Cost
///
/// 8 bytes for each cell and 24 for each row. An update or a query touches one cell in each row,
/// and allocates nothing. `update_batch` and `extend` are several times as fast as a loop.
///
/// # Merging
///
/// Sketches of the same shape and seed merge to the same state as one pass.
///
/// # Source
///
/// Cormode and Muthukrishnan, "An improved data stream summary: the count-min sketch and its
/// applications", 2005.
#[derive(Clone, PartialEq, Eq)]
pub struct CountMin {
    // Cells wrap, which keeps the sketch linear and the update one instruction. Every true cell
    // lies between 0 and the total, so while this wider total fits 64 bits the cells are right,
    // even if they wrapped on the way.
    table: Table,
    total: i128,
    bound: Bound,
}

/// What the shape guarantees, kept so that a query computes no exponential.
#[derive(Clone, Copy, PartialEq)]
struct Bound {
    epsilon: f64,
    delta: f64,
}

// Neither field is ever NaN.
impl Eq for Bound {}

impl CountMin {
    /// A sketch whose estimates are too high by more than `epsilon` times the total weight with
    /// probability at most `delta`. Its width is ⌈e/`epsilon`⌉ and its depth ⌈ln(1/`delta`)⌉.
    ///
    /// # Errors
    ///
    /// Unless `epsilon` and `delta` are above 0 and below 1, or if the sketch would be too large.
    pub fn with_error(epsilon: f64, delta: f64, seed: Seed) -> Result<Self, Error> {
        Self::with_error_for_queries(epsilon, delta, 1, seed)
    }

    /// As [`with_error`](Self::with_error), but `delta` is the probability that any one of
    /// `queries` answers is out of its interval. Each answer then fails with at most
    /// `delta`/`queries`.
    ///
    /// # Errors
    ///
    /// As for `with_error`, or if `queries` is 0.
    pub fn with_error_for_queries(
        epsilon: f64,
        delta: f64,
        queries: u64,
        seed: Seed,
    ) -> Result<Self, Error> {
        check::fraction("epsilon", epsilon)?;
        check::fraction("delta", delta)?;
        check::range("queries", queries, 1..=u64::MAX)?;
        let width = check::size_for("epsilon", epsilon, E / epsilon, "columns", MAX_WIDTH)?;
        let depth = libm::ceil(libm::log(queries as f64) - libm::log(delta));
        Self::with_shape(width, depth as usize, seed)
    }

    /// A sketch of `depth` rows with `width` cells each.
    ///
    /// # Errors
    ///
    /// Unless `width` is from 1 to 2³² − 1 and `depth` from 1 to 2048, or if the cells would take
    /// more than 1 TiB or cannot be allocated.
    pub fn with_shape(width: usize, depth: usize, seed: Seed) -> Result<Self, Error> {
        Table::new(KIND.id, width, depth, seed).map(|table| Self::from_parts(table, 0))
    }

    fn from_parts(table: Table, total: i128) -> Self {
        // By Markov's inequality, one row is over e times its expected excess with at most 1/e.
        let bound = Bound {
            epsilon: E * table.collision_probability(),
            delta: libm::exp(-(table.depth() as f64)),
        };
        Self {
            table,
            total,
            bound,
        }
    }

    /// The total weight of `item`. The value is also the interval's upper end, which is certain.
    #[inline]
    pub fn frequency<T: Item + ?Sized>(&self, item: &T) -> Estimate<u64> {
        let cells = self.table.cells_of(self.table.hasher().fingerprint(item));
        let (least, most) = cells.fold((u64::MAX, 0), |(least, most), cell| {
            (cell.min(least), cell.max(most))
        });
        match u64::try_from(self.total) {
            Ok(total) if most <= total && least == 0 => estimate::exact(0),
            Ok(total) if most <= total => {
                let excess = (self.bound.epsilon * total as f64) as u64;
                let confidence = estimate::failing_at_most(self.bound.delta);
                estimate::within(least, least.saturating_sub(excess), least, confidence)
            }
            // The cells may have wrapped, or an item's total is negative.
            _ => estimate::within(u64::MAX, 0, u64::MAX, Confidence::Certain),
        }
    }

    /// The sum of all weights so far.
    pub fn total(&self) -> i128 {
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

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            total: self.total,
            table: self.table.to_wire(),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let table = Table::from_wire(KIND.id, wire.table, secret)?;
        let may_have_saturated = wire.total.unsigned_abs() >= 1 << 126;
        let adds_up = |row: &[u64]| {
            row.iter().fold(0_u64, |sum, &cell| sum.wrapping_add(cell)) == wire.total as u64
        };
        check::intact(
            may_have_saturated || table.rows().all(adds_up),
            "a row of cells does not add up to the total",
        )?;
        Ok(Self::from_parts(table, wire.total))
    }
}

impl<T: Item + ?Sized> Update<T> for CountMin {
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

impl<T: Item + ?Sized> UpdateWeighted<T> for CountMin {
    type Model = StrictTurnstile;

    #[inline]
    fn update_weighted(&mut self, item: &T, weight: i64) {
        self.table.add(
            self.table.hasher().fingerprint(item),
            weight.cast_unsigned(),
        );
        self.total = self.total.saturating_add(weight.into());
    }
}

impl<T: Item> Extend<T> for CountMin {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let backend = Backend::current();
        let (hasher, cost) = (self.table.hasher(), self.depth());
        tally::for_each_batch(hasher, backend, cost, items, |batch| {
            self.table.add_batch(backend, batch);
            self.total = self.total.saturating_add(batch.weight().into());
        });
    }
}

impl Merge for CountMin {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.table.combine(&other.table, u64::wrapping_add)?;
        self.total = self.total.saturating_add(other.total);
        Ok(())
    }
}

impl MemorySize for CountMin {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.table.heap_bytes()
    }
}

impl fmt::Debug for CountMin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CountMin")
            .field("width", &self.width())
            .field("depth", &self.depth())
            .field("seed", &self.seed())
            .field("total", &self.total)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    total: i128,
    #[serde(borrow)]
    table: TableWire<'a>,
}

impl_persist!(KIND, CountMin);
