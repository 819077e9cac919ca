//! Which senders are on an allow-list that is too long to hold? Each file has one on a line.
//!
//! ```text
//! cargo run --release --example allow_list
//! cargo run --release --example allow_list -- allowed.txt senders.txt
//! ```

mod common;

use std::{io::Write, process::ExitCode};

use anyhow::{Result, bail, ensure};
use dipnet::{filters::BlockedBloom, prelude::*};

fn main() -> ExitCode {
    common::run(allow_list)
}

fn allow_list(arguments: &[&str], out: &mut dyn Write) -> Result<()> {
    let (list_file, senders) = match *arguments {
        // One sender in five is on the list.
        [] => (
            None,
            common::generate(500_000, |index, _| address(5 * index)),
        ),
        [list, senders] => (Some(list), common::lines(senders)?),
        _ => bail!("usage: allow_list [LIST_FILE SENDERS_FILE]"),
    };
    let list = || match list_file {
        Some(file) => common::lines(file),
        None => Ok(common::generate(500_000, |index, _| address(index))),
    };

    // A filter's size is fixed when it is built, so the list is read twice. If senders may search
    // for addresses that slip through, use `Seed::secret`.
    let len = list()?.try_fold(0, |len, entry| entry.map(|_| len + 1))?;
    let mut allowed = BlockedBloom::with_rate(len.max(1), 0.001, Seed::DEFAULT)?;
    let mut added = 0;
    for entry in list()? {
        allowed.update(&entry?);
        added += 1;
    }
    ensure!(
        added == len,
        "the list changed between two readings; it must be a file, not a pipe"
    );
    writeln!(out, "{len} entries in {} bytes.", allowed.memory_bytes())?;

    let (mut passed, mut refused) = (0_u64, 0_u64);
    for sender in senders {
        let sender = sender?;
        if allowed.contains(&sender) {
            passed += 1;
        } else {
            refused += 1;
            if refused <= 3 {
                writeln!(out, "  refused {sender}")?;
            }
        }
    }
    let percent = 100.0 * allowed.false_positive_rate();
    writeln!(out, "{refused} refused, and none of those is on the list.")?;
    writeln!(
        out,
        "{passed} passed, among them about {percent:.2}% of the strangers."
    )?;
    Ok(())
}

fn address(number: u64) -> String {
    format!("user{number}@example.org")
}
