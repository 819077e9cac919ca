//! Certain bounds on a count, wide enough that adding weights cannot overflow them.

use dipnet_core::{Confidence, Estimate, internal::estimate};

/// The most that a saved count may be. Reaching it takes 2⁵⁶ updates of the largest weight.
pub(crate) const MAX_SAVED_COUNT: u128 = 1 << 120;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Interval {
    pub(crate) lower: u128,
    pub(crate) upper: u128,
}

impl Interval {
    pub(crate) const fn exact(count: u128) -> Self {
        Self {
            lower: count,
            upper: count,
        }
    }

    /// The middle, rounded down, which gives a smaller relative error than rounding up.
    #[inline]
    pub(crate) fn middle(self) -> u128 {
        self.lower.midpoint(self.upper)
    }

    #[inline]
    pub(crate) fn to_estimate(self) -> Estimate<u64> {
        self.to_estimate_at(self.middle())
    }

    /// A count past `u64::MAX` gets an open upper end, and is never shown as exact.
    #[inline]
    pub(crate) fn to_estimate_at(self, value: u128) -> Estimate<u64> {
        let most_lower = u64::MAX - u64::from(self.upper > u64::MAX.into());
        estimate::within(
            saturate(value),
            saturate(self.lower).min(most_lower),
            saturate(self.upper),
            Confidence::Certain,
        )
    }
}

#[inline]
pub(crate) fn saturate(count: u128) -> u64 {
    u64::try_from(count).unwrap_or(u64::MAX)
}
