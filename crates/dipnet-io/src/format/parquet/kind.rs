//! What the types of Parquet are to dipnet.

use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::schema::types::ColumnDescriptor;

use crate::format::typed::Kind;

const MILLISECOND: i64 = 1_000_000;
const MICROSECOND: i64 = 1_000;

/// The error says what the column is, if dipnet has no such values.
pub(super) fn kind_of(column: &ColumnDescriptor) -> Result<Kind, &'static str> {
    use ConvertedType as Old;
    let nanos = |unit| match unit {
        TimeUnit::MILLIS => MILLISECOND,
        TimeUnit::MICROS => MICROSECOND,
        TimeUnit::NANOS => 1,
    };
    let timestamp = |unit| Kind::Timestamp { unit, is_utc: true };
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
        (Type::BOOLEAN, ..) => Kind::Boolean,
        (Type::FLOAT, ..) => Kind::Float,
        (Type::DOUBLE, ..) => Kind::Double,
        (Type::INT96, ..) => Kind::Int96,
        (Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY, ..) => match logical {
            _ if is_decimal => Kind::LongDecimal { scale: scale()? },
            _ if old == Old::INTERVAL => return Err("an interval"),
            Some(LogicalType::Uuid) => Kind::Uuid,
            Some(LogicalType::Float16) => Kind::Half,
            _ => Kind::Text,
        },
        _ if is_decimal => Kind::Decimal { scale: scale()? },
        (_, Some(LogicalType::Timestamp(it)), _) => Kind::Timestamp {
            unit: nanos(it.unit),
            is_utc: it.is_adjusted_to_u_t_c,
        },
        (_, Some(LogicalType::Time(it)), _) => Kind::TimeOfDay {
            unit: nanos(it.unit),
        },
        (_, _, Old::TIMESTAMP_MILLIS) => timestamp(MILLISECOND),
        (_, _, Old::TIMESTAMP_MICROS) => timestamp(MICROSECOND),
        (_, _, Old::TIME_MILLIS) => Kind::TimeOfDay { unit: MILLISECOND },
        (_, _, Old::TIME_MICROS) => Kind::TimeOfDay { unit: MICROSECOND },
        (_, _, Old::DATE) => Kind::Date,
        (Type::INT32, ..) if is_unsigned => Kind::Unsigned {
            mask: u32::MAX.into(),
        },
        _ if is_unsigned => Kind::Unsigned { mask: u64::MAX },
        _ => Kind::Decimal { scale: 0 },
    })
}
