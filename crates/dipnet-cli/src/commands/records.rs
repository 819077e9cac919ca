//! The commands that pass records on unchanged, and the one that builds a filter for them.

use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::{ArgGroup, Args};
use dipnet::prelude::Seed;
use dipnet_io::run::{Peers, check_across_hosts};
use dipnet_io::saved;
use dipnet_io::source::Input;
use dipnet_query::internal::Plumbing;
use dipnet_query::{Executor, Question, Value};

use super::{Files, Outcome, despite_closed_pipe, summarise};
use crate::args::{PlanArgs, ResultArgs, values};
use crate::cluster::ClusterArgs;
use crate::console::{self, SaveTo};
use crate::output::{Style, notice};
use crate::signals;

/// A random sample of the records, in their order
///
/// With --rate and -f, each key is wholly in or out, and the same keys are picked in every run and
/// on every host. Any other sample differs from run to run, unless --seed is given.
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet sample -n 1000 sales.csv
  dipnet sample -n 5 --by Country --seed 7 sales.csv
  dipnet sample --rate 20% -f CustomerID --invert sales.csv
  dipnet sample --rate 1% -f 1 --follow access.log")]
#[command(group = ArgGroup::new("amount").required(true))]
pub(super) struct Sample {
    /// Keep this many records, of each group if there is --by
    #[arg(short = 'n', long, value_name = "N", group = "amount")]
    size: Option<usize>,
    /// Keep this share of the records, such as 10%, and pass them on as they come
    #[arg(long, group = "amount", value_parser = values::rate, conflicts_with_all = ["every", "save"])]
    rate: Option<f64>,
    /// Pass on exactly the records that --rate would drop. It needs -f or --seed
    #[arg(short = 'v', long, conflicts_with = "size")]
    invert: bool,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    plan: PlanArgs,
    #[command(flatten)]
    result: ResultArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

impl Sample {
    pub(super) fn run(self) -> Result<Outcome> {
        let question = match self.rate {
            Some(rate) => Question::SampleRate { rate },
            None => Question::Sample {
                size: self.size.unwrap_or_default(),
            },
        };
        let is_by_key = self.rate.is_some() && self.plan.keys.key_fields() > 0;
        let is_repeatable = is_by_key || self.plan.summary.seed()?.is_some();
        if self.invert && !is_repeatable {
            bail!("--invert needs -f or --seed, since otherwise each run drops other records");
        }
        let job = |seed| {
            self.plan
                .job(question.clone(), self.files.inputs(), |options| {
                    options.invert(self.invert);
                    if !is_repeatable {
                        options.seed(Seed::new(seed));
                    }
                })
        };
        self.cluster.check_every(self.result.every)?;
        self.cluster.run(Some(&self.plan.keys), |mut peers| {
            let mut seed = RandomState::new().hash_one(());
            if let Some(peers) = &mut peers {
                check_across_hosts(&job(seed)?)?;
                seed = peers.agree_on(seed)?;
            }
            let (job, style) = (job(seed)?, Style::default());
            let settings = (self.result).settings(&self.plan, &job, self.cluster.has_answer())?;
            console::complete(console::open(
                &job,
                job.executors()?,
                settings,
                &style,
                peers,
            )?)
        })?;
        Ok(Outcome::Done)
    }
}

/// The first record of each key, without sorting
///
/// It is exact while the keys fit in --memory. After that it never repeats a key, but may drop a
/// new one, and says so.
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet uniq urls.txt
  dipnet uniq -f CustomerID sales.csv
  dipnet uniq -f 1 --follow access.log")]
pub(super) struct Uniq {
    /// Stop with an error if the keys outgrow --memory, so that no new one is ever dropped
    #[arg(long)]
    exact: bool,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    plan: PlanArgs,
}

impl Uniq {
    pub(super) fn run(self) -> Result<Outcome> {
        let job = self
            .plan
            .job(Question::Uniq, self.files.inputs(), |options| {
                options.exact(self.exact);
            })?;
        let (settings, style) = (self.plan.settings()?, Style::default());
        console::complete(console::open(
            &job,
            job.executors()?,
            settings,
            &style,
            None,
        )?)?;
        Ok(Outcome::Done)
    }
}

/// Build a Bloom filter of the keys, for `dipnet filter`
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet bloom -o blocked.dip blocked-ips.txt
  zcat users.gz | dipnet bloom --capacity 5000000 --rate 0.01% -i -o users.dip")]
pub(super) struct Bloom {
    /// Where to save the filter
    #[arg(short, long, alias = "save", value_name = "FILE")]
    output: PathBuf,
    /// The share of absent keys that may pass
    #[arg(long, default_value = "0.1%", value_parser = values::rate)]
    rate: f64,
    /// How many different keys it must hold [default: counted in a first pass over the files]
    #[arg(long, value_name = "N")]
    capacity: Option<u64>,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    plan: PlanArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

impl Bloom {
    pub(super) fn run(self) -> Result<Outcome> {
        self.cluster
            .run(Some(&self.plan.keys), |peers| self.build(peers))?;
        Ok(Outcome::Done)
    }

    fn build(&self, mut peers: Option<&mut Peers<'static>>) -> Result<()> {
        let inputs = self.files.inputs();
        let output = self.cluster.has_answer().then_some(&self.output);
        let destination = output.map(|path| SaveTo::new(path, &inputs)).transpose()?;
        let job = |capacity| {
            let rate = self.rate;
            (self.plan).job(Question::Bloom { capacity, rate }, inputs.clone(), |_| {})
        };
        let mut capacity = match self.capacity {
            Some(capacity) => capacity,
            None if self.plan.input.follow => {
                bail!("a followed file can't be read twice to size the filter; give --capacity")
            }
            // Planning first finds a wrong flag before the files are read.
            None => job(1).and_then(|_| self.count_keys(&inputs, peers.as_deref_mut()))?,
        };
        if let Some(path) = output.filter(|_| signals::received().is_some()) {
            notice(format_args!(
                "{} was not saved: its keys were still being counted",
                path.display()
            ));
            return Ok(());
        }
        if let (Some(peers), None) = (&mut peers, self.capacity) {
            capacity = peers.agree_on(capacity)?;
        }
        let filter = summarise(&job(capacity)?, &self.plan, peers)?;
        if let Some(mut destination) = destination {
            destination.save(&filter)?;
            filter.notices().iter().for_each(notice);
        }
        Ok(())
    }

    /// An upper bound on the number of different keys.
    fn count_keys(&self, inputs: &[Input], peers: Option<&mut Peers<'static>>) -> Result<u64> {
        let mut origins = Vec::new();
        for input in inputs {
            let Some(origin) = input.origin().with_context(|| input.to_string())? else {
                bail!("{input} can't be read twice to size the filter; give --capacity");
            };
            origins.push(origin);
        }
        let job = self.plan.job(Question::Distinct, inputs.to_vec(), |_| {})?;
        let distinct = summarise(&job, &self.plan, peers)?;
        inputs
            .iter()
            .zip(origins)
            .try_for_each(|(input, origin)| input.rewind(origin))?;
        let mut rows: Vec<Vec<Value<'static>>> = Vec::new();
        distinct.snapshot(&mut rows)?;
        let keys = rows.iter().flatten().find_map(|value| match value {
            Value::Measure(keys) => Some(keys.upper().to_f64() as u64),
            _ => None,
        });
        Ok(keys.unwrap_or(0).max(1))
    }
}

/// The records whose key is in a filter from `dipnet bloom`
///
/// Every key that went into the filter passes, and other keys pass at the filter's rate. The exit
/// status is 1 if no record passes.
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet filter blocked.dip -f 1 access.log
  dipnet filter -v users.dip -f email signups.csv")]
pub(super) struct Filter {
    /// The saved filter
    #[arg(value_name = "FILTER")]
    filter: PathBuf,
    /// Pass the records whose key is certainly not in it
    #[arg(short = 'v', long)]
    invert: bool,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    plan: PlanArgs,
}

impl Filter {
    pub(super) fn run(self) -> Result<Outcome> {
        let saved = Input::new(&self.filter);
        let filter = saved::load(&saved, self.plan.summary.secret()?)?;
        let invert = self.invert;
        let job = (self.plan).job(Question::Filter { invert }, self.files.inputs(), |_| {})?;
        let executor =
            Executor::filtering(&job.plans()[0], filter).with_context(|| saved.to_string())?;
        let (settings, style) = (self.plan.settings()?, Style::default());
        let mut run = console::open(&job, vec![executor], settings, &style, None)?;
        // Until the end, the header is printed only with a record. So a pipe that is found closed
        // while reading means that something has passed.
        run.read()?;
        despite_closed_pipe(run.finish())?;
        Ok(if run.executors()[0].passed() == 0 {
            Outcome::Negative
        } else {
            Outcome::Done
        })
    }
}
