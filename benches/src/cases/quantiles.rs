use datasketches::ddsketch::{DdSketchBuilder, MappingKind};
use dipnet::{prelude::*, quantiles::DdSketch};
use dipnet_testkit::streams;

use crate::{Case, Race};

type Peer = datasketches::ddsketch::DdSketch<u64>;

const EPSILON: f64 = 0.01;

pub(super) fn cases() -> Vec<Case> {
    let batch: fn(&mut DdSketch, &[f64]) = |sketch, values| sketch.update_batch(values);
    let single: fn(&mut DdSketch, &[f64]) =
        |sketch, values| values.iter().for_each(|value| sketch.update(value));
    vec![
        Case::new("dd-sketch/positive/batch", 1.0, move || {
            updates(latencies(), batch)
        }),
        Case::new("dd-sketch/positive/single", 1.0, move || {
            updates(latencies(), single)
        }),
        Case::new("dd-sketch/signed/batch", 1.0, move || {
            updates(changes(), batch)
        }),
        Case::new("dd-sketch/query", 1.0, queries),
        Case::new("dd-sketch/merge", 1.0, || {
            repeated(|sum, part| sum.merge(part), |sum, part| sum.merge(part))
        }),
        Case::new("dd-sketch/save", 1.0, || {
            repeated(
                |_, sketch| sketch.to_bytes(),
                |_, sketch| sketch.serialize(),
            )
        }),
        Case::new("dd-sketch/load", 1.0, || {
            let (ours, theirs) = fed();
            let (ours, theirs) = (ours.to_bytes(), theirs.serialize());
            repeated(
                move |_, _| DdSketch::from_bytes(&ours),
                move |_, _| Peer::deserialize(&theirs),
            )
        }),
    ]
}

/// A million values with a long tail.
fn latencies() -> Vec<f64> {
    let draws = streams::uniform(1_000_000, 0).take(1_000_000);
    draws.map(|draw| 1e6 / draw as f64).collect()
}

fn changes() -> Vec<f64> {
    latencies()
        .windows(2)
        .map(|pair| pair[1] - pair[0])
        .collect()
}

fn peer(mapping: MappingKind) -> Peer {
    DdSketchBuilder::new(EPSILON)
        .mapping(mapping)
        .build()
        .unwrap()
}

fn fed() -> (DdSketch, Peer) {
    let (mut ours, mut theirs) = (
        DdSketch::with_error(EPSILON).unwrap(),
        peer(MappingKind::Cubic),
    );
    for value in latencies() {
        ours.update(&value);
        theirs.update(value);
    }
    (ours, theirs)
}

fn updates(values: Vec<f64>, feed: fn(&mut DdSketch, &[f64])) -> Race {
    let values: &[f64] = values.leak();
    let feed_peer = |sketch: &mut Peer| values.iter().for_each(|&value| sketch.update(value));
    Race::new(values.len())
        .ours(DdSketch::with_error(EPSILON).unwrap(), move |sketch| {
            feed(sketch, values)
        })
        .peer("datasketches", peer(MappingKind::Cubic), feed_peer)
        .peer("datasketches", peer(MappingKind::Linear), feed_peer)
}

fn queries() -> Race {
    let (ours, theirs) = fed();
    let shares = || (0..1000).map(|permille| f64::from(permille) / 1000.0);
    Race::new(1000)
        .ours(ours, move |sketch| {
            shares()
                .map(|q| sketch.quantile(q).unwrap().unwrap().value())
                .sum::<f64>()
        })
        .peer("datasketches", theirs, move |sketch| {
            shares()
                .map(|q| sketch.quantile(q).unwrap().unwrap())
                .sum::<f64>()
        })
}

/// Times work on a sketch that may change and one that does not.
fn repeated<A, B>(
    our_work: impl Fn(&mut DdSketch, &DdSketch) -> A + 'static,
    their_work: impl Fn(&mut Peer, &Peer) -> B + 'static,
) -> Race {
    const TIMES: usize = 1000;
    let (ours, theirs) = fed();
    Race::new(TIMES)
        .ours(ours.clone(), move |sketch| {
            (0..TIMES).for_each(|_| _ = std::hint::black_box(our_work(sketch, &ours)))
        })
        .peer("datasketches", theirs.clone(), move |sketch| {
            (0..TIMES).for_each(|_| _ = std::hint::black_box(their_work(sketch, &theirs)))
        })
}
