//! A `--time-format` pattern. jiff reads it, and this makes up for where jiff is not C's strptime.

use jiff::civil::date;
use jiff::fmt::strtime::{self, BrokenDownTime};
use jiff::tz::{Offset, TimeZone};

#[derive(Clone, Debug, PartialEq)]
pub struct Strptime {
    pub(super) pattern: String,
    /// jiff's `%z` is only `+0530`. These are the pattern for `+05:30` or `+05`, and for `Z`.
    other_zones: Option<[String; 2]>,
}

impl Strptime {
    /// Refuses a pattern that no time could fit, which jiff finds out only at each time.
    pub(super) fn new(pattern: &str) -> Result<Self, String> {
        let check = || {
            let sample = date(2001, 12, 25).at(22, 33, 44, 123_456_789);
            let text = strtime::format(pattern, &sample.to_zoned_datetime(TimeZone::UTC)?)?;
            let mut parts = BrokenDownTime::parse(pattern, text)?;
            if parts.timestamp().is_none() {
                if parts.year().is_none() && parts.day().is_some() {
                    parts.set_year(Some(sample.year()))?;
                }
                parts.to_datetime()?;
            }
            Ok::<_, jiff::Error>(())
        };
        check().map_err(|error| format!("no time can be read with this pattern: {error}"))?;
        let with_zone_as = |zone| {
            let pieces = pattern.split("%%").map(|piece| piece.replace("%z", zone));
            Vec::from_iter(pieces).join("%%")
        };
        let other_zones = ["%:::z", "Z"].map(with_zone_as);
        Ok(Self {
            pattern: pattern.into(),
            other_zones: (other_zones[0] != pattern).then_some(other_zones),
        })
    }

    /// Whether `%Y` has read `20` in `text` as the year 20, where 2020 is surely meant.
    pub(super) fn has_short_year(parts: &BrokenDownTime, text: &[u8]) -> bool {
        let is_written = |year| memchr::memmem::find(text, format!("{year:04}").as_bytes());
        (parts.year()).is_some_and(|year| (0..100).contains(&year) && is_written(year).is_none())
    }

    /// The time that `text` begins with, and its length.
    pub(super) fn read(&self, text: &[u8]) -> Option<(BrokenDownTime, usize)> {
        let read = |pattern: &str| BrokenDownTime::parse_prefix(pattern, text).ok();
        read(&self.pattern).or_else(|| {
            let [with_colon, zulu] = self.other_zones.as_ref()?;
            read(with_colon).or_else(|| {
                let (mut parts, len) = read(zulu)?;
                parts.set_offset(Some(Offset::UTC));
                Some((parts, len))
            })
        })
    }
}
