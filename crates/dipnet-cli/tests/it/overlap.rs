//! `distinct --hashes-only` and `overlap`, on sets whose overlap is known.

use std::ops::Range;

use crate::harness::{Folder, bounds};

fn users(ids: Range<u64>) -> String {
    ids.map(|id| format!("user-{id}\n")).collect()
}

#[test]
fn days_saved_without_their_ids_give_the_week_and_who_came_back() {
    let folder = Folder::with("secret", "sixteen letters!");
    let keep = "--hashes-only --secret-file secret";
    for (day, ids) in [(1, 0..300), (2, 100..150), (7, 200..600)] {
        let input = users(ids.clone()).repeat(2);
        let ran = folder.pipe(&format!("distinct {keep} --save {day}.dip"), input);
        ran.prints(&ids.count().to_string()).quietly();
    }
    assert!(!folder.read("1.dip").windows(5).any(|part| part == b"user-"));
    folder
        .run("merge 1.dip 2.dip 7.dip -o week.dip --secret-file secret")
        .exits(0);
    folder
        .run("show week.dip --secret-file secret")
        .prints("600")
        .says("no raw keys");
    let ran = folder.run("overlap 1.dip 7.dip --secret-file secret");
    ran.prints(
        "both|100 / only-first|200 / only-second|300 / either|600 / jaccard|0.16666666666666666",
    )
    .quietly();
}

#[test]
fn inputs_exact_results_and_hashes_mix() {
    let folder = Folder::with("a", users(0..70_000));
    folder.write("b", users(60_000..80_000));
    folder.run("distinct a --save a.dip").exits(0);
    folder.run("distinct b --hashes-only --save b.dip").exits(0);
    for sides in ["a b", "a.dip b.dip", "a.dip b"] {
        let rows =
            "both|10000 / only-first|60000 / only-second|10000 / either|80000 / jaccard|0.125";
        folder
            .run(&format!("overlap {sides}"))
            .prints(rows)
            .quietly();
    }
    folder.write("none", "");
    let rows = "both|0 / only-first|0 / only-second|0 / either|0 / jaccard|";
    folder.pipe("overlap none -", "").prints(rows);
}

#[test]
fn bounds_hold_and_stay_useful_once_the_keys_outgrow_the_memory() {
    let folder = Folder::with("a", users(0..20_000));
    for (seed, start, end) in [
        (1, 10_000, 40_000),
        (2, 19_900, 20_100),
        (3, 20_000, 30_000),
        (4, 0, 20_000),
    ] {
        let flags = format!("--hashes-only --bounds --seed {seed}");
        let ran = folder.run(&format!("distinct a {flags} --memory 256K --save a.dip"));
        assert!(bounds(&ran.says("approximate").rows()[0]).contains(&20_000.0));
        let middle = u64::midpoint(start, end);
        for (name, ids, memory) in [("b", start..middle, "128K"), ("c", middle..end, "64M")] {
            folder
                .pipe(
                    &format!("distinct {flags} --memory {memory} --save {name}"),
                    users(ids),
                )
                .exits(0);
        }
        folder.run("merge c b -o b.dip").exits(0);
        let both = 20_000.0 - start as f64;
        let truths = [
            both,
            start as f64,
            end as f64 - 20_000.0,
            end as f64,
            both / end as f64,
        ];
        let ran = folder.run("overlap a.dip b.dip --bounds");
        let rows = ran.says("approximate").rows();
        assert_eq!(rows.len(), truths.len());
        for (row, truth) in rows.iter().zip(truths) {
            let (range, all) = (
                bounds(row),
                if row[0] == "jaccard" { 1.0 } else { end as f64 },
            );
            assert!(range.contains(&truth), "{row:?} misses {truth}");
            assert!(range.end() - range.start() < 0.35 * all, "{row:?}");
        }
    }
}

#[test]
fn what_cannot_be_compared_is_refused() {
    let folder = Folder::with("a", users(0..5000));
    for saving in [
        "distinct --save exact",
        "distinct --memory 16K --save sketch",
        "distinct --hashes-only --seed 1 --save seeded",
        "distinct -i --save folded",
        "top --save top",
    ] {
        folder.run(&format!("{saving} a")).exits(0);
    }
    for (line, cause) in [
        ("overlap exact sketch", "--hashes-only"),
        ("overlap exact seeded", "seed"),
        ("overlap exact folded", "-i"),
        ("overlap top exact", "those of `distinct`"),
        (
            "overlap -f 1 exact a",
            "not saved with this command's flags",
        ),
        ("overlap --by 1 a a", "whole inputs"),
        ("merge exact seeded -o both", "--hashes-only"),
        ("distinct --hashes-only --last 5 a", "log of its keys"),
    ] {
        folder.run(line).fails(cause);
    }
}
