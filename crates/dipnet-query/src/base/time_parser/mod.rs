//! Times as logs and spreadsheets write them.

#![allow(
    missing_docs,
    reason = "it is plumbing, and the variants name themselves"
)]

mod detect;
mod messages;
mod minute;
mod scan;
mod strptime;
mod typed;
mod whole;
mod year;
mod zone;

use jiff::civil::{Date, DateTime};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

pub use self::messages::{TimeError, TimeNotice};
use self::minute::Minute;
use self::scan::Scan;
use self::strptime::{Found, Strptime};
pub use self::year::{Months, Year};
use self::zone::Zone;
use crate::base::{Time as Instant, time_zone};

/// How times are written, if the user said.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum TimeFormat {
    #[default]
    Detect,
    /// A number of units since 1970, each this many nanoseconds long.
    Epoch(i64),
    Strptime(Strptime),
}

const SECOND: i64 = 1_000_000_000;

impl std::str::FromStr for TimeFormat {
    type Err = String;

    fn from_str(format: &str) -> Result<Self, String> {
        Ok(match format {
            "unix" => Self::Epoch(SECOND),
            "unix-ms" => Self::Epoch(1_000_000),
            "unix-us" => Self::Epoch(1_000),
            "unix-ns" => Self::Epoch(1),
            _ if format.contains('%') => Self::Strptime(Strptime::new(format)?),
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
            Self::Strptime(format) => &format.pattern,
        })
    }
}

#[derive(Clone, Copy)]
enum Parsed {
    Calendar(Timestamp),
    /// Since 1970.
    Nanoseconds(i128),
}

impl Parsed {
    fn instant(self) -> Result<Instant, TimeError> {
        let nanoseconds = match self {
            Self::Calendar(time) => time.as_nanosecond(),
            Self::Nanoseconds(nanoseconds) => nanoseconds,
        };
        Instant::from_nanos(nanoseconds).ok_or(TimeError::Unrecognised)
    }
}

/// All that a parser needs besides a zone.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct TimeSettings {
    pub format: TimeFormat,
    /// The year of times that have none.
    pub year: Option<Year>,
    /// Without a `year`, such times are in the twelve months before this.
    pub now: Option<Timestamp>,
}

impl TimeSettings {
    pub fn parser(&self, zone: TimeZone) -> TimeParser {
        let parser = TimeParser::new(self.format.clone(), zone, self.year);
        self.now.into_iter().fold(parser, TimeParser::as_of)
    }
}

/// Reads times. Each thread has its own.
#[derive(Clone, Debug)]
pub struct TimeParser {
    format: TimeFormat,
    zone: Zone,
    /// The year of times that have none. By default, the latest that isn't in the future.
    year: Option<Year>,
    /// The months of the times that were given that year, since they were last taken.
    months: Months,
    tomorrow: Option<Date>,
    minute: Minute,
    /// What the user should hear about how times were read.
    notices: Vec<TimeNotice>,
    /// Whether the last time had no offset of its own.
    was_local: bool,
}

impl Default for TimeParser {
    fn default() -> Self {
        Self::new(TimeFormat::Detect, TimeZone::UTC, None)
    }
}

impl TimeParser {
    pub fn new(format: TimeFormat, zone: TimeZone, year: Option<Year>) -> Self {
        Self {
            format,
            zone: Zone::new(zone),
            year,
            months: Months::default(),
            tomorrow: None,
            minute: Minute::default(),
            notices: Vec::new(),
            was_local: false,
        }
    }

    pub fn has_format(&self) -> bool {
        self.format != TimeFormat::Detect
    }

    /// The same for times in `format`, unless the user gave one.
    pub fn or_in(&self, format: &TimeFormat) -> Self {
        let mut parser = self.clone();
        if !self.has_format() {
            parser.format = format.clone();
        }
        parser
    }

    /// Says what the time is. Until then, a time without a year needs the parser to have one.
    #[must_use]
    pub fn as_of(mut self, now: Timestamp) -> Self {
        let ahead = now.checked_add(SignedDuration::from_hours(48)).ok();
        self.tomorrow = ahead.map(|time| Offset::UTC.to_datetime(time).date());
        self
    }

    pub fn notices(&self) -> &[TimeNotice] {
        &self.notices
    }

    /// The months of the times that have been given a year since the last call.
    pub fn take_months(&mut self) -> Months {
        if !self.months.is_empty() {
            // The next time must be read in full, or its month would go unseen.
            self.minute.forget();
        }
        std::mem::take(&mut self.months)
    }

    /// Takes a time that has been read whole. A number that falls in 1970 is noted, unless the user
    /// said that numbers are seconds, or has already been told what these look like.
    fn accept(&mut self, time: Parsed) -> Result<Instant, TimeError> {
        if matches!(time, Parsed::Nanoseconds(it) if is_in_1970(it)) && !self.expects_1970() {
            self.note(TimeNotice::In1970);
        }
        time.instant()
    }

    fn expects_1970(&self) -> bool {
        use TimeNotice::{DatesAsNumbers, DayNumbers, In1970};
        let explains = |notice: &TimeNotice| matches!(notice, In1970 | DatesAsNumbers | DayNumbers);
        self.format == TimeFormat::Epoch(SECOND) || self.notices.iter().any(explains)
    }

    pub(crate) fn drain_notices(&mut self) -> impl Iterator<Item = TimeNotice> {
        self.notices.drain(..)
    }

    fn note(&mut self, notice: TimeNotice) {
        if !self.notices.contains(&notice) {
            self.notices.push(notice);
        }
    }

    /// Reads a field that holds a time and nothing else.
    #[inline]
    pub fn parse(&mut self, field: &[u8]) -> Result<Instant, TimeError> {
        (self.parse_quickly(field, false)).map_or_else(|| self.parse_in_full(field), Ok)
    }

    /// Reads a whole number since 1970, or a time in the same minute as the last one that was
    /// read in full. `None` leaves the field to [`parse`](Self::parse), or to
    /// [`parse_prefix`](Self::parse_prefix) if the time `may_go_on` in the next fields.
    #[inline(always)]
    pub fn parse_quickly(&self, field: &[u8], may_go_on: bool) -> Option<Instant> {
        let nanoseconds = match (whole::number(field), &self.format) {
            // These may be dates such as 202501291304, which call for a notice.
            (Some(_), TimeFormat::Detect) if matches!((field.len(), field[0]), (12 | 14, b'2')) => {
                return None;
            }
            (Some(whole), TimeFormat::Detect) => i128::from(whole) * i128::from(unit_of(whole)),
            (Some(whole), &TimeFormat::Epoch(unit)) => i128::from(whole) * i128::from(unit),
            _ if may_go_on => return None,
            _ => return Instant::from_nanos(self.minute.read(field)?),
        };
        // So does the first time in 1970.
        if is_in_1970(nanoseconds) && !self.expects_1970() {
            return None;
        }
        Instant::from_nanos(nanoseconds)
    }

    fn parse_in_full(&mut self, field: &[u8]) -> Result<Instant, TimeError> {
        self.was_local = false;
        let (time, rest) = self.read(field.trim_ascii())?;
        let is_whole = matches!(rest, [] | [b']' | b'"'])
            || (matches!(time, Parsed::Calendar(_))
                && !self.was_local
                && Scan(rest).only_names_the_zone());
        match (time, &self.format) {
            (Parsed::Calendar(time), TimeFormat::Detect) if is_whole => {
                self.minute.learn(field, time)
            }
            _ if is_whole => {}
            (_, TimeFormat::Detect) if self.was_local && Scan(rest).may_name_a_zone() => {
                return Err(TimeError::OtherZone);
            }
            (_, TimeFormat::Detect) => return Err(TimeError::Unrecognised),
            _ => return Err(TimeError::NotInFormat),
        }
        self.accept(time)
    }

    /// Reads the time that `text` begins with, which must take more than `least` bytes of it. Where
    /// blanks split the fields, it may span several.
    pub fn parse_prefix(&mut self, text: &[u8], least: usize) -> Result<Instant, TimeError> {
        self.was_local = false;
        match self.read(text)? {
            (_, [next, ..]) if next.is_ascii_alphanumeric() => Err(TimeError::Unrecognised),
            (_, [b'.' | b'-' | b':', b'0'..=b'9', ..]) => Err(TimeError::Unrecognised),
            (_, rest) if text.len() - rest.len() <= least => Err(TimeError::Unrecognised),
            (time, rest) => {
                if self.was_local {
                    self.note_what_is_left_out(Scan(rest));
                }
                self.accept(time)
            }
        }
    }

    /// Notes whether the `rest` of the line, after a time with no offset, seems to be part of it.
    fn note_what_is_left_out(&mut self, rest: Scan<'_>) {
        // A fixed offset has no abbreviation to compare with.
        let is_another_zone = match self.zone.rules.to_fixed_offset() {
            Ok(offset) => offset == Offset::UTC && rest.may_name_a_zone(),
            Err(_) => rest.may_abbreviate_a_zone(),
        };
        if is_another_zone {
            self.note(TimeNotice::OtherZone);
        } else if self.format != TimeFormat::Detect && rest.goes_on_with_time() {
            self.note(TimeNotice::ShortPattern);
        }
    }

    fn read<'a>(&mut self, text: &'a [u8]) -> Result<(Parsed, &'a [u8]), TimeError> {
        let mut scan = Scan(text);
        let time = match &self.format {
            TimeFormat::Detect => {
                _ = scan.eat(b'[') || scan.eat(b'"');
                self.detect(&mut scan)?
            }
            TimeFormat::Epoch(unit) => {
                Parsed::Nanoseconds(scan.epoch(|_| *unit).ok_or(TimeError::NotInFormat)?)
            }
            TimeFormat::Strptime(format) => {
                let found = format.read(text).ok_or(TimeError::NotInFormat)?;
                if Strptime::has_short_year(&found.parts, &text[..found.len]) {
                    return Err(TimeError::ShortYear);
                }
                scan.0 = &text[found.len..];
                Parsed::Calendar(self.assemble(found)?)
            }
        };
        Ok((time, scan.0))
    }

    fn date_without_year(&mut self, month: i8, day: i8) -> Option<Date> {
        if let Some(year) = self.year {
            let (year, months_before) = year.place(month);
            self.months.extend(Months::of(months_before));
            return Date::new(year, month, day).ok();
        }
        let tomorrow = self.tomorrow?;
        self.note(TimeNotice::NoYear);
        // 29 February can be eight years back.
        (0..=8)
            .filter_map(|back| Date::new(tomorrow.year() - back, month, day).ok())
            .find(|&date| date <= tomorrow)
    }

    /// A local time that happens twice is the first; one that is skipped moves forward.
    fn place(&mut self, local: DateTime, offset: Option<Offset>) -> Option<Timestamp> {
        self.was_local = offset.is_none();
        match offset {
            Some(offset) => offset.to_timestamp(local).ok(),
            None => {
                let time = self.zone.rules.to_ambiguous_timestamp(local);
                if matches!(time.offset(), AmbiguousOffset::Fold { .. }) {
                    self.note(TimeNotice::RepeatedHour);
                }
                time.compatible().ok()
            }
        }
    }

    fn assemble(&mut self, found: Found<'_>) -> Result<Timestamp, TimeError> {
        let Found { parts, zone, .. } = found;
        let time = if let Some(time) = parts.timestamp() {
            // jiff keeps the fraction of `%s.%f` apart.
            let sign = if time.as_second() < 0 { -1 } else { 1 };
            let fraction = sign * i64::from(parts.subsec_nanosecond().unwrap_or(0));
            time.checked_add(SignedDuration::from_nanos(fraction)).ok()
        } else {
            let (offset, name) = (parts.offset(), parts.iana_time_zone().map(time_zone));
            let local = self.local_time(parts).ok_or(TimeError::NotInFormat)?;
            match (offset, name, zone) {
                (None, Some(zone), _) => zone.ok().and_then(|it| it.to_timestamp(local).ok()),
                (None, None, Some(word)) => {
                    let mut scan = Scan(word);
                    let offset = scan.offset().filter(|_| scan.0.is_empty());
                    let offset = offset.or_else(|| self.zone.offset_called(word, local));
                    self.place(local, Some(offset.ok_or(TimeError::OtherZone)?))
                }
                _ => self.place(local, offset),
            }
        };
        time.ok_or(TimeError::NotInFormat)
    }

    fn local_time(&mut self, mut parts: BrokenDownTime) -> Option<DateTime> {
        match (parts.year(), parts.month(), parts.day()) {
            (None, Some(month), Some(day)) => {
                let year = self.date_without_year(month, day)?.year();
                parts.set_year(Some(year)).ok()?;
            }
            // `%Y%m%d%H%M` reads 250103101500 as a time in 2501. Later years stand for "never".
            (Some(2300..2999), ..) => self.note(TimeNotice::FarAhead),
            _ => {}
        }
        parts.to_datetime().ok()
    }
}

#[inline(always)]
fn is_in_1970(nanoseconds: i128) -> bool {
    (0..365 * 86_400 * i128::from(SECOND)).contains(&nanoseconds)
}

/// The length in nanoseconds of the unit that puts a number since 1970 before the year 5138.
#[inline(always)]
fn unit_of(whole: u64) -> i64 {
    match whole {
        ..100_000_000_000 => SECOND,
        100_000_000_000..100_000_000_000_000 => 1_000_000,
        100_000_000_000_000..100_000_000_000_000_000 => 1_000,
        _ => 1,
    }
}

#[cfg(test)]
mod tests;
