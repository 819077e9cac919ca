//! Numbers that an object offers by Python's buffer protocol, as numpy's arrays do.

#![allow(unsafe_code, reason = "the protocol is one of pointers")]

use std::panic::AssertUnwindSafe;
use std::ptr::NonNull;
use std::sync::Arc;

use arrow_array::types::*;
use arrow_array::{ArrayRef, ArrowPrimitiveType, BooleanArray, PrimitiveArray};
use arrow_buffer::{BooleanBuffer, Buffer, MutableBuffer};
use pyo3::buffer::{ElementType, PyUntypedBuffer};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

/// The most numbers that are copied at a time.
const COPIED_CHUNK: usize = 1 << 20;

pub(super) struct Numbers {
    buffer: Arc<AssertUnwindSafe<PyUntypedBuffer>>,
    to_array: fn(Buffer) -> ArrayRef,
    is_swapped: bool,
    /// How many have been given.
    taken: usize,
}

fn array<T: ArrowPrimitiveType>(bytes: Buffer) -> ArrayRef {
    Arc::new(PrimitiveArray::<T>::new(bytes.into(), None))
}

fn truths(bytes: Buffer) -> ArrayRef {
    let bits = BooleanBuffer::collect_bool(bytes.len(), |index| bytes[index] != 0);
    Arc::new(BooleanArray::from(bits))
}

impl Numbers {
    /// `None` if `object` offers no buffer, or one of something else.
    pub(super) fn of(object: &Bound<'_, PyAny>) -> PyResult<Option<Self>> {
        use ElementType::{Bool, Float, SignedInteger, UnsignedInteger};
        let Ok(buffer) = PyUntypedBuffer::get(object) else {
            return Ok(None);
        };
        if buffer.dimensions() != 1 {
            return Err(PyTypeError::new_err(format!(
                "a batch has one dimension, but this has {}",
                buffer.dimensions()
            )));
        }
        let to_array = match (
            ElementType::from_format(buffer.format()),
            buffer.item_size(),
        ) {
            _ if buffer.suboffsets().is_some() || buffer.format().to_bytes().ends_with(b"c") => {
                return Ok(None);
            }
            (Bool, 1) => truths,
            (SignedInteger { .. }, 1) => array::<Int8Type>,
            (SignedInteger { .. }, 2) => array::<Int16Type>,
            (SignedInteger { .. }, 4) => array::<Int32Type>,
            (SignedInteger { .. }, 8) => array::<Int64Type>,
            (UnsignedInteger { .. }, 1) => array::<UInt8Type>,
            (UnsignedInteger { .. }, 2) => array::<UInt16Type>,
            (UnsignedInteger { .. }, 4) => array::<UInt32Type>,
            (UnsignedInteger { .. }, 8) => array::<UInt64Type>,
            (Float { .. }, 2) => array::<Float16Type>,
            (Float { .. }, 4) => array::<Float32Type>,
            (Float { .. }, 8) => array::<Float64Type>,
            _ => return Ok(None),
        };
        let is_swapped = match buffer.format().to_bytes()[0] {
            b'<' => cfg!(target_endian = "big"),
            b'>' | b'!' => cfg!(target_endian = "little"),
            _ => false,
        };
        Ok(Some(Self {
            buffer: Arc::new(AssertUnwindSafe(buffer)),
            to_array,
            is_swapped,
            taken: 0,
        }))
    }

    /// All of the numbers in place if they lie as Arrow's do, and otherwise a copy of some.
    pub(super) fn next(&mut self) -> Option<ArrayRef> {
        let (len, size, stride) = (
            self.buffer.shape()[0],
            self.buffer.item_size(),
            self.buffer.strides()[0],
        );
        let first =
            NonNull::new(self.buffer.buf_ptr().cast::<u8>()).filter(|_| self.taken < len)?;
        if stride == size as isize && !self.is_swapped && first.addr().get() % size == 0 {
            self.taken = len;
            // SAFETY: the object keeps these bytes while its buffer is held, which the array does.
            // Callers are told not to write to an array during a batch, and any bits are a number.
            let bytes =
                unsafe { Buffer::from_custom_allocation(first, len * size, self.buffer.clone()) };
            return Some((self.to_array)(bytes));
        }
        let indices = self.taken..len.min(self.taken + COPIED_CHUNK);
        self.taken = indices.end;
        let mut copy = MutableBuffer::from_len_zeroed(indices.len() * size);
        for (index, number) in indices.zip(copy.chunks_exact_mut(size)) {
            // SAFETY: the protocol puts the number of each index under `len` at this place.
            unsafe {
                first
                    .offset(index as isize * stride)
                    .as_ptr()
                    .copy_to_nonoverlapping(number.as_mut_ptr(), size)
            };
            if self.is_swapped {
                number.reverse();
            }
        }
        Some((self.to_array)(copy.into()))
    }
}
