//! The dialect, by example.

use std::fs;

use dipnet_query::{ErrorKind, Executor, NoticeKind, Options, Plan, Record, Time, Value};
use dipnet_testkit::public_data;

use crate::harness::{
    Discard, Event, Outcome, Rows, assert_refused, batch, lines, measure, push, query, query_with,
    seconds, table,
};

const READINGS: [(i64, &str, u32); 7] = [
    (5, "A", 99),
    (30, "A", 103),
    (30, "B", 100),
    (31, "A", 90),
    (45, "B", 101),
    (60, "B", 102),
    (61, "A", 120),
];
const HOT: [&str; 3] = [
    "1970-01-01T00:00:30Z A 101",
    "1970-01-01T00:01:00Z B 101.5",
    "1970-01-01T00:01:30Z A 120",
];

#[test]
fn hot_rooms() {
    for (sql, room, names, streams) in [
        (
            "SELECT System.Timestamp AS closed, room, Avg(temp) AS mean INTO alerts\n\
             FROM readings TIMESTAMP BY at GROUP BY TumblingWindow(second, 30), room HAVING Avg(temp) > 100",
            "room",
            ["closed", "room", "mean"],
            ("readings", "alerts"),
        ),
        (
            "SELECT System.Timestamp AS OutputTime, dspl AS SensorName, Avg(temp) AS AvgTemperature INTO output \
             FROM InputStream TIMESTAMP BY time GROUP BY TumblingWindow(second,30),dspl HAVING Avg(temp)>100",
            "DSPL",
            ["OutputTime", "SensorName", "AvgTemperature"],
            ("InputStream", "output"),
        ),
    ] {
        let plan = query(sql);
        assert_eq!(
            Vec::from_iter(plan.columns().iter().map(|column| column.name())),
            names
        );
        assert_eq!(plan.stream().zip(plan.target()), Some(streams));
        let records = READINGS.map(|(at, name, temp)| {
            let record = Record::new().at(Time::from_seconds(at).unwrap());
            record.field(room, name).field("temp", temp.to_string())
        });
        let (mut run, mut rows) = (Executor::new(&plan).unwrap(), Rows::new());
        run.feed(records, &mut rows).unwrap();
        assert_eq!(lines(&rows), HOT[..1]);
        assert_eq!(Outcome::at_end(&run, rows).lines(), HOT);
    }
}

fn second_of(format: &str, text: &str) -> i64 {
    let civil = jiff::civil::DateTime::strptime(format, text).unwrap();
    jiff::tz::Offset::UTC
        .to_timestamp(civil)
        .unwrap()
        .as_second()
}

#[test]
fn hot_hours_of_a_machine() {
    let Some(path) = public_data("nab-temperature/machine_temperature_system_failure.csv") else {
        return;
    };
    let event = |line: &str| {
        let (time, value) = line.split_once(',').unwrap();
        Event::at(second_of("%F %T", time)).with("value", value)
    };
    let events = Vec::from_iter(fs::read_to_string(path).unwrap().lines().skip(1).map(event));
    let sql = "SELECT System.Timestamp, Round(Avg(value), 4) FROM machine TIMESTAMP BY timestamp \
               GROUP BY TumblingWindow(hour, 1) HAVING Avg(value) > 100";
    let outcome = Outcome::of(
        &query_with(sql, Options::new().lateness(seconds(3600))),
        &events,
    );
    assert_eq!(
        (outcome.rows.len(), &*outcome.lines()[0]),
        (126, "2013-12-11T06:00:00Z 101.4169")
    );
    assert_eq!(outcome.notices, []);
}

#[test]
fn bursts_and_late_lines_of_an_access_log() {
    let Some(path) = public_data("access-log/access.log") else {
        return;
    };
    let event = |line: &str| {
        let fields = Vec::from_iter(line.split(' '));
        Event::at(second_of("[%d/%b/%Y:%T", fields[3])).with("ip", fields[0])
    };
    let events = Vec::from_iter(
        String::from_utf8_lossy(&fs::read(path).unwrap())
            .lines()
            .map(event),
    );
    let sql = "SELECT System.Timestamp, Count(*) AS n FROM log TIMESTAMP BY time \
               GROUP BY ip, TumblingWindow(minute, 1) HAVING n >= 60";
    let (first, second) = ("2025-01-29T11:54:00Z", "2025-01-29T13:42:00Z");
    let mut found = Outcome::of(&query(sql), &events).lines();
    found.sort();
    let expected = [(first, 127), (first, 129), (second, 87), (second, 91)];
    assert_eq!(found, expected.map(|(end, count)| format!("{end} {count}")));

    let sql = "SELECT Count(*) FROM log TIMESTAMP BY time GROUP BY TumblingWindow(second, 1)";
    let sum = |outcome: &Outcome| {
        outcome
            .rows
            .iter()
            .map(|row| measure(&row[0]).value().to_f64())
            .sum::<f64>()
    };
    assert_eq!(sum(&Outcome::of(&query(sql), &events)), 4775.0);
    let impatient = Outcome::of(
        &query_with(sql, Options::new().lateness(seconds(0))),
        &events,
    );
    assert_eq!(sum(&impatient), 4575.0);
    impatient.assert_says(NoticeKind::Late, "left 200 late records");
}

#[test]
fn expressions() {
    let event = Event::at(90)
        .with("user", "Ann")
        .with("date", "0.1")
        .with("Unit Price", " 0.2 ")
        .with("9", "10")
        .with("a.b", "9")
        .with("a[\"x.y\"][0]", "true")
        .with("big", "9007199254740993")
        .with("empty", "");
    for (expression, expected) in [
        ("date + \"Unit Price\"", "0.3"),
        ("1 + 2 * -$9 % 7 - 7 / 2", "-8.5"),
        ("$9 / 3", "3.3333333333333335"),
        ("$9 / 0", "NULL"),
        ("big + 1", "9007199254740994"),
        ("$9 > a.b", "true"),
        ("$9 > '9'", "false"),
        ("$9 = 10.0 AND s.user == 'Ann' AND user != 'ann'", "true"),
        ("a['x.y'][0] AND a[\"x.y\"][0] = TRUE", "true"),
        (
            "user LIKE 'A_n' AND user ILIKE '%NN' AND user NOT LIKE 'A!%' ESCAPE '!'",
            "true",
        ),
        ("user LIKE '[A-C]%' OR '[A]' NOT LIKE '[A]'", "false"),
        ("($9 > 1) = TRUE", "true"),
        ("Len('é ')", "2"),
        ("Coalesce(input.user, S.user)", "NULL"),
        ("absent = absent", "NULL"),
        ("absent > 1 OR $9 > 1", "true"),
        ("absent > 1 AND $9 < 1", "false"),
        ("$9 NOT IN (1, NULL)", "NULL"),
        (
            "absent IS NULL AND empty IS NOT NULL AND empty + 0 IS NULL",
            "true",
        ),
        ("Coalesce(absent, user)", "Ann"),
        (
            "CASE $9 WHEN 9 THEN 'nine' WHEN 10 THEN 'it''s ten' END",
            "it's ten",
        ),
        (
            "Round(2.675 + 0 * $9, 2) + Ceiling(date) + Floor(-date) + Len(user)",
            "5.68",
        ),
        ("System.Timestamp()", "1970-01-01T00:01:30Z"),
        ("System.Timestamp > '1970-01-01T01:01:00+01:00'", "true"),
    ] {
        let plan = query(&format!("SELECT {expression} FROM input s"));
        assert_eq!(
            Outcome::of(&plan, std::slice::from_ref(&event)).lines(),
            [expected],
            "{expression}"
        );
    }
}

#[test]
fn aggregates_and_groups() {
    let events = table(&["g", "x"], "a,1 b,10 a,2.50 ?,7 b,? a,1 c,");
    for (sql, expected) in [
        (
            "SELECT Count(*), Count(x), Count(DISTINCT x), Sum(x), Max(x) FROM s",
            &["7 6 5 21.50 10"][..],
        ),
        (
            "SELECT TopK(g, 2), Quantile(x, 0.6), High(Min(x)) FROM s",
            &["a: 3, b: 2 2.5 1"],
        ),
        (
            "SELECT Count(*), Sum(x), Median(x), TopK(x, 1) FROM s WHERE x > 99",
            &["0 NULL NULL "],
        ),
        (
            "SELECT g, Var(x) FROM s GROUP BY 1",
            &["NULL NULL", "a 0.75", "b NULL", "c NULL"],
        ),
        (
            "SELECT g AS name FROM s GROUP BY name ORDER BY Sum(x) DESC LIMIT 2",
            &["b", "NULL"],
        ),
        (
            "SELECT x FROM s WHERE x > 1 GROUP BY x ORDER BY 1",
            &["2.50", "7", "10"],
        ),
        (
            "SELECT x > 2, Count(*) FROM s GROUP BY x > 2 HAVING NOT (x > 2)",
            &["false 2"],
        ),
        (
            "\u{feff}select * from [my stream] where g = 'b' -- both\n;",
            &["b,10,\n", "b,\n"],
        ),
    ] {
        assert_eq!(Outcome::of(&query(sql), &events).lines(), expected, "{sql}");
    }
}

#[test]
fn a_computed_group_is_a_number_even_among_decimal_commas() {
    let plan = query("SELECT x / 2, x / 2 + 1 FROM s GROUP BY x / 2");
    let (mut batch, buffer) = batch(
        std::slice::from_ref(&plan),
        &[Event::default().with("x", "2,468")],
        0,
    );
    batch.set_decimal_mark(dipnet_query::DecimalMark::Comma);
    let mut run = Executor::new(&plan).unwrap();
    run.push(&mut batch, &buffer, &mut Discard).unwrap();
    let expected = ["1.234", "2.234"].map(|number| Value::Number(number.parse().unwrap()));
    assert_eq!(Outcome::at_end(&run, Rows::new()).rows, [expected]);
}

#[test]
fn sums_lose_nothing_and_spreads_do_not_cancel() {
    let answer = |sql, rows| {
        Outcome::of(&query(sql), &table(&["x"], rows))
            .rows
            .remove(0)
            .remove(0)
    };
    assert_eq!(
        answer("SELECT Sum(x) FROM s", "1e17 1 1 -1e17").to_string(),
        "2"
    );
    assert_eq!(
        answer("SELECT Stdev(x) FROM s", "1000000001 1000000002 1000000003").to_string(),
        "1"
    );
    let beyond_decimals = measure(&answer("SELECT Sum(x) FROM s", "1e300 1 -1e300"));
    assert!(!beyond_decimals.is_exact() && crate::harness::holds(beyond_decimals, 1.0));
}

#[test]
fn what_is_not_a_number_is_counted_or_under_strict_refused() {
    let (sql, events) = ("SELECT Sum(x) FROM s", table(&["x"], "1 NaN - 2 two ?"));
    let outcome = Outcome::of(&query(sql), &events);
    assert_eq!(outcome.lines(), ["3"]);
    outcome.assert_says(
        NoticeKind::Missing,
        "3 records with no value in field \"x\", first on line 2",
    );
    outcome.assert_says(
        NoticeKind::NotANumber,
        "1 record, first on line 5, where field \"x\" is \"two\"",
    );

    let mut run = Executor::new(&query_with(sql, Options::new().strict(true))).unwrap();
    assert_refused(
        push(&mut run, &events, &mut Discard),
        ErrorKind::Record,
        "line 5",
    );
    assert_eq!(Outcome::at_end(&run, Rows::new()).lines(), ["3"]);
}

#[test]
fn several_statements_read_one_batch() {
    let sql = "SELECT g INTO hot FROM a WHERE x > 1; SELECT Sum(x) FROM a;; SELECT Count(DISTINCT g) FROM a";
    let plans = Plan::from_sql(sql, &Options::new()).unwrap();
    let (mut batch, buffer) = batch(&plans, &table(&["g", "x"], "a,1 b,2 a,3"), 0);
    assert_eq!(batch.fields().len(), 2);
    let answer = |plan| {
        let (mut run, mut rows) = (Executor::new(plan).unwrap(), Rows::new());
        run.push(&mut batch, &buffer, &mut rows).unwrap();
        Outcome::at_end(&run, rows).lines().join("/")
    };
    assert_eq!(Vec::from_iter(plans.iter().map(answer)), ["b/a", "6", "2"]);
    assert_refused(
        Plan::from_sql(sql, Options::new().memory(16 << 10)),
        ErrorKind::Plan,
        "at least 32K",
    );
}
