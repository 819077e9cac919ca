mod index;
mod signature;

use core::fmt;

use dipnet_core::{
    Error, Estimate, Fresh, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, estimate, wire::Numbers},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{
        Backend, Random, SavedSeed, check_same_seed, for_each_batch, impl_persist, is_shorter,
    },
};
pub use index::LshIndex;
use serde::{Deserialize, Serialize};
use signature::{MAX_HASHES, Signature};

use crate::interval::{self, CONFIDENCE, least_proportion};

const KIND: Kind = Kind {
    id: 0x0405,
    version: 1,
    name: "MinHash",
};

/// The greatest standard error, times the square root of the number of hashes: √(J·(1 − J)) at ½.
const ERROR_FACTOR: f64 = 0.5;

/// How similar are two sets? A signature of fixed size, which an [`LshIndex`] can search by.
///
/// ```
/// use dipnet_distinct::{MinHash, prelude::*};
///
/// let mut first = MinHash::with_hashes(256, Seed::DEFAULT)?;
/// let mut second = first.clone();
/// first.update_batch("the quick brown fox jumps".split(' '));
/// second.update_batch("the quick brown dog jumps".split(' '));
///
/// // They share four of their six words.
/// let similarity = first.jaccard(&second)?.expect("neither is empty");
/// assert!(similarity.contains(4.0 / 6.0));
/// # Ok::<(), dipnet_distinct::Error>(())
/// ```
///
/// # Guarantee
///
/// With J the Jaccard similarity and k the number of [`hashes`](Self::hashes), the estimate has no
/// bias and a variance of at most J·(1 − J)/k, for sets of any size. The interval holds about 99%
/// of the time or more, if fingerprints behave as random.
///
/// For the sizes of intersections and unions, or for more than two sets, use [`Kmv`](crate::Kmv).
///
/// # Cost
///
/// 8 bytes for each hash. A set of n items takes about n + k·ln k steps by `update_batch` or
/// `extend`, and n + k·ln² k one item at a time. Neither allocates. A comparison reads all hashes.
///
/// # Merging
///
/// Signatures of the same size and seed merge to the same state as one pass: that of the union.
///
/// # Source
///
/// Broder, "On the resemblance and containment of documents", 1997. The signature is that of
/// Dahlgaard, Knudsen and Thorup, "Fast similarity sketching", 2017.
#[derive(Clone, PartialEq, Eq)]
pub struct MinHash {
    seed: Seed,
    hasher: Fingerprinter,
    signature: Signature,
}

impl MinHash {
    /// The smallest signature whose standard error is at most `standard_error` at any similarity.
    /// It has ⌈1/(2·`standard_error`)²⌉ hashes.
    ///
    /// # Errors
    ///
    /// Unless `standard_error` is above 0 and below 1, or if it is under about 0.0005, which would
    /// need more than 2²⁰ hashes.
    pub fn with_error(standard_error: f64, seed: Seed) -> Result<Self, Error> {
        let hashes = interval::size_for(standard_error, ERROR_FACTOR, "hashes", MAX_HASHES)?;
        Self::with_hashes(hashes, seed)
    }

    /// A signature of `hashes` hashes. 128 is usual for finding near-duplicates.
    ///
    /// # Errors
    ///
    /// Unless `hashes` is from 1 to 2²⁰.
    pub fn with_hashes(hashes: usize, seed: Seed) -> Result<Self, Error> {
        Ok(Self::from_parts(
            seed,
            Signature::new(check_hashes(hashes)?),
        ))
    }

    fn from_parts(seed: Seed, signature: Signature) -> Self {
        Self {
            seed,
            hasher: Random::new(seed, KIND.id).fingerprinter(seed),
            signature,
        }
    }

    /// The Jaccard similarity: the items that are in both sets, as a share of those in either. `None`
    /// if both are empty.
    ///
    /// # Errors
    ///
    /// Unless the signatures have the same number of hashes and the same seed.
    #[inline]
    pub fn jaccard(&self, other: &Self) -> Result<Option<Estimate<f64>>, Error> {
        self.check_compatible(other)?;
        Ok(
            match (self.signature.is_empty(), other.signature.is_empty()) {
                (true, true) => None,
                (true, false) | (false, true) => Some(estimate::exact(0.0)),
                (false, false) => {
                    let same = self.signature.count_same(&other.signature);
                    let different = self.hashes() - same;
                    Some(estimate::within(
                        same as f64 / self.hashes() as f64,
                        least_proportion(same, different),
                        1.0 - least_proportion(different, same),
                        CONFIDENCE,
                    ))
                }
            },
        )
    }

    #[inline]
    fn check_compatible(&self, other: &Self) -> Result<(), Error> {
        check::same("hashes", self.hashes(), other.hashes())?;
        check_same_seed(self.seed, other.seed)
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.signature.clear();
    }

    /// The number of hashes.
    #[inline]
    pub fn hashes(&self) -> usize {
        self.signature.slots().len()
    }

    /// The most that the standard error of a similarity can be: 1/(2·√hashes).
    pub fn standard_error(&self) -> f64 {
        ERROR_FACTOR / libm::sqrt(self.hashes() as f64)
    }

    /// The seed that chose the hash function.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed),
            slots: Numbers::new(self.signature.slots()),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let seed = wire.seed.open(secret)?;
        let slots = wire.slots.to_vec("slots")?;
        check_hashes(slots.len())?;
        Ok(Self::from_parts(seed, Signature::load(slots)?))
    }
}

fn check_hashes(hashes: usize) -> Result<usize, Error> {
    check::range("hashes", hashes, 1..=MAX_HASHES)
}

impl<T: Item + ?Sized> Update<T> for MinHash {
    #[inline]
    fn update(&mut self, item: &T) {
        self.signature.insert(self.hasher.fingerprint(item));
    }

    #[inline]
    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item> Extend<T> for MinHash {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        if self.signature.is_settled() && is_shorter(&items, 128) {
            return items.for_each(|item| self.update(&item));
        }
        let backend = Backend::current();
        for_each_batch(self.hasher, backend, items, |fingerprints| {
            self.signature.insert_batch(backend, fingerprints);
        });
    }
}

impl Merge for MinHash {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.check_compatible(other)?;
        self.signature.merge(&other.signature);
        Ok(())
    }
}

impl Fresh for MinHash {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            signature: Signature::new(self.hashes()),
            ..*self
        }
    }
}

impl MemorySize for MinHash {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(self.signature.slots())
    }
}

impl fmt::Debug for MinHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MinHash")
            .field("hashes", &self.hashes())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    #[serde(borrow)]
    slots: Numbers<'a, u64>,
}

impl_persist!(KIND, MinHash);
