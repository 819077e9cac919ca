//! When windows close, and what becomes of records with the wrong time.

use dipnet_query::internal::Plumbing;
use dipnet_query::{Clock, Executor, NoticeKind, Options, Question};

use crate::harness::{
    Event, Outcome, Rows, fed, keyed, lines, plan, push, query, query_with, seconds, snapshot,
    time_of,
};

const COUNTS: &str =
    "SELECT System.Timestamp, Count(*) FROM s TIMESTAMP BY at GROUP BY TumblingWindow(second, 10)";
const YEAR_2099: i64 = 4_070_908_800;

fn at(seconds: impl IntoIterator<Item = i64>) -> Vec<Event> {
    seconds
        .into_iter()
        .map(|second| Event::at(second).with("key", "k"))
        .collect()
}

fn counts(rows: &Rows) -> Vec<String> {
    rows.iter().map(|row| row[1].to_string()).collect()
}

#[test]
fn a_window_closes_only_after_its_end_plus_the_lateness() {
    let (mut run, mut rows) = fed(&query(COUNTS), &at([1, 15, 10]));
    assert_eq!(rows.len(), 0);
    push(&mut run, &[Event::at_millis(15_001)], &mut rows).unwrap();
    assert_eq!(lines(&rows), ["1970-01-01T00:00:10Z 2"]);
    push(
        &mut run,
        &[Event::at(9), Event::default(), Event::at(11)],
        &mut rows,
    )
    .unwrap();
    let outcome = Outcome::at_end(&run, rows);
    assert_eq!(counts(&outcome.rows), ["2", "3"]);
    outcome.assert_says(
        NoticeKind::Late,
        "left 1 late record out of windows that had closed, first on line 5",
    );
    outcome.assert_says(NoticeKind::NoTime, "left out 1 record with no time");
}

#[test]
fn one_wild_time_discards_nothing_wherever_it_comes() {
    for wild in [YEAR_2099, 2 * 3600, -YEAR_2099] {
        for place in [0, 1, 2, 50, 99, 100] {
            let mut events = at(1..=100);
            events.insert(place, Event::at(wild));
            let (run, rows) = fed(&query(COUNTS), &events);
            assert!(rows.len() >= 9, "windows go on closing");
            let outcome = Outcome::at_end(&run, rows);
            let mut counts = counts(&outcome.rows);
            match counts.iter().position(|count| count == "1") {
                Some(own_window) => drop(counts.remove(own_window)),
                None => outcome.assert_says(NoticeKind::Late, "left 1 late record"),
            }
            if wild < 0 && place == 1 {
                // With only two times to go by, either could be the wild one.
                outcome.assert_says(NoticeKind::WildTime, "1 record");
            }
            assert_eq!(counts, ["10"; 10], "{wild} at {place}");
            if wild > 0 && place < 100 {
                outcome.assert_says(NoticeKind::WildTime, "1 record had a time far ahead");
            }
        }
    }
}

#[test]
fn a_jump_that_the_next_record_bears_out_is_believed() {
    let (run, rows) = fed(&query(COUNTS), &at([1, 2, YEAR_2099, YEAR_2099 + 1, 3, 4]));
    assert_eq!(lines(&rows), ["1970-01-01T00:00:10Z 2"]);
    Outcome::at_end(&run, rows).assert_says(NoticeKind::Late, "left 2 late records");
}

#[test]
fn a_wild_time_under_last_is_reported() {
    let last = plan(Question::Count, keyed().last_time(seconds(60)));
    let outcome = Outcome::of(&last, &at([1, YEAR_2099, 2, 3]));
    assert_eq!(outcome.lines(), ["1"]);
    outcome.assert_says(
        NoticeKind::WildTime,
        "2099-01-01T00:00:00Z, but no other is after 1970-01-01T00:00:03Z",
    );
    let outcome = Outcome::of(&last, &at([YEAR_2099 - 60, YEAR_2099, 2, YEAR_2099 - 59]));
    assert_eq!(
        (outcome.lines(), outcome.notices),
        (vec!["2".into()], vec![])
    );
}

#[test]
fn arrival_time_closes_windows_while_the_input_is_idle() {
    let plan =
        query("SELECT System.Timestamp, Count(*) FROM s GROUP BY TumblingWindow(second, 10)");
    assert_eq!(plan.clock(), Some(&Clock::Arrival));
    let (mut run, mut rows) = fed(&plan, &at([1, 2]));
    run.advance_to(time_of(10_000), &mut rows).unwrap();
    assert_eq!(rows.len(), 0);
    run.advance_to(time_of(10_001), &mut rows).unwrap();
    assert_eq!(lines(&rows), ["1970-01-01T00:00:10Z 2"]);
    // It was stamped before the clock moved on, and is not late for that.
    push(&mut run, &at([9]), &mut rows).unwrap();
    let outcome = Outcome::at_end(&run, rows);
    assert_eq!(
        (counts(&outcome.rows), outcome.notices),
        (vec!["2".into(), "1".into()], vec![])
    );
}

#[test]
fn an_idle_last_empties() {
    let last = plan(
        Question::Count,
        keyed().clock(Clock::Arrival).last_time(seconds(10)),
    );
    let (mut run, mut rows) = fed(&last, &at([0, 5]));
    for (now, expected) in [(9_999, "2"), (10_000, "1"), (100_000, "0")] {
        run.advance_to(time_of(now), &mut rows).unwrap();
        assert_eq!(lines(&snapshot(&run)), [expected]);
    }
}

#[test]
fn a_question_s_windows_include_their_start_and_take_any_order() {
    let windows = plan(Question::Count, keyed().window(seconds(10)));
    let outcome = Outcome::of(&windows, &at([1000, 10, 9, 0, -1, -10]));
    let expected = [
        "1969-12-31T23:59:50Z 2",
        "1970-01-01T00:00:00Z 2",
        "1970-01-01T00:00:10Z 1",
        "1970-01-01T00:16:40Z 1",
    ];
    assert_eq!(
        (outcome.lines(), outcome.notices),
        (expected.map(String::from).into(), vec![])
    );
}

#[test]
fn whole_days_follow_the_zone() {
    // From 2026-03-27T23:00:00Z, an event each hour. The clocks go forward on the 29th.
    let events = at((0..71).map(|hour| 1_774_652_400 + 3600 * hour));
    let zone = "CET-1CEST,M3.5.0,M10.5.0/3";
    let days = plan(Question::Count, keyed().window(seconds(86_400)).zone(zone));
    let expected = [
        "2026-03-27T23:00:00Z 24",
        "2026-03-28T23:00:00Z 23",
        "2026-03-29T22:00:00Z 24",
    ];
    assert_eq!(Outcome::of(&days, &events).lines(), expected);

    let days = query_with(
        &COUNTS.replace("second, 10", "day, 1"),
        Options::new().zone(zone),
    );
    let expected = [
        "2026-03-28T23:00:00Z 23",
        "2026-03-29T22:00:00Z 23",
        "2026-03-30T22:00:00Z 23",
    ];
    let within_days = [&events[1..24], &events[25..]].concat();
    assert_eq!(Outcome::of(&days, &within_days).lines(), expected);
}

#[test]
fn a_snapshot_shows_open_windows_and_disturbs_nothing() {
    let (mut run, mut rows) = fed(&query(COUNTS), &at([1, 12, 18, 21]));
    assert_eq!(counts(&rows), ["1"]);
    assert_eq!(
        lines(&snapshot(&run)),
        ["1970-01-01T00:00:20Z 2", "1970-01-01T00:00:30Z 1"]
    );
    push(&mut run, &at([19, 40]), &mut rows).unwrap();
    assert_eq!(
        counts(&Outcome::at_end(&run, rows).rows),
        ["1", "3", "1", "1"]
    );
}

#[test]
fn kept_windows_are_reported_once_and_saved() {
    let (mut run, mut rows) = (Executor::new(&query(COUNTS)).unwrap(), Rows::new());
    run.keep_closed_windows();
    push(&mut run, &at([1, 12, 18, 21, 22, 23, 40]), &mut rows).unwrap();
    let saved: Executor = dipnet::Persist::from_bytes(&dipnet::Persist::to_bytes(&run)).unwrap();
    assert_eq!(
        counts(&Outcome::at_end(&run, rows).rows),
        ["1", "2", "3", "1"]
    );
    assert_eq!(counts(&snapshot(&saved)), ["1", "2", "3", "1"]);
}

#[test]
fn a_merge_lacks_the_windows_that_a_side_has_reported() {
    let merged = |lateness| {
        let plan = query_with(COUNTS, Options::new().lateness(seconds(lateness)));
        let (mut here, reported) = fed(&plan, &at([1, 2, 16]));
        here.merge(&fed(&plan, &at([3])).0).unwrap();
        [counts(&reported), counts(&snapshot(&here))]
    };
    assert_eq!(merged(5), [vec!["2"], vec!["1", "1"]]);
    assert_eq!(merged(3600), [vec![], vec!["3", "1"]]);
}
