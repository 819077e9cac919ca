//! One value of a result, in the type that Python gets it in.

use dipnet_io::format::Kind;
use dipnet_query::{Measure, Number, Value};
use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDate, PyDateTime, PyDict, PyTzInfo};

use crate::answer::int;

pub(super) const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);

#[derive(Clone)]
pub(super) enum Cell {
    Null,
    Bool(bool),
    Int(i128),
    Float(f64),
    /// It need not be UTF-8.
    Text(Box<[u8]>),
    Date(Date),
    /// A time in UTC, or one with no zone.
    Time {
        time: DateTime,
        is_utc: bool,
    },
    /// Rows of [`RANKING`].
    Ranking(Box<[[Cell; 4]]>),
}

/// The members of each entry in a ranking.
pub(super) const RANKING: [&str; 4] = ["key", "value", "low", "high"];

impl Cell {
    /// `kind` is the type of the input's field, if the value is just that field.
    pub(super) fn new(value: &Value<'_>, kind: Option<Kind>) -> Self {
        match value {
            Value::Bool(truth) => Self::Bool(*truth),
            Value::Text(text) => Self::of_text(text, kind),
            Value::Number(number) => Self::of_number(*number),
            Value::Measure(measure) => Self::of_number(measure.value()),
            Value::Time(time) | Value::TimeMeasure { value: time, .. } => {
                let since_epoch = Timestamp::from_nanosecond(time.as_nanos());
                let time = since_epoch.ok().map(|it| Offset::UTC.to_datetime(it));
                let cell = time.and_then(|time| Self::of_time(time, true));
                cell.unwrap_or_else(|| Self::Text(value.to_string().into_bytes().into()))
            }
            Value::Ranking(ranking) => {
                let entry = |(key, count): &(Vec<u8>, Measure)| {
                    let [value, low, high] =
                        [count.value(), count.lower(), count.upper()].map(Self::of_number);
                    [Self::of_text(key, None), value, low, high]
                };
                Self::Ranking(ranking.iter().map(entry).collect())
            }
            _ => Self::Null,
        }
    }

    /// A number is an int if the command would print it with no point.
    fn of_number(number: Number) -> Self {
        (number.to_string().parse()).map_or_else(|_| Self::Float(number.to_f64()), Self::Int)
    }

    /// `None` outside Python's years.
    fn of_time(time: DateTime, is_utc: bool) -> Option<Self> {
        (time.year() >= 1).then_some(Self::Time { time, is_utc })
    }

    /// The engine has every field as its text, so one of a typed input is read back.
    pub(super) fn of_text(text: &[u8], kind: Option<Kind>) -> Self {
        let typed = |text: &str| match kind? {
            Kind::Boolean => text.parse().ok().map(Self::Bool),
            Kind::Decimal { scale: 0 } | Kind::LongDecimal { scale: 0 } | Kind::Unsigned { .. } => {
                text.parse().ok().map(Self::Int)
            }
            Kind::Half
            | Kind::Float
            | Kind::Double
            | Kind::Decimal { .. }
            | Kind::LongDecimal { .. } => text.parse().ok().map(Self::Float),
            Kind::Date => text
                .parse()
                .ok()
                .filter(|it: &Date| it.year() >= 1)
                .map(Self::Date),
            Kind::Timestamp { .. } | Kind::Int96 => {
                let local = text.trim_end_matches(['Z', 'z']);
                Self::of_time(local.parse().ok()?, local.len() < text.len())
            }
            Kind::Text | Kind::Uuid | Kind::TimeOfDay { .. } => None,
        };
        let typed = kind.and_then(|_| str::from_utf8(text).ok()).and_then(typed);
        typed.unwrap_or_else(|| Self::Text(text.into()))
    }

    /// Its text, for a column whose cells have no type in common.
    pub(super) fn spelled(&self) -> Option<Vec<u8>> {
        Some(
            match self {
                Self::Null => return None,
                Self::Ranking(entries) => {
                    let entry = |[key, count, ..]: &[Cell; 4]| {
                        Some([key.spelled()?, count.spelled()?].join(&b": "[..]))
                    };
                    return Some(Vec::from_iter(entries.iter().filter_map(entry)).join(&b", "[..]));
                }
                Self::Text(text) => return Some(text.to_vec()),
                Self::Bool(truth) => truth.to_string(),
                Self::Int(number) => number.to_string(),
                Self::Float(number) => format!("{number:?}"),
                Self::Date(date) => date.to_string(),
                Self::Time { time, is_utc } => format!("{time}{}", if *is_utc { "Z" } else { "" }),
            }
            .into_bytes(),
        )
    }

    pub(super) fn since_epoch(&self) -> Option<SignedDuration> {
        match self {
            Self::Date(date) => Some(date.duration_since(EPOCH.date())),
            Self::Time { time, .. } => Some(time.duration_since(EPOCH)),
            _ => None,
        }
    }
}

impl<'py> IntoPyObject<'py> for &Cell {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        match self {
            Cell::Null => Ok(py.None().into_bound(py)),
            Cell::Bool(truth) => truth.into_bound_py_any(py),
            Cell::Int(number) => int(py, *number),
            Cell::Float(number) => number.into_bound_py_any(py),
            Cell::Text(text) => match str::from_utf8(text) {
                Ok(text) => text.into_bound_py_any(py),
                Err(_) => Ok(PyBytes::new(py, text).into_any()),
            },
            Cell::Date(date) => {
                Ok(
                    PyDate::new(py, date.year().into(), date.month() as u8, date.day() as u8)?
                        .into_any(),
                )
            }
            Cell::Time { time, is_utc } => {
                let [month, day, hour, minute, second] = [
                    time.month(),
                    time.day(),
                    time.hour(),
                    time.minute(),
                    time.second(),
                ]
                .map(|it| it as u8);
                let (micros, utc) = (time.subsec_nanosecond() as u32 / 1000, PyTzInfo::utc(py)?);
                let zone = is_utc.then_some(&*utc);
                Ok(PyDateTime::new(
                    py,
                    time.year().into(),
                    month,
                    day,
                    hour,
                    minute,
                    second,
                    micros,
                    zone,
                )?
                .into_any())
            }
            Cell::Ranking(entries) => {
                let entry = |cells: &[Cell; 4]| {
                    let entry = PyDict::new(py);
                    RANKING
                        .iter()
                        .zip(cells)
                        .try_for_each(|(name, cell)| entry.set_item(name, cell))?;
                    Ok(entry)
                };
                entries
                    .iter()
                    .map(entry)
                    .collect::<PyResult<Vec<_>>>()?
                    .into_bound_py_any(py)
            }
        }
    }
}
