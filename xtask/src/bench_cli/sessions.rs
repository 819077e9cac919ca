//! The table of sessions: those of a million users, and the largest values, beside DuckDB.

use std::cmp::Reverse;

use anyhow::{Result, ensure};

use super::contenders::Contender;
use super::events::{Event, Events};
use super::questions::CSV;
use super::race::{Bench, COLUMNS, Peer};
use super::table::Table;

const TABLE: Table = Table {
    name: "sessions",
    columns: COLUMNS,
};

struct Row {
    work: &'static str,
    arguments: &'static str,
    duckdb: &'static str,
    /// The lines of the answer, in any order.
    truth: fn(&[Event]) -> Vec<String>,
}

const ROWS: [Row; 2] = [
    Row {
        work: "Sessions of each user, with a gap of 30 minutes",
        arguments: "query 'SELECT u, Count(*) FROM events TIMESTAMP BY ts \
            GROUP BY u, SessionWindow(minute, 30)' --memory 256M",
        duckdb: "SELECT u, count(*) FROM (\
            SELECT u, sum(is_first) OVER (PARTITION BY u ORDER BY ts) AS session FROM (\
            SELECT u, ts, coalesce(ts - lag(ts) OVER (PARTITION BY u ORDER BY ts) > 1800, true)::int \
            AS is_first FROM 'events.csv')) GROUP BY u, session",
        truth: sessions,
    },
    Row {
        work: "The users of the ten largest values",
        arguments: "query 'SELECT u, ts FROM events ORDER BY v DESC, ts LIMIT 10'",
        duckdb: "SELECT u, ts FROM 'events.csv' ORDER BY v DESC, ts LIMIT 10",
        truth: largest,
    },
];

fn sessions(events: &[Event]) -> Vec<String> {
    let mut visits = Vec::from_iter(events.iter().map(|event| (event.user, event.time)));
    visits.sort_unstable();
    let sessions = visits.chunk_by(|a, b| a.0 == b.0 && b.1 - a.1 <= 1800);
    Vec::from_iter(sessions.map(|it| format!("u{}\t{}", it[0].0, it.len())))
}

fn largest(events: &[Event]) -> Vec<String> {
    let mut events = events.to_vec();
    events.sort_by_key(|event| Reverse(event.cents));
    let first = events.iter().take(10);
    Vec::from_iter(first.map(|it| format!("u{}\t{}", it.user, it.time)))
}

pub(super) fn compare(bench: &Bench, events: &Events) {
    for row in &ROWS {
        let cells = || race(bench, events.saved_as(&bench.folder.join(CSV))?, row);
        bench.report.row(&TABLE, row.work, cells);
    }
}

fn race(bench: &Bench, events: &[Event], row: &Row) -> Result<Vec<String>> {
    let mut truth = (row.truth)(events);
    truth.sort_unstable();
    let check = |answer: &str| {
        let mut lines = Vec::from_iter(answer.lines().filter(|line| !line.starts_with("u\t")));
        lines.sort_unstable();
        ensure!(lines == truth, "its rows are not the exact ones");
        Ok(Some(0.0))
    };
    let peer = Peer {
        name: "DuckDB",
        contender: Contender::DuckDb(row.duckdb.into()),
        check: &check,
    };
    bench.compare(&format!("{} {CSV}", row.arguments), &check, &[peer], 1.0)
}
