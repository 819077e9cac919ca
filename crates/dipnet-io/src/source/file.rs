//! A regular file that notices when it is cut short while it is read.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::decode::START_LEN;

/// The files of `/proc` and `/sys` claim no more than this size, and differ at each reading.
const PAGE: u64 = 4096;

/// A log that is rotated by `copytruncate` only seems to end early, so no read fails.
pub(super) struct WatchedFile {
    file: File,
    /// The size at the last look.
    size: u64,
    origin: u64,
    start: Vec<u8>,
    has_shrunk: Arc<AtomicBool>,
}

impl WatchedFile {
    /// `size` is what the file had when the run began.
    pub(super) fn new(mut file: File, size: u64, has_shrunk: Arc<AtomicBool>) -> io::Result<Self> {
        let origin = file.stream_position()?;
        let start = start_at(&file, origin)?;
        Ok(Self {
            file,
            size,
            origin,
            start,
            has_shrunk,
        })
    }

    /// The first bytes that will be read.
    pub(super) fn start(&self) -> &[u8] {
        &self.start
    }

    /// Passes over up to `len` bytes, and returns how many there were.
    pub(super) fn skip(&mut self, len: u64) -> io::Result<u64> {
        let here = self.file.stream_position()?;
        let skipped = len.min(self.file.metadata()?.len().saturating_sub(here));
        self.file.seek(SeekFrom::Start(here + skipped))?;
        Ok(skipped)
    }
}

impl Read for WatchedFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read(buffer)?;
        let size = self.file.metadata()?.len();
        // A file that was emptied may have outgrown its old size between two reads.
        let is_rewritten = read == 0
            && size > PAGE
            && !start_at(&self.file, self.origin)?.starts_with(&self.start);
        if size < self.size || is_rewritten {
            self.has_shrunk.store(true, Relaxed);
        }
        self.size = size;
        Ok(read)
    }
}

/// The bytes at `origin`. The file keeps its position.
fn start_at(mut file: &File, origin: u64) -> io::Result<Vec<u8>> {
    let (here, mut start) = (file.stream_position()?, Vec::with_capacity(START_LEN));
    file.seek(SeekFrom::Start(origin))?;
    file.take(START_LEN as u64).read_to_end(&mut start)?;
    file.seek(SeekFrom::Start(here))?;
    Ok(start)
}
