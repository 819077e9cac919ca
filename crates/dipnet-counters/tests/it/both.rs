//! What `MisraGries` and `SpaceSaving` both promise, run for each.

use std::collections::BTreeMap;

use dipnet_counters::{Item, Ranked};
use proptest::{collection::vec, prelude::*};

/// Shards of (key, weight), and the choices that make a merge tree of them.
pub(crate) fn shards() -> impl Strategy<Value = (Vec<Vec<(u8, u64)>>, Vec<usize>)> {
    let key = prop_oneof![0..3_u8, 0..40_u8];
    let weight = prop_oneof![6 => Just(1_u64), 3 => 0..10_u64, 1 => 0..1000_u64];
    (vec(vec((key, weight), 0..80), 1..7), vec(0..60_usize, 12))
}

pub(crate) fn merge_tree<S: dipnet_counters::Merge>(mut parts: Vec<S>, choices: &[usize]) -> S {
    for pair in choices.chunks(2).take(parts.len() - 1) {
        let other = parts.swap_remove(pair[0] % parts.len());
        let into = pair[1] % parts.len();
        parts[into].merge(&other).unwrap();
    }
    parts.remove(0)
}

pub(crate) fn weights<'a>(updates: impl IntoIterator<Item = &'a (u8, u64)>) -> BTreeMap<u8, u64> {
    let mut weights = BTreeMap::new();
    for &(key, weight) in updates {
        *weights.entry(key).or_default() += weight;
    }
    weights
}

fn print<K: std::fmt::Display>(rows: &[Ranked<K>]) -> String {
    let line = |row: &Ranked<K>| {
        let marks = (row.is_certain(), row.is_rank_certain());
        format!("{} {} {marks:?}", row.key(), row.frequency())
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

thread_local! {
    static COMPARISONS: std::cell::Cell<u64> = const { std::cell::Cell::new(0) };
}

/// A key that is not `Ord` or saveable, and counts how often it is compared.
#[derive(Clone, Eq)]
struct Watched(u64);

impl PartialEq for Watched {
    fn eq(&self, other: &Self) -> bool {
        COMPARISONS.set(COMPARISONS.get() + 1);
        self.0 == other.0
    }
}

impl Item for Watched {
    fn fingerprint(&self, hasher: &dipnet_counters::Fingerprinter) -> u64 {
        self.0.fingerprint(hasher)
    }
}

/// A key with only three hashes.
#[derive(Clone, PartialEq, Eq)]
struct Colliding(u64);

impl Item for Colliding {
    fn fingerprint(&self, hasher: &dipnet_counters::Fingerprinter) -> u64 {
        (self.0 % 3).fingerprint(hasher)
    }
}

macro_rules! tests_of {
    ($module:ident, $summary:ident, $golden:literal) => {
        mod $module {
            use dipnet_counters::{ErrorKind, prelude::*, $summary as Summary};
            use dipnet_testkit::{
                Contract, MergeLaw, assert_refused, measure_allocations, moby_dick_words, oracle,
                seeded, streams,
            };

            use super::*;

            fn fed(capacity: usize, words: &str) -> Summary<String> {
                let mut summary = Summary::with_capacity(capacity).unwrap();
                summary.update_batch(words.split_whitespace());
                summary
            }

            #[test]
            fn keeps_the_contract() {
                Contract::new(
                    |_| Summary::<u64>::with_capacity(12).unwrap(),
                    streams::zipf(200, 1.1, 0).take(2000),
                    |summary, key| summary.update(key),
                    |summary| format!("{}\n{}", print(&summary.top(6)), summary.frequency(&999)),
                )
                .clears(|summary| summary.clear())
                .batches::<u64>()
                .extends()
                .weighs::<u64>(1)
                .merges(MergeLaw::SameBound)
                .makes_fresh(MergeLaw::SameBound)
                .refuses_to_merge("capacity", |_| Summary::with_capacity(13).unwrap())
                .matches_and_merges_golden($golden, MergeLaw::SameBound);
            }

            #[test]
            fn keeps_the_contract_on_weighted_text() {
                let weighted = streams::zipf(200, 1.1, 0).zip(streams::uniform(1000, 1));
                Contract::new(
                    |_| Summary::<String>::with_capacity(5).unwrap(),
                    weighted.map(|(key, weight)| (streams::text(key), weight)).take(600),
                    |summary, (key, weight)| summary.update_weighted(key.as_str(), *weight),
                    |summary| print(&summary.top(3)),
                )
                .clears(|summary| summary.clear())
                .matches_and_merges_golden(concat!($golden, "-text"), MergeLaw::SameBound);
            }

            #[test]
            fn a_lower_capacity_frees_memory_and_a_higher_is_refused() {
                let mut summary = Summary::<u64>::with_capacity(1000).unwrap();
                summary.extend(streams::zipf(100_000, 1.1, 0).take(20_000));
                let before = summary.to_bytes();
                for bad in [0, 1001] {
                    let refusal = summary.reduce_capacity(bad);
                    assert_refused(refusal, ErrorKind::InvalidParameter, "capacity");
                }
                assert_eq!(summary.to_bytes(), before);
                summary.reduce_capacity(20).unwrap();
                assert!(summary.memory_bytes() < 3000 && *summary.top(1)[0].key() == 1);
            }

            proptest! {
                #![proptest_config(seeded(600))]

                #[test]
                fn every_claim_holds_on_any_stream_and_merge_tree(
                    (shards, choices) in shards(),
                    later in vec((0..40_u8, 0..5_u64), 0..30),
                    capacity in 1..25_usize,
                    spare in vec(prop_oneof![2 => Just(0), 1 => 1..30_usize], 6),
                    n in 0..8_usize,
                    percent in 1..=60_u64,
                ) {
                    let parts = shards.iter().zip(spare).map(|(shard, spare)| {
                        let mut part = Summary::<u8>::with_capacity(capacity + spare).unwrap();
                        shard.iter().for_each(|(key, weight)| part.update_weighted(key, *weight));
                        part.reduce_capacity(capacity).unwrap();
                        part
                    });
                    let mut summary = merge_tree(parts.collect(), &choices);
                    later.iter().for_each(|(key, weight)| summary.update_weighted(key, *weight));
                    let summary = Summary::<u8>::from_bytes(&summary.to_bytes()).unwrap();

                    let truth = weights(shards.iter().flatten().chain(&later));
                    let weight_of = |key: u8| truth.get(&key).copied().unwrap_or(0);
                    let total: u64 = truth.values().sum();
                    prop_assert_eq!(summary.total(), total);
                    prop_assert!(summary.max_error() <= total / summary.epsilon().recip().round() as u64);
                    for key in 0..=40 {
                        let found = summary.frequency(&key);
                        prop_assert!(found.contains(weight_of(key)));
                        prop_assert!(found.upper() - found.lower() <= summary.max_error());
                    }

                    let mut exact_order: Vec<u8> = (0..=40).collect();
                    exact_order.sort_by_key(|&key| std::cmp::Reverse(weight_of(key)));
                    for (place, row) in summary.top(n).iter().enumerate() {
                        prop_assert!(!row.is_certain() || exact_order[..n].contains(row.key()));
                        prop_assert!(!row.is_rank_certain() || exact_order[place] == *row.key());
                        prop_assert!(row.is_rank_certain() || summary.max_error() > 0);
                    }

                    let phi = percent as f64 / 100.0;
                    let is_heavy = |key| total > 0 && 100 * weight_of(key) >= percent * total;
                    let Ok(hitters) = summary.heavy_hitters(phi) else {
                        prop_assert!(phi <= summary.epsilon());
                        return Ok(());
                    };
                    for key in (0..=40).filter(|&key| is_heavy(key)) {
                        prop_assert!(hitters.iter().any(|row| *row.key() == key));
                    }
                    for (place, row) in hitters.iter().enumerate() {
                        let reach = weight_of(*row.key()) + summary.max_error();
                        prop_assert!(100 * reach >= percent * total);
                        prop_assert!(!row.is_certain() || is_heavy(*row.key()));
                        prop_assert!(!row.is_rank_certain() || exact_order[place] == *row.key());
                    }
                }

                #[test]
                fn intervals_hold_when_counts_saturate(
                    shards in vec(vec((0..8_u8, prop_oneof![1..4_u64, any::<u64>(), Just(u64::MAX)]), 0..20), 1..4),
                    capacity in 1..5_usize,
                ) {
                    let mut summary = Summary::<u8>::with_capacity(capacity).unwrap();
                    let mut truth = [0_u128; 8];
                    for shard in &shards {
                        let mut part = Summary::with_capacity(capacity).unwrap();
                        let mut reopened = part.clone();
                        for (key, weight) in shard {
                            part.update_weighted(key, *weight);
                            reopened.update_weighted(key, *weight);
                            reopened = Summary::from_bytes(&reopened.to_bytes()).unwrap();
                            truth[usize::from(*key)] += u128::from(*weight);
                        }
                        prop_assert_eq!(part.to_bytes(), reopened.to_bytes());
                        summary.merge(&part).unwrap();
                    }
                    for (key, truth) in (0..).zip(truth) {
                        let found = summary.frequency(&key);
                        prop_assert!(found.contains(truth.try_into().unwrap_or(u64::MAX)));
                        prop_assert!(!found.is_exact() || u128::from(found.value()) == truth);
                    }
                }
            }

            #[test]
            fn a_batch_equals_the_loop_at_any_capacity_and_skew() {
                for (capacity, skew) in [(1, 2.0), (33, 1.0), (40, 0.0), (100, 1.5), (300, 0.7), (9, 0.0)] {
                    let keys: Vec<u64> = streams::zipf(700, skew, 0).take(30_000).collect();
                    for head_start in [0, 5000, u64::MAX - 15_000] {
                        let mut looped = Summary::with_capacity(capacity).unwrap();
                        looped.update_weighted(&3, head_start);
                        let mut batched = looped.clone();
                        for keys in keys[..9000].chunks(1000).chain([&keys[9000..]]) {
                            keys.iter().for_each(|key| looped.update(key));
                            batched.update_batch(keys);
                            assert!(batched.to_bytes() == looped.to_bytes());
                        }
                    }
                }
            }

            #[test]
            fn every_key_is_found_as_the_index_grows_past_sixteen_bits() {
                let keys: Vec<u64> = streams::zipf(1_000_000, 0.7, 0).take(300_000).collect();
                let mut summary = Summary::with_capacity(40_000).unwrap();
                summary.update_batch(&keys);
                assert!(summary.max_error() > 0);
                assert!(summary.iter().all(|(key, count)| summary.frequency(key) == count));
                for (key, count) in oracle::counts(&keys) {
                    assert!(summary.frequency(key).contains(count));
                }
            }

            #[test]
            fn keys_of_the_same_hash_are_kept_apart() {
                let keys: Vec<u64> = streams::zipf(300, 1.0, 0).take(5000).collect();
                let mut plain = Summary::with_capacity(50).unwrap();
                let mut colliding = Summary::with_capacity(50).unwrap();
                plain.update_batch(&keys);
                colliding.extend(keys.iter().copied().map(Colliding));
                assert!(plain.iter().eq(colliding.iter().map(|(key, count)| (&key.0, count))));
            }

            #[test]
            fn the_largest_weight_twice_stays_large() {
                let mut once = fed(2, "b");
                once.update_weighted("a", u64::MAX);
                let (mut directly, mut merged) = (once.clone(), once.clone());
                directly.update_weighted("a", u64::MAX);
                merged.merge(&once).unwrap();
                for summary in [directly, merged] {
                    let found = summary.frequency("a");
                    assert_eq!((found.lower(), found.upper()), (u64::MAX - 1, u64::MAX));
                    assert_eq!(summary.total(), u64::MAX);
                    assert_eq!(summary.heavy_hitters(0.9).unwrap()[0].key(), "a");
                }
            }

            #[test]
            fn a_merge_is_seen_and_covers_an_evicted_key() {
                let mut summary = fed(2, "a b b c");
                assert!(summary.frequency("a").upper() < 4);
                summary.merge(&fed(2, "a a a")).unwrap();
                assert!(summary.frequency("a").contains(4));
                assert_eq!(summary.top(1)[0].key(), "a");
            }

            #[test]
            fn loading_keeps_the_capacity() {
                let reopen = |words| Summary::<String>::from_bytes(&fed(10, words).to_bytes()).unwrap();
                let mut summary = reopen("a a a");
                summary.merge(&reopen("b b")).unwrap();
                assert_eq!(summary.capacity(), 10);
                assert_eq!(print(&summary.top(5)), "a 3 (true, true)\nb 2 (true, true)");
            }

            #[test]
            fn an_overflowed_summary_does_not_look_exact() {
                let summary = fed(2, "a a b c d e f");
                assert!(summary.frequency("a").contains(2));
                for key in ["b", "c", "d", "e", "f"] {
                    let found = summary.frequency(key);
                    assert!(found.contains(1) && !found.is_exact(), "{key} is {found}");
                }
                assert!(!summary.top(2)[1].is_certain());
            }

            #[test]
            fn a_batch_tells_apart_keys_that_share_a_hash() {
                #[derive(Clone, Debug, PartialEq, Eq)]
                struct Twin(u64);
                impl Item for Twin {
                    fn fingerprint(&self, hasher: &dipnet_counters::Fingerprinter) -> u64 {
                        (self.0 / 2).fingerprint(hasher)
                    }
                }
                let keys: Vec<Twin> = streams::zipf(2000, 1.1, 0).take(20_000).map(Twin).collect();
                let mut batched = Summary::<Twin>::with_capacity(200).unwrap();
                let mut looped = batched.clone();
                batched.update_batch(&keys);
                keys.iter().for_each(|key| looped.update(key));
                assert!(batched.iter().eq(looped.iter()));
            }

            #[test]
            fn keys_need_not_be_text_and_load_only_as_their_type() {
                let mut summary = Summary::<Vec<u8>>::with_capacity(4).unwrap();
                summary.update_batch(b"\xff\n\xfe\n\xff".split(|&byte| byte == b'\n'));
                let opened = Summary::<Vec<u8>>::from_bytes(&summary.to_bytes()).unwrap();
                assert_eq!(opened.iter().len(), 2);
                assert_eq!(opened.frequency(&b"\xff"[..]).to_string(), "2");
                assert_refused(Summary::<String>::from_bytes(&summary.to_bytes()), ErrorKind::WrongType, "bytes");
            }

            #[test]
            fn a_weight_of_zero_changes_nothing() {
                let mut summary = fed(1, "a b");
                summary.update_weighted("c", 0);
                assert_eq!(summary.to_bytes(), fed(1, "a b").to_bytes());
            }

            #[test]
            fn bad_parameters_are_named() {
                let invalid = ErrorKind::InvalidParameter;
                for bad in [0.0, 1.0, 2.0, -1.0, f64::NAN] {
                    assert_refused(Summary::<u64>::with_error(bad), invalid, "epsilon");
                }
                assert_refused(Summary::<u64>::with_error(1e-18), ErrorKind::TooLarge, "epsilon");
                for bad in [0, usize::MAX / 18] {
                    assert_refused(Summary::<u64>::with_capacity(bad), invalid, "capacity");
                }
                for bad in [0.0, 2.0, -1.0, f64::NAN] {
                    assert_refused(fed(2, "a").heavy_hitters(bad), invalid, "phi");
                }
                assert_refused(fed(2, "a b c d e f").heavy_hitters(0.1), ErrorKind::InvalidInput, "phi");
                for epsilon in [1.0_f64.next_down(), 0.99, 0.5, 0.3, 1e-8] {
                    assert!(Summary::<u64>::with_error(epsilon).unwrap().epsilon() <= epsilon);
                }
            }

            #[test]
            fn finds_the_heavy_words_of_moby_dick() {
                let Some(words) = moby_dick_words() else { return };
                let truth = oracle::counts(&words);
                let summarise = |words: &[String]| {
                    let mut summary = Summary::<String>::with_error(0.005).unwrap();
                    summary.update_batch(words);
                    summary
                };
                let merged = merge_tree(words.chunks(40_000).map(summarise).collect(), &[1; 12]);
                for summary in [summarise(&words), merged] {
                    let hitters = summary.heavy_hitters(0.01).unwrap();
                    for (word, &count) in &truth {
                        assert!(summary.frequency(*word).contains(count));
                        let is_listed = hitters.iter().any(|row| row.key() == *word);
                        assert!(is_listed || 100 * count < summary.total(), "{word} is missing");
                        assert!(!is_listed || 200 * count >= summary.total(), "{word} is light");
                    }
                    assert_eq!(hitters[0].key(), "the");
                    assert!(hitters.iter().all(|row| row.is_certain() && row.is_rank_certain()));
                    println!("{} hitters, error {}", hitters.len(), summary.max_error());
                }
            }

            #[test]
            fn memory_is_flat_from_a_million_to_ten_million_keys() {
                let mut summary = Summary::<u64>::with_capacity(768).unwrap();
                let mut keys = streams::all_different();
                summary.extend(keys.by_ref().take(1_000_000));
                let at_a_million = summary.memory_bytes();
                summary.extend(keys.take(9_000_000));
                assert_eq!(summary.memory_bytes(), at_a_million);
                assert!(at_a_million < 768 * 120, "{at_a_million} bytes");
                println!("{at_a_million} bytes");
            }

            #[test]
            fn allocations_of_evicted_keys_are_reused_but_not_kept_for_good() {
                let keys: Vec<String> = (0..20_000).map(streams::text).collect();
                let mut summary = Summary::<String>::with_capacity(500).unwrap();
                summary.update_batch(&keys);
                let settled = summary.memory_bytes();
                let allocations = measure_allocations(|| summary.update_batch(&keys));
                assert!(allocations.count_total <= 20_000 / 25, "{allocations:?}");

                summary.extend((0..2000).map(|key| format!("{key:1000}")));
                assert!(summary.memory_bytes() > 5 * settled);
                summary.update_batch(keys.iter().cycle().take(400_000));
                assert_eq!(summary.memory_bytes(), settled);
            }

            #[test]
            fn an_update_compares_few_keys_at_any_capacity_and_weight() {
                let mut summary = Summary::with_capacity(20_000).unwrap();
                let updates = streams::uniform(100_000, 0).zip(streams::uniform(1 << 40, 1));
                for (key, weight) in updates.take(200_000) {
                    summary.update_weighted(&Watched(key), weight);
                }
                assert!(summary.max_error() > 0);
                assert!(COMPARISONS.take() < 200_000);
            }
        }
    };
}
tests_of!(misra_gries, MisraGries, "misra-gries");
tests_of!(space_saving, SpaceSaving, "space-saving");
