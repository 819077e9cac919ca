//! How many different items has a stream had, and how many do several streams share?
//!
//! ```
//! use dipnet_distinct::{HyperLogLog, prelude::*};
//!
//! let mut visitors = HyperLogLog::with_error(0.01, Seed::DEFAULT)?;
//! visitors.update_batch(["ada", "grace", "ada"]);
//! assert_eq!(visitors.distinct().value(), 2);
//! # Ok::<(), dipnet_distinct::Error>(())
//! ```

#![no_std]

extern crate alloc;

mod batch;
mod hyperloglog;
mod interval;

pub use hyperloglog::HyperLogLog;
dipnet_hash::internal::export_shared_items!();
