//! Evaluation, by SQL's rules for nulls. Fields are text until something needs them as numbers.

use std::cmp::Ordering;

use bumpalo::Bump;

use super::{Arithmetic, Case, Comparison, Expr, Function, Type, Variable};
use crate::base::time_parser::TimeNotice;
use crate::base::{DecimalMark, Number, Syntax, Time, Unreadable, Value, number};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Scalar<'a> {
    Null,
    Bool(bool),
    Number(Number),
    Time(Time),
    /// Text written in the query.
    Literal(&'a [u8]),
    /// Text from the input, and the index of the field that held it if that is known.
    Input(&'a [u8], Option<usize>),
}

/// The record or group that an expression is evaluated for.
pub(crate) trait Scope<'a> {
    fn get(&self, variable: Variable) -> Scalar<'a>;

    /// A field's text, if the scope is a record that has it.
    fn field(&self, _index: usize) -> Option<&'a [u8]> {
        None
    }

    fn syntax(&self) -> Syntax;

    /// Holds the text that functions make, for as long as the record or the group is in use.
    fn scratch(&self) -> &'a Bump;

    /// Is told when a value is needed of `field`, and it is missing or unreadable.
    fn report(&self, _field: usize, _why: Unreadable, _text: &[u8]) {}

    /// Is told when a function cannot read its argument.
    fn report_unread(&self, _function: &'static Function, _text: &[u8]) {}

    /// Is told when a time is read in a way that the user may not have meant.
    fn note(&self, _notice: TimeNotice) {}
}

impl<'a> Scalar<'a> {
    pub(crate) fn text(self) -> Option<&'a [u8]> {
        match self {
            Self::Literal(text) | Self::Input(text, _) => Some(text),
            _ => None,
        }
    }

    /// The text of a value that is not already text, as it would print.
    pub(crate) fn spelled(self) -> Option<String> {
        match self {
            Self::Bool(truth) => Some(truth.to_string()),
            // Equal numbers must make equal keys, whatever their trailing zeros.
            Self::Number(number) => Some(match number.to_string() {
                text if text.contains('.') && !text.contains('e') => {
                    text.trim_end_matches('0').trim_end_matches('.').to_owned()
                }
                text => text,
            }),
            Self::Time(time) => Some(time.to_string()),
            Self::Null | Self::Literal(_) | Self::Input(..) => None,
        }
    }

    pub(super) fn with_text<T>(self, read: impl FnOnce(&[u8]) -> T) -> Option<T> {
        match self.text() {
            Some(text) => Some(read(text)),
            None => self.spelled().map(|text| read(text.as_bytes())),
        }
    }

    pub(crate) fn is_null(self, syntax: Syntax) -> bool {
        matches!(self, Self::Null) || (syntax.empty_is_null && matches!(self, Self::Input([], _)))
    }

    #[inline]
    pub(crate) fn number(self, scope: &(impl Scope<'a> + ?Sized)) -> Option<Number> {
        match self {
            Self::Number(number) => Some(number),
            Self::Input(text, field) => number::parse(text, scope.syntax().decimal_mark)
                .map_err(|why| field.map(|field| scope.report(field, why, text)))
                .ok(),
            Self::Literal(text) => number::parse(text, DecimalMark::Point).ok(),
            Self::Bool(truth) => Some(Number::whole(truth.into())),
            Self::Null | Self::Time(_) => None,
        }
    }

    /// Anything but a word for true or false is a number, and is reported if it is not one.
    fn truth(self, scope: &(impl Scope<'a> + ?Sized)) -> Option<bool> {
        let text = self.text().unwrap_or_default().trim_ascii();
        let is_among = |words: [&[u8]; 4]| words.iter().any(|it| text.eq_ignore_ascii_case(it));
        match self {
            Self::Bool(truth) => Some(truth),
            _ if is_among([b"true", b"t", b"yes", b"y"]) => Some(true),
            _ if is_among([b"false", b"f", b"no", b"n"]) => Some(false),
            _ => self.number(scope).map(|number| number != Number::ZERO),
        }
    }

    #[inline]
    pub(super) fn compare(
        self,
        other: Self,
        scope: &(impl Scope<'a> + ?Sized),
    ) -> Option<Ordering> {
        match (self, other) {
            (Self::Null, _) | (_, Self::Null) => None,
            (Self::Time(a), Self::Time(b)) => Some(a.cmp(&b)),
            (Self::Time(_), _) | (_, Self::Time(_)) => None,
            (Self::Number(_), _) | (_, Self::Number(_)) => {
                Some(self.number(scope)?.cmp(&other.number(scope)?))
            }
            (Self::Bool(_), _) | (_, Self::Bool(_)) => {
                Some(self.truth(scope)?.cmp(&other.truth(scope)?))
            }
            // Two empty cells are two nulls, and not two equal texts.
            (Self::Input([], _), Self::Input([], _)) if scope.syntax().empty_is_null => None,
            (Self::Input(a, _), Self::Input(b, _)) => {
                let read = |text| number::parse(text, scope.syntax().decimal_mark);
                match (read(a), read(b)) {
                    (Ok(a), Ok(b)) => Some(a.cmp(&b)),
                    // A missing number is neither more nor less than a real one.
                    (Ok(_), Err(Unreadable::Missing)) => other.number(scope).and(None),
                    (Err(Unreadable::Missing), Ok(_)) => self.number(scope).and(None),
                    _ => Some(compare_texts(a, b, scope)),
                }
            }
            (Self::Input(a, _) | Self::Literal(a), Self::Input(b, _) | Self::Literal(b)) => {
                Some(compare_texts(a, b, scope))
            }
        }
    }

    pub(crate) fn into_value(self) -> Value<'a> {
        match self {
            Self::Null => Value::Null,
            Self::Bool(truth) => Value::Bool(truth),
            Self::Number(number) => Value::Number(number.published()),
            Self::Time(time) => Value::Time(time),
            Self::Literal(text) | Self::Input(text, _) => Value::Text(text.into()),
        }
    }
}

/// By their bytes. Two times of one day that first differ in something other than a digit, as `T`
/// does from a space, are then ordered by their form, and the user is told.
#[inline]
fn compare_texts<'a>(a: &[u8], b: &[u8], scope: &(impl Scope<'a> + ?Sized)) -> Ordering {
    // As in `2025-01-29T13:`.
    let starts_as_time =
        a.len() > 13 && matches!(a[0], b'1' | b'2') && (a[4], a[7], a[13]) == (b'-', b'-', b':');
    if starts_as_time
        && let Some(at) = a.iter().zip(b).position(|(a, b)| a != b)
        && at >= "2025-01-29".len()
        && !(a[at].is_ascii_digit() && b[at].is_ascii_digit())
    {
        scope.note(TimeNotice::ComparedAsText);
    }
    a.cmp(b)
}

impl Expr {
    #[inline]
    pub(crate) fn eval<'a>(&'a self, scope: &impl Scope<'a>) -> Scalar<'a> {
        match self {
            Self::Variable(variable) => scope.get(*variable),
            Self::Number(number) => Scalar::Number(*number),
            Self::Text(text) => Scalar::Literal(text),
            _ => self.compute(scope),
        }
    }

    /// Like `eval`, but reports a field that is absent.
    #[inline]
    pub(crate) fn required<'a>(&'a self, scope: &impl Scope<'a>) -> Scalar<'a> {
        let value = self.eval(scope);
        if let (Scalar::Null, Self::Variable(Variable::Field(field))) = (value, self) {
            scope.report(*field, Unreadable::Missing, &[]);
        }
        value
    }

    #[inline]
    pub(crate) fn number<'a>(&'a self, scope: &impl Scope<'a>) -> Option<Number> {
        self.required(scope).number(scope)
    }

    /// The value that this expression had, from its spelling in a group's key.
    pub(crate) fn read_back<'a>(&self, text: &'a [u8]) -> Scalar<'a> {
        let read = match self.type_of(&[]) {
            Type::Number => number::parse(text, DecimalMark::Point)
                .ok()
                .map(Scalar::Number),
            Type::Text => Some(Scalar::Input(text, None)),
            Type::Time => Time::parse(text).map(Scalar::Time),
            Type::Truth => Some(Scalar::Bool(text == b"true")),
        };
        read.unwrap_or(Scalar::Null)
    }

    fn compute<'a>(&'a self, scope: &impl Scope<'a>) -> Scalar<'a> {
        match self {
            Self::Null | Self::Compiled(_) => Scalar::Null,
            Self::Time(time) => Scalar::Time(*time),
            Self::Variable(_) | Self::Number(_) | Self::Text(_) => self.eval(scope),
            Self::Arithmetic(operator, pair) => {
                let operands = pair[0].number(scope).zip(pair[1].number(scope));
                operands
                    .and_then(|(a, b)| operator.apply(a, b))
                    .map_or(Scalar::Null, Scalar::Number)
            }
            Self::Call(function, arguments) => function
                .call(arguments, |_| None, scope)
                .unwrap_or(Scalar::Null),
            Self::Case(case) => case.choose(scope).eval(scope),
            Self::Coalesce(list) => {
                let mut values = list.iter().map(|expr| expr.eval(scope));
                values
                    .find(|value| !value.is_null(scope.syntax()))
                    .unwrap_or(Scalar::Null)
            }
            _ => self.truth(scope).map_or(Scalar::Null, Scalar::Bool),
        }
    }

    /// The expression as a condition. `None` is SQL's unknown.
    pub(crate) fn truth<'a>(&'a self, scope: &impl Scope<'a>) -> Option<bool> {
        let test = |operand: Scalar<'a>, comparison: Comparison, other: &'a Expr| {
            operand
                .compare(other.required(scope), scope)
                .map(|order| comparison.accepts(order))
        };
        // The commonest condition, without the cost of moving values of any type.
        if let Self::Compare(comparison, pair) = self
            && let [Self::Variable(Variable::Field(field)), Self::Number(other)] = &**pair
            && let Some(text) = scope.field(*field)
            && let Ok(number) = number::parse(text, scope.syntax().decimal_mark)
        {
            return Some(comparison.accepts(number.cmp(other)));
        }
        match self {
            Self::Bool(truth) => Some(*truth),
            Self::Compare(comparison, pair) => test(pair[0].required(scope), *comparison, &pair[1]),
            Self::Between(three) => {
                let operand = three[0].required(scope);
                let ends = [
                    (Comparison::GreaterOrEqual, &three[1]),
                    (Comparison::LessOrEqual, &three[2]),
                ];
                decide(
                    false,
                    ends.into_iter()
                        .map(|(comparison, end)| test(operand, comparison, end)),
                )
            }
            Self::In(operand, list) => {
                let operand = operand.required(scope);
                decide(
                    true,
                    list.iter()
                        .map(|item| test(operand, Comparison::Equal, item)),
                )
            }
            Self::Like(operand, pattern) => operand
                .required(scope)
                .with_text(|text| pattern.matches(text)),
            Self::IsNull(operand) => Some(operand.eval(scope).is_null(scope.syntax())),
            Self::Not(operand) => operand.truth(scope).map(|truth| !truth),
            Self::And(list) => decide(false, list.iter().map(|expr| expr.truth(scope))),
            Self::Or(list) => decide(true, list.iter().map(|expr| expr.truth(scope))),
            _ => self.required(scope).truth(scope),
        }
    }
}

/// OR if `decisive` is true, AND if it is false: one decisive outcome settles it, despite unknowns.
fn decide(decisive: bool, outcomes: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut result = Some(!decisive);
    for outcome in outcomes {
        match outcome {
            Some(truth) if truth == decisive => return outcome,
            Some(_) => {}
            None => result = None,
        }
    }
    result
}

impl Case {
    fn choose<'a>(&'a self, scope: &impl Scope<'a>) -> &'a Expr {
        let operand = self.operand.as_ref().map(|operand| operand.eval(scope));
        let chosen = self.arms.iter().find(|(when, _)| match operand {
            Some(operand) => operand.compare(when.eval(scope), scope) == Some(Ordering::Equal),
            None => when.truth(scope) == Some(true),
        });
        chosen.map_or(&self.otherwise, |(_, then)| then)
    }
}

impl Arithmetic {
    pub(super) fn apply(self, a: Number, b: Number) -> Option<Number> {
        match self {
            Self::Add => a.plus(b),
            Self::Subtract => a.plus(b.negated()),
            Self::Multiply => a.times(b),
            Self::Divide => a.over(b),
            Self::Remainder => a.remainder(b),
        }
    }
}

impl From<Number> for Scalar<'_> {
    fn from(number: Number) -> Self {
        Self::Number(number)
    }
}
