//! Measures a sketch's error and intervals over many seeds, at counts that grow by steps.

use dipnet_distinct::{Estimate, prelude::*};
use dipnet_testkit::verdict;

/// The answers of sketches with independent seeds, whose true count is the same.
#[derive(Debug)]
pub(crate) struct Answers {
    pub(crate) truth: u64,
    pub(crate) estimates: Vec<Estimate<u64>>,
}

impl Answers {
    fn mean_of(&self, measure: impl Fn(&Estimate<u64>) -> f64) -> f64 {
        self.estimates.iter().map(measure).sum::<f64>() / self.estimates.len() as f64
    }

    fn error(&self, estimate: &Estimate<u64>) -> f64 {
        estimate.value() as f64 / self.truth as f64 - 1.0
    }

    pub(crate) fn bias(&self) -> f64 {
        self.mean_of(|estimate| self.error(estimate))
    }

    /// The root mean square of the relative error.
    pub(crate) fn spread(&self) -> f64 {
        self.mean_of(|estimate| self.error(estimate).powi(2)).sqrt()
    }

    /// The mean width as a share of the truth, less the 2 that rounding outward can add.
    pub(crate) fn width(&self) -> f64 {
        self.mean_of(|estimate| (estimate.upper() - estimate.lower()).saturating_sub(2) as f64)
            / self.truth as f64
    }

    /// Prints the figures, which a failing test or `--nocapture` shows, and checks the coverage.
    pub(crate) fn assert_covered(&self, standard_error: f64) {
        let holds = |estimate: &Estimate<u64>| estimate.contains(self.truth);
        println!(
            "error {standard_error:.4} count {} bias {:+.3} spread {:.3} width {:.2} coverage {:.4}",
            self.truth,
            self.bias() / standard_error,
            self.spread() / standard_error,
            self.width() / standard_error,
            self.mean_of(|estimate| f64::from(holds(estimate))),
        );
        verdict::assert_coverage(0.99, self.estimates.iter().map(holds));
    }

    /// Checks coverage, bias, spread and width against the stated `standard_error`.
    pub(crate) fn assert_accurate(&self, standard_error: f64) {
        self.assert_covered(standard_error);
        // Five standard errors of the measurement itself.
        let noise = 5.0 / (self.estimates.len() as f64).sqrt();
        let rounding = 0.5 / self.truth as f64;
        assert!(
            self.bias().abs() <= noise * standard_error + rounding,
            "biased"
        );
        // The stated error is a limit for large sketches, which small ones pass by a little.
        let small_size = 1.0 + standard_error / 3.0;
        assert!(
            self.spread() <= (small_size + noise) * standard_error,
            "a hump"
        );
        // A normal 99% interval is 5.15 standard errors wide.
        assert!(
            self.width() <= (5.2 + noise) * small_size.powi(2) * standard_error,
            "too wide"
        );
    }
}

/// Every count to 6, then steps of about a third, and `last`.
pub(crate) fn counts_to(last: u64) -> Vec<u64> {
    let steps = std::iter::successors(Some(1), |count| Some(count + (count / 3).max(1)));
    steps
        .take_while(|&count| count < last)
        .chain([last])
        .collect()
}

/// Feeds consecutive integers, the hardest keys for a weak hash, and asks at each of `counts`.
pub(crate) fn sweep<S: Extend<u64>>(
    seeds: u64,
    counts: &[u64],
    build: impl Fn(Seed) -> S,
    ask: impl Fn(&S) -> Estimate<u64>,
) -> Vec<Answers> {
    let unanswered = |&truth| Answers {
        truth,
        estimates: Vec::new(),
    };
    let mut all: Vec<Answers> = counts.iter().map(unanswered).collect();
    for seed in 0..seeds {
        let (mut sketch, mut fed) = (build(Seed::new(seed)), 0);
        for answers in &mut all {
            sketch.extend(fed..answers.truth);
            fed = answers.truth;
            answers.estimates.push(ask(&sketch));
        }
    }
    all
}
