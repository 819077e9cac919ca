//! Results and checkpoints that the command of the first release wrote, in `tests/golden/first`.
//! Each holds the first half of an input, and has beside it that release's answer for all of it.
//!
//! To add a case, run it with `DIPNET_BLESS=1`, and with that release as `DIPNET_BINARY`.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::harness::{Folder, gzip};

const HALF: u64 = 150;

/// Questions whose answers are exact, and so the same in every release.
const SAVED: [(&str, &str); 9] = [
    ("top", "top -f user,path --where 'took > 3'"),
    ("top-words", "top -f path --words -i --memory 1M"),
    (
        "top-weighted",
        "top -f path --by svc --weight took --decimals 1",
    ),
    ("distinct", "distinct -f user --by svc --seed 7"),
    ("count", "count --by svc --time at --window 1m --tz +02:00"),
    ("quantile", "quantile -f took --by svc -p 50,99"),
    ("freq", "freq -f user --key u4 --key u40 --memory 16K"),
    ("last", "top -f path --time at --last 200s"),
    (
        "query",
        "query 'SELECT svc, Avg(took), Max(took), Median(took), Count(DISTINCT user), TopK(path, 2) \
         FROM s GROUP BY svc HAVING Count(*) > 3'",
    ),
];

const RESUMED: [(&str, &str); 3] = [
    (
        "tumbling",
        "SELECT System.Timestamp, svc, Sum(took), Count(DISTINCT user) INTO out FROM s \
         TIMESTAMP BY at GROUP BY svc, TumblingWindow(second, 40)",
    ),
    (
        "hopping",
        "SELECT System.Timestamp, Percentile(took, 90), TopK(path, 1) INTO out FROM s \
         TIMESTAMP BY at GROUP BY HoppingWindow(second, 100, 10)",
    ),
    ("alert", "SELECT * INTO out FROM s WHERE took > 19"),
];

fn events(records: std::ops::Range<u64>) -> String {
    let mut text = String::from("at,user,svc,path,took\n");
    for n in records {
        let (at, user, svc) = (1_735_689_600 + n, n * n % 53, n % 3);
        let (page, took) = ((n + 1).trailing_zeros(), n * 37 % 211);
        let (whole, tenth) = (took / 10, took % 10);
        writeln!(text, "{at},u{user},s{svc},/Shop/p{page},{whole}.{tenth}").unwrap();
    }
    text
}

fn halves() -> Folder {
    let folder = Folder::with("first.csv.gz", gzip(events(0..HALF)));
    folder.write("second.csv", events(HALF..2 * HALF));
    folder
}

fn golden(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/first");
    folder.join(name)
}

/// The golden file `name`. If it is missing while blessing, `make` gives it.
fn kept(name: &str, make: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
    let path = golden(name);
    if env::var_os("DIPNET_BLESS").is_some() && !path.exists() {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, make()).unwrap();
    }
    fs::read(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// Puts in `folder` the file `old`, as the first release wrote it for `line`.
fn old_file(folder: &Folder, name: &str, line: &str) {
    let bytes = kept(&format!("{name}.dip"), || {
        folder.run(line).exits(0);
        folder.read("old")
    });
    assert_eq!(bytes[6..8], [1, 0], "{name} is not of format version 1");
    folder.write("old", bytes);
}

fn old_answer(name: &str, make: impl FnOnce() -> Vec<u8>) -> String {
    String::from_utf8(kept(&format!("{name}.txt"), make)).unwrap()
}

#[test]
fn saved_results_open_and_merge_with_new_ones() {
    for (name, question) in SAVED {
        let folder = halves();
        let printed = |line: &str| folder.run(line).exits(0).text().to_owned();
        old_file(
            &folder,
            name,
            &format!("{question} --save old first.csv.gz"),
        );
        assert_eq!(
            printed("show old"),
            printed(&format!("{question} first.csv.gz"))
        );

        printed(&format!("{question} --save new second.csv"));
        let whole = old_answer(name, || {
            printed(&format!("{question} first.csv.gz second.csv")).into()
        });
        for parts in ["old new", "new old"] {
            printed(&format!("merge {parts} -o both"));
            assert_eq!(printed("show both"), whole, "{name}: {parts}");
        }
    }
}

#[test]
fn a_filter_passes_its_keys_and_merges() {
    let (folder, bloom) = (halves(), "bloom -f at --capacity 300 --rate 1e-6");
    old_file(&folder, "bloom", &format!("{bloom} -o old first.csv.gz"));
    folder.run(&format!("{bloom} -o new second.csv")).exits(0);
    folder.run("merge old new -o both").exits(0);
    for (filter, records) in [("old", HALF), ("both", 2 * HALF)] {
        let passed = folder.pipe(&format!("filter --csv -f at {filter}"), events(0..3 * HALF));
        assert_eq!(passed.exits(0).text(), events(0..records));
    }
}

#[test]
fn a_sample_opens_and_merges() {
    let (folder, sample) = (halves(), "sample -n 300 --seed 1");
    old_file(
        &folder,
        "sample",
        &format!("{sample} --save old first.csv.gz"),
    );
    folder
        .run(&format!("{sample} --save new second.csv"))
        .exits(0);
    folder.run("merge old new -o both").exits(0);
    assert_eq!(folder.run("show old").text(), events(0..HALF));
    assert_eq!(folder.run("show both").text(), events(0..2 * HALF));
}

#[test]
fn checkpoints_resume_with_their_output_and_archive() {
    const PART: &str = "raw/s-000001-000001.csv.zst";
    for (name, sql) in RESUMED {
        let folder = halves();
        let query = format!("query '{sql}' --into out=out");
        let line = format!("{query} --checkpoint old --archive raw first.csv.gz");
        old_file(&folder, name, &line);
        fs::create_dir_all(folder.path("raw")).unwrap();
        folder.write("out", kept(&format!("{name}.out"), || folder.read("out")));
        folder.write(PART, kept("archive.csv.zst", || folder.read(PART)));

        let whole = old_answer(name, || {
            let unbroken = halves();
            unbroken.run(&format!("{query} first.csv.gz second.csv"));
            unbroken.read("out")
        });
        let replay = format!("{query} {PART} raw/s-000001-000002.csv.zst");
        for line in [format!("{line} second.csv"), replay] {
            folder.run(&line).exits(0);
            assert_eq!(
                str::from_utf8(&folder.read("out")).unwrap(),
                whole,
                "{line}"
            );
        }
    }
}
