//! The commands that answer with rows of numbers.

use std::ffi::OsString;

use anyhow::{Result, bail};
use clap::Args;
use dipnet_query::{Number, Question, Sketch};

use super::{Files, Outcome};
use crate::args::{PlanArgs, ResultArgs, StyleArgs, values};
use crate::cluster::ClusterArgs;
use crate::output::notice;
use crate::run::{Job, Largest};

#[derive(Args, Debug)]
struct Shared {
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    plan: PlanArgs,
    #[command(flatten)]
    result: ResultArgs,
    #[command(flatten)]
    style: StyleArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

impl Shared {
    /// Prints the answer, and returns its largest value.
    fn answer(&self, question: Question, limit: Option<usize>) -> Result<Largest> {
        let job = Job::new(question, &self.plan, self.files.inputs(), |options| {
            if let Some(limit) = limit {
                options.limit(limit);
            }
        })?;
        self.cluster.check_every(self.result.every)?;
        self.cluster.run(&self.plan, |peers| {
            let mut run = job.start(self.style.style())?.across(peers);
            run.complete(&self.result)?;
            Ok(run.largest())
        })
    }
}

/// The most frequent keys
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet top -f 7 access.log
  dipnet top --format combined -f path --where 'status = 404' access.log.gz
  dipnet top -f StockCode --weight Quantity --by Country -n 3 sales.csv
  dipnet top --words -i book.txt
  tail -f access.log | dipnet top -f 1 --every 2s")]
pub(super) struct Top {
    /// How many keys to print, for each group and window
    #[arg(short = 'n', long, value_name = "N", default_value_t = 10)]
    limit: usize,
    #[command(flatten)]
    shared: Shared,
}

impl Top {
    pub(super) fn run(self) -> Result<Outcome> {
        self.shared.answer(Question::Top, Some(self.limit))?;
        Ok(Outcome::Done)
    }
}

/// How many different keys there are
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet distinct -f 1 access.log
  dipnet distinct --format combined -f ip --window 1h access.log
  dipnet distinct -f CustomerID --by Country -n 5 sales.csv
  dipnet distinct -f user.id --save monday.dip monday.jsonl")]
pub(super) struct Distinct {
    /// With --by, how many groups to print, largest first [default: all]
    #[arg(short = 'n', long, value_name = "N", requires = "by")]
    limit: Option<usize>,
    #[command(flatten)]
    shared: Shared,
}

impl Distinct {
    pub(super) fn run(self) -> Result<Outcome> {
        self.shared.answer(Question::Distinct, self.limit)?;
        Ok(Outcome::Done)
    }
}

/// How often given keys occur
///
/// The keys given with --key are counted exactly. With --save, a Count-Min sketch of all keys is
/// kept too, so that `dipnet show --key` can ask about any key later.
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet freq -f 1 --key 198.18.2.62 access.log
  dipnet freq -f StockCode --weight Quantity --key 22197 sales.csv
  dipnet freq --words -i --memory 64K --save words.dip book.txt
  dipnet show words.dip --key whale --bounds")]
pub(super) struct Freq {
    #[command(flatten)]
    keys: Keys,
    /// Save a Count Sketch, which allows for totals below zero
    #[arg(long, requires = "save")]
    signed: bool,
    #[command(flatten)]
    shared: Shared,
}

impl Freq {
    pub(super) fn run(self) -> Result<Outcome> {
        let keys = self.keys.split(self.shared.plan.keys.key_fields())?;
        let kind = if self.signed {
            Sketch::CountSketch
        } else {
            Sketch::CountMin
        };
        let sketch = self.shared.result.save.is_some().then_some(kind);
        if keys.is_empty() && sketch.is_none() {
            bail!(
                "freq needs --key to ask about a key, or --save to ask later; `dipnet top` ranks all keys"
            );
        }
        self.shared.answer(Question::Freq { keys, sketch }, None)?;
        Ok(Outcome::Done)
    }
}

#[derive(Args, Debug)]
pub(super) struct Keys {
    /// A key to ask about; give it once for each. Join a key's fields with commas or tabs
    #[arg(short, long = "key", value_name = "KEY", allow_hyphen_values = true)]
    keys: Vec<OsString>,
}

impl Keys {
    /// Each key as its `fields` parts.
    pub(super) fn split(&self, fields: usize) -> Result<Vec<Vec<Vec<u8>>>> {
        let split = |key: &OsString| {
            let bytes = key.as_encoded_bytes();
            if fields <= 1 {
                return Ok(vec![bytes.to_vec()]);
            }
            let separator = if bytes.contains(&b'\t') { b'\t' } else { b',' };
            let parts: Vec<_> = bytes
                .split(|&byte| byte == separator)
                .map(<[u8]>::to_vec)
                .collect();
            if parts.len() != fields {
                bail!(
                    "--key '{}' needs {fields} parts, one for each field; join them with commas, or \
                     with tabs if they hold commas",
                    key.display()
                );
            }
            Ok(parts)
        };
        self.keys.iter().map(split).collect()
    }
}

/// Percentiles of a field, each within 1% of the true value
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet quantile --format combined -f bytes access.log
  dipnet quantile -f latency.ms -p 50,99,99.9 --by route events.jsonl
  tail -f app.log | dipnet quantile --format logfmt -f took --window 1m")]
pub(super) struct Quantile {
    /// The percentiles to print; 0 and 100 are the minimum and the maximum
    #[arg(short, long, value_name = "LIST", default_value = "50,90,99")]
    #[arg(value_delimiter = ',', value_parser = values::percent)]
    percentiles: Vec<f64>,
    #[command(flatten)]
    shared: Shared,
}

impl Quantile {
    pub(super) fn run(self) -> Result<Outcome> {
        self.shared.answer(
            Question::Quantile {
                percents: self.percentiles,
            },
            None,
        )?;
        Ok(Outcome::Done)
    }
}

/// How many records there are, or the sum of --weight
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet count --format combined --by status access.log
  dipnet count --weight UnitPrice --time InvoiceDate --window 1d sales.csv
  dipnet count --format combined --where 'status >= 500' --last 5m --fail-above 10 access.log")]
pub(super) struct Count {
    /// Exit with status 1 if the answer, or that of any group or window, is or may be above this
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    fail_above: Option<Number>,
    /// With --by, how many groups to print, largest first [default: all]
    #[arg(short = 'n', long, value_name = "N", requires = "by")]
    limit: Option<usize>,
    #[command(flatten)]
    shared: Shared,
}

impl Count {
    pub(super) fn run(self) -> Result<Outcome> {
        let largest = self.shared.answer(Question::Count, self.limit)?;
        let is_crossed = self.fail_above.is_some() && largest.high > self.fail_above;
        if is_crossed && largest.low <= self.fail_above {
            notice(
                "an answer's bounds lie on both sides of --fail-above, which counts as crossing \
                 it; more --memory would tell",
            );
        }
        Ok(if is_crossed {
            Outcome::Negative
        } else {
            Outcome::Done
        })
    }
}
