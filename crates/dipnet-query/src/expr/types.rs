//! The types of expressions, which are known once a plan is bound.

use super::{Expr, Variable};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Number,
    /// It is read as a number or a condition wherever one is needed, since every field is text.
    Text,
    Time,
    Truth,
}

impl Expr {
    /// The type of the expression's values that are not null. `groups` is what is grouped by.
    pub(crate) fn type_of(&self, groups: &[Self]) -> Type {
        // A choice among anything but numbers or times is read back from a group's key as a field is.
        let choice = |branches: &mut dyn Iterator<Item = &Self>| {
            let types = branches
                .filter(|it| **it != Self::Null)
                .map(|it| it.type_of(groups));
            match types.reduce(|a, b| if a == b { a } else { Type::Text }) {
                None | Some(Type::Number) => Type::Number,
                Some(Type::Time) => Type::Time,
                Some(Type::Text | Type::Truth) => Type::Text,
            }
        };
        match self {
            Self::Null | Self::Number(_) | Self::Arithmetic(..) => Type::Number,
            Self::Text(_) | Self::Compiled(_) => Type::Text,
            Self::Time(_) => Type::Time,
            Self::Variable(variable) => match *variable {
                Variable::Field(_) => Type::Text,
                Variable::Timestamp | Variable::WindowStart => Type::Time,
                Variable::Group(index) => groups[index].type_of(&[]),
                Variable::Aggregate(_) | Variable::LowerBound(_) | Variable::UpperBound(_) => {
                    Type::Number
                }
            },
            Self::Call(function, arguments) => function
                .returns
                .unwrap_or_else(|| arguments[0].type_of(groups)),
            Self::Coalesce(list) => choice(&mut list.iter()),
            Self::Case(case) => choice(
                &mut case
                    .arms
                    .iter()
                    .map(|(_, then)| then)
                    .chain([&case.otherwise]),
            ),
            Self::Bool(_)
            | Self::Compare(..)
            | Self::Between(_)
            | Self::In(..)
            | Self::Like(..)
            | Self::IsNull(_)
            | Self::Not(_)
            | Self::And(_)
            | Self::Or(_) => Type::Truth,
        }
    }
}
