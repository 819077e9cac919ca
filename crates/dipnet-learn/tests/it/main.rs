//! The crate's tests, in one binary.

mod data;
mod every_model;
mod hashed_sgd;
mod least_squares;
mod sgd;
