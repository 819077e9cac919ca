//! Builds errors, so that every crate words the same fault in the same way.

use alloc::string::ToString;
use core::fmt::Display;

use crate::{Error, ErrorKind};

/// An error with a free-form message.
#[cold]
pub fn new(kind: ErrorKind, message: impl Display) -> Error {
    Error {
        kind,
        message: message.to_string().into(),
    }
}

/// "`name` is `value`, but must be `allowed`".
#[cold]
pub fn parameter(name: &str, value: impl Display, allowed: impl Display) -> Error {
    new(
        ErrorKind::InvalidParameter,
        format_args!("{name} is {value}, but must be {allowed}"),
    )
}

/// Two summaries cannot be combined, for the given reason.
#[cold]
pub fn incompatible(reason: impl Display) -> Error {
    new(
        ErrorKind::Incompatible,
        format_args!("cannot combine the summaries: {reason}"),
    )
}

/// Saved bytes break an invariant. `reason` names the field.
#[cold]
pub fn damaged(reason: impl Display) -> Error {
    new(
        ErrorKind::Damaged,
        format_args!("the saved summary is damaged: {reason}"),
    )
}
