//! The encoding of a body, and the field types that are safe to decode from untrusted bytes.
//!
//! A wire struct derives serde's traits, and may hold fixed-width numbers, `bool`, `Option`,
//! enums, other wire structs, `Vec`s of those (serde caps what it reserves in advance), and the
//! borrowed types here. It must not hold a `String`: bincode allocates whatever length that claims.

use alloc::{borrow::Cow, string::String, vec::Vec};
use core::{fmt, marker::PhantomData};

use bincode::{
    config::{self, Config},
    enc::write::{SizeWriter, Writer},
    error::{DecodeError, EncodeError},
};
use bytemuck::Pod;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Visitor};

use super::{check, error};
use crate::{Error, ErrorKind, Key};

fn config() -> impl Config {
    config::standard()
        .with_little_endian()
        .with_fixed_int_encoding()
}

struct Append<F>(F);

impl<F: FnMut(&[u8])> Writer for Append<F> {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) -> Result<(), EncodeError> {
        self.0(bytes);
        Ok(())
    }
}

fn write(wire: &impl Serialize, writer: impl Writer) {
    bincode::serde::encode_into_writer(wire, writer, config())
        .expect("wire structs have known lengths, and memory is the only sink");
}

pub(super) fn encode(wire: &impl Serialize, append: impl FnMut(&[u8])) {
    write(wire, Append(append));
}

pub(super) fn encoded_len(wire: &impl Serialize) -> usize {
    let mut size = SizeWriter::default();
    write(wire, &mut size);
    size.bytes_written
}

pub(super) fn decode<'a, W: Deserialize<'a>>(body: &'a [u8]) -> Result<W, Error> {
    let (wire, rest) = decode_front(body)?;
    // bincode itself accepts trailing bytes.
    check::intact(rest.is_empty(), "bytes follow the last field")?;
    Ok(wire)
}

/// Decodes the first fields of `body`, and gives the bytes after them.
pub fn decode_front<'a, W: Deserialize<'a>>(body: &'a [u8]) -> Result<(W, &'a [u8]), Error> {
    let (wire, used) =
        bincode::serde::borrow_decode_from_slice(body, config()).map_err(|fault| match fault {
            DecodeError::UnexpectedEnd { .. } => {
                error::damaged("a field runs past the end of the body")
            }
            other => error::damaged(format_args!("a field cannot be read ({other})")),
        })?;
    Ok((wire, &body[used..]))
}

/// Appends what `write` writes, behind its length.
pub(crate) fn push_framed(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let length_at = out.len();
    out.extend_from_slice(&[0; 8]);
    let start = out.len();
    write(out);
    let length = (out.len() - start) as u64;
    out[length_at..start].copy_from_slice(&length.to_le_bytes());
}

/// Takes what [`push_framed`] wrote from the front of `bytes`.
pub(crate) fn take_framed<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, rest) = bytes.split_first_chunk()?;
    let (framed, rest) = rest.split_at_checked(u64::from_le_bytes(*length).try_into().ok()?)?;
    *bytes = rest;
    Some(framed)
}

/// A saved size as a `usize`. Wire structs hold sizes as `u64`.
pub fn size(field: &str, value: u64) -> Result<usize, Error> {
    usize::try_from(value).map_err(|_| {
        error::new(
            ErrorKind::TooLarge,
            format_args!("{field} is {value}, which this platform cannot address"),
        )
    })
}

/// A byte string, which is decoded by borrowing from the input. It also nests one saved summary
/// in another.
#[derive(Clone, Debug)]
pub struct Bytes<'a>(pub Cow<'a, [u8]>);

impl Serialize for Bytes<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Bytes<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Borrow;
        impl<'de> Visitor<'de> for Borrow {
            type Value = &'de [u8];
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("borrowed bytes")
            }
            fn visit_borrowed_bytes<E>(self, bytes: &'de [u8]) -> Result<&'de [u8], E> {
                Ok(bytes)
            }
        }
        deserializer
            .deserialize_bytes(Borrow)
            .map(|bytes| Self(bytes.into()))
    }
}

/// An array of primitive numbers as one byte string, copied in bulk.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent, bound(serialize = ""))]
pub struct Numbers<'a, T> {
    #[serde(borrow)]
    bytes: Bytes<'a>,
    #[serde(skip)]
    number: PhantomData<T>,
}

impl<'a, T: Pod> Numbers<'a, T> {
    /// Borrows `values`, where the platform's byte order allows.
    pub fn new(values: &'a [T]) -> Self {
        let mut bytes = Cow::Borrowed(bytemuck::cast_slice(values));
        if cfg!(target_endian = "big") {
            Self::swap_byte_order(bytes.to_mut());
        }
        Self {
            bytes: Bytes(bytes),
            number: PhantomData,
        }
    }

    /// The same, for values that are computed for saving.
    pub fn collect(values: impl IntoIterator<Item = T>) -> Self {
        let values: Vec<T> = values.into_iter().collect();
        let bytes = Numbers::new(&values).bytes.0.into_owned();
        Self {
            bytes: Bytes(bytes.into()),
            number: PhantomData,
        }
    }

    /// The numbers. The caller checks how many there are.
    pub fn to_vec(&self, field: &str) -> Result<Vec<T>, Error> {
        let bytes = &*self.bytes.0;
        if !bytes.len().is_multiple_of(size_of::<T>()) {
            return Err(error::damaged(format_args!(
                "{field} ends in part of a number"
            )));
        }
        let numbers = bytes.chunks_exact(size_of::<T>());
        let mut values = super::memory::reserved(field, numbers.len() as u64)?;
        match bytemuck::try_cast_slice(bytes) {
            Ok(aligned) => values.extend_from_slice(aligned),
            Err(_) => values.extend(numbers.map(bytemuck::pod_read_unaligned::<T>)),
        }
        if cfg!(target_endian = "big") {
            Self::swap_byte_order(bytemuck::cast_slice_mut(&mut values));
        }
        Ok(values)
    }

    fn swap_byte_order(bytes: &mut [u8]) {
        bytes
            .chunks_exact_mut(size_of::<T>())
            .for_each(<[u8]>::reverse);
    }
}

/// A list of held values, with the tag of their type.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Keys<'a> {
    #[serde(borrow)]
    tag: Bytes<'a>,
    #[serde(borrow)]
    framed: Bytes<'a>,
}

impl Keys<'_> {
    /// Encodes `keys` in the order given, which must not depend on a hash table's.
    pub fn new<'k, K: Key + 'k>(keys: impl IntoIterator<Item = &'k K>) -> Self {
        let keys = keys.into_iter();
        // Room for each key's length and a word of its own.
        let mut framed = Vec::with_capacity(keys.size_hint().0.saturating_mul(16));
        for key in keys {
            push_framed(&mut framed, |out| key.encode(out));
        }
        Self {
            tag: Bytes(K::type_tag().into_bytes().into()),
            framed: Bytes(framed.into()),
        }
    }

    /// The keys, if they were saved as type `K`. A Python summary that has had no item has no type
    /// yet, and its empty list opens as any.
    pub fn to_vec<K: Key>(&self) -> Result<Vec<K>, Error> {
        let expected = K::type_tag();
        let is_untyped = *self.tag.0 == *b"none" && self.framed.0.is_empty();
        if *self.tag.0 != *expected.as_bytes() && !is_untyped {
            let found = String::from_utf8_lossy(&self.tag.0[..self.tag.0.len().min(100)]);
            return Err(error::new(
                ErrorKind::WrongType,
                format_args!(
                    "expected keys of type {expected:?}, but the saved keys are {found:?}"
                ),
            ));
        }
        let mut rest = &*self.framed.0;
        let mut keys = Vec::new();
        while !rest.is_empty() {
            let key = take_framed(&mut rest).and_then(K::decode);
            keys.push(key.ok_or_else(|| {
                error::damaged(format_args!("key {} is not a valid {expected}", keys.len()))
            })?);
        }
        Ok(keys)
    }
}
