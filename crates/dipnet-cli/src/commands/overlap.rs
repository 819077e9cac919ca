//! How two sets of keys overlap.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use dipnet_io::saved;
use dipnet_io::source::Input;
use dipnet_query::{KeySet, Overlaps, Question};

use super::pair::{Pair, note_difference};
use super::{Outcome, summarise};
use crate::args::values::LEAST_MEMORY;
use crate::args::{DEFAULT_MEMORY, PlanArgs, StyleArgs};
use crate::output::{notice, print_rows};

/// How many keys two inputs share, and how many each has alone
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet overlap -f CustomerID monday.csv sunday.csv
  dipnet overlap monday.dip sunday.dip
  dipnet overlap -f user.id --bounds last-week.dip today.jsonl")]
pub(super) struct Overlap {
    /// An input, or a file from `distinct --save` that is exact or has --hashes-only
    first: PathBuf,
    /// The other one
    second: PathBuf,
    #[command(flatten)]
    plan: PlanArgs,
    #[command(flatten)]
    style: StyleArgs,
}

impl Overlap {
    pub(super) fn run(self) -> Result<Outcome> {
        let style = self.style.style()?;
        let pair = Pair::new("overlap", [&self.first, &self.second], &self.plan)?;
        let [first, second] = &pair.inputs;
        let (first, second) = (self.side(&pair, first)?, self.side(&pair, second)?);
        let overlaps = Overlaps::new(&first, &second)?;
        note_difference(first.plan(), second.plan());
        let printed = print_rows("overlap", overlaps.columns(), &style, |sink| {
            overlaps.rows(sink)
        });
        overlaps.notices().iter().for_each(notice);
        printed.map(|()| Outcome::Done)
    }

    fn side(&self, pair: &Pair, input: &Input) -> Result<KeySet> {
        // The first side is kept in a small part of that while the second is read.
        let memory = self.plan.summary.memory.unwrap_or(DEFAULT_MEMORY);
        let job = self
            .plan
            .job(Question::Distinct, vec![input.clone()], |options| {
                options
                    .hashes_only(true)
                    .memory((memory / 8 * 7).max(LEAST_MEMORY));
            })?;
        let result = match saved::is_saved(input) {
            true => saved::load(input, self.plan.summary.secret()?)?,
            false => summarise(&job, &self.plan, None)?,
        };
        let keys = KeySet::new(result).with_context(|| input.to_string())?;
        pair.check_saved(input, keys.plan(), &job.plans()[0])?;
        Ok(keys)
    }
}
