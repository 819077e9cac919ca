pub(crate) mod estimator;
mod least;
mod overlap;

use alloc::vec::Vec;
use core::fmt;

use dipnet_core::{
    Error, Estimate, Fresh, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, estimate, wire::Numbers},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{Backend, SavedSeed, check_same_seed, for_each_batch, impl_persist, is_shorter},
};
use estimator::{
    CAPACITIES, kmv_capacity_for, kmv_check_capacity, kmv_distinct, kmv_hasher, kmv_standard_error,
    scaled_up,
};
use least::Least;
pub use overlap::Overlap;
use serde::{Deserialize, Serialize};

use crate::batch::{self, SIEVE};

const KIND: Kind = Kind {
    id: 0x0402,
    version: 1,
    name: "Kmv",
};

/// How many different items have there been, and how many does another stream share? It keeps the
/// k minimum values of their hashes, and [`Overlap`] compares sketches.
///
/// ```
/// use dipnet_distinct::{Kmv, prelude::*};
///
/// let mut buyers = Kmv::with_error(0.02, Seed::DEFAULT)?;
/// buyers.extend(0..2000);
/// assert_eq!(buyers.distinct().to_string(), "2000");
///
/// buyers.extend(0..100_000);
/// assert!(buyers.distinct().contains(100_000));
/// # Ok::<(), dipnet_distinct::Error>(())
/// ```
///
/// # Guarantee
///
/// With k the [`capacity`](Self::capacity), a count below k is exact. Items are told apart by
/// their 64-bit fingerprints.
///
/// A larger count is estimated without bias, at a relative [`standard_error`](Self::standard_error)
/// of at most 1/√(k − 2). The interval holds about 99% of the time or more, if fingerprints behave
/// as random.
///
/// # Cost
///
/// It grows with the count, up to 20 to 34 bytes for each of the k hashes. Saved, each takes 8. Of n
/// different items about k·(1 + ln(n/k)) are admitted, in amortised O(log k) time each. Every other
/// update, and a query, takes constant time.
///
/// # Merging
///
/// Sketches of the same capacity and seed merge to the same state as one pass, in any order. If
/// the capacities differ, call [`reduce_capacity`](Self::reduce_capacity) on the larger one first.
///
/// # Source
///
/// Bar-Yossef, Jayram, Kumar, Sivakumar and Trevisan, "Counting distinct elements in a data
/// stream", 2002. The estimator is from Beyer, Haas, Reinwald, Sismanis and Gemulla, "On synopses
/// for distinct-value estimation under multiset operations", 2007.
#[derive(Clone, PartialEq, Eq)]
pub struct Kmv {
    seed: Seed,
    hasher: Fingerprinter,
    least: Least,
}

impl Kmv {
    /// The smallest sketch whose relative standard error is at most `standard_error`. Its capacity
    /// is ⌈1/`standard_error`²⌉ + 2.
    ///
    /// # Errors
    ///
    /// Unless `standard_error` is above 0 and below 1, or if it is under about 0.000123, which
    /// would need a capacity above 2²⁶.
    pub fn with_error(standard_error: f64, seed: Seed) -> Result<Self, Error> {
        Self::with_capacity(kmv_capacity_for(standard_error)?, seed)
    }

    /// A sketch that keeps the `capacity` least hashes.
    ///
    /// # Errors
    ///
    /// Unless `capacity` is from 3 to 2²⁶.
    pub fn with_capacity(capacity: usize, seed: Seed) -> Result<Self, Error> {
        Ok(Self::from_parts(
            kmv_check_capacity(capacity)?,
            seed,
            Vec::new(),
        ))
    }

    fn from_parts(capacity: usize, seed: Seed, hashes: Vec<u64>) -> Self {
        Self {
            seed,
            hasher: kmv_hasher(seed),
            least: Least::new(capacity, hashes),
        }
    }

    /// The number of different items so far.
    #[inline]
    pub fn distinct(&self) -> Estimate<u64> {
        match self.least.kth() {
            Some(kth_hash) => kmv_distinct(self.capacity(), kth_hash),
            None => estimate::exact(self.least.hashes().len() as u64),
        }
    }

    /// The number of different items that are in this stream and not in `other`'s. The capacities may
    /// differ.
    ///
    /// ```
    /// use dipnet_distinct::{Kmv, prelude::*};
    ///
    /// let mut today = Kmv::with_capacity(4096, Seed::DEFAULT)?;
    /// let mut yesterday = today.clone();
    /// today.extend(0..100_000);
    /// yesterday.extend(50_000..150_000);
    /// assert!(today.difference(&yesterday)?.contains(50_000));
    /// # Ok::<(), dipnet_distinct::Error>(())
    /// ```
    ///
    /// It is exact while both sketches are below their capacities. Otherwise the interval holds about
    /// 99% of the time or more, and the relative standard error is about √(n/(k·d)), for a difference
    /// of d, a larger stream of n items and a capacity of k. The value is 0 if `other` has every item,
    /// and never above that of [`distinct`](Self::distinct). It takes one sort of `other`'s hashes.
    ///
    /// # Errors
    ///
    /// If the seeds differ.
    pub fn difference(&self, other: &Self) -> Result<Estimate<u64>, Error> {
        check_same_seed(self.seed, other.seed)?;
        let (whole, theirs) = (self.distinct(), other.least.sorted());
        if theirs.is_empty() {
            return Ok(whole);
        }
        // Below the lesser of the k-th hashes both sketches are complete, so there it is known which
        // of our items the other stream lacks.
        let threshold = [self, other]
            .iter()
            .filter_map(|sketch| sketch.least.kth())
            .min();
        let ours = self.least.hashes().iter();
        let only_ours = ours.filter(|hash| theirs.binary_search(hash).is_err());
        let (mut sampled, mut unknown) = (0, 0);
        for &hash in only_ours {
            match threshold {
                Some(threshold) if hash >= threshold => unknown += 1,
                _ => sampled += 1,
            }
        }
        let most = if whole.is_exact() {
            sampled + unknown
        } else {
            whole.upper()
        };
        Ok(match threshold {
            Some(threshold) if unknown > 0 || !whole.is_exact() => {
                let scaled = scaled_up(sampled as usize, threshold);
                let (value, upper) = (scaled.value().min(whole.value()), scaled.upper().min(most));
                let lower = scaled.lower().min(value).min(upper);
                estimate::within(value, lower, upper, scaled.confidence())
            }
            _ => estimate::exact(sampled),
        })
    }

    /// Shrinks the sketch to the state that it would have had with the lower `capacity` from the
    /// start.
    ///
    /// # Errors
    ///
    /// Unless `capacity` is from 3 to the present capacity. The sketch is then unchanged.
    pub fn reduce_capacity(&mut self, capacity: usize) -> Result<(), Error> {
        check::range("capacity", capacity, *CAPACITIES.start()..=self.capacity())?;
        self.least = Least::among(capacity, self.least.hashes().to_vec());
        Ok(())
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        *self = self.fresh(0);
    }

    /// The most hashes that the sketch keeps.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.least.capacity()
    }

    /// The relative standard error of a large count: 1/√(capacity − 2).
    pub fn standard_error(&self) -> f64 {
        kmv_standard_error(self.capacity())
    }

    /// The seed that chose the hash function.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    fn insert_batch(&mut self, backend: Backend, hashes: &[u64]) {
        backend.run(
            #[inline(always)]
            || {
                let (groups, rest) = hashes.as_chunks::<SIEVE>();
                for group in groups {
                    let bound = self.least.bound();
                    batch::sift(group, |hash| hash <= bound)
                        .for_each(|hash| self.least.insert(hash));
                }
                rest.iter().for_each(|&hash| self.least.insert(hash));
            },
        );
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed),
            capacity: self.capacity() as u32,
            hashes: Numbers::collect(self.least.sorted()),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let seed = wire.seed.open(secret)?;
        let capacity = kmv_check_capacity(wire.capacity as usize)?;
        let mut hashes = wire.hashes.to_vec("hashes")?;
        check::intact(
            hashes.len() <= capacity,
            "there are more hashes than the capacity",
        )?;
        check::intact(
            hashes.is_sorted_by(|a, b| a < b),
            "the hashes are not in increasing order",
        )?;
        // In decreasing order they are already a heap.
        hashes.reverse();
        Ok(Self::from_parts(capacity, seed, hashes))
    }
}

impl<T: Item + ?Sized> Update<T> for Kmv {
    #[inline]
    fn update(&mut self, item: &T) {
        self.least.insert(self.hasher.fingerprint(item));
    }

    #[inline]
    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item> Extend<T> for Kmv {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        if !T::IS_WORD || is_shorter(&items, 24) {
            // Hashing is then most of the work, and a steady loop reads the items' memory fastest.
            return items.for_each(|item| self.update(&item));
        }
        let backend = Backend::current();
        for_each_batch(self.hasher, backend, items, |hashes| {
            self.insert_batch(backend, hashes)
        });
    }
}

impl Merge for Kmv {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("capacity", self.capacity(), other.capacity())?;
        check_same_seed(self.seed, other.seed)?;
        self.least.merge(&other.least);
        Ok(())
    }
}

impl Fresh for Kmv {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            least: Least::new(self.capacity(), Vec::new()),
            ..*self
        }
    }
}

impl MemorySize for Kmv {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.least.heap_bytes()
    }
}

impl fmt::Debug for Kmv {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kmv")
            .field("capacity", &self.capacity())
            .field("seed", &self.seed)
            .field("distinct", &self.distinct().value())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    capacity: u32,
    #[serde(borrow)]
    hashes: Numbers<'a, u64>,
}

impl_persist!(KIND, Kmv);
