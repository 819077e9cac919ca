//! `--format json`: an array of records, or records one after another.

use serde_json::{Value, json};

use crate::harness::{Folder, pipe};

#[test]
fn every_layout_gives_the_records_of_json_lines() {
    let record = |n| json!({"n": n, "s": "] } \" , [ {\n\\", "a": [{"b": [n]}, [], {}], "z": null});
    let records = Vec::from_iter((0..4000).map(record));
    let each = |write: fn(&Value) -> String| Vec::from_iter(records.iter().map(write));
    let pretty = |value: &Value| serde_json::to_string_pretty(value).unwrap();
    let lines = each(Value::to_string).join("\n") + "\n";
    let pages = records.chunks(7).map(|page| json!(page).to_string());
    for text in [
        json!(records).to_string(),
        pretty(&json!(records)),
        each(pretty).join("\n"),
        each(Value::to_string).concat(),
        each(|value| format!("\x1e{value}\n")).concat(),
        pages.collect(),
    ] {
        let ran = Folder::with("in", text).run("query 'SELECT * FROM s' --format json --json in");
        assert!(ran.exits(0).quietly().text() == lines);
    }
}

#[test]
fn an_element_may_be_any_value() {
    pipe("top --format json -f [1]", "[[1, 2], [3, 2],\n[4, 5]]").prints("2|2 / 1|5");
    pipe("quantile --format json -p 100", "[1, 25,3]").prints("p100|25");
    pipe("count --format json", "[ ]\n").prints("0").quietly();
    pipe(
        "count --format json --comment //",
        "// a [note]\n[1, // b\n2]",
    )
    .prints("2")
    .quietly();
}

#[test]
fn a_damaged_record_costs_only_itself() {
    for damaged in [
        "{\"a\": 1",
        "{\"a\": \"x",
        "{\"a\": 1 2}",
        "{\"a\": \"x\ny\"}",
        "an error, sorry",
    ] {
        for (open, comma, close) in [("[", ",", "]"), ("", "", "")] {
            let text =
                format!("{open}\n{{\n\"a\": 7}}{comma}\n{damaged}{comma}\n{{\"a\": 7}}{close}");
            pipe("top --format json -f a", &text)
                .prints("2|7")
                .only_says("skipped 1 record")
                .says("line 4");
        }
    }
    let far = format!("[{}\n{{\"a\"}}]", "{\"a\":\n1},{},".repeat(20_000));
    pipe("count --format json", far)
        .prints("40000")
        .says("line 20002");
}

#[test]
fn an_array_that_is_cut_short_is_reported() {
    for (text, count) in [("[{}, {}", "2"), ("[{}, {},\n", "2"), ("[{}, {\"a", "1")] {
        pipe("count --format json", text)
            .prints(count)
            .says("not closed");
        pipe("count --format json --strict", text).exits(2);
    }
}

#[test]
fn records_are_passed_on_as_they_come() {
    let mut live = Folder::new().start("uniq --format json");
    live.send("[\n{\"a\": 1}");
    live.wait_for("{\"a\":1}");
    live.send(", {\"a\":1}, {\"a\":\n2}");
    assert_eq!(live.next_line(), "{\"a\":2}");
}

#[test]
fn a_run_resumes_at_any_byte_of_an_array() {
    let text = "[{\"k\":1},\n [2], {\"k\":\"],\"}]\n[3]";
    let line =
        "query 'SELECT Count(*) AS n, Count(k) AS k FROM s' --format json --checkpoint state in";
    for len in 9..text.len() {
        let folder = Folder::with("in", &text[..len]);
        folder.run(line).exits(0);
        folder.write("in", text);
        folder.run(line).prints("n|k / 4|2").quietly();
    }
}
