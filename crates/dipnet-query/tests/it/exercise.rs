//! Does all that can be done with whatever some bytes or some SQL give. The fuzzer shares this.

use std::io;

use dipnet::Persist;
use dipnet_query::{
    Ask, Checkpoint, Executor, Options, Plan, Record, Sink, Time, TrendOrder, Trends, Value,
};
use dipnet_testkit::measure_allocations;

/// Statements to mutate, with a space between their tokens.
pub(crate) const STATEMENTS: [&str; 7] = [
    "SELECT System . Timestamp AS t , g , Avg ( x ) AS m INTO [ o ] FROM s TIMESTAMP BY at \
     GROUP BY TumblingWindow ( second , 30 ) , g HAVING m > 1 ORDER BY 3 DESC , g LIMIT 2",
    "SELECT x * 1e30 % - 7 , Round ( x / 3 , 2 ) , a . b [ 0 ] , \"é\" FROM s AS a \
     WHERE g NOT LIKE '%é_' ESCAPE '!' AND ( $2 IS NULL OR x BETWEEN 1 AND 2.5 )",
    "SELECT TopK ( g , 2 ) , Low ( Count ( DISTINCT x ) ) , Stdev ( x ) , Percentile ( x , 99 ) FROM s \
     GROUP BY HoppingWindow ( Duration ( day , 2 ) , Hop ( hour , 12 ) ) ; SELECT * FROM s",
    "SELECT CASE WHEN g IN ( 'a' , NULL ) THEN Len ( g ) ELSE Coalesce ( Min ( x ) , TRUE ) END \
     \r\n FROM s /* note */ GROUP BY g , Abs ( x ) HAVING Sum ( x ) / Count ( * ) <> 0 -- end",
    "SELECT System . WindowStart , g , Median ( x ) , Var ( x ) , Entropy ( x ) FROM s TIMESTAMP BY at \
     GROUP BY g , SessionWindow ( second , 30 , 60 ) HAVING Count ( DISTINCT x ) > 0",
    "SELECT DateDiff ( day , Min ( Time ( x ) ) , DateAdd ( month , Moment ( g , 2 ) , Median ( Time ( x , 'unix' ) ) ) ) \
     FROM s WHERE RegexMatch ( Concat ( g , Sqrt ( x ) ) , '.' ) GROUP BY NullIf ( UrlPath ( g ) , 'a' )",
    "SELECT g , x / 3 AS y , System . Timestamp , x > 0 FROM s TIMESTAMP BY at ORDER BY y DESC , 1 LIMIT 2 ; \
     SELECT * FROM s ORDER BY x LIMIT 3 ; SELECT g FROM s WHERE x < 2 LIMIT 2",
];

/// Prints each value, and keeps none.
struct Printer;

impl Sink for Printer {
    fn row(&mut self, row: &[Value<'_>]) -> io::Result<()> {
        row.iter().for_each(|value| drop(value.to_string()));
        Ok(())
    }

    fn record(&mut self, _: &[u8]) -> io::Result<()> {
        Ok(())
    }
}

/// Odd values in the fields that the golden files and the sample statements read.
fn records() -> impl Iterator<Item = Record> {
    let numbers = [
        "1",
        "-2.5",
        "",
        "9000000000000000000",
        "1e308",
        "-1e308",
        "1e-38",
        "é",
        "99999999999999999999999999999999999999",
    ];
    let seconds = [-1, 0, -20, 7, 7, 31, 4_000_000_000, 90, 91];
    let record = |(index, (number, second)): (usize, (&str, i64))| {
        let key = ["k1", "é", ""][index % 3];
        let record = Record::new().at(Time::from_seconds(second).unwrap());
        let record = ["key", "group", "g"]
            .iter()
            .fold(record.text(key), |record, name| record.field(name, key));
        ["weight", "signed", "size", "level", "x"]
            .iter()
            .fold(record, |record, name| record.field(name, number))
    };
    numbers.into_iter().zip(seconds).enumerate().map(record)
}

fn answer_and_reopen(run: &Executor) {
    _ = run.snapshot(&mut Printer);
    _ = (run.notices(), run.holds_raw_keys());
    let opened = Executor::from_bytes(&run.to_bytes())
        .unwrap_or_else(|error| panic!("a result does not reopen: {error}"));
    assert!(opened.plan() == run.plan(), "reopening changes the plan");
}

/// Errors are fine, but what gave none must reopen.
pub(crate) fn executor(mut run: Executor) {
    answer_and_reopen(&run);
    if let Ok(trend) = Trends::new(&run, &run, TrendOrder::Volume) {
        _ = trend.rows(3, &mut Printer);
    }
    let mut others = vec![run.clone()];
    if let Ok(mut fresh) = Executor::new(run.plan()) {
        _ = fresh.feed(records().take(2), &mut Printer);
        if fresh.clone().merge(&run).is_ok() {
            others.push(fresh);
        }
    }
    for other in others {
        let mut merged = run.clone();
        if merged.merge(&other).is_ok() {
            answer_and_reopen(&merged);
        }
    }
    if records().all(|record| run.feed([record], &mut Printer).is_ok()) {
        answer_and_reopen(&run);
    }
    if run.ask(Ask::new().keys(vec![vec![b"k1".into()]])).is_ok() {
        _ = run.snapshot(&mut Printer);
    }
}

/// The executors in a result or a checkpoint, after checking the memory that opening them took.
pub(crate) fn open(bytes: &[u8]) -> Option<Vec<Executor>> {
    // The first zone that a process reads makes it list the system's, which is not the file's doing.
    _ = dipnet_query::internal::time_zone("+01:00");
    let mut runs = None;
    let peak = measure_allocations(|| {
        runs = match Checkpoint::from_bytes(bytes) {
            Ok(checkpoint) => Some(checkpoint.into_executors()),
            Err(_) => Executor::from_bytes(bytes).ok().map(|run| vec![run]),
        }
    })
    .bytes_max;
    let limit = 64_000 + 150 * bytes.len() as u64;
    assert!(peak < limit, "loading {} bytes took {peak}", bytes.len());
    runs
}

/// Whether `text` is accepted, and has then been run. A refusal must say where, on one line.
pub(crate) fn sql(text: &str) -> bool {
    match Plan::from_sql(text, &Options::new()) {
        Ok(plans) => {
            let runs = plans.iter().map(|plan| Executor::new(plan).unwrap());
            runs.for_each(executor);
            true
        }
        Err(error) => {
            let message = error.to_string();
            let is_placed = message.starts_with("at line ") && !message.starts_with("at line 0");
            assert!(is_placed || message.contains("no SQL"), "{text}: {message}");
            assert!(!message.contains(char::is_control), "{text}: {message:?}");
            false
        }
    }
}
