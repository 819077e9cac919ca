//! Quantiles of a stream of numbers, such as the median and the 99th percentile, each within a
//! relative error that is certain.
//!
//! ```
//! use dipnet_quantiles::{DdSketch, prelude::*};
//!
//! let mut latency = DdSketch::with_error(0.01)?;
//! latency.extend((1..=1000).map(f64::from));
//! assert!(latency.quantile(0.99)?.unwrap().contains(990.0));
//! # Ok::<(), dipnet_quantiles::Error>(())
//! ```

#![no_std]

extern crate alloc;

mod buckets;
mod dd_sketch;
mod scale;

pub use dd_sketch::DdSketch;
dipnet_hash::internal::export_shared_items!();

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
