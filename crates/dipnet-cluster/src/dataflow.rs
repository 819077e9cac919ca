//! The thread that runs timely's worker, which cannot move between threads as its callers do.
//!
//! It moves bytes and tracks progress, and knows nothing of plans. Each plan has a *lane*: a
//! dataflow in which processes send parcels at times of their choosing, and in which process 0
//! says how far it has merged. Timely's frontiers tell everyone how far both have come.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Instant;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use timely::WorkerConfig;
use timely::communication::allocator::ProcessBuilder;
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::{Allocator, Hooks};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::InputHandle;
use timely::dataflow::channels::pact::{Exchange, Pipeline};
use timely::dataflow::operators::{Input, Operator};
use timely::worker::Worker;

use crate::connect::Connections;
use crate::error::{Error, ErrorKind};
use crate::link::{Health, Link};

/// A time in a lane.
pub(crate) type Tick = i128;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Parcel {
    /// A saved executor.
    Part { from: u32, saved: ByteBuf },
    /// The sender's input was cut short, because process `by` was interrupted.
    Stop { by: u32 },
}

/// What one process tells all the others.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Announcement {
    Value(ByteBuf),
    Plans(Vec<ByteBuf>),
    Closing,
}

#[derive(Debug)]
pub(crate) enum Order {
    Announce(Announcement),
    /// Lanes are opened in the same order by every process.
    Open {
        lane: usize,
    },
    Send {
        lane: usize,
        to: usize,
        parcel: Parcel,
    },
    /// This process will send nothing at an earlier time.
    Advance {
        lane: usize,
        time: Tick,
    },
    /// Process 0 has merged all that was sent at earlier times.
    Merged {
        lane: usize,
        time: Tick,
    },
    Close {
        lane: usize,
    },
    /// Ends the thread once every dataflow is complete.
    Exit,
}

#[derive(Debug)]
pub(crate) enum Event {
    /// Each process's announcement, in their order.
    Announced(Vec<Announcement>),
    Lane(usize, LaneEvent),
    /// The worker has stopped, and [`Health`] says whether it failed.
    Stopped,
}

#[derive(Debug)]
pub(crate) enum LaneEvent {
    Parcel(Tick, Parcel),
    /// All that anyone sent at earlier times has arrived.
    Frontier(Tick),
    Merged(Tick),
}

/// Starts the thread. The events end when it and timely's own threads have.
pub(crate) fn spawn(
    connections: &Connections,
    process: usize,
    health: Arc<Health>,
) -> io::Result<(Sender<Order>, Receiver<Event>)> {
    let links = connections
        .iter()
        .map(|connection| Some(Link::new(connection.clone()?, process)))
        .collect();
    let hooks = Hooks::default();
    let local = ProcessBuilder::new_typed_vector(1, hooks.refill.clone(), None);
    let (mut builders, network) =
        initialize_networking_from_sockets(local, links, process, 1, hooks)?;
    let builder = builders.remove(0);
    let ((orders, take_orders), (events, take_events)) = (mpsc::channel(), mpsc::channel());
    thread::Builder::new()
        .name("timely:work".into())
        .spawn(move || {
            health.enlist_worker();
            let stopping = Stopping {
                health: &health,
                events: &events,
                process,
            };
            // A worker without a clock never parks.
            let worker = Worker::new(
                WorkerConfig::default(),
                Allocator::Tcp(builder.build()),
                Some(Instant::now()),
            );
            Dataflows {
                worker,
                lanes: HashMap::new(),
                events: events.clone(),
            }
            .run(&take_orders, &health);
            drop(stopping);
            drop(network);
        })?;
    Ok((orders, take_events))
}

/// Says that the worker has stopped, even if by a panic.
struct Stopping<'a> {
    health: &'a Health,
    events: &'a Sender<Event>,
    process: usize,
}

impl Drop for Stopping<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.health.fail(Error::new(
                ErrorKind::Peer,
                format!("the dataflow of process {} failed", self.process),
            ));
        }
        _ = self.events.send(Event::Stopped);
    }
}

type Handle<D> = InputHandle<Tick, CapacityContainerBuilder<Vec<D>>>;

struct Lane {
    parcels: Handle<(u32, Parcel)>,
    /// Carries no data, only its time. Process 0 alone keeps it open.
    merged: Option<Handle<()>>,
}

struct Dataflows {
    lanes: HashMap<usize, Lane>,
    worker: Worker,
    events: Sender<Event>,
}

impl Dataflows {
    fn run(mut self, orders: &Receiver<Order>, health: &Health) {
        let mut is_exiting = false;
        while health.check().is_ok() {
            for order in orders.try_iter() {
                is_exiting |= matches!(order, Order::Exit);
                self.obey(order);
            }
            if is_exiting && !self.worker.has_dataflows() {
                break;
            }
            self.worker.step_or_park(None);
        }
        self.lanes.clear();
        for dataflow in self.worker.installed_dataflows() {
            self.worker.drop_dataflow(dataflow);
        }
    }

    fn obey(&mut self, order: Order) {
        match order {
            Order::Announce(announcement) => self.announce(announcement),
            Order::Open { lane } => self.open(lane),
            Order::Send { lane, to, parcel } => self.lane(lane).parcels.send((to as u32, parcel)),
            Order::Advance { lane, time } => self.lane(lane).parcels.advance_to(time),
            Order::Merged { lane, time } => self
                .lane(lane)
                .merged
                .iter_mut()
                .for_each(|merged| merged.advance_to(time)),
            Order::Close { lane } => _ = self.lanes.remove(&lane),
            Order::Exit => {}
        }
    }

    fn lane(&mut self, lane: usize) -> &mut Lane {
        self.lanes
            .get_mut(&lane)
            .expect("orders are for open lanes")
    }

    fn announce(&mut self, announcement: Announcement) {
        let (from, peers) = (self.worker.index() as u32, self.worker.peers() as u32);
        let (mut events, mut heard) = (Some(self.events.clone()), Vec::new());
        let mut input = self.worker.dataflow::<Tick, _, _>(|scope| {
            let (input, stream) = scope.new_input::<Vec<(u32, u32, Announcement)>>();
            let to_addressee = Exchange::new(|(to, ..): &(u32, u32, Announcement)| (*to).into());
            stream.sink(to_addressee, "Announcements", move |(input, frontier)| {
                input.for_each(|_, batch| heard.append(batch));
                if let Some(events) = events.take_if(|_| frontier.is_empty()) {
                    heard.sort_by_key(|(_, from, _)| *from);
                    _ = events.send(Event::Announced(
                        heard.drain(..).map(|(.., said)| said).collect(),
                    ));
                }
            });
            input
        });
        (0..peers).for_each(|to| input.send((to, from, announcement.clone())));
    }

    fn open(&mut self, lane: usize) {
        let events = self.events.clone();
        let tell = move |event| _ = events.send(Event::Lane(lane, event));
        let opened = self.worker.dataflow::<Tick, _, _>(|scope| {
            let (parcels, stream) = scope.new_input::<Vec<(u32, Parcel)>>();
            let to_addressee = Exchange::new(|(to, _): &(u32, Parcel)| (*to).into());
            let tell_parcels = tell.clone();
            stream.sink(to_addressee, "Parcels", move |(input, frontier)| {
                input.for_each(|stamp, batch| {
                    let time = stamp.least().copied().unwrap_or(Tick::MIN);
                    batch
                        .drain(..)
                        .for_each(|(_, parcel)| tell_parcels(LaneEvent::Parcel(time, parcel)));
                });
                tell_parcels(LaneEvent::Frontier(
                    frontier.frontier().first().copied().unwrap_or(Tick::MAX),
                ));
            });
            let (merged, stream) = scope.new_input::<Vec<()>>();
            stream.sink(Pipeline, "Merged", move |(_, frontier)| {
                tell(LaneEvent::Merged(
                    frontier.frontier().first().copied().unwrap_or(Tick::MAX),
                ));
            });
            Lane {
                parcels,
                merged: (scope.index() == 0).then_some(merged),
            }
        });
        self.lanes.insert(lane, opened);
    }
}
