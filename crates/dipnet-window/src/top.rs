use alloc::{borrow::ToOwned, vec::Vec};
use core::{borrow::Borrow, ops::RangeInclusive};

use dipnet_core::{
    CashRegister, Error, Estimate, Key, MemorySize, Ranked, Update, UpdateWeighted,
    internal::{check, envelope::Kind, error, estimate, ranking},
};
use dipnet_counters::{MisraGries, Trend, internal::trends};
use dipnet_hash::{Item, internal::impl_persist};
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{batches_at_by_update, debug_by_accessors},
    interval::saturate,
    panes::{MAX_PER_DOUBLING, Panes, PanesWire, Ticks},
    tally::{Tally, TallyWire},
};

const KIND: Kind = Kind {
    id: 0x080f,
    version: 1,
    name: "SlidingTop",
};

/// Which keys were most frequent in the last k ticks, and which are unusual against the ticks
/// before those?
///
/// ```
/// use dipnet_window::SlidingTop;
///
/// let mut searches = SlidingTop::<String>::with_error(3600, 0.01, 0.1)?;
/// for second in 0..10_000 {
///     searches.update_weighted_at(second, "news", 5);
///     searches.update_at(second, &format!("rare {second}"));
///     if second >= 9700 {
///         searches.update_weighted_at(second, "eclipse", 2);
///     }
/// }
/// let top = searches.top(1);
/// assert!(top[0].key() == "news" && top[0].is_certain());
/// assert!(top[0].frequency().contains(18_000));
///
/// // The last five minutes against the rest of the hour.
/// assert_eq!(searches.trends(300)?[0].key(), "eclipse");
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// For every k up to the window and on any stream, each key's interval holds its true weight. With
/// m the total weight of those k ticks, ε = [`epsilon`](Self::epsilon) and
/// ρ = [`edge_error`](Self::edge_error), it is at most (ε + ρ)·m wide, and every key of more than
/// ε·(1 + ρ)·m is held.
///
/// The part ρ·m is the most that the pane at the range's edge can weigh, and a key's interval is
/// widened only by its own weight there. So for a key of steady frequency f the width is at most
/// about ε·m + ρ·f, and ρ can be far larger than ε. The value counts that pane in proportion to its
/// ticks in range.
///
/// # Cost
///
/// The newest 2(1 + 1/ρ)/ε or so items are kept exactly, with 16 bytes beside each key. Older ones
/// are in panes, each a [`MisraGries`] of up to 2/ε keys: from 0.7/ρ to 1.4/ρ of them for each
/// doubling of the weight, going back in time. An update copies its key, and takes constant time on
/// average. A query reads the panes and the exact items in range. To look up many single keys, use
/// [`KeyedDgim`](crate::KeyedDgim) or [`DgimCountMin`](crate::DgimCountMin).
///
/// # Source
///
/// The panes are the summaries of Misra and Gries, "Finding repeated elements", 1982, merged by the
/// rule of [`SlidingSum`](crate::SlidingSum).
#[derive(Clone)]
pub struct SlidingTop<K> {
    clock: Clock,
    panes: Panes<K>,
    total: Tally,
}

impl<K> SlidingTop<K> {
    /// A summary of `window` ticks. Its counters miss at most a share `epsilon` of the weight in
    /// range, and the pane at a range's edge weighs at most a share `edge_error` of it.
    ///
    /// # Errors
    ///
    /// If `window` is 0, unless both errors are above 0 and below 1, or if they need more than
    /// [`with_shape`](Self::with_shape) allows.
    pub fn with_error(window: u64, epsilon: f64, edge_error: f64) -> Result<Self, Error> {
        let counters = MisraGries::<K>::with_error(epsilon)?.capacity();
        let panes = 1.0 / check::fraction("edge_error", edge_error)?;
        let panes = check::size_for("edge_error", edge_error, panes, "panes", MAX_PER_DOUBLING)?;
        Self::with_shape(window, counters, panes)
    }

    /// A summary of `window` ticks, whose panes have the error bound of `counters` counters and
    /// weigh at most 1/`panes` of all that is newer.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `counters` is from 1 to 2²⁹ and `panes` from 1 to 2²⁰.
    pub fn with_shape(window: u64, counters: usize, panes: usize) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            panes: Panes::new(MisraGries::with_capacity(counters)?, panes)?,
            total: Tally::new(),
        })
    }

    /// The total weight of `key` in the window, whether or not it is held.
    pub fn frequency<Q: Item + Eq + ?Sized>(&self, key: &Q) -> Estimate<u64>
    where
        K: Borrow<Q>,
    {
        self.panes.frequency(key, self.since(self.clock.start()))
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
        let ticks = self.since(self.clock.start_of(last)?);
        Ok(self.panes.frequency(key, ticks))
    }

    /// The total weight in the window. It is exact while each tick brings a weight of 1, and
    /// otherwise within a share [`edge_error`](Self::edge_error).
    pub fn total(&self) -> Estimate<u64> {
        self.total.since(self.clock.start()).to_estimate()
    }

    /// The total weight in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn total_last(&self, last: u64) -> Result<Estimate<u64>, Error> {
        Ok(self.total.since(self.clock.start_of(last)?).to_estimate())
    }

    /// The error of the counters, as a share of the weight in range: 1/(capacity + 1).
    pub fn epsilon(&self) -> f64 {
        self.panes.empty().epsilon()
    }

    /// The most that the pane at a range's edge can weigh, as a share of the weight in range.
    pub fn edge_error(&self) -> f64 {
        1.0 / self.panes.per_doubling() as f64
    }

    /// The `panes` of [`with_shape`](Self::with_shape): 1/[`edge_error`](Self::edge_error).
    pub fn panes(&self) -> usize {
        self.panes.per_doubling()
    }

    /// The number of counters that sets each pane's error bound.
    pub fn capacity(&self) -> usize {
        self.panes.empty().capacity()
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.panes.clear();
        self.total = Tally::new();
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        self.panes.expire(self.clock.start());
        self.total.expire(self.clock.start());
    }

    fn since(&self, first: u64) -> Ticks {
        let last = self.now();
        Ticks { first, last }
    }

    fn total_since(&self, start: u64) -> RangeInclusive<u64> {
        let total = self.total.since(start);
        saturate(total.lower)..=saturate(total.upper)
    }
}

impl<K: Item + Eq + Clone> SlidingTop<K> {
    /// Takes one occurrence of `key` at the given [tick](crate#time).
    #[inline]
    pub fn update_at<Q: ToOwned<Owned = K> + ?Sized>(&mut self, tick: u64, key: &Q) {
        self.update_weighted_at(tick, key, 1);
    }

    batches_at_by_update!(Q, [Q] where Q: ToOwned<Owned = K>);

    /// Takes `weight` occurrences of `key`, all at the given [tick](crate#time).
    #[inline]
    pub fn update_weighted_at<Q>(&mut self, tick: u64, key: &Q, weight: u64)
    where
        Q: ToOwned<Owned = K> + ?Sized,
    {
        self.take(tick, key.to_owned(), weight);
    }

    #[inline]
    fn take(&mut self, tick: u64, key: K, weight: u64) {
        let now = self.arrive(tick);
        if weight > 0 {
            self.total.add(&self.clock, weight, self.edge_error());
            self.panes.add(now, key, weight);
        }
    }
}

impl<K: Item + Ord + Clone> SlidingTop<K> {
    /// The `n` held keys of the largest frequency in the window, or all if there are fewer. Ties
    /// are in the order of their keys. A row whose lower end is 0 may have left the window.
    pub fn top(&self, n: usize) -> Vec<Ranked<K>> {
        self.top_since(n, self.clock.start())
    }

    /// As [`top`](Self::top), in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn top_last(&self, n: usize, last: u64) -> Result<Vec<Ranked<K>>, Error> {
        Ok(self.top_since(n, self.clock.start_of(last)?))
    }

    /// Every key with a share of at least `phi` of the window's weight, and none with less than
    /// `phi`/(1 + ρ) − ε − ρ, in the order of [`top`](Self::top). [`Ranked::is_certain`] tells the
    /// keys that surely have that share from those that only may.
    ///
    /// # Errors
    ///
    /// Unless `phi` is above 0 and at most 1, or if a key that is not held may have that share.
    /// That cannot happen if `phi` is above ε·(1 + ρ)² and the total is below `u64::MAX`.
    pub fn heavy_hitters(&self, phi: f64) -> Result<Vec<Ranked<K>>, Error> {
        self.heavy_hitters_last(phi, self.window())
    }

    /// As [`heavy_hitters`](Self::heavy_hitters), in the `last` ticks.
    ///
    /// # Errors
    ///
    /// As for `heavy_hitters`, or unless `last` is from 1 to the window.
    pub fn heavy_hitters_last(&self, phi: f64, last: u64) -> Result<Vec<Ranked<K>>, Error> {
        let start = self.clock.start_of(last)?;
        let census = self.panes.census(self.since(start));
        ranking::heavy_hitters(census.iter(), census.floor(), phi, self.total_since(start))
            .map(ranking::cloned)
    }

    /// How each held key's share in the `recent` ticks differs from its share in the rest of the
    /// window, which is the baseline, from the strongest rise to the strongest fall.
    ///
    /// The keys include all with more than ε·(1 + ρ) of the recent weight, or with more of the
    /// baseline than ε·(1 + ρ) of both ranges' weight. See [`Trend`] for the order. Its
    /// [`score`](Trend::score) allows for ranges of different weights, and its
    /// [`change`](Trend::change) does not.
    ///
    /// # Errors
    ///
    /// Unless `recent` is at least 1 and less than the window.
    pub fn trends(&self, recent: u64) -> Result<Vec<Trend<K>>, Error> {
        self.trends_last(recent, self.window())
    }

    /// As [`trends`](Self::trends), with the rest of the `last` ticks as the baseline.
    ///
    /// # Errors
    ///
    /// Unless `last` is at most the window, and `recent` is at least 1 and less than `last`.
    pub fn trends_last(&self, recent: u64, last: u64) -> Result<Vec<Trend<K>>, Error> {
        let start = self.clock.start_of(last)?;
        if !(1..last).contains(&recent) {
            let allowed = format_args!("at least 1 and less than {last}, to leave a baseline");
            return Err(error::parameter("recent", recent, allowed));
        }
        let split = self.clock.start_of(recent)?;
        let after = self.panes.census(self.since(split));
        // So soon after tick 0, the baseline has no ticks.
        let Some(last) = split.checked_sub(1) else {
            let none = estimate::exact(0);
            let keys = after.iter().map(|(key, after)| (key.clone(), none, after));
            return Ok(trends(keys, 0..=0, self.total_since(split)));
        };
        let before = self.panes.census(Ticks { first: start, last });
        let held = after.iter();
        let held = held.map(|(key, after)| (key.clone(), before.frequency(key), after));
        let gone = before.iter().filter(|(key, _)| !after.holds(key));
        let gone = gone.map(|(key, before)| (key.clone(), before, after.frequency(key)));
        let (both, later) = (self.total.since(start), self.total.since(split));
        let least = saturate(both.lower.saturating_sub(later.upper));
        let most = saturate(both.upper.saturating_sub(later.lower));
        Ok(trends(
            held.chain(gone),
            least..=most,
            self.total_since(split),
        ))
    }

    fn top_since(&self, n: usize, start: u64) -> Vec<Ranked<K>> {
        let census = self.panes.census(self.since(start));
        ranking::cloned(ranking::top(census.iter(), census.floor(), n))
    }
}

impl<K: Key + Item + Eq> SlidingTop<K> {
    fn to_wire(&self) -> Wire<'_> {
        Wire {
            clock: self.clock.to_wire(),
            total: self.total.to_wire(),
            panes: self.panes.to_wire(),
        }
    }

    fn from_wire(wire: Wire<'_>, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        Ok(Self {
            clock,
            total: Tally::from_wire(wire.total, &clock)?,
            panes: Panes::from_wire(wire.panes, &clock)?,
        })
    }
}

impl<K: Item + Eq + Clone, Q: ToOwned<Owned = K> + ?Sized> Update<Q> for SlidingTop<K> {
    #[inline]
    fn update(&mut self, key: &Q) {
        self.update_at(self.clock.next(), key);
    }
}

impl<K: Item + Eq + Clone, Q: ToOwned<Owned = K> + ?Sized> UpdateWeighted<Q> for SlidingTop<K> {
    type Model = CashRegister;

    #[inline]
    fn update_weighted(&mut self, key: &Q, weight: u64) {
        self.update_weighted_at(self.clock.next(), key, weight);
    }
}

impl<K: Item + Eq + Clone> Extend<K> for SlidingTop<K> {
    fn extend<I: IntoIterator<Item = K>>(&mut self, keys: I) {
        for key in keys {
            self.take(self.clock.next(), key, 1);
        }
    }
}

impl<K: Key> MemorySize for SlidingTop<K> {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.panes.heap_bytes() + self.total.heap_bytes()
    }
}

debug_by_accessors!(SlidingTop<K>: window, now, capacity, edge_error);

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    clock: ClockWire,
    total: TallyWire,
    #[serde(borrow)]
    panes: PanesWire<'a>,
}

impl_persist!(KIND, SlidingTop<K>, K: Key + Item + Eq);
