//! The `dipnet` command: flags, the terminal and signals.
//!
//! `args` and `commands` turn flags into a job of `dipnet-io`, which reads the input and runs the
//! plans of `dipnet-query` on it. `output` prints the rows and the notices.

mod allocator;
mod args;
mod cluster;
mod commands;
mod console;
mod output;
mod signals;

use std::process::ExitCode;

use crate::commands::{Cli, Outcome};

fn main() -> ExitCode {
    allocator::share_one_arena();
    signals::survive_file_size_limit();
    let result = Cli::from_arguments().run();
    ExitCode::from(match result {
        Err(error) if !output::is_closed_pipe(&error) => {
            output::notice(format_args!("{error:#}"));
            output::point_at_fault(&error);
            2
        }
        _ if signals::received().is_some() => signals::exit_code(),
        Ok(Outcome::Negative) => 1,
        Ok(Outcome::Done) | Err(_) => 0,
    })
}
