//! Checkpoints, resuming from them, and archives.

use std::fmt::Write as _;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, thread};

use dipnet_testkit::streams::{scatter, uniform};
use rustix::process::Signal;

use crate::harness::{Folder, PATIENCE, gzip};

const SUMS: &str = "SELECT System.Timestamp AS t, k, Sum(v) AS sum INTO sums FROM s \
    TIMESTAMP BY t GROUP BY TumblingWindow(second, 10), k";

/// Records a little out of order, with a quoted line break in each.
fn records(rows: std::ops::Range<u64>) -> String {
    let mut text = String::new();
    for row in rows {
        let (noise, second) = (scatter(row), row / 40);
        let (time, key, value) = (second + noise % 7, (noise >> 8) % 5, (noise >> 16) % 1000);
        writeln!(text, "{time},k{key},{value},\"a\nb\"").unwrap();
    }
    text
}

fn table(rows: std::ops::Range<u64>) -> String {
    format!("t,k,v,note\n{}", records(rows))
}

/// The archive's files, as a shell would list them.
pub(crate) fn parts(folder: &Folder, archive: &str) -> Vec<String> {
    let entries = fs::read_dir(folder.path(archive)).unwrap();
    let name = |entry: fs::DirEntry| format!("{archive}/{}", entry.file_name().display());
    let mut names: Vec<_> = entries.map(|entry| name(entry.unwrap())).collect();
    names.sort();
    names
}

#[track_caller]
pub(crate) fn wait_until(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE);
        thread::sleep(Duration::from_micros(200));
    }
}

#[test]
fn twenty_kills_leave_the_output_of_an_unbroken_run() {
    let folder = Folder::with("a.csv.gz", gzip(table(0..100_000)));
    folder.write("b.csv", table(100_000..400_000));
    let sql = format!("{SUMS}; SELECT t, v INTO peaks FROM s WHERE v > 995");
    let query = |name| {
        format!("query '{sql}' --into sums={name} --into peaks={name}.peaks --time-format unix")
    };
    let unbroken = folder.run(&format!("{} a.csv.gz b.csv", query("whole")));
    unbroken.exits(0).says("late records");
    let whole = folder.read("whole");

    let flags = "--checkpoint state --checkpoint-every 0 --archive raw --archive-size 1M";
    let line = format!("{} {flags} a.csv.gz b.csv", query("out"));
    let mut moments: Vec<u64> = uniform(whole.len() as u64 * 9 / 10, 6).take(20).collect();
    moments.sort_unstable();
    let mut kills = 0;
    for (round, written) in moments.into_iter().enumerate() {
        // The moment is set by progress, so that it falls within the run on any machine.
        let changed = || {
            fs::metadata(folder.path("out"))
                .and_then(|it| it.modified())
                .ok()
        };
        let (before, mut child) = (changed(), folder.command(&line).spawn().unwrap());
        let is_there = || fs::metadata(folder.path("out")).is_ok_and(|it| it.len() >= written);
        wait_until(|| child.try_wait().unwrap().is_some() || (changed() != before && is_there()));
        thread::sleep(Duration::from_micros(scatter(round as u64) % 2000));
        child.kill().unwrap();
        match child.wait().unwrap().code() {
            None => kills += 1,
            code => assert_eq!(code, Some(0), "{:?}", child.wait_with_output()),
        }
    }
    println!("{kills} kills");
    assert!(kills > 0);
    assert_eq!(folder.run(&line).exits(0).stderr, unbroken.stderr);
    assert!(folder.read("out") == whole && folder.read("out.peaks") == folder.read("whole.peaks"));
    let is_hidden = |entry: fs::DirEntry| entry.file_name().as_encoded_bytes().starts_with(b".");
    assert!(
        !fs::read_dir(folder.path(""))
            .unwrap()
            .flatten()
            .any(is_hidden)
    );

    let parts = parts(&folder, "raw").join(" ");
    folder.run(&format!("count {parts}")).prints("400000");
    folder
        .run(&format!("{} {parts}", query("replayed")))
        .exits(0);
    assert!(folder.read("replayed") == whole);
}

#[test]
fn a_file_that_grows_is_read_on_even_in_the_middle_of_a_record() {
    let text = table(0..3000);
    let folder = Folder::with("all.csv", &text);
    let whole = folder.run(&format!("query '{SUMS}' all.csv"));
    let line = format!("query '{SUMS}' --into sums=out --checkpoint state --archive raw in.csv");
    for len in [11, 16]
        .into_iter()
        .chain(20_000..20_020)
        .chain([text.len(); 2])
    {
        folder.write("in.csv", &text[..len]);
        let ran = folder.run(&line);
        assert_eq!(ran.exits(0).text(), "");
    }
    assert_eq!(folder.read("out"), whole.stdout);
    let parts = parts(&folder, "raw").join(" ");
    assert_eq!(
        folder.run(&format!("query '{SUMS}' {parts}")).stdout,
        whole.stdout
    );

    let sum = "query 'SELECT Sum($1) AS n FROM s' --checkpoint sum numbers";
    folder.write("numbers", "1\n2");
    folder.run(sum).prints("n / 3");
    folder.run("show sum").prints("n / 3").says("no raw keys");
    folder.write("numbers", "1\n20\n");
    folder.run(sum).prints("n / 21");
    let flawed = "query --jsonl 'SELECT Count(*) FROM s' --checkpoint flawed";
    folder.pipe(flawed, "{}\nprivate\n").exits(0);
    folder.run("show flawed").says("holds raw keys");
}

#[test]
fn a_checkpoint_of_another_run_is_refused_and_nothing_changes() {
    let text = table(0..3000);
    let folder = Folder::with("in.csv", &text);
    folder.write("edited.csv", text.replacen("\n40,k", "\n41,k", 1));
    folder.write("short.csv", table(0..2000));
    folder.write("notes", "not rows\n");
    let run =
        |sql: &str, flags: &str| folder.run(&format!("query '{sql}' --checkpoint state {flags}"));
    run(SUMS, "--into sums=out in.csv").exits(0);
    let kept = || ["state", "out", "notes"].map(|name| folder.read(name));
    let before = kept();
    run(&SUMS.replace("10)", "20)"), "--into sums=out in.csv").fails("other queries");
    for (flags, cause) in [
        ("--into sums=out in.csv --lateness 1m", "other queries"),
        (
            "--into sums=out edited.csv",
            "other inputs: edited.csv does not begin with",
        ),
        ("--into sums=out short.csv", "other inputs"),
        ("--into sums=out -", "other inputs"),
        ("--into sums=out in.csv --comment 1", "--comment 1"),
        ("--into sums=out in.csv --json", "--json"),
        ("--into sums=notes in.csv", "notes does not begin with"),
        ("in.csv", "--into"),
    ] {
        run(SUMS, flags).fails(cause);
    }
    assert!(kept() == before);
    folder.write("renamed.csv.gz", gzip(&text));
    run(SUMS, "--into sums=out renamed.csv.gz --memory 1G").exits(0);
    assert_eq!(folder.read("out"), before[1]);

    folder.write("state", &before[0][..before[0].len() - 1]);
    run(SUMS, "--into sums=out in.csv").fails("cut short");
    folder.run("show state").fails("cut short");
}

#[test]
fn a_running_query_is_asked_through_its_checkpoint() {
    let folder = Folder::new();
    let line =
        format!("query --csv '{SUMS}' --into sums=out --checkpoint state --checkpoint-every 10ms");
    let mut live = folder.start(&line);
    live.send("t,k,v\n1,a,1\n2,a,2\n16,a,4\n");
    wait_until(|| folder.run("show state").text().ends_with(":20Z\ta\t4\n"));
    folder
        .run("show state")
        .prints("t|k|sum / 1970-01-01T00:00:20Z|a|4")
        .says("holds raw keys");
    folder.pipe(&line, "").fails("another run is writing it");
    live.signal(Signal::TERM);
    live.finish().exits(143);
    let first = "t|k|sum / 1970-01-01T00:00:10Z|a|3";
    folder.holds("out", &format!("{first} / 1970-01-01T00:00:20Z|a|4"));

    // The open window's row is taken back. After a kill, no row of a pipe's records ever is.
    let mut live = folder.start(&line.replace("10ms", "1h"));
    live.send("t,k,v\n17,a,8\n26,b,1\n");
    wait_until(|| folder.read("out").ends_with(b"\t12\n"));
    live.signal(Signal::KILL);
    live.finish();
    folder.pipe(&line, "").exits(0).says("counts as new");
    folder.holds(
        "out",
        &format!("{first} / 1970-01-01T00:00:20Z|a|12 / 1970-01-01T00:00:20Z|a|4"),
    );
}

#[test]
fn an_archive_rotates_and_each_part_stands_alone() {
    let (folder, text) = (Folder::new(), table(0..40_000));
    let ran = folder.pipe(
        &format!("query --csv '{SUMS}' --archive raw --archive-size 16K"),
        &text,
    );
    let names = parts(&folder, "raw");
    assert_eq!(
        names[..2],
        ["raw/s-000001-000001.csv.zst", "raw/s-000001-000002.csv.zst"]
    );
    let body = |name: &String| {
        let part = zstd::decode_all(&folder.read(name)[..]).unwrap();
        part.strip_prefix(b"t,k,v,note\n").unwrap().to_vec()
    };
    assert!(names.iter().flat_map(body).eq(records(0..40_000).bytes()));
    assert_eq!(
        folder
            .run(&format!("query '{SUMS}' {}", names.join(" ")))
            .stdout,
        ran.exits(0).stdout
    );
}

#[test]
fn an_archive_keeps_up_with_an_idle_pipe_and_is_mended_after_a_crash() {
    let (folder, part) = (Folder::new(), "raw/s-000001-000001.log.zst");
    let line = "query 'SELECT Count(*) FROM s' --archive raw";
    let mut live = folder.start(line);
    live.send("a\nb\n");
    wait_until(|| {
        folder.path(part).exists() && folder.run(&format!("count {part}")).text() == "2\n"
    });
    live.signal(Signal::KILL);
    live.finish();
    let whole = folder.read(part);
    folder.write(part, [&whole[..], &whole[..7]].concat());
    folder.pipe(line, "c\n").exits(0).says("torn frame");
    folder
        .run(&format!("uniq {}", parts(&folder, "raw").join(" ")))
        .prints("a / b / c");
}

#[test]
fn the_golden_checkpoints_open_and_resume() {
    opens_and_resumes("checkpoint.v1.bin");
    opens_and_resumes("checkpoint.v2.bin");
}

/// The file is written once, by `DIPNET_BLESS=1`, and every later release must go on from it.
fn opens_and_resumes(name: &str) {
    let golden = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/golden/{name}"));
    let folder = Folder::with("in.csv", "t,k,v\n1,a,1\n2,b,2,oops\n16,a,4\n17,a,1");
    let line = format!(
        "query '{SUMS}' --into sums=out --checkpoint state --archive raw --tz +02:00 in.csv"
    );
    folder.run(&line).exits(0);
    if std::env::var_os("DIPNET_BLESS").is_some() && !golden.exists() {
        fs::create_dir_all(golden.parent().unwrap()).unwrap();
        fs::copy(folder.path("state"), &golden).unwrap();
    }
    fs::copy(golden, folder.path("state")).unwrap();
    fs::remove_dir_all(folder.path("raw")).unwrap();
    folder
        .run("show state")
        .prints("t|k|sum / 1970-01-01T00:00:20Z|a|5");
    folder.write("in.csv", "t,k,v\n1,a,1\n2,b,2,oops\n16,a,4\n17,a,10\n");
    folder.run(&line).exits(0).says("skipped 1 record");
    folder.holds(
        "out",
        "t|k|sum / 1970-01-01T00:00:10Z|a|1 / 1970-01-01T00:00:20Z|a|14",
    );
    assert_eq!(parts(&folder, "raw"), ["raw/s-000001-000002.csv.zst"]);
}
