use std::hash::Hash;

use dipnet::{Item, linear::CountSketch, prelude::*};
use sketch_oxide::{CountSketch as Oxide, Mergeable, Sketch};

use super::count_min::{REPEATS, repeat, with_floor};
use crate::{Case, Race, workloads};

const SMALL: (usize, usize) = (2048, 5);

/// Beyond the second-level cache, like the sketch for an `epsilon` and a `delta` of 0.01.
const LARGE: (usize, usize) = (1 << 17, 7);

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    cases.extend(updates("2048x5/zipf", SMALL, workloads::zipf));
    cases.extend(updates("2048x5/different", SMALL, workloads::all_different));
    cases.extend(updates(
        "131072x7/different",
        LARGE,
        workloads::all_different,
    ));
    cases.extend(updates("2048x5/zipf-text", SMALL, workloads::zipf_text));
    cases.extend([
        Case::new("count-sketch/2048x5/zipf/query", 1.0, || queries(SMALL)),
        Case::new("count-sketch/131072x7/zipf/query", 1.0, || queries(LARGE)),
        Case::new("count-sketch/2048x5/merge", 1.0, || {
            let ((ours, peer), (our_part, peer_part)) = (fed(SMALL), fed(SMALL));
            Race::new(REPEATS)
                .ours(ours, move |sketch| {
                    repeat(|| sketch.merge(&our_part).unwrap())
                })
                .peer("sketch_oxide", peer, move |sketch| {
                    repeat(|| sketch.merge(&peer_part).unwrap())
                })
        }),
        Case::new("count-sketch/2048x5/inner-product", 1.0, || {
            let ((ours, peer), (our_other, peer_other)) = (fed(SMALL), fed(SMALL));
            Race::new(REPEATS)
                .ours(ours, move |sketch| {
                    repeat(|| sketch.inner_product(&our_other).unwrap())
                })
                .peer("sketch_oxide", peer, move |sketch| {
                    repeat(|| sketch.inner_product(&peer_other))
                })
        }),
        Case::new("count-sketch/2048x5/save", 1.0, || {
            let (ours, peer) = fed(SMALL);
            Race::new(REPEATS)
                .ours(ours, |sketch| repeat(|| sketch.to_bytes()))
                .peer("sketch_oxide", peer, |sketch| repeat(|| sketch.serialize()))
        }),
        Case::new("count-sketch/2048x5/load", 1.0, || {
            let (ours, peer) = fed(SMALL);
            Race::new(REPEATS)
                .ours(ours.to_bytes(), |bytes| {
                    repeat(|| CountSketch::from_bytes(bytes).unwrap())
                })
                .peer("sketch_oxide", peer.serialize(), |bytes| {
                    repeat(|| Oxide::deserialize(bytes).unwrap())
                })
        }),
    ]);
    cases
}

fn sketches((width, depth): (usize, usize)) -> (CountSketch, Oxide) {
    // The peer takes no shape and no hasher. These arguments give a width that is a power of two.
    let peer = Oxide::new((4.0 / width as f64).sqrt(), (0.5 - depth as f64).exp()).unwrap();
    assert_eq!((peer.width(), peer.depth()), (width, depth));
    (
        CountSketch::with_shape(width, depth, Seed::DEFAULT).unwrap(),
        peer,
    )
}

fn fed(shape: (usize, usize)) -> (CountSketch, Oxide) {
    let (mut ours, mut peer) = sketches(shape);
    for key in &workloads::zipf()[..100_000] {
        ours.update(key);
        peer.update(key, 1);
    }
    (ours, peer)
}

fn updates<K: Item + Hash>(
    name: &str,
    shape: (usize, usize),
    keys: fn() -> &'static [K],
) -> [Case; 2] {
    let race = move |feed: fn(&mut CountSketch, &[K])| {
        let (keys, (ours, peer)) = (keys(), sketches(shape));
        Race::new(keys.len())
            .ours(ours, move |sketch| feed(sketch, keys))
            .peer("sketch_oxide", peer, |sketch| {
                keys.iter().for_each(|key| sketch.update(key, 1))
            })
    };
    [
        Case::new(format!("count-sketch/{name}/batch"), 5.0, move || {
            with_floor(race(|sketch, keys| sketch.update_batch(keys)), shape)
        })
        .with_goal(15.0),
        Case::new(format!("count-sketch/{name}/single"), 1.0, move || {
            race(|sketch, keys| keys.iter().for_each(|key| sketch.update(key)))
        }),
    ]
}

fn queries(shape: (usize, usize)) -> Race {
    let (keys, (ours, peer)) = (workloads::zipf(), fed(shape));
    Race::new(keys.len())
        .ours(ours, |sketch| {
            keys.iter()
                .map(|key| sketch.frequency(key).value())
                .sum::<i64>()
        })
        .peer("sketch_oxide", peer, |sketch| {
            keys.iter().map(|key| sketch.estimate(key)).sum::<i64>()
        })
}
