//! Runs one plan over its inputs: prints as it goes, refreshes on time, and saves at the end.

use std::collections::HashSet;
use std::slice;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use dipnet::prelude::Persist;
use dipnet_query::internal::Plumbing;
use dipnet_query::{
    Clock, ErrorKind, Executor, NoticeKind, Number, Plan, Question, Role, Sink, Time, Value,
};

use crate::args::{PlanArgs, ResultArgs};
use crate::cluster::{self, Outputs, Peers};
use crate::input::{self, Consumer, Delivery, Input, Layout, ReadOptions, SameColumns};
use crate::output::{self, Printer, Style, notice};
use crate::saved::Destination;
use crate::signals;

/// How often a live run looks for something to tell the user before its end.
pub(crate) const NOTICE_PERIOD: Duration = Duration::from_secs(2);

/// A plan with its inputs.
#[derive(Clone, Debug)]
pub(crate) struct Job {
    pub(crate) plan: Plan,
    pub(crate) inputs: Vec<Input>,
    pub(crate) read: ReadOptions,
    pub(crate) threads: usize,
    /// Whether records are used whole, so that all inputs need the same columns.
    uses_whole_records: bool,
    keys_on_record: bool,
}

impl Job {
    /// Plans `question` as the flags say, after `adjust` has had its say on the options.
    pub(crate) fn new(
        question: Question,
        args: &PlanArgs,
        inputs: Vec<Input>,
        adjust: impl FnOnce(&mut dipnet_query::Options),
    ) -> Result<Self> {
        let (mut options, read) = args.options(&inputs)?;
        adjust(&mut options);
        let has_key = !matches!(
            question,
            Question::Count | Question::Sample { .. } | Question::SampleRate { .. }
        );
        if args.keys.words && matches!(question, Question::Quantile { .. }) {
            bail!("`quantile` does not take --words, which would split numbers at their points");
        }
        let keys_on_record = has_key && args.keys.fields().is_empty() && !args.keys.words;
        let plan = Plan::new(question, &options)?;
        if args.window.names_time() && plan.clock().is_none() {
            notice(
                "--time has no effect without --window, a --last such as 5m, or System.Timestamp \
                 in --where",
            );
        }
        let uses_whole_records = keys_on_record || (plan.passes_records() && !args.keys.words);
        Ok(Self {
            plan,
            inputs,
            read,
            threads: args.input.threads(),
            uses_whole_records,
            keys_on_record,
        })
    }

    /// Starts the plan with a new executor.
    pub(crate) fn start(&self, style: Style) -> Result<Run<'_>> {
        Ok(self.start_with(Executor::new(&self.plan)?, style))
    }

    pub(crate) fn start_with(&self, executor: Executor, style: Style) -> Run<'_> {
        let columns = self.plan.columns();
        Run {
            job: self,
            peers: None,
            executor,
            output: Output {
                printer: Printer::stdout(columns, style),
                value_column: columns
                    .iter()
                    .position(|column| column.role() == Role::Value),
                largest: Largest::default(),
            },
            columns: SameColumns::default(),
            name: String::new(),
            refresh: None,
            notices: Schedule::new(NOTICE_PERIOD),
            said: HashSet::new(),
        }
    }
}

/// A job under way.
pub(crate) struct Run<'a> {
    job: &'a Job,
    peers: Option<&'a mut Peers>,
    pub(crate) executor: Executor,
    output: Output,
    columns: SameColumns,
    /// The present input's name.
    name: String,
    refresh: Option<Schedule>,
    notices: Schedule,
    said: HashSet<NoticeKind>,
}

impl<'a> Run<'a> {
    /// Makes this one part of a run on several hosts, if there are `peers`.
    pub(crate) fn across(self, peers: Option<&'a mut Peers>) -> Self {
        Self { peers, ..self }
    }

    /// Reads all the input, or as much as comes before a signal.
    pub(crate) fn read(&mut self) -> Result<()> {
        if let Some(peers) = &mut self.peers {
            peers.start(slice::from_mut(&mut self.executor))?;
        }
        signals::catch()?;
        let Job {
            plan,
            inputs,
            read,
            threads,
            ..
        } = self.job;
        let tally = input::read(inputs, read, slice::from_ref(plan), *threads, self);
        // What came before an error is still printed.
        let flushed = self
            .output
            .printer
            .flush()
            .context("cannot write the output");
        cluster::excuse(self.peers.as_deref_mut(), tally?.finish()).and(flushed)?;
        self.peers.as_mut().map_or(Ok(()), |peers| {
            peers.gather(slice::from_mut(&mut self.executor), &mut self.output)
        })
    }

    /// Reads, saves and prints, as `result` says.
    pub(crate) fn complete(&mut self, result: &ResultArgs) -> Result<()> {
        if self.peers.as_ref().is_some_and(|peers| !peers.has_answer()) {
            return self.read();
        }
        let destination = result
            .save
            .as_ref()
            .map(|path| Destination::new(path, &self.job.inputs))
            .transpose()?;
        if let Some(destination) = &destination {
            if destination.is_stdout() {
                bail!("--save needs a file: the answer goes to standard output");
            }
            self.executor.keep_closed_windows();
        }
        self.refresh = result.every.map(Schedule::new);
        self.read().map_err(|error| match &destination {
            Some(destination) if output::is_closed_pipe(&error) => {
                destination.not_reached("the output was closed before the input ended")
            }
            _ => error,
        })?;
        // Neither failure may cost the user the other's result.
        let saved = destination.map(|destination| destination.write(&self.executor.to_bytes()));
        let printed = print(&self.executor, &mut self.output);
        saved.transpose().and(printed)
    }

    /// The largest low and the largest high among the rows that were printed for good.
    pub(crate) fn largest(&self) -> Largest {
        self.output.largest
    }
}

/// Bounds on the greatest value of some rows, if there are any.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Largest {
    pub(crate) low: Option<Number>,
    pub(crate) high: Option<Number>,
}

fn print(executor: &Executor, output: &mut Output) -> Result<()> {
    executor.snapshot(output)?;
    output.printer.finish().context("cannot write the output")?;
    executor.notices().iter().for_each(notice);
    Ok(())
}

impl Consumer for Run<'_> {
    fn begin(&mut self, layout: &Arc<Layout>) -> Result<()> {
        self.name = layout.input().to_string();
        if self.job.keys_on_record && layout.is_one_quoted_column {
            notice(format_args!(
                "{}: the key is the whole record, with its quotes; for the cell alone, add -f 1",
                self.name
            ));
        }
        if self.job.uses_whole_records
            && self.columns.admit(layout)?
            && let Some(header) = layout.header().filter(|_| self.job.plan.passes_records())
        {
            // Another host's header may have come first.
            if self.executor.attachment().is_empty() {
                self.output.printer.set_header(header);
            }
            self.executor.set_attachment(header.to_vec());
        }
        Ok(())
    }

    fn records(&mut self, delivery: &mut Delivery<'_>) -> Result<()> {
        delivery.for_each(|batch, buffer| {
            match self.executor.push(batch, buffer, &mut self.output) {
                Err(error) if error.kind() == ErrorKind::Record => {
                    Err(error).context(self.name.clone())
                }
                pushed => Ok(pushed?),
            }
        })
    }

    fn pause(&mut self, is_idle: bool) -> Result<()> {
        if is_idle && self.job.plan.clock() == Some(&Clock::Arrival) {
            self.executor.advance_to(now(), &mut self.output)?;
        }
        if let Some(peers) = &mut self.peers {
            peers.keep_up(slice::from_mut(&mut self.executor), &mut self.output)?;
        }
        self.output
            .printer
            .flush()
            .context("cannot write the output")?;
        let refreshes = self.refresh.as_mut().is_some_and(Schedule::is_due);
        if refreshes {
            self.output
                .printer
                .refresh(|printer| self.executor.snapshot(printer))?;
        }
        if (is_idle || refreshes) && self.notices.is_due() {
            let notices = self.executor.notices();
            notices
                .iter()
                .filter(|news| self.said.insert(news.kind()))
                .for_each(notice);
        }
        Ok(())
    }
}

/// The printer, and the largest value that has gone to it.
struct Output {
    printer: Printer,
    value_column: Option<usize>,
    largest: Largest,
}

impl Sink for Output {
    fn row(&mut self, row: &[Value<'_>]) -> std::io::Result<()> {
        if let Some(column) = self.value_column {
            let [low, high] = output::bounds_of(&row[column]).map(|it| output::number_of(&it));
            self.largest.low = self.largest.low.max(low);
            self.largest.high = self.largest.high.max(high);
        }
        self.printer.row(row)
    }

    fn record(&mut self, record: &[u8]) -> std::io::Result<()> {
        self.printer.record(record)
    }
}

impl Outputs for Output {
    fn adopt_header(&mut self, header: &[u8]) {
        self.printer.set_header(header);
    }

    fn flush(&mut self) -> Result<()> {
        self.printer.flush().context("cannot write the output")
    }
}

pub(crate) fn now() -> Time {
    Time::from_nanos(jiff::Timestamp::now().as_nanosecond()).expect("the two ranges are the same")
}

/// Something to do once in every period.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Schedule {
    period: Duration,
    last: Instant,
}

impl Schedule {
    pub(crate) fn new(period: Duration) -> Self {
        Self {
            period,
            last: Instant::now(),
        }
    }

    /// Keeps to the beat, but does not catch up on beats that were missed.
    pub(crate) fn is_due(&mut self) -> bool {
        let Some(overdue) = self.last.elapsed().checked_sub(self.period) else {
            return false;
        };
        self.last = if overdue < self.period {
            self.last + self.period
        } else {
            Instant::now()
        };
        true
    }
}
