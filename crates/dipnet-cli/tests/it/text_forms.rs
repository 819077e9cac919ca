//! Each format of logs, in the forms that editors and other systems save text in.

use crate::envelopes::wrap;
use crate::harness::Folder;

/// The flags and a file whose key is `a` twice and `b` once, and what is said if its end is cut off.
fn samples() -> Vec<(&'static str, String, &'static str)> {
    let each = |line: &str| ["a", "a", "b"].map(|key| line.replace('K', key)).concat();
    let wrapped = |runtime| {
        wrap(
            runtime,
            ["k=\"a\"\n", "k=", "a\n", "k=\"b\"\n"].map(|it| ("stdout", it)),
        )
    };
    vec![
        (
            "--log-format '$k [$msec] \"$request\"'",
            each("K [5.1] \"GET / HTTP/1.1\"\n"),
            "--log-format",
        ),
        (
            "--log-format '%{k}x %t'",
            each("K [29/Jan/2025:13:04:05 +0000]\n"),
            "--log-format",
        ),
        (
            "--format w3c",
            format!("#Version: 1.0\n#Fields: k n\n{}", each("K 1\n")),
            "2 fields",
        ),
        (
            "--format zeek",
            format!("#separator \\x09\n#fields\tk\tn\n{}", each("K\t1\n")),
            "2 fields",
        ),
        (
            "--format json",
            format!(
                "[\n{{\"k\":\n\"a\"}},{{\"k\": \"a\"}},\n{}",
                "{\"k\": \"b\"}]\n"
            ),
            "not closed",
        ),
        (
            "--format logfmt --unwrap docker",
            wrapped("docker"),
            "envelope",
        ),
        ("--format logfmt --unwrap cri", wrapped("cri"), "quote"),
        (
            "--csv --escape-char \\ --strip-ansi",
            format!("n,k\n{}", each("\\,\x1b[0m,\"K\"\n")),
            "quote",
        ),
    ]
}

#[test]
fn every_form_gives_the_answer_of_the_clean_file() {
    let utf_16 =
        |text: String, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    for (flags, text, _) in samples() {
        let forms: [Vec<u8>; 9] = [
            text.clone().into(),
            text.trim_end().into(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            format!("\n{}", text.replace('\n', "\n\n \n")).into(),
            format!("\u{feff}{text}").into(),
            utf_16(
                format!("\u{feff}{text}").replace('\n', "\r\n"),
                u16::to_le_bytes,
            ),
            utf_16(format!("\u{feff}{text}"), u16::to_be_bytes),
            utf_16(text.clone(), u16::to_le_bytes),
        ];
        let top = format!("top -f k {flags} log");
        for form in forms {
            Folder::with("log", form)
                .run(&top)
                .prints("2|a / 1|b")
                .quietly();
        }
        let joined = format!("\u{feff}{text}").repeat(2);
        Folder::with("log", joined).run(&top).prints("4|a / 2|b");
        Folder::with("log", "").run(&top).prints("").quietly();
    }
}

#[test]
fn a_last_line_that_is_cut_short_is_named() {
    for (flags, text, cause) in samples() {
        Folder::with("log", &text[..text.len() - 3])
            .run(&format!("top -f k {flags} log"))
            .prints("2|a")
            .says("skipped 1 record")
            .says(cause);
    }
}
