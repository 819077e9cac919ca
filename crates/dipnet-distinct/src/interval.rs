//! Closed-form quantiles for this crate's intervals. They rest on Wilson and Hilferty's finding that
//! the cube root of a gamma variable is close to normal, which errs outward for small shapes.

use dipnet_core::{
    Confidence, Error, Estimate,
    internal::{
        check, estimate,
        stats::{DEFAULT_CONFIDENCE, DEFAULT_Z},
    },
};

pub(crate) const CONFIDENCE: Confidence = Confidence::Approximately(DEFAULT_CONFIDENCE);

/// 2⁻⁶⁴.
pub(crate) const PER_WORD: f64 = 1.0 / (1_u128 << 64) as f64;

/// A distribution known by three moments, and treated as a shifted gamma distribution.
#[derive(Clone, Copy)]
pub(crate) struct Moments {
    pub(crate) mean: f64,
    pub(crate) deviation: f64,
    /// Positive.
    pub(crate) skewness: f64,
}

impl Moments {
    /// The quantile that leaves half of the allowed misses below it.
    #[inline]
    pub(crate) const fn low(self) -> f64 {
        self.quantile(-DEFAULT_Z)
    }

    /// The quantile that leaves half of the allowed misses above it.
    #[inline]
    pub(crate) const fn high(self) -> f64 {
        self.quantile(DEFAULT_Z)
    }

    #[inline]
    const fn quantile(self, z: f64) -> f64 {
        // (2 / skewness)·((1 + step)³ − 1), expanded so that a small skewness loses no digits.
        let sixth = self.skewness * (1.0 / 6.0);
        let step = sixth * (z - sixth);
        self.mean + self.deviation * (z - sixth) * (1.0 + step + step * step * (1.0 / 3.0))
    }
}

/// A count of `value` within `[lower, upper]`, rounded outward, that is known to be at least
/// `seen`. Ends past `u64::MAX` saturate.
#[inline]
pub(crate) fn count(value: f64, lower: f64, upper: f64, seen: u64) -> Estimate<u64> {
    let lower = (lower as u64).max(seen);
    let below_upper = upper as u64;
    let upper = below_upper.saturating_add(u64::from((below_upper as f64) < upper));
    estimate::within((value + 0.5) as u64, lower, upper.max(lower), CONFIDENCE)
}

/// A value and the ends around it, rounded as by [`count`]. They must be from 1 to 2⁵¹.
///
/// A conversion that saturates takes ten instructions. A sum with 2⁵² has the nearest whole number
/// in its low bits.
#[inline(always)]
pub(crate) fn rounded([value, lower, upper]: [f64; 3]) -> [u64; 3] {
    const SHIFT: f64 = (1_u64 << 52) as f64;
    let nearest =
        |number: f64, offset: f64| (number + (SHIFT + offset)).to_bits() - SHIFT.to_bits();
    [
        nearest(value, 0.0),
        nearest(lower, -0.5),
        nearest(upper, -0.5) + 1,
    ]
}

/// The least size at which `factor`/√size is at most `standard_error`.
pub(crate) fn size_for(
    standard_error: f64,
    factor: f64,
    unit: &str,
    limit: usize,
) -> Result<usize, Error> {
    let root = factor / check::fraction("standard_error", standard_error)?;
    // The nudge lets a sketch's own standard error give its size back, despite rounding.
    let size = root * root * (1.0 - 1e-12);
    check::size_for("standard_error", standard_error, size, unit, limit)
}

/// The lower end of Clopper and Pearson's interval for a proportion.
///
/// It is a quantile of X/(X + Y), for gamma variables of shapes `hits` and `misses` + 1. With both
/// cube roots normal, the quantile of their ratio solves a quadratic (Paulson, 1942).
#[inline]
pub(crate) fn least_proportion(hits: usize, misses: usize) -> f64 {
    if hits == 0 {
        return 0.0;
    }
    let (shape_x, shape_y) = (hits as f64, misses as f64 + 1.0);
    let (variance_x, variance_y) = (1.0 / (9.0 * shape_x), 1.0 / (9.0 * shape_y));
    let (mean_x, mean_y) = (1.0 - variance_x, 1.0 - variance_y);
    let z_squared = DEFAULT_Z * DEFAULT_Z;
    let spread = variance_x * mean_y * mean_y + variance_y * mean_x * mean_x
        - z_squared * variance_x * variance_y;
    let ratio = (mean_x * mean_y - DEFAULT_Z * libm::sqrt(spread))
        / (mean_y * mean_y - z_squared * variance_y);
    let x = shape_x * ratio * ratio * ratio;
    x / (x + shape_y)
}

#[cfg(test)]
mod tests {
    use dipnet_core::internal::stats::binomial_tail;

    use super::*;

    #[test]
    fn the_least_proportion_leaves_at_most_about_half_a_percent() {
        for hits in [1, 2, 3, 5, 10, 100, 1000] {
            for misses in [0, 1, 2, 5, 10, 100, 1000] {
                let least = least_proportion(hits, misses);
                let tail = binomial_tail((hits + misses) as u64, hits as u64, least);
                assert!(tail <= 0.0054, "{hits} and {misses} leave {tail}");
                assert!(
                    hits < 5 || tail >= 0.004,
                    "{hits} and {misses} leave {tail}"
                );
            }
        }
    }
}
