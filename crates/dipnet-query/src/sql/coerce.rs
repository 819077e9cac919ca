//! Checks that a value has the type that its place needs, and reads text as a time where one is.

use std::sync::Arc;

use sqlparser::ast;

use super::bind::Binder;
use crate::base::{DecimalMark, Result, Time, excerpt, intern, number};
use crate::expr::{Body, Compiled, Expr, Function, Parameter, TIME, Type, Written};

impl Binder<'_> {
    /// Refuses what could never be a number, which would otherwise be null on every record.
    pub(super) fn check_numeric(&self, bound: &Expr, source: &ast::Expr) -> Result<()> {
        match bound {
            _ if bound.type_of(&self.groups) == Type::Time => Err(self.refuse(
                source,
                "a time is not a number: DateAdd and DateDiff do arithmetic on times",
            )),
            Expr::Text(text) if number::parse(text, DecimalMark::Point).is_err() => Err(self
                .refuse(
                    source,
                    format_args!(
                        "the text {} is not a number (a name goes in \"double quotes\")",
                        excerpt(text)
                    ),
                )),
            _ => Ok(()),
        }
    }

    /// `bound`, as what a function takes for `parameter`.
    pub(super) fn as_argument(
        &mut self,
        bound: Expr,
        parameter: Parameter,
        source: &ast::Expr,
    ) -> Result<Expr> {
        match parameter {
            Parameter::Number => self.check_numeric(&bound, source).map(|()| bound),
            Parameter::Time => self.as_time(bound, source),
            _ => Ok(bound),
        }
    }

    fn as_time(&mut self, bound: Expr, source: &ast::Expr) -> Result<Expr> {
        let time = match bound.type_of(&self.groups) {
            _ if bound == Expr::Null => Ok(bound),
            Type::Time => Ok(bound),
            Type::Text => match &bound {
                // RFC 3339 means the same whatever the input's format and zone.
                Expr::Text(text) => Time::parse(text).map(Expr::Time),
                _ => None,
            }
            .map_or_else(|| self.read_as_time(bound), Ok),
            Type::Number => Err("a number is not a time: write Time(x), or Min(Time(x))".into()),
            Type::Truth => Err("a condition is not a time".into()),
        };
        time.map_err(|why| self.refuse(source, why))
    }

    /// Makes `values` fit to be compared: if one is a time, the others are read as times.
    pub(super) fn make_comparable<'v>(
        &mut self,
        values: impl IntoIterator<Item = (&'v mut Expr, &'v ast::Expr)>,
    ) -> Result<()> {
        let values = Vec::from_iter(values);
        if values
            .iter()
            .all(|(it, _)| it.type_of(&self.groups) != Type::Time)
        {
            return Ok(());
        }
        for (value, source) in values {
            let bound = std::mem::replace(value, Expr::Null);
            *value = self.as_time(bound, source).map_err(|_| {
                let why = "a time can only be compared with a time like '2026-01-01T00:00:00Z', or Time(x)";
                self.refuse(source, why)
            })?;
        }
        Ok(())
    }

    pub(super) fn read_as_time(&mut self, bound: Expr) -> Result<Expr, String> {
        let format = self.time_format()?;
        self.call(&TIME, vec![bound, Expr::Compiled(format)])
    }

    /// How text is read as a time when the query gives no format.
    pub(super) fn time_format(&mut self) -> Result<Arc<Compiled>, String> {
        self.computed.reads_times = true;
        (self.definitions.compiler).compile(Written::TimeFormat, None)
    }

    /// The call, unless its arguments are constants that the function cannot read. A constant time
    /// is worked out now.
    pub(super) fn call(
        &mut self,
        function: &'static Function,
        arguments: Vec<Expr>,
    ) -> Result<Expr, String> {
        self.computed.reads_times |= *function == TIME;
        let call = Expr::Call(function, arguments);
        if !matches!(function.body, Body::Partial(_)) {
            return Ok(call);
        } else if call.uses(&|_| true) {
            intern(&mut self.computed.partial, function);
            return Ok(call);
        }
        match call.constant_time() {
            Ok(time) => Ok(time.map_or(call, Expr::Time)),
            Err(text) => {
                let hint = match number::parse(&text, DecimalMark::Point) {
                    Ok(_) => "",
                    Err(_) => " (a name goes in \"double quotes\")",
                };
                let (name, text) = (function.name(), excerpt(&text));
                Err(format!("{name} cannot read {text}{hint}"))
            }
        }
    }
}
