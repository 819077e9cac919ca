//! How a plan names what it reads from each record.

use std::fmt;

/// How many fields one plan may read.
pub const MOST_FIELDS: usize = 1024;

/// A field of a record. The reader of the input format decides what a name means.
///
/// ```
/// use dipnet_query::Field;
///
/// assert_eq!(Field::parse("9"), Field::Position(9));
/// assert_eq!(Field::parse("a.b"), Field::Name("a.b".into()));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Field {
    /// A column name or a JSON path, as the user wrote it: `Unit Price`, `a.b`, `a["x.y"]`.
    Name(String),
    /// A position, counted from 1.
    Position(usize),
}

impl Field {
    /// Reads digits as a position and anything else as a name.
    pub fn parse(text: &str) -> Self {
        match text.parse() {
            Ok(position) if !text.starts_with('+') => Self::Position(position),
            _ => Self::Name(text.to_owned()),
        }
    }

    /// Whether this is `name`, in any case.
    pub(crate) fn is_called(&self, name: &str) -> bool {
        matches!(self, Self::Name(own) if own.to_lowercase() == name.to_lowercase())
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => f.pad(name),
            Self::Position(position) => position.fmt(f),
        }
    }
}

/// Where each record's time comes from.
///
/// ```
/// use dipnet_query::{Clock, Field, Options, Plan};
///
/// let plans = Plan::from_sql("SELECT * FROM log TIMESTAMP BY at", &Options::new())?;
/// assert_eq!(plans[0].clock(), Some(&Clock::Field(Field::parse("at"))));
/// # Ok::<(), dipnet_query::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Clock {
    /// A field of the record, which the reader parses.
    Field(Field),
    /// The moment at which the reader received the record.
    Arrival,
}

/// The index of `item` in `list`, to which it is added if absent.
pub(crate) fn intern<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter()
        .position(|known| *known == item)
        .unwrap_or_else(|| {
            list.push(item);
            list.len() - 1
        })
}
