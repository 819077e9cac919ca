//! `hist`, against counts that are made from the values themselves.

use dipnet_testkit::streams::random;

use crate::harness::{Folder, bounds, numbers, pipe};

fn lines(values: &[f64]) -> String {
    values.iter().map(|value| format!("{value}\n")).collect()
}

fn count_in(row: &[&str], values: impl Iterator<Item = f64>) -> f64 {
    let bin = row[0].parse::<f64>().unwrap()..row[1].parse().unwrap();
    values.filter(|value| bin.contains(value)).count() as f64
}

#[test]
fn edges_are_round_and_a_value_on_one_is_in_the_bin_that_it_starts() {
    pipe("hist --bins 4", numbers(0..100)).prints("0|50|50 / 50|100|50");
    pipe("hist --bins 4", "0.1\n0.3\n0.30\n").prints("0.1|0.2|1 / 0.2|0.3|0 / 0.3|0.4|2");
    pipe("hist", "3\n5\n5\n").prints("3|4|1 / 4|5|0 / 5|6|2");
    pipe("hist --bins 2", "-1\n0\n").prints("-1|0|1 / 0|1|1");
    pipe("hist --log", "-30\n0\n1\n2\n9\n").prints("-50|0|1 / 0|1|1 / 1|2|1 / 2|5|1 / 5|10|1");
    pipe("hist --log --bins 3", "0.5\n10\n").prints("0.1|1|1 / 1|10|0 / 10|100|1");
    pipe("hist --log", "0\n").prints("0|1|1");
    pipe("hist -f 1 --weight 2", "1 5\n2 0\nx 1\n")
        .prints("1|2|5")
        .says("not a number");
    pipe("hist -f 1 --by 2 --bins 2", "1 a\n19 b\n").prints("0|10|1|a / 10|20|1|b");
    pipe("hist --json", "7\n")
        .prints(r#"{"value":1,"low":1,"high":1,"exact":true,"from":7,"to":8}"#);
    pipe("hist", "").prints("");
    pipe("hist --bins 1", "").fails("--bins is 1");
}

#[test]
fn counts_are_exact_and_merge_in_any_order_to_those_of_one_pass() {
    let (mut random, folder) = (random(20), Folder::new());
    for case in 0..12 {
        let (scale, offset) = (
            [1e-9, 0.01, 1.0, 1e200][case % 4],
            [0.0, -3e5, 1e12][case % 3],
        );
        let mut draw = || ((random.below(1000) << random.below(12)) as f64 + offset) * scale;
        let mut values = Vec::from_iter((0..300).map(|_| draw()));
        values.sort_by(f64::total_cmp);
        let (bins, log) = (
            [2, 7, 20, 300][case / 3],
            if case % 5 == 1 { "--log" } else { "" },
        );
        let command = format!("hist --bins {bins} {log}");
        let whole = pipe(&command, lines(&values));
        let rows = whole.rows();
        assert!(
            rows.len() <= bins + 2 * usize::from(!log.is_empty()),
            "case {case}"
        );
        assert!(rows.len() > bins / 3 || !log.is_empty(), "case {case}");
        assert!(rows.windows(2).all(|pair| pair[0][1] == pair[1][0]));
        let counts = rows.iter().map(|row| {
            let count = count_in(row, values.iter().copied());
            assert_eq!(row[2], count.to_string(), "case {case}: {row:?}");
            count
        });
        assert_eq!(counts.sum::<f64>(), 300.0);
        for (name, part) in ["a", "b", "c"].iter().zip(values.chunks(100)) {
            folder
                .pipe(&format!("{command} --save {name}"), lines(part))
                .exits(0);
        }
        for order in ["a b c", "c a b"] {
            folder.run(&format!("merge {order} -o all")).exits(0);
            assert_eq!(folder.run("show all").rows(), rows, "case {case}");
        }
    }
    folder.pipe("hist --bins 3 --save c", "1\n").exits(0);
    folder.run("merge a c -o all").fails("differ in their bins");
}

#[test]
fn bounds_hold_once_groups_or_the_last_records_outgrow_the_memory() {
    let mut random = random(21);
    let records = Vec::from_iter((0..20_000).map(|_| {
        (
            random.below(5000),
            random.below(25).pow(2) / (1 + random.below(9)),
        )
    }));
    let input = String::from_iter(
        records
            .iter()
            .map(|(value, group)| format!("{value} {group}\n")),
    );
    for (flags, first) in [("--by 2", 0), ("--last 9000", 11_000)] {
        let ran = pipe(&format!("hist -f 1 --memory 16K --bounds {flags}"), &input);
        let rows = ran.says("approximate").rows();
        assert!(rows.len() >= 10);
        for row in &rows {
            let own = records[first..]
                .iter()
                .filter(|it| row.len() == 5 || it.1.to_string() == row[3]);
            let count = count_in(row, own.map(|it| it.0 as f64));
            assert!(
                bounds(row).contains(&count),
                "{flags}: {row:?} misses {count}"
            );
        }
    }
}
