//! Damage and full disks give a clear error and exit 2, and nothing is lost.

use std::io::Read;

use crate::harness::{Folder, Ran, gzip, numbers, zstd};

#[test]
fn a_truncated_archive_is_an_error() {
    let folder = Folder::new();
    folder.pipe("count --save old", "a\n").prints("1");
    let old = folder.read("old");
    let text = numbers(0..60_000);
    for archive in [gzip(&text), zstd(&text)] {
        for len in [6, archive.len() / 2, archive.len() - 1] {
            folder.write("cut", &archive[..len]);
            assert_eq!(
                folder
                    .run("count --save old cut")
                    .fails("archive is truncated")
                    .text(),
                ""
            );
            folder
                .pipe("count", &archive[..len])
                .fails("archive is truncated");
        }
    }
    let mut damaged = gzip(&text);
    let checksum = damaged.len() - 6;
    damaged[checksum] ^= 1;
    folder
        .pipe("count", damaged)
        .fails("gzip archive is damaged");
    assert_eq!(folder.read("old"), old);
}

#[test]
fn an_archive_that_cannot_be_read_says_why() {
    // An empty frame whose window is 2^(10 + exponent) bytes.
    let frame = |exponent: u8| [&b"\x28\xb5\x2f\xfd\0"[..], &[exponent << 3, 1, 0, 0]].concat();
    let folder = Folder::new();
    folder.pipe("count", frame(17)).prints("0");
    for (archive, cause) in [
        (frame(18), "zstd -dc --long=31"),
        ([gzip("a\n"), b"b\n".into()].concat(), "other bytes follow"),
        ([zstd("a\n"), b"b\nc\nd\n".into()].concat(), "is damaged"),
        (b"\x1f\x9d\x90a\x14\0".into(), "gzip -dc"),
    ] {
        folder.pipe("count", archive).fails(cause);
    }
}

#[test]
fn a_damaged_saved_file_is_an_error() {
    let folder = Folder::new();
    folder.pipe("top --save good", "a\nb\na\n").exits(0);
    let good = folder.read("good");
    for at in (0..good.len()).step_by(good.len() / 12) {
        let mut flipped = good.clone();
        flipped[at] ^= 0x10;
        for bad in [&flipped, &good[..at]] {
            folder.write("bad", bad);
            assert_eq!(folder.run("show bad").fails("bad: ").text(), "");
            folder.run("merge good bad -o good").fails("bad: ");
        }
    }
    assert_eq!(folder.read("good"), good);
}

#[test]
fn a_bad_destination_is_refused_before_reading() {
    let folder = Folder::with("in", "a\n");
    assert_eq!(
        folder
            .run("top --save nowhere/f in")
            .fails("cannot save nowhere/f")
            .text(),
        ""
    );
    folder.run("top --save ./in in").fails("also an input");
    assert_eq!(folder.read("in"), b"a\n");
}

/// A limit on the size of files makes a write fail part of the way, just as a full disk does.
#[cfg(unix)]
#[test]
fn a_write_that_fails_leaves_the_old_file_whole() {
    let folder = Folder::with("in", numbers(0..5_000));
    folder.pipe("top --save old", "a\n").exits(0);
    let old = folder.read("old");
    let script = "ulimit -f 8 && exec \"$0\" top -n 1 --save old in";
    let mut shell = std::process::Command::new("sh");
    shell
        .args(["-c", script])
        .arg(crate::harness::binary())
        .current_dir(folder.path(""));
    assert_eq!(
        Ran::new(script, shell.output().unwrap())
            .fails("cannot save old")
            .text(),
        "1\t0\n"
    );
    assert_eq!(folder.read("old"), old);
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[cfg(target_os = "linux")]
#[test]
fn output_to_a_full_disk_is_an_error() {
    let folder = Folder::with("in", "a\n");
    for line in ["top in", "uniq in"] {
        let full = std::fs::File::options()
            .write(true)
            .open("/dev/full")
            .unwrap();
        Ran::new(line, folder.command(line).stdout(full).output().unwrap()).fails("No space left");
    }
}

#[cfg(unix)]
#[test]
fn saving_keeps_links_and_permissions() {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = Folder::with("real", "");
    fs::set_permissions(folder.path("real"), Permissions::from_mode(0o600)).unwrap();
    symlink("real", folder.path("link")).unwrap();
    folder.pipe("count --save link", "a\n").prints("1");
    folder.run("show real").prints("1");
    assert_eq!(
        fs::metadata(folder.path("real"))
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
}

#[test]
fn a_closed_pipe_is_silent() {
    let folder = Folder::with("in", numbers(0..1_000_000));
    for line in [
        "uniq in",
        "top -n 1000000 --memory 256M in",
        "sample --rate 100% in",
    ] {
        let mut child = folder.command(line).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        Ran::new(line, child.wait_with_output().unwrap())
            .exits(0)
            .quietly();
    }
}

#[test]
fn saving_replaces_only_a_saved_or_an_empty_file() {
    let folder = Folder::with("1.log", "a\n");
    folder.write("2.log", "b\n");
    folder.write("empty", "");
    for _ in 0..2 {
        folder.run("top --save empty 2.log").prints("1|b");
    }
    for line in [
        "top --save 1.log 2.log",
        "top --secret-file 1.log --save 1.log 2.log",
        "bloom -o 1.log 2.log",
        "merge empty -o 1.log",
        "query --save 1.log 'SELECT Count(*) FROM s' 2.log",
    ] {
        folder
            .run(line)
            .fails("1.log: it is not a file that dipnet saved");
        folder.holds("1.log", "a");
    }
    folder
        .run("query 'SELECT $1 INTO out FROM s' --secret-file 1.log --into out=1.log 2.log")
        .fails("it is also an input");
    folder.holds("1.log", "a");
}
