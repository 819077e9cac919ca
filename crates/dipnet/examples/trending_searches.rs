//! Which searches are far more common today than yesterday? Each file has one search on a line.
//!
//! ```text
//! cargo run --release --example trending_searches
//! cargo run --release --example trending_searches -- yesterday.txt today.txt
//! ```

mod common;

use std::{io::Write, process::ExitCode};

use anyhow::{Result, bail, ensure};
use common::{Dice, Stream};
use dipnet::{counters::MisraGries, prelude::*};

fn main() -> ExitCode {
    common::run(trending_searches)
}

fn trending_searches(arguments: &[&str], out: &mut dyn Write) -> Result<()> {
    let (yesterday, today) = match *arguments {
        [] => (
            common::generate(300_000, usual),
            common::generate(500_000, eventful),
        ),
        [yesterday, today] => (common::lines(yesterday)?, common::lines(today)?),
        _ => bail!("usage: trending_searches [YESTERDAY_FILE TODAY_FILE]"),
    };
    let (yesterday, today) = (summarise(yesterday)?, summarise(today)?);
    let (before, after) = (yesterday.total(), today.total());
    ensure!(before > 0 && after > 0, "one of the files has no searches");
    writeln!(
        out,
        "{before} searches yesterday and {after} today. Rising:"
    )?;

    // The score compares shares, so a busier day is no trend. It reads as standard deviations, and
    // its lower end allows for the summaries' own error. Among thousands of keys, chance reaches 4.
    let trends = today.trends_since(&yesterday);
    for trend in trends
        .iter()
        .take(10)
        .filter(|trend| trend.score().lower() > 5.0)
    {
        let (search, before, after) = (trend.key(), trend.before(), trend.after());
        writeln!(
            out,
            "  {search}: from {before} to {after}, score {:.1}",
            trend.score()
        )?;
    }
    Ok(())
}

/// Counts that are off by at most 0.01% of the day's searches.
fn summarise(searches: Stream<String>) -> Result<MisraGries<String>> {
    let mut counts = MisraGries::with_error(0.0001)?;
    for search in searches {
        counts.update(&search?.to_lowercase());
    }
    Ok(counts)
}

fn usual(_: u64, dice: &mut Dice) -> String {
    format!("topic {}", dice.skewed(1_000_000))
}

/// A usual day, but for one new search and one old one that has grown.
fn eventful(index: u64, dice: &mut Dice) -> String {
    match index % 500 {
        0 => "eclipse".to_owned(),
        1 => "topic 100".to_owned(),
        _ => usual(index, dice),
    }
}
