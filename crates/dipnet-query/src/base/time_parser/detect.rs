//! The forms of times that need no pattern.

use jiff::Timestamp;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

use super::scan::{Scan, WEEKDAYS};
use super::{Parsed, TimeError, TimeNotice, TimeParser, unit_of};

impl TimeParser {
    pub(super) fn detect(&mut self, scan: &mut Scan<'_>) -> Result<Parsed, TimeError> {
        let digits = scan.digits();
        let time = match (digits, &scan.0[digits..]) {
            (4, [b'-' | b'/', ..] | [b'.', _, _, b'.', ..]) => self.year_first(scan),
            (8, [b'T', b'0'..=b'2', ..]) => self.compact(scan),
            (1 | 2, [b'-' | b'/', b'0'..=b'9', ..])
            | (1 | 2, [b'.', _, b'.', ..] | [b'.', _, _, b'.', ..]) => {
                return Err(TimeError::Swappable);
            }
            (1 | 2, [b'-' | b'/' | b' ', name @ ..]) if Scan(name).month().is_some() => {
                self.day_first(scan)
            }
            (0, [b'A'..=b'Z' | b'a'..=b'z', ..]) => self.name_first(scan),
            _ => return self.number(scan, digits).ok_or(TimeError::Unrecognised),
        };
        time.map(Parsed::Calendar).ok_or(TimeError::Unrecognised)
    }

    /// Time since 1970, in a unit that goes by its size.
    fn number(&mut self, scan: &mut Scan<'_>, digits: usize) -> Option<Parsed> {
        match (digits, scan.0) {
            (8 | 12 | 14, [b'2', b'0', _, _, b'0' | b'1', _, b'0'..=b'3', ..]) => {
                self.note(TimeNotice::DatesAsNumbers);
            }
            (5, [b'4', ..]) => {
                self.note(TimeNotice::DayNumbers);
            }
            _ => {}
        }
        scan.epoch(unit_of).map(Parsed::Nanoseconds)
    }

    /// `2025-01-29T00:00:13Z`, `2025-01-29 00:00:13,250` or `2025/01/29`.
    fn year_first(&mut self, scan: &mut Scan<'_>) -> Option<Timestamp> {
        let year = scan.number(4, 4)?;
        let separator = scan.next()?;
        let month = scan.number(1, 2)?;
        scan.eat(separator).then_some(())?;
        let date = Date::new(year, month as i8, scan.number(1, 2)? as i8).ok()?;
        self.finish(date, scan)
    }

    /// `20250129T000013Z`, which is ISO 8601's basic form.
    fn compact(&mut self, scan: &mut Scan<'_>) -> Option<Timestamp> {
        let two = |scan: &mut Scan<'_>| Some(scan.number(2, 2)? as i8);
        let date = Date::new(scan.number(4, 4)?, two(scan)?, two(scan)?).ok()?;
        scan.next();
        let time = Time::new(two(scan)?, two(scan)?, two(scan)?, scan.fraction(b".,")).ok()?;
        self.place(date.to_datetime(time), scan.offset())
    }

    /// `29/Jan/2025:00:00:13 +0000` or `29 Jan 2025 00:00:13,250`.
    fn day_first(&mut self, scan: &mut Scan<'_>) -> Option<Timestamp> {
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
        // In syslog a host's name comes next, and it may be a number. `date` writes a zone there.
        let mut ahead = *scan;
        let has_zone = offset.is_none() && matches!(ahead.0, [b' ', b'A'..=b'Z' | b'+' | b'-', ..]);
        let zone = (has_zone && ahead.eat(b' ')).then(|| ahead.zone_word());
        let year = (ahead.eat(b' ') && ahead.digits() == 4).then(|| ahead.number(4, 4));
        let date = match year {
            Some(year) if has_weekday || ahead.0 == b" GMT" => Date::new(year?, month, day).ok()?,
            _ if has_weekday && scan.0.starts_with(b" ") => return None,
            _ => {
                let local = self.date_without_year(month, day)?.to_datetime(time);
                let offset = offset.or_else(|| self.zone_after(local, scan));
                return self.place(local, offset);
            }
        };
        let local = date.to_datetime(time);
        let offset = match zone.map(|word| self.zone.offset_called(word, local)) {
            // The zone is left unread, so that the caller refuses it or warns of it.
            Some(None) => return self.place(local, None).filter(|_| scan.may_name_a_zone()),
            named => named.flatten().or(offset),
        };
        *scan = ahead;
        // git writes the offset last.
        let offset = offset.or_else(|| self.zone_after(local, scan));
        self.place(local, offset)
    }

    /// Reads an offset, or an abbreviation of the parser's zone, if one comes next.
    fn zone_after(&self, local: DateTime, scan: &mut Scan<'_>) -> Option<Offset> {
        scan.offset().or_else(|| {
            let mut ahead = *scan;
            ahead.blank().then_some(())?;
            let offset = self.zone.offset_called(ahead.zone_word(), local)?;
            *scan = ahead;
            Some(offset)
        })
    }

    /// Reads the clock time and the zone, if any follow the date.
    fn finish(&mut self, date: Date, scan: &mut Scan<'_>) -> Option<Timestamp> {
        let mut ahead = *scan;
        let joined = ahead.eat(b'T') || ahead.eat(b't') || ahead.eat(b':') || ahead.eat(b'_');
        if !joined {
            ahead.joint();
        }
        // An IPv6 address or a score may be the next field.
        let is_clock = matches!(ahead.digits(), 1 | 2)
            && matches!(
                ahead.0[ahead.digits()..],
                [b':', b'0'..=b'9', b'0'..=b'9', ..]
            );
        if joined || is_clock {
            *scan = ahead;
            let local = date.to_datetime(scan.clock()?);
            self.place(local, self.zone_after(local, scan))
        } else {
            if ahead.may_be_a_clock() {
                self.note(TimeNotice::DateAlone);
            }
            // XML Schema gives a date an offset.
            let offset = scan.0.starts_with(b"+").then(|| scan.offset());
            self.place(date.to_datetime(Time::midnight()), offset.flatten())
        }
    }
}
