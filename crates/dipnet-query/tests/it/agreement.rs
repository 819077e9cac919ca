//! Generated queries on generated streams give what the naive evaluator gives.

use dipnet_query::{Executor, NoticeKind, Options, Value};
use dipnet_testkit::streams::{self, Random};

use crate::harness::{Event, Outcome, Rows, batch, pick, query, query_with, time_of};
use crate::naive::{self, Query, half};

/// Times on and beside the windows' edges, on both sides of 1970, with gaps and out of order.
fn stream(random: &mut Random) -> Vec<Event> {
    let mut clock = pick(
        random,
        &[-30_000, -4000, 0, -86_400_000_000, 1_767_225_600_000],
    );
    // Records that lack nothing take the tuned path.
    let is_complete = random.below(4) == 0;
    let event = |_| {
        clock += pick(random, &[0, 0, 0, 250, 250, 1000, 12_000]);
        let mut event =
            Event::at_millis(clock + pick(random, &[0, 0, 0, 1, -1, -250, -2000, -9000]));
        event.millis = event.millis.filter(|_| is_complete || random.below(30) > 0);
        for (name, texts) in [
            ("g", &["a", "ab", "b", "", "é"][..]),
            ("h", &["1", "10", "9"]),
        ] {
            if is_complete || random.below(6) > 0 {
                event = event.with(name, pick(random, texts));
            }
        }
        for name in ["x", "y"] {
            event = match random.below(10) {
                0 if !is_complete => event,
                1 if !is_complete => event.with(name, ""),
                2 => event.with(name, format_args!("{:.2}", half(random))),
                _ => event.with(name, half(random)),
            };
        }
        event
    };
    (0..60).map(event).collect()
}

/// The rows given while `events` were pushed as CSV, and then the whole outcome.
fn run(mut run: Executor, events: &[Event]) -> (usize, Outcome) {
    let (mut batch, buffer) = batch(&[run.plan().clone()], events, 0);
    batch.set_empty_is_null(true);
    let mut rows = Rows::new();
    run.push(&mut batch, &buffer, &mut rows).unwrap();
    (rows.len(), Outcome::at_end(&run, rows))
}

fn agrees(found: &Value<'_>, expected: Option<f64>) -> bool {
    let number = match found {
        Value::Null => return expected.is_none(),
        Value::Measure(measure) if measure.is_exact() => measure.value(),
        Value::Number(number) => *number,
        _ => return false,
    };
    expected.is_some_and(|expected| {
        (number.to_f64() - expected).abs() <= 1e-12 * (1.0 + expected.abs())
    })
}

#[test]
fn aggregates_agree_with_the_naive_evaluator() {
    let (mut rows, mut late, mut nulls) = (0, 0, 0);
    for seed in 0..1500 {
        let random = &mut streams::random(seed);
        let (model, mut events) = (Query::random(random), stream(random));
        events.truncate(pick(random, &[0, 1, 2, 60, 60, 60, 60, 60]));
        let (sql, expected) = (model.sql(), model.answer(&events));
        let lateness = std::time::Duration::from_millis(model.lateness as u64);
        let plan = query_with(&sql, Options::new().lateness(lateness));
        let (closed, found) = run(Executor::new(&plan).unwrap(), &events);

        let context = format!("seed {seed}: {sql}");
        assert_eq!(
            (found.rows.len(), closed),
            (expected.rows.len(), expected.closed),
            "{context}"
        );
        for (found, expected) in found.rows.iter().zip(&expected.rows) {
            let text = |part: &Option<String>| {
                part.clone()
                    .map_or(Value::Null, |part| Value::Text(part.into_bytes().into()))
            };
            let stamp = expected.end.map(|end| Value::Time(time_of(end)));
            let labels: Vec<_> = stamp
                .into_iter()
                .chain(expected.group.iter().map(text))
                .collect();
            let (found_labels, numbers) = found.split_at(labels.len());
            assert!(
                found_labels == labels
                    && numbers.len() == expected.numbers.len()
                    && numbers
                        .iter()
                        .zip(&expected.numbers)
                        .all(|(a, b)| agrees(a, *b)),
                "{context}\n{found:?}\n{expected:?}"
            );
            nulls += expected
                .numbers
                .iter()
                .filter(|number| number.is_none())
                .count();
        }
        match expected.late {
            0 => assert_eq!(found.notice(NoticeKind::Late), None, "{context}"),
            late => found.assert_says(NoticeKind::Late, &format!("left {late} late")),
        }
        (rows, late) = (rows + found.rows.len(), late + expected.late);
    }
    assert!(
        rows > 20_000 && late > 2000 && nulls > 2000,
        "{rows} {late} {nulls}"
    );
}

#[test]
fn alerts_agree_with_the_naive_evaluator() {
    let mut rows = 0;
    for seed in 0..500 {
        let random = &mut streams::random(seed);
        let ((test, item), events) = (naive::alert(random), stream(random));
        let sql = format!("SELECT {} + 0 FROM input WHERE {}", item.sql, test.sql);
        let (at_once, found) = run(Executor::new(&query(&sql)).unwrap(), &events);
        let passing = events
            .iter()
            .filter(|event| (test.eval)(event) == Some(true));
        let expected: Vec<_> = passing.map(&item.eval).collect();
        assert_eq!(
            (at_once, found.rows.len()),
            (expected.len(), expected.len()),
            "seed {seed}: {sql}"
        );
        for (found, expected) in found.rows.iter().zip(expected) {
            assert!(
                agrees(&found[0], expected),
                "seed {seed}: {sql}\n{found:?} {expected:?}"
            );
        }
        rows += at_once;
    }
    assert!(rows > 5000, "{rows}");
}
