//! xz and bzip2.

use std::io::Read;

use crate::harness::{Folder, pipe};

/// `printf 'k\na\nb\n' | xz`
const XZ: &[u8] = b"\xfd\x37\x7a\x58\x5a\x00\x00\x04\xe6\xd6\xb4\x46\x02\x00\x21\x01\x16\x00\
    \x00\x00\x74\x2f\xe5\xa3\x01\x00\x05\x6b\x0a\x61\x0a\x62\x0a\x00\x00\x00\
    \x3f\x07\x8b\xae\x45\xf8\x26\x14\x00\x01\x1e\x06\xc1\x2f\xa4\x1d\x1f\xb6\
    \xf3\x7d\x01\x00\x00\x00\x00\x04\x59\x5a";

fn bzip2(text: &str) -> Vec<u8> {
    let mut stored = Vec::new();
    let mut encoder = bzip2::read::BzEncoder::new(text.as_bytes(), bzip2::Compression::fast());
    encoder.read_to_end(&mut stored).unwrap();
    stored
}

#[test]
fn every_stream_of_a_file_is_read() {
    let bzip2 = [bzip2(""), bzip2("k\na\nb\n"), bzip2("k\na\nb\n")].concat();
    for (name, stored) in [
        ("in.csv.xz", [XZ, &[0; 4], XZ].concat()),
        ("in.csv.bz2", bzip2),
    ] {
        pipe("top", &stored).prints("2|a / 2|b / 2|k").quietly();
        let folder = Folder::with(name, stored);
        folder
            .run(&format!("top -f k {name}"))
            .prints("2|a / 2|b / 1|k");
    }
    pipe("top", "BZh9 is text\n").prints("1|BZh9 is text");
}

#[test]
fn damage_is_an_error_that_names_the_format() {
    for (name, good) in [("xz", XZ.to_vec()), ("bzip2", bzip2("k\na\nb\n"))] {
        for len in (10..good.len()).step_by(5) {
            pipe("count", &good[..len]).fails(&format!("the {name} archive is"));
            let mut damaged = good.clone();
            damaged[len] ^= 0x80;
            // bzip2 stores a table that so short a text does not use.
            match pipe("top", damaged) {
                ran if ran.stderr.is_empty() => _ = ran.prints("1|a / 1|b / 1|k"),
                ran => _ = ran.fails(&format!("the {name} archive is")),
            }
        }
        pipe("count", [&good, &b"more text\n"[..]].concat()).fails("is damaged");
    }
}

#[test]
fn an_xz_dictionary_past_the_limit_is_refused() {
    // The header of the first block, for dictionaries of 128 and 192 MiB.
    let with_header = |header: &[u8]| [&XZ[..12], header, &XZ[24..]].concat();
    pipe(
        "count",
        with_header(b"\x02\x00\x21\x01\x1e\x00\x00\x00\x9b\x07\x51\x66"),
    )
    .prints("3");
    pipe(
        "count",
        with_header(b"\x02\x00\x21\x01\x1f\x00\x00\x00\xfe\x60\xed\xde"),
    )
    .fails("a dictionary of over 128 MiB");
}
