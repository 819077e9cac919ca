use std::{hash::Hash, hint::black_box};

use count_min_sketch::CountMinSketch64;
use dipnet::{
    Item,
    linear::{ConservativeCountMin, CountMin, CountMinHeap, DyadicCountMin, MissingNumbers},
    prelude::*,
};
use pdatastructs::topk::cmsheap::CMSHeap;

use crate::{Case, Race, floor, peer_hasher::FoldHash, workloads};

type DataSketches = datasketches::countmin::CountMinSketch<u64>;
type PDataStructs<K> = pdatastructs::countminsketch::CountMinSketch<K, u64, FoldHash>;

/// The shape of the cases that do not vary it.
const SHAPE: (usize, usize) = (2048, 5);

/// How many whole sketches a pass merges, saves or loads. Each counts as one item.
pub(super) const REPEATS: usize = 200;

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    cases.extend(updates(
        "272x25/uniform",
        (272, 25),
        workloads::uniform,
        [6.0, 1.3],
        Some(20.0),
    ));
    cases.extend(updates(
        "272x25/different",
        (272, 25),
        workloads::all_different,
        [1.0, 1.0],
        None,
    ));
    cases.extend(updates(
        "2048x5/zipf",
        (2048, 5),
        workloads::zipf,
        [3.0, 1.3],
        Some(6.0),
    ));
    cases.extend(updates(
        "1048576x5/different",
        (1 << 20, 5),
        workloads::all_different,
        [3.5, 1.3],
        Some(6.0),
    ));
    cases.extend(updates(
        "2048x5/zipf-text",
        (2048, 5),
        workloads::zipf_text,
        [4.0, 1.0],
        Some(6.0),
    ));
    cases.push(Case::new("count-min/2048x5/zipf/query", 1.0, || {
        queries(Sketches::fed(SHAPE, workloads::zipf()), workloads::zipf())
    }));
    cases.extend([
        Case::new("count-min/2048x5/merge", 1.0, merges),
        Case::new("count-min/2048x5/save", 1.0, saves),
        Case::new("count-min/2048x5/load", 1.0, loads),
        Case::new("count-min-conservative/2048x5/zipf/batch", 1.0, || {
            conservative(|sketch, keys| sketch.update_batch(keys))
        }),
        Case::new("count-min-conservative/2048x5/zipf/single", 1.0, || {
            conservative(|sketch, keys| keys.iter().for_each(|key| sketch.update(key)))
        }),
        Case::new("count-min-heap/2048x5/zipf/batch", 1.0, || {
            heap(workloads::zipf(), |sketch, keys| sketch.update_batch(keys))
        }),
        Case::new("count-min-heap/2048x5/zipf/single", 1.0, || {
            heap(workloads::zipf(), |sketch, keys| {
                keys.iter().for_each(|key| sketch.update(key))
            })
        }),
        Case::new("count-min-heap/2048x5/zipf-text/batch", 1.0, || {
            heap(workloads::zipf_text(), |sketch, keys| {
                sketch.update_batch(keys)
            })
        }),
        Case::new("count-min-dyadic/32-bits/zipf/batch", 1.0, dyadic),
        Case::new("missing-numbers/16/batch", 1.0, || {
            let (keys, summary) = (
                workloads::all_different(),
                MissingNumbers::with_capacity(16),
            );
            Race::new(keys.len()).ours(summary.unwrap(), move |summary| summary.update_batch(keys))
        }),
    ]);
    cases
}

/// The same shape in every crate, with 64-bit cells. Only `pdatastructs` takes a hasher.
struct Sketches<K: Hash> {
    ours: CountMin,
    datasketches: DataSketches,
    pdatastructs: PDataStructs<K>,
    count_min_sketch: CountMinSketch64<K>,
}

impl<K: Item + Hash> Sketches<K> {
    fn new((width, depth): (usize, usize)) -> Self {
        // This crate takes no shape. These arguments give the depth, and the width rounded up to a
        // power of two, which is all that it offers.
        let (confidence, tolerance) = (1.0 - 0.5_f64.powf(depth as f64 + 0.5), 2.0);
        let cell_bytes = CountMinSketch64::<K>::estimate_memory(width, confidence, tolerance);
        assert_eq!(cell_bytes, Ok(8 * width.next_power_of_two() * depth));
        Self {
            ours: CountMin::with_shape(width, depth, Seed::DEFAULT).unwrap(),
            datasketches: DataSketches::new(depth as u8, width as u32).unwrap(),
            pdatastructs: PDataStructs::with_params_and_hasher(width, depth, FoldHash),
            count_min_sketch: CountMinSketch64::new(width, confidence, tolerance).unwrap(),
        }
    }

    fn fed(shape: (usize, usize), keys: &[K]) -> Self {
        let mut sketches = Self::new(shape);
        for key in keys {
            sketches.ours.update(key);
            sketches.datasketches.update(key);
            sketches.pdatastructs.add(key);
            sketches.count_min_sketch.increment(key);
        }
        sketches
    }
}

fn updates<K: Item + Hash>(
    name: &str,
    shape: (usize, usize),
    keys: fn() -> &'static [K],
    [batch_target, single_target]: [f64; 2],
    batch_goal: Option<f64>,
) -> [Case; 2] {
    let race = move |feed: fn(&mut CountMin, &[K])| {
        let (keys, sketches) = (keys(), Sketches::new(shape));
        Race::new(keys.len())
            .ours(sketches.ours, move |sketch| feed(sketch, keys))
            .peer("datasketches", sketches.datasketches, |sketch| {
                keys.iter().for_each(|key| sketch.update(key))
            })
            .peer("pdatastructs", sketches.pdatastructs, |sketch| {
                keys.iter().for_each(|key| _ = sketch.add(key))
            })
            .peer("count-min-sketch", sketches.count_min_sketch, |sketch| {
                keys.iter().for_each(|key| sketch.increment(key))
            })
    };
    [
        Case::new(format!("count-min/{name}/batch"), batch_target, move || {
            with_floor(race(|sketch, keys| sketch.update_batch(keys)), shape)
        })
        .with_goal(batch_goal),
        Case::new(
            format!("count-min/{name}/single"),
            single_target,
            move || race(|sketch, keys| keys.iter().for_each(|key| sketch.update(key))),
        ),
    ]
}

/// One increment in each row for each item, at random columns that are already known. A sketch
/// that adds up repeated keys first can beat it.
pub(super) fn with_floor(race: Race, (width, depth): (usize, usize)) -> Race {
    let columns = floor::places(width, race.items);
    race.floor(floor::table(width * depth, 0_u64), move |cells| {
        for batch in columns.chunks(256) {
            for row in cells.chunks_exact_mut(width) {
                floor::visit(row, batch, (), |(), cell| *cell += 1);
            }
        }
    })
}

fn queries(sketches: Sketches<u64>, keys: &'static [u64]) -> Race {
    Race::new(keys.len())
        .ours(sketches.ours, |sketch| {
            keys.iter()
                .map(|key| sketch.frequency(key).value())
                .sum::<u64>()
        })
        .peer("datasketches", sketches.datasketches, |sketch| {
            keys.iter().map(|key| sketch.estimate(key)).sum::<u64>()
        })
        .peer("pdatastructs", sketches.pdatastructs, |sketch| {
            keys.iter().map(|key| sketch.query_point(key)).sum::<u64>()
        })
        .peer("count-min-sketch", sketches.count_min_sketch, |sketch| {
            keys.iter().map(|key| sketch.estimate(key)).sum::<u64>()
        })
}

/// Few enough keys that repeated merges overflow no peer.
fn small() -> Sketches<u64> {
    Sketches::fed(SHAPE, &workloads::zipf()[..100_000])
}

pub(super) fn repeat<R>(mut work: impl FnMut() -> R) {
    (0..REPEATS).for_each(|_| drop(black_box(work())));
}

fn merges() -> Race {
    let (into, from) = (small(), small());
    Race::new(REPEATS)
        .ours(into.ours, move |sketch| {
            repeat(|| sketch.merge(&from.ours).unwrap())
        })
        .peer("datasketches", into.datasketches, move |sketch| {
            repeat(|| sketch.merge(&from.datasketches).unwrap())
        })
        .peer("pdatastructs", into.pdatastructs, move |sketch| {
            repeat(|| sketch.merge(&from.pdatastructs))
        })
}

/// The peer writes no checksum.
fn saves() -> Race {
    let sketches = small();
    Race::new(REPEATS)
        .ours(sketches.ours, |sketch| repeat(|| sketch.to_bytes()))
        .peer("datasketches", sketches.datasketches, |sketch| {
            repeat(|| sketch.serialize())
        })
}

fn loads() -> Race {
    let sketches = small();
    Race::new(REPEATS)
        .ours(sketches.ours.to_bytes(), |bytes| {
            repeat(|| CountMin::from_bytes(bytes).unwrap())
        })
        .peer("datasketches", sketches.datasketches.serialize(), |bytes| {
            repeat(|| DataSketches::deserialize(bytes).unwrap())
        })
}

/// `count-min-sketch` updates conservatively too.
fn conservative(feed: fn(&mut ConservativeCountMin, &[u64])) -> Race {
    let (keys, (width, depth)) = (workloads::zipf(), SHAPE);
    let ours = ConservativeCountMin::with_shape(width, depth, Seed::DEFAULT).unwrap();
    let oxide = sketch_oxide::ConservativeCountMin::with_dimensions(width, depth).unwrap();
    Race::new(keys.len())
        .ours(ours, move |sketch| feed(sketch, keys))
        .peer("sketch_oxide", oxide, |sketch| {
            keys.iter().for_each(|key| sketch.update(key))
        })
        .peer(
            "count-min-sketch",
            Sketches::<u64>::new(SHAPE).count_min_sketch,
            |sketch| keys.iter().for_each(|key| sketch.increment(key)),
        )
}

/// The peer holds as many keys as ours does after this stream, and is lent them.
fn heap<K: Item + Hash + Ord + Clone>(
    keys: &'static [K],
    feed: fn(&mut CountMinHeap<K>, &[K]),
) -> Race {
    let (width, depth) = SHAPE;
    let mut ours = CountMinHeap::with_shape(width, depth, Seed::DEFAULT).unwrap();
    feed(&mut ours, keys);
    let cells = pdatastructs::countminsketch::CountMinSketch::with_params(width, depth);
    let peer = CMSHeap::new(ours.top(usize::MAX).len(), cells);
    Race::new(keys.len())
        .ours(ours, move |sketch| feed(sketch, keys))
        .peer("pdatastructs", peer, |heap| {
            keys.iter().for_each(|key| heap.add(key))
        })
}

fn dyadic() -> Race {
    let values = &workloads::zipf()[..200_000];
    let sketch = DyadicCountMin::with_error(32, 0.01, 0.01, Seed::DEFAULT).unwrap();
    Race::new(values.len()).ours(sketch, |sketch| {
        sketch.extend(values.iter().map(|value| value >> 32))
    })
}
