//! The engine, through its public API and against exact oracles.

mod agreement;
mod bounds;
mod cases;
mod damage;
mod exercise;
mod extremes;
mod golden;
mod harness;
mod invariance;
mod memory;
mod naive;
mod questions;
mod refusals;
mod sql;
mod time;
