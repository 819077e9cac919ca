//! The flags that say how rows are printed.

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum};

use crate::output::{Form, Style};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum To {
    Csv,
    Prometheus,
}

/// How rows are printed.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Output")]
pub(crate) struct StyleArgs {
    /// Add the least and the most that each answer can be
    #[arg(long)]
    bounds: bool,
    /// Print a JSON object for each row
    #[arg(long)]
    json: bool,
    /// Print CSV with a header, or gauges in Prometheus's text format
    #[arg(long, value_name = "FORM", conflicts_with = "json")]
    to: Option<To>,
    /// Print the columns' names above tab-separated rows
    #[arg(long, conflicts_with = "json")]
    header: bool,
    /// With --to csv, put no apostrophe before text that a spreadsheet would run as a formula
    #[arg(long)]
    no_escape_formulas: bool,
    /// With --to prometheus, the metric's name, or the start of their names if there are several
    #[arg(long, value_name = "NAME", value_parser = metric)]
    metric: Option<String>,
}

impl StyleArgs {
    pub(crate) fn style(&self) -> Result<Style> {
        let is_prometheus = self.to == Some(To::Prometheus);
        ensure!(
            !self.no_escape_formulas || self.to == Some(To::Csv),
            "--no-escape-formulas needs --to csv, since no other output escapes formulas"
        );
        ensure!(
            self.metric.is_none() || is_prometheus,
            "--metric needs --to prometheus"
        );
        ensure!(
            !(self.header && is_prometheus),
            "--header does not go with --to prometheus, whose lines name their own labels"
        );
        let form = match self.to {
            Some(To::Csv) => Form::Csv {
                escapes_formulas: !self.no_escape_formulas,
            },
            Some(To::Prometheus) => Form::Prometheus {
                metric: self.metric.clone(),
            },
            None if self.json => Form::Json,
            None => Form::Text,
        };
        Ok(Style {
            form,
            bounds: self.bounds,
            header: self.header,
        })
    }
}

fn metric(name: &str) -> Result<String, &'static str> {
    let is_allowed = |it: char| it.is_ascii_alphanumeric() || it == '_' || it == ':';
    let is_valid = name.chars().all(is_allowed) && name.starts_with(|it: char| !it.is_numeric());
    (is_valid.then(|| name.into())).ok_or("expected letters, digits, _ and :, and no digit first")
}
