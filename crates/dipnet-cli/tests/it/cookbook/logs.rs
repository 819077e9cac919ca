//! The recipes for logs of servers and networks.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use dipnet_testkit::{oracle, streams};
use rustix::process::Signal;

use super::{at, checked, cook, lines, section};
use crate::harness::{Folder, Live};
use crate::manual::{examples, shell};
use crate::resume::wait_until;

struct Request {
    second: u64,
    network: &'static str,
    endpoint: &'static str,
    path: String,
    millis: u64,
}

fn seconds(millis: u64) -> String {
    format!("{}.{:03}", millis / 1000, millis % 1000)
}

/// An hour of requests, one every two seconds.
fn requests() -> Vec<Request> {
    let endpoints = [("/", 8), ("/search", 120), ("/users/:id/orders", 40)];
    let networks = ["203.0.113", "198.51.100", "192.0.2", "198.18.7"];
    let mut random = streams::random(2);
    let request = |(index, rank): (u64, u64)| {
        let (endpoint, usual) = endpoints[random.below(3) as usize];
        let path = endpoint.replace(":id", &random.below(9000).to_string());
        Request {
            second: 36_000 + 2 * index,
            network: networks[rank as usize % 4],
            endpoint,
            path: format!("{path}?page={}", random.below(20)),
            millis: usual * 1000 / (20 + random.below(1500)) + random.below(usual),
        }
    };
    Vec::from_iter((0..1800).zip(streams::zipf(4, 1.0, 2)).map(request))
}

#[test]
fn what_is_slow_in_an_nginx_log() {
    let mut requests = requests();
    let log = requests.iter().map(|it| {
        let time = at(it.second).strftime("%d/%b/%Y:%T +0000");
        let (address, took) = (
            format!("{}.{}", it.network, it.millis % 250),
            seconds(it.millis),
        );
        format!(
            "{address} [{time}] \"GET {} HTTP/1.1\" 200 512 rt={took}",
            it.path
        )
    });
    let folder = Folder::with("nginx.log", lines(log));
    let page = section("nginx");
    let directive = page.lines().find(|line| line.starts_with("log_format"));
    folder.write("main.conf", directive.unwrap());
    let [percentiles, networks, slowest, histogram] = cook("nginx", &folder);

    let mut recent = BTreeMap::<_, Vec<u64>>::new();
    for request in &requests[requests.len() - 15 * 30..] {
        recent
            .entry(request.endpoint)
            .or_default()
            .push(request.millis);
    }
    let mut rows = percentiles
        .lines()
        .map(|row| Vec::from_iter(row.split('\t')));
    for (endpoint, mut millis) in recent {
        millis.sort_unstable();
        for percent in [50, 95, 99] {
            let (row, truth) = (
                rows.next().unwrap(),
                millis[(percent * millis.len()).div_ceil(100) - 1],
            );
            assert_eq!((row[0], row[2]), (&*format!("p{percent}"), endpoint));
            assert_eq!(row[1].parse(), Ok(truth as f64 / 1000.0));
        }
    }
    assert_eq!(rows.next(), None);

    let mut counts = Vec::from_iter(oracle::counts(requests.iter().map(|it| it.network)));
    counts.sort_by_key(|(_, count)| Reverse(*count));
    let busiest = counts[..3]
        .iter()
        .map(|(network, count)| format!("{count}\t{network}.0/24"));
    assert_eq!(networks, lines(busiest));

    let mut total = 0;
    for bin in histogram.lines() {
        let cells = Vec::from_iter(bin.split('\t').map(|cell| cell.parse::<f64>().unwrap()));
        let is_inside = |it: &&Request| (cells[0]..cells[1]).contains(&(it.millis as f64 / 1000.0));
        let count = requests.iter().filter(is_inside).count();
        assert_eq!(cells[2], count as f64, "{bin}");
        total += count;
    }
    assert_eq!(total, requests.len());

    requests.sort_by_key(|it| Reverse(it.millis));
    let worst = (requests[..10].iter())
        .map(|it| format!("{}\t{}\t{}", seconds(it.millis), at(it.second), it.path));
    assert_eq!(slowest.split_once('\n').unwrap().1, lines(worst));
}

#[test]
fn an_alert_survives_a_restart_and_a_rotation_and_comes_in_a_quiet_log() {
    // Each is an address, the second of its first failure, and how many follow in a row.
    let before = [
        ("203.0.113.5", 20, 7),
        ("192.0.2.4", 310, 4),
        ("192.0.2.9", 320, 3),
        ("203.0.113.6", 330, 5),
    ];
    let after = [("192.0.2.9", 400, 3), ("198.51.100.7", 620, 9)];
    let each = |&(ip, first, count): &(&'static str, u64, u64)| {
        (first..first + count).map(move |second| (ip, second))
    };
    let log = |bursts: &[_]| {
        lines(bursts.iter().flat_map(each).map(|(ip, second)| {
            let start = format!("{} web1 sshd[812]:", at(second));
            format!(
                "{start} Accepted publickey for ann from 192.0.2.4 port 50022 ssh2\n\
                 {start} Failed password for invalid user x from 192.0.2.4 port 1 from {ip} port 40022 ssh2"
            )
        }))
    };
    let failures = before.iter().chain(&after).flat_map(each);
    let counts = oracle::counts(failures.map(|(ip, second)| (second.div_ceil(300) * 300, ip)));
    let alerts = (BTreeMap::from_iter(counts)
        .into_iter()
        .filter(|(_, count)| *count >= 5))
    .map(|((end, ip), count)| format!("{}\t{ip}\t{count}", at(end)));
    let expected = format!("at\tip\tfailures\n{}", lines(alerts));

    let (folder, examples) = (
        Folder::with("auth.log", log(&before)),
        examples(&section("SSH")),
    );
    let command = examples[0].script.trim_end_matches('&');
    let script = format!("exec {}", command.replace("--idle 30s", "--idle 100ms"));
    let run_until = |is_done: &dyn Fn() -> bool| {
        let mut follower = Live::new(&script, shell(&script, &folder));
        wait_until(is_done);
        follower.signal(Signal::TERM);
        follower.finish().exits(143);
    };
    run_until(&|| folder.run("show ssh.dip").text().contains("203.0.113.6"));

    fs::rename(folder.path("auth.log"), folder.path("auth.log.1")).unwrap();
    folder.write("auth.log", log(&after));
    // The log has been quiet for a while, so the test need not wait for its last window to end.
    for (name, minutes) in [("auth.log.1", 20), ("auth.log", 10)] {
        let file = File::options().write(true).open(folder.path(name)).unwrap();
        let then = SystemTime::now() - Duration::from_secs(60 * minutes);
        file.set_modified(then).unwrap();
    }
    run_until(&|| String::from_utf8_lossy(&folder.read("alerts.tsv")).contains("198.51.100.7"));
    assert_eq!(checked(&examples[1], &folder), expected);
}

#[test]
fn outages_are_zeros_in_csv_and_for_prometheus() {
    let (mut random, services) = (streams::random(7), ["cart", "search"]);
    let events = (0..3 * 3600)
        .step_by(9)
        .map(|second| (second, services[random.below(2) as usize]));
    let events = Vec::from_iter(
        events.filter(|&(second, service)| second / 3600 != 1 || service == "search"),
    );
    let log = (events.iter())
        .map(|(second, service)| format!(r#"{{"at":"{}","service":"{service}"}}"#, at(*second)));
    let [csv, _, prometheus] = cook("Prometheus", &Folder::with("events.jsonl", lines(log)));

    let counts = oracle::counts(
        events
            .iter()
            .map(|(second, service)| (second / 3600, *service)),
    );
    let rows = (0..3).flat_map(|hour| {
        let count = |service| counts.get(&(hour, service)).map_or(0, |it| *it);
        let mut ranked = services.map(|service| (at(hour * 3600), service, count(service)));
        ranked.sort_by_key(|row| Reverse(row.2));
        ranked
    });
    let cells = rows
        .clone()
        .map(|(hour, service, count)| format!("{hour},{count},{service}"));
    assert_eq!(csv, format!("window,count,service\n{}", lines(cells)));
    let series = rows.map(|(hour, service, count)| {
        format!(r#"requests{{window="{hour}",service="{service}"}} {count}"#)
    });
    assert_eq!(prometheus.split_once(" gauge\n").unwrap().1, lines(series));
    assert!(csv.contains(",0,cart"));
}

#[test]
fn a_port_scan_stands_out_by_its_entropy() {
    let mut random = streams::random(8);
    let flows = Vec::from_iter((0..3000).map(|index| {
        let (second, usual) = (
            1 + index / 10,
            [443, 443, 80, 53, 22][random.below(5) as usize],
        );
        match random.below(4) {
            0 if (150..220).contains(&second) => {
                (second, "203.0.113.66".into(), 1 + random.below(1024))
            }
            // The busiest source is no scan.
            0 | 1 => (second, "192.0.2.10".into(), usual),
            _ => (second, format!("192.0.2.{}", 20 + random.below(30)), usual),
        }
    }));
    let rows = flows
        .iter()
        .map(|(second, source, port)| format!("{},{source},{port}", at(*second)));
    let [found] = cook(
        "scan",
        &Folder::with("flows.csv", format!("at,source,port\n{}", lines(rows))),
    );

    let mut ports = BTreeMap::<(u64, &String), Vec<u64>>::new();
    for (second, source, port) in &flows {
        ports
            .entry(((second - 1) / 60, source))
            .or_default()
            .push(*port);
    }
    let scans = ports.into_iter().filter_map(|((minute, source), ports)| {
        let shares = oracle::counts(ports.iter())
            .into_values()
            .map(|count| count as f64 / ports.len() as f64);
        let bits: f64 = shares.map(|share| -share * share.log2()).sum();
        (bits > 5.0).then(|| format!("{}\t{source}\t{}\t{bits:.2}", at(minute * 60), ports.len()))
    });
    assert_eq!(found.split_once('\n').unwrap().1, lines(scans));
    assert!(found.contains("203.0.113.66"));
}
