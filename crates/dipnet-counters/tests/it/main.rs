//! The counter summaries, through their public API.

mod both;
mod majority;
mod misra_gries;
mod ranking;
mod space_saving;
mod trend;
