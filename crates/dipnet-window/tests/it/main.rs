//! Every window against the exact contents of that window.

mod dgim;
mod script;
mod sums;
