//! A first look at the events: `describe`, beside DuckDB's `SUMMARIZE`.

use std::collections::HashSet;

use anyhow::{Context, Result, ensure};

use super::contenders::Contender;
use super::events::{Event, Events};
use super::race::{Bench, COLUMNS, Peer};
use super::table::Table;

const TABLE: Table = Table {
    name: "describe",
    columns: COLUMNS,
};

/// Each field's name, and a number that tells its values apart.
type Field = (&'static str, fn(&Event) -> u32);
const FIELDS: [Field; 5] = [
    ("ts", |event| event.time),
    ("u", |event| event.user),
    ("p", |event| event.path),
    ("svc", |event| event.service),
    ("v", |event| event.cents),
];

pub(super) fn compare(bench: &Bench, events: &Events) {
    for file in ["events.csv", "events.jsonl"] {
        let row = || race(bench, events.saved_as(&bench.folder.join(file))?, file);
        bench.report.row(&TABLE, &format!("`describe {file}`"), row);
    }
}

fn race(bench: &Bench, events: &[Event], file: &str) -> Result<Vec<String>> {
    let distinct =
        FIELDS.map(|(_, value)| HashSet::<u32>::from_iter(events.iter().map(value)).len() as f64);
    // Both sides are judged by their counts, and by the mean error of their distinct counts.
    let check = |answer: &str, [count, estimate]: [usize; 2], low: Option<usize>| {
        let mut errors = 0.0;
        for ((name, _), truth) in FIELDS.iter().zip(distinct) {
            let row = answer
                .lines()
                .find(|line| line.split('\t').next() == Some(name));
            let row = Vec::from_iter(row.context("a field has no row")?.split('\t'));
            let number =
                |at: usize| anyhow::Ok(row.get(at).context("a short row")?.parse::<f64>()?);
            ensure!(
                number(count)? == events.len() as f64,
                "{name} has another count"
            );
            if let Some(low) = low {
                ensure!(
                    (number(low)?..=number(low + 1)?).contains(&truth),
                    "{name} has {truth} values"
                );
            }
            errors += (number(estimate)? / truth - 1.0).abs();
        }
        Ok(Some(errors / FIELDS.len() as f64))
    };
    let peer = Peer {
        name: "DuckDB",
        contender: Contender::DuckDb(format!("SELECT * FROM (SUMMARIZE SELECT * FROM '{file}')")),
        check: &|answer| check(answer, [10, 4], None),
    };
    let check_ours = |answer: &str| check(answer, [2, 4], Some(12));
    bench.compare(
        &format!("describe --bounds {file}"),
        &check_ours,
        &[peer],
        1.5,
    )
}
