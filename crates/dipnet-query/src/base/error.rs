//! The engine's one error type.

use std::{fmt, io};

/// What kind of thing went wrong.
///
/// ```
/// use dipnet_query::{ErrorKind, Options, Plan, Question};
///
/// let error = Plan::new(Question::Top, Options::new().memory(100)).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Plan);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The SQL or the options do not make a plan.
    Plan,
    /// A record holds a value that the plan refuses.
    Record,
    /// The memory budget cannot hold an answer that must be whole.
    Memory,
    /// Saved bytes are damaged, of another kind, or locked by a secret.
    Saved,
    /// Two results, or a checkpoint and a plan, do not belong together.
    Mismatch,
    /// The [`Sink`](crate::Sink) failed.
    Output,
}

/// A failure, with a message that names the cause and, where there is one, the way out.
///
/// ```
/// use dipnet_query::{Options, Plan};
///
/// let error = Plan::from_sql("SELECT a FROM s JOIN t", &Options::new()).unwrap_err();
/// assert_eq!(error.to_string(), "at line 1, column 17: JOIN is not supported");
/// ```
#[derive(Debug)]
pub struct Error {
    kind: ErrorKind,
    cause: Cause,
}

#[derive(Debug)]
enum Cause {
    Message(String),
    /// A fault in SQL.
    At(String, Box<Place>),
    Io(io::Error),
}

/// Where in some SQL a fault is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    /// The line that holds it.
    pub text: String,
    /// Counted from 1.
    pub line: usize,
    /// In characters, from 1.
    pub column: usize,
}

impl Place {
    /// The place of `error`, if it is about SQL.
    pub fn of(error: &Error) -> Option<&Self> {
        match &error.cause {
            Cause::At(_, place) => Some(place),
            Cause::Message(_) | Cause::Io(_) => None,
        }
    }
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            cause: Cause::Message(message.into()),
        }
    }

    pub(crate) fn plan(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Plan, message)
    }

    /// A fault in SQL, whose text [`in_text`](Self::in_text) gives later.
    pub(crate) fn at(line: usize, column: usize, why: impl fmt::Display) -> Self {
        let message = format!("at line {line}, column {column}: {why}");
        let text = String::new();
        Self {
            kind: ErrorKind::Plan,
            cause: Cause::At(message, Box::new(Place { text, line, column })),
        }
    }

    pub(crate) fn in_text(mut self, sql: &str) -> Self {
        if let Cause::At(_, place) = &mut self.cause {
            let line = sql.lines().nth(place.line.saturating_sub(1));
            place.text = line.unwrap_or_default().into();
        }
        self
    }

    /// Says which setting the error is about.
    pub(crate) fn within(mut self, setting: impl fmt::Display) -> Self {
        if let Cause::Message(message) | Cause::At(message, _) = &mut self.cause {
            *message = format!("in {setting}, {message}");
        }
        self
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The error that the sink returned, if the kind is [`ErrorKind::Output`].
    pub fn io_error(&self) -> Option<&io::Error> {
        match &self.cause {
            Cause::Io(error) => Some(error),
            Cause::Message(_) | Cause::At(..) => None,
        }
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self {
            kind: ErrorKind::Output,
            cause: Cause::Io(error),
        }
    }
}

impl From<dipnet::Error> for Error {
    fn from(error: dipnet::Error) -> Self {
        let kind = match error.kind() {
            dipnet::ErrorKind::InvalidParameter => ErrorKind::Plan,
            dipnet::ErrorKind::TooLarge => ErrorKind::Memory,
            dipnet::ErrorKind::Incompatible => ErrorKind::Mismatch,
            _ => ErrorKind::Saved,
        };
        Self::new(kind, error.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.cause {
            Cause::Message(message) | Cause::At(message, _) => f.write_str(message),
            Cause::Io(error) => write!(f, "cannot write the output: {error}"),
        }
    }
}

impl std::error::Error for Error {}

/// Quotes a piece of input for a message: short, and unable to control a terminal.
pub(crate) fn excerpt(text: &[u8]) -> String {
    const LONGEST: usize = 40;
    let shown = String::from_utf8_lossy(&text[..text.len().min(LONGEST)]);
    let more = if text.len() > LONGEST { "..." } else { "" };
    format!("{shown:?}{more}")
}
