//! Runs each recipe of `docs/cookbook.md` on seeded inputs. The output must be what the page shows,
//! and what an exact computation gives.

mod first_look;
mod logs;
mod tables;

use std::fs;
use std::path::Path;

use jiff::Timestamp;

use crate::harness::{Folder, Ran};
use crate::manual::{Example, examples, shell};

/// The text of the page's section that has `words` in its heading.
fn section(words: &str) -> String {
    let page = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/cookbook.md");
    let page = fs::read_to_string(page).unwrap();
    let has_words = |section: &&str| section.lines().next().unwrap().contains(words);
    page.split("\n## ").find(has_words).unwrap().to_owned()
}

/// What the example prints, with LF for CRLF.
#[track_caller]
fn checked(example: &Example, folder: &Folder) -> String {
    let output = shell(&example.script, folder).output().unwrap();
    let ran = Ran::new(&example.script, output);
    let printed = ran.exits(0).text().replace("\r\n", "\n");
    assert_eq!(
        Some(&printed),
        example.output.as_ref(),
        "{}",
        example.script
    );
    printed
}

/// Runs a section's commands in turn, and gives what each prints.
#[track_caller]
fn cook<const N: usize>(words: &str, folder: &Folder) -> [String; N] {
    let examples = examples(&section(words));
    let printed = examples.iter().map(|example| checked(example, folder));
    Vec::from_iter(printed).try_into().unwrap()
}

/// So many seconds into Monday, 2 March 2026.
fn at(second: u64) -> Timestamp {
    Timestamp::from_second(1_772_409_600 + second as i64).unwrap()
}

fn lines(lines: impl IntoIterator<Item = String>) -> String {
    String::from_iter(lines.into_iter().map(|line| line + "\n"))
}
