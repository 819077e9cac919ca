use alloc::vec::Vec;
use core::fmt;

use dipnet_core::{
    Error, Estimate, MemorySize, Update,
    internal::{check, envelope::Kind, error, estimate, memory, wire, wire::Numbers},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{
        Backend, Random, SavedSeed, for_each_batch, impl_persist, is_shorter, next_seed,
        table_hasher,
    },
};
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

use crate::{
    bounds, internal,
    sieve::Sieve,
    size::{MAX_SIZE, growth, settle},
    skip::{Admissions, CountdownWire},
};

/// Fewer items than this are faster one at a time.
const SHORT: usize = 16;

const KIND: Kind = Kind {
    id: 0x0609,
    version: 1,
    name: "Ams",
};

/// The positions have a random stream of their own. Its state is saved, and must not lead back to
/// the keys of a secret hash function.
const POSITIONS: u16 = 0x0689;

/// How uneven is the stream? Estimates any frequency moment, and the entropy, from one sample of
/// positions. The stream's length need not be known.
///
/// ```
/// use dipnet_sampling::{Ams, prelude::*};
///
/// let mut pages = Ams::with_samples(4096, Seed::DEFAULT)?;
/// pages.extend((0..64_000).map(|request| request % 64));
///
/// assert!(pages.moment(2.0)?.contains(64e6));
/// assert!(pages.moment(0.5)?.contains(64.0 * 1000_f64.sqrt()));
/// assert!(pages.entropy().contains(6.0));
/// # Ok::<(), dipnet_sampling::Error>(())
/// ```
///
/// # Guarantee
///
/// Each interval holds the truth with probability at least 99%, on any stream and with any number
/// of samples. It allows for a frequent key that no sample has hit, so with too few samples it is
/// wide and not wrong. The value is unbiased, except that one which is impossible moves to the
/// nearest possible. While the stream is no longer than the sample, intervals are certain,
/// and only as wide as rounding makes them.
///
/// A moment p ≥ 1 over n different keys needs at most about 11·p·n^(1 − 1/p)/ε² samples for a
/// relative error of ε, and far fewer on most streams. For the second moment a Count Sketch is
/// smaller and merges; for the zeroth, so is HyperLogLog.
///
/// Keys are told apart by their 64-bit fingerprints.
///
/// # Cost
///
/// 75 to 140 bytes for each sample, taken as they arrive. An update is one hash and one look-up,
/// whatever the number of samples. A question reads every sample.
///
/// # Merging
///
/// It does not merge: a sampled position needs its key's count over all the rest of the stream.
///
/// # Source
///
/// Alon, Matias and Szegedy, "The space complexity of approximating the frequency moments", 1996.
/// Lall and others, "Data streaming algorithms for estimating entropy of network traffic", 2006.
#[derive(Clone)]
pub struct Ams {
    // A reservoir keeps the positions. Those with the same key share one running count, and each
    // remembers where that count stood before it, so an update touches one counter.
    positions: Vec<Position>,
    counters: HashTable<Counter>,
    sieve: Sieve,
    admissions: Admissions,
    random: Random,
    hasher: Fingerprinter,
    indexer: Fingerprinter,
    seed: Seed,
}

#[derive(Clone, Copy)]
struct Position {
    fingerprint: u64,
    count_before: u64,
}

#[derive(Clone, Copy)]
struct Counter {
    fingerprint: u64,
    /// Wraps, since only differences are read.
    count: u64,
    positions: u32,
}

impl Ams {
    /// An estimator whose value for the moment `power` is within a factor 1 ± `epsilon` of the truth
    /// with probability at least 99%, on any stream of at most `distinct` different keys.
    ///
    /// # Errors
    ///
    /// Unless `epsilon` is above 0 and below 1, `power` is finite and at least 1, and `distinct` is
    /// at least 1, or if that needs more than 2³⁰ samples.
    pub fn with_error(epsilon: f64, power: f64, distinct: u64, seed: Seed) -> Result<Self, Error> {
        check::fraction("epsilon", epsilon)?;
        if !(power >= 1.0 && power.is_finite()) {
            let power = format_args!("{power:?}");
            return Err(error::parameter("power", power, "finite and at least 1"));
        }
        check::range("distinct", distinct, 1..=u64::MAX)?;
        // No step is over p·f^(p−1) for the highest frequency f, which by Hölder's inequality is at
        // most this many times the mean step. Chernoff's bound does the rest.
        let spread = power * libm::pow(distinct as f64, 1.0 - 1.0 / power);
        let samples = (2.0 + epsilon) * bounds::exponent(0.5) * spread / (epsilon * epsilon);
        let samples = check::size_for("epsilon", epsilon, samples, "samples", MAX_SIZE)?;
        Self::with_samples(samples, seed)
    }

    /// An estimator that samples `samples` positions.
    ///
    /// # Errors
    ///
    /// Unless `samples` is from 1 to 2³⁰.
    pub fn with_samples(samples: usize, seed: Seed) -> Result<Self, Error> {
        check::range("samples", samples, 1..=MAX_SIZE).map(|samples| Self::empty(samples, seed))
    }

    fn empty(samples: usize, seed: Seed) -> Self {
        Self {
            positions: Vec::new(),
            counters: HashTable::new(),
            sieve: Sieve::default(),
            admissions: Admissions::new(samples),
            random: Random::new(seed, POSITIONS),
            hasher: Random::new(seed, KIND.id).fingerprinter(seed),
            indexer: table_hasher(),
            seed,
        }
    }

    /// The sum of the `power`-th powers of the keys' frequencies. Power 0 counts the different keys,
    /// 1 is the stream's length, and 2 is the size of its join with itself. If the moment may be
    /// past the range of `f64`, the interval's upper end is infinite.
    ///
    /// # Errors
    ///
    /// Unless `power` is finite and at least 0.
    pub fn moment(&self, power: f64) -> Result<Estimate<f64>, Error> {
        internal::moment(power, estimate::exact(self.total()), &self.repeats())
    }

    /// The Shannon entropy of the keys' frequencies, in bits. That of an empty stream is 0.
    pub fn entropy(&self) -> Estimate<f64> {
        internal::entropy(estimate::exact(self.total()), &self.repeats())
    }

    /// The paper's variables: for each sampled position, its key's fingerprint, and how often that
    /// key has occurred from there on. With that count r and the [`total`](Self::total) n, the mean of
    /// n·(2r − 1) estimates the second moment. Keys are not held, and their fingerprints only tell
    /// which positions share one.
    ///
    /// ```
    /// use dipnet_sampling::{Ams, prelude::*};
    ///
    /// let mut letters = Ams::with_samples(4, Seed::DEFAULT)?;
    /// letters.extend("abaa".chars());
    /// let (keys, counts): (Vec<_>, Vec<_>) = letters.iter_samples().unzip();
    /// assert_eq!(counts, [3, 1, 2, 1]);
    /// assert!(keys[0] == keys[2] && keys[0] != keys[1]);
    /// # Ok::<(), dipnet_sampling::Error>(())
    /// ```
    pub fn iter_samples(&self) -> impl ExactSizeIterator<Item = (u64, u64)> {
        let fingerprints = self.positions.iter().map(|position| position.fingerprint);
        fingerprints.zip(self.repeats())
    }

    /// Empties the estimator. It goes on with a new [`seed`](Self::seed).
    pub fn clear(&mut self) {
        *self = Self::empty(self.samples(), next_seed(self.seed));
    }

    /// The number of items so far.
    pub fn total(&self) -> u64 {
        self.admissions.total()
    }

    /// The most positions that are sampled.
    pub fn samples(&self) -> usize {
        self.admissions.size()
    }

    /// The seed of the hash function and of the random draws.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    /// How often each position's key has occurred from there on.
    fn repeats(&self) -> Vec<u64> {
        let repeats = |position: &Position| {
            let (index, is_key) = self.search(position.fingerprint);
            let count = self
                .counters
                .find(index, is_key)
                .map_or(0, |counter| counter.count);
            count.wrapping_sub(position.count_before)
        };
        self.positions.iter().map(repeats).collect()
    }

    /// What the table needs to find the counter of `fingerprint`.
    #[inline(always)]
    fn search(&self, fingerprint: u64) -> (u64, impl Fn(&Counter) -> bool + use<>) {
        let is_key = move |counter: &Counter| counter.fingerprint == fingerprint;
        (self.indexer.fingerprint(&fingerprint), is_key)
    }

    #[inline(always)]
    fn take(&mut self, fingerprint: u64) {
        if self.admissions.countdown.keeps_next() {
            self.admit(fingerprint);
        }
        self.count(fingerprint);
    }

    /// Whether a key is held is hard to predict, so the runs between sampled positions go through
    /// the sieve first. There are no such runs until the sample is full.
    #[inline(always)]
    fn take_all(&mut self, mut fingerprints: &mut [u64]) {
        loop {
            let passed = self.admissions.countdown.pass_over(fingerprints.len());
            let (run, rest) = fingerprints.split_at_mut(passed);
            for &fingerprint in self.sieve.sift(run) {
                self.count(fingerprint);
            }
            let Some((&mut sampled, rest)) = rest.split_first_mut() else {
                return;
            };
            self.take(sampled);
            fingerprints = rest;
        }
    }

    #[inline(always)]
    fn count(&mut self, fingerprint: u64) {
        let (index, is_key) = self.search(fingerprint);
        if let Some(counter) = self.counters.find_mut(index, is_key) {
            counter.count = counter.count.wrapping_add(1);
        }
    }

    #[inline(never)]
    fn admit(&mut self, fingerprint: u64) {
        let position = self.hold(fingerprint, 0);
        let Some(slot) = self.admissions.admit(&mut self.random) else {
            return self.push(position);
        };
        let replaced = core::mem::replace(&mut self.positions[slot], position);
        if !self.sieve.try_add(fingerprint) {
            self.refill_sieve();
        }
        let (index, is_key) = self.search(replaced.fingerprint);
        if let Ok(mut counter) = self.counters.find_entry(index, is_key) {
            counter.get_mut().positions -= 1;
            if counter.get().positions == 0 {
                counter.remove();
            }
        }
    }

    /// A new position, whose key has occurred `repeats` times from there on.
    fn hold(&mut self, fingerprint: u64, repeats: u64) -> Position {
        let (index, is_key) = self.search(fingerprint);
        let entry = self.counters.entry(index, is_key, indexed_by(self.indexer));
        let unused = Counter {
            fingerprint,
            count: 0,
            positions: 0,
        };
        let counter = entry.or_insert(unused).into_mut();
        counter.positions += 1;
        Position {
            fingerprint,
            count_before: counter.count.wrapping_sub(repeats),
        }
    }

    fn push(&mut self, position: Position) {
        let samples = self.samples();
        let growth = growth(self.positions.len(), self.positions.capacity(), samples);
        self.positions.reserve_exact(growth);
        self.positions.push(position);
        if self.positions.len() == samples {
            settle(&mut self.counters, samples + 1, indexed_by(self.indexer));
            self.refill_sieve();
        }
    }

    fn refill_sieve(&mut self) {
        self.sieve
            .refill(self.positions.iter().map(|held| held.fingerprint));
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            samples: self.samples() as u64,
            countdown: self.admissions.countdown.to_wire(),
            seed: SavedSeed::new(self.seed),
            random: self.random.state(),
            fingerprints: Numbers::collect(self.positions.iter().map(|held| held.fingerprint)),
            repeats: Numbers::collect(self.repeats()),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let samples = wire::size("samples", wire.samples)?;
        let mut ams = Self::with_samples(samples, wire.seed.open(secret)?)?;
        let fingerprints = wire.fingerprints.to_vec("fingerprints")?;
        let repeats = wire.repeats.to_vec("repeats")?;
        ams.admissions = Admissions::from_wire(samples, repeats.len(), wire.countdown)?;
        ams.random = Random::from_state(wire.random)?;
        check::intact(
            fingerprints.len() == repeats.len(),
            "the fingerprints and repeats differ in number",
        )?;
        for (fingerprint, repeats) in fingerprints.into_iter().zip(repeats) {
            check::range("repeats", repeats, 1..=ams.total())?;
            let position = ams.hold(fingerprint, repeats);
            ams.push(position);
        }
        Ok(ams)
    }
}

fn indexed_by(indexer: Fingerprinter) -> impl Fn(&Counter) -> u64 {
    move |counter| indexer.fingerprint(&counter.fingerprint)
}

impl<T: Item + ?Sized> Update<T> for Ams {
    #[inline]
    fn update(&mut self, item: &T) {
        self.take(self.hasher.fingerprint(item));
    }

    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item> Extend<T> for Ams {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        if is_shorter(&items, SHORT) {
            return items.for_each(|item| self.update(&item));
        }
        for_each_batch(self.hasher, Backend::current(), items, |fingerprints| {
            self.take_all(fingerprints);
        });
    }
}

impl MemorySize for Ams {
    fn memory_bytes(&self) -> usize {
        let index = self.counters.allocation_size() + self.sieve.heap_bytes();
        size_of::<Self>() + memory::of_vec(&self.positions) + index
    }
}

impl fmt::Debug for Ams {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ams")
            .field("samples", &self.samples())
            .field("seed", &self.seed)
            .field("total", &self.total())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    samples: u64,
    countdown: CountdownWire,
    seed: SavedSeed,
    random: [u8; 32],
    #[serde(borrow)]
    fingerprints: Numbers<'a, u64>,
    #[serde(borrow)]
    repeats: Numbers<'a, u64>,
}

impl_persist!(KIND, Ams);
