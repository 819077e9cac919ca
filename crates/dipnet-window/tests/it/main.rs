//! Every window against the exact contents of that window.

mod baseline;
mod decay;
mod deviation;
mod dgim;
mod exact;
mod keys;
mod public_data;
mod sample;
mod script;
mod sums;
