//! Where a run's inputs, outputs and archives stood at a checkpoint. docs/format.md has the bytes.

use anyhow::Result;
use dipnet::internal::envelope::{self, Kind};
use serde::{Deserialize, Serialize};

use crate::input::{Account, Position};

const KIND: Kind = Kind {
    id: 0x0980,
    version: 1,
    name: "checkpoint of `dipnet query`",
};

/// Text is held as bytes, since a decoder would allocate whatever length a `String` claims.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Progress {
    /// The run stopped in good order, so all rows after these marks are of windows left open.
    pub(super) is_last: bool,
    /// The flags that shape the output.
    pub(super) style: Vec<u8>,
    pub(super) streams: Vec<StreamMark>,
    /// One for each query. Queries that share an output have the same.
    pub(super) outputs: Vec<OutputMark>,
    /// If the input ended in the middle of a record, the checkpoint from before that record. A
    /// resumed run starts from it, since the rest of the record may have been written by then.
    pub(super) before_unfinished: Option<Vec<u8>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct StreamMark {
    /// The flags that say how it is read.
    pub(super) flags: Vec<u8>,
    /// One for each input that was begun.
    pub(super) inputs: Vec<InputMark>,
    pub(super) account: Account,
    /// The stream ended before the run did, and its open windows are in the outputs.
    pub(super) is_reported: bool,
    pub(super) archive: Option<ArchiveMark>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct InputMark {
    pub(super) is_live: bool,
    /// The text that has been taken, once decompressed and in UTF-8.
    pub(super) text: Prefix,
    pub(super) lines: u64,
}

impl InputMark {
    /// Where reading goes on. What a pipe brings is all new.
    pub(super) fn position(&self) -> Position {
        if self.is_live {
            return Position::default();
        }
        Position {
            offset: self.text.len,
            lines: self.lines,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum OutputMark {
    /// Standard output, a pipe or a device.
    Unseekable,
    File(Prefix),
}

/// The end of an archive: `len` bytes into this part of this run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct ArchiveMark {
    pub(super) run: u32,
    pub(super) part: u32,
    pub(super) len: u64,
}

/// The first bytes of a stream, by which it is known again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Prefix {
    pub(super) len: u64,
    crc: u32,
}

impl Prefix {
    pub(super) fn extend(&mut self, bytes: &[u8]) {
        let mut crc = crc32fast::Hasher::new_with_initial(self.crc);
        crc.update(bytes);
        (self.len, self.crc) = (self.len + bytes.len() as u64, crc.finalize());
    }

    /// Extends by as much of `bytes` as keeps this no longer than `goal`.
    pub(super) fn extend_toward(&mut self, goal: Self, bytes: &[u8]) {
        let wanted = (goal.len - self.len).min(bytes.len() as u64);
        self.extend(&bytes[..wanted as usize]);
    }
}

/// Whether a checkpoint with this `position` holds some input besides its executors' keys.
pub(crate) fn quotes_input(position: &[u8]) -> bool {
    let quotes = |stream: &StreamMark| stream.account.quotes_input();
    Progress::from_bytes(position).is_ok_and(|progress| progress.streams.iter().any(quotes))
}

impl Progress {
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        envelope::seal(KIND, self)
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(envelope::open(KIND, bytes)?)
    }
}
