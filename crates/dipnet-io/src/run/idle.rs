//! Lets the time of a quiet stream go on.
//!
//! Time goes on from the last record's, at the pace of the clock. Jumping to the time of day would
//! make every later record late, in a log that is replayed or is read in the wrong zone.

use std::time::{Duration, Instant};

use dipnet_query::internal::BatchPlumbing;
use dipnet_query::{Batch, Time};

/// No zone puts a true time this far ahead of the clock.
const WILD: Duration = Duration::from_secs(24 * 3600);

pub(super) struct IdleClock {
    /// How long the stream must be quiet.
    patience: Duration,
    /// When the last record came, or the run began.
    active_at: Instant,
    /// How long the last record had been in its file by then. It is known once the run has caught up.
    head_start: Option<Duration>,
}

impl IdleClock {
    pub(super) fn new(patience: Duration) -> Self {
        Self {
            patience,
            active_at: Instant::now(),
            head_start: None,
        }
    }

    /// Notes that records have come, and puts the last time for each plan of `batch` in `times`.
    pub(super) fn observe(&mut self, batch: &Batch, times: &mut Vec<Option<i128>>) {
        if batch.is_empty() {
            return;
        }
        self.active_at = Instant::now();
        self.head_start = self.head_start.map(|_| Duration::ZERO);
        let limit = now().as_nanos() + WILD.as_nanos() as i128;
        let last = Vec::from_iter(batch.last_times());
        times.resize(last.len(), None);
        for (time, last) in times.iter_mut().zip(last) {
            *time = last.map(Time::as_nanos).filter(|&it| it < limit).or(*time);
        }
    }

    /// The time that has passed since the last record, if that is long enough. `age` is how long
    /// ago the stream's files were written. Call this only when no record is waiting to be read.
    pub(super) fn quiet_for(&mut self, age: Option<Duration>) -> Option<Duration> {
        let quiet = self.active_at.elapsed();
        let head_start =
            *(self.head_start).get_or_insert(age.unwrap_or(quiet).saturating_sub(quiet));
        (quiet >= self.patience).then_some(head_start + quiet)
    }
}

pub(super) fn now() -> Time {
    Time::from_nanos(jiff::Timestamp::now().as_nanosecond()).expect("the two ranges are the same")
}
