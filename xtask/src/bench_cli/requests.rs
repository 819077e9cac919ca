//! The table of requests: ungrouped questions about a log and its CSV, and one standing query.

use std::cell::LazyCell;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};

use super::contenders::Contender;
use super::race::{Bench, COLUMNS, Check, Peer};
use super::records;
use super::table::Table;

const TABLE: Table = Table {
    name: "requests",
    columns: COLUMNS,
};

const PIPELINE: &str = r#"-c "cut -d ' ' -f 7 access.log | sort | uniq -c | sort -rn | head""#;
const STANDING_QUERY: &str = "SELECT System.Timestamp AS OutputTime, dspl AS SensorName, \
    Avg(temp) AS AvgTemperature INTO output FROM InputStream TIMESTAMP BY time \
    GROUP BY TumblingWindow(second,30),dspl HAVING Avg(temp)>100";
/// A window covers (start, end], so each time is moved back by DuckDB's smallest step.
const SAME_GROUPING: &str = "SELECT time_bucket(INTERVAL 30 SECOND, \
    time - INTERVAL 1 MICROSECOND) AS start, dspl, avg(temp) \
    FROM read_csv('readings.csv', types = {'time': 'TIMESTAMP'}) \
    GROUP BY start, dspl HAVING avg(temp) > 100";
/// A build may take 5% longer than the baseline.
const AS_FAST_AS_BEFORE: f64 = 0.953;

pub(super) fn compare(bench: &Bench) {
    let (folder, count) = (&bench.folder, bench.records);
    let log = LazyCell::new(|| records::write_log(&folder.join("access.log"), count));
    let csv = LazyCell::new(|| records::write_csv(&folder.join("access.csv"), count));
    let alerts = LazyCell::new(|| records::write_readings(&folder.join("readings.csv"), count));
    let duckdb = |query: &str| Contender::DuckDb(query.into());
    let xan = |name, arguments| Some((name, Contender::program(bench.xan.as_ref()?, arguments)));

    let pipeline = Contender::program(Path::new("sh"), PIPELINE);
    rows(
        bench,
        ("top -f 7 access.log", 10.0),
        &log,
        names_the_top,
        [Some(("`cut`, `sort`, `uniq -c`", pipeline))],
    );
    let top = duckdb("SELECT approx_top_k(path, 10) FROM 'access.csv'");
    rows(
        bench,
        ("top -f path access.csv", 1.5),
        &csv,
        names_the_top,
        [
            Some(("DuckDB `approx_top_k`", top)),
            xan("`xan frequency -p`", "frequency -p -s path access.csv"),
            xan(
                "`xan frequency --approx`",
                "frequency --approx -s path access.csv",
            ),
        ],
    );
    let distinct = duckdb("SELECT approx_count_distinct(path) FROM 'access.csv'");
    rows(
        bench,
        ("distinct -f path access.csv", 1.5),
        &csv,
        counts_the_paths,
        [
            Some(("DuckDB `approx_count_distinct`", distinct)),
            xan(
                "`xan agg -p cardinality`",
                "agg -p 'cardinality(path)' access.csv",
            ),
            xan(
                "`xan agg -p approx_cardinality`",
                "agg -p 'approx_cardinality(path)' access.csv",
            ),
        ],
    );
    rows(
        bench,
        (&format!("query '{STANDING_QUERY}' readings.csv"), 1.0),
        &alerts,
        has_every_alert,
        [Some(("DuckDB `GROUP BY`", duckdb(SAME_GROUPING)))],
    );
}

/// Prints a row for each peer that is installed, and for the baseline. Asking for the `truth`
/// writes the file.
fn rows<T, const N: usize>(
    bench: &Bench,
    (arguments, must): (&str, f64),
    truth: &LazyCell<std::io::Result<T>, impl FnOnce() -> std::io::Result<T>>,
    check: fn(&T, &str) -> Result<Option<f64>>,
    peers: [Option<(&str, Contender)>; N],
) {
    let peers = peers.into_iter().flatten().map(|peer| (peer, must));
    let baseline = bench.baseline.as_ref().map(|path| {
        let peer = ("The baseline", Contender::program(path, arguments));
        (peer, AS_FAST_AS_BEFORE)
    });
    let work = format!("`{}`", arguments.replace(STANDING_QUERY, "SQL"));
    for ((name, contender), must) in peers.chain(baseline) {
        bench.report.row(&TABLE, &work, || {
            let truth = truth.as_ref().map_err(|error| anyhow!("{error}"))?;
            let check: Check<'_> = &|answer| check(truth, answer);
            let peer = Peer {
                name,
                contender,
                check,
            };
            bench.compare(arguments, check, &[peer], must)
        });
    }
}

pub(super) fn names_the_top(truth: &records::Truth, answer: &str) -> Result<Option<f64>> {
    ensure!(answer.contains(&truth.top_path), "{answer:.500}");
    Ok(None)
}

fn counts_the_paths(truth: &records::Truth, answer: &str) -> Result<Option<f64>> {
    let count: f64 = answer.lines().last().context("no rows")?.parse()?;
    let error = (count / truth.paths as f64 - 1.0).abs();
    // DuckDB's sketch has 64 registers, for a standard error of 13%.
    ensure!(error < 0.5, "{count}, of {}", truth.paths);
    Ok(Some(error))
}

fn has_every_alert(&alerts: &usize, answer: &str) -> Result<Option<f64>> {
    let rows = answer.lines().filter(|row| row.contains("\tsensor"));
    let rows = rows.count();
    ensure!(rows == alerts, "{rows} rows, of {alerts}");
    Ok(None)
}
