//! Rows for other programs: `--to csv`, `--to prometheus` and `--header`. Also the short help.

use crate::harness::{Folder, Ran, numbers, pipe};

fn cells(ran: &Ran) -> Vec<Vec<String>> {
    let mut reader = csv::ReaderBuilder::new();
    let reader = reader
        .has_headers(false)
        .from_reader(ran.exits(0).text().as_bytes());
    let rows = reader.into_deserialize();
    rows.map(Result::unwrap).collect()
}

/// The samples of an exposition, after checking that each is under its own metric's type.
fn samples(ran: &Ran) -> Vec<&str> {
    let (mut types, mut samples) = (Vec::new(), Vec::new());
    for line in ran.exits(0).text().split_terminator('\n') {
        if let Some(name) = line.strip_prefix("# TYPE ") {
            let name = name.strip_suffix(" gauge").unwrap();
            assert!(!types.contains(&name), "{name} comes twice");
            types.push(name);
        } else if !line.starts_with("# HELP ") {
            assert_eq!(line.split(['{', ' ']).next(), types.last().copied());
            samples.push(line);
        }
    }
    samples
}

#[test]
fn csv_gives_back_every_key_and_defuses_formulas() {
    let harmless = [
        "", "-", "-5", "+1.5e3", "a,b", "a\"b\"", "a\r\nb", "a;=1", "x=1", "é\\t",
    ];
    let formulas = [
        "=1+1", "+x", "-2+3", "@SUM(A1)", "\tx", "\r=1", " =1", "=\"a\",b",
    ];
    let keys = || harmless.iter().chain(&formulas);
    let input =
        String::from_iter(keys().map(|key| format!("{}\n", serde_json::json!({ "=k": key }))));
    for (flag, mark) in [("", "'"), ("--no-escape-formulas", "")] {
        let ran = pipe(&format!("top --jsonl -f =k -n 99 --to csv {flag}"), &input);
        assert!(ran.text().starts_with(&format!("count,{mark}=k\r\n")));
        let mut found = Vec::from_iter(cells(&ran).into_iter().skip(1).map(|row| row[1].clone()));
        let mut expected = harmless.map(String::from).to_vec();
        expected.extend(formulas.map(|key| format!("{mark}{key}")));
        found.sort();
        expected.sort();
        assert_eq!(found, expected);
    }
    let nulls = pipe(
        "query --jsonl --to csv 'SELECT a FROM s'",
        "{\"a\":null}\n{\"a\":1}\n",
    );
    assert_eq!(cells(&nulls), [["a"], [""], ["1"]]);
}

#[test]
fn every_command_with_rows_has_the_same_cells_in_csv_as_under_a_header() {
    let folder = Folder::with("a", numbers(0..3000));
    folder.write("b", numbers(0..2000) + &numbers(0..9));
    folder.run("quantile --save q.dip a").exits(0);
    for command in [
        "top -n 2 --memory 16K a",
        "distinct --memory 16K a",
        "freq --key 7 a",
        "quantile a",
        "count --by 1 -n 2 b",
        "count --time 1 --window 10m a",
        "trend --rank delta -n 1 b a",
        "show q.dip",
        "query 'SELECT Median($1), TopK($1, 2) FROM s' a",
    ] {
        let [csv, tsv] =
            ["--to csv", "--header"].map(|it| folder.run(&format!("{command} --bounds {it}")));
        assert_eq!(cells(&csv), tsv.rows(), "{command}");
        assert!(tsv.rows()[0].last().unwrap().ends_with("high"), "{command}");
        assert!(!samples(&folder.run(&format!("{command} --to prometheus"))).is_empty());
    }
    pipe("top --header", "").prints("count|key");
}

#[test]
fn a_field_with_the_name_of_another_column_is_numbered() {
    let input = "count,count_2,low\na,b,c\n";
    let top = "top --csv -f count,count_2 --by low --bounds";
    let names = ["count", "count_3", "count_2", "low", "low_2", "high"];
    assert_eq!(cells(&pipe(&format!("{top} --to csv"), input))[0], names);
    assert_eq!(pipe(&format!("{top} --header"), input).rows()[0], names);

    let query = "query --csv 'SELECT low, low FROM s'";
    assert_eq!(
        cells(&pipe(&format!("{query} --to csv"), input))[0],
        ["low", "low_2"]
    );
    assert_eq!(pipe(query, input).rows()[0], ["low", "low"]);
}

#[test]
fn prometheus_gets_valid_names_escaped_labels_and_no_timestamps() {
    let input = b"t,2 x,2-x\n0,\"a\"\"\\\n\",\xff\n61,,\tb\n";
    let ran = pipe(
        "count --csv --by '2 x,2-x' --time t --window 1m --to prometheus",
        input,
    );
    let expected = [
        r#"dipnet_count{window="1970-01-01T00:00:00Z",field_2_x="a\"\\\n",field_2_x_2="\\xff"} 1"#,
        "dipnet_count{window=\"1970-01-01T00:01:00Z\",field_2_x_2=\"\tb\"} 1",
    ];
    assert_eq!(samples(&ran), expected);

    let sql = "SELECT $1 AS g, Count(*), Avg($2) AS mean, TopK($2, 1) AS top FROM s GROUP BY $1";
    let ran = pipe(
        &format!("query '{sql}' --to prometheus --metric web"),
        "a 1\na 2\nb 5\n",
    );
    let expected = [
        r#"web_count{g="a"} 2"#,
        r#"web_count{g="b"} 1"#,
        r#"web_mean{g="a"} 1.5"#,
        r#"web_mean{g="b"} 5"#,
        r#"web_top{g="a",key="1"} 1"#,
        r#"web_top{g="b",key="5"} 1"#,
    ];
    assert_eq!(samples(&ran), expected);
    let twice = pipe("quantile -p 50,50 --to prometheus", "3\n");
    assert_eq!(samples(&twice), [r#"dipnet_quantile{percentile="p50"} 3"#]);
}

#[test]
fn an_estimate_reaches_prometheus_with_its_bounds() {
    let ran = pipe("distinct --memory 16K --to prometheus", numbers(0..20_000));
    let found = Vec::from_iter(
        samples(&ran)
            .into_iter()
            .map(|it| it.split_once(' ').unwrap()),
    );
    let [
        ("dipnet_distinct", _),
        ("dipnet_distinct_low", low),
        ("dipnet_distinct_high", high),
    ] = found[..]
    else {
        panic!("{found:?}");
    };
    assert!((low.parse().unwrap()..=high.parse().unwrap()).contains(&20_000));
}

#[test]
fn rows_that_do_not_fit_a_form_are_refused() {
    for (line, cause) in [
        ("query 'SELECT * FROM s' --to csv", "name the columns"),
        (
            "query 'SELECT $1 FROM s; SELECT $2 FROM s' --to csv",
            "--into",
        ),
        ("query 'SELECT $1 FROM s' --to prometheus", "has none"),
        (
            "query 'SELECT Count(*) FROM s GROUP BY $1' --to prometheus",
            "both the series",
        ),
        (
            "query 'SELECT Count(*) FROM s' --to prometheus --checkpoint c",
            "`show`",
        ),
        ("count --to prometheus --every 1s", "--every"),
        ("count --to prometheus --metric 5xx", "no digit first"),
        ("count --to csv --json", "cannot be used"),
        ("count --no-escape-formulas", "needs --to csv"),
    ] {
        assert_eq!(pipe(line, "a\nb\n").fails(cause).text(), "", "{line}");
    }
    let long_keys = String::from_iter((0..900).map(|key| format!("{key:010000}\n")));
    pipe("count --by 1 --to prometheus", long_keys).fails("at most 8 MiB");
}

#[test]
fn the_short_help_fits_one_screen() {
    let folder = Folder::new();
    let root = folder.run("-h");
    let commands = root
        .exits(0)
        .text()
        .lines()
        .filter_map(|line| line.strip_prefix("  "));
    let commands = Vec::from_iter(commands.map(|line| line.split(' ').next().unwrap()));
    assert!(commands.contains(&"top") && commands.contains(&"query"));
    for command in commands.into_iter().chain([""]) {
        let ran = folder.run(&format!("{command} -h"));
        let lines = Vec::from_iter(ran.exits(0).text().lines());
        let fits = lines.len() < 24 && lines.iter().all(|line| line.chars().count() <= 80);
        assert!(fits && ran.text().contains("--help"), "{}", ran.text());
    }
    assert!(!folder.run("top -h").text().contains("--skip-lines"));
    assert!(folder.run("top --help").text().contains("--skip-lines"));
}
