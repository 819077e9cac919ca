//! One run of a job.
//!
//! Files are read one stream after another, so the same input gives the same bytes. Each live
//! stream has a thread of its own. All take one lock for a block at a time, so a checkpoint finds
//! every executor, output and archive between two blocks.

mod consumer;
mod notices;

use std::collections::HashSet;
use std::fmt::Display;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{io, mem, thread};

use dipnet_query::internal::Plumbing;
use dipnet_query::{Batch, Checkpoint, Clock, Executor, NoticeKind, Time};

use self::consumer::StreamConsumer;
use super::idle::{IdleClock, now};
use super::job::{Job, label};
use super::live;
use super::output::{Outputs, RowFormat};
use super::peers::Peers;
use super::resume::{Opened, Resumed};
use super::schedule::Schedule;
use super::settings::Settings;
use crate::error::{Error, ErrorKind, Result, fail};
use crate::format::names::to_ask_by;
use crate::format::{SameColumns, Schema};
use crate::observer::Observer;
use crate::read::{Delivery, FollowMark};
use crate::saved::marks::{InputMark, RunMark, StreamMark};
use crate::saved::{Archive, Naming};

/// How often a live run looks for something to tell the user before its end.
const NOTICE_PERIOD: Duration = Duration::from_secs(2);

/// A job under way. [`complete`](Self::complete) is [`read`](Self::read) and then
/// [`finish`](Self::finish), which a caller that asks the executors itself leaves out.
pub struct Run<'a, 'p> {
    job: &'a Job,
    settings: Settings,
    observer: &'a dyn Observer,
    peers: Option<&'a mut Peers<'p>>,
    executors: Vec<Executor>,
    outputs: Outputs<'a>,
    /// The caller's [`RowFormat::flags`].
    style: String,
    streams: Vec<StreamState>,
    naming: Naming,
    checkpoints: Option<Schedule>,
    /// Whether anything has happened since the last checkpoint.
    has_changed: bool,
    before_unfinished: Option<Vec<u8>>,
    refreshes: Option<Schedule>,
    notices: Schedule,
    /// When to look at the threshold again, while the output is closed.
    threshold_checks: Schedule,
    /// The notices that each query has given before the end.
    said: HashSet<(usize, NoticeKind)>,
    failure: Option<Error>,
}

/// A stream under way.
struct StreamState {
    mark: StreamMark,
    archive: Option<Archive>,
    /// How many of its inputs this run has begun.
    begun: usize,
    columns: SameColumns,
    has_ended: bool,
    /// The present input.
    schema: Arc<Schema>,
    idle: Option<IdleClock>,
}

impl<'a, 'p> Run<'a, 'p> {
    /// Takes the locks, opens the outputs, resumes from the checkpoint and meets the other hosts.
    /// `executors` are usually [`Job::executors`].
    pub fn open(
        job: &'a Job,
        mut executors: Vec<Executor>,
        mut settings: Settings,
        format: &'a dyn RowFormat,
        observer: &'a dyn Observer,
        peers: Option<&'a mut Peers<'p>>,
    ) -> Result<Self> {
        settings.check(job, peers.is_some())?;
        // The locks come first, so that a run that is refused has changed nothing.
        let mut checkpoint = None;
        if let Some((file, _)) = &mut settings.checkpoint {
            file.lock()?;
            checkpoint = Opened::read(file.path(), settings.secret)?;
        }
        let naming = checkpoint.as_ref().map_or(Naming::Escapes, |it| it.naming);
        let names = job.streams.iter().map(|stream| &*stream.name);
        let archives = settings.archive.as_ref();
        let archives = archives.map(|it| Archive::open_all(it, names, naming, observer));
        let mut archives = archives.transpose()?.into_iter().flatten();
        let streams = job.streams.iter().map(|stream| StreamState {
            mark: StreamMark {
                flags: stream.flags.clone().into(),
                ..StreamMark::default()
            },
            archive: archives.next(),
            begun: 0,
            columns: SameColumns::default(),
            has_ended: false,
            schema: Arc::default(),
            idle: (stream.read.idle.filter(|_| stream.is_live())).map(IdleClock::new),
        });
        let is_mute = peers.as_ref().is_some_and(|peers| !peers.has_answer());
        let mut outputs = Outputs::open(job, format, is_mute)?;
        if settings.threshold.is_some() {
            outputs.outlive_readers();
        }
        if settings.save.is_some() {
            executors[0].keep_closed_windows();
        }
        let mut run = Self {
            job,
            observer,
            peers,
            executors,
            outputs,
            style: format.flags(),
            streams: streams.collect(),
            naming,
            checkpoints: (settings.checkpoint.as_ref()).map(|it| Schedule::starting_now(it.1)),
            has_changed: false,
            before_unfinished: None,
            refreshes: settings.every.map(Schedule::new),
            notices: Schedule::new(NOTICE_PERIOD),
            threshold_checks: Schedule::new(Duration::ZERO),
            said: HashSet::new(),
            failure: None,
            settings,
        };
        run.start(checkpoint)?;
        live::announce(job, observer);
        Ok(run)
    }

    fn start(&mut self, checkpoint: Option<Opened>) -> Result<()> {
        let resumed = checkpoint.map(|it| it.check(self.job, &self.style, self.outputs.each()));
        let resumed = resumed.transpose()?;
        for archive in self.streams.iter().flat_map(|stream| &stream.archive) {
            archive.drop_torn_frame(self.observer)?;
        }
        if let Some(resumed) = resumed {
            self.resume(resumed)?;
        }
        if let Some((file, _)) = &self.settings.checkpoint {
            file.remove_leftovers();
        }
        (self.peers.iter_mut())
            .try_for_each(|it| it.start(&mut self.executors, self.settings.secret))
    }

    fn resume(&mut self, resumed: Resumed) -> Result<()> {
        self.executors = resumed.executors;
        let marks = self.streams.iter_mut().zip(resumed.streams);
        for ((state, mark), stream) in marks.zip(&self.job.streams) {
            if let Some((archive, end)) = state.archive.as_mut().zip(mark.archive) {
                archive.resume(end, !stream.has_pipe())?;
            }
            for (input, _) in (stream.inputs.iter().zip(&mark.inputs)).filter(|(_, it)| it.is_live)
            {
                self.observer.notice(&format!(
                    "resuming from {}; all that {input} brings counts as new",
                    resumed.file
                ));
            }
            state.mark = mark;
        }
        for (output, kept) in self.outputs.each().iter_mut().zip(resumed.outputs) {
            output.resume(kept)?;
        }
        // The file may say that its run stopped in good order, which this one has yet to do.
        self.checkpoint(false)
    }

    /// One for each plan. They outlast a failure, and hold what had been read by then.
    pub fn executors(&self) -> &[Executor] {
        &self.executors
    }

    pub fn take_executors(&mut self) -> Vec<Executor> {
        mem::take(&mut self.executors)
    }

    /// Reads every stream to its end, or until the observer asks to stop. Windows are written as
    /// they close. Across hosts, process 0 then holds the result of them all.
    pub fn read(&mut self) -> Result<()> {
        let job = self.job;
        let (live, files): (Vec<_>, Vec<_>) =
            (0..job.streams.len()).partition(|&stream| job.streams[stream].is_live());
        let at_once = live.len() + files.len().min(1);
        let shared = Mutex::new(&mut *self);
        let read = |stream| {
            StreamConsumer {
                run: &shared,
                stream,
            }
            .read(at_once)
        };
        thread::scope(|scope| {
            // This thread has the files, or else the first live stream.
            let (own, others) = match live.split_at_checked(1) {
                Some(split) if files.is_empty() => split,
                _ => (&files[..], &live[..]),
            };
            for &stream in others {
                scope.spawn(move || read(stream));
            }
            own.iter().copied().for_each(read);
        });
        let outcome = match (self.failure.take(), &mut self.peers) {
            (Some(failure), _) => Err(failure),
            (None, Some(peers)) => peers.gather(&mut self.executors, &mut self.outputs),
            (None, None) => Ok(()),
        };
        outcome.map_err(|failure| self.abandon(failure))
    }

    pub fn complete(&mut self) -> Result<()> {
        self.read()?;
        self.finish()
    }

    /// Saves, writes the answers and gives the notices, once the streams have been read.
    ///
    /// The last checkpoint comes before the rows of open windows. A run that resumes from it takes
    /// those rows back, and so ends as if it had never stopped.
    pub fn finish(&mut self) -> Result<()> {
        if self.peers.as_ref().is_some_and(|peers| !peers.has_answer()) {
            return Ok(());
        }
        // If saving fails the answer is still written, and the other way round.
        let saved = match &mut self.settings.save {
            Some(file) => file.save(&self.executors[0], self.observer),
            None => self.checkpoint(true),
        };
        let written = (0..self.streams.len())
            .try_for_each(|stream| self.report(stream))
            .and_then(|()| self.outputs.finish());
        self.say_notices();
        match saved.and(written) {
            Err(error) if error.is_closed_pipe() && self.job.targets.len() > 1 => Err(incomplete()),
            outcome => outcome,
        }
    }

    /// What came before a failure is still written and archived. Returns the error for the user.
    fn abandon(&mut self, failure: Error) -> Error {
        _ = self.outputs.flush();
        for archive in self.streams.iter_mut().flat_map(|it| &mut it.archive) {
            _ = archive.close();
        }
        match self.peers {
            None => self.say_notices(),
            Some(_) => (0..self.executors.len()).for_each(|query| self.say_if_estimated(query)),
        }
        match &self.settings.save {
            _ if !failure.is_closed_pipe() => failure,
            Some(file) => Error::new(
                ErrorKind::Io(io::ErrorKind::Other),
                format_args!(
                    "{} was not saved: the output was closed before the input ended",
                    file.path().display()
                ),
            ),
            None if self.job.targets.len() > 1 || self.settings.archive.is_some() => incomplete(),
            None => failure,
        }
    }

    fn begin(&mut self, stream: usize, schema: &Arc<Schema>) -> Result<()> {
        self.outputs.begin()?;
        self.outputs.input(schema);
        self.check_columns(stream, schema)?;
        self.name_fields(stream, schema)?;
        let state = &mut self.streams[stream];
        state.schema = Arc::clone(schema);
        let extension = schema.extension.unwrap_or("log");
        if self.job.streams[stream].read.follow {
            return (state.archive.iter_mut()).try_for_each(|it| it.go_on(&schema.head, extension));
        } else if state.begun == state.mark.inputs.len() {
            state.mark.inputs.push(InputMark::default());
        }
        let mark = &mut state.mark.inputs[state.begun];
        mark.is_live = self.job.streams[stream].is_live[state.begun];
        if !mark.is_live && mark.text.len < schema.head.len() as u64 {
            mark.text.extend(&schema.head[mark.text.len as usize..]);
            mark.lines = memchr::memchr_iter(b'\n', &schema.head).count() as u64;
        }
        state.begun += 1;
        self.has_changed = true;
        (state.archive.iter_mut()).try_for_each(|archive| archive.begin(&schema.head, extension))
    }

    /// Tells a plan that describes every field of those in the header, which may have no records.
    fn name_fields(&mut self, stream: usize, schema: &Schema) -> Result<()> {
        for &query in &self.job.streams[stream].queries {
            let mut batch = Batch::new(&self.job.plans[query..=query]);
            if let Some(header) = schema.header.as_ref().filter(|_| batch.wants_every_field()) {
                (to_ask_by(&header.names).iter()).for_each(|name| _ = batch.name_field(name));
                self.executors[query].push(&mut batch, &[], self.outputs.of(query))?;
            }
        }
        Ok(())
    }

    /// Where records are used whole, keeps all inputs to the same columns and passes the header on.
    fn check_columns(&mut self, index: usize, schema: &Arc<Schema>) -> Result<()> {
        let (job, stream) = (self.job, &self.job.streams[index]);
        if stream.keys_on_record && schema.is_one_quoted_column {
            self.observer.notice(&format!(
                "{}: the key is the whole record, with its quotes; for the cell alone, add -f 1",
                schema.input
            ));
        }
        let is_first =
            job.uses_whole_records(stream) && self.streams[index].columns.admit(schema)?;
        let Some(header) = schema.header.as_ref().filter(|_| is_first) else {
            return Ok(());
        };
        for &query in (stream.queries.iter()).filter(|&&it| job.plans[it].passes_records()) {
            let fits = (self.outputs).pass_header(job, query, &header.text, &mut self.executors)?;
            // Across hosts, process 0 compares the headers, and names the host that differs.
            if !fits && self.peers.is_none() {
                let output = self.outputs.output_of(query).name();
                fail!(
                    Input,
                    "the input's header is not that of the records so far in {output}"
                );
            }
        }
        Ok(())
    }

    fn take(&mut self, index: usize, delivery: &mut Delivery<'_, '_>) -> Result<()> {
        let stream = &self.job.streams[index];
        let mut archive = self.streams[index].archive.as_mut();
        if let Some((archive, directives)) =
            archive.as_mut().zip(delivery.block().directives.as_ref())
        {
            archive.set_directives(directives.text(|_| true));
        }
        if let Some(archive) = archive.filter(|it| it.mark().is_none()) {
            // A resumed run must know which parts are its own before any record is in one.
            archive.open_part()?;
            self.checkpoint(false)?;
        }
        let file = (self.streams[index].begun.checked_sub(1)).filter(|&it| !stream.is_live[it]);
        let may_grow = file == Some(stream.inputs.len() - 1);
        let running = self.streams.iter().filter(|it| !it.has_ended).count();
        let is_resumable = self.checkpoints.is_some() && running == 1;
        if delivery.block().is_unfinished && may_grow && is_resumable {
            self.before_unfinished = Some(self.encode_checkpoint(true)?);
        }
        if let Some(archive) = &mut self.streams[index].archive {
            archive.add(delivery.block().bytes())?;
        }
        delivery.for_each(|batch, buffer| {
            stream.queries.iter().try_for_each(|&query| {
                let pushed = self.executors[query].push(batch, buffer, self.outputs.of(query));
                pushed
                    .map_err(|error| self.explain(error, query, &self.streams[index].schema.input))
            })?;
            let state = &mut self.streams[index];
            if let Some(idle) = &mut state.idle {
                idle.observe(batch, &mut state.mark.live.last_times);
            }
            Ok(match self.is_done(index) {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            })
        })?;
        let mark = &mut self.streams[index].mark;
        mark.is_reported = false;
        mark.live.followed = delivery.followed.take();
        if self.checkpoints.is_some() {
            mark.counts = delivery.counts();
            if let Some(mark) = file.map(|file| &mut mark.inputs[file]) {
                mark.text.extend(delivery.block().bytes());
                mark.lines = delivery.block().end.lines;
            }
            self.has_changed = true;
        }
        Ok(())
    }

    /// Whether each query of a stream has all the rows of its `LIMIT`, and no archive needs the rest.
    fn is_done(&self, index: usize) -> bool {
        let mut queries = self.job.streams[index].queries.iter();
        self.streams[index].archive.is_none() && queries.all(|&it| self.executors[it].is_done())
    }

    /// Lets time pass for the queries of a stream that brings no record.
    fn advance(&mut self, index: usize, is_idle: bool) -> Result<()> {
        let (stream, state) = (&self.job.streams[index], &mut self.streams[index]);
        let live = &state.mark.live;
        // A pipe may be busy with lines that are not records, but a file's may be old ones.
        let quiet = (state.idle.as_mut().filter(|_| is_idle || stream.has_pipe()))
            .and_then(|idle| idle.quiet_for(live.followed.as_ref().and_then(FollowMark::age)));
        for (place, &query) in stream.queries.iter().enumerate() {
            let time = if self.job.plans[query].clock() == Some(&Clock::Arrival) {
                is_idle.then(now)
            } else {
                let last = live.last_times.get(place).copied().flatten().zip(quiet);
                last.and_then(|(last, quiet)| {
                    Time::from_nanos(last.saturating_add_unsigned(quiet.as_nanos()))
                })
            };
            if let Some(time) = time {
                let had_rows = mem::take(&mut self.outputs.written(query).rows);
                self.executors[query].advance_to(time, self.outputs.of(query))?;
                self.has_changed |= self.outputs.written(query).rows;
                self.outputs.written(query).rows |= had_rows;
            }
        }
        Ok(())
    }

    /// Does what is due between two blocks, or while the input `is_idle`.
    fn pause(&mut self, index: usize, is_idle: bool) -> Result<()> {
        let stream = &self.job.streams[index];
        self.advance(index, is_idle)?;
        if let Some(peers) = &mut self.peers {
            peers.keep_up(&mut self.executors, &mut self.outputs)?;
        }
        self.outputs.flush()?;
        (self.streams[index].archive.iter_mut()).try_for_each(Archive::tick)?;
        if self.has_changed && self.checkpoints.is_some_and(|it| it.is_due()) {
            self.checkpoint(false)?;
        }
        if self.refreshes.is_some_and(|it| it.is_due()) {
            let started = Instant::now();
            // On a terminal a notice clears the last refresh, so it comes before the next.
            self.say_new_notices(0);
            self.outputs.refresh(&self.executors[0])?;
            self.refreshes.iter_mut().for_each(|it| it.done(started));
        }
        if stream.is_live() {
            self.say_live_notices(is_idle);
        }
        self.stop_if_crossed_unseen()
    }

    /// Ends a run whose output is closed, once reading on could not undo a crossing of the threshold.
    fn stop_if_crossed_unseen(&mut self) -> Result<()> {
        let has_nothing_else_to_do = self.peers.is_none() && self.settings.save.is_none();
        if has_nothing_else_to_do && self.outputs.are_closed() && self.threshold_checks.is_due() {
            let started = Instant::now();
            let largest = self.executors[0].largest()?;
            if largest.map(|it| it.upper()) > self.settings.threshold {
                return Err(io::Error::from(io::ErrorKind::BrokenPipe).into());
            }
            self.threshold_checks.done(started);
        }
        Ok(())
    }

    /// Puts the rows and the archive on the disk, and returns a checkpoint that counts on both.
    fn encode_checkpoint(&mut self, is_last: bool) -> Result<Vec<u8>> {
        self.outputs.sync()?;
        for state in &mut self.streams {
            state.archive.iter_mut().try_for_each(Archive::sync)?;
            state.mark.archive = state.archive.as_ref().and_then(Archive::mark);
        }
        let queries = 0..self.executors.len();
        let mark = RunMark {
            is_last,
            style: self.style.clone().into(),
            streams: self.streams.iter().map(|it| it.mark.clone()).collect(),
            outputs: queries
                .map(|it| self.outputs.output_of(it).mark())
                .collect(),
            before_unfinished: self.before_unfinished.clone(),
        };
        let executors: Vec<&Executor> = self.executors.iter().collect();
        Ok(Checkpoint::encode(&executors, &mark.to_bytes(self.naming)))
    }

    fn checkpoint(&mut self, is_last: bool) -> Result<()> {
        if self.checkpoints.is_none() {
            return Ok(());
        }
        let started = Instant::now();
        let bytes = self.encode_checkpoint(is_last)?;
        if let Some((file, _)) = &mut self.settings.checkpoint {
            file.write(self.observer, |out| out.write_all(&bytes))?;
        }
        self.checkpoints.iter_mut().for_each(|it| it.done(started));
        self.has_changed = false;
        Ok(())
    }

    /// A stream's last rows don't wait for a live one that may never end.
    fn end(&mut self, index: usize) -> Result<()> {
        self.streams[index].has_ended = true;
        (self.streams[index].archive.iter_mut()).try_for_each(Archive::close)?;
        let mut others = self.streams.iter().zip(&self.job.streams);
        if others.any(|(state, stream)| stream.is_live() && !state.has_ended)
            && !self.observer.should_stop()
            && self.peers.is_none()
        {
            self.report(index)?;
            self.outputs.flush()?;
            (self.job.streams[index].queries.iter()).for_each(|&it| self.say_new_notices(it));
        }
        Ok(())
    }

    /// Writes the windows of a stream that are still open, and the answers that have no window.
    fn report(&mut self, index: usize) -> Result<()> {
        self.outputs.begin()?;
        if mem::replace(&mut self.streams[index].mark.is_reported, true) {
            return Ok(());
        }
        self.has_changed = true;
        let stream = &self.job.streams[index];
        stream.queries.iter().try_for_each(|&query| {
            let written = self.executors[query].snapshot(self.outputs.of(query));
            written.map_err(|error| self.explain(error, query, &stream.inputs[0]))
        })
    }

    /// Adds what the engine can't know: the input, the output or the query that an error is about.
    fn explain(&self, error: dipnet_query::Error, query: usize, input: impl Display) -> Error {
        if let Some(cause) = error.io_error() {
            let error = Error::new(ErrorKind::Io(cause.kind()), cause);
            return error.context(self.outputs.output_of(query).failure());
        }
        let error = match error.kind() {
            dipnet_query::ErrorKind::Record => Error::from(error).context(input),
            _ => error.into(),
        };
        match &self.job.plans[..] {
            [_] => error,
            plans => error.context(format_args!("query {}", label(plans, query))),
        }
    }
}

fn incomplete() -> Error {
    let message = "an output was closed before the input ended, so the others are not complete";
    Error::new(ErrorKind::Io(io::ErrorKind::Other), message)
}
