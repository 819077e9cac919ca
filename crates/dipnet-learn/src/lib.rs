//! Linear models that learn from a stream of labelled rows, in memory that does not grow with it.
//!
//! | Type | For |
//! |---|---|
//! | [`Sgd`] | classes or numbers from rows of numbers, by any [`Loss`]; follows drift |
//! | [`HashedSgd`] | the same from sparse, named features, such as words |
//! | [`LeastSquares`] | the exact least-squares fit; merges across shards |
//!
//! ```
//! use dipnet_learn::{Loss, Rate, Sgd, SgdOptions};
//!
//! let mut model = Sgd::standardised(1, SgdOptions::new(Loss::Logistic, Rate::Constant(0.1)))?;
//! for lux in [20.0, 450.0, 0.0, 510.0, 35.0, 480.0] {
//!     model.learn(&[lux], lux > 300.0)?;
//! }
//! assert!(model.predict(&[600.0])?.class());
//! # Ok::<(), dipnet_learn::Error>(())
//! ```
//!
//! A row can be refused, so the models have a `learn` method that returns a `Result` and do not
//! implement [`Update`]. Every number must be finite and at most 10¹⁰⁰ in magnitude. A refused row
//! changes nothing. The same rows give the same bits on every CPU.

mod hashed_sgd;
mod input;
mod learner;
mod least_squares;
mod loss;
mod options;
mod score;
mod sgd;
mod vector;

pub use hashed_sgd::HashedSgd;
pub use least_squares::{Fit, LeastSquares};
pub use loss::Loss;
pub use options::{Rate, SgdOptions};
pub use score::{Prediction, Score};
pub use sgd::Sgd;
dipnet_hash::internal::export_shared_items!();

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
