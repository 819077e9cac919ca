//! The frame around every saved summary: magic, kind, version, body length, body, checksum.

use alloc::vec::Vec;
use core::ops::Range;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::{check, error, wire};
use crate::{Error, ErrorKind};

/// The first bytes of every saved file. The high byte keeps text from being taken for one.
pub const MAGIC: [u8; 4] = *b"\x89DIP";
/// The bytes before the body.
pub const HEADER_BYTES: usize = 16;
/// The bytes after the body.
pub const CHECKSUM_BYTES: usize = 8;

/// A kind of summary, and the version of its body that this release writes.
#[derive(Clone, Copy, Debug)]
pub struct Kind {
    /// The high byte is the family, and the low byte the type within it. Never reused.
    pub id: u16,
    /// Counts from 1.
    pub version: u16,
    /// The type's name, for messages.
    pub name: &'static str,
}

/// A way to compute a frame's checksum, which is always XXH3-64 with no seed.
pub trait Checksum: Default {
    /// Appends `bytes` to `frame`, and may sum them on the way.
    #[inline(always)]
    fn append(&mut self, frame: &mut Vec<u8>, bytes: &[u8]) {
        frame.extend_from_slice(bytes);
    }

    /// Appends the `part` of `frame` to `out`, and may sum it on the way.
    #[inline]
    fn copy(&mut self, frame: &[u8], part: Range<usize>, out: &mut Vec<u8>) {
        out.extend_from_slice(&frame[part]);
    }

    /// The sum of all of `frame`. What was appended must not have changed since.
    fn finish(self, frame: &[u8]) -> u64;
}

/// The checksum without run-time dispatch, which this crate does not have.
#[derive(Default)]
struct Portable;

impl Checksum for Portable {
    fn finish(self, frame: &[u8]) -> u64 {
        xxh3_64(frame)
    }
}

/// A frame whose length and checksum have been verified.
#[derive(Clone, Copy, Debug)]
pub struct Envelope<'a> {
    /// The [`Kind::id`] of the body.
    pub kind: u16,
    /// The [`Kind::version`] of the body.
    pub version: u16,
    /// An encoded wire struct.
    pub body: &'a [u8],
}

impl<'a> Envelope<'a> {
    /// Verifies the magic, the length and the checksum.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let (envelope, unverified) = Self::split::<Portable>(bytes)?;
        unverified.verify().map(|()| envelope)
    }

    /// Verifies the magic and the length.
    fn split<C: Checksum>(bytes: &'a [u8]) -> Result<(Self, Unverified<'a, C>), Error> {
        if bytes.is_empty() || !MAGIC.starts_with(&bytes[..bytes.len().min(MAGIC.len())]) {
            let why = if bytes.is_empty() {
                "it is empty"
            } else {
                "it starts with other bytes"
            };
            return Err(error::new(
                ErrorKind::Damaged,
                format_args!("not a saved dipnet summary: {why}"),
            ));
        }
        let cut_short = || error::damaged(format_args!("it is cut short at {} bytes", bytes.len()));
        let (summed, checksum) = bytes.split_last_chunk().ok_or_else(cut_short)?;
        let (header, body) = summed
            .split_first_chunk::<HEADER_BYTES>()
            .ok_or_else(cut_short)?;
        let [
            _,
            _,
            _,
            _,
            kind_low,
            kind_high,
            version_low,
            version_high,
            length @ ..,
        ] = *header;

        let (claimed, found) = (u64::from_le_bytes(length), body.len() as u64);
        if claimed != found {
            let fault = if claimed > found {
                "it is cut short"
            } else {
                "bytes follow its end"
            };
            return Err(error::damaged(format_args!(
                "{fault}: the body should have {claimed} bytes and has {found}"
            )));
        }
        let envelope = Self {
            kind: u16::from_le_bytes([kind_low, kind_high]),
            version: u16::from_le_bytes([version_low, version_high]),
            body,
        };
        let unverified = Unverified {
            frame: summed,
            expected: u64::from_le_bytes(*checksum),
            checksum: C::default(),
        };
        Ok((envelope, unverified))
    }

    /// Decodes the body. The caller checks the invariants.
    pub fn decode<W: Deserialize<'a>>(self) -> Result<W, Error> {
        wire::decode(self.body)
    }

    /// The frame's bytes, with a fresh length and checksum.
    pub fn to_bytes(self) -> Vec<u8> {
        frame(
            self.kind,
            self.version,
            self.body.len(),
            |out, _: &mut Portable| out.extend_from_slice(self.body),
        )
    }
}

/// A frame whose checksum is still to be verified.
#[derive(Debug)]
pub struct Unverified<'a, C> {
    frame: &'a [u8],
    expected: u64,
    checksum: C,
}

impl<C: Checksum> Unverified<'_, C> {
    /// Appends `field` to `out`. If it is borrowed from the frame, it is summed on the way.
    pub fn copy(&mut self, field: &[u8], out: &mut Vec<u8>) {
        let start = field
            .as_ptr()
            .addr()
            .wrapping_sub(self.frame.as_ptr().addr());
        match self.frame.get(start..) {
            Some(rest) if rest.len() >= field.len() => {
                self.checksum
                    .copy(self.frame, start..start + field.len(), out);
            }
            _ => out.extend_from_slice(field),
        }
    }

    fn verify(self) -> Result<(), Error> {
        check::intact(
            self.checksum.finish(self.frame) == self.expected,
            "the checksum does not match",
        )
    }
}

/// Encodes `wire` and frames it as the current version of `kind`.
pub fn seal(kind: Kind, wire: &impl Serialize) -> Vec<u8> {
    seal_with::<Portable>(kind, wire)
}

/// As [`seal`], with a faster checksum.
pub fn seal_with<C: Checksum>(kind: Kind, wire: &impl Serialize) -> Vec<u8> {
    frame(
        kind.id,
        kind.version,
        wire::encoded_len(wire),
        |out, checksum: &mut C| wire::encode(wire, |bytes| checksum.append(out, bytes)),
    )
}

/// Checks length, checksum, kind and version, in that order, and decodes the body. The caller
/// checks the invariants.
pub fn open<'a, W: Deserialize<'a>>(kind: Kind, bytes: &'a [u8]) -> Result<W, Error> {
    open_with::<Portable, W>(kind, bytes)
}

/// As [`open`], with a faster checksum.
pub fn open_with<'a, C: Checksum, W: Deserialize<'a>>(
    kind: Kind,
    bytes: &'a [u8],
) -> Result<W, Error> {
    let (envelope, unverified) = Envelope::split::<C>(bytes)?;
    unverified.verify()?;
    check_kind(kind.version, kind, envelope)?.decode()
}

/// As [`open_with`] and then `load`, for a summary that is mostly one array. `load` runs before the
/// checksum is verified, so that it can copy the array in the same pass. A wrong checksum is still
/// the first fault to be reported.
pub fn open_copying<'a, C: Checksum, W: Deserialize<'a>, S>(
    kind: Kind,
    bytes: &'a [u8],
    load: impl FnOnce(W, &mut Unverified<'a, C>) -> Result<S, Error>,
) -> Result<S, Error> {
    let (envelope, mut unverified) = Envelope::split(bytes)?;
    let wire = check_kind(kind.version, kind, envelope).and_then(Envelope::decode);
    let summary = wire.and_then(|wire| load(wire, &mut unverified));
    unverified.verify().and(summary)
}

/// As [`open`], for any version from `oldest` on. The caller decodes the body by its version.
pub fn open_from(oldest: u16, kind: Kind, bytes: &[u8]) -> Result<Envelope<'_>, Error> {
    check_kind(oldest, kind, Envelope::parse(bytes)?)
}

fn check_kind(oldest: u16, kind: Kind, envelope: Envelope<'_>) -> Result<Envelope<'_>, Error> {
    let (found, version) = (envelope.kind, envelope.version);
    let name = kind.name;
    if found != kind.id {
        return Err(error::new(
            ErrorKind::WrongType,
            format_args!(
                "expected a saved {name}, but found {} (kind {found:#06x})",
                family(found)
            ),
        ));
    }
    check::intact(version != 0, "the version is 0")?;
    if !(oldest..=kind.version).contains(&version) {
        return Err(error::new(
            ErrorKind::UnsupportedVersion,
            format_args!(
                "this {name} is saved in format version {version}, but this release of dipnet reads version {}",
                kind.version
            ),
        ));
    }
    Ok(envelope)
}

fn frame<C: Checksum>(
    kind: u16,
    version: u16,
    body_len: usize,
    write_body: impl FnOnce(&mut Vec<u8>, &mut C),
) -> Vec<u8> {
    let mut out = Vec::with_capacity(HEADER_BYTES + body_len + CHECKSUM_BYTES);
    out.extend_from_slice(&MAGIC);
    out.extend_from_slice(&kind.to_le_bytes());
    out.extend_from_slice(&version.to_le_bytes());
    out.extend_from_slice(&(body_len as u64).to_le_bytes());
    let mut checksum = C::default();
    write_body(&mut out, &mut checksum);
    debug_assert_eq!(out.len(), HEADER_BYTES + body_len);
    let sum = checksum.finish(&out);
    out.extend_from_slice(&sum.to_le_bytes());
    out
}

fn family(kind: u16) -> &'static str {
    match kind >> 8 {
        0x02 => "a counter summary",
        0x03 => "a linear sketch",
        0x04 => "a distinct count",
        0x05 => "a quantile summary",
        0x06 => "a sampler",
        0x07 => "a filter",
        0x08 => "a window",
        0x09 => "the state of a query",
        0x0a => "a matrix sketch",
        0x0b => "a model",
        _ => "an unknown summary",
    }
}
