//! The crate's one error type.

use std::sync::Arc;
use std::{fmt, io};

/// What kind of thing went wrong.
///
/// ```
/// use dipnet_cluster::{ErrorKind, Hosts};
///
/// assert_eq!(Hosts::parse(b"").unwrap_err().kind(), ErrorKind::Hosts);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The list of hosts cannot be read, or lacks this process.
    Hosts,
    /// This process cannot listen, or another did not come in time.
    Connect,
    /// The processes differ in their release, hosts, plans or seed.
    Mismatch,
    /// Another process failed, vanished, or sent something damaged.
    Peer,
    /// A process was [interrupted](crate::Run::interrupt) before all input was read.
    Interrupted,
    /// A plan cannot run across processes, or its parts could not be merged.
    Plan,
    /// The [`Sink`](dipnet_query::Sink) failed.
    Output,
}

/// A failure, with a message of one line that names the cause and the process at fault.
///
/// ```
/// let error = dipnet_cluster::Hosts::parse(b"web1").unwrap_err();
/// assert!(error.to_string().starts_with("line 1: \"web1\" has no port"));
/// ```
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// Shared, because every thread that meets a failure gets a copy of the first.
    engine: Option<Arc<dipnet_query::Error>>,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            engine: None,
        }
    }

    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The error that the sink returned, if the kind is [`ErrorKind::Output`].
    pub fn io_error(&self) -> Option<&io::Error> {
        self.engine.as_ref()?.io_error()
    }
}

impl From<dipnet_query::Error> for Error {
    fn from(error: dipnet_query::Error) -> Self {
        Self {
            kind: error
                .io_error()
                .map_or(ErrorKind::Plan, |_| ErrorKind::Output),
            message: error.to_string(),
            engine: Some(Arc::new(error)),
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Text from another process as one short line that cannot control a terminal.
pub(crate) fn printable(text: &[u8]) -> String {
    const LONGEST: usize = 1000;
    let tame = |letter: char| if letter.is_control() { ' ' } else { letter };
    String::from_utf8_lossy(text)
        .chars()
        .take(LONGEST)
        .map(tame)
        .collect()
}
