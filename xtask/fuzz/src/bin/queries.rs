//! SQL, or with `DIPNET_FUZZ=results` the engine's saved results and checkpoints.

#![no_main]

#[path = "../../../../crates/dipnet-query/tests/it/exercise.rs"]
mod exercise;

use dipnet_fuzz::{is_target, write_seeds};
use dipnet_query::{Options, Plan, Question};
use dipnet_testkit::reseal;

libfuzzer_sys::fuzz_target!(
    init: if is_target("sql") { write_seeds(exercise::STATEMENTS) },
    |bytes: &[u8]| if is_target("results") {
        let runs = exercise::open(&reseal(&with_fitting_state(bytes)));
        runs.into_iter().flatten().for_each(exercise::executor);
    } else if let Ok(text) = str::from_utf8(bytes) {
        exercise::sql(text);
        _ = Plan::new(Question::Count, Options::new().filter(text));
    }
);

/// Repairs the length of a result's state, so that its varints can grow and shrink.
fn with_fitting_state(bytes: &[u8]) -> Vec<u8> {
    const RESULT: [u8; 2] = 0x0901_u16.to_le_bytes();
    // The header, a public seed and the length.
    const STATE: usize = 16 + 9 + 8;
    let mut bytes = bytes.to_vec();
    if let Some(len) = bytes.len().checked_sub(STATE + 8)
        && bytes[4..6] == RESULT
    {
        bytes[STATE - 8..STATE].copy_from_slice(&(len as u64).to_le_bytes());
    }
    bytes
}
