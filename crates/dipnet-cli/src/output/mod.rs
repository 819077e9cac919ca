//! Rows and records for a pipe, for other programs and for a terminal; and notices for standard
//! error.

mod cards;
mod csv;
mod escape;
mod flags;
mod json;
mod pivot;
mod pointer;
mod printer;
mod printers;
mod prometheus;
mod readable;
mod screen;
mod strict_json;
mod style;
mod table;
mod tsv;

use std::io::ErrorKind;

use dipnet_io::Error;
use dipnet_query::{Column, Measure, Number, Role, Value};

pub(crate) use self::pointer::point_at_fault;
pub(crate) use self::printers::{note_records, print_results, print_rows};
pub(crate) use self::screen::{notice, show_progress};
pub(crate) use self::style::{Form, Style};

/// Whether `--bounds` adds a low and a high for this column.
fn has_bounds(column: &Column) -> bool {
    match column.role() {
        Role::Selected | Role::Figure => column.may_be_approximate(),
        role => role == Role::Value,
    }
}

/// The columns' names, and then with `bounds` those of their lows and highs.
fn headings(columns: &[Column], bounds: bool) -> impl Iterator<Item = String> {
    let bounded = columns
        .iter()
        .filter(move |column| bounds && has_bounds(column));
    (columns.iter().map(|column| column.name().to_owned()))
        .chain(bounded.flat_map(|column| ["low", "high"].map(|bound| bound_name(column, bound))))
}

/// The heading of a column's `low` or `high`.
fn bound_name(column: &Column, bound: &str) -> String {
    if column.role() == Role::Value {
        bound.into()
    } else {
        format!("{}_{bound}", column.name())
    }
}

/// A value's low and high. One that is not an estimate is its own bounds.
fn bounds_of<'a>(value: &Value<'a>) -> [Value<'a>; 2] {
    match value {
        Value::Measure(measure) => {
            [Measure::lower, Measure::upper].map(|end| Value::Number(end(measure)))
        }
        Value::TimeMeasure { lower, upper, .. } => [*lower, *upper].map(Value::Time),
        Value::Number(_) => [value.clone(), value.clone()],
        _ => [Value::Null, Value::Null],
    }
}

/// What follows a row's own values: with `bounds`, the lows and highs that [`headings`] names.
fn bounds_in<'a>(
    columns: &[Column],
    row: &[Value<'a>],
    bounds: bool,
) -> impl Iterator<Item = Value<'a>> {
    let cells = columns
        .iter()
        .zip(row)
        .take(if bounds { row.len() } else { 0 });
    (cells.filter(|(column, _)| has_bounds(column))).flat_map(|(_, value)| bounds_of(value))
}

/// The number that a value is, or estimates.
fn number_of(value: &Value<'_>) -> Option<Number> {
    match value {
        Value::Measure(measure) => Some(measure.value()),
        Value::Number(number) => Some(*number),
        _ => None,
    }
}

/// Whether the answer is a change, which is printed with its sign.
fn is_trend(columns: &[Column]) -> bool {
    columns.iter().any(|column| column.role() == Role::Before)
}

/// Whether all that went wrong is that the reader of our output has seen enough.
pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let from_engine = error
        .downcast_ref::<dipnet_query::Error>()
        .and_then(|error| error.io_error());
    from_engine
        .or(error.downcast_ref())
        .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
        || error.downcast_ref().is_some_and(Error::is_closed_pipe)
}
