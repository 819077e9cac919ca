//! SQL outside the dialect, or past its limits, is refused with its position and in little work.

use dipnet_query::{ErrorKind, Options, Plan, Question};
use dipnet_testkit::{measure_allocations, streams};

use crate::exercise::{self, STATEMENTS};
use crate::harness::{Event, assert_refused, pick, query};

#[test]
fn unsupported_sql_is_refused_at_its_position() {
    // `§` marks the position.
    for (marked, cause) in [
        ("§DELETE FROM s", "expected SELECT"),
        ("§WITH t AS x SELECT a FROM t", "WITH is not supported"),
        ("SELECT §DISTINCT a FROM s", "use GROUP BY"),
        ("SELECT a FROM s §JOIN t ON a = b", "JOIN is not supported"),
        ("SELECT a FROM s§, t", "but found \",\""),
        (
            "SELECT a FROM s §UNION SELECT a FROM t",
            "UNION is not supported",
        ),
        (
            "SELECT a FROM s WHERE a IN (§SELECT b FROM t)",
            "subqueries",
        ),
        (
            "SELECT Sum(a) §OVER (ORDER BY b) FROM s",
            "OVER is not supported",
        ),
        ("SELECT §CAST(a AS float) FROM s", "CAST is not supported"),
        ("SELECT a §|| b FROM s", "\"||\" is not supported"),
        (
            "SELECT 'é',\n  §Lag(a) FROM s",
            "the function \"lag\" is not supported",
        ),
        ("SELECT a, §FROM s", "expected an expression"),
        ("SELECT a FROM s WHERE§", "the text ends"),
        ("SELECT a FROM s WHERE a = §'x", "unterminated"),
        ("SELECT a FROM s WHERE §'a' = 'b'", "uses no field"),
        ("SELECT a FROM s WHERE §400 <= a < 500", "cannot be chained"),
        ("SELECT §a = b = c FROM s", "cannot be chained"),
        ("SELECT a FROM s WHERE §a + 1", "expected a condition"),
        (
            "SELECT a FROM s WHERE §Sum(a) > 1",
            "an aggregate belongs in",
        ),
        ("SELECT a FROM s WHERE §a IS TRUE", "is not supported"),
        ("SELECT n * §1_000 FROM s", "\"1_000\" is not a number"),
        ("SELECT §2.5k, a FROM s", "\"2.5k\" is not a number"),
        ("SELECT a FROM s WHERE a > 1§_000", "but found \"_000\""),
        ("SELECT §Lower(a, b) FROM s", "write it as Lower(x)"),
        ("SELECT a FROM s WHERE §Lower(a)", "expected a condition"),
        (
            "SELECT Abs(§System.Timestamp) FROM s",
            "a time is not a number",
        ),
        ("SELECT §Entropy(*) FROM s", "write it as Entropy(x)"),
        ("SELECT a + §'x' FROM s", "is not a number"),
        ("SELECT §$0 FROM s", "counted from $1"),
        ("SELECT §a, Count(*) FROM s", "must be in GROUP BY"),
        ("SELECT §a + Sum(b) FROM s", "must be in GROUP BY"),
        ("SELECT Sum(§Max(a)) FROM s", "not inside another"),
        ("SELECT §Sum(DISTINCT a) FROM s", "write it as Sum(x)"),
        (
            "SELECT §Percentile(a, 0.95) FROM s",
            "use Quantile(x, 0.95)",
        ),
        (
            "SELECT TopK(a, 3) AS t FROM s HAVING §t > 1",
            "cannot be compared",
        ),
        ("SELECT §System.Timestamp, Count(*) FROM s", "has no window"),
        ("§SELECT * FROM s GROUP BY a", "cannot be grouped"),
        ("SELECT a FROM s ORDER BY §a", "ORDER BY needs LIMIT"),
        (
            "SELECT a FROM s ORDER BY §Count(*) LIMIT 3",
            "an aggregate belongs in",
        ),
        ("SELECT * FROM s ORDER BY §2 LIMIT 3", "field 2 is $2"),
        ("SELECT a FROM s LIMIT §a", "a whole number"),
        (
            "SELECT Count(*) FROM s LIMIT 3 §OFFSET 1",
            "OFFSET is not supported",
        ),
        (
            "SELECT Count(*) FROM s GROUP BY §SlidingWindow(second, 5)",
            "not supported",
        ),
        (
            "SELECT Count(*) FROM s GROUP BY §SessionWindow(minute)",
            "with a gap",
        ),
        (
            "SELECT Count(*) FROM s GROUP BY §Session(s, 1, 0)",
            "longer than zero",
        ),
        (
            "SELECT Count(*) FROM s GROUP BY Session(s, 1) LIMIT §3",
            "a window of one row",
        ),
        (
            "SELECT Count(*) FROM s GROUP BY §TumblingWindow(month, 1)",
            "The units are",
        ),
        (
            "SELECT Count(*) FROM s GROUP BY §TumblingWindow(second, 0)",
            "longer than zero",
        ),
        (
            "SELECT Count(*) FROM s GROUP BY §TumblingWindow(day, 1e20)",
            "10,000 years",
        ),
        (
            "SELECT Count(*) FROM s GROUP BY Tumbling(s, 1), §Tumbling(s, 2)",
            "one window",
        ),
        (
            "SELECT Count(*) FROM s GROUP BY §HoppingWindow(second, 86400, 0.001)",
            "86400000 windows",
        ),
        (
            "SELECT Count(*) FROM s GROUP BY §HoppingWindow(Duration(day, 365), Hop(mcs, 1))",
            "use a longer hop",
        ),
        (
            "SELECT a FROM s;\nSELECT a FROM s TIMESTAMP BY §a + 1",
            "takes a field",
        ),
    ] {
        let (before, after) = marked.split_once('§').unwrap();
        let line = before.split('\n').count();
        let column = before.rsplit('\n').next().unwrap().chars().count() + 1;
        let error = Plan::from_sql(&[before, after].concat(), &Options::new()).unwrap_err();
        let (message, position) = (
            error.to_string(),
            format!("at line {line}, column {column}: "),
        );
        assert!(
            message.starts_with(&position) && message.contains(cause),
            "{marked}: {message}"
        );
    }
    assert_refused(
        Plan::from_sql(" ; -- nothing", &Options::new()),
        ErrorKind::Plan,
        "no SQL statement",
    );
}

/// What wraps an expression, or chains it.
const WRAPPERS: [(&str, &str); 16] = [
    ("(", ")"),
    ("Abs(", ")"),
    ("Coalesce(1, ", ")"),
    ("Sum(", ")"),
    ("NOT ", ""),
    ("NOT (", ")"),
    ("- ", ""),
    ("1+", ""),
    ("", "+1"),
    ("", " IS NULL"),
    ("x BETWEEN 1 AND ", ""),
    ("x IN (", ")"),
    ("x[", "]"),
    ("CASE WHEN ", " THEN 1 END"),
    ("CASE ", " WHEN 1 THEN 1 END"),
    ("CASE - ", ""),
];

/// Compiles on a small stack. The allocations count the work, as a clock could not.
fn compile_cheaply(sql: String) -> Result<Vec<Plan>, dipnet_query::Error> {
    let compile = move || {
        let mut result = None;
        let work = measure_allocations(|| result = Some(Plan::from_sql(&sql, &Options::new())));
        let most = 100_000 + 500 * sql.len() as u64;
        assert!(
            work.count_total < most,
            "{} allocations for {sql:.200}",
            work.count_total
        );
        result.unwrap()
    };
    let thread = std::thread::Builder::new().stack_size(1 << 20);
    thread.spawn(compile).unwrap().join().unwrap()
}

#[test]
fn deep_and_long_sql_is_refused_quickly() {
    for (open, close) in WRAPPERS {
        for depth in [900, 1990, 10_000] {
            let deep = format!("{}x{}", open.repeat(depth), close.repeat(depth));
            let error = compile_cheaply(format!("SELECT {deep} FROM s GROUP BY x")).unwrap_err();
            let message = error.to_string();
            assert!(
                message.contains("column") && message.len() < 200,
                "{open}{close}: {message}"
            );
            let filter = Plan::new(Question::Count, Options::new().filter(&deep));
            assert_refused(filter, ErrorKind::Plan, "in `Options::filter`");
        }
    }
    let aggregates = Vec::from_iter((0..10_000).map(|n| format!("Sum({n})"))).join(",");
    for (sql, cause) in [
        (
            format!("SELECT x FROM s WHERE {}x", "x OR ".repeat(10_000)),
            "more than 2000 operators",
        ),
        (
            format!("SELECT {}x FROM s", "x.".repeat(10_000)),
            "more than 2000 operators",
        ),
        (
            format!("SELECT {}x FROM s", "x,".repeat(10_000)),
            "more than 256 items",
        ),
        (
            format!("SELECT Coalesce({aggregates}) FROM s"),
            "more than 256 aggregates",
        ),
        ("SELECT x FROM s;".repeat(1000), "more than 256 statements"),
        (" ".repeat(1 << 20), "the most is 256K"),
    ] {
        assert_refused(compile_cheaply(sql), ErrorKind::Plan, cause);
    }
}

/// A parser that backtracks would take 2^30 steps over these.
#[test]
fn nesting_within_the_limit_takes_little_work_even_around_a_mistake() {
    for (open, close) in WRAPPERS {
        for (core, closings) in [("x", 30), ("x +", 30), ("x x", 30), ("x", 0), (",", 15)] {
            let nested = format!("{}{core}{}", open.repeat(30), close.repeat(closings));
            let result = compile_cheaply(format!("SELECT {nested} FROM s GROUP BY x"));
            assert!(core != "," || result.is_err(), "{nested}");
        }
    }
}

#[test]
fn long_but_ordinary_sql_is_accepted() {
    let ids = Vec::from_iter((0..20_000).map(|id| id.to_string())).join(", ");
    let alternatives = Vec::from_iter((410..900).map(|id| format!("x = {id}"))).join(" OR ");
    for expression in [
        format!("x IN ({ids})"),
        alternatives,
        format!("{}x > 0", "x + ".repeat(120)),
    ] {
        let plan =
            compile_cheaply(format!("SELECT {expression} FROM s WHERE {expression}")).unwrap();
        let outcome = crate::harness::Outcome::of(&plan[0], &[Event::default().with("x", 899)]);
        assert_eq!(outcome.lines(), ["true"]);
    }
}

#[test]
fn mutated_sql_is_refused_with_a_position_or_runs_and_saves() {
    let words = Vec::from_iter(STATEMENTS.iter().flat_map(|sql| sql.split(' ')));
    let words = [
        &words[..],
        &[
            "'",
            "\"",
            "`",
            "\0",
            "\n",
            "0",
            "1e999",
            "99999999999999999999",
            "@",
            "$$",
        ],
    ]
    .concat();
    let (mut random, mut accepted) = (streams::random(7), 0);
    for _ in 0..12_000 {
        let mut tokens = Vec::from_iter(pick(&mut random, &STATEMENTS).split(' '));
        for _ in 0..=random.below(2) {
            let (place, word) = (
                random.below(tokens.len() as u64) as usize,
                pick(&mut random, &words),
            );
            match random.below(3) {
                0 => tokens.insert(place, word),
                1 => drop(tokens.remove(place)),
                _ => tokens[place] = word,
            }
        }
        let sql = tokens.join(pick(&mut random, &[" ", " ", " ", "\t"]));
        accepted += usize::from(exercise::sql(&sql));
    }
    assert!(accepted > 500, "{accepted}");
    STATEMENTS
        .iter()
        .for_each(|sql| drop(query(sql.split(';').next().unwrap())));
}
