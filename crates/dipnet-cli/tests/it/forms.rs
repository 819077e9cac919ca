//! A file as people really save it gives the clean file's result, or a message that names the cause.

use crate::harness::{Folder, Ran, gzip, pipe, zstd};

const CLEAN: &str = "id,city,amount\n1,Oslo,1234.5\n2,\"Köln, DE\",2.25\n3,Oslo,1\n";
const ASK: &str = "count --by city --weight amount";
const ANSWER: &str = "1235.5|Oslo / 2.25|Köln, DE";

fn ask(name: &str, bytes: impl AsRef<[u8]>) -> Ran {
    Folder::with(name, bytes).run(&format!("{ASK} {name}"))
}

fn utf_16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

#[test]
fn line_ends_encodings_and_compression() {
    const SKIPPABLE: &[u8] = b"\x5e\x2a\x4d\x18\x02\0\0\0ab";
    let (first, second) = CLEAN.split_at(20);
    let marked = format!("\u{feff}{CLEAN}");
    for bytes in [
        CLEAN.replace('\n', "\r\n").into_bytes(),
        CLEAN.replace('\n', "\r").into(),
        CLEAN.replacen('\n', "\r\n", 2).into(),
        CLEAN.trim_end().into(),
        CLEAN.replace('\n', "\n\n  \n").into(),
        marked.clone().into(),
        utf_16(&marked, u16::to_le_bytes),
        utf_16(&marked, u16::to_be_bytes),
        utf_16(CLEAN, u16::to_le_bytes),
        gzip(CLEAN),
        [gzip(first), gzip(second)].concat(),
        [
            gzip(first),
            vec![0; 3],
            gzip(""),
            gzip(second),
            vec![0; 40_000],
        ]
        .concat(),
        [zstd(first), zstd(second)].concat(),
        [SKIPPABLE, &zstd(first), SKIPPABLE, &zstd(second), SKIPPABLE].concat(),
        gzip(utf_16(&marked, u16::to_le_bytes)),
    ] {
        ask("a.csv", &bytes).prints(ANSWER).quietly();
        pipe(&format!("{ASK} --csv"), &bytes)
            .prints(ANSWER)
            .quietly();
    }
    let with_empty_rows = CLEAN.replace('\n', "\n\n  \n,,\n").into_bytes();
    ask("a.csv", &with_empty_rows)
        .prints(ANSWER)
        .only_says("4 empty rows");
}

#[test]
fn the_extension_picks_the_format() {
    let json =
        "{\"city\":\"Oslo\",\"amount\":1235.5}\n{\"amount\":2.25,\"city\":\"K\\u00f6ln, DE\"}\n";
    ask("A.CSV.GZ", gzip(CLEAN)).prints(ANSWER);
    ask(
        "a.tsv.zst",
        zstd("city\tamount\nOslo\t1235.5\nKöln, DE\t2.25\n"),
    )
    .prints(ANSWER);
    ask("a.jsonl", json).prints(ANSWER);
    ask("a.ndjson.gz", gzip(json)).prints(ANSWER);
    ask("csv", CLEAN).fails("--csv");
    Folder::with("a.txt", CLEAN)
        .run("top -f 2 a.txt")
        .exits(0)
        .says("looks like CSV");
    pipe("top -f 1", json).exits(0).says("looks like JSON");
    pipe("count", CLEAN).prints("4").quietly();
    pipe("top -f 3", "2025-01-29 13:04:05,123 INFO up\n")
        .prints("1|INFO")
        .quietly();
}

#[test]
fn separators_titles_and_names() {
    let with = |separator: &str| {
        CLEAN
            .replace(',', separator)
            .replace(&format!("{separator} "), ", ")
    };
    for text in [
        with("\t"),
        with("|"),
        format!("sep=:\n{}", with(":")),
        CLEAN.replace("id,city,amount", " ID , City,AMOUNT "),
        CLEAN.replace("id,", ","),
        CLEAN.replace('\n', ",\n"),
    ] {
        ask("a.csv", text).prints(ANSWER).quietly();
    }
    ask("a.csv", format!("Sales\n\n\"May, 2025\",,\n{CLEAN}"))
        .prints(ANSWER)
        .says("header is on line 4");
    ask("a.csv", CLEAN.replace("id,", ""))
        .prints(ANSWER)
        .says("first column has no name");
    let exported = format!("By,me\n{CLEAN}");
    ask("a.csv", &exported).fails("add --skip-lines 1");
    pipe(&format!("{ASK} --csv --skip-lines 1"), &exported)
        .prints(ANSWER)
        .quietly();
    pipe(
        &format!("{ASK} --csv --comment //"),
        format!("// a,\"b\n{CLEAN}// c,\"d\n"),
    )
    .prints(ANSWER)
    .quietly();
    pipe(&format!("{ASK} --csv -d ~"), with("~"))
        .prints(ANSWER)
        .quietly();
}

#[test]
fn one_column_has_no_titles() {
    pipe("top --csv -f word", "word\nword\na;b\nc;d\n\"\"\n").prints("1| / 1|a;b / 1|c;d / 1|word");
    pipe("count --csv", "name\nAnn\nBo\nCy;Di\n")
        .prints("3")
        .quietly();
}

#[test]
fn wrong_names_are_errors_that_list_the_right_ones() {
    pipe("top --csv -f town", CLEAN).fails("id, city, amount");
    pipe("top --csv -f 4", CLEAN).fails("id, city, amount");
    pipe("count --csv --where 'town = 1'", CLEAN).fails("id, city, amount");
    pipe("top --csv -f name", "Name,NAME\na,b\n").fails("fits both");
    pipe("top --csv -f a", "a,a\n1,2\n").fails("fits both");
    pipe("top --csv -f NAME", "Name,NAME\na,b\n").prints("1|b");
    pipe("top --csv -f 2025", "k,2025\na,b\n").prints("1|b");
    pipe("top --format combined -f url", "x\n").fails("ip, user, time, method, path");
    pipe("top --jsonl -f a.c", "{\"a\":{\"b\":1}}\n").fails("no record has the field 'a.c'");
    pipe("top --format logfmt -f lvl", "level=info\n").fails("'lvl'");
}

#[test]
fn a_header_that_looks_like_data() {
    pipe("count --csv", "1,Oslo\n2,Rome\n")
        .prints("1")
        .says("--no-header");
    pipe("count --csv", "Ann,Oslo\nBo,Oslo\n")
        .prints("1")
        .says("--no-header");
    pipe("top --csv --no-header -f 2", "1,Oslo\n2,Oslo\n")
        .prints("2|Oslo")
        .quietly();
}

#[test]
fn decimal_commas() {
    ask(
        "a.csv",
        "city;amount\nOslo;1.234,5\nKöln, DE;2,25\nOslo;1\n",
    )
    .prints(ANSWER)
    .quietly();
    ask("a.csv", "city;amount\nOslo;1.234\nOslo;1,5\n").says("1.234");
    pipe(
        &format!("{ASK} --csv --decimal-mark ."),
        "city;amount\nOslo;1.234\n",
    )
    .prints("1.234|Oslo")
    .quietly();
    pipe(
        &format!("{ASK} --tsv --decimal-mark ,"),
        "city\tamount\nOslo\t1.234,5\n",
    )
    .prints("1234.5|Oslo")
    .quietly();
}

#[test]
fn a_table_in_another_dialect_is_not_misread_in_silence() {
    ask("a.tsv", CLEAN).prints(ANSWER).quietly();
    pipe("distinct --tsv -f 1", CLEAN)
        .prints("3")
        .says("looks like CSV");
    for spaced in [
        "a, b\n1, x\n",
        "a, b, c, d\n1, x,\"y, z\", 4\n",
        "a, b, c, d\n1, x,,\n",
    ] {
        pipe("top --csv -f b", spaced)
            .prints("1| x")
            .says("a space follows each separator");
    }
    pipe("top --csv -f b", "a,b,c\n1,x, y\n")
        .prints("1|x")
        .quietly();
    let broken = "a\tb\tc\n1\t\"two\nlines\"\t3\n";
    pipe("count --tsv", broken)
        .prints("2")
        .says("line 2: the row ends inside a quote");
    pipe("count --csv", broken).prints("1").quietly();
    pipe("top --tsv -f b", "a\tb\n1\t\"open\n")
        .prints("1|\"open")
        .quietly();
}

#[test]
fn several_files_each_have_their_header() {
    let folder = Folder::with("a.csv", "k,n\nx,1\n");
    folder.write("b.csv", "\u{feff}k,n\r\nx,2");
    folder.write("c.csv", "n;K\n4;x\n");
    folder.write("empty.csv", "");
    folder
        .run("count --by k --weight n a.csv empty.csv b.csv c.csv")
        .prints("7|x")
        .quietly();
    folder
        .run("uniq empty.csv a.csv b.csv a.csv")
        .prints("k,n / x,1 / x,2");
    folder.run("uniq -f k a.csv c.csv").fails("other columns");
    folder.run("distinct a.csv c.csv").fails("other columns");
    folder
        .run("top -f 1 a.csv c.csv")
        .exits(0)
        .says("field 1 is 'n' here, but 'k' in a.csv");
    let joined = [folder.read("a.csv"), folder.read("b.csv")].concat();
    pipe("top --csv -f k", joined)
        .prints("2|x")
        .says("header comes again on line 3");
    pipe("top --csv -f k", "k,n\nx,1\nn,k\n2,x\n").fails("line 3");
}

#[test]
fn quoted_newlines_never_split_between_threads() {
    // Every inner line reads as a record of its own to anything that starts in the wrong place.
    let inner = "9,wrong,\"\"x\"\"\n".repeat(7);
    let rows =
        (0..30_000).map(|row| format!("{row},k{},\"{}\"\n", row % 3, &inner[..14 * (row % 8)]));
    let text = format!("id,key,note\n{}oops,\"open\n", rows.collect::<String>());
    let folder = Folder::with("a.csv", &text);
    folder.write("a.csv.gz", gzip(&text));
    let last_line = format!("line {}:", text.lines().count());
    for input in [
        "--threads 1 a.csv",
        "--threads 2 a.csv",
        "--threads 32 a.csv",
        "--threads 3 a.csv.gz",
        "--csv",
    ] {
        let ran = folder.pipe(&format!("top -f key {input}"), &text);
        ran.prints("10000|k0 / 10000|k1 / 10000|k2")
            .says("skipped 1 record")
            .says(&last_line);
    }
    assert_eq!(
        folder.run("uniq --threads 7 a.csv").text(),
        text.strip_suffix("oops,\"open\n").unwrap()
    );
}

#[test]
fn unreadable_records_are_counted_or_stop_the_run() {
    let text = "a,b\n1,x\n2,x,extra\n3,\"open\n4,x\n";
    pipe("top --csv -f b", text)
        .prints("2|x")
        .says("skipped 2 records")
        .says("line 3");
    let strict = pipe("uniq --csv --strict", text);
    assert_eq!(strict.fails("line 3").text(), "a,b\n1,x\n");
    pipe("count --jsonl", "one\ntwo\n").fails("no record could be read");
    pipe("count --jsonl", "[\n{\"a\":1}\n]\n").fails("JSON array");
    pipe("count --jsonl", format!("1\n{}\n", "[".repeat(1 << 20)))
        .fails("line 2: JSON is nested more than 128");
    pipe("count", b"PK\x03\x04 a workbook").fails("zip");
}

#[test]
fn what_is_missing_is_counted_even_when_strict() {
    let json = "{\"a\":\"\",\"n\":1}\n{\"a\":null,\"n\":NaN}\n{}\n";
    pipe("top --jsonl -f a --strict", json)
        .prints("1|")
        .says("2 records");
    pipe("count --jsonl --weight n --strict", json)
        .prints("1")
        .says("2 records");
    let log = "h - - [t] \"GET / HTTP/1.1\" 304 -\nh - - [t] \"GET / HTTP/1.1\" 200 8\n";
    pipe("quantile --format combined -f bytes -p 0 --strict", log)
        .prints("p0|8")
        .says("1 record");
}

#[test]
fn the_other_formats() {
    pipe("top -d : -f 2,3", "a::\"c:d\"\n")
        .prints("1||\"c")
        .quietly();
    pipe("top -f 2", " a \t b\r\nc b \n").prints("2|b");
    pipe("top --format logfmt -f msg", "level=info msg=\"a b\"\n").prints("1|a b");
    let lines = b"x user=d\xe9j\xe0 7\nnothing\nuser=caf\xc3\xa9 8\n";
    let ran = pipe(r"top --regex 'user=(?<who>\S+) (\d)' -f 2,who", lines);
    assert_eq!(
        ran.exits(0).says("line 2").stdout,
        b"1\t7\td\xe9j\xe0\n1\t8\tcaf\xc3\xa9\n"
    );
    pipe(
        "top --csv --words -f note --where 'note LIKE `%\"%`'",
        "id,note\n1,\"a \"\"b\"\" a\"\n2,c\n",
    )
    .prints("2|a / 1|b");
}

#[test]
fn other_bytes_pass_through() {
    assert_eq!(
        pipe("top", b"\xff\n\xfe\n\xff").exits(0).stdout,
        b"2\t\xff\n1\t\xfe\n"
    );
    pipe("top", "a\rb\nc\n").prints("1|a\\rb / 1|c");
    assert_eq!(pipe("uniq", "a\r\na\nb\0").exits(0).text(), "a\r\nb\0\n");
}

#[test]
fn a_long_line_of_words_spans_batches() {
    pipe("top --words --threads 8", "a b a ".repeat(50_000)).prints("100000|a / 50000|b");
}

#[test]
fn times() {
    let hourly = |flags: &str, text: &str| {
        Folder::with("in", text).run(&format!("count --window 1h {flags} in"))
    };
    let one = "2025-01-29T13:00:00Z|1";
    hourly("--time 1", "2025-01-29 13:04:05,250 INFO up\n")
        .prints(one)
        .quietly();
    hourly("--time 1 --year 2025", "Jan 29 13:04:05 host sshd\n")
        .prints(one)
        .quietly();
    hourly("--time 1", "Jan 29 13:04:05 host sshd\n")
        .exits(0)
        .says("--year");
    hourly("--jsonl --time t", "{\"t\":1738155845000}\n")
        .prints(one)
        .quietly();
    hourly(
        "--csv --time day,at --tz +01:00",
        "day,at\n2025-01-29,14:04\n",
    )
    .prints(one)
    .quietly();
    hourly("--time 1", "-1\n1969-12-31\n")
        .prints("1969-12-31T00:00:00Z|1 / 1969-12-31T23:00:00Z|1");
    hourly("--csv --time t", "t\n29/01/2025 13:04\n").fails("--time-format");
    hourly(
        "--csv --time t --time-format '%d/%m/%Y %H:%M'",
        "t\n29/01/2025 13:04\n",
    )
    .prints(one);
    hourly("--time 1", "20250129\n").says("--time-format");
    hourly("", "a\n").fails("--time");
}

#[test]
fn a_time_among_blanks_is_read_whole_or_with_a_warning() {
    let hourly = |flags: &str, text: &str| pipe(&format!("count --window 1h {flags}"), text);
    let one = "2025-01-29T13:00:00Z|1";
    for (flags, text) in [
        ("--time 1,3", "2025-01-29 web1 13:04:05 up"),
        ("--time 3,1", "14:04:05+01:00 web1 2025-01-29"),
        ("--time 1,2", "2025-01-29 14:04:05 +0100 up"),
        ("--time 1", "2025-01-29\t13:04:05\tFRA2"),
        (
            "--time 1 --year 2025 --tz -10:00",
            "Jan 29 03:04:05 pm-01 sshd",
        ),
        (
            "--time 1 --year 2025 --tz -01:00",
            "Jan 29 12:04:05 am.example.com sshd",
        ),
        ("--time 1", "2025-01-29 1:04:05 pm up"),
        ("--time 1", "2025-01-29\t02:04:05\tPM\t+0100"),
        ("--time 2", "[GIN] 2025/01/29 - 13:04:05 | 200"),
        ("--time 1", "2025-01-29 14:04:05 +0100 CET"),
        ("--time 1", "2025-01-29 13:04:05 POST /"),
        ("--time 1", "2025-01-29 13:04:05 -0.5"),
        ("--time 1 --tz +01:00", "2025-01-29 14:04:05 CET up"),
    ] {
        hourly(flags, text).prints(one).quietly();
    }
    for text in ["2025-01-29\t2001:db8::1", "2025-01-29 - 3:1 won"] {
        hourly("--time 1", text)
            .prints("2025-01-29T00:00:00Z|1")
            .quietly();
    }
    hourly("--time 1,2", "2025-01-29 web1 13:04:05").fails("'2025-01-29 web1' is not a time");
    for zone in ["CET", "EST:", "WIB", "Europe/Berlin]", "+05", "-03"] {
        hourly("--time 1", &format!("2025-01-29 13:04:05.123 {zone} [42]"))
            .prints(one)
            .says("--tz");
    }
}

#[test]
fn an_offset_whose_sign_could_go_either_way_is_refused() {
    for zone in ["UTC+2", "GMT+02:00", "PST-8", "CET-1"] {
        let line = format!("count --time 1 --window 1h --tz {zone}");
        pipe(&line, "2025-01-29 12:00").fails("an offset alone, such as +02:00");
    }
}

#[test]
fn decimal_commas_are_not_taken_for_separators() {
    for flags in ["", "--decimal-mark ,"] {
        let line = format!("count --csv --no-header --weight 1 {flags}");
        pipe(&line, "1,5;2,5\n3,5;4,5\n").prints("5.0").quietly();
    }
    let sum = |text: &str| pipe("count --csv --no-header --weight 1 --decimal-mark ,", text);
    sum("1,5 \n2,5E-03\n").prints("1.5025").quietly();
    sum(&("1\n".repeat(250) + "2,5\n")).prints("252.5");
    sum("1.234;a\n2,5;b\n").prints("1236.5").quietly();
    pipe("top --csv --no-header -f 1", "2025-01-29,5,7|8\n").prints("1|2025-01-29");
    let amounts = "amount\n1,5\n-1.000,25\n3\n";
    pipe("count --csv --weight amount --decimal-mark ,", amounts)
        .prints("-995.75")
        .quietly();
    pipe("quantile --csv -f 1 -p 100 --decimal-mark ,", amounts).prints("p100|3");
    pipe("count --csv --weight amount", amounts).says("--decimal-mark ,");
    pipe("count --csv --weight b --decimal-mark ,", "a,b\n1,5\n")
        .prints("5")
        .quietly();
}

#[test]
fn quotes_that_become_part_of_a_key_are_pointed_out() {
    let quoted = "\"email\"\n\"a@x\"\n";
    pipe("top --csv", quoted)
        .prints("1|\"a@x\"")
        .says("add -f 1");
    pipe("top --csv -f 1", quoted).prints("1|a@x").quietly();
    pipe("count --csv", quoted).prints("1").quietly();
}

#[test]
fn a_joined_file_with_a_byte_order_mark_is_not_taken_for_data() {
    let joined = pipe("top --csv -f k", "\u{feff}k,v\na,1\n".repeat(2));
    assert!(!joined.prints("2|a").stderr.contains("looks like data"));
}

#[test]
fn truth_is_read_as_databases_write_it_or_is_counted() {
    let values = "t\nTRUE\nyes\nY\n1\n7\nf\nFalse\nno\n0\nmaybe\n";
    for (condition, count) in [("$1", "6"), ("$1 = TRUE", "6"), ("NOT $1", "4")] {
        pipe(&format!("count --where '{condition}'"), values)
            .prints(count)
            .says("left out 1 record, first on line 11");
    }
}
