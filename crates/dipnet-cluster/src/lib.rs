//! Summaries and plans across processes, on [`timely`] dataflow. Each process reads its own part
//! of a stream, and only summaries travel.
//!
//! | To | Use |
//! |---|---|
//! | Turn a stream of your own dataflow into any mergeable summary | [`Summarise`] |
//! | Run plans of [`dipnet_query`] on several hosts | [`Hosts`], [`Cluster`] and [`Run`] |
//!
//! Both merge in the order of the processes, so a result does not depend on timing, and both open
//! what arrives with the checked loader of saved files. A secret seed is never sent.
//!
//! timely neither authenticates nor encrypts. Use it on a trusted network or in a tunnel.

mod agreement;
mod cluster;
mod connect;
mod dataflow;
mod error;
mod hosts;
mod lane;
mod link;
mod merger;
mod run;
mod summarise;
mod wire;

pub use cluster::Cluster;
pub use error::{Error, ErrorKind};
pub use hosts::Hosts;
pub use run::{Run, Sinks, Status};
pub use summarise::Summarise;
/// The version of timely that this crate extends.
pub use timely;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
