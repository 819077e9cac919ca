//! One file of a log that is still being written.

use std::fs::{File, Metadata};
use std::io::{self, BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::cursor::FileCursor;
use super::decode::{self, Stream};
use super::fingerprint::{FileId, Fingerprint};

/// How many bytes are kept from just before the reader's place, to see that they are still there.
const RECENT_LEN: usize = 256;

/// An open file, which stays the same whatever becomes of its name.
#[derive(Debug)]
pub struct FollowedFile {
    /// Where it was found.
    pub(crate) path: PathBuf,
    pub(crate) id: FileId,
    file: FileCursor,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    fingerprint: Fingerprint,
    /// Whether the fingerprint is of a whole line, and so will only get longer.
    has_line: bool,
    is_compressed: bool,
    /// The zeros before the text. A writer that keeps its place in a truncated file leaves them.
    padding: u64,
    recent: Vec<u8>,
    is_truncated: bool,
    is_closed: bool,
}

impl PartialEq for FollowedFile {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for FollowedFile {}

impl FollowedFile {
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        let file = FileCursor::new(File::open(path)?);
        let followed = Self {
            path: path.into(),
            id: FileId::of(&file.metadata()?),
            file,
            state: Mutex::default(),
        };
        followed.refresh()?;
        Ok(followed)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn metadata(&self) -> io::Result<Metadata> {
        self.file.metadata()
    }

    pub(crate) fn fingerprint(&self) -> Fingerprint {
        self.state().fingerprint.clone()
    }

    pub(crate) fn has_line(&self) -> bool {
        self.state().has_line
    }

    /// A compressed file does not grow, so its text has an end.
    pub(crate) fn is_compressed(&self) -> bool {
        self.state().is_compressed
    }

    /// Whether the text that was seen has been cut off or overwritten. No more is read after that.
    pub(crate) fn is_truncated(&self) -> bool {
        self.state().is_truncated
    }

    /// Whether what has been read stops in the middle of a line.
    pub(crate) fn ends_inside_line(&self) -> bool {
        let last = self.state().recent.last().copied();
        last.is_some_and(|byte| byte != b'\n')
    }

    /// Lets the text end where the file does, in place of waiting for more.
    pub(crate) fn close(&self) {
        self.state().is_closed = true;
    }

    /// Looks at the first lines again, to learn more of them or that they are gone.
    pub(crate) fn refresh(&self) -> io::Result<()> {
        let mut state = self.state();
        if state.is_truncated || (state.is_compressed && state.has_line) {
            return Ok(());
        }
        let stored = self.file.bytes_at(0, decode::START_LEN)?;
        if !state.has_line {
            state.is_compressed = decode::is_compressed(&stored);
            state.padding = match stored.starts_with(&[0; 4]) {
                true => self.leading_zeros()?,
                false => 0,
            };
        }
        let mut text = Vec::new();
        let read = decode::text_of(Box::new(self.file.at(state.padding))).and_then(|decoded| {
            // A compressed copy has the padding too.
            let mut decoded = BufReader::new(decoded);
            decode::first_after_zeros(&mut decoded)?;
            (decoded.take(Fingerprint::TEXT_LEN as u64)).read_to_end(&mut text)
        });
        let has_line =
            text.len() == Fingerprint::TEXT_LEN || memchr::memchr2(b'\n', b'\r', &text).is_some();
        // A file that is still being compressed seems to be damaged. Only its whole lines count.
        match read {
            Err(error) if !state.is_compressed => return Err(error),
            Err(_) if !has_line => text.clear(),
            _ => {}
        }
        let fingerprint = Fingerprint::of(&text);
        if state.has_line && !fingerprint.continues(&state.fingerprint) {
            state.is_truncated = true;
            return Ok(());
        }
        (state.fingerprint, state.has_line) = (fingerprint, has_line);
        Ok(())
    }

    fn leading_zeros(&self) -> io::Result<u64> {
        let mut stored = BufReader::new(self.file.at(0));
        decode::first_after_zeros(&mut stored)?;
        Ok(stored.get_ref().offset - stored.buffer().len() as u64)
    }

    /// Whether its text is at least `len` bytes long.
    pub(crate) fn has_text_of(&self, len: u64) -> io::Result<bool> {
        if self.is_plain()? {
            return Ok(self.metadata()?.len() >= len);
        }
        let text = decode::text_of(Box::new(self.file.at(0)))?;
        Ok(io::copy(&mut text.take(len), &mut io::sink()).is_ok_and(|found| found == len))
    }

    /// Whether the stored bytes are the text itself.
    pub(crate) fn is_plain(&self) -> io::Result<bool> {
        Ok(decode::is_plain(&self.file.bytes_at(0, decode::START_LEN)?))
    }
}

/// The text of a followed file. Where that ends for now, reading fails with `WouldBlock`.
pub(super) enum FollowedText {
    Plain(Tail),
    Decoded(Stream),
}

impl FollowedText {
    pub(super) fn new(file: &Arc<FollowedFile>) -> io::Result<Self> {
        let tail = Tail {
            followed: Arc::clone(file),
            cursor: file.file.at(0),
        };
        Ok(if file.is_plain()? {
            Self::Plain(tail)
        } else if file.is_compressed() {
            Self::Decoded(decode::text_of(Box::new(tail.cursor))?)
        } else {
            let start = file.file.bytes_at(0, decode::START_LEN)?;
            Self::Decoded(decode::from_utf_16(&start, tail))
        })
    }

    /// Reads some text: `Some(0)` at the end, and `None` if there is no more for now.
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        let read = match self {
            Self::Plain(tail) => tail.read(buffer),
            Self::Decoded(text) => text.read(buffer),
        };
        match read {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            read => read.map(Some),
        }
    }

    /// Passes over `len` bytes that the file was seen to have.
    pub(super) fn skip(&mut self, len: u64) -> io::Result<u64> {
        match self {
            Self::Plain(Tail { followed, cursor }) => {
                cursor.offset += len;
                let kept = cursor.offset.min(RECENT_LEN as u64);
                let recent = cursor.bytes_at(cursor.offset - kept, kept as usize)?;
                let mut state = followed.state();
                state.is_truncated |= recent.len() < kept as usize;
                state.recent = recent;
                Ok(len)
            }
            Self::Decoded(text) => io::copy(&mut text.take(len), &mut io::sink()),
        }
    }
}

/// The stored bytes of a followed file, as long as they continue those before them.
pub(super) struct Tail {
    followed: Arc<FollowedFile>,
    cursor: FileCursor,
}

impl Read for Tail {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let before = self.cursor.offset;
        let read = self.cursor.read(buffer)?;
        // The checks come after the read, so that no byte of a newer text is taken for this one's.
        if read > 0 {
            self.followed.refresh()?;
        }
        let mut state = self.followed.state();
        let len = state.recent.len();
        state.is_truncated |= self.cursor.bytes_at(before - len as u64, len)? != state.recent;
        if state.is_truncated || (read == 0 && !state.is_closed) {
            return Err(ErrorKind::WouldBlock.into());
        }
        let recent = &mut state.recent;
        recent.extend_from_slice(&buffer[read.saturating_sub(RECENT_LEN)..read]);
        recent.drain(..recent.len().saturating_sub(RECENT_LEN));
        Ok(read)
    }
}
