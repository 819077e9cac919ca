//! Where a run's inputs, outputs and archives stood at a checkpoint. docs/format.md has the bytes.

use dipnet::internal::envelope::{self, Envelope, Kind};
use serde::{Deserialize, Serialize};

use super::Naming;
use crate::error::Result;
use crate::format::Position;
use crate::read::{FollowMark, SavedCounts};

/// The two versions have the same fields, and differ in the [`Naming`] of the archive.
const KIND: Kind = Kind {
    id: 0x0980,
    version: 2,
    name: "checkpoint of `dipnet query`",
};

/// Holds an envelope of [`KIND`], and a [`LiveMark`] for each of its streams.
const LIVE_KIND: Kind = Kind {
    id: 0x0981,
    version: 1,
    name: "checkpoint of a live `dipnet query`",
};

/// Text is held as bytes, since a decoder would allocate whatever length a `String` claims.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct RunMark {
    /// The run stopped in good order, so all rows after these marks are of windows left open.
    pub(crate) is_last: bool,
    /// The flags that shape the output.
    pub(crate) style: Vec<u8>,
    pub(crate) streams: Vec<StreamMark>,
    /// One for each query. Queries that share an output have the same.
    pub(crate) outputs: Vec<OutputMark>,
    /// If the input ended in the middle of a record, the checkpoint from before that record. A
    /// resumed run starts from it, since the rest of the record may have been written by then.
    pub(crate) before_unfinished: Option<Vec<u8>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct StreamMark {
    /// The flags that say how it is read.
    pub(crate) flags: Vec<u8>,
    /// One for each input that was begun.
    pub(crate) inputs: Vec<InputMark>,
    pub(crate) counts: SavedCounts,
    /// The stream ended before the run did, and its open windows are in the outputs.
    pub(crate) is_reported: bool,
    pub(crate) archive: Option<ArchiveMark>,
    #[serde(skip)]
    pub(crate) live: LiveMark,
}

/// What a stream has if it is followed, or if its time goes on while it is quiet.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct LiveMark {
    pub(crate) followed: Option<FollowMark>,
    /// For each of the stream's queries, the last record's time in nanoseconds.
    pub(crate) last_times: Vec<Option<i128>>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct InputMark {
    pub(crate) is_live: bool,
    /// The text that has been taken, once decompressed and in UTF-8.
    pub(crate) text: Prefix,
    pub(crate) lines: u64,
}

impl InputMark {
    /// Where reading goes on. What a pipe brings is all new.
    pub(crate) fn position(&self) -> Position {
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
pub(crate) enum OutputMark {
    /// Standard output, a pipe or a device.
    Unseekable,
    File(Prefix),
}

/// The end of an archive: `len` bytes into this part of this run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ArchiveMark {
    pub(crate) run: u32,
    pub(crate) part: u32,
    pub(crate) len: u64,
}

/// The first bytes of a stream, by which it is known again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Prefix {
    pub(crate) len: u64,
    crc: u32,
}

impl Prefix {
    pub(crate) fn extend(&mut self, bytes: &[u8]) {
        let mut crc = crc32fast::Hasher::new_with_initial(self.crc);
        crc.update(bytes);
        (self.len, self.crc) = (self.len + bytes.len() as u64, crc.finalize());
    }

    /// Extends by as much of `bytes` as keeps this no longer than `goal`.
    pub(crate) fn extend_toward(&mut self, goal: Self, bytes: &[u8]) {
        let wanted = (goal.len - self.len).min(bytes.len() as u64);
        self.extend(&bytes[..wanted as usize]);
    }
}

/// Whether a checkpoint with this `position` holds some input besides its executors' keys.
pub(super) fn quotes_input(position: &[u8]) -> bool {
    let quotes = |stream: &StreamMark| stream.counts.quotes_input();
    RunMark::from_bytes(position).is_ok_and(|(mark, _)| mark.streams.iter().any(quotes))
}

impl RunMark {
    pub(crate) fn to_bytes(&self, naming: Naming) -> Vec<u8> {
        let version = match naming {
            Naming::Underscores => 1,
            Naming::Escapes => 2,
        };
        let bytes = envelope::seal(Kind { version, ..KIND }, self);
        let live = Vec::from_iter(self.streams.iter().map(|stream| &stream.live));
        if (live.iter()).all(|it| it.followed.is_none() && it.last_times.is_empty()) {
            return bytes;
        }
        envelope::seal(LIVE_KIND, &(bytes, live))
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<(Self, Naming)> {
        if Envelope::parse(bytes)?.kind != LIVE_KIND.id {
            return Self::without_live_marks(bytes);
        }
        let (bytes, live): (Vec<u8>, Vec<LiveMark>) = envelope::open(LIVE_KIND, bytes)?;
        let (mut mark, naming) = Self::without_live_marks(&bytes)?;
        (mark.streams.iter_mut().zip(live)).for_each(|(stream, live)| stream.live = live);
        Ok((mark, naming))
    }

    fn without_live_marks(bytes: &[u8]) -> Result<(Self, Naming)> {
        let envelope = envelope::open_from(1, KIND, bytes)?;
        let version = envelope.version;
        let mark: Self = envelope.decode()?;
        let has_archive = mark.streams.iter().any(|stream| stream.archive.is_some());
        Ok(match version {
            1 if has_archive => (mark, Naming::Underscores),
            _ => (mark, Naming::Escapes),
        })
    }
}
