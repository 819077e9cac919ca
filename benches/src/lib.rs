//! Each piece of work that dipnet is measured on, beside the peer crates that do the same.
//!
//! A case is written once, and run by `cargo xtask bench` for a table of ratios and by
//! `cargo bench` for criterion's statistics.

mod cases;
mod floor;
mod peer_hasher;
mod race;
mod workloads;

pub use cases::all_cases;
pub use race::{Case, Clock, Entrant, Race, Role};
