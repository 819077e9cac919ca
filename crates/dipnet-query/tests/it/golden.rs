//! Files saved by earlier builds, in `tests/golden`. They are append-only: running the tests with
//! `DIPNET_BLESS=1` writes those that are missing, and never replaces one.

use std::{env, fs};

use dipnet::Persist;
use dipnet_query::internal::time_parser::TimeSettings;
use dipnet_query::internal::{OptionsPlumbing, Plumbing, SavedPlumbing};
use dipnet_query::{Checkpoint, Executor, Field, NoticeKind, Plan, Question, Sketch};

use crate::cases::{self, Case, Extent, SMALL};
use crate::harness::{Discard, Event, Outcome, Rows, fed, keyed, plan, push};

/// Between them, these are in every state that can be saved after `events`, which overflow their
/// memory if there are 2,000.
pub(crate) fn examples(events: &[Event]) -> Vec<(&'static str, Executor)> {
    let all = Case::all();
    let case = |question: fn(&Question) -> bool, weighs: bool, extent, is_grouped| {
        let is_it = |case: &&Case| {
            question(&case.question)
                && (case.weight.is_some(), case.extent, case.is_grouped)
                    == (weighs, extent, is_grouped)
        };
        all.iter().find(is_it).unwrap().plan(SMALL)
    };
    use Extent::*;
    use Question::*;
    let mut plans = vec![
        ("top", case(|q| *q == Top, false, Whole, false)),
        ("top-last-time", case(|q| *q == Top, true, LastTime, false)),
        ("distinct", case(|q| *q == Distinct, false, Whole, false)),
        (
            "distinct-by",
            case(|q| *q == Distinct, false, ClosingWindows, true),
        ),
        (
            "count-last",
            case(|q| *q == Count, false, LastRecords, false),
        ),
        (
            "count-weighted-by",
            case(|q| *q == Count, true, OpenWindows, true),
        ),
        (
            "quantile",
            case(|q| matches!(q, Quantile { .. }), true, Whole, false),
        ),
        (
            "quantile-by",
            case(|q| matches!(q, Quantile { .. }), false, LastTime, true),
        ),
        (
            "freq",
            case(
                |q| matches!(q, Freq { sketch: None, .. }),
                true,
                Whole,
                false,
            ),
        ),
        (
            "freq-count-min",
            case(
                |q| {
                    matches!(
                        q,
                        Freq {
                            sketch: Some(Sketch::CountMin),
                            ..
                        }
                    )
                },
                false,
                OpenWindows,
                false,
            ),
        ),
        (
            "freq-signed",
            case(
                |q| {
                    matches!(
                        q,
                        Freq {
                            sketch: Some(Sketch::CountSketch),
                            ..
                        }
                    )
                },
                true,
                OpenWindows,
                false,
            ),
        ),
        ("uniq-exact", plan(Uniq, keyed().filter("weight = 0"))),
    ];
    let mut computed = keyed();
    computed.memory(SMALL).key([Field::parse("k")]);
    computed.compute(
        "k",
        "CASE WHEN signed > 1 THEN DatePart(hour, Time(weight)) END",
    );
    computed.times(TimeSettings {
        format: "unix".parse().unwrap(),
        year: Some(2025.into()),
        now: Some("2026-01-01T00:00:00Z".parse().unwrap()),
    });
    plans.push(("top-computed", plan(Top, &computed)));
    plans.extend(cases::other_plans(SMALL));
    let mut runs = Vec::from_iter(
        plans
            .into_iter()
            .map(|(name, plan)| (name, fed(&plan, events).0)),
    );

    let members = runs
        .iter()
        .find(|(name, _)| *name == "bloom")
        .unwrap()
        .1
        .clone();
    let mut filter =
        Executor::filtering(&plan(Filter { invert: true }, &keyed()), members).unwrap();
    filter.set_attachment(b"key,group\n".to_vec());
    push(&mut filter, events, &mut Discard).unwrap();
    runs.push(("filter", filter));
    runs
}

/// The first rows of the answer, how many there are, and the kinds of its notices.
fn describe(run: &Executor) -> String {
    let outcome = Outcome::at_end(run, Rows::new());
    let kinds = Vec::from_iter(outcome.notices.iter().map(|notice| notice.kind()));
    let first = Vec::from_iter(
        outcome
            .lines()
            .into_iter()
            .take(12)
            .map(|line| line.trim_end().to_owned() + "\n"),
    );
    format!(
        "{} records, {} rows, {kinds:?}\n{}",
        run.records(),
        outcome.rows.len(),
        first.concat()
    )
}

/// The format version that this build writes.
const VERSION: u16 = 2;

/// A golden file and the answer that was recorded with it.
fn golden(name: &str, version: u16) -> (Vec<u8>, String) {
    let read = |extension| {
        let path = format!("tests/golden/{name}.v{version}.{extension}");
        fs::read(&path).unwrap_or_else(|error| panic!("{path}: {error}; DIPNET_BLESS=1 writes it"))
    };
    (read("bin"), String::from_utf8(read("txt")).unwrap())
}

/// The latest golden file and its answer, after checking that this build saves the same.
fn latest(name: &str, bytes: &[u8], answer: &str) -> (Vec<u8>, String) {
    let path = |extension| format!("tests/golden/{name}.v{VERSION}.{extension}");
    if env::var_os("DIPNET_BLESS").is_some() && !fs::exists(path("bin")).unwrap() {
        fs::write(path("bin"), bytes).unwrap();
        fs::write(path("txt"), answer).unwrap();
    }
    let found = golden(name, VERSION);
    assert!(
        found.0 == bytes,
        "{name} saves other bytes than its golden file"
    );
    found
}

const KEEPS_NO_ANSWER: [&str; 8] = [
    "sql-limit",
    "sql-sessions",
    "count-last",
    "sample-weighted",
    "sample-rate",
    "uniq",
    "uniq-exact",
    "filter",
];

fn going_on(mut run: Executor, events: &[Event]) -> Outcome {
    let mut rows = Rows::new();
    push(&mut run, events, &mut rows).unwrap();
    Outcome::at_end(&run, rows)
}

#[test]
fn each_result_opens_answers_goes_on_and_merges() {
    let events = cases::stream(3000, 8);
    let (first, rest) = events.split_at(2000);
    for (name, run) in examples(first) {
        let (bytes, answer) = latest(name, &run.to_bytes(), &describe(&run));
        let mut loaded = Executor::from_bytes(&bytes).unwrap();
        assert_eq!(describe(&loaded), answer, "{name}");
        assert_eq!(loaded.attachment(), run.attachment());
        assert!(
            going_on(loaded.clone(), rest) == going_on(run.clone(), rest),
            "{name}"
        );

        if KEEPS_NO_ANSWER.contains(&name) {
            assert!(
                loaded.merge(&run).is_err() && loaded.to_bytes() == bytes,
                "{name}"
            );
        } else {
            loaded.merge(&fed(run.plan(), rest).0).unwrap();
            assert_eq!(
                Executor::from_bytes(&loaded.to_bytes()).unwrap().records(),
                3000
            );
        }
    }
}

#[test]
fn a_checkpoint_opens_answers_and_resumes() {
    let events = cases::stream(1000, 9);
    let (first, rest) = events.split_at(700);
    let sql = "SELECT key INTO big FROM s WHERE size > 1500000;\n\
               SELECT System.Timestamp, Avg(level) FROM s TIMESTAMP BY at GROUP BY TumblingWindow(second, 2)";
    let plans = Plan::from_sql(
        sql,
        dipnet_query::Options::new().seed(dipnet::Seed::secret([7; 16])),
    )
    .unwrap();
    let runs = Vec::from_iter(plans.iter().map(|plan| fed(plan, first).0));
    let describe_all = |runs: &[Executor]| String::from_iter(runs.iter().map(describe));

    let bytes = Checkpoint::encode(&Vec::from_iter(&runs), b"offset 700");
    for (bytes, answer) in [
        latest("checkpoint", &bytes, &describe_all(&runs)),
        golden("checkpoint", 1),
    ] {
        let open = || Checkpoint::from_bytes_with_secret(&bytes, [7; 16]).unwrap();
        assert_eq!(open().position(), b"offset 700");
        assert_eq!(describe_all(&open().into_executors()), answer);
        for (resumed, unbroken) in open().resume(&plans).unwrap().into_iter().zip(&runs) {
            assert_eq!(going_on(resumed, rest), going_on(unbroken.clone(), rest));
        }
    }
}

/// The plans whose states are new in version 2.
const SINCE_VERSION_2: &[&str] = &[
    "sql-panes",
    "top-last-log",
    "top-computed",
    "hist",
    "hist-log",
    "describe",
    "distinct-hashes",
    "count-month",
    "sql-sessions",
    "count-filled",
    "sql-limit",
    "sql-first-rows",
    "sql-first-rows-last",
    "sql-last",
];

/// An old file may have given up exactness at other moments than this build does, so what it goes
/// on to answer is compared with its own copy in today's format.
#[test]
fn each_result_of_version_1_opens_answers_goes_on_and_merges() {
    let events = cases::stream(3000, 8);
    let (first, rest) = events.split_at(2000);
    for (name, run) in examples(first) {
        if SINCE_VERSION_2.contains(&name) {
            continue;
        }
        let (bytes, answer) = golden(name, 1);
        let mut loaded = Executor::from_bytes(&bytes).unwrap();
        assert_eq!(describe(&loaded), answer, "{name}");
        assert!(loaded.plan() == run.plan() && loaded.attachment() == run.attachment());
        let migrated = Executor::from_bytes(&loaded.to_bytes()).unwrap();
        assert_eq!(describe(&migrated), answer, "{name}");
        let streamed = Executor::load(&mut &bytes[..], None).unwrap();
        assert!(streamed.to_bytes() == loaded.to_bytes(), "{name}");

        let outcome = going_on(loaded.clone(), rest);
        assert!(outcome == going_on(migrated, rest), "{name}");
        let says = |kind| outcome.notice(kind).is_some();
        if !says(NoticeKind::Approximate) && !says(NoticeKind::GroupsDropped) {
            assert!(outcome == going_on(run.clone(), rest), "{name}");
        }

        if !KEEPS_NO_ANSWER.contains(&name) {
            let mut later = fed(run.plan(), rest).0;
            loaded.merge(&later).unwrap();
            later.merge_saved(&mut &bytes[..], None).unwrap();
            assert_eq!([loaded.records(), later.records()], [3000; 2]);
        }
    }
}
