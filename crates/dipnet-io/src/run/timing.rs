//! Which time a record has, and how long a window waits for late ones.

use std::time::Duration;

use dipnet_query::{Clock, Field, Options, Period, Plan};

use super::job::Stream;
use crate::error::{Result, fail};
use crate::format::ReadOptions;
use crate::observer::Observer;
use crate::source::Input;

/// How long a question's window on a pipe waits for records that are out of order.
const LIVE_LATENESS: Duration = Duration::from_secs(5);
const WEEK: Duration = Duration::from_secs(7 * 24 * 3600);

/// Where each record's time is: in one field, or as a date there and a time of day in another.
#[derive(Clone, Debug)]
pub struct TimeFields {
    pub first: Field,
    pub time_of_day: Option<Field>,
}

/// How much of the stream's end is asked about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Last {
    Records(u64),
    Time(Duration),
}

/// What a question's answer is divided by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Window {
    Length(Duration),
    Calendar(Period),
}

/// What the user said about time. SQL has its windows in its text.
#[derive(Clone, Debug, Default)]
pub struct Timing {
    pub time: Option<TimeFields>,
    pub window: Option<Window>,
    pub last: Option<Last>,
    /// `Duration::MAX` waits for the end of the input.
    pub lateness: Option<Duration>,
    /// Whether empty windows have rows.
    pub fill: bool,
}

impl Timing {
    pub(super) fn date_and_time(&self) -> Option<[Field; 2]> {
        let time = self.time.as_ref()?;
        Some([time.first.clone(), time.time_of_day.clone()?])
    }

    /// The field that the user named, or else the one that the stream's format has.
    pub(super) fn field_clock(&self, read: &ReadOptions) -> Option<Clock> {
        let named = self.time.as_ref().map(|time| time.first.clone());
        let of_format = || Some(Field::Name(read.format.as_ref()?.info().time_field?.into()));
        named.or_else(of_format).map(Clock::Field)
    }

    /// Sets which stretches of the stream are asked about.
    pub(super) fn apply_extent(&self, options: &mut Options) {
        match self.last {
            Some(Last::Records(records)) => _ = options.last_records(records),
            Some(Last::Time(length)) => _ = options.last_time(length),
            None => {}
        }
        match self.window {
            Some(Window::Length(length)) => _ = options.window(length),
            Some(Window::Calendar(period)) => _ = options.calendar_window(period),
            None => {}
        }
        options.fill(self.fill);
    }

    /// Sets the window, the clock and the lateness of a question about `stream`.
    ///
    /// On files a window waits to the end, so records may come in any order. On a pipe it can't.
    pub(super) fn apply(
        &self,
        stream: &Stream,
        options: &mut Options,
        observer: &dyn Observer,
    ) -> Result<()> {
        self.apply_extent(options);
        if matches!(self.window, Some(Window::Length(length)) if length == WEEK) {
            observer.notice(
                "windows of 7 days start on Thursday, as 1970 did; those of --window week start on Monday",
            );
        }
        let needs_time = self.window.is_some() || matches!(self.last, Some(Last::Time(_)));
        let clock = match self.field_clock(&stream.read) {
            Some(clock) => clock,
            None if !needs_time => return Ok(()),
            None if stream.first_file().is_none() => {
                let arrival = arrival(stream);
                observer.notice(&format!("no --time was given, so {arrival}"));
                Clock::Arrival
            }
            None => {
                let flag = if self.window.is_some() {
                    "--window"
                } else {
                    "--last with a length of time"
                };
                fail!(
                    Options,
                    "{flag} needs each record's time; name its field with --time"
                );
            }
        };
        let waits = self.window.is_some() && stream.is_live() && clock != Clock::Arrival;
        if let Some(lateness) = self.lateness.or(waits.then_some(LIVE_LATENESS)) {
            options.lateness(lateness);
        }
        options.clock(clock);
        Ok(())
    }
}

/// Refuses a query that goes by the time of arrival, if `stream` has a file.
pub(super) fn check_arrival(
    stream: &Stream,
    plans: &[Plan],
    observer: &dyn Observer,
) -> Result<()> {
    let by_arrival = |&query: &usize| plans[query].clock() == Some(&Clock::Arrival);
    if !stream.queries.iter().any(by_arrival) {
        return Ok(());
    }
    if let Some(file) = stream.first_file() {
        fail!(
            Options,
            "{file} is {}, so its records have no time of arrival; name their time with \
             TIMESTAMP BY",
            if *file == Input::Table {
                "not live"
            } else {
                "a file"
            }
        );
    }
    observer.notice(&format!("there is no TIMESTAMP BY, so {}", arrival(stream)));
    Ok(())
}

fn arrival(stream: &Stream) -> &'static str {
    if stream.read.follow {
        "each record's time is when it is read, also if it was in the file before"
    } else {
        "each record's time is when it arrives"
    }
}
