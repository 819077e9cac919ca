//! Times the `dipnet` command beside the sort pipeline, DuckDB, Polars and xan, on generated
//! records.

mod accuracy;
mod computed;
mod contenders;
mod describe;
mod events;
mod exact;
mod formats;
mod grouped;
mod parquet;
mod questions;
mod race;
mod records;
mod requests;
mod sessions;
mod table;
mod tenfold;
mod windows;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use self::events::Events;
use self::race::Bench;

const VERSIONS: &str = "import duckdb, polars
print(f'DuckDB {duckdb.__version__}; Polars {polars.__version__}')";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Records in each generated file. All the files take about 1 kB for each
    #[arg(long, default_value_t = 5_000_000)]
    records: usize,
    /// Runs of each side, taken in turn; the fastest counts
    #[arg(long, default_value_t = 3)]
    rounds: usize,
    /// Run only the rows that have all these words in their work or their table's name, as in
    /// 'events quantile'. The tables are requests, computed, formats, events, parquet, sessions,
    /// describe, accuracy and tenfold. May be repeated
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    only: Vec<String>,
    /// A Python that has the `duckdb` and `polars` packages
    #[arg(long, default_value = "python3")]
    python: String,
    /// The xan program. Its rows are left out if it can't be run
    #[arg(long, default_value = "xan")]
    xan: String,
    /// Time this build of the command, instead of making one
    #[arg(long)]
    dipnet: Option<PathBuf>,
    /// Another build of the command, to time beside this one in the table of requests
    #[arg(long, value_name = "PATH")]
    baseline: Option<PathBuf>,
    /// Keep the generated files in target/bench-cli
    #[arg(long)]
    keep: bool,
}

pub(crate) fn run(arguments: Arguments) -> Result<()> {
    ensure!(arguments.records > 0, "--records must be at least 1");
    let xtask = std::env::current_exe()?;
    let target = xtask.ancestors().nth(2).context("no target folder")?;
    let peers = output_of(Command::new(&arguments.python).args(["-c", VERSIONS]))
        .context("DuckDB and Polars are the peers: `pip install duckdb polars`")?;
    let xan = output_of(Command::new(&arguments.xan).arg("--version")).ok();
    let dipnet = match &arguments.dipnet {
        Some(path) => std::path::absolute(path)?,
        None => build(target)?,
    };
    println!(
        "{} records; {} cores; {peers}; xan {}",
        arguments.records,
        std::thread::available_parallelism()?,
        xan.as_deref()
            .unwrap_or("not found (`cargo install --locked xan`)")
    );
    let bench = Bench {
        dipnet,
        baseline: arguments.baseline.map(std::path::absolute).transpose()?,
        xan: xan.map(|_| arguments.xan.into()),
        python: arguments.python,
        folder: target.join("bench-cli"),
        records: arguments.records,
        rounds: arguments.rounds,
        report: table::Report::new(arguments.only),
    };
    // A file that is there is not generated again, so none may be left from another run.
    if bench.folder.exists() {
        fs::remove_dir_all(&bench.folder)?;
    }
    fs::create_dir_all(&bench.folder)?;
    let events = Events::new(bench.records);
    requests::compare(&bench);
    computed::compare(&bench);
    formats::compare(&bench);
    grouped::compare(&bench, &events);
    parquet::compare(&bench);
    sessions::compare(&bench, &events);
    describe::compare(&bench, &events);
    accuracy::measure(&bench, &events);
    tenfold::measure(&bench, &events);
    if !arguments.keep {
        fs::remove_dir_all(&bench.folder)?;
    }
    bench.report.finish()
}

fn output_of(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    let stderr = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{}", stderr.trim());
    Ok(String::from_utf8(output.stdout)?.trim().into())
}

/// Builds the command as a user would, and returns its path.
fn build(target: &Path) -> Result<PathBuf> {
    let status = Command::new(env!("CARGO"))
        .args(["build", "--quiet", "--release", "--package", "dipnet-cli"])
        .status()
        .context("could not start cargo")?;
    ensure!(status.success(), "the build failed ({status})");
    Ok(target.join("release/dipnet"))
}
