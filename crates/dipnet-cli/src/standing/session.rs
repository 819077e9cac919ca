//! One run of standing queries.
//!
//! Files are read one stream after another, so the same input gives the same bytes. Each live
//! stream has a thread of its own. All take one lock for a block at a time, so a checkpoint finds
//! every executor, output and archive between two blocks.

use std::collections::HashSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use dipnet::prelude::Persist;
use dipnet_query::internal::{PlanPlumbing, Plumbing};
use dipnet_query::{Checkpoint, Clock, ErrorKind, Executor, NoticeKind, Plan};

use super::across::{self, Switchboard};
use super::archive::{Archive, ArchiveOptions};
use super::outlet::{Outlet, label, notice_of};
use super::progress::{InputMark, Progress, StreamMark};
use super::resume;
use super::wiring::Wiring;
use crate::cluster::{self, Peers};
use crate::input::{self, Consumer, Delivery, Input, Layout, SameColumns};
use crate::output::{self, Style, notice};
use crate::run::{NOTICE_PERIOD, Schedule, now};
use crate::saved::{self, Destination, Secret};
use crate::signals;

/// What a run leaves besides its rows.
#[derive(Debug)]
pub(crate) struct Keeping {
    /// The file, and the least time between two writings of it.
    pub(crate) checkpoint: Option<(Destination, Duration)>,
    pub(crate) archive: Option<ArchiveOptions>,
    pub(crate) save: Option<Destination>,
    pub(crate) secret: Option<Secret>,
}

/// Runs the queries to the end of their streams, or until a signal asks to stop. With `every`,
/// the one query's answer so far is printed that often.
pub(crate) fn run(
    wiring: &Wiring,
    keeping: &Keeping,
    style: Style,
    every: Option<Duration>,
    threads: usize,
    peers: Option<&mut Peers>,
) -> Result<()> {
    if peers.is_some() {
        if keeping.checkpoint.is_some() {
            bail!(
                "--checkpoint can't be used with --hosts, since hosts can't resume together; --save keeps the result, and --archive the input"
            );
        }
        across::check(wiring)?;
    }
    if style.json {
        wiring.check_json()?;
    }
    signals::survive_file_size_limit();
    let session = Mutex::new(Session::open(wiring, keeping, style, every, peers)?);
    signals::catch()?;
    let (live, files): (Vec<_>, Vec<_>) =
        (0..wiring.inlets.len()).partition(|&stream| wiring.inlets[stream].is_live());
    let threads = threads / (live.len() + usize::from(!files.is_empty()));
    let read = |stream| read(&session, wiring, stream, threads);
    thread::scope(|scope| {
        for &stream in &live {
            scope.spawn(move || read(stream));
        }
        files.iter().copied().for_each(read);
    });
    let mut session = session.into_inner().unwrap_or_else(PoisonError::into_inner);
    let outcome = match session.failure.take() {
        None => session.finish(),
        Some(failure) => session.abandon(failure),
    };
    let keeps_more =
        wiring.targets.len() > 1 || keeping.archive.is_some() || keeping.save.is_some();
    match outcome {
        Err(error) if keeps_more && output::is_closed_pipe(&error) => {
            bail!("an output was closed before the input ended, so the others are not complete")
        }
        outcome => outcome,
    }
}

fn read(session: &Mutex<Session<'_>>, wiring: &Wiring, stream: usize, threads: usize) {
    let inlet = &wiring.inlets[stream];
    let plans: Vec<Plan> = (inlet.queries.iter().map(|&it| wiring.plans[it].clone())).collect();
    let mut options = inlet.read.clone();
    let mark = lock(session).streams[stream].mark.clone();
    options.resume_at = mark.inputs.iter().map(InputMark::position).collect();
    options.earlier = mark.account;
    let mut lane = Lane { session, stream };
    let outcome = input::read(&inlet.inputs, &options, &plans, threads, &mut lane);
    _ = lane.with(|session| {
        cluster::excuse(session.peers.as_deref_mut(), outcome?.finish())?;
        session.end(stream)
    });
}

fn lock<'a, 'w>(session: &'a Mutex<Session<'w>>) -> MutexGuard<'a, Session<'w>> {
    session.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One stream's way into the session.
struct Lane<'a, 'w> {
    session: &'a Mutex<Session<'w>>,
    stream: usize,
}

impl<'w> Lane<'_, 'w> {
    /// The first failure stops every stream, before a checkpoint can record half a block.
    fn with(&self, work: impl FnOnce(&mut Session<'w>) -> Result<()>) -> Result<()> {
        let mut session = lock(self.session);
        if session.failure.is_none() {
            session.failure = work(&mut session).err();
        }
        (session.failure.as_ref()).map_or(Ok(()), |_| Err(anyhow!("the run has failed")))
    }
}

impl Consumer for Lane<'_, '_> {
    fn begin(&mut self, layout: &Arc<Layout>) -> Result<()> {
        self.with(|session| session.begin(self.stream, layout))
    }

    fn records(&mut self, delivery: &mut Delivery<'_>) -> Result<()> {
        self.with(|session| session.take(self.stream, delivery))
    }

    fn pause(&mut self, is_idle: bool) -> Result<()> {
        self.with(|session| session.pause(self.stream, is_idle))
    }
}

struct Session<'w> {
    wiring: &'w Wiring,
    keeping: &'w Keeping,
    style: Style,
    peers: Option<&'w mut Peers>,
    executors: Vec<Executor>,
    outlets: Vec<Outlet>,
    /// Each query's place among the outlets.
    outlet_of: Vec<usize>,
    streams: Vec<Flow>,
    next_checkpoint: Instant,
    /// Whether anything has happened since the last checkpoint.
    has_changed: bool,
    before_unfinished: Option<Vec<u8>>,
    refresh: Option<Schedule>,
    notices: Schedule,
    said: HashSet<(usize, NoticeKind)>,
    failure: Option<anyhow::Error>,
}

/// A stream under way.
struct Flow {
    mark: StreamMark,
    archive: Option<Archive>,
    /// How many of its inputs this run has begun.
    begun: usize,
    columns: SameColumns,
    has_ended: bool,
}

impl<'w> Session<'w> {
    fn open(
        wiring: &'w Wiring,
        keeping: &'w Keeping,
        style: Style,
        every: Option<Duration>,
        peers: Option<&'w mut Peers>,
    ) -> Result<Self> {
        let (mut outlets, mut outlet_of) = (Vec::new(), vec![0; wiring.plans.len()]);
        for (index, target) in wiring.targets.iter().enumerate() {
            let path = target.path.as_deref();
            outlets.push(match &peers {
                Some(peers) if !peers.has_answer() => {
                    Outlet::mute(&wiring.plans, &target.queries, style)?
                }
                _ => Outlet::open(path, &wiring.plans, &target.queries, style)?,
            });
            target.queries.iter().for_each(|&it| outlet_of[it] = index);
        }
        if every.is_some() && !(wiring.plans.len() == 1 && outlets[0].is_stdout()) {
            bail!("--every needs one query that prints its rows; for more, `show` a --checkpoint");
        } else if every.is_some() && !wiring.plans[0].merges() {
            bail!("--every needs an aggregate: without one, each record is passed on as it comes");
        } else if keeping.save.is_some() && wiring.plans.len() > 1 {
            bail!("--save holds the result of one query; --checkpoint holds several");
        }
        let mut streams = Vec::new();
        for inlet in &wiring.inlets {
            let archive = keeping.archive.as_ref();
            let archive = archive
                .map(|it| Archive::new(it, &inlet.name))
                .transpose()?;
            archive.iter().try_for_each(Archive::mend)?;
            streams.push(Flow {
                mark: StreamMark {
                    flags: inlet.flags.clone().into(),
                    ..StreamMark::default()
                },
                archive,
                begun: 0,
                columns: SameColumns::default(),
                has_ended: false,
            });
        }
        let executors = wiring.plans.iter().map(Executor::new);
        let mut session = Self {
            wiring,
            keeping,
            style,
            peers,
            executors: executors.collect::<Result<_, _>>()?,
            outlets,
            outlet_of,
            streams,
            next_checkpoint: Instant::now(),
            has_changed: false,
            before_unfinished: None,
            refresh: every.map(Schedule::new),
            notices: Schedule::new(NOTICE_PERIOD),
            said: HashSet::new(),
            failure: None,
        };
        if keeping.save.is_some() {
            session.executors[0].keep_closed_windows();
        }
        if let Some((checkpoint, _)) = &keeping.checkpoint {
            let path = checkpoint.path();
            if path.metadata().is_ok_and(|found| found.len() > 0) {
                session.resume(&Input::new(path))?;
            }
            checkpoint.sweep();
        }
        if let Some(peers) = &mut session.peers {
            peers.start(&mut session.executors)?;
        }
        Ok(session)
    }

    fn resume(&mut self, file: &Input) -> Result<()> {
        let (bytes, style) = (saved::read(file)?, self.style.flags());
        let resumed = resume::check(
            &bytes,
            self.keeping.secret,
            self.wiring,
            &style,
            &self.outlets,
        )
        .map_err(|error| {
            anyhow!("cannot resume from {file}: {error:#}. To start anew, remove it")
        })?;
        drop(bytes);
        self.executors = resumed.executors;
        for ((flow, mark), inlet) in
            (self.streams.iter_mut().zip(resumed.streams)).zip(&self.wiring.inlets)
        {
            if let Some((archive, end)) = flow.archive.as_mut().zip(mark.archive) {
                archive.resume(end, !inlet.is_live())?;
            }
            for (input, _) in (inlet.inputs.iter().zip(&mark.inputs)).filter(|(_, it)| it.is_live) {
                notice(format_args!(
                    "resuming from {file}; all that {input} brings counts as new"
                ));
            }
            flow.mark = mark;
        }
        for (outlet, kept) in self.outlets.iter_mut().zip(resumed.outputs) {
            outlet.resume(kept)?;
        }
        // The file may say that its run stopped in good order, which this one has yet to do.
        self.checkpoint(false)
    }

    fn begin(&mut self, stream: usize, layout: &Arc<Layout>) -> Result<()> {
        self.outlets.iter_mut().try_for_each(Outlet::begin)?;
        let Wiring { inlets, plans, .. } = self.wiring;
        let whole = (inlets[stream].queries.iter()).filter(|&&it| plans[it].passes_records());
        if whole.clone().next().is_some()
            && self.streams[stream].columns.admit(layout)?
            && let Some(header) = layout.header()
        {
            for &query in whole {
                self.outlets[self.outlet_of[query]].pass_header(
                    query,
                    header,
                    &mut self.executors,
                )?;
            }
        }
        let flow = &mut self.streams[stream];
        if flow.begun == flow.mark.inputs.len() {
            flow.mark.inputs.push(InputMark::default());
        }
        let mark = &mut flow.mark.inputs[flow.begun];
        mark.is_live = self.wiring.inlets[stream].is_live[flow.begun];
        if !mark.is_live && mark.text.len < layout.head().len() as u64 {
            mark.text.extend(&layout.head()[mark.text.len as usize..]);
            mark.lines = memchr::memchr_iter(b'\n', layout.head()).count() as u64;
        }
        flow.begun += 1;
        self.has_changed = true;
        (flow.archive.iter_mut()).try_for_each(|it| it.begin(layout.head(), layout.extension()))
    }

    fn take(&mut self, stream: usize, delivery: &mut Delivery<'_>) -> Result<()> {
        let (inlet, block) = (&self.wiring.inlets[stream], delivery.block());
        if let Some(archive) = self.streams[stream]
            .archive
            .as_mut()
            .filter(|it| it.mark().is_none())
        {
            // A resumed run must know which parts are its own before any record is in one.
            archive.open_part()?;
            self.checkpoint(false)?;
        }
        let input = self.streams[stream].begun - 1;
        let is_growing = !inlet.is_live[input] && input + 1 == inlet.inputs.len();
        let is_resumable = self.keeping.checkpoint.is_some() && self.running() == 1;
        if block.is_unfinished() && is_growing && is_resumable {
            self.before_unfinished = Some(self.settle(true)?);
        }
        let flow = &mut self.streams[stream];
        (flow.archive.iter_mut()).try_for_each(|archive| archive.add(block.bytes()))?;
        delivery.for_each(|batch, buffer| {
            inlet.queries.iter().try_for_each(|&query| {
                let outlet = &mut self.outlets[self.outlet_of[query]];
                let pushed = self.executors[query].push(batch, buffer, &mut outlet.rows_of(query));
                pushed.map_err(|error| {
                    explain(
                        error,
                        &self.wiring.plans,
                        query,
                        outlet,
                        &inlet.inputs[input],
                    )
                })
            })
        })?;
        flow.mark.is_reported = false;
        if self.keeping.checkpoint.is_some() {
            let mark = &mut flow.mark.inputs[input];
            if !mark.is_live {
                mark.text.extend(block.bytes());
                mark.lines = block.end().lines;
            }
            flow.mark.account = delivery.account();
            self.has_changed = true;
        }
        Ok(())
    }

    fn running(&self) -> usize {
        self.streams.iter().filter(|flow| !flow.has_ended).count()
    }

    fn pause(&mut self, stream: usize, is_idle: bool) -> Result<()> {
        let (inlet, plans) = (&self.wiring.inlets[stream], &self.wiring.plans);
        let by_arrival =
            |&&query: &&usize| is_idle && plans[query].clock() == Some(&Clock::Arrival);
        for &query in inlet.queries.iter().filter(by_arrival) {
            let (executor, outlet) = (
                &mut self.executors[query],
                &mut self.outlets[self.outlet_of[query]],
            );
            let mut rows = outlet.rows_of(query);
            executor.advance_to(now(), &mut rows)?;
            self.has_changed |= rows.has_any();
        }
        if let Some(peers) = &mut self.peers {
            let mut outputs = Switchboard::new(&mut self.outlets, &self.outlet_of);
            peers.keep_up(&mut self.executors, &mut outputs)?;
        }
        self.outlets.iter_mut().try_for_each(Outlet::flush)?;
        (self.streams[stream].archive.iter_mut()).try_for_each(Archive::tick)?;
        if self.has_changed && Instant::now() >= self.next_checkpoint {
            self.checkpoint(false)?;
        }
        if self.refresh.as_mut().is_some_and(Schedule::is_due) {
            self.outlets[0].refresh(&self.executors[0])?;
        }
        if inlet.is_live() && self.notices.is_due() {
            for (query, executor) in self.executors.iter().enumerate() {
                let notices = executor.notices().into_iter();
                let news = notices.filter(|news| self.said.insert((query, news.kind())));
                news.for_each(|news| notice_of(plans, query, news));
            }
        }
        Ok(())
    }

    /// Puts the rows and the archive on the disk, and returns a checkpoint that counts on both.
    fn settle(&mut self, is_last: bool) -> Result<Vec<u8>> {
        for outlet in &mut self.outlets {
            outlet.begin()?;
            outlet.sync()?;
        }
        for flow in &mut self.streams {
            if let Some(archive) = &mut flow.archive {
                archive.sync()?;
            }
            flow.mark.archive = flow.archive.as_ref().and_then(Archive::mark);
        }
        let progress = Progress {
            is_last,
            style: self.style.flags().into(),
            streams: self.streams.iter().map(|flow| flow.mark.clone()).collect(),
            outputs: (self.outlet_of.iter().map(|&it| self.outlets[it].mark())).collect(),
            before_unfinished: self.before_unfinished.clone(),
        };
        let executors: Vec<&Executor> = self.executors.iter().collect();
        Ok(Checkpoint::encode(&executors, &progress.to_bytes()))
    }

    fn checkpoint(&mut self, is_last: bool) -> Result<()> {
        let Some((file, period)) = &self.keeping.checkpoint else {
            return Ok(());
        };
        let started = Instant::now();
        file.write(&self.settle(is_last)?)?;
        // However large the state, writing it takes at most a fifth of the time.
        let rest = (*period).max(4 * started.elapsed());
        self.next_checkpoint = Instant::now() + rest.min(Duration::from_secs(1 << 32));
        self.has_changed = false;
        Ok(())
    }

    /// A stream's last rows don't wait for a live one that may never end.
    fn end(&mut self, stream: usize) -> Result<()> {
        self.streams[stream].has_ended = true;
        (self.streams[stream].archive.iter_mut()).try_for_each(Archive::close)?;
        let mut others = self.streams.iter().zip(&self.wiring.inlets);
        if others.any(|(flow, inlet)| inlet.is_live() && !flow.has_ended)
            && signals::received().is_none()
            && self.peers.is_none()
        {
            self.report(stream)?;
            self.outlets.iter_mut().try_for_each(Outlet::flush)?;
        }
        Ok(())
    }

    /// Prints the windows of a stream that are still open, and the answers that have no window.
    fn report(&mut self, stream: usize) -> Result<()> {
        self.outlets.iter_mut().try_for_each(Outlet::begin)?;
        if std::mem::replace(&mut self.streams[stream].mark.is_reported, true) {
            return Ok(());
        }
        self.has_changed = true;
        let inlet = &self.wiring.inlets[stream];
        inlet.queries.iter().try_for_each(|&query| {
            let outlet = &mut self.outlets[self.outlet_of[query]];
            let printed = self.executors[query].snapshot(&mut outlet.rows_of(query));
            printed.map_err(|error| {
                explain(error, &self.wiring.plans, query, outlet, &inlet.inputs[0])
            })
        })
    }

    /// The last checkpoint comes before the rows of open windows. A run that resumes from it takes
    /// those rows back, and so ends as if it had never stopped.
    fn finish(&mut self) -> Result<()> {
        if let Some(peers) = &mut self.peers {
            let mut outputs = Switchboard::new(&mut self.outlets, &self.outlet_of);
            peers.gather(&mut self.executors, &mut outputs)?;
            if !peers.has_answer() {
                return Ok(());
            }
        }
        // Neither failure may cost the user the other's result.
        let saved = match &self.keeping.save {
            Some(file) => file.write(&self.executors[0].to_bytes()),
            None => self.checkpoint(true),
        };
        let printed = (0..self.streams.len())
            .try_for_each(|stream| self.report(stream))
            .and_then(|()| self.outlets.iter_mut().try_for_each(Outlet::finish));
        if printed.is_ok() {
            self.say_notices();
        }
        saved.and(printed)
    }

    /// What came before a failure is still printed and archived.
    fn abandon(&mut self, failure: anyhow::Error) -> Result<()> {
        for outlet in &mut self.outlets {
            _ = outlet.flush();
        }
        for archive in self.streams.iter_mut().flat_map(|flow| &mut flow.archive) {
            _ = archive.close();
        }
        if !output::is_closed_pipe(&failure) && self.peers.is_none() {
            self.say_notices();
        }
        Err(failure)
    }

    fn say_notices(&self) {
        for (query, executor) in self.executors.iter().enumerate() {
            for message in executor.notices() {
                notice_of(&self.wiring.plans, query, message);
            }
        }
    }
}

/// Adds what the engine can't know: the input, the output or the query that an error is about.
fn explain(
    error: dipnet_query::Error,
    plans: &[Plan],
    query: usize,
    outlet: &Outlet,
    input: &Input,
) -> anyhow::Error {
    if let Some(cause) = error.io_error() {
        let cause = std::io::Error::new(cause.kind(), cause.to_string());
        return anyhow!(cause).context(outlet.failure());
    }
    let error = match error.kind() {
        ErrorKind::Record => anyhow!(error).context(input.to_string()),
        _ => anyhow!(error),
    };
    match plans {
        [_] => error,
        _ => error.context(format!("query {}", label(plans, query))),
    }
}
