//! Rows and records for a pipe, for other programs and for a terminal; and notices for standard
//! error.

mod cards;
mod csv;
mod escape;
mod flags;
mod json;
mod names;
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
use dipnet_io::run::bounds::{bound_name, bounds_in, bounds_of, has_bounds, headings};
use dipnet_query::{Column, Number, Role, Value};

pub(crate) use self::pointer::point_at_fault;
pub(crate) use self::printers::{note_records, print_results, print_rows};
pub(crate) use self::screen::{notice, show_progress};
pub(crate) use self::style::{Form, Style};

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
