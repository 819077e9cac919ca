//! What a connection carries: a greeting each way, and then frames. Each is in the envelope of a
//! saved file, so that strangers and damage are found before timely sees a byte.

use std::io::{self, Read};

use dipnet::internal::envelope::{self, CHECKSUM_BYTES, HEADER_BYTES, Kind, MAGIC};
use dipnet::internal::wire::Bytes;
use serde::{Deserialize, Serialize};

use crate::ErrorKind;

pub(crate) const GREETING: Kind = Kind {
    id: 0x0c01,
    version: 1,
    name: "greeting",
};
pub(crate) const FRAME: Kind = Kind {
    id: 0x0c02,
    version: 1,
    name: "frame",
};

/// The most that one frame carries.
pub(crate) const FRAME_BYTES: usize = 64 << 10;
const LONGEST_BODY: u64 = FRAME_BYTES as u64 + 16;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Greeting<'a> {
    /// Timely's messages and the meaning of a plan are only fixed within a release.
    #[serde(borrow)]
    pub(crate) release: Bytes<'a>,
    /// The version in which executors are saved.
    pub(crate) format: u16,
    pub(crate) processes: u32,
    pub(crate) from: u32,
    pub(crate) to: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Frame<'a> {
    /// The sender is alive.
    Beat,
    /// The next bytes of timely's stream.
    Data(#[serde(borrow)] Bytes<'a>),
    /// The run is over, and why.
    Failure {
        cause: Cause,
        #[serde(borrow)]
        message: Bytes<'a>,
    },
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Cause {
    Failed,
    Mismatch,
    Interrupted,
}

impl From<ErrorKind> for Cause {
    fn from(kind: ErrorKind) -> Self {
        match kind {
            ErrorKind::Mismatch => Self::Mismatch,
            ErrorKind::Interrupted => Self::Interrupted,
            _ => Self::Failed,
        }
    }
}

impl From<Cause> for ErrorKind {
    fn from(cause: Cause) -> Self {
        match cause {
            Cause::Failed => Self::Peer,
            Cause::Mismatch => Self::Mismatch,
            Cause::Interrupted => Self::Interrupted,
        }
    }
}

impl Frame<'_> {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        envelope::seal(FRAME, self)
    }
}

/// Replaces `bytes` by the next envelope, which is yet to be opened. Anything that does not start
/// as a short one does is `InvalidData`.
pub(crate) fn read_envelope(mut from: impl Read, bytes: &mut Vec<u8>) -> io::Result<()> {
    bytes.resize(HEADER_BYTES, 0);
    from.read_exact(bytes)?;
    let length = bytes
        .last_chunk()
        .copied()
        .map_or(u64::MAX, u64::from_le_bytes);
    if !bytes.starts_with(&MAGIC) || length > LONGEST_BODY {
        return Err(io::ErrorKind::InvalidData.into());
    }
    bytes.resize(HEADER_BYTES + length as usize + CHECKSUM_BYTES, 0);
    from.read_exact(&mut bytes[HEADER_BYTES..])
}

/// Whether a read failed because its time limit passed. Systems differ in how they say so.
pub(crate) fn is_timeout(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut
    )
}
