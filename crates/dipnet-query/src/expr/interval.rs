//! What an expression could be, when some of its aggregates are known only within bounds.
//!
//! This is what keeps an estimate that lands just under a `HAVING` threshold from hiding an alert.

use super::functions::Shape;
use super::{Arithmetic, Comparison, Compiled, Expr, Function, Scalar, Scope, Variable};
use crate::base::{Measure, Number, Rounding, Time};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Interval {
    Null,
    /// A time is its seconds since 1970.
    Within(Number, Number),
    /// Exactly some text, which is null wherever a number is needed.
    Text,
    /// Any value, or null.
    Unknown,
}

/// Which outcomes a condition could have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outcomes {
    pub(crate) may_hold: bool,
    pub(crate) may_fail: bool,
    pub(crate) may_be_null: bool,
}

impl Outcomes {
    const EITHER: Self = Self {
        may_hold: true,
        may_fail: true,
        may_be_null: true,
    };

    fn known(truth: Option<bool>) -> Self {
        Self {
            may_hold: truth == Some(true),
            may_fail: truth == Some(false),
            may_be_null: truth.is_none(),
        }
    }

    fn negated(self) -> Self {
        Self {
            may_hold: self.may_fail,
            may_fail: self.may_hold,
            ..self
        }
    }

    fn all(each: impl Iterator<Item = Self>) -> Self {
        each.fold(Self::known(Some(true)), |a, b| Self {
            may_hold: a.may_hold && b.may_hold,
            may_fail: a.may_fail || b.may_fail,
            may_be_null: (a.may_be_null && (b.may_hold || b.may_be_null))
                || (a.may_hold && b.may_be_null),
        })
    }

    fn any(each: impl Iterator<Item = Self>) -> Self {
        Self::all(each.map(Self::negated)).negated()
    }
}

impl Interval {
    fn compare(self, comparison: Comparison, other: Self) -> Outcomes {
        let ((low, high), (other_low, other_high)) = match (self, other) {
            (Self::Null, _) | (_, Self::Null) => return Outcomes::known(None),
            (Self::Within(a, b), Self::Within(c, d)) => ((a, b), (c, d)),
            (Self::Within(..), Self::Text) | (Self::Text, Self::Within(..)) => {
                return Outcomes::known(None);
            }
            _ => return Outcomes::EITHER,
        };
        let possible = low.cmp(&other_high)..=high.cmp(&other_low);
        let orders = [-1, 0, 1].map(|sign| sign.cmp(&0));
        let may_be = |wanted| {
            orders
                .iter()
                .any(|order| possible.contains(order) && comparison.accepts(*order) == wanted)
        };
        Outcomes {
            may_hold: may_be(true),
            may_fail: may_be(false),
            may_be_null: false,
        }
    }

    fn combine(self, operator: Arithmetic, other: Self) -> Self {
        let (a, b, c, d) = match (self, other) {
            (Self::Null | Self::Text, _) | (_, Self::Null | Self::Text) => return Self::Null,
            (Self::Within(a, b), Self::Within(c, d)) => (a, b, c, d),
            _ => return Self::Unknown,
        };
        let divides_by_zero = operator == Arithmetic::Divide && (c..=d).contains(&Number::ZERO);
        // The largest float stands for no bound, and a fraction of it would be taken for one.
        let is_open = [a, b, c, d]
            .map(Number::magnitude)
            .contains(&Number::HIGHEST);
        if divides_by_zero || is_open || operator == Arithmetic::Remainder {
            return Self::Unknown;
        }
        // The other operations take their extremes at the corners.
        Self::around([(a, c), (a, d), (b, c), (b, d)].map(|(x, y)| operator.apply(x, y)))
    }

    /// The least interval that holds `numbers`, which are results at the ends of other intervals.
    fn around(numbers: impl IntoIterator<Item = Option<Number>>) -> Self {
        let (mut low, mut high) = (Number::HIGHEST, Number::LOWEST);
        for number in numbers {
            let Some(number) = number else {
                return Self::Unknown;
            };
            (low, high) = (low.min(number), high.max(number));
        }
        // A float has been rounded, perhaps inwards.
        let outwards = |bound: Number, step: fn(f64) -> f64| match bound.is_float() {
            true => Number::saturating(step(bound.to_f64())),
            false => bound,
        };
        Self::Within(outwards(low, f64::next_down), outwards(high, f64::next_up))
    }

    fn exactly<'a>(value: Scalar<'a>, scope: &impl Scope<'a>) -> Self {
        match (as_number(value, scope), value.is_null(scope.syntax())) {
            (Some(number), _) => Self::Within(number, number),
            (None, true) => Self::Null,
            (None, false) => Self::Text,
        }
    }

    /// What a call could be. Its extremes are where each estimate among its arguments is at an
    /// end of its interval, or at a turn.
    fn of_call<'a>(
        function: &'static Function,
        arguments: &'a [Expr],
        scope: &impl Scope<'a>,
        aggregates: &[Option<Measure>],
    ) -> Self {
        let intervals = Vec::from_iter(arguments.iter().map(|it| it.interval(scope, aggregates)));
        let mut estimates = Vec::new();
        for (index, (argument, interval)) in arguments.iter().zip(&intervals).enumerate() {
            match interval {
                _ if !argument.is_inexact(aggregates) => {}
                Self::Within(low, high) => estimates.push((index, *low, *high)),
                Self::Null => return Self::Null,
                Self::Text | Self::Unknown => return Self::Unknown,
            }
        }
        let is_regular = match (function.shape, &intervals[..], arguments) {
            (Shape::Monotonic, ..) => true,
            (Shape::TurnsAtZero, [Self::Within(low, _), ..], _) => {
                *low > Number::ZERO || matches!(estimates[..], [(0, ..)])
            }
            (Shape::MonotonicInFixedUnits, _, [Expr::Compiled(unit), ..]) => {
                matches!(&**unit, Compiled::Unit(unit) if unit.fixed_length().is_some())
            }
            (Shape::FirstUnlessEqual, [first, second], _) => {
                !first.compare(Comparison::Equal, *second).may_hold
            }
            _ => false,
        };
        if !is_regular {
            return Self::Unknown;
        }
        // Such a function has at most two arguments that can be estimates.
        let corners = 0..3usize.pow(estimates.len() as u32);
        Self::around(corners.map(|corner| {
            let value = |index: usize| {
                let place = estimates.iter().position(|it| it.0 == index)?;
                let (_, low, high) = estimates[place];
                let points = [low, Number::ZERO.clamp(low, high), high];
                let point = points[corner / 3usize.pow(place as u32) % 3];
                Some(match arguments[index].eval(scope) {
                    Scalar::Time(_) => Scalar::Time(Time::near(point, Rounding::Nearest)),
                    Scalar::Null => Scalar::Null,
                    _ => point.into(),
                })
            };
            as_number(function.call(arguments, value, scope)?, scope)
        }))
    }
}

fn as_number<'a>(value: Scalar<'a>, scope: &impl Scope<'a>) -> Option<Number> {
    match value {
        Scalar::Time(time) => Some(time.epoch_seconds()),
        other => other.number(scope),
    }
}

impl Expr {
    /// Whether the expression uses an aggregate that is not exact.
    pub(crate) fn is_inexact(&self, aggregates: &[Option<Measure>]) -> bool {
        let is_inexact = |measure: &Measure| !measure.is_exact();
        aggregates.iter().flatten().any(is_inexact)
            && self.uses(&|variable| match variable {
                Variable::Aggregate(index) => aggregates[index].as_ref().is_some_and(is_inexact),
                _ => false,
            })
    }

    pub(crate) fn interval<'a>(
        &'a self,
        scope: &impl Scope<'a>,
        aggregates: &[Option<Measure>],
    ) -> Interval {
        if !self.is_inexact(aggregates) {
            return Interval::exactly(self.eval(scope), scope);
        }
        let interval = |expr: &'a Expr| expr.interval(scope, aggregates);
        match self {
            Self::Variable(Variable::Aggregate(index)) => aggregates[*index]
                .map_or(Interval::Null, |measure| {
                    Interval::Within(measure.lower(), measure.upper())
                }),
            Self::Arithmetic(operator, pair) => {
                interval(&pair[0]).combine(*operator, interval(&pair[1]))
            }
            Self::Call(function, arguments) => {
                Interval::of_call(function, arguments, scope, aggregates)
            }
            Self::Coalesce(list) => list
                .iter()
                .map(interval)
                .find(|interval| !matches!(interval, Interval::Null))
                .unwrap_or(Interval::Null),
            _ => Interval::Unknown,
        }
    }

    pub(crate) fn outcomes<'a>(
        &'a self,
        scope: &impl Scope<'a>,
        aggregates: &[Option<Measure>],
    ) -> Outcomes {
        if !self.is_inexact(aggregates) {
            return Outcomes::known(self.truth(scope));
        }
        let interval = |expr: &'a Expr| expr.interval(scope, aggregates);
        let outcomes = |expr: &'a Expr| expr.outcomes(scope, aggregates);
        match self {
            Self::Compare(comparison, pair) => {
                interval(&pair[0]).compare(*comparison, interval(&pair[1]))
            }
            Self::Between(three) => {
                let operand = interval(&three[0]);
                let ends = [
                    (Comparison::GreaterOrEqual, &three[1]),
                    (Comparison::LessOrEqual, &three[2]),
                ];
                Outcomes::all(
                    ends.into_iter()
                        .map(|(comparison, end)| operand.compare(comparison, interval(end))),
                )
            }
            Self::In(operand, list) => {
                let operand = interval(operand);
                Outcomes::any(
                    list.iter()
                        .map(|item| operand.compare(Comparison::Equal, interval(item))),
                )
            }
            Self::IsNull(operand) => match interval(operand) {
                Interval::Unknown => Outcomes::EITHER,
                known => Outcomes::known(Some(matches!(known, Interval::Null))),
            },
            Self::Not(operand) => outcomes(operand).negated(),
            Self::And(list) => Outcomes::all(list.iter().map(outcomes)),
            Self::Or(list) => Outcomes::any(list.iter().map(outcomes)),
            _ => Outcomes::EITHER,
        }
    }
}
