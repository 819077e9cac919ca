//! Tests of the linear sketches against exact counts.

mod count_min;
mod count_sketch;
