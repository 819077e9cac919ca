//! Errors as Python's exceptions. None of these needs the interpreter until it is raised.

use std::fmt::Display;

use pyo3::PyErr;

pyo3::import_exception!(dipnet._types, Error);

/// A `dipnet.Error`.
pub(crate) fn error(kind: &'static str, message: impl Display) -> PyErr {
    Error::new_err((message.to_string(), kind))
}

pub(crate) fn from_library(cause: dipnet::Error) -> PyErr {
    Error::new_err((cause.to_string(), format!("{:?}", cause.kind())))
}
