//! The periods of the calendar, whose lengths vary.

use std::ops::Range;

use jiff::tz::{Offset, TimeZone};
use jiff::{Timestamp, ToSpan};

use crate::base::{DAY, HOUR, SECOND};

/// The calendar repeats after this long, which keeps every date within the years that jiff knows.
const FOUR_CENTURIES: i128 = 146_097 * DAY;
/// 1970-01-05.
const A_MONDAY: i128 = 4 * DAY;

/// A period of the calendar, in the plan's [zone](crate::Options::zone).
///
/// ```
/// use dipnet_query::{Clock, Executor, Options, Period, Plan, Question, Record, Time};
///
/// let mut options = Options::new();
/// options.calendar_window(Period::Month).zone("Europe/Berlin").clock(Clock::Arrival);
/// let (mut run, mut rows) = (Executor::new(&Plan::new(Question::Count, &options)?)?, Vec::new());
/// run.feed([Record::new().at(Time::from_seconds(1_739_577_600).unwrap())], &mut rows)?;
/// run.snapshot(&mut rows)?;
/// assert_eq!(rows[0][0].to_string(), "2025-01-31T23:00:00Z");
/// # Ok::<(), dipnet_query::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Period {
    /// An hour of the local clock. One that happens twice is two periods.
    Hour,
    /// From one midnight to the next. A day that has none begins with its first instant.
    Day,
    /// Seven days, from a Monday.
    Week,
    /// From the first of a month.
    Month,
    /// From the first of January.
    Year,
}

impl Period {
    /// In the order of their codes in a saved plan.
    pub(crate) const ALL: [Self; 5] = [Self::Hour, Self::Day, Self::Week, Self::Month, Self::Year];

    /// The most that it lasts, by the clock on the wall.
    pub(super) fn longest(self) -> i128 {
        match self {
            Self::Hour => HOUR,
            Self::Day => DAY,
            Self::Week => 7 * DAY,
            Self::Month => 31 * DAY,
            Self::Year => 366 * DAY,
        }
    }

    /// The period that holds `wall`, on a clock that is never set forward or back.
    pub(super) fn around(self, wall: i128) -> Range<i128> {
        let even = |origin: i128| {
            let start = wall - (wall - origin).rem_euclid(self.longest());
            start..start + self.longest()
        };
        let within = wall.rem_euclid(FOUR_CENTURIES);
        let date = || {
            let time = Timestamp::from_nanosecond(within).expect("it is before the year 2370");
            Offset::UTC.to_datetime(time).date()
        };
        let (first, length) = match self {
            Self::Hour | Self::Day => return even(0),
            Self::Week => return even(A_MONDAY),
            Self::Month => (date().first_of_month(), 1.month()),
            Self::Year => (date().first_of_year(), 1.year()),
        };
        let epoch = jiff::civil::date(1970, 1, 1);
        let [start, end] = [first, first.saturating_add(length)]
            .map(|date| wall - within + date.duration_since(epoch).as_nanos());
        start..end
    }
}

/// The hour of the clock in `zone` that holds `instant`. A change of the clock ends an hour, even
/// if that is not on the hour, as on Lord Howe Island.
pub(super) fn local_hour(instant: i128, zone: &TimeZone) -> Range<i128> {
    // Clocks change on whole seconds.
    let second = |later: i64| Timestamp::from_second(instant.div_euclid(SECOND) as i64 + later);
    let (Ok(now), Ok(next)) = (second(0), second(1)) else {
        return Period::Hour.around(instant);
    };
    let offset = i128::from(zone.to_offset(now).seconds()) * SECOND;
    let hour = Period::Hour.around(instant + offset);
    let [before, after] = [zone.preceding(next).next(), zone.following(now).next()]
        .map(|change| change.map(|change| change.timestamp().as_nanosecond()));
    let start = (hour.start - offset).max(before.unwrap_or(i128::MIN));
    start..(hour.end - offset).min(after.unwrap_or(i128::MAX))
}
