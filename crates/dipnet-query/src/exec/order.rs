//! How `ORDER BY` compares values.

use std::cmp::Ordering;

use smallvec::SmallVec;

use crate::base::{Decoder, Encoder, Loaded, Number, Saved, Syntax, Unreadable, number};
use crate::expr::Scalar;
use crate::plan::{Limit, SortKey};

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

    /// The same for one record, where a missing number such as `-` is null. As text it would come
    /// first among the largest. A time is read too, or `31/Jan` would come after `01/Feb`.
    pub(super) fn of_record(value: Scalar<'_>, syntax: Syntax, limit: &Limit) -> Self {
        let Scalar::Input(text, _) = value else {
            return Self::of(value, syntax);
        };
        match number::parse(text, syntax.decimal_mark) {
            Ok(number) => Self::Number(number),
            Err(Unreadable::Missing) => Self::Null,
            Err(_) => match limit.times.as_ref().and_then(|it| it.read_time(text)) {
                Some(time) => Self::of(Scalar::Time(time), syntax),
                None => Self::Text(text.into()),
            },
        }
    }

    /// Its size, with all of its text.
    pub(super) fn bytes(&self) -> usize {
        match self {
            Self::Text(text) if text.spilled() => {
                size_of::<Self>() + text.len().next_power_of_two() + 16
            }
            _ => size_of::<Self>(),
        }
    }

    /// Compares two rows by their values for the keys of `order`.
    pub(crate) fn compare(a: &[Self], b: &[Self], order: &[SortKey]) -> Ordering {
        let each = a.iter().zip(b).zip(order);
        let mut orders = each.map(|((a, b), key)| if key.descending { b.cmp(a) } else { a.cmp(b) });
        orders.find(|it| it.is_ne()).unwrap_or(Ordering::Equal)
    }
}

impl Saved for Sortable {
    fn write(&self, out: &mut Encoder<'_>) {
        match self {
            Self::Null => out.tag(0),
            Self::Number(number) => out.tag(1).put(number),
            Self::Text(text) => out.tag(2).bytes(text),
        };
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        Ok(match input.tag("a sort key", 3)? {
            0 => Self::Null,
            1 => Self::Number(input.get()?),
            _ => Self::Text(input.bytes()?.into()),
        })
    }
}
