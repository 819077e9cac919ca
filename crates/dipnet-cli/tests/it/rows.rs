//! Commands and queries that pick some of the records.

use crate::harness::{Folder, numbers, pipe};

#[test]
fn an_inverted_sample_has_exactly_the_other_records() {
    // Every seventh record lacks its user.
    let line = |n| match n % 7 {
        0 => format!("{n}"),
        _ => format!("{n},u{},{}", n % 90, n % 3),
    };
    let all = Vec::from_iter((0..2000).map(line));
    let folder = Folder::with("in.csv", format!("n,user,kind\n{}\n", all.join("\n")));
    for (flags, count) in [
        ("30% -f user", 2000),
        ("30% -f user,kind --where 'n < 500'", 500),
        ("30% --seed 7", 2000),
        ("30% --seed 7 --by user", 2000),
        ("100% -f user", 2000),
    ] {
        let [kept, others] =
            ["", "--invert"].map(|it| folder.run(&format!("sample --rate {flags} {it} in.csv")));
        let kept = Vec::from_iter(kept.exits(0).text().lines().skip(1));
        let dropped = all[..count]
            .iter()
            .filter(|it| !kept.contains(&it.as_str()));
        let exact = String::from_iter(dropped.map(|line| format!("{line}\n")));
        assert!(kept.len() > count / 10 && !exact.is_empty(), "{flags}");
        assert_eq!(others.quietly().text(), format!("n,user,kind\n{exact}"));
    }
    (folder.run("sample --rate 30% --invert in.csv")).fails("needs -f or --seed");
    (folder.run("sample -n 3 --seed 1 --invert in.csv")).fails("cannot be used with");
}

#[test]
fn an_exact_uniq_stops_where_it_would_guess() {
    let (few, many) = (numbers(0..100), numbers(0..5000));
    let ran = pipe("uniq --exact --memory 16K", few.repeat(2));
    assert_eq!(ran.exits(0).quietly().text(), few);
    let ran = pipe("uniq --exact --memory 16K", &many);
    let printed = ran.text().lines().count();
    ran.fails(&format!("--memory is full after {printed} keys"));
    assert!(printed > 100 && many.starts_with(ran.text()));
}
