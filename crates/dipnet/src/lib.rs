//! Questions about streams too large to store, answered in fixed memory and with a true bound.
//!
//! ```
//! use dipnet::{linear::CountMin, prelude::*};
//!
//! let mut hits = CountMin::with_error(0.001, 0.01, Seed::DEFAULT)?;
//! hits.update("/home");
//! hits.update(&42);
//! hits.update_batch("/home\n/about\n/home".lines());
//! assert!(hits.frequency("/home").contains(3));
//! # Ok::<(), dipnet::Error>(())
//! ```

#![no_std]

#[cfg(feature = "parallel")]
extern crate alloc;

#[cfg(feature = "parallel")]
pub mod parallel;

pub use dipnet_core::{
    CashRegister, Confidence, Error, ErrorKind, Estimate, GeneralTurnstile, Key, MemorySize, Merge,
    Persist, Ranked, RealWeights, StreamModel, StrictTurnstile, Update, UpdateWeighted,
};
pub use dipnet_hash::{Fingerprinter, Item, Seed, prelude};

// The families.
pub use dipnet_counters as counters;
pub use dipnet_distinct as distinct;
pub use dipnet_filters as filters;
pub use dipnet_hash as hash;
#[cfg(feature = "learn")]
pub use dipnet_learn as learn;
pub use dipnet_linear as linear;
#[cfg(feature = "matrix")]
pub use dipnet_matrix as matrix;
pub use dipnet_quantiles as quantiles;
pub use dipnet_sampling as sampling;
pub use dipnet_window as window;

/// Plumbing for the crates above the facade. It is outside the compatibility promise.
#[doc(hidden)]
pub mod internal {
    pub use dipnet_core::internal::*;
    pub use dipnet_hash::internal::*;
}
