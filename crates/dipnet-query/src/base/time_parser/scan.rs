//! The pieces that times are written in.

use jiff::civil::Time;
use jiff::tz::Offset;

use super::SECOND;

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
pub(super) const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

/// Common abbreviations of zones. Several stand for more than one, so only `--tz`'s are read.
const ZONES: [&str; 41] = [
    "ACDT", "ACST", "ADT", "AEDT", "AEST", "AKDT", "AKST", "AST", "AWST", "BRT", "BST", "CDT",
    "CEST", "CET", "CST", "EDT", "EEST", "EET", "EST", "HKT", "HST", "ICT", "IDT", "IST", "JST",
    "KST", "MDT", "MSK", "MST", "NZDT", "NZST", "PDT", "PHT", "PKT", "PST", "SAST", "SGT", "WAT",
    "WEST", "WET", "WIB",
];
/// How the names of zones begin.
const AREAS: [&[u8]; 8] = [
    b"Africa/",
    b"America/",
    b"Asia/",
    b"Atlantic/",
    b"Australia/",
    b"Europe/",
    b"Indian/",
    b"Pacific/",
];

/// The text that is left to read.
#[derive(Clone, Copy)]
pub(super) struct Scan<'a>(pub(super) &'a [u8]);

impl<'a> Scan<'a> {
    pub(super) fn next(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub(super) fn eat(&mut self, byte: u8) -> bool {
        self.0.first() == Some(&byte) && self.next().is_some()
    }

    fn eat_any(&mut self, texts: &[&str]) -> bool {
        let rest = texts
            .iter()
            .find_map(|it| self.0.strip_prefix(it.as_bytes()));
        self.0 = rest.unwrap_or(self.0);
        rest.is_some()
    }

    pub(super) fn spaces(&mut self) {
        while self.blank() {}
    }

    pub(super) fn blank(&mut self) -> bool {
        self.eat(b' ') || self.eat(b'\t')
    }

    pub(super) fn digits(&self) -> usize {
        self.0
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count()
    }

    pub(super) fn number(&mut self, min_digits: usize, max_digits: usize) -> Option<i16> {
        let len = self.digits().min(max_digits);
        let digits = self.0.split_off(..len).filter(|_| len >= min_digits)?;
        Some(
            digits
                .iter()
                .fold(0, |value, digit| value * 10 + i16::from(digit - b'0')),
        )
    }

    /// The index of the name that comes next, in full or as its first three letters.
    pub(super) fn name(&mut self, names: &[&str]) -> Option<usize> {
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

    pub(super) fn month(&mut self) -> Option<i8> {
        self.name(&MONTHS).map(|index| index as i8 + 1)
    }

    /// The billionths after a decimal point or comma, or 0 if there is none.
    #[inline]
    pub(super) fn fraction(&mut self, points: &[u8]) -> i32 {
        let [point, b'0'..=b'9', ..] = self.0 else {
            return 0;
        };
        if !points.contains(point) {
            return 0;
        }
        self.next();
        let (digits, rest) = self.0.split_at(self.digits());
        self.0 = rest;
        const SCALES: [i32; 10] = [
            0,
            100_000_000,
            10_000_000,
            1_000_000,
            100_000,
            10_000,
            1_000,
            100,
            10,
            1,
        ];
        let digits = &digits[..digits.len().min(9)];
        let value = digits
            .iter()
            .fold(0, |value, digit| value * 10 + i32::from(digit - b'0'));
        value * SCALES[digits.len()]
    }

    pub(super) fn clock(&mut self) -> Option<Time> {
        let mut hour = self.number(1, 2)?;
        self.eat(b':').then_some(())?;
        let minute = self.number(2, 2)?;
        let (second, nanosecond) = if self.eat(b':') {
            (self.number(2, 2)?, self.fraction(b".,"))
        } else {
            (0, 0)
        };
        let mut ahead = *self;
        // Java and browsers write a space that does not break before `PM`.
        _ = ahead.blank() || ahead.eat_any(&["\u{202f}", "\u{a0}"]);
        if let [half @ (b'A' | b'a' | b'P' | b'p'), b'M' | b'm', rest @ ..]
        | [half @ (b'A' | b'a' | b'P' | b'p'), b'.', b'M' | b'm', b'.', rest @ ..] = ahead.0
            && !rest.first().is_some_and(u8::is_ascii_alphanumeric)
            // In syslog a host's name comes next, such as `pm-01`.
            && !(half.is_ascii_lowercase()
                && matches!(rest, [b'-' | b'.' | b'_', next, ..] if next.is_ascii_alphanumeric()))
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
    pub(super) fn offset(&mut self) -> Option<Offset> {
        if self.eat(b'Z') || self.eat(b'z') {
            return Some(Offset::UTC);
        }
        let mut ahead = *self;
        let spaced = ahead.blank();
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

    /// Moves past what may stand between a date and its time of day, such as `, `, ` @ `, `][` or
    /// ` at `. A sign is left, since it may begin an offset.
    pub(super) fn joint(&mut self) {
        self.eat(b',');
        self.spaces();
        self.eat_any(&["at "]);
        let is_in_joint = |byte: &&u8| b" \t-@|;/[]\"".contains(byte);
        let len = self.0.iter().take(4).take_while(is_in_joint).count();
        if !self.0[..len].ends_with(b"-") || matches!(self.0, [b'-', _, _, b':', _, _, b':', ..]) {
            self.0 = &self.0[len..];
        }
    }

    /// Whether a time of day may come next in a form that could also be another field: `130405`,
    /// `13.04.05`, `13-04-05`, `13h04m05` or `1 PM`.
    pub(super) fn may_be_a_clock(mut self) -> bool {
        let hour = self.digits();
        let after_hour = self.0[hour..].strip_prefix(b" ").unwrap_or(&self.0[hour..]);
        if let (1 | 2, [b'P' | b'p' | b'A' | b'a', b'M' | b'm', rest @ ..]) = (hour, after_hour) {
            return !rest.first().is_some_and(u8::is_ascii_alphanumeric);
        }
        let mut part = |marks: &[&str], limit| {
            self.eat_any(marks);
            self.number(2, 2).is_some_and(|part| part < limit)
        };
        let has_minutes = part(&[], 24) && part(&[".", "-", "h"], 60);
        let has_seconds = has_minutes && part(&[".", "-", "m"], 60);
        has_seconds
            && !matches!(
                self.0,
                [b'0'..=b'9', ..] | [b'.', _, b' ', ..] | [b'.', _, _, b' ', ..]
            )
    }

    /// Whether `PM` or an offset comes next, which a pattern that stops here leaves out.
    pub(super) fn goes_on_with_time(mut self) -> bool {
        matches!(self.0, [b' ', b'P', b'M'] | [b' ', b'P', b'M', b' ', ..])
            || self.offset().is_some_and(|offset| offset != Offset::UTC)
    }

    /// Reads a word that a zone could be written as: `CET`, `+03` or `GMT+01:00`.
    pub(super) fn zone_word(&mut self) -> &'a [u8] {
        let run = |from: usize, is_in: fn(&u8) -> bool| {
            from + self.0[from..].iter().take_while(|it| is_in(it)).count()
        };
        let mut len = run(0, u8::is_ascii_alphanumeric);
        if let [b'+' | b'-', next, ..] = self.0[len..]
            && next.is_ascii_alphanumeric()
        {
            len = run(len + 1, |it| it.is_ascii_alphanumeric() || *it == b':');
        }
        self.0.split_off(..len).unwrap_or_default()
    }

    /// Whether all that is left only names the zone of the offset before it: Go's ` PST m=+0.5`,
    /// JavaScript's and mail's ` (Pacific Standard Time)`, or Java's `[America/Los_Angeles]`.
    pub(super) fn only_names_the_zone(mut self) -> bool {
        match self.0 {
            [b' ', b'(', .., b')'] | [b'[', .., b']'] => true,
            _ => {
                self.eat(b' ')
                    && matches!(self.zone_word(), [b'A'..=b'Z' | b'+' | b'-', _, _, ..])
                    && (self.0.is_empty() || self.0.starts_with(b" m="))
            }
        }
    }

    /// Whether the next word is one of the common abbreviations.
    pub(super) fn may_abbreviate_a_zone(self) -> bool {
        matches!(self.0, [_, b'A'..=b'Z', b'A'..=b'Z', ..]) && self.may_name_a_zone()
    }

    /// Whether the next word is one that `offset` leaves alone, but that a zone is written as.
    pub(super) fn may_name_a_zone(self) -> bool {
        let [b' ' | b'\t', next @ ..] = self.0 else {
            return false;
        };
        let is_zone = |word: &[u8]| ZONES.iter().any(|zone| zone.as_bytes() == word);
        let is_in_word = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        match &next[..next.iter().take(5).take_while(is_in_word).count()] {
            [b'+', b'0' | b'1', b'0'..=b'9'] | [b'-', b'0', b'1'..=b'9'] => true,
            word @ [b'A'..=b'Z', b'A'..=b'Z', .., b'T' | b'K' | b'B'] => is_zone(word),
            [b'A'..=b'Z', b'a'..=b'z', ..] => AREAS.iter().any(|area| next.starts_with(area)),
            _ => false,
        }
    }

    /// Reads a decimal number of units since 1970, as nanoseconds. `unit` is given its whole part.
    pub(super) fn epoch(&mut self, unit: impl Fn(u64) -> i64) -> Option<i128> {
        let negative = self.eat(b'-');
        let len = self.digits();
        let digits = self
            .0
            .split_off(..len)
            .filter(|_| (1..=19).contains(&len))?;
        let mut whole = digits
            .iter()
            .fold(0, |value, digit| value * 10 + u64::from(digit - b'0'));
        let mut billionths = i64::from(self.fraction(b"."));
        if let [b'e' | b'E', b'+' | b'0'..=b'9', ..] = self.0 {
            self.next();
            self.eat(b'+');
            let (scale, one) = (
                10_i128.checked_pow(self.number(1, 2)? as u32)?,
                i128::from(SECOND),
            );
            let scaled = (i128::from(whole) * one + i128::from(billionths)).checked_mul(scale)?;
            (whole, billionths) = ((scaled / one).try_into().ok()?, (scaled % one) as i64);
        }
        let unit = unit(whole);
        let nanoseconds =
            i128::from(whole) * i128::from(unit) + i128::from(billionths * unit / SECOND);
        Some(if negative { -nanoseconds } else { nanoseconds })
    }
}
