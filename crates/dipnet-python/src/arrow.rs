//! Arrow's C interface, as Python's objects offer it in capsules.

#![allow(unsafe_code, reason = "the interface is one of pointers")]

use std::ffi::{CStr, c_int};

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchIterator, make_array};
use arrow_schema::{ArrowError, DataType};
use pyo3::exceptions::PyTypeError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::error::error;

const STREAM: &CStr = c"arrow_array_stream";

/// The arrays of a column, or the batches of a table as arrays of structs.
///
/// Reading them needs no interpreter. A producer that runs Python takes the lock itself.
pub(crate) struct Arrays {
    pub(crate) data_type: DataType,
    source: Source,
}

enum Source {
    One(Option<FFI_ArrowArray>),
    Stream(FFI_ArrowArrayStream),
}

impl Arrays {
    /// `None` if `object` does not offer the interface.
    pub(crate) fn of(object: &Bound<'_, PyAny>) -> PyResult<Option<Self>> {
        let py = object.py();
        if let Some(export) = object.getattr_opt(intern!(py, "__arrow_c_stream__"))? {
            let capsule = export.call0()?.cast_into::<PyCapsule>()?;
            let pointer = capsule.pointer_checked(Some(STREAM))?;
            // SAFETY: a capsule of this name holds a stream, which its consumer may move out.
            let stream = unsafe { FFI_ArrowArrayStream::from_raw(pointer.as_ptr().cast()) };
            return py.detach(|| Self::of_stream(stream)).map(Some);
        }
        let Some(export) = object.getattr_opt(intern!(py, "__arrow_c_array__"))? else {
            return Ok(None);
        };
        let (schema, array): (Bound<'_, PyCapsule>, Bound<'_, PyCapsule>) =
            export.call0()?.extract()?;
        let schema = schema.pointer_checked(Some(c"arrow_schema"))?;
        let array = array.pointer_checked(Some(c"arrow_array"))?;
        // SAFETY: capsules of these names hold a schema and an array, and both are still alive.
        let (schema, array) = unsafe {
            (
                schema.cast().as_ref(),
                FFI_ArrowArray::from_raw(array.as_ptr().cast()),
            )
        };
        if array.is_released() {
            return Err(error("Input", "the Arrow array has been read already"));
        }
        Ok(Some(Self {
            data_type: type_of(schema)?,
            source: Source::One(Some(array)),
        }))
    }

    fn of_stream(mut stream: FFI_ArrowArrayStream) -> PyResult<Self> {
        let Some(get_schema) = stream.release().and(stream.get_schema()) else {
            return Err(error("Input", "the Arrow stream has been read already"));
        };
        let mut schema = FFI_ArrowSchema::empty();
        // SAFETY: the stream has not been released, and the schema is there to be filled.
        let status = unsafe { get_schema(&raw mut stream, &raw mut schema) };
        check(status, &mut stream).map_err(|why| error("Input", why))?;
        Ok(Self {
            data_type: type_of(&schema)?,
            source: Source::Stream(stream),
        })
    }

    /// The error is a message.
    pub(crate) fn next(&mut self) -> Result<Option<ArrayRef>, String> {
        let array = match &mut self.source {
            Source::One(array) => array.take(),
            Source::Stream(stream) => {
                let get_next = stream
                    .get_next()
                    .ok_or("the Arrow stream gives no arrays")?;
                let mut array = FFI_ArrowArray::empty();
                // SAFETY: as for the schema.
                let status = unsafe { get_next(stream, &raw mut array) };
                check(status, stream)?;
                (!array.is_released()).then_some(array)
            }
        };
        // SAFETY: the interface promises that each array has the schema's type.
        let data = array.map(|mut array| unsafe {
            drop_buffers_of_nulls((&raw mut array).cast(), &self.data_type);
            from_ffi_and_data_type(array, self.data_type.clone())
        });
        let data = data.transpose();
        let data = data.map_err(|why| format!("the Arrow data cannot be read: {why}"))?;
        Ok(data.map(make_array))
    }
}

/// The start of an `FFI_ArrowArray`, whose own fields are private.
#[repr(C)]
struct RawArray {
    _length_nulls_and_offset: [i64; 3],
    n_buffers: i64,
    n_children: i64,
    _buffers: *const (),
    children: *const *mut RawArray,
}

/// Polars gives an array of the null type one buffer, which `arrow-array` refuses.
///
/// # Safety
///
/// `array` must be a live array of `data_type` that the caller owns.
unsafe fn drop_buffers_of_nulls(array: *mut RawArray, data_type: &DataType) {
    use DataType::*;
    let members = match data_type {
        Struct(members) => &members[..],
        List(item) | LargeList(item) | FixedSizeList(item, _) => std::slice::from_ref(item),
        _ => &[],
    };
    // SAFETY: an array has `n_children` children, each of its member's type.
    unsafe {
        if *data_type == Null {
            (*array).n_buffers = 0;
        }
        for (index, member) in (0..(*array).n_children as usize).zip(members) {
            drop_buffers_of_nulls(*(*array).children.add(index), member.data_type());
        }
    }
}

fn type_of(schema: &FFI_ArrowSchema) -> PyResult<DataType> {
    let refusal = |why| PyTypeError::new_err(format!("a column's type is not supported: {why}"));
    DataType::try_from(schema).map_err(refusal)
}

fn check(status: c_int, stream: &mut FFI_ArrowArrayStream) -> Result<(), String> {
    if status == 0 {
        return Ok(());
    }
    // SAFETY: the last call failed, so the stream gives null or a string that lasts until the next.
    let message = stream.get_last_error().and_then(|get_last_error| unsafe {
        let message = get_last_error(stream).as_ref()?;
        Some(CStr::from_ptr(message).to_string_lossy().into_owned())
    });
    let message = message.unwrap_or_else(|| format!("error {status}"));
    Err(format!("the Arrow stream failed: {message}"))
}

/// What `__arrow_c_stream__` returns.
pub(crate) fn export(py: Python<'_>, batch: RecordBatch) -> PyResult<Bound<'_, PyCapsule>> {
    let schema = batch.schema();
    let batches = RecordBatchIterator::new([Ok::<_, ArrowError>(batch)], schema);
    PyCapsule::new_with_value(py, FFI_ArrowArrayStream::new(Box::new(batches)), STREAM)
}
