use alloc::{vec, vec::Vec};
use core::{f64::consts::LN_2, fmt};

use dipnet_core::{
    Error, Estimate, Fresh, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, estimate, memory, stats::DEFAULT_Z, wire::Numbers},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{
        Backend, Random, SavedSeed, check_same_seed, for_each_batch, impl_persist, is_shorter,
    },
};
use serde::{Deserialize, Serialize};

use super::lowest_bit;
use crate::interval;

const KIND: Kind = Kind {
    id: 0x0403,
    version: 1,
    name: "FlajoletMartin",
};

const MAX_BITMAPS: usize = 1 << 24;

/// A bitmap's lowest unset bit averages log2 of this times its number of items.
const PHI: f64 = 0.77351;

/// The relative standard error, times the square root of the number of bitmaps.
const ERROR_FACTOR: f64 = 0.78;

/// The items for each bitmap from which the paper's formula is within 0.02% of unbiased.
const SMALL_LOAD: f64 = 32.0;

/// The load by which the formula has wholly taken over. A sudden change would bias the counts near
/// it, by passing on just the small-count estimates that came out high.
const LARGE_LOAD: f64 = 256.0;

/// How many different items have there been? Flajolet and Martin's bitmaps, also known as PCSA.
///
/// Each item picks a bitmap, and sets the bit whose position is its hash's number of trailing zeros.
/// With b bitmaps, the count is (b/0.77351)·2^(the mean position of the lowest unset bit).
/// [`HyperLogLog`](crate::HyperLogLog) reaches the same error in under a quarter of the memory.
///
/// ```
/// use dipnet_distinct::{FlajoletMartin, prelude::*};
///
/// let mut visitors = FlajoletMartin::with_error(0.05, Seed::DEFAULT)?;
/// visitors.extend(0..100_000);
/// assert!(visitors.distinct().contains(100_000));
/// # Ok::<(), dipnet_distinct::Error>(())
/// ```
///
/// # Guarantee
///
/// The relative [`standard_error`](Self::standard_error) is about 0.78/√b. The interval holds about
/// 99% of the time or more, if fingerprints behave as random.
///
/// The formula is far too high for small counts. Under 32 items for each bitmap, the answer is
/// instead the count that is expected to set as many bits as are set, whose error is less. From
/// there to 256 items, it moves gradually to the formula.
///
/// # Cost
///
/// 8 bytes for each bitmap. An update touches one bitmap and allocates nothing. A query reads all.
///
/// # Merging
///
/// Sketches of the same size and seed merge to the same state as one pass.
///
/// # Source
///
/// Flajolet and Martin, "Probabilistic counting algorithms for data base applications", 1985.
#[derive(Clone, PartialEq, Eq)]
pub struct FlajoletMartin {
    seed: Seed,
    hasher: Fingerprinter,
    bitmaps: Vec<u64>,
}

impl FlajoletMartin {
    /// The smallest sketch whose relative standard error is at most `standard_error`. It has
    /// ⌈(0.78/`standard_error`)²⌉ bitmaps.
    ///
    /// # Errors
    ///
    /// Unless `standard_error` is above 0 and below 1, or if the sketch would be too large.
    pub fn with_error(standard_error: f64, seed: Seed) -> Result<Self, Error> {
        let bitmaps = interval::size_for(standard_error, ERROR_FACTOR, "bitmaps", MAX_BITMAPS)?;
        Self::with_bitmaps(bitmaps, seed)
    }

    /// A sketch of `bitmaps` bitmaps, of 64 bits each.
    ///
    /// # Errors
    ///
    /// Unless `bitmaps` is from 1 to 2²⁴, or if they cannot be allocated.
    pub fn with_bitmaps(bitmaps: usize, seed: Seed) -> Result<Self, Error> {
        check::range("bitmaps", bitmaps, 1..=MAX_BITMAPS)?;
        Ok(Self::from_parts(
            seed,
            memory::zeroed("bitmaps", bitmaps as u64)?,
        ))
    }

    fn from_parts(seed: Seed, bitmaps: Vec<u64>) -> Self {
        Self {
            seed,
            hasher: Random::new(seed, KIND.id).fingerprinter(seed),
            bitmaps,
        }
    }

    /// The number of different items so far.
    pub fn distinct(&self) -> Estimate<u64> {
        let sum_of = |measure: fn(u64) -> u32| -> u64 {
            self.bitmaps
                .iter()
                .map(|&bitmap| u64::from(measure(bitmap)))
                .sum()
        };
        let set_bits = sum_of(u64::count_ones);
        if set_bits == 0 {
            return estimate::exact(0);
        }
        let bitmaps = self.bitmaps() as f64;
        let mean_position = sum_of(u64::trailing_ones) as f64 / bitmaps;
        // The paper gives this bias.
        let large = bitmaps / PHI * libm::exp2(mean_position) / (1.0 + 0.31 / bitmaps);
        let value = small_count(set_bits as f64, bitmaps).map_or(large, |small| {
            let progress =
                libm::log(small / bitmaps / SMALL_LOAD) / libm::log(LARGE_LOAD / SMALL_LOAD);
            small + progress.clamp(0.0, 1.0) * (large - small)
        });
        // The logarithm of the estimate is a mean of integers: near normal, and with half a step
        // added for continuity.
        let factor = libm::exp(DEFAULT_Z * self.standard_error() + LN_2 / 2.0 / bitmaps);
        interval::count(value, value / factor, value * factor, set_bits)
    }

    /// The bitmaps, for a look inside. Bit r of one is set once an item that chose it has had a hash
    /// with r trailing zeros.
    ///
    /// ```
    /// use dipnet_distinct::{FlajoletMartin, prelude::*};
    ///
    /// let mut visitors = FlajoletMartin::with_bitmaps(4, Seed::DEFAULT)?;
    /// visitors.extend(0..1000);
    /// for bitmap in visitors.iter_bitmaps() {
    ///     println!("{bitmap:016b}");
    ///     assert!((5..=11).contains(&bitmap.trailing_ones()));
    /// }
    /// # Ok::<(), dipnet_distinct::Error>(())
    /// ```
    pub fn iter_bitmaps(&self) -> impl ExactSizeIterator<Item = u64> {
        self.bitmaps.iter().copied()
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.bitmaps.fill(0);
    }

    /// The number of bitmaps.
    pub fn bitmaps(&self) -> usize {
        self.bitmaps.len()
    }

    /// The relative standard error of a large count: 0.78/√bitmaps.
    pub fn standard_error(&self) -> f64 {
        ERROR_FACTOR / libm::sqrt(self.bitmaps() as f64)
    }

    /// The seed that chose the hash function.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed),
            bitmaps: Numbers::new(&self.bitmaps),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let seed = wire.seed.open(secret)?;
        let bitmaps = wire.bitmaps.to_vec("bitmaps")?;
        check::range("bitmaps", bitmaps.len(), 1..=MAX_BITMAPS)?;
        Ok(Self::from_parts(seed, bitmaps))
    }
}

/// The high bits of `fingerprint` choose the bitmap, and the low ones the bit.
#[inline(always)]
fn insert(bitmaps: &mut [u64], fingerprint: u64) {
    let index = (u128::from(fingerprint) * bitmaps.len() as u128) >> 64;
    bitmaps[index as usize] |= lowest_bit(fingerprint);
}

/// The count that is expected to set `set_bits` bits, less its bias, unless it is past [`LARGE_LOAD`].
fn small_count(set_bits: f64, bitmaps: f64) -> Option<f64> {
    // An item misses a given bit at position r with probability e^−rate.
    let rates: [f64; 64] = core::array::from_fn(|position| {
        -libm::log1p(-libm::ldexp(0.5 / bitmaps, -(position as i32)))
    });
    // The expectation is concave and never above the count, so Newton's method climbs from below.
    let mut count = set_bits;
    while count < LARGE_LOAD * bitmaps {
        // The expected bits, their first two derivatives, and their variance were they independent.
        let [mut bits, mut slope, mut curvature, mut scatter] = [0.0; 4];
        for rate in rates {
            let set = -libm::expm1(-rate * count);
            let unset_bits = bitmaps * (1.0 - set);
            bits += bitmaps * set;
            slope += unset_bits * rate;
            curvature += unset_bits * rate * rate;
            scatter += unset_bits * set;
        }
        let step = (set_bits - bits) / slope;
        count += step;
        if step < 0.01 {
            // Inverting a concave function overshoots on average, by up to 0.24/bitmaps of the
            // count. That the count is fixed takes some of the variance away.
            let variance = (scatter - count * slope * slope).max(0.0);
            let bias = curvature * variance / (2.0 * slope * slope * slope);
            return Some(count / (1.0 + bias / count));
        }
    }
    None
}

impl<T: Item + ?Sized> Update<T> for FlajoletMartin {
    #[inline]
    fn update(&mut self, item: &T) {
        insert(&mut self.bitmaps, self.hasher.fingerprint(item));
    }

    #[inline]
    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item> Extend<T> for FlajoletMartin {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        if is_shorter(&items, 32) {
            return items.for_each(|item| self.update(&item));
        }
        let bitmaps = self.bitmaps.as_mut_slice();
        for_each_batch(self.hasher, Backend::current(), items, |fingerprints| {
            fingerprints
                .iter()
                .for_each(|&fingerprint| insert(bitmaps, fingerprint));
        });
    }
}

impl Merge for FlajoletMartin {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("bitmaps", self.bitmaps(), other.bitmaps())?;
        check_same_seed(self.seed, other.seed)?;
        let pairs = self.bitmaps.iter_mut().zip(&other.bitmaps);
        pairs.for_each(|(ours, theirs)| *ours |= theirs);
        Ok(())
    }
}

impl Fresh for FlajoletMartin {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            bitmaps: vec![0; self.bitmaps()],
            ..*self
        }
    }
}

impl MemorySize for FlajoletMartin {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + memory::of_vec(&self.bitmaps)
    }
}

impl fmt::Debug for FlajoletMartin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FlajoletMartin")
            .field("bitmaps", &self.bitmaps())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    #[serde(borrow)]
    bitmaps: Numbers<'a, u64>,
}

impl_persist!(KIND, FlajoletMartin);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_count_follows_the_papers_formula() {
        // Bits above the lowest unset one, which is bit 10, do not matter.
        let sketch = FlajoletMartin::from_parts(Seed::DEFAULT, vec![0b1011_1111_1111; 64]);
        let expected = 64.0 / 0.77351 * 1024.0 / (1.0 + 0.31 / 64.0);
        assert!((sketch.distinct().value() as f64 - expected).abs() <= 0.5);
    }

    #[test]
    fn full_bitmaps_open_the_interval() {
        let sketch = FlajoletMartin::from_parts(Seed::DEFAULT, vec![u64::MAX; 4]);
        assert_eq!(sketch.distinct().upper(), u64::MAX);
    }
}
