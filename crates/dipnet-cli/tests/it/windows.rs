//! Periods of the calendar, empty windows, sessions, and files in any order.

use std::fmt::Write;

use jiff::tz::TimeZoneDatabase;
use jiff::{SignedDuration, Timestamp};

use crate::harness::{Folder, pipe};

/// Checks each period against the runs of equal local labels, among times that are `minutes` apart.
/// The first run is cut short, so its start is not checked.
fn check_periods(zone: &str, from: &str, (count, minutes): (i32, i64), periods: &[&str]) {
    let rules = TimeZoneDatabase::bundled().get(zone).unwrap();
    let from: Timestamp = from.parse().unwrap();
    let times = Vec::from_iter((0..count).map(|n| from + SignedDuration::from_mins(minutes) * n));
    let mut text = String::new();
    for time in times.iter().rev() {
        // The last instant before the next time must fall in the same period.
        let last = *time + SignedDuration::from_mins(minutes) - SignedDuration::from_nanos(1);
        writeln!(text, "{time}\n{last}").unwrap();
    }
    let folder = Folder::with("in", text);
    for &period in periods {
        let pattern = match period {
            "hour" => "%F %H %:z",
            "day" => "%F",
            "week" => "%G %V",
            "month" => "%Y %m",
            _ => "%Y",
        };
        let label = |time: &Timestamp| {
            time.to_zoned_datetime(rules.clone())
                .strftime(pattern)
                .to_string()
        };
        let runs = times.chunk_by(|a, b| label(a) == label(b));
        let exact = Vec::from_iter(runs.map(|it| [it[0].to_string(), (2 * it.len()).to_string()]));
        let ran = folder.run(&format!("count --time 1 --window {period} --tz {zone} in"));
        assert_eq!(ran.rows()[1..], exact[1..], "{period} in {zone}");
        assert_eq!(ran.rows()[0][1], exact[0][1], "{period} in {zone}");
    }
}

#[test]
fn periods_follow_the_local_clock() {
    for (zone, from) in [
        ("Europe/Berlin", "2025-03-27T00:00:00Z"),
        ("Europe/Berlin", "2025-10-23T00:00:00Z"),
        ("Asia/Kathmandu", "2024-12-27T00:00:00Z"),
        // The clock moves by half an hour.
        ("Australia/Lord_Howe", "2025-04-03T00:00:00Z"),
        ("Australia/Lord_Howe", "2025-10-01T00:00:00Z"),
        // It moves at 02:45.
        ("Pacific/Chatham", "2025-09-24T00:00:00Z"),
        // A day, and then a month, without a midnight.
        ("America/Sao_Paulo", "2018-11-01T00:00:00Z"),
        ("America/Asuncion", "2023-09-27T00:00:00Z"),
        // Midnight comes twice.
        ("America/Havana", "2025-10-29T00:00:00Z"),
        // A whole day is skipped.
        ("Pacific/Apia", "2011-12-27T00:00:00Z"),
        ("UTC", "1969-12-27T00:00:00Z"),
    ] {
        let periods = ["hour", "day", "week", "month", "year"];
        check_periods(zone, from, (7 * 96, 15), &periods);
    }
    for from in ["1899-06-01", "1999-06-01", "2369-06-01"] {
        let from = format!("{from}T00:00:00Z");
        check_periods("UTC", &from, (800, 1440), &["week", "month", "year"]);
    }
}

#[test]
fn lengths_keep_their_alignment_and_merge_only_with_the_same_windows() {
    let folder = Folder::with("in", "2025-01-29T12:10:00Z\n");
    for (window, start) in [
        ("1w", "2025-01-22T18:30:00Z"),
        ("week", "2025-01-26T18:30:00Z"),
        ("1h", "2025-01-29T12:00:00Z"),
        ("hour", "2025-01-29T11:30:00Z"),
        ("1d", "2025-01-28T18:30:00Z"),
        ("day", "2025-01-28T18:30:00Z"),
    ] {
        let line = format!("count --time 1 --tz Asia/Kolkata --window {window} --save {window} in");
        folder.run(&line).prints(&format!("{start}|1"));
    }
    (folder.run("merge 1w week -o both")).fails("differ in their window");
    folder.run("merge 1d day -o both").exits(0);
    folder.run("show both").prints("2025-01-28T18:30:00Z|2");
    folder.run("merge week week -o both").exits(0);
    folder.run("show both").prints("2025-01-26T18:30:00Z|2");
    (folder.run("count --time 1 --window fortnight in")).fails("hour, day, week, month or year");
}

#[test]
fn a_window_has_its_start() {
    let starts = |window: &str| {
        let sql = format!(
            "SELECT System.WindowStart AS a, System.Timestamp AS b FROM s TIMESTAMP BY $1 GROUP BY {window}"
        );
        let line = format!("query --tz Europe/Berlin '{sql}'");
        pipe(&line, "2025-03-30T12:00:00Z\n")
    };
    starts("Tumbling(hour, 1)").prints("a|b / 2025-03-30T11:00:00Z|2025-03-30T12:00:00Z");
    starts("Hopping(day, 2, 1)").prints(
        "a|b / 2025-03-28T23:00:00Z|2025-03-30T22:00:00Z / 2025-03-29T23:00:00Z|2025-03-31T22:00:00Z",
    );
    starts("Hopping(minute, 7, 5)").prints(
        "a|b / 2025-03-30T11:53:00Z|2025-03-30T12:00:00Z / 2025-03-30T11:58:00Z|2025-03-30T12:05:00Z",
    );
    pipe("query 'SELECT System.WindowStart FROM s'", "").fails("belongs to a window's row");
    pipe("query 'SELECT System.WindowStart, Count(*) FROM s'", "").fails("has no window");
}

const OUTAGE: &str = "t,host,ms\n1735689610,a,5\n1735689670,b,7\n1735689671,b,9\n1735689850,a,1\n";

/// Rows whose first cell is a minute of 2025-01-01T00.
fn minutes(rows: &str) -> String {
    let rows = rows.split(" / ").map(|row| {
        let (minute, rest) = row.split_once('|').unwrap();
        format!("2025-01-01T00:0{minute}:00Z|{rest}")
    });
    Vec::from_iter(rows).join(" / ")
}

#[test]
fn an_outage_shows_as_zeros() {
    let folder = Folder::with("in.csv", OUTAGE);
    for (command, rows) in [
        ("count", "0|1 / 1|2 / 2|0 / 3|0 / 4|1"),
        ("count --weight ms", "0|5 / 1|16 / 2|0 / 3|0 / 4|1"),
        ("distinct -f ms", "0|1 / 1|2 / 2|0 / 3|0 / 4|1"),
        ("freq -f host -k b", "0|0|b / 1|2|b / 2|0|b / 3|0|b / 4|0|b"),
        (
            "quantile -f ms -p 50",
            "0|p50|5 / 1|p50|7 / 2|p50| / 3|p50| / 4|p50|1",
        ),
        (
            "count --by host",
            "0|1|a / 1|2|b / 1|0|a / 2|0|a / 2|0|b / 3|0|a / 3|0|b / 4|1|a / 4|0|b",
        ),
        (
            "count --by host -n 1",
            "0|1|a / 1|2|b / 2|0|a / 3|0|a / 4|1|a",
        ),
    ] {
        let (line, rows) = (
            format!("{command} --csv --time t --window 1m"),
            minutes(rows),
        );
        folder
            .run(&format!("{line} --fill in.csv"))
            .prints(&rows)
            .quietly();
        folder
            .pipe(&format!("{line} --fill --save filled"), OUTAGE)
            .prints(&rows);
        folder.run("show filled").prints(&rows);
        folder.run(&format!("{line} --save plain in.csv")).exits(0);
        folder.run("show plain --fill").prints(&rows);
    }
    for (line, why) in [
        ("top --time t --window 1m", "an empty window has no keys"),
        (
            "sample -n 1 --time t --window 1m",
            "an empty window has no keys",
        ),
        ("count", "--window"),
        (
            "query 'SELECT Count(*) FROM s'",
            "--fill needs a TumblingWindow",
        ),
    ] {
        folder.run(&format!("{line} --fill in.csv")).fails(why);
    }
}

#[test]
fn the_gap_between_merged_results_is_filled() {
    let folder = Folder::new();
    for (name, time) in [("early", "1735689610"), ("later", "1735689790")] {
        let line = format!("count --time 1 --window 1m --fill --save {name}");
        folder.pipe(&line, time).exits(0);
    }
    folder.run("merge later early -o both").exits(0);
    (folder.run("show both")).prints(&minutes("0|1 / 1|0 / 2|0 / 3|1"));
}

#[test]
fn a_query_alerts_on_silence_and_resumes_within_the_outage() {
    let line = "query --fill --checkpoint state --into o=out in.csv --file sql";
    let sql = "SELECT System.WindowStart, host, Count(*), Avg(ms) INTO o FROM s TIMESTAMP BY t
               GROUP BY host, TumblingWindow(minute, 1) HAVING Count(*) <> 1; SELECT ms FROM s";
    let rows = minutes("1|a|0| / 1|b|2|8 / 2|a|0| / 2|b|0| / 3|a|0| / 3|b|0| / 4|b|0|");
    for (cut, _) in OUTAGE.match_indices('\n') {
        let folder = Folder::with("sql", sql);
        for text in [&OUTAGE[..=cut], OUTAGE] {
            folder.write("in.csv", text);
            folder.run(line).exits(0);
        }
        folder.holds(
            "out",
            &format!("System.WindowStart|host|Count(*)|Avg(ms) / {rows}"),
        );
    }
}

#[cfg(unix)]
#[test]
fn an_empty_window_is_printed_when_it_closes() {
    let folder = Folder::new();
    let mut live = folder.start("count --time 1 --window 1m --fill --where '$2 = 200'");
    live.send("1735689610 200\n1735689670 500\n1735689730 500\n");
    assert_eq!(live.next_line(), "2025-01-01T00:00:00Z\t1");
    assert_eq!(live.next_line(), "2025-01-01T00:01:00Z\t0");
}

#[test]
fn a_wild_time_is_not_filled_up_to() {
    let folder = Folder::with("in", "1735689610\n4102444800\n1735689730\n1735689731\n");
    let rows = minutes("0|1 / 1|0 / 2|2") + " / 2100-01-01T00:00:00Z|1";
    for lateness in ["end", "5s"] {
        let line = format!("count --time 1 --window 1m --fill --lateness {lateness} in");
        (folder.run(&line).prints(&rows))
            .says("from 2025-01-01T00:03:00Z to 2100-01-01T00:00:00Z are too many for --fill");
    }
    let groups = String::from_iter((0..200).map(|n| format!("{} g{n}\n", 1_735_689_600 + 60 * n)));
    pipe(
        "count --time 1 --by 2 --window 1m --fill --memory 16K",
        groups,
    )
    .fails("--fill remembers each group");
}

#[test]
fn rotated_files_may_come_newest_first() {
    let folder = Folder::with("access.log", "1735689790\n1735689850\n");
    folder.write("access.log.1", "1735689610\n1735689611\n1735689785\n");
    for window in ["Tumbling(minute, 1)", "Hopping(minute, 10, 1)"] {
        let run = |rest: &str| {
            folder.run(&format!(
                "query 'SELECT System.Timestamp, Count(*) FROM s TIMESTAMP BY $1 GROUP BY {window}' {rest}"
            ))
        };
        (run("access.log access.log.1").exits(0))
            .says("name the oldest first, or use --lateness end");
        let in_order = run("access.log.1 access.log --lateness 10s");
        let any_order = run("access.log access.log.1 --lateness end");
        assert_eq!(any_order.quietly().rows(), in_order.quietly().rows());
    }
    pipe(
        "count --time 1 --window 1m --lateness end",
        "1735689790\n1735689850\n1735689610\n",
    )
    .prints(&minutes("0|1 / 3|1 / 4|1"));
}

#[test]
fn sessions_resume_and_save_but_do_not_merge() {
    // The record at minute 2 joins those at 0 and 4.
    let visits = [(0, "a"), (1, "b"), (4, "a"), (2, "a"), (7, "b"), (7, "a")];
    let visits = visits.map(|(minute, user)| format!("{} {user}\n", 1_735_689_600 + 60 * minute));
    let sql = "SELECT System.WindowStart AS t, $2 AS u, Count(*) AS n INTO o FROM s TIMESTAMP BY $1
               GROUP BY $2, SessionWindow(minute, 2)";
    let rows = format!("t|u|n / {}", minutes("1|b|1 / 0|a|3 / 7|a|1 / 7|b|1"));
    let folder = Folder::with("sql", sql);
    let query = |flags: &str| folder.run(&format!("query --file sql --lateness 2m in {flags}"));
    for count in 1..=visits.len() {
        folder.write("in", visits[..count].concat());
        query("--checkpoint state --into o=out").exits(0);
    }
    folder.holds("out", &rows);
    query("--save all").prints(&rows).quietly();
    folder.run("show all").prints(&rows).says("holds raw keys");
    (folder.run("merge all all -o both")).fails("a session may span both inputs");
    query("--fill").fails("--fill needs a TumblingWindow");
    folder.write("hosts", "127.0.0.1:1\n");
    query("--hosts hosts --process 0").fails("SessionWindow can't be used with --hosts");
}

#[cfg(unix)]
#[test]
fn a_quiet_input_closes_sessions_and_fills_windows() {
    let folder = Folder::new();
    let flags = "--idle 50ms --lateness 0s --time 1";
    let sql = "SELECT Count(*) AS n FROM s GROUP BY SessionWindow(millisecond, 100)";
    let mut live = folder.start(&format!("query '{sql}' {flags}"));
    live.send("1735689600\n1735689600.05\n");
    assert_eq!([live.next_line(), live.next_line()], ["n", "2"]);

    let mut live = folder.start(&format!("count --window 100ms --fill {flags}"));
    live.send("1735689600\n");
    assert_eq!(live.next_line(), "2025-01-01T00:00:00Z\t1");
    assert_eq!(live.next_line(), "2025-01-01T00:00:00.1Z\t0");
}

#[test]
fn seven_days_start_on_thursday_and_say_so() {
    let count = |window| pipe(&format!("count --time 1 --window {window}"), "2025-01-29\n");
    count("1w")
        .prints("2025-01-23T00:00:00Z|1")
        .only_says("--window week");
    count("week").prints("2025-01-27T00:00:00Z|1").quietly();
}
