//! Expressions, as compiled from SQL.

mod calendar;
mod compiled;
mod constant;
mod eval;
mod functions;
mod interval;
mod like;
mod times;
mod types;

use std::cmp::Ordering;
use std::sync::Arc;

use crate::base::{Number, Time};

pub(crate) use calendar::Unit;
pub(crate) use compiled::{Compiled, Compiler, Written};
pub(crate) use eval::{Scalar, Scope};
pub(crate) use functions::{
    Body, FROM_EPOCH, Function, NEGATE, Parameter, TIME, TO_EPOCH, scalar_functions,
};
pub(crate) use interval::Interval;
pub(crate) use like::Pattern;
pub(crate) use types::Type;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expr {
    Null,
    Bool(bool),
    Number(Number),
    Text(Vec<u8>),
    Time(Time),
    Variable(Variable),
    Arithmetic(Arithmetic, Box<[Expr; 2]>),
    Compare(Comparison, Box<[Expr; 2]>),
    /// The operand, then the two ends.
    Between(Box<[Expr; 3]>),
    In(Box<Expr>, Vec<Expr>),
    Like(Box<Expr>, Pattern),
    IsNull(Box<Expr>),
    Not(Box<Expr>),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Case(Box<Case>),
    Coalesce(Vec<Expr>),
    Call(&'static Function, Vec<Expr>),
    /// An argument of a call, which has no value of its own.
    Compiled(Arc<Compiled>),
}

/// What an expression takes from the record or the group that it is evaluated for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Variable {
    /// An index into the plan's fields. [`Variable::RECORD`] is the whole record.
    Field(usize),
    /// The record's time, or the end of the group's window.
    Timestamp,
    /// The start of the group's window.
    WindowStart,
    /// A part of the group's key.
    Group(usize),
    Aggregate(usize),
    LowerBound(usize),
    UpperBound(usize),
}

impl Variable {
    pub(crate) const RECORD: usize = usize::MAX;
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Case {
    /// If present, each arm's test is a value to compare it with.
    pub(crate) operand: Option<Expr>,
    /// Tests and their results.
    pub(crate) arms: Vec<(Expr, Expr)>,
    pub(crate) otherwise: Expr,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    fn accepts(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }
}

impl Expr {
    pub(crate) fn field(index: usize) -> Self {
        Self::Variable(Variable::Field(index))
    }

    /// Whether the expression, or any part of it, passes `test`.
    pub(crate) fn contains(&self, test: &dyn Fn(&Self) -> bool) -> bool {
        let any = |exprs: &[Expr]| exprs.iter().any(|expr| expr.contains(test));
        test(self)
            || match self {
                Self::Null | Self::Bool(_) | Self::Number(_) | Self::Text(_) => false,
                Self::Time(_) | Self::Variable(_) | Self::Compiled(_) => false,
                Self::Arithmetic(_, pair) | Self::Compare(_, pair) => any(&pair[..]),
                Self::Between(three) => any(&three[..]),
                Self::In(operand, list) => operand.contains(test) || any(list),
                Self::Like(operand, _) | Self::IsNull(operand) | Self::Not(operand) => {
                    operand.contains(test)
                }
                Self::And(list) | Self::Or(list) | Self::Coalesce(list) | Self::Call(_, list) => {
                    any(list)
                }
                Self::Case(case) => {
                    let mut arms = case.arms.iter();
                    any(case.operand.as_slice())
                        || arms.any(|(when, then)| when.contains(test) || then.contains(test))
                        || case.otherwise.contains(test)
                }
            }
    }

    /// Whether any variable in the expression passes `test`.
    pub(crate) fn uses(&self, test: &dyn Fn(Variable) -> bool) -> bool {
        self.contains(&|part| matches!(part, Self::Variable(variable) if test(*variable)))
    }

    /// Whether the field at `index` is ordered against text anywhere, which goes by bytes.
    pub(crate) fn orders_as_text(&self, index: usize) -> bool {
        let mixes = |operands: &[Self]| {
            operands.contains(&Self::field(index))
                && operands.iter().any(|it| matches!(it, Self::Text(_)))
        };
        self.contains(&|part| match part {
            Self::Compare(Comparison::Equal | Comparison::NotEqual, _) => false,
            Self::Compare(_, pair) => mixes(&pair[..]),
            Self::Between(three) => mixes(&three[..]),
            _ => false,
        })
    }

    pub(crate) fn uses_timestamp(&self) -> bool {
        self.uses(&|variable| matches!(variable, Variable::Timestamp | Variable::WindowStart))
    }

    pub(crate) fn uses_aggregate(&self) -> bool {
        self.uses(&|variable| {
            matches!(
                variable,
                Variable::Aggregate(_) | Variable::LowerBound(_) | Variable::UpperBound(_)
            )
        })
    }
}
