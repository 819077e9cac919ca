//! Each splitter against a naive oracle, on every vector back end that this CPU has.

use dipnet_query::Field;
use dipnet_testkit::seeded;
use fearless_simd::{Level, dispatch};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use super::combined::CombinedSplitter;
use super::csv::CsvSplitter;
use super::jsonl::JsonSplitter;
use super::logfmt::LogfmtSplitter;
use super::plain::{BlankSplitter, DelimiterSplitter};
use super::text::masks;
use super::text::quoting::{Dialect, Scanned};
use super::text::split::*;

const CSV: Dialect = Dialect::CSV;
const TSV: Dialect = Dialect {
    separator: b'\t',
    multiline: false,
    escape: None,
};

type Row = Result<Vec<Option<Vec<u8>>>, Flaw>;

fn levels() -> Vec<Level> {
    let best = Level::new();
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let between = [
        best.as_sse4_2().map(Level::Sse4_2),
        best.as_avx2().map(Level::Avx2),
    ];
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
    let between = [None];
    [Level::baseline(), best]
        .into_iter()
        .chain(between.into_iter().flatten())
        .collect()
}

/// Pads with bytes that would change the result if they were read.
fn padded(text: &[u8]) -> Vec<u8> {
    text.iter()
        .chain(b"\",\\ \t\n".iter().cycle().take(masks::WIDTH))
        .copied()
        .collect()
}

fn rows_by(
    text: &[u8],
    slots: usize,
    mut split: impl FnMut(usize, &mut Cells) -> Record,
) -> Vec<Row> {
    let (mut rows, mut cells, mut at) = (Vec::new(), Cells::new(slots), 0);
    while at < text.len() {
        let record = split(at, &mut cells);
        assert_eq!(
            text[at..record.end].split(|&byte| byte == b'\n').count() - 1,
            record.lines as usize
        );
        let values = || {
            (0..slots)
                .map(|slot| cells.get(slot, text).map(<[u8]>::to_vec))
                .collect()
        };
        rows.push(record.flaw.map_or_else(|| Ok(values()), Err));
        at = record.end;
    }
    rows
}

fn rows(mut splitter: impl Split, slots: usize, text: &[u8]) -> Vec<Row> {
    let padded = Text {
        padded: &padded(text),
        len: text.len(),
    };
    let mut results = levels().into_iter().map(|level| {
        rows_by(
            text,
            slots,
            |at, cells| dispatch!(level, simd => splitter.split(simd, padded, at, cells)),
        )
    });
    let first = results.next().unwrap();
    results.for_each(|other| assert_eq!(other, first));
    first
}

fn row(values: &[&str]) -> Row {
    Ok(values
        .iter()
        .map(|&value| (value != "absent").then(|| value.into()))
        .collect())
}

/// Lines made of `pieces`, long enough to cross several windows.
fn junk(pieces: &'static [&'static str]) -> impl Strategy<Value = Vec<u8>> {
    vec(select(pieces), 0..120).prop_map(|pieces| (pieces.concat() + "\n").into_bytes())
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
        .map(|line| &line[..content_end(line, 0, line.len())])
}

fn pick(fields: &[&[u8]], indices: &[usize]) -> Row {
    Ok(indices
        .iter()
        .map(|&index| fields.get(index).map(|field| field.to_vec()))
        .collect())
}

const PLAIN: &[&str] = &[
    "a",
    "bc",
    "a-longer-stretch",
    " ",
    " ",
    " ",
    "\t",
    ",",
    ",",
    "x",
    "y ",
    ",,",
    "\r",
    "\n",
];
const QUOTED: &[&str] = &[
    "a",
    "some text",
    ",",
    ",",
    "\t",
    "\"",
    "\"\"",
    ",\"b,c\",",
    ",\"d\"\r\n",
    " ",
    "\r",
    "\n",
];

fn json_value() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        "[a\"\\\\\n\u{1}é😀 ]{0,70}".prop_map(Value::from),
    ];
    leaf.prop_recursive(3, 20, 4, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..4).prop_map(Value::from),
            vec(("[ab\"]", inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn plain_lines_split_as_awk_and_cut_do(text in junk(PLAIN), indices in vec(0..12_usize, 0..4)) {
        let awk = lines(&text).map(|line| {
            let fields = line.split(|byte| b" \t".contains(byte)).filter(|field| !field.is_empty());
            pick(&fields.collect::<Vec<_>>(), &indices)
        });
        prop_assert_eq!(rows(BlankSplitter::new(indices.clone()), indices.len(), &text), awk.collect::<Vec<_>>());
        let cut = lines(&text).map(|line| pick(&line.split(|&byte| byte == b',').collect::<Vec<_>>(), &indices));
        prop_assert_eq!(rows(DelimiterSplitter::new(b',', indices.clone()), indices.len(), &text), cut.collect::<Vec<_>>());
    }

    #[test]
    fn what_the_csv_crate_writes_is_read_back(
        records in vec(vec("[ab,\"\r\n ]{0,6}|[a-z]{0,70}", 4), 1..6),
        quote_all: bool,
        crlf: bool,
    ) {
        let mut writer = ::csv::WriterBuilder::new()
            .quote_style(if quote_all { ::csv::QuoteStyle::Always } else { ::csv::QuoteStyle::Necessary })
            .terminator(if crlf { ::csv::Terminator::CRLF } else { ::csv::Terminator::Any(b'\n') })
            .from_writer(Vec::new());
        records.iter().for_each(|record| writer.write_record(record).unwrap());
        let expected: Vec<Row> = records.iter().map(|cells| row(&[&cells[3], &cells[0], &cells[1], "absent"])).collect();
        prop_assert_eq!(rows(CsvSplitter::new(CSV, None, vec![3, 0, 1, 4]), 4, &writer.into_inner().unwrap()), expected);
    }

    #[test]
    fn windows_agree_with_the_byte_scanner_on_any_quoting(text in junk(QUOTED), dialect in select(&[CSV, TSV][..])) {
        let csv = CsvSplitter::new(dialect, None, vec![0, 1, 2, 5]);
        let expected = rows_by(&text, 4, |at, cells| csv.split_any(&text, at, cells));
        prop_assert_eq!(rows(csv, 4, &text), expected);
    }

    #[test]
    fn a_cut_anywhere_leaves_the_records_as_they_were(text in junk(QUOTED)) {
        let read = |text: &[u8]| {
            let csv = CsvSplitter::new(CSV, None, vec![0, 1, 2]);
            rows_by(text, 3, |at, cells| csv.split_any(text, at, cells))
        };
        let (whole, padded) = (read(&text), padded(&text));
        for len in memchr::memchr_iter(b'\n', &text).map(|line_feed| line_feed + 1) {
            let cut = CSV.whole_records(&padded, len, b"");
            prop_assert_eq!(cut, CSV.whole_records(&padded, len, b"#"));
            let is_open = || matches!(CSV.scan(&text[..len], cut, drop), Scanned::StrayQuote { open: true, .. });
            prop_assert!(cut == len || is_open());
            prop_assert_eq!(&[read(&text[..cut]), read(&text[cut..])].concat(), &whole);
        }
    }

    #[test]
    fn json_paths_find_what_serde_json_does(a in json_value(), b in json_value()) {
        let record = json!({"a": a, "b": b});
        let paths = [("a", "/a"), ("a.b", "/a/b"), ("b[1]", "/b/1"), (r#"b["\""].a"#, "/b/\"/a")];
        let fields = paths.map(|(path, _)| Field::parse(path));
        let expected = paths.map(|(_, pointer)| match record.pointer(pointer)? {
            Value::Null => None,
            Value::String(text) => Some(text.clone().into_bytes()),
            other => Some(other.to_string().into_bytes()),
        });
        let line = format!("{record}\n");
        prop_assert_eq!(rows(JsonSplitter::new(&fields), 4, line.as_bytes()), [Ok(expected.to_vec())]);
    }

    #[test]
    fn json_is_accepted_just_when_serde_json_accepts_it(
        pieces in vec(select(&["{", "}", "[", "]", ",", ":", "\"a\"", "\"", "\"a\":", "1", "-", ".", "e", "null", " "][..]), 0..7),
    ) {
        let line = pieces.concat() + "\n";
        let is_valid = serde_json::from_str::<serde::de::IgnoredAny>(&line).is_ok();
        prop_assert_eq!(rows(JsonSplitter::new(&[]), 0, line.as_bytes())[0].is_ok(), is_valid);
    }

    #[test]
    fn no_splitter_reads_past_its_line(
        text in junk(&["a", " ", " - ", " [", "] \"", "\" ", "200 ", "-", "\"", "\\", "=", "{\"a\":", "[", "\r", "\n"]),
    ) {
        let count = lines(&text).count();
        prop_assert_eq!(rows(CombinedSplitter { indices: (0..12).collect() }, 12, &text).len(), count);
        prop_assert_eq!(rows(LogfmtSplitter { keys: vec!["a".into()] }, 1, &text).len(), count);
        prop_assert_eq!(rows(JsonSplitter::new(&[Field::parse("a")]), 1, &text).len(), count);
    }
}

#[test]
fn a_stray_quote_costs_only_its_own_line() {
    let text = b"1,\"open\n2,b\n3,\"c\"\n4,5\" disk\n5,\"Big\" Joe\n6,\"never\n7,z\n";
    assert_eq!(
        rows(CsvSplitter::new(CSV, None, vec![1]), 1, text),
        [
            Err(Flaw::StrayQuote),
            row(&["b"]),
            row(&["c"]),
            row(&["5\" disk"]),
            row(&["\"Big\" Joe"]),
            Err(Flaw::StrayQuote),
            row(&["z"]),
        ]
    );
}

#[test]
fn a_quote_in_tsv_is_ordinary_unless_it_encloses_a_field() {
    let text = b"\"a\tb\"\t1\n\"open\t2\nx\"y\t3\n\"a\" b\t4\n";
    assert_eq!(
        rows(CsvSplitter::new(TSV, None, vec![0, 1]), 2, text),
        [
            row(&["a\tb", "1"]),
            row(&["\"open", "2"]),
            row(&["x\"y", "3"]),
            row(&["\"a\" b", "4"])
        ]
    );
}

#[test]
fn json_values_keep_their_spelling() {
    let text = br#"{"a": 1.50E+3, "x.y": "\u00e9\ud83d\ude00\ud83d"}
{"\u0061": NaN, "x": {"y": [1, 2]}}
{"a": null}
{"a": 1} x
"#;
    assert_eq!(
        rows(JsonSplitter::new(&["a", "x.y"].map(Field::parse)), 2, text),
        [
            row(&["1.50E+3", "é😀\\ud83d"]),
            row(&["NaN", "[1, 2]"]),
            row(&["absent", "absent"]),
            Err(Flaw::Malformed)
        ]
    );
}

#[test]
fn json_may_nest_128_deep() {
    let nested = |depth| {
        rows(
            JsonSplitter::new(&[]),
            0,
            ("[".repeat(depth) + &"]".repeat(depth) + "\n").as_bytes(),
        )
    };
    assert_eq!(
        (nested(128), nested(129)),
        (vec![row(&[])], vec![Err(Flaw::TooDeep)])
    );
}

#[test]
fn access_logs() {
    let text = br#"::1 - Ann Lee [t] "GET /a b HTTP/1.1" 200 - "r" "\"x\\" 0.2
h - - [t] "\x16\x03" 400 7
h - - [t] "GET / HTTP/2" 200 7 "-" "cut sho
site:80 h - - [t] "GET / HTTP/1.1" 200 7
web-1  | h - - [t] "GET / HTTP/1.1" 200 7
Jan 29 13:04:07 web1 nginx: h - ann [t] "GET / HTTP/1.1" 200 7
"#;
    assert_eq!(
        rows(
            CombinedSplitter {
                indices: (0..9).collect()
            },
            9,
            text
        ),
        [
            row(&[
                "::1", "Ann Lee", "t", "GET", "/a b", "200", "-", "r", r#"\"x\\"#
            ]),
            row(&["h", "-", "t", "", "", "400", "7", "absent", "absent"]),
            row(&["h", "-", "t", "GET", "/", "200", "7", "-", "cut sho"]),
            Err(Flaw::Malformed),
            Err(Flaw::Malformed),
            Err(Flaw::Malformed),
        ]
    );
}

#[test]
fn logfmt_pairs() {
    let text = b"a=1  msg=\"x \\\"y\\\" a=2\" flag\r\nmsg= a=b=c a\nno pairs\nmsg=\"open\n";
    assert_eq!(
        rows(
            LogfmtSplitter {
                keys: ["a", "msg", "flag"].map(String::from).into()
            },
            3,
            text
        ),
        [
            row(&["1", "x \"y\" a=2", ""]),
            row(&["b=c", "", "absent"]),
            Err(Flaw::Malformed),
            Err(Flaw::StrayQuote)
        ]
    );
}

/// Records of a few shapes, whose values and whose flaws vary.
fn similar_records() -> impl Strategy<Value = String> {
    const SHAPES: &[&str] = &[
        r#"{"a":@,"b":@}"#,
        r#"{"a":@,"b":@,"a":@}"#,
        r#"{"a": @ ,"b":{"c":@}}"#,
        r#"{"a":{"c":@},"b":[@,@]}"#,
        r#"{"a":@,"b":[@],"a key that is longer than one step of a shape":@}"#,
        r#"{"a":@,"b":[@],"a key that is longer than one step of another":{}}"#,
        r#"{"a":@,"b":@"#,
        "[@,@]\r",
        "@",
    ];
    const VALUES: &[&str] = &[
        "0",
        "12",
        "007",
        "1.5",
        "1.",
        "1.5.2",
        "1..2",
        "-3",
        "-",
        "2e5",
        "2E",
        "1.5e-3",
        "1I",
        "1x",
        "1234567890123456789012345678901",
        "12345678901234567890123456789012",
        "1234567890123456789012345678901.5",
        "123456789012345678901234567890123456",
        r#""""#,
        r#""x""#,
        r#""a\"b""#,
        r#""\\""#,
        r#""open"#,
        r#""open\"#,
        r#""\u00e9,}""#,
        r#""thirty-one bytes of plain text.""#,
        r#""thirty-two bytes of a plain text""#,
        r#""a string that is longer than any window, with an \" in it""#,
        "true",
        "null",
        "nul",
        "NaN",
        "-Infinity",
        "{}",
        "[1]",
        " 1",
        "",
    ];
    let record = (select(SHAPES), vec(select(VALUES), 3)).prop_map(|(shape, values)| {
        let fill = |record: String, value: &&str| record.replacen('@', value, 1);
        values.iter().fold(format!("{shape}\n"), fill)
    });
    vec(record, 200).prop_map(|records| records.concat())
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn json_by_its_shapes_equals_json_parsed_in_full(
        text in similar_records(),
        paths in select(&[["b.c", "b[1]", "a.c"], ["a", "b", "1"], ["a", "a", "b[0]"]][..]),
    ) {
        let (text, fields) = (text.as_bytes(), paths.map(Field::parse));
        let (mut full, padded) = (JsonSplitter::new(&fields), padded(text));
        let in_full = rows_by(text, 3, |at, cells| {
            dispatch!(Level::new(), simd => full.parse(simd, &padded, at, cells, false))
        });
        prop_assert_eq!(rows(JsonSplitter::new(&fields), 3, text), in_full);
    }
}
