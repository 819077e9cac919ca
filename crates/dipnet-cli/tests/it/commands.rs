//! What each command prints, on small inputs.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::harness::{Folder, bounds, numbers, pipe};

const SALES: &str = "t,shop,item,price\n0,a,tea,1.50\n30,b,tea,2\n59.5,a,jam,0.25\n60,a,tea,3\n";

fn objects(line: &str, input: impl AsRef<[u8]>) -> Vec<Value> {
    pipe(line, input)
        .exits(0)
        .text()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn columns_come_in_order() {
    pipe("top --csv -f item,price --by shop --time t --window 1m -n 1 --bounds", SALES).prints(
        "1970-01-01T00:00:00Z|1|jam|0.25|a|1|1 / 1970-01-01T00:00:00Z|1|tea|2|b|1|1 / 1970-01-01T00:01:00Z|1|tea|3|a|1|1",
    );
    pipe("top --csv -f item --weight price --decimals 2", SALES).prints("6.50|tea / 0.25|jam");
    pipe("top --csv -f item --weight price", SALES)
        .fails("line 2")
        .says("--decimals");
    pipe("quantile --csv -f price -p 0,100", SALES).prints("p0|0.25 / p100|3");
    pipe("freq --csv -f shop,item --key a,tea", SALES).prints("2|a|tea");
    pipe("freq --csv -f shop,item --key a", SALES).fails("2 parts");
    pipe("freq -i --key TEA", "Tea\ntea\n").prints("2|tea");
}

#[test]
fn json_rows() {
    assert_eq!(
        objects(
            "top --csv -f item,shop --by shop --time t --window 1h -n 1 --json --where 'shop = `b`'",
            SALES
        ),
        [
            json!({"window": "1970-01-01T00:00:00Z", "value": 1, "low": 1, "high": 1, "exact": true, "key": ["tea", "b"], "group": "b"})
        ]
    );
    assert_eq!(
        objects("count --json", ""),
        [json!({"value": 0, "low": 0, "high": 0, "exact": true})]
    );
    assert_eq!(
        objects("distinct --json --memory 16K", numbers(0..20_000))[0]["exact"],
        false
    );
    let odd = objects("top --json", b"\x1b\"\\\t\xc2\x9b\n\xff\n");
    assert_eq!(
        (&odd[0]["key"], &odd[1]["key_hex"]),
        (&json!("\x1b\"\\\t\u{9b}"), &json!("ff"))
    );
}

#[test]
fn a_pipe_escapes_only_what_would_shift_a_column() {
    pipe("top --csv -f k", "k,n\n\"a\tb\r\nc\\\x1b\",1\n").prints("1|a\\tb\\r\\nc\\\\\x1b");
}

#[test]
fn exit_codes() {
    pipe("count --fail-above 2", "a\nb\n").prints("2");
    assert_eq!(
        pipe("count --fail-above 1", "a\nb\n").exits(1).text(),
        "2\n"
    );
    pipe(
        "count --csv --time t --window 1m --lateness 0s --fail-above 2",
        format!("{SALES}200,a,b,1\n"),
    )
    .exits(1);
    pipe("top", "").prints("").quietly();
    pipe("distinct --csv -f a", "").prints("0");
    pipe("distinct --csv -f a", "a,b").prints("0");
    pipe("top --memory 1K", "").fails("16K");
    pipe("top missing.log", "").fails("missing.log");
    pipe("top .", "").fails("directory");
}

#[test]
fn windows_wait_to_the_end_on_files_and_five_seconds_on_pipes() {
    let times = "10\n66\n67\n20\n";
    let ask = "count --time 1 --window 1m";
    Folder::with("in", times)
        .run(&format!("{ask} in"))
        .prints("1970-01-01T00:00:00Z|2 / 1970-01-01T00:01:00Z|2");
    pipe(ask, times)
        .prints("1970-01-01T00:00:00Z|1 / 1970-01-01T00:01:00Z|2")
        .says("1 late record");
    pipe(
        "count --time 1 --window 1d --tz -05:00",
        "2025-01-29 23:00\n",
    )
    .prints("2025-01-29T05:00:00Z|1");
}

#[test]
fn samples() {
    let folder = Folder::with("a.csv", format!("n\n{}", numbers(0..1000)));
    let sample = |flags: &str| {
        folder
            .run(&format!("sample {flags} a.csv"))
            .exits(0)
            .text()
            .to_owned()
    };
    let picked = sample("-n 20 --seed 7");
    let values: Vec<u32> = picked
        .strip_prefix("n\n")
        .unwrap()
        .lines()
        .map(|line| line.parse().unwrap())
        .collect();
    assert!(values.len() == 20 && values.is_sorted());
    assert_eq!(picked, sample("-n 20 --seed 7 --threads 1 --save s"));
    assert_eq!(picked, folder.run("show s").says("holds raw keys").text());
    assert_ne!(sample("-n 20"), sample("-n 20"));
    assert!((60..140).contains(&sample("--rate 10% --seed 1").lines().count()));
    assert_eq!(pipe("sample --csv -n 1 --by shop", SALES).rows().len(), 3);

    let by_key = pipe("sample --rate 30% -f 1", numbers(0..200).repeat(3));
    let keys: BTreeSet<_> = by_key.text().lines().collect();
    assert!((30..90).contains(&keys.len()) && by_key.rows().len() == 3 * keys.len());
}

#[test]
fn filters() {
    let folder = Folder::with("keys", "jam\nhoney\n");
    folder.write("a.csv", SALES);
    folder.run("bloom -o f keys").prints("").quietly();
    folder
        .run("filter f -f item a.csv")
        .prints("t,shop,item,price / 59.5,a,jam,0.25");
    assert_eq!(folder.run("filter -v f -f item a.csv").rows().len(), 4);
    assert_eq!(
        folder.run("filter f -f shop a.csv").exits(1).text(),
        "t,shop,item,price\n"
    );
    folder.pipe("bloom -o g", "jam\n").fails("--capacity");
    folder
        .pipe("bloom -o g --capacity 10", numbers(0..1000))
        .exits(0)
        .says("1");
    let redirected = folder
        .command("bloom -o h")
        .stdin(std::fs::File::open(folder.path("keys")).unwrap())
        .status();
    assert!(redirected.unwrap().success() && folder.read("h") == folder.read("f"));
    folder.run("top --save t keys").exits(0);
    folder.run("filter t keys").fails("bloom");
}

#[test]
fn saved_results_merge_and_answer_new_questions() {
    let folder = Folder::new();
    folder.pipe("top -n 1 --save a", "x\nx\ny\n").prints("2|x");
    folder.pipe("top -n 1 --save b", "y\ny\nz\n").prints("2|y");
    folder.run("merge a b -o a").prints("").quietly();
    folder.run("show a").prints("3|y").says("holds raw keys");
    folder.run("show a -n 5").prints("3|y / 2|x / 1|z");
    folder.pipe("quantile --save q", numbers(1..101)).exits(0);
    folder.run("show q -p 100").prints("p100|100");
    folder.run("merge a q -o c").fails("cannot merge q into a");
    assert!(!folder.path("c").exists());
    folder.run("top a").fails("dipnet show");

    folder
        .pipe("freq -f 1 --weight 2 --save s --memory 64K", "x -3\n")
        .fails("--signed");
    folder
        .pipe(
            "freq -f 1 --weight 2 --save s --memory 64K --signed",
            "x -3\ny 5\n",
        )
        .exits(0);
    assert!(bounds(&folder.run("show s --key x --bounds").rows()[0]).contains(&-3.0));
}

#[test]
fn a_secret_is_needed_again() {
    let folder = Folder::with("secret", "correct horse battery staple\n");
    folder.write("same", "correct horse battery staple");
    folder.write("other", "another secret, just as long");
    folder.write("keys", "x\n");
    folder
        .run("distinct --secret-file secret --save d keys")
        .prints("1");
    folder.run("bloom --secret-file secret -o f keys").exits(0);
    for command in ["show d", "merge d d -o e", "filter f keys"] {
        folder.run(command).fails("secret");
        folder
            .run(&format!("{command} --secret-file other"))
            .fails("secret");
        folder
            .run(&format!("{command} --secret-file same"))
            .exits(0);
    }
}

#[test]
fn the_result_does_not_depend_on_the_threads() {
    let text: String = (0..150_000_u64)
        .map(|row| format!("{} {}\n", row * row % 40_009, row % 7))
        .collect();
    let folder = Folder::with("in", &text);
    for command in [
        "top -f 1 --bounds",
        "distinct -f 1 --by 2 --bounds",
        "uniq -f 1",
        "sample -n 9 --seed 1",
    ] {
        let one = folder.run(&format!("{command} --memory 64K --threads 1 in"));
        assert!(!one.rows().is_empty());
        for other in ["--threads 5 in", "-"] {
            let ran = folder.pipe(&format!("{command} --memory 64K {other}"), &text);
            assert!(
                ran.stdout == one.stdout && ran.stderr == one.stderr,
                "{command} {other}"
            );
        }
    }
}

#[test]
fn help_begins_with_examples() {
    let folder = Folder::new();
    let help = folder.run("--help");
    let listed = help
        .text()
        .split_once("Commands:\n")
        .unwrap()
        .1
        .split_once("\n\n")
        .unwrap()
        .0;
    let names = listed
        .lines()
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next());
    for name in names.filter(|&name| name != "help") {
        let help = folder.run(&format!("{name} --help"));
        assert!(
            help.text().starts_with("Examples:\n")
                && help.text().contains(&format!("dipnet {name} ")),
            "{name}"
        );
    }
    assert!(
        folder
            .run("completions bash")
            .exits(0)
            .text()
            .contains("--fail-above")
    );
}

#[test]
fn where_takes_a_range_of_times() {
    let line = |day| format!("::1 - - [{day}/2025:12:00:00 +0000] \"GET / HTTP/1.1\" 200 5\n");
    let log = ["31/Dec", "29/Jan", "01/Feb"].map(line).concat();
    let count = |flags: &str| pipe(&format!("count --format combined {flags}"), &log);
    let february =
        "--where 'System.Timestamp BETWEEN `2025-02-01T00:00:00Z` AND `2025-03-01T00:00:00Z`'";
    count(february).prints("1").quietly();
    count(&format!("{february} --last 2")).fails("does not go with System.Timestamp");
    count("--where 'time >= `2025-02-01`'").says("compared by its bytes");
    count("--where 'time LIKE `%/Jan/%`'").prints("1").quietly();

    let seconds = "1738367999\n1738368000\n";
    pipe(&format!("uniq --time 1 {february}"), seconds)
        .prints("1738368000")
        .quietly();
    pipe(&format!("count {february}"), seconds).fails("name its field with --time");
    pipe("count --time 1", seconds)
        .prints("2")
        .says("--time has no effect");
}

#[test]
fn an_estimate_under_the_limit_hides_no_crossing() {
    let folder = Folder::with("in", "a\n".repeat(150_000));
    let count = |limit| {
        folder.run(&format!(
            "count --last 100000 --memory 16K --fail-above {limit} in"
        ))
    };
    count(99_999).exits(1).says("on both sides of --fail-above");
    assert!(!count(1000).exits(1).stderr.contains("both sides"));
    count(150_000).exits(0);
}

#[test]
fn flags_that_could_not_apply_are_refused() {
    pipe("quantile --words", "1.5\n").fails("does not take --words");
    pipe("query --every 1s 'SELECT $1 FROM s'", "a\n").fails("--every needs an aggregate");
    let folder = Folder::new();
    folder.pipe("sample -n 1 --save sample", "a\n").exits(0);
    folder
        .run("show --json sample")
        .fails("neither --json, --to nor --bounds");
}

#[test]
fn a_total_that_saturates_is_announced() {
    let weights = format!("a {0}\na {0}\na 5\n", i64::MAX);
    pipe("top -f 1 --weight 2", weights)
        .exits(0)
        .says("too large to count");
}

#[test]
fn a_trend_compares_like_with_like() {
    let folder = Folder::with("before.csv", "k,v\na,1\na,1\nb,9\n");
    folder.write("after.csv", "k,v\na,1\nb,9\nb,9\nb,9\n");
    for side in ["before", "after"] {
        folder
            .run(&format!("top -f k --save {side} {side}.csv"))
            .exits(0);
    }
    let trend = |rest: &str| folder.run(&format!("trend --rank delta {rest}"));
    for sides in [
        "before after",
        "-f k before after",
        "-f K --seed 3 before after.csv",
        "-f k --memory 16K before.csv after.csv",
    ] {
        trend(sides).prints("1|3|+2|b / 2|1|-1|a").quietly();
    }
    for sides in [
        "before after.csv",
        "--where 'v > 5' before after",
        "-f k --where 'v > 5' before.csv after",
    ] {
        trend(sides).fails("was not saved with this command's flags");
    }
    trend("--last 2 before after").fails("--last");
    folder.run("top -f v --save other after.csv").exits(0);
    trend("before other")
        .exits(0)
        .says("they differ in their fields");
}

#[test]
fn results_with_default_flags_merge_or_name_the_flag_to_give() {
    let folder = Folder::with("one", "a\nb\n");
    folder.write("two", "c\nd\ne\n");
    for day in ["one", "two"] {
        folder
            .run(&format!("sample -n 6 --save {day}.sample {day}"))
            .exits(0);
        folder.run(&format!("bloom -o {day}.bloom {day}")).exits(0);
    }
    folder.run("merge one.sample two.sample -o both").exits(0);
    folder.run("show both").prints("a / b / c / d / e");
    folder
        .run("merge one.bloom two.bloom -o both")
        .fails("--capacity");
}
