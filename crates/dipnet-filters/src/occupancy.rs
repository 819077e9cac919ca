//! How many keys it took to set a filter's bits.
//!
//! Keys throw their positions at m bits, independently and uniformly. The number of throws T(x)
//! that it takes to set x bits is a sum of independent geometric variables, with success
//! probabilities p = (m − i)/m for i below x. If N throws have set x bits, then
//! T(x) ≤ N < T(x + 1), so tail bounds on T give an interval for N.
//!
//! A geometric variable's r-th cumulant is positive and, for r ≥ 2, at most (r − 1)!·(1 − p)/pʳ,
//! and its jumps as a compound Poisson variable are all upward. So with v the variance of T and
//! c = 1/(the least p), T is under its mean by √(2vℓ) with probability at most e^−ℓ, and over it
//! by √(2vℓ) + cℓ with at most the same. The sums for the mean and the variance are bounded by
//! integrals.

use dipnet_core::{
    Confidence, Estimate,
    internal::{estimate, stats::DEFAULT_CONFIDENCE},
};

/// The number of different keys that set `ones` of `bits` bits, at `hashes` positions each.
pub(crate) fn keys(bits: u64, hashes: u32, ones: u64) -> Estimate<u64> {
    if ones == 0 {
        return estimate::exact(0);
    }
    let delta = 1.0 - DEFAULT_CONFIDENCE;
    let exponent = libm::log(2.0 / delta);
    let (m, k) = (bits as f64, f64::from(hashes));
    let throws = |x: f64, offset: f64| -m * libm::log1p(-x / (m + offset));
    let spread = |x: f64| {
        let variance = m * (x / (m - x) + libm::log1p(-x / m));
        libm::sqrt(2.0 * variance.max(0.0) * exponent)
    };

    let reached = ones.min(bits - 1) as f64;
    let fewest = (throws(reached, 1.0) - spread(reached)).max(ones as f64);
    let next = ones as f64 + 1.0;
    let most = if next < m {
        throws(next, 0.5) + spread(next) + m / (m - ones as f64) * exponent
    } else {
        f64::INFINITY
    };
    estimate::within(
        libm::round(throws(ones as f64, 0.5) / k) as u64,
        libm::ceil(fewest / k) as u64,
        (most / k).max(libm::ceil(fewest / k)) as u64,
        // The bounds hold at any size, but take the hashes for independent.
        Confidence::Approximately(DEFAULT_CONFIDENCE),
    )
}

/// A filter's present rate, given the rate that its bits alone allow: a key that shares its
/// fingerprint with a member is found whatever the bits are.
pub(crate) fn with_collisions(rate_of_bits: f64, bits: u64, hashes: u32, ones: u64) -> f64 {
    (rate_of_bits + crate::sizing::floor(keys(bits, hashes, ones).value())).min(1.0)
}
