//! Every question, over every extent, with and without groups, and a stream that overflows them.

use dipnet_query::internal::OptionsPlumbing;
use dipnet_query::{Ask, Clock, Executor, Field, Options, Period, Plan, Question, Sketch};
use dipnet_testkit::streams;

use crate::harness::{Event, fields, keyed, keys, plan, query_with, seconds};

pub(crate) const SMALL: usize = 16 << 10;
pub(crate) const AMPLE: usize = 64 << 20;
pub(crate) const WINDOW_SECONDS: i64 = 30;
pub(crate) const LAST_SECONDS: i64 = 45;
pub(crate) const LAST_RECORDS: usize = 4500;
pub(crate) const PERCENTS: [f64; 5] = [0.0, 7.0, 50.0, 99.0, 100.0];

/// A hundred events a second, across 1970 and up to two seconds out of order. The popular keys
/// and groups change halfway, so that some which were dropped come back.
pub(crate) fn stream(length: i64, seed: u64) -> Vec<Event> {
    let mut random = streams::random(seed);
    let draws = streams::zipf(3000, 0.9, seed + 1).zip(streams::zipf(400, 1.2, seed + 2));
    let event = |(index, (key, group)): (i64, (u64, u64))| {
        let turn = |id: u64| {
            if index < length / 2 || id % 2 == 1 {
                id
            } else {
                id + 100
            }
        };
        let size = random.below(1000) << random.below(12);
        Event::at_millis(10 * index - 25_000 - random.below(2000) as i64)
            .with("key", format_args!("k{}", turn(key)))
            .with("group", format_args!("g{}", turn(group)))
            .with("weight", random.below(10))
            .with("signed", random.below(21) as i64 - 8)
            .with("size", size)
            .with("level", (size as f64 - 3000.0) / 8.0)
    };
    (0..length).zip(draws).map(event).collect()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extent {
    Whole,
    OpenWindows,
    ClosingWindows,
    LastRecords,
    LastTime,
}

#[derive(Clone, Debug)]
pub(crate) struct Case {
    pub(crate) question: Question,
    pub(crate) key: &'static str,
    pub(crate) weight: Option<&'static str>,
    pub(crate) extent: Extent,
    pub(crate) is_grouped: bool,
}

impl Case {
    pub(crate) fn all() -> Vec<Self> {
        use Extent::*;
        let quantile = Question::Quantile {
            percents: PERCENTS.into(),
        };
        let freq = |sketch| Question::Freq {
            keys: keys(&["k1", "k104"]),
            sketch,
        };
        let questions = [
            (Question::Top, "key", None),
            (Question::Top, "key", Some("weight")),
            (Question::Distinct, "key", None),
            (Question::Count, "key", None),
            (Question::Count, "key", Some("level")),
            (quantile.clone(), "size", None),
            (quantile, "level", Some("weight")),
            (freq(None), "key", Some("signed")),
            (freq(Some(Sketch::CountMin)), "key", None),
            (freq(Some(Sketch::CountSketch)), "key", Some("signed")),
        ];
        let mut cases = Vec::new();
        for (question, key, weight) in questions {
            for extent in [Whole, OpenWindows, ClosingWindows, LastRecords, LastTime] {
                cases.extend([false, true].map(|is_grouped| Self {
                    question: question.clone(),
                    key,
                    weight,
                    extent,
                    is_grouped,
                }));
            }
        }
        cases
    }

    pub(crate) fn has_sketch(&self) -> bool {
        matches!(
            self.question,
            Question::Freq {
                sketch: Some(_),
                ..
            }
        )
    }

    pub(crate) fn plan(&self, memory: usize) -> Plan {
        let mut options = keyed();
        options.key(fields(&[self.key])).memory(memory);
        if let Some(weight) = self.weight {
            options.weight(Field::parse(weight));
        }
        if self.is_grouped {
            options.by(fields(&["group"]));
        }
        let window = seconds(WINDOW_SECONDS as u64);
        match self.extent {
            Extent::Whole => &mut options,
            Extent::OpenWindows => options.window(window),
            Extent::ClosingWindows => options.window(window).lateness(seconds(2)),
            Extent::LastRecords => options.last_records(LAST_RECORDS as u64),
            Extent::LastTime => options.last_time(seconds(LAST_SECONDS as u64)),
        };
        plan(self.question.clone(), &options)
    }

    /// An executor which, if it has a sketch, is also asked for keys that only that knows.
    pub(crate) fn start(&self, memory: usize) -> Executor {
        let mut run = Executor::new(&self.plan(memory)).unwrap();
        if self.has_sketch() {
            let asked = keys(&["k1", "k2", "k3", "k102", "absent"]);
            run.ask(Ask::new().keys(asked)).unwrap();
        }
        run
    }
}

/// The plans that `Case` leaves out, by name: samples, filters and SQL.
pub(crate) fn other_plans(memory: usize) -> Vec<(&'static str, Plan)> {
    let mut whole = Options::new();
    whole.memory(memory).clock(Clock::Field(Field::parse("at")));
    let with = |change: fn(&mut Options) -> &mut Options| change(&mut whole.clone()).clone();
    let (keyed, grouped) = (
        with(|o| o.key(fields(&["key"]))),
        with(|o| o.by(fields(&["group"]))),
    );
    let weighted = with(|o| o.weight(Field::parse("weight")).last_records(40));
    let composite = with(|o| {
        o.key(fields(&["group", "weight"]))
            .filter("signed > 0")
            .ignore_case(true)
            .weight(Field::parse("size"))
            .decimals(2)
            .window(seconds(86_400))
            .zone("+02:00")
            .strict(true)
            .limit(3)
    });
    let recent = with(|o| {
        o.key(fields(&["key"]))
            .by(fields(&["weight"]))
            .last_time(seconds(3))
            .words(false)
    });
    let bloom = Question::Bloom {
        capacity: 1000,
        rate: 0.01,
    };
    let sql = |text| query_with(text, &whole);
    vec![
        ("sample", plan(Question::Sample { size: 2 }, &grouped)),
        (
            "sample-weighted",
            plan(Question::Sample { size: 5 }, &weighted),
        ),
        (
            "sample-rate",
            plan(Question::SampleRate { rate: 0.02 }, &grouped),
        ),
        ("bloom", plan(bloom, &keyed)),
        ("uniq", plan(Question::Uniq, &keyed)),
        ("top-composite", plan(Question::Top, &composite)),
        (
            "sql-alert",
            sql("SELECT key, size / 3 INTO big FROM s WHERE size > 1900000"),
        ),
        (
            "sql-tumbling",
            sql(
                "SELECT System.Timestamp, weight % 2, Count(*), Avg(level), Sum(size / 7), Min(level), \
                 Max(size), Stdev(level) FROM s GROUP BY weight % 2, TumblingWindow(second, 5)",
            ),
        ),
        (
            "sql-panes",
            query_with(
                "SELECT System.Timestamp, Sum(level), Min(size / 7), Var(weight) FROM s \
                 GROUP BY HoppingWindow(second, 10, 2)",
                &with(|o| o.lateness(seconds(1))),
            ),
        ),
        (
            "hist",
            plan(
                Question::Hist {
                    bins: 10,
                    log: false,
                },
                &with(|o| o.key(fields(&["level"])).by(fields(&["weight"]))),
            ),
        ),
        (
            "hist-log",
            plan(
                Question::Hist {
                    bins: 20,
                    log: true,
                },
                &with(|o| o.key(fields(&["level"]))),
            ),
        ),
        (
            "distinct-hashes",
            plan(Question::Distinct, keyed.clone().hashes_only(true)),
        ),
        (
            "sql-sessions",
            query_with(
                "SELECT System.WindowStart, System.Timestamp, weight, Count(*), Avg(level) FROM s \
                 TIMESTAMP BY at GROUP BY weight, SessionWindow(millisecond, 300, 900)",
                &with(|o| o.lateness(seconds(1) / 2)),
            ),
        ),
        (
            "count-filled",
            plan(
                Question::Count,
                &with(|o| {
                    o.by(fields(&["weight"]))
                        .filter("size > 900000")
                        .window(seconds(1))
                        .fill(true)
                        .lateness(seconds(1))
                }),
            ),
        ),
        (
            "count-month",
            plan(
                Question::Count,
                &with(|o| o.calendar_window(Period::Month).zone("-00:00:10")),
            ),
        ),
        (
            "sql-limit",
            sql("SELECT key, 1 / weight FROM s WHERE size > 1000000 LIMIT 25"),
        ),
        (
            "sql-first-rows",
            sql(
                "SELECT key, size / 3, System.Timestamp, level > 0, absent FROM s ORDER BY weight DESC, group LIMIT 7",
            ),
        ),
        (
            "sql-first-rows-last",
            query_with(
                "SELECT * FROM s ORDER BY size DESC LIMIT 3",
                &with(|o| o.last_time(seconds(4))),
            ),
        ),
        (
            "sql-last",
            query_with(
                "SELECT System.WindowStart, weight % 2, Count(*), Max(level), Sum(1 / weight), TopK(group, 1) \
                 FROM s WHERE size > 100000 GROUP BY weight % 2",
                &with(|o| o.last_time(seconds(1))),
            ),
        ),
        (
            "describe",
            plan(
                Question::Describe,
                &with(|o| o.key(fields(&["level", "group"]))),
            ),
        ),
        ("top-last-log", plan(Question::Top, &recent)),
        (
            "sql-hopping",
            sql(
                "SELECT System.Timestamp, Count(DISTINCT key) AS keys, TopK(key, 2), Median(level) \
                 FROM s TIMESTAMP BY at GROUP BY HoppingWindow(second, 20, 10) HAVING keys > 10",
            ),
        ),
    ]
}
