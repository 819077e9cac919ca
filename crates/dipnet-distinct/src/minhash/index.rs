use alloc::{vec, vec::Vec};
use core::fmt;

use dipnet_core::{
    Error, ErrorKind, Key, MemorySize,
    internal::{
        check,
        envelope::Kind,
        error, memory,
        wire::{Keys, Numbers},
    },
};
use dipnet_hash::{
    Seed,
    internal::{SavedSeed, check_same_seed, impl_persist},
};
use serde::{Deserialize, Serialize};

use super::{MinHash, check_hashes, signature::rehash};

const KIND: Kind = Kind {
    id: 0x0406,
    version: 1,
    name: "LshIndex",
};

/// Ends a chain. Sets are numbered below it.
const NONE: u32 = u32::MAX;

/// Which of many sets are similar to this one? It finds them by their [`MinHash`] signatures,
/// without comparing all pairs.
///
/// ```
/// use dipnet_distinct::{LshIndex, MinHash, prelude::*};
///
/// let sign = |items| -> Result<MinHash, dipnet_distinct::Error> {
///     let mut signature = MinHash::with_hashes(128, Seed::DEFAULT)?;
///     signature.extend(items);
///     Ok(signature)
/// };
/// let mut index = LshIndex::with_threshold(0.8, 0.99, 128)?;
/// index.insert("original", &sign(0..1000)?)?;
/// index.insert("unrelated", &sign(5000..6000)?)?;
///
/// assert_eq!(index.candidates(&sign(20..1020)?)?, [&"original"]);
/// # Ok::<(), dipnet_distinct::Error>(())
/// ```
///
/// # Guarantee
///
/// A signature is cut into b [`bands`](Self::bands) of r [`rows`](Self::rows), and a set is a
/// candidate if it agrees with the query on a whole band. At Jaccard similarity J that happens with
/// probability about 1 − (1 − J^r)^b, which [`recall_at`](Self::recall_at) computes. That
/// treats slots as independent, and is a little high where it is under about 0.7. The choice of r
/// allows for that, so a set at or above the threshold is found with at least the recall asked for.
///
/// Less similar sets are candidates too, ever more rarely. Confirm each by [`MinHash::jaccard`], or
/// by the sets themselves. The index keeps neither.
///
/// # Cost
///
/// Each set takes its key, and 16 to 32 bytes for each band. An insert takes amortised constant time
/// for each band, and a query the same plus a step for each band that a candidate shares.
///
/// # Merging
///
/// Indexes do not merge.
///
/// # Source
///
/// Indyk and Motwani, "Approximate nearest neighbors: towards removing the curse of
/// dimensionality", 1998.
#[derive(Clone, PartialEq, Eq)]
pub struct LshIndex<K> {
    // Each band has a hash table of its own, whose buckets are chains through the sets. Adding to a
    // chain needs no search, so the cache misses of all bands overlap.
    hashes: usize,
    rows: usize,
    /// That of the first signature.
    seed: Option<Seed>,
    keys: Vec<K>,
    /// A hash of each band of each set, set after set.
    digests: Vec<u64>,
    /// Beside each digest, the set that came before it in its bucket.
    links: Vec<u32>,
    /// The latest set in each bucket, band after band.
    heads: Vec<u32>,
    /// The buckets of one band: 0, or a power of two that is no less than the number of sets.
    buckets: usize,
}

impl<K> LshIndex<K> {
    /// An index for signatures of `hashes` hashes, which finds a set of similarity `jaccard` with
    /// probability at least `recall`. Of all that do, it has the most rows, and so the fewest
    /// dissimilar candidates.
    ///
    /// # Errors
    ///
    /// Unless `jaccard` and `recall` are above 0 and below 1 and `hashes` is from 1 to 2²⁰, or if
    /// there are too few hashes to reach `recall`.
    pub fn with_threshold(jaccard: f64, recall: f64, hashes: usize) -> Result<Self, Error> {
        check::fraction("jaccard", jaccard)?;
        check::fraction("recall", recall)?;
        check_hashes(hashes)?;
        let Some(rows) = most_rows(jaccard, recall, hashes) else {
            let needed = libm::ceil(libm::log1p(-recall) / libm::log1p(-jaccard));
            return Err(error::parameter(
                "hashes",
                hashes,
                format_args!("at least {needed:.0} for recall {recall:?} at jaccard {jaccard:?}"),
            ));
        };
        Ok(Self::with_shape(hashes, rows))
    }

    fn with_shape(hashes: usize, rows: usize) -> Self {
        Self {
            hashes,
            rows,
            seed: None,
            keys: Vec::new(),
            digests: Vec::new(),
            links: Vec::new(),
            heads: Vec::new(),
            buckets: 0,
        }
    }

    /// Adds a set under `key`. Keys are never compared, so one that is inserted twice is held twice.
    ///
    /// # Errors
    ///
    /// Unless `signature` has the index's number of hashes and the seed of those before it, or if
    /// the index holds 2³² − 1 sets already. The index is then unchanged.
    pub fn insert(&mut self, key: K, signature: &MinHash) -> Result<(), Error> {
        self.check_signature(signature)?;
        check_len(self.len() + 1)?;
        self.seed = Some(signature.seed);
        self.keys.push(key);
        self.digests.extend(digests_of(signature, self.rows));
        self.link_new_sets();
        Ok(())
    }

    /// Puts the sets that are in no chain yet at the heads of theirs.
    fn link_new_sets(&mut self) {
        let bands = self.bands();
        if self.len() > self.buckets {
            self.buckets = self.len().next_power_of_two();
            self.heads = vec![NONE; bands * self.buckets];
            self.links.clear();
        }
        let linked = self.links.len();
        self.links.resize(self.digests.len(), NONE);
        let sets = self.digests[linked..].chunks_exact(bands);
        let sets = sets.zip(self.links[linked..].chunks_exact_mut(bands));
        for ((digests, links), set) in sets.zip(linked / bands..) {
            for (band, (&digest, link)) in digests.iter().zip(links).enumerate() {
                let head = &mut self.heads[bucket_of(digest, band, self.buckets)];
                (*link, *head) = (*head, set as u32);
            }
        }
    }

    /// The keys of the sets that may be similar to that of `signature`, each once, in the order in
    /// which they were inserted. An empty set is similar to none.
    ///
    /// # Errors
    ///
    /// Unless `signature` has the number of hashes and the seed of those in the index.
    pub fn candidates(&self, signature: &MinHash) -> Result<Vec<&K>, Error> {
        self.check_signature(signature)?;
        if self.is_empty() || signature.signature.is_empty() {
            return Ok(Vec::new());
        }
        // All chains advance together, so that their cache misses overlap.
        let start = |(band, digest)| {
            (
                band,
                digest,
                self.heads[bucket_of(digest, band, self.buckets)],
            )
        };
        let mut chains: Vec<_> = digests_of(signature, self.rows)
            .enumerate()
            .map(start)
            .collect();
        let (bands, mut found) = (self.bands(), Vec::new());
        while !chains.is_empty() {
            let mut live = 0;
            for at in 0..chains.len() {
                chains[live] = chains[at];
                live += usize::from(chains[at].2 != NONE);
            }
            chains.truncate(live);
            for (band, digest, set) in &mut chains {
                let entry = *set as usize * bands + *band;
                if self.digests[entry] == *digest && found.last() != Some(set) {
                    found.push(*set);
                }
                *set = self.links[entry];
            }
        }
        found.sort_unstable();
        found.dedup();
        Ok(found.iter().map(|&set| &self.keys[set as usize]).collect())
    }

    fn check_signature(&self, signature: &MinHash) -> Result<(), Error> {
        check::same("hashes", self.hashes, signature.hashes())?;
        self.seed
            .map_or(Ok(()), |seed| check_same_seed(seed, signature.seed))
    }

    /// About the probability that a set whose similarity is `jaccard`, from 0 to 1, is a candidate.
    pub fn recall_at(&self, jaccard: f64) -> f64 {
        any_of(
            self.bands(),
            libm::pow(jaccard.clamp(0.0, 1.0), self.rows as f64),
        )
    }

    /// The number of sets.
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    /// Whether the index holds no set.
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    /// Forgets every set, and the seed of their signatures.
    pub fn clear(&mut self) {
        *self = Self::with_shape(self.hashes, self.rows);
    }

    /// The number of hashes in each signature.
    pub fn hashes(&self) -> usize {
        self.hashes
    }

    /// The number of bands. Hashes past the last whole band are not used.
    pub fn bands(&self) -> usize {
        self.hashes / self.rows
    }

    /// The number of hashes in a band.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The seed of the signatures, once the index holds one.
    pub fn seed(&self) -> Option<Seed> {
        self.seed
    }
}

impl<K: Key> LshIndex<K> {
    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: self.seed.map(SavedSeed::new),
            hashes: self.hashes as u32,
            rows: self.rows as u32,
            keys: Keys::new(&self.keys),
            digests: Numbers::new(&self.digests),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let hashes = check_hashes(wire.hashes as usize)?;
        let rows = check::range("rows", wire.rows as usize, 1..=hashes)?;
        let mut index = Self {
            seed: wire.seed.map(|seed| seed.open(secret)).transpose()?,
            keys: wire.keys.to_vec()?,
            digests: wire.digests.to_vec("digests")?,
            ..Self::with_shape(hashes, rows)
        };
        check_len(index.len())?;
        check::intact(
            index.seed.is_none() == index.is_empty(),
            "there is a seed without sets, or sets without a seed",
        )?;
        check::intact(
            Some(index.digests.len()) == index.len().checked_mul(index.bands()),
            "the number of digests is not keys times bands",
        )?;
        index.link_new_sets();
        Ok(index)
    }
}

fn check_len(sets: usize) -> Result<(), Error> {
    if sets as u64 <= u64::from(NONE) {
        return Ok(());
    }
    let message = format_args!("the index is full: the limit is {NONE} sets");
    Err(error::new(ErrorKind::TooLarge, message))
}

/// The most rows that give `recall` at similarity `jaccard`, if any number does.
///
/// An item that wins one slot is less likely to win another, so a whole band matches a little less
/// often than J^r. This allows for the extreme, in which slots draw their items without replacement.
fn most_rows(jaccard: f64, recall: f64, hashes: usize) -> Option<usize> {
    let (slots, mut band_matches) = (hashes as f64, 1.0);
    // More rows make a band harder to match and leave no more bands, so the recall only falls.
    let enough = |&rows: &usize| {
        let drawn = (rows - 1) as f64;
        band_matches *= (jaccard - (1.0 - jaccard) * drawn / (slots - drawn)).max(0.0);
        any_of(hashes / rows, band_matches) >= recall
    };
    (1..=hashes).take_while(enough).last()
}

/// The probability that at least one of so many independent `bands` matches.
fn any_of(bands: usize, band_matches: f64) -> f64 {
    -libm::expm1(bands as f64 * libm::log1p(-band_matches))
}

#[inline]
fn digests_of(signature: &MinHash, rows: usize) -> impl Iterator<Item = u64> {
    let bands = signature.signature.slots().chunks_exact(rows);
    bands.map(|band| {
        band.iter()
            .fold(0, |digest, &slot| rehash(digest ^ slot, 1))
    })
}

#[inline]
fn bucket_of(digest: u64, band: usize, buckets: usize) -> usize {
    band * buckets + (digest as usize & (buckets - 1))
}

impl<K: Key> MemorySize for LshIndex<K> {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>()
            + memory::of_vec(&self.keys)
            + self.keys.iter().map(K::heap_bytes).sum::<usize>()
            + memory::of_vec(&self.digests)
            + memory::of_vec(&self.links)
            + memory::of_vec(&self.heads)
    }
}

impl<K> fmt::Debug for LshIndex<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LshIndex")
            .field("bands", &self.bands())
            .field("rows", &self.rows)
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: Option<SavedSeed>,
    hashes: u32,
    rows: u32,
    #[serde(borrow)]
    keys: Keys<'a>,
    #[serde(borrow)]
    digests: Numbers<'a, u64>,
}

impl_persist!(KIND, LshIndex<K>, K: Key);
