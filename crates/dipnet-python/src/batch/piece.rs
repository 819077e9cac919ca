//! Items that can be read without the interpreter.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrayAccessor, ArrayRef, LargeStringArray, StringViewArray};
use arrow_buffer::{NullBuffer, NullBufferBuilder};
use arrow_schema::DataType;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::value::Value;

/// The items of a run that is gathered, which stay in the first-level cache.
const RUN: usize = 1024;

/// Items in order, none of them null.
#[derive(Clone, Copy)]
pub(crate) enum Run<'a> {
    Ints(&'a [i64]),
    Naturals(&'a [u64]),
    Floats(&'a [f64]),
    Texts(&'a [&'a str]),
    /// The layouts of Polars and of pandas, read in place. Gathering short text would cost a third
    /// as much as hashing it.
    Views(&'a StringViewArray),
    LargeTexts(&'a LargeStringArray),
    Values(&'a [Value<'a>]),
}

/// Evaluates `$work` with an iterator of references to the items of a run, whatever their type.
macro_rules! each_run {
    ($run:expr, $items:ident => $work:expr) => {
        match $run {
            $crate::batch::Run::Ints($items) => $work,
            $crate::batch::Run::Naturals($items) => $work,
            $crate::batch::Run::Floats($items) => $work,
            $crate::batch::Run::Texts($items) => $work,
            $crate::batch::Run::Views(array) => {
                let $items = $crate::batch::texts(array);
                $work
            }
            $crate::batch::Run::LargeTexts(array) => {
                let $items = $crate::batch::texts(array);
                $work
            }
            $crate::batch::Run::Values($items) => $work,
        }
    };
}
pub(crate) use each_run;

/// The values of an array that has no nulls.
#[inline(always)]
#[expect(unsafe_code, reason = "the checked `value` is not inlined")]
pub(crate) fn texts<'a>(
    array: impl ArrayAccessor<Item = &'a str>,
) -> impl Iterator<Item = &'a str> {
    // SAFETY: each row is within the array.
    (0..array.len()).map(move |row| unsafe { array.value_unchecked(row) })
}

impl Run<'_> {
    #[inline]
    pub(crate) fn for_each(self, mut take: impl FnMut(&Value<'_>)) {
        match self {
            Self::Ints(items) => items.iter().for_each(|&it| take(&Value::Int(it))),
            Self::Naturals(items) => items.iter().for_each(|&it| take(&Value::of_u64(it))),
            Self::Floats(items) => items.iter().for_each(|&it| take(&Value::Float(it))),
            Self::Texts(items) => items.iter().for_each(|&it| take(&Value::Text(it))),
            Self::Views(array) => texts(array).for_each(|it| take(&Value::Text(it))),
            Self::LargeTexts(array) => texts(array).for_each(|it| take(&Value::Text(it))),
            Self::Values(items) => items.iter().for_each(take),
        }
    }
}

/// Some rows of a batch.
pub(crate) struct Piece<'a> {
    items: Items<'a>,
    len: usize,
    nulls: Option<NullBuffer>,
}

enum Items<'a> {
    Arrow(&'a ArrayRef),
    /// Without the nulls.
    Values(Vec<Value<'a>>),
}

impl<'a> Piece<'a> {
    /// The type of `array` must have passed `check_type`.
    pub(super) fn of_array(array: &'a ArrayRef) -> Self {
        Self {
            items: Items::Arrow(array),
            len: array.len(),
            nulls: array.logical_nulls().filter(|it| it.null_count() > 0),
        }
    }

    pub(super) fn of_objects(objects: &'a Bound<'_, PyTuple>) -> PyResult<Self> {
        let len = objects.len();
        let (mut values, mut nulls) = (Vec::with_capacity(len), NullBufferBuilder::new(len));
        for object in objects.iter_borrowed() {
            Value::with(
                object,
                #[inline(always)]
                |value| match value {
                    Value::Null => nulls.append_null(),
                    value => {
                        nulls.append_non_null();
                        values.push(value);
                    }
                },
            )?;
        }
        Ok(Self {
            items: Items::Values(values),
            len,
            nulls: nulls.finish(),
        })
    }

    pub(crate) fn null_count(&self) -> usize {
        self.nulls.as_ref().map_or(0, NullBuffer::null_count)
    }

    /// For each row, whether it has an item.
    pub(crate) fn presence(&self) -> impl Iterator<Item = bool> {
        (0..self.len).map(|row| self.nulls.as_ref().is_none_or(|it| it.is_valid(row)))
    }

    /// The type of every item, if they are those of a column and there are any.
    pub(crate) fn data_type(&self) -> Option<&DataType> {
        let Items::Arrow(array) = self.items else {
            return None;
        };
        let mut data_type = array.data_type();
        while let DataType::Dictionary(_, values) = data_type {
            data_type = values;
        }
        (self.null_count() < self.len).then_some(data_type)
    }

    pub(crate) fn for_each_run(&self, take: &mut dyn FnMut(Run<'_>)) {
        match (&self.items, &self.nulls) {
            _ if self.null_count() == self.len => {}
            (Items::Values(values), _) => take(Run::Values(values)),
            (Items::Arrow(array), None) => runs(array, Rows::All(0..self.len), take),
            (Items::Arrow(array), Some(nulls)) => {
                runs(array, Rows::Some(&mut nulls.valid_indices()), take)
            }
        }
    }

    pub(crate) fn for_each(&self, mut take: impl FnMut(&Value<'_>)) {
        self.for_each_run(&mut |run| run.for_each(&mut take));
    }

    /// The first refusal that `check` has for an item.
    pub(crate) fn check(&self, mut check: impl FnMut(&Value<'_>) -> PyResult<()>) -> PyResult<()> {
        let mut outcome = Ok(());
        self.for_each(|value| {
            if outcome.is_ok() {
                outcome = check(value);
            }
        });
        outcome
    }
}

/// Which values of an array to read.
enum Rows<'a> {
    All(Range<usize>),
    Some(&'a mut dyn Iterator<Item = usize>),
}

impl Rows<'_> {
    /// Gives `take` these values of `array`, converted, a run at a time.
    #[inline]
    fn gather<A: ArrayAccessor, T>(
        mut self,
        array: A,
        convert: impl Fn(A::Item) -> T,
        mut take: impl FnMut(&[T]),
    ) {
        let (mut run, item) = (Vec::with_capacity(RUN), |row| convert(array.value(row)));
        loop {
            run.clear();
            match &mut self {
                Self::All(rows) => {
                    let first = rows.start;
                    rows.start = rows.end.min(first + RUN);
                    run.extend((first..rows.start).map(item));
                }
                Self::Some(rows) => run.extend(rows.take(RUN).map(item)),
            }
            if run.is_empty() {
                return;
            }
            take(&run);
        }
    }
}

fn runs(array: &dyn Array, rows: Rows<'_>, take: &mut dyn FnMut(Run<'_>)) {
    use DataType::*;
    macro_rules! numbers {
        ($type:ty => $run:path) => {
            rows.gather(array.as_primitive::<$type>(), Into::into, |it| {
                take($run(it))
            })
        };
    }
    macro_rules! texts {
        ($array:expr) => {
            rows.gather($array, |text| text, |it| take(Run::Texts(it)))
        };
    }
    macro_rules! bytes {
        ($array:expr) => {
            rows.gather(
                $array,
                |bytes| Value::Bytes(bytes.into()),
                |it| take(Run::Values(it)),
            )
        };
    }
    let is_whole = matches!(rows, Rows::All(_));
    match array.data_type() {
        Int64 if is_whole => take(Run::Ints(array.as_primitive::<Int64Type>().values())),
        UInt64 if is_whole => take(Run::Naturals(array.as_primitive::<UInt64Type>().values())),
        Float64 if is_whole => take(Run::Floats(array.as_primitive::<Float64Type>().values())),
        Utf8View if is_whole => take(Run::Views(array.as_string_view())),
        LargeUtf8 if is_whole => take(Run::LargeTexts(array.as_string())),
        Int8 => numbers!(Int8Type => Run::Ints),
        Int16 => numbers!(Int16Type => Run::Ints),
        Int32 => numbers!(Int32Type => Run::Ints),
        Int64 => numbers!(Int64Type => Run::Ints),
        UInt8 => numbers!(UInt8Type => Run::Ints),
        UInt16 => numbers!(UInt16Type => Run::Ints),
        UInt32 => numbers!(UInt32Type => Run::Ints),
        UInt64 => numbers!(UInt64Type => Run::Naturals),
        Float16 => numbers!(Float16Type => Run::Floats),
        Float32 => numbers!(Float32Type => Run::Floats),
        Float64 => numbers!(Float64Type => Run::Floats),
        Utf8 => texts!(array.as_string::<i32>()),
        LargeUtf8 => texts!(array.as_string::<i64>()),
        Utf8View => texts!(array.as_string_view()),
        Binary => bytes!(array.as_binary::<i32>()),
        LargeBinary => bytes!(array.as_binary::<i64>()),
        BinaryView => bytes!(array.as_binary_view()),
        FixedSizeBinary(_) => bytes!(array.as_fixed_size_binary()),
        Boolean => rows.gather(array.as_boolean(), Value::Bool, |it| take(Run::Values(it))),
        Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let keys = dictionary.normalized_keys();
            let places: &mut dyn Iterator<Item = usize> = match rows {
                Rows::All(_) => &mut keys.iter().copied(),
                Rows::Some(rows) => &mut rows.map(|row| keys[row]),
            };
            runs(dictionary.values(), Rows::Some(places), take);
        }
        other => unreachable!("a column of {other} is refused, or has only nulls"),
    }
}
