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
        // A choice among anything but numbers is read back from a group's key as a field is.
        let choice = |branches: &mut dyn Iterator<Item = &Self>| {
            let mut types = branches.map(|branch| branch.type_of(groups));
            match types.find(|found| *found != Type::Number) {
                Some(_) => Type::Text,
                None => Type::Number,
            }
        };
        match self {
            Self::Null | Self::Number(_) | Self::Arithmetic(..) => Type::Number,
            Self::Text(_) => Type::Text,
            Self::Time(_) => Type::Time,
            Self::Variable(variable) => match *variable {
                Variable::Field(_) => Type::Text,
                Variable::Timestamp | Variable::WindowStart => Type::Time,
                Variable::Group(index) => groups[index].type_of(&[]),
                Variable::Aggregate(_) | Variable::LowerBound(_) | Variable::UpperBound(_) => {
                    Type::Number
                }
            },
            Self::Call(function, _) => function.returns,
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
