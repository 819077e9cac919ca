//! Opens a checkpoint, and checks that it belongs to this run before anything is changed.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use dipnet_query::{Executor, Plan};

use super::outlet::Outlet;
use super::progress::{OutputMark, Prefix, Progress, StreamMark};
use super::wiring::{Inlet, Wiring};
use crate::input::{Block, BytesRead, Input, Next, Source, Wanted};
use crate::saved::{Secret, decode_checkpoint};

pub(super) struct Resumed {
    pub(super) executors: Vec<Executor>,
    pub(super) streams: Vec<StreamMark>,
    /// For each outlet, what it keeps.
    pub(super) outputs: Vec<OutputMark>,
}

pub(super) fn check(
    bytes: &[u8],
    secret: Option<Secret>,
    wiring: &Wiring,
    style: &str,
    outlets: &[Outlet],
) -> Result<Resumed> {
    let mut checkpoint = decode_checkpoint(bytes, secret)?;
    let mut progress = Progress::from_bytes(checkpoint.position())?;
    if let Some(earlier) = progress.before_unfinished {
        drop(checkpoint);
        checkpoint = decode_checkpoint(&earlier, secret)?;
        progress = Progress::from_bytes(checkpoint.position())?;
    }
    let executors = checkpoint.resume(&wiring.plans)?;
    same_flags(&progress.style, style).context("the checkpoint is of other output")?;
    ensure!(
        progress.streams.len() == wiring.inlets.len() && progress.outputs.len() == executors.len(),
        "the checkpoint is of other inputs: it has {} streams, and this run has {}",
        progress.streams.len(),
        wiring.inlets.len()
    );
    for (inlet, mark) in wiring.inlets.iter().zip(&progress.streams) {
        check_stream(inlet, mark, &wiring.plans).context("the checkpoint is of other inputs")?;
    }
    let mut outputs = Vec::new();
    for (target, outlet) in wiring.targets.iter().zip(outlets) {
        let mark = progress.outputs[target.queries[0]];
        ensure!(
            (target.queries.iter()).all(|&query| progress.outputs[query] == mark),
            "the checkpoint is of other output: the queries of {} wrote to different places",
            outlet.name()
        );
        // Rows that came of a pipe's records would be lost for good.
        let keeps_later_rows = !progress.is_last && !wiring.is_repeatable(target);
        let kept = outlet.part_to_keep(mark, keeps_later_rows);
        outputs.push(kept.context("the checkpoint is of other output")?);
    }
    Ok(Resumed {
        executors,
        streams: progress.streams,
        outputs,
    })
}

fn same_flags(saved: &[u8], flags: &str) -> Result<()> {
    let listed = |flags: &str| match flags {
        "" => "no flags".to_owned(),
        _ => format!("`{flags}`"),
    };
    ensure!(
        saved == flags.as_bytes(),
        "it was made with {}, and this run has {}",
        listed(&String::from_utf8_lossy(saved)),
        listed(flags)
    );
    Ok(())
}

fn check_stream(inlet: &Inlet, mark: &StreamMark, plans: &[Plan]) -> Result<()> {
    same_flags(&mark.flags, &inlet.flags)?;
    ensure!(
        mark.inputs.len() <= inlet.inputs.len(),
        "it has read from {}, and this run has {}",
        mark.inputs.len(),
        inlet.inputs.len()
    );
    let plans: Vec<Plan> = inlet.queries.iter().map(|&it| plans[it].clone()).collect();
    let wanted = Wanted::new(&plans, &inlet.read);
    for ((input, &is_live), read) in inlet.inputs.iter().zip(&inlet.is_live).zip(&mark.inputs) {
        match (read.is_live, is_live) {
            (true, true) => {}
            (true, false) => bail!("it was reading a pipe, and {input} is a file"),
            (false, true) => bail!("it was reading a file, and {input} is a pipe"),
            (false, false) => ensure!(
                start_of(input, inlet, &wanted, read.text)? == read.text,
                "{input} does not begin with the {} bytes that were read",
                read.text.len
            ),
        }
    }
    Ok(())
}

/// As much of the text of `input` as `goal` covers.
fn start_of(input: &Input, inlet: &Inlet, wanted: &Wanted, goal: Prefix) -> Result<Prefix> {
    let origin = input.origin()?.unwrap_or(0);
    let mut source = Source::open(input, &inlet.read, wanted, &BytesRead::default())?;
    let (mut block, mut start) = (Block::default(), Prefix::default());
    // An archive on standard input is read to its end, so that its thread is done with the file.
    while start.len < goal.len || *input == Input::Stdin {
        match source.next(&mut block, Duration::MAX)? {
            Next::Layout(layout) => start.extend_toward(goal, layout.head()),
            Next::Block => start.extend_toward(goal, block.bytes()),
            Next::Idle => {}
            Next::End => break,
        }
    }
    input.rewind(origin)?;
    Ok(start)
}
