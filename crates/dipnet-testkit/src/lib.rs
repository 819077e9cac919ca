//! What dipnet's tests, experiments and benchmarks share: seeded streams, exact oracles, public
//! data and, with the `contract` feature, the suite that every summary must pass.

mod data;
mod forgery;
pub mod layers;
pub mod loopback;
pub mod oracle;
pub mod streams;
pub mod verdict;

#[cfg(feature = "contract")]
mod contract;

#[cfg(feature = "allocations")]
pub use allocation_counter::measure as measure_allocations;
#[cfg(feature = "contract")]
pub use contract::{Contract, MergeLaw, Summary};
pub use data::{moby_dick_words, public_data};
pub use forgery::reseal;

/// The configuration of a property test that runs the same `cases` every time.
#[cfg(feature = "contract")]
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config {
        cases,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Checks that `result` is an error of the given `kind` whose message mentions `cause`.
#[track_caller]
pub fn assert_refused<T>(
    result: Result<T, dipnet_core::Error>,
    kind: dipnet_core::ErrorKind,
    cause: &str,
) {
    let Err(error) = result else {
        panic!("expected an error about {cause}")
    };
    assert_eq!(error.kind(), kind, "{error}");
    assert!(
        error.to_string().contains(cause),
        "\"{error}\" does not mention {cause}"
    );
}

/// The manual's Rust, which runs as doc tests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../../README.md")]
    mod readme {}
    #[doc = include_str!("../../../docs/queries.md")]
    mod queries {}
    #[doc = include_str!("../../../docs/choosing.md")]
    mod choosing {}
    #[doc = include_str!("../../../docs/format.md")]
    mod format {}
}
