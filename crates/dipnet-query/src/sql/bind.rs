//! Turns sqlparser's expressions into ours.

use std::fmt::Display;

use sqlparser::ast::{self, BinaryOperator, UnaryOperator};
use sqlparser::tokenizer::Location;

use super::lets::Definitions;
use super::parse::{Item, Parsed};
use super::refuse;
use crate::aggregate::Kind;
use crate::base::{Error, Field, Number, Result, excerpt};
use crate::expr::{Arithmetic, Case, Comparison, Expr, NEGATE, Pattern, Type, Variable};
use crate::plan::{AggregateCall, Computed, Operands};

/// Evaluation recurses this far at most. Chains of AND and OR count as one level.
const MOST_DEPTH: usize = 128;
const MOST_EXPANDED_TOKENS: usize = 300_000;

/// What an expression is evaluated for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Level {
    Record,
    /// Fields may appear only inside aggregates, or as what is grouped by.
    Group,
}

pub(crate) struct Binder<'a> {
    pub(super) fields: &'a mut Vec<Field>,
    pub(super) stream_alias: Option<&'a str>,
    pub(super) definitions: &'a Definitions<'a>,
    /// How many of the computed fields a name can mean.
    pub(super) visible_lets: usize,
    pub(super) computed: Computed,
    pub(super) groups: Vec<Expr>,
    /// The items of SELECT once they are bound, for HAVING and ORDER BY to refer to.
    pub(super) items: Vec<(&'a Item, Expr)>,
    /// How many tokens have been bound, counting an item again at each reference to it.
    expanded: usize,
    pub(super) accumulators: Vec<(Kind, Operands)>,
    pub(super) aggregates: Vec<AggregateCall>,
    /// Even one that was then refused.
    pub(super) has_met_aggregate: bool,
    /// Where the whole expression starts, for a part that does not know its own position.
    start: Location,
    pub(super) depth: usize,
}

impl<'a> Binder<'a> {
    pub(crate) fn new(
        fields: &'a mut Vec<Field>,
        stream_alias: Option<&'a str>,
        definitions: &'a Definitions<'a>,
    ) -> Self {
        Self {
            fields,
            stream_alias,
            definitions,
            visible_lets: definitions.lets.len(),
            computed: Computed::default(),
            groups: Vec::new(),
            items: Vec::new(),
            expanded: 0,
            accumulators: Vec::new(),
            aggregates: Vec::new(),
            has_met_aggregate: false,
            start: Location::new(1, 1),
            depth: 0,
        }
    }

    pub(super) fn value(&mut self, parsed: &Parsed, level: Level) -> Result<Expr> {
        self.start = parsed.start;
        self.expand(parsed)?;
        self.bind(&parsed.expr, level)
    }

    pub(super) fn expand(&mut self, parsed: &Parsed) -> Result<()> {
        self.expanded += parsed.tokens;
        if self.expanded > MOST_EXPANDED_TOKENS {
            return Err(refuse(
                self.start,
                "the statement is too long, once its aliases are written out",
            ));
        }
        Ok(())
    }

    /// Another use of an item of SELECT.
    pub(super) fn item(&mut self, index: usize) -> Result<Expr> {
        let item = self.items[index].0;
        self.expand(&item.parsed)
            .map(|()| self.items[index].1.clone())
    }

    pub(super) fn condition(&mut self, parsed: &Parsed, level: Level) -> Result<Expr> {
        self.start = parsed.start;
        let condition = self.bind_condition(&parsed.expr, level)?;
        if !condition.uses(&|_| true) {
            let why = "the condition uses no field: write a name bare or in \"double quotes\", and field 9 as $9";
            return Err(refuse(parsed.start, why));
        }
        Ok(condition)
    }

    pub(super) fn refuse(&self, mut expr: &ast::Expr, why: impl Display) -> Error {
        use ast::Expr as E;
        // sqlparser's own `span` recurses without a limit.
        let at = loop {
            expr = match expr {
                E::Identifier(name) => break name.span.start,
                E::CompoundIdentifier(path) => break path[0].span.start,
                E::Value(value) => break value.span.start,
                E::Function(call) => {
                    break call.name.0[0]
                        .as_ident()
                        .map_or(self.start, |name| name.span.start);
                }
                E::Case { case_token, .. } => break case_token.0.span.start,
                E::BinaryOp { left: first, .. }
                | E::CompoundFieldAccess { root: first, .. }
                | E::UnaryOp { expr: first, .. }
                | E::In { expr: first, .. }
                | E::Between { expr: first, .. }
                | E::Like { expr: first, .. }
                | E::ILike { expr: first, .. }
                | E::Nested(first)
                | E::IsNull(first)
                | E::IsNotNull(first)
                | E::IsTrue(first)
                | E::IsNotTrue(first)
                | E::IsFalse(first)
                | E::IsNotFalse(first) => first,
                E::Tuple(list) if !list.is_empty() => &list[0],
                _ => break self.start,
            };
        };
        refuse(at, why)
    }

    pub(super) fn unsupported(&self, expr: &ast::Expr) -> Error {
        self.refuse(
            expr,
            format_args!("{} is not supported", excerpt(expr.to_string().as_bytes())),
        )
    }

    pub(super) fn bind(&mut self, expr: &ast::Expr, level: Level) -> Result<Expr> {
        if self.depth == MOST_DEPTH {
            return Err(self.refuse(
                expr,
                format_args!("the expression is more than {MOST_DEPTH} operators deep"),
            ));
        }
        if level == Level::Group {
            if let Some(index) = self.items.iter().position(|(item, _)| item.is_called(expr)) {
                return self.item(index);
            }
            if let Some(group) = self.group(expr) {
                return Ok(group);
            }
        }
        self.depth += 1;
        let bound = self.bind_node(expr, level);
        self.depth -= 1;
        bound
    }

    /// The part of the group's key that `expr` repeats, if any.
    fn group(&mut self, expr: &ast::Expr) -> Option<Expr> {
        let (known_fields, known_functions) = (self.fields.len(), self.computed.partial.len());
        let found = self.bind(expr, Level::Record).ok().and_then(|bound| {
            let name = |expr: &Expr| match expr {
                Expr::Variable(Variable::Field(index)) => {
                    Some(self.fields[*index].to_string().to_lowercase())
                }
                _ => None,
            };
            let in_another_case = || {
                let wanted = Some(name(&bound)?);
                self.groups.iter().position(|group| name(group) == wanted)
            };
            self.groups
                .iter()
                .position(|group| *group == bound)
                .or_else(in_another_case)
        });
        self.fields.truncate(known_fields);
        self.computed.partial.truncate(known_functions);
        found.map(|index| Expr::Variable(Variable::Group(index)))
    }

    fn bind_condition(&mut self, expr: &ast::Expr, level: Level) -> Result<Expr> {
        match self.bind(expr, level)? {
            condition if condition.type_of(&self.groups) == Type::Truth => Ok(condition),
            Expr::Number(_)
            | Expr::Text(_)
            | Expr::Arithmetic(..)
            | Expr::Call(..)
            | Expr::Variable(
                Variable::Aggregate(_) | Variable::Timestamp | Variable::WindowStart,
            ) => Err(self.refuse(
                expr,
                "expected a condition, such as `status = 404`, but found a value",
            )),
            condition => Ok(condition),
        }
    }

    fn bind_node(&mut self, expr: &ast::Expr, level: Level) -> Result<Expr> {
        use ast::Expr as E;
        let not_if = |negated: bool, expr| {
            if negated {
                Expr::Not(Box::new(expr))
            } else {
                expr
            }
        };
        Ok(match expr {
            E::Nested(inner) => self.bind(inner, level)?,
            E::Identifier(_) | E::CompoundIdentifier(_) | E::CompoundFieldAccess { .. } => {
                self.bind_name(expr, level)?
            }
            E::Value(value) => match &value.value {
                ast::Value::Null => Expr::Null,
                ast::Value::Boolean(truth) => Expr::Bool(*truth),
                ast::Value::Number(digits, _) => {
                    Expr::Number(digits.parse().map_err(|why| self.refuse(expr, why))?)
                }
                ast::Value::SingleQuotedString(text) => Expr::Text(text.clone().into_bytes()),
                ast::Value::Placeholder(text) => match text.strip_prefix('$').map(Field::parse) {
                    Some(field @ Field::Position(1..)) => self.bind_field(expr, field, level)?,
                    _ => {
                        return Err(
                            self.refuse(expr, "expected a field's position, counted from $1")
                        );
                    }
                },
                _ => return Err(self.unsupported(expr)),
            },
            E::UnaryOp {
                op: UnaryOperator::Not,
                expr,
            } => not_if(true, self.bind_condition(expr, level)?),
            E::UnaryOp {
                op: UnaryOperator::Minus,
                expr,
            } => match self.bind(expr, level)? {
                Expr::Number(number) => Expr::Number(number.negated()),
                operand => Expr::Call(&NEGATE, vec![operand]),
            },
            E::UnaryOp {
                op: UnaryOperator::Plus,
                expr,
            } => Expr::Arithmetic(
                Arithmetic::Add,
                Box::new([Expr::Number(Number::ZERO), self.bind(expr, level)?]),
            ),
            E::BinaryOp {
                op: op @ BinaryOperator::And,
                ..
            } => Expr::And(self.bind_chain(expr, op, level)?),
            E::BinaryOp {
                op: op @ BinaryOperator::Or,
                ..
            } => Expr::Or(self.bind_chain(expr, op, level)?),
            E::BinaryOp { left, op, right } => self.bind_binary(expr, op, [left, right], level)?,
            E::IsNull(operand) | E::IsNotNull(operand) => not_if(
                matches!(expr, E::IsNotNull(_)),
                Expr::IsNull(Box::new(self.bind(operand, level)?)),
            ),
            E::Between {
                expr,
                negated,
                low,
                high,
            } => {
                let three = self.bind_compared([&**expr, low, high], level)?;
                let three = three.try_into().expect("there are three");
                not_if(*negated, Expr::Between(three))
            }
            E::In {
                expr,
                target: ast::InTarget::List(list),
                negated,
                global: false,
            } => {
                let mut list = self.bind_compared([&**expr].into_iter().chain(list), level)?;
                not_if(*negated, Expr::In(Box::new(list.remove(0)), list))
            }
            E::Like {
                negated,
                any: false,
                expr: operand,
                pattern,
                escape_char,
            }
            | E::ILike {
                negated,
                any: false,
                expr: operand,
                pattern,
                escape_char,
            } => {
                let pattern = self.bind_pattern(
                    pattern,
                    escape_char.as_deref(),
                    matches!(expr, E::ILike { .. }),
                )?;
                not_if(
                    *negated,
                    Expr::Like(Box::new(self.bind(operand, level)?), pattern),
                )
            }
            E::Case {
                operand,
                conditions,
                else_result,
                ..
            } => self.bind_case(
                operand.as_deref(),
                conditions,
                else_result.as_deref(),
                level,
            )?,
            E::Function(_) => self.bind_call(expr, level)?,
            _ => return Err(self.unsupported(expr)),
        })
    }

    fn bind_chain(
        &mut self,
        mut expr: &ast::Expr,
        chained: &BinaryOperator,
        level: Level,
    ) -> Result<Vec<Expr>> {
        let mut links = Vec::new();
        while let ast::Expr::BinaryOp { left, op, right } = expr
            && op == chained
        {
            links.push(&**right);
            expr = left;
        }
        links.push(expr);
        links
            .into_iter()
            .rev()
            .map(|link| self.bind_condition(link, level))
            .collect()
    }

    fn bind_binary(
        &mut self,
        whole: &ast::Expr,
        op: &BinaryOperator,
        [left, right]: [&ast::Expr; 2],
        level: Level,
    ) -> Result<Expr> {
        let compares = |op: &BinaryOperator| {
            use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, NotEq};
            matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq)
        };
        // `400 <= status < 500` would compare the first test's outcome with 500.
        if compares(op) && matches!(left, ast::Expr::BinaryOp { op, .. } if compares(op)) {
            let why = "comparisons cannot be chained: join them with AND, or use BETWEEN";
            return Err(self.refuse(whole, why));
        }
        let mut pair = Box::new([self.bind(left, level)?, self.bind(right, level)?]);
        if compares(op) {
            self.make_comparable(pair.iter_mut().zip([left, right]))?;
        } else {
            self.check_numeric(&pair[0], left)?;
            self.check_numeric(&pair[1], right)?;
        }
        Ok(match op {
            BinaryOperator::Eq => Expr::Compare(Comparison::Equal, pair),
            BinaryOperator::NotEq => Expr::Compare(Comparison::NotEqual, pair),
            BinaryOperator::Lt => Expr::Compare(Comparison::Less, pair),
            BinaryOperator::LtEq => Expr::Compare(Comparison::LessOrEqual, pair),
            BinaryOperator::Gt => Expr::Compare(Comparison::Greater, pair),
            BinaryOperator::GtEq => Expr::Compare(Comparison::GreaterOrEqual, pair),
            BinaryOperator::Plus => Expr::Arithmetic(Arithmetic::Add, pair),
            BinaryOperator::Minus => Expr::Arithmetic(Arithmetic::Subtract, pair),
            BinaryOperator::Multiply => Expr::Arithmetic(Arithmetic::Multiply, pair),
            BinaryOperator::Divide => Expr::Arithmetic(Arithmetic::Divide, pair),
            BinaryOperator::Modulo => Expr::Arithmetic(Arithmetic::Remainder, pair),
            _ => return Err(self.unsupported(whole)),
        })
    }

    /// Binds values that are compared with each other.
    fn bind_compared<'e>(
        &mut self,
        sources: impl IntoIterator<Item = &'e ast::Expr>,
        level: Level,
    ) -> Result<Vec<Expr>> {
        let sources = Vec::from_iter(sources);
        let bound = sources.iter().map(|source| self.bind(source, level));
        let mut bound = bound.collect::<Result<Vec<_>>>()?;
        self.make_comparable(bound.iter_mut().zip(sources))?;
        Ok(bound)
    }

    fn bind_pattern(
        &mut self,
        pattern: &ast::Expr,
        escape: Option<&ast::Expr>,
        ignore_case: bool,
    ) -> Result<Pattern> {
        let mut text = |expr| match self.bind(expr, Level::Record)? {
            Expr::Text(text) => Ok(String::from_utf8_lossy(&text).into_owned()),
            _ => Err(self.refuse(expr, "LIKE takes text in 'single quotes'")),
        };
        let (written, escape) = (text(pattern)?, escape.map(text).transpose()?);
        let escape = escape.map(|escape| escape.parse()).transpose();
        let escape = escape.map_err(|_| self.refuse(pattern, "ESCAPE takes one character"))?;
        Pattern::new(&written, escape, ignore_case)
            .ok_or_else(|| self.refuse(pattern, "the pattern ends in its escape character"))
    }

    fn bind_case(
        &mut self,
        operand: Option<&ast::Expr>,
        arms: &[ast::CaseWhen],
        otherwise: Option<&ast::Expr>,
        level: Level,
    ) -> Result<Expr> {
        let sources = operand
            .into_iter()
            .chain(arms.iter().map(|arm| &arm.condition));
        let mut operand = operand
            .map(|operand| self.bind(operand, level))
            .transpose()?;
        let bind_arm = |arm: &ast::CaseWhen| {
            let test = match &operand {
                Some(_) => self.bind(&arm.condition, level)?,
                None => self.bind_condition(&arm.condition, level)?,
            };
            Ok((test, self.bind(&arm.result, level)?))
        };
        let mut arms: Vec<_> = arms.iter().map(bind_arm).collect::<Result<_>>()?;
        if let Some(operand) = &mut operand {
            let tests = arms.iter_mut().map(|(test, _)| test);
            self.make_comparable([operand].into_iter().chain(tests).zip(sources))?;
        }
        let otherwise =
            otherwise.map_or(Ok(Expr::Null), |otherwise| self.bind(otherwise, level))?;
        Ok(Expr::Case(Box::new(Case {
            operand,
            arms,
            otherwise,
        })))
    }
}
