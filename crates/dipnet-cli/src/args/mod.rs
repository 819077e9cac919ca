//! The flags that commands share, and what they make: read options, a plan's options, a style.

mod style;
pub(crate) mod values;

use std::collections::BTreeSet;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::Args;
use dipnet::prelude::Seed;
use dipnet_io::format::{self, Envelope, Format, LogFormat, Pattern, ReadOptions};
use dipnet_io::run::{Job, Key, Last, Settings, StreamSpec, TimeFields, Timing, Window};
use dipnet_io::saved::{self, Destination, Secret};
use dipnet_io::source::Input;
use dipnet_io::time::{TimeFormat, TimeSettings, Year};
use dipnet_query::internal::OptionsPlumbing;
use dipnet_query::{Field, Options, Question};

pub(crate) use self::style::StyleArgs;
pub(crate) use self::values::DEFAULT_MEMORY;
use self::values::{FieldList, Zone};
use crate::console::Console;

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
    #[arg(long, group = "input_format", value_name = "NAME", value_parser = values::format())]
    #[arg(help = format_help(), hide_possible_values = true)]
    format: Option<Arc<dyn Format>>,
    /// Take the fields from this pattern's groups, and skip lines that don't match
    #[arg(long, group = "input_format", value_name = "PATTERN", value_parser = Pattern::new, allow_hyphen_values = true)]
    regex: Option<Pattern>,
    /// Read an access log by nginx's log_format or Apache's LogFormat, as it is in the server's
    /// configuration
    #[arg(long, group = "input_format", value_name = "STRING", value_parser = LogFormat::new, allow_hyphen_values = true)]
    log_format: Option<LogFormat>,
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
    /// Take this text as a missing value, as in NA, '\N' or ''. May be repeated
    #[arg(long = "null", value_name = "TEXT", allow_hyphen_values = true)]
    nulls: Vec<String>,
    /// In CSV, this makes the quote or separator after it an ordinary character, as '\' often does
    #[arg(long, value_name = "CHAR", value_parser = values::escape_char)]
    escape_char: Option<u8>,
    /// Take each line out of a container runtime's envelope, and join those that it split
    #[arg(long, value_name = "RUNTIME", value_parser = values::envelope())]
    unwrap: Option<Envelope>,
    /// Remove colour codes before splitting
    #[arg(long)]
    strip_ansi: bool,
    /// Stop at a record that can't be read, instead of skipping it
    #[arg(long)]
    strict: bool,
    /// Go on reading the files as they grow, and by name when they are rotated
    #[arg(long)]
    pub(crate) follow: bool,
    /// Add a computed field, as in "page=UrlPath(path)". Give it again for more
    #[arg(long = "let", value_name = "NAME=EXPR", value_parser = values::definition)]
    #[arg(help_heading = "Keys")]
    lets: Vec<(String, String)>,
    /// Threads that parse; the result does not depend on it [default: the cores, up to 8]
    #[arg(long, value_name = "N")]
    threads: Option<NonZero<usize>>,
    /// How times are written: a strptime pattern such as '%d/%m/%Y %H:%M', or unix, unix-ms,
    /// unix-us or unix-ns
    #[arg(long, value_name = "FORMAT", help_heading = "Time")]
    time_format: Option<TimeFormat>,
    /// The zone of times that have none, and of windows of whole days or of the calendar
    #[arg(long, value_name = "ZONE", default_value = "UTC", value_parser = values::zone)]
    #[arg(allow_hyphen_values = true, help_heading = "Time")]
    tz: Zone,
    /// The year of times that have none, as in syslog. 2024-07 is the twelve months from July 2024
    #[arg(long, value_name = "YYYY", help_heading = "Time")]
    year: Option<Year>,
    /// Once no record has come for this long, let time go on by the clock, so that windows close
    /// and --last empties
    #[arg(long, value_name = "LENGTH", value_parser = values::period, help_heading = "Time")]
    idle: Option<Duration>,
}

fn format_help() -> String {
    let formats = format::all().into_iter().map(|format| format.info());
    let lines = formats.map(|format| format!("\n  {}: {}", format.name, format.help));
    format!("Read this format:{}", String::from_iter(lines))
}

impl InputArgs {
    /// The format that a flag other than `--regex` and `--log-format` names.
    fn named_format(&self) -> Option<Arc<dyn Format>> {
        let flags = [(self.csv, "csv"), (self.tsv, "tsv"), (self.jsonl, "jsonl")];
        let flag = flags.into_iter().find(|(is_set, _)| *is_set);
        flag.map_or(self.format.clone(), |(_, name)| format::by_name(name))
    }

    fn times(&self) -> TimeSettings {
        TimeSettings {
            format: self.time_format.clone().unwrap_or_default(),
            year: self.year,
            now: Some(jiff::Timestamp::now()),
        }
    }

    /// `inputs` as these flags read them.
    pub(crate) fn stream(&self, name: Option<String>, inputs: Vec<Input>) -> StreamSpec {
        let pattern = self.regex.clone().map(|it| Arc::new(it) as Arc<dyn Format>);
        let log_format = self.log_format.clone().map(|it| Arc::new(it) as _);
        let read = ReadOptions {
            format: self.named_format().or(pattern).or(log_format),
            delimiter: self.delimiter,
            no_header: self.no_header,
            comment: self.comment.clone().unwrap_or_default().into_bytes(),
            skip_lines: self.skip_lines.unwrap_or(0),
            decimal_mark: self.decimal_mark,
            escape: self.escape_char,
            nulls: self.nulls.iter().cloned().map(Vec::from).collect(),
            unwrap: self.unwrap,
            strip_ansi: self.strip_ansi,
            strict: self.strict,
            times: self.times().parser(self.tz.rules.clone()),
            follow: self.follow,
            idle: self.idle,
            ..ReadOptions::default()
        };
        StreamSpec {
            name,
            inputs,
            read,
            flags: self.flags(),
        }
    }

    /// The same flags for a stream in `format`, or in the one that its files' names give.
    pub(crate) fn with_format(&self, format: Option<Arc<dyn Format>>) -> Self {
        let takes_delimiter = format.as_ref().is_none_or(|it| it.info().takes_delimiter);
        Self {
            csv: false,
            tsv: false,
            jsonl: false,
            regex: None,
            log_format: None,
            format,
            delimiter: self.delimiter.filter(|_| takes_delimiter),
            escape_char: self.escape_char.filter(|_| takes_delimiter),
            ..self.clone()
        }
    }

    /// The flags that decide what records an input holds, in one spelling. Checkpoints keep it.
    fn flags(&self) -> String {
        let flags = [
            (self.named_format()).map(|format| format!("--format {}", format.info().name)),
            (self.regex.as_ref()).map(|pattern| format!("--regex {}", pattern.as_str())),
            (self.log_format.as_ref()).map(|format| format!("--log-format {}", format.as_str())),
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
            (self.escape_char).map(|byte| format!("--escape-char {}", char::from(byte))),
            (self.unwrap).map(|envelope| format!("--unwrap {}", envelope.name())),
            self.strip_ansi.then(|| "--strip-ansi".into()),
        ];
        let nulls = BTreeSet::from_iter(self.nulls.iter().map(|text| format!("--null {text:?}")));
        Vec::from_iter(flags.into_iter().flatten().chain(nulls)).join(" ")
    }

    pub(crate) fn threads(&self) -> usize {
        self.threads
            .map_or_else(values::default_threads, NonZero::get)
    }

    /// Sets what the engine needs to know of these flags.
    pub(crate) fn apply(&self, options: &mut Options) {
        options.zone(&self.tz.name).strict(self.strict);
        options.times(self.times());
        for (name, expression) in &self.lets {
            options.compute(name, expression);
        }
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
        let read = |path| saved::read_secret(path, &Console);
        Ok(self.secret_file.as_deref().map(read).transpose()?)
    }
}

/// What the summaries may use.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Memory and hashing")]
pub(crate) struct SummaryArgs {
    /// Memory for all keys, groups and windows, from 16K up [default: 64M]
    #[arg(long, value_name = "SIZE", value_parser = values::memory)]
    pub(crate) memory: Option<usize>,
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
        let memory = self.memory.unwrap_or(DEFAULT_MEMORY);
        crate::allocator::set_budget(memory);
        options
            .memory(memory)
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
    words: bool,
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
    pub(crate) fn key(&self) -> Key {
        Key {
            fields: FieldList::join(&self.fields),
            words: self.words,
        }
    }

    /// How many fields the plan's key has. With `--words`, the key is the word.
    pub(crate) fn key_fields(&self) -> usize {
        if self.words {
            0
        } else {
            self.key().fields.len()
        }
    }

    /// Whether any flag says what a key is, or which records count and for how much.
    pub(crate) fn are_given(&self) -> bool {
        let selects = self.condition.is_some() || self.weight.is_some();
        !self.fields.is_empty() || self.words || self.ignore_case || selects
    }

    pub(crate) fn is_grouped(&self) -> bool {
        !self.by.is_empty()
    }

    fn apply(&self, options: &mut Options) {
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
    /// Answer for each window of this length, such as 30s, 1h or 1d, or for each hour, day, week,
    /// month or year of the calendar
    #[arg(long, value_name = "LENGTH", value_parser = values::WINDOW)]
    window: Option<Window>,
    /// Also print the empty windows between others, so that an outage shows as 0
    #[arg(long, requires = "window")]
    fill: bool,
    /// Answer for the newest records: so many (1000), or those of so long (5m)
    #[arg(long, value_name = "N|LENGTH", value_parser = values::last)]
    last: Option<Last>,
    /// How long a window waits for late records, or `end` [default: 5s on a pipe; to the end on files]
    #[arg(long, value_name = "LENGTH", value_parser = values::LATENESS, requires = "window")]
    lateness: Option<Duration>,
}

impl WindowArgs {
    /// Whether the question is about less than the whole stream at once.
    pub(crate) fn is_partial(&self) -> bool {
        self.window.is_some() || self.last.is_some()
    }

    fn timing(&self) -> Timing {
        Timing {
            time: self.time.clone(),
            window: self.window,
            last: self.last,
            lateness: self.lateness,
            fill: self.fill,
        }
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
    /// Plans `question` about `inputs` as the flags say, once `adjust` has changed the options.
    pub(crate) fn job(
        &self,
        question: Question,
        inputs: Vec<Input>,
        adjust: impl FnOnce(&mut Options),
    ) -> Result<Job> {
        let mut options = Options::new();
        self.input.apply(&mut options);
        self.summary.apply(&mut options)?;
        self.keys.apply(&mut options);
        adjust(&mut options);
        let (key, timing) = (self.keys.key(), self.window.timing());
        let stream = self.input.stream(None, inputs);
        Ok(Job::question(
            question, options, key, &timing, stream, &Console,
        )?)
    }

    /// The settings of a run that leaves nothing but its rows.
    pub(crate) fn settings(&self) -> Result<Settings> {
        Ok(Settings {
            threads: self.input.threads(),
            secret: self.summary.secret()?,
            ..Settings::default()
        })
    }
}

/// What happens to the answer, besides being printed at the end.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Output")]
pub(crate) struct ResultArgs {
    /// Print the answer so far this often, such as 2s
    #[arg(long, value_name = "LENGTH", value_parser = values::period)]
    pub(crate) every: Option<Duration>,
    /// Save the result, for show, merge and trend
    #[arg(long, value_name = "FILE")]
    pub(crate) save: Option<PathBuf>,
}

impl ResultArgs {
    /// The settings of a run of `job`. Among hosts, only the one that `has_answer` saves.
    pub(crate) fn settings(
        &self,
        plan: &PlanArgs,
        job: &Job,
        has_answer: bool,
    ) -> Result<Settings> {
        let save = self.save.as_deref().filter(|_| has_answer);
        if save == Some(Path::new("-")) {
            bail!("--save needs a file: the answer goes to standard output");
        }
        let save = save.map(|path| Destination::new(path, &job.inputs()));
        Ok(Settings {
            every: self.every,
            save: save.transpose()?,
            ..plan.settings()?
        })
    }
}
