//! The accuracy suite: each experiment puts a promise beside a measurement, and the run fails if a
//! promise is false.

mod findings;
mod plot;
mod setup;
mod suite;

use std::{fs, path::PathBuf};

use anyhow::{Context, ensure};
use indicatif::{ProgressBar, ProgressStyle};

use self::{findings::Findings, setup::Setup};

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
}

/// One question about a summary, and how to answer it.
struct Experiment {
    /// Begins with the family's name.
    name: &'static str,
    question: &'static str,
    run: fn(&Setup) -> anyhow::Result<Findings>,
}

impl Experiment {
    fn is_called(&self, name: &str) -> bool {
        self.name
            .strip_prefix(name)
            .is_some_and(|rest| rest.is_empty() || rest.starts_with('-'))
    }
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<()> {
    let chosen = choose(&arguments.names)?;
    if arguments.list {
        for experiment in chosen {
            println!("{:28}{}", experiment.name, experiment.question);
        }
        return Ok(());
    }
    let out = &arguments.out;
    fs::create_dir_all(out).with_context(|| format!("could not create {}", out.display()))?;
    let setup = Setup::new(arguments.seed);

    let style = ProgressStyle::with_template("{bar:30} {pos}/{len} {elapsed} {msg}")?;
    let progress = ProgressBar::new(chosen.len() as u64).with_style(style);
    let mut broken = Vec::new();
    for experiment in chosen {
        let name = experiment.name;
        progress.set_message(name);
        let findings = (experiment.run)(&setup).with_context(|| format!("{name} could not run"))?;
        for (extension, bytes) in [
            ("csv", findings.table.to_csv()?),
            ("svg", findings.plot.to_svg()?.into_bytes()),
        ] {
            let path = out.join(format!("{name}.{extension}"));
            fs::write(&path, bytes)
                .with_context(|| format!("could not write {}", path.display()))?;
        }
        progress.suspend(|| println!("{name}\n{findings}"));
        progress.inc(1);
        if !findings.all_hold() {
            broken.push(name);
        }
    }
    progress.finish_and_clear();
    println!("Tables and plots are in {}", out.display());
    ensure!(
        broken.is_empty(),
        "a promise is broken in {}",
        broken.join(", ")
    );
    Ok(())
}

fn choose(names: &[String]) -> anyhow::Result<Vec<&'static Experiment>> {
    for name in names {
        let is_known = suite::ALL
            .iter()
            .any(|experiment| experiment.is_called(name));
        ensure!(
            is_known,
            "no experiment or family is called {name:?}; --list prints them"
        );
    }
    let is_wanted = |experiment: &&Experiment| {
        names.is_empty() || names.iter().any(|name| experiment.is_called(name))
    };
    Ok(suite::ALL.iter().filter(is_wanted).collect())
}
