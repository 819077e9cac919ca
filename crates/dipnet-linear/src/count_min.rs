#[cfg(target_has_atomic = "64")]
pub(crate) mod atomic;

use core::{f64::consts::E, fmt};

use dipnet_core::{
    Confidence, Error, Estimate, Fresh, MemorySize, Merge, StrictTurnstile, Update, UpdateWeighted,
    internal::{envelope::Kind, estimate},
};
use dipnet_hash::{
    Item, Seed,
    internal::{Backend, for_each_hashed, impl_persist, is_shorter},
};
use serde::{Deserialize, Serialize};

use crate::{
    markov::{Bound, shape_for},
    net_total::NetTotal,
    table::{Table, TableWire},
    tally,
};

pub(crate) const KIND: Kind = Kind {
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
/// and allocates nothing. `update_batch` and `extend` are several times as fast as a loop, and take
/// about 50 KiB of stack. On Linux, a table of several megabytes asks for huge pages.
///
/// # Merging
///
/// Sketches of the same shape and seed merge to the same state as one pass. For one sketch that
/// threads share, see `AtomicCountMin`.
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
    total: NetTotal,
    bound: Bound,
}

impl CountMin {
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
        let (width, depth) = shape_for(epsilon, delta, queries, E / epsilon)?;
        Self::with_shape(width, depth, seed)
    }

    /// A sketch of `depth` rows with `width` cells each.
    ///
    /// # Errors
    ///
    /// Unless `width` is from 1 to 2³² − 1 and `depth` from 1 to 2048, or if the cells would take
    /// more than 1 TiB or cannot be allocated.
    pub fn with_shape(width: usize, depth: usize, seed: Seed) -> Result<Self, Error> {
        Table::new(KIND.id, width, depth, seed).map(|table| Self::from_parts(table, NetTotal::ZERO))
    }

    fn from_parts(table: Table, total: NetTotal) -> Self {
        Self {
            bound: Bound::of(&table),
            table,
            total,
        }
    }

    /// The total weight of `item`. The value is also the interval's upper end, which is certain.
    #[inline]
    pub fn frequency<T: Item + ?Sized>(&self, item: &T) -> Estimate<u64> {
        let extremes = self.table.extremes(self.table.hasher().fingerprint(item));
        frequency_between(extremes, self.total, self.bound)
    }

    /// Takes out `part`, a sketch of some of this one's own updates, leaving the same state as if
    /// they had never been made. For the difference between any two streams, use
    /// [`CountSketch::subtract`](crate::CountSketch::subtract).
    ///
    /// # Errors
    ///
    /// Unless the sketches have the same shape and seed; if `part` visibly holds weight that this
    /// sketch does not; or if a total has passed 2¹²⁶. `self` is then unchanged.
    pub fn subtract(&mut self, part: &Self) -> Result<(), Error> {
        let total = self.check_part(part)?;
        self.table.combine(&part.table, u64::wrapping_sub)?;
        self.total = total;
        Ok(())
    }

    /// The total that subtracting `part` would leave, if that is allowed.
    pub(crate) fn check_part(&self, part: &Self) -> Result<NetTotal, Error> {
        self.table.check_alike(&part.table)?;
        let rows = self.table.rows().zip(part.table.rows());
        self.total.without(part.total, rows)
    }

    /// The rows of cells, for a look inside. Each update adds its weight to one cell of every row,
    /// modulo 2⁶⁴.
    ///
    /// ```
    /// use dipnet_linear::{CountMin, prelude::*};
    ///
    /// let mut hits = CountMin::with_shape(8, 3, Seed::DEFAULT)?;
    /// hits.update_batch(["/home", "/about", "/home"]);
    /// for row in hits.iter_rows() {
    ///     println!("{row:?}");
    ///     assert_eq!((row.len(), row.iter().sum()), (8, 3));
    /// }
    /// # Ok::<(), dipnet_linear::Error>(())
    /// ```
    pub fn iter_rows(&self) -> impl ExactSizeIterator<Item = &[u64]> {
        self.table.rows()
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.table.clear();
        self.total = NetTotal::ZERO;
    }

    /// The sum of all weights so far. Past 2¹²⁶, which only merges can reach, it is `i128::MAX`.
    pub fn total(&self) -> i128 {
        self.total.get()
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

    pub(crate) fn to_wire(&self) -> Wire<'_> {
        Wire {
            total: self.total,
            table: self.table.to_wire(),
        }
    }

    pub(crate) fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let table = Table::from_wire(KIND.id, wire.table, secret)?;
        table.rows().try_for_each(|row| wire.total.check_row(row))?;
        Ok(Self::from_parts(table, wire.total))
    }
}

/// The frequency of an item, given the least and the greatest of its cells.
#[inline(always)]
fn frequency_between((least, most): (u64, u64), total: NetTotal, bound: Bound) -> Estimate<u64> {
    match total.exact() {
        Some(total) if most <= total => bound.below(least, total),
        // The cells may have wrapped, or an item's total is negative.
        _ => estimate::within(u64::MAX, 0, u64::MAX, Confidence::Certain),
    }
}

impl<T: Item + ?Sized> Update<T> for CountMin {
    #[inline]
    fn update(&mut self, item: &T) {
        self.update_weighted(item, 1);
    }

    #[inline]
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
        self.total.add(weight);
    }
}

impl<T: Item> Extend<T> for CountMin {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        if is_shorter(&items, 16) {
            return items.for_each(|item| self.update(&item));
        }
        let backend = Backend::current();
        let (hasher, cost) = (self.table.hasher(), self.depth());
        if !T::IS_WORD && !tally::may_pay(cost) {
            return for_each_hashed(hasher, items, |fingerprints, ahead| {
                self.table.add_each(backend, fingerprints, ahead);
                self.total.add(fingerprints.len() as i64);
            });
        }
        tally::for_each_batch(hasher, backend, cost, items, |batch| {
            self.table.add_batch(backend, batch);
            self.total.add(batch.weight() as i64);
        });
    }
}

impl Merge for CountMin {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.table.combine(&other.table, u64::wrapping_add)?;
        self.total.merge(other.total);
        Ok(())
    }
}

impl Fresh for CountMin {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            table: self.table.zeroed_like(),
            total: NetTotal::ZERO,
            ..*self
        }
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
            .field("total", &self.total())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Wire<'a> {
    total: NetTotal,
    #[serde(borrow)]
    table: TableWire<'a>,
}

impl_persist!(KIND, CountMin);
