//! Many items, from any container.
//!
//! A [`Batch`] gives [`Chunk`]s, which is the part that needs the interpreter. A chunk's [`Piece`]
//! is read without it, in [`Run`]s of a few types, so that a summary's loop is compiled only for those.

mod buffer;
mod piece;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_buffer::NullBuffer;
use arrow_schema::DataType;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyByteArray, PyBytes, PyIterator, PyList, PyString, PyTuple};

use self::buffer::Numbers;
pub(crate) use self::piece::{Piece, Run, each_run, texts};
use crate::arrow::Arrays;
use crate::error::error;

/// An iterator may have no end, so it is read this many items at a time.
const ITERATOR_CHUNK: usize = 1 << 16;

pub(crate) struct Batch<'py> {
    py: Python<'py>,
    source: Source<'py>,
}

enum Source<'py> {
    Arrow(Arrays),
    Buffer(Numbers),
    /// A copy of a list, which another thread might change.
    Objects(Option<Bound<'py, PyTuple>>),
    Iterator(Bound<'py, PyIterator>),
}

pub(crate) enum Chunk<'py> {
    Arrow(ArrayRef),
    Objects(Bound<'py, PyTuple>),
}

impl<'py> Batch<'py> {
    pub(crate) fn new(items: &Bound<'py, PyAny>) -> PyResult<Self> {
        static PREPARE: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        let py = items.py();
        let source = match objects(items) {
            Some(objects) => objects,
            None => Self::source_of(
                &PREPARE
                    .import(py, "dipnet._columns", "prepare")?
                    .call1((items,))?,
            )?,
        };
        Ok(Self { py, source })
    }

    fn source_of(items: &Bound<'py, PyAny>) -> PyResult<Source<'py>> {
        if items.is_instance_of::<PyString>()
            || items.is_instance_of::<PyBytes>()
            || items.is_instance_of::<PyByteArray>()
        {
            let name = items.get_type().name()?;
            Err(PyTypeError::new_err(format!(
                "a {name} is one item, and not a batch; give it to `update`, or put it in a list"
            )))
        } else if let Some(objects) = objects(items) {
            Ok(objects)
        } else if let Some(arrays) = Arrays::of(items)? {
            check_type(match &arrays.data_type {
                DataType::Struct(columns) if columns.len() == 1 => columns[0].data_type(),
                data_type => data_type,
            })?;
            Ok(Source::Arrow(arrays))
        } else if let Some(numbers) = Numbers::of(items)? {
            Ok(Source::Buffer(numbers))
        } else {
            items.try_iter().map(Source::Iterator)
        }
    }

    /// Ctrl-C is noticed here.
    pub(crate) fn next(&mut self) -> PyResult<Option<Chunk<'py>>> {
        self.py.check_signals()?;
        Ok(match &mut self.source {
            Source::Arrow(arrays) => {
                let array = self
                    .py
                    .detach(|| arrays.next().map(|it| it.map(only_column)));
                array.map_err(|why| error("Input", why))?.map(Chunk::Arrow)
            }
            Source::Buffer(numbers) => self.py.detach(|| numbers.next()).map(Chunk::Arrow),
            Source::Objects(objects) => objects.take().map(Chunk::Objects),
            Source::Iterator(items) => {
                let items = items.take(ITERATOR_CHUNK).collect::<PyResult<Vec<_>>>()?;
                let items = PyTuple::new(self.py, items)?;
                (!items.is_empty()).then_some(Chunk::Objects(items))
            }
        })
    }

    /// Gives each piece to `take`, with the interpreter's lock released. Returns the number of nulls.
    pub(crate) fn for_each(
        mut self,
        mut take: impl FnMut(&Piece<'_>) -> PyResult<()> + Send,
    ) -> PyResult<usize> {
        let mut nulls = 0;
        while let Some(chunk) = self.next()? {
            let piece = chunk.piece()?;
            self.py.detach(|| take(&piece))?;
            nulls += piece.null_count();
        }
        Ok(nulls)
    }
}

impl Chunk<'_> {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Arrow(array) => array.len(),
            Self::Objects(objects) => objects.len(),
        }
    }

    pub(crate) fn piece(&self) -> PyResult<Piece<'_>> {
        match self {
            Self::Arrow(array) => Ok(Piece::of_array(array)),
            Self::Objects(objects) => Piece::of_objects(objects),
        }
    }
}

fn objects<'py>(items: &Bound<'py, PyAny>) -> Option<Source<'py>> {
    let of_list = items
        .cast_exact::<PyList>()
        .ok()
        .map(PyListMethods::to_tuple);
    let tuple = of_list.or_else(|| items.cast_exact().ok().cloned())?;
    Some(Source::Objects(Some(tuple)))
}

fn check_type(data_type: &DataType) -> PyResult<()> {
    use DataType::*;
    match data_type {
        Null | Boolean | Utf8 | LargeUtf8 | Utf8View => Ok(()),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Ok(()),
        number if number.is_integer() || number.is_floating() => Ok(()),
        Dictionary(_, values) => check_type(values),
        Struct(columns) => Err(PyTypeError::new_err(format!(
            "a batch is one column, but this has {}; select one",
            columns.len()
        ))),
        other => Err(PyTypeError::new_err(format!(
            "a column of {other} is not supported; cast it to integers, floats or strings"
        ))),
    }
}

/// The column of a table that has one, or else the array itself.
fn only_column(array: ArrayRef) -> ArrayRef {
    match array.as_struct_opt() {
        Some(table) => column_of(table, 0),
        None => array,
    }
}

/// One member of an array of structs, which is null wherever its struct is.
pub(crate) fn column_of(structs: &arrow_array::StructArray, index: usize) -> ArrayRef {
    let column = structs.column(index);
    if structs.null_count() == 0 {
        return column.clone();
    }
    let nulls = NullBuffer::union(structs.nulls(), column.nulls());
    // The types that can hold no mask are null throughout, or are never read.
    let masked = column.to_data().into_builder().nulls(nulls).build();
    masked.map_or_else(|_| column.clone(), arrow_array::make_array)
}
