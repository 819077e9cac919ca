//! Tests of the samplers against their exact distributions, and of their estimates against exact
//! answers.

mod bernoulli;
mod checks;
mod key_sampler;
mod reservoir;
