//! Peak memory, as Linux reports it for the real process.

use std::io::{BufWriter, Write};
use std::process::Stdio;
use std::time::Duration;
use std::{fs, io, thread};

use crate::harness::{Folder, Ran, bounds, numbers};

/// Runs with what `feed` writes as its input, and returns the run and its peak in MiB.
fn measure(
    folder: &Folder,
    line: &str,
    feed: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send,
) -> (Ran, f64) {
    let (ran, [peak, _]) = measure_with_code(folder, line, feed);
    (ran, peak)
}

/// The same, and how many MiB of the peak are the program's own file.
fn measure_with_code(
    folder: &Folder,
    line: &str,
    feed: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send,
) -> (Ran, [f64; 2]) {
    let mut child = folder.command(line).stdin(Stdio::piped()).spawn().unwrap();
    let (stdin, status) = (
        child.stdin.take().unwrap(),
        format!("/proc/{}/status", child.id()),
    );
    // The kernel keeps the high-water mark, so a reading can miss only the last moment.
    let peak_so_far = || -> Option<[f64; 2]> {
        let status = fs::read_to_string(&status).ok()?;
        let read = |name| {
            status
                .split_once(name)?
                .1
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        };
        Some([read("VmHWM:")?, read("RssFile:")?])
    };
    thread::scope(|scope| {
        scope.spawn(move || _ = feed(&mut BufWriter::new(stdin)));
        let watcher = scope.spawn(|| {
            let readings = std::iter::from_fn(peak_so_far)
                .inspect(|_| thread::sleep(Duration::from_millis(1)));
            let most = readings.reduce(|a, b| [0, 1].map(|it| a[it].max(b[it])));
            most.unwrap().map(|kibibytes| kibibytes / 1024.0)
        });
        (
            Ran::new(line, child.wait_with_output().unwrap()),
            watcher.join().unwrap(),
        )
    })
}

/// Each key comes once, in one of 1,000 groups, and after every tenth comes one of three hot keys.
fn holds_to_its_memory(keys: u64, threads: &[u32]) {
    let folder = Folder::new();
    let mut file = BufWriter::new(fs::File::create(folder.path("in")).unwrap());
    for key in 0..keys {
        writeln!(file, "user-{key:08} g{}", key % 1000).unwrap();
        if key % 10 == 0 {
            writeln!(
                file,
                "{} hot",
                ["a", "a", "a", "a", "a", "b", "b", "b", "c", "c"][(key / 10 % 10) as usize]
            )
            .unwrap();
        }
    }
    file.flush().unwrap();
    let keys = keys as f64;
    for threads in threads {
        let run = |command: &str| {
            let line = format!("{command} -f 1 --memory 16M --threads {threads} in");
            let (ran, peak) = measure(&folder, &line, |_| Ok(()));
            println!("{peak:.1} MiB on {keys} keys: {line}");
            assert!(peak < 40.0, "{line} took {peak} MiB");
            ran
        };
        let top = run("top --bounds");
        assert_eq!(top.rows().len(), 10);
        let hot = [("a", 0.05 * keys), ("b", 0.03 * keys), ("c", 0.02 * keys)];
        for (rank, row) in top.rows().iter().enumerate() {
            let (key, count) = hot.get(rank).copied().unwrap_or((row[1], 1.0));
            assert!(
                row[1] == key && bounds(row).contains(&count.round()),
                "{row:?}"
            );
        }

        let distinct = run("distinct --bounds");
        assert!(
            bounds(&distinct.rows()[0]).contains(&(keys + 3.0)),
            "{distinct:?}"
        );

        // Each interval holds with 99% confidence, so about ten of a thousand may miss.
        let grouped = run("distinct --by 2 --bounds");
        let truth = |row: &[&str]| if row[1] == "hot" { 3.0 } else { keys / 1000.0 };
        let misses = grouped
            .rows()
            .iter()
            .filter(|row| !bounds(row).contains(&truth(row)))
            .count();
        println!("{misses} of 1001 intervals miss");
        assert!(
            grouped.rows().len() == 1001 && misses <= 22,
            "{misses} intervals miss"
        );

        let uniq = run("uniq");
        let mut passed = uniq.exits(0).text().lines();
        assert!(
            passed
                .clone()
                .filter(|line| line.starts_with("user"))
                .is_sorted_by(|a, b| a < b)
        );
        assert_eq!(
            passed.clone().filter(|line| line.ends_with("hot")).count(),
            3
        );
        let dropped = keys + 3.0 - passed.by_ref().count() as f64;
        println!("{dropped} new keys dropped: {}", uniq.stderr);
        assert!(dropped < keys / 20.0);
        if dropped > 0.0 {
            uniq.says("drop");
        }
    }
}

#[test]
fn a_million_keys_fit_in_16_mib() {
    holds_to_its_memory(1_000_000, &[1, 2]);
}

#[test]
#[ignore = "slow: reads 200 MB eight times"]
fn ten_million_keys_fit_in_16_mib() {
    holds_to_its_memory(10_000_000, &[1, 2]);
}

#[test]
fn a_million_groups_in_a_window_stay_within_the_memory() {
    let sql = "SELECT $2 AS k FROM s TIMESTAMP BY $1 GROUP BY TumblingWindow(hour, 1), $2 HAVING Avg($3) > 100";
    for mebibytes in [16, 200] {
        let line = format!("query '{sql}' --memory {mebibytes}M");
        let (ran, peak) = measure(&Folder::new(), &line, |stdin| {
            let temperature = |key| if key == 765_432 { 101 } else { 20 };
            (0..1_000_000).try_for_each(|key| writeln!(stdin, "1 k{key} {}", temperature(key)))
        });
        println!("{peak:.1} MiB with --memory {mebibytes}M: {}", ran.stderr);
        assert!(peak < f64::from(mebibytes + 24));
        match mebibytes {
            16 => ran.fails("--memory"),
            _ => ran.prints("k / k765432").only_says("in 1970"),
        };
    }
}

#[test]
fn a_record_of_2_gib_is_refused_early() {
    for (start, filler, cause) in [
        (
            "a,b\n1,\"",
            "text, and more\n",
            "line 2: the record is over 16 MiB long: a quote",
        ),
        (
            "a,b\n1,2\n3,4\n5,\"",
            "no line end,,,, ",
            "line 4: the record is over 16 MiB long",
        ),
        ("\"", "x,y\n", "line 1: a quote is not closed"),
    ] {
        let mut mebibytes_taken = 0;
        let (ran, peak) = measure(&Folder::new(), "top --csv -f 1", |stdin| {
            stdin.write_all(start.as_bytes())?;
            let mebibyte = filler.repeat((1 << 20) / filler.len());
            (0..2048).try_for_each(|_| {
                stdin
                    .write_all(mebibyte.as_bytes())
                    .map(|()| mebibytes_taken += 1)
            })
        });
        println!("{peak:.1} MiB after {mebibytes_taken} MiB of input");
        ran.fails(cause);
        assert!(peak < 150.0 && mebibytes_taken < 40);
    }
}

#[test]
fn a_record_of_16_mib_is_read() {
    let folder = Folder::with(
        "in",
        format!("a 1\nb {}\r\na 2\n", "x".repeat((16 << 20) - 2)),
    );
    folder.run("top -f 1 in").prints("2|a / 1|b");
}

/// A release build has up to 10 MiB of its code in memory, and a build for tests half as much again.
/// So the code counts as 10 MiB, whichever this is.
#[track_caller]
fn stays_within(folder: &Folder, line: &str, mebibytes: u32) -> Ran {
    let (ran, [peak, code]) = measure_with_code(folder, line, |_| Ok(()));
    let peak = peak - code + 10.0;
    println!("{peak:.1} MiB, of {mebibytes} + 24: {line:.100}");
    assert!(peak < f64::from(mebibytes + 24), "{line} took {peak} MiB");
    ran
}

#[test]
fn any_number_of_threads_stays_within_the_memory() {
    let folder = Folder::with("keys", numbers(0..2_000_000));
    for threads in [8, 1000] {
        let line = format!("top --threads {threads} keys");
        assert_eq!(stays_within(&folder, &line, 64).rows().len(), 10);
    }
    let long = format!("k {}\n", "x".repeat(900_000));
    folder.write("long", long.repeat(80));
    stays_within(&folder, "top -f 1 --threads 32 --memory 1M long", 1).prints("80|k");
}

/// Their tables outgrow the holes that the others leave.
#[test]
fn groups_that_grow_at_one_pace_stay_within_the_memory() {
    let mut random = dipnet_testkit::streams::random(1);
    let mut line = |key: u32| {
        let (width, group) = (40 + random.below(20) as usize, random.below(2000));
        format!("{key:0width$} {group}\n")
    };
    let folder = Folder::with("in", String::from_iter((0..4_000_000).map(&mut line)));
    let ran = stays_within(&folder, "top -f 1 --by 2 -n 1 --memory 96M in", 96);
    assert_eq!(ran.rows().len(), 2000);
}

#[test]
fn any_number_of_fields_and_statements_stays_within_the_memory() {
    let list = |item: fn(u32) -> String, between| Vec::from_iter((0..200).map(item)).join(between);
    let full = list(|field| format!("\"c{field}\":1"), ",");
    let folder = Folder::with(
        "in.jsonl",
        format!("{{{full}}}\n") + &"{\"c0\":1}\n".repeat(100_000),
    );
    let sums = list(|field| format!("Sum(c{field})"), ",");
    folder.write("wide.sql", format!("SELECT {sums} FROM s"));
    folder.write("long", format!("{} b\n", "A".repeat(1000)).repeat(5_000));
    let statement = |to| format!("SELECT Count(*) INTO o{to} FROM s GROUP BY $1, $2");
    folder.write("many.sql", list(statement, ";"));
    let outputs = list(|to| format!("--into o{to}=o{to}"), " ");
    for threads in [2, 32] {
        let line = format!("query --file wide.sql --memory 1M --threads {threads} in.jsonl");
        assert_eq!(
            stays_within(&folder, &line, 1).rows()[1][..2],
            ["100001", "1"]
        );
        let line =
            format!("query --file many.sql -i --memory 4M --threads {threads} long {outputs}");
        stays_within(&folder, &line, 4).exits(0);
        folder.holds("o199", "Count(*) / 5000");
    }
}

#[test]
fn full_results_merge_and_compare_within_the_memory() {
    let folder = Folder::with("a", numbers(0..1_500_000));
    folder.write("b", numbers(1_000_000..2_500_000));
    for name in ["a", "b"] {
        stays_within(&folder, &format!("top --save {name}.dip {name}"), 64).exits(0);
    }
    for line in [
        "merge a.dip b.dip -o both",
        "show both",
        "trend a.dip b.dip",
    ] {
        stays_within(&folder, line, 64).exits(0);
    }
}

#[test]
fn a_json_array_on_one_line_is_read_in_fixed_memory() {
    let line = "top --format json -f k --memory 1M";
    let (ran, [peak, code]) = measure_with_code(&Folder::new(), line, |stdin| {
        let record = format!("{{\"k\":\"a\",\"text\":\"{}\"}},", "x".repeat(1000));
        stdin.write_all(b"[")?;
        (0..40_000).try_for_each(|_| stdin.write_all(record.as_bytes()))?;
        stdin.write_all(b"{\"k\":\"b\"}]")
    });
    ran.prints("40000|a / 1|b").quietly();
    assert!(peak - code < 16.0, "{peak} MiB, of which {code} are code");
}
