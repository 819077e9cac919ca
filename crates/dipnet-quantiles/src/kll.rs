use alloc::{borrow::ToOwned, vec::Vec};
use core::{fmt, iter};

use dipnet_core::{
    Error, ErrorKind, Estimate, Fresh, Key, MemorySize, Merge, Update,
    internal::{
        check,
        envelope::Kind,
        error, estimate,
        rank::nearest_rank,
        wire::{Keys, Numbers},
    },
};
use dipnet_hash::{
    Seed,
    internal::{Draws, DrawsWire, impl_persist, next_seed},
};
use serde::{Deserialize, Serialize};

use crate::levels::{Levels, MAX_LEVELS, compare, is_ordered};

const KIND: Kind = Kind {
    id: 0x0502,
    version: 1,
    name: "Kll",
};

const MIN_CAPACITY: usize = 8;
const MAX_CAPACITY: usize = 1 << 26;
const DEFAULT_DELTA: f64 = 0.01;

/// What is the median, or the 99th percentile, of items that can only be compared? Answers with
/// items of the stream, within an error in rank.
///
/// ```
/// use dipnet_quantiles::{Kll, prelude::*};
///
/// let mut times = Kll::with_error(0.01, 0.01, Seed::DEFAULT)?;
/// times.extend(1_700_000_001..=1_700_100_000_u64);
/// assert!(times.quantile(0.5)?.unwrap().contains(&1_700_050_000));
/// assert!(times.rank(&1_700_090_000).contains(90_000));
///
/// let mut names = Kll::<String>::with_capacity(200, Seed::DEFAULT)?;
/// names.update_batch(["grace", "ada", "edsger"]);
/// assert_eq!(names.quantile(0.5)?.unwrap().to_string(), "edsger");
/// # Ok::<(), dipnet_quantiles::Error>(())
/// ```
///
/// It suits text, tuples, and numbers that lie close together far from zero, such as timestamps. For
/// the far tail of sizes or durations, [`DdSketch`](crate::DdSketch) is more accurate.
///
/// # Guarantee
///
/// Each interval holds the truth with probability at least 1 − [`delta`](Self::delta), for any order
/// of arrival. It reaches at most [`epsilon`](Self::epsilon) times the total to either side, in
/// ranks. That is the worst case: the sketch adds up the errors that its own compactions may have
/// made, and its intervals are usually a quarter as wide. At capacity 200 they are about ±1% of the
/// ranks. The minimum and the maximum are exact, and so is everything up to
/// [`capacity`](Self::capacity) items.
///
/// An item that is not equal to itself, such as NaN, is [`ignored`](Self::ignored). The others must
/// be totally ordered, or the answers mean nothing and sorting may panic.
///
/// # Cost
///
/// About 3 · `capacity` items, allocated as they arrive, and 4 more each time the stream doubles. An
/// update takes O(log `capacity`) comparisons, amortised. Queries search each level, after
/// `quantile` has sorted the newest items.
///
/// # Merging
///
/// Sketches of the same `capacity` and `delta` merge with the same guarantee as one pass. Each part
/// needs its own seed, from [`Seed::derive`] or [`Fresh::fresh`], and `merge` refuses a seed that it
/// has met. It remembers 256 of them.
///
/// # Source
///
/// Karnin, Lang and Liberty, "Optimal quantile approximation in streams", 2016. Lazy compaction and
/// paired coins are from Ivkin, Liberty, Lang, Karnin and Braverman, "Streaming quantiles algorithms
/// with small space and update time", 2019.
//
// The bound. A compaction at level h moves the estimated rank of a given item by 0 or ±2^h, with the
// sign of its coin. The next one at that level takes the opposite coin, so the two together move it
// by 0 or ±2^h as well. Which compactions happen depends on the numbers of items alone, and what
// they compact on the coins of lower levels alone. Taken level by level the errors are thus a
// martingale, and Azuma's inequality puts their sum within √(2·V·ln(2/δ)), where V is the sum of 4^h
// over all coins.
//
// The worst case. With n items and the top at level t, a compaction d levels below it takes at least
// k·(2/3)^d items, so V ≤ Σ n·2^t/k·(3/4)^d = 3·n·2^t/k. The top was made from k items of the level
// below it, so 2^t ≤ 2n/k and V ≤ 6·n²/k². Merges change neither step.
#[derive(Clone)]
pub struct Kll<T> {
    levels: Levels<T>,
    /// Items are pushed without further checks while fewer than this are held.
    room: usize,
    capacity: u32,
    delta: f64,
    /// ln(2/`delta`), which every query needs.
    exponent: f64,
    /// The least and the greatest item that level 0 has held when it was compacted.
    extremes: Option<[T; 2]>,
    /// V in the bound.
    variance: u128,
    /// A bit for each level whose next compaction takes the opposite of its last coin.
    half_used: u64,
    /// A bit for each such level: that last coin.
    coins: u64,
    draws: Draws,
    ignored: u64,
}

/// The number of items from which a level may be compacted, from the top level down. Each is even,
/// and at least two thirds of the one before.
fn level_capacities(capacity: u32) -> impl Iterator<Item = usize> {
    let top = (capacity as usize).next_multiple_of(2);
    iter::successors(Some(top), |above| Some(2 * above.div_ceil(3)))
}

/// `epsilon` times `capacity`.
fn worst_case(delta: f64) -> f64 {
    libm::sqrt(12.0 * ln_two_over(delta))
}

/// As a difference, since 2/`delta` may overflow.
fn ln_two_over(delta: f64) -> f64 {
    core::f64::consts::LN_2 - libm::log(delta)
}

impl<T> Kll<T> {
    /// A sketch whose ranks are within `epsilon` times the total, each with probability at least
    /// 1 − `delta`. Its capacity is √(12·ln(2/`delta`))/`epsilon`: 798 if both are 0.01.
    ///
    /// # Errors
    ///
    /// Unless both are above 0 and below 1, or if the capacity would be above 2²⁶.
    pub fn with_error(epsilon: f64, delta: f64, seed: Seed) -> Result<Self, Error> {
        check::fraction("epsilon", epsilon)?;
        let size = worst_case(check::fraction("delta", delta)?) / epsilon;
        let capacity = check::size_for(
            "epsilon",
            epsilon,
            size,
            "items at the top level",
            MAX_CAPACITY,
        )?;
        Ok(Self::empty(capacity.max(MIN_CAPACITY) as u32, delta, seed))
    }

    /// A sketch whose top level holds `capacity` items, the paper's k. Its `delta` is 0.01.
    ///
    /// # Errors
    ///
    /// Unless `capacity` is from 8 to 2²⁶.
    pub fn with_capacity(capacity: usize, seed: Seed) -> Result<Self, Error> {
        check::range("capacity", capacity, MIN_CAPACITY..=MAX_CAPACITY)?;
        Ok(Self::empty(capacity as u32, DEFAULT_DELTA, seed))
    }

    fn empty(capacity: u32, delta: f64, seed: Seed) -> Self {
        Self {
            levels: Levels::EMPTY,
            room: 0,
            capacity,
            delta,
            exponent: ln_two_over(delta),
            extremes: None,
            variance: 0,
            half_used: 0,
            coins: 0,
            draws: Draws::new(seed, KIND.id),
            ignored: 0,
        }
    }

    /// Empties the sketch. It goes on with a new [`seed`](Self::seed), so it can be merged again into
    /// a sketch that it was merged into before.
    pub fn clear(&mut self) {
        *self = Self::empty(self.capacity, self.delta, next_seed(self.seed()));
    }

    /// The number of items so far, apart from those that were ignored.
    pub fn total(&self) -> u64 {
        self.levels.total()
    }

    /// The number of items that no answer counts: those unequal to themselves, and any that came
    /// after the total had reached `u64::MAX`.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// The number of items held now.
    pub fn retained(&self) -> usize {
        self.levels.items().len()
    }

    /// The most that an interval can reach to either side, as a share of the ranks.
    pub fn epsilon(&self) -> f64 {
        worst_case(self.delta) / f64::from(self.capacity)
    }

    /// The most that the probability can be that an interval misses.
    pub fn delta(&self) -> f64 {
        self.delta
    }

    /// The capacity of the top level.
    pub fn capacity(&self) -> usize {
        self.capacity as usize
    }

    /// The seed of the coins.
    pub fn seed(&self) -> Seed {
        self.draws.seed()
    }

    /// The most items that the present levels may hold together.
    fn budget(&self) -> usize {
        level_capacities(self.capacity)
            .take(self.levels.top() + 1)
            .sum()
    }

    /// How far an estimated rank may be from the true one. Both are whole, so it is rounded down.
    fn rank_error(&self) -> u64 {
        libm::sqrt(2.0 * self.variance as f64 * self.exponent) as u64
    }
}

impl<T: PartialOrd + Clone> Kll<T> {
    /// The least item such that a share of at least `q` of the items is at or below it (the
    /// nearest-rank quantile), or `None` if the sketch is empty. 0 gives the minimum. `q` stands for
    /// the decimal that it was written as: 0.07 of 100 items is the seventh.
    ///
    /// # Errors
    ///
    /// Unless `q` is from 0 to 1.
    pub fn quantile(&self, q: f64) -> Result<Option<Estimate<&T>>, Error> {
        check::range("q", q, 0.0..=1.0)?;
        Ok(self.at_rank(nearest_rank(q, self.total())))
    }

    /// The `rank`-th smallest item, counting from 1, or `None` if there is none.
    pub fn at_rank(&self, rank: u64) -> Option<Estimate<&T>> {
        let (total, min, max) = (self.total(), self.min()?, self.max()?);
        if rank == 0 || rank > total {
            return None;
        } else if rank == 1 || min == max {
            return Some(estimate::exact(min));
        } else if rank == total {
            return Some(estimate::exact(max));
        }

        let item_at = self.levels.selector();
        let (value, error) = (item_at(rank), self.rank_error());
        if self.variance == 0 {
            return Some(estimate::exact(value));
        }
        let lower = if error < rank {
            item_at(rank - error)
        } else {
            min
        };
        let upper = if error <= total - rank {
            item_at(rank + error)
        } else {
            max
        };
        Some(estimate::within(
            value,
            lower,
            upper,
            estimate::failing_at_most(self.delta),
        ))
    }

    /// The number of items that are at most `item`.
    pub fn rank(&self, item: &T) -> Estimate<u64> {
        let total = self.total();
        if !self.candidate_extremes().any(|held| held <= item) {
            return estimate::exact(0);
        } else if self.candidate_extremes().all(|held| held <= item) {
            return estimate::exact(total);
        }
        let value = self.levels.rank(item);
        if self.variance == 0 {
            return estimate::exact(value);
        }
        // The minimum counts, and the maximum does not.
        let error = self.rank_error();
        let [lower, upper] = [value.saturating_sub(error), value.saturating_add(error)]
            .map(|end| end.clamp(1, total - 1));
        estimate::within(value, lower, upper, estimate::failing_at_most(self.delta))
    }

    /// The least item, exactly.
    pub fn min(&self) -> Option<&T> {
        self.candidate_extremes()
            .min_by(|one, other| compare(*one, *other))
    }

    /// The greatest item, exactly.
    pub fn max(&self) -> Option<&T> {
        self.candidate_extremes()
            .max_by(|one, other| compare(*one, *other))
    }

    fn candidate_extremes(&self) -> impl Iterator<Item = &T> {
        self.extremes.iter().flatten().chain(self.levels.level(0))
    }

    #[inline(always)]
    fn take(&mut self, item: T) {
        if is_ordered(&item) && (self.retained() < self.room || self.make_room()) {
            self.levels.push(item);
        } else {
            self.ignored = self.ignored.saturating_add(1);
        }
    }

    /// Makes room for at least one item, unless the total is at its limit.
    #[inline(never)]
    fn make_room(&mut self) -> bool {
        let left = usize::try_from(u64::MAX - self.total()).unwrap_or(usize::MAX);
        if left == 0 {
            return false;
        }
        if self.retained() >= self.budget() {
            // Freeing only what one item needs would compact a handful of items at a time. Long runs
            // sort several times faster for each item, and add less error.
            self.compact_until_free(self.capacity() / 2);
        }
        self.room = self
            .levels
            .reserve(self.budget())
            .min(self.retained().saturating_add(left));
        true
    }

    /// Compacts the lowest full level until `wanted` items of the budget are free, or none is full.
    fn compact_until_free(&mut self, wanted: usize) {
        // Each new level lowers the capacities of the others, so the search starts again.
        loop {
            let top = self.levels.top();
            let mut capacities = [0; MAX_LEVELS];
            let from_the_top = capacities[..=top].iter_mut().rev();
            from_the_top
                .zip(level_capacities(self.capacity))
                .for_each(|(slot, capacity)| *slot = capacity);
            let budget: usize = capacities[..=top].iter().sum();
            for (level, &capacity) in capacities[..=top].iter().enumerate() {
                // A level far over its capacity adds little error, and waiting would only cost a merge.
                let is_pressed = self.retained() + wanted > budget;
                if self.levels.level(level).len()
                    >= if is_pressed { capacity } else { 2 * capacity }
                {
                    self.compact(level);
                }
            }
            if self.levels.top() == top {
                return;
            }
        }
    }

    fn compact(&mut self, level: usize) {
        if level == 0 {
            self.levels.sort_newest();
            if let [least, .., greatest] = self.levels.level(0) {
                widen(&mut self.extremes, least, greatest);
            }
        }
        let bit = 1 << level;
        let keeps_second = if self.half_used & bit == 0 {
            self.variance = self.variance.saturating_add(1 << (2 * level));
            self.coins |= self.draws.random.next_u64() & bit;
            self.coins & bit != 0
        } else {
            let last = self.coins & bit;
            self.coins ^= last;
            last == 0
        };
        self.half_used ^= bit;
        self.levels.compact(level, keeps_second);
    }
}

fn widen<T: PartialOrd + Clone>(extremes: &mut Option<[T; 2]>, least: &T, greatest: &T) {
    let [min, max] = extremes.get_or_insert_with(|| [least.clone(), greatest.clone()]);
    if least < min {
        min.clone_from(least);
    }
    if greatest > max {
        max.clone_from(greatest);
    }
}

impl<T: Key + PartialOrd + Clone> Kll<T> {
    fn to_wire(&self) -> Wire<'_> {
        Wire {
            capacity: self.capacity,
            delta: self.delta,
            ignored: self.ignored,
            variance: self.variance,
            half_used: self.half_used,
            coins: self.coins,
            draws: self.draws.to_wire(),
            upper_lens: Numbers::collect(self.levels.upper_lens()),
            items: Keys::new(self.levels.items()),
            extremes: Keys::new(self.extremes.iter().flatten()),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let draws = Draws::from_wire(KIND.id, wire.draws, secret)?;
        let levels = Levels::from_saved(wire.items.to_vec()?, &wire.upper_lens.to_vec("levels")?)?;
        let (top, extremes): (_, Vec<T>) = (levels.top(), wire.extremes.to_vec()?);
        check::intact(
            extremes.len() == 2 * top.min(1) && (wire.variance == 0) == (top == 0),
            "the extremes or the variance do not fit the levels",
        )?;
        if let [min, max] = &extremes[..] {
            let mut compacted = levels.iter().skip(1).flat_map(|(_, items)| items);
            check::intact(
                compacted.all(|item| min <= item && item <= max),
                "an item is beyond the extremes",
            )?;
            check::intact(
                levels.total() >= wire.capacity.into(),
                "too few items have been compacted",
            )?;
        }
        check::intact(
            wire.half_used >> top == 0 && wire.coins & !wire.half_used == 0,
            "a coin belongs to no compaction",
        )?;
        let sketch = Self {
            delta: check::fraction("delta", wire.delta)?,
            exponent: ln_two_over(wire.delta),
            extremes: extremes.try_into().ok(),
            variance: wire.variance,
            half_used: wire.half_used,
            coins: wire.coins,
            ignored: wire.ignored,
            levels,
            draws,
            ..Self::with_capacity(wire.capacity as usize, Seed::DEFAULT)?
        };
        check::intact(
            sketch.retained() <= sketch.budget(),
            "there are more items than the capacity allows",
        )?;
        Ok(sketch)
    }
}

impl<T: PartialOrd + Clone, Q: ToOwned<Owned = T> + ?Sized> Update<Q> for Kll<T> {
    #[inline]
    fn update(&mut self, item: &Q) {
        self.take(item.to_owned());
    }

    #[inline]
    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a Q>)
    where
        Q: 'a,
    {
        self.extend(items.into_iter().map(Q::to_owned));
    }
}

impl<T: PartialOrd + Clone> Extend<T> for Kll<T> {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        items.into_iter().for_each(|item| self.take(item));
    }
}

impl<T: PartialOrd + Clone> Merge for Kll<T> {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("capacity", self.capacity, other.capacity)?;
        check::same("delta", self.delta, other.delta)?;
        if self.total().checked_add(other.total()).is_none() {
            return Err(error::new(
                ErrorKind::TooLarge,
                "the merged total would be above 2^64 - 1",
            ));
        }
        self.draws.merge(&other.draws)?;
        if let Some([least, greatest]) = &other.extremes {
            widen(&mut self.extremes, least, greatest);
        }
        self.variance = self.variance.saturating_add(other.variance);
        self.ignored = self.ignored.saturating_add(other.ignored);
        self.levels.merge(&other.levels);
        self.compact_until_free(0);
        self.levels.shrink_to(self.budget());
        self.room = 0;
        Ok(())
    }
}

impl<T> Fresh for Kll<T> {
    fn fresh(&self, part: u64) -> Self {
        Self::empty(self.capacity, self.delta, self.seed().derive(part))
    }
}

impl<T: Key> MemorySize for Kll<T> {
    fn memory_bytes(&self) -> usize {
        let held = self
            .levels
            .items()
            .iter()
            .chain(self.extremes.iter().flatten());
        size_of::<Self>()
            + self.levels.heap_bytes()
            + self.draws.heap_bytes()
            + held.map(T::heap_bytes).sum::<usize>()
    }
}

impl<T> fmt::Debug for Kll<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kll")
            .field("capacity", &self.capacity)
            .field("delta", &self.delta)
            .field("total", &self.total())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    capacity: u32,
    delta: f64,
    ignored: u64,
    variance: u128,
    half_used: u64,
    coins: u64,
    #[serde(borrow)]
    draws: DrawsWire<'a>,
    upper_lens: Numbers<'a, u32>,
    items: Keys<'a>,
    extremes: Keys<'a>,
}

impl_persist!(KIND, Kll<T>, T: Key + PartialOrd + Clone);
