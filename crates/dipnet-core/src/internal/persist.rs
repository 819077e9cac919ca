//! What every implementation of `Persist` and of serde's traits shares.

pub use alloc::vec::Vec;
use core::fmt;

pub use serde;
use serde::{
    Deserializer,
    de::{self, SeqAccess, Visitor},
};

use super::error;
use crate::{Error, ErrorKind, Persist};

/// Loaders reuse the checks of constructors and merges, but a value that fails them came from the
/// file and not from the caller.
pub fn blame_file(fault: Error) -> Error {
    match fault.kind() {
        ErrorKind::InvalidParameter | ErrorKind::InvalidInput | ErrorKind::Incompatible => {
            error::damaged(fault)
        }
        _ => fault,
    }
}

/// Opens a summary that is nested in another, with the secret that the outer one was given.
pub fn open_nested<S: Persist>(bytes: &[u8], secret: Option<[u8; 16]>) -> Result<S, Error> {
    match secret {
        Some(secret) => S::from_bytes_with_secret(bytes, secret),
        None => S::from_bytes(bytes),
    }
}

/// Opens a summary that a serde format carries.
pub fn deserialize<'de, S: Persist, D: Deserializer<'de>>(deserializer: D) -> Result<S, D::Error> {
    S::from_bytes(&deserialize_bytes(deserializer)?).map_err(|fault| match fault.kind() {
        ErrorKind::WrongSecret => de::Error::custom(format_args!(
            "{fault}; use Persist::deserialize_with_secret"
        )),
        _ => de::Error::custom(fault),
    })
}

/// Reads an envelope that a serde format carries as bytes or, like JSON, as a list of numbers.
pub(crate) fn deserialize_bytes<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<u8>, D::Error> {
    // Formats that read from a stream cap the length of the bytes that they only lend.
    deserializer.deserialize_byte_buf(AnyBytes)
}

struct AnyBytes;

impl<'de> Visitor<'de> for AnyBytes {
    type Value = Vec<u8>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the bytes of a saved dipnet summary")
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
        Ok(bytes.to_vec())
    }

    fn visit_byte_buf<E>(self, bytes: Vec<u8>) -> Result<Vec<u8>, E> {
        Ok(bytes)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<u8>, A::Error> {
        core::iter::from_fn(|| list.next_element().transpose()).collect()
    }
}
