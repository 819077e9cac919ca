//! How rows are to be printed, and which plans' rows can be printed so.

use anyhow::{Result, bail};
use dipnet_io::run::{Job, Settings, Target};
use dipnet_query::Plan;
use dipnet_query::internal::PlanPlumbing;

use super::json::repeated_member;

/// How the user wants rows printed.
#[derive(Clone, Debug, Default)]
pub(crate) struct Style {
    pub(crate) form: Form,
    pub(crate) bounds: bool,
    /// Whether tab-separated rows get the names of their columns, where they would not otherwise.
    pub(crate) header: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum Form {
    /// A table on a terminal, and tab-separated anywhere else.
    #[default]
    Text,
    Json,
    Csv {
        escapes_formulas: bool,
    },
    Prometheus {
        /// What the metrics' names begin with, if the user chose that.
        metric: Option<String>,
    },
}

impl Style {
    pub(super) fn is_json(&self) -> bool {
        self.form == Form::Json
    }

    /// The flag that chose the form.
    fn form_flag(&self) -> Option<&'static str> {
        match self.form {
            Form::Text => None,
            Form::Json => Some("--json"),
            Form::Csv {
                escapes_formulas: true,
            } => Some("--to csv"),
            Form::Csv { .. } => Some("--to csv --no-escape-formulas"),
            Form::Prometheus { .. } => Some("--to prometheus"),
        }
    }

    /// The flags that shape a query's rows, in one spelling. It always has a header.
    pub(crate) fn spelled(&self) -> String {
        let flags = [self.bounds.then_some("--bounds"), self.form_flag()];
        Vec::from_iter(flags.into_iter().flatten()).join(" ")
    }

    /// Refuses a run whose rows can't be written in this style.
    pub(crate) fn check(&self, job: &Job, settings: &Settings) -> Result<()> {
        if self.is_json()
            && job
                .formats_passed_on()
                .any(|format| !matches!(format, "jsonl" | "json"))
        {
            bail!("SELECT * passes records on unchanged; for --json, name the columns");
        }
        if let Form::Prometheus { .. } = self.form
            && (settings.every.is_some() || settings.checkpoint.is_some())
        {
            bail!(
                "--to prometheus prints each series once, at the end, so it takes neither --every \
                 nor --checkpoint. For a run that goes on, give --to prometheus to `show` of its \
                 checkpoint"
            );
        }
        (job.targets().iter()).try_for_each(|target| self.check_target(job.plans(), target))
    }

    /// Refuses queries that share an output, if their rows can't be written there in this style.
    pub(super) fn check_target(&self, plans: &[Plan], target: &Target) -> Result<()> {
        let is_mixed = target.is_mixed(plans);
        let plans = target.queries.iter().map(|&query| &plans[query]);
        for plan in plans.filter(|plan| plan.question().is_none()) {
            let repeated = repeated_member(plan.columns(), self.bounds, is_mixed);
            match (&self.form, repeated) {
                (Form::Json, Some(name)) => bail!(
                    "--json would give two members the name '{name}'; rename a column with AS"
                ),
                (Form::Json, _) if plan.passes_records() && is_mixed => bail!(
                    "with --json, SELECT * needs an output of its own, or the names of its columns"
                ),
                (Form::Csv { .. }, _) if plan.passes_records() => {
                    bail!("SELECT * passes records on unchanged; for --to csv, name the columns")
                }
                (Form::Csv { .. }, _) if is_mixed => bail!(
                    "CSV has one header, so with --to csv each query needs an output of its own: \
                     see --into"
                ),
                (Form::Prometheus { .. }, _) if !plan.has_aggregates() => bail!(
                    "--to prometheus makes a metric of each aggregate, such as Count(*), and a \
                     query has none"
                ),
                _ => {}
            }
        }
        Ok(())
    }
}
