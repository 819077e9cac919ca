//! The probability that sizes summaries and their intervals.

/// The stated probability of every interval whose confidence the user does not choose.
pub const DEFAULT_CONFIDENCE: f64 = 0.99;

/// The standard normal quantile that leaves `1 - DEFAULT_CONFIDENCE` in the two tails together.
pub const DEFAULT_Z: f64 = 2.575_829_303_548_901;

/// The probability of at least `successes` in `trials`, each with probability `p` in (0, 1). It
/// takes time in proportion to `trials - successes`.
pub fn binomial_tail(trials: u64, successes: u64, p: f64) -> f64 {
    let ln_factorial = |n: u64| libm::lgamma(n as f64 + 1.0);
    let (ln_orders, ln_p, ln_q) = (ln_factorial(trials), libm::log(p), libm::log1p(-p));
    let exactly = |hits: u64| {
        let misses = trials - hits;
        let ln_choices = ln_orders - ln_factorial(hits) - ln_factorial(misses);
        libm::exp(ln_choices + hits as f64 * ln_p + misses as f64 * ln_q)
    };
    // From the far end, so that small terms are not lost beside large ones.
    (successes..=trials)
        .rev()
        .map(exactly)
        .sum::<f64>()
        .min(1.0)
}

/// The probability that the median of `depth` independent rows fails, when each fails with
/// probability `row_failure`: at least half of them must.
pub fn median_failure(depth: usize, row_failure: f64) -> f64 {
    binomial_tail(depth as u64, depth.div_ceil(2) as u64, row_failure)
}

/// The least odd depth whose median fails with probability at most `delta`, which is positive,
/// when each row fails with probability 1/8.
pub fn median_depth(delta: f64) -> usize {
    let mut depth = 1;
    while median_failure(depth, 0.125) > delta {
        depth += 2;
    }
    depth
}
