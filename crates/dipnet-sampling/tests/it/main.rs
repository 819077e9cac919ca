//! Tests of the samplers against their exact distributions, and of their estimates against exact
//! answers.

mod ams;
mod bernoulli;
mod checks;
mod distinct;
mod domain;
mod key_reservoir;
mod key_sampler;
mod reservoir;
mod weighted;
