//! Compares the eight slots of a hash table's bucket at once. The compiler splits this into odd
//! pieces, which takes three times as many instructions.

/// Bit i tells whether `lanes[i]` has `value` in the bits of `mask`.
#[inline(always)]
pub fn equal_lanes(lanes: &[u32; 8], mask: u32, value: u32) -> u8 {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    // SAFETY: SSE2 is enabled.
    return unsafe { sse2(lanes, mask, value) };
    #[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
    portable(lanes, mask, value)
}

#[cfg(any(test, not(all(target_arch = "x86_64", target_feature = "sse2"))))]
#[inline(always)]
fn portable(lanes: &[u32; 8], mask: u32, value: u32) -> u8 {
    (0..8).fold(0, |bits, at| {
        bits | u8::from(lanes[at] & mask == value) << at
    })
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
#[inline]
#[target_feature(enable = "sse2")]
fn sse2(lanes: &[u32; 8], mask: u32, value: u32) -> u8 {
    use core::arch::x86_64::*;

    let [low, high]: [__m128i; 2] = bytemuck::cast(*lanes);
    let (mask, value) = (_mm_set1_epi32(mask as i32), _mm_set1_epi32(value as i32));
    let words = _mm_packs_epi32(
        _mm_cmpeq_epi32(_mm_and_si128(low, mask), value),
        _mm_cmpeq_epi32(_mm_and_si128(high, mask), value),
    );
    _mm_movemask_epi8(_mm_packs_epi16(words, words)) as u8
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lane_has_its_bit() {
        for bits in 0..=u8::MAX {
            let lanes = core::array::from_fn(|at| match bits >> at & 1 {
                1 => 0x8700_0000 + at as u32,
                _ => 0x0700_0000,
            });
            assert_eq!(equal_lanes(&lanes, 0xff00_0000, 0x8700_0000), bits);
            assert_eq!(portable(&lanes, 0xff00_0000, 0x8700_0000), bits);
        }
    }
}
