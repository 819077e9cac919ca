//! The `dipnet` command. It has one road: bytes → records → plan → summaries → rows.
//!
//! `args` turns flags into a plan of `dipnet-query`, `input` turns bytes into its records, `run`
//! feeds them to its executor, and `output` prints the rows. `standing` does the work of `run` for
//! several queries and streams at once, and `cluster` joins either to the same run on other hosts.

mod args;
mod cluster;
mod commands;
mod input;
mod output;
mod run;
mod saved;
mod signals;
mod standing;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::{Cli, Outcome};

fn main() -> ExitCode {
    let result = Cli::parse().run();
    ExitCode::from(match result {
        Err(error) if !output::is_closed_pipe(&error) => {
            output::notice(format_args!("{error:#}"));
            2
        }
        _ if signals::received().is_some() => signals::exit_code(),
        Ok(Outcome::Negative) => 1,
        Ok(Outcome::Done) | Err(_) => 0,
    })
}
