//! Tests of the distinct counts against exact ones.

mod accuracy;
mod every_type;
mod flajolet_martin;
mod hyperloglog;
mod kmv;
mod overlap;
