//! The range of numbers within which no square overflows, and no underflow matters.

use core::fmt::Display;

use dipnet_core::{Error, ErrorKind, internal::error};

/// The largest magnitude of one value in a stream.
pub(crate) const MAX_VALUE: f64 = 1e100;
/// A sum of squares below this may have lost its precision to underflow, and is taken as zero.
pub(crate) const TINY_SQUARE: f64 = 1e-280;
/// More than the length of any vector that is taken as zero.
pub(crate) const TINY: f64 = 2e-140;

/// Whether `value` may enter a sketch, which NaN may not.
#[inline(always)]
pub(crate) fn is_allowed(value: f64) -> bool {
    value.abs() <= MAX_VALUE
}

/// The error for a `value` that is not allowed. `place` names it.
#[cold]
pub(crate) fn refuse(place: impl Display, value: f64) -> Error {
    error::new(
        ErrorKind::InvalidInput,
        format_args!("{place} is {value:e}, but must be a number from -1e100 to 1e100"),
    )
}

/// The error for a merge whose sums would come near overflow. No stream gets there by updates.
#[cold]
pub(crate) fn merge_overflows() -> Error {
    error::new(
        ErrorKind::TooLarge,
        "cannot combine the summaries: their sums of squares would overflow",
    )
}
