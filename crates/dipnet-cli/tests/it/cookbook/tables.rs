//! The recipes for tables of users and orders.

use std::collections::{BTreeMap, BTreeSet};

use dipnet_testkit::streams;

use super::{at, cook, lines};
use crate::harness::Folder;

/// The four counts that `overlap` prints first.
fn overlap<T: Ord>(a: &BTreeSet<T>, b: &BTreeSet<T>) -> String {
    let both = a.intersection(b).count();
    let (first, second) = (a.len() - both, b.len() - both);
    let either = both + first + second;
    format!("both\t{both}\nonly-first\t{first}\nonly-second\t{second}\neither\t{either}\n")
}

#[test]
fn users_are_counted_and_compared_without_their_ids() {
    let folder = Folder::with("secret", "sixteen bytes or more");
    let days = Vec::from_iter((1..=7).map(|day| {
        let users = Vec::from_iter(streams::zipf(5000, 0.9, day).take(1500));
        let rows = users.iter().map(|user| format!("user{user}@example.com,1"));
        folder.write(
            &format!("day{day}.csv"),
            format!("user,views\n{}", lines(rows)),
        );
        BTreeSet::from_iter(users)
    }));
    let [daily, weekly, back, new] = cook("without keeping", &folder);

    let union = |days: &[BTreeSet<u64>]| BTreeSet::from_iter(days.iter().flatten().copied());
    assert_eq!(daily, lines(days.iter().map(|day| day.len().to_string())));
    assert_eq!(weekly, format!("{}\n", union(&days).len()));
    assert!(back.starts_with(&overlap(&days[0], &days[6])), "{back}");
    assert!(
        new.starts_with(&overlap(&union(&days[..6]), &days[6])),
        "{new}"
    );
    for name in ["day1.dip", "week.dip"] {
        assert!(!String::from_utf8_lossy(&folder.read(name)).contains("example"));
    }
}

#[test]
fn sessions_are_those_of_the_sorted_records() {
    let mut random = streams::random(5);
    let clicks = (0..24).map(|_| {
        (
            ["ann", "bob"][random.below(2) as usize],
            9 * 3600 + random.below(4 * 3600),
        )
    });
    let clicks = Vec::from_iter(clicks);
    let rows = clicks
        .iter()
        .map(|(user, second)| format!("{},{user}", at(*second)));
    let [found] = cook(
        "sessions",
        &Folder::with("clicks.csv", format!("at,user\n{}", lines(rows))),
    );

    let mut sorted = clicks;
    sorted.sort_unstable();
    let sessions = sorted
        .chunk_by(|a, b| a.0 == b.0 && b.1 - a.1 <= 30 * 60)
        .map(|session| {
            let ((user, first), (_, last)) = (session[0], session[session.len() - 1]);
            (
                last,
                format!("{user}\t{}\t{}\t{}", at(first), session.len(), last - first),
            )
        });
    let by_end = BTreeMap::from_iter(sessions);
    assert!(by_end.len() > 2);
    assert_eq!(
        found.split_once('\n').unwrap().1,
        lines(by_end.into_values())
    );
}

#[test]
fn a_split_by_key_shares_nothing_and_loses_nothing() {
    let customers = streams::zipf(800, 0.7, 6).take(3000).zip(1..);
    let orders = Vec::from_iter(customers.map(|(customer, order)| format!("c{customer},{order}")));
    let folder = Folder::with(
        "orders.csv",
        format!("customer,order\n{}", lines(orders.clone())),
    );
    let [_, _, shared] = cook("training", &folder);

    let [train, test] =
        ["train.csv", "test.csv"].map(|name| String::from_utf8(folder.read(name)).unwrap());
    let [train, test] = [&train, &test].map(|file| file.strip_prefix("customer,order\n").unwrap());
    let mut rejoined = Vec::from_iter(train.lines().chain(test.lines()));
    rejoined.sort_by_key(|row| row.split_once(',').unwrap().1.parse::<u64>().unwrap());
    assert_eq!(rejoined, orders);
    let [train, test] = [train, test]
        .map(|rows| BTreeSet::from_iter(rows.lines().map(|row| row.split(',').next())));
    assert!(train.is_disjoint(&test) && shared.starts_with(&overlap(&train, &test)));
    assert!((0.15..0.25).contains(&(test.len() as f64 / (train.len() + test.len()) as f64)));
}
