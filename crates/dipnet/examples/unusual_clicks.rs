//! Which pages had an unusual share of the clicks in the past hour, against the rest of the day?
//! Times are Unix seconds or ISO 8601, oldest first, and the last click marks the present.
//!
//! ```text
//! cargo run --release --example unusual_clicks
//! cargo run --release --example unusual_clicks -- clicks.csv time page
//! ```

mod common;

use std::{io::Write, process::ExitCode};

use anyhow::{Context, Result, bail, ensure};
use dipnet::window::SlidingTop;
use jiff::Timestamp;

const HOUR: u64 = 3600;

fn main() -> ExitCode {
    common::run(unusual_clicks)
}

fn unusual_clicks(arguments: &[&str], out: &mut dyn Write) -> Result<()> {
    let clicks = match *arguments {
        [] => common::generate(5 * 48 * HOUR, two_days),
        [file, time, page] => common::records(file, &[time, page], parse)?,
        _ => bail!("usage: unusual_clicks [FILE TIME_COLUMN PAGE_COLUMN]"),
    };

    // A tick is a second here. Clicks drop out of the summary when they are a day old.
    let mut pages = SlidingTop::<String>::with_error(24 * HOUR, 0.001, 0.1)?;
    for click in clicks {
        let (second, page) = click?;
        pages.update_at(second, &page);
    }
    if pages.late() > 0 {
        writeln!(
            out,
            "Clicks out of order, and counted as newer: {}",
            pages.late()
        )?;
    }
    let (hour, day) = (pages.total_last(HOUR)?, pages.total());
    ensure!(
        day.upper() > hour.lower(),
        "there are no earlier clicks to compare the past hour with"
    );
    writeln!(
        out,
        "Clicks: {hour} in the past hour, {day} in the day. Unusual:"
    )?;

    // The score reads as standard deviations. Its lower end allows for the summary's own error.
    let trends = pages.trends(HOUR)?;
    for trend in trends
        .iter()
        .take(10)
        .filter(|trend| trend.score().lower() > 5.0)
    {
        let (page, hour, earlier) = (trend.key(), trend.after(), trend.before());
        writeln!(out, "  {page}: {hour} in the hour, {earlier} before it")?;
    }
    Ok(())
}

fn parse(cells: &[String]) -> Result<(u64, String)> {
    let time = &cells[0];
    let instant = match common::number(time) {
        Ok(seconds) => Timestamp::from_second(seconds as i64),
        // A time without an offset is UTC.
        Err(_) => time.parse().or_else(|_| format!("{time}Z").parse()),
    };
    let second = instant
        .ok()
        .and_then(|instant| instant.as_second().try_into().ok());
    let second = second.with_context(|| {
        format!("{time:?} is not a time since 1970, such as 1700000000 or 2023-11-14 22:13:20")
    })?;
    Ok((second, cells[1].clone()))
}

/// Five clicks a second. In the last half hour, a link to a quiet page goes round.
fn two_days(index: u64, dice: &mut common::Dice) -> (u64, String) {
    let second = index / 5;
    let follows_link = second >= 47 * HOUR + HOUR / 2 && dice.unit() < 0.05;
    let page = if follows_link {
        404
    } else {
        dice.skewed(100_000)
    };
    (second, format!("/article/{page}"))
}
