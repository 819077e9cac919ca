use dipnet_sampling::{Bernoulli, ErrorKind, Fingerprinter, KeySampler, prelude::*};
use dipnet_testkit::{assert_refused, oracle, streams, verdict};

use crate::checks::*;

fn kept(sampler: KeySampler, keys: impl IntoIterator<Item = u64>) -> Vec<u64> {
    keys.into_iter().filter(|key| sampler.keeps(key)).collect()
}

#[test]
fn keys_are_kept_independently_also_after_saving() {
    let chance = |kept: u32| 0.3_f64.powi(kept as i32) * 0.7_f64.powi(5 - kept as i32);
    let chances = (0..32_u64).map(|set| (set, chance(set.count_ones())));
    assert_distribution(&chances.collect(), 20_000, |seed| {
        let sampler = KeySampler::with_buckets(3, 10, seed).unwrap();
        assert_eq!(reopened(&sampler), sampler);
        bits(kept(sampler, 0..5))
    });
}

#[test]
fn the_saved_sampler_keeps_the_same_keys_for_good() {
    let golden = include_bytes!("../golden/key-sampler.v1.bin");
    let sampler = KeySampler::with_buckets(1, 10, Seed::new(1)).unwrap();
    assert_eq!(sampler.to_bytes(), golden);
    let opened = KeySampler::from_bytes(golden).unwrap();
    assert_eq!(kept(opened, 0..50), [11, 14, 18, 30, 31, 32]);
    for at in 0..golden.len() {
        let mut flipped = *golden;
        flipped[at] ^= 0xff;
        for damaged in [&flipped, &golden[..at]] {
            let opened = KeySampler::from_bytes(damaged);
            assert_refused(opened, ErrorKind::Damaged, "summary");
        }
    }
}

#[test]
fn sampling_by_user_finds_the_repeats_that_sampling_by_record_loses() {
    // Each of 20,000 users makes three queries once and two twice.
    let (once, twice) = (3.0, 2.0);
    let queries = |user| [0, 1, 2, 3, 4, 3, 4].map(|query| (user, query));
    let records = || (0..20_000_u64).flat_map(queries);
    let repeated_share = |sample: Vec<(u64, u8)>| {
        let counts = oracle::counts(sample);
        counts.values().filter(|&&count| count == 2).count() as f64 / counts.len() as f64
    };

    let users = KeySampler::with_buckets(1, 10, Seed::DEFAULT).unwrap();
    let by_user = records().filter(|(user, _)| users.keeps(user)).collect();
    assert_eq!(repeated_share(by_user), twice / (once + twice));

    let mut by_record = Bernoulli::with_rate(0.1, Seed::DEFAULT).unwrap();
    by_record.extend(records());
    let share = repeated_share(by_record.into_sample());
    let expected = twice / (10.0 * once + 19.0 * twice);
    assert!((share - expected).abs() < 0.005, "{share}");
}

#[test]
fn a_lower_rate_keeps_a_subset() {
    let sample = |buckets| {
        let sampler = KeySampler::with_buckets(buckets, 10, Seed::DEFAULT).unwrap();
        kept(sampler, 0..1000)
    };
    for buckets in 1..10 {
        let (fewer, more) = (sample(buckets), sample(buckets + 1));
        assert!(fewer.len() < more.len() && fewer.iter().all(|key| more.contains(key)));
    }
    assert_eq!(sample(10).len(), 1000);
    let half = KeySampler::with_rate(0.5, Seed::DEFAULT).unwrap();
    assert_eq!(kept(half, 0..1000), sample(5));
}

#[test]
fn scaled_counts_cover_and_are_narrow_on_patterned_keys() {
    for (rate, keys, widest) in [(0.1, 2000, 1050), (0.99, 500, 25), (0.001, 300, 16_000)] {
        for pattern in [|key| key, |key| key << 32, streams::scatter] {
            let count = |seed| {
                let sampler = KeySampler::with_rate(rate, Seed::new(seed)).unwrap();
                sampler.scale_up(kept(sampler, (0..keys).map(pattern)).len() as u64)
            };
            let counts: Vec<_> = (0..500).map(count).collect();
            verdict::assert_coverage(0.99, counts.iter().map(|count| count.contains(keys)));
            assert!(counts.iter().all(|n| n.upper() - n.lower() < widest));
        }
    }
    let all = KeySampler::with_rate(1.0, Seed::DEFAULT).unwrap();
    assert_eq!(all.scale_up(7).to_string(), "7");
    let hardly = KeySampler::with_rate(5e-324, Seed::DEFAULT).unwrap();
    assert_eq!(hardly.scale_up(u64::MAX).lower(), u64::MAX);
}

#[test]
fn kept_keys_still_spread_over_another_hash_with_the_same_seed() {
    let sampler = KeySampler::with_rate(0.05, Seed::DEFAULT).unwrap();
    let (keys, hasher) = (kept(sampler, 0..100_000), Fingerprinter::new(Seed::DEFAULT));
    let mut buckets = [0; 16];
    for key in &keys {
        buckets[(hasher.fingerprint(key) >> 60) as usize] += 1;
    }
    let each = keys.len() as f64 / 16.0;
    assert!(verdict::fits_distribution(&buckets, &[each; 16]));
}

#[test]
fn a_key_is_the_same_in_any_width() {
    for seed in (0..100).map(Seed::new) {
        let half = KeySampler::with_rate(0.5, seed).unwrap();
        assert_eq!(half.keeps(&-1_i8), half.keeps(&-1_i64));
        assert_eq!(half.keeps(&0.0), half.keeps(&-0.0));
        assert_eq!(half.keeps("text"), half.keeps(b"text"));
    }
}

#[test]
fn bad_parameters_are_named() {
    assert_checks_rate(KeySampler::with_rate);
    for (kept, buckets, name) in [(0, 10, "kept"), (11, 10, "kept"), (0, 0, "buckets")] {
        let built = KeySampler::with_buckets(kept, buckets, Seed::DEFAULT);
        assert_refused(built, ErrorKind::InvalidParameter, name);
    }
}
