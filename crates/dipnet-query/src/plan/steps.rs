//! The compiled form that every question and every SQL statement shares.

use std::sync::Arc;

use crate::aggregate::{AggregateFunction, Kind};
use crate::base::{Clock, Column, Error, Field, KeyLayout, LAST, Number, Result};
use crate::expr::{Compiled, Expr, Function};
use crate::plan::{Options, SessionRule, Windowing, check_length};

/// Filter, window, group, and then either aggregate or pass on.
#[derive(Debug, PartialEq)]
pub(crate) struct Steps {
    pub(crate) fields: Vec<Field>,
    pub(crate) clock: Option<Clock>,
    pub(crate) filter: Option<Expr>,
    pub(crate) extent: Extent,
    pub(crate) groups: Vec<Expr>,
    /// What each accumulator takes from a record. A plan that passes records on has at most one.
    pub(crate) operands: Vec<Operands>,
    pub(crate) work: Work,
    /// Of a statement with no aggregate.
    pub(crate) limit: Option<Limit>,
    pub(crate) columns: Vec<Column>,
    pub(crate) computed: Computed,
}

/// What a plan needs because it computes values, beyond their expressions.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Computed {
    /// Each record's time, if that does not come from the reader.
    pub(crate) clock: Option<Expr>,
    /// The functions that may meet a value that they cannot read, in the order of their names.
    pub(crate) partial: Vec<&'static Function>,
    /// The computed fields that a question needs a value of.
    pub(crate) names: Vec<String>,
    /// Whether any text is read as a time, so that a saved plan must say how.
    pub(crate) reads_times: bool,
}

impl Steps {
    /// The accumulators that each group has.
    pub(crate) fn kinds(&self) -> &[Kind] {
        match &self.work {
            Work::Aggregate(kinds, _) => kinds,
            Work::Pass(_) => &[],
        }
    }

    /// Whether nulls follow SQL's rules and every group must be kept. A question instead leaves
    /// out incomplete records, and keeps the largest groups when memory is short.
    pub(crate) fn is_sql(&self) -> bool {
        matches!(
            self.work,
            Work::Aggregate(_, Some(_)) | Work::Pass(Passthrough::Alert(_))
        )
    }

    /// Whether the plan has state that makes rows, and so needs its share of the memory.
    pub(crate) fn keeps_answer(&self) -> bool {
        matches!(self.work, Work::Aggregate(..)) || !self.record_order().is_empty()
    }

    /// Whether a sliding window may be kept in panes once its records outgrow the memory.
    pub(crate) fn may_have_panes(&self) -> bool {
        match self.kinds() {
            [] | [Kind::Sample(_)] => false,
            kinds => !self.is_sql() || kinds.iter().all(Kind::is_bounded_at_edge),
        }
    }

    /// What a statement with no aggregate selects of each record.
    pub(crate) fn record_items(&self) -> &[Expr] {
        match &self.work {
            Work::Pass(Passthrough::Alert(items)) => items,
            _ => &[],
        }
    }

    /// What such a statement orders its rows by.
    pub(crate) fn record_order(&self) -> &[SortKey] {
        self.limit.as_ref().map_or(&[], |limit| &limit.order)
    }

    pub(crate) fn group_layout(&self) -> KeyLayout {
        if self.is_sql() {
            KeyLayout::Parts(self.groups.len())
        } else {
            KeyLayout::of(self.groups.len())
        }
    }

    /// The layout of a question's key.
    pub(crate) fn key_layout(&self) -> KeyLayout {
        KeyLayout::of(
            self.operands
                .first()
                .map_or(0, |operands| operands.key.len()),
        )
    }
}

/// Which records an answer covers.
#[derive(Debug, PartialEq)]
pub(crate) enum Extent {
    Whole,
    Windows(Windowing),
    Sessions(SessionRule),
    LastRecords(u64),
    /// In nanoseconds.
    LastTime(i128),
}

impl Extent {
    /// The sliding window that `options` ask for, or else the whole stream.
    pub(crate) fn last(options: &Options) -> Result<Self> {
        match (options.last_records, options.last_time) {
            (Some(_), Some(_)) => Err(Error::plan(format!(
                "{LAST} is given in both records and time"
            ))),
            (Some(0), _) => Err(Error::plan(format!("{LAST} is 0, but must be at least 1"))),
            (Some(count), _) => Ok(Self::LastRecords(count)),
            (_, Some(length)) => check_length(LAST, length.as_nanos() as i128).map(Self::LastTime),
            (None, None) => Ok(Self::Whole),
        }
    }

    /// Where the window that ends at `end` starts, if that follows from the end.
    pub(crate) fn start(&self, end: i128) -> i128 {
        match self {
            Self::Windows(windowing) => windowing.start(end),
            Self::LastTime(length) => end - length,
            _ => end,
        }
    }
}

#[derive(Debug, PartialEq)]
pub(crate) enum Work {
    /// The accumulators of each group, and for SQL the rows to make of them.
    Aggregate(Vec<Kind>, Option<Selection>),
    Pass(Passthrough),
}

/// Decides, record by record, what is passed on at once.
#[derive(Debug, PartialEq)]
pub(crate) enum Passthrough {
    /// Every record: as these expressions, or whole if there are none.
    Alert(Vec<Expr>),
    Rate(f64),
    Members {
        invert: bool,
    },
    Uniq,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Operands {
    pub(crate) key: Vec<Expr>,
    /// The key is the record as it came, line ending and case included.
    pub(crate) verbatim: bool,
    pub(crate) number: Option<Expr>,
    pub(crate) weight: Option<Weight>,
}

/// A whole number of units of 10^-`decimals`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Weight {
    pub(crate) value: Expr,
    pub(crate) decimals: u8,
    /// If negative weights are refused, what to tell the user.
    pub(crate) why_not_negative: Option<String>,
}

/// How SQL turns a window's groups into rows.
#[derive(Debug, PartialEq)]
pub(crate) struct Selection {
    pub(crate) aggregates: Vec<AggregateCall>,
    pub(crate) items: Vec<Expr>,
    pub(crate) having: Option<Expr>,
    pub(crate) order: Vec<SortKey>,
    pub(crate) limit: Option<usize>,
}

/// The first so many rows: in this order, or with none in that of the input.
#[derive(Debug, PartialEq)]
pub(crate) struct Limit {
    pub(crate) rows: usize,
    pub(crate) order: Vec<SortKey>,
    /// If there is an order: how text that holds a time is read.
    pub(crate) times: Option<Arc<Compiled>>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct SortKey {
    pub(crate) expr: Expr,
    pub(crate) descending: bool,
}

/// One call of an aggregate function.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct AggregateCall {
    pub(crate) function: &'static AggregateFunction,
    /// The index of the accumulator that it answers from, which calls may share.
    pub(crate) accumulator: usize,
    pub(crate) constant: Number,
}
