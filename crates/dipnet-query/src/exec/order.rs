//! How `ORDER BY` compares values.

use std::cmp::Ordering;

use smallvec::SmallVec;

use crate::base::{Number, Syntax, number};
use crate::expr::Scalar;
use crate::plan::SortKey;

/// How ORDER BY sees a value. The variants are in ascending order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Sortable {
    Null,
    Number(Number),
    Text(SmallVec<[u8; 16]>),
}

impl Sortable {
    pub(crate) fn of(value: Scalar<'_>, syntax: Syntax) -> Self {
        match value {
            Scalar::Null => Self::Null,
            Scalar::Bool(truth) => Self::Number(Number::whole(truth.into())),
            Scalar::Number(number) => Self::Number(number),
            Scalar::Time(time) => Self::Number(Number::whole(time.0)),
            Scalar::Literal(text) => Self::Text(text.into()),
            Scalar::Input(text, _) => number::parse(text, syntax.decimal_mark)
                .map_or_else(|_| Self::Text(text.into()), Self::Number),
        }
    }

    /// Compares two rows by their values for the keys of `order`.
    pub(crate) fn compare(a: &[Self], b: &[Self], order: &[SortKey]) -> Ordering {
        let each = a.iter().zip(b).zip(order);
        let mut orders = each.map(|((a, b), key)| if key.descending { b.cmp(a) } else { a.cmp(b) });
        orders.find(|it| it.is_ne()).unwrap_or(Ordering::Equal)
    }
}
