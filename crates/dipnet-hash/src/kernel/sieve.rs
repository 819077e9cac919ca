//! Compares 64 keys with a table of ranks at once, for HyperLogLog. The compiler's own vectors for
//! these two steps move every key between register files, and take twice as long.

use super::{Backend, backend::Level, read_scalar};

/// Writes to `out` the entry of `table` that the top bits of each key choose.
///
/// # Panics
///
/// If `table` has fewer than two entries.
#[inline(always)]
pub fn look_up_by_top_bits<const N: usize>(table: &[u8], keys: &[u64; N], out: &mut [u8; N]) {
    assert!(table.len() >= 2, "no bit is needed to choose an entry");
    let shift = 64 - table.len().ilog2();
    for (entry, key) in out.iter_mut().zip(keys) {
        let index = (read_scalar(key) >> shift) as usize;
        // SAFETY: the index has ⌊log₂ len⌋ bits, so it is below the length, and `entry` is a
        // reference. The write is volatile only to keep the loop scalar.
        unsafe { (&raw mut *entry).write_volatile(*table.get_unchecked(index)) };
    }
}

/// A word whose bit i tells whether key i has at least `zeros[i]` trailing zeros, which is below 64.
/// It may also be set for a key that has fewer, but 31 or more.
#[inline(always)]
pub fn have_trailing_zeros(backend: Backend, keys: &[u64; 64], zeros: &[u8; 64]) -> u64 {
    match backend.0 {
        Level::Portable => {
            let mut mask = 0;
            for (key, &zeros) in keys.iter().zip(zeros).rev() {
                mask = 2 * mask + u64::from(key.trailing_zeros() >= zeros.into());
            }
            mask
        }
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        // SAFETY: this level includes AVX2.
        Level::Avx2 => unsafe { x86::by_eight(keys, zeros) },
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        // SAFETY: this level includes AVX-512F.
        Level::Avx512 => unsafe { x86::by_sixteen(keys, zeros) },
    }
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
mod x86 {
    use core::arch::x86_64::*;

    use bytemuck::cast;

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(super) fn by_eight(keys: &[u64; 64], zeros: &[u8; 64]) -> u64 {
        let mut mask = 0;
        let eights = keys.as_chunks::<8>().0.iter().zip(zeros.as_chunks::<8>().0);
        for (turn, (&keys, &zeros)) in eights.enumerate() {
            let [first, second]: [__m256; 2] = cast(keys);
            let halves = _mm256_castps_si256(_mm256_shuffle_ps::<0b1000_1000>(first, second));
            let halves = _mm256_permute4x64_epi64::<0b1101_1000>(halves);
            let zeros = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(cast(zeros)));
            // Bounded where the compiler sees it, which spares the shift a slower check.
            let zeros = _mm256_min_epu32(zeros, _mm256_set1_epi32(31));
            let low = _mm256_andnot_si256(_mm256_sllv_epi32(_mm256_set1_epi32(-1), zeros), halves);
            let have = _mm256_cmpeq_epi32(low, _mm256_setzero_si256());
            mask |= (_mm256_movemask_ps(_mm256_castsi256_ps(have)) as u64) << (8 * turn);
        }
        mask
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    pub(super) fn by_sixteen(keys: &[u64; 64], zeros: &[u8; 64]) -> u64 {
        let low_halves =
            _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
        let mut mask = 0;
        let sixteens = keys
            .as_chunks::<16>()
            .0
            .iter()
            .zip(zeros.as_chunks::<16>().0);
        for (turn, (&keys, &zeros)) in sixteens.enumerate() {
            let [first, second]: [__m512i; 2] = cast(keys);
            let halves = _mm512_permutex2var_epi32(first, low_halves, second);
            let zeros = _mm512_min_epu32(_mm512_cvtepu8_epi32(cast(zeros)), _mm512_set1_epi32(31));
            let low = _mm512_andnot_si512(_mm512_sllv_epi32(_mm512_set1_epi32(-1), zeros), halves);
            mask |= u64::from(_mm512_testn_epi32_mask(low, low)) << (16 * turn);
        }
        mask
    }
}

#[cfg(test)]
mod tests {
    use core::array;
    use std::vec::Vec;

    use super::*;
    use crate::{Seed, internal::Random};

    #[test]
    fn every_back_end_counts_trailing_zeros() {
        let mut random = Random::new(Seed::DEFAULT, 0);
        for _ in 0..500 {
            let zeros = array::from_fn(|_| random.below(64) as u8);
            // Around each limit, and sometimes 0.
            let keys = zeros.map(|zeros| {
                let shift = (u32::from(zeros) + random.below(3) as u32).saturating_sub(1);
                random.next_u64().unbounded_shl(shift)
            });
            let has = |at: usize| keys[at] % (1 << zeros[at]) == 0;
            let expected: u64 = (0..64).map(|at| u64::from(has(at)) << at).sum();
            let allowed: u64 = (0..64)
                .map(|at| u64::from(keys[at] % (1 << 31) == 0) << at)
                .sum();
            for backend in Backend::available() {
                let found = have_trailing_zeros(backend, &keys, &zeros);
                assert_eq!(found & !(allowed & !expected), expected);
            }
        }
    }

    #[test]
    fn the_top_bits_choose_an_entry_within_the_table() {
        let mut random = Random::new(Seed::DEFAULT, 0);
        for (len, bits) in [(2, 1), (3, 1), (16, 4), (255, 7), (256, 8)] {
            let table: Vec<u8> = (0..=255).take(len).collect();
            let mut keys = array::from_fn(|_| random.next_u64());
            (keys[0], keys[1]) = (0, u64::MAX);
            let mut found = [0; 64];
            look_up_by_top_bits(&table, &keys, &mut found);
            assert_eq!(found, keys.map(|key| (key >> (64 - bits)) as u8));
        }
    }
}
