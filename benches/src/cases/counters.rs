use std::{fmt::Debug, hash::Hash, hint::black_box, sync::LazyLock};

use datasketches::frequencies::{ErrorType, FrequentItemsSketch};
use dipnet::{
    Error, Estimate, Item, Ranked,
    counters::{MisraGries, SpaceSaving},
    prelude::*,
};
use dipnet_testkit::streams;
use heavykeeper::{BucketedTopK, CuckooTopK, TopK};

use crate::{Case, Race, peer_hasher::FoldHash, workloads};

const COUNTERS: usize = 768;
/// A `datasketches` map of this size holds as many keys as Misra-Gries does. `heavykeeper` gets as
/// many cells.
const CELLS: usize = 2048;
const DECAY: f64 = 0.9;
/// Too many for a branch predictor to learn, and few enough for the slowest peer.
const UPDATES: usize = 300_000;

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    cases.extend(updates("zipf", workloads::zipf));
    cases.extend(updates("different", workloads::all_different));
    cases.extend(updates("zipf-text", workloads::zipf_text));
    cases.extend(updates("different-text", all_different_text));
    cases.push(Case::new("space-saving/768/zipf/weighted", 1.0, weighted));
    cases.extend(other_work(
        "misra-gries",
        misra_gries::<u64>,
        |summary, key| summary.frequency(key),
        MisraGries::heavy_hitters,
    ));
    cases.extend(other_work(
        "space-saving",
        space_saving::<u64>,
        |summary, key| summary.frequency(key),
        SpaceSaving::heavy_hitters,
    ));
    cases
}

fn all_different_text() -> &'static [String] {
    static KEYS: LazyLock<Vec<String>> = LazyLock::new(|| {
        let keys = workloads::all_different()[..UPDATES].iter().copied();
        keys.map(streams::text).collect()
    });
    &KEYS
}

fn misra_gries<K>() -> MisraGries<K> {
    MisraGries::with_capacity(COUNTERS).unwrap()
}

fn space_saving<K>() -> SpaceSaving<K> {
    SpaceSaving::with_capacity(COUNTERS).unwrap()
}

fn updates<K: Item + Hash + Ord + Clone + Debug>(
    stream: &str,
    keys: fn() -> &'static [K],
) -> Vec<Case> {
    let name = |summary| format!("{summary}/{COUNTERS}/{stream}");
    let mut cases = Vec::new();
    cases.extend(batch_and_single(
        name("misra-gries"),
        (if K::IS_WORD { 1.5 } else { 2.5 }, 4.0),
        misra_gries::<K>,
        keys,
    ));
    cases.extend(batch_and_single(
        name("space-saving"),
        (1.0, 2.0),
        space_saving::<K>,
        keys,
    ));
    cases
}

fn batch_and_single<K: Hash + Ord + Clone + Debug, S: Update<K> + 'static>(
    name: String,
    (target, goal): (f64, f64),
    build: fn() -> S,
    keys: fn() -> &'static [K],
) -> [Case; 2] {
    let race = move |feed: fn(&mut S, &[K])| {
        let keys = &keys()[..UPDATES];
        let race = Race::new(keys.len()).ours(build(), move |summary| feed(summary, keys));
        with_peers(race, keys, |_| 1)
    };
    [
        Case::new(format!("{name}/batch"), target, move || {
            race(|summary, keys| summary.update_batch(keys))
        })
        .with_goal(goal),
        Case::new(format!("{name}/single"), 1.0, move || {
            race(|summary, keys| keys.iter().for_each(|key| summary.update(key)))
        }),
    ]
}

/// `weight` gives the weight at each place in the stream.
fn with_peers<K: Hash + Ord + Clone + Debug>(
    race: Race,
    keys: &'static [K],
    weight: impl Fn(usize) -> u64 + Copy + 'static,
) -> Race {
    let updates = move || {
        keys.iter()
            .enumerate()
            .map(move |(at, key)| (key, weight(at)))
    };
    let rows = TopK::<K, _>::with_hasher(COUNTERS, CELLS / 2, 2, DECAY, FoldHash);
    let buckets = BucketedTopK::<K>::new(COUNTERS, CELLS / 4, 4, DECAY);
    let cuckoo = CuckooTopK::<K>::new(COUNTERS, CELLS / 4, 4, DECAY);
    race.peer(
        "datasketches",
        FrequentItemsSketch::<K>::new(CELLS).unwrap(),
        move |sketch| {
            updates().for_each(|(key, weight)| sketch.update_with_weight_ref(key, weight))
        },
    )
    .peer("heavykeeper", rows, move |top| {
        updates().for_each(|(key, weight)| top.add(key, weight))
    })
    .peer("heavykeeper", buckets, move |top| {
        updates().for_each(|(key, weight)| top.add(key, weight))
    })
    .peer("heavykeeper", cuckoo, move |top| {
        updates().for_each(|(key, weight)| top.add(key, weight))
    })
}

/// Weights like the sizes of packets.
fn weighted() -> Race {
    let weight = |at: usize| 40 + streams::scatter(at as u64) % 1460;
    let keys = &workloads::zipf()[..100_000];
    let race = Race::new(keys.len()).ours(space_saving::<u64>(), move |summary| {
        for (at, key) in keys.iter().enumerate() {
            summary.update_weighted(key, weight(at));
        }
    });
    with_peers(race, keys, weight)
}

type Peer = FrequentItemsSketch<u64>;

type HeavyHitters<S> = fn(&S, f64) -> Result<Vec<Ranked<u64>>, Error>;

/// Everything but updates.
fn other_work<S: Update<u64> + Merge + Persist + 'static>(
    summary: &str,
    build: fn() -> S,
    frequency: impl Fn(&S, &u64) -> Estimate<u64> + Copy + 'static,
    hitters: HeavyHitters<S>,
) -> [Case; 5] {
    let name = |work| format!("{summary}/{COUNTERS}/zipf/{work}");
    [
        Case::new(name("query"), 1.0, move || queries(build, frequency)),
        Case::new(name("heavy-hitters"), 1.0, move || {
            each(
                shards(build),
                move |shard| hitters(shard, 0.01).unwrap(),
                |shard| {
                    let threshold = shard.total_weight() / 100;
                    shard.frequent_items_with_threshold(ErrorType::NoFalseNegatives, threshold)
                },
            )
        }),
        Case::new(name("merge"), 1.0, move || {
            let (mut ours, mut theirs) = fed(build, &[]);
            each(
                shards(build),
                move |shard| ours.merge(shard).unwrap(),
                move |shard| theirs.merge(shard),
            )
        }),
        Case::new(name("save"), 1.0, move || {
            each(shards(build), S::to_bytes, Peer::serialize)
        }),
        Case::new(name("load"), 1.0, move || {
            let (ours, theirs) = shards(build);
            let files = (
                ours.iter().map(S::to_bytes).collect(),
                theirs.iter().map(Peer::serialize).collect(),
            );
            each(
                files,
                |file| S::from_bytes(file).unwrap(),
                |file| Peer::deserialize(file).unwrap(),
            )
        }),
    ]
}

fn fed<S: Update<u64>>(build: fn() -> S, keys: &[u64]) -> (S, Peer) {
    let (mut ours, mut theirs) = (build(), Peer::new(CELLS).unwrap());
    ours.update_batch(keys);
    keys.iter().for_each(|&key| theirs.update(key));
    (ours, theirs)
}

fn queries<S: Update<u64> + 'static>(
    build: fn() -> S,
    frequency: impl Fn(&S, &u64) -> Estimate<u64> + 'static,
) -> Race {
    let keys = workloads::zipf();
    let (ours, theirs) = fed(build, keys);
    Race::new(keys.len())
        .ours(ours, move |summary| {
            keys.iter()
                .map(|key| frequency(summary, key).value())
                .sum::<u64>()
        })
        .peer("datasketches", theirs, |sketch| {
            keys.iter().map(|key| sketch.estimate(key)).sum::<u64>()
        })
}

/// A hundred parts of the stream, so that the number of held keys averages out.
fn shards<S: Update<u64>>(build: fn() -> S) -> (Vec<S>, Vec<Peer>) {
    let keys = workloads::zipf();
    keys.chunks(keys.len() / 100)
        .map(|keys| fed(build, keys))
        .unzip()
}

/// Times the work on each of our shards beside that on each of the peer's.
fn each<S: 'static, P: 'static, A, B>(
    (ours, theirs): (Vec<S>, Vec<P>),
    mut our_work: impl FnMut(&S) -> A + 'static,
    mut their_work: impl FnMut(&P) -> B + 'static,
) -> Race {
    Race::new(ours.len())
        .ours(ours, move |shards| {
            shards
                .iter()
                .for_each(|shard| _ = black_box(our_work(shard)))
        })
        .peer("datasketches", theirs, move |shards| {
            shards
                .iter()
                .for_each(|shard| _ = black_box(their_work(shard)))
        })
}
