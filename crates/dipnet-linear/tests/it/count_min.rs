use dipnet_linear::{CountMin, ErrorKind, prelude::*};
use dipnet_testkit::{
    Contract, MergeLaw, assert_refused, moby_dick_words, oracle, seeded, streams, verdict,
};
use proptest::{collection::vec, prelude::*};

fn sketch(width: usize, depth: usize) -> CountMin {
    CountMin::with_shape(width, depth, Seed::DEFAULT).unwrap()
}

#[test]
fn keeps_the_contract() {
    Contract::new(
        |seed| CountMin::with_shape(23, 3, seed).unwrap(),
        streams::zipf(200, 1.1, 0).take(2000),
        |sketch, key| sketch.update(key),
        |sketch| {
            [1, 2, 50, 999]
                .map(|key| sketch.frequency(&key).to_string())
                .join("\n")
        },
    )
    .batches::<u64>()
    .extends()
    .weighs::<u64>(1)
    .updates_in_place::<u64>()
    .keeps_secrets()
    .merges(MergeLaw::SameState)
    .makes_fresh(MergeLaw::SameState)
    .clears(|summary| summary.clear())
    .merges_only_with_its_seed()
    .refuses_to_merge("width", |seed| CountMin::with_shape(24, 3, seed).unwrap())
    .refuses_to_merge("depth", |seed| CountMin::with_shape(23, 4, seed).unwrap())
    .matches_and_merges_golden("count-min", MergeLaw::SameState);
}

#[test]
fn keeps_the_contract_on_text() {
    Contract::new(
        |seed| CountMin::with_shape(23, 3, seed).unwrap(),
        streams::zipf(200, 1.1, 0).take(2000).map(streams::text),
        |sketch, key| sketch.update(key),
        |sketch| sketch.frequency(&streams::text(1)).to_string(),
    )
    .batches::<str>()
    .updates_in_place::<str>()
    .matches_and_merges_golden("count-min-text", MergeLaw::SameState);
}

#[test]
fn a_batch_equals_the_loop_on_a_table_larger_than_the_cache() {
    let (mut batched, mut looped) = (sketch(300_007, 3), sketch(300_007, 3));
    batched.extend(streams::all_different().take(5000));
    streams::all_different()
        .take(5000)
        .for_each(|key| looped.update(&key));
    assert_eq!(batched, looped);
}

#[test]
fn sizes_follow_the_goal() {
    let shape = |sketch: CountMin| (sketch.width(), sketch.depth());
    let sized = |epsilon, delta| CountMin::with_error(epsilon, delta, Seed::DEFAULT).unwrap();
    assert_eq!(shape(sized(0.01, 0.01)), (272, 5));
    assert_eq!(shape(sized(0.01, 0.001)), (272, 7));
    assert_eq!(shape(sized(0.99, 0.99)), (3, 1));
    assert_eq!(shape(sized(0.5, 5e-324)), (6, 745));
    assert!(sized(0.01, 0.01).epsilon() <= 0.01 && sized(0.01, 0.01).delta() <= 0.01);
    let for_many = CountMin::with_error_for_queries(0.01, 0.01, 1_000_000, Seed::DEFAULT).unwrap();
    assert_eq!(shape(for_many), (272, 19));
}

#[test]
fn memory_is_eight_bytes_a_cell_plus_the_coefficients() {
    assert_eq!(
        sketch(272, 25).memory_bytes(),
        size_of::<CountMin>() + 8 * 272 * 25 + 24 * 25
    );
}

#[test]
fn bad_parameters_are_named() {
    let seed = Seed::DEFAULT;
    for bad in [0.0, 1.0, 2.0, -1.0, f64::NAN] {
        assert_refused(
            CountMin::with_error(bad, 0.01, seed),
            ErrorKind::InvalidParameter,
            "epsilon",
        );
        assert_refused(
            CountMin::with_error(0.01, bad, seed),
            ErrorKind::InvalidParameter,
            "delta",
        );
    }
    assert_refused(
        CountMin::with_error(1e-18, 0.01, seed),
        ErrorKind::TooLarge,
        "epsilon",
    );
    assert_refused(
        CountMin::with_error_for_queries(0.1, 0.1, 0, seed),
        ErrorKind::InvalidParameter,
        "queries",
    );
    for bad in [0, usize::MAX] {
        assert_refused(
            CountMin::with_shape(bad, 5, seed),
            ErrorKind::InvalidParameter,
            "width",
        );
        assert_refused(
            CountMin::with_shape(5, bad, seed),
            ErrorKind::InvalidParameter,
            "depth",
        );
    }
    assert_refused(
        CountMin::with_shape(u32::MAX as usize, 2048, seed),
        ErrorKind::TooLarge,
        "width",
    );
}

#[test]
fn overflow_opens_the_interval_and_deleting_closes_it() {
    let mut twice = sketch(64, 4);
    twice.update_weighted("a", i64::MAX);
    let mut merged = twice.clone();
    merged.merge(&twice).unwrap();
    twice.update_weighted("a", i64::MAX);
    assert_eq!(merged, twice);
    assert_eq!(twice.frequency("a").value(), u64::MAX - 1);

    twice.update_weighted("a", 5);
    let open = twice.frequency("a");
    assert_eq!(
        (open.lower(), open.value(), open.upper()),
        (0, u64::MAX, u64::MAX)
    );
    twice.update_weighted("a", -i64::MAX);
    twice.update_weighted("a", -i64::MAX);
    assert_eq!(twice.frequency("a").value(), 5);
}

#[test]
fn a_total_past_128_bits_stays_open_and_saves() {
    let mut doubled = sketch(8, 2);
    doubled.update("a");
    for _ in 0..200 {
        doubled.merge(&doubled.clone()).unwrap();
    }
    let opened = CountMin::from_bytes(&doubled.to_bytes()).unwrap();
    assert_eq!(opened.frequency("a").value(), u64::MAX);
}

#[test]
fn a_lost_total_never_comes_back() {
    let doubled = |weight| {
        let mut sketch = sketch(8, 2);
        sketch.update_weighted("a", weight);
        (0..200).for_each(|_| sketch.merge(&sketch.clone()).unwrap());
        sketch
    };
    let mut lost = doubled(3);
    assert_refused(lost.subtract(&doubled(1)), ErrorKind::InvalidInput, "2^126");
    lost.merge(&doubled(-1)).unwrap();
    lost.update_weighted("a", 5);
    let opened = CountMin::from_bytes(&lost.to_bytes()).unwrap();
    assert_eq!(
        (opened.total(), opened.frequency("a").upper()),
        (i128::MAX, u64::MAX)
    );
}

#[test]
fn only_a_part_of_the_stream_subtracts() {
    let fed = |updates: &[(&str, i64)]| {
        let mut sketch = sketch(64, 4);
        updates
            .iter()
            .for_each(|&(key, weight)| sketch.update_weighted(key, weight));
        sketch
    };
    let mut whole = fed(&[("a", 9), ("b", 5), ("a", -2)]);
    let before = whole.clone();
    for stranger in [("c", 1), ("b", 6), ("a", 13)] {
        assert_refused(
            whole.subtract(&fed(&[stranger])),
            ErrorKind::InvalidInput,
            "not part",
        );
    }
    assert_refused(
        whole.subtract(&sketch(65, 4)),
        ErrorKind::Incompatible,
        "width",
    );
    assert_eq!(whole, before);
    whole.subtract(&fed(&[("b", 5), ("a", -2)])).unwrap();
    assert_eq!(whole, fed(&[("a", 9)]));

    let huge = [("c", i64::MAX); 3];
    whole.merge(&fed(&huge)).unwrap();
    whole.subtract(&fed(&huge)).unwrap();
    assert_eq!(whole.frequency("a").value(), 9);
}

#[test]
fn a_visibly_negative_total_opens_the_interval() {
    let mut overdrawn = sketch(64, 4);
    overdrawn.update_weighted("a", -3);
    assert_eq!(overdrawn.frequency("b").upper(), u64::MAX);
    overdrawn.update_weighted("b", 10);
    let open = overdrawn.frequency("a");
    assert_eq!((open.lower(), open.upper()), (0, u64::MAX));
}

#[test]
fn rows_are_not_correlated() {
    let mut one_key = sketch(64, 4);
    one_key.update(&0);
    assert!(
        (1..=100_000)
            .filter(|key| one_key.frequency(key).value() > 0)
            .count()
            <= 2
    );
}

#[test]
fn keys_are_found_in_any_width() {
    let mut mixed = sketch(1000, 5);
    mixed.update(&-1_i8);
    mixed.update(&0.0);
    mixed.update("text");
    let found = [
        mixed.frequency(&-1_i64),
        mixed.frequency(&-0.0_f32),
        mixed.frequency(b"text"),
    ];
    assert_eq!(found.map(|estimate| estimate.value()), [1; 3]);
    assert!(!found[0].is_exact());
    assert_eq!(mixed.frequency(&u64::MAX).to_string(), "0");
}

#[test]
fn the_interval_covers_at_its_stated_rate_on_the_worst_stream() {
    // Each of 36 keys is just over the error bound, so one collision in every row breaks it.
    for depth in [1, 2, 3] {
        let absent = |seed| {
            let mut sketch = CountMin::with_shape(100, depth, Seed::new(seed)).unwrap();
            (1..=36).for_each(|key| sketch.update_weighted(&key, 1000));
            sketch.frequency(&0)
        };
        let confidence = 1.0 - (-(depth as f64)).exp();
        verdict::assert_coverage(confidence, (0..10_000).map(|seed| absent(seed).contains(0)));
        assert!(
            (0..10_000).any(|seed| !absent(seed).contains(0)),
            "the stream is not a hard one"
        );
    }
}

#[test]
fn every_word_of_moby_dick_is_within_its_bounds() {
    let Some(words) = moby_dick_words() else {
        return;
    };
    let counts = oracle::counts(&words);
    assert_eq!((words.len(), counts.len()), (222_617, 17_348));
    let mut sketch = CountMin::with_error_for_queries(0.001, 0.01, 17_348, Seed::DEFAULT).unwrap();
    sketch.update_batch(&words);
    for (word, count) in counts {
        let estimate = sketch.frequency(word);
        assert!(
            estimate.contains(count),
            "{word}: {count} is not {estimate}"
        );
        assert!(estimate.upper() - estimate.lower() <= 222);
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn never_undercounts_and_deletions_undo_arrivals(
        kept in vec((0..30_usize, 0..1_i64 << 50), 0..60),
        deleted in vec((0..30_usize, 0..i64::MAX), 0..20),
        (width, depth) in (1..40_usize, 1..6_usize),
    ) {
        let (mut plain, mut churned) = (sketch(width, depth), sketch(width, depth));
        let mut truth = [0; 30];
        deleted.iter().for_each(|(key, weight)| churned.update_weighted(key, -weight));
        for (key, weight) in kept {
            plain.update_weighted(&key, weight);
            churned.update_weighted(&key, weight);
            truth[key] += weight as u64;
        }
        deleted.iter().for_each(|(key, weight)| churned.update_weighted(key, *weight));
        prop_assert_eq!(&churned, &plain);
        for (key, count) in truth.into_iter().enumerate() {
            prop_assert!((count..=plain.total() as u64).contains(&plain.frequency(&key).upper()));
        }
    }
}

#[test]
fn a_batch_of_text_equals_the_loop_at_any_depth() {
    let keys: Vec<String> = streams::zipf(300, 1.1, 0)
        .take(1000)
        .map(streams::text)
        .collect();
    for depth in [1, 5, 7] {
        let (mut batched, mut looped) = (sketch(64, depth), sketch(64, depth));
        batched.update_batch(&keys);
        keys.iter().for_each(|key| looped.update(key));
        assert_eq!(batched, looped);
    }
}
