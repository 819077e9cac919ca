//! The accuracy suite: each experiment puts a promise beside a measurement, and the run fails if a
//! promise is false.

mod drift;
mod findings;
mod keys;
mod plot;
mod report;
mod setup;
mod suite;
mod table;
mod trials;

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use self::{
    findings::Findings,
    keys::Keys,
    setup::{Effort, Setup},
};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Experiments, or whole families such as count-min [default: all]
    names: Vec<String>,
    /// Print the name and question of each experiment
    #[arg(long)]
    list: bool,
    /// Chooses the streams and the hash functions. The same seed gives the same files
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The folder for the results
    #[arg(long, value_name = "FOLDER", default_value = "target/experiments")]
    out: PathBuf,
    /// Use few seeds and short streams, which finds only large faults
    #[arg(long, conflicts_with = "full")]
    quick: bool,
    /// Use at least 10,000 seeds wherever a failure rate is claimed
    #[arg(long)]
    full: bool,
    /// Run the frequency and distinct experiments on your own keys, one on each line
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
}

/// One question about a summary, and how to answer it.
struct Experiment {
    /// Begins with the family's name.
    name: &'static str,
    question: &'static str,
    run: Run,
}

enum Run {
    /// On streams that the experiment makes for itself.
    Generated(fn(&Setup) -> anyhow::Result<Findings>),
    /// On the user's keys if there are any, and otherwise on skewed ones.
    OnKeys(fn(&Setup, &Keys) -> anyhow::Result<Findings>),
}

impl Experiment {
    fn is_called(&self, name: &str) -> bool {
        self.name
            .strip_prefix(name)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
    }

    fn takes_keys(&self) -> bool {
        matches!(self.run, Run::OnKeys(_))
    }
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<()> {
    let chosen = choose(&arguments.names, arguments.input.is_some())?;
    if arguments.list {
        for experiment in chosen {
            let mark = if experiment.takes_keys() {
                " (takes --input)"
            } else {
                ""
            };
            say(format_args!(
                "{:25}{}{mark}",
                experiment.name, experiment.question
            ));
        }
        return Ok(());
    }
    let effort = match (arguments.quick, arguments.full) {
        (true, _) => Effort::Quick,
        (_, true) => Effort::Full,
        _ => Effort::Usual,
    };
    let setup = Setup {
        seed: arguments.seed,
        effort,
    };
    let keys = match &arguments.input {
        Some(path) => {
            Keys::read(path).with_context(|| format!("could not use {}", path.display()))?
        }
        None => Keys::zipf(1.1, &setup),
    };
    run_all(&chosen, &setup, &keys, &arguments.out)
}

fn choose(names: &[String], has_input: bool) -> anyhow::Result<Vec<&'static Experiment>> {
    let can_run = |experiment: &&Experiment| !has_input || experiment.takes_keys();
    for name in names {
        let mut called = suite::ALL
            .iter()
            .filter(|experiment| experiment.is_called(name))
            .peekable();
        ensure!(
            called.peek().is_some(),
            "no experiment or family is called {name:?}; --list prints them"
        );
        ensure!(
            called.any(|experiment| can_run(&experiment)),
            "{name} makes its own streams and takes no --input"
        );
    }
    let is_wanted = |experiment: &&Experiment| {
        names.is_empty() || names.iter().any(|name| experiment.is_called(name))
    };
    Ok(suite::ALL
        .iter()
        .filter(can_run)
        .filter(is_wanted)
        .collect())
}

fn run_all(chosen: &[&Experiment], setup: &Setup, keys: &Keys, out: &Path) -> anyhow::Result<()> {
    fs::create_dir_all(out).with_context(|| format!("could not create {}", out.display()))?;
    let write = |file: &str, bytes: &[u8]| {
        let path = out.join(file);
        fs::write(&path, bytes).with_context(|| format!("could not write {}", path.display()))
    };
    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {msg}")?;
    let progress = ProgressBar::new(chosen.len() as u64).with_style(style);
    progress.enable_steady_tick(Duration::from_secs(1));

    let mut results = Vec::new();
    for &experiment in chosen {
        let name = experiment.name;
        progress.set_message(name);
        let findings = match experiment.run {
            Run::Generated(run) => run(setup),
            Run::OnKeys(run) => run(setup, keys),
        };
        let findings = findings.with_context(|| format!("{name} could not run"))?;
        write(&format!("{name}.csv"), &findings.table.to_csv()?)?;
        write(&format!("{name}.svg"), findings.plot.to_svg()?.as_bytes())?;
        progress.suspend(|| say(format_args!("{name}\n{findings}")));
        progress.inc(1);
        results.push((experiment, findings));
    }
    progress.finish_and_clear();
    write(
        "index.html",
        report::page(setup, keys, &results)?.as_bytes(),
    )?;
    say(format_args!(
        "The report is {}",
        out.join("index.html").display()
    ));

    let broken = results.iter().filter(|(_, findings)| !findings.all_hold());
    let broken: Vec<&str> = broken.map(|(experiment, _)| experiment.name).collect();
    ensure!(
        broken.is_empty(),
        "a promise is broken in {}",
        broken.join(", ")
    );
    Ok(())
}

/// Prints a line. The files and the exit status are the result, so a closed pipe stops nothing.
fn say(line: std::fmt::Arguments<'_>) {
    let _ = writeln!(io::stdout(), "{line}");
}

#[cfg(test)]
mod tests;
