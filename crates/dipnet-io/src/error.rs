//! The crate's one error type.

use std::{fmt, io};

use dipnet_query::internal::Place;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// The options do not make a job, or do not go together.
    Options,
    /// An input is not in its format, or lacks a field that was asked for.
    Input,
    /// A file is not one that dipnet saved, or belongs to another run.
    Saved,
    /// Another run is writing the same checkpoint, archive or output.
    Locked,
    /// The system refused to open, read or write something.
    Io(io::ErrorKind),
    /// The engine refused a plan, a record or a saved result.
    Engine(dipnet_query::ErrorKind),
    /// The other hosts could not be reached, or one of them failed.
    Cluster(dipnet_cluster::ErrorKind),
}

/// A failure. Its message says where it happened, why, and the way out if there is one.
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    place: Option<Box<Place>>,
}

impl Error {
    pub fn new(kind: ErrorKind, message: impl fmt::Display) -> Self {
        let message = message.to_string();
        Self {
            kind,
            message,
            place: None,
        }
    }

    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Where the fault is, if it is in SQL.
    pub fn place(&self) -> Option<&Place> {
        self.place.as_deref()
    }

    /// Whether all that went wrong is that the reader of an output has seen enough.
    pub fn is_closed_pipe(&self) -> bool {
        self.kind == ErrorKind::Io(io::ErrorKind::BrokenPipe)
    }

    /// Puts `context`, such as the name of a file, before the message.
    pub(crate) fn context(self, context: impl fmt::Display) -> Self {
        Self::new(self.kind, format_args!("{context}: {self}"))
    }

    /// Puts `advice` after the message, as a sentence of its own.
    pub(crate) fn advise(self, advice: impl fmt::Display) -> Self {
        Self::new(self.kind, format_args!("{self}. {advice}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::InvalidData => Self::new(ErrorKind::Input, error),
            kind => Self::new(ErrorKind::Io(kind), error),
        }
    }
}

impl From<dipnet_query::Error> for Error {
    fn from(error: dipnet_query::Error) -> Self {
        let of_sink = error.io_error().map(|cause| ErrorKind::Io(cause.kind()));
        Self {
            place: Place::of(&error).cloned().map(Box::new),
            ..Self::new(of_sink.unwrap_or(ErrorKind::Engine(error.kind())), error)
        }
    }
}

impl From<dipnet::Error> for Error {
    fn from(error: dipnet::Error) -> Self {
        dipnet_query::Error::from(error).into()
    }
}

impl From<dipnet_cluster::Error> for Error {
    fn from(error: dipnet_cluster::Error) -> Self {
        let kind = match error.io_error().map(io::Error::kind) {
            Some(kind @ io::ErrorKind::BrokenPipe) => ErrorKind::Io(kind),
            _ => ErrorKind::Cluster(error.kind()),
        };
        Self::new(kind, error)
    }
}

/// Says where a failure happened.
pub(crate) trait Context<T>: Sized {
    fn with_context<C: fmt::Display>(self, context: impl FnOnce() -> C) -> Result<T>;

    fn context(self, context: impl fmt::Display) -> Result<T> {
        self.with_context(|| context)
    }
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn with_context<C: fmt::Display>(self, context: impl FnOnce() -> C) -> Result<T> {
        self.map_err(|error| error.into().context(context()))
    }
}

/// Returns an error of the given [`ErrorKind`], with a formatted message.
macro_rules! fail {
    ($kind:ident, $($message:tt)+) => {
        return Err($crate::error::Error::new(
            $crate::error::ErrorKind::$kind,
            format_args!($($message)+),
        ))
    };
}
pub(crate) use fail;
