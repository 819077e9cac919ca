//! Binds a call to its entry in the tables of scalar and aggregate functions.

use sqlparser::ast::{self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::bind::{Binder, Level};
use crate::aggregate::{AggregateFunction, Operand, aggregate_functions};
use crate::base::{Number, Result, excerpt, intern};
use crate::expr::{Case, Expr, Function, Parameter, Variable, scalar_functions};
use crate::plan::{AggregateCall, Operands};

/// Bounds the work for each record, and the size of a group.
const MOST_AGGREGATES: usize = 256;

/// The names and the usage of what is written as a call, but is in neither table.
const SYNTAX: [(&[&str], &str); 9] = [
    (&["low"], "Low(aggregate)"),
    (&["high"], "High(aggregate)"),
    (&["coalesce"], "Coalesce(x, y, ...)"),
    (&["system.timestamp"], "System.Timestamp"),
    (&["system.windowstart"], "System.WindowStart"),
    (
        &["sessionwindow", "session"],
        "SessionWindow(minute, 30), with a gap and perhaps the longest a session may be, in GROUP BY",
    ),
    (
        &["tumblingwindow", "tumbling"],
        "TumblingWindow(second, 30), in GROUP BY",
    ),
    (
        &["hoppingwindow", "hopping"],
        "HoppingWindow(minute, 10, 5), with a size and then a hop, in GROUP BY",
    ),
    (
        &["duration", "hop"],
        "Duration(second, 30), inside a window",
    ),
];

pub(super) struct Call<'a> {
    /// In lower case.
    pub(super) name: String,
    distinct: bool,
    /// `None` is `*`.
    pub(super) arguments: Vec<Option<&'a ast::Expr>>,
}

impl<'a> Call<'a> {
    pub(super) fn of(expr: &'a ast::Expr) -> Option<Self> {
        let ast::Expr::Function(call) = expr else {
            return None;
        };
        let FunctionArguments::List(list) = &call.args else {
            return None;
        };
        let argument = |argument: &'a FunctionArg| match argument {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(Some(expr)),
            FunctionArg::Unnamed(FunctionArgExpr::Wildcard) => Some(None),
            _ => None,
        };
        let name = call.name.to_string().to_lowercase();
        let arguments = list.args.iter().map(argument).collect::<Option<_>>()?;
        let distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
        let is_plain = list.clauses.is_empty() && call.parameters == FunctionArguments::None;
        is_plain.then_some(Self {
            name,
            distinct,
            arguments,
        })
    }
}

/// The value of a number written out.
pub(super) fn literal(expr: &ast::Expr) -> Option<Number> {
    let ast::Expr::Value(ast::ValueWithSpan {
        value: ast::Value::Number(digits, _),
        ..
    }) = expr
    else {
        return None;
    };
    digits.parse().ok()
}

pub(super) fn whole_literal(expr: &ast::Expr) -> Option<usize> {
    literal(expr)?.decimal()?.units_at(0)?.try_into().ok()
}

impl Binder<'_> {
    pub(super) fn bind_call(&mut self, expr: &ast::Expr, level: Level) -> Result<Expr> {
        let call = Call::of(expr).ok_or_else(|| self.unsupported(expr))?;
        let name = &*call.name;
        let aggregate = aggregate_functions().find(|function| {
            function.names.contains(&name)
                && call.distinct == (function.operand == Operand::DistinctKey)
        });
        let arguments: Option<Vec<_>> = call.arguments.iter().copied().collect();
        let bound = match (aggregate, arguments) {
            (Some(function), _) => self.bind_aggregate(function, &call.arguments, expr, level)?,
            (None, Some(arguments)) if !call.distinct => {
                self.bind_scalar(name, &arguments, level)?
            }
            (None, _) => None,
        };
        bound.ok_or_else(|| self.refuse(expr, usage(name)))
    }

    /// `None` if there is no such function, or it takes other arguments.
    fn bind_scalar(
        &mut self,
        name: &str,
        arguments: &[&ast::Expr],
        level: Level,
    ) -> Result<Option<Expr>> {
        Ok(match (name, arguments) {
            ("system.timestamp", []) => Some(Expr::Variable(Variable::Timestamp)),
            ("coalesce", [_, ..]) => {
                let bound = arguments.iter().map(|argument| self.bind(argument, level));
                Some(Expr::Coalesce(bound.collect::<Result<_>>()?))
            }
            ("low" | "high", [operand]) => match self.bind(operand, level)? {
                Expr::Variable(Variable::Aggregate(index)) => Some(Expr::Variable(match name {
                    "low" => Variable::LowerBound(index),
                    _ => Variable::UpperBound(index),
                })),
                _ => None,
            },
            _ => match scalar_functions().find(|function| function.names.contains(&name)) {
                Some(function) => self.bind_arguments(function, arguments, level)?,
                None => None,
            },
        })
    }

    fn bind_arguments(
        &mut self,
        function: &'static Function,
        arguments: &[&ast::Expr],
        level: Level,
    ) -> Result<Option<Expr>> {
        if arguments.len() > function.parameters.len() {
            return Ok(None);
        }
        let constant = |value: usize| Expr::Number(Number::whole(value as i128));
        let mut bound = Vec::new();
        for (index, parameter) in function.parameters.iter().enumerate() {
            bound.push(match (*parameter, arguments.get(index)) {
                (Parameter::Number, Some(argument)) => self.bind_numeric(argument, level)?,
                (Parameter::Text, Some(argument)) => self.bind(argument, level)?,
                (Parameter::Constant { default, .. }, None) => constant(default),
                (Parameter::Constant { most, .. }, Some(argument)) => match whole_literal(argument)
                {
                    Some(value) if value <= most => constant(value),
                    _ => return Ok(None),
                },
                (Parameter::Number | Parameter::Text, None) => return Ok(None),
            });
        }
        Ok(Some(Expr::Call(function, bound)))
    }

    fn bind_numeric(&mut self, expr: &ast::Expr, level: Level) -> Result<Expr> {
        let bound = self.bind(expr, level)?;
        self.check_numeric(&bound, expr)?;
        Ok(bound)
    }

    /// `None` if the function takes other arguments.
    fn bind_aggregate(
        &mut self,
        function: &'static AggregateFunction,
        arguments: &[Option<&ast::Expr>],
        expr: &ast::Expr,
        level: Level,
    ) -> Result<Option<Expr>> {
        let constant = match (function.constant, arguments) {
            (None, [None]) if function.operand == Operand::Presence => Some(Number::ZERO),
            (None, [Some(_)]) => Some(Number::ZERO),
            (Some(check), [Some(_), Some(constant)]) => literal(constant).and_then(check),
            _ => None,
        };
        let Some(constant) = constant else {
            return Ok(None);
        };
        self.has_met_aggregate = true;
        if level == Level::Record {
            let why = "an aggregate belongs in SELECT, HAVING or ORDER BY, and not inside another";
            return Err(self.refuse(expr, why));
        }
        if function.is_ranking && self.depth > 1 {
            return Ok(None);
        }
        let operands = match arguments[0] {
            Some(operand) => self.bind_operand(function.operand, operand)?,
            None => Operands::default(),
        };
        // Saved results hold their accumulators in this order, and share them in this way.
        let accumulator = intern(&mut self.accumulators, (function.answer.kind(), operands));
        let index = intern(
            &mut self.aggregates,
            AggregateCall {
                function,
                accumulator,
                constant,
            },
        );
        if self.aggregates.len() > MOST_AGGREGATES {
            let why = format!("the statement has more than {MOST_AGGREGATES} aggregates");
            return Err(self.refuse(expr, why));
        }
        Ok(Some(Expr::Variable(Variable::Aggregate(index))))
    }

    fn bind_operand(&mut self, kind: Operand, operand: &ast::Expr) -> Result<Operands> {
        let mut operands = Operands::default();
        match kind {
            Operand::Key | Operand::DistinctKey => {
                operands.key.push(self.bind(operand, Level::Record)?)
            }
            Operand::Number => operands.number = Some(self.bind_numeric(operand, Level::Record)?),
            Operand::Presence => {
                let is_null = Expr::IsNull(Box::new(self.bind(operand, Level::Record)?));
                let case = Case {
                    operand: None,
                    arms: vec![(is_null, Expr::Null)],
                    otherwise: Expr::Number(Number::ZERO),
                };
                operands.number = Some(Expr::Case(Box::new(case)));
            }
        }
        Ok(operands)
    }
}

/// How to call the function of this name, or else which functions there are.
pub(super) fn usage(name: &str) -> String {
    let all = || {
        let aggregates = aggregate_functions().map(|function| (function.names, function.usage));
        let scalars = scalar_functions().map(|function| (function.names, function.usage));
        aggregates.chain(scalars).chain(SYNTAX)
    };
    if let Some((_, usage)) = all().find(|(names, _)| names.contains(&name)) {
        return format!("write it as {usage}");
    }
    let mut known = Vec::from_iter(all().filter_map(|(_, usage)| Some(usage.split_once('(')?.0)));
    known.dedup();
    format!(
        "the function {} is not supported. There are {}",
        excerpt(name.as_bytes()),
        known.join(", ")
    )
}
