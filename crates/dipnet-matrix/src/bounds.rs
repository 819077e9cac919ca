//! Intervals around quantities that cannot be negative.

use dipnet_core::{Confidence, Estimate, internal::estimate};

/// A best value and its two bounds. Each operation moves the bounds outwards by more than it
/// rounds, and stops at zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bounds {
    pub(crate) value: f64,
    pub(crate) lower: f64,
    pub(crate) upper: f64,
}

impl Bounds {
    pub(crate) const ZERO: Self = Self::exact(0.0);

    pub(crate) const fn exact(value: f64) -> Self {
        Self {
            value,
            lower: value,
            upper: value,
        }
    }

    /// From ends that took a few roundings to compute, with no cancellation before the last.
    pub(crate) fn rounded(value: f64, lower: f64, upper: f64) -> Self {
        const ROUNDING: f64 = 4.0 * f64::EPSILON;
        Self {
            value: value.max(0.0),
            lower: lower.max(0.0) * (1.0 - ROUNDING),
            upper: upper.max(0.0) * (1.0 + ROUNDING),
        }
    }

    pub(crate) fn widened(self, error: f64) -> Self {
        Self::rounded(self.value, self.lower - error, self.upper + error)
    }

    pub(crate) fn scaled(self, low: f64, high: f64) -> Self {
        Self::rounded(self.value, self.lower * low, self.upper * high)
    }

    pub(crate) fn root(self) -> Self {
        Self::rounded(self.value.sqrt(), self.lower.sqrt(), self.upper.sqrt())
    }

    pub(crate) fn squared(self) -> Self {
        self.times(self)
    }

    pub(crate) fn times(self, other: Self) -> Self {
        self.with(other, |ours, theirs| ours * theirs)
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        self.with(other, |ours, theirs| ours + theirs)
    }

    pub(crate) fn minus(self, other: Self) -> Self {
        self.with(other.reversed(), |ours, theirs| ours - theirs)
    }

    pub(crate) fn over(self, other: Self) -> Self {
        self.with(other.reversed(), |ours, theirs| ours / theirs)
    }

    pub(crate) fn at_most(self, most: f64) -> Self {
        Self {
            value: self.value.min(most),
            lower: self.lower.min(most),
            upper: self.upper.min(most),
        }
    }

    /// The median of each of the three numbers, over an odd number of intervals. It holds whatever
    /// most of them hold.
    pub(crate) fn median(all: impl IntoIterator<Item = Self>) -> Self {
        let mut all: Vec<Self> = all.into_iter().collect();
        let middle = all.len() / 2;
        let mut median = |part: fn(&Self) -> f64| {
            let order = |a: &Self, b: &Self| part(a).total_cmp(&part(b));
            part(all.select_nth_unstable_by(middle, order).1)
        };
        Self {
            value: median(|bounds| bounds.value),
            lower: median(|bounds| bounds.lower),
            upper: median(|bounds| bounds.upper),
        }
    }

    /// The ends can cross only when the event behind a probable bound has failed.
    pub(crate) fn estimate(self, confidence: Confidence) -> Estimate<f64> {
        let lower = self.lower.min(self.upper);
        estimate::within(self.value, lower, self.upper, confidence)
    }

    fn reversed(self) -> Self {
        Self {
            lower: self.upper,
            upper: self.lower,
            ..self
        }
    }

    fn with(self, other: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        Self::rounded(
            operation(self.value, other.value),
            operation(self.lower, other.lower),
            operation(self.upper, other.upper),
        )
    }
}
