//! Runs the table of ratios. It is a program of its own, so that other tasks do not build the peers.

use std::{ffi::OsString, process::Command};

use anyhow::{Context, ensure};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Passed on; see `cargo xtask bench --help`
    #[arg(allow_hyphen_values = true)]
    passed_on: Vec<OsString>,
}

pub(crate) fn run(arguments: Arguments) -> anyhow::Result<()> {
    let status = Command::new(env!("CARGO"))
        .args([
            "run",
            "--quiet",
            "--release",
            "--package",
            "dipnet-benches",
            "--",
        ])
        .args(arguments.passed_on)
        .status()
        .context("could not start cargo")?;
    ensure!(status.success(), "the benchmark failed ({status})");
    Ok(())
}
