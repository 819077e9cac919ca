//! How a job is run, and what it leaves besides its rows.

use std::time::Duration;

use dipnet_query::Number;
use dipnet_query::internal::PlanPlumbing;

use super::job::Job;
use super::peers::check_across_hosts;
use crate::error::{Result, fail};
use crate::saved::{ArchiveOptions, Destination, Secret};

/// How a job is run. By default it has one thread, and leaves only its rows.
#[derive(Debug, Default)]
pub struct Settings {
    pub threads: usize,
    /// How often the one query's answer so far is written.
    pub every: Option<Duration>,
    /// Where the one query's result is saved at the end.
    pub save: Option<Destination>,
    /// The file, and the least time between two writings of it.
    pub checkpoint: Option<(Destination, Duration)>,
    pub archive: Option<ArchiveOptions>,
    /// What the plans hash with. A checkpoint and the other hosts need it too.
    pub secret: Option<Secret>,
    /// A limit that the caller will hold the one query's largest count against. A closed output
    /// then stops the run only once that limit is crossed, so that it can't hide a crossing.
    pub threshold: Option<Number>,
}

impl Settings {
    /// Refuses settings that do not go with `job`.
    pub(super) fn check(&self, job: &Job, has_peers: bool) -> Result<()> {
        if has_peers {
            if self.checkpoint.is_some() {
                fail!(
                    Options,
                    "--checkpoint can't be used with --hosts, since hosts can't resume together; \
                     --save keeps the result, and --archive the input"
                );
            }
            check_across_hosts(job)?;
        }
        for stream in job.streams.iter().filter(|_| self.archive.is_some()) {
            if let Some(input) =
                (stream.inputs.iter()).find(|it| !stream.read.format_of(it).is_text())
            {
                fail!(
                    Options,
                    "--archive keeps text, and {input} is Parquet; keep the file itself"
                );
            }
        }
        let (first, is_alone) = (&job.plans[0], job.plans.len() == 1);
        if self.every.is_some() && !(is_alone && job.targets[0].path.is_none()) {
            fail!(
                Options,
                "--every needs one query that prints its rows; for more, `show` a --checkpoint"
            );
        } else if self.every.is_some() && first.question().is_none() && !first.keeps_answer() {
            fail!(
                Options,
                "--every needs an aggregate or ORDER BY: without one, each record is passed on as it comes"
            );
        } else if self.save.is_some() && !is_alone {
            fail!(
                Options,
                "--save holds the result of one query; --checkpoint holds several"
            );
        }
        Ok(())
    }
}
