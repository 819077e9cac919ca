//! Turns a share of the total weight into a rank.

/// Every decimal of this many places has an `f64` of its own between 0 and 1.
const DECIMALS: u64 = 1_000_000_000_000_000;

/// ⌈`q`·`total`⌉ and at least 1, for a `q` from 0 to 1 that may be the nearest float to the share
/// that was meant.
#[inline]
pub fn nearest_rank(q: f64, total: u64) -> u64 {
    if total <= u32::MAX.into() {
        // The product can round either way: 0.07 × 100 is more than 7.
        let nearest = (q * total as f64 + 0.5) as u64;
        return (nearest + u64::from((nearest as f64 / total as f64) < q)).max(1);
    }
    // Floats cannot tell the neighbouring ranks of a large total apart.
    let decimal = libm::round(q * DECIMALS as f64);
    let (numerator, denominator) = if decimal / DECIMALS as f64 == q {
        (decimal as u128, u128::from(DECIMALS))
    } else {
        let (fraction, exponent) = libm::frexp(q);
        let digits = f64::MANTISSA_DIGITS as i32;
        // The product has at most 117 bits, so every longer shift gives rank 1.
        (
            libm::ldexp(fraction, digits) as u128,
            1 << (digits - exponent).min(127),
        )
    };
    (numerator * u128::from(total)).div_ceil(denominator).max(1) as u64
}
