//! Maps magnitudes to logarithmic buckets and back. A magnitude is the bits of a positive, finite
//! `f64`, which are ordered as the numbers are.
//!
//! Within an octave, log₂(1 + x) is replaced by x(4 − x)/3 and computed in integers. So every
//! platform agrees, the map never decreases, and a bucket's edges are known to the last bit. It
//! takes 8% more buckets than the true logarithm.
//!
//! Against ln(1 + x) that curve has the slope (1 + x)(4 − 2x)/3, which is at least 4/3. An octave
//! has 3n/8 buckets at resolution n, so a bucket's ends differ by a factor of at most e^(2/n), and
//! their harmonic mean is within tanh(1/n) < 1/n of both.

use dipnet_core::{Error, internal::check};

const MIN_EPSILON: f64 = 1e-6;
const MAX_RESOLUTION: u32 = 1 << 20;

/// More than the error that is added by dropping the low bits of x and of the curve.
const ROUNDING: f64 = 1.0 / (1 << 28) as f64;

/// An octave, in the units of the curve.
const OCTAVE: u64 = 3 << 30;

const FRACTION_BITS: u32 = 52;
const FRACTION: u64 = (1 << FRACTION_BITS) - 1;
pub(crate) const LEAST_NORMAL: u64 = f64::MIN_POSITIVE.to_bits();

/// Raises the exponent of a normal number, to leave an octave for each length of a subnormal one.
const SUBNORMAL_OCTAVES: u64 = 52 << FRACTION_BITS;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Scale {
    resolution: u32,
}

impl Scale {
    pub(crate) fn with_error(epsilon: f64) -> Result<Self, Error> {
        check::fraction("epsilon", epsilon)?;
        check::range("epsilon", epsilon, MIN_EPSILON..=1.0)?;
        Self::with_resolution(libm::ceil(1.0 / (epsilon - ROUNDING)) as u32)
    }

    pub(crate) fn with_resolution(resolution: u32) -> Result<Self, Error> {
        check::range("resolution", resolution, 2..=MAX_RESOLUTION)?;
        Ok(Self { resolution })
    }

    pub(crate) fn resolution(self) -> u32 {
        self.resolution
    }

    pub(crate) fn epsilon(self) -> f64 {
        1.0 / f64::from(self.resolution) + ROUNDING
    }

    /// Enough buckets for any magnitudes within a factor of 2^`octaves` of each other.
    pub(crate) fn buckets_for(self, octaves: usize) -> usize {
        (3 * octaves * self.resolution as usize).div_ceil(8) + 1
    }

    #[inline(always)]
    pub(crate) fn bucket(self, magnitude: u64) -> u32 {
        if magnitude >= LEAST_NORMAL {
            return self.bucket_of_normal(magnitude);
        }
        let shift = magnitude.leading_zeros() - LEAST_NORMAL.leading_zeros();
        let exponent = u64::from(FRACTION_BITS - shift) << FRACTION_BITS;
        self.bucket_of_raised((magnitude << shift) + exponent)
    }

    /// Without a branch, so that it vectorises. Other bits give some number, and no panic.
    #[inline(always)]
    pub(crate) fn bucket_of_normal(self, magnitude: u64) -> u32 {
        self.bucket_of_raised(magnitude.wrapping_add(SUBNORMAL_OCTAVES))
    }

    #[inline(always)]
    fn bucket_of_raised(self, raised: u64) -> u32 {
        // x has 31 bits after the point.
        let x = (raised & FRACTION) >> 21;
        let curve = (raised >> FRACTION_BITS) * OCTAVE + (((x << 33) - x * x) >> 32);
        ((curve * u64::from(self.resolution)) >> 33) as u32
    }

    /// The least magnitude in `bucket` or in a later one.
    pub(crate) fn edge(self, bucket: u32) -> u64 {
        let curve = (u64::from(bucket) << 33).div_ceil(self.resolution.into());
        // x(2³³ − x) ≥ rest·2³² just when (2³² − x)² ≤ 2⁶⁴ − rest·2³².
        let x = match curve % OCTAVE {
            0 => 0,
            rest => (1 << 32) - (rest << 32).wrapping_neg().isqrt(),
        };
        let raised = ((curve / OCTAVE) << FRACTION_BITS) + (x << 21);
        if raised >= SUBNORMAL_OCTAVES + LEAST_NORMAL {
            return raised - SUBNORMAL_OCTAVES;
        }
        let shift = u64::from(FRACTION_BITS) + 1 - (raised >> FRACTION_BITS);
        (LEAST_NORMAL | (raised & FRACTION)).div_ceil(1 << shift)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn edges_are_exact_and_every_bucket_is_narrow_enough() {
        for epsilon in [0.999, 0.3, 0.01, 1e-3, 1e-5, MIN_EPSILON] {
            let scale = Scale::with_error(epsilon).unwrap();
            assert!(scale.epsilon() <= epsilon);
            let (first, last) = (scale.bucket(1), scale.bucket(f64::MAX.to_bits()));
            let stride = (last - first) as usize / 500_000 + 1;
            for bucket in (first + 1..last).step_by(stride) {
                let (low, high) = (scale.edge(bucket), scale.edge(bucket + 1) - 1);
                assert!(scale.bucket(low - 1) < bucket && bucket <= scale.bucket(low));
                if low <= high {
                    let ratio = f64::from_bits(high) / f64::from_bits(low);
                    assert!((ratio - 1.0) / (ratio + 1.0) <= scale.epsilon());
                }
            }
        }
    }
}
