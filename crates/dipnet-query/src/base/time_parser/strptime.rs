//! A `--time-format` pattern. jiff reads it, and this makes up for where jiff is not C's strptime.

use jiff::civil::date;
use jiff::fmt::strtime::{self, BrokenDownTime};
use jiff::tz::TimeZone;

use super::scan::Scan;

#[derive(Clone, Debug, PartialEq)]
pub struct Strptime {
    pub(super) pattern: String,
    /// Where it has `%a`, `%b`, `%z` and the like, of which jiff reads one spelling or none.
    loose: Vec<usize>,
}

/// What a pattern found at the start of some text.
pub(super) struct Found<'a> {
    pub(super) parts: BrokenDownTime,
    /// The zone, where jiff does not read it: an abbreviation, or `Z`.
    pub(super) zone: Option<&'a [u8]>,
    pub(super) len: usize,
}

impl Strptime {
    /// Refuses a pattern that no time could fit, which jiff finds out only at each time.
    pub(super) fn new(pattern: &str) -> Result<Self, String> {
        let (mut loose, mut bytes) = (Vec::new(), pattern.bytes().enumerate());
        while let Some((at, _)) = bytes.find(|&(_, byte)| byte == b'%') {
            if bytes.next().is_some_and(|it| b"aAbBhzZ".contains(&it.1)) {
                loose.push(at);
            }
        }
        let check = || {
            let pieces = pattern.split("%%").map(|piece| piece.replace("%Z", "UTC"));
            let pattern = Vec::from_iter(pieces).join("%%");
            let sample = date(2001, 12, 25).at(22, 33, 44, 123_456_789);
            let text = strtime::format(&pattern, &sample.to_zoned_datetime(TimeZone::UTC)?)?;
            let mut parts = BrokenDownTime::parse(&pattern, text)?;
            if parts.timestamp().is_none() {
                if parts.year().is_none() && parts.day().is_some() {
                    parts.set_year(Some(sample.year()))?;
                }
                parts.to_datetime()?;
            }
            Ok::<_, jiff::Error>(())
        };
        check().map_err(|error| format!("no time can be read with this pattern: {error}"))?;
        let pattern = pattern.into();
        Ok(Self { pattern, loose })
    }

    /// Whether `%Y` has read `20` in `text` as the year 20, where 2020 is surely meant.
    pub(super) fn has_short_year(parts: &BrokenDownTime, text: &[u8]) -> bool {
        let is_written = |year| memchr::memmem::find(text, format!("{year:04}").as_bytes());
        (parts.year()).is_some_and(|year| (0..100).contains(&year) && is_written(year).is_none())
    }

    /// The time that `text` begins with.
    pub(super) fn read<'a>(&self, text: &'a [u8]) -> Option<Found<'a>> {
        let read = |pattern: &str, zone| {
            let (parts, len) = BrokenDownTime::parse_prefix(pattern, text).ok()?;
            Some(Found { parts, zone, len })
        };
        let is_in_word = |at: usize| text.get(at).is_some_and(u8::is_ascii_alphabetic);
        // `%b` at the end of a pattern would stop in the middle of `January`.
        let as_written = read(&self.pattern, None);
        if self.loose.is_empty() || as_written.as_ref().is_some_and(|it| !is_in_word(it.len)) {
            return as_written;
        }
        // Each loose part is spelled for the text that the pattern before it leads up to.
        let (mut pattern, mut copied, mut zone) = (String::new(), 0, None);
        for &at in &self.loose {
            pattern += &self.pattern[copied..at];
            copied = at + 2;
            let rest = &text[read(&pattern, None)?.len..];
            let letters = rest.iter().take_while(|it| it.is_ascii_alphabetic());
            pattern += match (self.pattern.as_bytes()[at + 1], letters.count(), rest) {
                (b'a' | b'A', 3, _) => "%a",
                (b'a' | b'A', ..) => "%A",
                (b'b' | b'B' | b'h', 3, _) => "%b",
                (b'b' | b'B' | b'h', ..) => "%B",
                (_, 0, [_, _, _, b'0'..=b'9', ..]) => "%z",
                (_, 0, _) => "%:::z",
                (b'z', 2.., _)
                    if !matches!(rest, [b'U', b'T', b'C', ..] | [b'G', b'M', b'T', ..]) =>
                {
                    return None;
                }
                _ => str::from_utf8(zone.insert(Scan(rest).zone_word())).ok()?,
            };
        }
        read(&(pattern + &self.pattern[copied..]), zone)
    }
}
