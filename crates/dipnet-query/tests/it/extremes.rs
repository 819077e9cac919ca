//! Inputs on which the obvious arithmetic gives a wrong answer with no sign of doubt.

use dipnet::{Persist, Seed};
use dipnet_query::{Executor, Field, NoticeKind, Options, Question};
use dipnet_testkit::verdict;

use crate::harness::{
    Event, Outcome, fed, holds, lines, measure, plan, query, query_with, snapshot, table,
};

#[test]
fn a_spread_keeps_its_digits_beside_a_large_offset() {
    let plan = query("SELECT Stdev(x), Var(x) FROM s");
    for (values, expected) in [
        (
            "1700000000000000001 1700000000000000002 1700000000000000003",
            "1 1",
        ),
        (
            "-9000000000000000.25 -9000000000000000.75 -9000000000000001.25",
            "0.5 0.25",
        ),
    ] {
        let events = table(&["x"], values);
        for cut in 0..=events.len() {
            let saved = fed(&plan, &events[..cut]).0.to_bytes();
            let mut run = Executor::from_bytes(&saved).unwrap();
            run.merge(&fed(&plan, &events[cut..]).0).unwrap();
            assert_eq!(lines(&snapshot(&run)), [expected]);
        }
    }
}

#[test]
fn a_spread_too_small_to_square_has_bounds() {
    let plan = query("SELECT Stdev(x), Var(x) FROM s");
    let row = &Outcome::of(&plan, &table(&["x"], "1e-200 2e-200 3e-200")).rows[0];
    assert!(holds(measure(&row[0]), 1e-200) && !measure(&row[1]).is_exact());
    let constant = Outcome::of(&plan, &table(&["x"], "1e-200 1e-200"));
    assert_eq!(constant.lines(), ["0 0"]);
}

#[test]
fn a_bound_that_is_not_known_stays_so_in_arithmetic() {
    let plan = query("SELECT Var(x) / 1e200 FROM s");
    let row = &Outcome::of(&plan, &table(&["x"], "-1e200 0 1e200")).rows[0];
    assert!(holds(measure(&row[0]), 1e200), "{row:?}");
}

#[test]
fn merged_samples_are_fair_when_inputs_share_records() {
    let inputs = ["a,1", "a,1 b,2", "a,1", "c,3"].map(|rows| table(&["key", "w"], rows));
    for (is_weighted, expected) in [
        (false, [1200.0, 400.0, 400.0]),
        (true, [750.0, 500.0, 750.0]),
    ] {
        let mut wins = [0; 3];
        for seed in 0..2000 {
            let mut options = Options::new();
            if is_weighted {
                options.weight(Field::parse("w"));
            }
            let plan = plan(Question::Sample { size: 1 }, options.seed(Seed::new(seed)));
            let mut run = Executor::new(&plan).unwrap();
            for input in &inputs {
                let saved = fed(&plan, input).0.to_bytes();
                run.merge(&Executor::from_bytes(&saved).unwrap()).unwrap();
            }
            wins[usize::from(lines(&snapshot(&run))[0].as_bytes()[0] - b'a')] += 1;
        }
        assert!(verdict::fits_distribution(&wins, &expected), "{wins:?}");
    }
}

#[test]
fn a_merged_sample_takes_from_each_input_by_its_size() {
    let inputs = ["a,3 a,3 a,3", "a,3 a,3 a,3", "b,3 b,3 b,3 b,3"];
    let inputs = inputs.map(|rows| table(&["key", "w"], rows));
    for is_weighted in [false, true] {
        let mut times = [0; 3];
        for seed in 0..1800 {
            let mut options = Options::new();
            if is_weighted {
                options.weight(Field::parse("w"));
            }
            let plan = plan(Question::Sample { size: 2 }, options.seed(Seed::new(seed)));
            let mut run = Executor::new(&plan).unwrap();
            for input in &inputs {
                run.merge(&fed(&plan, input).0).unwrap();
            }
            times[lines(&snapshot(&run)).concat().matches('b').count()] += 1;
        }
        // Of the 45 pairs, 15 have no b, 24 have one and 6 have two.
        let expected = [600.0, 960.0, 240.0];
        assert!(verdict::fits_distribution(&times, &expected), "{times:?}");
    }
}

#[test]
fn a_row_that_may_be_null_in_having_is_uncertain() {
    let events = Vec::from_iter((0..5000).map(|key| Event::default().with("x", key)));
    for (having, is_uncertain) in [
        ("Count(DISTINCT x) > 4500 OR Sum(y) > 0", true),
        ("NOT (Count(DISTINCT x) < 4500 AND Sum(y) > 0)", true),
        ("Count(DISTINCT x) > 10 OR Sum(y) > 0", false),
    ] {
        let sql = format!("SELECT Count(*) FROM s HAVING {having}");
        let outcome = Outcome::of(&query_with(&sql, Options::new().memory(16 << 10)), &events);
        assert_eq!(outcome.lines(), ["5000"]);
        let notice = outcome.notice(NoticeKind::UncertainRows);
        assert_eq!(notice.is_some(), is_uncertain, "{having}");
    }
}
