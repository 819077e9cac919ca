//! Times that come as typed values.

use jiff::tz::TimeZone;

use super::{Instant, TimeFormat, TimeParser, is_in_1970, unit_of};
use crate::base::Typed;
use crate::base::time::DAY;

impl TimeParser {
    /// The time that `value` is. `None` leaves it to be parsed as text, which gives any notice or error.
    #[inline]
    pub fn typed(&mut self, value: Typed) -> Option<Instant> {
        let is_utc = || self.zone.rules == TimeZone::UTC;
        Instant::from_nanos(match value {
            Typed::Instant(nanos) => nanos,
            Typed::LocalTime(nanos) if is_utc() => nanos,
            Typed::Date(days) if is_utc() => i128::from(days) * DAY,
            Typed::LocalTime(_) | Typed::Date(_) => {
                self.place(value.civil()?, None)?.as_nanosecond()
            }
            Typed::Decimal(whole, 0) => {
                let unit = match (&self.format, u64::try_from(whole).ok()?) {
                    // These may be dates such as 20250129 or 202501291304.
                    (TimeFormat::Detect, ..100_000_000)
                    | (TimeFormat::Detect, 200_000_000_000..300_000_000_000)
                    | (TimeFormat::Detect, 20_000_000_000_000..30_000_000_000_000)
                    | (TimeFormat::Strptime(_), _) => return None,
                    (TimeFormat::Detect, whole) => unit_of(whole),
                    (&TimeFormat::Epoch(unit), _) => unit,
                };
                Some(whole * i128::from(unit)).filter(|&nanos| !is_in_1970(nanos))?
            }
            _ => return None,
        })
    }
}
