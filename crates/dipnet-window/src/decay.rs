//! Exponential decay: a window without an edge.
//!
//! Multiplying by a factor near 1 at every tick would pile up rounding errors. So time is cut into
//! epochs of one half-life. A total is kept at the scale of its epoch's first tick, which later
//! weights are scaled up to, and passing to another epoch is an exact division by a power of two.

mod counts;
mod sum;

pub use counts::DecayedCounts;
use dipnet_core::{Error, internal::check};
pub use sum::DecayedSum;

use crate::clock::Clock;

/// The largest magnitude of which 2⁶⁴ have a finite sum.
const MAX_WEIGHT: f64 = 1e280;

/// A clock whose window is the half-life.
fn new_clock(half_life: u64) -> Result<Clock, Error> {
    check::range("half_life", half_life, 1..=u64::MAX).and_then(Clock::new)
}

#[inline]
fn epoch(clock: &Clock) -> u64 {
    clock.now() / clock.window()
}

/// What a weight of 1 that arrives now is worth at the scale of the present epoch: from 1 to 2.
#[inline]
fn growth(clock: &Clock) -> f64 {
    libm::exp2((clock.now() % clock.window()) as f64 / clock.window() as f64)
}

#[inline]
fn halved(total: f64, times: u64) -> f64 {
    libm::scalbn(total, -(times.min(4096) as i32))
}
