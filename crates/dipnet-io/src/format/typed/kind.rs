//! What the stored values of a column mean.

use std::ops::Range;

use dipnet_query::internal::Typed;

use super::cells::Values;

/// A column's type. Text, a UUID, a long decimal, a half and an INT96 are stored as bytes, and the
/// others as words. A unit of time is given in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// Or any other bytes.
    Text,
    Uuid,
    Boolean,
    /// Signed integers are those of scale 0.
    Decimal {
        scale: u8,
    },
    /// The same in big-endian bytes.
    LongDecimal {
        scale: u8,
    },
    Unsigned {
        mask: u64,
    },
    Half,
    Float,
    Double,
    Date,
    TimeOfDay {
        unit: i64,
    },
    Timestamp {
        unit: i64,
        is_utc: bool,
    },
    /// The timestamps of Spark and Hive, which are in UTC.
    Int96,
}

/// One cell of a row.
pub(super) enum Cell {
    Null,
    /// Its place in its values' data.
    Text(Range<usize>),
    Typed(Typed),
}

impl Kind {
    #[inline(always)]
    pub(super) fn cell(self, values: &Values, place: usize) -> Cell {
        let word = || values.words[place];
        let bytes = || &values.data[values.span(place)];
        let times = |unit: i64| i128::from(word()) * i128::from(unit);
        Cell::Typed(match self {
            Self::Text => return Cell::Text(values.span(place)),
            Self::Uuid => Typed::Uuid(big_endian(bytes()) as u128),
            Self::Boolean => Typed::Boolean(word() != 0),
            Self::Decimal { scale } => Typed::Decimal(word().into(), scale),
            Self::LongDecimal { scale } => Typed::Decimal(big_endian(bytes()), scale),
            Self::Unsigned { mask } => Typed::Decimal((word() as u64 & mask).into(), 0),
            Self::Half => Typed::Float(half(little_endian(bytes()) as u32)),
            Self::Float => Typed::Float(f32::from_bits(word() as u32)),
            Self::Double => Typed::Double(f64::from_bits(word() as u64)),
            Self::Date => Typed::Date(word()),
            Self::TimeOfDay { unit } => Typed::TimeOfDay(times(unit)),
            Self::Timestamp { unit, is_utc: true } => Typed::Instant(times(unit)),
            Self::Timestamp { unit, .. } => Typed::LocalTime(times(unit)),
            Self::Int96 => {
                const JULIAN_DAY_OF_1970: i128 = 2_440_588;
                let stored = little_endian(bytes());
                let (day, nanos) = ((stored >> 64) as i32, stored as i64);
                let days = i128::from(day) - JULIAN_DAY_OF_1970;
                Typed::Instant(days * 86_400_000_000_000 + i128::from(nanos))
            }
        })
    }
}

/// In two's complement.
fn big_endian(bytes: &[u8]) -> i128 {
    let sign = bytes
        .first()
        .map_or(0, |&first| i128::from(first as i8 >> 7));
    (bytes.iter()).fold(sign, |number, &byte| number << 8 | i128::from(byte))
}

fn little_endian(bytes: &[u8]) -> u128 {
    (bytes.iter().rev()).fold(0, |number, &byte| number << 8 | u128::from(byte))
}

/// A float of 16 bits.
fn half(bits: u32) -> f32 {
    let shifted = (bits & 0x8000) << 16 | (bits & 0x7fff) << 13;
    match bits & 0x7c00 {
        0x7c00 => f32::from_bits(shifted | 0x7f80_0000),
        // The two types' exponents have biases that differ by 112.
        _ => f32::from_bits(shifted) * f32::from_bits((127 + 112) << 23),
    }
}
