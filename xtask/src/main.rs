//! `cargo xtask`: one module for each task.

mod bench;
mod experiments;

use clap::Parser;

/// dipnet's accuracy experiments and benchmarks.
#[derive(Parser)]
#[command(name = "cargo xtask", bin_name = "cargo xtask")]
enum Task {
    /// Test the error bounds against exact answers, and plot them
    Experiments(experiments::Arguments),
    /// Time the library beside its peers, and print the ratios
    #[command(disable_help_flag = true)]
    Bench(bench::Arguments),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Experiments(arguments) => experiments::run(arguments),
        Task::Bench(arguments) => bench::run(arguments),
    }
}
