//! What a caller says in order to get a plan.

use std::time::Duration;

use dipnet::prelude::Seed;

use crate::aggregate::Sketch;
use crate::base::time_parser::TimeSettings;
use crate::base::{Clock, Field, SAMPLE, SAMPLE_RATE};
use crate::plan::Period;

/// One of the ready-made questions, each of which is a command of `dipnet`.
///
/// ```
/// use dipnet_query::{Executor, Options, Plan, Question, Record};
///
/// let plan = Plan::new(Question::Quantile { percents: vec![90.0] }, &Options::new())?;
/// let (mut run, mut rows) = (Executor::new(&plan)?, Vec::new());
/// run.feed((1..=200).map(|n| Record::new().text(n.to_string())), &mut rows)?;
/// run.snapshot(&mut rows)?;
/// assert_eq!(format!("{} {}", rows[0][0], rows[0][1]), "p90 180");
/// # Ok::<(), dipnet_query::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Question {
    /// The most frequent keys.
    Top,
    /// How many different keys there are.
    Distinct,
    /// How many records there are, or the sum of their weights.
    Count,
    /// Percentiles of the key, read as a number: within 1% of the nearest-rank value.
    Quantile {
        /// Each from 0 to 100.
        percents: Vec<f64>,
    },
    /// How often the given keys occur, exactly.
    Freq {
        /// Each key has one part for each of the key's fields.
        keys: Vec<Vec<Vec<u8>>>,
        /// Also keeps this sketch, so that any key can be [asked](crate::Ask) about later.
        sketch: Option<Sketch>,
    },
    /// A sample of records from each group, in input order. It is uniform, or by weight.
    Sample {
        /// How many records to keep of each group.
        size: usize,
    },
    /// Passes on a share of the records: of the keys if there is a key, and of each group if
    /// there are groups.
    SampleRate {
        /// More than 0, and at most 1.
        rate: f64,
    },
    /// Builds a Bloom filter of the keys, for [`Question::Filter`].
    Bloom {
        /// How many different keys to size it for.
        capacity: u64,
        /// The share of other keys that may pass.
        rate: f64,
    },
    /// Passes on the records whose key is in a filter. See
    /// [`Executor::filtering`](crate::Executor::filtering).
    Filter {
        /// Passes those whose key is not in it instead.
        invert: bool,
    },
    /// Passes on the first record of each key.
    Uniq,
    /// How many values of the key, read as a number, lie in each bin [from, to). The edges are
    /// round, and are the same for all groups of a window.
    Hist {
        /// The most bins to show, from 2 to 1,000.
        bins: usize,
        /// Puts the edges at 1, 2, 5, 10 and so on, or further apart. Zeros then have one bin, and
        /// negative values another.
        log: bool,
    },
    /// A row for each field of the key, or with no key for [every
    /// field](crate::Batch::wants_every_field): its type, count, missing and distinct values,
    /// extremes, mean, quartiles and commonest values. An empty value is missing.
    ///
    /// Each field has an equal share of the memory, and is exact while its different values fit.
    Describe,
}

impl Question {
    /// What messages call it.
    pub(crate) fn name(&self) -> String {
        match self {
            Self::Sample { .. } => SAMPLE.to_string(),
            Self::SampleRate { .. } => SAMPLE_RATE.to_string(),
            _ => format!("`{}`", self.word()),
        }
    }

    pub(crate) fn word(&self) -> &'static str {
        match self {
            Self::Top => "top",
            Self::Distinct => "distinct",
            Self::Count => "count",
            Self::Quantile { .. } => "quantile",
            Self::Freq { .. } => "freq",
            Self::Sample { .. } | Self::SampleRate { .. } => "sample",
            Self::Bloom { .. } => "bloom",
            Self::Filter { .. } => "filter",
            Self::Uniq => "uniq",
            Self::Hist { .. } => "hist",
            Self::Describe => "describe",
        }
    }
}

/// The settings of a plan. Each method's description starts with the `dipnet` command's flag for it.
///
/// ```
/// use dipnet_query::{Field, Options, Plan, Question};
///
/// let mut options = Options::new();
/// options.key(vec![Field::parse("path")]).filter("status = 404").last_records(1000);
/// assert!(Plan::new(Question::Top, &options).is_ok());
/// assert!(Plan::new(Question::Uniq, &options).is_err());
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Options {
    pub(crate) key: Vec<Field>,
    pub(crate) by: Vec<Field>,
    pub(crate) filter: Option<String>,
    /// Each computed field's name and expression.
    pub(crate) lets: Vec<(String, String)>,
    pub(crate) weight: Option<Field>,
    pub(crate) decimals: u8,
    pub(crate) ignore_case: bool,
    pub(crate) clock: Option<Clock>,
    pub(crate) zone: Option<String>,
    /// How the engine reads times from text.
    pub(crate) times: TimeSettings,
    pub(crate) window: Option<Duration>,
    pub(crate) period: Option<Period>,
    pub(crate) fill: bool,
    pub(crate) invert: bool,
    pub(crate) exact: bool,
    pub(crate) last_records: Option<u64>,
    pub(crate) last_time: Option<Duration>,
    pub(crate) lateness: Option<Duration>,
    pub(crate) memory: usize,
    pub(crate) seed: Seed,
    pub(crate) strict: bool,
    pub(crate) limit: Option<usize>,
    pub(crate) hashes_only: bool,
    /// Whether the reader makes a record of each word, if it has said.
    pub(crate) words: Option<bool>,
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Options {
    /// The whole record as the key, over the whole stream, in 64 MiB.
    pub fn new() -> Self {
        Self {
            key: Vec::new(),
            by: Vec::new(),
            filter: None,
            lets: Vec::new(),
            weight: None,
            decimals: 0,
            ignore_case: false,
            clock: None,
            zone: None,
            times: TimeSettings::default(),
            window: None,
            period: None,
            fill: false,
            invert: false,
            exact: false,
            last_records: None,
            last_time: None,
            lateness: None,
            memory: 64 << 20,
            seed: Seed::DEFAULT,
            strict: false,
            limit: None,
            hashes_only: false,
            words: None,
        }
    }

    /// `-f`: the fields that make the key. With none, it is the whole record.
    pub fn key(&mut self, fields: impl IntoIterator<Item = Field>) -> &mut Self {
        self.key = Vec::from_iter(fields);
        self
    }

    /// `--by`: answers separately for each value of these fields.
    pub fn by(&mut self, fields: impl IntoIterator<Item = Field>) -> &mut Self {
        self.by = Vec::from_iter(fields);
        self
    }

    /// `--where`: keeps only the records for which this SQL condition is true.
    pub fn filter(&mut self, condition: &str) -> &mut Self {
        self.filter = Some(condition.to_owned());
        self
    }

    /// `--let`: adds a field that this SQL expression computes. Wherever a field is named, and in
    /// later expressions, it hides any field of the input that has its name.
    ///
    /// ```
    /// use dipnet_query::{Executor, Field, Options, Plan, Question, Record};
    ///
    /// let mut options = Options::new();
    /// options.compute("page", "UrlPath(url)").key([Field::parse("page")]);
    /// let (mut run, mut rows) = (Executor::new(&Plan::new(Question::Top, &options)?)?, Vec::new());
    /// run.feed(["/a?u=1", "/a?u=2"].map(|url| Record::new().field("url", url)), &mut rows)?;
    /// run.snapshot(&mut rows)?;
    /// assert_eq!(format!("{} {}", rows[0][0], rows[0][1]), "2 /a");
    /// # Ok::<(), dipnet_query::Error>(())
    /// ```
    pub fn compute(&mut self, name: &str, expression: &str) -> &mut Self {
        self.lets.push((name.to_owned(), expression.to_owned()));
        self
    }

    /// `--weight`: counts each record as the number in this field.
    pub fn weight(&mut self, field: Field) -> &mut Self {
        self.weight = Some(field);
        self
    }

    /// `--decimals`: how many decimal places a weight may have, up to 18.
    pub fn decimals(&mut self, places: u8) -> &mut Self {
        self.decimals = places;
        self
    }

    /// `-i`: turns keys and groups to lower case. Conditions still see them as they are.
    pub fn ignore_case(&mut self, ignore_case: bool) -> &mut Self {
        self.ignore_case = ignore_case;
        self
    }

    /// `--time`: where times come from. In SQL, `TIMESTAMP BY` overrides it.
    pub fn clock(&mut self, clock: Clock) -> &mut Self {
        self.clock = Some(clock);
        self
    }

    /// `--tz`: the zone that whole days and [`Period`]s follow, as an IANA name or as `+02:00`.
    pub fn zone(&mut self, zone: &str) -> &mut Self {
        self.zone = Some(zone.to_owned());
        self
    }

    /// `--window`: answers separately for each window [start, start + `length`).
    pub fn window(&mut self, length: Duration) -> &mut Self {
        (self.window, self.period) = (Some(length), None);
        self
    }

    /// `--window month` and the like: answers separately for each `period` of the calendar.
    pub fn calendar_window(&mut self, period: Period) -> &mut Self {
        (self.window, self.period) = (None, Some(period));
        self
    }

    pub(crate) fn has_windows(&self) -> bool {
        self.window.is_some() || self.period.is_some()
    }

    /// `--fill`: also answers for the empty windows between others. A group that has had a row in
    /// one window then has one in each later window.
    pub fn fill(&mut self, fill: bool) -> &mut Self {
        self.fill = fill;
        self
    }

    /// `--invert`: [`Question::SampleRate`] passes on the records that it would otherwise drop,
    /// those that lack the key included. The filter still applies.
    pub fn invert(&mut self, invert: bool) -> &mut Self {
        self.invert = invert;
        self
    }

    /// `--exact`: [`Question::Uniq`] fails where its keys outgrow the memory, and so drops no new one.
    pub fn exact(&mut self, exact: bool) -> &mut Self {
        self.exact = exact;
        self
    }

    /// `--last`: answers for the last `count` records, which are picked before the filter.
    ///
    /// If they outgrow the memory, they are summarised in panes, and the oldest may lie partly out
    /// of range. Bounds allow for any part of it, and estimates count it by the share that is in.
    pub fn last_records(&mut self, count: u64) -> &mut Self {
        self.last_records = Some(count);
        self
    }

    /// `--last`: answers for the times in (newest − `length`, newest]. If they outgrow the memory,
    /// the same holds as for [`last_records`](Self::last_records).
    pub fn last_time(&mut self, length: Duration) -> &mut Self {
        self.last_time = Some(length);
        self
    }

    /// `--lateness`: closes a window once a time later than its end plus `lateness` arrives.
    ///
    /// Without it, a question's windows stay open and take records in any order, and those of
    /// SQL wait five seconds. `Duration::MAX` keeps all of them open, as `--lateness end` does.
    /// By [`Clock::Arrival`] nothing is late, and windows close on time.
    pub fn lateness(&mut self, lateness: Duration) -> &mut Self {
        self.lateness = Some(lateness);
        self
    }

    /// `--memory`: the bytes that keys, groups and windows may take together, from 16 KiB.
    /// One plan uses at most 12 GiB, however much it is given.
    pub fn memory(&mut self, bytes: usize) -> &mut Self {
        self.memory = bytes;
        self
    }

    /// `--seed`: chooses the hash functions and the random draws.
    pub fn seed(&mut self, seed: Seed) -> &mut Self {
        self.seed = seed;
        self
    }

    /// `--hashes-only`: [`Question::Distinct`] keeps hashes in place of keys, and its result suits
    /// [`Overlaps`](crate::Overlaps) however many keys there are. Whoever knows the seed can test a
    /// guess against the hashes.
    pub fn hashes_only(&mut self, hashes_only: bool) -> &mut Self {
        self.hashes_only = hashes_only;
        self
    }

    /// `--strict`: stops at text that should be a number and is not, instead of counting it.
    pub fn strict(&mut self, strict: bool) -> &mut Self {
        self.strict = strict;
        self
    }

    /// `-n`: at most this many keys of each group of `top`, or groups of `distinct` and `count`.
    pub fn limit(&mut self, rows: usize) -> &mut Self {
        self.limit = Some(rows);
        self
    }
}
