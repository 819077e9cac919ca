//! Start-up: a connection between every two processes, dialled by the later one.
//!
//! Timely's own start-up waits for ever, prints to standard output, and takes the first eight bytes
//! from any caller as an index. So the sockets are opened here, and then handed to it.

use std::io::{self, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use dipnet::Persist;
use dipnet::internal::envelope::{self, Envelope};
use dipnet::internal::wire::Bytes;
use dipnet_query::{Executor, Options, Plan, Question};

use crate::Hosts;
use crate::error::{Error, ErrorKind, Result, printable};
use crate::link::{Connection, Health};
use crate::wire::{self, GREETING, Greeting};

const RELEASE: &str = env!("CARGO_PKG_VERSION");
/// Pauses start short, so that processes which are started together lose no time.
const FIRST_PAUSE: Duration = Duration::from_micros(250);
/// The longest that a caller waits to be noticed.
const TICK: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);
/// How long a port in use is tried, in case an earlier run is just ending.
const PORT_WAIT: Duration = Duration::from_secs(2);
/// How long one attempt to connect may take, and a caller to greet.
const ATTEMPT: Duration = Duration::from_secs(5);
/// How long a process that has found a mismatch stays, so that the others learn of it too.
const GRACE: Duration = Duration::from_secs(5);

/// The connection to each process, with `None` for this one.
pub(crate) type Connections = Vec<Option<Arc<Connection>>>;

pub(crate) fn connect(
    hosts: &Hosts,
    process: usize,
    wait: Duration,
    health: &Arc<Health>,
) -> Result<Connections> {
    let started = Instant::now();
    let listener = listen(&hosts.addresses()[process], wait.min(PORT_WAIT))?;
    let (news, arrivals) = mpsc::channel();
    let greeter = Greeter {
        hosts: Arc::new(hosts.clone()),
        process,
        format: saved_format()?,
        started,
        wait,
        health: health.clone(),
        news,
    };
    let mut meeting = Meeting {
        connections: vec![None; hosts.addresses().len()],
        excuses: vec![None; hosts.addresses().len()],
        mismatch: None,
        greeter,
    };
    match meeting.hold(&listener, &arrivals) {
        Ok(()) => Ok(meeting.connections),
        Err(error) => {
            health.fail(error.clone());
            meeting
                .connections
                .iter()
                .flatten()
                .for_each(|connection| connection.end());
            Err(error)
        }
    }
}

fn saved_format() -> Result<u16> {
    let saved = Executor::new(&Plan::new(Question::Count, &Options::new())?)?.to_bytes();
    Ok(Envelope::parse(&saved)
        .map_err(dipnet_query::Error::from)?
        .version)
}

fn listen(address: &str, wait: Duration) -> Result<TcpListener> {
    let started = Instant::now();
    loop {
        let why = match bind(address) {
            Ok(listener) => return Ok(listener),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {
                if started.elapsed() < wait {
                    thread::sleep(LONGEST_PAUSE);
                    continue;
                }
                format!(
                    "the port is still in use after {wait:?}; choose another, or check that no two processes have the same --process"
                )
            }
            Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {
                "that is not an address of this host; check --process, which counts from 0".into()
            }
            Err(error) => error.to_string(),
        };
        return Err(Error::new(
            ErrorKind::Connect,
            format!("cannot listen on {address}: {why}"),
        ));
    }
}

/// Listens on the first of a name's addresses that is this host's. Going on to the next when a
/// port is in use would leave callers talking to whatever holds the first.
fn bind(address: &str) -> io::Result<TcpListener> {
    let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
    for address in address.to_socket_addrs()? {
        outcome = TcpListener::bind(address);
        if !outcome
            .as_ref()
            .is_err_and(|error| error.kind() != io::ErrorKind::AddrInUse)
        {
            break;
        }
    }
    let listener = outcome?;
    listener.set_nonblocking(true).map(|()| listener)
}

/// What comes of a call, in either direction.
enum News {
    Met(usize, TcpStream),
    /// A dipnet process that cannot join, with its number if that is known.
    Mismatch(Option<usize>, String),
    /// Why a process could not be reached this time.
    Excuse(usize, String),
}

struct Meeting {
    greeter: Greeter,
    connections: Connections,
    excuses: Vec<Option<String>>,
    mismatch: Option<(Instant, Error)>,
}

impl Meeting {
    fn hold(&mut self, listener: &TcpListener, arrivals: &Receiver<News>) -> Result<()> {
        let Greeter { process, hosts, .. } = self.greeter.clone();
        let trouble = |error: io::Error| {
            Error::new(
                ErrorKind::Connect,
                format!(
                    "{} cannot keep {} connections: {error}",
                    hosts.name(process),
                    hosts.addresses().len() - 1
                ),
            )
        };
        for peer in 0..process {
            let greeter = self.greeter.clone();
            thread::Builder::new()
                .spawn(move || greeter.dial(peer))
                .map_err(trouble)?;
        }
        let mut missing: Vec<_> = (0..self.connections.len())
            .filter(|&peer| peer != process)
            .collect();
        while !missing.is_empty() && !self.is_out_of_time() {
            // A caller that fails here dials again, and one that says nothing holds up no other.
            while let Ok((socket, _)) = listener.accept() {
                let greeter = self.greeter.clone();
                _ = thread::Builder::new().spawn(move || greeter.answer(socket));
            }
            let pause = (self.greeter.started.elapsed() / 4).clamp(FIRST_PAUSE, TICK);
            if let Ok(news) = arrivals.recv_timeout(pause) {
                let heard = self.take(news).map_err(trouble)?;
                missing.retain(|&peer| Some(peer) != heard);
            }
            if self.mismatch.is_none() {
                self.connections
                    .iter()
                    .flatten()
                    .try_for_each(|connection| connection.check())?;
            }
        }
        match self.mismatch.take() {
            Some((_, error)) => Err(error),
            None if missing.is_empty() => Ok(()),
            None => Err(self.absence(&missing)),
        }
    }

    fn is_out_of_time(&self) -> bool {
        self.greeter.time_left().is_none()
            || self
                .mismatch
                .as_ref()
                .is_some_and(|(found, _)| found.elapsed() > GRACE)
    }

    /// Returns the process that need not be waited for any longer.
    fn take(&mut self, news: News) -> io::Result<Option<usize>> {
        let Greeter { hosts, health, .. } = &self.greeter;
        match news {
            News::Met(peer, _) if self.connections[peer].is_some() => self.take(News::Mismatch(
                None,
                format!("two processes were started as process {peer}"),
            )),
            News::Met(peer, socket) => {
                self.connections[peer] =
                    Some(Connection::start(socket, hosts.name(peer), health.clone())?);
                Ok(Some(peer))
            }
            News::Mismatch(peer, why) => {
                self.mismatch
                    .get_or_insert((Instant::now(), Error::new(ErrorKind::Mismatch, why)));
                Ok(peer)
            }
            News::Excuse(peer, why) => {
                self.excuses[peer] = Some(why);
                Ok(None)
            }
        }
    }

    fn absence(&self, missing: &[usize]) -> Error {
        const MOST_NAMED: usize = 3;
        let Greeter { hosts, wait, .. } = &self.greeter;
        let names: Vec<_> = missing
            .iter()
            .take(MOST_NAMED)
            .map(|&peer| hosts.name(peer))
            .collect();
        let mut message = format!("waited {wait:?} in vain for {}", names.join(", "));
        if missing.len() > MOST_NAMED {
            message += &format!(" and {} more", missing.len() - MOST_NAMED);
        }
        if let Some(excuse) = &self.excuses[missing[0]] {
            message += &format!(": {excuse}");
        }
        Error::new(
            ErrorKind::Connect,
            message + "; start the command on every host, or raise --wait",
        )
    }
}

/// Makes and takes calls, each on a thread of its own.
#[derive(Clone)]
struct Greeter {
    hosts: Arc<Hosts>,
    process: usize,
    format: u16,
    started: Instant,
    wait: Duration,
    health: Arc<Health>,
    news: Sender<News>,
}

impl Greeter {
    fn time_left(&self) -> Option<Duration> {
        self.wait
            .checked_sub(self.started.elapsed())
            .filter(|left| !left.is_zero())
    }

    /// Calls `peer` until it answers, or the meeting is over.
    fn dial(&self, peer: usize) {
        let mut pause = FIRST_PAUSE;
        loop {
            let excuse = match self.call(peer) {
                Ok(news) => {
                    _ = self.news.send(news);
                    return;
                }
                Err(error) => match error.kind() {
                    io::ErrorKind::ConnectionRefused => "nothing listens there".into(),
                    io::ErrorKind::InvalidData => "another program answers there".into(),
                    io::ErrorKind::UnexpectedEof => "what listens there hangs up".into(),
                    _ if wire::is_timeout(&error) => "there is no answer".into(),
                    _ => error.to_string(),
                },
            };
            if self.news.send(News::Excuse(peer, excuse)).is_err() {
                return;
            }
            thread::sleep(pause);
            pause = (pause + pause / 2).min(LONGEST_PAUSE);
        }
    }

    fn call(&self, peer: usize) -> io::Result<News> {
        let mut outcome = Err(io::ErrorKind::AddrNotAvailable.into());
        for address in self.hosts.addresses()[peer].to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, ATTEMPT));
        }
        let socket = outcome?;
        // Dialling a free port of one's own host can, rarely, connect a socket to itself.
        if socket.local_addr()? == socket.peer_addr()? {
            return Err(io::ErrorKind::ConnectionRefused.into());
        }
        // Giving up on a slow answer and dialling again would look like a second process.
        socket.set_read_timeout(Some(self.time_left().ok_or(io::ErrorKind::TimedOut)?))?;
        self.greet(&socket, peer)?;
        let mut reply = Vec::new();
        wire::read_envelope(&socket, &mut reply)?;
        Ok(match self.judge(&reply, Some(peer))? {
            (_, Some(why)) => News::Mismatch(Some(peer), why),
            (_, None) => News::Met(peer, socket),
        })
    }

    /// Strangers are dropped, and told nothing.
    fn answer(&self, socket: TcpStream) -> io::Result<()> {
        socket.set_nonblocking(false)?;
        socket.set_read_timeout(Some(ATTEMPT))?;
        let mut greeting = Vec::new();
        wire::read_envelope(&socket, &mut greeting)?;
        let (peer, objection) = self.judge(&greeting, None)?;
        self.greet(&socket, peer.unwrap_or_default())?;
        _ = self.news.send(match (peer, objection) {
            (Some(peer), None) => News::Met(peer, socket),
            (peer, why) => News::Mismatch(peer, why.unwrap_or_default()),
        });
        Ok(())
    }

    fn greet(&self, mut socket: &TcpStream, peer: usize) -> io::Result<()> {
        let greeting = Greeting {
            release: Bytes(RELEASE.as_bytes().into()),
            format: self.format,
            processes: self.hosts.addresses().len() as u32,
            from: self.process as u32,
            to: peer as u32,
        };
        socket.write_all(&envelope::seal(GREETING, &greeting))
    }

    /// Who sent a greeting, and why it cannot join if it cannot. Fails if this is no greeting.
    fn judge(
        &self,
        bytes: &[u8],
        dialled: Option<usize>,
    ) -> io::Result<(Option<usize>, Option<String>)> {
        const SAME_RELEASE: &str = "install the same release of dipnet on every host";
        let (this, count) = (self.process, self.hosts.addresses().len());
        let theirs: Greeting<'_> = match envelope::open(GREETING, bytes) {
            Ok(greeting) => greeting,
            Err(error) if error.kind() == dipnet::ErrorKind::UnsupportedVersion => {
                let why = format!(
                    "process {this} and another speak different versions of the protocol; {SAME_RELEASE}"
                );
                return Ok((None, Some(why)));
            }
            Err(_) => return Err(io::ErrorKind::InvalidData.into()),
        };
        let peer = theirs.from as usize;
        let is_expected =
            dialled.map_or((this + 1..count).contains(&peer), |dialled| dialled == peer);
        let objection = if (&*theirs.release.0, theirs.format) != (RELEASE.as_bytes(), self.format)
        {
            Some(format!(
                "process {this} is version {RELEASE} with format {}, but process {peer} is version {} with format {}; {SAME_RELEASE}",
                self.format,
                printable(&theirs.release.0),
                theirs.format
            ))
        } else if theirs.processes as usize != count {
            Some(format!(
                "the hosts files differ: process {this} has {count} hosts, and process {peer} has {}",
                theirs.processes
            ))
        } else if !is_expected || theirs.to as usize != this {
            Some(format!(
                "the hosts files differ: processes {this} and {peer} list the hosts in different orders"
            ))
        } else {
            None
        };
        Ok((Some(peer), objection))
    }
}
