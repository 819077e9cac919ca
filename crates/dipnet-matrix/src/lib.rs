//! Streams that are the rows of a matrix, changes to its entries, or the edges of a graph.
//!
//! | The stream | Question | Type |
//! |---|---|---|
//! | whole rows | Which directions matter, and how much? | [`FrequentDirections`] |
//! | changes to single entries, of either sign | Do a few singular values dominate? | [`EntrySketch`] |
//! | edges | How near is the graph to complete? | [`Graph`], [`BipartiteGraph`] |
//!
//! Both matrix sketches answer with a [`Spectrum`]. Every interval allows for floating-point
//! rounding, and the same stream saves the same bytes on every processor.
//!
//! ```
//! use dipnet_matrix::FrequentDirections;
//!
//! let mut readings = FrequentDirections::with_error(3, 1, 0.1)?;
//! readings.try_update(&[3.0, 0.0, 0.0])?;
//! readings.try_update(&[4.0, 0.0, 0.0])?;
//! assert!(readings.spectrum()?.singular_values()[0].contains(5.0));
//! # Ok::<(), dipnet_matrix::Error>(())
//! ```

mod bounds;
mod eigen;
mod entry_sketch;
mod frequent_directions;
mod graph;
mod kernels;
mod limits;
mod spectrum;

pub use entry_sketch::EntrySketch;
pub use frequent_directions::FrequentDirections;
pub use graph::{BipartiteGraph, Graph};
pub use spectrum::{EigenHitter, L1Norm, Spectrum};
dipnet_hash::internal::export_shared_items!();

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
