//! The flags that commands share, and what they make: read options, a plan's options, a style.

pub(crate) mod values;

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum};
use dipnet::prelude::Seed;
use dipnet_query::{Clock, Field, Options};

use self::values::{FieldList, Last, TimeFields, Zone};
use crate::input::{Account, Format, Input, Pattern, ReadOptions, TimeFormat, TimeParser};
use crate::output::{Style, notice};
use crate::saved::{self, Secret};

/// How long a window on a pipe waits for records that are out of order.
const LIVE_LATENESS: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum FormatName {
    /// Lines split on blanks, or on -d
    Plain,
    Csv,
    Tsv,
    #[value(alias = "ndjson")]
    Jsonl,
    /// Apache and nginx logs: ip, user, time, method, path, status, bytes, referer, agent
    #[value(alias = "common")]
    Combined,
    /// key=value pairs
    Logfmt,
}

impl From<FormatName> for Format {
    fn from(name: FormatName) -> Self {
        match name {
            FormatName::Plain => Self::Plain,
            FormatName::Csv => Self::Csv,
            FormatName::Tsv => Self::Tsv,
            FormatName::Jsonl => Self::Jsonl,
            FormatName::Combined => Self::Combined,
            FormatName::Logfmt => Self::Logfmt,
        }
    }
}

/// How bytes become records.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Input")]
pub(crate) struct InputArgs {
    /// Read CSV [default for .csv]
    #[arg(long, group = "input_format")]
    csv: bool,
    /// Read TSV [default for .tsv]
    #[arg(long, group = "input_format")]
    tsv: bool,
    /// Read JSON Lines; fields are paths such as a.b [default for .jsonl and .ndjson]
    #[arg(long, group = "input_format", alias = "ndjson")]
    jsonl: bool,
    /// Read plain, csv, tsv, jsonl, combined (Apache and nginx logs) or logfmt
    #[arg(
        long,
        group = "input_format",
        value_name = "NAME",
        hide_possible_values = true
    )]
    format: Option<FormatName>,
    /// Take the fields from this pattern's groups, and skip lines that don't match
    #[arg(long, group = "input_format", value_name = "PATTERN", value_parser = Pattern::new, allow_hyphen_values = true)]
    regex: Option<Pattern>,
    /// Split on this character as cut does, or use it as CSV's separator
    #[arg(short, long, value_name = "CHAR", value_parser = values::delimiter)]
    delimiter: Option<u8>,
    /// The first row of CSV or TSV is data
    #[arg(long)]
    no_header: bool,
    /// Skip lines that begin with this
    #[arg(long, value_name = "PREFIX", allow_hyphen_values = true)]
    comment: Option<String>,
    /// Skip this many lines at the top of each input
    #[arg(long, value_name = "N")]
    skip_lines: Option<usize>,
    /// Whether numbers are written as 1234.5 or as 1.234,5 [default: `,` if `;` separates fields]
    #[arg(long, value_name = ".|,", value_parser = values::decimal_mark)]
    decimal_mark: Option<u8>,
    /// Stop at a record that can't be read, instead of skipping it
    #[arg(long)]
    strict: bool,
    /// Threads that parse; the result does not depend on it [default: the cores, up to 8]
    #[arg(long, value_name = "N")]
    threads: Option<NonZero<usize>>,
    /// How times are written: a strptime pattern such as '%d/%m/%Y %H:%M', or unix, unix-ms,
    /// unix-us or unix-ns
    #[arg(long, value_name = "FORMAT", help_heading = "Time")]
    time_format: Option<TimeFormat>,
    /// The zone of times that have none, and of whole-day windows
    #[arg(long, value_name = "ZONE", default_value = "UTC", value_parser = values::zone)]
    #[arg(allow_hyphen_values = true, help_heading = "Time")]
    tz: Zone,
    /// The year of times that have none, as in syslog
    #[arg(long, value_name = "YYYY", help_heading = "Time")]
    year: Option<i16>,
}

impl InputArgs {
    pub(crate) fn format(&self) -> Option<Format> {
        let flags = [
            (self.csv, FormatName::Csv),
            (self.tsv, FormatName::Tsv),
            (self.jsonl, FormatName::Jsonl),
        ];
        let name = flags
            .into_iter()
            .find_map(|(is_set, name)| is_set.then_some(name))
            .or(self.format);
        name.map(Format::from)
            .or_else(|| self.regex.clone().map(Format::Regex))
    }

    pub(crate) fn read_options(&self) -> Result<ReadOptions> {
        let format = self.format();
        match (&format, self.delimiter) {
            (Some(Format::Csv | Format::Tsv), Some(b'"')) => {
                bail!("a quote can't separate the fields of CSV or TSV")
            }
            (
                Some(Format::Jsonl | Format::Combined | Format::Logfmt | Format::Regex(_)),
                Some(_),
            ) => {
                bail!(
                    "-d goes with plain lines, --csv or --tsv; this format splits its own fields"
                );
            }
            _ => {}
        }
        let time_format = self.time_format.clone().unwrap_or_default();
        Ok(ReadOptions {
            format,
            delimiter: self.delimiter,
            has_header: !self.no_header,
            comment: self.comment.clone().unwrap_or_default().into_bytes(),
            skip_lines: self.skip_lines.unwrap_or(0),
            decimal_mark: self.decimal_mark,
            strict: self.strict,
            words: None,
            times: TimeParser::new(time_format, self.tz.rules.clone(), self.year),
            date_and_time: None,
            one_at_a_time: false,
            resume_at: Vec::new(),
            earlier: Account::default(),
        })
    }

    /// The same flags for a stream in `format`, or in the one that its files' names give.
    pub(crate) fn with_format(&self, format: Option<FormatName>) -> Self {
        use FormatName::{Csv, Plain, Tsv};
        let delimiter = self
            .delimiter
            .filter(|_| matches!(format, None | Some(Plain | Csv | Tsv)));
        Self {
            csv: false,
            tsv: false,
            jsonl: false,
            regex: None,
            format,
            delimiter,
            ..self.clone()
        }
    }

    /// The flags that decide what records an input holds, in one spelling. Checkpoints keep it.
    pub(crate) fn flags(&self) -> String {
        let format = self.format().map(|format| match format {
            Format::Regex(pattern) => format!("--regex {}", pattern.as_str()),
            format => format!("--format {}", format.name()),
        });
        let flags = [
            format,
            self.delimiter
                .map(|byte| format!("-d {}", byte.escape_ascii())),
            self.no_header.then(|| "--no-header".into()),
            self.comment
                .as_ref()
                .map(|prefix| format!("--comment {prefix}")),
            self.skip_lines.map(|lines| format!("--skip-lines {lines}")),
            self.time_format
                .as_ref()
                .map(|format| format!("--time-format {format}")),
            (self.tz.name != "UTC").then(|| format!("--tz {}", self.tz.name)),
            self.year.map(|year| format!("--year {year}")),
            self.decimal_mark
                .map(|mark| format!("--decimal-mark {}", char::from(mark))),
        ];
        flags.into_iter().flatten().collect::<Vec<_>>().join(" ")
    }

    pub(crate) fn threads(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, |cores| cores.get().min(8));
        self.threads.map_or_else(cores, NonZero::get)
    }

    /// Sets what the engine needs to know of these flags.
    pub(crate) fn apply(&self, options: &mut Options) {
        options.zone(&self.tz.name).strict(self.strict);
    }
}

#[derive(Args, Clone, Debug)]
pub(crate) struct SecretArgs {
    /// Hash with the secret in this file, for keys that an adversary picks. What is saved with it
    /// needs it again
    #[arg(long, value_name = "FILE", help_heading = "Memory and hashing")]
    secret_file: Option<PathBuf>,
}

impl SecretArgs {
    pub(crate) fn secret(&self) -> Result<Option<Secret>> {
        self.secret_file
            .as_deref()
            .map(saved::read_secret)
            .transpose()
    }
}

/// What the summaries may use.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Memory and hashing")]
pub(crate) struct SummaryArgs {
    /// Memory for all keys, groups and windows, from 16K up
    #[arg(long, value_name = "SIZE", default_value = "64M", value_parser = values::memory)]
    pub(crate) memory: usize,
    /// Seed the hashing and the sampling
    #[arg(long, value_name = "N", conflicts_with = "secret_file")]
    seed: Option<u64>,
    #[command(flatten)]
    secret: SecretArgs,
    /// The secret, which is read only once: its file may be a pipe.
    #[arg(skip)]
    secret_read: std::cell::OnceCell<Option<Secret>>,
}

impl SummaryArgs {
    pub(crate) fn secret(&self) -> Result<Option<Secret>> {
        if let Some(&secret) = self.secret_read.get() {
            return Ok(secret);
        }
        let secret = self.secret.secret()?;
        Ok(*self.secret_read.get_or_init(|| secret))
    }

    pub(crate) fn secret_file(&self) -> Option<&Path> {
        self.secret.secret_file.as_deref()
    }

    /// The seed that the user chose, if any.
    pub(crate) fn seed(&self) -> Result<Option<Seed>> {
        Ok(self
            .secret()?
            .map(Seed::secret)
            .or(self.seed.map(Seed::new)))
    }

    pub(crate) fn apply(&self, options: &mut Options) -> Result<()> {
        options
            .memory(self.memory)
            .seed(self.seed()?.unwrap_or(Seed::DEFAULT));
        Ok(())
    }
}

/// What is asked of each record.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Keys")]
pub(crate) struct KeyArgs {
    /// The key's fields, by name or from 1, as in 7 or ip,status [default: the whole record]
    #[arg(short, long = "fields", alias = "field", value_name = "FIELDS", value_parser = values::fields)]
    fields: Vec<FieldList>,
    /// Take each word as a record: a run of letters and digits
    #[arg(long)]
    pub(crate) words: bool,
    /// Fold keys to lower case
    #[arg(short, long)]
    ignore_case: bool,
    /// Use only the records for which this holds, as in "status >= 500 AND path LIKE '/api/%'"
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    condition: Option<String>,
    /// Count each record as this field's value, instead of as 1
    #[arg(long, value_name = "FIELD", value_parser = values::field)]
    weight: Option<Field>,
    /// Allow weights with this many decimals, such as 2 for money
    #[arg(long, value_name = "N", requires = "weight")]
    decimals: Option<u8>,
    /// Answer for each value of these fields
    #[arg(long, value_name = "FIELDS", value_parser = values::fields)]
    by: Vec<FieldList>,
}

impl KeyArgs {
    pub(crate) fn fields(&self) -> Vec<Field> {
        FieldList::join(&self.fields)
    }

    /// How many fields the plan's key has. With `--words`, the key is the word.
    pub(crate) fn key_fields(&self) -> usize {
        if self.words { 0 } else { self.fields().len() }
    }

    /// Whether any flag says what a key is, or which records count and for how much.
    pub(crate) fn are_given(&self) -> bool {
        let selects = self.condition.is_some() || self.weight.is_some();
        !self.fields.is_empty() || self.ignore_case || selects
    }

    pub(crate) fn is_grouped(&self) -> bool {
        !self.by.is_empty()
    }

    fn apply(&self, options: &mut Options, read: &mut ReadOptions) {
        if self.words {
            read.words = Some(self.fields());
        } else {
            options.key(self.fields());
        }
        options
            .by(FieldList::join(&self.by))
            .ignore_case(self.ignore_case);
        if let Some(condition) = &self.condition {
            options.filter(condition);
        }
        if let Some(weight) = &self.weight {
            options.weight(weight.clone());
        }
        if let Some(decimals) = self.decimals {
            options.decimals(decimals);
        }
    }
}

/// Which stretch of the stream is asked about.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Time")]
pub(crate) struct WindowArgs {
    /// The field with each record's time, or two such as date,time
    #[arg(long, value_name = "FIELD", value_parser = values::time_fields)]
    time: Option<TimeFields>,
    /// Answer for each window of this length, such as 30s, 1h or 1d
    #[arg(long, value_name = "LENGTH", value_parser = values::period)]
    window: Option<Duration>,
    /// Answer for the newest records: so many (1000), or those of so long (5m)
    #[arg(long, value_name = "N|LENGTH", value_parser = values::last)]
    last: Option<Last>,
    /// How long a window waits for late records [default: 5s on a pipe; to the end on files]
    #[arg(long, value_name = "LENGTH", value_parser = values::duration, requires = "window")]
    lateness: Option<Duration>,
}

impl WindowArgs {
    /// Whether the question is about less than the whole stream at once.
    pub(crate) fn is_partial(&self) -> bool {
        self.window.is_some() || self.last.is_some()
    }

    pub(crate) fn names_time(&self) -> bool {
        self.time.is_some()
    }

    fn apply(&self, inputs: &[Input], options: &mut Options, read: &mut ReadOptions) -> Result<()> {
        let mut live_inputs = 0;
        for input in inputs {
            live_inputs += usize::from(input.size().with_context(|| input.to_string())?.is_none());
        }
        match self.last {
            Some(Last::Records(records)) => _ = options.last_records(records),
            Some(Last::Time(length)) => _ = options.last_time(length),
            None => {}
        }
        if let Some(window) = self.window {
            options.window(window);
        }
        let needs_time = self.window.is_some() || matches!(self.last, Some(Last::Time(_)));
        read.date_and_time = self.time.as_ref().and_then(TimeFields::date_and_time);
        let clock = match &self.time {
            Some(time) => time.clock(),
            None if matches!(read.format, Some(Format::Combined)) => Format::log_clock(),
            None if !needs_time => return Ok(()),
            None if live_inputs == inputs.len() => {
                notice("no --time was given, so each record's time is when it arrives");
                Clock::Arrival
            }
            None => {
                let flag = if self.window.is_some() {
                    "--window"
                } else {
                    "--last with a length of time"
                };
                bail!("{flag} needs each record's time; name its field with --time");
            }
        };
        let waits = self.window.is_some() && live_inputs > 0 && clock != Clock::Arrival;
        if let Some(lateness) = self.lateness.or(waits.then_some(LIVE_LATENESS)) {
            options.lateness(lateness);
        }
        options.clock(clock);
        Ok(())
    }
}

/// The flags of every command that asks a question of records.
#[derive(Args, Clone, Debug)]
pub(crate) struct PlanArgs {
    #[command(flatten)]
    pub(crate) keys: KeyArgs,
    #[command(flatten)]
    pub(crate) window: WindowArgs,
    #[command(flatten)]
    pub(crate) input: InputArgs,
    #[command(flatten)]
    pub(crate) summary: SummaryArgs,
}

impl PlanArgs {
    /// The options of a plan over `inputs`, and how to read them.
    pub(crate) fn options(&self, inputs: &[Input]) -> Result<(Options, ReadOptions)> {
        let (mut options, mut read) = (Options::new(), self.input.read_options()?);
        self.input.apply(&mut options);
        self.summary.apply(&mut options)?;
        self.keys.apply(&mut options, &mut read);
        self.window.apply(inputs, &mut options, &mut read)?;
        Ok((options, read))
    }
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
}

impl StyleArgs {
    pub(crate) fn style(&self) -> Style {
        Style {
            json: self.json,
            bounds: self.bounds,
        }
    }
}

/// What happens to the answer, besides being printed at the end.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Output")]
pub(crate) struct ResultArgs {
    /// Print the answer so far this often, such as 2s
    #[arg(long, value_name = "LENGTH", value_parser = values::period)]
    pub(crate) every: Option<Duration>,
    /// Save the result, for show, merge and trend
    #[arg(long, value_name = "FILE")]
    pub(crate) save: Option<PathBuf>,
}
