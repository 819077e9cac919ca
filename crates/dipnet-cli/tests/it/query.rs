//! Standing queries: their rows, streams and outputs.

use serde_json::{Value, json};

use crate::harness::{Folder, pipe};

const READINGS: &str =
    "at,room,temp\n5,A,99\n30,A,103\n30,B,100\n31,A,90\n45,B,101\n60,B,102\n61,A,120\n";
const HOT_ROOMS: &str = "SELECT System.Timestamp AS closed, room, Avg(temp) AS mean INTO alerts \
    FROM readings TIMESTAMP BY at GROUP BY TumblingWindow(second, 30), room HAVING Avg(temp) > 100";
const ALERTS: &str = "closed|room|mean / 1970-01-01T00:00:30Z|A|101 / \
    1970-01-01T00:01:00Z|B|101.5 / 1970-01-01T00:01:30Z|A|120";

#[test]
fn windows_are_stamped_with_their_end() {
    let folder = Folder::with("in.csv", READINGS);
    folder
        .run(&format!("query '{HOT_ROOMS}' --time-format unix in.csv"))
        .prints(ALERTS)
        .quietly();
    pipe(
        &format!("query --csv '{HOT_ROOMS}' --time-format unix"),
        READINGS,
    )
    .prints(ALERTS)
    .quietly();
    pipe(&format!("query --csv '{HOT_ROOMS}' --time-format unix"), "").prints("closed|room|mean");
    let json = folder.run(&format!("query --json '{HOT_ROOMS}' in.csv"));
    assert_eq!(
        serde_json::from_str::<Value>(json.text().lines().nth(1).unwrap()).unwrap(),
        json!({"closed": "1970-01-01T00:01:00Z", "room": "B", "mean": 101.5})
    );
}

#[test]
fn a_query_of_azure_stream_analytics_runs_as_written() {
    let sql = "SELECT System.Timestamp AS OutputTime, dspl AS SensorName, Avg(temp) AS \
        AvgTemperature INTO output FROM InputStream TIMESTAMP BY time GROUP BY \
        TumblingWindow(second,30),dspl HAVING Avg(temp)>100";
    let events = r#"{"time":"2026-01-01T00:00:01.0000000Z","dspl":"sensorA","temp":123}
        {"time":"2026-01-01T00:00:02.0000000Z","dspl":"sensorB","temp":100}
        {"time":"2026-01-01T00:00:30.0000000Z","dspl":"sensorA","temp":100}"#;
    pipe(&format!("query --jsonl '{sql}'"), events)
        .prints("OutputTime|SensorName|AvgTemperature / 2026-01-01T00:00:30Z|sensorA|111.5");
}

#[test]
fn statements_come_from_a_file_as_editors_save_it() {
    let folder = Folder::with("in.csv", READINGS);
    let sql = format!("\u{feff}-- Hot rooms\n{HOT_ROOMS};\n");
    let utf_16 = sql.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [
        sql.replace('\n', "\r\n").into_bytes(),
        sql.replace('\n', "\r").into(),
        utf_16,
    ] {
        folder.write("rules.sql", bytes);
        folder.run("query --file rules.sql in.csv").prints(ALERTS);
    }
    folder.run("query rules.sql in.csv").fails("--file");
}

#[test]
fn several_streams_in_their_own_formats() {
    let folder = Folder::with("a.csv", READINGS);
    folder.write("b.csv", "temp,room,at\n200,C,95\n");
    folder.write(
        "web",
        "h - - [01/Jan/2026:00:00:01 +0000] \"GET /x HTTP/1.1\" 500 7\n",
    );
    folder.write(
        "alerts",
        "what an earlier run wrote, which is longer than the new rows\n".repeat(9),
    );
    let sql = format!(
        "{HOT_ROOMS}; SELECT path, Count(*) AS n INTO Errors FROM Web GROUP BY TumblingWindow(hour, 1), path; \
         SELECT level FROM app WHERE level <> `info`"
    );
    let streams =
        "--stream readings=a.csv --stream web:combined=web --stream app=- --stream readings=b.csv";
    let line = format!(
        "query '{sql}' {streams} --format logfmt --into alerts=alerts --into errors=errors"
    );
    folder
        .pipe(&line, "level=info\nlevel=warn\n")
        .prints("level / warn")
        .only_says("in 1970");
    folder.holds("alerts", &format!("{ALERTS} / 1970-01-01T00:02:00Z|C|200"));
    folder.holds("errors", "path|n / /x|1");
}

#[test]
fn queries_that_share_an_output_keep_the_order_of_the_records() {
    let (hot, cold) = ("FROM r WHERE temp > 102", "FROM r WHERE temp < 100");
    pipe(
        &format!("query --csv 'SELECT temp {hot}; SELECT temp {cold}'"),
        READINGS,
    )
    .prints("temp / 99 / 103 / 90 / 120");
    let mixed = format!(
        "query --csv 'SELECT at INTO hot {hot}; SELECT room {cold}; SELECT Count(*) AS n FROM r'"
    );
    pipe(&mixed, READINGS).prints("hot|at / 2|room / 3|n / 2|A / hot|30 / 2|A / hot|61 / 3|7");
    assert!(
        pipe(&format!("{mixed} --json"), READINGS)
            .text()
            .ends_with("{\"query\":\"3\",\"n\":7}\n")
    );
}

#[test]
fn streams_on_one_input_read_it_once() {
    let sql = "SELECT Count(*) AS n FROM a; SELECT Sum($1) AS n FROM b";
    pipe(
        &format!("query '{sql}' --stream a=- --stream b=-"),
        "4\n5\n",
    )
    .prints("n / 2 / 9");
    pipe(
        &format!("query '{sql}' --stream a:csv=- --stream b=-"),
        "4\n",
    )
    .fails("only once");
}

#[test]
fn late_records_and_wild_times_are_reported() {
    let sql = "SELECT Count(*) AS n FROM s TIMESTAMP BY $1 GROUP BY TumblingWindow(second, 10)";
    pipe(&format!("query '{sql}'"), "1\n2\n16\n3\n")
        .prints("n / 2 / 1")
        .says("1 late record");
    pipe(
        &format!("query '{sql}' --lateness 6s --time-format unix"),
        "1\n2\n16\n3\n",
    )
    .prints("n / 3 / 1")
    .quietly();
    pipe(&format!("query '{sql}'"), "1\n4000000000\n2\n3\n")
        .prints("n / 3 / 1")
        .says("far ahead");
}

#[test]
fn results_are_saved_and_merged() {
    let folder = Folder::with("in.csv", READINGS);
    folder
        .run(&format!("query '{HOT_ROOMS}' --save a in.csv"))
        .prints(ALERTS);
    folder.run("merge a a -o b").exits(0);
    folder.run("show b").prints(ALERTS);
}

#[test]
fn mistakes_are_refused_and_cost_no_file() {
    let folder = Folder::with("in.csv", READINGS);
    folder.write("out", "old\n");
    for (flags, cause) in [
        ("--stream other=in.csv", "there is no stream 'readings'"),
        (
            "--stream readings=in.csv --stream other=in.csv",
            "no query reads FROM other",
        ),
        ("--stream readings=in.csv in.csv", "needs a stream's name"),
        ("--stream readings:xml=in.csv", "combined, logfmt, parquet"),
        ("--stream readings=missing.csv", "missing.csv"),
        ("--into other=x in.csv", "no query writes INTO other"),
        ("--into alerts=x in.csv", "twice"),
        ("--checkpoint out in.csv", "a file of its own"),
        ("--checkpoint in.csv in.csv", "also an input"),
        ("--archive in.csv in.csv", "cannot archive to in.csv"),
        ("--no-header in.csv", "fields have only numbers"),
    ] {
        folder
            .run(&format!("query '{HOT_ROOMS}' --into alerts=out {flags}"))
            .fails(cause);
    }
    folder
        .run(&format!(
            "query '{HOT_ROOMS}' --into alerts=./in.csv in.csv"
        ))
        .fails("also an input");
    folder
        .run(&format!("query '{HOT_ROOMS}' --checkpoint out in.csv"))
        .fails("not a file that dipnet saved");
    folder
        .run("query 'SELECT Count(*) FROM s GROUP BY TumblingWindow(second, 1)' in.csv")
        .fails("TIMESTAMP BY");
    folder.holds("out", "old");
    assert_eq!(folder.read("in.csv"), READINGS.as_bytes());
}

#[test]
fn sql_past_the_limits_is_refused() {
    let folder = Folder::with("in.csv", READINGS);
    let deep = format!(
        "SELECT at FROM s WHERE {}temp{} > 1",
        "(".repeat(10_000),
        ")".repeat(10_000)
    );
    let hops = "SELECT Count(*) FROM s TIMESTAMP BY at GROUP BY HoppingWindow(second, 5000000, 1)";
    for (sql, cause) in [
        (&*deep, "deep"),
        (hops, "windows"),
        ("SELECT at FROM a JOIN b", "column 18"),
    ] {
        assert_eq!(
            folder
                .run(&format!("query '{sql}' in.csv"))
                .fails(cause)
                .text(),
            ""
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn rows_that_meet_a_full_disk_are_an_error() {
    pipe(
        &format!("query --csv '{HOT_ROOMS}' --into alerts=/dev/full"),
        READINGS,
    )
    .fails("cannot write /dev/full: No space left");
}

#[cfg(unix)]
#[test]
fn rows_come_while_the_input_is_idle() {
    let folder = Folder::with("done.csv", READINGS);
    let mut by_arrival = folder
        .start("query 'SELECT Count(*) AS n FROM s GROUP BY TumblingWindow(millisecond, 100)'");
    by_arrival.send("a\n");
    assert_eq!([by_arrival.next_line(), by_arrival.next_line()], ["n", "1"]);
    by_arrival.close_input();
    by_arrival.finish().exits(0).says("when it arrives");

    // A file's answer does not wait for a pipe that is silent.
    let sql = "SELECT $1 AS n FROM slow WHERE $1 > 25; SELECT Count(*) AS m FROM done";
    let mut mixed = folder.start(&format!(
        "query '{sql}' --stream slow=- --stream done=done.csv"
    ));
    mixed.wait_for("2\t7");
    mixed.send("20\n30\n");
    assert_eq!(mixed.next_line(), "1\t30");

    let mut refreshed = folder.start("query --every 20ms 'SELECT Sum($1) FROM s'");
    refreshed.send("20\n30\n");
    refreshed.wait_for("50");
}

#[test]
fn select_star_passes_the_header_once_and_then_whole_records() {
    let folder = Folder::with("1.csv", "k,v\na,1\nb,9\n");
    folder.write("2.csv", "k,v\nc,7\n");
    folder.write("swapped.csv", "v,k\n8,d\n");
    let large = "SELECT * FROM s WHERE v > 5";
    folder
        .run(&format!("query '{large}' 1.csv 2.csv"))
        .prints("k,v / b,9 / c,7")
        .quietly();
    folder
        .run(&format!("query '{large}' 1.csv swapped.csv"))
        .fails("other columns");
    folder
        .run(&format!(
            "query '{large}; SELECT * FROM s WHERE v = 1' 1.csv"
        ))
        .prints("k,v / a,1 / b,9");
    folder
        .run(&format!("query '{large}; SELECT k FROM s' 1.csv"))
        .prints("2|k / 1|k,v / 2|a / 1|b,9 / 2|b");
    pipe("query 'SELECT * FROM s WHERE $2 > 5'", "a 1\nb 9\n").prints("b 9");

    let resumed = "query 'SELECT * INTO out FROM s' --into out=out --checkpoint state 1.csv";
    folder.run(resumed).exits(0);
    folder.run(&format!("{resumed} 2.csv")).exits(0);
    folder.holds("out", "k,v / a,1 / b,9 / c,7");

    folder
        .run("query 'SELECT * FROM a; SELECT * FROM b' --stream a=2.csv --stream b=swapped.csv")
        .prints("1|k,v / 1|c,7 / 2|v,k / 2|8,d");
    let both = "query 'SELECT * INTO o FROM a; SELECT * INTO o FROM b' --stream a=1.csv";
    folder
        .run(&format!("{both} --stream b=2.csv"))
        .prints("k,v / a,1 / b,9 / c,7");
    folder
        .run(&format!("{both} --stream b=swapped.csv"))
        .fails("header is not that");
    let piped = "query --csv 'SELECT * INTO out FROM s' --into out=piped --checkpoint live";
    folder.pipe(piped, "k,v\na,1\n").exits(0);
    folder
        .pipe(piped, "v,k\n2,b\n")
        .fails("header is not that of the records so far");
    folder.pipe(piped, "k,v\nb,2\n").exits(0);
    folder.holds("piped", "k,v / a,1 / b,2");
}

#[test]
fn every_json_row_is_an_object_that_loses_nothing() {
    let json = |sql: &str, flags: &str, input: &[u8]| {
        pipe(&format!("query --json {flags} '{sql}'"), input)
    };
    json("SELECT * FROM s", "--jsonl", b"{\"k\":1}\n").prints(r#"{"k":1}"#);
    json("SELECT * FROM s", "--csv", b"k\n1\n").fails("name the columns");
    json(
        "SELECT * FROM s; SELECT k FROM s",
        "--jsonl",
        b"{\"k\":1}\n",
    )
    .fails("an output of its own");
    for (sql, name) in [
        ("SELECT k, v AS k FROM s", "'k'"),
        ("SELECT k AS query FROM s; SELECT v FROM s", "'query'"),
        ("SELECT Median(v) AS m, Min(v) AS m_low FROM s", "'m_low'"),
    ] {
        json(sql, "--csv --bounds", b"k,v\na,1\n").fails(name);
    }
    json("SELECT k FROM s", "--csv", b"k\na\n\xfe\n")
        .prints("{\"k\":\"a\"} / {\"k\":\"\u{fffd}\",\"k_hex\":\"fe\"}");
}

#[test]
fn the_time_may_be_in_two_fields() {
    let folder = Folder::with("in.csv", "day,at,paid\n2025-01-29,13:04,2025-01-30\n");
    let hourly = |by: &str| {
        format!("SELECT System.Timestamp AS closed FROM s {by} GROUP BY TumblingWindow(hour, 1)")
    };
    let both = format!("'{}; {}'", hourly(""), hourly("TIMESTAMP BY paid"));
    folder
        .run(&format!(
            "query {both} --time day,at --checkpoint state in.csv"
        ))
        .prints("closed / 2025-01-29T14:00:00Z / 2025-01-30T00:00:00Z")
        .quietly();
    folder
        .run(&format!(
            "query {both} --time day --checkpoint state in.csv"
        ))
        .fails("made with `--time day,at`");
    folder
        .run("query 'SELECT Count(*) FROM s' --time day in.csv")
        .says("--time has no effect");
}
