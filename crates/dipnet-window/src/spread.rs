//! The count, mean and squared error of some values, and what they say about a range of ticks.
//!
//! Write n, μ and V for these three, A for a bucket, S for all that was newer when it formed, and
//! D = V_A + n_A(μ_A − μ_S)² for A's squared distance from S's mean. A may form when n_A ≤ a·n_S
//! and D ≤ a·V_S. Bounding V_A alone is not enough in a window of time: a burst of equal values far
//! from the rest has V_A = 0, and the variance depends on how many of them are in range.
//!
//! The rule lasts when S grows to S′. Since n_S(μ_S − μ_S′)² ≤ V_S′ − V_S, the triangle inequality
//! gives √D′ ≤ √(a·V_S) + √(a(V_S′ − V_S)) ≤ √(2a·V_S′). So whatever part of A is in range, the
//! squared error is from V_S′ to (1 + 2a)V_S′ and the count from n_S′ to (1 + a)n_S′. The ends of
//! the deviation are at most a factor 1 + 1.5a apart, and those of the mean √(n_A·D′)/n_S′, which
//! is at most √2·a times the deviation of S′.

use dipnet_core::{
    Confidence, Error, Estimate,
    internal::{check, estimate},
};
use libm::sqrt;

use crate::partials::{Partial, Suffix};

/// The largest magnitude of which 2⁶⁴ values have a finite squared error.
pub(crate) const MAX_VALUE: f64 = 1e140;

/// A difference whose square is still a normal number.
const LEAST_DIFFERENCE: f64 = 1e-150;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Spread {
    count: u64,
    mean: f64,
    squares: f64,
    /// The fields above are exact for values that differ from the real ones by at most this, in
    /// root mean square. Neither a mean nor a deviation moves by more than that.
    rounding: f64,
}

impl Spread {
    #[inline]
    pub(crate) fn of(value: f64) -> Self {
        Self {
            count: 1,
            mean: value,
            ..Self::default()
        }
    }

    #[inline]
    fn squared_distance(&self, from: f64) -> f64 {
        let offset = self.mean - from;
        self.squares + self.count as f64 * offset * offset
    }
}

impl Partial for Spread {
    type Wire = (u64, f64, f64, f64);

    /// Chan's formula, which never subtracts squares.
    #[inline]
    fn join(self, other: Self) -> Self {
        if self.count == 0 || other.count == 0 {
            return if self.count == 0 { other } else { self };
        }
        let count = self.count.saturating_add(other.count);
        let offset = other.mean - self.mean;
        let each = (count as f64).recip();
        let shift = offset * (other.count as f64 * each);
        let mean = self.mean + shift;
        let squares = self.squares + other.squares + offset * shift * self.count as f64;
        // An error in the mean moves all the values, and one in the squares scales them.
        let mut rounding = self.rounding.max(other.rounding);
        rounding += 4.0 * f64::EPSILON * sqrt(squares * each);
        if offset != 0.0 {
            rounding += f64::EPSILON * (mean.abs() + 4.0 * shift.abs()) + LEAST_DIFFERENCE;
        }
        Self {
            count,
            mean,
            squares,
            rounding,
        }
    }

    #[inline]
    fn is_negligible(&self, newer: &Self, share: f64) -> bool {
        self.count as f64 <= share * newer.count as f64
            && self.squared_distance(newer.mean) <= share * newer.squares
    }

    fn to_wire(&self) -> Self::Wire {
        (self.count, self.mean, self.squares, self.rounding)
    }

    fn from_wire((count, mean, squares, rounding): Self::Wire) -> Result<Self, Error> {
        let most = 2.0 * MAX_VALUE;
        check::intact(
            count > 0
                && mean.abs() <= most
                && (0.0..=count as f64 * most * most).contains(&squares)
                && (0.0..=most).contains(&rounding),
            "a bucket's count, mean or squared error is out of range",
        )?;
        Ok(Self {
            count,
            mean,
            squares,
            rounding,
        })
    }
}

impl Suffix<Spread> {
    /// The values of every bucket in range, if there are any.
    fn whole(&self) -> Option<Spread> {
        let whole = self.inside.join(self.edge.unwrap_or_default());
        (whole.count > 0).then_some(whole)
    }

    pub(crate) fn mean(&self) -> Option<Estimate<f64>> {
        let (inside, rounding) = (self.inside, self.whole()?.rounding);
        let offsets = self.edge.map_or([0.0; 3], |edge| {
            // The edge's offsets from the inside's mean add up to `net`, and their magnitudes to at
            // most `gross`. That bounds the sum of the negative ones, and of the positive ones.
            let count = edge.count as f64;
            let net = count * (edge.mean - inside.mean);
            let gross = (sqrt(count) * sqrt(edge.squared_distance(inside.mean))).max(net.abs());
            [net, net - gross, net + gross].map(|twice| twice / 2.0 / (inside.count as f64 + 1.0))
        });
        let [value, lower, upper] = offsets.map(|offset| inside.mean + offset);
        let (lower, upper) = widen(lower, upper, rounding);
        Some(estimate::within(value, lower, upper, Confidence::Certain))
    }

    pub(crate) fn deviation(&self) -> Option<Estimate<f64>> {
        let (inside, whole) = (self.inside, self.whole()?);
        // At least one value of an edge is in range, and at least one is not.
        let (fewest, most) = match self.edge {
            Some(_) => (inside.count as f64 + 1.0, whole.count as f64 - 1.0),
            None => (inside.count as f64, inside.count as f64),
        };
        let lower = sqrt(inside.squares / most.max(fewest));
        let upper = sqrt(whole.squares / fewest);
        let value = lower.midpoint(upper);
        let (lower, upper) = widen(lower, upper, whole.rounding);
        let lower = lower.max(0.0);
        Some(estimate::within(value, lower, upper, Confidence::Certain))
    }

    pub(crate) fn variance(&self) -> Option<Estimate<f64>> {
        // The deviation's allowance for rounding covers one more product.
        self.deviation().map(|root| {
            let [value, lower, upper] = [root.value(), root.lower(), root.upper()].map(|x| x * x);
            estimate::within(value, lower, upper, Confidence::Certain)
        })
    }
}

/// Allows twice the `rounding`, because part of an edge may hold all of that bucket's.
fn widen(lower: f64, upper: f64, rounding: f64) -> (f64, f64) {
    if rounding == 0.0 {
        return (lower, upper);
    }
    (
        (lower - 2.0 * rounding).next_down(),
        (upper + 2.0 * rounding).next_up(),
    )
}
