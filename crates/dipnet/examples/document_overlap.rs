//! How much text do two documents share? Each is reduced to a sketch of its runs of four words.
//!
//! ```text
//! cargo run --release --example document_overlap
//! cargo run --release --example document_overlap -- draft.txt final.txt
//! ```

mod common;

use std::{io::Write, process::ExitCode};

use anyhow::{Context, Result, bail};
use common::{Dice, Stream};
use dipnet::{
    distinct::{Kmv, Overlap},
    prelude::*,
};

/// Single words would make any two texts in one language look alike.
const RUN: usize = 4;

fn main() -> ExitCode {
    common::run(document_overlap)
}

fn document_overlap(arguments: &[&str], out: &mut dyn Write) -> Result<()> {
    let (first, second) = match *arguments {
        [] => (
            common::generate(200_000, draft),
            common::generate(200_000, revision),
        ),
        [first, second] => (common::lines(first)?, common::lines(second)?),
        _ => bail!("usage: document_overlap [FILE OTHER_FILE]"),
    };
    let (first, second) = (sketch(first)?, sketch(second)?);

    let overlap = Overlap::of([&first, &second])?;
    let similarity = overlap.jaccard();
    let similarity = similarity.with_context(|| format!("neither document has {RUN} words"))?;
    writeln!(out, "Different runs of {RUN} words:")?;
    writeln!(out, "  in the first   {}", first.distinct())?;
    writeln!(out, "  in the second  {}", second.distinct())?;
    writeln!(out, "  in both        {}", overlap.intersection())?;
    writeln!(out, "Jaccard similarity: {similarity:.3}")?;
    Ok(())
}

/// Sketches with the same seed can be compared, wherever and whenever they were made.
fn sketch(lines: Stream<String>) -> Result<Kmv> {
    let mut runs = Kmv::with_error(0.01, Seed::DEFAULT)?;
    let mut recent = Vec::new();
    for line in lines {
        let line = line?.to_lowercase();
        for word in line
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty())
        {
            recent.push(word.to_owned());
            if recent.len() == RUN {
                runs.update(&recent.join(" "));
                recent.remove(0);
            }
        }
    }
    Ok(runs)
}

fn draft(_: u64, dice: &mut Dice) -> String {
    format!("word{}", dice.below(20_000))
}

/// The draft with its last quarter rewritten, so the similarity is 150,000 / 250,000.
fn revision(index: u64, dice: &mut Dice) -> String {
    let word = draft(index, dice);
    if index < 150_000 { word } else { word + "s" }
}
