use alloc::{format, vec::Vec};
use core::fmt;

use dipnet_core::{Error, Estimate, Fresh, MemorySize, Merge, Update, internal::envelope::Kind};
use dipnet_hash::{Item, Seed, internal::impl_persist};

use crate::{
    scattered::{Scattered, Wire},
    sizing,
};

const KIND: Kind = Kind {
    id: 0x0701,
    version: 1,
    name: "Bloom",
};

/// Has this item occurred? A no is certain, and a yes is wrong at a rate that you choose.
///
/// ```
/// use dipnet_filters::{Bloom, prelude::*};
///
/// let mut seen = Bloom::with_rate(10_000, 0.01, Seed::DEFAULT)?;
/// seen.extend(0..5000);
/// assert!(seen.insert("/home"));
/// assert!(!seen.insert("/home"));
///
/// assert_eq!(seen.contains_batch(["/home", "/about"]), [true, false]);
/// assert!(seen.false_positive_rate() < 0.001);
/// assert!(seen.distinct().contains(5001));
/// # Ok::<(), dipnet_filters::Error>(())
/// ```
///
/// # Guarantee
///
/// An item that was inserted is always found. After n different items, any other is found with
/// probability at most [`sizing::rate_bound`] plus n/2⁶⁴, the chance of sharing a fingerprint.
/// [`with_rate`](Self::with_rate) keeps that sum within the rate asked for, however small the
/// filter. The probability is over the seed, and treats the hash functions as random.
///
/// Past its capacity the filter still finds every member, but its rate climbs towards 1.
/// [`false_positive_rate`](Self::false_positive_rate) tells where it stands.
///
/// # Cost
///
/// 9.6 bits for each key at 1%, and 4.8 more for each further factor of ten. An update touches one
/// word for each hash, and allocates nothing. `update_batch`, `extend` and `contains_batch` are
/// faster than a loop, most of all when the filter is larger than the cache.
///
/// # Merging
///
/// Filters of the same shape and seed merge to the same state as one pass: their union. They also
/// [`intersect`](Self::intersect).
///
/// # Source
///
/// Bloom, "Space/time trade-offs in hash coding with allowable errors", 1970.
#[derive(Clone, PartialEq, Eq)]
pub struct Bloom(Scattered);

impl Bloom {
    /// The smallest filter whose false-positive rate is at most `rate` while it holds up to
    /// `capacity` different items.
    ///
    /// # Errors
    ///
    /// Unless `capacity` is at least 1 and `rate` is below 1 and above `capacity`/2⁶⁴, or if the
    /// bits would take more than 1 TiB or cannot be allocated.
    pub fn with_rate(capacity: u64, rate: f64, seed: Seed) -> Result<Self, Error> {
        let (bits, hashes) = shape_for(capacity, rate)?;
        let what = format!("capacity {capacity} at rate {rate:?}");
        Scattered::new(KIND.id, &what, bits, hashes, seed).map(Self)
    }

    /// A filter of `bits` bits, in which each item sets `hashes`. See [`sizing::best_hashes`].
    ///
    /// # Errors
    ///
    /// Unless `bits` is at least 1 and `hashes` is from 1 to 64, or if the bits would take more
    /// than 1 TiB or cannot be allocated.
    pub fn with_shape(bits: u64, hashes: u32, seed: Seed) -> Result<Self, Error> {
        let what = format!("a filter of {bits} bits");
        Scattered::new(KIND.id, &what, bits, hashes, seed).map(Self)
    }

    /// The `memory_bytes` of the filter that [`with_rate`](Self::with_rate) would build.
    ///
    /// # Errors
    ///
    /// As for `with_rate`, except that nothing is allocated.
    pub fn memory_for_rate(capacity: u64, rate: f64) -> Result<u64, Error> {
        let (bits, hashes) = shape_for(capacity, rate)?;
        Ok(size_of::<Self>() as u64 + Scattered::heap_bytes_for(bits, hashes))
    }

    /// Adds `item`, and returns true if [`contains`](Self::contains) would not have found it. So
    /// true means certainly new, and a new item gives false at the false-positive rate.
    #[inline]
    pub fn insert<T: Item + ?Sized>(&mut self, item: &T) -> bool {
        self.0.insert(item)
    }

    /// True for every item that was inserted, and for others at the
    /// [`false_positive_rate`](Self::false_positive_rate).
    #[inline]
    #[must_use]
    pub fn contains<T: Item + ?Sized>(&self, item: &T) -> bool {
        self.0.contains(item)
    }

    /// What [`contains`](Self::contains) says of each item, in order. This is the tuned path.
    #[must_use]
    pub fn contains_batch<T: Item>(&self, items: impl IntoIterator<Item = T>) -> Vec<bool> {
        self.0.contains_batch(items)
    }

    /// The share of absent items that the filter finds as it stands now. It reads every bit.
    pub fn false_positive_rate(&self) -> f64 {
        self.0.false_positive_rate()
    }

    /// How many different items were inserted, judged by the bits that are set, with a 99%
    /// interval. It reads every bit.
    ///
    /// The upper end is open when the filter is full. After an [`intersect`](Self::intersect), the
    /// value is too high and the lower end is 0.
    pub fn distinct(&self) -> Estimate<u64> {
        self.0.distinct()
    }

    /// Keeps the bits that `other` has too. Every item that was in both is still found. The rate
    /// is no higher than either filter's, but can be higher than if only those items had been
    /// inserted.
    ///
    /// # Errors
    ///
    /// As for `merge`.
    pub fn intersect(&mut self, other: &Self) -> Result<(), Error> {
        self.0.intersect(&other.0)
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// The number of bits.
    pub fn bits(&self) -> u64 {
        self.0.bits()
    }

    /// The number of positions that each item sets.
    pub fn hashes(&self) -> u32 {
        self.0.hashes()
    }

    /// The seed that chose the hash functions.
    pub fn seed(&self) -> Seed {
        self.0.seed()
    }

    fn to_wire(&self) -> Wire<'_> {
        self.0.to_wire()
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        Scattered::from_wire(KIND.id, wire, secret).map(Self)
    }
}

fn shape_for(capacity: u64, rate: f64) -> Result<(u64, u32), Error> {
    let bits = sizing::bits_for(capacity, rate)?;
    Ok((bits, sizing::best_hashes(bits, capacity)))
}

impl<T: Item + ?Sized> Update<T> for Bloom {
    #[inline]
    fn update(&mut self, item: &T) {
        self.insert(item);
    }

    #[inline]
    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item> Extend<T> for Bloom {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        self.0.extend(items);
    }
}

impl Merge for Bloom {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.0.union(&other.0)
    }
}

impl Fresh for Bloom {
    fn fresh(&self, _part: u64) -> Self {
        Self(self.0.fresh())
    }
}

impl MemorySize for Bloom {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.0.heap_bytes()
    }
}

impl fmt::Debug for Bloom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bloom")
            .field("bits", &self.bits())
            .field("hashes", &self.hashes())
            .field("seed", &self.seed())
            .finish_non_exhaustive()
    }
}

impl_persist!(KIND, Bloom);
