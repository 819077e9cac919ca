//! `--let`, in each place that names a field.

use crate::harness::{Folder, pipe};

const LOG: &str = "day,clock,url,took,ip
01/02/2025,10:00,/a?u=1,900ms,192.0.2.1
01/02/2025,10:30,/b?u=2,1.5s,192.0.2.9
01/02/2025,11:10,/a?u=2,2m,198.51.100.7
someday,11:20,/a,slow,nobody
";
const AT: &str = "--let 'at=Time(Concat(day, ` `, clock), `%d/%m/%Y %H:%M`)'";

fn folder() -> Folder {
    Folder::with("log.csv", LOG)
}

#[test]
fn a_computed_field_serves_wherever_a_field_is_named() {
    let folder = folder();
    let run = |line: &str| folder.run(&format!("{line} log.csv"));
    run("top --let url=UrlPath(url) -f url")
        .prints("3|/a / 1|/b")
        .quietly();
    run("top --let p=UrlPath(url) --let P=Upper(p) -f p,day --where p<>day -n 1")
        .prints("2|/A|01/02/2025");
    run("count --let 'net=IpPrefix(ip, 24)' --by net")
        .prints("2|192.0.2.0/24 / 1|198.51.100.0/24")
        .says("IpPrefix could not read 1 record, first \"nobody\" on line 5");
    run("distinct --let 'u=UrlParam(url, `u`)' -f u")
        .prints("2")
        .says("left out 1 record with no value in field \"u\", first on line 5");
    run("top --let s=Seconds(took) -f day --weight s --decimals 1").prints("122.4|01/02/2025");
    run("top --let s=Seconds(took) -f day --weight s").fails("the weight \"0.9\" in field \"s\"");
    run("count --let s=Seconds(took) --weight s").prints("122.4");
    run("quantile --let s=Seconds(took) -f s -p 50").prints("p50|1.5");
    run("uniq --let p=UrlPath(url) -f p --where 'ip <> `192.0.2.1`'")
        .prints("day,clock,url,took,ip / 01/02/2025,10:30,/b?u=2,1.5s,192.0.2.9 / 01/02/2025,11:10,/a?u=2,2m,198.51.100.7");
    run("query --let p=UrlPath(url) 'SELECT p, Count(*) AS n FROM s GROUP BY p'")
        .prints("p|n / /a|3 / /b|1");
    // One that is not used reads nothing.
    run("count --let unused=Lower(absent)")
        .prints("4")
        .quietly();
}

#[test]
fn a_computed_time_is_the_clock() {
    let folder = folder();
    let run = |line: &str| folder.run(&format!("{line} --tz +01:00 log.csv"));
    let hours = "2025-02-01T09:00:00Z|2 / 2025-02-01T10:00:00Z|1";
    run(&format!("count {AT} --time at --window 1h"))
        .prints(hours)
        .says("left out 1 record with no time");
    run("count --let 'at=Concat(day, clock)' --time at --time-format %d/%m/%Y%H:%M --window 1h")
        .prints(hours);
    run(&format!("count {AT} --time at --last 1h")).prints("2");
    run(&format!(
        "count {AT} --time at --let 'h=DatePart(hour, System.Timestamp)' --by h"
    ))
    .prints("2|10 / 1|11");
    for clock in ["", "TIMESTAMP BY at", "TIMESTAMP BY DateAdd(second, 1, at)"] {
        let sql = format!("SELECT Min(at) AS t FROM s {clock} GROUP BY TumblingWindow(day, 1)");
        run(&format!("query {AT} --time at '{sql}'")).prints("t / 2025-02-01T09:00:00Z");
    }
    let without_year = "query --year 2019 'SELECT Max(Time($1)) AS t FROM s' -d ,";
    pipe(without_year, "Mar  3 01:02:03\n").prints("t / 2019-03-03T01:02:03Z");
}

#[test]
fn computed_fields_are_saved_merged_and_resumed() {
    let folder = folder();
    let top = format!("top {AT} --time at --window 1d -f p log.csv");
    folder
        .run(&format!("{top} --let p=UrlPath(url) --save a"))
        .exits(0);
    folder
        .run(&format!("{top} --let 'p= urlpath( url )' --save b"))
        .exits(0);
    folder
        .run(&format!("{top} --let p=Lower(url) --save c"))
        .exits(0);
    folder.run("merge a b -o m").exits(0);
    folder
        .run("show m")
        .prints("2025-02-01T00:00:00Z|4|/a / 2025-02-01T00:00:00Z|2|/b")
        .says("Time could not read 2 records");
    folder
        .run("merge a c -o m")
        .fails("they differ in their key");

    // A group's text is read as a time when its row is made, by the flags of the run.
    let sql = "'SELECT Time(day) AS t FROM s WHERE day < `1` GROUP BY day'";
    folder
        .run(&format!(
            "query {sql} --time-format %d/%m/%Y --tz +01:00 --save d log.csv"
        ))
        .exits(0);
    folder.run("show d").prints("t / 2025-01-31T23:00:00Z");

    let query = "query 'SELECT Sum(s) AS s FROM log' --checkpoint state log.csv";
    folder
        .run(&format!("{query} --let s=Seconds(took)"))
        .prints("s / 122.4");
    folder.write("log.csv", format!("{LOG},,,1s,\n"));
    folder
        .run(&format!("{query} --let s=Bytes(took)"))
        .fails("differ");
    folder
        .run(&format!("{query} --let s=Seconds(took)"))
        .prints("s / 123.4");
}

#[test]
fn a_bad_definition_is_refused_before_any_input_is_read() {
    let doubling = String::from_iter((0..40).map(|_| "--let a=Concat(a,a) "));
    for (flags, cause) in [
        ("--let UrlPath(x)", "expected a name, `=` and an expression"),
        ("--let 7=x", "--let cannot call a field \"7\""),
        (
            "--let a=1+Lag(x)",
            "in --let \"a\", at line 1, column 3: the function \"lag\"",
        ),
        ("--let a=Sum(x)", "an aggregate belongs in SELECT"),
        ("--let a=Time(x) --weight a", "field \"a\" is a time"),
        (
            "--let a=Lower(x) --words -f a",
            "--words works on the input's own fields",
        ),
        (
            "--let a=Lower(x) --time a,b --last 1h",
            "Join the two in one --let",
        ),
        (
            "--let a=System.Timestamp --time a --last 1h",
            "depend on itself",
        ),
        (&doubling, "too long or too deep"),
    ] {
        let ran = pipe(
            &format!("top --csv --strict {flags}"),
            "\"an input that is refused too",
        );
        ran.fails(cause);
    }
}
