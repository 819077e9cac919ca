use dipnet_core::{
    ErrorKind,
    internal::{check, memory, stats},
};

#[test]
fn median_depths_come_from_the_binomial_tail() {
    assert_eq!(
        [0.05, 0.01, 1e-3, 1e-6, 1e-9].map(stats::median_depth),
        [3, 7, 13, 27, 43]
    );
    assert!(stats::median_depth(f64::MIN_POSITIVE) < 2000);
}

#[test]
fn the_binomial_tail_matches_a_count_of_outcomes() {
    // 1 + 10 + 45 of the 1024 outcomes of ten fair coins have at least eight heads.
    assert!((stats::binomial_tail(10, 8, 0.5) - 56.0 / 1024.0).abs() < 1e-14);
    assert!((stats::binomial_tail(10, 0, 0.3) - 1.0).abs() < 1e-14);
    assert_eq!(stats::binomial_tail(10, 11, 0.3), 0.0);
}

#[test]
fn the_default_quantile_matches_the_default_confidence() {
    let covered = libm::erf(stats::DEFAULT_Z / std::f64::consts::SQRT_2);
    assert!((covered - stats::DEFAULT_CONFIDENCE).abs() < 1e-14);
}

#[test]
fn messages_give_the_parameter_its_value_and_what_is_allowed() {
    let message = |error: dipnet_core::Error| error.to_string();
    assert_eq!(
        message(check::fraction("rate", f64::NAN).unwrap_err()),
        "rate is NaN, but must be above 0 and below 1"
    );
    assert_eq!(
        message(check::range("depth", 0, 1..=9).unwrap_err()),
        "depth is 0, but must be from 1 to 9"
    );
    assert_eq!(
        message(check::size_for("epsilon", 1e-20, 2e20, "columns", 100).unwrap_err()),
        "epsilon is 1e-20, which needs 2.000e20 columns, but the limit is 100"
    );
}

#[test]
fn a_size_past_the_limit_is_an_error() {
    assert_eq!(
        memory::zeroed::<u64>("capacity", u64::MAX)
            .unwrap_err()
            .kind(),
        ErrorKind::TooLarge
    );
    assert_eq!(
        memory::reserved::<u8>("capacity", memory::MAX_BYTES + 1)
            .unwrap_err()
            .kind(),
        ErrorKind::TooLarge
    );
    assert_eq!(memory::zeroed::<u64>("capacity", 3).unwrap(), [0; 3]);
}
