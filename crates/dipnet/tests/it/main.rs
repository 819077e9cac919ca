//! Tests of what the facade adds to the families.

mod keys;
#[cfg(feature = "parallel")]
mod parallel;
