//! The filters against exact oracles.

mod bloom;
