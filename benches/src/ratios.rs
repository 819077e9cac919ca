//! Prints dipnet's speed as a multiple of its fastest peer's, from one run.

use std::{
    io::{self, Write},
    time::Instant,
};

use anyhow::{Context, ensure};
use clap::Parser;
use cpu_time::ThreadTime;
use dipnet::internal::Backend;
use dipnet_benches::{Case, Clock, Entrant, Role, all_cases};

/// Times dipnet and its peers in turn, and prints a Markdown table of their best passes.
#[derive(Parser)]
#[command(name = "cargo xtask bench", bin_name = "cargo xtask bench")]
struct Arguments {
    /// Run only the cases whose name contains one of these
    names: Vec<String>,
    /// How many timed passes each entrant gets
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u32).range(1..))]
    passes: u32,
    /// portable, avx2 or avx512 [default: the widest that the CPU has]
    #[arg(long)]
    backend: Option<String>,
    /// Print the names of the cases
    #[arg(long)]
    list: bool,
}

fn main() -> anyhow::Result<()> {
    let arguments = Arguments::parse();
    let backend = match &arguments.backend {
        None => Backend::current(),
        Some(name) => Backend::available()
            .find(|backend| backend.name() == name)
            .with_context(|| format!("this CPU has no back end named {name}"))?,
    };
    let mut cases = all_cases();
    cases.retain(|case| {
        arguments.names.is_empty() || arguments.names.iter().any(|name| case.name.contains(name))
    });
    ensure!(
        !cases.is_empty(),
        "no case has such a name; --list prints them"
    );

    let mut out = io::stdout();
    if arguments.list {
        return Ok(cases
            .iter()
            .try_for_each(|case| writeln!(out, "{}", case.name))?);
    }
    let name_width = cases.iter().map(|case| case.name.len()).max().unwrap_or(0);
    writeln!(
        out,
        "Nanoseconds for each item, best of {} passes, {} back end.\n",
        arguments.passes,
        backend.name()
    )?;
    writeln!(
        out,
        "| {:name_width$} |   dipnet |    floor |     peer | fastest peer     |    ratio | target     |",
        "case"
    )?;
    writeln!(
        out,
        "|-{:-<name_width$}-|---------:|---------:|---------:|------------------|---------:|------------|",
        ""
    )?;
    for case in cases {
        let figures = backend.force(|| measure(&case, arguments.passes));
        writeln!(out, "| {:name_width$} | {figures} |", case.name)?;
    }
    Ok(())
}

/// The cells of the case's row, after its name.
fn measure(case: &Case, passes: u32) -> String {
    let mut race = (case.set_up)();
    let mut best = vec![f64::INFINITY; race.entrants.len()];
    // An untimed pass faults the pages in. Taking turns gives every entrant the same noise.
    race.entrants
        .iter_mut()
        .for_each(|entrant| (entrant.pass)());
    for _ in 0..passes {
        for (entrant, best) in race.entrants.iter_mut().zip(&mut best) {
            *best = best.min(seconds_for(entrant, race.clock) * 1e9 / race.items as f64);
        }
    }
    let fastest = |role| {
        let timed = race
            .entrants
            .iter()
            .zip(&best)
            .filter(|(entrant, _)| entrant.role == role);
        timed
            .map(|(entrant, &time)| (entrant.name, time))
            .min_by(|a, b| a.1.total_cmp(&b.1))
    };
    let (_, ours) = fastest(Role::Ours).expect("dipnet is in every race");
    let floor = fastest(Role::Floor).map_or_else(String::new, |(_, time)| significant(time));
    let against_peer = match fastest(Role::Peer) {
        Some((name, time)) => {
            let verdict = if time / ours >= case.target {
                "met"
            } else {
                "short"
            };
            let target = format!("{}× {verdict}", case.target);
            format!(
                "{:>8} | {name:16} | {:>7}× | {target:10}",
                significant(time),
                significant(time / ours)
            )
        }
        None => format!("{:8} | {:16} | {:8} | {:10}", "", "none", "", ""),
    };
    format!("{:>8} | {floor:>8} | {against_peer}", significant(ours))
}

fn seconds_for(entrant: &mut Entrant, clock: Clock) -> f64 {
    let (thread, wall) = (ThreadTime::now(), Instant::now());
    (entrant.pass)();
    match clock {
        Clock::Thread => thread.elapsed(),
        Clock::Wall => wall.elapsed(),
    }
    .as_secs_f64()
}

/// Three significant digits.
fn significant(number: f64) -> String {
    let decimals = (2.0 - number.log10().floor()).clamp(0.0, 6.0) as usize;
    format!("{number:.decimals$}")
}
