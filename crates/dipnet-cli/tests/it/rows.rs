//! Commands and queries that pick some of the records.

use std::cmp::Reverse;

use dipnet_testkit::streams;

use crate::harness::{Folder, bounds, numbers, pipe};

#[test]
fn an_inverted_sample_has_exactly_the_other_records() {
    // Every seventh record lacks its user.
    let line = |n| match n % 7 {
        0 => format!("{n}"),
        _ => format!("{n},u{},{}", n % 90, n % 3),
    };
    let all = Vec::from_iter((0..2000).map(line));
    let folder = Folder::with("in.csv", format!("n,user,kind\n{}\n", all.join("\n")));
    for (flags, count) in [
        ("30% -f user", 2000),
        ("30% -f user,kind --where 'n < 500'", 500),
        ("30% --seed 7", 2000),
        ("30% --seed 7 --by user", 2000),
        ("100% -f user", 2000),
    ] {
        let [kept, others] =
            ["", "--invert"].map(|it| folder.run(&format!("sample --rate {flags} {it} in.csv")));
        let kept = Vec::from_iter(kept.exits(0).text().lines().skip(1));
        let dropped = all[..count]
            .iter()
            .filter(|it| !kept.contains(&it.as_str()));
        let exact = String::from_iter(dropped.map(|line| format!("{line}\n")));
        assert!(kept.len() > count / 10 && !exact.is_empty(), "{flags}");
        assert_eq!(others.quietly().text(), format!("n,user,kind\n{exact}"));
    }
    (folder.run("sample --rate 30% --invert in.csv")).fails("needs -f or --seed");
    (folder.run("sample -n 3 --seed 1 --invert in.csv")).fails("cannot be used with");
}

#[test]
fn an_exact_uniq_stops_where_it_would_guess() {
    let (few, many) = (numbers(0..100), numbers(0..5000));
    let ran = pipe("uniq --exact --memory 16K", few.repeat(2));
    assert_eq!(ran.exits(0).quietly().text(), few);
    let ran = pipe("uniq --exact --memory 16K", &many);
    let printed = ran.text().lines().count();
    ran.fails(&format!("--memory is full after {printed} keys"));
    assert!(printed > 100 && many.starts_with(ran.text()));
}

#[test]
fn a_limit_stops_the_reading() {
    let folder = Folder::new();
    let mut live =
        folder.start("query 'SELECT * FROM s WHERE $1 > 1 LIMIT 2; SELECT * FROM s LIMIT 0'");
    live.send("1\n2\n");
    assert_eq!(live.next_line(), "2");
    live.send("3\n4\n");
    // The input stays open.
    live.finish().prints("3");

    // Nothing after the last row is refused or counted, and the next file is not read.
    folder.write("in.csv", "n,k,l\n1,a,a\n2,a,a\nx,a,a\n1,2,3,4\n");
    folder.write("more.gz", b"\x1f\x8b damaged");
    let line = "query --strict 'SELECT n + 1 AS m FROM s LIMIT 2' in.csv more.gz";
    folder.run(line).prints("m / 2 / 3").quietly();
    folder
        .run(&line.replace("LIMIT 2", "LIMIT 3"))
        .fails("not a number");

    let many = numbers(0..200_000);
    pipe(
        "query 'SELECT $1 AS n INTO o FROM s LIMIT 1; SELECT Count(*) AS n INTO o FROM s'",
        &many,
    )
    .prints("n / 0 / 200000");
    folder
        .pipe("query 'SELECT * FROM s LIMIT 1' --archive raw", &many)
        .prints("0");
    folder
        .run("count raw/s-000001-000001.log.zst")
        .prints("200000");
    pipe("query --jsonl 'SELECT a, b FROM s LIMIT 1'", "{\"a\":1}\n")
        .prints("a|b / 1|")
        .says("up to the LIMIT, no record has the field 'b'");
}

#[test]
fn a_limit_holds_across_a_resumed_run() {
    let folder = Folder::new();
    for count in [2, 5, 9] {
        folder.write("in", numbers(0..count));
        let line = "query 'SELECT * INTO o FROM s LIMIT 3' --checkpoint state --into o=out in";
        folder.run(line).exits(0);
    }
    folder.holds("out", "0 / 1 / 2");
    (folder.run("query 'SELECT * FROM s LIMIT 3' --save all in")).exits(0);
    (folder.run("merge all all -o both")).fails("passed their records on");
}

/// A request's second, its number and its milliseconds, which some lack.
type Request = (u64, usize, Option<u64>);

fn requests() -> Vec<Request> {
    let mut random = streams::random(5);
    let request = |n| {
        let second = 1_735_689_600 + n as u64 / 10 - random.below(20);
        (
            second,
            n,
            Some(random.below(3000)).filter(|ms| ms % 50 != 0),
        )
    };
    (0..6000).map(request).collect()
}

fn csv(requests: &[Request]) -> String {
    let line = |(second, n, ms): &Request| {
        format!(
            "{second},{n},{}\n",
            ms.map_or("-".into(), |ms| ms.to_string())
        )
    };
    format!("t,n,ms\n{}", String::from_iter(requests.iter().map(line)))
}

fn slowest(requests: &[Request], count: usize) -> String {
    let mut requests = requests.to_vec();
    requests.sort_by_key(|(_, _, ms)| Reverse(*ms));
    requests.truncate(count);
    csv(&requests)
}

#[test]
fn the_slowest_requests_are_exact_in_little_memory() {
    let all = requests();
    let newest = all.iter().map(|it| it.0).max().unwrap();
    let recent = Vec::from_iter(all.iter().copied().filter(|it| it.0 > newest - 200));
    let folder = Folder::with("all.csv", csv(&all));
    folder.write("early.csv", csv(&all[..5000]));
    folder.write("late.csv", csv(&all[5000..]));
    for (count, flags, inside) in [
        (10, "--memory 16K", &all[..]),
        (0, "", &all),
        (9000, "", &all),
        (10, "--memory 32K --time t --last 200s", &recent),
        (10, "--memory 32K --last 1500", &all[4500..]),
    ] {
        let line = format!("query 'SELECT * FROM s ORDER BY ms DESC LIMIT {count}' {flags}");
        let exact = slowest(inside, count);
        let check = |line: &str| assert_eq!(folder.run(line).exits(0).text(), exact, "{line}");
        check(&format!("{line} all.csv"));
        for part in ["early", "late"] {
            (folder.run(&format!("{line} {part}.csv --save {part}"))).exits(0);
        }
        let merged = folder.run("merge early late -o both");
        if flags.ends_with("1500") {
            merged.fails("no common order");
        } else {
            check("show both");
        }
        let resumed = format!("{line} --checkpoint state{count}{}", inside.len());
        folder.run(&format!("{resumed} early.csv")).exits(0);
        check(&format!("{resumed} early.csv late.csv"));
    }
    folder
        .run("query 'SELECT * FROM s ORDER BY ms LIMIT 5000' --memory 16K all.csv")
        .fails("raise it, or lower the LIMIT");
}

#[test]
fn ordered_rows_keep_their_types() {
    let sql =
        "SELECT $1 AS k, $2 / 4 AS q, $2 > 5 AS big, $3 AS z FROM s ORDER BY k, 2 DESC LIMIT 3";
    pipe(&format!("query --json '{sql}'"), "b 1\na 2\n10 9\na 6\n").prints(
        r#"{"k":"10","q":2.25,"big":true,"z":null} / {"k":"a","q":1.5,"big":true,"z":null} / {"k":"a","q":0.5,"big":false,"z":null}"#,
    );
}

#[test]
fn a_query_of_the_last_minutes_is_exact_or_stops() {
    let folder = Folder::with(
        "in",
        "1735689600 a 1\n1735689700 a -\n1735689650 b 4\n1735689690 a 3\n",
    );
    let query = |sql: &str, flags: &str| folder.run(&format!("query '{sql}' {flags} in"));
    let sql =
        "SELECT System.WindowStart AS t, $2 AS k, Count(*) AS n, Avg($3) AS m FROM s GROUP BY $2";
    let rows =
        |a, b| format!("t|k|n|m / 2025-01-01T00:00:40Z|a|{a}|3 / 2025-01-01T00:00:40Z|b|{b}|4");
    query(sql, "--time 1 --last 1m --save all").prints(&rows(2, 1));
    folder.run("merge all all -o both").exits(0);
    folder.run("show both").prints(&rows(4, 2));
    query("SELECT $2 AS k FROM s GROUP BY $2", "--last 1").prints("k / a");
    query("SELECT * FROM s", "--last 2").fails("--last needs an aggregate");
    query("SELECT Count(*) FROM s TIMESTAMP BY $1", "--last 2")
        .fails("does not go with TIMESTAMP BY");
    query(
        "SELECT Count(*) FROM s GROUP BY Tumbling(s, 1)",
        "--time 1 --last 2s",
    )
    .fails("--last counts as one");
    pipe(
        "query 'SELECT Sum($1) FROM s' --last 9000 --memory 16K",
        numbers(0..9000),
    )
    .fails("raise it, or shorten --last");
}

#[test]
fn a_query_of_the_last_minutes_has_bounds_once_it_outgrows_its_log() {
    let mut random = streams::random(6);
    // Group 9 ends just inside the shortest window, so it is only in the pane at the edge.
    let record = |n: u64| match n {
        2990..3030 => (n / 10, 9, 5000 + n),
        _ => (n / 10, random.below(2), n / 4 + random.below(40)),
    };
    let all = Vec::from_iter((0..6000).map(record));
    let text = all.iter().map(|(t, g, v)| format!("{t} {g} {v}\n"));
    let folder = Folder::with("in", String::from_iter(text));
    let sql = "SELECT $2, Count(*), Count(DISTINCT $3), Min($3), Max($3), Median($3), Percentile($3, 90) \
               FROM s TIMESTAMP BY $1 GROUP BY $2";
    for seconds in [299, 333, 500] {
        let flags =
            format!("--time-format unix --last {seconds}s --memory 64K --bounds --save all");
        let ran = folder.run(&format!("query '{sql}' {flags} in"));
        let rows = ran.says("approximate").rows();
        assert_eq!(folder.run("show all --bounds").rows(), rows);
        assert_eq!(rows.len(), 4);
        for row in &rows[1..] {
            let inside =
                (all.iter()).filter(|it| it.0 > 599 - seconds && it.1.to_string() == row[0]);
            let mut values = Vec::from_iter(inside.map(|it| it.2));
            values.sort_unstable();
            let (count, distinct) = (values.len(), values.chunk_by(|a, b| a == b).count());
            let ranks = [1, count, count.div_ceil(2), (count * 9).div_ceil(10)];
            let exact = [count as u64, distinct as u64]
                .into_iter()
                .chain(ranks.map(|it| values[it - 1]));
            for (truth, ends) in exact.zip(row[7..].chunks(2)) {
                assert!(bounds(ends).contains(&(truth as f64)), "{truth} in {row:?}");
            }
            assert_eq!(row.len(), 19);
        }
    }
}

#[test]
fn records_are_sorted_by_a_field_of_times_as_times() {
    for times in [
        ["2025-01-01T10:00:00Z", "2025-01-01T10:00:00.5Z"],
        ["2025-01-01T10:00:00+02:00", "2025-01-01T09:00:00Z"],
        ["31/Jan/2025:10:00:00 +0000", "01/Feb/2025:09:00:00 +0000"],
    ] {
        let input = format!("at\n{}\n{}\n", times[0], times[1]);
        for (order, first) in ["ASC", "DESC"].into_iter().zip(times) {
            let line = format!("query --csv 'SELECT at FROM s ORDER BY at {order} LIMIT 1'");
            pipe(&line, &input)
                .prints(&format!("at / {first}"))
                .quietly();
        }
    }
}

#[test]
fn times_that_are_compared_by_their_form_get_a_notice() {
    let count = |condition: &str| {
        let input = "at\n2025-01-01T10:00:00Z\n2025-01-01T10:00:00.5Z\n";
        pipe(&format!("count --csv --where '{condition}'"), input)
    };
    count("at > `2025-01-01T10:00:00Z`").only_says("Time()");
    count("at >= `2025-01-01 11:00:00`").only_says("Time()");
    count("Time(at) > `2025-01-01T10:00:00Z`")
        .prints("1")
        .quietly();
    count("at >= `2025-01-01T09:59`").prints("2").quietly();
    count("at >= `2025-01-01`").prints("2").quietly();
    pipe("query --csv 'SELECT Max(at) FROM s'", "at\n2025-01-01\n").says("Max(Time(x))");
}

#[test]
fn a_selected_row_with_a_missing_number_is_not_said_to_be_left_out() {
    pipe("query --csv 'SELECT k, v + 1 AS w FROM s'", "k,v\na,\n")
        .prints("k|w / a|")
        .only_says("took a null for 1 record");
}
