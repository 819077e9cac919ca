//! An Arrow stream as a table for the driver. Each type means what it does once saved as Parquet.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayAccessor, ArrayRef, PrimitiveArray};
use arrow_buffer::ScalarBuffer;
use arrow_schema::{DataType, Field, TimeUnit};
use dipnet_io::format::{Cells, Kind, Table, TypedField};
use dipnet_io::{Error, ErrorKind, Result};

use crate::arrow::Arrays;
use crate::batch::column_of;

const MILLISECONDS_PER_DAY: i64 = 86_400_000;

pub(super) struct ArrowTable {
    arrays: Arrays,
    /// Each field, with its place in each struct around it.
    fields: Vec<(TypedField, Vec<usize>)>,
    batch: Option<ArrayRef>,
    /// The columns of that batch that have been read from, by field.
    columns: Vec<Option<ArrayRef>>,
}

impl ArrowTable {
    /// A lone column is a table of one field, `value`.
    pub(super) fn new(arrays: Arrays) -> Self {
        let mut fields = Vec::new();
        let root = Field::new("value", arrays.data_type.clone(), true);
        add_fields(&root, None, &[], &mut fields);
        Self {
            arrays,
            fields,
            batch: None,
            columns: Vec::new(),
        }
    }
}

fn add_fields(
    field: &Field,
    name: Option<&str>,
    path: &[usize],
    fields: &mut Vec<(TypedField, Vec<usize>)>,
) {
    let DataType::Struct(members) = field.data_type() else {
        let kind = match (field.extension_type_name(), field.data_type()) {
            (Some("arrow.uuid"), DataType::FixedSizeBinary(16)) => Ok(Kind::Uuid),
            (_, data_type) => kind_of(data_type),
        };
        let name = name.unwrap_or(field.name()).into();
        return fields.push((TypedField { name, kind }, path.into()));
    };
    for (index, member) in members.iter().enumerate() {
        let name = name.map_or(member.name().clone(), |name| {
            format!("{name}.{}", member.name())
        });
        add_fields(member, Some(&name), &[path, &[index]].concat(), fields);
    }
}

fn kind_of(data_type: &DataType) -> Result<Kind, &'static str> {
    use DataType::*;
    let nanos = |unit: &TimeUnit| match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    };
    Ok(match data_type {
        Null | Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView
        | FixedSizeBinary(_) => Kind::Text,
        Boolean => Kind::Boolean,
        UInt64 => Kind::Unsigned { mask: u64::MAX },
        Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 | Duration(_) => {
            Kind::Decimal { scale: 0 }
        }
        Float16 | Float32 => Kind::Float,
        Float64 => Kind::Double,
        &(Decimal32(_, scale @ 0..) | Decimal64(_, scale @ 0..)) => {
            Kind::Decimal { scale: scale as u8 }
        }
        &Decimal128(_, scale @ 0..=38) => Kind::LongDecimal { scale: scale as u8 },
        Decimal32(..) | Decimal64(..) | Decimal128(..) => {
            return Err("a decimal of negative scale");
        }
        Decimal256(..) => return Err("a decimal of 256 bits"),
        Date32 | Date64 => Kind::Date,
        Time32(unit) | Time64(unit) => Kind::TimeOfDay { unit: nanos(unit) },
        Timestamp(unit, zone) => Kind::Timestamp {
            unit: nanos(unit),
            is_utc: zone.is_some(),
        },
        Dictionary(_, values) => return kind_of(values),
        List(_) | LargeList(_) | ListView(_) | LargeListView(_) | FixedSizeList(..) => {
            return Err("a list");
        }
        Map(..) => return Err("a map"),
        Interval(_) => return Err("an interval"),
        Union(..) => return Err("a union"),
        Struct(_) => return Err("a dictionary of structs"),
        RunEndEncoded(..) => return Err("run-end encoded"),
    })
}

impl Table for ArrowTable {
    fn fields(&self) -> Vec<TypedField> {
        self.fields.iter().map(|(field, _)| field.clone()).collect()
    }

    fn next_batch(&mut self) -> Result<Option<usize>> {
        self.columns.clear();
        self.columns.resize(self.fields.len(), None);
        self.batch = self
            .arrays
            .next()
            .map_err(|why| Error::new(ErrorKind::Input, why))?;
        Ok(self.batch.as_ref().map(Array::len))
    }

    fn read(
        &mut self,
        field: usize,
        rows: Range<usize>,
        most_bytes: usize,
        cells: &mut Cells,
    ) -> Result<()> {
        let Some(batch) = &self.batch else {
            return Ok(());
        };
        let descend = |array: ArrayRef, &index: &usize| column_of(array.as_struct(), index);
        let column = self.columns[field]
            .get_or_insert_with(|| self.fields[field].1.iter().fold(batch.clone(), descend));
        let column = column.slice(rows.start, rows.len());
        let (nulls, mut values, mut places) = (column.logical_nulls(), &column, None::<Vec<usize>>);
        while let Some(dictionary) = values.as_any_dictionary_opt() {
            values = dictionary.values();
            if values.is_empty() {
                // Every row is null, so no value is looked at.
                return cells.set_bytes(rows.map(|_| None::<&[u8]>), most_bytes);
            }
            let keys = dictionary.normalized_keys();
            places = Some(places.map_or(keys.clone(), |it| {
                it.iter().map(|&place| keys[place]).collect()
            }));
        }
        let place = |row| places.as_ref().map_or(row, |it| it[row]);
        let is_valid = |&row: &usize| nulls.as_ref().is_none_or(|it| it.is_valid(row));
        let places = (0..rows.len()).map(|row| Some(row).filter(is_valid).map(place));
        fill(values, places, most_bytes, cells)
    }
}

/// Sets `cells` to the values at `places`, stored as their [`kind_of`] says.
fn fill(
    array: &dyn Array,
    places: impl Iterator<Item = Option<usize>>,
    most_bytes: usize,
    cells: &mut Cells,
) -> Result<()> {
    use DataType::*;
    macro_rules! words {
        ($array:expr, $word:expr) => {{
            cells.set_words(at($array, places).map(|it| it.map($word)));
            Ok(())
        }};
    }
    macro_rules! bytes {
        ($array:expr) => {
            cells.set_bytes(at($array, places), most_bytes)
        };
    }
    match array.data_type() {
        Utf8 => bytes!(array.as_string::<i32>()),
        LargeUtf8 => bytes!(array.as_string::<i64>()),
        Utf8View => bytes!(array.as_string_view()),
        Binary => bytes!(array.as_binary::<i32>()),
        LargeBinary => bytes!(array.as_binary::<i64>()),
        BinaryView => bytes!(array.as_binary_view()),
        FixedSizeBinary(_) => bytes!(array.as_fixed_size_binary()),
        Decimal128(..) => {
            let units = at(array.as_primitive::<Decimal128Type>(), places);
            cells.set_bytes(units.map(|it| it.map(i128::to_be_bytes)), most_bytes)
        }
        Boolean => words!(array.as_boolean(), i64::from),
        Float16 => words!(array.as_primitive::<Float16Type>(), |it| it
            .to_f32()
            .to_bits()
            .into()),
        Float32 => words!(array.as_primitive::<Float32Type>(), |it| it
            .to_bits()
            .into()),
        Float64 => words!(array.as_primitive::<Float64Type>(), |it| it.to_bits()
            as i64),
        Date64 => words!(array.as_primitive::<Date64Type>(), |it| it
            .div_euclid(MILLISECONDS_PER_DAY)),
        UInt8 => words!(array.as_primitive::<UInt8Type>(), i64::from),
        UInt16 => words!(array.as_primitive::<UInt16Type>(), i64::from),
        UInt32 => words!(array.as_primitive::<UInt32Type>(), i64::from),
        UInt64 => words!(array.as_primitive::<UInt64Type>(), |it| it as i64),
        Int8 => words!(array.as_primitive::<Int8Type>(), i64::from),
        Int16 => words!(array.as_primitive::<Int16Type>(), i64::from),
        Null => cells.set_bytes(places.map(|_| None::<&[u8]>), most_bytes),
        // The other kinds are signed integers of 32 or 64 bits, whatever they count.
        other if other.primitive_width() == Some(4) => {
            words!(&retyped::<Int32Type>(array), i64::from)
        }
        _ => words!(&retyped::<Int64Type>(array), i64::from),
    }
}

fn at<A: ArrayAccessor>(
    array: A,
    places: impl Iterator<Item = Option<usize>>,
) -> impl Iterator<Item = Option<A::Item>> {
    places.map(move |place| place.map(|it| array.value(it)))
}

fn retyped<T: ArrowPrimitiveType>(array: &dyn Array) -> PrimitiveArray<T> {
    let data = array.to_data();
    PrimitiveArray::new(
        ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len()),
        None,
    )
}
