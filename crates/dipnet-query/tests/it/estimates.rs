//! Aggregates of times, moments, and functions of estimates, against exact answers.

use dipnet::Persist;
use dipnet_query::{Executor, Options, Plan, Time, Value};
use dipnet_testkit::{oracle, streams};

use crate::harness::{
    Event, Outcome, fed, holds, measure, query, query_with, snapshot, table, time_of,
};

/// One pass, and a merge of three saved parts.
fn runs(plan: &Plan, events: &[Event]) -> [Executor; 2] {
    let mut merged = Executor::new(plan).unwrap();
    for part in events.chunks(events.len() / 3 + 1) {
        let saved = fed(plan, part).0.to_bytes();
        merged
            .merge(&Executor::from_bytes(&saved).unwrap())
            .unwrap();
    }
    [fed(plan, events).0, merged]
}

fn of_x<T: std::fmt::Display>(values: impl IntoIterator<Item = T>) -> Vec<Event> {
    Vec::from_iter(values.into_iter().map(|x| Event::default().with("x", x)))
}

#[track_caller]
fn time_bounds(value: &Value<'_>) -> [Time; 2] {
    match *value {
        Value::TimeMeasure { lower, upper, .. } => [lower, upper],
        ref other => panic!("{other:?} is not an aggregate of times"),
    }
}

#[test]
fn a_moment_is_exact_while_the_keys_fit_and_then_has_bounds() {
    let sql = "SELECT Moment(x, 0), Moment(x, 0.5), Moment(x, 1), Moment(x, 1.5), Moment(x, 2), \
               Moment(x, 15) FROM s";
    let few = Outcome::of(&query(sql), &table(&["x"], "a a a a b ?"));
    assert_eq!(few.lines(), ["2 3 5 9 17 1073741825"]);
    let mut estimates = 0;
    for (seed, skew) in (0..).zip([0.1, 0.8, 1.2, 2.5]) {
        let keys = Vec::from_iter(streams::zipf(4000, skew, seed).take(12_000));
        let counts = oracle::counts(keys.iter().copied());
        for memory in [16 << 10, 48 << 10, 64 << 20] {
            for run in runs(
                &query_with(sql, Options::new().memory(memory)),
                &of_x(&keys),
            ) {
                for (value, p) in snapshot(&run)[0]
                    .iter()
                    .zip([0.0, 0.5, 1.0, 1.5, 2.0, 15.0])
                {
                    let truth: f64 = counts.values().map(|&count| (count as f64).powf(p)).sum();
                    let found = measure(value);
                    let is_right = match found.is_exact() {
                        true => (found.value().to_f64() / truth - 1.0).abs() < 1e-12,
                        false => memory < 1 << 20 && holds(found, truth),
                    };
                    assert!(is_right, "{found} for {truth}, at power {p}");
                    estimates += usize::from(!found.is_exact());
                    if skew > 1.0 && p >= 2.0 {
                        assert!(
                            found.upper().to_f64() < 1.02 * found.lower().to_f64(),
                            "{found}"
                        );
                    }
                }
            }
        }
    }
    assert!(estimates > 30, "{estimates}");
}

#[test]
fn aggregates_of_a_few_times_are_exact_times() {
    let sql = "SELECT Min(Time(x)), Median(Time(x)), DateDiff(ms, Min(Time(x)), Max(Time(x))) FROM s \
               HAVING Max(Time(x)) > '2025-01-29T00:00:02Z'";
    let times = [
        "2025-01-29T00:00:02.5Z",
        "1738108801.000001",
        "2025-01-29T00:00:00.123456789Z",
    ];
    let outcome = Outcome::of(&query(sql), &of_x(times));
    assert_eq!(outcome.rows[0][0].to_string(), times[2]);
    assert_eq!(outcome.rows[0][2].to_string(), "2377");
    let outcome = Outcome::of(&query(sql), &of_x([times[0], times[1], "1738108800"]));
    assert_eq!(
        outcome.lines(),
        ["2025-01-29T00:00:00Z 2025-01-29T00:00:01.000001Z 2500"]
    );
    assert_eq!(outcome.notices, []);

    let bare = Outcome::of(&query("SELECT Min(x), Max(Time(y)) FROM s"), &of_x([7]));
    assert_eq!(bare.lines(), ["7 NULL"]);
}

#[test]
fn percentiles_of_many_times_hold_the_truth_within_a_hundredth_of_their_range() {
    let sql = "SELECT Min(Time(x)), Median(Time(x)), Percentile(Time(x), 99), Max(Time(x)), \
               DateAdd(hour, 1, Median(Time(x))), High(Median(Time(x))) FROM s";
    for (seed, start, range) in [
        (1, 1_738_108_800_000, 86_400_000),
        (2, -5_000_000, 9_000_000),
    ] {
        let mut random = streams::random(seed);
        let mut millis = Vec::from_iter((0..3000).map(|_| start + random.below(range) as i64));
        let events = of_x(millis.iter().map(|&it| time_of(it)));
        millis.sort_unstable();
        let truths = [
            millis[0],
            millis[1499],
            millis[2969],
            millis[2999],
            millis[1499] + 3_600_000,
        ];
        for memory in [16 << 10, 64 << 20] {
            for run in runs(&query_with(sql, Options::new().memory(memory)), &events) {
                let row = &snapshot(&run)[0];
                for (value, truth) in row.iter().zip(truths.map(time_of)) {
                    let [lower, upper] = time_bounds(value);
                    let width = (upper.as_nanos() - lower.as_nanos()) / 1_000_000;
                    assert!((lower..=upper).contains(&truth), "{value} for {truth}");
                    assert!(
                        memory < 1 << 20 || width < i128::from(range) / 50,
                        "{value}"
                    );
                }
                assert!(row[0].is_exact() && !row[1].is_exact() && row[3].is_exact());
                assert_eq!(time_bounds(&row[5]), [time_bounds(&row[1])[1]; 2]);
            }
        }
    }
}

#[test]
fn functions_of_estimates_have_true_bounds_and_hide_no_row() {
    // The median is 1000.25, and the 90th percentile 1800.25. Neither is known exactly.
    let events = of_x((1..=2000).map(|n| f64::from(n) + 0.25));
    let (m, p) = (1000.25f64, 1800.25f64);
    for (expression, truth, is_bounded) in [
        ("Sqrt(#m)", m.sqrt(), true),
        ("Ln(#m)", m.ln(), true),
        ("Log10(#m)", m.log10(), true),
        ("Exp(-#m / 100)", (-m / 100.0).exp(), true),
        ("Power(#m - 1000.25, 2)", 0.0, true),
        ("Power(0.5, #m / 100)", 0.5f64.powf(m / 100.0), true),
        (
            "Power(#m / 1000, #p / 100)",
            (m / 1000.0).powf(p / 100.0),
            true,
        ),
        ("#p / NullIf(#m, 0)", p / m, true),
        (
            "DateDiff(second, #t, DateAdd(second, #m, #t))",
            1000.0,
            true,
        ),
        (
            "DateDiff(ms, Median(Time(x)), Percentile(Time(x), 90))",
            8e5,
            true,
        ),
        ("Power(-1, Floor(#m))", 1.0, false),
        ("Len(Concat(#m))", 7.0, false),
        ("DatePart(second, Median(Time(x)))", 40.0, false),
    ] {
        let expression = (expression.replace("#m", "Median(x)"))
            .replace("#p", "Percentile(x, 90)")
            .replace("#t", "'2025-01-01'");
        let sql = format!("SELECT {expression} FROM s");
        let found = measure(&Outcome::of(&query(&sql), &events).rows[0][0]);
        assert!(!found.is_exact() && holds(found, truth), "{sql}: {found}");
        assert_eq!(found.upper().to_f64() < 1e9, is_bounded, "{sql}: {found}");
    }
    for (condition, rows) in [
        ("Concat(Median(x), 's') = '1000.25s'", 1),
        ("NullIf(Median(x), 1000.25) IS NULL", 1),
        ("Median(Time(x)) = '1970-01-01T00:16:40.25Z'", 1),
        ("Median(Time(x)) > '1970-01-01T00:20:00Z'", 0),
        ("DateTrunc(hour, Median(Time(x))) <> '1970-01-01'", 0),
    ] {
        let sql = format!("SELECT Count(*) FROM s HAVING {condition}");
        assert_eq!(Outcome::of(&query(&sql), &events).rows.len(), rows, "{sql}");
    }
}
