//! The table of Parquet: the requests as DuckDB and Polars save them, beside DuckDB.

use std::cell::LazyCell;
use std::process::Command;

use anyhow::anyhow;

use super::contenders::Contender;
use super::race::{Bench, COLUMNS, Check, Peer};
use super::requests::names_the_top;
use super::table::Table;
use super::{output_of, records};

const TABLE: Table = Table {
    name: "parquet",
    columns: COLUMNS,
};

/// Each with its default settings: Snappy and one page for each row group, or zstd and small pages.
const WRITERS: [(&str, &str); 2] = [
    (
        "DuckDB",
        "import duckdb; duckdb.read_csv('requests.csv').write_parquet('requests.parquet')",
    ),
    (
        "Polars",
        "import polars; polars.scan_csv('requests.csv').sink_parquet('requests.parquet')",
    ),
];

pub(super) fn compare(bench: &Bench) {
    let csv = bench.folder.join("requests.csv");
    let truth = LazyCell::new(|| records::write_csv(&csv, bench.records));
    for (writer, script) in WRITERS {
        let work = format!("`top -f path` on the Parquet of {writer}");
        bench.report.row(&TABLE, &work, || {
            let truth = truth.as_ref().map_err(|error| anyhow!("{error}"))?;
            let mut python = Command::new(&bench.python);
            output_of(python.args(["-c", script]).current_dir(&bench.folder))?;
            let check: Check<'_> = &|answer| names_the_top(truth, answer);
            let query = "SELECT approx_top_k(path, 10) FROM 'requests.parquet'";
            let peer = Peer {
                name: "DuckDB `approx_top_k`",
                contender: Contender::DuckDb(query.into()),
                check,
            };
            bench.compare("top -f path requests.parquet", check, &[peer], 1.0)
        });
    }
}
