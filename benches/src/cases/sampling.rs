use dipnet::{
    prelude::*,
    sampling::{Ams, PrioritySampler, Reservoir, WeightedReservoir},
};
use dipnet_testkit::streams::{self, Random};
use pdatastructs::{rand, reservoirsampling::ReservoirSampling};
use sketch_oxide::sampling::{ReservoirSampling as OxideReservoir, VarOptSampling};

use crate::{Case, Race, workloads};

const SIZE: usize = 1000;

pub(super) fn cases() -> Vec<Case> {
    vec![
        Case::new("reservoir/1000/batch", 5.0, || {
            reservoirs(|reservoir, items| reservoir.update_batch(items))
        })
        .with_goal(50.0),
        Case::new("reservoir/1000/single", 1.0, || {
            reservoirs(|reservoir, items| items.iter().for_each(|item| reservoir.update(item)))
        }),
        Case::new("reservoir/1000/text/batch", 5.0, text_reservoirs),
        Case::new("reservoir/1000/merge", 1.0, merges),
        Case::new("weighted-reservoir/1000/batch", 1.0, || {
            weighted(|| WeightedReservoir::new(SIZE, Seed::DEFAULT).unwrap())
        }),
        Case::new("priority/1000/batch", 1.0, || {
            weighted(|| PrioritySampler::new(SIZE, Seed::DEFAULT).unwrap())
        }),
        Case::new("ams/4096/zipf/batch", 1.0, moments),
    ]
}

/// Our generator for `pdatastructs`, whose default one is cryptographic and slower.
struct Xoshiro(Random);

impl rand::RngCore for Xoshiro {
    fn next_u32(&mut self) -> u32 {
        self.0.next_u64() as u32
    }

    fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        bytes.fill_with(|| self.0.next_u64() as u8);
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), rand::Error> {
        self.fill_bytes(bytes);
        Ok(())
    }
}

/// Each pass starts from empty, because a sampler does less and less work as its stream grows.
fn reservoirs(feed: fn(&mut Reservoir<u64>, &[u64])) -> Race {
    let items = workloads::all_different();
    Race::new(items.len())
        .ours((), move |()| {
            let mut reservoir = Reservoir::new(SIZE, Seed::DEFAULT).unwrap();
            feed(&mut reservoir, items);
            reservoir
        })
        .peer("pdatastructs", (), |()| {
            let mut reservoir = ReservoirSampling::new(SIZE, Xoshiro(streams::random(0)));
            items.iter().for_each(|&item| reservoir.add(item));
            reservoir
        })
        .peer("sketch_oxide", (), |()| oxide_reservoir(0))
}

/// Both sides sample references, and copy the strings that they end with.
fn text_reservoirs() -> Race {
    let items = workloads::zipf_text();
    Race::new(items.len())
        .ours((), move |()| {
            let mut reservoir = Reservoir::<&String>::new(SIZE, Seed::DEFAULT).unwrap();
            reservoir.extend(items);
            reservoir
                .into_sample()
                .into_iter()
                .cloned()
                .collect::<Vec<String>>()
        })
        .peer("pdatastructs", (), move |()| {
            let mut reservoir = ReservoirSampling::new(SIZE, Xoshiro(streams::random(0)));
            items.iter().for_each(|item| reservoir.add(item));
            reservoir
                .reservoir()
                .iter()
                .copied()
                .cloned()
                .collect::<Vec<String>>()
        })
}

fn oxide_reservoir(seed: u64) -> OxideReservoir<u64> {
    let mut reservoir = OxideReservoir::with_seed(SIZE, seed).unwrap();
    for &item in workloads::all_different() {
        reservoir.update(item);
    }
    reservoir
}

fn merges() -> Race {
    let ours = |seed| {
        let mut reservoir = Reservoir::new(SIZE, Seed::new(seed)).unwrap();
        reservoir.update_batch(workloads::all_different());
        reservoir
    };
    Race::new(SIZE)
        .ours([0, 1].map(ours), |[one, other]| {
            let mut merged = one.clone();
            merged.merge(other).map(|()| merged).unwrap()
        })
        .peer(
            "sketch_oxide",
            [0, 1].map(oxide_reservoir),
            |[one, other]| {
                let mut merged = one.clone();
                merged.merge(other).map(|()| merged).unwrap()
            },
        )
}

/// VarOpt is the nearest that a peer has to either weighted sampler.
fn weighted<S: Extend<(u64, f64)> + 'static>(build: fn() -> S) -> Race {
    let weights = streams::zipf(1000, 1.1, 0).map(|weight| weight as f64);
    let items: Vec<(u64, f64)> = (0..1_000_000).zip(weights).collect();
    Race::new(items.len())
        .ours(items.clone(), move |items| {
            let mut sampler = build();
            sampler.extend(items.iter().copied());
            sampler
        })
        .peer("sketch_oxide", items, |items| {
            let mut sampler = VarOptSampling::with_seed(SIZE, 0).unwrap();
            for &(item, weight) in &*items {
                sampler.update(item, weight);
            }
            sampler
        })
}

/// No peer estimates every moment, so the comparison is with counting exactly.
fn moments() -> Race {
    let keys = workloads::zipf();
    Race::new(keys.len())
        .ours((), move |()| {
            let mut ams = Ams::with_samples(4096, Seed::DEFAULT).unwrap();
            ams.update_batch(keys);
            ams
        })
        .peer("exact hash map", (), |()| {
            let mut counts = foldhash::HashMap::<u64, u64>::default();
            keys.iter()
                .for_each(|&key| *counts.entry(key).or_default() += 1);
            counts
        })
}
