//! Streams as lists of events, and results as lines of text.

use std::fmt::Display;
use std::slice;
use std::time::Duration;

use dipnet_query::{
    Batch, Clock, Error, ErrorKind, Executor, Field, Measure, Notice, NoticeKind, Options, Plan,
    Question, Sink, Time, Value,
};
use dipnet_testkit::streams::Random;

pub(crate) type Rows = Vec<Vec<Value<'static>>>;

#[derive(Clone, Debug, Default)]
pub(crate) struct Event {
    pub(crate) millis: Option<i64>,
    fields: Vec<(&'static str, String)>,
}

impl Event {
    pub(crate) fn at_millis(millis: i64) -> Self {
        Self {
            millis: Some(millis),
            fields: Vec::new(),
        }
    }

    pub(crate) fn at(seconds: i64) -> Self {
        Self::at_millis(seconds * 1000)
    }

    pub(crate) fn with(mut self, name: &'static str, value: impl Display) -> Self {
        self.fields.push((name, value.to_string()));
        self
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        let found = self.fields.iter().find(|(known, _)| *known == name);
        found.map(|(_, value)| &**value)
    }

    pub(crate) fn number(&self, name: &str) -> Option<f64> {
        self.get(name)?.parse().ok()
    }
}

/// Events with no time, from rows such as `a,1 b,2`. `?` is an absent field.
pub(crate) fn table(names: &[&'static str], rows: &str) -> Vec<Event> {
    let event = |row: &str| {
        let fields = names.iter().zip(row.split(','));
        fields
            .filter(|(_, value)| *value != "?")
            .fold(Event::default(), |event, (name, value)| {
                event.with(name, value)
            })
    };
    rows.split(' ').map(event).collect()
}

pub(crate) fn time_of(millis: i64) -> Time {
    Time::from_nanos(i128::from(millis) * 1_000_000).unwrap()
}

/// The events as a reader would give them: lines of values, each followed by a comma.
pub(crate) fn batch(plans: &[Plan], events: &[Event], lines_before: u64) -> (Batch, Vec<u8>) {
    let (mut batch, mut buffer) = (Batch::new(plans), Vec::new());
    let names: Vec<_> = batch.fields().iter().map(Field::to_string).collect();
    for (event, line) in events.iter().zip(1..) {
        let length: usize = event.fields.iter().map(|(_, value)| value.len() + 1).sum();
        batch.push(
            buffer.len()..buffer.len() + length,
            1,
            lines_before.saturating_add(line),
        );
        for (name, value) in &event.fields {
            if let Some(column) = names.iter().position(|wanted| wanted == name) {
                batch.set(column, buffer.len()..buffer.len() + value.len());
            }
            buffer.extend_from_slice(value.as_bytes());
            buffer.push(b',');
        }
        buffer.push(b'\n');
        if let Some(millis) = event.millis {
            (0..batch.clocks().len()).for_each(|clock| batch.set_time(clock, time_of(millis)));
        }
    }
    (batch, buffer)
}

pub(crate) fn push(run: &mut Executor, events: &[Event], sink: &mut dyn Sink) -> Result<(), Error> {
    let (mut batch, buffer) = batch(slice::from_ref(run.plan()), events, run.records());
    run.push(&mut batch, &buffer, sink)
}

/// An executor that has taken `events`, and the rows that it passed on meanwhile.
pub(crate) fn fed(plan: &Plan, events: &[Event]) -> (Executor, Rows) {
    let (mut run, mut rows) = (Executor::new(plan).unwrap(), Rows::new());
    push(&mut run, events, &mut rows).unwrap();
    (run, rows)
}

pub(crate) fn snapshot(run: &Executor) -> Rows {
    let mut rows = Rows::new();
    run.snapshot(&mut rows).unwrap();
    rows
}

/// Everything that a run gives.
#[derive(Debug, PartialEq)]
pub(crate) struct Outcome {
    pub(crate) rows: Rows,
    pub(crate) notices: Vec<Notice>,
}

impl Outcome {
    pub(crate) fn of(plan: &Plan, events: &[Event]) -> Self {
        let (run, rows) = fed(plan, events);
        Self::at_end(&run, rows)
    }

    pub(crate) fn at_end(run: &Executor, mut rows: Rows) -> Self {
        run.snapshot(&mut rows).unwrap();
        let notices = run.notices();
        Self { rows, notices }
    }

    pub(crate) fn lines(&self) -> Vec<String> {
        lines(&self.rows)
    }

    pub(crate) fn notice(&self, kind: NoticeKind) -> Option<String> {
        let found = self.notices.iter().find(|notice| notice.kind() == kind);
        found.map(Notice::to_string)
    }

    #[track_caller]
    pub(crate) fn assert_says(&self, kind: NoticeKind, words: &str) {
        let says = self.notice(kind).is_some_and(|text| text.contains(words));
        assert!(says, "no {kind:?} with {words:?} in {:?}", self.notices);
    }
}

pub(crate) fn lines(rows: &Rows) -> Vec<String> {
    let line = |row: &Vec<Value<'_>>| Vec::from_iter(row.iter().map(Value::to_string)).join(" ");
    rows.iter().map(line).collect()
}

#[track_caller]
pub(crate) fn measure(value: &Value<'_>) -> Measure {
    match value {
        Value::Measure(measure) => *measure,
        other => panic!("{other:?} is not a measure"),
    }
}

pub(crate) fn holds(measure: Measure, truth: f64) -> bool {
    (measure.lower().to_f64()..=measure.upper().to_f64()).contains(&truth)
}

#[track_caller]
pub(crate) fn query_with(sql: &str, options: &Options) -> Plan {
    let plans = Plan::from_sql(sql, options).unwrap_or_else(|error| panic!("{sql}: {error}"));
    let [plan] = plans.try_into().unwrap();
    plan
}

#[track_caller]
pub(crate) fn query(sql: &str) -> Plan {
    query_with(sql, &Options::new())
}

pub(crate) fn fields(names: &[&str]) -> Vec<Field> {
    names.iter().map(|name| Field::parse(name)).collect()
}

/// Options with the field `key` as the key, and a clock.
pub(crate) fn keyed() -> Options {
    let mut options = Options::new();
    options
        .key(fields(&["key"]))
        .clock(Clock::Field(Field::parse("at")));
    options
}

#[track_caller]
pub(crate) fn plan(question: Question, options: &Options) -> Plan {
    Plan::new(question, options).unwrap()
}

pub(crate) fn keys(keys: &[&str]) -> Vec<Vec<Vec<u8>>> {
    keys.iter()
        .map(|key| vec![key.as_bytes().to_vec()])
        .collect()
}

pub(crate) fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(crate) fn pick<T: Clone>(random: &mut Random, choices: &[T]) -> T {
    choices[random.below(choices.len() as u64) as usize].clone()
}

#[track_caller]
pub(crate) fn assert_refused<T>(result: Result<T, Error>, kind: ErrorKind, cause: &str) {
    let Err(error) = result else {
        panic!("expected an error about {cause}")
    };
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(cause), "{error} lacks {cause:?}");
}

/// Takes output and keeps none.
pub(crate) struct Discard;

impl Sink for Discard {
    fn row(&mut self, _: &[Value<'_>]) -> std::io::Result<()> {
        Ok(())
    }

    fn record(&mut self, _: &[u8]) -> std::io::Result<()> {
        Ok(())
    }
}
