//! A result as Arrow. Each column gets the narrowest type that holds all of its cells.

use std::sync::Arc;

use arrow_array::*;
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::{ArrowError, Field};

use super::cell::{Cell, RANKING};
use super::rows::Column;

pub(super) fn to_batch(columns: &[Column]) -> Result<RecordBatch, ArrowError> {
    let array = |column: &Column| {
        Ok((
            column.name.clone(),
            to_array(&Vec::from_iter(&column.cells))?,
            true,
        ))
    };
    let arrays = columns
        .iter()
        .map(array)
        .collect::<Result<Vec<_>, ArrowError>>()?;
    RecordBatch::try_from_iter_with_nullable(arrays)
}

/// The array of `cells`, if `convert` takes all that are not null.
fn all<'c, A: FromIterator<Option<T>>, T>(
    cells: &[&'c Cell],
    convert: impl Fn(&'c Cell) -> Option<T>,
) -> Option<A> {
    let convert = |&cell: &&'c Cell| match cell {
        Cell::Null => Some(None),
        _ => convert(cell).map(Some),
    };
    let values: Vec<_> = cells.iter().map(convert).collect::<Option<_>>()?;
    Some(values.into_iter().collect())
}

fn to_array(cells: &[&Cell]) -> Result<ArrayRef, ArrowError> {
    let int = |cell: &Cell| {
        if let Cell::Int(it) = *cell {
            Some(it)
        } else {
            None
        }
    };
    let typed: Option<ArrayRef> = match cells.iter().find(|cell| !matches!(cell, Cell::Null)) {
        None => Some(Arc::new(NullArray::new(cells.len()))),
        Some(Cell::Bool(_)) => all::<BooleanArray, _>(cells, |cell| {
            if let Cell::Bool(it) = *cell {
                Some(it)
            } else {
                None
            }
        })
        .map(shared),
        Some(Cell::Int(_) | Cell::Float(_)) => {
            (all::<Int64Array, i64>(cells, |cell| int(cell)?.try_into().ok()).map(shared))
                .or_else(|| {
                    all::<UInt64Array, u64>(cells, |cell| int(cell)?.try_into().ok()).map(shared)
                })
                .or_else(|| {
                    let fits = |units: &i128| units.unsigned_abs() < 10_u128.pow(38);
                    let wide = all::<Decimal128Array, _>(cells, |cell| int(cell).filter(fits))?;
                    wide.with_precision_and_scale(38, 0).ok().map(shared)
                })
                .or_else(|| {
                    let float = |cell: &Cell| {
                        if let Cell::Float(it) = *cell {
                            Some(it)
                        } else {
                            int(cell).map(|it| it as f64)
                        }
                    };
                    all::<Float64Array, _>(cells, float).map(shared)
                })
        }
        Some(Cell::Date(_)) => {
            let days = |cell: &Cell| cell.since_epoch().filter(|_| matches!(cell, Cell::Date(_)));
            all::<Date32Array, _>(cells, |cell| Some((days(cell)?.as_hours() / 24) as i32))
                .map(shared)
        }
        Some(Cell::Time { is_utc, .. }) => times(cells, *is_utc),
        Some(Cell::Ranking(_)) => Some(rankings(cells)?),
        Some(Cell::Text(_) | Cell::Null) => None,
    };
    Ok(typed.unwrap_or_else(|| {
        let bytes = LargeBinaryArray::from_iter(cells.iter().map(|cell| cell.spelled()));
        LargeStringArray::try_from_binary(bytes.clone()).map_or_else(|_| shared(bytes), shared)
    }))
}

fn shared(array: impl Array + 'static) -> ArrayRef {
    Arc::new(array)
}

/// In microseconds, unless some time needs nanoseconds and all fit them.
fn times(cells: &[&Cell], in_utc: bool) -> Option<ArrayRef> {
    let nanos = |cell: &Cell| match cell {
        Cell::Time { is_utc, .. } if *is_utc == in_utc => Some(cell.since_epoch()?.as_nanos()),
        _ => None,
    };
    let zone = in_utc.then_some("UTC");
    if cells
        .iter()
        .any(|cell| nanos(cell).is_some_and(|it| it % 1000 != 0))
        && let Some(fine) =
            all::<TimestampNanosecondArray, i64>(cells, |cell| nanos(cell)?.try_into().ok())
    {
        return Some(shared(fine.with_timezone_opt(zone)));
    }
    let coarse = all::<TimestampMicrosecondArray, _>(cells, |cell| {
        Some(nanos(cell)?.div_euclid(1000) as i64)
    })?;
    Some(shared(coarse.with_timezone_opt(zone)))
}

fn rankings(cells: &[&Cell]) -> Result<ArrayRef, ArrowError> {
    let lists = Vec::from_iter(cells.iter().map(|cell| {
        if let Cell::Ranking(it) = cell {
            Some(&it[..])
        } else {
            None
        }
    }));
    let member = |(index, name): (usize, &'static str)| {
        let entries = lists.iter().flatten().flat_map(|it| it.iter());
        Ok((
            name,
            to_array(&Vec::from_iter(entries.map(|entry| &entry[index])))?,
        ))
    };
    let members = RANKING.into_iter().enumerate().map(member);
    let entries = StructArray::try_from(members.collect::<Result<Vec<_>, ArrowError>>()?)?;
    let offsets = OffsetBuffer::from_lengths(lists.iter().map(|it| it.map_or(0, <[_]>::len)));
    let nulls = NullBuffer::from_iter(lists.iter().map(Option::is_some));
    let field = Field::new_list_field(entries.data_type().clone(), true);
    LargeListArray::try_new(field.into(), offsets, shared(entries), Some(nulls)).map(shared)
}
