//! What one process sends for one plan, and when.

use std::collections::VecDeque;

use dipnet::Persist;
use dipnet_query::internal::Plumbing;
use dipnet_query::{Executor, Time};
use serde_bytes::ByteBuf;

use crate::Cluster;
use crate::dataflow::{Order, Parcel, Tick};
use crate::error::Result;
use crate::merger::{Merger, turn};

/// The rest of an executor is sent without waiting for its turn if it is no larger than this.
const SMALL_BYTES: usize = 1 << 20;
/// The last nanosecond of the year 9999. Windows that end later go with the rest of the executor.
const LAST_INSTANT: i128 = 253_402_300_800_000_000_000 - 1;

#[derive(Debug)]
pub(crate) struct Lane {
    pub(crate) id: usize,
    /// If windows close on any process, they travel apart from the rest. This is then the first
    /// of the plans whose windows follow the same times, and are reported in step.
    pub(crate) timeline: Option<usize>,
    /// This process will send nothing at an earlier time.
    pub(crate) time: Tick,
    /// Nor will any other.
    pub(crate) frontier: Tick,
    /// How far process 0 has merged.
    pub(crate) merged: Tick,
    /// The time and size of each part that has been sent but not merged.
    unmerged: VecDeque<(Tick, usize)>,
    /// The rest of the executor, while it waits for its turn.
    rest: Option<Vec<u8>>,
    /// On process 0.
    pub(crate) merger: Option<Merger>,
}

impl Lane {
    /// Opens a lane, and readies `executor` for it.
    pub(crate) fn open(
        cluster: &mut Cluster,
        executor: &mut Executor,
        timeline: Option<usize>,
        secret: Option<[u8; 16]>,
    ) -> Result<Self> {
        let (process, id) = (cluster.process(), cluster.lanes_opened);
        let mut answer = None;
        if timeline.is_some() {
            if process == 0 {
                // The caller's executor becomes the answer, since it knows what to show and keep.
                let own = Executor::new(executor.plan())?;
                answer = Some(std::mem::replace(executor, own));
            }
            executor.hold_closed_windows();
        }
        executor.set_shard(process as u16);
        cluster.lanes_opened += 1;
        cluster.order(Order::Open { lane: id });
        Ok(Self {
            id,
            timeline,
            time: Tick::MIN,
            frontier: Tick::MIN,
            merged: Tick::MIN,
            unmerged: VecDeque::new(),
            rest: None,
            merger: (process == 0).then(|| Merger::new(cluster.processes(), secret, answer)),
        })
    }

    pub(crate) fn send_windows(&mut self, executor: &mut Executor, cluster: &Cluster) {
        if let Some(frontier) = self.timeline.and(executor.frontier()) {
            self.advance(frontier.as_nanos(), executor.take_closed_windows(), cluster);
        }
    }

    /// Sends the windows that are still open, since those of others may close while they read on.
    pub(crate) fn end(&mut self, executor: &mut Executor, cluster: &Cluster) -> Result<()> {
        if let Some(last) = self.timeline.and(Time::from_nanos(LAST_INSTANT)) {
            // They are held, so the sink gets nothing.
            executor.close_windows_before(last, &mut Vec::new())?;
        }
        let windows = executor.take_closed_windows();
        match cluster.process() {
            0 => self.advance(turn(cluster.processes()), windows, cluster),
            process => {
                self.advance(turn(process), windows, cluster);
                self.rest = Some(executor.to_bytes());
            }
        }
        Ok(())
    }

    /// A large part waits until it is next but one, so that process 0 holds two at most.
    pub(crate) fn send_rest(&mut self, cluster: &Cluster) {
        let process = cluster.process();
        let is_near = process == 1 || self.merged >= turn(process) - 1;
        if let Some(rest) = self
            .rest
            .take_if(|rest| is_near || rest.len() <= SMALL_BYTES)
        {
            self.send(rest, cluster);
            self.advance(turn(cluster.processes()), None, cluster);
        }
    }

    fn advance(&mut self, time: Tick, windows: Option<Executor>, cluster: &Cluster) {
        if let Some(windows) = windows {
            self.send(windows.to_bytes(), cluster);
        }
        if time > self.time {
            self.time = time;
            cluster.order(Order::Advance {
                lane: self.id,
                time,
            });
        }
    }

    fn send(&mut self, saved: Vec<u8>, cluster: &Cluster) {
        self.unmerged.push_back((self.time, saved.len()));
        let parcel = Parcel::Part {
            from: cluster.process() as u32,
            saved: ByteBuf::from(saved),
        };
        cluster.order(Order::Send {
            lane: self.id,
            to: 0,
            parcel,
        });
    }

    pub(crate) fn note_merged(&mut self, time: Tick) {
        self.merged = time;
        let count = self.unmerged.partition_point(|(sent, _)| *sent < time);
        self.unmerged.drain(..count);
    }

    pub(crate) fn unmerged_bytes(&self) -> usize {
        self.unmerged.iter().map(|(_, bytes)| bytes).sum()
    }
}
