//! Prints dipnet's speed as a multiple of its fastest peer's, from one run.

mod machine;
mod scaling;
mod table;
mod timing;

use std::io::{self, Write};

use anyhow::{Context, ensure};
use clap::Parser;
use dipnet::internal::Backend;
use dipnet_benches::all_cases;

/// Times dipnet and its peers in turn, and prints a Markdown table of their best passes.
#[derive(Parser)]
#[command(name = "cargo xtask bench", bin_name = "cargo xtask bench")]
struct Arguments {
    /// Run only the cases whose name contains one of these
    names: Vec<String>,
    /// Run only the main cases: those with a goal
    #[arg(long, conflicts_with = "scaling")]
    main: bool,
    /// Instead, time each summary on a million, ten million and a hundred million items
    #[arg(long)]
    scaling: bool,
    /// How many timed passes each entrant gets [default: as many as fit half a second a case, from
    /// 3 to 100]
    #[arg(long, conflicts_with = "scaling", value_parser = clap::value_parser!(u32).range(1..))]
    passes: Option<u32>,
    /// portable, avx2 or avx512 [default: the widest that the CPU has]
    #[arg(long)]
    backend: Option<String>,
    /// Print the names of the cases
    #[arg(long)]
    list: bool,
}

impl Arguments {
    fn wants(&self, name: &str) -> bool {
        self.names.is_empty() || self.names.iter().any(|part| name.contains(part))
    }
}

fn main() -> anyhow::Result<()> {
    match run(&Arguments::parse(), &mut io::stdout()) {
        Err(error) if is_closed_pipe(&error) => Ok(()),
        outcome => outcome,
    }
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let cause = error.downcast_ref::<io::Error>();
    cause.is_some_and(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

fn run(arguments: &Arguments, out: &mut impl Write) -> anyhow::Result<()> {
    let backend = match &arguments.backend {
        None => Backend::current(),
        Some(name) => Backend::available()
            .find(|backend| backend.name() == name)
            .with_context(|| format!("this CPU has no back end named {name}"))?,
    };
    let (mut cases, mut subjects) = (all_cases(), scaling::subjects());
    cases.retain(|case| arguments.wants(&case.name) && (!arguments.main || case.goal.is_some()));
    subjects.retain(|subject| arguments.wants(subject.name));
    let names: Vec<&str> = if arguments.scaling {
        subjects.iter().map(|subject| subject.name).collect()
    } else {
        cases.iter().map(|case| case.name.as_str()).collect()
    };
    ensure!(
        !names.is_empty(),
        "no case has such a name; --list prints them"
    );
    if arguments.list {
        return Ok(writeln!(out, "{}", names.join("\n"))?);
    }

    writeln!(out, "{}\n", machine::describe(backend))?;
    Ok(backend.force(|| {
        if arguments.scaling {
            scaling::print(&subjects, out)
        } else {
            table::print(cases, arguments.passes, out)
        }
    })?)
}
