mod header;
mod value;

use alloc::{format, vec::Vec};
use core::fmt;

use dipnet_core::{
    Error, Fresh, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, error, wire::Bytes},
};
use dipnet_hash::internal::{BATCH, Backend, impl_persist};
use serde::{Deserialize, Serialize};
pub use value::ParquetValue;

use crate::{
    bit_array::BitArray,
    blocks::{self, LANES, Layout},
    buffer::Buffer,
    queue::{self, Consume},
    sizing,
};

const KIND: Kind = Kind {
    id: 0x0704,
    version: 1,
    name: "ParquetBloom",
};

const BLOCK: usize = 32;

/// The header counts the bytes in an `i32`.
const MAX_BYTES: usize = i32::MAX as usize / BLOCK * BLOCK;

/// The format's multipliers, one for each word of a block.
const SALT: [u32; LANES] = [
    0x47b6_137b,
    0x4497_4d91,
    0x8824_ad5b,
    0xa2b7_289d,
    0x7054_95c7,
    0x2df1_424b,
    0x9efc_4947,
    0x5c6b_fb31,
];

/// Is this value in a Parquet column chunk? The format's split-block filter, bit for bit.
///
/// ```
/// use dipnet_filters::{ParquetBloom, prelude::*};
///
/// let mut ids = ParquetBloom::with_rate(1000, 0.01)?;
/// ids.extend(0..1000_i64);
/// let stored = ids.to_parquet();
///
/// let ids = ParquetBloom::from_parquet(&stored)?;
/// assert!(ids.contains(&7_i64));
/// assert!(!ids.contains(&1000_i64));
/// # Ok::<(), dipnet_filters::Error>(())
/// ```
///
/// # Guarantee
///
/// A value that was inserted is always found **when asked for in the column's physical type**:
/// `7_i32` and `7_i64` are different values here. See [`ParquetValue`].
///
/// Up to the capacity given to [`with_rate`](Self::with_rate), any other value is found with at
/// most the rate asked for, treating the hash functions as random. The format fixes them, so there
/// is no seed, and an adversary can choose values that are found.
///
/// # Cost
///
/// At least 10.5 bits for each key at 1%, and 16.9 at 0.1%. An update or a query touches one block
/// of 32 bytes, and allocates nothing.
///
/// # Merging
///
/// Filters of the same size merge to the same state as one pass: their union.
///
/// # Source
///
/// `BloomFilter.md` in Apache Parquet's format specification.
#[derive(Clone, PartialEq, Eq)]
pub struct ParquetBloom {
    array: BitArray,
}

impl ParquetBloom {
    /// A filter whose false-positive rate is at most `rate` while it holds up to `capacity`
    /// different values. Its size is a power of two, since Arrow's C++ reader refuses any other.
    ///
    /// # Errors
    ///
    /// Unless `capacity` is at least 1 and `rate` is above 0 and below 1, or if the bits would take
    /// more than 1 GiB or cannot be allocated.
    pub fn with_rate(capacity: u64, rate: f64) -> Result<Self, Error> {
        const BLOCK_BITS: u64 = 8 * BLOCK as u64;
        let rate_at = |bits| {
            let blocks = bits / BLOCK_BITS;
            blocks::rate_bound(blocks, 32, 1, capacity) + collisions(capacity as f64, blocks)
        };
        let bits = sizing::least_bits(capacity, rate, BLOCK_BITS, 8 << 30, rate_at)?;
        let what = format!("capacity {capacity} at rate {rate:?}");
        BitArray::new(&what, bits.next_power_of_two()).map(|array| Self { array })
    }

    /// A filter with `bytes` bytes of bits. Give a power of two if Arrow's C++ reader may see it.
    ///
    /// # Errors
    ///
    /// Unless `bytes` is a positive multiple of 32 below 2 GiB, or if they cannot be allocated.
    pub fn with_bytes(bytes: usize) -> Result<Self, Error> {
        check_size(bytes)?;
        let what = format!("a filter of {bytes} bytes");
        BitArray::new(&what, 8 * bytes as u64).map(|array| Self { array })
    }

    /// Reads the header and the bits that an unencrypted Parquet file holds at a column chunk's
    /// `bloom_filter_offset`. Bytes after them are ignored, since a file need not record where they
    /// end.
    ///
    /// # Errors
    ///
    /// If the header is damaged or the bits are cut short, or if the header names an algorithm,
    /// hash or compression other than the ones that the format defines today.
    pub fn from_parquet(bytes: &[u8]) -> Result<Self, Error> {
        BitArray::copy_of(header::bitset_after(bytes)?).map(|array| Self { array })
    }

    /// The header and the bits, as a Parquet file holds them. Unlike `to_bytes`, they have no
    /// checksum.
    pub fn to_parquet(&self) -> Vec<u8> {
        [&header::encode(self.bytes()), self.array.bytes()].concat()
    }

    /// Adds `value`, and returns true if [`contains`](Self::contains) would not have found it.
    #[inline]
    pub fn insert<T: ParquetValue + ?Sized>(&mut self, value: &T) -> bool {
        let had_twin = self.found_twin(value).is_some();
        blocks::insert(SplitBlock, self.array.chunks_mut(), value.plain_hash()) && !had_twin
    }

    /// True for every value that was inserted, and for others at the
    /// [`false_positive_rate`](Self::false_positive_rate).
    #[inline]
    #[must_use]
    pub fn contains<T: ParquetValue + ?Sized>(&self, value: &T) -> bool {
        blocks::contains(SplitBlock, &self.array, self.hash_to_find(value))
    }

    /// What [`contains`](Self::contains) says of each value, in order. This is the tuned path.
    #[must_use]
    pub fn contains_batch<T: ParquetValue>(
        &self,
        values: impl IntoIterator<Item = T>,
    ) -> Vec<bool> {
        let values = values.into_iter();
        if self.array.is_short(&values, 96) {
            return values.map(|item| self.contains(&item)).collect();
        }
        let backend = Backend::current();
        let mut found = Vec::with_capacity(values.size_hint().0);
        queue::find_all(SplitBlock, backend, &self.array, &mut found, |consume| {
            in_batches(values.map(|value| self.hash_to_find(&value)), consume);
        });
        found
    }

    /// The hash of the other zero, if `value` is a floating-point zero and the filter has that one.
    #[inline]
    fn found_twin<T: ParquetValue + ?Sized>(&self, value: &T) -> Option<u64> {
        let twin = value.twin_hash();
        twin.filter(|&twin| blocks::contains(SplitBlock, &self.array, twin))
    }

    #[inline]
    fn hash_to_find<T: ParquetValue + ?Sized>(&self, value: &T) -> u64 {
        self.found_twin(value).unwrap_or_else(|| value.plain_hash())
    }

    /// The share of absent values that the filter finds as it stands now. It reads every bit.
    pub fn false_positive_rate(&self) -> f64 {
        let keys = self.array.count_ones() as f64 / LANES as f64;
        let collisions = collisions(keys, (self.bytes() / BLOCK) as u64);
        (blocks::present_rate::<BLOCK>(&self.array, 1) + collisions).min(1.0)
    }

    /// Forgets every value.
    pub fn clear(&mut self) {
        self.array.clear();
    }

    /// The size of the bits in bytes, which is the header's `numBytes`.
    pub fn bytes(&self) -> usize {
        self.array.bytes().len()
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            array: self.array.to_wire(),
        }
    }

    fn from_wire(wire: Wire<'_>, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        check_size(wire.array.0.len())?;
        BitArray::copy_of(&wire.array.0).map(|array| Self { array })
    }
}

fn check_size(bytes: usize) -> Result<(), Error> {
    if (BLOCK..=MAX_BYTES).contains(&bytes) && bytes.is_multiple_of(BLOCK) {
        return Ok(());
    }
    let allowed = format_args!("a multiple of {BLOCK} from {BLOCK} to {MAX_BYTES}");
    Err(error::parameter("bytes", bytes, allowed))
}

/// The rate at which a value shares with one of `keys` others both its block and the 32 bits that
/// choose within it.
fn collisions(keys: f64, blocks: u64) -> f64 {
    keys / blocks as f64 / (1_u64 << 32) as f64
}

#[inline(always)]
fn in_batches(mut hashes: impl Iterator<Item = u64>, consume: Consume<'_>) {
    let mut buffer = Buffer::new();
    loop {
        let slots = buffer.0.iter_mut().zip(&mut hashes);
        let len = slots.fold(0, |len, (slot, hash)| {
            *slot = hash;
            len + 1
        });
        consume(&buffer.0[..len]);
        if len < BATCH {
            return;
        }
    }
}

/// The high half of a hash picks the block, and the low half one bit of each 32-bit word.
#[derive(Clone, Copy)]
struct SplitBlock;

impl SplitBlock {
    #[inline(always)]
    fn mask(hash: u64, salt: u32) -> u32 {
        1 << ((hash as u32).wrapping_mul(salt) >> 27)
    }
}

impl Layout<BLOCK> for SplitBlock {
    #[inline(always)]
    fn selector(self, hash: u64) -> u64 {
        hash & !0xffff_ffff
    }

    #[inline(always)]
    fn set(self, block: &mut [u8; BLOCK], hash: u64) {
        for (word, salt) in block.as_chunks_mut().0.iter_mut().zip(SALT) {
            *word = (u32::from_le_bytes(*word) | Self::mask(hash, salt)).to_le_bytes();
        }
    }

    #[inline(always)]
    fn has(self, block: &[u8; BLOCK], hash: u64) -> bool {
        let mut missing = 0;
        for (&word, salt) in block.as_chunks().0.iter().zip(SALT) {
            missing |= Self::mask(hash, salt) & !u32::from_le_bytes(word);
        }
        missing == 0
    }
}

impl<T: ParquetValue + ?Sized> Update<T> for ParquetBloom {
    #[inline]
    fn update(&mut self, value: &T) {
        self.insert(value);
    }

    fn update_batch<'a>(&mut self, values: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(values);
    }
}

impl<T: ParquetValue> Extend<T> for ParquetBloom {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        let values = values.into_iter();
        if self.array.is_short(&values, 96) {
            return values.for_each(|item| self.update(&item));
        }
        let backend = Backend::current();
        let hashes = values.map(|value| value.plain_hash());
        queue::insert_all(SplitBlock, backend, &mut self.array, |consume| {
            in_batches(hashes, consume);
        });
    }
}

impl Merge for ParquetBloom {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("bytes", self.bytes(), other.bytes())?;
        self.array.union(&other.array);
        Ok(())
    }
}

impl Fresh for ParquetBloom {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            array: BitArray::zeroed(self.array.bits()),
        }
    }
}

impl MemorySize for ParquetBloom {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.array.heap_bytes()
    }
}

impl fmt::Debug for ParquetBloom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParquetBloom")
            .field("bytes", &self.bytes())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    #[serde(borrow)]
    array: Bytes<'a>,
}

impl_persist!(KIND, ParquetBloom);
