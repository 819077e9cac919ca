//! Instants.

use std::fmt;

use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::{TimeZone, TimeZoneDatabase};

use crate::base::{Number, Rounding};

pub(crate) const SECOND: i128 = 1_000_000_000;
pub(crate) const HOUR: i128 = 3600 * SECOND;
pub(crate) const DAY: i128 = 24 * HOUR;

/// The zone that `name` spells, or what to write instead.
pub fn time_zone(name: &str) -> Result<TimeZone, &'static str> {
    if name.eq_ignore_ascii_case("utc") || name.eq_ignore_ascii_case("z") {
        return Ok(TimeZone::UTC);
    }
    // jiff reads `UTC+2` as POSIX does, two hours west. Only rules for summer time show that
    // POSIX is meant.
    let is_clear = |zone: &TimeZone| {
        zone.iana_name().is_some() || name.starts_with(['+', '-']) || name.contains(',')
    };
    // A container may have no zones, or old ones, and a saved result must open there too.
    let parser = DateTimeParser::new();
    let zone = (parser.parse_time_zone(name))
        .or_else(|_| parser.parse_time_zone_with(&TimeZoneDatabase::bundled(), name));
    (zone.ok().filter(is_clear))
        .ok_or("expected UTC, a zone such as Europe/Berlin, or an offset alone, such as +02:00")
}

/// An instant, to the nanosecond. It prints in RFC 3339, in UTC, with a fraction only if it has one.
///
/// ```
/// let time = dipnet_query::Time::from_nanos(-500_000_000).unwrap();
/// assert_eq!(time.to_string(), "1969-12-31T23:59:59.5Z");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub(crate) i128);

impl Time {
    const FIRST: i128 = -377_705_116_800 * SECOND;
    const LAST: i128 = 253_402_300_800 * SECOND - 1;

    /// The instant `nanos` after 1970-01-01T00:00:00Z, if it lies in the years -9999 to 9999.
    #[inline]
    pub fn from_nanos(nanos: i128) -> Option<Self> {
        (Self::FIRST..=Self::LAST)
            .contains(&nanos)
            .then_some(Self(nanos))
    }

    /// The instant `seconds` after 1970-01-01T00:00:00Z, if it lies in the years -9999 to 9999.
    #[inline]
    pub fn from_seconds(seconds: i64) -> Option<Self> {
        Self::from_nanos(i128::from(seconds) * SECOND)
    }

    /// Reads RFC 3339.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let time: jiff::Timestamp = str::from_utf8(text).ok()?.parse().ok()?;
        Some(Self(time.as_nanosecond()))
    }

    /// Seconds since 1970, exactly.
    pub(crate) fn epoch_seconds(self) -> Number {
        Number::scaled(self.0, 9).trimmed()
    }

    /// The time that is so many `seconds` after 1970, or else the first or the last that there is.
    pub(crate) fn near(seconds: Number, rounding: Rounding) -> Self {
        let nanos = (seconds.rounded(9, rounding).decimal()).and_then(|it| it.units_at(9));
        let end = if seconds.is_negative() {
            Self::FIRST
        } else {
            Self::LAST
        };
        nanos.and_then(Self::from_nanos).unwrap_or(Self(end))
    }

    /// Nanoseconds since 1970-01-01T00:00:00Z.
    #[inline]
    pub fn as_nanos(self) -> i128 {
        self.0
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let (0.., Ok(time)) = (self.0, jiff::Timestamp::from_nanosecond(self.0)) {
            return write!(f, "{time}");
        }
        // A window may end past the last year that jiff knows, but the calendar repeats.
        const FOUR_CENTURIES: i128 = 146_097 * DAY;
        let within = jiff::Timestamp::from_nanosecond(self.0.rem_euclid(FOUR_CENTURIES));
        let civil = jiff::tz::Offset::UTC.to_datetime(within.map_err(|_| fmt::Error)?);
        let year = i128::from(civil.year()) + 400 * self.0.div_euclid(FOUR_CENTURIES);
        let sign = if year < 0 { "-" } else { "" };
        let (month, day) = (civil.month(), civil.day());
        write!(
            f,
            "{sign}{:04}-{month:02}-{day:02}T{}Z",
            year.abs(),
            civil.time()
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_the_whole_range_and_past_it() {
        assert_eq!(Time(Time::FIRST).to_string(), "-9999-01-01T00:00:00Z");
        assert_eq!(
            Time(Time::LAST).to_string(),
            "9999-12-31T23:59:59.999999999Z"
        );
        assert_eq!(Time(Time::LAST + 1).to_string(), "10000-01-01T00:00:00Z");
        assert_eq!(
            Time(1_767_225_630 * SECOND).to_string(),
            "2026-01-01T00:00:30Z"
        );
        assert_eq!(Time::from_nanos(Time::LAST + 1), None);
    }
}
