use dipnet_counters::{SpaceSaving, prelude::*};
use dipnet_testkit::streams;

#[test]
fn the_capacity_follows_the_goal() {
    let capacity = |epsilon| SpaceSaving::<u64>::with_error(epsilon).unwrap().capacity();
    assert_eq!(
        [0.01, 0.005, 0.3, 0.5, 0.99].map(capacity),
        [100, 200, 4, 2, 2]
    );
}

#[test]
fn a_weighted_update_evicts_the_smallest() {
    let mut summary = SpaceSaving::<char>::with_capacity(4).unwrap();
    for (key, weight) in [('A', 8), ('B', 6), ('C', 5), ('D', 10), ('E', 1)] {
        summary.update_weighted(&key, weight);
    }
    let order: String = summary.top(9).iter().map(|row| row.key()).collect();
    assert_eq!(order, "DABE");
    assert_eq!(summary.frequency(&'E').to_string(), "6 in [1, 6]");
    assert_eq!(summary.frequency(&'C').to_string(), "5 in [0, 5]");
}

/// The paper's algorithm with linear searches, as (key, count, error).
fn naive(capacity: usize, updates: &[(u64, u64)]) -> Vec<(u64, u64, u64)> {
    let mut counters: Vec<(u64, u64, u64)> = Vec::new();
    for &(key, weight) in updates {
        if let Some(counter) = counters.iter_mut().find(|counter| counter.0 == key) {
            counter.1 += weight;
        } else if counters.len() < capacity {
            counters.push((key, weight, 0));
        } else {
            let smallest = counters.iter_mut().min_by_key(|counter| counter.1).unwrap();
            *smallest = (key, smallest.1 + weight, smallest.1);
        }
    }
    counters
}

#[test]
fn it_is_the_published_algorithm_as_weights_come_and_go() {
    for (capacity, seed) in [(1, 0), (2, 1), (7, 2), (64, 3), (300, 4)] {
        let weights = streams::uniform(50, seed + 10).enumerate();
        let weights = weights.map(|(at, weight)| if at / 3000 % 2 == 0 { 1 } else { weight });
        let updates: Vec<_> = streams::zipf(2000, 0.8, seed)
            .zip(weights)
            .take(20_000)
            .collect();
        let mut summary = SpaceSaving::with_capacity(capacity).unwrap();
        updates
            .iter()
            .for_each(|(key, weight)| summary.update_weighted(key, *weight));
        let found = summary
            .iter()
            .map(|(&key, count)| (key, count.value(), count.upper() - count.lower()));
        assert_eq!(found.collect::<Vec<_>>(), naive(capacity, &updates));
    }
}
