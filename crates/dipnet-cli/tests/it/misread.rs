//! Input that is easily misread gives the right answer, or a message that names the cause.

use crate::harness::{Folder, gzip, pipe};

#[test]
fn access_logs_that_differ_a_little_are_read() {
    let middle = r#"[29/Jan/2025:13:04:05 +0000] "GET / HTTP/1.1" 200 7"#;
    let items =
        ["host", "ip", "user", "agent", "$10", "$11"].map(|it| format!("Coalesce({it}, `~`)"));
    let line = format!(
        "query --format combined 'SELECT {} FROM s'",
        items.join(",")
    );
    for (before, after, fields) in [
        ("192.0.2.1 - -", r#" "-" "A""#, "~|192.0.2.1|-|A|~|~"),
        (
            "www.example.com:443 192.0.2.1 - -",
            "",
            "www.example.com:443|192.0.2.1|-|~|~|~",
        ),
        ("_ 2001:db8::1 - Ann Lee", "", "_|2001:db8::1|Ann Lee|~|~|~"),
        (
            "192.0.2.1 - helper[bot]",
            "",
            "~|192.0.2.1|helper[bot]|~|~|~",
        ),
        (
            "192.0.2.1, 10.0.0.1, 10.0.0.2 - ann",
            "",
            "~|192.0.2.1|ann|~|~|~",
        ),
        ("192.0.2.1,10.0.0.1 - -", "", "~|192.0.2.1|-|~|~|~"),
        (
            "a.example 192.0.2.1, 10.0.0.1 - -",
            "",
            "a.example|192.0.2.1|-|~|~|~",
        ),
        (
            "192.0.2.1 - -",
            r#" "-" "Mozilla/5.0 (X1"#,
            "~|192.0.2.1|-|Mozilla/5.0 (X1|~|~",
        ),
        (
            "192.0.2.1 - -",
            r#" "-" "A" "a, b"  0.003"#,
            "~|192.0.2.1|-|A|a, b|0.003",
        ),
        ("192.0.2.1 - -", " 1500 ", "~|192.0.2.1|-|~|1500|~"),
    ] {
        for ending in ["\n", "\r\n"] {
            let ran = pipe(&line, format!("{before} {middle}{after}{ending}"));
            assert_eq!(ran.quietly().rows()[1].join("|"), fields);
        }
    }
    pipe(
        "count --format combined",
        format!("web-1  | 192.0.2.1 - - {middle}\n"),
    )
    .fails("combined log format");
}

#[test]
fn a_tar_archive_is_refused() {
    let mut tar = vec![0; 2048];
    tar[..7].copy_from_slice(b"app.log");
    tar[512..516].copy_from_slice(b"a\nb\n");
    for signature in [b"ustar\x0000", b"ustar  \0"] {
        tar[257..265].copy_from_slice(signature);
        for bytes in [tar.clone(), gzip(&tar)] {
            Folder::with("logs", &bytes)
                .run("count logs")
                .fails("tar -xOf");
            pipe("count", bytes).fails("tar -xOf");
        }
    }
    pipe("count", format!("{}ustar sauce\n", "m".repeat(257))).prints("1");
}

#[test]
fn a_separator_inside_quotes_is_not_the_files() {
    for (row, second) in [
        ("192.0.2.1,200,\"A (b; c; d)\"", "200"),
        ("1;x;\"a,b,c,d\"", "x"),
        ("1,y,\"a|b|c|d\"", "y"),
    ] {
        pipe("top --csv --no-header -f 2", format!("{row}\n{row}\n"))
            .prints(&format!("2|{second}"));
    }
}

#[test]
fn rows_that_end_with_cr_may_have_lf_in_a_cell() {
    pipe("count --csv", "\"a\nb\",c\r1,2\r3,4\r").prints("2");
    pipe("top --csv -f c", "a,c\r\"1\n\n\n\n\",x\r3,x\r").prints("2|x");
    pipe("count --csv", "a,c\n\"1\r\r\r\r\",x\n").prints("1");
}

#[test]
fn no_part_of_a_time_is_dropped() {
    for (text, time) in [
        ("Wed Jan 29 23:30:00 2025 -0800", "2025-01-30T07:30:00Z"),
        ("Wed Jan 29 23:30:00 2025", "2025-01-29T23:30:00Z"),
        ("[2025-01-29][13:04:05]", "2025-01-29T13:04:05Z"),
        ("[2025-01-29] [13:04:05]", "2025-01-29T13:04:05Z"),
        ("Jan 29, 2025 @ 13:04:05", "2025-01-29T13:04:05Z"),
        ("January 29, 2025 at 1:04:05 PM", "2025-01-29T13:04:05Z"),
        ("2025-01-29/13:04:05", "2025-01-29T13:04:05Z"),
        ("2025-01-29-13:04:05", "2025-01-29T13:04:05Z"),
        ("\"2025-01-29\" \"13:04:05\"", "2025-01-29T13:04:05Z"),
        ("Jan 29, 2025, 1:04:05\u{202f}PM", "2025-01-29T13:04:05Z"),
        ("2025-01-29 1:04:05 p.m.", "2025-01-29T13:04:05Z"),
        ("2025-01-29|13:04:05", "2025-01-29T13:04:05Z"),
    ] {
        for (flags, line) in [("", format!("{text} x\n")), ("-d ;", format!("{text};x\n"))] {
            pipe(&format!("count --time 1 --window 1s {flags}"), line).prints(&format!("{time}|1"));
        }
    }
}

#[test]
fn a_year_of_two_digits_does_not_fit_a_pattern_for_four() {
    let count = |pattern: &str, text| {
        pipe(
            &format!("count --time 1 --window 1d --time-format {pattern}"),
            text,
        )
    };
    count("%d-%b-%Y", "12-AUG-20\n").fails("%y");
    count("%d-%b-%y", "12-AUG-20\n").prints("2020-08-12T00:00:00Z|1");
    count("%d-%b-%Y", "01-JAN-0001\n").prints("0001-01-01T00:00:00Z|1");
}

#[test]
fn the_hour_that_happens_twice_gets_a_notice() {
    let count = "count --time 1 --window 1h --tz Europe/Berlin --year 2025";
    for day in ["2025-10-26", "Oct 26"] {
        let times = format!("{day} 02:10:00\n{day} 02:50:00\n").repeat(2);
        pipe(count, times)
            .prints("2025-10-26T00:00:00Z|4")
            .says("happens twice");
    }
    pipe(count, "2025-10-26 02:10:00+01:00\n2025-10-26 03:10:00\n")
        .exits(0)
        .quietly();
}

#[test]
fn a_part_of_a_time_that_may_be_another_field_gets_a_notice() {
    for (pattern, text, advice) in [
        ("", "2025-01-29 13.04.05", "--time-format"),
        ("", "2025-01-29 130405", "--time-format"),
        ("--time-format '%F %T'", "2025-01-29 01:04:05 PM", "%p"),
        ("--time-format '%F %T'", "2025-01-29 01:04:05 -0800", "%z"),
    ] {
        pipe(
            &format!("count --time 1 --window 1d {pattern}"),
            format!("{text} x\n"),
        )
        .prints("2025-01-29T00:00:00Z|1")
        .says(advice);
    }
    let others = "2025-01-29 10.20.30.40 x\n2025-01-29 1304 x\n2025-01-29 -12:30 x\n";
    pipe("count --time 1 --window 1h", others)
        .prints("2025-01-29T00:00:00Z|3")
        .quietly();
    pipe(
        "count --time 1 --window 1d --time-format %Y%m%d%H%M",
        "250103101500\n",
    )
    .exits(0)
    .says("%y");
}

#[test]
fn a_time_in_1970_gets_one_notice() {
    let count = "count --time 1 --window 1d";
    for (flags, text, rows) in [
        (
            "",
            "250303 101500 INFO a\n250303 101501 INFO b\n",
            "1970-01-03T00:00:00Z|2",
        ),
        (
            "",
            "2025-01-29 a\n3 passed\n",
            "1970-01-01T00:00:00Z|1 / 2025-01-29T00:00:00Z|1",
        ),
        (
            "--time-format unix-ms",
            "1738155845\n",
            "1970-01-21T00:00:00Z|1",
        ),
    ] {
        let ran = Folder::with("log", text).run(&format!("{count} {flags} log"));
        assert_eq!(ran.prints(rows).stderr.matches("in 1970").count(), 1);
    }
    pipe(&format!("{count} --time-format unix"), "3\n")
        .exits(0)
        .quietly();
    pipe(count, "1970-01-01 00:00:03\n").exits(0).quietly();
}

#[test]
fn names_of_months_and_zones_are_read_in_each_spelling() {
    for (pattern, text) in [
        ("%d %b %Y %T", "29 January 2025 14:04:05"),
        ("%A %d %B %Y %T%z", "Wed 29 Jan 2025 13:04:05Z"),
        ("%T %Y %d %b", "14:04:05 2025 29 January"),
        ("%a %F %T %Z", "Wednesday 2025-01-29 14:04:05 CET"),
        ("%T %Z %F", "13:04:05 GMT 2025-01-29"),
        ("%F %T %Z", "2025-01-29 16:04:05 +03"),
        ("%F %T %Z", "2025-01-29 16:04:05 GMT+03:00"),
        ("%F %T %z %Z", "2025-01-29 05:04:05 -0800 PST"),
        ("", "2025-01-29 14:04:05.123 CET"),
        ("", "Wed Jan 29 14:04:05 CET 2025"),
        ("", "Jan 29 13:04:05 2025 GMT"),
        ("", "2025-01-29 13:04:05.5 +0000 UTC"),
        ("", "2025-01-29 05:04:05 -0800 PST m=+0.000012"),
        ("", "2025-01-29 16:04:05 +0300 +03"),
        ("", "Wed, 29 Jan 2025 05:04:05 -0800 (PST)"),
        (
            "",
            "Wed Jan 29 2025 05:04:05 GMT-0800 (Pacific Standard Time)",
        ),
        ("", "2025-01-29T05:04:05-08:00[America/Los_Angeles]"),
    ] {
        let flag = if pattern.is_empty() {
            ""
        } else {
            "--time-format"
        };
        let pattern = if flag.is_empty() {
            String::new()
        } else {
            format!("'{pattern}'")
        };
        let count = format!("count -d ; --time 1 --window 1s --tz Europe/Berlin {flag} {pattern}");
        pipe(&count, text)
            .prints("2025-01-29T13:04:05Z|1")
            .quietly();
    }
    for flags in ["", "--time-format '%F %T %Z'"] {
        let count = format!("count -d ; --time 1 --window 1s --tz Europe/Berlin {flags}");
        pipe(&count, "2025-01-29 14:04:05 CST").fails("not that of --tz");
    }
}

#[test]
fn an_abbreviation_tells_the_two_hours_apart() {
    let times = "2025-10-26 02:10:00 CEST a\n2025-10-26 02:10:00 CET b\n";
    pipe("count --time 1 --window 1h --tz Europe/Berlin", times)
        .prints("2025-10-26T00:00:00Z|1 / 2025-10-26T01:00:00Z|1")
        .quietly();
}

#[test]
fn new_year_without_a_year_gets_a_notice_and_a_way_out() {
    let [old, new] = ["Dec 31 23:59:58 h a: x\n", "Jan  1 00:00:02 h a: x\n"];
    let folder = Folder::with("both", old.repeat(9000) + new);
    folder.write("old", old.repeat(9000));
    folder.write("new", new);
    for inputs in ["both", "old new", "new old", "both --threads 1"] {
        let count = format!("count --format syslog --window 1d {inputs} --year");
        folder
            .run(&format!("{count} 2024"))
            .prints("2024-01-01T00:00:00Z|1 / 2024-12-31T00:00:00Z|9000")
            .says("jump back")
            .says("--year 2024-12");
        folder
            .run(&format!("{count} 2024-12"))
            .prints("2024-12-31T00:00:00Z|9000 / 2025-01-01T00:00:00Z|1")
            .quietly();
    }
    folder.run("count --year 2024-13 both").fails("2024-07");
}
