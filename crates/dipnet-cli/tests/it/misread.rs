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
        ("", "2025-01-29 1 PM", "--time-format"),
        (
            "--tz Europe/London",
            "2025-01-29 01:04:05 PST",
            "another zone",
        ),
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
    Folder::with("log", "2025-01-29 a\n13:04:05 b\n")
        .run(&format!("{count} log"))
        .only_says("skipped 1 record");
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

#[test]
fn padding_after_copytruncate_is_skipped() {
    let line = |ip| format!("{ip} - - [29/Jan/2025:13:04:05 +0000] \"GET / HTTP/1.1\" 200 7\n");
    let log = ["192.0.2.1", "192.0.2.1", "192.0.2.2"].map(line).concat();
    // The last is longer than a record may be.
    for zeros in [4, 4096, 65_536, 17 << 20].map(|len| "\0".repeat(len)) {
        let folder = Folder::with("top", format!("{zeros}{log}"));
        folder.write("middle", format!("{log}{zeros}{log}{zeros}"));
        for file in ["top", "middle"] {
            let ran = folder.run(&format!("distinct --format combined -f ip {file}"));
            ran.prints("2").only_says("zero bytes");
        }
    }
    let zeros = "\0".repeat(100_000);
    pipe("top --csv -f k", format!("{zeros}k,v\na,1\n"))
        .prints("1|a")
        .only_says("zero bytes");
    let folder = Folder::with("log", format!("{zeros}k,v\na,1\n"));
    let resume = "query 'SELECT Sum(v) AS v FROM s' --csv --checkpoint state log";
    folder.run(resume).prints("v / 1");
    folder.write("log", format!("{zeros}k,v\na,1\nb,2\n"));
    folder.run(resume).prints("v / 3");
    pipe("top", format!("a\ncut{zeros}a\n"))
        .prints("2|a / 1|cut")
        .only_says("zero bytes");
    pipe("top -d \\0 -f 3", "\0\0a\n").prints("1|a").quietly();
}

#[test]
fn colour_codes_get_a_notice_and_can_be_removed() {
    let count = "count --where 'level = `error`'";
    let plain = "level=info\n".repeat(10_000);
    for (format, log) in [
        ("logfmt", "level=\x1b[31merror\x1b[0m\n".into()),
        (
            "logfmt",
            format!("{plain}level=\x1b[1;38:5:9merror\x1b(B\x1b[m\x1b[K\n"),
        ),
        ("logfmt", "level=#033[31merror#033[0m\n".into()),
        ("jsonl", r#"{"level":"\u001b[31merror\u001b[0m"}"#.into()),
        (
            "csv",
            "level,n\n\x1b]8;;http://a\x1b\\error\x1b]8;;\x07,1\n".into(),
        ),
    ] {
        let count = format!("{count} --format {format}");
        pipe(&count, &log).prints("0").only_says("--strip-ansi");
        pipe(&format!("{count} --strip-ansi"), &log)
            .prints("1")
            .quietly();
    }
    let table = "\x1b[1mlevel\x1b[0m,n\nerror,1\n";
    pipe(&format!("{count} --csv"), table).fails("--strip-ansi");
    pipe(&format!("{count} --csv --strip-ansi"), table)
        .prints("1")
        .quietly();
    pipe("top --jsonl --strip-ansi -f a", r#"{"a":"\\u001b[0m"}"#).prints(r"1|\\u001b[0m");
}

#[test]
fn json_that_is_not_json_lines_gets_a_notice() {
    let objects = ["{\n  \"a\": 1\n}"; 3];
    for text in [
        format!("[\n{}\n]\n", objects.join(",\n")),
        objects.join("\n"),
        r#"[{"a":1},{"a":1},{"a":1}]"#.into(),
    ] {
        pipe("count", &text).exits(0).only_says("--format json");
        pipe("top --jsonl -f a", &text).fails("--format json");
        pipe("count --format json", &text).prints("3").quietly();
    }
    pipe("count", "[{main}] started\n[1] done\n")
        .prints("2")
        .quietly();
}

#[test]
fn a_header_behind_a_marker_gets_a_notice() {
    let zeek = "#fields\tts\tid.orig_h\tid.orig_p\n1.0\t10.0.0.1\t68\n";
    pipe("top --tsv -f id.orig_h", zeek).only_says("--format zeek");
    pipe("top --format zeek -f id.orig_h", zeek)
        .prints("1|10.0.0.1")
        .quietly();
    pipe("top --tsv --comment # -f id.orig_h", zeek).fails("--format zeek");
    pipe("top --comment # -f 2", zeek).prints("1|10.0.0.1");
    pipe("count", "#Fields: a b\n1 2\n").only_says("--format w3c");
    pipe("top --csv -f a", "#,a,b\n1,2\n").only_says("one column off");
    pipe("top --csv -f a", "#,a,b\n1,2,3\n")
        .prints("1|2")
        .quietly();
}

#[test]
fn rows_of_only_nulls_are_counted() {
    pipe("count --csv", "a,b\n1,2\n,\n2,3\n")
        .prints("2")
        .only_says("1 empty row");
    pipe("count --tsv", "a\tb\n\t\n1\t2\n\n\t\n")
        .prints("1")
        .only_says("2 empty rows");
    pipe("count --csv", "a\n1\n\n2\n")
        .prints("2")
        .only_says("1 empty row");
    pipe("count --csv", "a,b\n1,2\n\n").prints("1").quietly();
}

#[test]
fn thousands_separators_are_read_where_they_are_certain() {
    let sum = "count --csv --weight n";
    pipe(sum, "n,k\n\"1,200.50\",a\n300.25,b\n\"12,000.00\",c\n")
        .prints("13500.75")
        .quietly();
    for (text, mark, value) in [
        (" 1,137 ", '.', "1137"),
        ("1,137", ',', "1.137"),
        ("1,5", ',', "1.5"),
        ("1 137", '.', "1137"),
    ] {
        let table = format!("n,k\n\"{text}\",a\n0,b\n");
        pipe(sum, &table).prints("0").only_says("--decimal-mark");
        pipe(&format!("{sum} --decimal-mark {mark}"), &table)
            .prints(value)
            .quietly();
    }
}

#[test]
fn a_number_with_a_unit_gets_the_name_of_its_function() {
    let quantile = "quantile --format logfmt -f took";
    pipe(quantile, "took=900ms\ntook=1.5s\n").says("Seconds()");
    pipe(quantile, "took=1m30s\n").says("Seconds()");
    pipe(quantile, "took=1.5KiB\n").says("Bytes()");
}

#[test]
fn a_range_may_have_a_thousand_fields() {
    let row = Vec::from_iter((1..=1600).map(|column| column.to_string()));
    for (first, last) in [(1, 1000), (1500, 1502)] {
        pipe(&format!("top -f {first}-{last}"), row.join(" "))
            .prints(&format!("1|{}", row[first - 1..last].join("|")));
    }
    pipe("top -f 1-1600", "").fails("1024 fields");
    let table = "500-1000,2024-2025\na,b\n";
    pipe("top --csv -f 2024-2025", table).prints("1|b");
    pipe("top --csv -f 500-1000", table).fails("'\"500-1000\"'");
}

#[test]
fn a_text_can_stand_for_a_missing_value() {
    let table = "k,n\nNA,1\n\\N,2\n,3\na,NA\n\"NA\",4\n";
    let nulls = r"--csv --null NA --null \N --null ''";
    pipe(&format!("top -f k {nulls}"), table)
        .prints("1|a")
        .only_says("4 records with no value");
    let sql = "SELECT Count(*) AS r, Count(k) AS k, Sum(n) AS n FROM s";
    pipe(&format!("query '{sql}' {nulls} --strict"), table).prints("r|k|n / 5|1|10");
    pipe("distinct --null NA", "a\nNA\n")
        .prints("1")
        .only_says("1 empty row");
    pipe("top --jsonl -f a --null -", "{\"a\":\"-\"}\n{\"a\":1}").prints("1|1");
}

#[test]
fn quotes_may_be_escaped_by_a_backslash() {
    let top = r"top --csv -f k,n --escape-char \ --null \N";
    for (cell, key) in [
        (r#""a \"b\", c""#, r#"a "b", c"#),
        (r#""a\\""#, r"a\\"),
        ("\"a\\\"\nb\"", r#"a"\nb"#),
        (r#""a""b""#, r#"a"b"#),
        (r#"a\,\"b"#, r#"a,"b"#),
        ("a\\\nb", r"a\nb"),
        (r"\\N", r"\\N"),
        (r"C:\dir", r"C:\\dir"),
    ] {
        let table = format!("k,n\n{}\\N,1\n", format!("{cell},1\n").repeat(12_000));
        pipe(top, table)
            .prints(&format!("12000|{key}|1"))
            .only_says("1 record with no value");
    }
    pipe("top --csv -f k", "k,n\n\"a \\\"b\\\"\",1\n").says("--escape-char");
    pipe("top --csv -f k", "k,n\n\"C:\\\",1\n")
        .prints(r"1|C:\\")
        .quietly();
    pipe(r"count --jsonl --escape-char \", "1").fails("--csv");
    pipe("count --csv -d ; --escape-char ;", "1").fails("separator");
}
