//! Units of time, and arithmetic in them in a zone.

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;
use jiff::{Span, Timestamp};

use crate::base::{DAY, HOUR, Number, Rounding, SECOND, Time};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unit {
    /// An hour or less, whose length never changes.
    Nanos(i128),
    Days(i32),
    Months(i32),
}

impl Unit {
    pub(crate) const NAMES: &str =
        "year, quarter, month, week, day, hour, minute, second, millisecond and microsecond";

    /// The unit that a word in lower case names, in full or as Stream Analytics shortens it.
    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "year" | "years" | "yy" | "yyyy" => Self::Months(12),
            "quarter" | "quarters" | "qq" | "q" => Self::Months(3),
            "month" | "months" | "mm" => Self::Months(1),
            "week" | "weeks" | "wk" | "ww" => Self::Days(7),
            "day" | "days" | "dd" | "d" => Self::Days(1),
            "hour" | "hours" | "hh" => Self::Nanos(HOUR),
            "minute" | "minutes" | "mi" | "n" => Self::Nanos(60 * SECOND),
            "second" | "seconds" | "ss" | "s" => Self::Nanos(SECOND),
            "millisecond" | "milliseconds" | "ms" => Self::Nanos(SECOND / 1000),
            "microsecond" | "microseconds" | "mcs" => Self::Nanos(SECOND / 1_000_000),
            _ => return None,
        })
    }
}

/// Its methods give `None` for a time outside the years -9999 to 9999.
#[derive(Debug, PartialEq)]
pub(crate) struct ZonedUnit {
    pub(super) unit: Unit,
    pub(super) zone: TimeZone,
}

/// Weeks start on Monday, as this day was.
const MONDAY: Date = Date::constant(2001, 1, 1);

fn timestamp(time: Time) -> Option<Timestamp> {
    Timestamp::from_nanosecond(time.0).ok()
}

fn local(time: Time, zone: &TimeZone) -> Option<DateTime> {
    Some(zone.to_datetime(timestamp(time)?))
}

impl ZonedUnit {
    /// The unit's length, if it always has the same one.
    pub(super) fn fixed_length(&self) -> Option<i128> {
        match self.unit {
            Unit::Nanos(length) => Some(length),
            Unit::Days(days) => (self.zone.to_fixed_offset().ok()).map(|_| i128::from(days) * DAY),
            Unit::Months(_) => None,
        }
    }

    /// A time that is skipped moves forward, and one that happens twice is the first.
    fn place(&self, local: DateTime) -> Option<Time> {
        Time::from_nanos(self.zone.to_timestamp(local).ok()?.as_nanosecond())
    }

    /// The number of the unit that holds `time`. Those that follow each other have consecutive
    /// numbers, even when the clocks go back.
    fn index(&self, time: Time) -> Option<i128> {
        let date = || local(time, &self.zone).map(DateTime::date);
        Some(match self.unit {
            Unit::Nanos(length) => self.truncate(time)?.0.div_euclid(length),
            Unit::Days(days) => (date()?.duration_since(MONDAY).as_hours() / 24)
                .div_euclid(days.into())
                .into(),
            Unit::Months(months) => {
                let date = date()?;
                let month = i32::from(date.year()) * 12 + i32::from(date.month() - 1);
                month.div_euclid(months).into()
            }
        })
    }

    /// The start of the unit that holds `time`.
    pub(super) fn truncate(&self, time: Time) -> Option<Time> {
        let first_day = match self.unit {
            Unit::Nanos(length) => {
                let offset = i128::from(self.zone.to_offset(timestamp(time)?).seconds()) * SECOND;
                return Time::from_nanos(time.0 - (time.0 + offset).rem_euclid(length));
            }
            Unit::Days(days) => {
                MONDAY.checked_add(Span::new().days(self.index(time)? as i32 * days))
            }
            Unit::Months(months) => {
                let month = self.index(time)? as i32 * months;
                Date::new(
                    month.div_euclid(12) as i16,
                    month.rem_euclid(12) as i8 + 1,
                    1,
                )
            }
        };
        self.place(first_day.ok()?.into())
    }

    /// `count` units after `time`. Days and months keep the time of day, and must be whole unless
    /// their length is fixed.
    pub(super) fn add(&self, count: Number, time: Time) -> Option<Time> {
        if let Some(length) = self.fixed_length() {
            let nanos = count.times(Number::whole(length))?;
            let nanos = nanos.rounded(0, Rounding::Nearest).decimal()?.units_at(0)?;
            return Time::from_nanos(time.0.checked_add(nanos)?);
        }
        let whole = count.rounded(0, Rounding::Nearest);
        let whole = (whole == count).then(|| whole.to_f64() as i64)?;
        let span = match self.unit {
            _ if whole == 0 => return Some(time),
            Unit::Days(days) => Span::new().try_days(whole.checked_mul(days.into())?),
            Unit::Months(months) => Span::new().try_months(whole.checked_mul(months.into())?),
            Unit::Nanos(_) => unreachable!("its length is fixed"),
        };
        self.place(local(time, &self.zone)?.checked_add(span.ok()?).ok()?)
    }

    /// How many units begin after `start`, up to and at `end`.
    pub(super) fn boundaries(&self, start: Time, end: Time) -> Option<Number> {
        Some(Number::whole(self.index(end)? - self.index(start)?))
    }
}

/// What `DatePart` takes from a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum DatePart {
    /// Its number within the next larger unit. A week has its number in ISO 8601.
    Unit(Unit),
    /// From 0 on Sunday.
    DayOfWeek,
    /// From 1 on Monday.
    IsoDayOfWeek,
    DayOfYear,
    Epoch,
}

impl DatePart {
    pub(super) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "dow" => Self::DayOfWeek,
            "isodow" => Self::IsoDayOfWeek,
            "doy" | "dayofyear" => Self::DayOfYear,
            "epoch" => Self::Epoch,
            _ => Self::Unit(Unit::named(name)?),
        })
    }

    pub(super) fn of(self, time: Time, zone: &TimeZone) -> Option<Number> {
        let local = local(time, zone)?;
        Some(Number::whole(match self {
            Self::Epoch => return Some(time.epoch_seconds()),
            Self::DayOfWeek => local.weekday().to_sunday_zero_offset().into(),
            Self::IsoDayOfWeek => local.weekday().to_monday_one_offset().into(),
            Self::DayOfYear => local.day_of_year().into(),
            Self::Unit(Unit::Months(12)) => local.year().into(),
            Self::Unit(Unit::Months(months)) => (i32::from(local.month() - 1) / months + 1).into(),
            Self::Unit(Unit::Days(1)) => local.day().into(),
            Self::Unit(Unit::Days(_)) => local.iso_week_date().week().into(),
            Self::Unit(Unit::Nanos(HOUR)) => local.hour().into(),
            Self::Unit(Unit::Nanos(SECOND)) => local.second().into(),
            Self::Unit(Unit::Nanos(SECOND..)) => local.minute().into(),
            Self::Unit(Unit::Nanos(length)) => i128::from(local.subsec_nanosecond()) / length,
        }))
    }
}
