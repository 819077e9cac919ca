mod buckets;

use alloc::{format, vec::Vec};
use core::{cell::Cell, fmt, ops::RangeInclusive};

use buckets::{Buckets, PADDING, SLOTS, Words};
use dipnet_core::{
    Error, ErrorKind, MemorySize,
    internal::{check, envelope::Kind, error, wire::Bytes},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{Backend, Random, SavedSeed, for_each_batch, impl_persist},
};
use serde::{Deserialize, Serialize};

use crate::{bit_array::BitArray, sizing};

const KIND: Kind = Kind {
    id: 0x0705,
    version: 1,
    name: "Cuckoo",
};

/// Only even widths are used, so that a bucket is whole bytes. With narrower tags, a large filter
/// would soon meet nine keys that share a tag and both buckets.
const TAG_BITS: RangeInclusive<u8> = 8..=32;

/// Buckets are counted in 32 bits, which vector units can multiply, and the sum of two must fit.
const MAX_BUCKETS: u64 = 1 << 31;

/// The share of a large filter's slots that are in use at its capacity.
const LOAD: f64 = 0.95;

/// Is this item in the set now? A filter that also lets you remove items.
///
/// ```
/// use dipnet_filters::{Cuckoo, prelude::*};
///
/// let mut cached = Cuckoo::with_rate(10_000, 0.001, Seed::DEFAULT)?;
/// cached.insert("/home")?;
/// cached.insert_batch(["/about", "/video"])?;
/// assert!(cached.remove("/about"));
///
/// assert_eq!(cached.contains_batch(["/home", "/about"]), [true, false]);
/// assert_eq!(cached.len(), 2);
/// # Ok::<(), dipnet_filters::Error>(())
/// ```
///
/// # Guarantee
///
/// An item that was inserted more often than it was removed is always found, provided that you
/// remove only items that you inserted. Any other is found with at most the rate asked for, however
/// full the filter is. The probability is over the seed, and treats the hash functions as random.
///
/// [`capacity`](Self::capacity) different items fit, except for fewer than one seed in a million. A
/// few percent more usually do. An insert that finds no room fails and changes nothing, which is
/// why the filter has no `update` or `extend`.
///
/// Each insert stores another copy, and eight copies of one item are the most that fit. Do not skip
/// an insert because `contains` finds the item: that may be a false positive, and removing the item
/// would then remove another.
///
/// # Cost
///
/// | Rate | Bits for each key | For `Bloom` |
/// |---|---|---|
/// | 1% | 10.5 | 9.6 |
/// | 0.5% | 12.6 | 11.0 |
/// | 0.1% | 14.8 | 14.4 |
/// | 10⁻⁶ | 25.3 | 28.8 |
/// | 10⁻⁸ | 31.6 | 38.3 |
///
/// A query or a removal reads two buckets. So does an insert, until the filter is nearly full and
/// it has to move other items. None allocates. `insert_batch` and `contains_batch` are faster than
/// a loop.
///
/// # Merging
///
/// Filters do not merge.
///
/// # Source
///
/// Fan, Andersen, Kaminsky and Mitzenmacher, "Cuckoo filter: practically better than Bloom", 2014.
#[derive(Clone, PartialEq, Eq)]
pub struct Cuckoo {
    seed: Seed,
    hasher: Fingerprinter,
    capacity: u64,
    len: u64,
    tag_bits: u8,
    words: Words,
    array: BitArray,
}

/// Evaluates `$work` with the filter's buckets, in the narrowest word that holds one.
macro_rules! with_buckets {
    ($filter:expr, |$buckets:ident| $work:expr) => {
        match &$filter.words {
            Words::Narrow($buckets) => $work,
            Words::Wide($buckets) => $work,
        }
    };
}

impl Cuckoo {
    /// The smallest filter that holds `capacity` items, and whose false-positive rate is at most
    /// `rate`.
    ///
    /// # Errors
    ///
    /// Unless `capacity` is from 1 to about 8 billion and `rate` is from about 2·10⁻⁹ to below 1, or
    /// if the buckets cannot be allocated.
    pub fn with_rate(capacity: u64, rate: f64, seed: Seed) -> Result<Self, Error> {
        let (buckets, tag_bits) = shape_for(capacity, rate)?;
        let what = format!("capacity {capacity} at rate {rate:?}");
        Self::with_shape(&what, capacity, buckets, tag_bits, seed)
    }

    fn with_shape(
        what: &str,
        capacity: u64,
        buckets: u32,
        tag_bits: u8,
        seed: Seed,
    ) -> Result<Self, Error> {
        Ok(Self {
            seed,
            hasher: Random::new(seed, KIND.id).fingerprinter(seed),
            capacity,
            len: 0,
            tag_bits,
            words: if tag_bits <= 16 {
                Words::Narrow(Buckets::new(buckets, tag_bits))
            } else {
                Words::Wide(Buckets::new(buckets, tag_bits))
            },
            array: BitArray::new(what, bits_of(buckets, tag_bits) + 8 * PADDING)?,
        })
    }

    /// Adds one copy of `item`.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::TooLarge`] if the filter is full, or holds eight copies of `item` already. The
    /// filter is then unchanged.
    #[inline]
    pub fn insert<T: Item + ?Sized>(&mut self, item: &T) -> Result<(), Error> {
        let fingerprint = self.hasher.fingerprint(item);
        let bytes = self.array.bytes_mut();
        if with_buckets!(self, |buckets| buckets
            .insert(bytes, buckets.locate(fingerprint)))
        {
            self.len += 1;
            Ok(())
        } else {
            Err(self.refusal(fingerprint))
        }
    }

    /// Leaves the same state as calling [`insert`](Self::insert) on each item, up to the first that
    /// is refused. This is the tuned path.
    ///
    /// # Errors
    ///
    /// As for `insert`. The items before the refused one stay, and the growth of
    /// [`len`](Self::len) tells how many they are. Up to 255 later ones may have been read.
    pub fn insert_batch<T: Item>(
        &mut self,
        items: impl IntoIterator<Item = T>,
    ) -> Result<(), Error> {
        let mut items = items.into_iter();
        if self.array.is_short(&items, 16) {
            return items.try_for_each(|item| self.insert(&item));
        }
        let (backend, refused) = (Backend::current(), Cell::new(None));
        let items = items.take_while(|_| refused.get().is_none());
        for_each_batch(self.hasher, backend, items, |fingerprints| {
            let array = &mut self.array;
            let taken = with_buckets!(self, |buckets| buckets.insert_all(
                backend,
                array,
                fingerprints
            ));
            self.len += taken as u64;
            refused.set(fingerprints.get(taken).copied());
        });
        refused.get().map_or(Ok(()), |item| Err(self.refusal(item)))
    }

    #[cold]
    fn refusal(&self, fingerprint: u64) -> Error {
        let bytes = self.array.bytes();
        let copies = with_buckets!(self, |buckets| buckets
            .copies(bytes, buckets.locate(fingerprint)));
        let cause = match copies {
            0 => "the filter is full",
            _ if self.len >= self.capacity => "the filter is full",
            _ => "the filter has no room for more copies of this item",
        };
        let (len, capacity) = (self.len, self.capacity);
        error::new(
            ErrorKind::TooLarge,
            format_args!("{cause}: it holds {len} items, and its capacity is {capacity}"),
        )
    }

    /// Removes one copy of `item`, and tells whether one was found. If `item` was never inserted,
    /// this removes another item at the false-positive rate.
    #[inline]
    pub fn remove<T: Item + ?Sized>(&mut self, item: &T) -> bool {
        let fingerprint = self.hasher.fingerprint(item);
        let bytes = self.array.bytes_mut();
        let was_found = with_buckets!(self, |buckets| buckets
            .remove(bytes, buckets.locate(fingerprint)));
        self.len -= u64::from(was_found);
        was_found
    }

    /// True for every item that the filter holds, and for others at the
    /// [`false_positive_rate`](Self::false_positive_rate).
    #[inline(always)]
    #[must_use]
    pub fn contains<T: Item + ?Sized>(&self, item: &T) -> bool {
        let (fingerprint, bytes) = (self.hasher.fingerprint(item), self.array.bytes());
        with_buckets!(self, |buckets| buckets
            .contains(bytes, buckets.locate(fingerprint)))
    }

    /// What [`contains`](Self::contains) says of each item, in order. This is the tuned path.
    #[must_use]
    pub fn contains_batch<T: Item>(&self, items: impl IntoIterator<Item = T>) -> Vec<bool> {
        let items = items.into_iter();
        if self.array.is_short(&items, 16) {
            return items.map(|item| self.contains(&item)).collect();
        }
        let backend = Backend::current();
        let mut found = Vec::with_capacity(items.size_hint().0);
        for_each_batch(self.hasher, backend, items, |fingerprints| {
            with_buckets!(self, |buckets| buckets.find_all(
                backend,
                &self.array,
                fingerprints,
                &mut found
            ));
        });
        found
    }

    /// The most that the share of absent items that the filter finds can be, at its present load.
    pub fn false_positive_rate(&self) -> f64 {
        rate_bound(self.buckets(), self.tag_bits, self.len)
    }

    /// The number of items that the filter holds, counting each copy.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether the filter holds no item.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.array.clear();
        self.len = 0;
    }

    /// The number of items that the filter was built for.
    pub fn capacity(&self) -> u64 {
        self.capacity
    }

    /// The number of bits.
    pub fn bits(&self) -> u64 {
        bits_of(self.buckets(), self.tag_bits)
    }

    /// The seed that chose the hash function.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    fn buckets(&self) -> u32 {
        with_buckets!(self, |buckets| buckets.count())
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed),
            capacity: self.capacity,
            tag_bits: self.tag_bits,
            array: Bytes(self.array.bytes()[..(self.bits() / 8) as usize].into()),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let (seed, bytes) = (wire.seed.open(secret)?, &*wire.array.0);
        let tag_bits = check::range("tag_bits", wire.tag_bits, TAG_BITS)?;
        check::intact(tag_bits.is_multiple_of(2), "tag_bits is odd")?;
        // Two buckets have as many bytes as a tag has bits.
        check::intact(
            bytes.len().is_multiple_of(tag_bits.into()),
            "the array is not whole pairs of buckets",
        )?;
        let buckets = 2 * (bytes.len() as u64 / u64::from(tag_bits));
        check::range("buckets", buckets, 2..=MAX_BUCKETS)?;
        let capacity = check::range("capacity", wire.capacity, 1..=buckets * u64::from(SLOTS))?;

        let mut filter =
            Self::with_shape("the saved filter", capacity, buckets as u32, tag_bits, seed)?;
        filter.array.bytes_mut()[..bytes.len()].copy_from_slice(bytes);
        filter.len = with_buckets!(filter, |buckets| buckets.count_tags(filter.array.bytes()))?;
        Ok(filter)
    }
}

fn bits_of(buckets: u32, tag_bits: u8) -> u64 {
    u64::from(buckets) * u64::from(SLOTS) * u64::from(tag_bits)
}

/// An absent item is found if a member has its tag and its two buckets, or its whole fingerprint.
fn rate_bound(buckets: u32, tag_bits: u8, len: u64) -> f64 {
    // No tag is 0, and the tag 1 stands in for it, so it is twice as likely as the others.
    let same_tag = 1.0 / ((1_u64 << tag_bits) - 2) as f64;
    len as f64 * same_tag * 2.0 / f64::from(buckets) + sizing::floor(len)
}

fn shape_for(capacity: u64, rate: f64) -> Result<(u32, u8), Error> {
    check::range("capacity", capacity, 1..=u64::MAX)?;
    check::fraction("rate", rate)?;
    // The load at which a small filter fills varies more from seed to seed, so it gets spare slots.
    let keys = capacity as f64;
    let slots = keys / LOAD + 2.0 * libm::sqrt(keys) + 32.0;
    let buckets = 2 * libm::ceil(slots / f64::from(2 * SLOTS)) as u64;
    if buckets > MAX_BUCKETS {
        return Err(error::new(
            ErrorKind::TooLarge,
            format_args!("capacity {capacity} needs more than the limit of {MAX_BUCKETS} buckets"),
        ));
    }
    let when_full = |tag_bits| rate_bound(buckets as u32, tag_bits, buckets * u64::from(SLOTS));
    match TAG_BITS.step_by(2).find(|&bits| when_full(bits) <= rate) {
        Some(tag_bits) => Ok((buckets as u32, tag_bits)),
        None => Err(error::parameter(
            "rate",
            format_args!("{rate:?}"),
            format_args!(
                "above {:.3e}, the rate of the widest tags",
                when_full(*TAG_BITS.end())
            ),
        )),
    }
}

impl MemorySize for Cuckoo {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.array.heap_bytes()
    }
}

impl fmt::Debug for Cuckoo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cuckoo")
            .field("capacity", &self.capacity)
            .field("len", &self.len)
            .field("bits", &self.bits())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    capacity: u64,
    tag_bits: u8,
    #[serde(borrow)]
    array: Bytes<'a>,
}

impl_persist!(KIND, Cuckoo);
