//! What only the command and the cluster runner ask of an executor.

use super::Executor;
use crate::error::Result;
use crate::state::{Closing, State};
use crate::{Sink, Time};

/// The methods of [`Executor`] that are outside the compatibility promise.
pub trait Plumbing: Sized {
    /// How many records [`Executor::push`] has given to [`Sink::record`].
    fn passed(&self) -> u64;

    /// The bytes that the caller has attached.
    fn attachment(&self) -> &[u8];

    /// Attaches bytes to be saved with the state, such as the header of a sample's records.
    fn set_attachment(&mut self, attachment: Vec<u8>);

    /// Keeps each window after reporting it, so that it is saved too. The setting is not saved.
    fn keep_closed_windows(&mut self);

    /// Holds each window that closes for [`take_closed_windows`](Self::take_closed_windows),
    /// instead of reporting it. The setting is not saved.
    ///
    /// This is for running a plan on parts of a stream. One more executor [merges](Executor::merge)
    /// what the others hand over, in a fixed order, and calls
    /// [`close_windows_before`](Self::close_windows_before) with the least of their
    /// [frontiers](Self::frontier). At the end it merges the executors themselves.
    fn hold_closed_windows(&mut self);

    /// The time before which every window's end has been closed, once there is one.
    fn frontier(&self) -> Option<Time>;

    /// Moves the closed windows, if there are any, into an executor that holds nothing else.
    fn take_closed_windows(&mut self) -> Option<Self>;

    /// Closes the windows that end before `frontier`, whatever the lateness.
    fn close_windows_before(&mut self, frontier: Time, sink: &mut dyn Sink) -> Result<()>;
}

impl Executor {
    fn set_closing(&mut self, closing: Closing) {
        if let State::Windows(windows) = &mut self.state {
            windows.closing = closing;
        }
    }
}

impl Plumbing for Executor {
    fn passed(&self) -> u64 {
        self.remarks.passed
    }

    fn attachment(&self) -> &[u8] {
        &self.attachment
    }

    fn set_attachment(&mut self, attachment: Vec<u8>) {
        self.attachment = attachment;
    }

    fn keep_closed_windows(&mut self) {
        self.set_closing(Closing::ReportAndKeep);
    }

    fn hold_closed_windows(&mut self) {
        self.set_closing(Closing::Hold);
    }

    fn frontier(&self) -> Option<Time> {
        let State::Windows(windows) = &self.state else {
            return None;
        };
        windows.frontier().map(Time)
    }

    fn take_closed_windows(&mut self) -> Option<Self> {
        let State::Windows(windows) = &mut self.state else {
            return None;
        };
        let closed = State::Windows(Box::new(windows.take_closed()?));
        Some(Self {
            style: self.style,
            ..Self::with_state(self.plan.clone(), closed)
        })
    }

    fn close_windows_before(&mut self, frontier: Time, sink: &mut dyn Sink) -> Result<()> {
        match self.reporting(sink) {
            (State::Windows(windows), mut reporter) => {
                windows.close_before(frontier.0, &mut reporter)
            }
            _ => Ok(()),
        }
    }
}
