//! Functions of numbers.

use super::{Body, Function, Parameter, Shape};
use crate::base::{Number, Rounding};
use crate::expr::{Scalar, Type};

/// The minus sign before a value.
pub(crate) const NEGATE: Function = Function {
    names: &["-"],
    usage: "-x",
    parameters: &[Parameter::Number],
    returns: Some(Type::Number),
    shape: Shape::Monotonic,
    body: Body::Total(|call| call.number(0).negated().into()),
};

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        names: &["abs"],
        usage: "Abs(x)",
        parameters: &[Parameter::Number],
        returns: Some(Type::Number),
        shape: Shape::TurnsAtZero,
        body: Body::Total(|call| call.number(0).magnitude().into()),
    },
    Function {
        names: &["round"],
        usage: "Round(x) or Round(x, 2), with 0 to 18 places",
        parameters: &[
            Parameter::Number,
            Parameter::Whole {
                most: 18,
                default: Some(0),
            },
        ],
        returns: Some(Type::Number),
        shape: Shape::Monotonic,
        body: Body::Total(|call| {
            let places = call.whole(1) as u8;
            call.number(0).rounded(places, Rounding::Nearest).into()
        }),
    },
    Function {
        names: &["floor"],
        usage: "Floor(x)",
        parameters: &[Parameter::Number],
        returns: Some(Type::Number),
        shape: Shape::Monotonic,
        body: Body::Total(|call| call.number(0).rounded(0, Rounding::Down).into()),
    },
    Function {
        names: &["ceiling", "ceil"],
        usage: "Ceiling(x)",
        parameters: &[Parameter::Number],
        returns: Some(Type::Number),
        shape: Shape::Monotonic,
        body: Body::Total(|call| call.number(0).rounded(0, Rounding::Up).into()),
    },
    Function {
        names: &["sqrt"],
        usage: "Sqrt(x)",
        parameters: &[Parameter::Number],
        returns: Some(Type::Number),
        shape: Shape::Monotonic,
        body: Body::Partial(|call| {
            let x = call.number(0);
            exact_root(x)
                .map(Scalar::Number)
                .or_else(|| finite(libm::sqrt(x.to_f64())))
        }),
    },
    Function {
        names: &["ln"],
        usage: "Ln(x)",
        parameters: &[Parameter::Number],
        returns: Some(Type::Number),
        shape: Shape::Monotonic,
        body: Body::Partial(|call| finite(libm::log(call.number(0).to_f64()))),
    },
    Function {
        names: &["log10"],
        usage: "Log10(x)",
        parameters: &[Parameter::Number],
        returns: Some(Type::Number),
        shape: Shape::Monotonic,
        body: Body::Partial(|call| finite(libm::log10(call.number(0).to_f64()))),
    },
    Function {
        names: &["exp"],
        usage: "Exp(x)",
        parameters: &[Parameter::Number],
        returns: Some(Type::Number),
        shape: Shape::Monotonic,
        body: Body::Partial(|call| finite(libm::exp(call.number(0).to_f64()))),
    },
    Function {
        names: &["power", "pow"],
        usage: "Power(x, y)",
        parameters: &[Parameter::Number, Parameter::Number],
        returns: Some(Type::Number),
        shape: Shape::TurnsAtZero,
        body: Body::Partial(|call| {
            let (x, y) = (call.number(0), call.number(1));
            x.exact_power(y)
                .map(Scalar::Number)
                .or_else(|| finite(libm::pow(x.to_f64(), y.to_f64())))
        }),
    },
];

fn finite(value: f64) -> Option<Scalar<'static>> {
    value.is_finite().then(|| Number::saturating(value).into())
}

/// The square root, if it is a decimal. In floats, 100 times the root of 0.0841 is under 29.
fn exact_root(x: Number) -> Option<Number> {
    let decimal = x.decimal()?;
    let places = decimal.scale.div_ceil(2);
    let units = decimal.units_at(2 * places)?;
    let root = units.checked_isqrt()?;
    (root * root == units).then(|| Number::scaled(root, places))
}
