//! One process's place among the others, from start-up to the end.

use std::fmt::Display;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use serde_bytes::ByteBuf;

use crate::Hosts;
use crate::connect::{Connections, connect};
use crate::dataflow::{self, Announcement, Event, Order};
use crate::error::{Error, ErrorKind, Result};
use crate::link::Health;

/// How long a failing process gives the others to hear why.
const FAREWELL: Duration = Duration::from_secs(1);

/// This process, connected to all the others. Each makes the same calls in the same order.
///
/// ```
/// # let port = std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
/// # let text = format!("127.0.0.1:{port}");
/// use std::time::Duration;
/// use dipnet_cluster::{Cluster, Hosts};
///
/// let hosts = Hosts::parse(text.as_bytes())?; // of one process, for the example's sake
/// let mut cluster = Cluster::connect(&hosts, 0, Duration::from_secs(30))?;
/// assert_eq!(cluster.share(b"hello")?, [b"hello"]);
/// cluster.close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// [`Run`](crate::Run) runs plans on it. There is no recovery: once any process fails, drops its
/// `Cluster` without closing it, or is silent for 7 seconds, every call on every process fails.
/// A process that is only busy, or waiting for input, is not silent.
///
/// It keeps a connection and three threads for each other process, and listens only while
/// connecting.
#[derive(Debug)]
pub struct Cluster {
    pub(crate) hosts: Hosts,
    process: usize,
    connections: Connections,
    pub(crate) health: Arc<Health>,
    orders: Sender<Order>,
    events: Receiver<Event>,
    pub(crate) lanes_opened: usize,
    is_closed: bool,
}

impl Cluster {
    /// Listens on the address of `process`, and waits up to `wait` for all the others, which may
    /// start in any order. Callers that are not dipnet are ignored.
    ///
    /// Fails if the port stays in use for 2 seconds, if a process does not come, or if one has
    /// another release or number of hosts.
    pub fn connect(hosts: &Hosts, process: usize, wait: Duration) -> Result<Self> {
        let last = hosts.addresses().len() - 1;
        if process > last {
            return Err(Error::new(
                ErrorKind::Hosts,
                format!("--process is {process}, but the hosts are numbered from 0 to {last}"),
            ));
        }
        let health = Arc::new(Health::default());
        let connections = connect(hosts, process, wait, &health)?;
        let (orders, events) =
            dataflow::spawn(&connections, process, health.clone()).map_err(|error| {
                health.fail(Error::new(
                    ErrorKind::Connect,
                    format!("{} cannot start its threads: {error}", hosts.name(process)),
                ))
            })?;
        Ok(Self {
            hosts: hosts.clone(),
            process,
            connections,
            health,
            orders,
            events,
            lanes_opened: 0,
            is_closed: false,
        })
    }

    /// This process's number. Process 0 gets the answers.
    pub fn process(&self) -> usize {
        self.process
    }

    /// Gives `value` to every process, and returns each one's, in their order. This is for small
    /// things that a plan depends on, such as a random seed.
    pub fn share(&mut self, value: &[u8]) -> Result<Vec<Vec<u8>>> {
        self.announce(
            Announcement::Value(ByteBuf::from(value)),
            |said| match said {
                Announcement::Value(value) => Some(value.into_vec()),
                _ => None,
            },
        )
    }

    /// Waits until every process has got this far, and ends the connections.
    ///
    /// If process 0 closes only once it has stored the answer, success here tells the others so.
    pub fn close(mut self) -> Result<()> {
        self.announce(Announcement::Closing, |said| {
            matches!(said, Announcement::Closing).then_some(())
        })?;
        self.order(Order::Exit);
        while self.events.recv().is_ok() {
            self.health.check()?;
        }
        self.is_closed = true;
        Ok(())
    }

    /// Ends the run on every process, each of which is told the `reason`.
    pub fn abort(self, reason: impl Display) {
        self.blame_self(reason);
    }

    pub(crate) fn processes(&self) -> usize {
        self.connections.len()
    }

    pub(crate) fn blame_self(&self, reason: impl Display) {
        self.health.fail(Error::new(
            ErrorKind::Peer,
            format!("{} failed: {reason}", self.hosts.name(self.process)),
        ));
    }

    /// Tells everyone `ours`, and returns what `read` makes of theirs.
    pub(crate) fn announce<T>(
        &mut self,
        ours: Announcement,
        read: impl Fn(Announcement) -> Option<T>,
    ) -> Result<Vec<T>> {
        self.order(Order::Announce(ours));
        let all = loop {
            // Anything else is left over from a run that has ended.
            if let Some(Event::Announced(all)) = self.next_event(Duration::MAX)? {
                break all;
            }
        };
        let all: Option<Vec<T>> = all.into_iter().map(read).collect();
        all.filter(|all| all.len() == self.connections.len())
            .ok_or_else(|| {
                self.health.fail(Error::new(
                    ErrorKind::Mismatch,
                    "the processes were not given the same command",
                ))
            })
    }

    pub(crate) fn order(&self, order: Order) {
        // If the worker has stopped, the next wait for an event says why.
        _ = self.orders.send(order);
        self.health.wake_worker();
    }

    /// The next event, if one comes within `wait`.
    pub(crate) fn next_event(&self, wait: Duration) -> Result<Option<Event>> {
        self.health.check()?;
        match self.events.recv_timeout(wait) {
            Ok(Event::Stopped) | Err(RecvTimeoutError::Disconnected) => Err(self
                .health
                .fail(Error::new(ErrorKind::Peer, "the dataflow has stopped"))),
            event => Ok(event.ok()),
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if self.is_closed {
            return;
        }
        self.blame_self("it stopped before the end");
        // Each peer answers a failure by hanging up, which ends the threads here.
        let deadline = Instant::now() + FAREWELL;
        while self
            .events
            .recv_timeout(deadline.saturating_duration_since(Instant::now()))
            .is_ok()
        {}
        self.connections
            .iter()
            .flatten()
            .for_each(|connection| connection.cut());
    }
}
