//! One run on several hosts, for one answer on process 0.
//!
//! Each process reads its own inputs as usual. The driver calls [`Peers`] before the first record,
//! after each block and at the end. Process 0 then has the whole result, and saves and prints it.

use std::mem;
use std::time::Duration;

use dipnet_cluster::{Cluster, Hosts, Status};
use dipnet_query::internal::{PlanPlumbing, Plumbing};
use dipnet_query::{Executor, Plan, Question};

use super::job::Job;
use super::output::{Outputs, QuerySinks};
use crate::error::{Error, Result, fail};
use crate::observer::Observer;
use crate::saved::Secret;

/// The other processes. They are first called when they are needed, so that a mistake in the
/// options is reported without a wait.
pub struct Peers<'a> {
    hosts: Hosts,
    process: usize,
    wait: Duration,
    observer: &'a dyn Observer,
    /// Whether to give a notice before waiting for the others.
    pub announces_wait: bool,
    /// Which fields are split into words. A plan does not hold that, and all must agree on it.
    pub words: String,
    state: State,
    /// Whether this host's input would have been refused if it were the only one.
    lacks_records: bool,
}

enum State {
    Apart,
    Connected(Cluster),
    Running(dipnet_cluster::Run),
}

impl<'a> Peers<'a> {
    /// This is number `process` among `hosts`, and will `wait` so long for the others to start.
    pub fn new(hosts: Hosts, process: usize, wait: Duration, observer: &'a dyn Observer) -> Self {
        Self {
            hosts,
            process,
            wait,
            observer,
            announces_wait: false,
            words: String::new(),
            state: State::Apart,
            lacks_records: false,
        }
    }

    pub(super) fn has_answer(&self) -> bool {
        self.process == 0
    }

    /// Turns the refusal of a whole input into a notice, since another host may have the records
    /// or the field that this one lacks.
    pub(super) fn excuse(&mut self, refusal: &Error) {
        self.observer.notice(&refusal.to_string());
        self.lacks_records = true;
    }

    fn take_cluster(&mut self) -> Result<Cluster> {
        match mem::replace(&mut self.state, State::Apart) {
            State::Connected(cluster) => return Ok(cluster),
            State::Running(run) => return Ok(run.into_cluster()),
            State::Apart => {}
        }
        if self.announces_wait && self.hosts.addresses().len() > 1 {
            let message = format!("waiting up to {:?} for the other processes", self.wait);
            self.observer.notice(&message);
        }
        let mut cluster = Cluster::connect(&self.hosts, self.process, self.wait)?;
        let words = cluster.share(self.words.as_bytes())?;
        if let Some(other) = words.iter().position(|theirs| *theirs != words[0]) {
            let why = format!(
                "processes 0 and {other} were not given the same command: they differ in their use of --words"
            );
            cluster.abort(&why);
            fail!(Options, "{why}");
        }
        Ok(cluster)
    }

    /// The number that process 0 gives, for a plan that all must make alike.
    pub fn agree_on(&mut self, number: u64) -> Result<u64> {
        let mut cluster = self.take_cluster()?;
        let first = cluster.share(&number.to_le_bytes())?.swap_remove(0);
        self.state = State::Connected(cluster);
        let Ok(first) = first.try_into() else {
            fail!(Options, "process 0 sent no number");
        };
        Ok(u64::from_le_bytes(first))
    }

    /// Meets the others and compares plans, before the first record.
    pub(super) fn start(
        &mut self,
        executors: &mut [Executor],
        secret: Option<Secret>,
    ) -> Result<()> {
        let run = dipnet_cluster::Run::start(self.take_cluster()?, executors, secret)?;
        self.state = State::Running(run);
        Ok(())
    }

    /// Sends and prints what is ready. It returns once more may be read, or the run must stop.
    pub(super) fn keep_up(
        &mut self,
        executors: &mut [Executor],
        outputs: &mut Outputs<'_>,
    ) -> Result<()> {
        while !self.observer.should_stop() && self.poll(executors, outputs)? == Status::Waiting {}
        Ok(())
    }

    /// Ends this process's input, and waits until process 0 has merged everyone's.
    pub(super) fn gather(
        &mut self,
        executors: &mut [Executor],
        outputs: &mut Outputs<'_>,
    ) -> Result<()> {
        loop {
            if self.observer.should_stop() {
                self.running().interrupt();
            } else {
                self.running().end_input();
            }
            if self.poll(executors, outputs)? == Status::Done {
                let has_records = executors.iter().any(|executor| executor.records() > 0);
                if self.lacks_records && self.has_answer() && !has_records {
                    fail!(Input, "no host could read a record");
                }
                return Ok(());
            }
        }
    }

    fn running(&mut self) -> &mut dipnet_cluster::Run {
        match &mut self.state {
            State::Running(run) => run,
            _ => unreachable!("reading comes after `start`"),
        }
    }

    fn poll(&mut self, executors: &mut [Executor], outputs: &mut Outputs<'_>) -> Result<Status> {
        let lacked_header = executors[0].attachment().is_empty();
        let status = self.running().poll(executors, &mut QuerySinks(outputs))?;
        // This host has had no header of its own, and takes that of another's records.
        if lacked_header && !executors[0].attachment().is_empty() {
            outputs.header(0, executors[0].attachment())?;
        }
        outputs.flush().map(|()| status)
    }

    /// Tells the others how this process ended: with success, or with the reason for its `failure`.
    /// They succeed only if process 0 has printed and saved its answer.
    pub fn leave(self, failure: Option<String>) -> Result<()> {
        let has_answer = self.has_answer();
        let closed = match (self.state, failure) {
            (State::Apart, _) => Ok(()),
            (State::Connected(cluster), None) => cluster.close(),
            (State::Running(run), None) => run.into_cluster().close(),
            (State::Connected(cluster), Some(reason)) => {
                cluster.abort(reason);
                Ok(())
            }
            (State::Running(run), Some(reason)) => {
                run.abort(reason);
                Ok(())
            }
        };
        // Whatever happens to the others now, the answer is whole.
        if has_answer { Ok(()) } else { Ok(closed?) }
    }
}

/// Refuses a job that has no answer across hosts, or whose rows would mix as timing has it.
pub fn check_across_hosts(job: &Job) -> Result<()> {
    job.plans.iter().try_for_each(check_plan)?;
    let times = |plan: &Plan| (plan.stream().map(str::to_lowercase), plan.clock().cloned());
    for target in &job.targets {
        let plans = target.queries.iter().map(|&query| &job.plans[query]);
        let times: Vec<_> = plans
            .filter(|plan| plan.closes_windows())
            .map(times)
            .collect();
        if times.iter().any(|other| *other != times[0]) {
            fail!(
                Options,
                "with --hosts, windows of different streams or times can't share an output; give \
                 each its own with INTO and --into"
            );
        }
    }
    Ok(())
}

fn check_plan(plan: &Plan) -> Result<()> {
    match plan.question() {
        _ if plan.merges() => Ok(()),
        Some(Question::SampleRate { .. }) => fail!(
            Options,
            "--rate can't be used with --hosts, since it keeps no summary to send; run it on each \
             host, where -f picks the same keys, or use -n"
        ),
        _ if plan.has_sessions() => fail!(
            Options,
            "SessionWindow can't be used with --hosts, since a session may have records on several \
             hosts; run it on each host if that has all the records of its groups"
        ),
        _ if plan.keeps_answer() => fail!(
            Options,
            "--last with a number of records can't be used with --hosts, since the records of \
             different hosts have no common order; give it a time, such as 5m"
        ),
        _ => fail!(
            Options,
            "a query with no aggregate or GROUP BY can't be used with --hosts, since it keeps no \
             summary to send; run it on each host"
        ),
    }
}
