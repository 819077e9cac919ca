use dipnet_counters::MisraGries;
use dipnet_distinct::HyperLogLog;
use dipnet_quantiles::{DdSketch, Kll};
use dipnet_sampling::Reservoir;
use dipnet_testkit::{Contract, MergeLaw, assert_refused, seeded, streams, verdict};
use dipnet_window::{DecayedSum, ErrorKind, Fresh, Sliding, prelude::*};
use proptest::prelude::*;

use crate::script::{History, assert_reopens, play, script, stamped};

fn users(window: u64, panes: usize, precision: u8, seed: Seed) -> Sliding<HyperLogLog> {
    Sliding::new(
        window,
        panes,
        HyperLogLog::with_precision(precision, seed).unwrap(),
    )
    .unwrap()
}

fn distinct(users: &Sliding<HyperLogLog>) -> String {
    format!(
        "{:?} {:?}",
        users.covers(),
        users.summary().map(|all| all.distinct().to_string())
    )
}

#[test]
fn keeps_the_contract() {
    let build = |seed| users(100, 3, 5, seed);
    Contract::new(
        build,
        streams::uniform(500, 0).take(1000),
        |users, key| users.update(key),
        distinct,
    )
    .batches::<u64>()
    .extends()
    .keeps_secrets()
    .merges(MergeLaw::SameBound)
    .makes_fresh(MergeLaw::SameState)
    .clears(Sliding::clear)
    .merges_only_with_its_seed()
    .refuses_to_merge("window", |seed| users(101, 3, 5, seed))
    .refuses_to_merge("panes", |seed| users(100, 4, 5, seed))
    .refuses_to_merge("precision", |seed| users(100, 3, 6, seed));

    let ticks = (0..1000).map(|index| index / 3);
    let feed = |users: &mut Sliding<_>, (tick, key): &(u64, u64)| users.update_at(*tick, key);
    Contract::new(build, ticks.zip(streams::uniform(500, 0)), feed, distinct)
        .merges(MergeLaw::SameState)
        .matches_and_merges_golden("sliding-hyperloglog", MergeLaw::SameState);

    Contract::new(
        |_| Sliding::new(50, 4, MisraGries::<u64>::with_capacity(3).unwrap()).unwrap(),
        streams::zipf(50, 1.0, 0).take(600),
        |top, key| top.update(key),
        |top| format!("{:?}", top.summary().map(|all| all.top(2))),
    )
    .batches::<u64>()
    .weighs::<u64>(1);
}

#[test]
fn keeps_the_contract_with_coins() {
    let build = |seed| Sliding::new(40, 2, Kll::<u64>::with_capacity(8, seed).unwrap()).unwrap();
    Contract::new(
        build,
        stamped(streams::uniform(500, 0)).take(600),
        |values, (tick, value)| values.update_at(*tick, value),
        |values| {
            format!(
                "{:?}",
                values.summary().map(|all| all.rank(&250).to_string())
            )
        },
    )
    .keeps_secrets()
    .merges(MergeLaw::SameDistribution)
    .makes_fresh(MergeLaw::SameDistribution)
    .clears_to_new_coins(Sliding::clear)
    .refuses_to_merge("same seed", build)
    .matches_golden("sliding-kll");
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn it_is_the_plain_summary_of_the_ticks_that_it_covers(
        window in prop_oneof![9 => 1..120_u64, 1 => Just(u64::MAX)],
        panes in 1..12_usize,
        steps in script((1..50).prop_map(f64::from)),
    ) {
        let empty = DdSketch::with_error(0.01).unwrap();
        let mut values = Sliding::new(window, panes, empty.clone()).unwrap();
        let (mut history, pane) = (History::new(), window.div_ceil(panes as u64));
        for step in &steps {
            play!(values, history, step);
            let (first, start) = (*values.covers().start(), history.now.saturating_sub(window - 1));
            prop_assert!(*values.covers().end() == history.now && first % pane == 0);
            prop_assert!(first <= start && start - first < pane);
            let mut plain = empty.clone();
            plain.extend(history.items.iter().filter(|(tick, _)| *tick >= first).map(|&(_, value)| value));
            prop_assert_eq!(values.summary().unwrap(), plain);
        }
        assert_reopens(&values);
    }
}

#[test]
fn a_batch_by_count_stops_its_clock_at_the_last_tick() {
    let mut batched = users(10, 2, 6, Seed::DEFAULT);
    batched.advance_to(u64::MAX - 12);
    let mut looped = batched.clone();
    batched.extend(0..30);
    (0..30).for_each(|item| looped.update(&item));
    assert_eq!(batched.to_bytes(), looped.to_bytes());
}

#[test]
fn panes_and_shards_draw_their_own_coins() {
    // Two shards of three panes, each pane with the positions 0 to 3. With shared coins, the two
    // items of the sample would have the same position far more often than by chance.
    let mut seen = [0; 2];
    for seed in 0..4000 {
        let mut whole =
            Sliding::new(3, 3, Reservoir::<u8>::new(2, Seed::new(seed)).unwrap()).unwrap();
        let mut shard = whole.fresh(1);
        for tick in 0..3 {
            whole.update_batch_at(tick, &[0, 1, 2, 3]);
            shard.update_batch_at(tick, &[0, 1, 2, 3]);
        }
        whole.merge(&shard).unwrap();
        let summary = whole.summary().unwrap();
        seen[usize::from(summary.sample()[0] == summary.sample()[1])] += 1;
    }
    assert!(
        verdict::fits_distribution(&seen, &[18.0, 5.0].map(|others| 4000.0 * others / 23.0)),
        "{seen:?}"
    );
}

#[test]
fn summaries_of_other_shards_and_other_periods_merge() {
    let mut one = Sliding::new(4, 4, Kll::<u64>::with_capacity(8, Seed::DEFAULT).unwrap()).unwrap();
    let (mut other, mut all) = (one.fresh(0), one.summary().unwrap());
    for tick in 0..40 {
        for shard in [&mut one, &mut other] {
            shard.update_at(tick, &tick);
            if tick % 4 == 3 {
                all.merge(&shard.summary().unwrap()).unwrap();
            }
        }
    }
    assert_eq!(all.total(), 80);
}

#[test]
fn memory_is_that_of_the_panes_with_items() {
    let mut users = users(1 << 40, 1 << 20, 12, Seed::DEFAULT);
    let empty = users.memory_bytes();
    for tick in [0, 1 << 39, 1 << 62] {
        users.update_at(tick, &tick);
    }
    assert!(users.memory_bytes() < empty + 1000);
    assert_eq!(users.summary().unwrap().distinct().value(), 1);
}

#[test]
fn bad_parameters_are_named() {
    let (invalid, empty) = (ErrorKind::InvalidParameter, || {
        DdSketch::with_error(0.01).unwrap()
    });
    assert_refused(Sliding::new(0, 1, empty()), invalid, "window");
    for bad in [0, usize::MAX] {
        assert_refused(Sliding::new(10, bad, empty()), invalid, "panes");
    }
    assert_refused(
        Sliding::new(10, 2, DecayedSum::new(5).unwrap()),
        invalid,
        "clock",
    );
    let saved = Sliding::new(10, 2, empty()).unwrap().to_bytes();
    assert_refused(
        Sliding::<HyperLogLog>::from_bytes(&saved),
        ErrorKind::WrongType,
        "HyperLogLog",
    );
}
