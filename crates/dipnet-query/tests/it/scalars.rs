//! Each scalar function's values, what is refused, and what is counted.

use dipnet::Persist;
use dipnet_query::{ErrorKind, Executor, NoticeKind, Options, Plan};
use dipnet_testkit::streams;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

use crate::harness::{Discard, Event, Outcome, assert_refused, fed, pick, push, query, query_with};

fn of_x(values: &[&str]) -> Vec<Event> {
    Vec::from_iter(values.iter().map(|x| Event::default().with("x", x)))
}

/// Each line is an expression, the value of `x` and the result, with ` | ` between them.
#[track_caller]
fn check(zone: &str, cases: &str) {
    for case in cases
        .lines()
        .map(str::trim_start)
        .filter(|it| !it.is_empty())
    {
        let [expression, x, expected] = *Vec::from_iter(case.split(" | ")) else {
            panic!("{case}")
        };
        let sql = format!("SELECT {expression} FROM s");
        let plan = query_with(&sql, Options::new().zone(zone));
        let expected = expected.replace("(empty)", "");
        assert_eq!(
            Outcome::of(&plan, &of_x(&[x])).lines(),
            [expected],
            "{case}"
        );
        let absent = Outcome::of(&plan, &[Event::default()]);
        assert_eq!(absent.lines(), ["NULL"], "{case}");
    }
}

#[test]
fn text_is_counted_in_characters() {
    check(
        "UTC",
        "Upper(x) | straße é | STRASSE É
         Len(Trim(x)) | \t a b\u{a0} | 3
         Substring(x, 2, 2) | éa語z | a語
         Substring(x, 3) | éa語z | 語z
         Substring(x, 0, 2) | abc | a
         Substring(x, 2, -1) | abc | (empty)
         Substring(x, 1e30, 1e30) | abc | (empty)
         Substring(x, 1, Len(x) / 2) | abcde | ab
         Substring(x, 2, 2) + 1 | a41b | 42
         Replace(x, 'aa', 'b') | aaaaa | bba
         Replace(x, '', 'b') | aa | aa
         Concat(x, '-', 1.50, x = 'a') | a | a-1.5true
         SplitPart(x, ' ', 2) | GET /a HTTP | /a
         SplitPart(x, '::', -1) | a::b::c | c
         SplitPart(x, ',', 2) | a,,c | (empty)
         SplitPart(x, ',', 4) | a,b | (empty)
         SplitPart(x, ',', -3) | a,b | (empty)
         NullIf(x, '-') | - | NULL
         NullIf(x, 0) | 0.0 | NULL
         NullIf(x, 0) | a | a
         6 / NullIf(x + 0, 0) | 4 | 1.5",
    );
}

#[test]
fn patterns_match_extract_and_replace() {
    check(
        "UTC",
        r"RegexMatch(x, '^a.c$') | aéc | true
          NOT RegexMatch(x, '(?i)B') | abc | false
          RegexExtract(x, '\d+') | a12b3 | 12
          RegexExtract(x, 'from (\S+) port (\d+)') | from ::1 port 22 | ::1
          RegexExtract(x, 'a(b)?') | ac | NULL
          RegexExtract(x, 'z') | ac | NULL
          RegexReplace(x, '/\d+', '/:id') | /u/12/o/3 | /u/:id/o/:id
          RegexReplace(x, '(\w)=(?<v>\d)', '${v}$1x\2') | a=1 b=2 | 1ax1 2bx2
          RegexReplace(x, '\d', '$id $$ $7 \\ $') | 5 | $id $ $7 \ $
          RegexReplace('a', '(a)', x) | $1 | $1
          RegexReplace(x, '', '-') | é語 | -é-語-",
    );
}

#[test]
fn urls_addresses_json_and_units_are_taken_apart() {
    check(
        "UTC",
        r#"UrlPath(x) | /list?u=/1#f | /list
           UrlPath(x) | https://u@a.example:8/a/b#c?d | /a/b
           UrlPath(x) | http://a.example?next=/b | (empty)
           UrlPath(x) | //wp-login.php | //wp-login.php
           UrlPath(x) | /go/http://a.example/b | /go/http://a.example/b
           UrlHost(x) | HTTPS://u:p@WWW.Example.com:443/a@b | www.example.com
           UrlHost(x) | http://[2001:db8::1]:80 | 2001:db8::1
           UrlHost(x) | /a?next=http://b.example | NULL
           UrlParam(x, 'q') | /?aq=1&q=a+b%26%C3%A9%&q=2#q=3 | a b&é%
           UrlParam(x, 'a[]') | /?a%5B%5D | (empty)
           UrlParam(x, 'q') | /a#?q=1 | NULL
           IpPrefix(x, 24) | 192.0.2.77 | 192.0.2.0/24
           IpPrefix(x, 0) | 192.0.2.77:443 | 0.0.0.0/0
           IpPrefix(x, 32) | ::ffff:192.0.2.77 | 192.0.2.77/32
           IpPrefix(x, 24) | 2001:DB8:1:2:3::4%eth0 | 2001:db8:1:2::/64
           IpPrefix(x, 24, 33) | [2001:db8:ffff::1]:80 | 2001:db8:8000::/33
           IpPrefix(x, 24) | 192.0.2.256 | NULL
           JsonValue(x, 'a.b') | {"z": "}\"", "a": {"b": 1.50}} | 1.50
           JsonValue(x, 'a.b') | {"a.b": "\u00e9\\"} | é\
           JsonValue(x, '$.a[1]') | {"a": [0, {"b": []}]} | {"b": []}
           JsonValue(x, 'a') | {"a": 1, "\u0061": true} | true
           JsonValue(x, 'a') | {"a": null} | NULL
           JsonValue(x, 'a') | {"a": 1,} | NULL
           JsonValue(x, 'a') | {"a": 1} x | NULL
           JsonValue(x, 'a') | {"a": "\ | NULL
           Seconds(x) | 20µs | 0.00002
           Seconds(x) | 900 ms | 0.9
           Seconds(x) | 1m30s | 90
           Seconds(x) | -1.5h | -5400
           Seconds(x) | 1d 2h | 93600
           Seconds(x) | 0.25 | 0.25
           Seconds(x) | 1m30 | NULL
           Seconds(x) | 1M | NULL
           Bytes(x) | 1.5KiB | 1536
           Bytes(x) | 2MB | 2000000
           Bytes(x) | 2 kB | 2000
           Bytes(x) | 1G | 1073741824
           Bytes(x) | 17B | 17
           Bytes(x) | 2 apples | NULL"#,
    );
}

#[test]
fn roots_and_powers_are_exact_where_decimals_allow() {
    check(
        "UTC",
        "Floor(Sqrt(x) * 100) | 0.0841 | 29
         Sqrt(x) | 2 | 1.4142135623730951
         Sqrt(x) | -1 | NULL
         Ln(x) | 1 | 0
         Ln(x) | 0 | NULL
         Log10(x) | 1000 | 3
         Log10(x) | 0.001 | -3
         Round(Exp(x), 5) | 1 | 2.71828
         Exp(x) | 1000 | NULL
         Power(x, 2) | 0.1 | 0.01
         Power(x, -2) | 10 | 0.01
         Power(2, x) | 100 | 1267650600228229401496703205376
         Power(x, 0.5) | 9 | 3
         Power(x, 0.5) | -9 | NULL
         Power(x, -1) | 0 | NULL",
    );
}

#[test]
fn times_follow_the_zone_through_its_changes() {
    check(
        "Europe/Berlin",
        "Time(x) | 2025-07-01 12:00 | 2025-07-01T10:00:00Z
         Time(x) | 29/Jan/2025:13:04:05 +0000 | 2025-01-29T13:04:05Z
         Time(x, '%d/%m/%Y') | 03/02/2025 | 2025-02-02T23:00:00Z
         Time(x, 'unix-ms') | 1500 | 1970-01-01T00:00:01.5Z
         Time(x) | 03/02/2025 | NULL
         Time(x) > '2025-07-01 12:00' | 2025-07-01T10:00:01Z | true
         x BETWEEN '2025-07-01' AND Time('2025-07-02') | 2025-06-30T22:00:00Z | true
         x IN (NULL, Time('1970-01-01T00:00:05Z')) | 5 | true
         CASE x WHEN Time('2025-07-01') THEN 1 END | 2025-06-30T22:00:00Z | 1
         DateTrunc('hour', x) | 2025-10-26T01:30:00Z | 2025-10-26T01:00:00Z
         DateTrunc('day', x) | 2025-10-26T22:30:00Z | 2025-10-25T22:00:00Z
         DateTrunc('week', x) | 2025-01-05T12:00:00Z | 2024-12-29T23:00:00Z
         DateTrunc(quarter, x) | 1969-12-01T00:00:00Z | 1969-09-30T23:00:00Z
         DatePart('hour', x) | 2025-07-01T23:30:00Z | 1
         DatePart('minute', x) | 2025-07-01T23:30:00Z | 30
         DatePart('week', x) | 2024-12-30 | 1
         DatePart('dow', x) | 2025-01-05 | 0
         DatePart('isodow', x) | 2025-01-05 | 7
         DatePart('quarter', x) | 2025-04-01 | 2
         DatePart(ms, x) | 2025-01-01T00:00:07.2509Z | 250
         DatePart('epoch', x) | 1970-01-01T00:01:00.50Z | 60.5
         DateAdd(minute, -1.5, x) | 2025-01-01T00:00:00Z | 2024-12-31T23:58:30Z
         DateAdd(day, 1, x) | 2025-03-29T11:00:00Z | 2025-03-30T10:00:00Z
         DateAdd(month, 1, x) | 2024-01-31T11:00:00Z | 2024-02-29T11:00:00Z
         DateAdd(year, 1e20, x) | 2025-01-01 | NULL
         DateAdd(second, 1e37, x) | 2025-01-01 | NULL
         DateDiff(hour, '2025-10-26', x) | 2025-10-27 | 25
         DateDiff(day, '2025-01-01 23:59', x) | 2025-01-02 00:01 | 1
         DateDiff(month, '2025-01-01', x) | 2024-12-31 | -1",
    );
    check(
        "Asia/Kolkata",
        "DateTrunc('hour', x) | 2025-01-01T00:00:00Z | 2024-12-31T23:30:00Z",
    );
}

#[test]
fn days_agree_with_jiffs_zoned_arithmetic() {
    let mut random = streams::random(5);
    let sql =
        "SELECT DateTrunc(day, x), DateAdd(day, 40, x), DateDiff(day, '2000-01-01', x) FROM s";
    for name in ["America/Sao_Paulo", "Australia/Lord_Howe", "-03:30"] {
        let zone: TimeZone = dipnet_query::internal::time_zone(name).unwrap();
        let plan = query_with(sql, Options::new().zone(name));
        for _ in 0..300 {
            let time = Timestamp::from_second(random.below(1 << 31) as i64 - (1 << 28)).unwrap();
            let local = time.to_zoned_datetime(zone.clone());
            let expected = format!(
                "{} {} {}",
                local.start_of_day().unwrap().timestamp(),
                local.checked_add(40.days()).unwrap().timestamp(),
                (local.date() - jiff::civil::date(2000, 1, 1)).get_days()
            );
            let found = Outcome::of(&plan, &of_x(&[&time.to_string()])).lines();
            assert_eq!(found, [expected], "{time} in {name}");
        }
    }
}

#[test]
fn a_bad_call_is_refused_at_its_position() {
    for (marked, cause) in [
        ("RegexMatch(x, §'(a')", "not valid: unclosed group"),
        ("RegexMatch(x, §y)", "expected text in 'single quotes'"),
        (r"RegexMatch(x, §'(\w{99}){99}')", "too large"),
        ("§UrlPth(x)", "Is it UrlPath or UrlHost or UrlParam?"),
        ("§Concat()", "write it as Concat"),
        ("§Substring(x)", "write it as Substring"),
        ("§IpPrefix(x)", "write it as IpPrefix"),
        ("§IpPrefix(x, 33)", "up to 32 bits"),
        ("JsonValue(x, §'a[')", "is not a path"),
        ("Time(x, §'soon')", "expected a pattern"),
        ("§Time('soon')", "Time cannot read \"soon\""),
        ("§Seconds('took')", "Seconds cannot read"),
        ("Sqrt(§'x')", "is not a number"),
        ("Sqrt(§Time(x))", "a time is not a number"),
        ("§Time(x) - Time(y)", "DateAdd and DateDiff"),
        ("Sum(§Time(x))", "a time is not a number"),
        ("Time(x) > §5", "compared with a time"),
        ("§x + 1 BETWEEN Time(x) AND Time(y)", "compared with a time"),
        ("NullIf(Time(x), §5)", "compared with a time"),
        ("DateTrunc(§'fortnight', x)", "is not a unit"),
        ("DatePart(§era, x)", "is not a part of a time"),
        ("DateTrunc(day, §x + 1)", "a number is not a time"),
        ("DateDiff(second, §Min(x), Max(x))", "Min(Time(x))"),
        ("§Moment(x, -1)", "write it as Moment"),
    ] {
        let sql = format!("SELECT {} FROM s", marked.replace('§', ""));
        let position = format!("at line 1, column {}: ", marked.find('§').unwrap() + 8);
        for words in [&position, cause] {
            assert_refused(
                Plan::from_sql(&sql, &Options::new()),
                ErrorKind::Plan,
                words,
            );
        }
    }
}

#[test]
fn what_a_function_cannot_read_is_missing_and_counted() {
    let sql = "SELECT Sum(Seconds(x)), Count(Seconds(x)), Count(*) FROM s";
    let events = of_x(&["1s", "slow", "-", "2m", "1 eon"]);
    let (mut run, _) = fed(&query(sql), &events);
    let outcome = Outcome::at_end(&run, Vec::new());
    assert_eq!(outcome.lines(), ["121 2 5"]);
    outcome.assert_says(NoticeKind::Missing, "1 record with no value in field \"x\"");
    outcome.assert_says(NoticeKind::Missing, "Seconds could not read 2 records");
    outcome.assert_says(NoticeKind::Missing, "first \"slow\" on line 2");

    run.merge(&Executor::from_bytes(&run.to_bytes()).unwrap())
        .unwrap();
    Outcome::at_end(&run, Vec::new()).assert_says(NoticeKind::Missing, "not read 4 records");

    let mut strict = Executor::new(&query_with(sql, Options::new().strict(true))).unwrap();
    let pushed = push(&mut strict, &events, &mut Discard);
    assert_refused(
        pushed,
        ErrorKind::Record,
        "line 2: Seconds cannot read \"slow\"",
    );

    let small = Outcome::of(&query("SELECT Time(x) FROM s"), &of_x(&["3"]));
    small.assert_says(NoticeKind::AmbiguousTime, "1970");
}

#[test]
fn text_cannot_grow_without_limit() {
    let nested = (0..20).fold("x".to_owned(), |inner, _| {
        format!("Replace({inner}, 'a', '{}')", "a".repeat(99))
    });
    let outcome = Outcome::of(&query(&format!("SELECT {nested} FROM s")), &of_x(&["a"]));
    assert_eq!(outcome.lines(), ["NULL"]);
    outcome.assert_says(NoticeKind::Missing, "Replace could not read 1 record");

    let sql = format!(
        "SELECT Count(DISTINCT Replace(x, 'a', '{}')) FROM s",
        "b".repeat(99)
    );
    let mut run = Executor::new(&query(&sql)).unwrap();
    let pushed = push(&mut run, &of_x(&["aa", "aaa"]), &mut Discard);
    assert_refused(
        pushed,
        ErrorKind::Record,
        "line 2: a computed key has 297 bytes",
    );
}

#[test]
fn no_text_makes_a_function_panic() {
    let plan = query(
        "SELECT Upper(x), Trim(x), Substring(x, y, y), SplitPart(x, y, -1), Replace(x, y, x), \
         RegexReplace(x, '(.?)', '${1}$'), UrlPath(x), UrlHost(x), UrlParam(x, y), IpPrefix(x, 9), \
         JsonValue(x, 'a[0]'), Seconds(x), Bytes(x), Power(x, y), Sqrt(x), DateAdd(month, y, x), \
         DateAdd(hour, y, x), DateTrunc(week, x), DatePart(week, x), DateDiff(year, x, y) FROM s",
    );
    let pieces = Vec::from_iter(
        r#"a é :// [ ] { } "a": " \ % ? = : . , - 1 9999 e38 e308 ms EiB -9999-01-01 9999-12-31"#
            .split(' '),
    );
    let mut random = streams::random(1);
    let mut text = || String::from_iter((0..random.below(5)).map(|_| pick(&mut random, &pieces)));
    let events =
        Vec::from_iter((0..4000).map(|_| Event::default().with("x", text()).with("y", text())));
    assert_eq!(fed(&plan, &events).1.len(), 4000);
}
