//! The bytes under a filter, and access to them by a hash, with no bounds check. A single update is
//! some forty instructions, and the checks would add a quarter.

use alloc::vec::Vec;
use core::{num::NonZero, ptr::NonNull, slice};

use super::prefer_huge_pages;

/// The bytes in a cache line.
pub const LINE: usize = 64;

/// Bytes that start at a cache line.
///
/// They are aligned by hand. The allocator would clear an over-aligned type itself, and so touch
/// every page before huge ones could be asked for.
#[derive(Debug)]
pub struct AlignedBytes {
    /// It only owns the memory, which is reached through `first`.
    buffer: Vec<u8>,
    /// The start of `len` initialised bytes of `buffer`, and of no fewer than [`LINE`].
    first: NonNull<u8>,
    len: usize,
    /// The whole lines from `first` on.
    lines: NonZero<usize>,
}

// SAFETY: `first` points into the vector, and is used only as a borrow of that would be.
unsafe impl Send for AlignedBytes {}
// SAFETY: the same.
unsafe impl Sync for AlignedBytes {}

impl AlignedBytes {
    /// The size of the buffer for `len` bytes.
    pub fn buffer_for(len: u64) -> u64 {
        len.max(LINE as u64) + LINE as u64
    }

    /// `len` of the `zeros`, which are as many as [`buffer_for`](Self::buffer_for) says.
    pub fn within(mut zeros: Vec<u8>, len: usize) -> Self {
        prefer_huge_pages(&mut zeros);
        let start = padding_for(&zeros);
        Self::new(zeros, start, len)
    }

    /// The `len` bytes that `append` adds to `buffer`, which grows if it has no room for them.
    pub fn filled(mut buffer: Vec<u8>, len: usize, append: impl FnOnce(&mut Vec<u8>)) -> Self {
        let size = Self::buffer_for(len as u64) as usize;
        buffer.clear();
        buffer.reserve_exact(size);
        prefer_huge_pages(buffer.spare_capacity_mut());
        let start = padding_for(&buffer);
        buffer.resize(start, 0);
        append(&mut buffer);
        buffer.resize(size, 0);
        Self::new(buffer, start, len)
    }

    fn new(mut buffer: Vec<u8>, start: usize, len: usize) -> Self {
        Self {
            first: NonNull::from(&mut buffer[start..][..len.max(LINE)]).cast(),
            buffer,
            len,
            lines: NonZero::new(len / LINE).unwrap_or(NonZero::<usize>::MIN),
        }
    }

    /// The bytes that are allocated.
    pub fn heap_bytes(&self) -> usize {
        self.buffer.capacity()
    }

    /// The bytes.
    #[inline(always)]
    pub fn get(&self) -> &[u8] {
        // SAFETY: `new` took `first` from a slice of at least `len` bytes, whose vector is never changed.
        unsafe { slice::from_raw_parts(self.first.as_ptr(), self.len) }
    }

    /// The bytes, to change.
    #[inline(always)]
    pub fn get_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `get`, and `self` is borrowed uniquely.
        unsafe { slice::from_raw_parts_mut(self.first.as_ptr(), self.len) }
    }

    /// The whole lines. There is always one, if need be with padding, so that no update has to check.
    #[inline(always)]
    pub fn lines(&self) -> &[[u8; LINE]] {
        // SAFETY: as in `get`, and the lines lie within that slice.
        unsafe { slice::from_raw_parts(self.first.as_ptr().cast(), self.lines.get()) }
    }

    /// The whole lines, to change.
    #[inline(always)]
    pub fn lines_mut(&mut self) -> &mut [[u8; LINE]] {
        // SAFETY: as in `lines`, and `self` is borrowed uniquely.
        unsafe { slice::from_raw_parts_mut(self.first.as_ptr().cast(), self.lines.get()) }
    }
}

fn padding_for(buffer: &[u8]) -> usize {
    buffer.as_ptr().addr().wrapping_neg() % LINE
}

/// Maps a uniform word onto `0..range`, by its high bits.
#[inline(always)]
pub fn scale(word: u64, range: u64) -> u64 {
    ((u128::from(word) * u128::from(range)) >> 64) as u64
}

/// As [`scale`], for the index of one of `len` values, and the compiler knows that it is in range.
/// Panics if there are none.
#[inline(always)]
pub fn scale_to_index(word: u64, len: usize) -> usize {
    assert!(len > 0);
    let index = scale(word, len as u64) as usize;
    // SAFETY: `word` is below 2⁶⁴, so the product is below 2⁶⁴ times the positive `len`.
    unsafe { core::hint::assert_unchecked(index < len) };
    index
}

/// Sets the one of the first `bits` bits that [`scale`] gives to `word`. The result is 0 if it was
/// set already. Panics unless the whole 64-bit words of `bytes` hold so many bits, and at least one.
#[inline(always)]
pub fn set_scaled_bit(bytes: &mut [u8], bits: u64, word: u64) -> u8 {
    let position = scale_within(bytes, bits, word);
    let mask = MASKS[usize::from(position as u8)];
    // SAFETY: the bit lies within `bytes`.
    let byte = unsafe { bytes.get_unchecked_mut((position / 8) as usize) };
    let was_clear = mask & !*byte;
    *byte |= mask;
    was_clear
}

/// A word whose lowest bit is the one that [`set_scaled_bit`] would set. It panics likewise.
#[inline(always)]
pub fn scaled_bit(bytes: &[u8], bits: u64, word: u64) -> u64 {
    let position = scale_within(bytes, bits, word);
    // SAFETY: the bit lies within a whole word of `bytes`.
    let word = unsafe { bytes.as_chunks().0.get_unchecked((position / 64) as usize) };
    u64::from_le_bytes(*word) >> (position % 64)
}

/// The check is the same for all of a key's hashes, so it is made once.
#[inline(always)]
fn scale_within(bytes: &[u8], bits: u64, word: u64) -> u64 {
    assert!(bits.wrapping_sub(1) < (bytes.len() as u64 / 8).wrapping_mul(64));
    scale(word, bits)
}

/// The mask for the low byte of a position. Without BMI2, a shift takes two more instructions.
const MASKS: [u8; 256] = {
    let (mut masks, mut at) = ([0; 256], 0);
    while at < masks.len() {
        masks[at] = 1 << (at % 8);
        at += 1;
    }
    masks
};

#[cfg(test)]
mod tests {
    use std::vec;

    use super::*;

    #[test]
    fn bytes_are_aligned_and_kept() {
        for len in [0, 8, 63, 64, 200] {
            let bytes: Vec<u8> = (0..len).collect();
            let size = AlignedBytes::buffer_for(len.into()) as usize;
            let mut filled = AlignedBytes::within(vec![0; size], bytes.len());
            let mut padded = bytes.clone();
            padded.resize(size - LINE, 0);
            assert_eq!(filled.get(), vec![0; bytes.len()]);
            filled.get_mut().copy_from_slice(&bytes);
            let copy = AlignedBytes::filled(vec![7; 3], bytes.len(), |out| out.extend(&bytes));
            for mut aligned in [filled, copy] {
                assert_eq!(aligned.get(), bytes);
                assert_eq!(aligned.get().as_ptr().addr() % LINE, 0);
                assert_eq!(aligned.lines(), padded.as_chunks().0);
                assert_eq!(aligned.lines_mut(), padded.as_chunks().0);
                assert_eq!(aligned.heap_bytes(), size);
            }
        }
    }

    #[test]
    fn the_extreme_words_choose_the_ends() {
        assert_eq!([0, u64::MAX].map(|word| scale_to_index(word, 5)), [0, 4]);
        let mut bytes = [0; 8];
        for word in [0, u64::MAX] {
            assert_eq!(scaled_bit(&bytes, 19, word) & 1, 0);
            assert_ne!(set_scaled_bit(&mut bytes, 19, word), 0);
            assert_eq!(set_scaled_bit(&mut bytes, 19, word), 0);
            assert_eq!(scaled_bit(&bytes, 19, word) & 1, 1);
        }
        assert_eq!(u64::from_le_bytes(bytes), 1 << 18 | 1);
    }

    #[test]
    #[should_panic(expected = "assertion failed")]
    fn more_bits_than_the_bytes_hold_are_refused() {
        scaled_bit(&[0; 9], 65, 0);
    }
}
