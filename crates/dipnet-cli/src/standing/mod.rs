//! Standing queries: several streams, queries and outputs in one run that can be resumed.
//!
//! | Module | Holds |
//! |---|---|
//! | `wiring` | which query reads which stream and writes to which output |
//! | `session` | the run: every executor, output and archive, behind one lock |
//! | `outlet` | an output, and the rows of the queries that share it |
//! | `across` | the outputs of a run on several hosts |
//! | `archive` | a stream's raw text, in compressed parts |
//! | `progress` | what a checkpoint holds besides the executors |
//! | `resume` | the checks that a checkpoint belongs to this run |

mod across;
mod archive;
mod outlet;
mod progress;
mod resume;
mod session;
mod wiring;

pub(crate) use self::archive::ArchiveOptions;
pub(crate) use self::outlet::print_snapshots;
pub(crate) use self::progress::quotes_input;
pub(crate) use self::session::{Keeping, run};
pub(crate) use self::wiring::{Stream, Wiring};
