//! What holds for every kind of filter.

use std::ops::Range;

use dipnet_filters::{
    BlockedBloom, Bloom, Error, ErrorKind, OneHashFilter, ParquetBloom, prelude::*,
};
use dipnet_hash::internal::Backend;
use dipnet_testkit::{assert_refused, moby_dick_words, seeded, streams, verdict};
use proptest::{collection::vec, prelude::*};

trait Filter: Clone + PartialEq + Extend<u64> + Merge {
    fn sized(capacity: u64, rate: f64, seed: u64) -> Result<Self, Error>;
    fn add(&mut self, key: u64) -> bool;
    fn has(&self, key: u64) -> bool;
    fn has_each(&self, keys: impl IntoIterator<Item = u64>) -> Vec<bool>;
    fn present_rate(&self) -> f64;

    fn hits(&self, keys: Range<u64>) -> u64 {
        self.has_each(keys).into_iter().map(u64::from).sum()
    }
}

macro_rules! filter {
    ($filter:ty, $sized:expr) => {
        impl Filter for $filter {
            fn sized(capacity: u64, rate: f64, seed: u64) -> Result<Self, Error> {
                $sized(capacity, rate, Seed::new(seed))
            }
            fn add(&mut self, key: u64) -> bool {
                self.insert(&key)
            }
            fn has(&self, key: u64) -> bool {
                self.contains(&key)
            }
            fn has_each(&self, keys: impl IntoIterator<Item = u64>) -> Vec<bool> {
                self.contains_batch(keys)
            }
            fn present_rate(&self) -> f64 {
                self.false_positive_rate()
            }
        }
    };
}
filter!(Bloom, Self::with_rate);
filter!(BlockedBloom, Self::with_rate);
filter!(OneHashFilter, Self::with_rate);
filter!(ParquetBloom, |capacity, rate, _| Self::with_rate(
    capacity, rate
));

/// Runs a generic check on each kind of filter.
macro_rules! for_every_filter {
    ($check:ident($($argument:expr),*)) => {{
        $check::<Bloom>($($argument),*);
        $check::<BlockedBloom>($($argument),*);
        $check::<OneHashFilter>($($argument),*);
        $check::<ParquetBloom>($($argument),*);
    }};
}

/// A filter at its capacity, and the first key that it lacks. Each seed has its own keys, since a
/// Parquet filter has no seed.
fn filled<F: Filter>(capacity: u64, rate: f64, seed: u64) -> (F, u64) {
    let mut filter = F::sized(capacity, rate, seed).unwrap();
    let members = seed << 32..(seed << 32) + capacity;
    filter.extend(members.clone());
    assert_eq!(filter.hits(members.clone()), capacity, "a false negative");
    (filter, members.end)
}

/// The request bounds the mean over seeds, so the test allows four standard errors of that mean.
fn meets_the_request<F: Filter>(capacity: u64, rate: f64, seeds: u64, probes: u64) {
    let (mut sum, mut squares, mut reported) = (0.0, 0.0, 0.0);
    for seed in 0..seeds {
        let (filter, absent) = filled::<F>(capacity, rate, seed);
        let measured = filter.hits(absent..absent + probes) as f64 / probes as f64;
        sum += measured;
        squares += measured * measured;
        reported += filter.present_rate();
    }
    let (seeds, probes) = (seeds as f64, probes as f64);
    let (mean, reported) = (sum / seeds, reported / seeds);
    let error = ((squares / seeds - mean * mean) / (seeds - 1.0)).sqrt();
    let name = std::any::type_name::<F>();
    let case = format!(
        "{name}, {capacity} keys at {rate}: {mean:.3e} ± {error:.0e}, reports {reported:.3e}"
    );
    println!("{case}");
    assert!(mean <= rate + 4.0 * error, "{case}");
    let sampling = (reported / seeds / probes).sqrt() + 0.5 / seeds / probes;
    assert!((mean - reported).abs() <= 5.0 * sampling, "{case}");
}

#[test]
fn measured_rates_meet_the_request_and_match_the_present_rate() {
    for rate in [0.3, 0.01, 0.001] {
        for (capacity, seeds) in [(3, 100), (6, 100), (50, 100), (1000, 30), (50_000, 10)] {
            for_every_filter!(meets_the_request(capacity, rate, seeds, 500_000 / seeds));
        }
    }
}

/// So large a filter hardly varies with its seed, and one is enough.
#[test]
fn a_filter_of_ten_million_keys_meets_the_request() {
    fn check<F: Filter>() {
        let (filter, absent) = filled::<F>(10_000_000, 0.01, 0);
        let hits = filter.hits(absent..absent + 2_000_000);
        println!("{}: {hits} in two million", std::any::type_name::<F>());
        assert!(verdict::fits_rate(hits, 2_000_000, 0.01), "{hits}");
    }
    for_every_filter!(check());
}

#[test]
#[ignore = "slow: several seeds at each size, and a rate of one in 100,000"]
fn measured_rates_meet_the_request_up_to_ten_million_keys() {
    for capacity in [3, 10, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000] {
        let seeds = (1_000_000 / capacity).clamp(6, 1000);
        for_every_filter!(meets_the_request(capacity, 0.01, seeds, 10_000_000 / seeds));
        meets_the_request::<Bloom>(capacity, 1e-5, seeds, 100_000_000 / seeds);
        meets_the_request::<BlockedBloom>(capacity, 1e-5, seeds, 100_000_000 / seeds);
    }
}

#[test]
fn a_tiny_filter_keeps_a_tiny_rate() {
    fn check<F: Filter>() {
        let filters = (0..20).map(|seed| filled::<F>(1, 1e-7, seed));
        let hits = filters.map(|(filter, absent)| filter.hits(absent..absent + 1_000_000));
        assert!(hits.sum::<u64>() <= 10);
    }
    for_every_filter!(check());
}

#[test]
fn there_are_hash_bits_enough_for_one_in_a_trillion() {
    fn check<F: Filter>() {
        let (filter, absent) = filled::<F>(1_000_000, 1e-12, 0);
        assert_eq!(filter.hits(absent..absent + 10_000_000), 0);
    }
    check::<Bloom>();
    check::<BlockedBloom>();
    assert_refused(
        OneHashFilter::sized(1_000_000, 1e-12, 0),
        ErrorKind::TooLarge,
        "rate",
    );
    assert_refused(
        ParquetBloom::sized(1_000_000, 1e-12, 0),
        ErrorKind::TooLarge,
        "rate",
    );
}

#[test]
fn keys_that_differ_only_in_high_bits_meet_the_rate() {
    fn check<F: Filter>() {
        let mut filter = F::sized(20_000, 0.01, 0).unwrap();
        filter.extend((0..20_000).map(|key| key << 32));
        let found = filter.has_each((20_000..120_000).map(|key| key << 32));
        assert!(found.into_iter().filter(|&found| found).count() < 1150);
    }
    for_every_filter!(check());
}

#[test]
fn bad_parameters_are_named() {
    fn check<F: Filter>() {
        for rate in [0.0, 1.0, 2.0, -1.0, f64::NAN, f64::INFINITY] {
            assert_refused(F::sized(1000, rate, 0), ErrorKind::InvalidParameter, "rate");
        }
        for under_the_floor in [5e-17, 5e-324] {
            assert_refused(
                F::sized(1000, under_the_floor, 0),
                ErrorKind::InvalidParameter,
                "rate",
            );
        }
        assert_refused(
            F::sized(0, 0.01, 0),
            ErrorKind::InvalidParameter,
            "capacity",
        );
        for capacity in [1_000_000_000_000_000_000, u64::MAX] {
            assert_refused(F::sized(capacity, 0.01, 0), ErrorKind::TooLarge, "capacity");
        }
        for (capacity, rate) in [(3, 0.99), (100_000, 1.0_f64.next_down())] {
            assert!(filled::<F>(capacity, rate, 0).0.has(2));
        }
    }
    for_every_filter!(check());
}

fn batches_equal_the_loop<F: Filter>(capacity: u64, members: &[u64], probes: &[u64]) {
    let empty = F::sized(capacity, 0.02, 1).unwrap();
    let mut looped = empty.clone();
    for &key in members {
        assert_eq!(!looped.has(key), looped.add(key));
    }
    assert!(
        members.iter().all(|&key| looped.has(key)),
        "a false negative"
    );
    let expected: Vec<bool> = probes.iter().map(|&key| looped.has(key)).collect();
    for backend in Backend::available() {
        backend.force(|| {
            let (mut first, mut second) = (empty.clone(), empty.clone());
            let (left, right) = members.split_at(members.len() / 3);
            first.extend(left.iter().copied());
            second.extend(right.iter().copied());
            first.merge(&second).unwrap();
            assert!(first == looped);
            assert_eq!(first.has_each(probes.iter().copied()), expected);
            assert!(
                probes
                    .iter()
                    .map(|&key| first.has(key))
                    .eq(expected.iter().copied())
            );
        });
    }
}

#[test]
fn batches_equal_the_loop_on_filters_larger_than_the_cache() {
    let members: Vec<u64> = streams::uniform(5000, 0).take(5000).collect();
    let probes: Vec<u64> = (0..5000).chain(members.iter().copied()).collect();
    for_every_filter!(batches_equal_the_loop(1_200_000, &members, &probes));
    // Some keys wait for the batch after a full one, which may be short or may never come.
    for len in [0, 1, 255, 256, 257, 512, 768] {
        let (members, probes) = (&members[..len], &probes[5000 - len / 2..][..len]);
        for_every_filter!(batches_equal_the_loop(1_200_000, members, probes));
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn members_are_always_found_alone_or_in_batches(
        capacity in 1..600_u64,
        members in vec(0..800_u64, 0..900),
        probes in vec(0..800_u64, 0..900),
    ) {
        for_every_filter!(batches_equal_the_loop(capacity, &members, &probes));
    }
}

/// The same checks on each filter that takes any item.
macro_rules! item_tests {
    ($($module:ident: $filter:ty),+) => {$(mod $module {
        use super::*;

        fn empty(capacity: u64, seed: u64) -> $filter {
            <$filter>::sized(capacity, 0.01, seed).unwrap()
        }

        #[test]
        fn equal_keys_of_other_types_are_found() {
            let mut filter = empty(1000, 0);
            filter.update(&-1_i8);
            filter.update(&0.0);
            filter.update("text");
            assert!(filter.contains(&-1_i64) && filter.contains(&-0.0) && filter.contains(b"text"));
            assert!(!filter.contains(&u64::MAX));
            filter.clear();
            assert_eq!((filter.false_positive_rate(), filter), (0.0, empty(1000, 0)));
        }

        #[test]
        fn an_intersection_finds_just_what_both_find() {
            let (mut first, mut second) = (empty(1000, 0), empty(1000, 0));
            first.extend(0..1000);
            second.extend(900..1900);
            let mut shared = first.clone();
            assert_refused(shared.intersect(&empty(1000, 1)), ErrorKind::Incompatible, "seed");
            assert_refused(shared.intersect(&empty(2000, 0)), ErrorKind::Incompatible, "bits");
            assert_eq!(shared, first);

            shared.intersect(&second).unwrap();
            assert_eq!(shared.hits(900..1000), 100);
            assert!((0..20_000).all(|key| shared.has(key) == (first.has(key) && second.has(key))));
        }

        #[test]
        fn finds_the_words_of_moby_dick_and_few_others() {
            let Some(words) = moby_dick_words() else { return };
            let mut filter = empty(17_348, 0);
            filter.extend(&words);
            assert!(filter.contains_batch(&words).into_iter().all(|found| found));
            let others = words.iter().zip(0..100_000).map(|(word, at)| format!("{word}-{at}"));
            let hits = filter.contains_batch(others).into_iter().filter(|&found| found).count();
            assert!((850..1150).contains(&hits), "{hits}");
        }
    })+};
}
item_tests!(bloom: Bloom, blocked: BlockedBloom, one_hash: OneHashFilter);
