//! Every golden file, changed under valid checksums, is refused or works. `xtask/fuzz` searches
//! further.

mod exercise;

use std::fs;
use std::panic::catch_unwind;
use std::path::Path;

use dipnet::filters::ParquetBloom;
use dipnet::internal::envelope::HEADER_BYTES;
use dipnet_testkit::{reseal, streams};

/// The golden files of the crates beside this one, by name.
fn golden_files() -> Vec<(String, Vec<u8>)> {
    let families = "counters linear distinct quantiles sampling filters window matrix learn";
    let folder = |family| {
        let crates = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
        fs::read_dir(crates.join(format!("dipnet-{family}/tests/golden"))).unwrap()
    };
    let paths = families.split(' ').flat_map(folder);
    let mut files = Vec::from_iter(paths.filter_map(|entry| {
        let path = entry.unwrap().path();
        let name = path.file_name()?.to_str()?.strip_suffix(".bin")?;
        Some((name.to_owned(), fs::read(&path).unwrap()))
    }));
    files.sort();
    files
}

fn patched(bytes: &[u8], at: usize, patch: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    (bytes[at..].iter_mut().zip(patch)).for_each(|(old, new)| *old = *new);
    bytes
}

/// Numbers at their edges, which the checks on load are likeliest to miss.
const EDGES: [[u8; 8]; 8] = [
    0_u64.to_le_bytes(),
    1_u64.to_le_bytes(),
    (1_u64 << 32).to_le_bytes(),
    i64::MAX.to_le_bytes(),
    u64::MAX.to_le_bytes(),
    1e-300_f64.to_le_bytes(),
    f64::MAX.to_le_bytes(),
    f64::MIN.to_le_bytes(),
];

#[test]
fn forged_summaries_are_refused_or_work() {
    let (mut random, mut opened, mut refused) = (streams::random(1), 0, 0);
    for (name, genuine) in golden_files() {
        assert!(exercise::any_summary(&genuine), "no row exercises {name}");
        for _ in 0..150 {
            let mut forged = genuine.clone();
            for _ in 0..=random.below(2) {
                // Parameters are at the front, and most of the rest is alike.
                let reach = (genuine.len() - HEADER_BYTES).min(100 << (random.below(2) * 8));
                let at = HEADER_BYTES + random.below(reach as u64) as usize;
                forged = match EDGES.get(random.below(12) as usize) {
                    Some(edge) => patched(&forged, at, edge),
                    None => patched(&forged, at, &[forged[at] ^ 1 << random.below(8)]),
                };
            }
            match catch_unwind(|| exercise::any_summary(&reseal(&forged))) {
                Ok(true) => opened += 1,
                Ok(false) => refused += 1,
                Err(_) => panic!("{name}, forged as {}", forged.escape_ascii()),
            }
        }
    }
    assert!(opened > 1000 && refused > 1000, "{opened}, {refused}");
}

#[test]
fn forged_parquet_headers_are_refused_or_work() {
    let genuine = ParquetBloom::with_bytes(64).unwrap().to_parquet();
    let header = 0..genuine.len() - 64;
    let forgeries = header.flat_map(|at| (0..=255).map(move |byte| (at, byte)));
    let opens =
        |&(at, byte): &(usize, u8)| exercise::parquet_filter(&patched(&genuine, at, &[byte]));
    assert!((16..100).contains(&forgeries.filter(opens).count()));
}
