//! What comes out of a plan: columns, values, and the sink that takes them.

use std::borrow::Cow;
use std::{fmt, io};

use crate::base::{Number, Rounding, Time};

/// An aggregate's answer, with bounds on the truth.
///
/// ```
/// use dipnet_query::{Executor, Options, Plan, Question, Record, Value};
///
/// let mut run = Executor::new(&Plan::new(Question::Distinct, Options::new().memory(16 << 10))?)?;
/// let mut rows = Vec::new();
/// run.feed((0..5000).map(|n| Record::new().text(n.to_string())), &mut rows)?;
/// run.snapshot(&mut rows)?;
///
/// let Value::Measure(distinct) = rows[0][0] else { unreachable!() };
/// assert!(!distinct.is_exact());
/// assert!((distinct.lower()..=distinct.upper()).contains(&5000.into()));
/// # Ok::<(), dipnet_query::Error>(())
/// ```
///
/// The bounds are certain, except for those of an estimated distinct count, which reach about five
/// standard errors, and those of a key that only a [`Sketch`](crate::Sketch) has counted. Quotients
/// that do not end, variances, standard deviations and entropies are rounded to floats, and count as exact.
/// A bound that is not known is the largest finite float of its sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Measure {
    value: Number,
    lower: Number,
    upper: Number,
}

impl Measure {
    pub(crate) fn exact(value: Number) -> Self {
        Self {
            value,
            lower: value,
            upper: value,
        }
    }

    /// Moves `value` between the bounds if it is not there.
    pub(crate) fn between(value: Number, lower: Number, upper: Number) -> Self {
        let upper = upper.max(lower);
        Self {
            value: value.clamp(lower, upper),
            lower,
            upper,
        }
    }

    /// The measure as a caller sees it. Bounds that differ still do once they are floats.
    #[inline]
    pub(crate) fn published(self) -> Self {
        if self.is_exact() {
            return Self::exact(self.value.published());
        }
        let [value, lower, upper] = [self.value, self.lower, self.upper].map(Number::published);
        if lower < upper {
            Self::between(value, lower, upper)
        } else {
            let (lower, upper) = (self.lower.enclosure().0, self.upper.enclosure().1);
            Self::between(value, Number::saturating(lower), Number::saturating(upper))
        }
    }

    /// The time that this many seconds since 1970 stand for. Bounds round outwards.
    pub(crate) fn as_time(self) -> Value<'static> {
        let (down, up) = match self.is_exact() {
            true => (Rounding::Nearest, Rounding::Nearest),
            false => (Rounding::Down, Rounding::Up),
        };
        Value::TimeMeasure {
            value: Time::near(self.value, Rounding::Nearest),
            lower: Time::near(self.lower, down),
            upper: Time::near(self.upper, up),
        }
    }

    /// The best estimate.
    pub fn value(&self) -> Number {
        self.value
    }

    /// The least that the truth can be.
    pub fn lower(&self) -> Number {
        self.lower
    }

    /// The most that the truth can be.
    pub fn upper(&self) -> Number {
        self.upper
    }

    /// Whether the bounds meet. The value is then the truth, except for a key that only a
    /// [`Sketch`](crate::Sketch) has counted, whose bounds can fail even when they meet.
    #[inline]
    pub fn is_exact(&self) -> bool {
        self.lower == self.upper
    }
}

/// Prints the value, and then `(lower to upper)` unless it is exact.
impl fmt::Display for Measure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_exact() {
            return self.value.fmt(f);
        }
        write!(f, "{} ({} to {})", self.value, self.lower, self.upper)
    }
}

/// One cell of a result row.
///
/// ```
/// use dipnet_query::{Executor, Options, Plan, Record, Value};
///
/// let plans = Plan::from_sql("SELECT x, x * 2, y FROM s", &Options::new())?;
/// let mut rows = Vec::new();
/// Executor::new(&plans[0])?.feed([Record::new().field("x", "21")], &mut rows)?;
/// assert_eq!(rows, [[Value::Text(b"21".into()), Value::Number(42.into()), Value::Null]]);
/// # Ok::<(), dipnet_query::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// SQL's null: an absent field, or an aggregate of nothing.
    Null,
    /// The outcome of a condition.
    Bool(bool),
    /// A field or a key, as its bytes were read.
    Text(Cow<'a, [u8]>),
    /// A number computed from a record or a group's key.
    Number(Number),
    /// A window's edge or a record's time.
    Time(Time),
    /// An aggregate, or a number computed from aggregates.
    Measure(Measure),
    /// The result of `TopK`: keys with their counts, most frequent first.
    Ranking(Vec<(Vec<u8>, Measure)>),
    /// An aggregate of times, such as their median. It is exact if its bounds meet.
    TimeMeasure {
        /// The best estimate.
        value: Time,
        /// The earliest that the truth can be.
        lower: Time,
        /// The latest that the truth can be.
        upper: Time,
    },
}

impl Value<'_> {
    /// The same value, borrowing nothing.
    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Null => Value::Null,
            Self::Bool(truth) => Value::Bool(truth),
            Self::Text(text) => Value::Text(Cow::Owned(text.into_owned())),
            Self::Number(number) => Value::Number(number),
            Self::Time(time) => Value::Time(time),
            Self::Measure(measure) => Value::Measure(measure),
            Self::Ranking(ranking) => Value::Ranking(ranking),
            Self::TimeMeasure {
                value,
                lower,
                upper,
            } => Value::TimeMeasure {
                value,
                lower,
                upper,
            },
        }
    }

    /// Whether the value is the truth, and not an estimate. A ranking is if all its counts are.
    #[inline]
    pub fn is_exact(&self) -> bool {
        match self {
            Self::Measure(measure) => measure.is_exact(),
            Self::Ranking(ranking) => ranking.iter().all(|(_, count)| count.is_exact()),
            Self::TimeMeasure { lower, upper, .. } => lower == upper,
            Self::Null | Self::Bool(_) | Self::Text(_) | Self::Number(_) | Self::Time(_) => true,
        }
    }
}

/// Prints for people: null as `NULL`, and text with U+FFFD for what is not UTF-8.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.pad("NULL"),
            Self::Bool(truth) => truth.fmt(f),
            Self::Text(text) => f.pad(&String::from_utf8_lossy(text)),
            Self::Number(number) => number.fmt(f),
            Self::Time(time) => time.fmt(f),
            Self::Measure(measure) => measure.fmt(f),
            Self::TimeMeasure { value, .. } if self.is_exact() => value.fmt(f),
            Self::TimeMeasure {
                value,
                lower,
                upper,
            } => write!(f, "{value} ({lower} to {upper})"),
            Self::Ranking(ranking) => {
                for (index, (key, count)) in ranking.iter().enumerate() {
                    let comma = if index == 0 { "" } else { ", " };
                    write!(f, "{comma}{}: {count}", String::from_utf8_lossy(key))?;
                }
                Ok(())
            }
        }
    }
}

/// What a [`Column`] holds, as its example shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// The start of the window.
    Window,
    /// The answer itself. In a trend, the change.
    Value,
    /// One field of the key, or a percentile's label.
    Key,
    /// One field of the group.
    Group,
    /// A trend's earlier count.
    Before,
    /// A trend's later count.
    After,
    /// An item of a `SELECT` list.
    Selected,
    /// One of several answers in a row, such as a field's mean beside its median.
    Figure,
}

/// A column of the result.
///
/// ```
/// use dipnet_query::{Field, Options, Plan, Question, Role};
///
/// let plan = Plan::new(Question::Top, Options::new().key(vec![Field::parse("path")]))?;
/// let columns = Vec::from_iter(plan.columns().iter().map(|column| (column.name(), column.role())));
/// assert_eq!(columns, [("count", Role::Value), ("path", Role::Key)]);
/// # Ok::<(), dipnet_query::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Column {
    name: String,
    role: Role,
    may_be_approximate: bool,
}

impl Column {
    pub(crate) fn new(name: impl Into<String>, role: Role, may_be_approximate: bool) -> Self {
        Self {
            name: name.into(),
            role,
            may_be_approximate,
        }
    }

    /// The heading: an alias, a field's name, or an expression as it was written.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the column holds.
    pub fn role(&self) -> Role {
        self.role
    }

    /// Whether the column holds measures whose bounds are worth showing.
    pub fn may_be_approximate(&self) -> bool {
        self.may_be_approximate
    }
}

/// Takes a plan's output as it is produced.
///
/// ```
/// use std::io::{self, Write};
/// use dipnet_query::{Executor, Options, Plan, Record, Sink, Value};
///
/// struct Lines<W>(W);
///
/// impl<W: Write> Sink for Lines<W> {
///     fn row(&mut self, row: &[Value<'_>]) -> io::Result<()> {
///         writeln!(self.0, "{}", Vec::from_iter(row.iter().map(Value::to_string)).join(" "))
///     }
///
///     fn record(&mut self, record: &[u8]) -> io::Result<()> {
///         self.0.write_all(record)
///     }
/// }
///
/// let plans = Plan::from_sql("SELECT 'hot', temp FROM s WHERE temp > 25", &Options::new())?;
/// let mut out = Lines(Vec::new());
/// let records = ["20", "30"].map(|temp| Record::new().field("temp", temp));
/// Executor::new(&plans[0])?.feed(records, &mut out)?;
/// assert_eq!(out.0, b"hot 30\n");
/// # Ok::<(), dipnet_query::Error>(())
/// ```
pub trait Sink {
    /// Takes a result row, which has one value for each of the plan's columns.
    fn row(&mut self, row: &[Value<'_>]) -> io::Result<()>;

    /// Takes an input record that is passed on unchanged, with its line ending if it had one.
    fn record(&mut self, record: &[u8]) -> io::Result<()>;

    /// Learns the total that the next rows of a ranking are parts of, so as to show their shares.
    #[doc(hidden)]
    fn total(&mut self, _total: f64) {}
}

/// Collects the output. A passed record becomes a row of one text.
impl Sink for Vec<Vec<Value<'static>>> {
    fn row(&mut self, row: &[Value<'_>]) -> io::Result<()> {
        self.push(row.iter().cloned().map(Value::into_owned).collect());
        Ok(())
    }

    fn record(&mut self, record: &[u8]) -> io::Result<()> {
        self.row(&[Value::Text(record.into())])
    }
}
