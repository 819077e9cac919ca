//! The engine, through its public API and against exact oracles.

mod agreement;
mod bounds;
mod cases;
mod damage;
mod estimates;
mod exercise;
mod extremes;
mod functions;
mod golden;
mod harness;
mod hopping;
mod invariance;
mod layout;
mod memory;
mod naive;
mod questions;
mod refusals;
mod saving;
mod scalars;
mod sessions;
mod sql;
mod time;
