//! How many items a stretch of the window holds.

use dipnet_core::{Error, internal::check};
use serde::{Deserialize, Serialize};

use crate::{
    clock::Clock,
    interval::Interval,
    partials::{Partials, PartialsWire, Sum},
};

/// The total weight since any tick. It is exact while each tick brings a weight of 1, as in a
/// window of the last N items, and otherwise within the share that its caller passes.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tally {
    /// Everything before the run.
    earlier: Partials<Sum>,
    /// The latest ticks in a row that brought a weight of 1 each.
    run_len: u64,
    run_last: u64,
}

impl Tally {
    pub(crate) fn new() -> Self {
        Self {
            earlier: Partials::new(),
            run_len: 0,
            run_last: 0,
        }
    }

    #[inline]
    pub(crate) fn expire(&mut self, start: u64) {
        self.earlier.expire(start);
    }

    /// Adds `weight` at the present tick.
    #[inline]
    pub(crate) fn add(&mut self, clock: &Clock, weight: u64, share: f64) {
        let now = clock.now();
        if weight == 1 && self.run_len > 0 && now - self.run_last == 1 {
            self.run_len = self.run_len.saturating_add(1);
            self.run_last = now;
        } else if weight > 0 {
            self.end_run(clock.start(), share);
            if weight == 1 {
                (self.run_len, self.run_last) = (1, now);
            } else {
                self.earlier.add_amount(now, weight, share);
            }
        }
    }

    /// Cuts what is left of the run into buckets, each at most `share` of the ticks after it.
    fn end_run(&mut self, start: u64, share: f64) {
        let mut left = self.run_since(start);
        while left > 0 {
            let len = ((left as f64 * (share / (1.0 + share))) as u64).max(1);
            let first = self.run_last - (left - 1);
            self.earlier.add_run(first, len, share);
            left -= len;
        }
        self.run_len = 0;
    }

    fn run_since(&self, start: u64) -> u64 {
        let after_start = self.run_last.checked_sub(start);
        after_start.map_or(0, |ticks| self.run_len.min(ticks.saturating_add(1)))
    }

    pub(crate) fn since(&self, start: u64) -> Interval {
        let (earlier, run) = (self.earlier.sum_since(start), self.run_since(start));
        Interval {
            lower: earlier.lower.saturating_add(run.into()),
            upper: earlier.upper.saturating_add(run.into()),
        }
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.earlier.heap_bytes()
    }

    pub(crate) fn to_wire(&self) -> TallyWire {
        TallyWire {
            earlier: self.earlier.to_wire(),
            run_len: self.run_len,
            run_last: self.run_last,
        }
    }

    pub(crate) fn from_wire(wire: TallyWire, clock: &Clock) -> Result<Self, Error> {
        let earlier = Partials::from_wire(wire.earlier, clock)?;
        let run_first = wire.run_last.checked_sub(wire.run_len.saturating_sub(1));
        let follows_buckets = |first| wire.run_len == 0 || earlier.ends_by(first);
        check::intact(
            wire.run_last <= clock.now() && run_first.is_some_and(follows_buckets),
            "the run of single items is out of order",
        )?;
        Ok(Self {
            earlier,
            run_len: wire.run_len,
            run_last: wire.run_last,
        })
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct TallyWire {
    earlier: PartialsWire<u128>,
    run_len: u64,
    run_last: u64,
}
