//! `--follow` and `--idle`. The tests wait for what the command has done, and never for a time.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::time::{Duration, SystemTime};
use std::{env, thread};

use dipnet_testkit::streams::random;
use rustix::process::Signal;

use crate::harness::{Folder, Live, Ran, gzip, numbers, zstd};
use crate::resume::{parts, wait_until};

const PASS: &str = "query 'SELECT * INTO rows FROM s' --into rows=out --follow \
    --checkpoint state --checkpoint-every 0";

impl Folder {
    fn append(&self, name: &str, text: impl AsRef<[u8]>) {
        let file = File::options()
            .append(true)
            .create(true)
            .open(self.path(name));
        file.unwrap().write_all(text.as_ref()).unwrap();
    }

    fn rename(&self, from: &str, to: &str) {
        fs::rename(self.path(from), self.path(to)).unwrap();
    }

    fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    fn compress(&self, from: &str, to: &str) {
        self.write(to, gzip(self.read(from)));
        self.remove(from);
    }

    fn copy_and_truncate(&self, from: &str, to: &str) {
        self.write(to, self.read(from));
        self.write(from, "");
    }

    fn backdate(&self, name: &str, seconds: u64) {
        let file = File::options().write(true).open(self.path(name)).unwrap();
        let then = SystemTime::now() - Duration::from_secs(seconds);
        file.set_modified(then).unwrap();
    }

    /// Waits until the file `out` has the line `last`.
    #[track_caller]
    fn wait_for_row(&self, follower: &mut Live, last: &str) {
        wait_until(|| {
            assert!(!follower.has_ended(), "{:?}", follower.finish());
            let rows = fs::read_to_string(self.path("out")).unwrap_or_default();
            rows.lines().any(|row| row == last)
        });
    }

    /// Passes `log` on up to the line `last`, and stops in good order.
    #[track_caller]
    fn pass_on(&self, log: &str, last: &str) -> Ran {
        let mut follower = self.start(&format!("{PASS} {log}"));
        self.wait_for_row(&mut follower, last);
        stop(follower)
    }
}

#[track_caller]
fn stop(mut follower: Live) -> Ran {
    follower.signal(Signal::TERM);
    let ran = follower.finish();
    ran.exits(143);
    ran
}

#[track_caller]
fn gives(follower: &Live, lines: &str) {
    for line in lines.split(' ') {
        assert_eq!(follower.next_line(), line);
    }
}

#[test]
fn a_log_is_followed_as_it_grows_and_is_rotated() {
    let folder = Folder::with("log", "a\nb");
    folder.write("log.1", "older\n");
    let follower = folder.start("sample --rate 100% --follow log");
    gives(&follower, "a");
    folder.append("log", "c\n");
    gives(&follower, "bc");

    // The writer goes on in the renamed file, even after another has begun the new one.
    folder.rename("log.1", "log.2");
    folder.rename("log", "log.1");
    folder.append("log.1", "d\n");
    gives(&follower, "d");
    folder.write("log", "e\n");
    gives(&follower, "e");
    folder.append("log.1", "f\n");
    gives(&follower, "f");

    // The line that a replaced file ends in is a record, even with no line end.
    folder.append("log", "g\nh");
    gives(&follower, "g");
    folder.remove("log");
    folder.write("log", "i\n");
    let mut both = [follower.next_line(), follower.next_line()];
    both.sort();
    assert_eq!(both, ["h", "i"]);
    assert_eq!(stop(follower).quietly().text(), "");
}

#[test]
fn a_truncated_log_is_read_on_from_its_copy_or_the_loss_is_told() {
    let folder = Folder::with("log", "a\n");
    let follower = folder.start("sample --rate 100% --follow log");
    gives(&follower, "a");
    // The new text is longer than the old, so the size shows nothing.
    folder.write("log.1", "a\nb\n");
    folder.write("log", "c\nd\ne\n");
    gives(&follower, "b c d e");
    folder.write("log", "f\n");
    gives(&follower, "f");
    stop(follower)
        .says("log: it was truncated, so line 2 and those after it are read from its copy, log.1")
        .says("log: the file that was read up to line 3 is gone or was truncated");
}

#[test]
fn a_writer_that_keeps_its_place_in_a_truncated_log_is_followed() {
    let folder = Folder::with("log", "");
    let mut writer = File::options()
        .write(true)
        .open(folder.path("log"))
        .unwrap();
    for round in 0..3 {
        writer
            .write_all(numbers(round * 20_000..(round + 1) * 20_000 - 1).as_bytes())
            .unwrap();
        folder.pass_on("log", &((round + 1) * 20_000 - 2).to_string());
        writeln!(writer, "{}", (round + 1) * 20_000 - 1).unwrap();
        folder.copy_and_truncate("log", "copy");
        folder.compress("copy", &format!("log.{round}.gz"));
    }
    folder.pass_on("log", "59999");
    assert!(folder.read("out") == numbers(0..60_000).as_bytes());
}

#[test]
fn a_restart_finds_the_old_file_and_those_rotated_after_it() {
    let folder = Folder::with("in.csv", "k,v\n1,a\n2,");
    folder.write("in.csv.1", "k,v\n0,older\n");
    folder.pass_on("in.csv", "1,a").quietly();

    folder.append("in.csv", "b\n");
    folder.compress("in.csv.1", "in.csv.3.gz");
    folder.compress("in.csv", "in.csv.2.gz");
    folder.write("in.csv.1", "k,v\n3,c\n");
    // Its compression is under way.
    folder.write("in.csv.1.gz", &gzip("k,v\n3,c\n")[..13]);
    folder.write("in.csv.1.zst", &zstd("k,v\n3,c\n")[..14]);
    folder.write("in.csv", "k,v\n");
    folder.pass_on("in.csv", "3,c").quietly();

    // A file of only a header must not be taken for the others, which begin with it too.
    folder.append("in.csv", "4,d\n");
    folder.rename("in.csv", "moved-by-hand");
    folder.pass_on("in.csv", "4,d").says("waiting for it");
    folder.append("moved-by-hand", "5,e\n");
    folder.compress("moved-by-hand", "packed-by-hand");
    folder.write("in.csv", "k,v\n6,f\n");
    folder.pass_on("in.csv", "6,f");
    folder.holds("out", "k,v / 1,a / 2,b / 3,c / 4,d / 5,e / 6,f");

    folder.append("in.csv", "7,lost\n");
    folder.remove("in.csv");
    folder.write("in.csv", "k,v\n8,g\n");
    let ran = folder.pass_on("in.csv", "8,g");
    ran.says("read up to line 2 is gone").says("may be lost");
    folder.holds("out", "k,v / 1,a / 2,b / 3,c / 4,d / 5,e / 6,f / 8,g");
}

#[test]
fn several_logs_take_turns_and_rotated_files_that_are_named_are_read_once() {
    let folder = Folder::with("a.csv", "k,v\n3,x\n");
    folder.write("a.csv.1", "k,v\n2,x\n");
    folder.write("a.csv.2.gz", gzip("k,v\n1,x\n"));
    folder.backdate("a.csv.2.gz", 60);
    let utf_16 = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    folder.write("b.csv", utf_16("\u{feff}v,k\r\nx,4\r\n"));
    let follower =
        folder.start("query 'SELECT k FROM s' --follow a.csv a.csv.1 a.csv.2.gz b.csv c.csv");
    gives(&follower, "k 1 2 3 4");
    folder.append("b.csv", utf_16("x,5\r\n"));
    gives(&follower, "5");
    folder.rename("a.csv", "a.csv.1");
    folder.write("a.csv", "v,k\nx,6\n");
    gives(&follower, "6");
    folder.write("c.csv", "k\n7\n");
    gives(&follower, "7");
    assert_eq!(
        stop(follower)
            .says("c.csv: there is no such file yet")
            .text(),
        ""
    );
}

#[test]
fn what_cannot_be_followed_is_refused() {
    let folder = Folder::with("log", "a\n");
    for (line, cause) in [
        ("trend --follow log log", "would never end"),
        ("bloom -o f --follow log", "give --capacity"),
        ("count --follow log -", "it is a pipe"),
        ("count --follow nowhere/log", "No such file"),
        ("count --follow .", "this is a directory"),
    ] {
        folder.pipe(line, "").fails(cause);
    }
    folder.pipe("count --follow", "a\n").prints("1").quietly();
    folder
        .run("count --idle 1s log")
        .says("--idle has no effect");
    folder.pass_on("log", "a");
    let without = format!("{} log", PASS.replace("--follow", ""));
    folder.run(&without).fails("it was made with `--follow`");
}

/// The files are kept for longer than the follower is ever behind, as a week of rotated logs is.
#[test]
fn twenty_kills_during_rotations_count_each_record_once() {
    let (folder, mut random) = (Folder::with("log", numbers(0..1)), random(19));
    let line = format!("{PASS} --archive raw log");
    folder.pass_on("--archive raw log", "0");
    let (mut written, mut rotations, mut notices) = (1, 0, String::new());
    let mut append = |count| {
        let text = numbers(written..written + count);
        // A writer's buffer ends anywhere.
        let (first, second) = text.split_at(text.len() / 2);
        folder.append("log", first);
        folder.append("log", second);
        written += count;
        written - 1
    };
    let mut follower = folder.start(&line);
    for round in 0..20 {
        let steps = 2 + random.below(6);
        let (kill, restart) = (random.below(steps), random.below(steps));
        for step in 0..steps {
            append(1 + random.below(300));
            thread::sleep(Duration::from_millis(random.below(40)));
            if step == kill {
                follower.signal(Signal::KILL);
                notices += &follower.finish().stderr;
            }
            let rotated = format!("log.{rotations}");
            match random.below(6) {
                0 => folder.rename("log", &rotated),
                1 => folder.copy_and_truncate("log", &rotated),
                2 => {
                    folder.rename("log", &rotated);
                    folder.compress(&rotated, &format!("{rotated}.gz"));
                }
                _ => {}
            }
            rotations += 1;
            if step == restart.max(kill) {
                follower = folder.start(&line);
            }
        }
        if round % 5 == 4 {
            folder.wait_for_row(&mut follower, &append(1).to_string());
            notices += &stop(follower).stderr;
            // All of it has been read, so it can go with no copy.
            match round {
                4 => folder.remove("log"),
                9 => folder.write("log", ""),
                _ => {}
            }
            follower = folder.start(&line);
            for old in 0..rotations {
                _ = fs::remove_file(folder.path(&format!("log.{old}")));
                _ = fs::remove_file(folder.path(&format!("log.{old}.gz")));
            }
        }
    }
    folder.wait_for_row(&mut follower, &append(1).to_string());
    notices += &stop(follower).stderr;
    assert!(!notices.contains("not yet read"), "{notices}");

    let archived = format!("sample --rate 100% {}", parts(&folder, "raw").join(" "));
    for rows in [folder.read("out"), folder.run(&archived).stdout] {
        let rows = String::from_utf8(rows).unwrap();
        let mut rows = Vec::from_iter(rows.lines().map(|row| row.parse::<u64>().unwrap()));
        rows.sort_unstable();
        let wrong = rows
            .iter()
            .zip(0..)
            .find(|(row, expected)| *row != expected);
        assert_eq!((wrong, rows.len() as u64), (None, written), "{notices}");
    }
}

#[test]
fn idle_closes_windows_and_empties_last_on_a_quiet_pipe() {
    let folder = Folder::new();
    let mut windows = folder.start("count --time 1 --window 200ms --lateness 0s --idle 50ms");
    windows.send("1000\n1000.1\n");
    assert_eq!(windows.next_line(), "1970-01-01T00:16:40Z\t2");
    // Time went on from the last record's and not to today's, so this one is not late.
    windows.send("2000\n");
    assert_eq!(windows.next_line(), "1970-01-01T00:33:20Z\t1");

    let mut count = folder.start("count --time 1 --last 1s --every 10ms --idle 50ms");
    count.send("1000\n");
    count.wait_for("1");
    count.wait_for("0");
}

#[test]
fn a_log_that_was_last_written_long_ago_has_been_quiet_since_then() {
    let folder = Folder::with("log", "1735689600\n");
    folder.backdate("log", 7200);
    let windows = folder.start("count --time 1 --window 1h --follow --idle 50ms log");
    assert_eq!(windows.next_line(), "2025-01-01T00:00:00Z\t1");
}

#[test]
fn idle_waits_for_the_backlog_after_a_restart_and_counts_from_the_last_write() {
    let folder = Folder::with("log", "10 a\n11 a\n");
    let line = "query 'SELECT Count(*) AS n INTO rows FROM s TIMESTAMP BY $1 GROUP BY \
        TumblingWindow(hour, 1)' --into rows=out --follow --idle 1ms --time-format unix --checkpoint state log";
    let wait_for_count = |count: &str| {
        wait_until(|| {
            folder
                .run("show state")
                .text()
                .lines()
                .any(|row| row == count)
        });
    };
    let follower = folder.start(line);
    wait_for_count("2");
    stop(follower);

    // The window's end has passed by the file's age, but its records are still to be read.
    folder.append("log", "12 a\n".repeat(50_000));
    folder.backdate("log", 7200);
    let mut follower = folder.start(line);
    folder.wait_for_row(&mut follower, "50002");
    stop(follower).quietly();
    folder.holds("out", "n / 50002");
}

/// The file is written once, by `DIPNET_BLESS=1`, and every later release must go on from it.
#[test]
fn the_golden_checkpoint_of_a_followed_log_resumes() {
    let golden =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/golden/followed-checkpoint.v2.bin");
    let folder = Folder::with("log", "1 a\n2 b\n");
    folder.write("log.1", "0 older\n");
    let line =
        "query 'SELECT $2 AS k FROM s TIMESTAMP BY $1' --follow --idle 1h --checkpoint state log";
    if env::var_os("DIPNET_BLESS").is_some() && !golden.exists() {
        let follower = folder.start(line);
        gives(&follower, "k a b");
        stop(follower);
        fs::copy(folder.path("state"), &golden).unwrap();
    }
    fs::copy(golden, folder.path("state")).unwrap();
    folder.append("log", "3 c\n");
    folder.rename("log.1", "log.2");
    folder.compress("log", "log.1.gz");
    folder.write("log", "4 d\n");
    let follower = folder.start(line);
    gives(&follower, "k c d");
    assert_eq!(stop(follower).text(), "");
}
