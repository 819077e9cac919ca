//! The types of key that a summary can hold. Each is saved as the same type is in Rust.

use std::borrow::Borrow;
use std::cmp::Ordering;

use arrow_schema::DataType;
use dipnet::{Fingerprinter, Item, Key, Update};
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;

use crate::answer::{Answer, ToAnswer};
use crate::batch::{Piece, Run, texts};
use crate::value::Value;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum KeyType {
    Text,
    Bytes,
    I64,
    U64,
    F64,
    Bool,
}

impl KeyType {
    pub(super) const ALL: [Self; 6] = [
        Self::Text,
        Self::Bytes,
        Self::I64,
        Self::U64,
        Self::F64,
        Self::Bool,
    ];

    /// Its tag in saved files.
    pub(super) fn name(self) -> &'static str {
        ["text", "bytes", "i64", "u64", "f64", "bool"][self as usize]
    }

    /// The type that a summary takes on for its first item.
    pub(super) fn of(value: &Value<'_>) -> PyResult<Self> {
        Ok(match value {
            Value::Text(_) => Self::Text,
            Value::Bytes(_) => Self::Bytes,
            Value::Int(_) | Value::Wide(_) => Self::I64,
            Value::Natural(_) => Self::U64,
            Value::Float(_) => Self::F64,
            Value::Bool(_) => Self::Bool,
            Value::Null | Value::Tuple(_) => {
                return Err(PyTypeError::new_err(format!(
                    "this summary holds its items, so each is a str, bytes, int, float or bool, but this is {value}"
                )));
            }
        })
    }

    fn of_column(data_type: &DataType) -> Self {
        match data_type {
            DataType::UInt64 => Self::U64,
            DataType::Boolean => Self::Bool,
            _ if data_type.is_integer() => Self::I64,
            _ if data_type.is_floating() => Self::F64,
            _ if data_type.is_string() => Self::Text,
            _ => Self::Bytes,
        }
    }

    /// The same for its first items, if there are any. Among numbers the widest type wins.
    pub(super) fn of_all(piece: &Piece<'_>) -> PyResult<Option<Self>> {
        let mut chosen = piece.data_type().map(Self::of_column);
        if chosen.is_none() {
            piece.check(|value| {
                chosen = match (chosen, Self::of(value)?) {
                    (None, next)
                    | (Some(Self::I64), next @ Self::U64)
                    | (Some(Self::I64 | Self::U64), next @ Self::F64) => Some(next),
                    _ => chosen,
                };
                Ok(())
            })?;
        }
        Ok(chosen)
    }

    pub(super) fn is_integer(self) -> bool {
        matches!(self, Self::I64 | Self::U64)
    }

    #[inline]
    pub(super) fn check(self, value: &Value<'_>) -> PyResult<()> {
        let fits = match self {
            Self::Text => String::of(value).is_some(),
            Self::Bytes => Vec::of(value).is_some(),
            Self::I64 => i64::of(value).is_some(),
            Self::U64 => u64::of(value).is_some(),
            Self::F64 => f64::of(value).is_some(),
            Self::Bool => bool::of(value).is_some(),
        };
        if fits {
            Ok(())
        } else {
            Err(self.refusal(value))
        }
    }

    pub(super) fn check_all(self, piece: &Piece<'_>) -> PyResult<()> {
        match piece.data_type() {
            Some(data_type) if Self::of_column(data_type) == self => Ok(()),
            _ => piece.check(|value| self.check(value)),
        }
    }

    #[cold]
    fn refusal(self, value: &Value<'_>) -> PyErr {
        let needed = match Self::of(value) {
            Ok(Self::I64) if value.to_i64().is_none() => "text",
            Ok(needed) => needed.name(),
            Err(error) => return error,
        };
        let advice = match value {
            // It is what pandas leaves for a missing value in a list or an array.
            Value::Float(number) if number.is_nan() => "give None for a missing value".into(),
            _ => format!("one with key_type={needed:?} can"),
        };
        let message = format!(
            "this summary's keys are {}, which cannot hold {value}; {advice}",
            self.name()
        );
        match value.is_int() && (self.is_integer() || self == Self::F64) {
            true if needed == "text" => PyOverflowError::new_err(
                "a summary holds ints of up to 64 bits; give a larger one as its str",
            ),
            true => PyOverflowError::new_err(message),
            false => PyTypeError::new_err(message),
        }
    }
}

impl FromPyObject<'_, '_> for KeyType {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let name = object.extract::<&str>().ok();
        let found = Self::ALL.into_iter().find(|it| Some(it.name()) == name);
        found.ok_or_else(|| {
            PyValueError::new_err(format!(
                "key_type is one of {:?}",
                Self::ALL.map(Self::name)
            ))
        })
    }
}

/// A key as a summary holds it.
pub(super) trait Held: Sized {
    /// What the library's `update` takes a reference to.
    type Borrowed: ToOwned<Owned = Self> + ?Sized;
    type Ref<'a>: Borrow<Self::Borrowed> + Copy;

    fn of<'a>(value: &'a Value<'_>) -> Option<Self::Ref<'a>>;

    fn owned(value: &Value<'_>) -> Option<Self> {
        Self::of(value).map(|key| key.borrow().to_owned())
    }

    /// Gives a run to the batch path of `summary`. Returns false if its items need converting.
    fn update_in_place(summary: &mut impl Update<Self::Borrowed>, run: Run<'_>) -> bool;
}

macro_rules! held {
    ($($key:ty: $borrowed:ty, $ref:ty, |$value:ident| $of:expr $(, $run:pat => $items:expr)*;)+) => {$(
        impl Held for $key {
            type Borrowed = $borrowed;
            type Ref<'a> = $ref;

            #[inline]
            fn of<'v>($value: &'v Value<'_>) -> Option<Self::Ref<'v>> {
                $of
            }

            fn update_in_place(_summary: &mut impl Update<$borrowed>, _run: Run<'_>) -> bool {
                $(if let $run = _run {
                    _summary.update_batch($items);
                    return true;
                })*
                false
            }
        }
    )+};
}
held! {
    NoKey: NoKey, NoKey, |_value| None;
    String: str, &'a str, |value| if let Value::Text(text) = value { Some(text) } else { None },
        Run::Texts(items) => items.iter().copied(), Run::Views(array) => texts(array), Run::LargeTexts(array) => texts(array);
    Vec<u8>: [u8], &'a [u8], |value| if let Value::Bytes(bytes) = value { Some(bytes) } else { None };
    i64: i64, i64, |value| value.to_i64(), Run::Ints(items) => items;
    u64: u64, u64, |value| value.to_u64(), Run::Naturals(items) => items;
    f64: f64, f64, |value| exact_float(value), Run::Floats(items) => items;
    Real: Real, Real, |value| exact_float(value).map(Real::new);
    bool: bool, bool, |value| if let Value::Bool(truth) = value { Some(*truth) } else { None };
}

/// An int is held as a float only if that is the same number.
#[inline]
fn exact_float(value: &Value<'_>) -> Option<f64> {
    let number = value.to_f64()?;
    match *value {
        Value::Float(_) => Some(number),
        Value::Int(int) => (number as i128 == i128::from(int)).then_some(number),
        Value::Natural(int) => (number as i128 == i128::from(int)).then_some(number),
        _ => None,
    }
}

/// The key of a summary that has had no item, and so has no type yet. None is ever made.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct NoKey;

impl Key for NoKey {
    fn type_tag() -> String {
        "none".into()
    }

    fn encode(&self, _: &mut Vec<u8>) {}

    fn decode(_: &[u8]) -> Option<Self> {
        None
    }
}

impl Item for NoKey {
    fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
        None::<u8>.fingerprint(hasher)
    }
}

impl ToAnswer for NoKey {
    fn to_answer(&self) -> PyResult<Answer> {
        Ok(Answer::None)
    }
}

/// A float that can be counted: as in hashing, there is one zero and one NaN.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Real(u64);

impl Real {
    fn new(number: f64) -> Self {
        const NAN: u64 = 0x7ff8 << 48;
        Self(if number.is_nan() {
            NAN
        } else {
            (number + 0.0).to_bits()
        })
    }

    fn get(self) -> f64 {
        f64::from_bits(self.0)
    }
}

impl Ord for Real {
    fn cmp(&self, other: &Self) -> Ordering {
        self.get().total_cmp(&other.get())
    }
}

impl PartialOrd for Real {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Key for Real {
    fn type_tag() -> String {
        f64::type_tag()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        self.get().encode(out);
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        f64::decode(bytes).map(Self::new)
    }
}

impl Item for Real {
    fn fingerprint(&self, hasher: &Fingerprinter) -> u64 {
        self.get().fingerprint(hasher)
    }
}

impl ToAnswer for Real {
    fn to_answer(&self) -> PyResult<Answer> {
        self.get().to_answer()
    }
}
