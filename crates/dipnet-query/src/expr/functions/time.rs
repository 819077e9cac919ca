//! Functions of times. Days, months and hours of the day are those of the plan's zone.

use super::{Arguments, Body, Function, Parameter, Shape};
use crate::base::{Rounding, Time};
use crate::expr::calendar::ZonedUnit;
use crate::expr::{Compiled, Scalar, Type, Written};

const UNIT: Parameter = Parameter::Written(Written::Unit);

/// The binder also puts it around text that is used as a time.
pub(crate) const TIME: Function = Function {
    names: &["time"],
    usage: "Time(x) or Time(x, '%d/%m/%Y %H:%M')",
    parameters: &[
        Parameter::Text,
        Parameter::Optional(&Parameter::Written(Written::TimeFormat)),
    ],
    returns: Some(Type::Time),
    shape: Shape::Irregular,
    body: Body::Partial(|call| match call.compiled(1) {
        Compiled::TimeFormat(reader) => {
            let time = reader.read(call.text(0), |notice| call.scope.note(notice));
            time.map(Scalar::Time)
        }
        other => unreachable!("{other:?} is not a format"),
    }),
};

/// Aggregates hold numbers, so a time goes into one as its seconds since 1970.
pub(crate) const TO_EPOCH: Function = Function {
    names: &["to epoch"],
    usage: "",
    parameters: &[Parameter::Time],
    returns: Some(Type::Number),
    shape: Shape::Monotonic,
    body: Body::Total(|call| call.time(0).epoch_seconds().into()),
};

pub(crate) const FROM_EPOCH: Function = Function {
    names: &["from epoch"],
    usage: "",
    parameters: &[Parameter::Number],
    returns: Some(Type::Time),
    shape: Shape::Monotonic,
    body: Body::Total(|call| Scalar::Time(Time::near(call.number(0), Rounding::Nearest))),
};

pub(super) const FUNCTIONS: &[Function] = &[
    TIME,
    Function {
        names: &["datetrunc", "date_trunc"],
        usage: "DateTrunc('hour', t)",
        parameters: &[UNIT, Parameter::Time],
        returns: Some(Type::Time),
        shape: Shape::Monotonic,
        body: Body::Partial(|call| unit(call).truncate(call.time(1)).map(Scalar::Time)),
    },
    Function {
        names: &["datepart", "date_part"],
        usage: "DatePart('hour', t)",
        parameters: &[Parameter::Written(Written::DatePart), Parameter::Time],
        returns: Some(Type::Number),
        shape: Shape::Irregular,
        body: Body::Partial(|call| match call.compiled(0) {
            Compiled::DatePart(part, zone) => part.of(call.time(1), zone).map(Scalar::Number),
            other => unreachable!("{other:?} is not a part of a date"),
        }),
    },
    Function {
        names: &["dateadd"],
        usage: "DateAdd(minute, n, t)",
        parameters: &[UNIT, Parameter::Number, Parameter::Time],
        returns: Some(Type::Time),
        shape: Shape::MonotonicInFixedUnits,
        body: Body::Partial(|call| {
            let sum = unit(call).add(call.number(1), call.time(2));
            sum.map(Scalar::Time)
        }),
    },
    Function {
        names: &["datediff", "date_diff"],
        usage: "DateDiff(second, start, end)",
        parameters: &[UNIT, Parameter::Time, Parameter::Time],
        returns: Some(Type::Number),
        shape: Shape::Monotonic,
        body: Body::Partial(|call| {
            let crossed = unit(call).boundaries(call.time(1), call.time(2));
            crossed.map(Scalar::Number)
        }),
    },
];

fn unit<'a>(call: Arguments<'a, '_>) -> &'a ZonedUnit {
    match call.compiled(0) {
        Compiled::Unit(unit) => unit,
        other => unreachable!("{other:?} is not a unit"),
    }
}
