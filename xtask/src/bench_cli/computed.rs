//! What a computed key costs: `top` on `UrlPath(url)`, beside `top` on `url` itself.

use std::cell::LazyCell;
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use dipnet_testkit::streams::{scatter, zipf};

use super::race::{Bench, COLUMNS, Peer};
use super::records::PathOf;
use super::table::Table;

const TABLE: Table = Table {
    name: "computed",
    columns: COLUMNS,
};

/// So few that the bare field's table fits the cache too, and the function gains nothing by
/// joining keys.
const PATHS: u64 = 1000;
const QUERIES: [&str; 3] = ["", "?page=2", "?utm_source=newsletter&utm_medium=email"];
/// The computed key may take 1.3 times as long.
const MUST: f64 = 0.77;

pub(super) fn compare(bench: &Bench) {
    let leaders = LazyCell::new(|| write_urls(&bench.folder.join("urls.csv"), bench.records));
    let arguments = "top --let 'page=UrlPath(url)' -f page urls.csv";
    bench.report.row(&TABLE, &format!("`{arguments}`"), || {
        let [of_paths, of_urls] = leaders.as_ref().map_err(|error| anyhow!("{error}"))?;
        let peer = Peer {
            name: "`top -f url`",
            contender: bench.ours("top -f url urls.csv"),
            check: &|answer| leads_with(*of_urls, answer),
        };
        bench.compare(arguments, &|it| leads_with(*of_paths, it), &[peer], MUST)
    });
}

fn leads_with(count: usize, answer: &str) -> Result<Option<f64>> {
    ensure!(answer.starts_with(&format!("{count}\t")), "{answer:.500}");
    Ok(None)
}

/// Returns the counts of the commonest path and of the commonest URL.
fn write_urls(path: &Path, records: usize) -> io::Result<[usize; 2]> {
    let mut file = BufWriter::with_capacity(1 << 20, File::create(path)?);
    writeln!(file, "time,ip,method,url,status,bytes")?;
    let mut counts = HashMap::<u64, [usize; QUERIES.len()]>::new();
    for (index, key) in zipf(PATHS, 1.1, 0).take(records).enumerate() {
        let noise = scatter(index as u64);
        let (query, host, bytes) = (noise as usize % QUERIES.len(), noise >> 56, noise >> 48);
        counts.entry(key).or_default()[query] += 1;
        write!(file, "2025-01-29T12:00:00Z,198.18.0.{host},GET,")?;
        writeln!(file, "{}{},200,{bytes}", PathOf(key), QUERIES[query])?;
    }
    file.into_inner()?.sync_all()?;
    let of_paths = counts.values().map(|each| each.iter().sum()).max();
    let of_urls = counts.into_values().flatten().max();
    Ok([of_paths, of_urls].map(Option::unwrap_or_default))
}
