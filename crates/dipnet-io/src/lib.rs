//! Reads files and pipes in many formats, and runs the plans of `dipnet-query` over them.
//!
//! This crate serves the `dipnet` command and the Python package. Its API is hidden, and any release may change it.
//!
//! Each module uses only those above it:
//!
//! | Module | Holds |
//! |---|---|
//! | `error`, `observer` | the one error type; and how the caller hears of notices and progress, and stops a run |
//! | `source` | files and pipes as bytes, decompressed and in UTF-8 |
//! | `format` | one file for each format, behind a trait that yields batches |
//! | `read` | the batches of a stream, decoded on several threads and handed over in order |
//! | `saved` | saved results, checkpoints, archives and their locks |
//! | `run` | the driver, which takes a job from its inputs to its rows |
//! | `values` | settings as users write them |

#![deny(clippy::print_stdout, clippy::print_stderr)]
#![allow(
    clippy::exhaustive_enums,
    missing_debug_implementations,
    reason = "the API is hidden, and its only users are pinned to this version"
)]

#[doc(hidden)]
mod error;
#[doc(hidden)]
pub mod format;
#[doc(hidden)]
mod observer;
#[doc(hidden)]
pub mod read;
#[doc(hidden)]
pub mod run;
#[doc(hidden)]
pub mod saved;
#[doc(hidden)]
pub mod source;
#[doc(hidden)]
pub mod values;

#[doc(hidden)]
pub use dipnet_query::internal::time_parser as time;

#[doc(hidden)]
pub use self::error::{Error, ErrorKind, Result};
#[doc(hidden)]
pub use self::observer::{Observer, Progress};

#[cfg(test)]
mod tests {
    #[test]
    fn there_is_no_circle_among_the_modules() {
        let layers = [
            "error", "observer", "source", "format", "read", "saved", "run", "values",
        ];
        dipnet_testkit::layers::assert_layers(concat!(env!("CARGO_MANIFEST_DIR"), "/src"), &layers);
    }
}
