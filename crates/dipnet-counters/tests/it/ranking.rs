use dipnet_counters::{Ranked, SpaceSaving, prelude::*};

fn fed(capacity: usize, updates: &[(char, u64)]) -> SpaceSaving<char> {
    let mut summary = SpaceSaving::with_capacity(capacity).unwrap();
    updates
        .iter()
        .for_each(|(key, weight)| summary.update_weighted(key, *weight));
    summary
}

/// Each key, then `!` if its place is certain, `+` if only its presence is, and `?` otherwise.
fn marks(rows: &[Ranked<char>]) -> String {
    let mark = |row: &Ranked<char>| match (row.is_certain(), row.is_rank_certain()) {
        (true, true) => '!',
        (true, false) => '+',
        (false, _) => '?',
    };
    rows.iter()
        .flat_map(|row| [*row.key(), mark(row)])
        .collect()
}

#[test]
fn exact_ties_are_certain_and_in_key_order() {
    let summary = fed(9, &[('c', 2), ('b', 2), ('z', 3), ('a', 2)]);
    assert_eq!(marks(&summary.top(3)), "z!a!b!");
    assert_eq!(marks(&summary.top(usize::MAX)), "z!a!b!c!");
    assert_eq!(marks(&summary.top(0)), "");
}

#[test]
fn overlapping_intervals_leave_only_their_own_ranks_open() {
    // c is in [48, 53], and any key that is not held in [0, 5].
    let summary = fed(4, &[('a', 90), ('b', 50), ('x', 5), ('d', 20), ('c', 48)]);
    assert_eq!(marks(&summary.top(4)), "a!c+b+d!");
    assert_eq!(marks(&summary.top(2)), "a!c?");
    assert_eq!(
        marks(&summary.heavy_hitters(50.0 / 213.0).unwrap()),
        "a!c?b+"
    );
}

#[test]
fn an_evicted_key_may_win_a_tie() {
    assert_eq!(
        marks(&fed(2, &[('a', 5), ('b', 5), ('c', 20)]).top(2)),
        "c!b?"
    );
}

#[test]
fn a_share_of_exactly_phi_is_heavy() {
    for percent in 1..=100 {
        let summary = fed(2, &[('a', percent), ('b', 100 - percent)]);
        let hitters = summary.heavy_hitters(percent as f64 / 100.0).unwrap();
        assert!(marks(&hitters).contains("a!"), "{percent}%");
    }
    assert_eq!(fed(2, &[]).heavy_hitters(0.1), Ok(Vec::new()));
}
