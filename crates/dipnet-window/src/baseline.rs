//! Two simple ways to count ones that have **no error guarantee**. They are here to be compared
//! with [`Dgim`](crate::Dgim), and answer with a plain number for that reason.

mod blocks;
mod uniformity;

pub use blocks::ExponentialBlocks;
pub use uniformity::UniformityEstimate;
