//! Short batches, each beside a loop over the same keys. No batch should be the slower.

use std::hint::black_box;

use dipnet::{
    Error,
    counters::{MisraGries, SpaceSaving},
    distinct::{FlajoletMartin, FlajoletMartinMax, HyperLogLog, Kmv, MinHash},
    filters::{BlockedBloom, Bloom, Cuckoo, ParquetBloom, ScalableBloom},
    linear::{AgeingCountMin, ConservativeCountMin, CountMin, CountMinHeap, CountSketch},
    prelude::*,
    quantiles::{DdSketch, Kll},
    sampling::{Ams, DistinctSampler, Reservoir},
    window::{Dgim, Sliding, SlidingBloom, SlidingDistinct, SlidingMoments},
};

use crate::{Case, Race, workloads};

const LENGTHS: [usize; 6] = [8, 16, 32, 64, 128, 256];
const KEYS: usize = 1 << 15;
const CAPACITY: u64 = 100_000;
const RATE: f64 = 0.01;
const SEED: Seed = Seed::DEFAULT;

/// A batch that is the loop itself can be this much slower by the place of its code alone.
const TARGET: f64 = 0.9;

pub(super) fn cases() -> Vec<Case> {
    macro_rules! lookups {
        ($name:literal, $filter:expr, $fill:ident) => {
            races(
                concat!($name, "/lookup"),
                || {
                    $filter.map(|mut filter| {
                        let _ = filter.$fill(&workloads::zipf()[KEYS..2 * KEYS]);
                        filter
                    })
                },
                keys,
                |filter, keys| drop(black_box(filter.contains_batch(keys))),
                |filter, keys| {
                    black_box(Vec::from_iter(keys.iter().map(|key| filter.contains(key))));
                },
            )
        };
    }
    let numbers = || keys().iter().map(|&key| (key >> 40) as f64).collect();
    [
        updates("count-min", || CountMin::with_shape(2048, 5, SEED), keys),
        updates(
            "count-min-conservative",
            || ConservativeCountMin::with_shape(2048, 5, SEED),
            keys,
        ),
        updates(
            "count-min-heap",
            || CountMinHeap::<u64>::with_shape(2048, 5, SEED),
            keys,
        ),
        updates(
            "count-min-ageing",
            || AgeingCountMin::with_capacity(8192, SEED),
            keys,
        ),
        updates(
            "count-sketch",
            || CountSketch::with_shape(2048, 5, SEED),
            keys,
        ),
        updates(
            "misra-gries",
            || MisraGries::<u64>::with_capacity(768),
            keys,
        ),
        updates(
            "space-saving",
            || SpaceSaving::<u64>::with_capacity(768),
            keys,
        ),
        updates(
            "hyperloglog",
            || HyperLogLog::with_precision(10, SEED),
            keys,
        ),
        updates("kmv", || Kmv::with_capacity(4096, SEED), keys),
        updates(
            "flajolet-martin",
            || FlajoletMartin::with_bitmaps(4096, SEED),
            keys,
        ),
        updates(
            "flajolet-martin-max",
            || FlajoletMartinMax::with_copies(64, SEED),
            keys,
        ),
        updates("minhash", || MinHash::with_hashes(128, SEED), keys),
        updates("bloom", || Bloom::with_rate(CAPACITY, RATE, SEED), keys),
        updates(
            "blocked-bloom",
            || BlockedBloom::with_rate(CAPACITY, RATE, SEED),
            keys,
        ),
        updates(
            "parquet-bloom",
            || ParquetBloom::with_bytes(1 << 17),
            signed_keys,
        ),
        updates(
            "scalable-bloom",
            || ScalableBloom::with_rate(1000, RATE, SEED),
            keys,
        ),
        lookups!("bloom", Bloom::with_rate(CAPACITY, RATE, SEED), extend),
        lookups!(
            "blocked-bloom",
            BlockedBloom::with_rate(CAPACITY, RATE, SEED),
            extend
        ),
        lookups!(
            "scalable-bloom",
            ScalableBloom::with_rate(1000, RATE, SEED),
            extend
        ),
        lookups!(
            "cuckoo",
            Cuckoo::with_rate(CAPACITY, RATE, SEED),
            insert_batch
        ),
        lookups!(
            "sliding-bloom",
            SlidingBloom::with_rate(CAPACITY, CAPACITY, RATE, SEED),
            extend
        ),
        updates("dd-sketch", || DdSketch::with_error(0.01), numbers),
        updates("kll", || Kll::<u64>::with_capacity(200, SEED), keys),
        updates("reservoir", || Reservoir::<u64>::new(1000, SEED), keys),
        updates(
            "distinct-sampler",
            || DistinctSampler::<u64>::new(1000, SEED),
            keys,
        ),
        updates("ams", || Ams::with_samples(1000, SEED), keys),
        updates("dgim", || Dgim::with_error(CAPACITY, 0.1), bits),
        updates(
            "sliding-bloom",
            || SlidingBloom::with_rate(CAPACITY, CAPACITY, RATE, SEED),
            keys,
        ),
        updates(
            "sliding-distinct",
            || SlidingDistinct::with_capacity(CAPACITY, 1024, SEED),
            keys,
        ),
        updates(
            "sliding-moments",
            || SlidingMoments::with_samples(CAPACITY, 1024, SEED),
            keys,
        ),
        updates(
            "sliding-hyperloglog",
            || Sliding::new(10 * CAPACITY, 10, HyperLogLog::with_precision(12, SEED)?),
            keys,
        ),
    ]
    .into_iter()
    .flatten()
    .collect()
}

fn keys() -> Vec<u64> {
    workloads::zipf()[..KEYS].to_vec()
}

fn signed_keys() -> Vec<i64> {
    keys().into_iter().map(u64::cast_signed).collect()
}

fn bits() -> Vec<bool> {
    let keys = &workloads::all_different()[..KEYS];
    keys.iter().map(|key| key >> 63 == 1).collect()
}

fn updates<S: Update<K> + 'static, K: 'static>(
    name: &str,
    build: fn() -> Result<S, Error>,
    keys: fn() -> Vec<K>,
) -> [Case; LENGTHS.len()] {
    races(
        name,
        build,
        keys,
        |summary, keys| summary.update_batch(keys),
        |summary, keys| keys.iter().for_each(|key| summary.update(key)),
    )
}

fn races<S: 'static, K: 'static>(
    name: &str,
    build: fn() -> Result<S, Error>,
    keys: fn() -> Vec<K>,
    batch: fn(&mut S, &[K]),
    one_by_one: fn(&mut S, &[K]),
) -> [Case; LENGTHS.len()] {
    LENGTHS.map(|len| {
        let pass = move |work: fn(&mut S, &[K])| {
            move |(summary, keys): &mut (S, Vec<K>)| {
                keys.chunks(len).for_each(|keys| work(summary, keys));
            }
        };
        Case::new(format!("short/{name}/{len}"), TARGET, move || {
            let state = || (build().unwrap(), keys());
            Race::new(KEYS)
                .ours(state(), pass(batch))
                .peer("the loop", state(), pass(one_by_one))
        })
    })
}
