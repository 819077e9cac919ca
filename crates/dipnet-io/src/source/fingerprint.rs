//! The two ways to know a file again: by the system's record of it, and by its first lines.

use std::fs::Metadata;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

/// What stays the same when a file is renamed. Checkpoints hold it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct FileId {
    inode: u64,
    /// A new file often gets the inode of one that was just deleted.
    created: u64,
}

impl FileId {
    pub(crate) fn of(metadata: &Metadata) -> Self {
        #[cfg(unix)]
        let inode = std::os::unix::fs::MetadataExt::ino(metadata);
        #[cfg(not(unix))]
        let inode = 0;
        let created = metadata.created().map_or(0, nanos_since_1970);
        Self { inode, created }
    }
}

pub(crate) fn nanos_since_1970(time: SystemTime) -> u64 {
    (time.duration_since(UNIX_EPOCH)).map_or(0, |since| since.as_nanos() as u64)
}

/// What stays the same when a log is copied or compressed: the CRC-32 of its first line, of its
/// first two, and so on. It gets longer as the log grows. Checkpoints hold it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint(Vec<u32>);

impl Fingerprint {
    /// How much of the text it covers, at most.
    pub(crate) const TEXT_LEN: usize = 64 << 10;
    /// After so many lines, it has a checksum only where their number doubles.
    const SINGLE_LINES: usize = 16;
    /// Fewer lines than this may be only a header, with which every file of the log begins.
    const TELLING_LINES: usize = 4;

    /// A line that has not ended counts only if it is the first.
    pub(crate) fn of(text: &[u8]) -> Self {
        let (mut crc, mut sums) = (crc32fast::Hasher::new(), Vec::new());
        let mut start = 0;
        for (end, line) in memchr::memchr2_iter(b'\n', b'\r', text)
            .filter(|&at| text[at] == b'\r' || at == 0 || text[at - 1] != b'\r')
            .zip(1_usize..)
        {
            crc.update(&text[start..end]);
            start = end;
            if line <= Self::SINGLE_LINES || line.is_power_of_two() {
                sums.push(crc.clone().finalize());
            }
        }
        if sums.is_empty() && !text.is_empty() {
            sums.push(crc32fast::hash(text));
        }
        Self(sums)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether this text begins with that of `earlier`.
    pub(crate) fn continues(&self, earlier: &Self) -> bool {
        self.0.starts_with(&earlier.0)
    }

    /// Whether this is the file that was `known`: a copy of it, or the same after it has grown.
    pub(crate) fn is_of(&self, known: &Self) -> bool {
        known.continues(self) || (self.continues(known) && known.0.len() >= Self::TELLING_LINES)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_is_known_and_a_file_with_the_same_header_is_not() {
        let of = |text: &str| Fingerprint::of(text.as_bytes());
        let day = "t,k\r\n1,a\r\n2,b\r\n3,c\r\n";
        assert!((5..day.len()).all(|len| of(&day[..len]).is_of(&of(day))));
        assert!(of(&format!("{day}4,d\r\n")).is_of(&of(day)));
        assert!(!of("t,k\r\n9,z\r\n").is_of(&of(day)));
        assert!(!of(day).is_of(&of("t,k\r\n")));
    }
}
