//! One text for a kernel that needs intrinsics, at two widths of vector.

/// Puts the given functions in the modules `avx2` and `avx512`. In each, `Vector` is the widest
/// vector, and short names stand for its intrinsics.
macro_rules! at_both_widths {
    ($($function:item)+) => {
        #[allow(unused_imports, dead_code, reason = "no kernel uses every intrinsic")]
        mod avx2 {
            use core::arch::x86_64::{
                __m256i as Vector, _mm256_add_epi64 as add,
                _mm256_mul_epu32 as multiply_halves,
                _mm256_sad_epu8 as sum_differences, _mm256_set1_epi8 as repeat_byte,
                _mm256_setzero_si256 as zero, _mm256_shuffle_epi8 as look_up_bytes,
                _mm256_srli_epi64 as shift_right, _mm256_sub_epi8 as subtract_bytes,
                _mm256_xor_si256 as xor, _mm256_shuffle_epi32 as shuffle_halves, _mm256_or_si256 as or,
            };

            use super::*;

            #[inline]
            #[target_feature(enable = "avx2")]
            fn are_disjoint(a: Vector, b: Vector) -> bool {
                core::arch::x86_64::_mm256_testz_si256(a, b) == 1
            }

            $crate::kernel::widths::store!("avx2", ymm_reg, "vmovdqu");

            $(#[inline] #[target_feature(enable = "avx2")] $function)+
        }

        #[allow(unused_imports, dead_code, reason = "no kernel uses every intrinsic")]
        mod avx512 {
            use core::arch::x86_64::{
                __m512i as Vector, _mm512_add_epi64 as add,
                _mm512_mul_epu32 as multiply_halves,
                _mm512_sad_epu8 as sum_differences, _mm512_set1_epi8 as repeat_byte,
                _mm512_setzero_si512 as zero, _mm512_shuffle_epi8 as look_up_bytes,
                _mm512_srli_epi64 as shift_right, _mm512_sub_epi8 as subtract_bytes,
                _mm512_xor_si512 as xor, _mm512_shuffle_epi32 as shuffle_halves, _mm512_or_si512 as or,
            };

            use super::*;

            #[inline]
            #[target_feature(enable = "avx512f")]
            fn are_disjoint(a: Vector, b: Vector) -> bool {
                core::arch::x86_64::_mm512_test_epi32_mask(a, b) == 0
            }

            $crate::kernel::widths::store!("avx512f", zmm_reg, "vmovdqu64");

            $(#[inline] #[target_feature(enable = "avx512f,avx512bw")] $function)+
        }
    };
}
pub(super) use at_both_widths;

macro_rules! store {
    ($feature:literal, $class:ident, $instruction:literal) => {
        /// Writes `vector` to `place`, which must be valid but need not be aligned. The compiler
        /// would take a loop's plain writes out into a copy of their own, which is a second pass.
        #[inline]
        #[target_feature(enable = $feature)]
        unsafe fn store(place: *mut Vector, vector: Vector) {
            // SAFETY: this writes only `place`.
            unsafe {
                core::arch::asm!(
                    concat!($instruction, " [{}], {}"),
                    in(reg) place,
                    in($class) vector,
                    options(nostack, preserves_flags),
                );
            }
        }
    };
}
pub(super) use store;
