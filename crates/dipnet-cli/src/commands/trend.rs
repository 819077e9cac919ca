//! Two `top` results, side by side.

use std::path::PathBuf;

use anyhow::Result;
use clap::{Args, ValueEnum};
use dipnet_io::saved;
use dipnet_io::source::Input;
use dipnet_query::{Executor, Question, TrendOrder, Trends};

use super::pair::{Pair, note_difference};
use super::{Outcome, summarise};
use crate::args::values::LEAST_MEMORY;
use crate::args::{DEFAULT_MEMORY, PlanArgs, StyleArgs};
use crate::output::{notice, print_rows};

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Order {
    /// By how surprising each change is, given the two totals
    Volume,
    /// By the size of after − before
    Delta,
}

/// What rose and what fell, largest move first
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet trend -f 7 access.log.1 access.log
  dipnet trend -f StockCode --rank delta -n 20 monday.csv tuesday.csv
  dipnet trend yesterday.dip today.dip")]
pub(super) struct Trend {
    /// The earlier input, or a file from `top --save`
    before: PathBuf,
    /// The later one
    after: PathBuf,
    /// How many keys to print
    #[arg(short = 'n', long, value_name = "N", default_value_t = 10)]
    limit: usize,
    /// How to order the changes
    #[arg(long, value_name = "ORDER", default_value = "volume")]
    rank: Order,
    #[command(flatten)]
    plan: PlanArgs,
    #[command(flatten)]
    style: StyleArgs,
}

impl Trend {
    pub(super) fn run(self) -> Result<Outcome> {
        let style = self.style.style()?;
        let pair = Pair::new("trend", [&self.before, &self.after], &self.plan)?;
        let [before, after] = &pair.inputs;
        let (before, after) = (self.side(&pair, before)?, self.side(&pair, after)?);
        let rank = match self.rank {
            Order::Volume => TrendOrder::Volume,
            Order::Delta => TrendOrder::Delta,
        };
        let trend = Trends::new(&before, &after, rank)?;
        note_difference(before.plan(), after.plan());
        let printed = print_rows("trend", trend.columns(), &style, |sink| {
            trend.rows(self.limit, sink)
        });
        // A reader that has closed the pipe may have seen some estimates.
        trend.notices().iter().for_each(notice);
        printed.map(|()| Outcome::Done)
    }

    fn side(&self, pair: &Pair, input: &Input) -> Result<Executor> {
        // Without --memory, a saved side keeps half of the budget that it was saved with.
        let half = |saved: usize| {
            let memory = self.plan.summary.memory;
            (memory.unwrap_or(saved.max(DEFAULT_MEMORY)) / 2).max(LEAST_MEMORY)
        };
        let job = self
            .plan
            .job(Question::Top, vec![input.clone()], |options| {
                _ = options.memory(half(0))
            })?;
        if saved::is_saved(input) {
            let result = saved::load_within(input, self.plan.summary.secret()?, half)?;
            pair.check_saved(input, result.plan(), &job.plans()[0])?;
            return Ok(result);
        }
        summarise(&job, &self.plan, None)
    }
}
