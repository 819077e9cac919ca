use std::{fmt::Debug, hash::Hash};

use datasketches::frequencies::FrequentItemsSketch;
use dipnet::{
    Item,
    counters::{MisraGries, SpaceSaving},
    prelude::*,
};
use heavykeeper::{BucketedTopK, CuckooTopK, TopK};

use crate::{Case, Race, peer_hasher::FoldHash, workloads};

const COUNTERS: usize = 768;
/// A `datasketches` map of this size holds as many keys as Misra-Gries does. `heavykeeper` gets as
/// many cells.
const CELLS: usize = 2048;
const DECAY: f64 = 0.9;

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    cases.extend(updates("zipf", workloads::zipf));
    cases.extend(updates("different", workloads::all_different));
    cases.extend(updates("zipf-text", workloads::zipf_text));
    cases.extend([
        Case::new("space-saving/768/zipf/weighted", 1.0, weighted),
        Case::new("misra-gries/768/zipf/query", 1.0, queries),
        Case::new("misra-gries/768/zipf/merge", 1.0, merges),
        Case::new("misra-gries/768/zipf/save", 1.0, saves),
        Case::new("misra-gries/768/zipf/load", 1.0, loads),
    ]);
    cases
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
        1.5,
        misra_gries::<K>,
        keys,
    ));
    cases.extend(batch_and_single(
        name("space-saving"),
        1.0,
        space_saving::<K>,
        keys,
    ));
    cases
}

fn batch_and_single<K: Hash + Ord + Clone + Debug, S: Update<K> + 'static>(
    name: String,
    batch_target: f64,
    build: fn() -> S,
    keys: fn() -> &'static [K],
) -> [Case; 2] {
    let race = move |feed: fn(&mut S, &[K])| {
        let keys = keys();
        let race = Race::new(keys.len()).ours(build(), move |summary| feed(summary, keys));
        with_peers(race, keys, |_| 1)
    };
    [
        Case::new(format!("{name}/batch"), batch_target, move || {
            race(|summary, keys| summary.update_batch(keys))
        }),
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
    let weight = |at: usize| 40 + dipnet_testkit::streams::scatter(at as u64) % 1460;
    let keys = &workloads::zipf()[..100_000];
    let race = Race::new(keys.len()).ours(space_saving::<u64>(), move |summary| {
        for (at, key) in keys.iter().enumerate() {
            summary.update_weighted(key, weight(at));
        }
    });
    with_peers(race, keys, weight)
}

type Pair = (MisraGries<u64>, FrequentItemsSketch<u64>);

fn fed(keys: &[u64]) -> Pair {
    let (mut ours, mut theirs) = (misra_gries(), FrequentItemsSketch::new(CELLS).unwrap());
    ours.update_batch(keys);
    keys.iter().for_each(|&key| theirs.update(key));
    (ours, theirs)
}

fn queries() -> Race {
    let keys = workloads::zipf();
    let (ours, theirs) = fed(keys);
    Race::new(keys.len())
        .ours(ours, |summary| {
            keys.iter()
                .map(|key| summary.frequency(key).value())
                .sum::<u64>()
        })
        .peer("datasketches", theirs, |sketch| {
            keys.iter().map(|key| sketch.estimate(key)).sum::<u64>()
        })
}

/// A hundred parts of the stream, so that the number of held keys averages out.
fn shards() -> (Vec<MisraGries<u64>>, Vec<FrequentItemsSketch<u64>>) {
    let keys = workloads::zipf();
    keys.chunks(keys.len() / 100).map(fed).unzip()
}

fn merges() -> Race {
    let ((ours, theirs), (our_sum, their_sum)) = (shards(), fed(&[]));
    Race::new(ours.len())
        .ours(our_sum, move |sum| {
            ours.iter().for_each(|shard| sum.merge(shard).unwrap())
        })
        .peer("datasketches", their_sum, move |sum| {
            theirs.iter().for_each(|shard| sum.merge(shard))
        })
}

fn saves() -> Race {
    let (ours, theirs) = shards();
    Race::new(ours.len())
        .ours(ours, |shards| {
            shards.iter().map(Persist::to_bytes).collect::<Vec<_>>()
        })
        .peer("datasketches", theirs, |shards| {
            shards
                .iter()
                .map(|shard| shard.serialize())
                .collect::<Vec<_>>()
        })
}

fn loads() -> Race {
    let (ours, theirs) = shards();
    let ours: Vec<_> = ours.iter().map(Persist::to_bytes).collect();
    let theirs: Vec<_> = theirs.iter().map(|shard| shard.serialize()).collect();
    Race::new(ours.len())
        .ours(ours, |files| {
            let load = |file: &Vec<u8>| MisraGries::<u64>::from_bytes(file).unwrap();
            files.iter().map(|file| load(file).total()).sum::<u64>()
        })
        .peer("datasketches", theirs, |files| {
            let load = |file: &Vec<u8>| FrequentItemsSketch::<u64>::deserialize(file).unwrap();
            files
                .iter()
                .map(|file| load(file).total_weight())
                .sum::<u64>()
        })
}
