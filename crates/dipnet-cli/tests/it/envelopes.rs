//! `--unwrap`, for the logs that container runtimes keep.

use serde_json::json;

use crate::harness::{Folder, pipe};

const TIME: &str = "2025-01-29T13:04:05.123456789Z";

/// Each piece is its stream and its text, which ends a line if it ends with a line feed.
pub(crate) fn wrap<'a>(
    runtime: &str,
    pieces: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> String {
    let wrap = |(stream, text): (&str, &str)| match (runtime, text.strip_suffix('\n')) {
        ("docker", _) => format!("{}\n", json!({"log": text, "stream": stream, "time": TIME})),
        (_, Some(line)) => format!("{TIME} {stream} F {line}\n"),
        (_, None) => format!("{TIME} {stream} P {text}\n"),
    };
    pieces.into_iter().map(wrap).collect()
}

#[test]
fn pieces_are_joined_within_their_stream() {
    let pieces = [
        ("stdout", "{\"k\": \"a "),
        ("stderr", "{\"k\":"),
        ("stdout", "\\\"\\n"),
        ("stderr", "\"é\"}\r\n"),
        ("stderr", "\n"),
        ("stdout", "b\"}\n"),
    ];
    for runtime in ["docker", "cri"] {
        // Blocks end at many places among the pieces.
        let folder = Folder::with("log", wrap(runtime, pieces).repeat(2000));
        folder
            .run(&format!(
                "top --jsonl -f k --unwrap {runtime} --threads 8 log"
            ))
            .prints("2000|a \"\\nb / 2000|é")
            .quietly();
        folder
            .run("count --format logfmt log")
            .says(&format!("--unwrap {runtime}"));
    }
}

#[test]
fn the_format_applies_to_what_is_inside() {
    for runtime in ["docker", "cri"] {
        let log = wrap(
            runtime,
            ["k,", "n\n", "\x1b[1ma\x1b[0m,1\n", "\"b,\",2\n"].map(|it| ("stdout", it)),
        );
        let flags = format!("--csv --unwrap {runtime}");
        pipe(&format!("uniq {flags} --strip-ansi"), &log)
            .prints("k,n / a,1 / \"b,\",2")
            .quietly();
        pipe(&format!("count --weight n {flags}"), &log)
            .prints("3")
            .only_says("--strip-ansi");
    }
    let reordered = r#"{"stream": "stdout", "attrs": {"a": "\"log\":"}, "log": "a\\n\n"}"#;
    pipe("top --unwrap docker", reordered)
        .prints(r"1|a\\n")
        .quietly();
    pipe(
        "top --unwrap cri",
        format!("{TIME} stdout F:x a\n{TIME} stdout F\n"),
    )
    .prints("1|a")
    .quietly();
    pipe("count --unwrap cri --format json", "").fails("--jsonl");
    pipe("count --unwrap cri --format w3c", "").fails("--unwrap");
}

#[test]
fn a_line_with_no_envelope_is_skipped_and_counted() {
    for (runtime, other) in [("docker", "cri"), ("cri", "docker")] {
        let line = wrap(runtime, [("stdout", "a"), ("stdout", "b\n")]);
        let log = format!("{line}bare\n{line}");
        let flags = format!("uniq --unwrap {runtime}");
        pipe(&flags, &log)
            .prints("ab")
            .only_says("line 3: not in the envelope");
        assert_eq!(
            pipe(&format!("{flags} --strict"), &log)
                .fails("line 3")
                .text(),
            "ab\n"
        );
        pipe(&format!("count --unwrap {other}"), &log).fails("no record could be read");
    }
}

#[test]
fn a_line_that_never_ends_holds_nothing_up() {
    let log = wrap("cri", [("stderr", "cut")]) + &wrap("cri", [("stdout", "a\n")]).repeat(200);
    pipe("top --unwrap cri", &log)
        .prints("200|a / 1|cut")
        .only_says("last piece");
    let mut live = Folder::new().start("uniq --unwrap cri");
    live.send(log);
    live.wait_for("cut");
}

#[test]
fn a_run_resumes_in_the_middle_of_a_line() {
    let start = wrap("docker", [("stdout", "a\n"), ("stdout", "b")]);
    let folder = Folder::with("log", &start);
    let query = "query 'SELECT $1 AS k, Count(*) AS n FROM s GROUP BY $1 ORDER BY k' --checkpoint state log";
    let line = format!("{query} --unwrap docker");
    folder.run(&line).prints("k|n / a|1 / b|1");
    folder.write("log", start + &wrap("docker", [("stdout", "c\n")]));
    folder.run(&line).prints("k|n / a|1 / bc|1").quietly();
    for other in [
        query.into(),
        format!("{line} --strip-ansi"),
        format!("{line} --null a"),
    ] {
        folder
            .run(&other)
            .fails("it was made with `--unwrap docker`");
    }
}
