//! The commands that answer with rows of numbers.

use std::ffi::OsString;

use anyhow::{Result, bail};
use clap::Args;
use dipnet_query::internal::Plumbing;
use dipnet_query::{Executor, Number, Options, Question, Sketch};

use super::{Files, Outcome, despite_closed_pipe};
use crate::args::{PlanArgs, ResultArgs, StyleArgs, values};
use crate::cluster::ClusterArgs;
use crate::console;
use crate::output::notice;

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
    fn answer(&self, question: Question, limit: Option<usize>) -> Result<Outcome> {
        self.answer_and_check(question, limit, None, |_| ())
    }

    /// Prints the answer, and holds it against `threshold` if there is one.
    fn answer_and_check(
        &self,
        question: Question,
        limit: Option<usize>,
        threshold: Option<Number>,
        adjust: impl FnOnce(&mut Options),
    ) -> Result<Outcome> {
        let job = self.plan.job(question, self.files.inputs(), |options| {
            if let Some(limit) = limit {
                options.limit(limit);
            }
            adjust(options);
        })?;
        self.cluster.check_every(self.result.every)?;
        let (style, has_answer) = (self.style.style()?, self.cluster.has_answer());
        self.cluster.run(Some(&self.plan.keys), |peers| {
            let mut settings = self.result.settings(&self.plan, &job, has_answer)?;
            settings.threshold = threshold;
            style.check(&job, &settings)?;
            let mut run = console::open(&job, job.executors()?, settings, &style, peers)?;
            let Some(threshold) = threshold.filter(|_| has_answer) else {
                return console::complete(run).map(|()| Outcome::Done);
            };
            despite_closed_pipe(run.complete())?;
            let outcome = check_threshold(&run.executors()[0], threshold);
            console::leave_to_exit(run.take_executors());
            outcome
        })
    }
}

/// Whether the count of any group in any window, printed or not, may be above `threshold`.
fn check_threshold(result: &Executor, threshold: Number) -> Result<Outcome> {
    let Some(largest) = result.largest()?.filter(|it| it.upper() > threshold) else {
        return Ok(Outcome::Done);
    };
    if largest.lower() <= threshold {
        notice(
            "an answer's bounds lie on both sides of --fail-above, which counts as crossing it; \
             more --memory would tell",
        );
    }
    Ok(Outcome::Negative)
}

/// A first look at every field: type, range and commonest values
///
/// The format is detected from the content, unless a flag or the file's name gives it. Standard
/// error says which flags read it, and how many records there are. -f picks some of the fields.
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet describe sales.csv
  dipnet describe --null NA --json export.txt.gz
  dipnet describe -f status,bytes --where \"method = 'POST'\" access.log")]
pub(super) struct Describe {
    #[command(flatten)]
    shared: Shared,
}

impl Describe {
    pub(super) fn run(self) -> Result<Outcome> {
        self.shared.answer(Question::Describe, None)
    }
}

/// The most frequent keys
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet top -f 7 access.log
  dipnet top --format combined -f path --where 'status = 404' access.log.gz
  dipnet top -f StockCode --weight Quantity --by Country -n 3 sales.csv
  dipnet top --words -i book.txt
  dipnet top -f 1 --every 2s --follow access.log")]
pub(super) struct Top {
    /// How many keys to print, for each group and window
    #[arg(short = 'n', long, value_name = "N", default_value_t = 10)]
    limit: usize,
    #[command(flatten)]
    shared: Shared,
}

impl Top {
    pub(super) fn run(self) -> Result<Outcome> {
        self.shared.answer(Question::Top, Some(self.limit))
    }
}

/// How many different keys there are
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet distinct -f 1 access.log
  dipnet distinct --format combined -f ip --window 1h access.log
  dipnet distinct -f CustomerID --by Country -n 5 sales.csv
  dipnet distinct -f user.id --hashes-only --save monday.dip monday.jsonl")]
pub(super) struct Distinct {
    /// With --by, how many groups to print, largest first [default: all]
    #[arg(short = 'n', long, value_name = "N", requires = "by")]
    limit: Option<usize>,
    /// Keep hashes in place of keys, so that a saved result holds no ids, and suits `overlap`
    /// even once they outgrow --memory. Hashes of ids that can be guessed hide nothing without
    /// --secret-file
    #[arg(long)]
    hashes_only: bool,
    #[command(flatten)]
    shared: Shared,
}

impl Distinct {
    pub(super) fn run(self) -> Result<Outcome> {
        let adjust = |options: &mut Options| _ = options.hashes_only(self.hashes_only);
        (self.shared).answer_and_check(Question::Distinct, self.limit, None, adjust)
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
        self.shared.answer(Question::Freq { keys, sketch }, None)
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
  dipnet quantile --format logfmt -f took --time ts --window 1m --idle 30s --follow app.log")]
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
        )
    }
}

/// A histogram of a field, with round edges and no range in advance
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet hist -f UnitPrice sales.csv
  dipnet hist --format combined -f bytes --log access.log
  dipnet hist -f latency.ms --bins 50 --by route --save latency.dip events.jsonl")]
pub(super) struct Hist {
    /// The most bins to print, from 2 to 1000
    #[arg(long, value_name = "N", default_value_t = 20)]
    bins: usize,
    /// Put the edges at 1, 2, 5, 10, 20 and so on
    #[arg(long)]
    log: bool,
    #[command(flatten)]
    shared: Shared,
}

impl Hist {
    pub(super) fn run(self) -> Result<Outcome> {
        let Self { bins, log, shared } = self;
        shared.answer(Question::Hist { bins, log }, None)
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
        (self.shared).answer_and_check(Question::Count, self.limit, self.fail_above, |_| ())
    }
}
