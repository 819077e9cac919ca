//! Where rows go. The caller formats them; the driver keeps the files, for a checkpoint to rely on.

use std::io::{self, ErrorKind, Write};

use dipnet_cluster::Sinks;
use dipnet_query::internal::Plumbing;
use dipnet_query::{Executor, Plan, Sink, Value};

use super::job::{Job, Target};
use super::output_file::SharedFile;
use crate::error::{Context, Error, Result, fail};
use crate::format::Schema;
use crate::saved::marks::{OutputMark, Prefix};

/// How the caller wants rows written.
pub trait RowFormat {
    /// The settings that shape the rows, as text. A checkpoint keeps it, and refuses another.
    fn flags(&self) -> String;

    /// The writer of one output. `file` gives any number of handles to it. Without that, the rows
    /// go to the caller's own place.
    fn writer(
        &self,
        plans: &[Plan],
        target: &Target,
        file: Option<&dyn Fn() -> Box<dyn Write + Send>>,
    ) -> Box<dyn RowWriter + '_>;
}

/// Writes the rows of the queries that share an output. It may hold them until [`flush`](Self::flush).
pub trait RowWriter: Send {
    /// Writes what comes before all rows. A run that resumes into a file does not call this.
    fn begin(&mut self);

    /// Hears of each input of the job as its reading begins.
    fn input(&mut self, _schema: &Schema) {}

    /// The sink of the query at this `place` among the target's queries.
    fn sink(&mut self, place: usize) -> &mut dyn Sink;

    /// Takes the header of the input, for a query that passes its records on.
    fn header(&mut self, place: usize, header: &[u8]) -> io::Result<()>;

    /// Writes the answer so far, which a later one will replace.
    fn refresh(&mut self, executor: &Executor) -> Result<(), dipnet_query::Error>;

    fn flush(&mut self) -> io::Result<()>;

    /// Writes what is left, at the end of the run.
    fn finish(&mut self) -> io::Result<()>;
}

/// The outputs of a run. As a [`Sink`], it takes the rows of the query last given to [`of`](Self::of).
pub(super) struct Outputs<'a> {
    outputs: Vec<Output<'a>>,
    routes: Vec<Route>,
    query: usize,
}

/// Where the rows of one query go, and what has gone there.
#[derive(Clone, Copy, Default)]
struct Route {
    output: usize,
    /// The query's place among those of its output.
    place: usize,
    /// Whether the query passes records on, to an output of its own. There is then nothing to
    /// watch for, and each of them is spared a call.
    is_direct: bool,
    written: Written,
}

/// What a query has written since the driver last asked.
#[derive(Clone, Copy, Default)]
pub(super) struct Written {
    pub(super) rows: bool,
    pub(super) estimates: bool,
}

pub(super) struct Output<'a> {
    writer: Box<dyn RowWriter + 'a>,
    file: Option<SharedFile>,
    name: String,
    has_begun: bool,
    /// Whether the run goes on when the reader of this output has gone, and whether it has.
    outlives_reader: bool,
    is_closed: bool,
}

impl<'a> Outputs<'a> {
    /// Opens the outputs of `job`. What a file holds stays until [`begin`](Self::begin). A process
    /// whose rows go to another host `is_mute`, and writes nothing.
    pub(super) fn open(job: &Job, format: &'a dyn RowFormat, is_mute: bool) -> Result<Self> {
        let (mut outputs, mut routes) = (Vec::new(), vec![Route::default(); job.plans.len()]);
        for (output, target) in job.targets.iter().enumerate() {
            let path = target.path.as_deref().filter(|_| !is_mute);
            let name = path.map_or("the output".into(), |path| path.display().to_string());
            let file = path.map(SharedFile::open).transpose();
            let file = file.with_context(|| format!("cannot write {name}"))?;
            let handle = file
                .clone()
                .map(|file| move || Box::new(file.clone()) as Box<dyn Write + Send>);
            outputs.push(Output {
                writer: format.writer(&job.plans, target, handle.as_ref().map(|it| it as _)),
                file,
                name,
                has_begun: is_mute,
                outlives_reader: false,
                is_closed: false,
            });
            for (place, &query) in target.queries.iter().enumerate() {
                routes[query] = Route {
                    output,
                    place,
                    is_direct: job.plans[query].passes_records() && target.queries.len() == 1,
                    written: Written::default(),
                };
            }
        }
        Ok(Self {
            outputs,
            routes,
            query: 0,
        })
    }

    /// From now on, rows that meet a closed pipe are dropped, and that is no error.
    pub(super) fn outlive_readers(&mut self) {
        (self.outputs.iter_mut()).for_each(|output| output.outlives_reader = true);
    }

    pub(super) fn are_closed(&self) -> bool {
        self.outputs.iter().all(|output| output.is_closed)
    }

    /// One for each of the job's targets.
    pub(super) fn each(&mut self) -> &mut [Output<'a>] {
        &mut self.outputs
    }

    /// The sink of one query.
    pub(super) fn of(&mut self, query: usize) -> &mut dyn Sink {
        let route = self.routes[query];
        if route.is_direct && self.outputs[route.output].has_begun {
            return self.outputs[route.output].writer.sink(route.place);
        }
        self.query = query;
        self
    }

    pub(super) fn output_of(&self, query: usize) -> &Output<'a> {
        &self.outputs[self.routes[query].output]
    }

    pub(super) fn written(&mut self, query: usize) -> &mut Written {
        &mut self.routes[query].written
    }

    pub(super) fn begin(&mut self) -> Result<()> {
        self.for_each(Output::begin)
    }

    pub(super) fn input(&mut self, schema: &Schema) {
        (self.outputs.iter_mut()).for_each(|output| output.writer.input(schema));
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        self.for_each(|output| output.write(|writer| writer.flush()))
    }

    pub(super) fn finish(&mut self) -> Result<()> {
        self.for_each(|output| output.write(|writer| writer.finish()))
    }

    /// Puts every row so far on the disk.
    pub(super) fn sync(&mut self) -> Result<()> {
        self.begin()?;
        self.flush()?;
        self.for_each(|output| {
            output
                .file
                .as_ref()
                .map_or(Ok(()), |file| file.lock().sync())
        })
    }

    /// Does `work` on every output, so that one's failure does not cost another its rows.
    fn for_each(&mut self, work: impl Fn(&mut Output<'a>) -> io::Result<()>) -> Result<()> {
        let each = (self.outputs.iter_mut()).map(|it| work(it).with_context(|| it.failure()));
        each.reduce(Result::and).unwrap_or(Ok(()))
    }

    /// Writes the one query's answer so far.
    pub(super) fn refresh(&mut self, executor: &Executor) -> Result<()> {
        let output = &mut self.outputs[0];
        if output.is_closed {
            return Ok(());
        }
        match output.writer.refresh(executor).map_err(Error::from) {
            Err(error) if error.is_closed_pipe() && output.outlives_reader => {
                output.is_closed = true;
                Ok(())
            }
            refreshed => refreshed,
        }
    }

    /// Writes an input's header above the records that `query` passes on, once. The executor keeps
    /// it, so a resumed run knows that it is out. Returns false if another header is out already.
    pub(super) fn pass_header(
        &mut self,
        job: &Job,
        query: usize,
        header: &[u8],
        executors: &mut [Executor],
    ) -> Result<bool> {
        let target = &job.targets[self.routes[query].output];
        let is_mixed = target.is_mixed(&job.plans);
        let printed = (target
            .queries
            .iter()
            .filter(|&&other| other == query || !is_mixed))
        .map(|&other| executors[other].attachment())
        .find(|printed| !printed.is_empty());
        let is_same = printed.is_none_or(|it| it.trim_ascii_end() == header.trim_ascii_end());
        if printed.is_none() || target.is_ordered_records(&job.plans) {
            self.header(query, header)?;
        }
        executors[query].set_attachment(header.to_vec());
        Ok(is_same)
    }

    pub(super) fn header(&mut self, query: usize, header: &[u8]) -> Result<()> {
        let Route { output, place, .. } = self.routes[query];
        let output = &mut self.outputs[output];
        let written = output.write(|writer| writer.header(place, header));
        written.with_context(|| output.failure())
    }

    #[inline]
    fn give(&mut self, give: impl FnOnce(&mut dyn Sink) -> io::Result<()>) -> io::Result<()> {
        let Route { output, place, .. } = self.routes[self.query];
        let output = &mut self.outputs[output];
        // Another host's rows may come before this one has read a byte.
        if !output.has_begun {
            output.begin()?;
        }
        output.write(|writer| give(writer.sink(place)))
    }
}

impl Sink for Outputs<'_> {
    fn row(&mut self, row: &[Value<'_>]) -> io::Result<()> {
        let written = &mut self.routes[self.query].written;
        written.rows = true;
        written.estimates |= !row.iter().all(Value::is_exact);
        self.give(|sink| sink.row(row))
    }

    fn record(&mut self, record: &[u8]) -> io::Result<()> {
        self.give(|sink| sink.record(record))
    }

    fn total(&mut self, total: f64) {
        let Route { output, place, .. } = self.routes[self.query];
        self.outputs[output].writer.sink(place).total(total);
    }
}

/// The outputs as a cluster needs them: a sink for each query.
pub(super) struct QuerySinks<'o, 'a>(pub(super) &'o mut Outputs<'a>);

impl Sinks for QuerySinks<'_, '_> {
    fn sink(&mut self, query: usize) -> &mut dyn Sink {
        self.0.of(query)
    }
}

impl Output<'_> {
    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn failure(&self) -> String {
        format!("cannot write {}", self.name)
    }

    #[inline]
    fn write(
        &mut self,
        write: impl FnOnce(&mut dyn RowWriter) -> io::Result<()>,
    ) -> io::Result<()> {
        if self.is_closed {
            return Ok(());
        }
        match write(&mut *self.writer) {
            Err(error) if self.outlives_reader && error.kind() == ErrorKind::BrokenPipe => {
                self.is_closed = true;
                Ok(())
            }
            written => written,
        }
    }

    /// Empties a file and writes the headings, unless that has been done.
    fn begin(&mut self) -> io::Result<()> {
        if std::mem::replace(&mut self.has_begun, true) {
            return Ok(());
        }
        if let Some(file) = &self.file {
            file.lock().cut(Prefix::default())?;
        }
        self.writer.begin();
        Ok(())
    }

    /// What has been written out.
    pub(super) fn mark(&self) -> OutputMark {
        let written = self.file.as_ref().and_then(|file| file.lock().written);
        written.map_or(OutputMark::Unseekable, OutputMark::File)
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
                    fail!(
                        Saved,
                        "{} does not begin with the rows that were written",
                        self.name
                    );
                };
                Ok(OutputMark::File(kept))
            }
            (OutputMark::File(_), ..) => fail!(Saved, "the rows so far did not go to a file"),
            _ => fail!(
                Saved,
                "the rows so far went to a file, which --into must name"
            ),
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
}
