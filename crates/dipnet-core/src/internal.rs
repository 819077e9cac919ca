//! Plumbing that dipnet's crates share. It is outside the compatibility promise.

pub mod check;
pub mod envelope;
pub mod error;
pub mod estimate;
pub mod memory;
pub mod persist;
pub mod rank;
pub mod rounding;
pub mod stats;
pub mod wire;

pub use crate::ranking::rules as ranking;
