//! The driver: takes a [`Job`] from its inputs to its rows, on one host or several.
//!
//! | Module | Holds |
//! |---|---|
//! | `job` | which plan reads which stream and writes to which output |
//! | `timing` | the rules for which time a record has, and how long a window waits |
//! | `live`, `idle` | which files can be followed; and how time goes on while a stream is quiet |
//! | `driver` | the [`Run`]: every executor, output and archive, behind one lock |
//! | `output` | the outputs, and the traits by which the caller formats rows |
//! | `bounds` | the lows and highs that may follow the values of a row |
//! | `resume` | the checks that a checkpoint belongs to this run |
//! | `peers` | the same run on other hosts |
//! | `schedule` | work that recurs, and must leave time for the input |

pub mod bounds;
mod driver;
mod idle;
mod job;
mod live;
mod output;
mod output_file;
mod peers;
mod resume;
mod schedule;
mod settings;
mod timing;

pub use self::driver::Run;
pub use self::job::{Job, Key, StreamSpec, Target, label, notice_of};
pub use self::output::{RowFormat, RowWriter};
pub use self::peers::{Peers, check_across_hosts};
pub use self::settings::Settings;
pub use self::timing::{Last, TimeFields, Timing, Window};
