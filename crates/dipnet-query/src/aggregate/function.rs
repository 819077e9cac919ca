//! An aggregate as SQL calls it.

use std::fmt;

use super::Answer;
use crate::base::{Measure, Number, Value};

pub(crate) struct AggregateFunction {
    /// Its name in lower case, and then any synonyms.
    pub(crate) names: &'static [&'static str],
    /// How it is called, for messages.
    pub(crate) usage: &'static str,
    pub(crate) operand: Operand,
    /// If a number is written out after the operand: the check of that number, which gives the
    /// constant that `answer` gets.
    pub(crate) constant: Option<fn(Number) -> Option<Number>>,
    /// Whether it answers with a list, and not with a number.
    pub(crate) is_ranking: bool,
    /// Which accumulator it keeps, and how it answers from that.
    pub(crate) answer: Answer,
}

/// What an aggregate takes from its first argument.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Operand {
    /// Only whether it is null. It may be `*`.
    Presence,
    Number,
    /// A number, or an expression that is a time. It then answers with a time.
    NumberOrTime,
    /// Its text.
    Key,
    /// Its text, with the word `DISTINCT` before it.
    DistinctKey,
}

impl AggregateFunction {
    /// A function of one argument that answers with a number.
    pub(super) const fn new(
        names: &'static [&'static str],
        usage: &'static str,
        operand: Operand,
        answer: Answer,
    ) -> Self {
        Self {
            names,
            usage,
            operand,
            constant: None,
            is_ranking: false,
            answer,
        }
    }
}

impl PartialEq for AggregateFunction {
    fn eq(&self, other: &Self) -> bool {
        (self.names, self.operand) == (other.names, other.operand)
    }
}

impl fmt::Debug for AggregateFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.names[0])
    }
}

/// A number, or null.
pub(super) fn measured(measure: Option<Measure>) -> Value<'static> {
    measure.map_or(Value::Null, Value::Measure)
}
