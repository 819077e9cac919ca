//! A pass of updates starts from an empty sketch, so that it pays for growing and for every change.
//! The `filled` cases go on with one that has seen the keys: late in a stream, few items change it.

use std::{hash::Hash, hint::black_box};

use datasketches::{
    hll::{HllSketch, HllType, HllUnion},
    theta::{CompactThetaSketch, ThetaSketch, ThetaSketchBuilder, ThetaUnionBuilder},
};
use dipnet::{
    Fingerprinter, Item,
    distinct::{FlajoletMartin, FlajoletMartinMax, HyperLogLog, Kmv},
    internal::known_public,
    prelude::*,
};
use dipnet_testkit::streams;

use crate::{Case, Race, floor, peer_hasher::FoldHash, workloads};

type Lockless = hyperloglockless::HyperLogLog<FoldHash>;
type LocklessSparse = hyperloglockless::HyperLogLogPlus<FoldHash>;

const PRECISION: u8 = 14;
const LOG_CAPACITY: u8 = 12;
/// How often one pass repeats work that is too short to time.
const REPEATS: usize = 100;

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    cases.extend(updates(
        "different",
        workloads::all_different,
        1.5,
        Some(3.0),
    ));
    cases.extend(updates("zipf", workloads::zipf, 1.5, Some(3.0)));
    cases.extend(updates("zipf-text", workloads::zipf_text, 1.0, None));
    cases.extend([
        Case::new("hyperloglog/14/filled/batch", 1.5, || {
            with_floor(filled_updates(true))
        })
        .with_goal(3.0),
        Case::new("hyperloglog/14/filled/single", 1.0, || {
            filled_updates(false)
        }),
        Case::new("hyperloglog/14/late/batch", 1.5, late_updates).with_goal(3.0),
        Case::new("hyperloglog/14/sparse/batch", 1.0, sparse_updates),
        Case::new("hyperloglog/14/query", 1.0, hyperloglog_queries),
        Case::new("hyperloglog/14/merge", 1.0, hyperloglog_merges),
        Case::new("hyperloglog/14/save-and-load", 1.0, hyperloglog_round_trips),
        Case::new("kmv/4096/query", 1.0, kmv_queries),
        Case::new("kmv/4096/merge", 1.0, kmv_merges),
        Case::new("kmv/4096/save-and-load", 1.0, kmv_round_trips),
        Case::new("flajolet-martin/4096/different/batch", 1.0, || {
            let empty = FlajoletMartin::with_bitmaps(4096, Seed::DEFAULT).unwrap();
            ours(empty, workloads::all_different(), true)
        }),
        Case::new("flajolet-martin-max/64/different/batch", 1.0, || {
            let empty = FlajoletMartinMax::with_copies(64, Seed::DEFAULT).unwrap();
            ours(empty, workloads::all_different(), true)
        }),
    ]);
    cases
}

fn hyperloglog() -> HyperLogLog {
    HyperLogLog::with_precision(PRECISION, Seed::DEFAULT).unwrap()
}

fn kmv() -> Kmv {
    Kmv::with_capacity(1 << LOG_CAPACITY, Seed::DEFAULT).unwrap()
}

fn batched<S: Update<K>, K>(mut sketch: S, keys: &[K]) -> S {
    sketch.update_batch(keys);
    sketch
}

fn lockless<K: Hash>(keys: &[K]) -> Lockless {
    // Hidden from the optimiser, as our precision is.
    let mut sketch = Lockless::with_hasher(black_box(PRECISION), FoldHash);
    sketch.insert_all(keys);
    sketch
}

/// With byte registers, its fastest form. This crate takes no hasher.
fn datasketches_hll<K: Hash>(keys: &[K]) -> HllSketch {
    let mut sketch = HllSketch::new(PRECISION, HllType::Hll8).unwrap();
    keys.iter().for_each(|key| sketch.update(key));
    sketch
}

fn theta<K: Hash>(keys: &[K]) -> ThetaSketch {
    let mut sketch = ThetaSketchBuilder::default()
        .lg_k(LOG_CAPACITY)
        .build()
        .unwrap();
    keys.iter().for_each(|key| sketch.update(key));
    sketch
}

/// Cut to as many hashes as ours holds.
fn trimmed_theta(keys: &[u64]) -> ThetaSketch {
    let mut sketch = theta(keys);
    sketch.trim();
    sketch
}

fn ours<S: Update<K> + Clone + 'static, K>(empty: S, keys: &'static [K], by_batch: bool) -> Race {
    Race::new(keys.len()).ours(empty, move |empty| {
        let mut sketch = empty.clone();
        feed(&mut sketch, keys, by_batch);
        sketch
    })
}

fn feed<K>(sketch: &mut impl Update<K>, keys: &[K], by_batch: bool) {
    if by_batch {
        sketch.update_batch(keys);
    } else {
        keys.iter().for_each(|key| sketch.update(key));
    }
}

fn filled_updates(by_batch: bool) -> Race {
    let keys = workloads::all_different();
    Race::new(keys.len())
        .ours(batched(hyperloglog(), keys), move |sketch| {
            feed(sketch, keys, by_batch)
        })
        .peer("hyperloglockless", lockless(keys), move |sketch| {
            sketch.insert_all(keys)
        })
}

/// Different keys, after twenty million others.
fn late_updates() -> Race {
    let keys = workloads::all_different();
    let earlier = || streams::all_different().skip(keys.len()).take(20_000_000);
    let (mut ours, mut peer) = (hyperloglog(), lockless::<u64>(&[]));
    ours.extend(earlier());
    peer.insert_all(earlier());
    Race::new(keys.len())
        .ours(ours, move |sketch| sketch.update_batch(keys))
        .peer("hyperloglockless", peer, move |sketch| {
            sketch.insert_all(keys)
        })
}

fn updates<K: Item + Hash>(
    name: &str,
    keys: fn() -> &'static [K],
    batch_target: f64,
    batch_goal: Option<f64>,
) -> Vec<Case> {
    let mut cases = Vec::new();
    for (path, by_batch, target) in [("batch", true, batch_target), ("single", false, 1.0)] {
        cases.push(
            Case::new(format!("hyperloglog/14/{name}/{path}"), target, move || {
                let race = ours(hyperloglog(), keys(), by_batch)
                    .peer("hyperloglockless", keys(), |keys| lockless(keys))
                    .peer("datasketches", keys(), |keys| datasketches_hll(keys));
                if by_batch {
                    with_floor(race)
                } else {
                    with_hashed_floor(race, keys())
                }
            })
            .with_goal(batch_goal.filter(|_| by_batch)),
        );
        cases.push(Case::new(
            format!("kmv/4096/{name}/{path}"),
            1.0,
            move || ours(kmv(), keys(), by_batch).peer("datasketches", keys(), |keys| theta(keys)),
        ));
    }
    cases
}

/// One register read for each item, at places that are already known.
fn with_floor(race: Race) -> Race {
    let places = floor::places(1 << PRECISION, race.items);
    race.floor(floor::table(1 << PRECISION, 1_u8), move |registers| {
        floor::visit(registers, &places, 0, |seen, register| seen | *register)
    })
}

/// Hashes each item and keeps its register's greatest rank, but none of the sums that a query needs.
fn with_hashed_floor<K: Item>(race: Race, keys: &'static [K]) -> Race {
    race.floor(keys, |keys| {
        let hasher = known_public(&black_box(Fingerprinter::new(Seed::DEFAULT)));
        let mut registers = Box::new([0; 1 << PRECISION]);
        for fingerprint in keys.iter().map(|key| hasher.fingerprint(key)) {
            let register = &mut registers[(fingerprint >> (64 - PRECISION)) as usize];
            *register = (fingerprint.trailing_zeros() as u8 + 1).max(*register);
        }
        registers
    })
}

/// A thousand different keys, beside the peers that also count so few nearly exactly.
fn sparse_updates() -> Race {
    let keys = workloads::uniform();
    ours(hyperloglog(), keys, true)
        .peer("hyperloglockless", keys, |keys| {
            let mut sketch = LocklessSparse::with_hasher(PRECISION, FoldHash);
            sketch.insert_all(*keys);
            sketch
        })
        .peer("datasketches", keys, |keys| datasketches_hll(keys))
}

fn halves() -> [&'static [u64]; 2] {
    let keys = workloads::all_different();
    keys.split_at(keys.len() / 2).into()
}

fn repeated<S, R>(times: usize, work: impl Fn(&S) -> R) -> impl FnMut(&mut S) {
    move |state| (0..times).for_each(|_| _ = black_box(work(black_box(state))))
}

/// Ours computes an interval too, and the peer does not.
fn hyperloglog_queries() -> Race {
    let (keys, times) = (workloads::all_different(), 100 * REPEATS);
    Race::new(times)
        .ours(
            batched(hyperloglog(), keys),
            repeated(times, HyperLogLog::distinct),
        )
        .peer(
            "hyperloglockless",
            lockless(keys),
            repeated(times, Lockless::count),
        )
}

fn hyperloglog_merges() -> Race {
    Race::new(REPEATS)
        .ours(
            halves().map(|keys| batched(hyperloglog(), keys)),
            repeated(REPEATS, merged),
        )
        .peer(
            "hyperloglockless",
            halves().map(lockless),
            repeated(REPEATS, |[first, second]: &[Lockless; 2]| {
                let mut union = first.clone();
                union.union(second).unwrap();
                union
            }),
        )
        .peer(
            "datasketches",
            halves().map(datasketches_hll),
            repeated(REPEATS, |sketches: &[HllSketch; 2]| {
                let mut union = HllUnion::new(PRECISION).unwrap();
                sketches.iter().for_each(|sketch| union.update(sketch));
                union
            }),
        )
}

fn hyperloglog_round_trips() -> Race {
    let keys = workloads::all_different();
    Race::new(REPEATS)
        .ours(batched(hyperloglog(), keys), repeated(REPEATS, reopened))
        .floor(
            batched(hyperloglog(), keys).to_bytes(),
            repeated(REPEATS, |bytes: &Vec<u8>| {
                floor::checksummed_copy(&floor::checksummed_copy(bytes).0)
            }),
        )
        .peer(
            "datasketches",
            datasketches_hll(keys),
            repeated(REPEATS, |sketch: &HllSketch| {
                HllSketch::deserialize(&sketch.serialize()).unwrap()
            }),
        )
}

fn kmv_queries() -> Race {
    let (keys, times) = (workloads::all_different(), 100 * REPEATS);
    let deviations = datasketches::common::NumStdDev::Three;
    Race::new(times)
        .ours(batched(kmv(), keys), repeated(times, Kmv::distinct))
        .peer(
            "datasketches",
            theta(keys),
            repeated(times, move |sketch: &ThetaSketch| {
                (
                    sketch.estimate(),
                    sketch.lower_bound(deviations),
                    sketch.upper_bound(deviations),
                )
            }),
        )
}

fn kmv_merges() -> Race {
    Race::new(REPEATS)
        .ours(
            halves().map(|keys| batched(kmv(), keys)),
            repeated(REPEATS, merged),
        )
        .peer(
            "datasketches",
            halves().map(trimmed_theta),
            repeated(REPEATS, |sketches: &[ThetaSketch; 2]| {
                let mut union = ThetaUnionBuilder::default()
                    .lg_k(LOG_CAPACITY)
                    .build()
                    .unwrap();
                sketches
                    .iter()
                    .for_each(|sketch| union.update(sketch).unwrap());
                union.to_sketch(false)
            }),
        )
}

/// Both save their hashes in order. The peer's opened sketch takes no more updates, and ours does.
fn kmv_round_trips() -> Race {
    let keys = workloads::all_different();
    Race::new(REPEATS)
        .ours(batched(kmv(), keys), repeated(REPEATS, reopened))
        .peer(
            "datasketches",
            trimmed_theta(keys),
            repeated(REPEATS, |sketch: &ThetaSketch| {
                CompactThetaSketch::deserialize(&sketch.compact(true).serialize()).unwrap()
            }),
        )
}

fn merged<S: Merge + Clone>([first, second]: &[S; 2]) -> S {
    let mut union = first.clone();
    union.merge(second).unwrap();
    union
}

fn reopened<S: Persist>(sketch: &S) -> S {
    S::from_bytes(&sketch.to_bytes()).unwrap()
}
