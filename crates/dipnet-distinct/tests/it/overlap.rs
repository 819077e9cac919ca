use std::collections::BTreeSet;

use dipnet_distinct::{ErrorKind, Kmv, Overlap, prelude::*};
use dipnet_testkit::{assert_refused, moby_dick_words, seeded, verdict};
use proptest::{
    collection::{btree_set, vec},
    prelude::*,
};

use crate::kmv::fed;

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn small_streams_are_compared_exactly(sets in vec(btree_set(0..40_u64, 0..35), 1..5)) {
        let sketches: Vec<Kmv> = sets.iter().map(|set| fed(36, 0, set.clone())).collect();
        let overlap = Overlap::of(&sketches).unwrap();
        let union: BTreeSet<_> = sets.iter().flatten().collect();
        let common = union.iter().filter(|key| sets.iter().all(|set| set.contains(key))).count();
        prop_assert_eq!(overlap.union().to_string(), union.len().to_string());
        prop_assert_eq!(overlap.intersection().to_string(), common.to_string());
        let jaccard = (!union.is_empty()).then(|| (common as f64 / union.len() as f64).to_string());
        prop_assert_eq!(overlap.jaccard().map(|share| share.to_string()), jaccard);
    }
}

#[test]
fn needs_a_sketch_and_one_seed() {
    assert_refused(
        Overlap::of([]),
        ErrorKind::InvalidParameter,
        "number of sketches",
    );
    let sketches = [0, 0, 1].map(|seed| fed(10, seed, 0..5));
    assert_refused(Overlap::of(&sketches), ErrorKind::Incompatible, "seed");
}

#[test]
fn a_sketch_overlaps_itself_wholly() {
    let sketch = fed(1000, 0, 0..50_000);
    let overlap = Overlap::of([&sketch, &sketch]).unwrap();
    assert_eq!(overlap.union(), sketch.distinct());
    assert_eq!(overlap.intersection().value(), sketch.distinct().value());
    let jaccard = overlap.jaccard().unwrap();
    assert!(jaccard.value() == 1.0 && jaccard.lower() > 0.994 && !jaccard.is_exact());
}

#[test]
fn a_small_stream_bounds_the_intersection() {
    let large = fed(100, 0, 0..100_000);
    let with = |keys| Overlap::of([&large, &fed(100, 0, keys)]).unwrap();
    let few = with(0..7).intersection();
    assert_eq!((few.lower(), few.upper()), (0, 7));
    assert_eq!(with(0..0).intersection().to_string(), "0");
    assert_eq!(with(0..0).jaccard().unwrap().to_string(), "0");
}

/// Each party, given as its capacity and its number of private keys, also has `common` shared keys.
fn assert_accurate(parties: &[(usize, u64)], common: u64, seeds: u64) {
    let union = common + parties.iter().map(|(_, private)| private).sum::<u64>();
    let jaccard = common as f64 / union as f64;
    let overlaps: Vec<Overlap> = (0..seeds)
        .map(|seed| {
            let sketch = |(party, &(capacity, private)): (u64, _)| {
                fed(
                    capacity,
                    seed,
                    (0..common).chain((0..private).map(|key| party << 32 | key)),
                )
            };
            Overlap::of(&(1..).zip(parties).map(sketch).collect::<Vec<_>>()).unwrap()
        })
        .collect();
    let mean = |measure: &dyn Fn(&Overlap) -> f64| {
        overlaps.iter().map(measure).sum::<f64>() / seeds as f64
    };
    let checks: [&dyn Fn(&Overlap) -> bool; 3] = [
        &|overlap| overlap.union().contains(union),
        &|overlap| overlap.intersection().contains(common),
        &|overlap| overlap.jaccard().unwrap().contains(jaccard),
    ];
    let coverage = checks.map(|holds| mean(&|overlap| f64::from(holds(overlap))));
    println!("{parties:?} and {common} in common: coverage {coverage:.4?}");
    for holds in checks {
        verdict::assert_coverage(0.99, overlaps.iter().map(holds));
    }

    // The sample has at least this many keys, and each stands for `scale` of the union.
    let sample = parties
        .iter()
        .map(|(capacity, _)| capacity - 2)
        .min()
        .unwrap() as f64;
    let scale = union as f64 / sample;
    let deviation = (common as f64 * scale).sqrt();
    let bias = mean(&|overlap| overlap.intersection().value() as f64) - common as f64;
    let is_capped = parties
        .iter()
        .any(|&(capacity, private)| common + private < capacity as u64);
    assert!(
        is_capped || bias.abs() <= 5.0 * deviation / (seeds as f64).sqrt() + 0.5,
        "bias {bias}"
    );
    // 5.15 deviations, and the 5.3 sampled keys that can be missed when none is seen.
    let width =
        mean(&|overlap| (overlap.intersection().upper() - overlap.intersection().lower()) as f64);
    assert!(
        width <= 5.2 * deviation + 5.4 * scale + 2.0,
        "width {width}"
    );
    let width = mean(&|overlap| {
        overlap
            .jaccard()
            .map_or(1.0, |share| share.upper() - share.lower())
    });
    assert!(
        width <= 5.2 * (jaccard * (1.0 - jaccard) / sample).sqrt() + 5.4 / sample,
        "width {width}"
    );
}

fn assert_all_accurate(seeds: u64) {
    for capacity in [3, 16, 128] {
        for (private, common) in [
            (500, 0),
            (500, 1),
            (500, 20),
            (300, 300),
            (5, 500),
            (0, 500),
            (70, 60),
        ] {
            assert_accurate(&[(capacity, private); 2], common, seeds);
        }
    }
    assert_accurate(&[(64, 2000), (64, 10)], 200, seeds);
    assert_accurate(&[(64, 300), (64, 0)], 50, seeds);
    assert_accurate(&[(32, 400), (200, 400)], 400, seeds);
    assert_accurate(&[(64, 200); 5], 300, seeds);
}

#[test]
fn intervals_hold_for_any_overlap() {
    assert_all_accurate(500);
}

#[test]
#[ignore = "slow: 10,000 seeds for each overlap"]
fn intervals_hold_over_many_seeds() {
    assert_all_accurate(10_000);
}

#[test]
fn the_halves_of_moby_dick_share_their_words() {
    let Some(words) = moby_dick_words() else {
        return;
    };
    let halves: [&[String]; 2] = words.split_at(words.len() / 2).into();
    let [first, second] = halves.map(BTreeSet::from_iter);
    let common = first.intersection(&second).count() as u64;
    let received = halves.map(|half| {
        let mut sketch = Kmv::with_error(0.02, Seed::DEFAULT).unwrap();
        sketch.update_batch(half);
        Kmv::from_bytes(&sketch.to_bytes()).unwrap()
    });
    let overlap = Overlap::of(&received).unwrap();
    assert!(overlap.union().contains(17_348));
    assert!(overlap.intersection().contains(common));
    assert!(
        overlap
            .jaccard()
            .unwrap()
            .contains(common as f64 / 17_348.0)
    );
}
