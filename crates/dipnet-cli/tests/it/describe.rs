//! `describe`, against figures that are worked out from the values themselves.

use std::collections::BTreeMap;

use dipnet_testkit::streams::{random, zipf};
use serde_json::{Value, json};

use crate::harness::{Folder, Ran, gzip, pipe};

const FIELDS: [(&str, &str); 5] = [
    ("id", "integer"),
    ("price", "number"),
    ("at", "time"),
    ("ok", "boolean"),
    ("city", "text"),
];

/// Each cell is its text and the number that orders it. An empty one is missing.
type Record = [(String, f64); 5];

fn time(seconds: u64) -> String {
    jiff::Timestamp::from_second(seconds as i64)
        .unwrap()
        .to_string()
}

fn records(count: usize) -> Vec<Record> {
    let mut random = random(30);
    let record = |(id, city)| {
        let cents = (random.below(1000) << random.below(10)) as f64 - 500.0;
        let (seconds, ok) = (1_738_108_800 + random.below(86_400), random.below(3) > 0);
        let cells = [
            (format!("{id}"), id as f64),
            (format!("{:.2}", cents / 100.0), cents / 100.0),
            (time(seconds), seconds as f64),
            (format!("{ok}"), 0.0),
            (format!("city {city}"), 0.0),
        ];
        cells.map(|cell| {
            if id > 0 && random.below(10) == 0 {
                Default::default()
            } else {
                cell
            }
        })
    };
    (0..count).zip(zipf(5000, 1.1, 31)).map(record).collect()
}

fn as_csv(records: &[Record]) -> String {
    let lines = records
        .iter()
        .map(|record| record.clone().map(|cell| cell.0).join(",") + "\n");
    FIELDS.map(|field| field.0).join(",") + "\n" + &String::from_iter(lines)
}

fn as_jsonl(records: &[Record]) -> String {
    let member = |((name, kind), (text, _)): (&(&str, &str), &(String, f64))| match *kind {
        _ if text.is_empty() => format!("\"{name}\":null"),
        "time" | "text" => format!("\"{name}\":\"{text}\""),
        _ => format!("\"{name}\": {text}"),
    };
    let line = |record: &Record| Vec::from_iter(FIELDS.iter().zip(record).map(member)).join(",");
    records
        .iter()
        .map(|record| format!("{{{}}}\n", line(record)))
        .collect()
}

fn objects(ran: &Ran) -> Vec<Value> {
    let lines = ran.exits(0).text().lines();
    lines
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

/// A number, or a time in seconds.
fn number(value: &Value) -> f64 {
    let seconds =
        |text: &str| text.parse::<jiff::Timestamp>().unwrap().as_nanosecond() as f64 / 1e9;
    value.as_str().map(seconds).or(value.as_f64()).unwrap()
}

/// Checks every figure, and returns how many are estimates.
fn check(ran: &Ran, records: &[Record]) -> usize {
    let (rows, mut estimates) = (objects(ran), 0);
    assert_eq!(rows.len(), FIELDS.len());
    for (index, (row, (name, kind))) in rows.iter().zip(FIELDS).enumerate() {
        let mut holds = |figure: &Value, truth: f64| {
            let ([low, high], slack) = (
                ["low", "high"].map(|end| number(&figure[end])),
                1e-12 * truth.abs(),
            );
            assert!(
                low - slack <= truth && truth <= high + slack,
                "{name}: {figure} misses {truth}"
            );
            estimates += usize::from(figure["exact"] == false);
        };
        let cells = records.iter().map(|record| &record[index]);
        let cells = Vec::from_iter(cells.filter(|cell| !cell.0.is_empty()));
        let mut counts = BTreeMap::<&str, usize>::new();
        cells
            .iter()
            .for_each(|cell| *counts.entry(&cell.0).or_default() += 1);
        let found = json!([row["field"], row["type"], row["count"], row["missing"]]);
        assert_eq!(
            found,
            json!([name, kind, cells.len(), records.len() - cells.len()])
        );
        holds(&row["distinct"], counts.len() as f64);
        for entry in row["commonest"].as_array().unwrap() {
            holds(entry, counts[entry["key"].as_str().unwrap()] as f64);
        }
        if let "text" | "boolean" = kind {
            let ends = ["min", "max"].map(|end| row[end].to_string().replace('"', ""));
            assert_eq!(
                ends,
                [counts.keys().next(), counts.keys().last()].map(|it| *it.unwrap())
            );
            let leader = counts.iter().max_by_key(|(_, count)| **count).unwrap().0;
            assert_eq!(row["commonest"][0]["key"], *leader);
            continue;
        }
        let mut sorted = Vec::from_iter(cells.iter().map(|cell| cell.1));
        sorted.sort_by(f64::total_cmp);
        assert_eq!(
            ["min", "max"].map(|end| number(&row[end])),
            [sorted[0], sorted[sorted.len() - 1]]
        );
        holds(
            &row["mean"],
            sorted.iter().sum::<f64>() / sorted.len() as f64,
        );
        for (quartile, quarters) in ["p25", "median", "p75"].into_iter().zip(1..) {
            holds(
                &row[quartile],
                sorted[(quarters * sorted.len()).div_ceil(4) - 1],
            );
        }
    }
    estimates
}

/// The field, type, count and missing of each row.
fn outline(ran: &Ran) -> String {
    let rows = ran.rows();
    assert_eq!(rows[0][..4], ["field", "type", "count", "missing"]);
    Vec::from_iter(rows[1..].iter().map(|row| row[..4].join(" "))).join(", ")
}

#[test]
fn figures_are_exact_while_the_values_fit_and_then_have_bounds() {
    let (records, folder) = (records(6000), Folder::new());
    folder.write("table", as_csv(&records));
    folder.write("lines", gzip(as_jsonl(&records)));
    for (flags, is_exact) in [("", true), ("--memory 128K", false)] {
        let run = |rest| folder.run(&format!("describe --json {flags} {rest}"));
        let ran = run("table --threads 1");
        ran.says("read with --csv").says("6000 records");
        assert_eq!(check(&ran, &records) == 0, is_exact);
        assert_eq!(ran.stderr.contains("approximate"), !is_exact);
        for other in ["lines --threads 7", "table -f id,price,at,ok,city"] {
            assert_eq!(run(other).text(), ran.text(), "{other}");
        }
        for (name, part) in ["a", "b", "c"].iter().zip(records.chunks(2000)) {
            folder
                .pipe(&format!("describe {flags} --save {name}"), as_csv(part))
                .exits(0);
        }
        folder.run("merge c a b -o all").exits(0);
        let merged = folder.run("show all --json");
        assert_eq!(check(merged.says("6000 records"), &records) == 0, is_exact);
    }
}

#[test]
fn the_format_is_found_from_the_content() {
    let request =
        r#"192.0.2.1 - - [29/Jan/2025:13:04:05 +0000] "GET / HTTP/1.1" 200 - "-" "curl" 0.5"#;
    for (input, flags, start) in [
        ("a;b\n1,5;x\n;y\n", "--csv", "a number 1 1, b text 2 0"),
        (
            "First Name,Age\nAnn,3\n",
            "--csv",
            "First Name text 1 0, Age integer 1 0",
        ),
        ("price\n1\n2.5\n", "--csv", "price number 2 0"),
        (
            "1,2\n3,4\n5,6,7\n8,9\n",
            "--csv --no-header",
            "1 integer 4 0, 2 integer 4 0, 3 integer 1 3",
        ),
        (
            "a\t\ta\nx y\t1\t2\n",
            "--tsv",
            "1 text 1 0, 2 integer 1 0, 3 integer 1 0",
        ),
        (
            "{\"a\":1}\n{\"b\":true}\n",
            "--jsonl",
            "a integer 1 1, b boolean 1 1",
        ),
        (
            "[{\"a\":1},\n {\"a\":2.0}]",
            "--format json",
            "a number 2 0",
        ),
        (
            "n=1 m=\"a b\" word\nn=2\n",
            "--format logfmt",
            "n integer 2 0, m text 1 1",
        ),
        (
            "Jan 29 13:04:05 web sshd[8]: hi\n",
            "--format syslog",
            "time time 1 0, host text 1 0",
        ),
        (
            request,
            "--format combined",
            "ip text 1 0, user text 1 0, time time 1 0",
        ),
        (
            "#Fields: a\n1\n#Fields: b a\n- 2\n",
            "--format w3c",
            "a integer 2 0, b text 0 2",
        ),
        (
            "#fields\tts\tp\n1.5\t80\n",
            "--format zeek",
            "ts number 1 0, p integer 1 0",
        ),
        (
            "2025-01-29 13:04:05,250 up\n2025-01-29 13:04:06,250\n",
            "no flag",
            "1 time 2 0, 2 text 2 0, 3 text 1 1",
        ),
        ("a,b\n", "--csv", "a text 0 0, b text 0 0"),
    ] {
        let found = outline(pipe("describe", input).says(&format!("read with {flags}")));
        assert!(found.starts_with(start), "{input:?}: {found}");
    }
    assert!(outline(&pipe("describe", request)).ends_with("agent text 1 0, 10 number 1 0"));
    let ran = pipe("describe --regex '(?P<n>.) (.)'", "1 a\n");
    assert_eq!(outline(&ran), "n integer 1 0, 2 text 1 0");
    let ran = pipe("describe --log-format '$status $took'", "200 0.5\n");
    assert_eq!(outline(&ran), "status integer 1 0, took number 1 0");
}

#[test]
fn each_json_path_is_found_however_late_and_can_be_asked_for() {
    let last = r#"{"n":null,"a":{"b":{"c":"x\n"},"d.e":2,"f":{}},"g.h":[1],"i.j":{"k":3},"n":7}"#;
    let input = "{\"n\":1}\n".repeat(30_000) + last;
    let ran = pipe("describe --memory 128K", &input);
    let rare = [
        "a.b.c text",
        r#"a["d.e"] integer"#,
        "a.f text",
        "g.h text",
        r#"["i.j"].k integer"#,
    ];
    let expected = format!("n integer 30001 0, {} 1 30000", rare.join(" 1 30000, "));
    assert_eq!(outline(&ran), expected);
    for row in &ran.rows()[2..] {
        let asked = pipe(&format!("top --jsonl -f '{}'", row[0]), last);
        assert_eq!(asked.rows(), [["1", row[5]]]);
    }
}

#[test]
fn late_fields_change_no_answer_with_the_number_of_threads() {
    let line = |at: usize| format!("{{\"id\":{},\"k{}\":{at}}}\n", at * at % 7919, at / 900);
    let folder = Folder::with("in", String::from_iter((0..9000).map(line)));
    let run = |threads| {
        folder.run(&format!(
            "describe in --memory 96K --bounds --where 'id > 99' --threads {threads}"
        ))
    };
    assert_eq!(run(1).says("approximate").rows(), run(16).rows());
}

#[test]
fn blanks_are_missing_among_numbers_and_values_among_text() {
    let input = "n,name\n1,Nan\n-,-\nNaN,Bo\nNA,NA\n3,\n";
    let ran = pipe("describe --null NA", input);
    assert_eq!(outline(&ran), "n integer 2 3, name text 3 2");
    assert_eq!(ran.rows()[1][4..11], ["2", "1", "3", "2", "1", "1", "3"]);
    assert_eq!(
        outline(&pipe("describe", input)),
        "n text 5 0, name text 4 1"
    );
    let ran = pipe("describe", "a;b\n1.234;1\n2,5;1\n");
    assert_eq!(
        outline(ran.says("with --decimal-mark")),
        "a number 1 1, b integer 2 0"
    );
    let ran = pipe(
        "describe --let 'twice=n*2' -f twice --where 'n > 1' --csv",
        "n\n1\n2\n",
    );
    assert_eq!(ran.rows()[1][..6], ["twice", "integer", "1", "0", "1", "4"]);
    let ran = pipe(
        "describe --let 'half=n/2' --let 'm=Upper(m)'",
        "n,m\n1,\"a\"\"\"\n",
    );
    assert_eq!(outline(&ran), "half number 1 0, m text 1 0, n integer 1 0");
}

#[test]
fn files_may_differ_in_their_fields_and_their_decimal_mark() {
    let folder = Folder::with("a.csv", "x;y\n1,5;1\n");
    folder.write("b.csv", "z,x\nq,2.5\nq,\"1,500.5\"\n");
    let ran = folder.run("describe a.csv b.csv");
    assert_eq!(outline(&ran), "x number 3 0, y integer 1 2, z text 2 1");
    assert_eq!(ran.rows()[1][5..8], ["1.5", "1500.5", "501.5"]);
}

#[test]
fn a_thousand_columns_fit_and_too_many_are_refused() {
    let row =
        |prefix: &str| Vec::from_iter((0..1000).map(|at| format!("{prefix}{at}"))).join(",") + "\n";
    let input = row("c") + &row("1") + &row("2");
    let ran = pipe("describe", &input);
    assert_eq!(
        ran.rows()[1000][..7],
        ["c999", "integer", "2", "0", "2", "1999", "2999"]
    );
    assert!((ran.rows()[1..].iter()).all(|row| row[5][1..] == row[0][1..]));
    pipe("describe --memory 1M", &input).fails("--memory cannot hold these fields");
    let members = Vec::from_iter((0..70_000).map(|at| format!("\"k{at}\":1")));
    pipe("describe --memory 1G", format!("{{{}}}", members.join(",")))
        .fails("The most is 65536 fields");
    pipe("describe --by 1", "").fails("does not take --by");
}

#[test]
fn a_computed_number_is_not_read_by_the_inputs_decimal_mark() {
    for flags in ["", "--decimal-mark ,", "--decimal-mark ."] {
        for value in ["v/8", "CASE WHEN v = 9 THEN `1.125` ELSE `1` END"] {
            let line = format!("describe --csv {flags} --let 'w={value}' -f w");
            let ran = pipe(&line, "k;v\na;9\nb;8\n");
            let expected = ["w", "number", "2", "0", "2", "1", "1.125", "1.0625"];
            assert_eq!(ran.rows()[1][..8], expected, "{line}");
        }
    }
}
