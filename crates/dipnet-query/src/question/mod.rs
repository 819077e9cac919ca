//! Compiles a ready-made question.

mod describe;

use crate::aggregate::{
    AskedKeys, BIN_COUNTS, Binning, FilterSize, Kind, SampleSize, Sketch, description_columns,
    sketch_width,
};
use crate::base::{
    ASKED_KEYS, BINS, BY, CLOCK, Column, DECIMALS, EXACT, Error, FILL, FILTER, Field, HASHES_ONLY,
    INVERT, KEY, KeyLayout, LAST, MOST_FIELDS, Number, RATE, Result, Role, SIGNED, SKETCH, WEIGHT,
    WINDOW,
};
use crate::expr::{Expr, Variable};
use crate::plan::{
    Edges, Extent, Operands, Options, Passthrough, Plan, Question, Source, Steps, Weight,
    Windowing, Work, check_length, check_memory,
};
use crate::sql::{Binder, Definitions, nothing_to_fill};

const MOST_DECIMALS: u8 = 18;

impl Plan {
    /// The plan that answers `question`.
    ///
    /// Fails if an option is out of range, or means nothing to this question.
    pub fn new(question: Question, options: &Options) -> Result<Self> {
        check_memory(options.memory)?;
        let steps = compile(&question, options)?;
        if options.fill {
            check_fill(Some(&question), &steps)?;
        }
        Ok(Self::compiled(
            Source::Question(question),
            options,
            steps,
            [None, None],
        ))
    }
}

fn compile(question: &Question, options: &Options) -> Result<Steps> {
    check_options(question, options)?;
    let (mut fields, definitions) = (Vec::new(), Definitions::new(options)?);
    let mut binder = Binder::new(&mut fields, None, &definitions);
    let key_fields = match question {
        Question::Describe => describe::chosen(options),
        _ => options.key.clone(),
    };
    let given_key = key_fields.iter().map(|field| match question {
        Question::Quantile { .. } | Question::Hist { .. } => binder.numeric_field(field),
        _ => binder.field(field),
    });
    let given_key = given_key.collect::<Result<Vec<_>>>()?;
    let groups = options.by.iter().map(|field| binder.field(field));
    let mut groups = groups.collect::<Result<Vec<_>>>()?;
    let weight = (options.weight.as_ref()).map(|field| binder.numeric_field(field));
    let weight = weight.transpose()?;
    let filter = (options.filter.as_deref()).map(|text| binder.filter(text));
    let filter = filter.transpose()?;
    let mut exprs = given_key
        .iter()
        .chain(&groups)
        .chain(&weight)
        .chain(&filter);
    let uses_timestamp = exprs.any(Expr::uses_timestamp);

    let key = if given_key.is_empty() {
        vec![Expr::field(Variable::RECORD)]
    } else {
        given_key.clone()
    };
    let layout = KeyLayout::of(key.len());
    let mut operands = Operands {
        key,
        weight: weight.clone().map(|value| Weight {
            value,
            decimals: options.decimals,
            why_not_negative: why_not_negative(question),
        }),
        ..Operands::default()
    };
    let aggregate = |kind| Work::Aggregate(vec![kind], None);
    let work = match question {
        Question::Top => aggregate(Kind::Top(())),
        Question::Distinct if options.hashes_only => aggregate(Kind::Hashes(())),
        Question::Distinct => aggregate(Kind::Distinct(())),
        Question::Count => {
            operands = Operands {
                key: given_key,
                number: weight.clone(),
                ..Operands::default()
            };
            aggregate(if weight.is_some() {
                Kind::NetWeight(())
            } else {
                Kind::Count(())
            })
        }
        Question::Quantile { .. } => {
            operands.number = operands.key.pop();
            aggregate(Kind::Quantiles(()))
        }
        Question::Describe => {
            operands = Operands::default();
            aggregate(Kind::Profiles(
                describe::profiling(given_key, options)?.into(),
            ))
        }
        Question::Hist { bins, log } => {
            operands.number = operands.key.pop();
            aggregate(Kind::Bins(Binning {
                bins: *bins,
                is_log: *log,
            }))
        }
        Question::Freq { keys, sketch } => {
            let mut keys: Vec<_> = keys
                .iter()
                .map(|key| layout.join(key, options.ignore_case))
                .collect();
            keys.sort();
            keys.dedup();
            let sketch = sketch.map(|sketch| (sketch, sketch_width(sketch_bytes(options))));
            aggregate(Kind::Frequencies(AskedKeys {
                keys: keys.into(),
                sketch,
            }))
        }
        Question::Sample { size } => {
            operands.verbatim = true;
            aggregate(Kind::Sample(SampleSize {
                records: *size,
                is_weighted: weight.is_some(),
            }))
        }
        Question::SampleRate { rate } => {
            operands.key = given_key;
            Work::Pass(Passthrough::Rate(*rate))
        }
        Question::Bloom { capacity, rate } => aggregate(Kind::Membership(FilterSize {
            capacity: *capacity,
            rate: *rate,
        })),
        Question::Filter { invert } => Work::Pass(Passthrough::Members { invert: *invert }),
        Question::Uniq => {
            // The first of each key in each group is the first of each pair.
            operands.key.append(&mut groups);
            Work::Pass(Passthrough::Uniq)
        }
    };

    let extent = extent(options)?;
    let clock = match (&extent, &options.clock) {
        (Extent::Whole | Extent::LastRecords(_), _) if !uses_timestamp => None,
        (Extent::LastRecords(_), _) => {
            return Err(Error::plan(format!(
                "{LAST} with a number of records does not go with System.Timestamp"
            )));
        }
        (_, Some(clock)) => Some(clock.clone()),
        (_, None) => {
            return Err(Error::plan(format!(
                "{WINDOW}, a timed {LAST} and System.Timestamp need a time: name its field with {CLOCK}"
            )));
        }
    };
    let columns = columns(question, options);
    let mut computed = binder.finish(clock.as_ref())?;
    computed.reads_times |= *question == Question::Describe;
    Ok(Steps {
        computed,
        fields,
        clock,
        filter,
        extent,
        groups,
        operands: vec![operands],
        work,
        limit: None,
        columns,
    })
}

fn check_options(question: &Question, options: &Options) -> Result<()> {
    use Question::{
        Bloom, Count, Distinct, Filter, Freq, Hist, Quantile, Sample, SampleRate, Top, Uniq,
    };
    let streams = matches!(
        question,
        SampleRate { .. } | Bloom { .. } | Filter { .. } | Uniq
    );
    let last = options.last_records.is_some() || options.last_time.is_some();
    let misplaced = [
        (WINDOW.to_string(), streams && options.has_windows()),
        (
            INVERT.to_string(),
            options.invert && !matches!(question, SampleRate { .. }),
        ),
        (EXACT.to_string(), options.exact && *question != Uniq),
        (LAST.to_string(), streams && last),
        (
            WEIGHT.to_string(),
            options.weight.is_some() && (streams || *question == Distinct),
        ),
        (
            BY.to_string(),
            !options.by.is_empty() && matches!(question, Bloom { .. } | Filter { .. }),
        ),
        (
            KEY.to_string(),
            !options.key.is_empty() && matches!(question, Sample { .. }),
        ),
        (
            "several fields".into(),
            options.key.len() > 1 && matches!(question, Quantile { .. } | Hist { .. }),
        ),
        (
            HASHES_ONLY.to_string(),
            options.hashes_only && *question != Distinct,
        ),
        (
            format!("both {HASHES_ONLY} and {LAST}, which keeps a log of its keys"),
            options.hashes_only && last,
        ),
        (
            format!("both {KEY} and {BY}"),
            !options.key.is_empty()
                && !options.by.is_empty()
                && matches!(question, SampleRate { .. }),
        ),
        (
            format!("both {WINDOW} and {LAST}"),
            options.has_windows() && last,
        ),
        (
            format!("{LAST} in both records and time"),
            options.last_records.is_some() && options.last_time.is_some(),
        ),
    ];
    if let Some((what, _)) = misplaced.iter().find(|(_, given)| *given) {
        return Err(Error::plan(format!(
            "{} does not take {what}",
            question.name()
        )));
    }
    if options
        .key
        .iter()
        .chain(&options.by)
        .chain(&options.weight)
        .any(|field| *field == Field::Position(0))
    {
        return Err(Error::plan("there is no field 0: positions count from 1"));
    }
    if options.key.len() + options.by.len() > MOST_FIELDS {
        return Err(Error::plan(format!(
            "{KEY} and {BY} name more than {MOST_FIELDS} fields"
        )));
    }
    if options.decimals > MOST_DECIMALS {
        return Err(Error::plan(format!(
            "{DECIMALS} is {}, but must be at most {MOST_DECIMALS}",
            options.decimals
        )));
    }
    match question {
        Quantile { percents } => percents
            .iter()
            .try_for_each(|&percent| percent_as_fraction(percent).map(drop)),
        Freq { keys, sketch: None } if keys.is_empty() => Err(Error::plan(format!(
            "`freq` needs {ASKED_KEYS} to count, or {SKETCH} to keep a sketch of every key"
        ))),
        Freq { keys, .. } => check_keys(keys, options.key.len().max(1)),
        Sample { size: 0 } => Err(Error::plan(
            "the sample's size is 0, but must be at least 1",
        )),
        SampleRate { rate } if !(*rate > 0.0 && *rate <= 1.0) => Err(Error::plan(format!(
            "{RATE} is {rate}, but must be more than 0 and at most 1 (100%)"
        ))),
        Hist { bins, .. } if !BIN_COUNTS.contains(bins) => Err(Error::plan(format!(
            "{BINS} is {bins}, but must be from {} to {}",
            BIN_COUNTS.start(),
            BIN_COUNTS.end()
        ))),
        Top
        | Hist { .. }
        | Question::Describe
        | Distinct
        | Count
        | Sample { .. }
        | SampleRate { .. }
        | Bloom { .. }
        | Filter { .. }
        | Uniq => Ok(()),
    }
}

/// Refuses to fill windows that there are not, or whose rows would show nothing.
pub(crate) fn check_fill(question: Option<&Question>, steps: &Steps) -> Result<()> {
    match (question, &steps.extent) {
        (Some(question @ (Question::Top | Question::Sample { .. } | Question::Hist { .. })), _) => {
            Err(Error::plan(format!(
                "{} does not take {FILL}, since an empty window has no keys, bins or records to show",
                question.name()
            )))
        }
        (_, Extent::Windows(_)) => Ok(()),
        (Some(_), _) => Err(Error::plan(format!("{FILL} needs {WINDOW}"))),
        (None, _) => Err(nothing_to_fill()),
    }
}

pub(crate) fn check_keys(keys: &[Vec<Vec<u8>>], fields: usize) -> Result<()> {
    match keys.iter().find(|key| key.len() != fields) {
        Some(key) => Err(Error::plan(format!(
            "the key has {fields} field(s), but {ASKED_KEYS} gives {}",
            key.len()
        ))),
        None => Ok(()),
    }
}

/// The exact fraction that the user's digits mean, so that 7% of 100 is rank 7 and not 8.
pub(crate) fn percent_as_fraction(percent: f64) -> Result<Number> {
    let fraction = percent
        .to_string()
        .parse::<Number>()
        .ok()
        .and_then(|percent| percent.times(Number::scaled(1, 2)));
    fraction
        .filter(|_| (0.0..=100.0).contains(&percent))
        .ok_or_else(|| {
            Error::plan(format!(
                "a percentile is {percent}, but must be from 0 to 100"
            ))
        })
}

fn why_not_negative(question: &Question) -> Option<String> {
    match question {
        Question::Freq {
            sketch: Some(Sketch::CountMin),
            ..
        } => Some(format!(
            "A total below zero would break Count-Min's bound: add {SIGNED} to save a Count Sketch"
        )),
        Question::Freq { .. } => None,
        _ => Some(format!(
            "Only `count` and `freq` net negative weights: use one of them, or leave these out with {FILTER}"
        )),
    }
}

/// A lone sketch takes half of a small memory and an eighth of a large one, because saving it
/// makes two copies. Many must share.
fn sketch_bytes(options: &Options) -> usize {
    let shared = !options.by.is_empty()
        || options.has_windows()
        || options.last_records.is_some()
        || options.last_time.is_some();
    if shared {
        (options.memory / 256).clamp(512, 1 << 20)
    } else {
        (options.memory / 8)
            .clamp(8 << 20, 1 << 30)
            .min(options.memory / 2)
    }
}

fn extent(options: &Options) -> Result<Extent> {
    if let Some(period) = options.period {
        return Windowing::calendar(period, options.zone.as_deref()).map(Extent::Windows);
    }
    let Some(length) = options.window else {
        return Extent::last(options);
    };
    let length = check_length(WINDOW, length.as_nanos() as i128)?;
    Windowing::new(length, length, Edges::IncludeStart, options.zone.as_deref())
        .map(Extent::Windows)
}

fn columns(question: &Question, options: &Options) -> Vec<Column> {
    let named = |fields: &[Field], role| {
        fields
            .iter()
            .map(|field| Column::new(field.to_string(), role, false))
            .collect()
    };
    let value = |name| Column::new(name, Role::Value, true);
    let total = if options.weight.is_some() {
        "total"
    } else {
        "count"
    };
    let own = match question {
        Question::Top | Question::Freq { .. } | Question::Bloom { .. } => {
            let whole_record = [Field::Name("key".into())];
            [
                vec![value(total)],
                named(
                    if options.key.is_empty() {
                        &whole_record
                    } else {
                        &options.key
                    },
                    Role::Key,
                ),
            ]
            .concat()
        }
        Question::Distinct => vec![value("distinct")],
        Question::Count => vec![value(total)],
        Question::Describe => description_columns(),
        Question::Hist { .. } => {
            let edge = |name| Column::new(name, Role::Selected, false);
            vec![edge("from"), edge("to"), value(total)]
        }
        Question::Quantile { .. } => {
            vec![Column::new("percentile", Role::Key, false), value("value")]
        }
        Question::Sample { .. }
        | Question::SampleRate { .. }
        | Question::Filter { .. }
        | Question::Uniq => {
            return Vec::new();
        }
    };
    let window = options
        .has_windows()
        .then(|| Column::new("window", Role::Window, false));
    [Vec::from_iter(window), own, named(&options.by, Role::Group)].concat()
}
