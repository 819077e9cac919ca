//! Answers on real files, against values counted exactly by other means.

use std::fs;

use dipnet_testkit::public_data;
use serde_json::Value;

use crate::harness::{Folder, Ran, bounds};

/// A folder with copies of these public files, under short names.
macro_rules! folder_with {
    ($($name:literal => $source:expr),+) => {{
        let folder = Folder::new();
        $(
            let Some(source) = public_data($source) else { return };
            fs::copy(source, folder.path($name)).unwrap();
        )+
        folder
    }};
}

const LOG: &str = "access-log/access.log";
const YESTERDAY: &str = "online-retail/2011-12-07.csv";
const TODAY: &str = "online-retail/2011-12-08.csv";
const BOOK: &str = "moby-dick/2701-0.txt";

#[test]
fn top_of_an_access_log() {
    let folder = folder_with!("L" => LOG);
    folder
        .run("top -f 1 -n 2 L")
        .prints("443|198.18.2.62 / 394|198.18.2.63")
        .quietly();
    let statuses = folder.run("top --format combined -f status L");
    let rows = statuses.quietly().rows();
    assert_eq!(
        (rows.len(), &rows[..2]),
        (10, &[vec!["2704", "200"], vec!["1335", "401"]][..])
    );
    assert!(rows.contains(&vec!["33", "400"]) && rows.contains(&vec!["4", "408"]));
    folder
        .run("top --format combined -f path --where 'status = 404' -n 2 L")
        .prints("9|/.env / 9|/.git/config");
    folder
        .run("top --format combined -f ip --weight bytes -n 1 L")
        .prints("14622373|198.18.2.11");
    folder
        .run("freq --format combined -f method,path --key , L")
        .prints("28||");
}

#[test]
fn top_words() {
    let folder = folder_with!("M" => BOOK);
    folder
        .run("top --words -i -n 3 M")
        .prints("14715|the / 6742|of / 6517|and")
        .quietly();
    folder.run("count --words M").prints("222617");
    folder.run("distinct --words -i M").prints("17348");
    let small = folder.run("top --words -i -n 3 --memory 64K --bounds M");
    assert_eq!(
        (small.rows().len(), small.stderr.lines().count()),
        (3, 1),
        "{small:?}"
    );
    for (row, (word, count)) in
        small
            .rows()
            .iter()
            .zip([("the", 14715.0), ("of", 6742.0), ("and", 6517.0)])
    {
        assert!(row[1] == word && bounds(row).contains(&count), "{row:?}");
    }
}

#[test]
fn top_says_when_no_key_stands_out() {
    let folder = folder_with!("words" => "enable-words/enable1.txt");
    assert_eq!(
        folder
            .run("top --memory 64K words")
            .says("no key stands out")
            .rows()
            .len(),
        10
    );
}

#[test]
fn top_of_an_edge_list_and_of_nested_json() {
    let folder = folder_with!("graph.txt" => "snap-as20/as20graph.txt", "status.jsonl" => "nginx-status/status.jsonl");
    folder
        .run("top -f 1 -n 1 --comment '#' graph.txt")
        .prints("1459|701")
        .quietly();
    folder
        .run("top -f connections.active -n 1 status.jsonl")
        .prints("35|2")
        .quietly();
    folder
        .run("count -f 'server_zones[\"hg.nginx.org\"].processing' status.jsonl")
        .prints("100")
        .quietly();
}

#[test]
fn negative_weights() {
    let folder = folder_with!("T.csv" => TODAY);
    folder
        .run("top -f StockCode --weight Quantity T.csv")
        .fails("line 1573");
    folder
        .run("freq -f StockCode --weight Quantity --key 22197 T.csv")
        .prints("3106|22197");
}

#[test]
fn a_saved_sketch_answers_for_any_word() {
    let folder = folder_with!("M" => BOOK);
    folder
        .run("freq --words -i --memory 64K --save F M")
        .exits(0);
    assert!(folder.read("F").len() < 64 << 10);
    let shown = folder.run("show F --key whale --key kraken --bounds");
    let rows = shown.says("no raw keys").rows();
    assert_eq!(rows.len(), 2);
    for (word, count) in [("whale", 1245.0), ("kraken", 1.0)] {
        assert!(
            rows.iter()
                .any(|row| row[1] == word && bounds(row).contains(&count)),
            "{rows:?}"
        );
    }
}

#[test]
fn distinct_counts() {
    let folder = folder_with!("L" => LOG, "Y.csv" => YESTERDAY, "T.csv" => TODAY);
    folder.run("distinct -f 1 L").prints("881");
    folder.run("distinct -f Country T.csv").prints("8");
    folder
        .run("distinct --format combined -f ip --by status -n 2 L")
        .prints("658|200 / 221|301");
    let hourly = folder.run("distinct --format combined -f ip --window 1h L");
    assert!(
        hourly
            .quietly()
            .rows()
            .contains(&vec!["2025-01-29T12:00:00Z", "59"])
    );
    folder
        .run("distinct -f 1 --time 4 --window 1h L")
        .prints(&hourly.text().trim_end().replace('\n', " / "));
    folder
        .run("distinct -f StockCode --save y Y.csv")
        .prints("1129");
    folder
        .run("distinct -f StockCode --save t T.csv")
        .prints("1677");
    folder.run("merge y t -o both").prints("");
    folder.run("show both").prints("1899");
}

#[test]
fn percentiles() {
    let folder = folder_with!("L" => LOG);
    let ran = folder.run("quantile --format combined -f bytes L");
    assert_eq!(ran.rows().len(), 3);
    for (row, (name, truth)) in
        ran.rows()
            .iter()
            .zip([("p50", 3902.0), ("p90", 26072.0), ("p99", 174151.0)])
    {
        assert!(
            row[0] == name && (row[1].parse::<f64>().unwrap() / truth - 1.0).abs() <= 0.01,
            "{row:?}"
        );
    }
}

#[test]
fn counts_of_the_newest_records() {
    let folder = folder_with!("L" => LOG);
    let ran = folder.run("count --format combined --where 'status = 401' --last 1000 --bounds L");
    let row = &ran.rows()[0];
    assert!(
        bounds(row).contains(&291.0) && (row[0].parse::<f64>().unwrap() - 291.0).abs() <= 2.91,
        "{row:?}"
    );
    folder
        .run("count --format combined --where 'status >= 400' --last 1h L")
        .prints("8");
}

#[test]
fn the_trend_of_two_days() {
    let folder = folder_with!("Y.csv" => YESTERDAY, "T.csv" => TODAY);
    let expected = "11|0|-11|23154 / 2|12|+10|22666";
    folder
        .run("trend -f StockCode --rank delta -n 2 Y.csv T.csv")
        .prints(expected)
        .quietly();
    folder.run("top -f StockCode --save y Y.csv").exits(0);
    folder.run("top -f StockCode --save t T.csv").exits(0);
    folder.run("trend --rank delta -n 2 y t").prints(expected);
    folder
        .run("trend -f StockCode --rank delta -n 2 y T.csv")
        .prints(expected);
}

#[test]
fn uniq_lines() {
    let folder = folder_with!("L" => LOG);
    assert_eq!(folder.run("uniq L").quietly().rows().len(), 4295);
}

#[test]
fn hot_hours_of_a_machine() {
    let folder = folder_with!("in.csv" => "nab-temperature/machine_temperature_system_failure.csv");
    let ran = folder.run(
        "query --lateness 1h 'SELECT System.Timestamp, Avg(value) FROM s TIMESTAMP BY timestamp \
         GROUP BY TumblingWindow(hour, 1) HAVING Avg(value) > 100' in.csv",
    );
    let rows = ran.quietly().rows();
    assert_eq!((rows.len() - 1, rows[1][0]), (126, "2013-12-11T06:00:00Z"));
    assert!((rows[1][1].parse::<f64>().unwrap() - 101.4169).abs() < 5e-5);
}

#[test]
fn bursts_and_late_records_in_an_access_log() {
    let folder = folder_with!("L" => LOG);
    folder
        .run(
            "query --format combined --lateness 5s 'SELECT System.Timestamp AS t, Count(*) AS n \
             FROM log TIMESTAMP BY time GROUP BY TumblingWindow(minute, 1), ip \
             HAVING Count(*) >= 60 ORDER BY n DESC' L",
        )
        .prints(
            "t|n / 2025-01-29T11:54:00Z|129 / 2025-01-29T11:54:00Z|127 / \
             2025-01-29T13:42:00Z|91 / 2025-01-29T13:42:00Z|87",
        );
    let by_second =
        "query --format combined 'SELECT Count(*) FROM log GROUP BY TumblingWindow(second, 1)' L";
    let sum = |ran: &Ran| -> u64 {
        ran.rows()[1..]
            .iter()
            .map(|row| row[0].parse::<u64>().unwrap())
            .sum()
    };
    assert_eq!(sum(folder.run(by_second).quietly()), 4775);
    assert_eq!(
        sum(folder
            .run(&format!("{by_second} --lateness 0s"))
            .says("200 late records")),
        4575
    );
}

#[test]
fn a_first_column_with_no_name() {
    let folder = folder_with!("rooms" => "occupancy/datatraining.txt");
    folder
        .run("top --csv -f Occupancy rooms")
        .prints("6414|0 / 1729|1")
        .says("first column has no name");
}

#[test]
fn csv_spectrum_reads_as_its_json_says() {
    let Some(cases) = public_data("csv-spectrum") else {
        return;
    };
    let folder = Folder::new();
    let mut checked = 0;
    for entry in fs::read_dir(cases.join("csvs")).unwrap() {
        let csv = entry.unwrap().path();
        let json = cases
            .join("json")
            .join(csv.file_name().unwrap())
            .with_extension("json");
        let records: Vec<serde_json::Map<String, Value>> =
            serde_json::from_slice(&fs::read(json).unwrap()).unwrap();
        let names: Vec<&str> = records[0].keys().map(String::as_str).collect();
        fs::copy(&csv, folder.path("case.csv")).unwrap();
        let ran = folder.run(&format!(
            "top --json --strict -f {} case.csv",
            names.join(",")
        ));
        let key = |line: &str| serde_json::from_str::<Value>(line).unwrap()["key"].to_string();
        let mut read: Vec<_> = ran.exits(0).text().lines().map(key).collect();
        let mut expected: Vec<_> = records
            .iter()
            .map(|record| Value::from_iter(record.values().cloned()).to_string())
            .collect();
        read.sort();
        expected.sort();
        assert_eq!(read, expected, "{}", csv.display());
        folder
            .run("count case.csv")
            .prints(&records.len().to_string());
        checked += 1;
    }
    assert_eq!(checked, 11);
}
