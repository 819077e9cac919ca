//! Standing and ad-hoc queries over streams, in fixed memory and with a bound on every answer.
//!
//! A [`Plan`] comes from SQL or from a ready-made [`Question`]. The caller reads the input and
//! describes its records in a [`Batch`]. An [`Executor`] runs the plan on those, and gives rows to
//! a [`Sink`]. The crate itself reads and writes no stream.
//!
//! ```
//! use dipnet_query::{Batch, Executor, Options, Plan, Value};
//!
//! let sql = "SELECT $1 AS room, Avg($2) FROM readings GROUP BY $1 HAVING Avg($2) > 100";
//! let plans = Plan::from_sql(sql, &Options::new())?;
//! let mut run = Executor::new(&plans[0])?;
//!
//! let input = b"A  99\nA 103\nB 100\n";
//! let mut batch = Batch::new(&plans);
//! for (line, start) in (1..).zip((0..input.len()).step_by(6)) {
//!     batch.push(start..start + 5, 1, line);
//!     batch.set(0, start..start + 1);
//!     batch.set(1, start + 2..start + 5);
//! }
//! assert_eq!(batch.fields(), ["1", "2"].map(dipnet_query::Field::parse));
//!
//! let mut rows = Vec::new();
//! run.push(&mut batch, input, &mut rows)?;
//! run.snapshot(&mut rows)?;
//! let [Value::Text(room), Value::Measure(mean)] = &rows[0][..] else { unreachable!() };
//! assert_eq!((rows.len(), &room[..], mean.value()), (1, &b"A"[..], 101.into()));
//! # Ok::<(), dipnet_query::Error>(())
//! ```
//!
//! Answers are exact while the data fits the plan's memory. After that each is a [`Measure`] with
//! bounds, and a [`Notice`] says so. Executors of one plan merge, and can be saved alone or
//! together in a [`Checkpoint`].

mod batch;
mod cell;
mod error;
mod executor;
mod expr;
mod field;
mod gaps;
mod key;
mod notice;
mod number;
mod plan;
mod rank;
mod record;
mod report;
mod saved;
mod sql;
mod stage;
mod state;
mod table;
mod time;
mod trend;
mod value;
mod window;

pub use batch::Batch;
pub use error::{Error, ErrorKind};
pub use executor::Executor;
pub use field::{Clock, Field};
pub use notice::{Notice, NoticeKind};
pub use number::Number;
pub use plan::{Options, Plan, Question, Sketch};
pub use record::Record;
pub use report::Ask;
pub use saved::Checkpoint;
pub use time::Time;
pub use trend::{Rank, Trend};
pub use value::{Column, Measure, Role, Sink, Value};

/// Plumbing for the command and the cluster runner. It is outside the compatibility promise.
#[doc(hidden)]
pub mod internal {
    pub use crate::executor::Plumbing;
}
