//! The state of plans that answer for a part of the stream.

mod fill;
mod fixed;
mod hopping;
mod last;
mod late;
mod log;
mod panes;
mod recent;
mod session;
mod watermark;

pub(crate) use fill::Gap;
pub(crate) use fixed::{Closing, Windows};
pub(crate) use last::Last;
pub(crate) use recent::Recent;
pub(crate) use session::Sessions;
