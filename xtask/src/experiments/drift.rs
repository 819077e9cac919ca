//! Streams whose present differs from their past, for the windows.

use std::f64::consts::TAU;

use dipnet_testkit::streams;

/// Bits in runs of up to `longest` ticks, in each of which ones are rare, even or dense.
pub(super) fn bursts(longest: u64, seed: u64) -> impl Iterator<Item = bool> {
    let mut random = streams::random(seed);
    let (mut left, mut density) = (0, 0.0);
    std::iter::repeat_with(move || {
        if left == 0 {
            left = 1 + random.below(longest);
            density = [0.01, 0.01, 0.5, 0.99][random.below(4) as usize];
        }
        left -= 1;
        random.unit() < density
    })
}

/// Whole readings, whose level swings between 200 and 1,000 once in `period` ticks and whose noise
/// grows with it.
pub(super) fn readings(period: usize, seed: u64) -> impl Iterator<Item = u64> {
    let mut random = streams::random(seed);
    (0..).map(move |tick| {
        let level = 600.0 - 400.0 * libm::cos(TAU * f64::from(tick) / period as f64);
        (level * (0.5 + random.unit())) as u64
    })
}

/// Zipf keys whose ranks all move down by one every `period` ticks, as a new key takes the top.
pub(super) fn fashions(period: usize, seed: u64) -> impl Iterator<Item = i64> {
    let ranks = streams::zipf(10_000, 1.1, seed).enumerate();
    ranks.map(move |(tick, rank)| (tick / period) as i64 + 1 - rank.cast_signed())
}

/// The `window` items that end with the first `now` of `stream`.
pub(super) fn last<T>(stream: &[T], now: usize, window: usize) -> &[T] {
    &stream[now.saturating_sub(window)..now]
}
