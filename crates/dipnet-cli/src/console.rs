//! What connects a run to this process: its signals, standard output and standard error.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};
use dipnet_io::run::{Job, Peers, Run, Settings};
use dipnet_io::saved::{self, Destination};
use dipnet_io::source::Input;
use dipnet_io::{Observer, Progress};
use dipnet_query::Executor;

use crate::output::{self, Style};
use crate::signals;

/// Shows notices and progress on standard error, and stops a run at Ctrl-C or SIGTERM.
pub(crate) struct Console;

impl Observer for Console {
    fn notice(&self, message: &str) {
        output::notice(message);
    }

    fn progress(&self, progress: Progress) {
        output::show_progress(progress);
    }

    fn should_stop(&self) -> bool {
        signals::received().is_some()
    }
}

/// Opens a run of `job`. Until it is open a signal ends the process, since nothing has been read.
pub(crate) fn open<'a>(
    job: &'a Job,
    executors: Vec<Executor>,
    settings: Settings,
    style: &'a Style,
    peers: Option<&'a mut Peers<'static>>,
) -> Result<Run<'a, 'static>> {
    let run = Run::open(job, executors, settings, style, &Console, peers)?;
    signals::catch()?;
    Ok(run)
}

/// Completes a run, after which the process will exit.
pub(crate) fn complete(mut run: Run<'_, '_>) -> Result<()> {
    let outcome = run.complete();
    (run.executors().iter().filter(|_| outcome.is_ok())).for_each(output::note_records);
    leave_to_exit(run.take_executors());
    Ok(outcome?)
}

/// Freeing a million groups one by one takes far longer than the exit that is about to free them.
pub(crate) fn leave_to_exit(results: Vec<Executor>) {
    std::mem::forget(results);
}

/// Where a command that prints no rows saves its result. That may be standard output.
pub(crate) enum SaveTo {
    Stdout,
    Path(Destination),
}

impl SaveTo {
    pub(crate) fn new(path: &Path, inputs: &[Input]) -> Result<Self> {
        if path != Path::new("-") {
            return Ok(Self::Path(Destination::new(path, inputs)?));
        } else if io::stdout().is_terminal() {
            bail!("cannot save -: standard output is a terminal");
        }
        Ok(Self::Stdout)
    }

    pub(crate) fn save(&mut self, result: &Executor) -> Result<()> {
        match self {
            Self::Path(destination) => Ok(destination.save(result, &Console)?),
            Self::Stdout => {
                let written =
                    saved::save(result, &mut io::stdout()).and_then(|()| io::stdout().flush());
                written.context("cannot save -")
            }
        }
    }
}
