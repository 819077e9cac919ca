//! Rust's half of an exchange with the Python package, whose `test_exchange.py` is the other.
//!
//! Each side builds the same summaries and must write the same files. Each then opens the files and
//! merges them with a summary of its own.

use std::fs;
use std::path::Path;

use dipnet::counters::{MisraGries, SpaceSaving};
use dipnet::distinct::{HyperLogLog, Kmv, MinHash};
use dipnet::filters::Bloom;
use dipnet::linear::{CountMin, CountSketch};
use dipnet::prelude::*;
use dipnet::quantiles::{DdSketch, Kll};
use dipnet::sampling::Reservoir;
use dipnet::{Error, Fresh};

const SEED: Seed = Seed::new(7);

fn saved(name: &str) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../dipnet-python/tests/files");
    fs::read(folder.join(format!("{name}.dip"))).unwrap()
}

fn ints(part: i64) -> impl Iterator<Item = i64> {
    (part * 300..part * 300 + 500).map(|n| n * n % 211 - 50)
}

fn texts(part: i64) -> impl Iterator<Item = String> {
    ints(part).map(|n| format!("é{n}"))
}

fn floats(part: i64) -> impl Iterator<Item = f64> {
    ints(part).map(|n| n as f64 / 8.0)
}

fn exchange<S, I>(name: &str, empty: S, items: impl Fn(i64) -> I) -> Result<(), Error>
where
    S: Persist + Merge + Fresh + Extend<I::Item>,
    I: Iterator,
{
    let [first, mut second] = [0, 1].map(|part| {
        let mut summary = empty.fresh(part as u64);
        summary.extend(items(part));
        summary
    });
    assert!(first.to_bytes() == saved(name), "{name}");
    second.merge(&S::from_bytes(&saved(name))?)?;
    assert!(
        second.to_bytes() == saved(&format!("{name}-merged")),
        "{name}, merged"
    );
    Ok(())
}

#[test]
fn summaries_have_the_bytes_that_python_writes_and_merge_with_them() -> Result<(), Error> {
    exchange("hyperloglog", HyperLogLog::with_precision(8, SEED)?, texts)?;
    exchange("kmv", Kmv::with_capacity(32, SEED)?, floats)?;
    exchange("minhash", MinHash::with_hashes(16, SEED)?, texts)?;
    exchange("count-min", CountMin::with_shape(16, 3, SEED)?, ints)?;
    exchange("count-sketch", CountSketch::with_shape(16, 3, SEED)?, texts)?;
    exchange("bloom", Bloom::with_rate(200, 0.01, SEED)?, ints)?;
    exchange(
        "misra-gries",
        MisraGries::<String>::with_capacity(20)?,
        texts,
    )?;
    exchange("space-saving", SpaceSaving::<i64>::with_capacity(20)?, ints)?;
    exchange("dd-sketch", DdSketch::with_error(0.05)?, floats)?;
    exchange("kll", Kll::<f64>::with_capacity(16, SEED)?, floats)?;
    exchange("reservoir", Reservoir::<String>::new(10, SEED)?, texts)
}

#[test]
fn every_type_of_item_hashes_as_in_python() -> Result<(), Error> {
    let mut sketch = Kmv::with_capacity(32, SEED)?;
    sketch.extend([0, -1, i128::from(u64::MAX), 1 << 64, i128::MIN]);
    sketch.update(&u128::MAX);
    sketch.extend([0.0, 1.5, f64::NAN]);
    sketch.extend([true, false]);
    sketch.extend(["", "日本"]);
    sketch.update(b"\xff");
    sketch.update(&("a", (1, 2.5), None::<u8>));
    assert!(sketch.to_bytes() == saved("items"));
    Ok(())
}

#[test]
fn a_summary_that_python_saved_before_its_first_item_opens_with_any_keys() -> Result<(), Error> {
    assert_eq!(
        MisraGries::<u32>::from_bytes(&saved("untyped"))?.capacity(),
        20
    );
    assert_eq!(
        MisraGries::<String>::from_bytes(&saved("untyped"))?.total(),
        0
    );
    Ok(())
}
