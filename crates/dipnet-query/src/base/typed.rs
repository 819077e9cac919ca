//! Values of an input that has types, such as Parquet or Arrow.

use std::io::Write;

use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::base::time::{DAY, SECOND};
use crate::base::{Number, Time};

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
    pub fn spell(self, out: &mut Vec<u8>) {
        let mut digits = zmij::Buffer::new();
        // Writing to a vector cannot fail.
        _ = match (self, self.number(), self.civil()) {
            (_, Some(number), _) => write!(out, "{number}"),
            (Self::Boolean(truth), ..) => write!(out, "{truth}"),
            (Self::Decimal(units, scale), ..) => write!(out, "{units}e-{scale}"),
            (Self::Float(value), ..) => out.write_all(digits.format(value).as_bytes()),
            (Self::Double(value), ..) => out.write_all(digits.format(value).as_bytes()),
            (Self::Uuid(id), ..) => {
                let hex = format!("{id:032x}");
                let parts = [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &hex[part]);
                out.write_all(parts.join("-").as_bytes())
            }
            (Self::Instant(nanos), ..) if Time::from_nanos(nanos).is_some() => {
                write!(out, "{}", Time(nanos))
            }
            (Self::LocalTime(_), _, Some(it)) => write!(out, "{} {}", it.date(), it.time()),
            (Self::Date(_), _, Some(it)) => write!(out, "{}", it.date()),
            (Self::TimeOfDay(DAY), ..) => write!(out, "24:00:00"),
            (Self::TimeOfDay(_), _, Some(it)) => write!(out, "{}", it.time()),
            // Databases store the ends of time as the largest numbers that fit.
            (Self::Date(..0) | Self::Instant(..0) | Self::LocalTime(..0), ..) => {
                write!(out, "-infinity")
            }
            _ => write!(out, "infinity"),
        };
    }

    /// The date and the time of day of a value that has no zone.
    pub(crate) fn civil(self) -> Option<DateTime> {
        let nanos = match self {
            Self::LocalTime(nanos) | Self::TimeOfDay(nanos) => nanos,
            Self::Date(days) => i128::from(days) * DAY,
            _ => return None,
        };
        // jiff's instants end a day before its dates do, and 9999-12-31 often stands for "never".
        let shift = if nanos > 0 { 2 * DAY } else { 0 };
        let time = jiff::Timestamp::from_nanosecond(nanos - shift).ok()?;
        let shift = jiff::SignedDuration::from_secs((shift / SECOND) as i64);
        Offset::UTC.to_datetime(time).checked_add(shift).ok()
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
