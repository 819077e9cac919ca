//! The estimator of Alon, Matias and Szegedy, which windows share. It is outside the compatibility
//! promise.
//!
//! Both functions take the `repeats` of a uniform sample of positions, drawn without replacement:
//! for each, how often its key occurs from there to the end, itself included. `total` is a certain
//! interval around the number of positions.
//!
//! A key of frequency f has one position with each of 1..=f repeats. So for any g with g(0) = 0,
//! the sum of g(f) over the keys is the sum of the step g(c) − g(c − 1) over the positions, and
//! what is needed is the mean step.
//!
//! The sample's variance alone does not bound that mean: one unsampled key can hold most of a
//! moment. With m positions and s samples, the interval rests on four events. Each is a Chernoff
//! bound, which holds without replacement too, and their failures add up to 1%.
//!
//! 1. The sample misses all of the first t positions of the most frequent key with probability at
//!    most e^(−ts/m). So no frequency is over the largest sampled repeats plus mL/s, where e^−L is
//!    the failure allowed. Steps are monotone, so this bounds their range: scale it to [0, 1].
//!    What follows holds for the true range, which is fixed, and only widens with a larger one.
//! 2. With μ and σ² the steps' true mean and variance, (X − μ)² is non-negative with a second
//!    moment of at most σ². So its sample mean is at least σ² − σ√(2L/s). That sample mean is the
//!    sample's variance plus D², where D is the distance from the sample's mean to μ.
//! 3. The sample's mean is not too far above μ, and
//! 4. not too far below it. These two give both Bernstein's D ≤ k + √(k² + 2Lσ²/s), with k = L/3s,
//!    and Hoeffding's bound by the divergence, since each only relaxes Chernoff's exponent.
//!
//! Starting from D ≤ 1, a bound on D gives one on σ by 2, and so a better one on D.

use core::f64::consts::LOG2_E;

use dipnet_core::{
    Confidence, Error, Estimate,
    internal::{error, estimate, rounding::is_exact_power_sum, stats::DEFAULT_CONFIDENCE},
};

use crate::bounds;

/// The shares of the doubt that go to the range, to the variance and to each side of the mean.
const RANGE_DOUBT: f64 = 0.15;
const VARIANCE_DOUBT: f64 = 0.15;
const SIDE_DOUBT: f64 = 0.35;

/// The relative slack that covers rounding, where the truth is at an end of the range.
const ROUNDING: f64 = 1e-9;

/// The sum of the `power`-th powers of the keys' frequencies.
pub fn moment(power: f64, total: Estimate<u64>, repeats: &[u64]) -> Result<Estimate<f64>, Error> {
    if !(power >= 0.0 && power.is_finite()) {
        let power = format_args!("{power:?}");
        return Err(error::parameter("power", power, "finite and at least 0"));
    }
    let step = |repeats| power_step(power, repeats);
    let [least, length, most] = lengths(total);
    if power == 1.0 || most == 0.0 {
        return Ok(estimate::within(length, least, most, Confidence::Certain));
    }
    if is_complete(total, repeats) {
        let sum: f64 = repeats.iter().copied().map(step).sum();
        if is_exact_power_sum(power, sum) {
            return Ok(estimate::exact(sum));
        } else if sum.is_finite() {
            return Ok(rounded(sum, repeats.len(), sum));
        }
    }
    let highest = highest_frequency(total, repeats) as f64;
    // Keys all different, or all as frequent as any can be.
    let factor = libm::pow(highest, power - 1.0);
    let (floor, ceiling) = (least * factor.min(1.0), most * factor.max(1.0));
    if !(ceiling * power).is_finite() {
        let seen = repeats.iter().copied().max().unwrap_or(0) as f64;
        let lower = (libm::pow(seen, power) * (1.0 - ROUNDING)).min(f64::MAX);
        let (lower, upper) = (lower.max(least), f64::INFINITY);
        return Ok(estimate::within(lower, lower, upper, Confidence::Certain));
    }
    let [low, mean, high] = mean_step(total, repeats, step);
    let ends = [least * low, most * high];
    Ok(likely(length * mean, ends, floor, ceiling))
}

/// The entropy of the keys' frequencies, in bits. That of no keys is 0.
pub fn entropy(total: Estimate<u64>, repeats: &[u64]) -> Estimate<f64> {
    // The entropy is log2(m) less the sum of f·log2(f) over m.
    let [least, length, most] = lengths(total).map(|length| libm::log2(length.max(1.0)));
    if total.upper() <= 1 || (total.is_exact() && repeats.contains(&total.value())) {
        return estimate::exact(0.0);
    }
    let [low, mean, high] = mean_step(total, repeats, entropy_step);
    if is_complete(total, repeats) {
        return rounded((length - mean).max(0.0), repeats.len(), length + LOG2_E);
    }
    likely(length - mean, [least - high, most - low], 0.0, most)
}

fn lengths(total: Estimate<u64>) -> [f64; 3] {
    [total.lower(), total.value(), total.upper()].map(|length| length as f64)
}

fn is_complete(total: Estimate<u64>, repeats: &[u64]) -> bool {
    repeats.len() as u64 >= total.upper()
}

/// A `value` whose only error is from rounding a sum of so many `steps`, of at most `magnitude`.
fn rounded(value: f64, steps: usize, magnitude: f64) -> Estimate<f64> {
    // One rounding for each addition, and the rest for computing a step.
    let slack = (steps as f64 + 64.0) * f64::EPSILON * magnitude;
    let lower = (value - slack).max(0.0);
    estimate::within(value, lower, value + slack, Confidence::Certain)
}

fn likely(value: f64, ends: [f64; 2], floor: f64, ceiling: f64) -> Estimate<f64> {
    let [lower, upper] = ends.map(|end| end.max(floor).min(ceiling));
    estimate::within(
        value.max(lower).min(upper),
        lower * (1.0 - ROUNDING),
        upper * (1.0 + ROUNDING),
        Confidence::AtLeast(DEFAULT_CONFIDENCE),
    )
}

/// c^p − (c − 1)^p, where 0^0 is 0.
fn power_step(power: f64, repeats: u64) -> f64 {
    if repeats <= 1 {
        return 1.0;
    }
    let count = repeats as f64;
    let whole = libm::pow(count, power);
    if is_exact_power_sum(power, whole) {
        whole - libm::pow(count - 1.0, power)
    } else {
        // The difference would lose its digits.
        -whole * libm::expm1(power * libm::log1p(-1.0 / count))
    }
}

/// c·log2(c) − (c − 1)·log2(c − 1).
fn entropy_step(repeats: u64) -> f64 {
    if repeats <= 1 {
        return 0.0;
    }
    let count = repeats as f64;
    libm::log2(count) - (count - 1.0) * libm::log1p(-1.0 / count) * LOG2_E
}

/// A bound on every key's frequency, by event 1.
fn highest_frequency(total: Estimate<u64>, repeats: &[u64]) -> u64 {
    let Some(&seen) = repeats.iter().max() else {
        return total.upper();
    };
    let unsampled = total.upper().saturating_sub(repeats.len() as u64);
    let gap = total.upper() as f64 / repeats.len() as f64 * bounds::exponent(RANGE_DOUBT);
    let unseen = unsampled.min(libm::ceil(gap) as u64);
    seen.saturating_add(unseen).min(total.upper())
}

/// The sample's mean of a monotone `step`, between bounds on the mean over all positions.
fn mean_step(total: Estimate<u64>, repeats: &[u64], step: impl Fn(u64) -> f64) -> [f64; 3] {
    let (first, last) = (step(1), step(highest_frequency(total, repeats)));
    let (floor, range) = (first.min(last), (first - last).abs());
    if repeats.is_empty() || range == 0.0 {
        return [floor, first, floor + range];
    }
    let samples = repeats.len() as f64;
    let (sum, squares) = repeats.iter().fold((0.0, 0.0), |(sum, squares), &repeats| {
        let scaled = ((step(repeats) - floor) / range).clamp(0.0, 1.0);
        (sum + scaled, squares + scaled * scaled)
    });
    let mean = sum / samples;
    let variance = (squares / samples - mean * mean).max(0.0);

    let side = bounds::exponent(SIDE_DOUBT);
    let half_slack = libm::sqrt(bounds::exponent(VARIANCE_DOUBT) / (2.0 * samples));
    let skew = side / (3.0 * samples);
    let mut distance = 1.0_f64;
    for _ in 0..8 {
        let spread = variance + distance * distance + half_slack * half_slack;
        let deviation = half_slack + libm::sqrt(spread);
        let normal = deviation * libm::sqrt(2.0 * side / samples);
        distance = distance.min(skew + libm::hypot(skew, normal));
    }
    let [low, high] = bounds::mean(mean, samples, side);
    [low.max(mean - distance), mean, high.min(mean + distance)].map(|scaled| floor + scaled * range)
}
