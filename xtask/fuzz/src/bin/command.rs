//! The command's record readers, or with `DIPNET_FUZZ=times` its times.

#![no_main]
#![allow(
    dead_code,
    unused_imports,
    reason = "the rest of the command is left out"
)]

#[path = "../../../../crates/dipnet-cli/src/input/exercise.rs"]
mod exercise;
#[path = "../../../../crates/dipnet-cli/src/input/mod.rs"]
mod input;

use std::path::PathBuf;
use std::sync::LazyLock;
use std::{env, process};

use dipnet_fuzz::{is_target, write_seeds};

static SCRATCH: LazyLock<PathBuf> =
    LazyLock::new(|| env::temp_dir().join(format!("dipnet-fuzz-{}", process::id())));

libfuzzer_sys::fuzz_target!(
    init: write_seeds(if is_target("times") { exercise::time_samples() } else { exercise::record_samples() }),
    |bytes: &[u8]| {
        if is_target("times") { exercise::times(bytes) } else { exercise::records(bytes, &SCRATCH) };
    }
);

// What `input` needs from the rest of the command, without a terminal or signals.

mod output {
    pub(crate) fn notice(message: impl std::fmt::Display) {
        std::hint::black_box(message.to_string());
    }

    pub(crate) struct Progress;

    impl Progress {
        pub(crate) fn new(_: Option<u64>) -> Self {
            Self
        }

        pub(crate) fn show(&self, _: u64) {}
    }
}

mod saved {
    pub(crate) const MAGIC: &[u8] = &dipnet::internal::envelope::MAGIC;
}

mod signals {
    pub(crate) fn received() -> Option<u8> {
        None
    }
}
