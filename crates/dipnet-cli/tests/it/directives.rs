//! `--format w3c` and `--format zeek`, whose columns are named by lines among the records.

use crate::harness::{Folder, gzip, pipe};

const IIS: &str = "#Software: Microsoft Internet Information Services 10.0\r\n#Version: 1.0\r\n\
    #Date: 2025-01-29 13:00:00\r\n#Fields: date time cs-uri-stem cs(User-Agent) sc-status\r\n\
    2025-01-29 13:04:05 /a Mozilla/5.0+(X11) 200\r\n2025-01-29 13:04:06 /b - 404\r\n\
    #Date: 2025-01-29 14:00:00\r\n#Fields: sc-status time-taken time date cs-uri-stem \r\n\
    500 31 14:00:01 2025-01-29 /a\r\n";

#[test]
fn w3c_fields_follow_their_names() {
    let ask = |question: &str| pipe(&format!("{question} --format w3c"), IIS);
    ask("top -f cs-uri-stem,sc-status")
        .prints("1|/a|200 / 1|/a|500 / 1|/b|404")
        .quietly();
    ask("top -f cs(user-agent)")
        .prints("1|Mozilla/5.0+(X11)")
        .only_says("2 records with no value");
    ask("count --weight time-taken").prints("31");
    ask("count --comment #").prints("3").quietly();
    ask("top -f nothing").fails("cs-uri-stem, cs(User-Agent)");
    ask("top -f time -n 1 --window 1h --tz Asia/Tokyo")
        .prints("2025-01-29T13:00:00Z|1|13:04:05 / 2025-01-29T14:00:00Z|1|14:00:01")
        .quietly();
}

#[test]
fn w3c_is_read_as_each_server_writes_it() {
    for (top, line, key) in [
        (
            "#Date: 29-Jan-2025 00:00:00\n#Fields: time k",
            "13:04:05  \"a \"\"b\"\"\"",
            "a \"b\"",
        ),
        (
            "#Fields: date time k x",
            "2025-01-29\t13:04:05\ta b\t",
            "a b",
        ),
        ("#Fields: date time k", "2025-01-29 13:04:05\t\"-\"", "-"),
        (
            "#Fields: date time k x",
            "2025-01-29 13:04:05 \"a+b -",
            "\"a+b",
        ),
        (
            "#Fields: date-time,x,k",
            "2025-01-29T13:04:05.5Z,,\"a, b\"",
            "a, b",
        ),
        (
            "#Time Format: Local\n#Fields: date time k",
            "2025-01-29 14:04:05 a",
            "a",
        ),
    ] {
        let ran = pipe(
            "top --format w3c -f k --window 1s --tz +01:00",
            format!("{top}\n{line}\n"),
        );
        ran.prints(&format!("2025-01-29T13:04:05Z|1|{key}"));
        match top.starts_with("#Date:") {
            true => ran.only_says("no `date` column"),
            false => ran.quietly(),
        };
    }
    pipe("count --format w3c", "#Fields: a b\n1 2\n1\n1 2 3\n")
        .prints("1")
        .says("the 2 fields");
    pipe("count --format w3c", "1 2\n").fails("no #Fields: line");
}

fn zeek(fields: &str, rows: &str) -> String {
    let top = "#separator \\x09\n#set_separator|,\n#empty_field|(empty)\n#unset_field|-\n#path|dns";
    format!(
        "{top}\n#open|2025-01-29-13-00-00\n#fields|{fields}\n{rows}#close|2025-01-29-14-00-00\n"
    )
    .replace('|', "\t")
}

#[test]
fn zeek_values_are_decoded() {
    let rows = ["a b", "-", "(empty)", r"\x2d", r"x\x09\\x41\xzz"]
        .map(|it| format!("1738155845.5|{it}\n"));
    pipe(
        "top --format zeek -f query",
        zeek("ts|query", &rows.concat()),
    )
    .prints(r"1| / 1|- / 1|a b / 1|x\t\\x41\\xzz")
    .only_says("1 record with no value");
    let other =
        "#separator \\x2c\n#unset_field,NONE\n#fields,k,ts\n-,1738155845\nNONE,1738155845\n";
    pipe("top --format zeek -f k --window 1h", other).prints("2025-01-29T13:00:00Z|1|-");
    pipe("count --format zeek", "{\"ts\":1}\n").fails("--jsonl");
}

#[test]
fn whole_records_keep_their_header() {
    let log = zeek("a|b", "1|2\n");
    let passed = pipe("uniq --format zeek", log.repeat(2));
    pipe("top --format zeek -f b", &passed.exits(0).stdout)
        .prints("1|2")
        .quietly();
    pipe("uniq --format zeek", log + &zeek("b|a", "3|4\n")).fails("columns have changed");
}

/// Sections of several blocks each, whose two columns change places.
fn sections(range: std::ops::Range<usize>) -> String {
    let section = |index: usize| match index % 2 {
        0 => format!(
            "#Fields: k other\n{}",
            format!("k{index} {:40}\n", "x").repeat(3000)
        ),
        _ => format!(
            "#Fields: other k\n{}",
            format!("{:40} k{index}\n", "x").repeat(3000)
        ),
    };
    range.map(section).collect()
}

#[cfg(unix)]
#[test]
fn a_change_of_columns_outlasts_blocks_restarts_and_archives() {
    let query = "query 'SELECT k, Count(*) AS n FROM s GROUP BY k ORDER BY k' --format w3c";
    let answer = "k|n / k0|3000 / k1|3001 / k2|3000 / k3|3000";
    for pack in [Vec::from, gzip] as [fn(String) -> Vec<u8>; 2] {
        let folder = Folder::with("log", pack(sections(0..2)));
        let line =
            format!("{query} --threads 4 --checkpoint state --archive raw --archive-size 16K log");
        folder.run(&line).exits(0);
        folder.write("log", pack(sections(0..2) + "x k1\n" + &sections(2..4)));
        folder.run(&line).prints(answer).quietly();
        let parts = crate::resume::parts(&folder, "raw");
        let parts = Vec::from_iter(parts.into_iter().filter(|it| it.ends_with(".zst")));
        assert!(parts.len() > 3);
        folder
            .run(&format!("{query} {}", parts.join(" ")))
            .prints(answer)
            .quietly();
    }
}

#[test]
fn a_w3c_log_with_no_dates_says_where_its_days_come_from() {
    let log = "#Date: 2025-01-29 23:00:00\n#Fields: time sc-status\n23:59:30 404\n00:00:10 500\n";
    pipe("count --format w3c --window day --lateness end", log).only_says("past midnight");
    pipe("count --format w3c", log).prints("2").quietly();
}
