//! Plans under way on every process.

use std::fmt::Display;
use std::time::Duration;

use dipnet_query::internal::Plumbing;
use dipnet_query::{Executor, Plan, Sink};

use crate::Cluster;
use crate::agreement::agree;
use crate::dataflow::{Event, LaneEvent, Order, Parcel};
use crate::error::{Error, ErrorKind, Result};
use crate::lane::Lane;
use crate::merger::turn;

/// The longest that [`Run::poll`] waits.
const PATIENCE: Duration = Duration::from_millis(50);
/// How much a process may send that process 0 cannot merge yet.
const CREDIT_BYTES: usize = 4 << 20;

/// Where the rows of each plan go. Any one [`Sink`] is the `Sinks` of all plans.
///
/// ```
/// use dipnet_query::{Sink, Value};
///
/// struct Tables(Vec<Vec<Vec<Value<'static>>>>);
///
/// impl dipnet_cluster::Sinks for Tables {
///     fn sink(&mut self, plan: usize) -> &mut dyn Sink {
///         &mut self.0[plan]
///     }
/// }
/// ```
pub trait Sinks {
    /// The sink of the executor at this index.
    fn sink(&mut self, plan: usize) -> &mut dyn Sink;
}

impl<S: Sink> Sinks for S {
    fn sink(&mut self, _: usize) -> &mut dyn Sink {
        self
    }
}

/// What the caller of [`Run::poll`] does next. [`Run`] has an example.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
#[non_exhaustive]
pub enum Status {
    /// Push more records, or end the input.
    Reading,
    /// Poll again, and push nothing: this process has ended its input, or is far ahead of another.
    Waiting,
    /// The run is over, and the executors of process 0 hold the rest of the answer.
    Done,
}

/// Plans that every process runs on its own input, for one answer on process 0.
///
/// The caller keeps an [`Executor`] for each plan, pushes records to it as usual, and calls
/// [`poll`](Self::poll) between batches and while its input is idle.
///
/// ```
/// # let port = std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
/// # let hosts = dipnet_cluster::Hosts::parse(format!("127.0.0.1:{port}").as_bytes())?;
/// # let (process, wait) = (0, std::time::Duration::from_secs(30));
/// use dipnet_cluster::{Cluster, Run, Status};
/// use dipnet_query::{Executor, Options, Plan, Question, Record};
///
/// let plan = Plan::new(Question::Distinct, &Options::new())?;
/// let (mut executors, mut rows) = ([Executor::new(&plan)?], Vec::new());
/// let cluster = Cluster::connect(&hosts, process, wait)?;
/// let mut run = Run::start(cluster, &mut executors, None)?;
///
/// for word in ["whale", "sea", "whale"] {
///     executors[0].feed([Record::new().text(word)], &mut rows)?;
///     while run.poll(&mut executors, &mut rows)? == Status::Waiting {}
/// }
/// run.end_input();
/// while run.poll(&mut executors, &mut rows)? != Status::Done {}
/// if process == 0 {
///     executors[0].snapshot(&mut rows)?;
///     assert_eq!(rows.len(), 1);
/// }
/// run.into_cluster().close()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A window is reported once every process has closed it, and whether a record is late depends
/// only on its own process's input. Parts merge in the order of the processes, by the law of
/// [`Executor::merge`], so the answer depends on neither timing nor the size of batches.
///
/// Each process sends each of its windows once, and the rest of its executor at the end. One that
/// is 4 MiB ahead of the merging is told to wait.
#[derive(Debug)]
pub struct Run {
    cluster: Cluster,
    lanes: Vec<Lane>,
    stage: Stage,
    is_interrupted: bool,
    /// The first process that is known to have been interrupted.
    stopped_by: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Reading,
    /// The input has ended, but the executors have not been handed over.
    Ending,
    Ended,
    Done,
}

impl Run {
    /// Checks that every process has the same plans and seed, and readies `executors`, which have
    /// had no records. If the plans have a secret seed, each process gives that `secret`.
    ///
    /// Fails on every process if they differ, or if a plan keeps nothing that merges: one that
    /// passes on records or alerts as they come, or asks about the last so many records.
    pub fn start(
        mut cluster: Cluster,
        executors: &mut [Executor],
        secret: Option<[u8; 16]>,
    ) -> Result<Self> {
        let plans: Vec<_> = executors
            .iter()
            .map(|executor| executor.plan().clone())
            .collect();
        let has_windows =
            agree(&mut cluster, &plans, secret).map_err(|error| tell(&cluster, error))?;
        let times = |plan: &Plan| (plan.stream().map(str::to_lowercase), plan.clock().cloned());
        let mut lanes = Vec::new();
        for (plan, executor) in executors.iter_mut().enumerate() {
            let timeline = (0..=plan)
                .find(|&first| has_windows[first] && times(&plans[first]) == times(&plans[plan]));
            let lane = Lane::open(
                &mut cluster,
                executor,
                timeline.filter(|_| has_windows[plan]),
                secret,
            );
            lanes.push(lane.map_err(|error| tell(&cluster, error))?);
        }
        Ok(Self {
            cluster,
            lanes,
            stage: Stage::Reading,
            is_interrupted: false,
            stopped_by: None,
        })
    }

    /// Says that this process has pushed its last record.
    pub fn end_input(&mut self) {
        if self.stage == Stage::Reading {
            self.stage = Stage::Ending;
        }
    }

    /// Ends the input of every process where it stands. If process 0 asks for this, it gets the
    /// answer so far. All other processes get [`ErrorKind::Interrupted`], and so does process 0
    /// if it did not ask.
    pub fn interrupt(&mut self) {
        if self.stage != Stage::Done && !std::mem::replace(&mut self.is_interrupted, true) {
            self.stop(self.cluster.process(), 0..self.cluster.processes());
        }
    }

    /// Sends what is ready, and on process 0 gives `sinks` the windows that every process has
    /// closed. Those of plans with one stream and clock come in the order of their ends.
    ///
    /// It does not wait for others, but for up to 50 ms before it returns [`Status::Waiting`].
    ///
    /// # Panics
    ///
    /// If there are more or fewer executors than at the [`start`](Self::start).
    pub fn poll(&mut self, executors: &mut [Executor], sinks: &mut dyn Sinks) -> Result<Status> {
        assert_eq!(
            executors.len(),
            self.lanes.len(),
            "the run was started with these executors"
        );
        if self.stage == Stage::Done {
            return Ok(Status::Done);
        }
        self.step(executors, sinks)
            .map_err(|error| tell(&self.cluster, error))
    }

    /// The cluster, to close or to run other plans on. Before [`Status::Done`], this ends the run
    /// with a failure on every process.
    pub fn into_cluster(self) -> Cluster {
        if self.stage != Stage::Done {
            self.cluster.blame_self("it left the run before its end");
        }
        self.cluster
    }

    /// Ends the run on every process, each of which is told the `reason`.
    pub fn abort(self, reason: impl Display) {
        self.cluster.abort(reason);
    }

    fn step(&mut self, executors: &mut [Executor], sinks: &mut dyn Sinks) -> Result<Status> {
        while self.listen(Duration::ZERO)? {}
        for (lane, executor) in self.lanes.iter_mut().zip(&mut *executors) {
            match self.stage {
                Stage::Reading => lane.send_windows(executor, &self.cluster),
                Stage::Ending => lane.end(executor, &self.cluster)?,
                Stage::Ended | Stage::Done => {}
            }
            lane.send_rest(&self.cluster);
        }
        if self.stage == Stage::Ending {
            self.stage = Stage::Ended;
        }
        // Windows that lack some input are shown only to one who has asked for that.
        if self.cluster.process() == 0 && (self.stopped_by.is_none() || self.is_interrupted) {
            self.merge(executors, sinks)?;
        }
        let status = self.status()?;
        if status == Status::Waiting {
            self.listen(PATIENCE)?;
        }
        Ok(status)
    }

    /// On process 0, merges and reports all that is due, and tells the others how far that is.
    fn merge(&mut self, executors: &mut [Executor], sinks: &mut dyn Sinks) -> Result<()> {
        let frontier = |lane: &Lane| {
            let in_step =
                |other: &&Lane| lane.timeline.is_some() && other.timeline == lane.timeline;
            self.lanes
                .iter()
                .filter(in_step)
                .fold(lane.frontier, |least, other| least.min(other.frontier))
        };
        let frontiers: Vec<_> = self.lanes.iter().map(frontier).collect();
        let mut mergers: Vec<_> = self
            .lanes
            .iter_mut()
            .flat_map(|lane| &mut lane.merger)
            .collect();
        for (merger, &frontier) in mergers.iter_mut().zip(&frontiers) {
            merger.frontier = frontier;
        }
        loop {
            let mut next = None;
            for (plan, (merger, own)) in mergers.iter_mut().zip(&mut *executors).enumerate() {
                let lacked_header = own.attachment().is_empty();
                let window = merger.next_window(own)?.map(|end| (end, plan));
                // The caller gets to see a header before the first record that goes under it.
                if lacked_header && !own.attachment().is_empty() {
                    return Ok(());
                }
                next = next.into_iter().chain(window).min();
            }
            let Some((end, plan)) = next else { break };
            mergers[plan].report(end, sinks.sink(plan))?;
        }
        for (merger, own) in mergers.into_iter().zip(executors) {
            merger.take_turns(own)?;
        }
        for (lane, time) in self
            .lanes
            .iter_mut()
            .zip(frontiers)
            .filter(|(lane, time)| *time > lane.merged)
        {
            lane.note_merged(time);
            self.cluster.order(Order::Merged {
                lane: lane.id,
                time,
            });
        }
        Ok(())
    }

    fn status(&mut self) -> Result<Status> {
        let end = turn(self.cluster.processes());
        let is_merged =
            self.stage == Stage::Ended && self.lanes.iter().all(|lane| lane.merged >= end);
        if let Some(by) = self.stopped_by {
            let is_over = match self.cluster.process() {
                // One Ctrl-C may reach several processes, so process 0 waits for its own.
                0 => !self.is_interrupted && self.lanes.iter().all(|lane| lane.frontier >= turn(0)),
                _ => is_merged,
            };
            if is_over {
                let why = format!(
                    "{} was interrupted, so the answer cannot be completed",
                    self.cluster.hosts.name(by)
                );
                return Err(Error::new(ErrorKind::Interrupted, why));
            }
        }
        if is_merged {
            self.stage = Stage::Done;
            self.lanes
                .iter()
                .for_each(|lane| self.cluster.order(Order::Close { lane: lane.id }));
            return Ok(Status::Done);
        }
        let may_read = self.stage == Stage::Reading && !self.is_far_ahead();
        Ok(if may_read {
            Status::Reading
        } else {
            Status::Waiting
        })
    }

    /// A process that holds up any plan goes on, or two could wait for each other.
    fn is_far_ahead(&self) -> bool {
        let windowed = || self.lanes.iter().filter(|lane| lane.timeline.is_some());
        let unmerged: usize = windowed().map(Lane::unmerged_bytes).sum();
        unmerged > CREDIT_BYTES && windowed().all(|lane| lane.time > lane.merged)
    }

    /// Takes one event, and returns whether there was one within `wait`.
    fn listen(&mut self, wait: Duration) -> Result<bool> {
        let Some(event) = self.cluster.next_event(wait)? else {
            return Ok(false);
        };
        let Event::Lane(id, event) = event else {
            return Ok(true);
        };
        let Some(lane) = self.lanes.iter_mut().find(|lane| lane.id == id) else {
            return Ok(true);
        };
        match (event, &mut lane.merger) {
            (LaneEvent::Parcel(_, Parcel::Stop { by }), _) if self.stopped_by.is_none() => {
                self.stop(by as usize, 0..1)
            }
            (LaneEvent::Parcel(time, Parcel::Part { from, saved }), Some(merger)) => {
                merger.receive(time, from as usize, saved.into_vec())?;
            }
            (LaneEvent::Frontier(time), _) => lane.frontier = time,
            (LaneEvent::Merged(time), None) => lane.note_merged(time),
            _ => {}
        }
        Ok(true)
    }

    /// Cuts the input short. The news travels in each lane at this process's present time, so
    /// process 0 has it before it can take a later window for whole.
    fn stop(&mut self, by: usize, addressees: std::ops::Range<usize>) {
        self.stopped_by.get_or_insert(by);
        for (lane, to) in self
            .lanes
            .iter()
            .flat_map(|lane| addressees.clone().map(|to| (lane.id, to)))
        {
            self.cluster.order(Order::Send {
                lane,
                to,
                parcel: Parcel::Stop { by: by as u32 },
            });
        }
        self.end_input();
    }
}

/// Ends the run on the other processes too.
fn tell(cluster: &Cluster, error: Error) -> Error {
    match error.kind() {
        ErrorKind::Plan | ErrorKind::Output => cluster.blame_self(&error),
        _ => _ = cluster.health.fail(error.clone()),
    }
    error
}
