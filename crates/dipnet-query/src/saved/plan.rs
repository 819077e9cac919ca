//! A plan is saved as what it was made from, and loaded by compiling that again. So a file cannot
//! hold a plan that the constructors would refuse, and the compiled form is free to change.

use dipnet::Seed;
use dipnet::internal::envelope::{self, Kind};
use dipnet::internal::error;
use jiff::Timestamp;

use super::Wire;
use crate::aggregate::Sketch;
use crate::base::time_parser::{TimeFormat, TimeSettings};
use crate::base::{Clock, DAY, Decoder, Encoder, FORMAT_VERSION, Field, Loaded, Saved};
use crate::plan::{Options, Period, Plan, Question, Source};
use crate::sql::{Origin, plans};

const KIND: Kind = Kind {
    id: 0x0903,
    version: FORMAT_VERSION,
    name: "plan",
};

pub(crate) fn seal_plan(plan: &Plan) -> Vec<u8> {
    envelope::seal(KIND, &Wire::new(plan, |out| write(plan, out)))
}

pub(crate) fn open_plan(bytes: &[u8], secret: Option<[u8; 16]>) -> Loaded<Plan> {
    let wire: Wire<'_> = envelope::open(KIND, bytes)?;
    wire.open(KIND.version, secret, |plan, _| Ok(plan))
}

/// An option that was added after the first release.
struct Tagged {
    /// Never reused.
    tag: u64,
    /// Writes nothing if the option is not used.
    write: fn(&Options, &mut Encoder<'_>),
    read: fn(&mut Options, &mut Decoder<'_>) -> Loaded<()>,
}

/// In the order of their tags. A new option needs an entry here, and no new format version.
const TAGGED: &[Tagged] = &[
    Tagged {
        tag: 1,
        write: |options, out| options.words.iter().for_each(|words| _ = out.put(words)),
        read: |options, input| input.get().map(|words| options.words = Some(words)),
    },
    Tagged {
        tag: 2,
        write: |options, out| options.period.iter().for_each(|period| _ = out.put(period)),
        read: |options, input| {
            input
                .get()
                .map(|period| _ = options.calendar_window(period))
        },
    },
    Tagged {
        tag: 3,
        write: |options, out| _ = options.fill.then(|| out.put(&true)),
        read: |options, input| input.get().map(|fill| options.fill = fill),
    },
    Tagged {
        tag: 4,
        write: |options, out| _ = options.invert.then(|| out.put(&true)),
        read: |options, input| input.get().map(|invert| options.invert = invert),
    },
    Tagged {
        tag: 5,
        write: |options, out| _ = options.exact.then(|| out.put(&true)),
        read: |options, input| input.get().map(|exact| options.exact = exact),
    },
    Tagged {
        tag: 6,
        write: |options, out| _ = options.hashes_only.then(|| out.put(&true)),
        read: |options, input| input.get().map(|is_set| options.hashes_only = is_set),
    },
    Tagged {
        tag: 7,
        write: |options, out| _ = (!options.lets.is_empty()).then(|| out.put(&options.lets)),
        read: |options, input| input.get().map(|lets| options.lets = lets),
    },
    Tagged {
        tag: 8,
        write: |options, out| {
            _ = (options.times != TimeSettings::default()).then(|| out.put(&options.times))
        },
        read: |options, input| input.get().map(|times| options.times = times),
    },
];

fn write_tagged(options: &Options, out: &mut Encoder<'_>) {
    for option in TAGGED {
        let mut value = Vec::new();
        (option.write)(options, &mut Encoder::new(&mut value));
        if !value.is_empty() {
            out.put(&option.tag).raw(&value);
        }
    }
    out.tag(0);
}

fn read_tagged(options: &mut Options, input: &mut Decoder<'_>) -> Loaded<()> {
    let mut later = TAGGED.iter();
    while let Some(tag @ 1..) = input.since_version_2::<u64>()? {
        // Going on without an option would answer another question.
        let option = later.find(|option| option.tag == tag).ok_or_else(|| {
            let why =
                format!("the plan has option {tag}, which this release of dipnet does not know");
            error::new(dipnet::ErrorKind::UnsupportedVersion, why)
        })?;
        (option.read)(options, input)?;
    }
    Ok(())
}

pub(super) fn write(plan: &Plan, out: &mut Encoder<'_>) {
    match plan.source() {
        Source::Sql(text) => out.tag(0).put(text),
        Source::Question(question) => out.tag(1).put(question),
    };
    let options = &mut plan.options().clone();
    if !plan.steps().computed.reads_times {
        options.times = TimeSettings::default();
    }
    out.put(&options.key)
        .put(&options.by)
        .put(&options.filter)
        .put(&options.weight)
        .put(&options.decimals);
    out.put(&options.ignore_case)
        .put(&options.clock)
        .put(&options.zone)
        .put(&options.window);
    out.put(&options.last_records)
        .put(&options.last_time)
        .put(&options.lateness);
    out.put(&options.memory)
        .put(&options.strict)
        .put(&options.limit);
    write_tagged(options, out);
}

pub(super) fn read(input: &mut Decoder<'_>, seed: Seed) -> Loaded<Plan> {
    let source = match input.tag("the plan", 2)? {
        0 => Source::Sql(input.get()?),
        _ => Source::Question(input.get()?),
    };
    let mut options = Options {
        key: input.get()?,
        by: input.get()?,
        filter: input.get()?,
        weight: input.get()?,
        decimals: input.get()?,
        ignore_case: input.get()?,
        clock: input.get()?,
        zone: input.get()?,
        window: input.get()?,
        last_records: input.get()?,
        last_time: input.get()?,
        lateness: input.get()?,
        memory: input.get()?,
        strict: input.get()?,
        limit: input.get()?,
        seed,
        ..Options::new()
    };
    read_tagged(&mut options, input)?;
    let compiled = match source {
        Source::Sql(text) => plans(&text, &options, Origin::Saved),
        Source::Question(question) => Plan::new(question, &options).map(|plan| vec![plan]),
    };
    let compiled =
        compiled.map_err(|why| error::damaged(format_args!("its plan is refused: {why}")))?;
    let [plan] = compiled
        .try_into()
        .map_err(|_| error::damaged("its plan has several statements"))?;
    Ok(plan)
}

impl Saved for (String, String) {
    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.0).put(&self.1);
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        Ok((input.get()?, input.get()?))
    }
}

/// Only the day of `now` matters, so two runs on one day save the same bytes.
impl Saved for TimeSettings {
    fn write(&self, out: &mut Encoder<'_>) {
        let day = self.now.map(|now| now.as_nanosecond().div_euclid(DAY));
        out.put(&self.format.to_string())
            .put(&self.year.map(|year| year.to_string()))
            .put(&day);
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        let (format, year, day): (String, Option<String>, Option<i128>) =
            (input.get()?, input.get()?, input.get()?);
        let settings = || {
            let now = day.map(|day| Timestamp::from_nanosecond(day.saturating_mul(DAY)));
            Some(Self {
                format: if format.is_empty() {
                    TimeFormat::Detect
                } else {
                    format.parse().ok()?
                },
                year: year.map(|year| year.parse()).transpose().ok()?,
                now: now.transpose().ok()?,
            })
        };
        settings().ok_or_else(|| error::damaged("its way of reading times is not valid"))
    }
}

impl Saved for Field {
    fn write(&self, out: &mut Encoder<'_>) {
        match self {
            Self::Name(name) => out.tag(0).put(name),
            Self::Position(position) => out.tag(1).put(position),
        };
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        Ok(match input.tag("a field", 2)? {
            0 => Self::Name(input.get()?),
            _ => Self::Position(input.get()?),
        })
    }
}

impl Saved for Period {
    fn write(&self, out: &mut Encoder<'_>) {
        out.tag(*self as u8);
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        let code = input.tag("a period", Self::ALL.len() as u8)?;
        Ok(Self::ALL[usize::from(code)])
    }
}

impl Saved for Clock {
    fn write(&self, out: &mut Encoder<'_>) {
        match self {
            Self::Arrival => out.tag(0),
            Self::Field(field) => out.tag(1).put(field),
        };
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        Ok(input
            .get::<Option<Field>>()?
            .map_or(Self::Arrival, Self::Field))
    }
}

impl Saved for Question {
    fn write(&self, out: &mut Encoder<'_>) {
        match self {
            Self::Top => out.tag(0),
            Self::Distinct => out.tag(1),
            Self::Count => out.tag(2),
            Self::Quantile { percents } => out.tag(3).put(percents),
            Self::Freq { keys, sketch } => {
                out.tag(4).put(&keys.len());
                for key in keys {
                    key.iter()
                        .fold(out.put(&key.len()), |out, part| out.bytes(part));
                }
                out.tag(match sketch {
                    None => 0,
                    Some(Sketch::CountMin) => 1,
                    Some(Sketch::CountSketch) => 2,
                })
            }
            Self::Sample { size } => out.tag(5).put(size),
            Self::SampleRate { rate } => out.tag(6).put(rate),
            Self::Bloom { capacity, rate } => out.tag(7).put(capacity).put(rate),
            Self::Filter { invert } => out.tag(8).put(invert),
            Self::Uniq => out.tag(9),
            Self::Hist { bins, log } => out.tag(10).put(bins).put(log),
            Self::Describe => out.tag(11),
        };
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        Ok(match input.tag("the question", 12)? {
            0 => Self::Top,
            1 => Self::Distinct,
            2 => Self::Count,
            3 => Self::Quantile {
                percents: input.get()?,
            },
            4 => {
                let key = |input: &mut Decoder<'_>| {
                    (0..input.get::<u64>()?)
                        .map(|_| Ok(input.bytes()?.to_vec()))
                        .collect()
                };
                let keys = (0..input.get::<u64>()?)
                    .map(|_| key(input))
                    .collect::<Loaded<_>>()?;
                let sketches = [None, Some(Sketch::CountMin), Some(Sketch::CountSketch)];
                Self::Freq {
                    keys,
                    sketch: sketches[usize::from(input.tag("the sketch", 3)?)],
                }
            }
            5 => Self::Sample { size: input.get()? },
            6 => Self::SampleRate { rate: input.get()? },
            7 => Self::Bloom {
                capacity: input.get()?,
                rate: input.get()?,
            },
            8 => Self::Filter {
                invert: input.get()?,
            },
            9 => Self::Uniq,
            11 => Self::Describe,
            _ => Self::Hist {
                bins: input.get()?,
                log: input.get()?,
            },
        })
    }
}
