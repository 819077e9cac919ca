//! Runs the real binary.

use std::{fs, process::Command};

#[test]
fn the_uniform_stream_looks_as_it_would_with_ideal_hashing() {
    let out = tempfile::tempdir().unwrap();
    let mut xtask = Command::new(env!("CARGO_BIN_EXE_xtask"));
    let ran = xtask
        .args(["experiments", "count-min-uniform", "--out"])
        .arg(out.path())
        .output()
        .unwrap();
    assert!(ran.status.success(), "{ran:?}");

    let csv = fs::read_to_string(out.path().join("count-min-uniform.csv")).unwrap();
    let rows = csv.strip_prefix("item,true,estimate\n").unwrap().lines();
    let excesses: Vec<u64> = rows
        .map(|row| {
            let cells: Vec<u64> = row.split(',').map(|cell| cell.parse().unwrap()).collect();
            cells[2].checked_sub(cells[1]).unwrap()
        })
        .collect();
    assert_eq!(excesses.len(), 1000);
    // Without the integer mixer, about 70 are exact. With a width rounded up to 512, about 980.
    let exact = excesses.iter().filter(|&&excess| excess == 0).count();
    assert!((420..=520).contains(&exact), "{exact}");
    let mean = excesses.iter().sum::<u64>() / 1000;
    assert!((505..=615).contains(&mean), "{mean}");
}
