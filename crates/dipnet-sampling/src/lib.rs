//! Random samples of a stream, and the estimates that they support.
//!
//! | To keep | Use |
//! |---|---|
//! | a fixed number of items | [`Reservoir`] |
//! | a fixed share of the items | [`Bernoulli`] |
//! | a fixed share of the keys, the same on every host | [`KeySampler`] |
//!
//! ```
//! use dipnet_sampling::{Reservoir, prelude::*};
//!
//! let mut requests = Reservoir::new(1000, Seed::DEFAULT)?;
//! requests.extend(0..1_000_000);
//! assert_eq!(requests.sample().len(), 1000);
//! assert!(requests.count_where(|request| request % 4 == 0).contains(250_000));
//! # Ok::<(), dipnet_sampling::Error>(())
//! ```

#![no_std]

extern crate alloc;

mod bernoulli;
mod bounds;
mod draws;
mod key_sampler;
mod reservoir;
mod size;
mod skip;

#[doc(hidden)]
pub mod internal;

pub use bernoulli::Bernoulli;
pub use key_sampler::KeySampler;
pub use reservoir::Reservoir;
dipnet_hash::internal::export_shared_items!();
