//! Sixty-four bytes at a time, as one bit for each byte.

use std::hint::select_unpredictable;
use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::u8x64;

/// The bytes in a window. Text that is scanned is followed by this many bytes of padding.
pub(crate) const WIDTH: usize = 64;

#[derive(Clone, Copy)]
pub(crate) struct Window<S: Simd>(u8x64<S>);

impl<S: Simd> Window<S> {
    #[inline(always)]
    pub(crate) fn load(simd: S, padded: &[u8], at: usize) -> Self {
        Self(u8x64::from_slice(simd, &padded[at..at + WIDTH]))
    }

    /// Bit i is set if byte i is `byte`.
    #[inline(always)]
    pub(crate) fn find(self, byte: u8) -> u64 {
        self.0.simd_eq(byte).to_bitmask()
    }
}

/// The bits up to and including the lowest one that is set; all of them if none is.
#[inline(always)]
pub(crate) fn through_first(mask: u64) -> u64 {
    mask ^ mask.wrapping_sub(1)
}

/// Bit i is the parity of bits 0 to i.
#[inline(always)]
pub(crate) fn running_parity(mut mask: u64) -> u64 {
    for shift in [1, 2, 4, 8, 16, 32] {
        mask ^= mask << shift;
    }
    mask
}

/// The position after the next line feed, which must exist.
#[inline(always)]
pub(crate) fn line_end<S: Simd>(simd: S, padded: &[u8], at: usize) -> usize {
    find_in_line(simd, padded, at, []) + 1
}

/// The position of the next of `bytes`, or of the line feed if that comes first.
#[inline(always)]
pub(crate) fn find_in_line<S: Simd, const N: usize>(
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
pub(crate) fn string_end<S: Simd>(simd: S, padded: &[u8], mut at: usize) -> Option<usize> {
    loop {
        at = find_in_line(simd, padded, at, [b'"', b'\\']);
        match padded[at] {
            b'"' => return Some(at),
            b'\\' if padded[at + 1] != b'\n' => at += 2,
            _ => return None,
        }
    }
}

/// The position of the set bit that has `skipped` others below it. If there is none, it is any
/// number up to 64.
#[inline(always)]
#[allow(unused_variables)]
fn select<S: Simd>(simd: S, mut mask: u64, skipped: u32) -> u32 {
    // Some processors that have only AVX2 take hundreds of cycles over this instruction.
    #[cfg(target_arch = "x86_64")]
    if let Some(avx512) = simd.level().as_avx512() {
        return deposit(avx512, 1_u64.wrapping_shl(skipped), mask).trailing_zeros();
    }
    if skipped < mask.count_ones() {
        for _ in 0..skipped {
            mask &= mask - 1;
        }
    }
    mask.trailing_zeros()
}

#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    #[inline(always)]
    fn deposit(_avx512: Avx512, bits: u64, mask: u64) -> u64 {
        std::arch::x86_64::_pdep_u64(bits, mask)
    }
);

#[derive(Clone, Copy, Debug)]
struct Mark {
    /// How many marks of the record come before it.
    rank: u32,
    position: u32,
}

/// Counts the marks in a record, and finds only the two around each wanted field.
#[derive(Clone, Debug)]
pub(crate) struct Marks {
    /// One pair for each slot.
    pairs: Vec<[Mark; 2]>,
    /// If there are many slots: the rank of each of their marks and its place, in ascending order.
    by_rank: Vec<(u32, usize)>,
    needed: u32,
    count: u32,
}

impl Marks {
    /// The rank of the separator before the first field, which has none.
    const RECORD_START: u32 = u32::MAX;
    /// With more, trying every mark in every window costs more than finding those that it holds.
    const MANY_SLOTS: usize = 12;

    /// For the fields at `indices`, where one mark separates each field from the next.
    pub(crate) fn separating(indices: &[usize]) -> Self {
        Self::new(indices, |index| [index.wrapping_sub(1), index])
    }

    /// For the fields at `indices`, where each field has a mark at its start and one at its end.
    pub(crate) fn enclosing(indices: &[usize]) -> Self {
        Self::new(indices, |index| [2 * index, 2 * index + 1])
    }

    fn new(indices: &[usize], ranks: impl Fn(u32) -> [u32; 2]) -> Self {
        let pair = |&index: &usize| ranks(index as u32).map(|rank| Mark { rank, position: 0 });
        let pairs: Vec<_> = indices.iter().map(pair).collect();
        let marks =
            (pairs.as_flattened().iter().zip(0..)).filter(|_| pairs.len() > Self::MANY_SLOTS);
        let mut by_rank = Vec::from_iter(marks.map(|(mark, place)| (mark.rank, place)));
        by_rank.sort_unstable();
        Self {
            by_rank,
            needed: pairs.iter().map(|[_, end]| end.rank + 1).max().unwrap_or(0),
            pairs,
            count: 0,
        }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.count = 0;
    }

    #[inline(always)]
    pub(crate) fn count(&self) -> usize {
        self.count as usize
    }

    #[inline(always)]
    pub(crate) fn is_full(&self) -> bool {
        self.count >= self.needed
    }

    /// Each slot's field, from marks that are [`enclosing`](Self::enclosing).
    #[inline(always)]
    pub(crate) fn enclosed(&self) -> impl Iterator<Item = Option<Range<usize>>> {
        self.pairs.iter().map(|[start, end]| {
            (end.rank < self.count).then_some(start.position as usize..end.position as usize)
        })
    }

    /// Each slot's field, in a record whose `content` the marks [separate](Self::separating).
    #[inline(always)]
    pub(crate) fn separated(
        &self,
        content: Range<usize>,
    ) -> impl Iterator<Item = Option<Range<usize>>> {
        self.pairs.iter().map(move |[before, after]| {
            let start = match before.rank {
                Self::RECORD_START => content.start,
                _ => before.position as usize + 1,
            };
            let end = if after.rank < self.count {
                after.position as usize
            } else {
                content.end
            };
            (after.rank <= self.count).then_some(start..end)
        })
    }

    /// Adds the bits of the window at `at`.
    #[inline(always)]
    pub(crate) fn add<S: Simd>(&mut self, simd: S, at: usize, mask: u64) {
        if self.pairs.len() > Self::MANY_SLOTS {
            return self.add_among_many(at, mask);
        }
        let count = self.count;
        for pair in &mut self.pairs {
            for mark in pair {
                // Which window holds a mark differs from record to record, so a branch would be
                // mispredicted. A position from too early a window is overwritten.
                let found = at as u32 + select(simd, mask, mark.rank.wrapping_sub(count));
                mark.position = select_unpredictable(mark.rank >= count, found, mark.position);
            }
        }
        self.count = count + mask.count_ones();
    }

    #[inline(never)]
    fn add_among_many(&mut self, at: usize, mut mask: u64) {
        let (mut rank, end) = (self.count, self.count + mask.count_ones());
        let first = self.by_rank.partition_point(|mark| mark.0 < rank);
        for &(wanted, place) in self.by_rank[first..].iter().take_while(|mark| mark.0 < end) {
            (rank..wanted).for_each(|_| mask &= mask - 1);
            rank = wanted;
            self.pairs.as_flattened_mut()[place].position = at as u32 + mask.trailing_zeros();
        }
        self.count = end;
    }
}
