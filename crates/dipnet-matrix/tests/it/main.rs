//! The matrix and graph sketches, against exact oracles.

mod entry_sketch;
mod frequent_directions;
mod graph;
mod oracle;
mod public_data;
