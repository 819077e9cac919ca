use std::hash::Hash;

use count_min_sketch::CountMinSketch64;
use dipnet::{Item, linear::CountMin, prelude::*};
use dipnet_testkit::streams;

use crate::{Case, Race, peer_hasher::FoldHash, workloads};

type DataSketches = datasketches::countmin::CountMinSketch<u64>;
type PDataStructs<K> = pdatastructs::countminsketch::CountMinSketch<K, u64, FoldHash>;

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    cases.extend(updates(
        "272x25/uniform",
        (272, 25),
        workloads::uniform,
        [6.0, 1.3],
    ));
    cases.extend(updates(
        "2048x5/zipf",
        (2048, 5),
        workloads::zipf,
        [3.0, 1.3],
    ));
    cases.extend(updates(
        "1048576x5/different",
        (1 << 20, 5),
        workloads::all_different,
        [3.5, 1.3],
    ));
    cases.extend(updates(
        "2048x5/zipf-text",
        (2048, 5),
        workloads::zipf_text,
        [2.5, 1.0],
    ));
    cases.push(Case::new("count-min/2048x5/zipf/query", 1.0, || {
        queries(
            Sketches::fed((2048, 5), workloads::zipf()),
            workloads::zipf(),
        )
    }));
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
        }),
        Case::new(
            format!("count-min/{name}/single"),
            single_target,
            move || race(|sketch, keys| keys.iter().for_each(|key| sketch.update(key))),
        ),
    ]
}

/// One increment in each row for each item, at random columns that are already known.
fn with_floor(race: Race, (width, depth): (usize, usize)) -> Race {
    let columns: Vec<u32> = streams::uniform(width as u64, 0)
        .take(race.items)
        .map(|column| column as u32 - 1)
        .collect();
    race.floor(vec![0_u64; width * depth], move |cells| {
        for batch in columns.chunks(256) {
            for row in cells.chunks_exact_mut(width) {
                batch.iter().for_each(|&column| row[column as usize] += 1);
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
