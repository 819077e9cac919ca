//! Where the reading of followed logs stands. docs/format.md has the bytes.

use std::time::{Duration, SystemTime};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::format::Position;
use crate::source::{FileId, Fingerprint};

/// The files of one stream's logs.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct FollowMark {
    /// Those that are being read, the oldest first.
    pub(super) open: Vec<FileMark>,
    /// Those that are read, or were rotated before the first run began.
    pub(super) done: Vec<Fingerprint>,
}

impl FollowMark {
    /// How long ago any of the open files was last written.
    pub(crate) fn age(&self) -> Option<Duration> {
        let modified = self.open.iter().map(|file| file.modified).max()?;
        let modified = SystemTime::UNIX_EPOCH + Duration::from_nanos(modified);
        modified.elapsed().ok()
    }
}

/// A file, and how much of it has been handed over.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct FileMark {
    /// Which of the stream's logs it belongs to.
    pub(super) log: u32,
    pub(super) id: FileId,
    pub(super) fingerprint: Fingerprint,
    pub(super) offset: u64,
    pub(super) lines: u64,
    /// The bytes after `offset` and the time of the last write, in nanoseconds, when last seen.
    pub(super) unread: u64,
    pub(super) modified: u64,
    /// Whether a newer file has the log's name.
    pub(super) is_replaced: bool,
}

impl FileMark {
    pub(super) fn position(&self) -> Position {
        Position {
            offset: self.offset,
            lines: self.lines,
        }
    }

    /// What is lost with the file, unless its writer had moved on and all of it was read.
    pub(super) fn loss(&self) -> Option<String> {
        let since = Timestamp::from_second((self.modified / 1_000_000_000) as i64).ok()?;
        let unread = match self.unread {
            0 if self.is_replaced => return None,
            0 => String::new(),
            bytes => format!("{bytes} bytes that were not yet read, and "),
        };
        Some(format!(
            "the file that was read up to line {} is gone or was truncated, and no copy of it is \
             beside the log; {unread}whatever was written to it since {since} may be lost",
            self.lines
        ))
    }
}
