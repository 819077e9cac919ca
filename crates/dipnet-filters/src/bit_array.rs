//! The bits under every filter.

use alloc::{vec, vec::Vec};

use dipnet_core::{
    Error,
    internal::{memory, wire::Bytes},
};
use dipnet_hash::internal::{AlignedBytes, Backend, is_shorter};
pub(crate) use dipnet_hash::internal::{LINE, scale};

/// The most bits in a filter. With the room to align them, they fit one allocation.
pub(crate) const MAX_BITS: u64 = 8 * (memory::MAX_BYTES - LINE as u64);

/// Arrays with more bytes than this miss the second-level cache often enough to prefetch.
const CACHED_BYTES: usize = 1 << 20;

/// Whole 64-bit words that start at a cache line. Bit i is bit i mod 8 of byte i / 8, in memory as
/// in a saved file.
pub(crate) struct BitArray(AlignedBytes);

impl BitArray {
    /// At least `bits` zeros. `what` names the parameters that led to this size.
    pub(crate) fn new(what: &str, bits: u64) -> Result<Self, Error> {
        let zeros = memory::zeroed(what, Self::heap_bytes_for(bits))?;
        Ok(Self(AlignedBytes::within(zeros, bytes_for(bits) as usize)))
    }

    /// A copy of `bytes`, which are whole words.
    pub(crate) fn copy_of(bytes: &[u8]) -> Result<Self, Error> {
        Self::copy_by(bytes, |bytes, out| out.extend_from_slice(bytes))
    }

    /// The same, where `append` does the copying.
    pub(crate) fn copy_by(
        bytes: &[u8],
        append: impl FnOnce(&[u8], &mut Vec<u8>),
    ) -> Result<Self, Error> {
        let buffer = memory::reserved(
            "the saved filter",
            AlignedBytes::buffer_for(bytes.len() as u64),
        )?;
        Ok(Self(AlignedBytes::filled(buffer, bytes.len(), |out| {
            append(bytes, out)
        })))
    }

    /// As `new`, for a copy of a filter that exists. Like any clone, it aborts if memory runs out.
    pub(crate) fn zeroed(bits: u64) -> Self {
        let zeros = vec![0; Self::heap_bytes_for(bits) as usize];
        Self(AlignedBytes::within(zeros, bytes_for(bits) as usize))
    }

    pub(crate) fn heap_bytes_for(bits: u64) -> u64 {
        AlignedBytes::buffer_for(bytes_for(bits))
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    #[inline(always)]
    pub(crate) fn is_cached(&self) -> bool {
        self.bytes().len() < CACHED_BYTES
    }

    /// Whether `items` are faster one at a time, as fewer than `len` are while the array is in the
    /// cache. Beyond it, prefetching soon pays for the cost of a batch.
    #[inline(always)]
    pub(crate) fn is_short(&self, items: &impl Iterator, len: usize) -> bool {
        is_shorter(items, if self.is_cached() { len } else { 8 })
    }

    #[inline(always)]
    pub(crate) fn bytes(&self) -> &[u8] {
        self.0.get()
    }

    #[inline(always)]
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        self.0.get_mut()
    }

    #[inline(always)]
    pub(crate) fn lines(&self) -> &[[u8; LINE]] {
        self.0.lines()
    }

    #[inline(always)]
    pub(crate) fn lines_mut(&mut self) -> &mut [[u8; LINE]] {
        self.0.lines_mut()
    }

    /// The bytes in groups of `N`.
    #[inline(always)]
    pub(crate) fn chunks<const N: usize>(&self) -> &[[u8; N]] {
        self.bytes().as_chunks().0
    }

    #[inline(always)]
    pub(crate) fn chunks_mut<const N: usize>(&mut self) -> &mut [[u8; N]] {
        self.bytes_mut().as_chunks_mut().0
    }

    pub(crate) fn bits(&self) -> u64 {
        8 * self.bytes().len() as u64
    }

    pub(crate) fn count_ones(&self) -> u64 {
        let words = self.chunks().iter().map(|&word| u64::from_le_bytes(word));
        Backend::current().run(
            #[inline(always)]
            || words.map(|word| u64::from(word.count_ones())).sum(),
        )
    }

    pub(crate) fn clear(&mut self) {
        self.bytes_mut().fill(0);
    }

    pub(crate) fn union(&mut self, other: &Self) {
        self.combine(other, |ours, theirs| ours | theirs);
    }

    pub(crate) fn intersect(&mut self, other: &Self) {
        self.combine(other, |ours, theirs| ours & theirs);
    }

    fn combine(&mut self, other: &Self, operation: impl Fn(u8, u8) -> u8) {
        let pairs = self.bytes_mut().iter_mut().zip(other.bytes());
        Backend::current().run(
            #[inline(always)]
            || pairs.for_each(|(ours, theirs)| *ours = operation(*ours, *theirs)),
        );
    }

    pub(crate) fn to_wire(&self) -> Bytes<'_> {
        Bytes(self.bytes().into())
    }
}

impl Clone for BitArray {
    fn clone(&self) -> Self {
        let bytes = self.bytes();
        Self(AlignedBytes::filled(Vec::new(), bytes.len(), |out| {
            out.extend_from_slice(bytes)
        }))
    }
}

impl PartialEq for BitArray {
    fn eq(&self, other: &Self) -> bool {
        self.bytes() == other.bytes()
    }
}

impl Eq for BitArray {}

fn bytes_for(bits: u64) -> u64 {
    8 * bits.div_ceil(64)
}

/// Equals [`scale`]. Vector units multiply only 32 bits by 32 into 64.
#[inline(always)]
pub(crate) fn scale_narrow(word: u64, range: u32) -> u64 {
    let range = u64::from(range);
    ((word >> 32) * range + (((word & 0xffff_ffff) * range) >> 32)) >> 32
}
