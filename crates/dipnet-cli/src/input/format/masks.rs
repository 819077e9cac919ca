//! Sixty-four bytes at a time, as one bit for each byte.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::u8x64;

/// The bytes in a window. Text that is scanned is followed by this many bytes of padding.
pub(in crate::input) const WIDTH: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct Window<S: Simd>(u8x64<S>);

impl<S: Simd> Window<S> {
    #[inline(always)]
    pub(super) fn load(simd: S, padded: &[u8], at: usize) -> Self {
        Self(u8x64::from_slice(simd, &padded[at..at + WIDTH]))
    }

    /// Bit i is set if byte i is `byte`.
    #[inline(always)]
    pub(super) fn find(self, byte: u8) -> u64 {
        self.0.simd_eq(byte).to_bitmask()
    }
}

/// The bits up to and including the lowest one that is set; all of them if none is.
#[inline(always)]
pub(super) fn through_first(mask: u64) -> u64 {
    mask ^ mask.wrapping_sub(1)
}

/// Bit i is the parity of bits 0 to i.
#[inline(always)]
pub(super) fn running_parity(mut mask: u64) -> u64 {
    for shift in [1, 2, 4, 8, 16, 32] {
        mask ^= mask << shift;
    }
    mask
}

/// The position after the next line feed, which must exist.
#[inline(always)]
pub(in crate::input) fn line_end<S: Simd>(simd: S, padded: &[u8], at: usize) -> usize {
    find_in_line(simd, padded, at, []) + 1
}

/// The position of the next of `bytes`, or of the line feed if that comes first.
#[inline(always)]
pub(super) fn find_in_line<S: Simd, const N: usize>(
    simd: S,
    padded: &[u8],
    mut at: usize,
    bytes: [u8; N],
) -> usize {
    loop {
        let window = Window::load(simd, padded, at);
        let mut found = window.find(b'\n');
        for byte in bytes {
            found |= window.find(byte);
        }
        if found != 0 {
            return at + found.trailing_zeros() as usize;
        }
        at += WIDTH;
    }
}

/// The position of the quote that closes a string with backslash escapes, if its line has one.
#[inline(always)]
pub(super) fn string_end<S: Simd>(simd: S, padded: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at = find_in_line(simd, padded, at, [b'"', b'\\']);
        match padded[at] {
            b'"' => return Some(at),
            b'\\' if padded[at + 1] != b'\n' => at += 2,
            _ => return None,
        }
    }
}

/// The positions of the first marks in a record, and how many it has in all.
#[derive(Clone, Debug)]
pub(super) struct Marks {
    positions: Vec<u32>,
    wanted: usize,
    count: usize,
}

impl Marks {
    /// Keeps the positions of the first `wanted` marks.
    pub(super) fn new(wanted: usize) -> Self {
        Self {
            positions: vec![0; wanted + WIDTH],
            wanted,
            count: 0,
        }
    }

    #[inline(always)]
    pub(super) fn clear(&mut self) {
        self.count = 0;
    }

    #[inline(always)]
    pub(super) fn count(&self) -> usize {
        self.count
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.count >= self.wanted
    }

    #[inline(always)]
    pub(super) fn get(&self, index: usize) -> Option<usize> {
        (index < self.count).then(|| self.positions[index] as usize)
    }

    /// The field at `index` of a record whose `content` the marks separate.
    #[inline(always)]
    pub(super) fn between(&self, index: usize, content: Range<usize>) -> Option<Range<usize>> {
        let start = if index == 0 {
            content.start
        } else {
            self.get(index - 1)? + 1
        };
        Some(start..self.get(index).unwrap_or(content.end))
    }

    /// Adds the bits of the window at `at`.
    #[inline(always)]
    pub(super) fn add(&mut self, at: usize, mut mask: u64) {
        let found = mask.count_ones() as usize;
        if !self.is_full() {
            // Whole groups are written, past the last mark, since a loop that stopped exactly
            // would be mispredicted on most records.
            let needed = found.min(self.wanted - self.count);
            let room = &mut self.positions[self.count..self.count + WIDTH];
            for group in room
                .as_chunks_mut::<4>()
                .0
                .iter_mut()
                .take(needed.div_ceil(4))
            {
                for position in group {
                    *position = at as u32 + mask.trailing_zeros();
                    mask &= mask.wrapping_sub(1);
                }
            }
        }
        self.count += found;
    }
}
