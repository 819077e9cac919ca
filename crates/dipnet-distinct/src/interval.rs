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
    pub(crate) fn low(self) -> f64 {
        self.quantile(-DEFAULT_Z)
    }

    /// The quantile that leaves half of the allowed misses above it.
    #[inline]
    pub(crate) fn high(self) -> f64 {
        self.quantile(DEFAULT_Z)
    }

    #[inline]
    fn quantile(self, z: f64) -> f64 {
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
