//! What a question returns.
//!
//! An answer is made in Rust while its summary is locked, and becomes Python's objects afterwards.
//! Making those may run the garbage collector, and so any code, which might want the same lock.

use dipnet::Confidence;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyBytes, PyTuple, PyType};

use crate::error::from_library;
use crate::seed::Seed;

pub(crate) enum Answer {
    None,
    Bool(bool),
    Int(i128),
    Float(f64),
    Text(String),
    Bytes(Vec<u8>),
    Seed(dipnet::Seed),
    /// The value, the lower end and the upper end.
    Estimate(Box<[Answer; 3]>, Confidence),
    /// The fields of a `Ranked`.
    Ranked(Vec<Answer>),
    Tuple(Vec<Answer>),
    List(Vec<Answer>),
}

impl<'py> IntoPyObject<'py> for Answer {
    type Target = PyAny;
    type Output = Bound<'py, PyAny>;
    type Error = PyErr;

    fn into_pyobject(self, py: Python<'py>) -> PyResult<Self::Output> {
        static RANKED: PyOnceLock<Py<PyType>> = PyOnceLock::new();
        match self {
            Self::None => Ok(py.None().into_bound(py)),
            Self::Bool(truth) => truth.into_bound_py_any(py),
            Self::Int(number) => int(py, number),
            Self::Float(number) => number.into_bound_py_any(py),
            Self::Text(text) => text.into_bound_py_any(py),
            Self::Bytes(bytes) => Ok(PyBytes::new(py, &bytes).into_any()),
            Self::Seed(seed) => Seed(seed).into_bound_py_any(py),
            Self::Estimate(numbers, confidence) => {
                let [value, lower, upper] = numbers.map(|it| it.into_py_any(py));
                let (value, lower, upper) = (value?, lower?, upper?);
                Estimate {
                    value,
                    lower,
                    upper,
                    confidence,
                }
                .into_bound_py_any(py)
            }
            Self::Ranked(fields) => {
                (RANKED.import(py, "dipnet._types", "Ranked")?).call1(PyTuple::new(py, fields)?)
            }
            Self::Tuple(items) => Ok(PyTuple::new(py, items)?.into_any()),
            Self::List(items) => items.into_bound_py_any(py),
        }
    }
}

/// Python's stable interface builds a number of 128 bits from two halves, which few need.
pub(crate) fn int(py: Python<'_>, number: i128) -> PyResult<Bound<'_, PyAny>> {
    match i64::try_from(number) {
        Ok(narrow) => narrow.into_bound_py_any(py),
        Err(_) => number.into_bound_py_any(py),
    }
}

/// What the library's methods return.
pub(crate) trait ToAnswer {
    fn to_answer(&self) -> PyResult<Answer>;
}

macro_rules! answers {
    ($($($type:ty),+ => |$it:pat_param| $answer:expr;)+) => {$($(
        impl ToAnswer for $type {
            fn to_answer(&self) -> PyResult<Answer> {
                let $it = self;
                Ok($answer)
            }
        }
    )+)+};
}
answers! {
    () => |_| Answer::None;
    bool => |&truth| Answer::Bool(truth);
    u8, u32, u64, usize, i64 => |&number| Answer::Int(number as i128);
    i128 => |&number| Answer::Int(number);
    f64 => |&number| Answer::Float(number);
    String => |text| Answer::Text(text.clone());
    Vec<u8> => |bytes| Answer::Bytes(bytes.clone());
    dipnet::Seed => |&seed| Answer::Seed(seed);
}

impl<T: ToAnswer> ToAnswer for &T {
    fn to_answer(&self) -> PyResult<Answer> {
        T::to_answer(self)
    }
}

impl<T: ToAnswer> ToAnswer for Option<T> {
    fn to_answer(&self) -> PyResult<Answer> {
        self.as_ref().map_or(Ok(Answer::None), T::to_answer)
    }
}

impl<T: ToAnswer> ToAnswer for Result<T, dipnet::Error> {
    fn to_answer(&self) -> PyResult<Answer> {
        (self.as_ref()).map_or_else(|error| Err(from_library(error.clone())), T::to_answer)
    }
}

impl<A: ToAnswer, B: ToAnswer> ToAnswer for (A, B) {
    fn to_answer(&self) -> PyResult<Answer> {
        Ok(Answer::Tuple(vec![
            self.0.to_answer()?,
            self.1.to_answer()?,
        ]))
    }
}

impl<V: ToAnswer + Copy + PartialOrd> ToAnswer for dipnet::Estimate<V> {
    fn to_answer(&self) -> PyResult<Answer> {
        let [value, lower, upper] =
            [self.value(), self.lower(), self.upper()].map(|it| it.to_answer());
        Ok(Answer::Estimate(
            Box::new([value?, lower?, upper?]),
            self.confidence(),
        ))
    }
}

impl<K: ToAnswer> ToAnswer for dipnet::Ranked<K> {
    fn to_answer(&self) -> PyResult<Answer> {
        Ok(Answer::Ranked(vec![
            self.key().to_answer()?,
            self.frequency().to_answer()?,
            Answer::Bool(self.is_certain()),
            Answer::Bool(self.is_rank_certain()),
        ]))
    }
}

pub(crate) fn list(items: impl IntoIterator<Item: ToAnswer>) -> PyResult<Answer> {
    let items = items.into_iter().map(|item| item.to_answer());
    items.collect::<PyResult<_>>().map(Answer::List)
}

/// An answer, with an interval around the true value and how sure that interval is.
///
/// Both ends belong to the interval. An `upper` of 2**64 - 1 means "that many or more".
#[pyclass(frozen, generic, module = "dipnet")]
pub(crate) struct Estimate {
    /// The best single answer. It need not be the middle of the interval.
    #[pyo3(get)]
    value: Py<PyAny>,
    /// The least that the true value can be, at `confidence`.
    #[pyo3(get)]
    lower: Py<PyAny>,
    /// The most that the true value can be, at `confidence`.
    #[pyo3(get)]
    upper: Py<PyAny>,
    confidence: Confidence,
}

#[pymethods]
impl Estimate {
    /// The probability that the interval holds the true value. It is 1 only if that is certain.
    #[getter]
    fn confidence(&self) -> f64 {
        self.confidence.probability()
    }

    /// Whether `value` is certainly the true value.
    #[getter]
    fn is_exact(&self, py: Python<'_>) -> PyResult<bool> {
        Ok(self.confidence == Confidence::Certain && self.lower.bind(py).eq(&self.upper)?)
    }

    /// Whether `value` lies in the interval. `value in estimate` says the same.
    fn contains(&self, value: &Bound<'_, PyAny>) -> PyResult<bool> {
        Ok(value.ge(&self.lower)? && value.le(&self.upper)?)
    }

    fn __contains__(&self, value: &Bound<'_, PyAny>) -> PyResult<bool> {
        self.contains(value)
    }

    fn __int__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        py.get_type::<pyo3::types::PyInt>().call1((&self.value,))
    }

    fn __float__(&self, py: Python<'_>) -> PyResult<f64> {
        self.value.extract(py)
    }

    fn __eq__(&self, py: Python<'_>, other: &Self) -> PyResult<bool> {
        self.fields(py)?.eq(other.fields(py)?)
    }

    fn __hash__(&self, py: Python<'_>) -> PyResult<isize> {
        self.fields(py)?.hash()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let [value, lower, upper] = [&self.value, &self.lower, &self.upper].map(|it| it.bind(py));
        let confidence = self.confidence();
        Ok(format!(
            "Estimate(value={value:?}, lower={lower:?}, upper={upper:?}, confidence={confidence:?})"
        ))
    }

    fn __str__(&self, py: Python<'_>) -> PyResult<String> {
        self.__format__(py, "")
    }

    /// A format such as `,.0f` applies to each of the three numbers.
    fn __format__(&self, py: Python<'_>, format_spec: &str) -> PyResult<String> {
        let text = |it: &Py<PyAny>| it.call_method1(py, "__format__", (format_spec,));
        let (value, lower, upper) = (text(&self.value)?, text(&self.lower)?, text(&self.upper)?);
        Ok(match self.confidence {
            _ if self.is_exact(py)? => value.to_string(),
            Confidence::Certain => format!("{value} in [{lower}, {upper}]"),
            confidence => format!("{value} in [{lower}, {upper}] ({confidence})"),
        })
    }

    fn __reduce__<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyTuple>)> {
        Ok((
            py.get_type::<Self>().getattr("_unpickle")?,
            self.fields(py)?,
        ))
    }

    #[staticmethod]
    fn _unpickle(
        value: Py<PyAny>,
        lower: Py<PyAny>,
        upper: Py<PyAny>,
        probability: f64,
        is_proven: bool,
    ) -> Self {
        let confidence = match (probability, is_proven) {
            (1.0, _) => Confidence::Certain,
            (_, true) => Confidence::AtLeast(probability),
            (_, false) => Confidence::Approximately(probability),
        };
        Self {
            value,
            lower,
            upper,
            confidence,
        }
    }
}

impl Estimate {
    fn fields<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        let is_proven = !matches!(self.confidence, Confidence::Approximately(_));
        (
            &self.value,
            &self.lower,
            &self.upper,
            self.confidence(),
            is_proven,
        )
            .into_pyobject(py)
    }
}
