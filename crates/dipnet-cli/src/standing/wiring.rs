//! Which query reads which stream, and where its rows go.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use dipnet_query::{Clock, Options, Plan};

use crate::input::{Format, Input, ReadOptions};
use crate::output::notice;
use crate::saved::identity;

/// Inputs that are read one after another, and the queries that take their records.
#[derive(Clone, Debug)]
pub(crate) struct Stream {
    /// In lower case. With no name, it is whatever `FROM` calls it.
    pub(crate) name: Option<String>,
    pub(crate) inputs: Vec<Input>,
    pub(crate) read: ReadOptions,
    /// The flags that `read` stands for.
    pub(crate) flags: String,
}

/// A stream with its readers.
#[derive(Debug)]
pub(super) struct Inlet {
    pub(super) name: String,
    pub(super) inputs: Vec<Input>,
    pub(super) read: ReadOptions,
    pub(super) flags: String,
    /// For each input, whether it is a pipe or the like, which can't be read again.
    pub(super) is_live: Vec<bool>,
    pub(super) queries: Vec<usize>,
}

impl Inlet {
    pub(super) fn is_live(&self) -> bool {
        self.is_live.contains(&true)
    }
}

/// An output, and the queries that write to it.
#[derive(Debug)]
pub(super) struct Target {
    /// `None` is standard output.
    pub(super) path: Option<PathBuf>,
    pub(super) queries: Vec<usize>,
}

#[derive(Debug)]
pub(crate) struct Wiring {
    pub(super) plans: Vec<Plan>,
    pub(super) inlets: Vec<Inlet>,
    pub(super) targets: Vec<Target>,
}

impl Wiring {
    /// `clock` is the time of a query that has no `TIMESTAMP BY`. `into` binds names to paths.
    pub(crate) fn new(
        sql: &str,
        options: &Options,
        clock: Option<&Clock>,
        streams: Vec<Stream>,
        into: &[(String, PathBuf)],
    ) -> Result<Self> {
        let mut plans = Plan::from_sql(sql, options)?;
        let mut inlets = inlets(&plans, streams)?;
        for inlet in &inlets {
            let logged =
                matches!(inlet.read.format, Some(Format::Combined)).then(Format::log_clock);
            if let Some(clock) = clock.cloned().or(logged) {
                let timed = Plan::from_sql(sql, options.clone().clock(clock))?;
                for &query in &inlet.queries {
                    plans[query] = timed[query].clone();
                }
            }
            check_clocks(inlet, &plans)?;
        }
        if clock.is_some() && !plans.iter().any(|plan| plan.clock() == clock) {
            notice("--time has no effect: each query has its own TIMESTAMP BY, or needs no time");
        }
        let targets = targets(&plans, into)?;
        for inlet in &mut inlets {
            // Rows in a shared output then come in the order of the records that caused them, and
            // not in one that depends on where blocks end.
            inlet.read.one_at_a_time = targets.iter().any(|target| {
                let is_fed = |query: &&usize| inlet.queries.contains(query);
                target.queries.iter().filter(is_fed).count() > 1
            });
        }
        Ok(Self {
            plans,
            inlets,
            targets,
        })
    }

    pub(crate) fn inputs(&self) -> Vec<Input> {
        let inputs = self.inlets.iter().flat_map(|inlet| &inlet.inputs);
        inputs.cloned().collect()
    }

    /// `SELECT *` passes records on unchanged, so `--json` needs them to be JSON already.
    pub(super) fn check_json(&self) -> Result<()> {
        for inlet in &self.inlets {
            let format = |input| (inlet.read.format.clone()).unwrap_or(Format::by_name(input));
            let is_json = (inlet.inputs.iter()).all(|it| matches!(format(it), Format::Jsonl));
            if !is_json && (inlet.queries.iter()).any(|&it| self.plans[it].passes_records()) {
                bail!("SELECT * passes records on unchanged; for --json, name the columns");
            }
        }
        Ok(())
    }

    /// Whether every row of `target` can be made again, by reading files again.
    pub(super) fn is_repeatable(&self, target: &Target) -> bool {
        let feeds = |inlet: &Inlet| inlet.queries.iter().any(|it| target.queries.contains(it));
        !(self.inlets.iter()).any(|inlet| inlet.is_live() && feeds(inlet))
    }
}

fn inlets(plans: &[Plan], streams: Vec<Stream>) -> Result<Vec<Inlet>> {
    let from = |plan: &Plan| plan.stream().unwrap_or_default().to_lowercase();
    let names: Option<Vec<&str>> = streams.iter().map(|it| it.name.as_deref()).collect();
    if let Some(names) = names
        && let Some(unknown) = plans.iter().map(from).find(|it| !names.contains(&&**it))
    {
        bail!(
            "there is no stream '{unknown}'; --stream names {}",
            names.join(", ")
        );
    }
    let mut inlets: Vec<Inlet> = Vec::new();
    for stream in streams {
        let reads = |&query: &usize| {
            stream
                .name
                .as_ref()
                .is_none_or(|it| *it == from(&plans[query]))
        };
        let queries: Vec<usize> = (0..plans.len()).filter(reads).collect();
        let name = stream.name.unwrap_or_else(|| from(&plans[0]));
        if queries.is_empty() {
            bail!("no query reads FROM {name}, which --stream names");
        }
        let is_same = |it: &&mut Inlet| it.inputs == stream.inputs && it.flags == stream.flags;
        if let Some(same) = inlets.iter_mut().find(is_same) {
            same.queries.extend(queries);
            same.queries.sort_unstable();
            continue;
        }
        let mut is_live = Vec::new();
        for input in &stream.inputs {
            let size = input.size().with_context(|| input.to_string())?;
            let is_taken = inlets.iter().any(|other| other.inputs.contains(input));
            if is_taken && (size.is_none() || *input == Input::Stdin) {
                bail!("{input} can be read only once, so it can't be part of two streams");
            }
            is_live.push(size.is_none());
        }
        inlets.push(Inlet {
            name,
            inputs: stream.inputs,
            read: stream.read,
            flags: stream.flags,
            is_live,
            queries,
        });
    }
    // The order of the flags then means nothing, to the output or to a checkpoint.
    inlets.sort_by_key(|inlet| inlet.queries[0]);
    Ok(inlets)
}

fn check_clocks(inlet: &Inlet, plans: &[Plan]) -> Result<()> {
    let by_arrival = |&query: &usize| plans[query].clock() == Some(&Clock::Arrival);
    if !inlet.queries.iter().any(by_arrival) {
        return Ok(());
    }
    if let Some(file) = inlet.is_live.iter().position(|is_live| !is_live) {
        bail!(
            "{} is a file, so its records have no time of arrival; name their time with \
             TIMESTAMP BY",
            inlet.inputs[file]
        );
    }
    notice("there is no TIMESTAMP BY, so each record's time is when it arrives");
    Ok(())
}

fn targets(plans: &[Plan], into: &[(String, PathBuf)]) -> Result<Vec<Target>> {
    let goes_to =
        |plan: &Plan, name: &str| plan.target().is_some_and(|it| it.to_lowercase() == name);
    for (index, (name, _)) in into.iter().enumerate() {
        if !plans.iter().any(|plan| goes_to(plan, name)) {
            bail!("no query writes INTO {name}, which --into names");
        } else if into[..index].iter().any(|(earlier, _)| earlier == name) {
            bail!("--into names {name} twice");
        }
    }
    let mut targets: Vec<Target> = Vec::new();
    for (query, plan) in plans.iter().enumerate() {
        let path = into.iter().find(|(name, _)| goes_to(plan, name));
        let path = path
            .map(|(_, path)| &**path)
            .filter(|&it| it != Path::new("-"));
        let is_same = |it: &&mut Target| it.path.as_deref().map(identity) == path.map(identity);
        match targets.iter_mut().find(is_same) {
            Some(target) => target.queries.push(query),
            None => targets.push(Target {
                path: path.map(Path::to_owned),
                queries: vec![query],
            }),
        }
    }
    Ok(targets)
}
