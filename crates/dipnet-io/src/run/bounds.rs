//! The lows and highs that may follow the values of a row.

use dipnet_query::{Column, Measure, Role, Value};

/// Whether this column has a low and a high.
pub fn has_bounds(column: &Column) -> bool {
    match column.role() {
        Role::Selected | Role::Figure => column.may_be_approximate(),
        role => role == Role::Value,
    }
}

/// The columns' names, and then with `bounds` those of their lows and highs.
pub fn headings(columns: &[Column], bounds: bool) -> impl Iterator<Item = String> {
    let bounded = columns
        .iter()
        .filter(move |column| bounds && has_bounds(column));
    (columns.iter().map(|column| column.name().to_owned()))
        .chain(bounded.flat_map(|column| ["low", "high"].map(|bound| bound_name(column, bound))))
}

/// The heading of a column's `low` or `high`.
pub fn bound_name(column: &Column, bound: &str) -> String {
    if column.role() == Role::Value {
        bound.into()
    } else {
        format!("{}_{bound}", column.name())
    }
}

/// A value's low and high. One that is not an estimate is its own bounds.
pub fn bounds_of<'a>(value: &Value<'a>) -> [Value<'a>; 2] {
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
pub fn bounds_in<'a>(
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
