//! Values of an input that has types, such as Parquet or Arrow.

use std::io::Write;

use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::base::Number;
use crate::base::time::DAY;

/// A value that is not text. As a key it is its usual text in CSV, and as a number it is what that
/// text reads as, so a table gives the same answers however it is stored.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(clippy::exhaustive_enums, reason = "plumbing")]
pub enum Typed {
    /// `true` or `false`.
    Boolean(bool),
    /// Units, and the decimal places, of which there are at most 38. An integer has none.
    Decimal(i128, u8),
    /// The fewest digits that tell it from other floats of its size, as in `0.1` or `5.0`.
    Float(f32),
    /// The same.
    Double(f64),
    /// Nanoseconds since 1970, as in `2025-01-29T13:04:05Z`.
    Instant(i128),
    /// The same with no zone, as in `2025-01-29 13:04:05`.
    LocalTime(i128),
    /// Days since 1970, as in `2025-01-29`.
    Date(i64),
    /// Nanoseconds since midnight, as in `13:04:05`.
    TimeOfDay(i128),
    /// In lower case, with hyphens.
    Uuid(u128),
}

impl Typed {
    /// Its value, if it is a number that can be had without its text.
    #[inline]
    pub(crate) fn number(self) -> Option<Number> {
        match self {
            Self::Decimal(units, scale @ ..=38) if units > i128::MIN => {
                Some(Number::scaled(units, scale))
            }
            Self::Float(value) => short_decimal(value.into(), 1e6, |it| it as f32 == value),
            Self::Double(value) => short_decimal(value, 1e15, |it| it == value),
            _ => None,
        }
    }

    /// Appends its text.
    #[inline]
    pub fn spell(self, out: &mut Vec<u8>) {
        let (decimal, mut room) = (self.number().and_then(Number::decimal), [0; 48]);
        match decimal.and_then(|it| it.short_text(&mut room)) {
            Some(text) => out.extend_from_slice(text),
            None => self.spell_any(out),
        }
    }

    fn spell_any(self, out: &mut Vec<u8>) {
        let mut digits = zmij::Buffer::new();
        // Writing to a vector cannot fail.
        match (self, self.civil()) {
            (Self::Boolean(truth), _) => out.extend(if truth { "true" } else { "false" }.bytes()),
            (Self::Decimal(units, scale), _) => match self.number() {
                Some(number) => _ = write!(out, "{number}"),
                None => _ = write!(out, "{units}e-{scale}"),
            },
            (Self::Float(value), _) => out.extend_from_slice(digits.format(value).as_bytes()),
            (Self::Double(value), _) => out.extend_from_slice(digits.format(value).as_bytes()),
            (Self::Uuid(id), _) => {
                let hex = format!("{id:032x}");
                let parts = [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &hex[part]);
                out.extend_from_slice(parts.join("-").as_bytes());
            }
            (Self::Date(_), Some(time)) => push_date(time, out),
            (Self::TimeOfDay(DAY), _) => out.extend_from_slice(b"24:00:00"),
            (Self::TimeOfDay(_), Some(time)) => push_time_of_day(time, out),
            (_, Some(time)) => {
                let is_utc = matches!(self, Self::Instant(_));
                push_date(time, out);
                out.push(if is_utc { b'T' } else { b' ' });
                push_time_of_day(time, out);
                out.extend(is_utc.then_some(b'Z'));
            }
            // Databases store the ends of time as the largest numbers that fit.
            (Self::Date(..0) | Self::Instant(..0) | Self::LocalTime(..0), None) => {
                out.extend_from_slice(b"-infinity");
            }
            (_, None) => out.extend_from_slice(b"infinity"),
        }
    }

    /// Its date and time of day, for an instant in UTC.
    pub(crate) fn civil(self) -> Option<DateTime> {
        let nanos = match self {
            Self::Instant(nanos) | Self::LocalTime(nanos) | Self::TimeOfDay(nanos) => nanos,
            Self::Date(days) => i128::from(days) * DAY,
            _ => return None,
        };
        match jiff::Timestamp::from_nanosecond(nanos) {
            Ok(time) => Some(Offset::UTC.to_datetime(time)),
            // jiff's instants end before its dates do, and 9999-12-31 often stands for "never".
            Err(_) => {
                let earlier = jiff::Timestamp::from_nanosecond(nanos.checked_sub(2 * DAY)?).ok()?;
                let two_days = jiff::SignedDuration::from_hours(48);
                Offset::UTC.to_datetime(earlier).checked_add(two_days).ok()
            }
        }
    }
}

fn digits<const N: usize>(number: impl Into<i32>) -> [u8; N] {
    let (mut rest, mut digits) = (number.into().unsigned_abs(), [0; N]);
    for digit in digits.iter_mut().rev() {
        (*digit, rest) = (b'0' + (rest % 10) as u8, rest / 10);
    }
    digits
}

fn push_date(time: DateTime, out: &mut Vec<u8>) {
    let ([a, b, c, d], [e, f], [g, h]) = (
        digits(time.year()),
        digits(time.month()),
        digits(time.day()),
    );
    out.extend((time.year() < 0).then_some(b'-'));
    out.extend_from_slice(&[a, b, c, d, b'-', e, f, b'-', g, h]);
}

fn push_time_of_day(time: DateTime, out: &mut Vec<u8>) {
    let [[a, b], [c, d], [e, f]] = [time.hour(), time.minute(), time.second()].map(digits);
    out.extend_from_slice(&[a, b, b':', c, d, b':', e, f]);
    let fraction = digits::<9>(time.subsec_nanosecond());
    if let Some(last) = fraction.iter().rposition(|&digit| digit != b'0') {
        out.push(b'.');
        out.extend_from_slice(&fraction[..=last]);
    }
}

/// The decimal with the fewest places, but at least one, that `is_value`, if its units are under
/// `limit`. With so few digits, no two decimals round to the same float.
#[inline]
fn short_decimal(value: f64, limit: f64, is_value: impl Fn(f64) -> bool) -> Option<Number> {
    // Smaller numbers are usually written with an exponent, and zero may have a sign.
    if value.abs() < 1e-4 && value.to_bits() != 0 {
        return None;
    }
    let mut power = 1.0;
    for scale in 1..=6 {
        power *= 10.0;
        let scaled = value * power;
        let units = (scaled + 0.5_f64.copysign(scaled)) as i64;
        if scaled.abs() < limit && is_value(units as f64 / power) {
            return Some(Number::scaled(units.into(), scale));
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::time::SECOND;

    fn text(value: Typed) -> String {
        let mut out = Vec::new();
        value.spell(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn a_float_is_its_shortest_text() {
        let mut random = dipnet_testkit::streams::random(3);
        for _ in 0..20_000 {
            let digits = 10_u64.pow(1 + random.below(17) as u32);
            let units = random.below(2 * digits) as f64 - digits as f64;
            let value = units / 10_f64.powi(random.below(9) as i32);
            if (1e-4..1e7).contains(&value.abs()) {
                assert_eq!(text(Typed::Float(value as f32)).parse(), Ok(value as f32));
                assert!(
                    text(Typed::Float(value as f32)).len() <= format!("{:?}", value as f32).len()
                );
                assert_eq!(text(Typed::Double(value)), format!("{value:?}"));
            }
        }
    }

    #[test]
    fn the_ends_of_each_range_have_a_text() {
        for (value, expected) in [
            (Typed::Double(-0.0), "-0.0"),
            (Typed::Double(f64::NAN), "NaN"),
            (Typed::Float(f32::NEG_INFINITY), "-inf"),
            (Typed::Decimal(-5, 2), "-0.05"),
            (Typed::Date(2_932_896), "9999-12-31"),
            (Typed::Date(i32::MAX.into()), "infinity"),
            (Typed::LocalTime(-SECOND / 2), "1969-12-31 23:59:59.5"),
            (Typed::Instant(i128::from(i64::MIN) * 1000), "-infinity"),
            (
                Typed::Instant(-719_893 * DAY + 1),
                "-0001-01-01T00:00:00.000000001Z",
            ),
            (Typed::TimeOfDay(DAY), "24:00:00"),
            (
                Typed::Uuid(0xa << 96 | 1),
                "0000000a-0000-0000-0000-000000000001",
            ),
        ] {
            assert_eq!(text(value), expected);
        }
    }
}
