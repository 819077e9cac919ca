//! What the stored values of a column mean.

use std::ops::Range;

use dipnet_query::internal::Typed;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::schema::types::ColumnDescriptor;

use super::values::Values;

const MILLISECOND: i64 = 1_000_000;
const MICROSECOND: i64 = 1_000;

/// A unit of time is given in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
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
    /// The error says what the column is, if dipnet has no such values.
    pub(super) fn of(column: &ColumnDescriptor) -> Result<Self, &'static str> {
        use ConvertedType as Old;
        let nanos = |unit| match unit {
            TimeUnit::MILLIS => MILLISECOND,
            TimeUnit::MICROS => MICROSECOND,
            TimeUnit::NANOS => 1,
        };
        let timestamp = |unit| Self::Timestamp { unit, is_utc: true };
        let (logical, old) = (column.logical_type_ref(), column.converted_type());
        let is_decimal = old == Old::DECIMAL || matches!(logical, Some(LogicalType::Decimal(_)));
        let scale = || match (column.type_precision(), column.type_scale()) {
            (..=38, scale @ 0..=38) => Ok(scale as u8),
            _ => Err("a decimal of over 38 digits"),
        };
        let is_unsigned = matches!(
            old,
            Old::UINT_8 | Old::UINT_16 | Old::UINT_32 | Old::UINT_64
        );
        Ok(match (column.physical_type(), logical, old) {
            (Type::BOOLEAN, ..) => Self::Boolean,
            (Type::FLOAT, ..) => Self::Float,
            (Type::DOUBLE, ..) => Self::Double,
            (Type::INT96, ..) => Self::Int96,
            (Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY, ..) => match logical {
                _ if is_decimal => Self::LongDecimal { scale: scale()? },
                _ if old == Old::INTERVAL => return Err("an interval"),
                Some(LogicalType::Uuid) => Self::Uuid,
                Some(LogicalType::Float16) => Self::Half,
                _ => Self::Text,
            },
            _ if is_decimal => Self::Decimal { scale: scale()? },
            (_, Some(LogicalType::Timestamp(it)), _) => Self::Timestamp {
                unit: nanos(it.unit),
                is_utc: it.is_adjusted_to_u_t_c,
            },
            (_, Some(LogicalType::Time(it)), _) => Self::TimeOfDay {
                unit: nanos(it.unit),
            },
            (_, _, Old::TIMESTAMP_MILLIS) => timestamp(MILLISECOND),
            (_, _, Old::TIMESTAMP_MICROS) => timestamp(MICROSECOND),
            (_, _, Old::TIME_MILLIS) => Self::TimeOfDay { unit: MILLISECOND },
            (_, _, Old::TIME_MICROS) => Self::TimeOfDay { unit: MICROSECOND },
            (_, _, Old::DATE) => Self::Date,
            (Type::INT32, ..) if is_unsigned => Self::Unsigned {
                mask: u32::MAX.into(),
            },
            _ if is_unsigned => Self::Unsigned { mask: u64::MAX },
            _ => Self::Decimal { scale: 0 },
        })
    }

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
