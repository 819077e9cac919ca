//! Parquet's `BloomFilterHeader`, in Thrift's compact protocol.
//!
//! Field 1 is `numBytes`, an `i32`. Fields 2 to 4 are unions for the algorithm, the hash and the
//! compression, and so far each has one member: number 1, an empty struct. Writers may order the
//! fields as they like, and later ones may add fields, which a reader must skip.

use alloc::vec::Vec;
use core::fmt::Display;

use dipnet_core::{Error, ErrorKind, internal::error};

const STOP: u8 = 0;
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I32: u8 = 5;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const SET: u8 = 10;
const MAP: u8 = 11;
const STRUCT: u8 = 12;
const UUID: u8 = 13;

/// In a field's first byte, says that its number is one more than the last field's.
const NEXT_FIELD: u8 = 0x10;

const UNIONS: [&str; 3] = ["algorithm", "hash", "compression"];

/// How deep the values of unknown fields may nest.
const MAX_DEPTH: u32 = 64;

/// The header of `bytes` bytes of bits.
pub(super) fn encode(bytes: usize) -> Vec<u8> {
    let mut header = Vec::from([NEXT_FIELD | I32]);
    let mut zigzag = 2 * bytes as u64;
    while zigzag >= 0x80 {
        header.push(zigzag as u8 | 0x80);
        zigzag >>= 7;
    }
    header.push(zigzag as u8);
    for _ in UNIONS {
        header.extend([NEXT_FIELD | STRUCT, NEXT_FIELD | STRUCT, STOP, STOP]);
    }
    header.push(STOP);
    header
}

/// The whole blocks of bits that follow the header at the start of `bytes`.
pub(super) fn bitset_after(bytes: &[u8]) -> Result<&[u8], Error> {
    let mut reader = Reader(bytes);
    let mut size = None;
    let mut has_union = [false; UNIONS.len()];
    reader.fields(|reader, number, kind| match (number, kind) {
        (1, I32) => reader.signed().map(|found| size = Some(found)),
        (2..=4, STRUCT) => {
            let union = number as usize - 2;
            reader.fields(|reader, member, kind| {
                if (member, kind) != (1, STRUCT) {
                    return Err(unsupported(UNIONS[union], member));
                }
                has_union[union] = true;
                reader.skip(kind, 0)
            })
        }
        _ => reader.skip(kind, 0),
    })?;

    let size = size.ok_or_else(|| damaged("its header has no numBytes"))?;
    if let Some(union) = has_union.iter().position(|has| !has) {
        return Err(damaged(format_args!("its header has no {}", UNIONS[union])));
    }
    let size = (usize::try_from(size).ok())
        .filter(|&size| super::check_size(size).is_ok())
        .ok_or_else(|| {
            damaged(format_args!(
                "numBytes is {size}, but must be a positive multiple of 32 below 2 GiB"
            ))
        })?;
    reader.0.get(..size).ok_or_else(|| {
        damaged(format_args!(
            "numBytes is {size}, but only {} bytes follow the header",
            reader.0.len()
        ))
    })
}

fn damaged(reason: impl Display) -> Error {
    let message = format_args!("the Parquet filter is damaged: {reason}");
    error::new(ErrorKind::Damaged, message)
}

fn unsupported(union: &str, member: i64) -> Error {
    let message =
        format_args!("the Parquet filter's {union} is number {member}, but only 1 is known");
    error::new(ErrorKind::UnsupportedVersion, message)
}

/// The input that is left. Every value takes at least a byte of it, so no claimed count can make
/// reading outlast it.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, len: u64) -> Result<&'a [u8], Error> {
        let len = usize::try_from(len).ok();
        len.and_then(|len| self.0.split_off(..len))
            .ok_or_else(|| damaged("its header is cut short"))
    }

    fn byte(&mut self) -> Result<u8, Error> {
        self.take(1).map(|taken| taken[0])
    }

    fn unsigned(&mut self) -> Result<u64, Error> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(damaged("a number in its header is too long"))
    }

    fn signed(&mut self) -> Result<i64, Error> {
        let zigzag = self.unsigned()?;
        Ok((zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed())
    }

    /// Reads a struct. `read_value` gets each field's number and type, and consumes its value.
    fn fields(
        &mut self,
        mut read_value: impl FnMut(&mut Self, i64, u8) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut number: i64 = 0;
        loop {
            let first = self.byte()?;
            if first == STOP {
                return Ok(());
            }
            number = match first >> 4 {
                0 => self.signed()?,
                step => number.saturating_add(step.into()),
            };
            read_value(self, number, first & 0xf)?;
        }
    }

    /// Passes over a field's value.
    fn skip(&mut self, kind: u8, depth: u32) -> Result<(), Error> {
        if depth > MAX_DEPTH {
            return Err(damaged("its header nests too deeply"));
        }
        match kind {
            TRUE | FALSE => Ok(()),
            BYTE => self.take(1).map(drop),
            I16 | I32 | I64 => self.unsigned().map(drop),
            DOUBLE => self.take(8).map(drop),
            UUID => self.take(16).map(drop),
            BINARY => self.unsigned().and_then(|len| self.take(len)).map(drop),
            LIST | SET => {
                let first = self.byte()?;
                let len = match first >> 4 {
                    15 => self.unsigned()?,
                    short => short.into(),
                };
                (0..len).try_for_each(|_| self.skip_element(first & 0xf, depth))
            }
            MAP => {
                let len = self.unsigned()?;
                let kinds = if len == 0 { 0 } else { self.byte()? };
                (0..len).try_for_each(|_| {
                    self.skip_element(kinds >> 4, depth)?;
                    self.skip_element(kinds & 0xf, depth)
                })
            }
            STRUCT => self.fields(|reader, _, kind| reader.skip(kind, depth + 1)),
            _ => Err(damaged(format_args!(
                "its header has a field of type {kind}"
            ))),
        }
    }

    /// A boolean takes a byte in a collection, and none as a field.
    fn skip_element(&mut self, kind: u8, depth: u32) -> Result<(), Error> {
        let is_boolean = matches!(kind, TRUE | FALSE);
        self.skip(if is_boolean { BYTE } else { kind }, depth + 1)
    }
}
