//! Linear sketches: tables of counters that answer questions about any item in fixed memory, take
//! deletions, and merge by adding.
//!
//! ```
//! use dipnet_linear::{CountMin, prelude::*};
//!
//! let mut hits = CountMin::with_error(0.001, 0.01, Seed::DEFAULT)?;
//! hits.update_batch(["/home", "/about", "/home"]);
//! assert_eq!(hits.frequency("/home").value(), 2);
//! # Ok::<(), dipnet_linear::Error>(())
//! ```

#![no_std]

extern crate alloc;

mod count_min;
mod count_sketch;
mod median;
mod table;
mod tally;

pub use count_min::CountMin;
pub use count_sketch::CountSketch;
dipnet_hash::internal::export_shared_items!();
