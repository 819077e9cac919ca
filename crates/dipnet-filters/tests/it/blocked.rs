use dipnet_filters::{BlockedBloom, ErrorKind, prelude::*};
use dipnet_hash::internal::Backend;
use dipnet_testkit::{Contract, MergeLaw, assert_refused, streams};

fn keeps_the_contract<const HASHES: u32>() {
    Contract::new(
        |seed| BlockedBloom::with_shape(1536, HASHES, seed).unwrap(),
        streams::zipf(800 / u64::from(HASHES), 1.1, 0).take(1000),
        |filter, key| filter.update(key),
        |filter| {
            let found: Vec<_> = (20..120).filter(|key| filter.contains(key)).collect();
            format!("{found:?}")
        },
    )
    .batches::<u64>()
    .extends()
    .updates_in_place::<u64>()
    .keeps_secrets()
    .merges(MergeLaw::SameState)
    .makes_fresh(MergeLaw::SameState)
    .clears(|summary| summary.clear())
    .merges_only_with_its_seed()
    .refuses_to_merge("bits", |seed| {
        BlockedBloom::with_shape(2048, HASHES, seed).unwrap()
    })
    .refuses_to_merge("hashes", |seed| {
        BlockedBloom::with_shape(1536, 40 - HASHES, seed).unwrap()
    })
    .matches_and_merges_golden(&format!("blocked-bloom-{HASHES}"), MergeLaw::SameState);
}

#[test]
fn keeps_the_contract_with_each_number_of_hashes() {
    keeps_the_contract::<8>();
    keeps_the_contract::<16>();
    keeps_the_contract::<24>();
    keeps_the_contract::<32>();
}

#[test]
fn sizes_are_the_documented_ones() {
    let shapes = [0.1, 0.01, 0.001, 1e-6, 1e-9].map(|rate| {
        let filter = BlockedBloom::with_rate(1_000_000, rate, Seed::DEFAULT).unwrap();
        let memory = BlockedBloom::memory_for_rate(1_000_000, rate);
        assert_eq!(memory, Ok(filter.memory_bytes() as u64));
        format!("{:.1} {}", filter.bits() as f64 / 1e6, filter.hashes())
    });
    assert_eq!(shapes, ["5.9 8", "10.1 8", "15.7 8", "39.4 16", "82.9 24"]);
}

#[test]
fn a_shape_is_whole_blocks_and_whole_rounds() {
    let shaped = |bits, hashes| BlockedBloom::with_shape(bits, hashes, Seed::DEFAULT);
    assert_eq!(
        [1, 512, 1025].map(|bits| shaped(bits, 8).unwrap().bits()),
        [512, 512, 1536]
    );
    for hashes in [0, 7, 40] {
        assert_refused(shaped(512, hashes), ErrorKind::InvalidParameter, "hashes");
    }
    for bits in [0, 1 << 41, u64::MAX] {
        assert_refused(shaped(bits, 8), ErrorKind::InvalidParameter, "bits");
    }
}

/// An array this long is summed while it is copied, and so before the checksum is known to match.
#[test]
fn a_long_file_is_the_same_on_every_back_end_and_its_damage_is_named() {
    let mut filter = BlockedBloom::with_rate(10_000, 0.01, Seed::DEFAULT).unwrap();
    filter.extend(0..10_000);
    let saved = filter.to_bytes();
    for backend in Backend::available() {
        backend.force(|| {
            assert_eq!(filter.to_bytes(), saved);
            assert_eq!(BlockedBloom::from_bytes(&saved).unwrap(), filter);
            let header = (4..8).chain(16..40);
            for at in header.chain((40..saved.len()).rev().step_by(61)) {
                let mut damaged = saved.clone();
                damaged[at] ^= 1;
                assert_refused(
                    BlockedBloom::from_bytes(&damaged),
                    ErrorKind::Damaged,
                    "checksum",
                );
            }
        });
    }
}
