//! Checks of parameters, of merges and of loaded state.

use core::{fmt::Display, ops::RangeInclusive};

use super::error;
use crate::{Error, ErrorKind};

/// Passes a `value` strictly between 0 and 1, which NaN is not.
pub fn fraction(name: &str, value: f64) -> Result<f64, Error> {
    if value > 0.0 && value < 1.0 {
        return Ok(value);
    }
    Err(error::parameter(
        name,
        format_args!("{value:?}"),
        "above 0 and below 1",
    ))
}

/// Passes a `value` within `allowed`.
pub fn range<T: PartialOrd + Display>(
    name: &str,
    value: T,
    allowed: RangeInclusive<T>,
) -> Result<T, Error> {
    if allowed.contains(&value) {
        return Ok(value);
    }
    let (low, high) = allowed.into_inner();
    Err(error::parameter(
        name,
        value,
        format_args!("from {low} to {high}"),
    ))
}

/// Rounds up a size that was computed from the user's goal. If it is over `limit`, the error
/// blames the parameter `name` that the user gave, and not the size, which they never saw.
pub fn size_for(
    name: &str,
    value: f64,
    size: f64,
    unit: &str,
    limit: usize,
) -> Result<usize, Error> {
    let size = libm::ceil(size);
    if size <= limit as f64 {
        return Ok(size as usize);
    }
    Err(error::new(
        ErrorKind::TooLarge,
        format_args!(
            "{name} is {value:?}, which needs {size:.3e} {unit}, but the limit is {limit}"
        ),
    ))
}

/// Passes if two summaries that are to be combined agree on the parameter `name`.
pub fn same<T: PartialEq + Display>(name: &str, ours: T, theirs: T) -> Result<(), Error> {
    if ours == theirs {
        return Ok(());
    }
    Err(error::incompatible(format_args!(
        "{name} is {ours} in one and {theirs} in the other"
    )))
}

/// Passes if an invariant of loaded state holds. `otherwise` says what is wrong, naming the field.
pub fn intact(holds: bool, otherwise: &str) -> Result<(), Error> {
    if holds {
        Ok(())
    } else {
        Err(error::damaged(otherwise))
    }
}
