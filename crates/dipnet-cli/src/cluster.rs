//! `--hosts` and `--process`: one command on several hosts, for one answer on process 0.
//!
//! A command reads its own inputs as usual, and calls [`Peers`] before its first record, after
//! each block and at the end. Process 0 then has the whole result, and saves and prints it.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::mem;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use dipnet_cluster::{Cluster, ErrorKind, Hosts, Run, Sinks, Status};
use dipnet_query::internal::{PlanPlumbing, Plumbing};
use dipnet_query::{Executor, Plan, Question};

use crate::args::{PlanArgs, SummaryArgs, values};
use crate::output::{self, notice};
use crate::saved::Secret;
use crate::signals;

#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Across hosts")]
pub(crate) struct ClusterArgs {
    /// Give one answer for the inputs of all these hosts, one host:port on each line. Start the
    /// same command on each. Nothing is authenticated or encrypted
    #[arg(long, value_name = "FILE", requires = "process")]
    hosts: Option<PathBuf>,
    /// Which of the hosts this is, from 0. Process 0 prints and saves the answer
    #[arg(long, value_name = "I", requires = "hosts")]
    process: Option<usize>,
    /// How long to wait for the other processes to start
    #[arg(long, value_name = "LENGTH", default_value = "30s", requires = "hosts")]
    #[arg(value_parser = values::period)]
    wait: Duration,
}

impl ClusterArgs {
    /// Whether this process prints and saves, as one that runs alone does.
    pub(crate) fn has_answer(&self) -> bool {
        self.process.is_none_or(|process| process == 0)
    }

    /// Refuses `--every`, if that was given.
    pub(crate) fn check_every(&self, every: Option<Duration>) -> Result<()> {
        ensure!(
            self.hosts.is_none() || every.is_none(),
            "--every can't be used with --hosts, since hosts send a result only once it is final; \
             windows print as they close"
        );
        Ok(())
    }

    /// Does `work`, with peers if there are any, and tells them how it ended.
    pub(crate) fn run<T: Default>(
        &self,
        args: &PlanArgs,
        work: impl FnOnce(Option<&mut Peers>) -> Result<T>,
    ) -> Result<T> {
        let words = args
            .keys
            .words
            .then(|| format!("{:?}", args.keys.fields()).to_lowercase());
        self.run_with(&args.summary, words.unwrap_or_default(), work)
    }

    /// `words` tells which fields `--words` splits, which is the one part of a question that its
    /// plan does not hold.
    pub(crate) fn run_with<T: Default>(
        &self,
        summary: &SummaryArgs,
        words: String,
        work: impl FnOnce(Option<&mut Peers>) -> Result<T>,
    ) -> Result<T> {
        let (Some(path), Some(process)) = (&self.hosts, self.process) else {
            return work(None);
        };
        let mut peers = Peers {
            hosts: read_hosts(path).with_context(|| format!("--hosts {}", path.display()))?,
            process,
            wait: self.wait,
            secret: summary.secret()?,
            words,
            state: State::Apart,
            is_excused: false,
        };
        let outcome = work(Some(&mut peers));
        peers.leave(outcome)
    }
}

fn read_hosts(path: &Path) -> Result<Hosts> {
    const MAX_LEN: u64 = 1 << 20;
    let mut text = Vec::new();
    File::open(path)?.take(MAX_LEN + 1).read_to_end(&mut text)?;
    ensure!(
        text.len() as u64 <= MAX_LEN,
        "this is over 1 MiB long, so it is not a list of hosts"
    );
    Ok(Hosts::parse(&text)?)
}

/// Where process 0 prints windows as they close.
pub(crate) trait Outputs: Sinks {
    /// Takes the header of another host's records, when this one has had none.
    fn adopt_header(&mut self, _header: &[u8]) {}
    fn flush(&mut self) -> Result<()>;
}

/// The other processes. They are first called when they are needed, so that a mistake in the
/// flags is reported without a wait.
pub(crate) struct Peers {
    hosts: Hosts,
    process: usize,
    wait: Duration,
    secret: Option<Secret>,
    words: String,
    state: State,
    /// Whether this host's input would have been refused if it were all.
    is_excused: bool,
}

/// Takes the verdict on a whole input. Among hosts, another may have the records or the field that
/// this one lacks, so a lack is only said.
pub(crate) fn excuse(peers: Option<&mut Peers>, verdict: Result<()>) -> Result<()> {
    match (peers, verdict) {
        (Some(peers), Err(lack)) => {
            notice(lack);
            peers.is_excused = true;
            Ok(())
        }
        (_, verdict) => verdict,
    }
}

enum State {
    Apart,
    Connected(Cluster),
    Running(Run),
}

impl Peers {
    pub(crate) fn has_answer(&self) -> bool {
        self.process == 0
    }

    fn take_cluster(&mut self) -> Result<Cluster> {
        match mem::replace(&mut self.state, State::Apart) {
            State::Connected(cluster) => return Ok(cluster),
            State::Running(run) => return Ok(run.into_cluster()),
            State::Apart => {}
        }
        if io::stderr().is_terminal() && self.hosts.addresses().len() > 1 {
            notice(format_args!(
                "waiting up to {:?} for the other processes",
                self.wait
            ));
        }
        let mut cluster = Cluster::connect(&self.hosts, self.process, self.wait)?;
        let words = cluster.share(self.words.as_bytes())?;
        if let Some(other) = words.iter().position(|theirs| *theirs != words[0]) {
            let why = format!(
                "processes 0 and {other} were not given the same command: they differ in their use of --words"
            );
            cluster.abort(&why);
            bail!(why);
        }
        Ok(cluster)
    }

    /// The number that process 0 gives, for a plan that all must make alike.
    pub(crate) fn agree_on(&mut self, number: u64) -> Result<u64> {
        let mut cluster = self.take_cluster()?;
        let first = cluster.share(&number.to_le_bytes())?.swap_remove(0);
        self.state = State::Connected(cluster);
        let first = first.try_into().ok().context("process 0 sent no number")?;
        Ok(u64::from_le_bytes(first))
    }

    /// Meets the others and compares plans, before the first record.
    pub(crate) fn start(&mut self, executors: &mut [Executor]) -> Result<()> {
        executors
            .iter()
            .try_for_each(|executor| check(executor.plan()))?;
        self.state = State::Running(Run::start(self.take_cluster()?, executors, self.secret)?);
        Ok(())
    }

    /// Sends and prints what is ready. It returns once more may be read, or a signal has come.
    pub(crate) fn keep_up(
        &mut self,
        executors: &mut [Executor],
        outputs: &mut impl Outputs,
    ) -> Result<()> {
        while signals::received().is_none() && self.poll(executors, outputs)? == Status::Waiting {}
        Ok(())
    }

    /// Ends this process's input, and waits until process 0 has merged everyone's.
    pub(crate) fn gather(
        &mut self,
        executors: &mut [Executor],
        outputs: &mut impl Outputs,
    ) -> Result<()> {
        loop {
            match signals::received() {
                Some(_) => self.running().interrupt(),
                None => self.running().end_input(),
            }
            if self.poll(executors, outputs)? == Status::Done {
                let has_records = executors.iter().any(|executor| executor.records() > 0);
                let is_lost = self.is_excused && self.has_answer() && !has_records;
                ensure!(!is_lost, "no host could read a record");
                return Ok(());
            }
        }
    }

    fn running(&mut self) -> &mut Run {
        match &mut self.state {
            State::Running(run) => run,
            _ => unreachable!("reading comes after `start`"),
        }
    }

    fn poll(&mut self, executors: &mut [Executor], outputs: &mut impl Outputs) -> Result<Status> {
        let lacked_header = executors[0].attachment().is_empty();
        let status = self.running().poll(executors, outputs).map_err(|error| {
            match error.io_error().map(io::Error::kind) {
                Some(kind @ io::ErrorKind::BrokenPipe) => anyhow!(io::Error::from(kind)),
                _ => anyhow!(error),
            }
        })?;
        if lacked_header && !executors[0].attachment().is_empty() {
            outputs.adopt_header(executors[0].attachment());
        }
        outputs.flush().map(|()| status)
    }

    /// The others succeed only if process 0 has printed and saved its answer.
    fn leave<T: Default>(self, outcome: Result<T>) -> Result<T> {
        let has_answer = self.has_answer();
        let reason = outcome
            .as_ref()
            .err()
            .map(|error| match output::is_closed_pipe(error) {
                true => "its output was closed".to_owned(),
                false => format!("{error:#}"),
            });
        let closed = match (self.state, reason) {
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
        let is_own_signal = |error: &anyhow::Error| {
            let kind = error.downcast_ref().map(dipnet_cluster::Error::kind);
            kind == Some(ErrorKind::Interrupted) && signals::received().is_some()
        };
        match outcome {
            // Whatever happens to the others now, the answer is whole.
            Ok(value) if has_answer => Ok(value),
            Ok(value) => Ok(closed.map(|()| value)?),
            Err(error) if is_own_signal(&error) => {
                notice(error);
                Ok(T::default())
            }
            Err(error) => Err(error),
        }
    }
}

/// Refuses a plan that has no answer across hosts.
pub(crate) fn check(plan: &Plan) -> Result<()> {
    match plan.question() {
        _ if plan.merges() => Ok(()),
        Some(Question::SampleRate { .. }) => bail!(
            "--rate can't be used with --hosts, since it keeps no summary to send; run it on each \
             host, where -f picks the same keys, or use -n"
        ),
        Some(_) => bail!(
            "--last with a number of records can't be used with --hosts, since the records of \
             different hosts have no common order; give it a time, such as 5m"
        ),
        None => bail!(
            "a query with no aggregate or GROUP BY can't be used with --hosts, since it keeps no \
             summary to send; run it on each host"
        ),
    }
}
