mod smallest;
mod tournament;

use alloc::borrow::ToOwned;
use core::borrow::Borrow;

use dipnet_core::{
    Error, Key, MemorySize, Merge,
    internal::{check, envelope::Kind},
};
use dipnet_hash::{Item, internal::impl_persist};
use smallest::Smallest;

use crate::{
    summary::counter_summary,
    table::{End, MAX_CAPACITY, Table, Wire},
    update::{Policy, ROUND, Terms},
};

const KIND: Kind = Kind {
    id: 0x0203,
    version: 1,
    name: "SpaceSaving",
};

/// Which keys are most frequent? It holds a fixed number of them, and its counts are never too low.
///
/// ```
/// use dipnet_counters::{SpaceSaving, prelude::*};
///
/// let mut sales = SpaceSaving::<String>::with_capacity(3)?;
/// for (product, units) in [("tea", 10), ("jam", 8), ("oil", 5), ("rye", 4)] {
///     sales.update_weighted(product, units);
/// }
///
/// let top = sales.top(2);
/// assert_eq!(top[0].key(), "tea");
/// assert!(top[0].is_rank_certain());
/// // Rye took over oil's counter, so it is only possibly second.
/// assert_eq!(top[1].frequency().to_string(), "9 in [4, 9]");
/// assert!(!top[1].is_certain());
/// # Ok::<(), dipnet_counters::Error>(())
/// ```
///
/// It takes arrivals only, so a deletion does not compile:
///
/// ```compile_fail,E0600
/// # use dipnet_counters::{SpaceSaving, prelude::*};
/// let mut sales = SpaceSaving::<String>::with_capacity(3).unwrap();
/// sales.update_weighted("tea", -1);
/// ```
///
/// # Guarantee
///
/// With m the [`total`](Self::total) weight and k the [`capacity`](Self::capacity), a key's
/// estimate is never below its true frequency, and at most m/k above it. Every key of more than
/// that weight is held. This holds for any stream.
///
/// # Cost
///
/// Up to k keys, allocated as they come, each with 44 to 60 bytes of counts and index. An
/// update takes constant time, amortised. With weights it may take O(log k), and 16 more bytes a
/// key. It copies the key only to admit it, usually into the allocation of the evicted one.
///
/// # Merging
///
/// Summaries of the same capacity merge to the same error bound as one pass, in any order.
/// [`reduce_capacity`](Self::reduce_capacity) makes two capacities equal.
///
/// # Source
///
/// Metwally, Agrawal and El Abbadi, "Efficient computation of frequent and top-k elements in data
/// streams", 2005.
#[derive(Clone)]
pub struct SpaceSaving<K> {
    // The counters add up to at most m, and the floor is the last one evicted, which was the
    // smallest of k. In a merge, any k keys have bounds that add up to at most m on each side,
    // since the floor is below every counter. So the largest k sums keep the bound.
    table: Table<K>,
    capacity: usize,
    smallest: Smallest,
}

impl<K> SpaceSaving<K> {
    /// A summary whose estimates are too high by at most `epsilon` times the total weight. Its
    /// capacity is ⌈1/`epsilon`⌉.
    ///
    /// # Errors
    ///
    /// Unless `epsilon` is above 0 and below 1, or if the capacity would be above 2²⁹.
    pub fn with_error(epsilon: f64) -> Result<Self, Error> {
        check::fraction("epsilon", epsilon)?;
        let counters = 1.0 / epsilon;
        Self::with_capacity(check::size_for(
            "epsilon",
            epsilon,
            counters,
            "counters",
            MAX_CAPACITY,
        )?)
    }

    /// A summary that holds up to `counters` keys.
    ///
    /// # Errors
    ///
    /// Unless `counters` is from 1 to 2²⁹.
    pub fn with_capacity(counters: usize) -> Result<Self, Error> {
        check::range("capacity", counters, 1..=MAX_CAPACITY).map(Self::empty)
    }

    fn empty(capacity: usize) -> Self {
        Self {
            table: Table::new(capacity),
            capacity,
            smallest: Smallest::default(),
        }
    }

    /// Lowers the capacity to `counters`, and drops the smallest counts if they do not fit. The
    /// summary then has the guarantee of one that was built so, and merges with those that were.
    ///
    /// # Errors
    ///
    /// Unless `counters` is from 1 to the present capacity.
    pub fn reduce_capacity(&mut self, counters: usize) -> Result<(), Error> {
        self.capacity = check::range("capacity", counters, 1..=self.capacity)?;
        self.table.reduce(counters, counters);
        self.smallest = Smallest::default();
        Ok(())
    }

    /// The most keys that are held.
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The error bound, as a share of the total weight: 1/capacity.
    pub fn epsilon(&self) -> f64 {
        1.0 / self.capacity as f64
    }
}

impl<K> Policy<K> for SpaceSaving<K> {
    #[inline(always)]
    fn table(&mut self) -> &mut Table<K> {
        &mut self.table
    }

    #[inline(always)]
    fn terms(&self) -> Terms {
        // The smallest counter is never above the mean, nor above any one counter. The deferred
        // items add 1 each to those.
        let most = ROUND as u64;
        let total = self.table.total.checked_add(most);
        let mean = total.map_or(u64::MAX, |total| total / self.capacity as u64);
        let small = self.table.held().get(self.smallest.likely());
        let small = small.map_or(u64::MAX, |counter| counter.upper);
        Terms {
            most_deferred: ROUND,
            safe_above: mean.min(small.saturating_add(most)),
        }
    }

    #[inline(always)]
    fn expect_updates(&mut self, updates: usize) {
        self.smallest.earn(updates);
    }

    #[inline(always)]
    fn admit<Q>(&mut self, hash: u32, item: &Q, weight: u64)
    where
        K: Borrow<Q>,
        Q: ToOwned<Owned = K> + ?Sized,
    {
        if self.table.is_full() {
            let at = self.smallest.find(self.table.held());
            self.table.replace(at, hash, item, weight);
        } else {
            self.table.admit(hash, item, weight);
        }
    }
}

counter_summary!(SpaceSaving, End::Upper);

impl<K: Clone + Eq> Merge for SpaceSaving<K> {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("capacity", self.capacity, other.capacity)?;
        self.table.merge(&other.table, self.capacity);
        self.smallest = Smallest::default();
        Ok(())
    }
}

impl<K: Key> MemorySize for SpaceSaving<K> {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.table.heap_bytes() + self.smallest.heap_bytes()
    }
}

impl<K: Key + Item + Eq> SpaceSaving<K> {
    fn to_wire(&self) -> Wire<'_> {
        self.table.to_wire(self.capacity)
    }

    fn from_wire(wire: Wire<'_>, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let mut summary = Self::with_capacity(wire.capacity()?)?;
        summary.table.load(&wire, summary.capacity)?;
        check::intact(
            summary.table.floor == 0 || summary.table.is_full(),
            "the floor is above 0 though counters are free",
        )?;
        Ok(summary)
    }
}

impl_persist!(KIND, SpaceSaving<K>, K: Key + Item + Eq);
