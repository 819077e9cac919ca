//! The commands. Each is a thin way to write a plan, and its help begins with examples.

mod brief;
#[cfg(test)]
mod listing;
mod overlap;
mod pair;
mod query;
mod questions;
mod records;
mod results;
mod trend;

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use clap::error::ErrorKind;
use clap::{Args, CommandFactory, Parser, Subcommand};
use dipnet_io::run::{Job, Peers};
use dipnet_io::source::Input;
use dipnet_query::Executor;

use crate::args::PlanArgs;
use crate::console;
use crate::output::Style;

/// How a command that did not fail came out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Outcome {
    #[default]
    Done,
    /// Exit status 1: nothing passed a filter, or a limit was crossed.
    Negative,
}

/// Reads the input of a question, and returns its result without printing it.
fn summarise(job: &Job, plan: &PlanArgs, peers: Option<&mut Peers<'static>>) -> Result<Executor> {
    let style = Style::default();
    let mut run = console::open(job, job.executors()?, plan.settings()?, &style, peers)?;
    run.read()?;
    Ok(run.take_executors().swap_remove(0))
}

/// Takes a closed pipe for success, where the exit status has more to tell than that.
fn despite_closed_pipe(outcome: dipnet_io::Result<()>) -> Result<()> {
    match outcome {
        Err(error) if !error.is_closed_pipe() => Err(error.into()),
        _ => Ok(()),
    }
}

#[derive(Debug, Parser)]
#[command(
    name = "dipnet",
    version,
    max_term_width = 100,
    arg_required_else_help = true
)]
#[command(
    about = "Answers questions about logs too big or too live for `sort | uniq -c`, in fixed \
    memory. Every answer is exact, or carries bounds that hold the truth."
)]
#[command(before_help = "Examples:
  dipnet describe sales.csv
  dipnet top -f 7 access.log
  dipnet distinct -f CustomerID --by Country sales.csv
  dipnet quantile -f latency.ms --time ts --window 1h events.jsonl.gz
  dipnet top --format combined -f ip --last 5m --every 2s --follow access.log")]
#[command(after_help = "`dipnet COMMAND --help` has examples and flags for each command.")]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    Describe(questions::Describe),
    Top(questions::Top),
    Distinct(questions::Distinct),
    Freq(questions::Freq),
    Quantile(questions::Quantile),
    Hist(questions::Hist),
    Count(questions::Count),
    Trend(trend::Trend),
    Overlap(overlap::Overlap),
    Sample(records::Sample),
    Bloom(records::Bloom),
    Filter(records::Filter),
    Uniq(records::Uniq),
    Query(query::Query),
    Merge(results::Merge),
    Show(results::Show),
    Completions(Completions),
}

impl Cli {
    /// Reads the command line, or else prints the help or the mistake and exits.
    pub(crate) fn from_arguments() -> Self {
        Self::try_parse().unwrap_or_else(|error| {
            let wants_all = std::env::args_os().any(|it| it == "--help" || it == "help");
            if error.kind() == ErrorKind::DisplayHelp && !wants_all {
                brief::brief(Self::command()).get_matches();
            }
            error.exit()
        })
    }

    pub(crate) fn run(self) -> Result<Outcome> {
        match self.command {
            Command::Describe(command) => command.run(),
            Command::Top(command) => command.run(),
            Command::Distinct(command) => command.run(),
            Command::Freq(command) => command.run(),
            Command::Quantile(command) => command.run(),
            Command::Hist(command) => command.run(),
            Command::Count(command) => command.run(),
            Command::Trend(command) => command.run(),
            Command::Overlap(command) => command.run(),
            Command::Sample(command) => command.run(),
            Command::Bloom(command) => command.run(),
            Command::Filter(command) => command.run(),
            Command::Uniq(command) => command.run(),
            Command::Query(command) => command.run(),
            Command::Merge(command) => command.run(),
            Command::Show(command) => command.run(),
            Command::Completions(command) => command.run(),
        }
    }
}

#[derive(Args, Debug)]
struct Files {
    /// Files to read, plain or compressed with gzip, zstd, xz or bzip2 [default: standard input]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
}

impl Files {
    fn inputs(&self) -> Vec<Input> {
        Input::all(&self.files)
    }
}

/// Print a shell's completion script
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet completions bash > ~/.local/share/bash-completion/completions/dipnet
  dipnet completions fish > ~/.config/fish/completions/dipnet.fish")]
struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    fn run(self) -> Result<Outcome> {
        // The generator panics if its writer fails, as a closed pipe does.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "dipnet", &mut script);
        std::io::stdout().write_all(&script)?;
        Ok(Outcome::Done)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flags_are_consistent() {
        Cli::command().debug_assert();
    }
}
