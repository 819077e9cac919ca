//! The errors of a file that is damaged, or past a limit.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use parquet::errors::ParquetError;

use super::MAX_PAGE_BYTES;
use crate::error::{Error, ErrorKind, Result};

pub(super) fn damaged(why: impl Display) -> Error {
    let message = format_args!("the Parquet file is damaged ({why})");
    Error::new(ErrorKind::Input, message)
}

pub(super) fn cut_short() -> Error {
    damaged("a page ends before its values do")
}

/// Refuses a page of `bytes` that is past the limit.
pub(super) fn check_size(bytes: usize) -> Result<()> {
    if bytes <= MAX_PAGE_BYTES {
        return Ok(());
    }
    let message = format_args!(
        "a page is over {} MiB long, so the Parquet file is damaged, or must be written again with \
         smaller pages",
        MAX_PAGE_BYTES >> 20
    );
    Err(Error::new(ErrorKind::Input, message))
}

impl From<ParquetError> for Error {
    fn from(error: ParquetError) -> Self {
        match error {
            ParquetError::External(cause) => match cause.downcast::<Self>() {
                Ok(ours) => *ours,
                Err(cause) => damaged(cause),
            },
            ParquetError::General(why) | ParquetError::EOF(why) => damaged(why),
            other => damaged(other),
        }
    }
}

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs code of the `parquet` crate, which panics at some kinds of damage.
///
/// The process's panic hook would print a report of a bug, so it is skipped for these panics alone.
pub(super) fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_GUARDED.get() {
                report(info);
            }
        }));
    });
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(was_guarded);
    outcome.unwrap_or_else(|_| Err(damaged("its parts do not fit together")))
}
