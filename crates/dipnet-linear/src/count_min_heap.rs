mod heap;

use alloc::{borrow::ToOwned, vec::Vec};
use core::{borrow::Borrow, f64::consts::E, fmt};

use dipnet_core::{
    CashRegister, Confidence, Error, Estimate, Fresh, Key, MemorySize, Merge, Ranked, Update,
    UpdateWeighted,
    internal::{
        check,
        envelope::Kind,
        estimate, ranking,
        wire::{Keys, Numbers},
    },
};
use dipnet_hash::{
    Item, Seed,
    internal::{BATCH, Backend, MAX_WIDTH, for_each_batch, impl_persist, is_shorter},
};
use serde::{Deserialize, Serialize};

use self::heap::{Heap, Held};
use crate::{ConservativeCountMin, conservative, markov::shape_for};

const KIND: Kind = Kind {
    id: 0x0304,
    version: 1,
    name: "CountMinHeap",
};

/// The width for k = 1.
const MIN_WIDTH: usize = 6;

/// The most keys held, as a multiple of k: twice what the bound allows for.
const ROOM: u64 = 4;

/// Which items are the most frequent, and how often has any other occurred?
///
/// ```
/// use dipnet_linear::{CountMinHeap, prelude::*};
///
/// let mut hits = CountMinHeap::<String>::with_error(0.005, 0.001, Seed::DEFAULT)?;
/// hits.update_weighted("/home", 900);
/// hits.update_weighted("/about", 98);
/// hits.update_batch(["/contact", "/contact"]);
///
/// let heavy = hits.heavy_hitters(0.01)?;
/// assert!(heavy.iter().map(|row| row.key()).eq(["/home", "/about"]));
/// assert_eq!(hits.frequency("/contact").value(), 2);
/// # Ok::<(), dipnet_linear::Error>(())
/// ```
///
/// A deletion does not compile. [`DyadicCountMin`](crate::DyadicCountMin) finds heavy hitters under
/// deletions.
///
/// ```compile_fail
/// use dipnet_linear::{CountMinHeap, prelude::*};
///
/// let mut hits = CountMinHeap::<String>::with_error(0.005, 0.001, Seed::DEFAULT)?;
/// hits.update_weighted("/home", -900);
/// # Ok::<(), dipnet_linear::Error>(())
/// ```
///
/// # Guarantee
///
/// With m the [`total`](Self::total) weight and k = 1/(2·[`epsilon`](Self::epsilon)) rounded down,
/// the heap holds the keys whose estimate is at least m/k. No estimate is too low, so no heavy
/// hitter is ever missed. Each key's estimate is over by more than `epsilon`·m with probability at
/// most [`delta`](Self::delta). For that to hold of all n different keys at once, and so of
/// whichever are listed, build the sketch with `delta`/n.
///
/// # Cost
///
/// A [`ConservativeCountMin`], and the keys: usually fewer than 2k and never more than 4k. An
/// update touches one cell in each row, and for a held key takes O(log k) more. A key is copied
/// only when it is admitted.
///
/// # Merging
///
/// Sketches of the same shape and seed merge to the same error bound as one pass.
///
/// # Source
///
/// Cormode and Muthukrishnan, "An improved data stream summary: the count-min sketch and its
/// applications", 2005.
#[derive(Clone)]
pub struct CountMinHeap<K> {
    // Departures from the paper, none of which loosens an estimate. The cells are updated
    // conservatively. A key is admitted with no more than it could have had without being held, and
    // is counted exactly from then on, so later collisions leave it alone and its count is a
    // certain lower bound. And the heap has a limit, which ever smaller weights on keys that collide
    // with a heavy one could otherwise pass.
    sketch: ConservativeCountMin,
    heap: Heap<K>,
    k: u64,
    /// A key that is not held has less than m/k, or else at most this, because the heap was full.
    crowded_out: u64,
}

impl<K: Item + Ord> CountMinHeap<K> {
    /// A sketch that holds every key with a share of at least 2·`epsilon`, and whose estimates are
    /// too high by more than `epsilon` times the total weight with probability at most `delta`.
    /// With k = ⌈1/(2·`epsilon`)⌉, its width is ⌈2ek⌉ and its depth ⌈ln(1/`delta`)⌉.
    ///
    /// Sizes are rounded up, so another sketch's own bounds may give a larger one than that sketch.
    /// For an empty sketch that merges with another, use [`Fresh`].
    ///
    /// # Errors
    ///
    /// Unless `epsilon` and `delta` are above 0 and below 1, or if the sketch would be too large.
    pub fn with_error(epsilon: f64, delta: f64, seed: Seed) -> Result<Self, Error> {
        let columns = 2.0 * E * libm::ceil(0.5 / epsilon);
        let (width, depth) = shape_for(epsilon, delta, 1, columns)?;
        Self::with_shape(width, depth, seed)
    }

    /// A sketch of `depth` rows with `width` cells each, for which k is ⌊`width`/2e⌋.
    ///
    /// # Errors
    ///
    /// As for [`CountMin::with_shape`](crate::CountMin::with_shape), or if `width` is below 6.
    pub fn with_shape(width: usize, depth: usize, seed: Seed) -> Result<Self, Error> {
        check::range("width", width, MIN_WIDTH..=MAX_WIDTH)?;
        ConservativeCountMin::with_shape(width, depth, seed).map(Self::around)
    }

    fn around(sketch: ConservativeCountMin) -> Self {
        Self {
            k: (sketch.width() as f64 / (2.0 * E)) as u64,
            sketch,
            heap: Heap::new(),
            crowded_out: 0,
        }
    }

    /// The total weight of `item`, held or not. The value is also the interval's upper end, which
    /// is certain.
    pub fn frequency<Q: Item + Eq + ?Sized>(&self, item: &Q) -> Estimate<u64>
    where
        K: Borrow<Q>,
    {
        let [lower, upper] = self.certain_bounds(item);
        self.interval(lower, upper)
    }

    /// Up to `n` of the held keys, the most frequent first and ties in the order of their keys.
    pub fn top(&self, n: usize) -> Vec<Ranked<K>>
    where
        K: Clone,
    {
        ranking::cloned(ranking::top(self.candidates(), self.others_at_most(), n))
    }

    /// Every key with a share of at least `phi` of the total weight, in the order of
    /// [`top`](Self::top). A key whose interval holds is not listed if its share is below
    /// `phi` − [`epsilon`](Self::epsilon).
    ///
    /// # Errors
    ///
    /// Unless `phi` is above 0 and at most 1, or if a key that is not held may have that share. That
    /// takes a `phi` below 1/k, or more than 4k keys with estimates as high.
    pub fn heavy_hitters(&self, phi: f64) -> Result<Vec<Ranked<K>>, Error>
    where
        K: Clone,
    {
        let total = self.total()..=self.total();
        ranking::heavy_hitters(self.candidates(), self.others_at_most(), phi, total)
            .map(ranking::cloned)
    }

    fn candidates(&self) -> impl Iterator<Item = (&K, Estimate<u64>)> {
        let rows = self.heap.iter();
        rows.map(|held| (&held.key, self.interval(held.lower, held.upper)))
    }

    fn certain_bounds<Q: Item + Eq + ?Sized>(&self, item: &Q) -> [u64; 2]
    where
        K: Borrow<Q>,
    {
        match self.heap.get(item) {
            Some(held) => [held.lower, held.upper],
            None => [0, self.sketch.least_cell(item).min(self.others_at_most())],
        }
    }

    /// The certain interval, unless the sketch's bound gives a narrower one.
    fn interval(&self, lower: u64, upper: u64) -> Estimate<u64> {
        let likely = self.sketch.interval_below(upper);
        if likely.lower() > lower {
            return likely;
        }
        // An open upper end is never exact.
        estimate::within(upper, lower.min(u64::MAX - 1), upper, Confidence::Certain)
    }

    /// Brings the heap up to date with an update of `weight`, which left `item` with `estimate` and
    /// followed updates that came to `before`.
    #[inline(always)]
    fn observe<Q>(&mut self, item: &Q, weight: u64, estimate: u64, before: u64)
    where
        K: Borrow<Q>,
        Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let total = before.saturating_add(weight);
        // A held key's estimate is at least its `upper`, so most keys need no search.
        if self.is_heavy(estimate, total) && !self.heap.raise(item, weight) {
            let upper = estimate.min(self.others_at_most_after(before).saturating_add(weight));
            if self.is_heavy(upper, total) {
                self.heap.push(Held {
                    key: item.to_owned(),
                    lower: weight.min(upper),
                    upper,
                });
            }
        }
        self.trim(total);
    }

    /// Drops the keys that are no longer heavy, and then those that there is no room for.
    #[inline(always)]
    fn trim(&mut self, total: u64) {
        while let Some(&Held { upper, .. }) = self.heap.root() {
            if self.is_heavy(upper, total) {
                if self.heap.len() as u64 <= ROOM * self.k {
                    return;
                }
                self.crowded_out = self.crowded_out.max(upper);
            }
            self.heap.pop();
        }
    }

    fn take_all<T: Borrow<Q>, Q>(&mut self, items: impl IntoIterator<Item = T>)
    where
        K: Borrow<Q>,
        Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let mut items = items.into_iter();
        if is_shorter(&items, 64) {
            return items.for_each(|item| self.update(item.borrow()));
        }
        let backend = Backend::current();
        let mut buffer = [const { None }; BATCH];
        loop {
            let slots = buffer.iter_mut().zip(&mut items);
            let len = slots.map(|(slot, item)| *slot = Some(item)).count();
            let batch = || buffer[..len].iter().flatten().map(T::borrow);
            let (mut estimates, mut filled) = ([0; BATCH], 0);
            let mut before = self.total();
            for_each_batch(self.sketch.hasher(), backend, batch(), |fingerprints| {
                self.sketch.add_batch(backend, fingerprints, |estimate| {
                    estimates[filled] = estimate;
                    filled += 1;
                });
            });
            for (item, &estimate) in batch().zip(&estimates) {
                self.observe(item, 1, estimate, before);
                before = before.saturating_add(1);
            }
            if len < BATCH {
                return;
            }
        }
    }
}

impl<K> CountMinHeap<K> {
    /// The sum of all weights so far. It stops at `u64::MAX`.
    pub fn total(&self) -> u64 {
        self.sketch.total()
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.sketch.clear();
        self.heap = Heap::new();
        self.crowded_out = 0;
    }

    /// The error bound, as a share of the total weight: e/width.
    pub fn epsilon(&self) -> f64 {
        self.sketch.epsilon()
    }

    /// The most that the probability of one key's estimate missing its interval can be: e^−depth.
    pub fn delta(&self) -> f64 {
        self.sketch.delta()
    }

    /// The number of cells in a row.
    pub fn width(&self) -> usize {
        self.sketch.width()
    }

    /// The number of rows.
    pub fn depth(&self) -> usize {
        self.sketch.depth()
    }

    /// The seed that chose the hash functions.
    pub fn seed(&self) -> Seed {
        self.sketch.seed()
    }

    #[inline(always)]
    fn is_heavy(&self, weight: u64, total: u64) -> bool {
        weight.saturating_mul(self.k) >= total.max(1)
    }

    fn others_at_most(&self) -> u64 {
        self.others_at_most_after(self.total())
    }

    /// The most that a key can have without being held.
    fn others_at_most_after(&self, total: u64) -> u64 {
        self.crowded_out.max(total.saturating_sub(1) / self.k)
    }
}

impl<K: Key + Item + Ord> CountMinHeap<K> {
    fn to_wire(&self) -> Wire<'_> {
        let mut rows: Vec<_> = self.heap.iter().collect();
        rows.sort_unstable_by_key(|held| &held.key);
        Wire {
            sketch: self.sketch.to_wire(),
            crowded_out: self.crowded_out,
            keys: Keys::new(rows.iter().map(|held| &held.key)),
            lowers: Numbers::collect(rows.iter().map(|held| held.lower)),
            uppers: Numbers::collect(rows.iter().map(|held| held.upper)),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let keys: Vec<K> = wire.keys.to_vec()?;
        let (lowers, uppers) = (wire.lowers.to_vec("lowers")?, wire.uppers.to_vec("uppers")?);
        let mut summary = Self::around(ConservativeCountMin::from_wire(wire.sketch, secret)?);
        check::range("width", summary.width(), MIN_WIDTH..=MAX_WIDTH)?;
        check::range("crowded_out", wire.crowded_out, 0..=summary.total())?;
        check::range(
            "the number of keys",
            keys.len() as u64,
            0..=ROOM * summary.k,
        )?;
        check::intact(
            keys.len() == lowers.len() && keys.len() == uppers.len(),
            "there are not as many bounds as keys",
        )?;
        check::intact(
            keys.is_sorted_by(K::lt),
            "the keys are not in ascending order",
        )?;
        summary.crowded_out = wire.crowded_out;
        for ((key, lower), upper) in keys.into_iter().zip(lowers).zip(uppers) {
            check::intact(
                (lower..=summary.sketch.least_cell(&key)).contains(&upper)
                    && summary.is_heavy(upper, summary.total()),
                "a key's bounds do not fit its cells and the total",
            )?;
            summary.heap.push(Held { key, lower, upper });
        }
        Ok(summary)
    }
}

impl<K, Q> Update<Q> for CountMinHeap<K>
where
    K: Item + Ord + Borrow<Q>,
    Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
{
    #[inline]
    fn update(&mut self, item: &Q) {
        self.update_weighted(item, 1);
    }

    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a Q>)
    where
        Q: 'a,
    {
        self.take_all::<&Q, Q>(items);
    }
}

impl<K, Q> UpdateWeighted<Q> for CountMinHeap<K>
where
    K: Item + Ord + Borrow<Q>,
    Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
{
    type Model = CashRegister;

    #[inline]
    fn update_weighted(&mut self, item: &Q, weight: u64) {
        if weight > 0 {
            let (before, fingerprint) = (self.total(), self.sketch.hasher().fingerprint(item));
            let estimate = self.sketch.add(fingerprint, weight);
            self.observe(item, weight, estimate, before);
        }
    }
}

impl<K: Item + Ord + Clone> Extend<K> for CountMinHeap<K> {
    fn extend<I: IntoIterator<Item = K>>(&mut self, items: I) {
        self.take_all::<K, K>(items);
    }
}

impl<K: Item + Ord + Clone> Merge for CountMinHeap<K> {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        // A key with the share 1/k of both streams has it in one of them, and is held there.
        let only_theirs = other
            .heap
            .iter()
            .filter(|held| self.heap.get(&held.key).is_none());
        let mut heap = Heap::new();
        for Held { key, .. } in self.heap.iter().chain(only_theirs) {
            let (ours, theirs) = (self.certain_bounds(key), other.certain_bounds(key));
            let [lower, upper] = [0, 1].map(|end| ours[end].saturating_add(theirs[end]));
            let key = key.clone();
            heap.push(Held { key, lower, upper });
        }
        let others_at_most = self.others_at_most().saturating_add(other.others_at_most());
        self.sketch.merge(&other.sketch)?;
        (self.heap, self.crowded_out) = (heap, others_at_most);
        self.trim(self.total());
        Ok(())
    }
}

impl<K> Fresh for CountMinHeap<K> {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            sketch: self.sketch.fresh(0),
            heap: Heap::new(),
            k: self.k,
            crowded_out: 0,
        }
    }
}

impl<K: Key> MemorySize for CountMinHeap<K> {
    fn memory_bytes(&self) -> usize {
        let cells = self.sketch.memory_bytes() - size_of::<ConservativeCountMin>();
        size_of::<Self>() + cells + self.heap.heap_bytes()
    }
}

impl<K> fmt::Debug for CountMinHeap<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CountMinHeap")
            .field("width", &self.width())
            .field("depth", &self.depth())
            .field("seed", &self.seed())
            .field("total", &self.total())
            .field("keys", &self.heap.len())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    #[serde(borrow)]
    sketch: conservative::Wire<'a>,
    crowded_out: u64,
    #[serde(borrow)]
    keys: Keys<'a>,
    #[serde(borrow)]
    lowers: Numbers<'a, u64>,
    #[serde(borrow)]
    uppers: Numbers<'a, u64>,
}

impl_persist!(KIND, CountMinHeap<K>, K: Key + Item + Ord);
