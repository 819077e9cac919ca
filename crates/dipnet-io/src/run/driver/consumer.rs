//! Connects the reader of each stream to the run.

use std::sync::{Arc, Mutex};

use dipnet_query::Plan;

use super::Run;
use crate::error::{Error, Result};
use crate::format::Schema;
use crate::read::{Consumer, Delivery, FollowMark, Reading, lock};
use crate::saved::marks::InputMark;

/// Hands the blocks of one stream to the run that all streams share.
pub(super) struct StreamConsumer<'s, 'r, 'a, 'p> {
    pub(super) run: &'s Mutex<&'r mut Run<'a, 'p>>,
    pub(super) stream: usize,
}

impl<'a, 'p> StreamConsumer<'_, '_, 'a, 'p> {
    /// Reads the stream to its end. It is one of `streams` that are read at once.
    pub(super) fn read(&mut self, streams: usize) {
        let run = lock(self.run);
        let (job, mark) = (run.job, &run.streams[self.stream].mark);
        let stream = &job.streams[self.stream];
        let plans: Vec<Plan> = job.plans_of(stream).cloned().collect();
        let reading = Reading {
            threads: run.settings.threads,
            streams,
            one_at_a_time: job.shares_an_output(stream),
            follows_newest_time: job.follows_newest_time(stream),
            resume_at: mark.inputs.iter().map(InputMark::position).collect(),
            earlier: mark.counts.clone(),
            followed: mark.live.followed.clone(),
            ..Reading::new(&stream.inputs, &stream.read, &plans, run.observer)
        };
        drop(run);
        let counts = reading.run(self);
        _ = self.with(|run| {
            let is_done = run.is_done(self.stream);
            match (counts?.finish(), &mut run.peers) {
                // The part that was not read may have what this one lacks.
                (Err(lack), _) if is_done => {
                    run.observer.notice(&format!("up to the LIMIT, {lack}"))
                }
                (Err(refusal), Some(peers)) => peers.excuse(&refusal),
                (verdict, _) => verdict?,
            }
            run.end(self.stream)
        });
    }

    /// The first failure stops every stream, before a checkpoint can record half a block.
    fn with(&self, work: impl FnOnce(&mut Run<'a, 'p>) -> Result<()>) -> Result<()> {
        let mut run = lock(self.run);
        if run.failure.is_none() {
            run.failure = work(&mut run).err();
        }
        let failure = run.failure.as_ref();
        failure.map_or(Ok(()), |it| {
            Err(Error::new(it.kind(), "the run has failed"))
        })
    }
}

impl Consumer for StreamConsumer<'_, '_, '_, '_> {
    fn begin(&mut self, schema: &Arc<Schema>) -> Result<()> {
        self.with(|run| run.begin(self.stream, schema))
    }

    fn records(&mut self, delivery: &mut Delivery<'_, '_>) -> Result<()> {
        self.with(|run| run.take(self.stream, delivery))
    }

    fn moved(&mut self, followed: FollowMark) -> Result<()> {
        self.with(|run| {
            run.streams[self.stream].mark.live.followed = Some(followed);
            run.has_changed = true;
            Ok(())
        })
    }

    fn pause(&mut self, is_idle: bool) -> Result<()> {
        self.with(|run| run.pause(self.stream, is_idle))
    }

    fn is_done(&self) -> bool {
        lock(self.run).is_done(self.stream)
    }
}
