//! Intervals from Chernoff's bound, which holds for samples of any size. By Hoeffding's
//! "Probability inequalities for sums of bounded random variables" (1963, theorem 4), it also holds
//! for draws without replacement.

use dipnet_core::{
    Confidence, Estimate,
    internal::{estimate, stats::DEFAULT_CONFIDENCE},
};

/// The exponent at which a bound fails with the given `share` of all the doubt that is allowed.
pub(crate) fn exponent(share: f64) -> f64 {
    -libm::log(share * (1.0 - DEFAULT_CONFIDENCE))
}

/// The Kullback-Leibler divergence, in nats, of a coin of bias `seen` from one of bias `truth`.
fn divergence(seen: f64, truth: f64) -> f64 {
    let heads = seen * libm::log(seen / truth);
    let tails = (1.0 - seen) * (libm::log1p(-seen) - libm::log1p(-truth));
    (if seen > 0.0 { heads } else { 0.0 }) + (if seen < 1.0 { tails } else { 0.0 })
}

/// Bisects to where `is_plausible` ends, and errs toward `outside`.
fn edge(mut inside: f64, mut outside: f64, is_plausible: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..48 {
        let middle = inside.midpoint(outside);
        if is_plausible(middle) {
            inside = middle;
        } else {
            outside = middle;
        }
    }
    outside
}

/// Bounds on the mean of a variable in [0, 1], when `draws` of it averaged `seen`. Each fails with
/// probability at most e^−`exponent`.
pub(crate) fn mean(seen: f64, draws: f64, exponent: f64) -> [f64; 2] {
    let is_plausible = |truth| draws * divergence(seen, truth) <= exponent;
    [0.0, 1.0].map(|end| edge(seen, end, is_plausible))
}

/// Bounds on the expected number of independent events, when `seen` of them happened.
pub(crate) fn expected_events(seen: u64) -> [f64; 2] {
    let (seen, exponent) = (seen as f64, exponent(0.5));
    if seen == 0.0 {
        return [0.0, exponent];
    }
    let is_plausible = |truth| truth - seen + seen * libm::log(seen / truth) <= exponent;
    [0.0, beyond_doubt(seen)].map(|end| edge(seen, end, is_plausible))
}

/// An expectation at which as few as `seen` events are not plausible.
fn beyond_doubt(seen: f64) -> f64 {
    2.0 * seen + 4.0 * exponent(0.5)
}

/// How many of `total` things match, when `hits` of a uniform sample of `sampled` do. A `total` of
/// `u64::MAX` may stand for more.
pub(crate) fn matches_among(total: u64, sampled: usize, hits: usize) -> Estimate<u64> {
    let (sampled, hits) = (sampled as u64, hits as u64);
    let most = match total {
        u64::MAX => total,
        _ => total - (sampled - hits),
    };
    if sampled == total {
        return estimate::exact(hits);
    }
    if sampled == 0 {
        return estimate::within(0, 0, most, Confidence::Certain);
    }
    let share = hits as f64 / sampled as f64;
    let [low, high] = mean(share, sampled as f64, exponent(0.5));
    let of_total = |share: f64| share * total as f64;
    let lower = (of_total(low) as u64).clamp(hits, most);
    let upper = match total {
        u64::MAX => total,
        // Above 2⁵³, the total may have been rounded down.
        _ if high >= 1.0 => most,
        _ => (libm::ceil(of_total(high)) as u64).clamp(lower, most),
    };
    let confidence = Confidence::AtLeast(DEFAULT_CONFIDENCE);
    estimate::within(
        libm::round(of_total(share)) as u64,
        lower,
        upper,
        confidence,
    )
}

/// How many keys there were, when `kept` of them had a hash among the lowest `rate` of all hashes.
/// The confidence is approximate, because it takes the hashes for independent.
pub(crate) fn keys_behind(kept: u64, rate: f64) -> Estimate<u64> {
    if rate >= 1.0 {
        return estimate::exact(kept);
    }
    if rate <= 0.0 {
        return estimate::within(kept, kept, u64::MAX, Confidence::Certain);
    }
    let (seen, exponent) = (kept as f64, exponent(0.5));
    let is_plausible = |keys: f64| keys * divergence(seen / keys, rate) <= exponent;
    let value = seen / rate;
    let [low, high] = [seen, beyond_doubt(seen) / rate].map(|end| edge(value, end, is_plausible));
    estimate::within(
        libm::round(value) as u64,
        kept.max(low as u64),
        kept.max(libm::ceil(high) as u64),
        Confidence::Approximately(DEFAULT_CONFIDENCE),
    )
}
