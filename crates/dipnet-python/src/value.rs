//! One item, as Python gives it.

use std::borrow::Cow;
use std::fmt;

use dipnet::{Fingerprinter, Item};
use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyByteArray, PyBytes, PyFloat, PyInt, PyString, PyTuple};

/// The longest tuple that the library hashes.
const MAX_TUPLE_LEN: usize = 6;
const MAX_TUPLE_DEPTH: usize = 16;

/// It hashes as the same value does in Rust. Text is borrowed from its object, which cannot change.
#[derive(Clone)]
pub(crate) enum Value<'a> {
    Null,
    Bool(bool),
    Int(i64),
    /// From 2^63 up.
    Natural(u64),
    /// An integer of up to 128 bits that is neither of those: whether it is negative, and its bits.
    Wide(Box<(bool, u128)>),
    Float(f64),
    Text(&'a str),
    Bytes(Cow<'a, [u8]>),
    Tuple(Box<[Value<'a>]>),
}

impl<'a> FromPyObject<'a, '_> for Value<'a> {
    type Error = PyErr;

    fn extract(object: Borrowed<'a, '_, PyAny>) -> PyResult<Self> {
        Self::with(object, |value| value)
    }
}

impl<'a> Value<'a> {
    /// Gives `take` the value of `object`. The commonest types have a copy of `take` each, in which
    /// the value stays in registers. Returning it through memory would cost 5 ns.
    #[inline(always)]
    pub(crate) fn with<T>(
        object: Borrowed<'a, '_, PyAny>,
        take: impl FnOnce(Self) -> T,
    ) -> PyResult<T> {
        if object.is_exact_instance_of::<PyInt>()
            && let Ok(number) = object.extract()
        {
            Ok(take(Self::Int(number)))
        } else if object.is_exact_instance_of::<PyString>() {
            Ok(take(Self::Text(object.extract()?)))
        } else if object.is_exact_instance_of::<PyFloat>() {
            Ok(take(Self::Float(object.extract()?)))
        } else {
            Self::of_any(object, 0).map(take)
        }
    }

    fn of_any(object: Borrowed<'a, '_, PyAny>, depth: usize) -> PyResult<Self> {
        if object.is_none() {
            Ok(Self::Null)
        } else if object.is_instance_of::<PyBool>() {
            object.extract().map(Self::Bool)
        } else if object.is_instance_of::<PyInt>() {
            Self::of_int(object)
        } else if object.is_instance_of::<PyString>() {
            object.extract().map(Self::Text)
        } else if object.is_instance_of::<PyFloat>() {
            object.extract().map(Self::Float)
        } else if object.is_instance_of::<PyBytes>() || object.is_instance_of::<PyByteArray>() {
            object.extract().map(Self::Bytes)
        } else if let Ok(tuple) = object.cast::<PyTuple>() {
            if !(1..=MAX_TUPLE_LEN).contains(&tuple.len()) || depth == MAX_TUPLE_DEPTH {
                return Err(PyTypeError::new_err(format!(
                    "a tuple is an item if it has 1 to {MAX_TUPLE_LEN} parts, nested up to \
                     {MAX_TUPLE_DEPTH} deep"
                )));
            }
            let parts = parts_of(tuple).map(|part| Self::of_any(part, depth + 1));
            parts.collect::<PyResult<_>>().map(Self::Tuple)
        } else {
            Self::of_foreign(object)
        }
    }

    /// The scalars of numpy, and the missing values of pandas.
    fn of_foreign(object: Borrowed<'a, '_, PyAny>) -> PyResult<Self> {
        let (py, class) = (object.py(), object.get_type());
        let name = class.name()?;
        if class.module()? == "numpy" && name != "ndarray" {
            let kind = object
                .getattr(intern!(py, "dtype"))
                .and_then(|it| it.getattr(intern!(py, "kind")));
            match kind.and_then(|kind| kind.extract()) {
                Ok('i' | 'u') => return Self::of_int(object),
                Ok('f') => return object.extract().map(Self::Float),
                Ok('b') => return object.is_truthy().map(Self::Bool),
                _ => {}
            }
        } else if name == "NAType" || name == "NaTType" {
            return Ok(Self::Null);
        }
        let advice = match object.try_iter() {
            Ok(_) => "; many items go to `update_batch`, in one flat list or column",
            Err(_) => "",
        };
        Err(PyTypeError::new_err(format!(
            "an item is a str, bytes, int, float or bool, or a tuple of those, but this is of type \
             {name}{advice}"
        )))
    }

    fn of_int(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        object
            .extract()
            .map(Self::Int)
            .or_else(|_| Self::of_large_int(object))
    }

    #[cold]
    fn of_large_int(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let wide = |is_negative, bits| Self::Wide(Box::new((is_negative, bits)));
        (object.extract().map(Self::Natural))
            .or_else(|_| object.extract().map(|bits| wide(false, bits)))
            .or_else(|_| object.extract().map(|it: i128| wide(true, it as u128)))
            .map_err(|_| {
                PyOverflowError::new_err(
                    "an int is an item up to 128 bits; give a larger one as its str",
                )
            })
    }

    pub(crate) fn of_u64(number: u64) -> Self {
        number.try_into().map_or(Self::Natural(number), Self::Int)
    }

    /// Refuses `None`, which no summary counts, as the subject of a question.
    pub(crate) fn present(&self) -> PyResult<&Self> {
        match self {
            Self::Null => Err(PyTypeError::new_err(
                "None is skipped, and so is not an item",
            )),
            _ => Ok(self),
        }
    }

    pub(crate) fn to_i64(&self) -> Option<i64> {
        match *self {
            Self::Int(number) => Some(number),
            _ => None,
        }
    }

    pub(crate) fn to_u64(&self) -> Option<u64> {
        match *self {
            Self::Natural(number) => Some(number),
            _ => self.to_i64()?.try_into().ok(),
        }
    }

    /// The nearest float, if this is a number.
    pub(crate) fn to_f64(&self) -> Option<f64> {
        match self {
            Self::Float(number) => Some(*number),
            Self::Int(number) => Some(*number as f64),
            Self::Natural(number) => Some(*number as f64),
            Self::Wide(wide) if wide.0 => Some(wide.1 as i128 as f64),
            Self::Wide(wide) => Some(wide.1 as f64),
            _ => None,
        }
    }

    pub(crate) fn is_int(&self) -> bool {
        matches!(self, Self::Int(_) | Self::Natural(_) | Self::Wide(_))
    }

    #[inline(never)]
    fn rare_fingerprint(&self, hasher: &Fingerprinter) -> u64 {
        match self {
            Self::Wide(wide) if wide.0 => (wide.1 as i128).fingerprint(hasher),
            Self::Wide(wide) => wide.1.fingerprint(hasher),
            Self::Tuple(parts) => match &parts[..] {
                [a] => (a,).fingerprint(hasher),
                [a, b] => (a, b).fingerprint(hasher),
                [a, b, c] => (a, b, c).fingerprint(hasher),
                [a, b, c, d] => (a, b, c, d).fingerprint(hasher),
                [a, b, c, d, e] => (a, b, c, d, e).fingerprint(hasher),
                [a, b, c, d, e, f] => (a, b, c, d, e, f).fingerprint(hasher),
                _ => unreachable!("the length was checked when the tuple was read"),
            },
            _ => None::<u8>.fingerprint(hasher),
        }
    }
}

/// The parts of a tuple, which live as long as it does.
#[expect(
    unsafe_code,
    reason = "pyo3 ties them to the handle, and not to the tuple"
)]
fn parts_of<'a, 'py>(
    tuple: Borrowed<'a, 'py, PyTuple>,
) -> impl Iterator<Item = Borrowed<'a, 'py, PyAny>> {
    let parts = Vec::from_iter(tuple.iter_borrowed().map(|part| part.as_ptr()));
    // SAFETY: a tuple never changes, so it holds each of its parts for all of `'a`.
    (parts.into_iter()).map(move |part| unsafe { Borrowed::from_ptr(tuple.py(), part) })
}

impl Item for Value<'_> {
    #[inline]
    fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
        match self {
            Self::Int(number) => number.fingerprint(hasher),
            Self::Text(text) => text.fingerprint(hasher),
            Self::Bool(truth) => truth.fingerprint(hasher),
            Self::Natural(number) => number.fingerprint(hasher),
            Self::Float(number) => number.fingerprint(hasher),
            Self::Bytes(bytes) => bytes.fingerprint(hasher),
            Self::Null | Self::Wide(_) | Self::Tuple(_) => self.rare_fingerprint(hasher),
        }
    }
}

/// For messages, as in "the int 7".
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("None"),
            Self::Bool(_) => f.write_str("a bool"),
            Self::Int(number) => write!(f, "the int {number}"),
            Self::Natural(number) => write!(f, "the int {number}"),
            Self::Wide(_) => f.write_str("an int of over 64 bits"),
            Self::Float(number) => write!(f, "the float {number:?}"),
            Self::Text(_) => f.write_str("a str"),
            Self::Bytes(_) => f.write_str("bytes"),
            Self::Tuple(_) => f.write_str("a tuple"),
        }
    }
}
