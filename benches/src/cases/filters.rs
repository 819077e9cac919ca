use std::{array, cell::LazyCell, hash::BuildHasher, hint::black_box, rc::Rc};

use dipnet::{
    filters::{BlockedBloom, Bloom},
    internal::{Backend, scale_to_index},
    prelude::*,
};
use dipnet_testkit::streams;

use super::count_min::{REPEATS, repeat};
use crate::{Case, Race, floor, peer_hasher::FoldHash, workloads};

const RATE: f64 = 0.01;

const SMALL: usize = 100_000;

/// The keys in a pass. So many touch every line of the largest filter several times.
const MAX_PASS: usize = 5_000_000;

pub(super) fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for (size, capacity, target) in [("100k", SMALL, 1.5), ("50m", 50_000_000, 3.0)] {
        cases.extend(cases_of::<Bloom, FastBloom>(size, capacity, target));
        cases.extend(cases_of::<BlockedBloom, Sbbf>(size, capacity, target));
    }
    cases.extend([
        Case::new("bloom/100k/insert-text/batch", 1.0, text_inserts),
        Case::new("bloom/100k/merge", 1.0, merges),
        Case::new("blocked-bloom/100k/insert/batch-of-8", 0.9, short_inserts),
        Case::new("blocked-bloom/100k/mixed/batch-of-8", 0.9, short_lookups),
        Case::new("blocked-bloom/100k/save", 1.0, saves),
        Case::new("blocked-bloom/100k/load", 1.0, loads),
    ]);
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

/// The memory accesses of one of our filters.
trait Accesses: Filter {
    /// How many places an absent key and a member read, on average.
    const PLACES: [f64; 2];
    /// What is at each place.
    type Unit: Unit;
    /// How many places a member has.
    const HASHES: usize = Self::PLACES[1] as usize;
    fn bits(&self) -> u64;

    /// The place that each of the `multipliers` gives to a fingerprint, among `len`.
    #[inline(always)]
    fn places(fingerprint: u64, multipliers: &[u64; 8], len: usize) -> impl Iterator<Item = usize> {
        let words = multipliers[..Self::HASHES]
            .iter()
            .map(move |&by| fingerprint.wrapping_mul(by));
        words.map(move |word| scale_to_index(word, len))
    }

    /// Hashes each key and writes to its places, but computes no bits.
    fn write_all(units: &mut [Self::Unit], keys: &[u64], multipliers: &[u64; 8]) {
        for fingerprint in keys.iter().map(floor::fingerprinter()) {
            for place in Self::places(fingerprint, multipliers, units.len()) {
                *units[place].word() |= fingerprint;
            }
        }
    }

    /// Hashes each key and reads its places, but computes no bits.
    fn read_all(units: &mut [Self::Unit], keys: &[u64], multipliers: &[u64; 8]) -> Vec<bool> {
        let has = |fingerprint| {
            let places = Self::places(fingerprint, multipliers, units.len());
            places.fold(fingerprint, |all, place| all & *units[place].word()) == 0
        };
        keys.iter().map(floor::fingerprinter()).map(has).collect()
    }

    /// As `read_all`, but stops at the first word whose lowest bit is clear.
    fn read_until_clear(
        units: &mut [Self::Unit],
        keys: &[u64],
        multipliers: &[u64; 8],
    ) -> Vec<bool> {
        let has = |fingerprint| {
            let mut places = Self::places(fingerprint, multipliers, units.len());
            places.all(|place| *units[place].word() & 1 == 1)
        };
        keys.iter().map(floor::fingerprinter()).map(has).collect()
    }
}

/// What one access of a floor reads or writes.
trait Unit: Copy + Default + 'static {
    fn with(self, other: Self) -> Self;
    /// One word of it, which is enough to bring it into the cache.
    fn word(&mut self) -> &mut u64;
}

impl Unit for u64 {
    #[inline(always)]
    fn with(self, other: Self) -> Self {
        self | other
    }

    #[inline(always)]
    fn word(&mut self) -> &mut u64 {
        self
    }
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Line([u64; 8]);

impl Unit for Line {
    #[inline(always)]
    fn with(self, other: Self) -> Self {
        Self(array::from_fn(|word| self.0[word] | other.0[word]))
    }

    #[inline(always)]
    fn word(&mut self) -> &mut u64 {
        &mut self.0[0]
    }
}

macro_rules! ours {
    ($filter:ty, $name:literal, $places:expr, $unit:ty) => {
        impl Accesses for $filter {
            const PLACES: [f64; 2] = $places;
            type Unit = $unit;

            fn bits(&self) -> u64 {
                self.bits()
            }
        }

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
ours!(Bloom, "bloom", [2.0, 7.0], u64);
ours!(BlockedBloom, "blocked-bloom", [1.0, 1.0], Line);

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

fn cases_of<Ours: Accesses, Peer: Filter>(size: &str, capacity: usize, target: f64) -> Vec<Case> {
    let name = |work| format!("{}/{size}/{work}", Ours::NAME);
    let main = |case: Case| case.with_goal(2.0 * target);
    // Filling a large filter takes far longer than the race, so the lookups share one.
    let full = Rc::new(LazyCell::new(move || {
        Rc::new(filled::<Ours, Peer>(capacity))
    }));
    let batch = |work, present| {
        let full = full.clone();
        main(Case::new(name(work), target, move || {
            let race = lookups(Rc::clone(&full), capacity, present, Ours::find_all);
            with_floor::<Ours>(race, full.0.bits(), present, |seen, unit| seen.with(*unit))
        }))
    };
    let single = |work, present| {
        let full = full.clone();
        Case::new(name(work), 1.0, move || {
            let race = lookups(Rc::clone(&full), capacity, present, |filter, keys| {
                keys.iter().map(|&key| filter.contains(key)).collect()
            });
            // How many places an absent key reads is a choice, unless there is only one. Beyond the
            // cache, the fewest are the fastest.
            if present == 1.0 || Ours::HASHES == 1 {
                with_hashed_floor::<Ours, _>(race, full.0.bits(), Ours::read_all)
            } else if present == 0.0 && capacity > SMALL {
                with_hashed_floor::<Ours, _>(race, full.0.bits(), Ours::read_until_clear)
            } else {
                race
            }
        })
    };
    vec![
        main(Case::new(name("insert/batch"), target, move || {
            let race = inserts::<Ours, Peer>(capacity, Ours::insert_all);
            with_floor::<Ours>(race, Ours::new(capacity).bits(), 1.0, |bits, unit| {
                *unit = unit.with(bits);
                bits
            })
        })),
        Case::new(name("insert/single"), 1.0, move || {
            let race = inserts::<Ours, Peer>(capacity, |filter, keys| {
                keys.iter().for_each(|&key| filter.insert(key));
            });
            with_hashed_floor::<Ours, _>(race, Ours::new(capacity).bits(), Ours::write_all)
        }),
        batch("absent/batch", 0.0),
        batch("mixed/batch", 0.5),
        batch("present/batch", 1.0),
        single("absent/single", 0.0),
        single("mixed/single", 0.5),
        single("present/single", 1.0),
    ]
}

/// Folds `access` over as many units as the keys touch, when the share `present` are members.
fn with_floor<Ours: Accesses>(
    race: Race,
    bits: u64,
    present: f64,
    access: impl Fn(Ours::Unit, &mut Ours::Unit) -> Ours::Unit + Copy + 'static,
) -> Race {
    let len = bits as usize / 8 / size_of::<Ours::Unit>();
    let [if_absent, if_present] = Ours::PLACES;
    let per_key = if_absent + present * (if_present - if_absent);
    let places = floor::places(len, (per_key * race.items as f64) as usize);
    race.floor(floor::table(len, Ours::Unit::default()), move |units| {
        Backend::current().run(
            #[inline(always)]
            || floor::visit(units, &places, black_box(Ours::Unit::default()), access),
        )
    })
}

/// A pass over a table, with these keys and these multipliers.
type Pass<Unit, R> = fn(&mut [Unit], &[u64], &[u64; 8]) -> R;

/// Adds the floor of single keys.
fn with_hashed_floor<Ours: Accesses, R: 'static>(
    race: Race,
    bits: u64,
    pass: Pass<Ours::Unit, R>,
) -> Race {
    let (len, keys) = (
        bits as usize / 8 / size_of::<Ours::Unit>(),
        members(race.items),
    );
    let multipliers = array::from_fn(|at| streams::scatter(at as u64 + 1) | 1);
    // Half of a full filter's bits are set.
    let (mut units, mut random) = (floor::table(len, Ours::Unit::default()), streams::random(0));
    for unit in &mut units {
        *unit.word() = random.next_u64();
    }
    race.floor(units, move |units| pass(units, &keys, &multipliers))
}

fn short_inserts() -> Race {
    fn pass<F: Filter>((filter, keys): &mut (F, Rc<[u64]>)) {
        keys.chunks(black_box(8))
            .for_each(|keys| filter.insert_all(keys));
    }
    let race = Race::new(SMALL)
        .ours((BlockedBloom::new(SMALL), members(SMALL)), pass)
        .peer(
            Sbbf::NAME,
            (<Sbbf as Filter>::new(SMALL), members(SMALL)),
            pass,
        );
    with_hashed_floor::<BlockedBloom, _>(
        race,
        BlockedBloom::new(SMALL).bits(),
        BlockedBloom::write_all,
    )
}

fn short_lookups() -> Race {
    fn pass<F: Filter>((filter, keys): &mut (F, Rc<[u64]>)) {
        keys.chunks(black_box(8))
            .for_each(|keys| drop(black_box(filter.find_all(keys))));
    }
    let ((ours, peer), keys) = (
        filled::<BlockedBloom, Sbbf>(SMALL),
        workloads::probes(SMALL, 0.5),
    );
    Race::new(SMALL)
        .ours((ours, keys.clone()), pass)
        .peer(Sbbf::NAME, (peer, keys), pass)
}

fn members(count: usize) -> Rc<[u64]> {
    streams::all_different().take(count).collect()
}

fn filled<Ours: Filter, Peer: Filter>(capacity: usize) -> (Ours, Peer) {
    let (mut ours, mut peer) = (Ours::new(capacity), Peer::new(capacity));
    let (mut members, mut chunk) = (streams::all_different(), vec![0; SMALL]);
    for _ in 0..capacity / SMALL {
        chunk.fill_with(|| members.next().unwrap());
        ours.insert_all(&chunk);
        peer.insert_all(&chunk);
    }
    (ours, peer)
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

/// Asks `full` filters about keys of which the share `present` are members.
fn lookups<Ours: Filter, Peer: Filter>(
    full: Rc<(Ours, Peer)>,
    capacity: usize,
    present: f64,
    find: fn(&Ours, &[u64]) -> Vec<bool>,
) -> Race {
    let keys = workloads::probes(capacity.min(MAX_PASS), present);
    Race::new(keys.len())
        .ours((full.clone(), keys.clone()), move |(full, keys)| {
            find(&full.0, keys)
        })
        .peer(Peer::NAME, (full, keys), |(full, keys)| {
            full.1.find_all(keys)
        })
}

fn text_inserts() -> Race {
    let keys = &workloads::zipf_text()[..SMALL];
    let peer = <FastBloom as Filter>::new(SMALL);
    Race::new(keys.len())
        .ours(Bloom::new(SMALL), move |filter| filter.update_batch(keys))
        .peer(FastBloom::NAME, peer, move |filter| filter.insert_all(keys))
}

fn merges() -> Race {
    let (ours, peer) = filled::<Bloom, FastBloom>(SMALL);
    Race::new(REPEATS)
        .ours(ours.clone(), move |filter| {
            repeat(|| filter.merge(&ours).unwrap())
        })
        .peer(FastBloom::NAME, peer.clone(), move |filter| {
            repeat(|| filter.union(&peer))
        })
}

/// The peer copies its bits, with no header and no checksum.
fn saves() -> Race {
    let (ours, peer) = filled::<BlockedBloom, Sbbf>(SMALL);
    Race::new(REPEATS)
        .floor(ours.to_bytes(), |bytes| {
            repeat(|| floor::checksummed_copy(bytes))
        })
        .ours(ours, |filter| repeat(|| filter.to_bytes()))
        .peer(Sbbf::NAME, peer, |filter| {
            repeat(|| filter.as_bytes().to_vec())
        })
}

fn loads() -> Race {
    let (ours, peer) = filled::<BlockedBloom, Sbbf>(SMALL);
    Race::new(REPEATS)
        .floor(ours.to_bytes(), |bytes| {
            repeat(|| floor::checksummed_copy(bytes))
        })
        .ours(ours.to_bytes(), |bytes| {
            repeat(|| BlockedBloom::from_bytes(bytes).unwrap())
        })
        .peer(Sbbf::NAME, peer.as_bytes().to_vec(), |bytes| {
            repeat(|| Sbbf::from_bytes(bytes).unwrap())
        })
}
