use alloc::{borrow::ToOwned, collections::BinaryHeap, vec::Vec};
use core::{borrow::Borrow, fmt};

use dipnet_core::{
    CashRegister, Error, Estimate, Fresh, Key, MemorySize, Merge, Update, UpdateWeighted,
    internal::{
        check,
        envelope::Kind,
        wire::{Keys, Numbers},
    },
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{check_same_seed, impl_persist, table_hasher},
};
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

use crate::{
    KeySampler,
    key_sampler::KeySamplerWire,
    size::{check_size, growth, saved_size, settle},
};

const KIND: Kind = Kind {
    id: 0x0605,
    version: 1,
    name: "DistinctSampler",
};

/// What does a typical key look like, however often it occurs? Keeps a fixed number of different
/// keys, each with its exact count.
///
/// ```
/// use dipnet_sampling::{DistinctSampler, prelude::*};
///
/// let mut users = DistinctSampler::new(500, Seed::DEFAULT)?;
/// users.extend(0..20_000);
/// users.extend(0..5000);
/// users.update_weighted(&7, 1_000_000);
///
/// assert_eq!(users.sample().len(), 500);
/// assert!(users.distinct_where(|_, visits| visits == 1).contains(15_000));
/// # Ok::<(), dipnet_sampling::Error>(())
/// ```
///
/// It takes arrivals only, so a deletion does not compile:
///
/// ```compile_fail,E0600
/// # use dipnet_sampling::{DistinctSampler, prelude::*};
/// let mut users = DistinctSampler::<String>::new(500, Seed::DEFAULT).unwrap();
/// users.update_weighted("root", -1);
/// ```
///
/// # Guarantee
///
/// Over the choice of seed, every set of [`size`](Self::size) different keys is equally likely to
/// be the sample. With no more keys than that, all are kept. A count is exact, except that
/// `u64::MAX` means that many or more.
///
/// # Cost
///
/// Memory for about 2 to 5 times `size` keys with 16 bytes beside each. An update is one hash, and
/// one look-up if the key is in the sample. A key is copied only when it enters.
///
/// # Merging
///
/// Samplers of the same size and seed merge to the same state as one pass.
///
/// # Source
///
/// Gibbons, "Distinct sampling for highly-accurate answers to distinct values queries and event
/// reports", 2001. The rate here falls by one key at a time and not by half, so the sample stays
/// full.
#[derive(Clone)]
pub struct DistinctSampler<K> {
    // The sampler's limit is the lowest place that was ever turned out. It only falls, so a key
    // below it has been held since its first occurrence.
    entries: HashTable<Entry<K>>,
    places: BinaryHeap<u64>,
    /// Spreads the places, which are all small, over the table.
    indexer: Fingerprinter,
    sampler: KeySampler,
    size: usize,
    total: u64,
}

#[derive(Clone)]
struct Entry<K> {
    place: u64,
    key: K,
    count: u64,
}

impl<K> DistinctSampler<K> {
    /// A sampler that keeps `size` different keys.
    ///
    /// # Errors
    ///
    /// Unless `size` is from 1 to 2³⁰.
    pub fn new(size: usize, seed: Seed) -> Result<Self, Error> {
        check_size(size).map(|size| Self::empty(size, seed))
    }

    fn empty(size: usize, seed: Seed) -> Self {
        Self {
            entries: HashTable::new(),
            places: BinaryHeap::new(),
            indexer: table_hasher(),
            sampler: KeySampler::keeping_all(KIND.id, seed),
            size,
            total: 0,
        }
    }

    /// The keys with their counts, in the order of their hashes. So the first few are a smaller
    /// sample.
    pub fn sample(&self) -> Vec<(&K, u64)>
    where
        K: Ord,
    {
        let mut entries: Vec<_> = self.entries.iter().collect();
        entries.sort_unstable_by_key(|entry| (entry.place, &entry.key));
        let counted = entries.into_iter().map(|entry| (&entry.key, entry.count));
        counted.collect()
    }

    /// How many different keys `matches` accepts, given each with its count. Choose it without
    /// looking at the sample. It sees the keys in no fixed order.
    pub fn distinct_where(&self, mut matches: impl FnMut(&K, u64) -> bool) -> Estimate<u64> {
        let entries = self.entries.iter();
        let hits = entries.filter(|entry| matches(&entry.key, entry.count));
        self.sampler.scale_up(hits.count() as u64)
    }

    /// Empties the sampler. It keeps its seed.
    pub fn clear(&mut self) {
        *self = self.fresh(0);
    }

    /// The sum of all weights so far, which stops at `u64::MAX`.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// The most keys that the sample holds.
    pub fn size(&self) -> usize {
        self.size
    }

    /// The seed that chose the hash function.
    pub fn seed(&self) -> Seed {
        self.sampler.seed()
    }

    /// Adds to the count of `key`, whose place is below the limit, and says whether it was held.
    #[inline]
    fn add_if_held<Q: Eq + ?Sized>(&mut self, place: u64, key: &Q, count: u64) -> bool
    where
        K: Borrow<Q>,
    {
        let is_key = |entry: &Entry<K>| entry.place == place && entry.key.borrow() == key;
        let held = self
            .entries
            .find_mut(self.indexer.fingerprint(&place), is_key);
        held.map(|entry| entry.count = entry.count.saturating_add(count))
            .is_some()
    }

    #[inline(never)]
    fn admit(&mut self, place: u64, key: K, count: u64) {
        let indexer = self.indexer;
        let index = |entry: &Entry<K>| indexer.fingerprint(&entry.place);
        let growth = growth(self.places.len(), self.places.capacity(), self.size + 1);
        self.places.reserve_exact(growth);
        self.places.push(place);
        let entry = Entry { place, key, count };
        self.entries.insert_unique(index(&entry), entry, index);
        if self.places.len() > self.size {
            if self.sampler.keeps_all() {
                settle(&mut self.entries, self.size + 1, index);
            }
            self.lower_to(self.places.peek().copied().unwrap_or(0));
        }
    }

    fn lower_to(&mut self, limit: u64) {
        self.sampler.limit = limit;
        while let Some(&place) = self.places.peek().filter(|&&place| place >= limit) {
            self.places.pop();
            let index = self.indexer.fingerprint(&place);
            if let Ok(entry) = self.entries.find_entry(index, |entry| entry.place == place) {
                entry.remove();
            }
        }
    }
}

impl<K: Key + Item + Ord> DistinctSampler<K> {
    fn to_wire(&self) -> Wire<'_> {
        let sample = self.sample();
        Wire {
            size: self.size as u64,
            total: self.total,
            sampler: self.sampler.to_wire(),
            counts: Numbers::collect(sample.iter().map(|&(_, count)| count)),
            keys: Keys::new(sample.iter().map(|&(key, _)| key)),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let sampler = KeySampler::from_wire_of(KIND.id, wire.sampler, secret)?;
        let mut opened = Self {
            sampler,
            total: wire.total,
            ..Self::new(saved_size(wire.size)?, sampler.seed())?
        };
        let (keys, counts) = (wire.keys.to_vec::<K>()?, wire.counts.to_vec("counts")?);
        check::intact(
            keys.len() == counts.len(),
            "the keys and counts differ in number",
        )?;
        check::intact(
            keys.len() <= opened.size,
            "there are more keys than the size",
        )?;
        let sum = counts.iter().copied().fold(0, u64::saturating_add);
        check::intact(
            !counts.contains(&0) && sum <= wire.total,
            "a count is 0, or the counts add up to more than the total",
        )?;
        for (key, count) in keys.into_iter().zip(counts) {
            let place = sampler.place(&key);
            check::intact(
                place < sampler.limit && !opened.add_if_held(place, &key, 0),
                "a key is repeated, or is not one that the sampler keeps",
            )?;
            opened.admit(place, key, count);
        }
        Ok(opened)
    }
}

impl<Q: Item + Eq + ToOwned + ?Sized> Update<Q> for DistinctSampler<Q::Owned> {
    #[inline]
    fn update(&mut self, item: &Q) {
        self.update_weighted(item, 1);
    }
}

impl<Q: Item + Eq + ToOwned + ?Sized> UpdateWeighted<Q> for DistinctSampler<Q::Owned> {
    type Model = CashRegister;

    #[inline]
    fn update_weighted(&mut self, item: &Q, weight: u64) {
        self.total = self.total.saturating_add(weight);
        let place = self.sampler.place(item);
        if place < self.sampler.limit && weight > 0 && !self.add_if_held(place, item, weight) {
            self.admit(place, item.to_owned(), weight);
        }
    }
}

impl<K: Item + Eq> Extend<K> for DistinctSampler<K> {
    fn extend<I: IntoIterator<Item = K>>(&mut self, keys: I) {
        for key in keys {
            self.total = self.total.saturating_add(1);
            let place = self.sampler.place(&key);
            if place < self.sampler.limit && !self.add_if_held(place, &key, 1) {
                self.admit(place, key, 1);
            }
        }
    }
}

impl<K: Eq + Clone> Merge for DistinctSampler<K> {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("size", self.size, other.size)?;
        check_same_seed(self.seed(), other.seed())?;
        self.total = self.total.saturating_add(other.total);
        self.lower_to(self.sampler.limit.min(other.sampler.limit));
        for Entry { place, key, count } in &other.entries {
            if *place < self.sampler.limit && !self.add_if_held(*place, key, *count) {
                self.admit(*place, key.clone(), *count);
            }
        }
        Ok(())
    }
}

impl<K> Fresh for DistinctSampler<K> {
    fn fresh(&self, _part: u64) -> Self {
        Self::empty(self.size, self.seed())
    }
}

impl<K: Key> MemorySize for DistinctSampler<K> {
    fn memory_bytes(&self) -> usize {
        let owned: usize = self
            .entries
            .iter()
            .map(|entry| entry.key.heap_bytes())
            .sum();
        let places = self.places.capacity() * size_of::<u64>();
        size_of::<Self>() + self.entries.allocation_size() + places + owned
    }
}

impl<K> fmt::Debug for DistinctSampler<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DistinctSampler")
            .field("size", &self.size)
            .field("seed", &self.seed())
            .field("total", &self.total)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    size: u64,
    total: u64,
    sampler: KeySamplerWire,
    #[serde(borrow)]
    counts: Numbers<'a, u64>,
    #[serde(borrow)]
    keys: Keys<'a>,
}

impl_persist!(KIND, DistinctSampler<K>, K: Key + Item + Ord);
