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
