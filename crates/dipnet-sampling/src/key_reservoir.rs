use alloc::{borrow::ToOwned, collections::BinaryHeap, vec::Vec};
use core::fmt;

use dipnet_core::{
    Error, Fresh, Key, MemorySize, Merge, Update,
    internal::{
        check,
        envelope::{self, Kind},
        wire::Keys,
    },
};
use dipnet_hash::{
    Item, Seed,
    internal::{check_same_seed, impl_persist},
};
use serde::{Deserialize, Serialize};

use crate::{
    KeySampler,
    key_sampler::{KeySamplerWire, PLACES},
    ordered::Ordered,
    size::{check_size, growth, saved_size},
};

const KIND: Kind = Kind {
    id: 0x0604,
    version: 2,
    name: "KeyReservoir",
};

/// What do whole users or sessions look like? Keeps every record of a random share of the keys,
/// and lowers that share whenever the records outgrow a budget.
///
/// ```
/// use dipnet_sampling::{KeyReservoir, prelude::*};
///
/// let mut visits = KeyReservoir::<u32, String>::new(300, Seed::DEFAULT)?;
/// for page in ["/home", "/cart", "/pay"] {
///     (0..10_000).for_each(|user| visits.update_record(&user, page));
/// }
///
/// let sample = visits.sample();
/// assert_eq!(sample.len(), 300);
/// assert!(sample.chunks(3).all(|user| user[0].0 == user[2].0 && user[2].1 == "/pay"));
/// assert!(visits.sampler().scale_up(100).contains(10_000));
/// # Ok::<(), dipnet_sampling::Error>(())
/// ```
///
/// # Guarantee
///
/// The sample is exactly what the present [`sampler`](Self::sampler) would have kept from the
/// start, and that has the highest rate at which the records fit. So a key is wholly in or wholly
/// out, and a sum over the sample, divided by the rate, is unbiased for all keys that fit the budget
/// alone. A key with more records than [`size`](Self::size) is never in the sample, and the rate
/// falls below that key's hash.
///
/// Reservoirs with one seed keep nested sets of keys. To join their samples, use the lower rate.
///
/// # Cost
///
/// Memory for `size` + 1 records and 16 bytes beside each. An update is one hash. Only a record that
/// is kept is copied, and takes time in proportion to log(size).
///
/// # Merging
///
/// Reservoirs of the same size and seed merge to the same state as one pass over this stream and
/// then the other.
///
/// # Source
///
/// Leskovec, Rajaraman and Ullman, "Mining of Massive Datasets", section 4.2.
#[derive(Clone)]
pub struct KeyReservoir<K, V> {
    /// Ordered by the key's place and then by arrival, with the next to go on top.
    records: BinaryHeap<Ordered<(u64, u64), (K, V)>>,
    sampler: KeySampler,
    /// The sampler's limit at the start, which an emptied reservoir goes back to.
    first_limit: u64,
    size: usize,
    admitted: u64,
    total: u64,
}

impl<K, V> KeyReservoir<K, V> {
    /// A reservoir that starts by keeping every key, and holds at most `size` records.
    ///
    /// # Errors
    ///
    /// Unless `size` is from 1 to 2³⁰.
    pub fn new(size: usize, seed: Seed) -> Result<Self, Error> {
        Self::with_sampler(size, KeySampler::with_rate(1.0, seed)?)
    }

    /// A reservoir that starts by keeping the keys that `sampler` keeps. Use it also for a stream
    /// that has already been through `sampler`, so that the rate counts both steps.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new).
    pub fn with_sampler(size: usize, sampler: KeySampler) -> Result<Self, Error> {
        check_size(size).map(|size| Self::empty(size, sampler))
    }

    fn empty(size: usize, sampler: KeySampler) -> Self {
        Self {
            records: BinaryHeap::new(),
            sampler,
            first_limit: sampler.limit,
            size,
            admitted: 0,
            total: 0,
        }
    }

    /// Takes one record, from its borrowed parts.
    #[inline]
    pub fn update_record<Q, R>(&mut self, key: &Q, value: &R)
    where
        Q: Item + ToOwned<Owned = K> + ?Sized,
        R: ToOwned<Owned = V> + ?Sized,
    {
        self.take(self.sampler.place(key), || {
            (key.to_owned(), value.to_owned())
        });
    }

    /// The records, key by key in the order of the keys' hashes, and each key's in the order of
    /// their arrival.
    pub fn sample(&self) -> Vec<(&K, &V)> {
        let records = Ordered::sorted(&self.records).into_iter();
        records
            .map(|record| (&record.value.0, &record.value.1))
            .collect()
    }

    /// The test that a key now has to pass. It gives the present rate, and scales up counts of keys.
    pub fn sampler(&self) -> KeySampler {
        self.sampler
    }

    /// Empties the reservoir. It keeps its seed, and goes back to the rate that it started with. One
    /// that was opened from version 1 of the format goes back to the rate at which it was saved.
    pub fn clear(&mut self) {
        *self = self.fresh(0);
    }

    /// The number of records so far.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// The most records that the sample holds.
    pub fn size(&self) -> usize {
        self.size
    }

    /// The seed that chose the hash function.
    pub fn seed(&self) -> Seed {
        self.sampler.seed()
    }

    #[inline(always)]
    fn take(&mut self, place: u64, make: impl FnOnce() -> (K, V)) {
        self.total = self.total.saturating_add(1);
        if place < self.sampler.limit {
            self.admit(place, make());
        }
    }

    #[inline(never)]
    fn admit(&mut self, place: u64, value: (K, V)) {
        let growth = growth(self.records.len(), self.records.capacity(), self.size + 1);
        self.records.reserve_exact(growth);
        let order = (place, self.admitted);
        self.admitted += 1;
        self.records.push(Ordered { order, value });
        if self.records.len() > self.size {
            self.lower_to(self.records.peek().map_or(0, |last| last.order.0));
        }
    }

    fn lower_to(&mut self, limit: u64) {
        self.sampler.limit = limit;
        while self
            .records
            .peek()
            .is_some_and(|last| last.order.0 >= limit)
        {
            self.records.pop();
        }
    }
}

impl<K: Key + Item, V: Key> KeyReservoir<K, V> {
    /// Version 2 adds the first limit.
    fn to_wire(&self) -> (Wire<'_>, u64) {
        (self.to_first_wire(), self.first_limit)
    }

    fn open(bytes: &[u8], secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let envelope = envelope::open_from(1, KIND, bytes)?;
        if envelope.version == 1 {
            // The stream may have been sampled already, so no higher rate is known to be right.
            return Self::from_wire(envelope.decode()?, secret);
        }
        let (wire, first_limit) = envelope.decode()?;
        let reservoir = Self::from_wire(wire, secret)?;
        let first_limit = check::range(
            "the first limit",
            first_limit,
            reservoir.sampler.limit..=PLACES,
        )?;
        Ok(Self {
            first_limit,
            ..reservoir
        })
    }

    fn to_first_wire(&self) -> Wire<'_> {
        let records = self.sample();
        Wire {
            size: self.size as u64,
            total: self.total,
            sampler: self.sampler.to_wire(),
            keys: Keys::new(records.iter().map(|record| record.0)),
            values: Keys::new(records.iter().map(|record| record.1)),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let sampler = KeySampler::from_wire(wire.sampler, secret)?;
        let mut reservoir = Self::with_sampler(saved_size(wire.size)?, sampler)?;
        let (keys, values) = (wire.keys.to_vec::<K>()?, wire.values.to_vec::<V>()?);
        check::intact(
            keys.len() == values.len(),
            "the keys and values differ in number",
        )?;
        check::intact(
            keys.len() as u64 <= wire.size.min(wire.total),
            "there are more records than the size or the total",
        )?;
        check::intact(
            keys.iter().all(|key| sampler.keeps(key)),
            "a key is not one that the sampler keeps",
        )?;
        reservoir.extend(keys.into_iter().zip(values));
        reservoir.total = wire.total;
        Ok(reservoir)
    }
}

impl<K: Item + Clone, V: Clone> Update<(K, V)> for KeyReservoir<K, V> {
    #[inline]
    fn update(&mut self, (key, value): &(K, V)) {
        self.update_record(key, value);
    }
}

impl<K: Item, V> Extend<(K, V)> for KeyReservoir<K, V> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, records: I) {
        for record in records {
            self.take(self.sampler.place(&record.0), || record);
        }
    }
}

impl<K: Clone, V: Clone> Merge for KeyReservoir<K, V> {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("size", self.size, other.size)?;
        check_same_seed(self.seed(), other.seed())?;
        self.total = self.total.saturating_add(other.total);
        self.first_limit = self.first_limit.min(other.first_limit);
        self.lower_to(self.sampler.limit.min(other.sampler.limit));
        for record in Ordered::sorted(&other.records) {
            if record.order.0 < self.sampler.limit {
                self.admit(record.order.0, record.value.clone());
            }
        }
        Ok(())
    }
}

impl<K, V> Fresh for KeyReservoir<K, V> {
    fn fresh(&self, _part: u64) -> Self {
        let mut sampler = self.sampler;
        sampler.limit = self.first_limit;
        Self::empty(self.size, sampler)
    }
}

impl<K: Key, V: Key> MemorySize for KeyReservoir<K, V> {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + Ordered::heap_bytes(&self.records, Key::heap_bytes)
    }
}

impl<K, V> fmt::Debug for KeyReservoir<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyReservoir")
            .field("size", &self.size)
            .field("sampler", &self.sampler)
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
    keys: Keys<'a>,
    #[serde(borrow)]
    values: Keys<'a>,
}

impl_persist!(open = Self::open, KIND, KeyReservoir<K, V>, K: Key + Item, V: Key);
