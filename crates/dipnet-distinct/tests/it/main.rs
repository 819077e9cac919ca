//! Tests of the distinct counts against exact ones.

mod accuracy;
mod hyperloglog;
