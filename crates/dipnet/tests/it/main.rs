//! Tests of what the facade adds to the families.

#[cfg(feature = "parallel")]
mod parallel;
