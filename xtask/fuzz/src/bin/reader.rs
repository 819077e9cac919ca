//! The formats of `dipnet-io`, or with `DIPNET_FUZZ=times` its times.

#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, process};

use dipnet_fuzz::{is_target, write_seeds};
use dipnet_io::read::exercise;

static SCRATCH: LazyLock<PathBuf> =
    LazyLock::new(|| env::temp_dir().join(format!("dipnet-fuzz-{}", process::id())));

fn record_samples() -> Vec<Vec<u8>> {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../crates/dipnet-cli/tests/files");
    [exercise::record_samples(), exercise::stored_samples(folder.as_ref())].concat()
}

libfuzzer_sys::fuzz_target!(
    init: write_seeds(if is_target("times") { exercise::time_samples() } else { record_samples() }),
    |bytes: &[u8]| {
        if is_target("times") { exercise::times(bytes) } else { exercise::records(bytes, &SCRATCH) };
    }
);
