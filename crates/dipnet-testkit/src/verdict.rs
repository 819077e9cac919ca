//! Statistical tests with a known rate of false alarms.

use dipnet_core::internal::stats::binomial_tail;

/// The most often that one of these tests rejects a true claim.
pub const FALSE_ALARM: f64 = 1e-6;

/// Whether `failures` in `trials` independent trials fit the claim that each fails with
/// probability at most `rate`.
pub fn fits_rate(failures: u64, trials: u64, rate: f64) -> bool {
    if rate <= 0.0 {
        return failures == 0;
    }
    failures as f64 <= rate * trials as f64 || binomial_tail(trials, failures, rate) > FALSE_ALARM
}

/// Checks that intervals built with independent seeds hold the truth at their stated `confidence`.
#[track_caller]
pub fn assert_coverage(confidence: f64, held: impl IntoIterator<Item = bool>) {
    let (trials, misses) = held.into_iter().fold((0, 0), |(trials, misses), held| {
        (trials + 1, misses + u64::from(!held))
    });
    assert!(
        !fits_rate(trials, trials, 1.0 - confidence),
        "{trials} trials could never reject"
    );
    assert!(
        fits_rate(misses, trials, 1.0 - confidence),
        "{misses} of {trials} intervals missed, at confidence {confidence}"
    );
}

/// Pearson's χ² statistic.
pub fn pearson(observed: &[u64], expected: &[f64]) -> f64 {
    assert_eq!(observed.len(), expected.len());
    let cells = observed.iter().zip(expected);
    cells
        .map(|(&seen, expected)| (seen as f64 - expected).powi(2) / expected)
        .sum()
}

/// Whether counts of independent draws fit the `expected` counts, by Pearson's test. Each expected
/// count should be at least 10.
pub fn fits_distribution(observed: &[u64], expected: &[f64]) -> bool {
    // Wilson and Hilferty: the cube root of chi-squared over its degrees of freedom is near normal.
    let freedom = observed.len() as f64 - 1.0;
    let variance = 2.0 / (9.0 * freedom);
    let deviations =
        (libm::cbrt(pearson(observed, expected) / freedom) - (1.0 - variance)) / variance.sqrt();
    libm::erfc(deviations / std::f64::consts::SQRT_2) / 2.0 > FALSE_ALARM
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_true_rate_passes_and_a_false_one_fails() {
        assert!(fits_rate(120, 10_000, 0.01));
        assert!(!fits_rate(160, 10_000, 0.01));
        assert!(!fits_rate(1, 10_000, 0.0));
    }

    #[test]
    fn a_biased_die_fails() {
        assert!(fits_distribution(
            &[1020, 990, 1003, 960, 1040, 987],
            &[1000.0; 6]
        ));
        assert!(!fits_distribution(
            &[1200, 960, 960, 960, 960, 960],
            &[1000.0; 6]
        ));
    }
}
