//! Checks of rows and labels, made before anything changes.

use std::fmt::Display;

use dipnet_core::{Error, ErrorKind, internal::error};

/// The largest magnitude of an input. Sums of 2⁶⁴ squares of it are still finite.
pub(crate) const LIMIT: f64 = 1e100;

/// Whether a model can take `value`, which it cannot if that is NaN.
#[inline(always)]
pub(crate) fn is_allowed(value: f64) -> bool {
    value.abs() <= LIMIT
}

/// Passes a row of `columns` allowed values.
#[inline(always)]
pub(crate) fn check_row(row: &[f64], columns: usize) -> Result<(), Error> {
    // With no early exit the loop vectorises.
    let mut all_allowed = row.len() == columns;
    for &value in row {
        all_allowed &= is_allowed(value);
    }
    if all_allowed {
        Ok(())
    } else {
        Err(bad_row(row, columns))
    }
}

#[cold]
fn bad_row(row: &[f64], columns: usize) -> Error {
    match row.iter().position(|&value| !is_allowed(value)) {
        Some(column) if row.len() == columns => {
            bad_number(format_args!("column {column}"), row[column])
        }
        _ => invalid(format_args!(
            "the row's length is {}, but must be {columns}",
            row.len()
        )),
    }
}

/// Passes the label of a regression.
#[inline(always)]
pub(crate) fn check_label(label: f64) -> Result<f64, Error> {
    if is_allowed(label) {
        Ok(label)
    } else {
        Err(bad_number("the label", label))
    }
}

/// Passes a model's output unless it overflowed.
#[inline(always)]
pub(crate) fn check_prediction(value: f64) -> Result<f64, Error> {
    if value.is_finite() {
        Ok(value)
    } else {
        Err(invalid(
            "the prediction for this row is too large for an f64",
        ))
    }
}

#[cold]
pub(crate) fn bad_number(name: impl Display, value: f64) -> Error {
    invalid(format_args!(
        "{name} is {value:?}, but must be from -{LIMIT:e} to {LIMIT:e}"
    ))
}

#[cold]
pub(crate) fn invalid(message: impl Display) -> Error {
    error::new(ErrorKind::InvalidInput, message)
}
