//! Standing and ad-hoc queries over streams, in fixed memory and with a bound on every answer.
//!
//! A [`Plan`] comes from SQL or from a ready-made [`Question`]. An [`Executor`] runs it on the
//! [`Record`]s that it is fed, and gives rows to a [`Sink`]. The crate itself does no I/O.
//!
//! ```
//! use dipnet_query::{Executor, Options, Plan, Record, Time};
//!
//! let sql = "SELECT System.Timestamp, room, Avg(temp) FROM readings TIMESTAMP BY at
//!            GROUP BY TumblingWindow(second, 30), room HAVING Avg(temp) > 100";
//! let plans = Plan::from_sql(sql, &Options::new())?;
//! let mut run = Executor::new(&plans[0])?;
//!
//! let readings = [(5, "A", "99"), (30, "A", "103"), (30, "B", "100"), (45, "B", "101.5")];
//! let records = readings.map(|(second, room, temp)| {
//!     let time = Time::from_seconds(second).unwrap();
//!     Record::new().at(time).field("room", room).field("temp", temp)
//! });
//!
//! // A window's rows come when it closes.
//! let mut rows = Vec::new();
//! run.feed(records, &mut rows)?;
//! let shown = Vec::from_iter(rows[0].iter().map(ToString::to_string));
//! assert_eq!(shown, ["1970-01-01T00:00:30Z", "A", "101"]);
//!
//! // The windows that are still open can be read at any time, and at the end of the input.
//! let mut open = Vec::new();
//! run.snapshot(&mut open)?;
//! assert_eq!(open[0][2].to_string(), "101.5");
//! # Ok::<(), dipnet_query::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | learn how sure an answer is, and what was left out | [`Measure`], [`Executor::notices`] |
//! | read large inputs without copying, on many threads | [`Batch`], [`Executor::push`] |
//! | combine the results of several inputs | [`Executor::merge`] |
//! | save a result, or stop a run and go on later | [`Persist`](dipnet::Persist), [`Checkpoint`] |
//! | compare two results | [`Trends`], [`Overlaps`] |
//!
//! The dialect is described in `docs/queries.md`, in dipnet's repository.

// Each folder imports only from those before it in this list, which a test checks.
mod base;

mod expr;

mod aggregate;

mod plan;

mod sql;

mod question;

mod exec;

mod report;

mod executor;

mod saved;

mod plumbing;

pub use aggregate::Sketch;
pub use base::{
    Clock, Column, DecimalMark, Error, ErrorKind, Field, Measure, Notice, NoticeKind, Number, Role,
    Sink, Time, Value,
};
pub use exec::{Batch, Record};
pub use executor::{Executor, KeySet, Overlaps, TrendOrder, Trends};
pub use plan::{Options, Period, Plan, Question};
pub use report::Ask;
pub use saved::Checkpoint;

/// Plumbing for the command and the cluster runner. It is outside the compatibility promise.
#[doc(hidden)]
pub mod internal {
    pub use crate::base::{
        MOST_FIELDS, Place, Setting, Typed, json, same, share_with_pool, time_parser, time_zone,
    };
    pub use crate::exec::Entry;
    pub use crate::executor::Plumbing;
    pub use crate::plumbing::{BatchPlumbing, OptionsPlumbing, PlanPlumbing, figure_column};
    pub use crate::saved::{SavedPlumbing, is_checkpoint_start};
}

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
