use dipnet_counters::{MisraGries, prelude::*};
use dipnet_testkit::{oracle, streams};

#[test]
fn the_capacity_follows_the_goal() {
    let capacity = |epsilon| MisraGries::<u64>::with_error(epsilon).unwrap().capacity();
    assert_eq!(
        [0.01, 0.005, 0.3, 0.5, 0.99].map(capacity),
        [99, 199, 3, 1, 1]
    );
}

#[test]
fn estimates_are_never_too_high() {
    let keys: Vec<u64> = streams::zipf(5000, 0.9, 0).take(50_000).collect();
    let mut summary = MisraGries::with_capacity(99).unwrap();
    summary.update_batch(&keys);
    assert!(summary.max_error() > 0);
    for (key, count) in oracle::counts(&keys) {
        let value = summary.frequency(key).value();
        assert!(value <= count && count - value <= 500);
    }
}

#[test]
fn evicted_weight_survives_saving_and_merging() {
    for words in ["a b c", "a b c d e"] {
        let empty = MisraGries::<String>::with_capacity(2).unwrap();
        let (mut summary, mut merged) = (empty.clone(), empty);
        summary.update_batch(words.split(' '));
        merged.merge(&summary).unwrap();
        for summary in [MisraGries::from_bytes(&summary.to_bytes()).unwrap(), merged] {
            assert_eq!(summary.total(), words.split(' ').count() as u64);
            assert_eq!(summary.frequency("a").upper(), 1);
        }
    }
}

#[test]
fn a_purge_subtracts_the_counter_after_the_capacity() {
    let mut summary = MisraGries::<char>::with_capacity(2).unwrap();
    for (key, weight) in [('a', 9), ('b', 2), ('c', 7), ('d', 4), ('e', 1)] {
        summary.update_weighted(&key, weight);
    }
    let found = ['a', 'b', 'c', 'd', 'e'].map(|key| summary.frequency(&key).to_string());
    assert_eq!(
        found,
        ["9", "0 in [0, 4]", "7", "0 in [0, 4]", "1 in [1, 5]"]
    );
}
