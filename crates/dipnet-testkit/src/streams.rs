//! Endless streams that are the same on every platform. Golden files are built from them, so their
//! values must not change.

use std::iter;

use dipnet_hash::Seed;
pub use dipnet_hash::internal::Random;

/// A source of random draws that is unrelated to any summary with the same seed.
pub fn random(seed: u64) -> Random {
    Random::new(Seed::new(seed), u16::MAX)
}

/// Independent draws from `1..=keys`, all equally likely.
pub fn uniform(keys: u64, seed: u64) -> impl Iterator<Item = u64> {
    let mut random = random(seed);
    iter::repeat_with(move || 1 + random.below(keys))
}

/// Independent draws from `1..=keys`, key k in proportion to k^-`skew`.
pub fn zipf(keys: u64, skew: f64, seed: u64) -> impl Iterator<Item = u64> {
    let mut total = 0.0;
    let cumulative: Vec<f64> = (1..=keys)
        .map(|key| {
            total += libm::pow(key as f64, -skew);
            total
        })
        .collect();
    let mut random = random(seed);
    iter::repeat_with(move || {
        let point = random.unit() * total;
        1 + cumulative.partition_point(|&sum| sum < point) as u64
    })
}

/// Keys that never repeat, spread over all 64 bits.
pub fn all_different() -> impl Iterator<Item = u64> {
    (1_u64..).map(scatter)
}

/// Maps small keys one to one onto keys that use all 64 bits.
pub fn scatter(key: u64) -> u64 {
    key.wrapping_mul(0xd134_2543_de82_ef95).rotate_left(29)
}

/// A different string of 24 bytes for each key.
pub fn text(key: u64) -> String {
    format!("/assets/{:016x}", scatter(key))
}
