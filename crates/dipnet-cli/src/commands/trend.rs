//! Two `top` results, side by side.

use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use dipnet_io::saved;
use dipnet_io::source::Input;
use dipnet_query::internal::PlanPlumbing;
use dipnet_query::{Executor, Question, TrendOrder, Trends};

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
        for input in [&self.before, &self.after].map(|path| Input::new(path)) {
            input.size()?;
        }
        if self.before == self.after && Input::new(&self.before) == Input::Stdin {
            bail!("only one side of a trend can be standard input");
        }
        if self.plan.window.is_partial() || self.plan.keys.is_grouped() {
            bail!("trend compares two whole inputs, so it takes neither --window, --last nor --by");
        }
        let inputs = [&self.before, &self.after].map(|path| Input::new(path));
        let are_both_saved = inputs.iter().all(saved::is_saved);
        let needs_flags = !are_both_saved || self.plan.keys.are_given();
        let [before, after] = inputs;
        let (before, after) = (
            self.side(before, needs_flags)?,
            self.side(after, needs_flags)?,
        );
        let rank = match self.rank {
            Order::Volume => TrendOrder::Volume,
            Order::Delta => TrendOrder::Delta,
        };
        let trend = Trends::new(&before, &after, rank)?;
        if let Some(difference) = before.plan().difference(after.plan()) {
            notice(format_args!(
                "the two were saved with other flags: {difference}"
            ));
        }
        let printed = print_rows("trend", trend.columns(), &style, |sink| {
            trend.rows(self.limit, sink)
        });
        // A reader that has closed the pipe may have seen some estimates.
        trend.notices().iter().for_each(notice);
        printed.map(|()| Outcome::Done)
    }

    /// With `needs_flags`, a saved side must have been asked what this command's flags ask.
    fn side(&self, input: Input, needs_flags: bool) -> Result<Executor> {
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
        if saved::is_saved(&input) {
            let result = saved::load_within(&input, self.plan.summary.secret()?, half)?;
            let is_top = result.plan().question() == Some(&Question::Top);
            if let Some(difference) = job.plans()[0].difference(result.plan())
                && needs_flags
                && is_top
            {
                bail!(
                    "{input} was not saved with this command's flags: {difference}. Give those that \
                     it was saved with, or save both sides and give none"
                );
            }
            return Ok(result);
        }
        summarise(&job, &self.plan, None)
    }
}
