use alloc::borrow::ToOwned;
use core::borrow::Borrow;

use dipnet_core::{
    CashRegister, Error, Estimate, Key, MemorySize, Update, UpdateWeighted,
    internal::{envelope::Kind, estimate},
};
use dipnet_hash::{Item, internal::impl_persist};
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{batches_at_by_update, debug_by_accessors, extends_by_update},
    key_map::{KeyMap, KeyMapWire},
    ones::{Ones, OnesWire, PerSize},
};

const KIND: Kind = Kind {
    id: 0x0809,
    version: 1,
    name: "KeyedDgim",
};

/// How often has this key occurred in the last k ticks? It keeps a [`Dgim`](crate::Dgim) for each
/// key, all on one clock.
///
/// ```
/// use dipnet_window::{KeyedDgim, prelude::*};
///
/// let mut sales = KeyedDgim::<String>::with_error(3600, 0.05)?;
/// sales.update_at(100, "kettle");
/// sales.update_weighted_at(3500, "kettle", 2);
/// sales.update_at(3550, "teapot");
/// assert_eq!(sales.frequency("kettle").value(), 3);
/// assert_eq!(sales.frequency_last("kettle", 60)?.value(), 2);
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// For every key and every k up to the window, the interval holds the true count and is at most
/// [`epsilon`](Self::epsilon) times that count wide.
///
/// # Cost
///
/// A table slot of about 64 bytes for each key, and 8 bytes for each of its buckets. An update
/// touches its own key. Twice in each window, a sweep frees the keys with nothing left. It is spread
/// over the following updates and calls of `advance_to`, a few hundred keys at each, and the table
/// grows by as little. So no call takes long, however many keys there are, and memory comes back as
/// calls are made. For memory that does not grow with the number of keys, use
/// [`DgimCountMin`](crate::DgimCountMin).
#[derive(Clone)]
pub struct KeyedDgim<K> {
    clock: Clock,
    per_size: PerSize,
    /// A key's buckets expire when it is updated or swept. Queries skip those that are overdue.
    counts: KeyMap<K, Ones>,
    swept_at: u64,
}

impl<K> KeyedDgim<K> {
    /// Counters over `window` ticks, both ends of whose intervals are within a share `epsilon` of
    /// the truth.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `epsilon` is above 2⁻²⁴ and below 1.
    pub fn with_error(window: u64, epsilon: f64) -> Result<Self, Error> {
        Self::with_buckets(window, PerSize::for_error("epsilon", epsilon)?.get())
    }

    /// Counters over `window` ticks, with up to `per_size` buckets of each size for each key.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `per_size` is from 2 to 2²⁴.
    pub fn with_buckets(window: u64, per_size: usize) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            per_size: PerSize::new(per_size)?,
            counts: KeyMap::new(),
            swept_at: 0,
        })
    }

    /// Takes one occurrence of `key` at the given [tick](crate#time).
    #[inline]
    pub fn update_at<Q>(&mut self, tick: u64, key: &Q)
    where
        Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
    {
        self.update_weighted_at(tick, key, 1);
    }

    batches_at_by_update!(Q, [Q] where Q: Item + Eq + ToOwned<Owned = K>, K: Borrow<Q>);

    /// Takes `weight` occurrences of `key`, all at the given [tick](crate#time).
    #[inline]
    pub fn update_weighted_at<Q>(&mut self, tick: u64, key: &Q, weight: u64)
    where
        Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
    {
        let now = self.arrive(tick);
        if weight > 0 {
            let ones = self.counts.entry(key);
            ones.expire(self.clock.start(), self.per_size);
            ones.add(now, weight, self.per_size);
        }
    }

    /// Moves the clock to `tick`, and takes one occurrence of `key` if the window surely holds fewer
    /// than `limit`. Returns whether it did. This is a rate limiter: a refusal is not counted, but
    /// time passes, so the key is let in again once its earlier occurrences have left.
    ///
    /// It never takes a key more than `limit` times in one window. It refuses one only if that has
    /// at least `limit`/(1 + [`epsilon`](Self::epsilon)), and a limit up to
    /// [`per_size`](Self::per_size) is exact.
    ///
    /// ```
    /// let mut requests = dipnet_window::KeyedDgim::<String>::with_error(60, 0.05)?;
    /// let allowed = [0, 1, 2, 59, 60].map(|second| requests.try_update_at(second, "ada", 2));
    /// assert_eq!(allowed, [true, true, false, false, true]);
    /// # Ok::<(), dipnet_window::Error>(())
    /// ```
    #[inline]
    pub fn try_update_at<Q>(&mut self, tick: u64, key: &Q, limit: u64) -> bool
    where
        Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
    {
        let (now, start) = (self.arrive(tick), self.clock.start());
        if limit == 0 {
            return false;
        }
        let ones = self.counts.entry(key);
        ones.expire(start, self.per_size);
        if ones.since(start, self.per_size).upper >= limit.into() {
            return false;
        }
        ones.add(now, 1, self.per_size);
        true
    }

    /// The total weight of `key` in the window.
    pub fn frequency<Q: Item + Eq + ?Sized>(&self, key: &Q) -> Estimate<u64>
    where
        K: Borrow<Q>,
    {
        self.count_since(self.counts.get(key), self.clock.start())
    }

    /// The total weight of `key` in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn frequency_last<Q>(&self, key: &Q, last: u64) -> Result<Estimate<u64>, Error>
    where
        Q: Item + Eq + ?Sized,
        K: Borrow<Q>,
    {
        Ok(self.count_since(self.counts.get(key), self.clock.start_of(last)?))
    }

    /// The exact number of different keys in the window. It reads the whole table.
    pub fn distinct(&self) -> u64 {
        self.live_buckets().filter(|&buckets| buckets > 0).count() as u64
    }

    /// The number of buckets in the window, over all keys. It reads the whole table.
    pub fn buckets(&self) -> usize {
        self.live_buckets().sum()
    }

    /// The most that an interval's width can be, as a share of the true count.
    pub fn epsilon(&self) -> f64 {
        self.per_size.epsilon()
    }

    /// The most buckets of one size for each key.
    pub fn per_size(&self) -> usize {
        self.per_size.get()
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.counts = KeyMap::new();
        self.swept_at = 0;
    }

    clock_methods!();

    /// A key meets at most three sweeps after its last update, so they cost each update O(1).
    #[inline]
    fn expire(&mut self) {
        if self.now() - self.swept_at > self.window() / 2 && !self.counts.is_sweeping() {
            self.swept_at = self.now();
            self.counts.start_sweep();
        }
        if self.counts.is_sweeping() {
            self.counts.sweep_some(|ones| {
                ones.expire(self.clock.start(), self.per_size);
                ones.buckets() > 0
            });
        }
    }

    fn count_since(&self, ones: Option<&Ones>, start: u64) -> Estimate<u64> {
        ones.map_or(estimate::exact(0), |ones| {
            ones.since(start, self.per_size).to_estimate()
        })
    }

    fn live_buckets(&self) -> impl Iterator<Item = usize> {
        let counts = self.counts.iter();
        counts.map(|(_, ones)| ones.buckets_since(self.clock.start()))
    }
}

impl<K: Key + Item + Ord> KeyedDgim<K> {
    fn to_wire(&self) -> Wire<'_> {
        Wire {
            clock: self.clock.to_wire(),
            per_size: self.per_size.to_wire(),
            counts: self.counts.to_wire(|ones| {
                let is_live = ones.buckets_since(self.clock.start()) > 0;
                is_live.then(|| ones.to_wire(&self.clock, self.per_size))
            }),
        }
    }

    fn from_wire(wire: Wire<'_>, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        let per_size = PerSize::from_wire(wire.per_size)?;
        Ok(Self {
            clock,
            per_size,
            counts: KeyMap::from_wire(wire.counts, |ones| Ones::from_wire(ones, &clock, per_size))?,
            swept_at: clock.now(),
        })
    }
}

impl<K: Borrow<Q>, Q: Item + Eq + ToOwned<Owned = K> + ?Sized> Update<Q> for KeyedDgim<K> {
    #[inline]
    fn update(&mut self, key: &Q) {
        self.update_at(self.clock.next(), key);
    }
}

extends_by_update!(KeyedDgim<K>, K, where K: Item + Eq + Clone);

impl<K: Borrow<Q>, Q: Item + Eq + ToOwned<Owned = K> + ?Sized> UpdateWeighted<Q> for KeyedDgim<K> {
    type Model = CashRegister;

    #[inline]
    fn update_weighted(&mut self, key: &Q, weight: u64) {
        self.update_weighted_at(self.clock.next(), key, weight);
    }
}

impl<K: Key> MemorySize for KeyedDgim<K> {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.counts.heap_bytes(Ones::heap_bytes)
    }
}

debug_by_accessors!(KeyedDgim<K>: window, now, per_size);

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    clock: ClockWire,
    per_size: u32,
    #[serde(borrow)]
    counts: KeyMapWire<'a, OnesWire>,
}

impl_persist!(KIND, KeyedDgim<K>, K: Key + Item + Ord);
