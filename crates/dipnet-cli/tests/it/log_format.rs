//! `--log-format`, as pasted from the configuration of nginx or Apache.

use dipnet_testkit::public_data;

use crate::harness::{Folder, Ran};

const NGINX: &str = r#"$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent""#;
const APACHE: &str = r#"%h %l %u %t \"%r\" %>s %b \"%{Referer}i\" \"%{User-Agent}i\""#;
const LINE: &str =
    r#"192.0.2.1 - ann [29/Jan/2025:13:04:05 +0100] "GET /a?b HTTP/1.1" 200 7 "-" "A (b)""#;

fn run(command: &str, format: &str, log: impl AsRef<[u8]>) -> Ran {
    let folder = Folder::with("log", log);
    let mut child = folder.command(command);
    let output = child.args(["--log-format", format, "log"]).output();
    Ran::new(format, output.unwrap())
}

/// Checks the `fields` of one line.
#[track_caller]
fn reads(format: &str, line: &str, fields: &str, values: &str) {
    for ending in ["\n", "\r\n", ""] {
        run(
            &format!("top -f {fields}"),
            format,
            format!("{line}{ending}"),
        )
        .prints(&format!("1|{values}"))
        .quietly();
    }
}

#[test]
fn a_real_log_has_the_fields_that_combined_gives() {
    let Some(log) = public_data("access-log/access.log") else {
        return;
    };
    let log = std::fs::read(log).unwrap();
    let select = "query 'SELECT ip, user, System.Timestamp, method, path, status, bytes, referer, agent FROM s'";
    let expected = Folder::with("log", &log).run(&format!("{select} --format combined log"));
    assert!(expected.rows().len() > 1000);
    for format in [NGINX, APACHE] {
        assert!(run(select, format, &log).quietly().rows() == expected.rows());
    }
}

#[test]
fn a_format_is_taken_with_or_without_its_directive() {
    let (first, second) = NGINX.split_at(NGINX.find("$status").unwrap());
    for format in [
        format!("{NGINX} $request_time"),
        format!("'{first}'\n    '{second} ${{request_time}}'"),
        format!("main '{first}' '{second} $request_time';"),
        format!(
            "  log_format  timed  escape=default '{first}' # it's long\n '{second} $request_time';\n"
        ),
        format!(
            "log_format timed \"{} $request_time\";",
            NGINX.replace('"', "\\\"")
        ),
        format!("{APACHE} %T"),
        format!("{} %{{s}}T", APACHE.replace('\\', "")),
        format!("\"{APACHE} %T\" timed"),
        format!("LogFormat \"{APACHE} \\\n%T\" timed"),
        format!("CustomLog \"logs/a log\" \"{APACHE} %!304,400T\""),
    ] {
        let fields = "remote_addr,path,http_user_agent,request_time";
        reads(
            &format,
            &format!("{LINE} 0.25"),
            fields,
            "192.0.2.1|/a?b|A (b)|0.25",
        );
    }
    reads(r#""$host" "$status""#, r#""a" "200""#, "2,host", "200|a");
    reads(r#""$host";"$status";"#, r#""a";"200";"#, "2,host", "200|a");
    reads(r#""%v" "%s""#, r#""a" "200""#, "status,host", "200|a");
    reads(r"$host\t$foo 5%", "a\tb c 5%", "foo", "b c");
}

#[test]
fn values_keep_their_escapes() {
    for agent in [r"a \x22b\x22 \x5C", r#"a \" 200 \"b\" \\"#] {
        let printed = format!("{}|7", agent.replace('\\', r"\\"));
        for format in [r#""$http_user_agent" $status"#, r#""%{User-agent}i" %>s"#] {
            reads(format, &format!("\"{agent}\" 7"), "agent,status", &printed);
        }
    }
    let json = r#"log_format j escape=json '{"u":"$remote_user","a":"$http_x","s":$status}';"#;
    reads(
        json,
        r#"{"u":"","a":"\",\"s\":1","s":2}"#,
        "user,status",
        "|2",
    );
    let none = r#"log_format n escape=none '"$http_x" $status';"#;
    reads(
        none,
        r#""a "b" c\" 200"#,
        "http_x,status",
        r#"a "b" c\\|200"#,
    );
}

#[test]
fn values_with_blanks_need_no_quotes() {
    let upstream = "$upstream_addr $upstream_response_time $upstream_status $request_time";
    let line = "10.0.0.1:80, 10.0.0.2:80 : unix:/s 0.1, 0.2 : 0.3 502, - : 200 0.6";
    reads(upstream, line, "2,request_time", "0.1, 0.2 : 0.3|0.6");
    reads(
        "$http_x_forwarded_for $foo",
        "192.0.2.1, ::1 x",
        "ip,foo",
        "192.0.2.1|x",
    );
    let line = "29/Jan/2025:13:04:05 +0000 GET /a HTTP/2.0 x A (b; c) 200";
    let format = "$time_local $request $host $http_user_agent $status";
    reads(format, line, "path,host,agent", "/a|x|A (b; c)");
    reads(
        NGINX,
        &LINE.replace("ann", "Ann Lee[bot]"),
        "user",
        "Ann Lee[bot]",
    );
}

#[test]
fn neighbours_are_told_apart_where_a_line_shows_how() {
    let format = "$scheme://$host$uri$is_args$args $status";
    reads(
        format,
        "http://a/b/c?d=/e 200",
        "host,uri,args",
        "a|/b/c|d=/e",
    );
    reads(format, "http://a/ 200", "host,uri,args", "a|/|");
    reads("%U%q %>s", "/a?b 200", "path,query,args", "/a|?b|b");
    reads("$pid$foo $status", "1a 200", "status", "200");
    run("top -f foo", "$pid$foo $status", "1a 200").fails("separates");
}

#[test]
fn apaches_durations_are_also_given_in_seconds() {
    reads(
        "%h %D",
        "a 1500",
        "request_time_us,request_time",
        "1500|0.001500",
    );
    reads("%h %{ms}T", "a 61500", "request_time", "61.500");
    reads("%h %400D", "a -", "request_time", "-");
}

#[test]
fn the_time_is_found() {
    for (format, time, fraction) in [
        ("[$time_local]", "[29/Jan/2025:14:04:05 +0100]", ""),
        ("$time_iso8601", "2025-01-29T14:04:05+01:00", ""),
        ("$msec", "1738155845.250", ".25"),
        ("%t", "[29/Jan/2025:14:04:05 +0100]", ""),
        ("%{end:usec}t", "1738155845250000", ".25"),
        ("%{sec}t.%{msec_frac}t", "1738155845.250", ".25"),
        (
            "%{%d/%m/%Y %T}t.%{msec_frac}t %{%z}t",
            "29/01/2025 14:04:05.250 +0100",
            ".25",
        ),
        (
            "%{%F}t %{%T}t %{end:%T}t",
            "2025-01-29 13:04:05 13:04:09",
            "",
        ),
    ] {
        let status = if format.contains('$') {
            "$status"
        } else {
            "%s"
        };
        let ran = run(
            "count --window 250ms",
            &format!("{format} {status}"),
            format!("{time} 200"),
        );
        let start = ran.quietly().rows()[0][0].replace("250Z", "25Z");
        assert_eq!(start, format!("2025-01-29T13:04:05{fraction}Z"), "{format}");
    }
    run("count --window 1h", "$status", "200").fails("--time");
}

#[test]
fn a_line_of_another_format_is_not_read_with_its_fields_shifted() {
    let timed = format!("{NGINX} $request_time");
    for (format, line, place) in [
        (
            NGINX,
            format!("{LINE} \"10.0.0.1\""),
            "`http_user_agent`, which must end",
        ),
        (NGINX, format!("a.example {LINE}"), "`remote_addr`"),
        (&timed, LINE.into(), "`http_user_agent`"),
        (&timed, format!("{LINE} 512 0.25"), "`request_time`"),
        ("a $status", "b 200".into(), "the start"),
        (
            "$a $b $c $d $e $f $status",
            "x ".repeat(100_000),
            "`status`",
        ),
    ] {
        run("count", format, line)
            .fails("--log-format does not fit")
            .says(place);
    }
}

#[test]
fn a_format_that_fits_no_line_is_refused() {
    for (format, cause) in [
        (" - [] ", "single quotes"),
        ("$a ${b", "name after"),
        ("log_format a '$b", "not closed"),
        ("$a\n$b", "line break"),
        ("%h %J", "%J"),
        ("%h %{a", "not closed"),
        ("%h %", "%%"),
    ] {
        run("count", format, "").fails(cause);
    }
    run("top -f took", NGINX, LINE).fails("remote_addr, remote_user");
    run("top -f 9", NGINX, LINE).fails("8 variables");
}
