//! Opens a checkpoint, and checks that it belongs to this run before anything is changed.

use std::path::Path;
use std::time::Duration;

use dipnet_query::{Checkpoint, Executor, Plan};

use super::job::{Job, Stream};
use super::output::Output;
use crate::error::{Context, Error, Result, fail};
use crate::format::{Block, BlockLimits, Next, Position, Request, Wanted};
use crate::saved::marks::{OutputMark, Prefix, RunMark, StreamMark};
use crate::saved::{self, Naming, Secret, decode_checkpoint};
use crate::source::{BytesRead, Input};

/// A checkpoint that has been opened, and has yet to be checked.
pub(super) struct Opened {
    file: Input,
    checkpoint: Checkpoint,
    mark: RunMark,
    pub(super) naming: Naming,
}

/// What a run goes on from.
pub(super) struct Resumed {
    pub(super) file: Input,
    pub(super) executors: Vec<Executor>,
    pub(super) streams: Vec<StreamMark>,
    /// For each output, what it keeps.
    pub(super) outputs: Vec<OutputMark>,
}

fn refusal(file: &Input, error: Error) -> Error {
    (error.context(format_args!("cannot resume from {file}"))).advise("To start anew, remove it")
}

impl Opened {
    /// `None` if there is no checkpoint at `path` yet.
    pub(super) fn read(path: &Path, secret: Option<Secret>) -> Result<Option<Self>> {
        if !path.metadata().is_ok_and(|found| found.len() > 0) {
            return Ok(None);
        }
        let file = Input::Path(path.into());
        let opened = Self::decode(&file, saved::read(&file)?, secret);
        opened.map(Some).map_err(|error| refusal(&file, error))
    }

    fn decode(file: &Input, bytes: Vec<u8>, secret: Option<Secret>) -> Result<Self> {
        let open = |bytes: Vec<u8>| -> Result<Self> {
            let checkpoint = decode_checkpoint(&bytes, secret)?;
            let (mark, naming) = RunMark::from_bytes(checkpoint.position())?;
            Ok(Self {
                file: file.clone(),
                checkpoint,
                mark,
                naming,
            })
        };
        let mut outer = open(bytes)?;
        let Some(earlier) = outer.mark.before_unfinished.take() else {
            return Ok(outer);
        };
        drop(outer);
        open(earlier)
    }

    /// `style` is the run's [`RowFormat::flags`](super::RowFormat::flags).
    pub(super) fn check(self, job: &Job, style: &str, outputs: &[Output<'_>]) -> Result<Resumed> {
        let check = || -> Result<_> {
            let executors = self.checkpoint.resume(&job.plans)?;
            Ok((executors, check_marks(&self.mark, job, style, outputs)?))
        };
        let (executors, outputs) = check().map_err(|error| refusal(&self.file, error))?;
        Ok(Resumed {
            file: self.file,
            executors,
            streams: self.mark.streams,
            outputs,
        })
    }
}

/// Checks the inputs and the outputs, and returns what each output keeps.
fn check_marks(
    run: &RunMark,
    job: &Job,
    style: &str,
    outputs: &[Output<'_>],
) -> Result<Vec<OutputMark>> {
    same_flags(&run.style, style).context("the checkpoint is of other output")?;
    if run.streams.len() != job.streams.len() || run.outputs.len() != job.plans.len() {
        fail!(
            Saved,
            "the checkpoint is of other inputs: it has {} streams, and this run has {}",
            run.streams.len(),
            job.streams.len()
        );
    }
    for (stream, mark) in job.streams.iter().zip(&run.streams) {
        check_stream(job, stream, mark).context("the checkpoint is of other inputs")?;
    }
    let mut kept = Vec::new();
    for (target, output) in job.targets.iter().zip(outputs) {
        let mark = run.outputs[target.queries[0]];
        if (target.queries.iter()).any(|&query| run.outputs[query] != mark) {
            fail!(
                Saved,
                "the checkpoint is of other output: the queries of {} wrote to different places",
                output.name()
            );
        }
        // Rows that came of a pipe's records could not be made again.
        let keeps_later_rows = !run.is_last && !job.is_repeatable(target);
        let part = output.part_to_keep(mark, keeps_later_rows);
        kept.push(part.context("the checkpoint is of other output")?);
    }
    Ok(kept)
}

fn same_flags(saved: &[u8], flags: &str) -> Result<()> {
    let listed = |flags: &str| match flags {
        "" => "no flags".to_owned(),
        _ => format!("`{flags}`"),
    };
    if saved != flags.as_bytes() {
        let (theirs, ours) = (listed(&String::from_utf8_lossy(saved)), listed(flags));
        fail!(Saved, "it was made with {theirs}, and this run has {ours}");
    }
    Ok(())
}

fn check_stream(job: &Job, stream: &Stream, mark: &StreamMark) -> Result<()> {
    same_flags(&mark.flags, &stream.flags)?;
    let (theirs, ours) = (mark.inputs.len(), stream.inputs.len());
    if theirs > ours {
        fail!(Saved, "it has read from {theirs}, and this run has {ours}");
    }
    let plans: Vec<Plan> = job.plans_of(stream).cloned().collect();
    let wanted = Wanted::new(&plans, &stream.read);
    for ((input, &is_live), read) in stream.inputs.iter().zip(&stream.is_live).zip(&mark.inputs) {
        match (read.is_live, is_live) {
            (true, false) => fail!(Saved, "it was reading a pipe, and {input} is a file"),
            (false, true) => fail!(Saved, "it was reading a file, and {input} is a pipe"),
            (true, true) => {}
            _ if start_of(input, stream, &wanted, read.text)? == read.text => {}
            _ if !stream.read.format_of(input).is_text() => {
                fail!(Saved, "{input} is not the Parquet file that was read")
            }
            _ => fail!(
                Saved,
                "{input} does not begin with the {} bytes that were read",
                read.text.len
            ),
        }
    }
    Ok(())
}

/// As much of the text of `input` as `goal` covers.
fn start_of(input: &Input, stream: &Stream, wanted: &Wanted, goal: Prefix) -> Result<Prefix> {
    let origin = input.origin()?.unwrap_or(0);
    let mut reader = stream.read.format_of(input).open(&Request {
        input,
        size: input.size()?,
        options: &stream.read,
        wanted,
        limits: BlockLimits::LARGEST,
        resume_at: Position::default(),
        bytes_read: &BytesRead::default(),
    })?;
    let (mut block, mut start) = (Block::default(), Prefix::default());
    // Compressed standard input is read to its end, so that its thread is done with the file.
    while start.len < goal.len || *input == Input::Stdin {
        match reader.next(&mut block, Duration::MAX)? {
            Next::Schema(schema) => start.extend_toward(goal, &schema.head),
            Next::Block => start.extend_toward(goal, block.bytes()),
            Next::Idle | Next::Notice(_) => {}
            Next::End => break,
        }
    }
    input.rewind(origin)?;
    Ok(start)
}
