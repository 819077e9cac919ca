//! `cargo xtask`: one module for each task.

mod api;
mod bench;
mod bench_cli;
mod bench_cluster;
mod experiments;
mod packages;
mod platforms;
mod workspace;

use clap::Parser;

/// dipnet's accuracy experiments and benchmarks.
#[derive(Parser)]
#[command(name = "cargo xtask", bin_name = "cargo xtask")]
enum Task {
    /// Compare the public API and the command's flags with their listings
    Api(api::Arguments),
    /// Check that each published crate is complete and builds alone
    Packages,
    /// Build with the oldest Rust and without `std`, and test on aarch64
    Platforms(platforms::Arguments),
    /// Test the error bounds against exact answers, and plot them
    Experiments(experiments::Arguments),
    /// Time two processes of the command beside one, and count the bytes that they send
    BenchCluster(bench_cluster::Arguments),
    /// Time the library beside its peers, and print the ratios
    #[command(disable_help_flag = true)]
    Bench(bench::Arguments),
    /// Time the command beside the sort pipeline, DuckDB, Polars and xan
    BenchCli(bench_cli::Arguments),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::BenchCluster(arguments) => bench_cluster::run(arguments),
        Task::Api(arguments) => api::run(arguments),
        Task::Packages => packages::run(),
        Task::Platforms(arguments) => platforms::run(arguments),
        Task::Experiments(arguments) => experiments::run(arguments),
        Task::Bench(arguments) => bench::run(arguments),
        Task::BenchCli(arguments) => bench_cli::run(arguments),
    }
}
