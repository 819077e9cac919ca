//! What only the command and the cluster runner ask of an executor.

use super::Executor;
use crate::base::{Measure, Result, Sink, Time};
use crate::exec::{Closing, State};
use crate::plan::Extent;
use crate::report::View;

/// The methods of [`Executor`] that are outside the compatibility promise.
pub trait Plumbing: Sized {
    /// How many records [`Executor::push`] has given to [`Sink::record`].
    fn passed(&self) -> u64;

    /// For a count, bounds on the greatest answer of any group in any window. That includes the
    /// windows that have closed in this run, and the groups that were evicted or get no row.
    fn largest(&self) -> Result<Option<Measure>>;

    /// The bytes that the caller has attached.
    fn attachment(&self) -> &[u8];

    /// Attaches bytes to be saved with the state, such as the header of a sample's records.
    fn set_attachment(&mut self, attachment: Vec<u8>);

    /// Keeps each window after reporting it, so that it is saved too. The setting is not saved.
    fn keep_closed_windows(&mut self);

    /// Holds each window that closes for [`take_closed_windows`](Self::take_closed_windows),
    /// instead of reporting it. Until then it is outside the memory budget, snapshots and the
    /// saved form. The setting is not saved.
    ///
    /// This is for running a plan on parts of a stream. One more executor [merges](Executor::merge)
    /// what the others hand over, in a fixed order, and calls
    /// [`close_windows_before`](Self::close_windows_before) with the least of their
    /// [frontiers](Self::frontier). At the end it merges the executors themselves.
    fn hold_closed_windows(&mut self);

    /// Says, before the first record, which part of a stream this executor reads. Samples of
    /// different shards draw independently even from equal records, and merge in the order of
    /// their shards. The setting is not saved.
    fn set_shard(&mut self, shard: u16);

    /// The end of the first window that has not closed, once time has begun to pass.
    fn frontier(&self) -> Option<Time>;

    /// Moves the closed windows, if there are any, into an executor that holds nothing else.
    fn take_closed_windows(&mut self) -> Option<Self>;

    /// Moves the earliest window into an executor that holds nothing else, and gives its end.
    /// Merging one window at a time makes the result independent of how they were handed over.
    fn take_first_window(&mut self) -> Option<(Time, Self)>;

    /// Closes the windows that end before `frontier`, whatever the lateness.
    fn close_windows_before(&mut self, frontier: Time, sink: &mut dyn Sink) -> Result<()>;
}

impl Executor {
    fn set_closing(&mut self, closing: Closing) {
        if let State::Windows(windows) = &mut self.state {
            windows.closing = closing;
        }
    }

    fn with_only(&self, windows: State) -> Self {
        Self {
            syntax: self.syntax,
            attachment: self.attachment.clone(),
            ..Self::with_state(self.plan.clone(), windows)
        }
    }
}

impl Plumbing for Executor {
    fn passed(&self) -> u64 {
        self.reported.passed
    }

    fn largest(&self) -> Result<Option<Measure>> {
        let mut reported = self.reported;
        self.report(&View::without_rows(), &mut reported, &mut Vec::new())?;
        Ok(reported.largest.map(Measure::published))
    }

    fn attachment(&self) -> &[u8] {
        &self.attachment
    }

    fn set_attachment(&mut self, attachment: Vec<u8>) {
        self.attachment = attachment;
    }

    fn keep_closed_windows(&mut self) {
        self.set_closing(Closing::ReportAndKeep);
        if let State::Sessions(sessions) = &mut self.state {
            sessions.keeps_closed = true;
        }
    }

    fn hold_closed_windows(&mut self) {
        self.set_closing(Closing::Hold);
    }

    fn set_shard(&mut self, shard: u16) {
        self.origin = u64::from(shard) << 48;
    }

    fn frontier(&self) -> Option<Time> {
        let (State::Windows(windows), Extent::Windows(windowing)) =
            (&self.state, &self.plan.steps().extent)
        else {
            return None;
        };
        Some(Time(windowing.first_end_from(windows.frontier()?)))
    }

    fn take_closed_windows(&mut self) -> Option<Self> {
        let State::Windows(windows) = &mut self.state else {
            return None;
        };
        let closed = windows.take_closed()?;
        Some(self.with_only(State::Windows(Box::new(closed))))
    }

    fn take_first_window(&mut self) -> Option<(Time, Self)> {
        let State::Windows(windows) = &mut self.state else {
            return None;
        };
        let (end, first) = windows.take_first()?;
        Some((Time(end), self.with_only(State::Windows(Box::new(first)))))
    }

    fn close_windows_before(&mut self, frontier: Time, sink: &mut dyn Sink) -> Result<()> {
        match self.reporting(sink) {
            (State::Windows(windows), mut reporter) => {
                windows.close_before(frontier.0, reporter.plan, &mut reporter)
            }
            _ => Ok(()),
        }
    }
}
