//! Binds a call to its entry in the tables of scalar and aggregate functions.

use sqlparser::ast::{self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArguments};

use super::bind::{Binder, Level};
use crate::aggregate::{AggregateFunction, Operand, aggregate_functions};
use crate::base::{Number, Result, excerpt, intern};
use crate::expr::{
    Case, Expr, FROM_EPOCH, Function, Parameter, TO_EPOCH, Type, Variable, Written,
    scalar_functions,
};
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
                self.bind_scalar(name, &arguments, expr, level)?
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
        expr: &ast::Expr,
        level: Level,
    ) -> Result<Option<Expr>> {
        Ok(match (name, arguments) {
            ("system.timestamp", []) => Some(Expr::Variable(Variable::Timestamp)),
            ("coalesce", [_, ..]) => {
                let bound = arguments.iter().map(|argument| self.bind(argument, level));
                Some(Expr::Coalesce(bound.collect::<Result<_>>()?))
            }
            ("low" | "high", [operand]) => bound_of(self.bind(operand, level)?, name == "low"),
            _ => match scalar_functions().find(|function| function.names.contains(&name)) {
                Some(function) => self.bind_function(function, arguments, expr, level)?,
                None => None,
            },
        })
    }

    fn bind_function(
        &mut self,
        function: &'static Function,
        arguments: &[&ast::Expr],
        expr: &ast::Expr,
        level: Level,
    ) -> Result<Option<Expr>> {
        if !function.takes(arguments.len()) {
            return Ok(None);
        }
        let mut bound = Vec::new();
        for index in 0..arguments.len().max(function.parameters.len()) {
            let argument = arguments.get(index).copied();
            bound.push(match (function.parameter(index), argument) {
                (Some(Parameter::Whole { most, default }), _) => {
                    match argument.map_or(default, whole_literal) {
                        Some(value) if value <= most => Expr::Number(Number::whole(value as i128)),
                        _ => return Ok(None),
                    }
                }
                (Some(Parameter::Written(kind)), _) => self.bind_written(kind, argument, expr)?,
                (Some(parameter), Some(argument)) => {
                    let value = self.bind(argument, level)?;
                    self.as_argument(value, parameter, argument)?
                }
                _ => break,
            });
        }
        if let [Parameter::Comparable, ..] = function.parameters {
            self.make_comparable(bound.iter_mut().zip(arguments.iter().copied()))?;
        }
        let call = self.call(function, bound);
        call.map(Some).map_err(|why| self.refuse(expr, why))
    }

    /// An argument of `call` that must be written out, unless it is left out.
    fn bind_written(
        &mut self,
        kind: Written,
        argument: Option<&ast::Expr>,
        call: &ast::Expr,
    ) -> Result<Expr> {
        let text = match (argument, kind) {
            (None, _) => None,
            (Some(ast::Expr::Identifier(word)), Written::Unit | Written::DatePart) => {
                Some(word.value.clone())
            }
            (Some(argument), _) => match self.bind(argument, Level::Record)? {
                Expr::Text(text) => Some(String::from_utf8_lossy(&text).into_owned()),
                _ => return Err(self.refuse(argument, "expected text in 'single quotes'")),
            },
        };
        let compiled = self.definitions.compiler.compile(kind, text.as_deref());
        (compiled.map(Expr::Compiled)).map_err(|why| self.refuse(argument.unwrap_or(call), why))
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
        let is_time = matches!(&operands.number, Some(Expr::Call(it, _)) if **it == TO_EPOCH);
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
        let answer = Expr::Variable(Variable::Aggregate(index));
        Ok(Some(match is_time {
            true => Expr::Call(&FROM_EPOCH, vec![answer]),
            false => answer,
        }))
    }

    fn bind_operand(&mut self, kind: Operand, operand: &ast::Expr) -> Result<Operands> {
        let mut operands = Operands::default();
        match kind {
            Operand::Key | Operand::DistinctKey => {
                operands.key.push(self.bind(operand, Level::Record)?)
            }
            Operand::Number | Operand::NumberOrTime => {
                let mut bound = self.bind(operand, Level::Record)?;
                if kind == Operand::NumberOrTime && bound.type_of(&[]) == Type::Time {
                    bound = Expr::Call(&TO_EPOCH, vec![bound]);
                }
                self.check_numeric(&bound, operand)?;
                operands.number = Some(bound);
            }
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

/// `Low` or `High` of `expr`, if that is an aggregate.
fn bound_of(expr: Expr, is_lower: bool) -> Option<Expr> {
    match expr {
        Expr::Variable(Variable::Aggregate(index)) => Some(Expr::Variable(match is_lower {
            true => Variable::LowerBound(index),
            false => Variable::UpperBound(index),
        })),
        Expr::Call(function, mut seconds) if *function == FROM_EPOCH => Some(Expr::Call(
            function,
            vec![bound_of(seconds.pop()?, is_lower)?],
        )),
        _ => None,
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
    let unknown = format!("the function {} is not supported", excerpt(name.as_bytes()));
    let mut known = Vec::from_iter(all().filter_map(|(_, usage)| Some(usage.split_once('(')?.0)));
    known.dedup();
    // Those that start alike are likely to hold the one that was meant.
    let start = name.get(..3).unwrap_or(name);
    let alike = known
        .iter()
        .copied()
        .filter(|it| it.to_lowercase().starts_with(start));
    match &Vec::from_iter(alike)[..] {
        [] => format!("{unknown}. There are {}", known.join(", ")),
        alike => format!("{unknown}. Is it {}?", alike.join(" or ")),
    }
}
