//! Cubes in GF(2⁶⁴), modulo x⁶⁴ + x⁴ + x³ + x + 1, for 4-wise signs.

use super::{Backend, backend::Level};

/// The cube of `key`.
#[inline]
pub fn cube(key: u64) -> u64 {
    match Backend::current().0 {
        Level::Portable => portable_cube(key),
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        // SAFETY: both levels include PCLMULQDQ.
        Level::Avx2 | Level::Avx512 => unsafe { x86::cube(key) },
    }
}

/// Writes the cube of each key to the same place in `out`.
///
/// # Panics
///
/// If `out` is shorter than `keys`.
pub fn cubes(backend: Backend, keys: &[u64], out: &mut [u64]) {
    let out = &mut out[..keys.len()];
    match backend.0 {
        Level::Portable => keys
            .iter()
            .zip(out)
            .for_each(|(&key, out)| *out = portable_cube(key)),
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        // SAFETY: this level includes PCLMULQDQ.
        Level::Avx2 => unsafe { x86::cubes(keys, out) },
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        // SAFETY: this level includes PCLMULQDQ, VPCLMULQDQ and AVX-512F.
        Level::Avx512 => unsafe { x86::cubes_by_eight(keys, out) },
    }
}

/// Folds a 128-bit product into the field, using x⁶⁴ = x⁴ + x³ + x + 1.
#[inline(always)]
fn reduce(low: u64, high: u64) -> u64 {
    // The bits that the shifts below push out are few enough to fold in beforehand.
    let high = high ^ (high >> 60) ^ (high >> 61) ^ (high >> 63);
    low ^ high ^ (high << 1) ^ (high << 3) ^ (high << 4)
}

fn portable_cube(key: u64) -> u64 {
    portable_multiply(portable_square(key), key)
}

/// Squaring without carries moves bit i to bit 2i.
#[inline(always)]
fn portable_square(key: u64) -> u64 {
    let spread = |half: u64| {
        let mut bits = (half | (half << 16)) & 0x0000_ffff_0000_ffff;
        bits = (bits | (bits << 8)) & 0x00ff_00ff_00ff_00ff;
        bits = (bits | (bits << 4)) & 0x0f0f_0f0f_0f0f_0f0f;
        bits = (bits | (bits << 2)) & 0x3333_3333_3333_3333;
        (bits | (bits << 1)) & 0x5555_5555_5555_5555
    };
    reduce(spread(key & 0xffff_ffff), spread(key >> 32))
}

/// Integer products of every fifth bit: at most 13 terms meet in one place, so their carries stay
/// in the four unused bits above it.
#[inline(always)]
fn portable_multiply(a: u64, b: u64) -> u64 {
    const FIFTHS: u128 = 0x2108_4210_8421_0842_1084_2108_4210_8421;
    let part = |word: u64, offset: usize| u128::from(word & ((FIFTHS as u64) << offset));
    let mut product = 0;
    for offset in 0..5 {
        let mut sum = 0;
        for a_offset in 0..5 {
            sum ^= part(a, a_offset) * part(b, (5 + offset - a_offset) % 5);
        }
        product |= sum & (FIFTHS << offset);
    }
    reduce(product as u64, (product >> 64) as u64)
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
mod x86 {
    use core::arch::x86_64::{
        __m512i, _mm_clmulepi64_si128, _mm_cvtsi64_si128, _mm_cvtsi128_si64, _mm_unpackhi_epi64,
        _mm512_clmulepi64_epi128, _mm512_unpackhi_epi64, _mm512_unpacklo_epi64,
    };

    use bytemuck::cast;

    use super::reduce;

    #[inline]
    #[target_feature(enable = "pclmulqdq")]
    fn multiply(a: u64, b: u64) -> u64 {
        let product =
            _mm_clmulepi64_si128::<0>(_mm_cvtsi64_si128(a as i64), _mm_cvtsi64_si128(b as i64));
        let high = _mm_unpackhi_epi64(product, product);
        reduce(
            _mm_cvtsi128_si64(product) as u64,
            _mm_cvtsi128_si64(high) as u64,
        )
    }

    #[inline]
    #[target_feature(enable = "pclmulqdq")]
    pub(super) fn cube(key: u64) -> u64 {
        multiply(multiply(key, key), key)
    }

    #[target_feature(enable = "pclmulqdq")]
    pub(super) fn cubes(keys: &[u64], out: &mut [u64]) {
        for (&key, out) in keys.iter().zip(out) {
            *out = cube(key);
        }
    }

    #[inline]
    #[target_feature(enable = "avx512f,vpclmulqdq")]
    fn multiply_eight(a: __m512i, b: __m512i) -> __m512i {
        let even = _mm512_clmulepi64_epi128::<0x00>(a, b);
        let odd = _mm512_clmulepi64_epi128::<0x11>(a, b);
        let mut low: [u64; 8] = cast(_mm512_unpacklo_epi64(even, odd));
        let high: [u64; 8] = cast(_mm512_unpackhi_epi64(even, odd));
        for lane in 0..8 {
            low[lane] = reduce(low[lane], high[lane]);
        }
        cast(low)
    }

    #[target_feature(enable = "avx512f,vpclmulqdq,pclmulqdq")]
    pub(super) fn cubes_by_eight(keys: &[u64], out: &mut [u64]) {
        let (key_vectors, last_keys) = keys.as_chunks::<8>();
        let (out_vectors, last_out) = out.as_chunks_mut::<8>();
        for (&keys, out) in key_vectors.iter().zip(out_vectors) {
            let keys = cast(keys);
            *out = cast(multiply_eight(multiply_eight(keys, keys), keys));
        }
        cubes(last_keys, last_out);
    }
}
