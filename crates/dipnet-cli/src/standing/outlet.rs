//! An output, and the rows of the queries that share it.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, bail};
use dipnet_query::internal::Plumbing;
use dipnet_query::{Executor, Plan, Sink, Value};

use super::progress::{OutputMark, Prefix};
use crate::output::{Printer, Style, notice, repeated_member};

/// What a query is called where it must be told from the others: its `INTO`, or its number.
pub(super) fn label(plans: &[Plan], query: usize) -> String {
    (plans[query].target()).map_or_else(|| (query + 1).to_string(), str::to_owned)
}

/// Says something about one query.
pub(super) fn notice_of(plans: &[Plan], query: usize, message: impl std::fmt::Display) {
    match plans {
        [_] => notice(message),
        _ => notice(format_args!("query {}: {message}", label(plans, query))),
    }
}

/// Prints the present rows of each executor, as a run that ended now would.
pub(crate) fn print_snapshots(executors: &[Executor], style: Style) -> Result<()> {
    let plans: Vec<Plan> = executors.iter().map(|it| it.plan().clone()).collect();
    let queries: Vec<usize> = (0..plans.len()).collect();
    let mut outlet = Outlet::open(None, &plans, &queries, style)?;
    outlet.begin()?;
    for (query, executor) in executors.iter().enumerate() {
        executor.snapshot(&mut outlet.rows_of(query))?;
    }
    outlet.finish()?;
    for (query, executor) in executors.iter().enumerate() {
        for message in executor.notices() {
            notice_of(&plans, query, message);
        }
    }
    Ok(())
}

pub(super) struct Outlet {
    /// `None` for standard output.
    file: Option<SharedFile>,
    name: String,
    queries: Vec<usize>,
    /// One for each query, or one for all if their rows are of one kind.
    printers: Vec<Printer>,
    /// The printer that holds the rows not yet written.
    current: usize,
    has_begun: bool,
}

impl Outlet {
    /// Opens the output of `queries`. What a file holds stays until [`begin`](Self::begin).
    pub(super) fn open(
        path: Option<&Path>,
        plans: &[Plan],
        queries: &[usize],
        style: Style,
    ) -> Result<Self> {
        let kind = |&query: &usize| {
            let plan = &plans[query];
            // The columns of `SELECT *` are its stream's. One INTO says that they are the same.
            let stream = plan
                .stream()
                .filter(|_| plan.passes_records() && plan.target().is_none());
            (plan.target(), plan.columns(), stream.map(str::to_lowercase))
        };
        let is_mixed = queries.iter().any(|query| kind(query) != kind(&queries[0]));
        for plan in queries.iter().map(|&it| &plans[it]).filter(|_| style.json) {
            if let Some(name) = repeated_member(plan.columns(), style.bounds, is_mixed) {
                bail!("--json would give two members the name '{name}'; rename a column with AS");
            } else if plan.passes_records() && is_mixed {
                bail!(
                    "with --json, SELECT * needs an output of its own, or the names of its columns"
                );
            }
        }
        let name = path.map_or("the output".into(), |path| path.display().to_string());
        let file = path.map(SharedFile::open).transpose();
        let file = file.with_context(|| format!("cannot write {name}"))?;
        let printer = |&query: &usize| {
            let columns = plans[query].columns();
            let mut printer = match &file {
                Some(file) => Printer::to(Box::new(file.clone()), columns, style),
                None => Printer::stdout(columns, style),
            };
            if is_mixed {
                printer.set_label(label(plans, query));
            }
            printer
        };
        let printers = queries
            .iter()
            .take(if is_mixed { queries.len() } else { 1 });
        Ok(Self {
            printers: printers.map(printer).collect(),
            file,
            name,
            queries: queries.to_vec(),
            current: 0,
            has_begun: false,
        })
    }

    /// An output that prints no heading, for a process whose rows go to another.
    pub(super) fn mute(plans: &[Plan], queries: &[usize], style: Style) -> Result<Self> {
        let outlet = Self::open(None, plans, queries, style)?;
        Ok(Self {
            has_begun: true,
            ..outlet
        })
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn is_stdout(&self) -> bool {
        self.file.is_none()
    }

    /// Empties a file and writes the headings, unless that has been done.
    pub(super) fn begin(&mut self) -> Result<()> {
        if std::mem::replace(&mut self.has_begun, true) {
            return Ok(());
        }
        if let Some(file) = &self.file {
            let emptied = file.lock().cut(Prefix::default());
            emptied.with_context(|| self.failure())?;
        }
        for printer in 0..self.printers.len() {
            self.turn_to(printer).print_heading();
        }
        Ok(())
    }

    /// Prints an input's header above the records of a `SELECT *`, once. The executor keeps it, so
    /// a resumed run knows that it is out.
    pub(super) fn pass_header(
        &mut self,
        query: usize,
        header: &[u8],
        executors: &mut [Executor],
    ) -> Result<()> {
        let shares_heading = |&&other: &&usize| other == query || self.printers.len() == 1;
        let printed = (self.queries.iter().filter(shares_heading))
            .map(|&other| executors[other].attachment())
            .find(|printed| !printed.is_empty());
        match printed {
            None => {
                let written = self.rows_of(query).record(header);
                written.with_context(|| self.failure())?;
            }
            Some(printed) if printed.trim_ascii_end() == header.trim_ascii_end() => {}
            Some(_) => bail!(
                "the input's header is not that of the records so far in {}",
                self.name
            ),
        }
        executors[query].set_attachment(header.to_vec());
        Ok(())
    }

    /// How much of a file a resumed run keeps. It fails unless the file begins with `written`.
    /// The whole lines after that are kept too if `keeps_later_rows`.
    pub(super) fn part_to_keep(
        &self,
        mark: OutputMark,
        keeps_later_rows: bool,
    ) -> Result<OutputMark> {
        match (self.mark(), mark, &self.file) {
            (OutputMark::Unseekable, OutputMark::Unseekable, _) => Ok(mark),
            (OutputMark::File(_), OutputMark::File(written), Some(file)) => {
                let kept = file.lock().part_to_keep(written, keeps_later_rows);
                let Some(kept) = kept.with_context(|| self.name.clone())? else {
                    bail!(
                        "{} does not begin with the rows that were written",
                        self.name
                    );
                };
                Ok(OutputMark::File(kept))
            }
            (OutputMark::File(_), ..) => bail!("the rows so far did not go to a file"),
            _ => bail!("the rows so far went to a file, which --into must name"),
        }
    }

    /// Goes on after what [`part_to_keep`](Self::part_to_keep) chose.
    pub(super) fn resume(&mut self, kept: OutputMark) -> Result<()> {
        if let (Some(file), OutputMark::File(kept)) = (&self.file, kept) {
            file.lock().cut(kept).with_context(|| self.failure())?;
            self.has_begun = true;
        }
        Ok(())
    }

    fn turn_to(&mut self, printer: usize) -> &mut Printer {
        if let Ok([next, last]) = self.printers.get_disjoint_mut([printer, self.current]) {
            next.follow(last);
        }
        self.current = printer;
        &mut self.printers[printer]
    }

    pub(super) fn rows_of(&mut self, query: usize) -> Rows<'_> {
        let place = self.queries.iter().position(|&it| it == query);
        let printer = place.unwrap_or(0).min(self.printers.len() - 1);
        Rows {
            outlet: self,
            printer,
            has_any: false,
        }
    }

    /// Prints rows that later ones will replace.
    pub(super) fn refresh(&mut self, executor: &Executor) -> Result<()> {
        Ok(self
            .turn_to(0)
            .refresh(|printer| executor.snapshot(printer))?)
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        let flushed = self.printers[self.current].flush();
        flushed.with_context(|| self.failure())
    }

    pub(super) fn finish(&mut self) -> Result<()> {
        let finished = self.printers[self.current].finish();
        finished.with_context(|| self.failure())
    }

    /// Puts every row so far on the disk.
    pub(super) fn sync(&mut self) -> Result<()> {
        self.flush()?;
        let synced = self.file.as_ref().map_or(Ok(()), |file| file.lock().sync());
        synced.with_context(|| self.failure())
    }

    /// What has been written out.
    pub(super) fn mark(&self) -> OutputMark {
        let written = self.file.as_ref().and_then(|file| file.lock().written);
        written.map_or(OutputMark::Unseekable, OutputMark::File)
    }

    pub(super) fn failure(&self) -> String {
        format!("cannot write {}", self.name)
    }
}

/// The sink of one query.
pub(super) struct Rows<'a> {
    outlet: &'a mut Outlet,
    printer: usize,
    has_any: bool,
}

impl Rows<'_> {
    pub(super) fn has_any(&self) -> bool {
        self.has_any
    }
}

impl Sink for Rows<'_> {
    fn row(&mut self, row: &[Value<'_>]) -> io::Result<()> {
        self.has_any = true;
        self.outlet.turn_to(self.printer).row(row)
    }

    fn record(&mut self, record: &[u8]) -> io::Result<()> {
        self.outlet.turn_to(self.printer).record(record)
    }
}

#[derive(Clone)]
struct SharedFile(Arc<Mutex<OutputFile>>);

struct OutputFile {
    file: File,
    /// `None` for a pipe or a device.
    written: Option<Prefix>,
    is_synced: bool,
}

impl SharedFile {
    fn open(path: &Path) -> io::Result<Self> {
        let is_regular = fs::metadata(path).map_or(true, |found| found.is_file());
        let mut options = File::options();
        let file = options
            .read(is_regular)
            .write(true)
            .create(true)
            .open(path)?;
        // Where the file system has no locks, the run goes on without one.
        if is_regular && matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
            return Err(io::Error::other("another run is writing it"));
        }
        Ok(Self(Arc::new(Mutex::new(OutputFile {
            file,
            written: is_regular.then(Prefix::default),
            is_synced: false,
        }))))
    }

    fn lock(&self) -> MutexGuard<'_, OutputFile> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Write for SharedFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut output = self.lock();
        let len = output.file.write(bytes)?;
        output.is_synced = false;
        if let Some(written) = &mut output.written {
            written.extend(&bytes[..len]);
        }
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl OutputFile {
    fn cut(&mut self, kept: Prefix) -> io::Result<()> {
        if let Some(written) = &mut self.written {
            self.file.set_len(kept.len)?;
            self.file.seek(SeekFrom::End(0))?;
            (*written, self.is_synced) = (kept, false);
        }
        Ok(())
    }

    fn part_to_keep(&self, written: Prefix, keeps_later_rows: bool) -> io::Result<Option<Prefix>> {
        let (mut file, mut kept) = (BufReader::new(&self.file), Prefix::default());
        while kept.len < written.len {
            let (chunk, before) = (file.fill_buf()?, kept.len);
            if chunk.is_empty() {
                break;
            }
            kept.extend_toward(written, chunk);
            file.consume((kept.len - before) as usize);
        }
        if kept != written {
            return Ok(None);
        }
        let mut line = Vec::new();
        while keeps_later_rows && file.read_until(b'\n', &mut line)? > 0 && line.ends_with(b"\n") {
            kept.extend(&line);
            line.clear();
        }
        Ok(Some(kept))
    }

    fn sync(&mut self) -> io::Result<()> {
        if self.written.is_some() && !self.is_synced {
            self.file.sync_data()?;
            self.is_synced = true;
        }
        Ok(())
    }
}
