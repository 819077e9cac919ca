//! The intervals of a Count Sketch.
//!
//! Let p be the probability that two items share a cell, F the sum of the squared frequencies, and
//! Y a row's sum of squared cells. With 4-wise signs a row's estimates are unbiased, and their
//! variance is at most p·F for a frequency, 2p·F² for Y as an estimate of F, and 2p·F·F′ for an
//! inner product.
//!
//! F is unknown, so an interval must bound it from Y. By Cantelli's inequality Y < (1 − t)·F with
//! probability at most q = 2p/(2p + t²). Call a row good if that happens to none of the n sketches
//! involved, and its estimate is within √(variance/(1/8 − n·q)). By Chebyshev's inequality a row
//! is then bad with probability at most 1/8. If most rows are good, so are all the medians at once,
//! so the bound on F costs a little width and no confidence.

use dipnet_core::{
    Confidence, Estimate,
    internal::{estimate, stats},
};

/// The most that the probability of one row being bad can be.
const ROW_FAILURE: f64 = 0.125;

/// Covers the rounding of the few operations between exact sums and an interval's ends.
const ROUNDING: f64 = 1e-14;

/// What a shape guarantees.
#[derive(Clone, Copy)]
pub(super) struct Bound {
    /// The error of a frequency as a share of √F.
    pub(super) epsilon: f64,
    pub(super) delta: f64,
    /// The error of a frequency as a share of √Y.
    frequency_error: f64,
    /// The error of an inner product as a share of √(Y·Y′).
    product_error: f64,
}

impl Bound {
    pub(super) fn new(collision: f64, depth: usize) -> Self {
        Self {
            epsilon: libm::sqrt(collision / ROW_FAILURE),
            delta: stats::median_failure(depth, ROW_FAILURE),
            frequency_error: error_share(collision, 1.0),
            product_error: error_share(collision, 2.0),
        }
    }

    /// `squares` is the median Y, and the truth is certainly in `least..=most`.
    #[inline]
    pub(super) fn frequency(
        &self,
        median: i64,
        squares: u128,
        [least, most]: [i64; 2],
    ) -> Estimate<i64> {
        let error = scaled_root(self.frequency_error, squares as f64) as u64;
        let value = median.clamp(least, most);
        let likely = [
            value.saturating_sub_unsigned(error).max(least),
            value.saturating_add_unsigned(error).min(most),
        ];
        self.estimate(value, likely, [least, most])
    }

    /// `squares` is the median Y, and the truth is certainly at most `most`.
    pub(super) fn second_moment(&self, squares: u128, most: u128) -> Estimate<f64> {
        let error = self.epsilon * core::f64::consts::SQRT_2 + ROUNDING;
        let (value, most) = (squares.min(most) as f64, round_up(most));
        let upper = if error < 1.0 {
            most.min(value / (1.0 - error))
        } else {
            most
        };
        self.estimate(value, [value / (1.0 + error), upper], [0.0, most])
    }

    /// `squares` are the two median Ys, and the truth is certainly in `-below..=above`.
    pub(super) fn inner_product(
        &self,
        median: i128,
        squares: [u128; 2],
        [below, above]: [u128; 2],
    ) -> Estimate<f64> {
        let (least, most) = (0.0 - round_up(below), round_up(above));
        let value = (median as f64).clamp(least, most);
        let error = scaled_root(self.product_error, squares[0] as f64 * squares[1] as f64)
            + value.abs() * ROUNDING;
        let likely = [least.max(value - error), most.min(value + error)];
        self.estimate(value, likely, [least, most])
    }

    #[inline]
    fn estimate<V: Copy + PartialOrd>(
        &self,
        value: V,
        likely: [V; 2],
        certain: [V; 2],
    ) -> Estimate<V> {
        let confidence = if likely == certain {
            Confidence::Certain
        } else {
            estimate::failing_at_most(self.delta)
        };
        estimate::within(value, likely[0], likely[1], confidence)
    }
}

/// The error of an estimate from n = `sketches` sketches, 1 or 2, as a share of the root of the
/// product of their Ys. It is infinite if the rows are too narrow to bound F.
fn error_share(collision: f64, sketches: f64) -> f64 {
    // Below this t, nothing of a row's 1/8 is left for the estimate itself.
    let least_shortfall = libm::sqrt(2.0 * collision * (sketches / ROW_FAILURE - 1.0));
    if least_shortfall >= 0.99 {
        return f64::INFINITY;
    }
    // The cube root is the best t as p tends to 0.
    let shortfall = libm::cbrt(32.0 * collision).min(least_shortfall.midpoint(1.0));
    let falls_short = 2.0 * collision / (2.0 * collision + shortfall * shortfall);
    let variance = sketches * collision / libm::pow(1.0 - shortfall, sketches);
    libm::sqrt(variance / (ROW_FAILURE - sketches * falls_short)) * (1.0 + ROUNDING)
}

/// `share`·√`square`, where no bound stays no bound even if `square` is 0.
#[inline]
fn scaled_root(share: f64, square: f64) -> f64 {
    if share.is_finite() {
        share * libm::sqrt(square)
    } else {
        share
    }
}

fn round_up(number: u128) -> f64 {
    let nearest = number as f64;
    if (nearest as u128) < number {
        nearest.next_up()
    } else {
        nearest
    }
}
