//! `cargo xtask`: one module for each task.

mod bench;

use clap::Parser;

/// dipnet's accuracy experiments and benchmarks.
#[derive(Parser)]
#[command(name = "cargo xtask", bin_name = "cargo xtask")]
enum Task {
    /// Time the library beside its peers, and print the ratios
    #[command(disable_help_flag = true)]
    Bench(bench::Arguments),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Bench(arguments) => bench::run(arguments),
    }
}
