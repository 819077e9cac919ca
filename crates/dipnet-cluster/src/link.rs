//! Connections as timely needs them to be: they never fail.
//!
//! Timely's threads panic on a socket's error or on half a message, and wait for ever on a host
//! that has vanished. A [`Link`] hands them only whole, checked messages. When something goes
//! wrong it records that in the shared [`Health`] and shows timely an orderly end of the stream.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use dipnet::internal::envelope;
use dipnet::internal::wire::Bytes;
use timely::communication::allocator::zero_copy::stream::Stream;
use timely::communication::networking::MessageHeader;

use crate::error::{Error, ErrorKind, Result, printable};
use crate::wire::{self, FRAME, FRAME_BYTES, Frame};

const BEAT: Duration = Duration::from_secs(1);
/// A process that sends nothing for this long is taken for dead.
const SILENCE: Duration = Duration::from_secs(7);
/// Timely's header is six big-endian words. With a length of zero it ends the stream.
const HEADER_BYTES: usize = 48;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What all threads of one process share: the first failure anywhere in the cluster.
#[derive(Debug, Default)]
pub(crate) struct Health {
    fault: Mutex<Option<Error>>,
    failed: Condvar,
    worker: Mutex<Option<Thread>>,
}

impl Health {
    /// Ends the run here and, through each connection, everywhere. Returns the first fault.
    pub(crate) fn fail(&self, fault: Error) -> Error {
        let first = lock(&self.fault).get_or_insert(fault).clone();
        self.failed.notify_all();
        self.wake_worker();
        first
    }

    pub(crate) fn check(&self) -> Result<()> {
        lock(&self.fault).clone().map_or(Ok(()), Err)
    }

    /// Makes the calling thread the one that a failure wakes.
    pub(crate) fn enlist_worker(&self) {
        *lock(&self.worker) = Some(thread::current());
    }

    pub(crate) fn wake_worker(&self) {
        lock(&self.worker).iter().for_each(Thread::unpark);
    }

    fn fails_within(&self, wait: Duration) -> bool {
        let waited = self
            .failed
            .wait_timeout_while(lock(&self.fault), wait, |fault| fault.is_none());
        waited.unwrap_or_else(PoisonError::into_inner).0.is_some()
    }
}

/// The socket to one other process.
#[derive(Debug)]
pub(crate) struct Connection {
    socket: TcpStream,
    peer: String,
    /// Whether more may be sent. The lock also keeps frames whole.
    is_open: Mutex<bool>,
    is_broken: AtomicBool,
    health: Arc<Health>,
}

impl Connection {
    /// Takes a socket on which greetings have been exchanged, and starts its heartbeat.
    pub(crate) fn start(
        socket: TcpStream,
        peer: String,
        health: Arc<Health>,
    ) -> io::Result<Arc<Self>> {
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(SILENCE))?;
        let connection = Arc::new(Self {
            socket,
            peer,
            is_open: Mutex::new(true),
            is_broken: AtomicBool::new(false),
            health,
        });
        let beating = connection.clone();
        thread::Builder::new()
            .name("heartbeat".into())
            .spawn(move || {
                while !beating.health.fails_within(BEAT) && beating.send(&Frame::Beat) {}
                beating.end();
            })?;
        Ok(connection)
    }

    /// Returns whether more can be sent. A failure is left for the reading side to explain, since
    /// the peer may have said why it hung up.
    fn send(&self, frame: &Frame<'_>) -> bool {
        let bytes = frame.to_bytes();
        let mut is_open = lock(&self.is_open);
        if *is_open && (&self.socket).write_all(&bytes).is_err() {
            self.is_broken.store(true, Relaxed);
            *is_open = false;
        }
        *is_open
    }

    /// Sends nothing more, but for the fault if there is one.
    pub(crate) fn end(&self) {
        if let Err(fault) = self.health.check() {
            self.send(&Frame::Failure {
                cause: fault.kind().into(),
                message: Bytes(printable(fault.to_string().as_bytes()).into_bytes().into()),
            });
        }
        *lock(&self.is_open) = false;
        _ = self.socket.shutdown(Shutdown::Write);
    }

    /// Releases any thread that is waiting on the socket.
    pub(crate) fn cut(&self) {
        _ = self.socket.shutdown(Shutdown::Both);
    }

    /// Fails if the peer has gone. This is for the time before timely reads the socket.
    pub(crate) fn check(&self) -> Result<()> {
        let mut scratch = Vec::new();
        while self.is_broken.load(Relaxed) {
            self.receive(&mut scratch, &mut Vec::new())?;
        }
        Ok(())
    }

    /// Reads one frame, and appends what it has for timely to `data`.
    fn receive(&self, scratch: &mut Vec<u8>, data: &mut Vec<u8>) -> Result<()> {
        wire::read_envelope(&self.socket, scratch).map_err(|error| match error.kind() {
            io::ErrorKind::InvalidData => self.lost("sent bytes that are not dipnet's"),
            _ if wire::is_timeout(&error) => self.lost(&format!("has been silent for {SILENCE:?}")),
            _ => self.lost("has gone before the end"),
        })?;
        match envelope::open(FRAME, scratch).map_err(|_| self.lost("sent damaged bytes"))? {
            Frame::Beat => {}
            Frame::Data(bytes) => data.extend_from_slice(&bytes.0),
            Frame::Failure { cause, message } => {
                return Err(Error::new(cause.into(), printable(&message.0)));
            }
        }
        Ok(())
    }

    fn lost(&self, how: &str) -> Error {
        Error::new(
            ErrorKind::Peer,
            format!("{} {how}, so the answer cannot be completed", self.peer),
        )
    }
}

/// Timely's handle on a connection. It reads from one and writes to another.
#[derive(Debug)]
pub(crate) struct Link {
    connection: Arc<Connection>,
    /// This process's one worker, to which every message must be addressed.
    worker: usize,
    scratch: Vec<u8>,
    /// Timely's stream. It has had `..given`, and `given..whole` are whole messages.
    received: Vec<u8>,
    given: usize,
    whole: usize,
    has_ended: bool,
}

impl Link {
    pub(crate) fn new(connection: Arc<Connection>, worker: usize) -> Self {
        Self {
            connection,
            worker,
            scratch: Vec::new(),
            received: Vec::new(),
            given: 0,
            whole: 0,
            has_ended: false,
        }
    }

    /// Reads on until there is a whole message.
    fn refill(&mut self) -> Result<()> {
        self.received.drain(..self.whole);
        self.received.shrink_to(2 * FRAME_BYTES);
        (self.given, self.whole) = (0, 0);
        while self.whole == 0 {
            self.connection
                .receive(&mut self.scratch, &mut self.received)?;
            while let Some(header) = self.next_header()? {
                self.whole += header.required_bytes();
                if header.length == 0 {
                    self.has_ended = true;
                    // Closing with bytes unread would reset the connection, and could lose ours.
                    _ = io::copy(&mut &self.connection.socket, &mut io::sink());
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// The header of the next message, if all of that has come.
    fn next_header(&self) -> Result<Option<MessageHeader>> {
        let rest = &self.received[self.whole..];
        let Some(header) = rest.first_chunk::<HEADER_BYTES>() else {
            return Ok(None);
        };
        let [_, _, first, end, length, _] =
            std::array::from_fn(|word| u64::from_be_bytes(header.as_chunks().0[word]));
        let worker = self.worker as u64;
        if length > isize::MAX as u64 || (length > 0 && (first, end) != (worker, worker + 1)) {
            return Err(self
                .connection
                .lost("sent a message that is not for this process"));
        }
        Ok(MessageHeader::try_read(rest))
    }
}

impl Read for Link {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.given == self.whole
            && !self.has_ended
            && let Err(fault) = self.refill()
        {
            self.connection.health.fail(fault);
            self.received = vec![0; HEADER_BYTES];
            (self.given, self.whole, self.has_ended) = (0, HEADER_BYTES, true);
        }
        let count = (&self.received[self.given..self.whole]).read(buffer)?;
        self.given += count;
        Ok(count)
    }
}

impl Write for Link {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // After a fault the peer must not see the orderly end that timely writes.
        if self.connection.health.check().is_err() {
            return Ok(bytes.len());
        }
        let bytes = &bytes[..bytes.len().min(FRAME_BYTES)];
        self.connection.send(&Frame::Data(Bytes(bytes.into())));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Link {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(Self::new(self.connection.clone(), self.worker))
    }

    /// The socket always blocks, which is all that timely asks for.
    fn set_nonblocking(&self, _: bool) -> io::Result<()> {
        Ok(())
    }

    fn shutdown(&self, _: Shutdown) -> io::Result<()> {
        self.connection.end();
        Ok(())
    }
}
