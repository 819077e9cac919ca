//! Counter summaries: the most frequent keys of a stream, and those that are rising. They hold the
//! keys themselves, need no seed, and their intervals are certain.
//!
//! ```
//! use dipnet_counters::{MisraGries, prelude::*};
//!
//! let mut pages = MisraGries::<String>::with_error(0.001)?;
//! pages.update_batch(["/home", "/about", "/home"]);
//! let top = pages.top(1);
//! assert_eq!((top[0].key().as_str(), top[0].frequency().value()), ("/home", 2));
//! # Ok::<(), dipnet_counters::Error>(())
//! ```

#![no_std]

extern crate alloc;

mod majority;
mod misra_gries;
mod space_saving;
mod summary;
mod table;
mod trend;
mod update;

pub use majority::Majority;
pub use misra_gries::MisraGries;
pub use space_saving::SpaceSaving;
pub use trend::{Trend, trend_score};
dipnet_hash::internal::export_shared_items!();

/// Plumbing for dipnet's other crates. It is outside the compatibility promise.
#[doc(hidden)]
pub mod internal {
    pub use crate::trend::trends;
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
