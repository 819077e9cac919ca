//! What the tests of several samplers share.

use std::{collections::BTreeMap, fmt::Debug};

use dipnet_sampling::{Error, ErrorKind, prelude::*};
use dipnet_testkit::{assert_refused, oracle, verdict};

/// A set of small numbers as bits.
pub(crate) fn bits(members: impl IntoIterator<Item = u64>) -> u64 {
    members.into_iter().map(|member| 1 << member).sum()
}

/// Every set of `size` numbers below `among`, all equally likely.
pub(crate) fn uniform_subsets(size: u32, among: u32) -> BTreeMap<u64, f64> {
    let subsets = (0..1_u64 << among).filter(|set| set.count_ones() == size);
    let chance = 1.0 / subsets.clone().count() as f64;
    subsets.map(|set| (set, chance)).collect()
}

/// Checks that over `trials` seeds, each outcome comes up with its chance, and no other does.
#[track_caller]
pub(crate) fn assert_distribution<T: Ord + Debug>(
    chances: &BTreeMap<T, f64>,
    trials: u64,
    outcome: impl Fn(Seed) -> T,
) {
    let counts = oracle::counts((0..trials).map(Seed::new).map(outcome));
    assert!(counts.keys().eq(chances.keys()), "{counts:?}");
    let observed: Vec<u64> = counts.into_values().collect();
    let expected: Vec<f64> = chances.values().map(|p| p * trials as f64).collect();
    assert!(
        verdict::fits_distribution(&observed, &expected),
        "{observed:?} against {expected:?}"
    );
}

/// Checks that independent `values` average `truth`, within five standard errors.
#[track_caller]
pub(crate) fn assert_unbiased(truth: f64, values: impl IntoIterator<Item = f64>) {
    let errors: Vec<f64> = values.into_iter().map(|value| value - truth).collect();
    let sum: f64 = errors.iter().sum();
    let squares: f64 = errors.iter().map(|error| error * error).sum();
    let bias = sum / errors.len() as f64;
    assert!(
        sum.abs() <= 5.0 * squares.sqrt(),
        "{truth} is off by {bias}"
    );
}

pub(crate) fn reopened<S: Persist>(summary: &S) -> S {
    S::from_bytes(&summary.to_bytes()).unwrap()
}

pub(crate) fn assert_checks_size<S>(build: impl Fn(usize, Seed) -> Result<S, Error>) {
    for bad in [0, (1 << 30) + 1, usize::MAX] {
        let built = build(bad, Seed::DEFAULT);
        assert_refused(built, ErrorKind::InvalidParameter, "size");
    }
}

pub(crate) fn assert_checks_rate<S>(build: impl Fn(f64, Seed) -> Result<S, Error>) {
    for bad in [0.0, 1.0_f64.next_up(), 2.0, -1.0, f64::NAN] {
        let built = build(bad, Seed::DEFAULT);
        assert_refused(built, ErrorKind::InvalidParameter, "rate");
    }
}
