use alloc::boxed::Box;
use core::fmt;

/// Why a summary could not be built, merged, opened or asked.
///
/// Programs match on [`kind`](Self::kind). The message is for people, and names the parameter or
/// field at fault, its value and what is allowed. Its wording may change between releases.
///
/// ```
/// use dipnet::{ErrorKind, Seed, linear::CountMin};
///
/// let error = CountMin::with_error(2.0, 0.01, Seed::DEFAULT).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::InvalidParameter);
/// assert!(error.to_string().contains("epsilon"));
/// # Ok::<(), dipnet::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub(crate) kind: ErrorKind,
    pub(crate) message: Box<str>,
}

impl Error {
    /// The class of the error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl core::error::Error for Error {}

/// The class of an [`Error`].
///
/// ```
/// use dipnet::{ErrorKind, filters::Bloom, linear::CountMin, prelude::*};
///
/// let saved = CountMin::with_shape(100, 5, Seed::DEFAULT)?.to_bytes();
/// assert_eq!(CountMin::from_bytes(&saved[..50]).unwrap_err().kind(), ErrorKind::Damaged);
/// assert_eq!(Bloom::from_bytes(&saved).unwrap_err().kind(), ErrorKind::WrongType);
/// # Ok::<(), dipnet::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A parameter is outside its allowed range.
    InvalidParameter,
    /// The summary would be past a stated size limit, or its memory could not be allocated.
    TooLarge,
    /// The data is not what the summary can take, or does not allow the answer that was asked for.
    InvalidInput,
    /// Two summaries cannot be combined, because their shapes or seeds do not go together.
    Incompatible,
    /// The bytes are not a saved summary, or were cut short or changed.
    Damaged,
    /// The bytes hold another kind of summary, or another type of key.
    WrongType,
    /// The bytes were saved by a later release.
    UnsupportedVersion,
    /// The summary was built with a secret, and none or another one was given.
    WrongSecret,
}
