//! The commands that work on saved results.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use clap::Args;
use dipnet_io::saved::{self, Contents};
use dipnet_io::source::Input;
use dipnet_query::internal::PlanPlumbing;
use dipnet_query::{Ask, Executor, Role};

use super::Outcome;
use super::questions::Keys;
use crate::args::{SecretArgs, StyleArgs, values};
use crate::console::SaveTo;
use crate::output::{notice, print_results};

/// Combine saved results into the result for all their input
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet merge monday.dip tuesday.dip -o week.dip
  dipnet merge hosts/*.dip -o - | dipnet show -")]
pub(super) struct Merge {
    /// Results that were saved by the same command with the same flags
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Where to save the combined result; it may be one of the files
    #[arg(short, long, alias = "save", value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    secret: SecretArgs,
}

impl Merge {
    pub(super) fn run(self) -> Result<Outcome> {
        let (inputs, secret) = (Input::all(&self.files), self.secret.secret()?);
        let mut destination = SaveTo::new(&self.output, &[])?;
        destination.save(&saved::merge(&inputs[0], &inputs[1..], secret)?)?;
        Ok(Outcome::Done)
    }
}

/// Print a saved result, or ask it something new
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet show week.dip
  dipnet show paths.dip -n 50 --bounds
  dipnet show latency.dip -p 99.9
  dipnet show words.dip --key whale --key kraken --bounds")]
pub(super) struct Show {
    /// A file from --save, --checkpoint, bloom or merge
    file: PathBuf,
    /// How many keys or groups to print [default: as when it was saved]
    #[arg(short = 'n', long, value_name = "N")]
    limit: Option<usize>,
    /// The percentiles to print [default: as when it was saved]
    #[arg(short, long, value_name = "LIST", value_delimiter = ',', value_parser = values::percent)]
    percentiles: Vec<f64>,
    /// Also print the empty windows between others, so that an outage shows as 0
    #[arg(long)]
    fill: bool,
    #[command(flatten)]
    keys: Keys,
    #[command(flatten)]
    style: StyleArgs,
    #[command(flatten)]
    secret: SecretArgs,
}

impl Show {
    pub(super) fn run(self) -> Result<Outcome> {
        let input = Input::new(&self.file);
        let Contents {
            mut results,
            quotes_input,
        } = saved::load_any(&input, self.secret.secret()?)?;
        for result in &mut results {
            let asked = self.ask(result).and_then(|ask| Ok(result.ask(&ask)?));
            asked.with_context(|| input.to_string())?;
        }
        let style = self.style.style()?;
        let holds_records = |it: &Executor| it.plan().keeps_answer() && it.plan().passes_records();
        if !style.spelled().is_empty() && results.iter().any(holds_records) {
            bail!("{input} holds whole records, so it takes neither --json, --to nor --bounds");
        }
        if results.is_empty() {
            bail!("{input} holds no query");
        }
        print_results(&results, &style)?;
        let holding = if quotes_input || results.iter().any(Executor::holds_raw_keys) {
            "raw keys from its input"
        } else {
            "no raw keys"
        };
        notice(format_args!("{input} holds {holding}"));
        Ok(Outcome::Done)
    }

    fn ask(&self, result: &Executor) -> Result<Ask> {
        let mut ask = Ask::new();
        if let Some(limit) = self.limit {
            ask.limit(limit);
        }
        if self.fill {
            ask.fill();
        }
        if !self.percentiles.is_empty() {
            ask.percents(self.percentiles.clone());
        }
        let key_fields = result
            .plan()
            .columns()
            .iter()
            .filter(|column| column.role() == Role::Key)
            .count();
        let keys = self.keys.split(key_fields)?;
        if !keys.is_empty() {
            ask.keys(keys);
        }
        Ok(ask)
    }
}
