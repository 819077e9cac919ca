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

/// Purging in bulk with linear searches and a sort, as (key, lower, upper), and the floor.
fn naive(capacity: usize, updates: &[(u64, u64)]) -> (Vec<(u64, u64, u64)>, u64) {
    let (mut counters, mut floor) = (Vec::<(u64, u64, u64)>::new(), 0);
    for &(key, weight) in updates {
        if let Some(counter) = counters.iter_mut().find(|counter| counter.0 == key) {
            *counter = (key, counter.1 + weight, counter.2 + weight);
            continue;
        }
        if counters.len() == 2 * capacity {
            let mut uppers: Vec<u64> = counters.iter().map(|counter| counter.2).collect();
            uppers.sort_unstable();
            floor = uppers[capacity - 1];
            counters.retain(|counter| counter.2 > floor);
        }
        counters.push((key, weight, floor + weight));
    }
    (counters, floor)
}

#[test]
fn every_purge_equals_the_naive_one() {
    for (capacity, most_weight) in [
        (1, 1),
        (2, 2),
        (7, 3),
        (32, 1),
        (33, 2),
        (150, 1),
        (150, 50),
    ] {
        let updates = streams::zipf(2000, 0.9, 0).zip(streams::uniform(most_weight, 1));
        let updates: Vec<_> = updates.take(20_000).collect();
        let mut summary = MisraGries::with_capacity(capacity).unwrap();
        for (key, weight) in &updates {
            summary.update_weighted(key, *weight);
        }
        let held = summary
            .iter()
            .map(|(&key, count)| (key, count.lower(), count.upper()));
        assert_eq!(
            (held.collect(), summary.max_error()),
            naive(capacity, &updates)
        );
    }
}
