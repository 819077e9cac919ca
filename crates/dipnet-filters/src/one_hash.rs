use alloc::{format, vec::Vec};
use core::fmt;

use dipnet_core::{
    Error, Estimate, Fresh, MemorySize, Merge, Update,
    internal::{check, envelope::Kind},
};
use dipnet_hash::{Item, Seed, internal::impl_persist};

use crate::{
    bit_array::MAX_BITS,
    scattered::{Scattered, Wire},
    sizing,
};

const KIND: Kind = Kind {
    id: 0x0703,
    version: 1,
    name: "OneHashFilter",
};

/// Has this item occurred? The simplest filter: each item sets one bit.
///
/// ```
/// use dipnet_filters::{OneHashFilter, prelude::*};
///
/// let mut seen = OneHashFilter::with_bits(80_000, Seed::DEFAULT)?;
/// seen.extend(0..10_000);
/// assert!(seen.contains(&7));
/// assert!((seen.false_positive_rate() - 0.1175).abs() < 0.002);
/// # Ok::<(), dipnet_filters::Error>(())
/// ```
///
/// # Guarantee
///
/// An item that was inserted is always found. After n different items, any other is found with
/// probability 1 − (1 − 1/bits)ⁿ, or about 1 − e^(−n/bits), plus at most n/2⁶⁴. The probability is
/// over the seed, and treats the hash function as random.
///
/// # Cost
///
/// About 1/rate bits for each key: 100 at 1%, where a [`Bloom`](crate::Bloom) takes 9.6. An update
/// or a query touches one word, and allocates nothing.
///
/// # Merging
///
/// Filters of the same size and seed merge to the same state as one pass: their union. They also
/// [`intersect`](Self::intersect).
///
/// # Source
///
/// Bloom's filter of 1970, with one hash.
#[derive(Clone, PartialEq, Eq)]
pub struct OneHashFilter(Scattered);

impl OneHashFilter {
    /// The smallest filter whose false-positive rate is at most `rate` while it holds up to
    /// `capacity` different items.
    ///
    /// # Errors
    ///
    /// Unless `capacity` is at least 1 and `rate` is above 0 and below 1, or if the bits would take
    /// more than 1 TiB or cannot be allocated.
    pub fn with_rate(capacity: u64, rate: f64, seed: Seed) -> Result<Self, Error> {
        let rate_at = |bits| sizing::exact_rate(bits, 1, capacity);
        let bits = sizing::least_bits(capacity, rate, 64, MAX_BITS, rate_at)?;
        let what = format!("capacity {capacity} at rate {rate:?}");
        Scattered::new(KIND.id, &what, bits, 1, seed).map(Self)
    }

    /// A filter of `bits` bits.
    ///
    /// # Errors
    ///
    /// Unless `bits` is at least 1, or if they would take more than 1 TiB or cannot be allocated.
    pub fn with_bits(bits: u64, seed: Seed) -> Result<Self, Error> {
        Scattered::new(KIND.id, &format!("a filter of {bits} bits"), bits, 1, seed).map(Self)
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

    /// The seed that chose the hash function.
    pub fn seed(&self) -> Seed {
        self.0.seed()
    }

    fn to_wire(&self) -> Wire<'_> {
        self.0.to_wire()
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let filter = Scattered::from_wire(KIND.id, wire, secret)?;
        check::intact(filter.hashes() == 1, "hashes is not 1")?;
        Ok(Self(filter))
    }
}

impl<T: Item + ?Sized> Update<T> for OneHashFilter {
    #[inline]
    fn update(&mut self, item: &T) {
        self.insert(item);
    }

    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item> Extend<T> for OneHashFilter {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        self.0.extend(items);
    }
}

impl Merge for OneHashFilter {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.0.union(&other.0)
    }
}

impl Fresh for OneHashFilter {
    fn fresh(&self, _part: u64) -> Self {
        Self(self.0.fresh())
    }
}

impl MemorySize for OneHashFilter {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.0.heap_bytes()
    }
}

impl fmt::Debug for OneHashFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OneHashFilter")
            .field("bits", &self.bits())
            .field("seed", &self.seed())
            .finish_non_exhaustive()
    }
}

impl_persist!(KIND, OneHashFilter);
