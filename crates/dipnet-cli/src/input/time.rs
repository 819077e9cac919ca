//! Times as logs and spreadsheets write them.

use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

/// Why some text is not a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TimeError {
    Unrecognised,
    Swappable,
    NotInFormat,
}

impl TimeError {
    pub(super) fn explain(self) -> &'static str {
        match self {
            Self::Unrecognised => "is not a time in a known form; describe it with --time-format",
            Self::Swappable => {
                "could have its day or its month first; say which, as in --time-format '%d/%m/%Y %H:%M'"
            }
            Self::NotInFormat => "does not fit --time-format",
        }
    }
}

/// How times are written, if the user said.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum TimeFormat {
    #[default]
    Detect,
    /// A number of units since 1970, each this many nanoseconds long.
    Epoch(i128),
    Strptime(String),
}

const SECOND: i128 = 1_000_000_000;

impl std::str::FromStr for TimeFormat {
    type Err = String;

    fn from_str(format: &str) -> Result<Self, String> {
        Ok(match format {
            "unix" => Self::Epoch(SECOND),
            "unix-ms" => Self::Epoch(1_000_000),
            "unix-us" => Self::Epoch(1_000),
            "unix-ns" => Self::Epoch(1),
            _ if format.contains('%') => Self::Strptime(format.into()),
            _ => {
                return Err(
                    "expected a pattern such as '%d/%m/%Y %H:%M:%S', or one of unix, \
                            unix-ms, unix-us and unix-ns"
                        .into(),
                );
            }
        })
    }
}

impl std::fmt::Display for TimeFormat {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Detect => "",
            Self::Epoch(SECOND) => "unix",
            Self::Epoch(1_000_000) => "unix-ms",
            Self::Epoch(1_000) => "unix-us",
            Self::Epoch(_) => "unix-ns",
            Self::Strptime(pattern) => pattern,
        })
    }
}

/// Reads times. Each thread has its own.
#[derive(Clone, Debug)]
pub(crate) struct TimeParser {
    format: TimeFormat,
    zone: TimeZone,
    /// The year of times that have none. By default, the latest that isn't in the future.
    year: Option<i16>,
    tomorrow: Date,
    /// Something that the user should hear about how a time was read.
    doubt: Option<&'static str>,
}

impl TimeParser {
    pub(crate) fn new(format: TimeFormat, zone: TimeZone, year: Option<i16>) -> Self {
        let tomorrow = Offset::UTC.to_datetime(Timestamp::now() + SignedDuration::from_hours(48));
        Self {
            format,
            zone,
            year,
            tomorrow: tomorrow.date(),
            doubt: None,
        }
    }

    pub(super) fn take_doubt(&mut self) -> Option<&'static str> {
        self.doubt.take()
    }

    /// Reads a field that holds a time and nothing else.
    pub(super) fn parse(&mut self, field: &[u8]) -> Result<Timestamp, TimeError> {
        match self.read(field.trim_ascii())? {
            (time, [] | [b']' | b'"']) => Ok(time),
            _ if matches!(self.format, TimeFormat::Detect) => Err(TimeError::Unrecognised),
            _ => Err(TimeError::NotInFormat),
        }
    }

    /// Reads the time that `text` begins with. Where blanks split the fields, it may span several.
    pub(super) fn parse_prefix(&mut self, text: &[u8]) -> Result<Timestamp, TimeError> {
        match self.read(text)? {
            (_, [next, ..]) if next.is_ascii_alphanumeric() => Err(TimeError::Unrecognised),
            (_, [b'.' | b'-' | b':', b'0'..=b'9', ..]) => Err(TimeError::Unrecognised),
            (time, _) => Ok(time),
        }
    }

    fn read<'a>(&mut self, text: &'a [u8]) -> Result<(Timestamp, &'a [u8]), TimeError> {
        let mut scan = Scan(text);
        let time = match &self.format {
            TimeFormat::Detect => {
                _ = scan.eat(b'[') || scan.eat(b'"');
                self.detect(&mut scan)?
            }
            TimeFormat::Epoch(unit) => scan.epoch(|_| *unit).ok_or(TimeError::NotInFormat)?,
            TimeFormat::Strptime(format) => {
                let (parts, len) = BrokenDownTime::parse_prefix(format, text)
                    .map_err(|_| TimeError::NotInFormat)?;
                scan.0 = &text[len..];
                self.assemble(parts).ok_or(TimeError::NotInFormat)?
            }
        };
        Ok((time, scan.0))
    }

    fn detect(&mut self, scan: &mut Scan<'_>) -> Result<Timestamp, TimeError> {
        let digits = scan.digits();
        let time = match (digits, &scan.0[digits..]) {
            (4, [b'-' | b'/', ..] | [b'.', _, _, b'.', ..]) => self.year_first(scan),
            (1 | 2, [b'-' | b'/', b'0'..=b'9', ..])
            | (1 | 2, [b'.', _, b'.', ..] | [b'.', _, _, b'.', ..]) => {
                return Err(TimeError::Swappable);
            }
            (1 | 2, [b'-' | b'/' | b' ', name @ ..]) if Scan(name).month().is_some() => {
                self.day_first(scan)
            }
            (0, [b'A'..=b'Z' | b'a'..=b'z', ..]) => self.name_first(scan),
            _ => self.number(scan, digits),
        };
        time.ok_or(TimeError::Unrecognised)
    }

    /// Time since 1970, in the unit that puts it before the year 5138.
    fn number(&mut self, scan: &mut Scan<'_>, digits: usize) -> Option<Timestamp> {
        match (digits, scan.0) {
            (8 | 12 | 14, [b'2', b'0', _, _, b'0' | b'1', _, b'0'..=b'3', ..]) => {
                self.doubt = Some(
                    "times are read as numbers since 1970, but look like dates; if they are, give \
                     --time-format, as in '%Y%m%d'",
                );
            }
            (5, [b'4', ..]) if self.doubt.is_none() => {
                self.doubt = Some(
                    "times are read as seconds since 1970; if they are a spreadsheet's day \
                     numbers, export them as dates",
                );
            }
            _ => {}
        }
        scan.epoch(|whole| match whole {
            ..100_000_000_000 => SECOND,
            100_000_000_000..100_000_000_000_000 => 1_000_000,
            100_000_000_000_000..100_000_000_000_000_000 => 1_000,
            _ => 1,
        })
    }

    /// `2025-01-29T00:00:13Z`, `2025-01-29 00:00:13,250` or `2025/01/29`.
    fn year_first(&self, scan: &mut Scan<'_>) -> Option<Timestamp> {
        let year = scan.number(4, 4)?;
        let separator = scan.next()?;
        let month = scan.number(1, 2)?;
        scan.eat(separator).then_some(())?;
        let date = Date::new(year, month as i8, scan.number(1, 2)? as i8).ok()?;
        self.finish(date, scan)
    }

    /// `29/Jan/2025:00:00:13 +0000` or `29 Jan 2025 00:00:13,250`.
    fn day_first(&self, scan: &mut Scan<'_>) -> Option<Timestamp> {
        let day = scan.number(1, 2)?;
        let separator = scan.next()?;
        let month = scan.month()?;
        scan.eat(separator).then_some(())?;
        self.finish(Date::new(scan.number(4, 4)?, month, day as i8).ok()?, scan)
    }

    /// `Jan 29 00:00:13`, `Wed Jan 29 00:00:13 2025`, `Jan 29, 2025` or `Wed, 29 Jan 2025`.
    fn name_first(&mut self, scan: &mut Scan<'_>) -> Option<Timestamp> {
        let has_weekday = scan.name(&WEEKDAYS).is_some();
        if has_weekday {
            scan.eat(b',');
            scan.spaces();
            if scan.digits() > 0 {
                return self.day_first(scan);
            }
        }
        let month = scan.month()?;
        scan.spaces();
        let day = scan.number(1, 2)? as i8;
        scan.eat(b',');
        scan.spaces();
        if scan.digits() == 4 {
            return self.finish(Date::new(scan.number(4, 4)?, month, day).ok()?, scan);
        }
        let time = scan.clock()?;
        let offset = scan.offset();
        // In syslog a host's name comes next, and it may be a number.
        let date = if has_weekday && scan.eat(b' ') {
            Date::new(scan.number(4, 4)?, month, day).ok()?
        } else {
            self.date_without_year(month, day)?
        };
        self.place(date.to_datetime(time), offset)
    }

    fn date_without_year(&mut self, month: i8, day: i8) -> Option<Date> {
        if let Some(year) = self.year {
            return Date::new(year, month, day).ok();
        }
        self.doubt = Some(
            "times have no year, so each is taken to be in the past twelve months; --year sets one",
        );
        // 29 February can be eight years back.
        (0..=8)
            .filter_map(|back| Date::new(self.tomorrow.year() - back, month, day).ok())
            .find(|&date| date <= self.tomorrow)
    }

    /// Reads the clock time and the zone, if any follow the date.
    fn finish(&self, date: Date, scan: &mut Scan<'_>) -> Option<Timestamp> {
        let mut ahead = *scan;
        let joined = ahead.eat(b'T') || ahead.eat(b't') || ahead.eat(b':') || ahead.eat(b'_');
        if !joined {
            ahead.eat(b',');
            ahead.spaces();
        }
        if joined || (ahead.digits() > 0 && ahead.0.get(ahead.digits()) == Some(&b':')) {
            *scan = ahead;
            let time = scan.clock()?;
            self.place(date.to_datetime(time), scan.offset())
        } else {
            self.place(date.to_datetime(Time::midnight()), None)
        }
    }

    /// A local time that happens twice is the first; one that is skipped moves forward.
    fn place(&self, local: DateTime, offset: Option<Offset>) -> Option<Timestamp> {
        match offset {
            Some(offset) => offset.to_timestamp(local).ok(),
            None => self.zone.to_timestamp(local).ok(),
        }
    }

    fn assemble(&mut self, mut parts: BrokenDownTime) -> Option<Timestamp> {
        if let Some(time) = parts.timestamp() {
            return Some(time);
        }
        if let (None, Some(month), Some(day)) = (parts.year(), parts.month(), parts.day()) {
            parts
                .set_year(Some(self.date_without_year(month, day)?.year()))
                .ok()?;
        }
        let local = parts.to_datetime().ok()?;
        match (parts.offset(), parts.iana_time_zone()) {
            (None, Some(name)) => TimeZone::get(name).ok()?.to_timestamp(local).ok(),
            (offset, _) => self.place(local, offset),
        }
    }
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// The text that is left to read.
#[derive(Clone, Copy)]
struct Scan<'a>(&'a [u8]);

impl Scan<'_> {
    fn next(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    fn eat(&mut self, byte: u8) -> bool {
        self.0.first() == Some(&byte) && self.next().is_some()
    }

    fn spaces(&mut self) {
        while self.eat(b' ') {}
    }

    fn digits(&self) -> usize {
        self.0
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count()
    }

    fn number(&mut self, min_digits: usize, max_digits: usize) -> Option<i16> {
        let len = self.digits().min(max_digits);
        let digits = self.0.split_off(..len).filter(|_| len >= min_digits)?;
        Some(
            digits
                .iter()
                .fold(0, |value, digit| value * 10 + i16::from(digit - b'0')),
        )
    }

    /// The index of the name that comes next, in full or as its first three letters.
    fn name(&mut self, names: &[&str]) -> Option<usize> {
        let len = self
            .0
            .iter()
            .take_while(|byte| byte.is_ascii_alphabetic())
            .count();
        let (word, rest) = self.0.split_at(len);
        let index = names
            .iter()
            .map(|name| name.as_bytes())
            .position(|name| word.eq_ignore_ascii_case(if len == 3 { &name[..3] } else { name }))?;
        self.0 = rest;
        Some(index)
    }

    fn month(&mut self) -> Option<i8> {
        self.name(&MONTHS).map(|index| index as i8 + 1)
    }

    /// The billionths after a decimal point or comma, or 0 if there is none.
    fn fraction(&mut self, points: &[u8]) -> i32 {
        let [point, b'0'..=b'9', ..] = self.0 else {
            return 0;
        };
        if !points.contains(point) {
            return 0;
        }
        self.next();
        let (digits, rest) = self.0.split_at(self.digits());
        self.0 = rest;
        let padded = digits.iter().chain(std::iter::repeat(&b'0')).take(9);
        padded.fold(0, |value, digit| value * 10 + i32::from(digit - b'0'))
    }

    fn clock(&mut self) -> Option<Time> {
        let mut hour = self.number(1, 2)?;
        self.eat(b':').then_some(())?;
        let minute = self.number(2, 2)?;
        let (second, nanosecond) = if self.eat(b':') {
            (self.number(2, 2)?, self.fraction(b".,"))
        } else {
            (0, 0)
        };
        let mut ahead = *self;
        ahead.eat(b' ');
        if let [half @ (b'A' | b'a' | b'P' | b'p'), b'M' | b'm', rest @ ..] = ahead.0
            && !rest.first().is_some_and(u8::is_ascii_alphanumeric)
            && (1..=12).contains(&hour)
        {
            hour = hour % 12
                + if half.eq_ignore_ascii_case(&b'p') {
                    12
                } else {
                    0
                };
            self.0 = rest;
        }
        // A leap second counts as the second before it.
        let second = if second == 60 { 59 } else { second };
        Time::new(hour as i8, minute as i8, second as i8, nanosecond).ok()
    }

    /// Reads a zone if one comes next.
    fn offset(&mut self) -> Option<Offset> {
        if self.eat(b'Z') || self.eat(b'z') {
            return Some(Offset::UTC);
        }
        let mut ahead = *self;
        let spaced = ahead.eat(b' ');
        let named = ahead
            .0
            .strip_prefix(b"UTC")
            .or_else(|| ahead.0.strip_prefix(b"GMT"));
        ahead.0 = named.unwrap_or(ahead.0);
        let seconds = match ahead.0 {
            [sign @ (b'+' | b'-'), b'0'..=b'9', ..] => {
                ahead.next();
                let hours = ahead.number(if named.is_some() { 1 } else { 2 }, 2)?;
                // After a space, `-12` is more likely the next field than a zone.
                let needs_minutes = ahead.eat(b':') || (spaced && named.is_none());
                let minutes = if needs_minutes || ahead.digits() > 0 {
                    ahead.number(2, 2).filter(|&minutes| minutes < 60)?
                } else {
                    0
                };
                let seconds = i32::from(hours) * 3600 + i32::from(minutes) * 60;
                if *sign == b'-' { -seconds } else { seconds }
            }
            _ => named.map(|_| 0)?,
        };
        if ahead.0.first().is_some_and(u8::is_ascii_alphanumeric) {
            return None;
        }
        let offset = Offset::from_seconds(seconds).ok()?;
        *self = ahead;
        Some(offset)
    }

    /// Reads a decimal number of units since 1970. `unit` is given its whole part.
    fn epoch(&mut self, unit: impl Fn(u64) -> i128) -> Option<Timestamp> {
        let negative = self.eat(b'-');
        let len = self.digits();
        let digits = self
            .0
            .split_off(..len)
            .filter(|_| (1..=19).contains(&len))?;
        let whole = digits
            .iter()
            .fold(0, |value, digit| value * 10 + u64::from(digit - b'0'));
        let mut billionths = i128::from(whole) * SECOND + i128::from(self.fraction(b"."));
        let mut whole = whole;
        if let [b'e' | b'E', b'+' | b'0'..=b'9', ..] = self.0 {
            self.next();
            self.eat(b'+');
            billionths = billionths.checked_mul(10_i128.checked_pow(self.number(1, 2)? as u32)?)?;
            whole = u64::try_from(billionths / SECOND).ok()?;
        }
        let nanoseconds = match unit(whole) {
            SECOND => billionths,
            unit => billionths * unit / SECOND,
        };
        Timestamp::from_nanosecond(if negative { -nanoseconds } else { nanoseconds }).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parser(format: TimeFormat) -> TimeParser {
        TimeParser::new(format, TimeZone::UTC, Some(2025))
    }

    fn read(text: &str) -> Result<String, TimeError> {
        parser(TimeFormat::Detect)
            .parse(text.as_bytes())
            .map(|time| time.to_string())
    }

    #[test]
    fn every_spelling_of_one_instant_agrees() {
        for text in [
            "2025-01-29T13:04:05Z",
            "2025-01-29t13:04:05z",
            " 2025-01-29 13:04:05 ",
            "2025-01-29T18:34:05+05:30",
            "2025-01-29T14:04:05+0100",
            "2025-01-29 14:04:05+01",
            "2025-01-29 08:04:05 -0500",
            "2025-01-29 13:04:05 UTC",
            "2025/01/29 13:04:05",
            "2025.01.29 1:04:05 PM",
            "29/Jan/2025:13:04:05 +0000",
            "[29/Jan/2025:05:04:05 -0800]",
            "29 Jan 2025 13:04:05,000",
            "29-JAN-2025 13:04:05",
            "Wed, 29 Jan 2025 13:04:05 GMT",
            "Wed Jan 29 13:04:05.000000 2025",
            "Wed Jan 29 13:04:05 UTC 2025",
            "January 29, 2025 1:04:05 pm",
            "Jan 29 13:04:05",
            "1738155845",
            "1738155845.0",
            "1.738155845e9",
            "1738155845000",
            "1738155845000000",
            "1738155845000000000",
        ] {
            assert_eq!(read(text).as_deref(), Ok("2025-01-29T13:04:05Z"), "{text}");
        }
    }

    #[test]
    fn edges_of_the_calendar() {
        for (text, expected) in [
            ("2025-01-29", "2025-01-29T00:00:00Z"),
            ("2025-01-29 12:00:00,250", "2025-01-29T12:00:00.25Z"),
            ("2025-01-29 12:30 AM", "2025-01-29T00:30:00Z"),
            ("Feb  3 01:02:03", "2025-02-03T01:02:03Z"),
            ("1969-12-31T23:59:59.5Z", "1969-12-31T23:59:59.5Z"),
            ("-0.5", "1969-12-31T23:59:59.5Z"),
            ("5", "1970-01-01T00:00:05Z"),
            ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59Z"),
        ] {
            assert_eq!(read(text).as_deref(), Ok(expected), "{text}");
        }
    }

    #[test]
    fn nothing_is_guessed() {
        for text in ["01/02/2025", "31/01/2025 10:00", "1.2.2025", "01-02-25"] {
            assert_eq!(read(text), Err(TimeError::Swappable), "{text}");
        }
        for text in [
            "",
            "soon",
            "2025-02-30",
            "2025-01-29 25:00",
            "2025-01-29 13:04 EST",
            "13:04",
            "1e99",
        ] {
            assert_eq!(read(text), Err(TimeError::Unrecognised), "{text}");
        }
    }

    #[test]
    fn a_prefix_stops_where_the_time_does() {
        for text in [
            "2025-01-29 13:04:05 -12 x",
            "2025-01-29 13:04:05 AMQP x",
            "[29/Jan/2025:14:04:05 +0100] \"GET",
            "Jan 29 13:04:05 2001 sshd",
            "1738155845 7",
        ] {
            let time = parser(TimeFormat::Detect).parse_prefix(text.as_bytes());
            assert_eq!(time.unwrap().to_string(), "2025-01-29T13:04:05Z", "{text}");
        }
        assert!(
            parser(TimeFormat::Detect)
                .parse_prefix(b"198.18.0.1 - -")
                .is_err()
        );
        assert!(
            parser(TimeFormat::Detect)
                .parse_prefix(b"13:04:05 x")
                .is_err()
        );
    }

    #[test]
    fn a_format_and_a_zone_apply() {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        let mut parser = TimeParser::new("%d/%m/%Y %H:%M".parse().unwrap(), zone, None);
        assert_eq!(
            parser.parse(b"01/07/2025 02:00").unwrap().to_string(),
            "2025-07-01T00:00:00Z"
        );
        assert_eq!(parser.parse(b"2025-07-01"), Err(TimeError::NotInFormat));
    }
}
