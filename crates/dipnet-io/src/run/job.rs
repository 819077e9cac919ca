//! Which query reads which stream, and where its rows go.

use std::path::{Path, PathBuf};

use dipnet_query::internal::{OptionsPlumbing, PlanPlumbing};
use dipnet_query::{Clock, Executor, Field, Options, Plan, Question};

use super::live::are_followed;
use super::timing::{Last, Timing, check_arrival};
use crate::error::{Result, fail};
use crate::format::ReadOptions;
use crate::observer::Observer;
use crate::source::{Input, identity};

/// Plans, with the streams that they read and the outputs that they write to.
///
/// A question, such as `top`, is a job of one plan. Either kind of plan is called a query here, and
/// is known by its place among the plans.
#[derive(Debug)]
pub struct Job {
    pub(super) plans: Vec<Plan>,
    pub(super) streams: Vec<Stream>,
    pub(super) targets: Vec<Target>,
}

/// What a question's key is.
#[derive(Clone, Debug, Default)]
pub struct Key {
    /// With none, it is the whole record.
    pub fields: Vec<Field>,
    /// Each word of those fields is a record of its own.
    pub words: bool,
}

/// A stream as the caller describes it.
#[derive(Clone, Debug)]
pub struct StreamSpec {
    /// In lower case. With no name, it is whatever `FROM` calls it.
    pub name: Option<String>,
    pub inputs: Vec<Input>,
    pub read: ReadOptions,
    /// `read` as text. A checkpoint keeps it, and refuses a run that has another.
    pub flags: String,
}

/// Inputs that are read one after another, and the queries that take their records.
#[derive(Debug)]
pub(super) struct Stream {
    pub(super) name: String,
    pub(super) inputs: Vec<Input>,
    pub(super) read: ReadOptions,
    pub(super) flags: String,
    /// For each input, whether it may pause: a pipe or the like, or a followed file.
    pub(super) is_live: Vec<bool>,
    pub(super) queries: Vec<usize>,
    /// Whether the key is the whole record.
    pub(super) keys_on_record: bool,
    /// Whether some query is about the last so long.
    asks_last_time: bool,
}

impl Stream {
    fn new(name: String, spec: StreamSpec, queries: Vec<usize>, timing: &Timing) -> Result<Self> {
        let StreamSpec {
            inputs,
            mut read,
            mut flags,
            ..
        } = spec;
        read.check()?;
        read.date_and_time = timing.date_and_time();
        if let Some([date, time]) = &read.date_and_time {
            flags = format!("{flags} --time {date},{time}").trim_start().into();
        }
        read.follow = read.follow && are_followed(&inputs)?;
        if read.follow {
            if let Some(input) = inputs.iter().find(|it| !read.format_of(it).is_text()) {
                fail!(
                    Options,
                    "--follow can't read {input}: a Parquet file does not grow"
                );
            }
            flags = format!("{flags} --follow").trim_start().into();
        }
        let is_live = (inputs.iter()).map(|input| Ok(read.follow || input.size()?.is_none()));
        Ok(Self {
            is_live: is_live.collect::<Result<_>>()?,
            name,
            inputs,
            read,
            flags,
            queries,
            keys_on_record: false,
            asks_last_time: matches!(timing.last, Some(Last::Time(_))),
        })
    }

    pub(super) fn is_live(&self) -> bool {
        self.is_live.contains(&true)
    }

    /// Whether some input can't be read again.
    pub(super) fn has_pipe(&self) -> bool {
        self.is_live() && !self.read.follow
    }

    pub(super) fn first_file(&self) -> Option<&Input> {
        let file = self.is_live.iter().position(|is_live| !is_live)?;
        Some(&self.inputs[file])
    }
}

/// An output, and the queries that write to it.
#[derive(Debug)]
pub struct Target {
    /// `None` is the caller's own output.
    pub path: Option<PathBuf>,
    pub queries: Vec<usize>,
}

impl Target {
    /// Whether it takes only a `SELECT *` with `ORDER BY`, whose header and records come at the end.
    pub fn is_ordered_records(&self, plans: &[Plan]) -> bool {
        let is_ordered =
            |plan: &Plan| plan.question().is_none() && plan.passes_records() && plan.keeps_answer();
        matches!(self.queries[..], [query] if is_ordered(&plans[query]))
    }

    /// Whether the queries' rows are of different kinds, so that each needs its [`label`].
    pub fn is_mixed(&self, plans: &[Plan]) -> bool {
        let kind = |&query: &usize| {
            let plan = &plans[query];
            // The columns of `SELECT *` are its stream's. One INTO says that they are the same.
            let stream =
                (plan.stream()).filter(|_| plan.passes_records() && plan.target().is_none());
            (plan.target(), plan.columns(), stream.map(str::to_lowercase))
        };
        (self.queries.iter()).any(|query| kind(query) != kind(&self.queries[0]))
    }
}

/// What a query is called where it must be told from the others: its `INTO`, or its number.
pub fn label(plans: &[Plan], query: usize) -> String {
    (plans[query].target()).map_or_else(|| (query + 1).to_string(), str::to_owned)
}

/// A message about one query, with its label if there are several.
pub fn notice_of(plans: &[Plan], query: usize, message: impl std::fmt::Display) -> String {
    match plans {
        [_] => message.to_string(),
        _ => format!("query {}: {message}", label(plans, query)),
    }
}

impl Job {
    /// One question about one stream. `options` has all but its key and its times.
    pub fn question(
        question: Question,
        mut options: Options,
        key: Key,
        timing: &Timing,
        spec: StreamSpec,
        observer: &dyn Observer,
    ) -> Result<Self> {
        let mut stream = Stream::new(String::new(), spec, vec![0], timing)?;
        check_date_and_time(timing, &options)?;
        timing.apply(&stream, &mut options, observer)?;
        let has_key = !matches!(
            question,
            Question::Count
                | Question::Describe
                | Question::Sample { .. }
                | Question::SampleRate { .. }
        );
        stream.keys_on_record = has_key && key.fields.is_empty() && !key.words;
        stream.read.keys_on_record = stream.keys_on_record;
        stream.read.detects = question == Question::Describe;
        options.words(key.words);
        if !key.words {
            options.key(key.fields);
        } else if matches!(question, Question::Quantile { .. } | Question::Hist { .. }) {
            fail!(
                Options,
                "a question about numbers does not take --words, which would split them at their points"
            );
        } else {
            check_are_read(&key.fields, &options, "--words")?;
            stream.read.words = Some(key.fields);
        }
        let plan = Plan::new(question, &options)?;
        if timing.time.is_some() && plan.clock().is_none() {
            observer.notice(
                "--time has no effect without --window, a --last such as 5m, or System.Timestamp \
                 in --where",
            );
        }
        Ok(Self {
            targets: targets(std::slice::from_ref(&plan), &[])?,
            plans: vec![plan],
            streams: vec![stream],
        })
    }

    /// Standing queries. `timing` gives the lateness, and the time of a query that has no
    /// `TIMESTAMP BY`. `into` binds the names after `INTO` to paths.
    pub fn sql(
        sql: &str,
        mut options: Options,
        timing: &Timing,
        specs: Vec<StreamSpec>,
        into: &[(String, PathBuf)],
        observer: &dyn Observer,
    ) -> Result<Self> {
        timing.apply_extent(&mut options);
        if let Some(lateness) = timing.lateness {
            options.lateness(lateness);
        }
        check_date_and_time(timing, &options)?;
        let mut plans = Plan::from_sql(sql, &options)?;
        let streams = streams(&plans, specs, timing)?;
        for stream in &streams {
            if let Some(clock) = timing.field_clock(&stream.read) {
                let timed = Plan::from_sql(sql, options.clone().clock(clock))?;
                for &query in &stream.queries {
                    plans[query] = timed[query].clone();
                }
            }
            check_arrival(stream, &plans, observer)?;
        }
        if let Some(clock) = timing
            .time
            .as_ref()
            .map(|it| Clock::Field(it.first.clone()))
            && !plans.iter().any(|plan| plan.clock() == Some(&clock))
        {
            observer.notice(
                "--time has no effect: each query has its own TIMESTAMP BY, or needs no time",
            );
        }
        Ok(Self {
            targets: targets(&plans, into)?,
            plans,
            streams,
        })
    }

    pub fn plans(&self) -> &[Plan] {
        &self.plans
    }

    pub fn targets(&self) -> &[Target] {
        &self.targets
    }

    pub fn inputs(&self) -> Vec<Input> {
        let inputs = self.streams.iter().flat_map(|stream| &stream.inputs);
        inputs.cloned().collect()
    }

    /// A new executor for each plan.
    pub fn executors(&self) -> Result<Vec<Executor>> {
        self.plans.iter().map(|it| Ok(Executor::new(it)?)).collect()
    }

    /// The name of the format of each input whose records are passed on unchanged.
    pub fn formats_passed_on(&self) -> impl Iterator<Item = &'static str> {
        let passes = |stream: &&Stream| self.plans_of(stream).any(Plan::passes_records);
        self.streams.iter().filter(passes).flat_map(|stream| {
            (stream.inputs.iter()).map(|input| stream.read.format_of(input).info().name)
        })
    }

    pub(super) fn plans_of(&self, stream: &Stream) -> impl Iterator<Item = &Plan> {
        stream.queries.iter().map(|&query| &self.plans[query])
    }

    /// Whether records are used whole, so that all inputs of `stream` need the same columns.
    pub(super) fn uses_whole_records(&self, stream: &Stream) -> bool {
        let passes = self.plans_of(stream).any(Plan::passes_records);
        stream.keys_on_record || (passes && stream.read.words.is_none())
    }

    /// Whether several queries of `stream` write to one output. Their rows must then come in the
    /// order of the records that caused them, and not in one that depends on where blocks end.
    pub(super) fn shares_an_output(&self, stream: &Stream) -> bool {
        let is_fed = |query: &&usize| stream.queries.contains(query);
        (self.targets.iter()).any(|target| target.queries.iter().filter(is_fed).count() > 1)
    }

    /// Whether what is printed depends on the newest time that the records of `stream` have.
    pub(super) fn follows_newest_time(&self, stream: &Stream) -> bool {
        self.plans_of(stream).any(|plan| {
            matches!(plan.clock(), Some(Clock::Field(_)))
                && !(stream.read.idle.is_some() && stream.is_live())
                && (stream.asks_last_time || (stream.is_live() && plan.closes_windows()))
        })
    }

    /// Whether every row of `target` can be made again, by reading files again.
    pub(super) fn is_repeatable(&self, target: &Target) -> bool {
        let feeds = |stream: &Stream| stream.queries.iter().any(|it| target.queries.contains(it));
        !(self.streams.iter()).any(|stream| stream.has_pipe() && feeds(stream))
    }
}

/// Refuses a computed field among those that the reader must handle for `flag`.
fn check_are_read(fields: &[Field], options: &Options, flag: &str) -> Result<()> {
    match fields.iter().find(|field| options.computes(field)) {
        Some(field) => fail!(
            Options,
            "{flag} works on the input's own fields, before --let computes '{field}'"
        ),
        None => Ok(()),
    }
}

fn check_date_and_time(timing: &Timing, options: &Options) -> Result<()> {
    let fields = Vec::from_iter(timing.date_and_time().into_iter().flatten());
    check_are_read(&fields, options, "--time with two fields")
        .map_err(|error| error.advise("Join the two in one --let, with Concat"))
}

fn streams(plans: &[Plan], specs: Vec<StreamSpec>, timing: &Timing) -> Result<Vec<Stream>> {
    let from = |plan: &Plan| plan.stream().unwrap_or_default().to_lowercase();
    let names: Option<Vec<&str>> = specs.iter().map(|it| it.name.as_deref()).collect();
    if let Some(names) = names
        && let Some(unknown) = plans.iter().map(from).find(|it| !names.contains(&&**it))
    {
        fail!(
            Options,
            "there is no stream '{unknown}'; --stream names {}",
            names.join(", ")
        );
    }
    let mut streams: Vec<Stream> = Vec::new();
    for spec in specs {
        let reads =
            |&query: &usize| (spec.name.as_ref()).is_none_or(|it| *it == from(&plans[query]));
        let queries: Vec<usize> = (0..plans.len()).filter(reads).collect();
        let name = spec.name.clone().unwrap_or_else(|| from(&plans[0]));
        if queries.is_empty() {
            fail!(Options, "no query reads FROM {name}, which --stream names");
        }
        let stream = Stream::new(name, spec, queries, timing)?;
        let is_same = |it: &&mut Stream| it.inputs == stream.inputs && it.flags == stream.flags;
        if let Some(same) = streams.iter_mut().find(is_same) {
            same.queries.extend(stream.queries);
            same.queries.sort_unstable();
            continue;
        }
        for (input, &is_live) in stream.inputs.iter().zip(&stream.is_live) {
            let is_taken = streams.iter().any(|other| other.inputs.contains(input));
            if is_taken && ((is_live && !stream.read.follow) || *input == Input::Stdin) {
                fail!(
                    Options,
                    "{input} can be read only once, so it can't be part of two streams"
                );
            }
        }
        streams.push(stream);
    }
    // The order of the flags then means nothing, to the output or to a checkpoint.
    streams.sort_by_key(|stream| stream.queries[0]);
    Ok(streams)
}

fn targets(plans: &[Plan], into: &[(String, PathBuf)]) -> Result<Vec<Target>> {
    let goes_to =
        |plan: &Plan, name: &str| plan.target().is_some_and(|it| it.to_lowercase() == name);
    for (index, (name, _)) in into.iter().enumerate() {
        if !plans.iter().any(|plan| goes_to(plan, name)) {
            fail!(Options, "no query writes INTO {name}, which --into names");
        } else if into[..index].iter().any(|(earlier, _)| earlier == name) {
            fail!(Options, "--into names {name} twice");
        }
    }
    let mut targets: Vec<Target> = Vec::new();
    for (query, plan) in plans.iter().enumerate() {
        let path = into.iter().find(|(name, _)| goes_to(plan, name));
        let path = path
            .map(|(_, path)| &**path)
            .filter(|&it| it != Path::new("-"));
        let is_same = |it: &&mut Target| it.path.as_deref().map(identity) == path.map(identity);
        match targets.iter_mut().find(is_same) {
            Some(target) => target.queries.push(query),
            None => targets.push(Target {
                path: path.map(Path::to_owned),
                queries: vec![query],
            }),
        }
    }
    Ok(targets)
}
