//! Parquet. `tests/files/write.py` has three programs write the small files that are read here.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::Path;
use std::sync::Arc;

use dipnet_testkit::public_data;
use dipnet_testkit::streams::scatter;
use parquet::data_type::{ByteArray, ByteArrayType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::harness::{Folder, gzip};

fn samples() -> Folder {
    let folder = Folder::new();
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/files");
    for entry in fs::read_dir(source).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), folder.path("").join(entry.file_name())).unwrap();
    }
    folder
}

#[track_caller]
fn agree(folder: &Folder, command: &str, files: &[&str]) {
    let run = |file| folder.run(&command.replace('@', file));
    let expected = run(files[0]);
    assert!(!expected.exits(0).text().is_empty(), "{command}");
    for file in &files[1..] {
        assert_eq!(
            run(file).exits(0).text(),
            expected.text(),
            "{command} on {file}"
        );
    }
}

#[test]
fn a_table_gives_the_same_rows_as_csv_json_lines_and_parquet() {
    let folder = samples();
    let files = ["table.csv", "table.jsonl", "table-duckdb.parquet"];
    for command in [
        "top -f name,ok @",
        "top -f v -n 30 --weight price --decimals 2 @",
        "top -f note,name --words -i --by ok @",
        "top -f t -n 3 --where 'n IN (27, 64) OR v BETWEEN 1 AND 2' @",
        "distinct -f price --by n @",
        "freq -f n --key 27 --key=-10 @",
        "quantile -f v --by note --time t --window 1h --tz Asia/Kolkata @",
        "count --weight v --time t --last 30m --where 'ok AND n > price' @",
        "count @",
        "top -f note,n --null plain --null 27 @",
        "describe --bounds @",
        "describe --bounds --null plain --null 27 @",
        "describe --let 'twice=v * 2' -f v,twice,t @",
        "hist -f price @",
        "trend -f name table.csv @",
        "overlap -f v table.csv @",
        "top --let 'size=Round(v * n)' -f size @",
        "query 'SELECT System.Timestamp, ok, Sum(price), Avg(v), Max(n), Count(v), Median(v), \
         Min(Time(t)) FROM s TIMESTAMP BY t GROUP BY TumblingWindow(hour, 1), ok' @",
        "query --json 'SELECT t, note, v, price, n * 2, Concat(ok, n) FROM s WHERE n >= 80' @",
    ] {
        agree(&folder, command, &files);
    }
    // JSON's whole records are its own lines, and Parquet's are rows of CSV.
    folder.write("keys", "user1\nuser4\n");
    folder.run("bloom -o names keys").exits(0);
    for command in [
        "top -n 3 @",
        "top --words @",
        "uniq -f name --null user0 --null plain @",
        "sample -n 7 --seed 1 @",
        "sample --rate 30% -f n @",
        "filter names -f name @",
        "query 'SELECT * FROM s WHERE v > 45' @",
        "query 'SELECT * FROM s ORDER BY v DESC LIMIT 3' @",
    ] {
        agree(&folder, command, &[files[0], files[2]]);
    }
    for (file, saved) in files.into_iter().zip(["a", "b", "c"]) {
        folder.run(&format!("bloom -f price -o f {file}")).exits(0);
        assert_eq!(folder.run("filter f -f price table.csv").rows().len(), 121);
        folder
            .run(&format!("top -f v --save {saved} {file}"))
            .exits(0);
    }
    folder.run("merge a b c -o mixed").exits(0);
    folder.run("merge a a a -o same").exits(0);
    agree(&folder, "show @", &["same", "mixed"]);
}

#[test]
fn the_encodings_and_codecs_of_three_writers_are_read() {
    let folder = samples();
    let csv = folder.read("table.csv");
    for writer in ["duckdb", "duckdb-v2", "polars", "pyarrow", "pyarrow-v2"] {
        // The first bytes say that it is Parquet.
        fs::rename(
            folder.path(&format!("table-{writer}.parquet")),
            folder.path("part-0"),
        )
        .unwrap();
        let ran = folder.run("query 'SELECT * FROM s' part-0");
        assert_eq!(ran.exits(0).quietly().text().as_bytes(), csv, "{writer}");
    }
}

#[test]
fn each_type_has_its_usual_text_and_a_null_is_absent() {
    let folder = samples();
    let select = |list: &str| folder.run(&format!("query 'SELECT {list}' types.parquet"));
    let fields = "u32, u64, i8, f16, f32, f64, long, day, clock, local, utc, id, a.b.c";
    let ran = select(&format!("{fields} FROM s"));
    let expected = "4294967295|18446744073709551615|-128|-1.5|0.1|5.0|-12345678901234567890.120|\
        2025-01-29|12:00:00.25|2025-01-29 12:00:00.25|2025-01-29T12:00:00.25Z|\
        00000000-0000-0000-0000-000000000001|1";
    assert_eq!(
        ran.rows()[1..],
        [Vec::from_iter(expected.split('|')), vec![""; 13]]
    );
    select("Count(*) AS n, Count(empty) AS e, Count(i8) AS i, Sum(f32) AS f FROM s")
        .prints("n|e|i|f / 2|1|1|0.1");
    folder
        .run("top -f 'a[\"x.y\"]' types.parquet")
        .prints("1|z")
        .says("1 record");

    for (time, start) in [
        ("utc", "12:00:00"),
        ("local", "10:00:00"),
        ("day,clock", "10:00:00"),
    ] {
        let line = format!("count --time {time} --tz +02:00 --window 1s types.parquet");
        folder.run(&line).prints(&format!("2025-01-29T{start}Z|1"));
    }
    let by = |time: &str| folder.run(&format!("count --window 1d --time {time} types.parquet"));
    by("day").prints("2025-01-29T00:00:00Z|1");
    by("u32").prints("2106-02-07T00:00:00Z|1");
    by("id --strict").fails("line 1: the time '00000000-");
}

#[test]
fn what_cannot_be_read_is_refused_by_name() {
    let folder = samples();
    folder.write("t.parquet.gz", gzip(folder.read("types.parquet")));
    for (line, cause) in [
        ("top -f tags types.parquet", "'tags' is a list"),
        ("top -f tags[0] types.parquet", "'tags' is a list"),
        ("top -f labels.k types.parquet", "'labels' is a map"),
        (
            "top -f huge types.parquet",
            "'huge' is a decimal of over 38 digits",
        ),
        ("uniq types.parquet", "whole records include it"),
        ("top -f a types.parquet", "a.b.c, a.x.y, tags, labels"),
        ("count encrypted.parquet", "is encrypted"),
        (
            "top -f name encrypted-column.parquet",
            "column 'name': the Parquet file is encrypted",
        ),
        ("count --format parquet", "standard input"),
        ("count --format parquet table.csv", "not a Parquet file"),
        ("count --csv types.parquet", "with no format flag"),
        ("count t.parquet.gz", "unpack it first"),
        ("count --follow types.parquet", "does not grow"),
        (
            "query 'SELECT id FROM s' --archive raw types.parquet",
            "--archive keeps text",
        ),
    ] {
        folder.run(line).fails(cause);
    }
    folder
        .pipe("count", folder.read("types.parquet"))
        .fails("standard input");
    folder
        .run("top -f n -n 1 encrypted-column.parquet")
        .prints("1|-10");
    folder
        .run("count --skip-lines 1 types.parquet")
        .prints("2")
        .says("do not apply");
    folder
        .pipe("top", "PAR1\nPARENT\n")
        .prints("1|PAR1 / 1|PARENT");
}

#[test]
fn damage_is_a_clear_error() {
    let folder = samples();
    let good = folder.read("table-pyarrow.parquet");
    let run = |bytes: &[u8]| {
        folder.write("bad.parquet", bytes);
        folder.run("uniq bad.parquet")
    };
    run(&good[..good.len() - 1]).fails("it is truncated");
    let with_footer = |len: u32| [&good[..good.len() - 8], &len.to_le_bytes(), b"PAR1"].concat();
    run(&with_footer(u32::MAX)).fails("its footer claims 4294967295 bytes");
    run(&with_footer(100)).fails("is damaged");
    // This writer gave each page a checksum.
    let mut flipped = good.clone();
    flipped[40] ^= 1;
    run(&flipped).fails("column 't': the Parquet file is damaged (Page CRC");

    // A footer that the file has room for is still not read, past the limit.
    folder.write("bad.parquet", &good[..5]);
    let mut file = File::options()
        .append(true)
        .open(folder.path("bad.parquet"))
        .unwrap();
    file.set_len(1 << 30).unwrap();
    file.write_all(b"\0\0\0\x20PAR1").unwrap();
    folder
        .run("count bad.parquet")
        .fails("the footer is over 64 MiB long");

    let good = folder.read("fuzz-delta.parquet");
    for at in (4..good.len()).step_by(5) {
        let mut damaged = good.clone();
        damaged[at] = 0xff;
        let ran = run(&damaged);
        if !ran.stderr.is_empty() {
            ran.fails("bad.parquet: ");
        }
    }
}

/// Row groups of several pages, which end at other rows in each column. Returns the same as CSV.
fn write_events(path: &Path, groups: u64) -> String {
    const ROWS: u64 = 9000;
    let schema = parse_message_type("message m { required int64 t; optional binary k; }").unwrap();
    let properties = WriterProperties::builder()
        .set_data_page_size_limit(3000)
        .set_write_batch_size(100);
    let (file, mut csv) = (File::create(path).unwrap(), String::from("t,k\n"));
    let mut writer =
        SerializedFileWriter::new(file, Arc::new(schema), properties.build().into()).unwrap();
    for group in 0..groups {
        let times =
            Vec::from_iter((0..ROWS).map(|row| (1_738_108_800 + group * ROWS + row) as i64));
        let key = |&time: &i64| {
            Some(scatter(time as u64) % 700)
                .filter(|key| key % 9 > 0)
                .map(|it| format!("k{it}"))
        };
        let levels = Vec::from_iter(times.iter().map(|time| i16::from(key(time).is_some())));
        let keys = Vec::from_iter(
            times
                .iter()
                .filter_map(key)
                .map(|it| ByteArray::from(it.as_str())),
        );
        csv.extend(
            times
                .iter()
                .map(|time| format!("{time},{}\n", key(time).unwrap_or_default())),
        );
        let mut group = writer.next_row_group().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        column
            .typed::<Int64Type>()
            .write_batch(&times, None, None)
            .unwrap();
        column.close().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        column
            .typed::<ByteArrayType>()
            .write_batch(&keys, Some(&levels), None)
            .unwrap();
        column.close().unwrap();
        group.close().unwrap();
    }
    writer.close().unwrap();
    csv
}

#[test]
fn rows_come_in_order_on_any_number_of_threads() {
    let folder = Folder::new();
    let csv = write_events(&folder.path("in.parquet"), 4);
    for threads in [1, 2, 32] {
        let ran = folder.run(&format!(
            "sample --rate 100% --threads {threads} in.parquet"
        ));
        assert!(ran.exits(0).text() == csv, "{threads}");
        let ran = folder.run(&format!(
            "query 'SELECT t + 0 AS t, k FROM s' --threads {threads} in.parquet"
        ));
        assert!(ran.exits(0).text().replace('\t', ",") == csv, "{threads}");
    }
}

#[cfg(unix)]
#[test]
fn a_checkpoint_resumes_inside_a_row_group_and_refuses_another_file() {
    use rustix::process::{Pid, Signal, kill_process};
    let folder = Folder::new();
    let csv = write_events(&folder.path("in.parquet"), 6);
    let line = "query 'SELECT * FROM s' --checkpoint state --threads 32 in.parquet";
    let mut first = folder.command(line).spawn().unwrap();
    // The run can't get much further than its output has been read, here into the second row group.
    let mut printed = vec![0; csv.len() / 5];
    first
        .stdout
        .as_mut()
        .unwrap()
        .read_exact(&mut printed)
        .unwrap();
    kill_process(Pid::from_child(&first), Signal::TERM).unwrap();
    printed.extend(first.wait_with_output().unwrap().stdout);
    assert!(printed.len() < csv.len());

    let rest = folder.run(line);
    printed.extend(rest.exits(0).text().trim_start_matches("t,k\n").bytes());
    assert!(printed == csv.as_bytes());
    write_events(&folder.path("in.parquet"), 1);
    folder
        .run(line)
        .fails("in.parquet is not the Parquet file that was read");
}

#[test]
fn the_files_of_other_writers_are_read() {
    let Some(data) = public_data("parquet-testing") else {
        return;
    };
    let folder = Folder::new();
    let run = |line: &str, name: &str| {
        fs::copy(data.join(name), folder.path(name)).unwrap();
        folder.run(&format!("{line} {name}"))
    };
    let impala = "query 'SELECT id, bool_col, float_col, double_col, date_string_col, timestamp_col \
        FROM s WHERE id = 1'";
    for name in ["alltypes_plain.parquet", "alltypes_dictionary.parquet"] {
        assert_eq!(
            run(impala, name).rows()[1],
            [
                "1",
                "false",
                "1.1",
                "10.1",
                "01/01/09",
                "2009-01-01T00:01:00Z"
            ]
        );
    }
    for name in ["int32_decimal.parquet", "fixed_length_decimal.parquet"] {
        run("count --weight value", name).prints("300.00");
    }
    run(
        "count --where 'b_struct.b_c_int IS NULL'",
        "nulls.snappy.parquet",
    )
    .prints("8");
    run("top -f b", "nested_lists.snappy.parquet").prints("3|1");
    run("top -f a", "nested_lists.snappy.parquet").fails("'a' is a list");

    let all = Vec::from_iter((1..=17).map(|field| format!("${field}"))).join(", ");
    let rows = |name| run(&format!("query 'SELECT {all} FROM s'"), name);
    let expected = rows("delta_encoding_optional_column_expect.csv");
    assert_eq!(expected.rows().len(), 101);
    assert_eq!(
        rows("delta_encoding_optional_column.parquet").rows(),
        expected.rows()
    );
}
