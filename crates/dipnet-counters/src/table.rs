//! The counters that Misra-Gries and Space-Saving share. The two differ only in whom they evict.
//!
//! A counter holds an upper bound on its key's weight, and the `floor` is one for every key that is
//! not held. A key that is admitted starts from the floor and remembers that as its `error`, so
//! `upper - error` is the weight seen since. The floor never falls, and no counter is below it.
//!
//! The order of the counters follows from the stream alone. Only the index depends on the hasher.

mod chains;

use alloc::{borrow::ToOwned, vec::Vec};
use core::{borrow::Borrow, hint::select_unpredictable, mem::needs_drop};

use chains::{Chains, Link};
use dipnet_core::{
    Confidence, Error, Estimate, Key,
    internal::{
        check, estimate, memory,
        wire::{self, Keys, Numbers},
    },
};
use dipnet_hash::{Fingerprinter, Item, internal::table_hasher};
use serde::{Deserialize, Serialize};

/// Twice this many counters, and four chains for each, must be told apart by 32 bits.
pub(crate) const MAX_CAPACITY: usize = 1 << 29;

#[derive(Clone)]
pub(crate) struct Counter<K> {
    key: K,
    hash: u32,
    /// The next counter in its chain.
    next: Link,
    pub(crate) upper: u64,
    error: u64,
}

/// The end of its interval that a summary gives as the value.
#[derive(Clone, Copy)]
pub(crate) enum End {
    Lower,
    Upper,
}

impl End {
    /// The interval from `upper - error` to `upper`. A saturated one is never exact.
    #[inline]
    pub(crate) fn estimate(self, upper: u64, error: u64) -> Estimate<u64> {
        let lower = (upper - error).min(u64::MAX - 1);
        let value = match self {
            Self::Lower => lower,
            Self::Upper => upper,
        };
        estimate::within(value, lower, upper, Confidence::Certain)
    }
}

#[derive(Clone)]
pub(crate) struct Table<K> {
    /// The first `len` are held. The rest were evicted, and stay so that their keys can be reused.
    counters: Vec<Counter<K>>,
    len: usize,
    /// The most counters that may be held.
    slots: usize,
    index: Chains,
    hasher: Fingerprinter,
    pub(crate) floor: u64,
    pub(crate) total: u64,
}

impl<K> Table<K> {
    pub(crate) fn new(slots: usize) -> Self {
        Self {
            counters: Vec::new(),
            len: 0,
            slots,
            index: Chains::default(),
            hasher: table_hasher(),
            floor: 0,
            total: 0,
        }
    }

    #[inline(always)]
    pub(crate) fn held(&self) -> &[Counter<K>] {
        &self.counters[..self.len]
    }

    #[inline(always)]
    pub(crate) fn is_full(&self) -> bool {
        self.len == self.slots
    }

    pub(crate) fn free_slots(&self) -> usize {
        self.slots - self.len
    }

    #[inline(always)]
    pub(crate) fn hash<Q: Item + ?Sized>(&self, item: &Q) -> u32 {
        self.hasher.fingerprint(item) as u32
    }

    pub(crate) fn iter(&self, end: End) -> impl ExactSizeIterator<Item = (&K, Estimate<u64>)> {
        let held = self.held().iter();
        held.map(move |counter| (&counter.key, end.estimate(counter.upper, counter.error)))
    }

    #[inline(always)]
    fn position<Q: Eq + ?Sized>(&self, hash: u32, item: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        let mut link = self.index.head(hash);
        if !self.index.may_hold(link, hash) {
            return None;
        }
        loop {
            let at = self.index.position(link);
            let counter = self.counters.get(at)?;
            if counter.hash == hash && counter.key.borrow() == item {
                return Some(at);
            }
            link = counter.next;
        }
    }

    /// Looks up to 64 items up by their `hashes`, without a branch. Gives a position for each, and
    /// a bit for each whose counter that is, with a count above `above`. It misses a key that is
    /// not first in its chain.
    #[inline(never)]
    pub(crate) fn guess<Q: Item + Eq + ?Sized, T: Borrow<Q>>(
        &self,
        items: &[Option<T>],
        hashes: &[u32],
        above: u64,
        positions: &mut [u32],
    ) -> u64
    where
        K: Borrow<Q>,
    {
        let held = self.held();
        if held.is_empty() {
            return 0;
        }
        let is_key = |counter: &Counter<K>, item: &Option<T>| {
            item.as_ref()
                .is_some_and(|item| counter.key.borrow() == item.borrow())
        };
        let mut found = 0;
        for ((item, &hash), position) in items.iter().zip(hashes).zip(&mut *positions).rev() {
            // Any counter will do for an empty chain.
            let head = self.index.position(self.index.head(hash));
            let at = select_unpredictable(head < held.len(), head, 0);
            let counter = &held[at];
            let is_item = if Q::IS_WORD {
                is_key(counter, item)
            } else {
                counter.hash == hash
            };
            *position = at as u32;
            found = 2 * found + u64::from(is_item & (counter.upper > above));
        }
        if !Q::IS_WORD {
            // Comparing text has branches, which are predictable once the hashes are equal.
            for place in ones(found) {
                if !is_key(&held[positions[place] as usize], &items[place]) {
                    found ^= 1 << place;
                }
            }
        }
        found
    }

    #[inline(always)]
    pub(crate) fn increment(&mut self, at: u32) {
        let upper = &mut self.counters[at as usize].upper;
        *upper = upper.saturating_add(1);
    }

    #[inline(always)]
    pub(crate) fn frequency<Q: Item + Eq + ?Sized>(&self, item: &Q, end: End) -> Estimate<u64>
    where
        K: Borrow<Q>,
    {
        let (upper, error) = self.bounds(self.hash(item), item);
        end.estimate(upper, error)
    }

    pub(crate) fn holds(&self, key: &K) -> bool
    where
        K: Item + Eq,
    {
        self.position(self.hash(key), key).is_some()
    }

    /// The `upper` and `error` of any key.
    #[inline(always)]
    fn bounds<Q: Eq + ?Sized>(&self, hash: u32, item: &Q) -> (u64, u64)
    where
        K: Borrow<Q>,
    {
        match self.position(hash, item) {
            Some(at) => (self.counters[at].upper, self.counters[at].error),
            None => (self.floor, self.floor),
        }
    }

    /// Adds `weight` to `item` if it is held, and returns whether it is.
    #[inline(always)]
    pub(crate) fn add_if_held<Q: Eq + ?Sized>(&mut self, hash: u32, item: &Q, weight: u64) -> bool
    where
        K: Borrow<Q>,
    {
        let Some(at) = self.position(hash, item) else {
            return false;
        };
        let upper = &mut self.counters[at].upper;
        *upper = upper.saturating_add(weight);
        true
    }

    /// Gives `item`, which is not held, a free slot.
    #[inline(always)]
    pub(crate) fn admit<Q>(&mut self, hash: u32, item: &Q, weight: u64)
    where
        K: Borrow<Q>,
        Q: ToOwned<Owned = K> + ?Sized,
    {
        if self.len < self.counters.len() {
            self.overwrite(self.len, hash, item, weight);
            self.len += 1;
        } else {
            self.push(Counter {
                key: item.to_owned(),
                hash,
                next: Link::MAX,
                upper: self.floor.saturating_add(weight),
                error: self.floor,
            });
        }
    }

    /// Gives `item`, which is not held, the slot `at` of a smallest counter.
    #[inline(always)]
    pub(crate) fn replace<Q>(&mut self, at: usize, hash: u32, item: &Q, weight: u64)
    where
        K: Borrow<Q>,
        Q: ToOwned<Owned = K> + ?Sized,
    {
        self.floor = self.counters[at].upper;
        self.index.unlink(at, &mut self.counters);
        self.overwrite(at, hash, item, weight);
    }

    #[inline(always)]
    fn overwrite<Q>(&mut self, at: usize, hash: u32, item: &Q, weight: u64)
    where
        K: Borrow<Q>,
        Q: ToOwned<Owned = K> + ?Sized,
    {
        let counter = &mut self.counters[at];
        // One admission in 32 lets go of the evicted key's allocation. Otherwise every slot would in
        // time hold room for the stream's longest key. One multiplication would not scatter them: a
        // slot's turns can come at even steps of the total.
        const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
        let scattered = (self.total ^ at as u64).wrapping_mul(ODD);
        if needs_drop::<K>() && (scattered ^ scattered >> 32).wrapping_mul(ODD) >> 59 == 0 {
            counter.key = item.to_owned();
        } else {
            item.clone_into(&mut counter.key);
        }
        counter.hash = hash;
        counter.upper = self.floor.saturating_add(weight);
        counter.error = self.floor;
        self.index.link(at, counter);
    }

    /// Appends a counter to a table that keeps no evicted ones.
    #[inline]
    fn push(&mut self, mut counter: Counter<K>) {
        if self.len == self.counters.capacity() {
            self.reserve(self.len.max(4).min(self.free_slots()));
        }
        self.index.link(self.len, &mut counter);
        self.counters.push(counter);
        self.len += 1;
    }

    #[cold]
    fn reserve(&mut self, more: usize) {
        self.counters.reserve_exact(more);
        self.rebuild_index();
    }

    fn rebuild_index(&mut self) {
        let capacity = self.counters.capacity();
        self.index.rebuild(&mut self.counters[..self.len], capacity);
    }

    /// Raises the floor to the largest counter after the first `keep`, and evicts every counter
    /// that is not above it. More than `keep` must be held.
    pub(crate) fn purge(&mut self, keep: usize) {
        // With unit weights the floor nearly always rises by 1, which one count can confirm.
        let next = self.floor.saturating_add(1);
        let (reach, pass) = self.held().iter().fold((0, 0), |(reach, pass), counter| {
            (
                reach + usize::from(counter.upper >= next),
                pass + usize::from(counter.upper > next),
            )
        });
        self.floor = if pass <= keep && keep < reach {
            next
        } else {
            largest_after(self.held(), keep)
        };
        let mut kept = 0;
        for start in (0..self.len).step_by(64) {
            // Gathered as bits, since a branch on each could not be predicted.
            let run = self.held()[start..].iter().take(64).rev();
            let survivors = run.fold(0, |bits, counter| {
                2 * bits + u64::from(counter.upper > self.floor)
            });
            for place in ones(survivors) {
                self.counters.swap(kept, start + place);
                kept += 1;
            }
        }
        self.len = kept;
        self.rebuild_index();
    }

    /// Adds both bounds of every key. If that overfills the table, only the largest `keep` counters
    /// stay, the earlier of equals, and the floor rises to the next.
    pub(crate) fn merge(&mut self, other: &Self, keep: usize)
    where
        K: Clone + Eq,
    {
        let our_floor = self.floor;
        let mut is_shared = alloc::vec![false; other.len];
        self.counters.truncate(self.len);
        for counter in &mut self.counters {
            // Every table in a process has the same hasher.
            let (upper, error) = match other.position(counter.hash, &counter.key) {
                Some(at) => {
                    is_shared[at] = true;
                    (other.counters[at].upper, other.counters[at].error)
                }
                None => (other.floor, other.floor),
            };
            counter.upper = counter.upper.saturating_add(upper);
            counter.error = counter.error.saturating_add(error);
        }
        let theirs_alone = other
            .held()
            .iter()
            .zip(is_shared)
            .filter(|(_, is_shared)| !is_shared);
        self.counters
            .extend(theirs_alone.map(|(counter, _)| Counter {
                key: counter.key.clone(),
                hash: counter.hash,
                next: Link::MAX,
                upper: counter.upper.saturating_add(our_floor),
                error: counter.error.saturating_add(our_floor),
            }));
        self.floor = our_floor.saturating_add(other.floor);
        self.total = self.total.saturating_add(other.total);
        self.trim(keep);
    }

    /// Lowers the number of slots. If that overfills the table, `keep` counters stay, as in a merge.
    pub(crate) fn reduce(&mut self, slots: usize, keep: usize) {
        self.counters.truncate(self.len);
        self.slots = slots;
        self.trim(keep);
    }

    /// Fits `counters`, all of which are held, to the slots.
    fn trim(&mut self, keep: usize) {
        if self.counters.len() > self.slots {
            let floor = largest_after(&self.counters, keep);
            let above = self.counters.iter().filter(|counter| counter.upper > floor);
            let mut ties = keep - above.count();
            self.counters.retain(|counter| {
                if counter.upper == floor && ties > 0 {
                    ties -= 1;
                    return true;
                }
                counter.upper > floor
            });
            self.floor = floor;
        }
        self.counters.shrink_to(self.slots);
        self.len = self.counters.len();
        self.rebuild_index();
    }
}

/// The positions of the set bits, in ascending order.
#[inline(always)]
pub(crate) fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    core::iter::from_fn(move || {
        let at = (bits != 0).then(|| bits.trailing_zeros() as usize % 64);
        bits &= bits.wrapping_sub(1);
        at
    })
}

/// The `rank + 1`-th largest of more than `rank` counters.
fn largest_after<K>(counters: &[Counter<K>], rank: usize) -> u64 {
    let mut uppers: Vec<u64> = counters.iter().map(|counter| counter.upper).collect();
    *uppers.select_nth_unstable(counters.len() - 1 - rank).1
}

impl<K: Key> Table<K> {
    pub(crate) fn heap_bytes(&self) -> usize {
        let keys: usize = self
            .counters
            .iter()
            .map(|counter| counter.key.heap_bytes())
            .sum();
        keys + memory::of_vec(&self.counters) + self.index.heap_bytes()
    }

    pub(crate) fn to_wire(&self, capacity: usize) -> Wire<'_> {
        let held = self.held();
        Wire {
            capacity: capacity as u64,
            total: self.total,
            floor: self.floor,
            keys: Keys::new(held.iter().map(|counter| &counter.key)),
            uppers: Numbers::collect(held.iter().map(|counter| counter.upper)),
            errors: Numbers::collect(held.iter().map(|counter| counter.error)),
        }
    }

    /// Fills an empty table. Each unit of the floor must have been paid for by `floor_cost` units
    /// of weight, which is what bounds the error.
    pub(crate) fn load(&mut self, wire: &Wire<'_>, floor_cost: usize) -> Result<(), Error>
    where
        K: Item + Eq,
    {
        let keys: Vec<K> = wire.keys.to_vec()?;
        let (uppers, errors) = (wire.uppers.to_vec("uppers")?, wire.errors.to_vec("errors")?);
        check::intact(
            keys.len() <= self.slots,
            "there are more keys than the capacity allows",
        )?;
        check::intact(
            uppers.len() == keys.len() && errors.len() == keys.len(),
            "keys, uppers and errors differ in length",
        )?;
        (self.floor, self.total) = (wire.floor, wire.total);
        self.reserve(keys.len());
        let mut weight = self.floor.saturating_mul(floor_cost as u64);
        for (key, (upper, error)) in keys.into_iter().zip(uppers.into_iter().zip(errors)) {
            let hash = self.hash(&key);
            check::intact(self.position(hash, &key).is_none(), "a key is held twice")?;
            check::intact(
                error <= self.floor && self.floor <= upper,
                "the floor is not between a counter's error and its upper bound",
            )?;
            weight = weight.saturating_add(upper - self.floor);
            self.push(Counter {
                key,
                hash,
                next: Link::MAX,
                upper,
                error,
            });
        }
        check::intact(
            weight <= self.total,
            "the counters add up to more than the total",
        )
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Wire<'a> {
    capacity: u64,
    total: u64,
    floor: u64,
    #[serde(borrow)]
    keys: Keys<'a>,
    #[serde(borrow)]
    uppers: Numbers<'a, u64>,
    #[serde(borrow)]
    errors: Numbers<'a, u64>,
}

impl Wire<'_> {
    pub(crate) fn capacity(&self) -> Result<usize, Error> {
        wire::size("capacity", self.capacity)
    }
}
