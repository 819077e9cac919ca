use std::{hash::BuildHasher, rc::Rc};

use dipnet::{
    filters::{BlockedBloom, Bloom},
    prelude::*,
};
use dipnet_testkit::streams;

use crate::{Case, Race, peer_hasher::FoldHash};

const RATE: f64 = 0.01;

/// The keys in a pass. So many touch every line of the largest filter several times.
const MAX_PASS: usize = 5_000_000;

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for (size, capacity, target) in [("100k", 100_000, 1.5), ("50m", 50_000_000, 3.0)] {
        cases.extend(cases_of::<Bloom, FastBloom>(size, capacity, target));
        cases.extend(cases_of::<BlockedBloom, Sbbf>(size, capacity, target));
    }
    cases
}

/// A filter of integers at a rate of 1%.
trait Filter: 'static {
    const NAME: &str;
    fn new(capacity: usize) -> Self;
    fn insert(&mut self, key: u64);
    fn contains(&self, key: u64) -> bool;

    fn insert_all(&mut self, keys: &[u64]) {
        keys.iter().for_each(|&key| self.insert(key));
    }

    fn find_all(&self, keys: &[u64]) -> Vec<bool> {
        keys.iter().map(|&key| self.contains(key)).collect()
    }
}

macro_rules! ours {
    ($filter:ty, $name:literal) => {
        impl Filter for $filter {
            const NAME: &str = $name;

            fn new(capacity: usize) -> Self {
                Self::with_rate(capacity as u64, RATE, Seed::DEFAULT).unwrap()
            }

            #[inline]
            fn insert(&mut self, key: u64) {
                self.update(&key);
            }

            #[inline]
            fn contains(&self, key: u64) -> bool {
                self.contains(&key)
            }

            fn insert_all(&mut self, keys: &[u64]) {
                self.update_batch(keys);
            }

            fn find_all(&self, keys: &[u64]) -> Vec<bool> {
                self.contains_batch(keys)
            }
        }
    };
}
ours!(Bloom, "bloom");
ours!(BlockedBloom, "blocked-bloom");

type FastBloom = fastbloom::BloomFilter<FoldHash>;

impl Filter for FastBloom {
    const NAME: &str = "fastbloom";

    fn new(capacity: usize) -> Self {
        let builder = fastbloom::BloomFilter::with_false_pos(RATE).hasher(FoldHash);
        builder.expected_items(capacity)
    }

    #[inline]
    fn insert(&mut self, key: u64) {
        self.insert(&key);
    }

    #[inline]
    fn contains(&self, key: u64) -> bool {
        self.contains(&key)
    }
}

type Sbbf = sbbf_rs_safe::Filter;

impl Filter for Sbbf {
    const NAME: &str = "sbbf-rs-safe";

    fn new(capacity: usize) -> Self {
        // Its layout needs 10.5 bits for each key at 1%.
        Self::new(21, capacity / 2)
    }

    #[inline]
    fn insert(&mut self, key: u64) {
        self.insert_hash(FoldHash.hash_one(key));
    }

    #[inline]
    fn contains(&self, key: u64) -> bool {
        self.contains_hash(FoldHash.hash_one(key))
    }
}

fn cases_of<Ours: Filter, Peer: Filter>(size: &str, capacity: usize, target: f64) -> Vec<Case> {
    let name = |work| format!("{}/{size}/{work}", Ours::NAME);
    let lookups = move |present: f64, find: fn(&Ours, &[u64]) -> Vec<bool>| {
        move || lookups::<Ours, Peer>(capacity, present, find)
    };
    vec![
        Case::new(name("insert/batch"), target, move || {
            inserts::<Ours, Peer>(capacity, Ours::insert_all)
        }),
        Case::new(name("insert/single"), 1.0, move || {
            inserts::<Ours, Peer>(capacity, |filter, keys| {
                keys.iter().for_each(|&key| filter.insert(key));
            })
        }),
        Case::new(name("absent/batch"), target, lookups(0.0, Ours::find_all)),
        Case::new(name("mixed/batch"), target, lookups(0.5, Ours::find_all)),
        Case::new(name("present/batch"), target, lookups(1.0, Ours::find_all)),
        Case::new(
            name("mixed/single"),
            1.0,
            lookups(0.5, |filter, keys| {
                keys.iter().map(|&key| filter.contains(key)).collect()
            }),
        ),
    ]
}

fn members(count: usize) -> Rc<[u64]> {
    streams::all_different().take(count).collect()
}

fn inserts<Ours: Filter, Peer: Filter>(capacity: usize, insert: fn(&mut Ours, &[u64])) -> Race {
    let keys = members(capacity.min(MAX_PASS));
    Race::new(keys.len())
        .ours(
            (Ours::new(capacity), keys.clone()),
            move |(filter, keys)| {
                insert(filter, keys);
            },
        )
        .peer(Peer::NAME, (Peer::new(capacity), keys), |(filter, keys)| {
            filter.insert_all(keys);
        })
}

/// Asks full filters about keys of which the share `present` are members.
fn lookups<Ours: Filter, Peer: Filter>(
    capacity: usize,
    present: f64,
    find: fn(&Ours, &[u64]) -> Vec<bool>,
) -> Race {
    let members = members(capacity);
    let (mut ours, mut peer) = (Ours::new(capacity), Peer::new(capacity));
    ours.insert_all(&members);
    peer.insert_all(&members);
    let mut random = streams::random(0);
    let keys: Rc<[u64]> = (members.iter().take(MAX_PASS))
        .map(|&member| member ^ u64::from(random.unit() >= present))
        .collect();
    Race::new(keys.len())
        .ours((ours, keys.clone()), move |(filter, keys)| {
            find(filter, keys)
        })
        .peer(Peer::NAME, (peer, keys), |(filter, keys)| {
            filter.find_all(keys)
        })
}
