//! One bit in each word of a cache line, for a single key of a blocked Bloom filter. Outside a loop
//! the compiler does this word by word, which takes three times as long.
//!
//! Byte i of `choices`, modulo 64, picks a bit of the line's little-endian word i.

use super::{Backend, backend::Level};

/// Sets the chosen bits, and tells whether all were set already.
#[inline(always)]
pub fn set_chosen_bits(line: &mut [u8; 64], choices: u64) -> bool {
    match Backend::current().0 {
        Level::Portable => portable_set(line, choices),
        #[cfg(target_arch = "x86_64")]
        // SAFETY: both levels include AVX2.
        Level::Avx2 | Level::Avx512 => unsafe { x86::set(line, choices) },
    }
}

/// Whether all the chosen bits are set.
#[inline(always)]
pub fn has_chosen_bits(line: &[u8; 64], choices: u64) -> bool {
    match Backend::current().0 {
        Level::Portable => portable_has(line, choices),
        #[cfg(target_arch = "x86_64")]
        // SAFETY: both levels include AVX2.
        Level::Avx2 | Level::Avx512 => unsafe { x86::has(line, choices) },
    }
}

fn portable_set(line: &mut [u8; 64], choices: u64) -> bool {
    let had_all = portable_has(line, choices);
    for (word, choice) in line.as_chunks_mut().0.iter_mut().zip(choices.to_le_bytes()) {
        *word = (u64::from_le_bytes(*word) | 1 << (choice % 64)).to_le_bytes();
    }
    had_all
}

fn portable_has(line: &[u8; 64], choices: u64) -> bool {
    let words = line.as_chunks().0.iter().zip(choices.to_le_bytes());
    let bits = words.map(|(&word, choice)| u64::from_le_bytes(word) >> (choice % 64));
    bits.fold(1, |all, bit| all & bit) == 1
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use core::arch::x86_64::*;

    use bytemuck::cast;

    #[inline]
    #[target_feature(enable = "avx2")]
    fn masks(choices: u64) -> [__m256i; 2] {
        let low = _mm_cvtsi64_si128((choices & 0x3f3f_3f3f_3f3f_3f3f) as i64);
        let (high, one) = (_mm_srli_epi64::<32>(low), _mm256_set1_epi64x(1));
        [
            _mm256_sllv_epi64(one, _mm256_cvtepu8_epi64(low)),
            _mm256_sllv_epi64(one, _mm256_cvtepu8_epi64(high)),
        ]
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(super) fn has(line: &[u8; 64], choices: u64) -> bool {
        let (words, masks): ([__m256i; 2], _) = (cast(*line), masks(choices));
        let missing = _mm256_or_si256(
            _mm256_andnot_si256(words[0], masks[0]),
            _mm256_andnot_si256(words[1], masks[1]),
        );
        _mm256_testz_si256(missing, missing) == 1
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(super) fn set(line: &mut [u8; 64], choices: u64) -> bool {
        let had_all = has(line, choices);
        let (words, masks): ([__m256i; 2], _) = (cast(*line), masks(choices));
        *line = cast([
            _mm256_or_si256(words[0], masks[0]),
            _mm256_or_si256(words[1], masks[1]),
        ]);
        had_all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Seed, internal::Random};

    #[test]
    fn every_back_end_sets_and_finds_the_chosen_bits() {
        let mut random = Random::new(Seed::DEFAULT, 0);
        for backend in Backend::available() {
            for choices in [(); 200].map(|()| random.next_u64()) {
                let bits = (0..8).map(|word| 64 * word + (choices >> (8 * word)) as usize % 64);
                let mut chosen = [0; 64];
                bits.clone()
                    .for_each(|bit| chosen[bit / 8] |= 1 << (bit % 8));
                backend.force(|| {
                    let mut line = [0; 64];
                    assert!(!set_chosen_bits(&mut line, choices));
                    assert!(set_chosen_bits(&mut line, choices));
                    assert!(line == chosen && has_chosen_bits(&line, choices));
                    for bit in bits {
                        let mut line = [u8::MAX; 64];
                        line[bit / 8] ^= 1 << (bit % 8);
                        assert!(!has_chosen_bits(&line, choices));
                        assert!(!set_chosen_bits(&mut line, choices));
                        assert_eq!(line, [u8::MAX; 64]);
                    }
                });
            }
        }
    }
}
