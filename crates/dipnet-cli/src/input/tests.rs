//! The whole way from bytes to records and times, on seeded mutations. `xtask/fuzz` searches further.

use std::panic::{AssertUnwindSafe, catch_unwind};

use dipnet_testkit::streams;

use super::exercise;

/// How many of `rounds` mutations of each sample gave something. Each sample itself must.
fn mutate(samples: &[Vec<u8>], rounds: usize, read: impl Fn(&[u8]) -> usize) -> usize {
    let (mut random, mut fruitful) = (streams::random(1), 0);
    let mut below = |limit: usize| random.below(limit as u64) as usize;
    for sample in samples {
        assert!(read(sample) > 0, "{}", sample.escape_ascii());
        for _ in 0..rounds {
            let mut bytes = sample.clone();
            for _ in 0..=below(3) {
                let (at, donor) = (below(bytes.len()), &samples[below(samples.len())]);
                match below(4) {
                    0 => bytes[at] ^= 1 << below(8),
                    1 => bytes[at] = donor[below(donor.len())],
                    2 => drop(bytes.remove(at)),
                    _ => drop(bytes.splice(
                        at..at,
                        donor.iter().copied().skip(below(donor.len())).take(4),
                    )),
                }
            }
            let found = catch_unwind(AssertUnwindSafe(|| read(&bytes)));
            fruitful += found
                .unwrap_or_else(|_| panic!("{}", bytes.escape_ascii()))
                .min(1);
        }
    }
    fruitful
}

#[test]
fn mutated_files_are_refused_or_read_alike_in_any_batches() {
    let scratch = tempfile::NamedTempFile::new().unwrap();
    let read = |bytes: &[u8]| exercise::records(bytes, scratch.path());
    assert!(mutate(&exercise::record_samples(), 100, read) > 500);
}

#[test]
fn mutated_times_are_refused_or_read_consistently() {
    assert!(mutate(&exercise::time_samples(), 2000, exercise::times) > 5000);
}
