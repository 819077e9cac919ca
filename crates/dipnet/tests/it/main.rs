//! Tests of what the facade adds to the families.

#[cfg(all(feature = "learn", feature = "matrix"))]
mod forged;
mod keys;
#[cfg(feature = "parallel")]
mod parallel;
