//! The scalar functions. Each is an entry in the table of its topic's file.

mod arguments;
mod json;
mod math;
mod network;
mod pattern;
mod text;
mod time;
mod units;

use std::fmt;

use super::{Scalar, Type, Written};
pub(super) use arguments::Arguments;
pub(crate) use math::NEGATE;
pub(crate) use time::{FROM_EPOCH, TIME, TO_EPOCH};

/// Every function that SQL can call.
pub(crate) fn scalar_functions() -> impl Iterator<Item = &'static Function> {
    let tables = [
        math::FUNCTIONS,
        text::FUNCTIONS,
        pattern::FUNCTIONS,
        network::FUNCTIONS,
        json::FUNCTIONS,
        units::FUNCTIONS,
        time::FUNCTIONS,
    ];
    tables.into_iter().flatten()
}

/// All that the binder, the evaluator and the bounds need to know of a function.
pub(crate) struct Function {
    /// Its name in lower case, and then any synonyms.
    pub(crate) names: &'static [&'static str],
    /// How it is called, for messages.
    pub(crate) usage: &'static str,
    pub(crate) parameters: &'static [Parameter],
    /// `None` is the type of the first argument.
    pub(crate) returns: Option<Type>,
    pub(crate) shape: Shape,
    /// It runs only if no argument is null.
    pub(crate) body: Body,
}

/// What a function takes in one place.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Parameter {
    /// A number, or text that is read as one.
    Number,
    /// Text, or any other value as it would print.
    Text,
    /// A time, or text that is read as one.
    Time,
    /// A value of any type that compares with the first argument.
    Comparable,
    /// A whole number that is written out. With a default, it may be left out at the end of a call.
    Whole { most: usize, default: Option<usize> },
    /// Text that is written out, and compiled once.
    Written(Written),
    /// It may be left out at the end of a call.
    Optional(&'static Parameter),
    /// One or more, at the end of a call.
    Repeated(&'static Parameter),
}

#[derive(Clone, Copy)]
pub(crate) enum Body {
    /// Picks a part of its one argument. A batch's keys take such parts without being evaluated.
    Slice(fn(&[u8]) -> &[u8]),
    /// Has a value, perhaps null, for all arguments.
    Total(for<'a> fn(Arguments<'a, '_>) -> Scalar<'a>),
    /// Gives `None` for arguments that it cannot read. The result is then null, and is counted.
    Partial(for<'a> fn(Arguments<'a, '_>) -> Option<Scalar<'a>>),
}

/// How the result moves with the arguments. It gives bounds on a function of estimates.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    /// While any one argument rises, it never rises, or never falls.
    Monotonic,
    /// It is monotonic on each side of zero in its first argument. It is monotonic in the others
    /// while the first is positive.
    TurnsAtZero,
    /// It is monotonic if its unit has one length. A month after 30 January at noon is later than
    /// a month after 31 January at dawn.
    MonotonicInFixedUnits,
    /// It is its first argument, unless that equals the second.
    FirstUnlessEqual,
    Irregular,
}

impl Function {
    /// Its name as messages write it.
    pub(crate) fn name(&self) -> &'static str {
        self.usage.split('(').next().unwrap_or(self.usage)
    }

    /// What it takes at `index`, if anything.
    #[inline]
    pub(crate) fn parameter(&self, index: usize) -> Option<Parameter> {
        match (self.parameters.get(index), self.parameters.last()) {
            (Some(Parameter::Optional(inner) | Parameter::Repeated(inner)), _)
            | (None, Some(Parameter::Repeated(inner))) => Some(**inner),
            (found, _) => found.copied(),
        }
    }

    pub(crate) fn takes(&self, arguments: usize) -> bool {
        let mut left_out = self.parameters.iter().skip(arguments);
        left_out.all(|parameter| {
            matches!(
                parameter,
                Parameter::Optional(_)
                    | Parameter::Whole {
                        default: Some(_),
                        ..
                    }
            )
        }) && (arguments.checked_sub(1)).is_none_or(|last| self.parameter(last).is_some())
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.names == other.names
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.names[0])
    }
}
