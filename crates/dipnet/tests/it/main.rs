//! Tests of what the facade adds to the families.

#[cfg(all(feature = "learn", feature = "matrix"))]
mod forged;
mod keys;
mod large_totals;
#[cfg(feature = "parallel")]
mod parallel;
mod python;
