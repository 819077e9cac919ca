//! The text of one input, which can be waited on with a timeout.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::thread;
use std::time::Duration;

use super::Input;
use super::decode::{self, Stream};

/// The stored bytes read so far, over any number of inputs: what a progress bar shows.
#[derive(Clone, Debug, Default)]
pub(crate) struct BytesRead(Arc<AtomicU64>);

impl BytesRead {
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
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
                    return result.inspect(|&read| _ = self.1.0.fetch_add(read as u64, Relaxed));
                }
            }
        }
    }
}

pub(super) struct Feed(Kind);

enum Kind {
    /// A plain file never makes its reader wait, so it is read in place.
    Plain(Counted<File>),
    /// A pipe or an archive is read by a thread of its own.
    Pumped(Pump),
}

impl Feed {
    /// Opens the input without waiting for it.
    pub(super) fn open(input: &Input, bytes_read: BytesRead) -> io::Result<Self> {
        let kind = match input.open_file()? {
            Some(mut file) => {
                let origin = file.stream_position()?;
                let mut start = Vec::new();
                (&file)
                    .take(decode::SIGNATURE_LEN as u64)
                    .read_to_end(&mut start)?;
                file.seek(SeekFrom::Start(origin))?;
                let file = Counted(file, bytes_read);
                if decode::is_plain(&start) {
                    Kind::Plain(file)
                } else {
                    Kind::Pumped(Pump::start(|| Ok(Box::new(file)))?)
                }
            }
            None => {
                let input = input.clone();
                let open =
                    move || Ok(Box::new(Counted(input.open_stream()?, bytes_read)) as Stream);
                Kind::Pumped(Pump::start(open)?)
            }
        };
        Ok(Self(kind))
    }

    /// Reads some text: `Some(0)` at the end, and `None` if nothing came within `wait`.
    pub(super) fn read(&mut self, buffer: &mut [u8], wait: Duration) -> io::Result<Option<usize>> {
        match &mut self.0 {
            Kind::Plain(file) => file.read(buffer).map(Some),
            Kind::Pumped(pump) => pump.read(buffer, wait),
        }
    }

    /// Passes over up to `len` bytes of text, and returns how many there were.
    pub(super) fn skip(&mut self, len: u64) -> io::Result<u64> {
        match &mut self.0 {
            Kind::Plain(Counted(file, _)) => {
                let here = file.stream_position()?;
                let skipped = len.min(file.metadata()?.len().saturating_sub(here));
                file.seek(SeekFrom::Start(here + skipped))?;
                Ok(skipped)
            }
            Kind::Pumped(pump) => {
                let mut scratch = vec![0; Pump::CHUNK];
                let mut left = len;
                while left > 0 {
                    let most = left.min(Pump::CHUNK as u64) as usize;
                    match pump.read(&mut scratch[..most], Duration::MAX)? {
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
struct Pump {
    /// An empty chunk marks the end.
    filled: Receiver<io::Result<Chunk>>,
    spent: Sender<Vec<u8>>,
    current: Chunk,
    ended: bool,
}

impl Pump {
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
