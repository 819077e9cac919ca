//! Tests of the shared types and plumbing.

mod envelope;
mod estimate;
mod key;
mod limits;
