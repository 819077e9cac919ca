//! The text of one input, which can be waited on with a timeout.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::thread;
use std::time::Duration;

use super::Input;
use super::decode::{self, Stream};
use super::file::WatchedFile;
use super::followed::FollowedText;

/// The stored bytes read so far, over any number of inputs: what a progress bar shows.
#[derive(Clone, Debug, Default)]
pub struct BytesRead(Arc<AtomicU64>);

impl BytesRead {
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(crate) fn add(&self, bytes: u64) {
        self.0.fetch_add(bytes, Relaxed);
    }
}

struct Counted<R>(R, BytesRead);

impl<R: Read> Read for Counted<R> {
    /// Never fails with `Interrupted`, which a decompressor would take for damage.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.read(buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => {
                    return result.inspect(|&read| self.1.add(read as u64));
                }
            }
        }
    }
}

pub(crate) struct Feed {
    kind: Kind,
    has_shrunk: Arc<AtomicBool>,
}

enum Kind {
    /// A plain file never makes its reader wait, so it is read in place.
    Plain(Counted<WatchedFile>),
    /// A pipe or an archive is read by a thread of its own.
    Threaded(FeedThread),
    /// This never waits: its follower does, once for all its files.
    Followed(FollowedText),
}

impl Feed {
    /// Opens the input without waiting for it. `size` is what a file had when the run began.
    pub(crate) fn open(input: &Input, size: u64, bytes_read: BytesRead) -> io::Result<Self> {
        let has_shrunk = Arc::default();
        if let Input::Followed(file) = input {
            let kind = Kind::Followed(FollowedText::new(file)?);
            return Ok(Self { kind, has_shrunk });
        }
        let kind = match input.open_file()? {
            Some(file) => {
                let file = WatchedFile::new(file, size, Arc::clone(&has_shrunk))?;
                let file = Counted(file, bytes_read);
                if decode::is_plain(file.0.start()) {
                    Kind::Plain(file)
                } else {
                    Kind::Threaded(FeedThread::start(|| Ok(Box::new(file)))?)
                }
            }
            None => {
                let input = input.clone();
                let open =
                    move || Ok(Box::new(Counted(input.open_stream()?, bytes_read)) as Stream);
                Kind::Threaded(FeedThread::start(open)?)
            }
        };
        Ok(Self { kind, has_shrunk })
    }

    /// Whether the input is a file that has been cut short since the last call.
    pub(crate) fn take_shrinking(&self) -> bool {
        self.has_shrunk.swap(false, Relaxed)
    }

    /// Reads some text: `Some(0)` at the end, and `None` if nothing came within `wait`.
    pub(crate) fn read(&mut self, buffer: &mut [u8], wait: Duration) -> io::Result<Option<usize>> {
        match &mut self.kind {
            Kind::Plain(file) => file.read(buffer).map(Some),
            Kind::Threaded(thread) => thread.read(buffer, wait),
            Kind::Followed(text) => text.read(buffer),
        }
    }

    /// Passes over up to `len` bytes of text, and returns how many there were.
    pub(crate) fn skip(&mut self, len: u64) -> io::Result<u64> {
        match &mut self.kind {
            Kind::Plain(Counted(file, _)) => file.skip(len),
            Kind::Followed(text) => text.skip(len),
            Kind::Threaded(thread) => {
                let mut scratch = vec![0; FeedThread::CHUNK];
                let mut left = len;
                while left > 0 {
                    let most = left.min(FeedThread::CHUNK as u64) as usize;
                    match thread.read(&mut scratch[..most], Duration::MAX)? {
                        Some(0) => break,
                        read => left -= read.unwrap_or(0) as u64,
                    }
                }
                Ok(len - left)
            }
        }
    }
}

#[derive(Default)]
struct Chunk {
    buffer: Vec<u8>,
    start: usize,
    end: usize,
}

/// The receiving end of a thread that reads and decodes. The thread stops at its next chunk once
/// this is dropped.
struct FeedThread {
    /// An empty chunk marks the end.
    filled: Receiver<io::Result<Chunk>>,
    spent: Sender<Vec<u8>>,
    current: Chunk,
    ended: bool,
}

impl FeedThread {
    const CHUNK: usize = 64 << 10;
    const CHUNKS_AHEAD: usize = 8;

    fn start(open: impl FnOnce() -> io::Result<Stream> + Send + 'static) -> io::Result<Self> {
        let (send_filled, filled) = mpsc::sync_channel(Self::CHUNKS_AHEAD);
        let (spent, take_spent) = mpsc::channel();
        thread::Builder::new().name("read".into()).spawn(move || {
            let text = open().and_then(decode::text_of);
            if let Err(error) = text.and_then(|text| Self::run(text, &send_filled, &take_spent)) {
                _ = send_filled.send(Err(error));
            }
        })?;
        Ok(Self {
            filled,
            spent,
            current: Chunk::default(),
            ended: false,
        })
    }

    fn run(
        mut text: Stream,
        filled: &SyncSender<io::Result<Chunk>>,
        spent: &Receiver<Vec<u8>>,
    ) -> io::Result<()> {
        loop {
            let mut buffer = spent.try_recv().unwrap_or_default();
            buffer.resize(Self::CHUNK, 0);
            let end = text.read(&mut buffer)?;
            if filled
                .send(Ok(Chunk {
                    buffer,
                    start: 0,
                    end,
                }))
                .is_err()
                || end == 0
            {
                return Ok(());
            }
        }
    }

    fn read(&mut self, buffer: &mut [u8], wait: Duration) -> io::Result<Option<usize>> {
        if self.current.start == self.current.end && !self.ended {
            let next = match self.filled.recv_timeout(wait) {
                Ok(chunk) => chunk?,
                Err(RecvTimeoutError::Timeout) => return Ok(None),
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(io::Error::other("reading stopped before the end"));
                }
            };
            self.ended = next.end == 0;
            _ = self
                .spent
                .send(std::mem::replace(&mut self.current, next).buffer);
        }
        let Chunk {
            buffer: chunk,
            start,
            end,
        } = &mut self.current;
        let len = buffer.len().min(*end - *start);
        buffer[..len].copy_from_slice(&chunk[*start..][..len]);
        *start += len;
        Ok(Some(len))
    }
}
