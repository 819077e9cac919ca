use alloc::{boxed::Box, vec, vec::Vec};
use core::{f64::consts::LN_2, fmt, iter};

use dipnet_core::{
    Error, Estimate, Fresh, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, estimate, memory, wire::Numbers},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{Backend, Random, SavedSeed, check_same_seed, for_each_batch, impl_persist},
};
use serde::{Deserialize, Serialize};

use super::lowest_bit;
use crate::interval::{self, Moments};

const KIND: Kind = Kind {
    id: 0x0404,
    version: 1,
    name: "FlajoletMartinMax",
};

const MAX_COPIES: usize = 4096;

// The most trailing zeros among n hashes, R, is log2 n plus a Gumbel variable over ln 2, rounded
// down. These are its moments.
/// The mean of R − log2(n + ½): γ/ln 2 − ½, for Euler's γ. The half makes it hold from n = 1.
const EXCESS: f64 = 0.332_746;
/// √(π²/(6·ln² 2) + 1/12).
const DEVIATION: f64 = 1.872_7;
const SKEWNESS: f64 = 1.099;

/// About how many different items have there been? The textbook form of Flajolet and Martin's idea.
///
/// Each copy hashes every item, and keeps R, the most trailing zeros so far. 2^R is near the count.
/// The answer takes the mean of R over the copies, and not of 2^R, which grows without limit as
/// copies are added. [`HyperLogLog`](crate::HyperLogLog) is both faster and more accurate.
///
/// ```
/// use dipnet_distinct::{FlajoletMartinMax, prelude::*};
///
/// let mut visitors = FlajoletMartinMax::with_copies(64, Seed::DEFAULT)?;
/// visitors.extend(0..10_000);
/// assert!(visitors.distinct().contains(10_000));
/// # Ok::<(), dipnet_distinct::Error>(())
/// ```
///
/// # Guarantee
///
/// One copy is within a factor c of the count with probability at least 1 − 3/c. With many, the
/// relative [`standard_error`](Self::standard_error) is about 1.3/√copies, and up to 1 + 1/n times
/// that for a count of n. The interval holds about 99% of the time or more, if fingerprints behave
/// as random.
///
/// # Cost
///
/// 25 bytes for each copy. An update or a query takes time in proportion to the copies, and
/// allocates nothing.
///
/// # Merging
///
/// Sketches with the same copies and seed merge to the same state as one pass.
///
/// # Source
///
/// Alon, Matias and Szegedy, "The space complexity of approximating the frequency moments", 1996,
/// after Flajolet and Martin, 1985.
#[derive(Clone, PartialEq, Eq)]
pub struct FlajoletMartinMax {
    seed: Seed,
    hasher: Fingerprinter,
    /// Each copy mixes the fingerprint again. A linear family would be cheaper, but its members'
    /// trailing zeros are far from independent.
    mixers: Box<[Fingerprinter]>,
    /// R + 1 for each copy, or 0 before the first item.
    ranks: Vec<u8>,
}

impl FlajoletMartinMax {
    /// The smallest sketch whose relative standard error is about `standard_error` or less. It has
    /// ⌈(1.298/`standard_error`)²⌉ copies.
    ///
    /// # Errors
    ///
    /// Unless `standard_error` is above 0 and below 1, or if it is under about 0.0203, which would
    /// need more than 4096 copies.
    pub fn with_error(standard_error: f64, seed: Seed) -> Result<Self, Error> {
        let copies = interval::size_for(standard_error, DEVIATION * LN_2, "copies", MAX_COPIES)?;
        Self::with_copies(copies, seed)
    }

    /// A sketch of `copies` independent copies.
    ///
    /// # Errors
    ///
    /// Unless `copies` is from 1 to 4096.
    pub fn with_copies(copies: usize, seed: Seed) -> Result<Self, Error> {
        check::range("copies", copies, 1..=MAX_COPIES)?;
        let mut random = Random::new(seed, KIND.id);
        let hasher = random.fingerprinter(seed);
        // The fingerprint already hides the item, so the mixers need not be secret.
        let mixers = iter::repeat_with(|| random.fingerprinter(Seed::DEFAULT));
        Ok(Self {
            seed,
            hasher,
            mixers: mixers.take(copies).collect(),
            ranks: vec![0; copies],
        })
    }

    /// The number of different items so far.
    pub fn distinct(&self) -> Estimate<u64> {
        let sum: u32 = self.ranks.iter().copied().map(u32::from).sum();
        if sum == 0 {
            return estimate::exact(0);
        }
        let copies = self.copies() as f64;
        let mean_zeros = f64::from(sum) / copies - 1.0;
        let count_at = |excess: f64| libm::exp2(mean_zeros - excess) - 0.5;

        let root = libm::sqrt(copies);
        let excess = |skewness: f64| Moments {
            mean: EXCESS,
            deviation: DEVIATION / root,
            skewness: skewness / root,
        };
        // A gamma distribution's short tail ends sooner than a Gumbel's, so that side takes half the
        // skewness. The mean of R moves in steps, and each side gets half of one for continuity.
        let most = excess(SKEWNESS).high() + 0.5 / copies;
        let least = excess(SKEWNESS / 2.0).low() - 0.5 / copies;
        // Raising 2 to a noisy power overshoots on average, by half its variance. One copy has no
        // finite mean to correct, so the correction fades out toward it.
        let overshoot = DEVIATION * DEVIATION * LN_2 / 2.0 * (copies - 1.0) / (copies * copies);
        interval::count(
            count_at(EXCESS + overshoot),
            count_at(most),
            count_at(least),
            1,
        )
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.ranks.fill(0);
    }

    /// The number of independent copies.
    pub fn copies(&self) -> usize {
        self.ranks.len()
    }

    /// The standard error of a large count's natural logarithm, 1.298/√copies. With many copies it
    /// is the relative standard error.
    pub fn standard_error(&self) -> f64 {
        DEVIATION * LN_2 / libm::sqrt(self.copies() as f64)
    }

    /// The seed that chose the hash functions.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    #[inline(always)]
    fn insert(&mut self, fingerprints: &[u64]) {
        for (mixer, rank) in self.mixers.iter().zip(&mut self.ranks) {
            let mut lowest_bits = 0;
            for fingerprint in fingerprints {
                lowest_bits |= lowest_bit(mixer.fingerprint(fingerprint));
            }
            *rank = (*rank).max(64 - lowest_bits.leading_zeros() as u8);
        }
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed),
            ranks: Numbers::new(&self.ranks),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let ranks = wire.ranks.to_vec("ranks")?;
        let empty = Self::with_copies(ranks.len(), wire.seed.open(secret)?)?;
        check::intact(
            ranks == empty.ranks || ranks.iter().all(|rank| (1..=64).contains(rank)),
            "a rank is out of range",
        )?;
        Ok(Self { ranks, ..empty })
    }
}

impl<T: Item + ?Sized> Update<T> for FlajoletMartinMax {
    fn update(&mut self, item: &T) {
        self.insert(&[self.hasher.fingerprint(item)]);
    }

    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item> Extend<T> for FlajoletMartinMax {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let backend = Backend::current();
        for_each_batch(self.hasher, backend, items, |fingerprints| {
            backend.run(
                #[inline(always)]
                || self.insert(fingerprints),
            );
        });
    }
}

impl Merge for FlajoletMartinMax {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("copies", self.copies(), other.copies())?;
        check_same_seed(self.seed, other.seed)?;
        let pairs = self.ranks.iter_mut().zip(&other.ranks);
        pairs.for_each(|(ours, theirs)| *ours = (*ours).max(*theirs));
        Ok(())
    }
}

impl Fresh for FlajoletMartinMax {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            mixers: self.mixers.clone(),
            ranks: vec![0; self.copies()],
            ..*self
        }
    }
}

impl MemorySize for FlajoletMartinMax {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.mixers) + memory::of_vec(&self.ranks)
    }
}

impl fmt::Debug for FlajoletMartinMax {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlajoletMartinMax")
            .field("copies", &self.copies())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    #[serde(borrow)]
    ranks: Numbers<'a, u8>,
}

impl_persist!(KIND, FlajoletMartinMax);
