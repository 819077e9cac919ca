//! Exact answers, computed the obvious way.

use std::collections::BTreeMap;

/// How often each item occurs.
pub fn counts<T: Ord>(items: impl IntoIterator<Item = T>) -> BTreeMap<T, u64> {
    let mut counts = BTreeMap::new();
    for item in items {
        *counts.entry(item).or_default() += 1;
    }
    counts
}

/// The sum of the `power`-th powers of the counts.
pub fn moment<T>(counts: &BTreeMap<T, u64>, power: i32) -> f64 {
    counts
        .values()
        .map(|&count| (count as f64).powi(power))
        .sum()
}

/// The entropy of the counts, in bits.
pub fn entropy<T>(counts: &BTreeMap<T, u64>) -> f64 {
    let total = moment(counts, 1);
    counts
        .values()
        .map(|&count| count as f64 / total * libm::log2(total / count as f64))
        .sum()
}

/// The mean, and the standard deviation of the population.
pub fn mean_and_deviation(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (mean, (squares / count).sqrt())
}
