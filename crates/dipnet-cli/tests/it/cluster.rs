//! Real processes on 127.0.0.1.

use std::fs;
use std::net::TcpListener;
use std::time::{Duration, Instant};

use dipnet_testkit::loopback::{Port, Relay, hosts_file};
use dipnet_testkit::{oracle, public_data};
use rustix::process::Signal;

use crate::harness::{Folder, Live, Ran, bounds, numbers};

/// Counts by ten seconds of the first field, which is the time.
const WINDOWED: &str = "count --time 1 --time-format unix --window 10s --lateness 0s";

/// A folder with a file `hosts` of `N` processes.
struct Site<const N: usize> {
    folder: Folder,
    ports: [Port; N],
}

impl<const N: usize> Site<N> {
    fn new() -> Self {
        let ports = [(); N].map(|()| Port::reserve());
        let folder = Folder::with("hosts", hosts_file(ports.iter().map(Port::address)));
        Self { folder, ports }
    }

    /// With the files `0`, `1` and so on.
    fn with(inputs: [impl AsRef<[u8]>; N]) -> Self {
        let site = Self::new();
        for (process, input) in inputs.iter().enumerate() {
            site.folder.write(&process.to_string(), input);
        }
        site
    }

    /// `{}` in the line is the process's number.
    fn start_one(&self, line: &str, process: usize) -> Live {
        let line = line.replace("{}", &process.to_string());
        self.folder
            .start(&format!("{line} --hosts hosts --process {process}"))
    }

    fn start(&self, line: &str) -> [Live; N] {
        std::array::from_fn(|process| self.start_one(line, process))
    }

    fn run_each(&self, lines: [&str; N]) -> [Ran; N] {
        // The last starts first, so that it has to wait for those that it calls.
        let mut all: Vec<_> = (0..N)
            .rev()
            .map(|process| self.start_one(lines[process], process))
            .collect();
        all.iter_mut().for_each(Live::close_input);
        [(); N].map(|()| all.pop().unwrap().finish())
    }

    /// What process 0 did. The others must succeed without a word.
    #[track_caller]
    fn answer(&self, line: &str) -> Ran {
        let mut all = self.run_each([line; N]).into_iter();
        let first = all.next().unwrap();
        all.for_each(|other| _ = other.prints("").quietly());
        first
    }

    #[track_caller]
    fn agrees_with_one_process(&self, line: &str, whole: &str) {
        let (across, alone) = (
            self.answer(&format!("{line} {{}}")),
            self.folder.run(&format!("{line} {whole}")),
        );
        assert!(!alone.exits(0).stdout.is_empty());
        assert_eq!(
            (across.exits(0).text(), &across.stderr),
            (alone.text(), &alone.stderr),
            "`{line}`"
        );
    }
}

#[track_caller]
fn fails_in_one_line(ran: &Ran, cause: &str) {
    ran.fails(cause);
    assert_eq!(
        (ran.stderr.lines().count(), ran.text()),
        (1, ""),
        "{}",
        ran.stderr
    );
}

/// The access log as `all`, and its lines in the files that `place` gives for their index.
fn access_log(place: impl Fn(usize, usize) -> usize) -> Option<(Site<3>, String)> {
    let log = fs::read_to_string(public_data("access-log/access.log")?).unwrap();
    let (lines, mut thirds): (Vec<_>, [String; 3]) =
        (log.split_inclusive('\n').collect(), Default::default());
    for (index, line) in lines.iter().enumerate() {
        thirds[place(index, lines.len())] += line;
    }
    let site = Site::with(thirds);
    site.folder.write("all", &log);
    Some((site, log))
}

#[test]
fn computed_fields_agree_with_one_process_and_must_be_the_same() {
    let site = Site::with(["/a?1 5\n/b 15\n", "/a?2 7\n/a 25\n"]);
    site.folder.write("all", "/a?1 5\n/b 15\n/a?2 7\n/a 25\n");
    let top = "top --let 't=DateAdd(day, 1, Time($2, `unix`))' --time t --window 10s -f p";
    let [path, lower] = ["UrlPath", "Lower"].map(|name| format!("{top} --let p={name}($1)"));
    site.agrees_with_one_process(&path, "all");
    for ran in site.run_each([&format!("{path} 0"), &format!("{lower} 1")]) {
        ran.fails("differ in their key");
    }
}

#[test]
fn thirds_of_the_access_log_give_the_bytes_of_one_process() {
    let cuts: [fn(usize, usize) -> usize; 2] =
        [|index, lines| 3 * index / lines, |index, _| index % 3];
    for (site, _) in cuts.into_iter().filter_map(access_log) {
        for line in [
            "top -f 1",
            "top --format combined -f path --by status --weight bytes --json",
            "distinct -f 1 --bounds",
            "distinct --format combined -f ip --window 1h",
            "count",
            "count --format combined --where 'status >= 400' --last 1h",
            "freq -f 1 --key 198.18.2.62",
            "quantile --format combined -f bytes",
            "query --format combined 'SELECT System.Timestamp, ip, Count(*) FROM log \
             GROUP BY TumblingWindow(minute, 1), ip HAVING Count(*) >= 60'",
            "query --format combined --memory 16K 'SELECT System.Timestamp, Count(*) FROM log \
             GROUP BY TumblingWindow(second, 1)'",
            "query --format combined 'SELECT System.Timestamp, Avg(bytes), Count(DISTINCT ip) FROM log \
             GROUP BY HoppingWindow(minute, 30, 10); SELECT status, Max(bytes) FROM log GROUP BY status'",
        ] {
            site.agrees_with_one_process(line, "all");
        }
    }
}

#[test]
fn with_little_memory_the_bounds_hold_the_exact_answers() {
    let Some((site, log)) = access_log(|index, lines| 3 * index / lines) else {
        return;
    };
    for (key, truth) in [
        (
            "-f 1",
            oracle::counts(log.lines().map(|line| line.split(' ').next().unwrap())),
        ),
        (
            "-f 4",
            oracle::counts(log.lines().map(|line| line.split(' ').nth(3).unwrap())),
        ),
    ] {
        let line = format!("top {key} -n 40 --memory 16K --bounds {{}}");
        let top = site.answer(&line);
        assert_eq!(top.says("approximate").rows().len(), 40);
        for row in top.rows() {
            assert!(bounds(&row).contains(&(truth[row[1]] as f64)), "{row:?}");
        }
        assert_eq!(site.answer(&line).text(), top.text());
    }
    let distinct = site.answer("distinct --memory 16K --bounds {}");
    let range = bounds(&distinct.says("approximate").rows()[0]);
    assert!(
        range.contains(&4295.0) && range.start() < range.end(),
        "{range:?}"
    );
    site.answer("count --memory 16K --bounds {}")
        .prints("4775|4775|4775");
}

#[test]
fn any_process_may_have_no_input() {
    let records = "1 a\n2 b\n15 a\n";
    for inputs in [["", records, ""], [records, "", ""]] {
        let site = Site::with(inputs);
        for line in ["top -f 2", "distinct", "quantile -f 1", WINDOWED] {
            site.agrees_with_one_process(line, "0 1 2");
        }
    }
    Site::with([""; 3]).answer("count {}").prints("0");
    Site::with([records]).answer("count {}").prints("3");
    // Pipes imply a lateness that the file does not have.
    let hourly = "count --time 1 --time-format unix --window 1h";
    let [first, ..] =
        Site::with(["", records, ""]).run_each([hourly, &format!("{hourly} 1"), hourly]);
    first.prints("1970-01-01T00:00:00Z|3");
}

#[test]
fn only_process_0_saves_and_writes_files() {
    let site = Site::with(["1 a\n12 a\n", "2 b\n13 a\n25 c\n"]);
    let rows = "1970-01-01T00:00:00Z|2 / 1970-01-01T00:00:10Z|2 / 1970-01-01T00:00:20Z|1";
    site.answer(&format!("{WINDOWED} --save windows{{}} {{}}"))
        .prints(rows);
    site.folder.run("show windows0").prints(rows);
    site.answer("freq -f 2 --memory 64K --save freq{} {}")
        .prints("");
    site.folder.run("show freq0 --key a").prints("3|a");
    site.answer("query 'SELECT Count(*) AS n INTO out FROM s' --into out=rows{} --save query{} {}")
        .prints("");
    site.folder.holds("rows0", "n / 5");
    for name in ["windows1", "freq1", "rows1", "query1"] {
        assert!(!site.folder.path(name).exists(), "{name}");
    }
    site.answer("count --fail-above 4 {}").exits(1);
}

#[test]
fn a_bloom_filter_is_sized_for_the_keys_of_all_hosts() {
    let site = Site::with([numbers(0..1000), numbers(500..3000), numbers(0..10)]);
    for flags in ["", "--capacity 5000"] {
        site.answer(&format!("bloom {flags} -o across{{}} {{}}"))
            .prints("")
            .quietly();
        site.folder
            .run(&format!("bloom {flags} -o alone 0 1 2"))
            .exits(0);
        assert!(site.folder.read("across0") == site.folder.read("alone"));
    }
}

#[test]
fn first_rows_and_empty_windows_are_those_of_all_hosts() {
    let site = Site::with(["", "t,k\n1,a\n41,b\n", "t,k\n2,b\n3,d\n"]);
    site.answer("query --csv 'SELECT * FROM s ORDER BY k DESC LIMIT 3' {}")
        .prints("t,k / 3,d / 41,b / 2,b");
    site.answer(
        "query --csv 'SELECT Count(*) AS n FROM s' --time t --time-format unix --last 39s {}",
    )
    .prints("n / 2");
    for lateness in ["0s", "end"] {
        let line = "count --csv --time t --time-format unix --window 20s --fill --lateness";
        site.answer(&format!("{line} {lateness} {{}}"))
            .prints("1970-01-01T00:00:00Z|3 / 1970-01-01T00:00:20Z|0 / 1970-01-01T00:00:40Z|1");
    }
}

#[test]
fn a_sample_has_one_header_and_the_order_of_the_processes() {
    let site = Site::with(["", "t,k\n1,a\n12,b\n", "t,k\n2,c\n3,d\n"]);
    site.answer("sample -n 9 --csv {}")
        .prints("t,k / 1,a / 12,b / 2,c / 3,d");
    site.answer("sample -n 9 --csv --time t --time-format unix --window 10s --lateness 0s {}")
        .prints("t,k / 1,a / 2,c / 3,d / 12,b");
    let seeded = || site.answer("sample -n 2 --seed 7 --csv {}");
    assert_eq!(
        (seeded().rows().len(), seeded().text()),
        (3, seeded().text())
    );
    site.folder.write("2", "k,t\nc,2\n");
    for ran in site.run_each(["sample -n 9 --csv {}"; 3]) {
        ran.fails("process 2 have another header");
    }
}

#[test]
fn a_live_window_closes_when_every_process_has_passed_it() {
    let site = Site::<3>::new();
    let mut all = site.start("query --time-format unix --lateness 0s 'SELECT Count(*) AS n FROM s TIMESTAMP BY $1 GROUP BY TumblingWindow(second, 10)'");
    all[0].send("1\n2\n15\n31\n");
    all[1].send("3\n16\n");
    all[2].send("4\n5\n11\n12\n");
    assert_eq!([all[0].next_line(), all[0].next_line()], ["n", "5"]);
    // Process 0 has long passed the second window, but these still count.
    all[1].send("17\n18\n21\n");
    all[2].close_input();
    assert_eq!(all[0].next_line(), "6");
    all.iter_mut().for_each(Live::close_input);
    all[0].finish().prints("1 / 1");
    all[1].finish().prints("");
}

/// Three processes that are known to be running, with a window still open.
fn running(site: &Site<3>) -> [Live; 3] {
    let mut all = site.start(&format!("{WINDOWED} --save saved"));
    all.iter_mut()
        .for_each(|process| process.send("1\n2\n11\n"));
    assert_eq!(all[0].next_line(), "1970-01-01T00:00:00Z\t6");
    all
}

#[test]
fn when_a_process_is_killed_the_others_fail_with_no_answer() {
    for (victim, signal, cause) in [
        (0, Signal::KILL, "has gone before the end"),
        (2, Signal::KILL, "has gone before the end"),
        (1, Signal::TERM, "was interrupted"),
    ] {
        let site = Site::new();
        let mut all = running(&site);
        // One survivor is reading, and the other has ended its input.
        all[(victim + 1) % 3].close_input();
        let killed = Instant::now();
        all[victim].signal(signal);
        for survivor in [1, 2].map(|step| (victim + step) % 3) {
            let name = format!("process {victim} ({})", site.ports[victim].address());
            fails_in_one_line(&all[survivor].finish(), &format!("{name} {cause}"));
        }
        assert!(killed.elapsed() < Duration::from_secs(10));
        assert!(!site.folder.path("saved").exists());
        if signal == Signal::TERM {
            all[victim].finish().exits(143);
        }
    }
}

#[test]
fn a_frozen_process_is_given_up_but_an_idle_one_is_not() {
    let (idle_site, frozen_site) = (Site::new(), Site::new());
    let (mut idle, mut frozen) = (running(&idle_site), running(&frozen_site));
    frozen[1].signal(Signal::STOP);
    for survivor in [0, 2] {
        fails_in_one_line(&frozen[survivor].finish(), "has been silent for 7s");
    }
    idle.iter_mut().for_each(Live::close_input);
    idle[0].finish().prints("1970-01-01T00:00:10Z|3");
}

#[test]
fn a_signal_to_process_0_prints_and_saves_the_result_so_far() {
    let site = Site::new();
    let [mut first, others @ ..] = running(&site);
    first.signal(Signal::INT);
    assert_eq!(
        first.finish().exits(130).text(),
        "1970-01-01T00:00:10Z\t3\n"
    );
    others
        .map(|mut other| other.finish())
        .iter()
        .for_each(|ran| fails_in_one_line(ran, "was interrupted"));
    assert_eq!(site.folder.run("show saved").rows().len(), 2);
}

#[test]
fn an_error_on_one_host_is_told_to_all() {
    let site = Site::with(["a 1\n", "a 1\nb -2\n", "c 3\n"]);
    let all = site.run_each(["top -f 1 --weight 2 {}"; 3]);
    all.iter()
        .for_each(|ran| fails_in_one_line(ran, "1: line 2: the weight \"-2\""));
    all[0].says("process 1 (127.0.0.1:");
}

#[test]
fn a_process_that_never_starts_or_a_port_in_use_is_named_after_the_wait() {
    let site = Site::<2>::new();
    let [first, second] = site.ports.each_ref().map(Port::address);
    let alone = |process, cause: String| {
        let started = Instant::now();
        fails_in_one_line(&site.start_one("count --wait 1s", process).finish(), &cause);
        assert!(started.elapsed() >= Duration::from_secs(1));
    };
    alone(0, format!("waited 1s in vain for process 1 ({second})"));
    alone(1, format!("waited 1s in vain for process 0 ({first})"));
    let _taken = TcpListener::bind(first).unwrap();
    alone(
        0,
        format!("cannot listen on {first}: the port is still in use after 1s"),
    );
    alone(1, format!("waited 1s in vain for process 0 ({first})"));
}

#[test]
fn commands_that_differ_are_refused_by_every_process() {
    let site = Site::<3>::new();
    site.folder.write("one", "the first of two secrets");
    site.folder.write("two", "the second of two secrets");
    for (ours, theirs, cause) in [
        ("top", "distinct", "is from `"),
        ("top", "sample -n 5", "the same command"),
        ("top -f 1", "top -f 2", "differ in their fields"),
        ("top", "top -n 3", "differ in their -n"),
        ("top", "top --memory 1M", "differ in their --memory"),
        ("top", "top --words", "differ in their use of --words"),
        (
            "distinct",
            "distinct --seed 1",
            "differ in their seed or secret",
        ),
        (
            "distinct",
            "distinct --secret-file one",
            "differ in their seed or secret",
        ),
        (
            "distinct --secret-file one",
            "distinct --secret-file two",
            "differ in their seed or secret",
        ),
    ] {
        site.run_each([ours, ours, theirs])
            .iter()
            .for_each(|ran| fails_in_one_line(ran, cause));
    }
}

#[test]
fn what_cannot_work_across_hosts_is_refused_without_a_wait() {
    let site = Site::<2>::new();
    for (line, cause) in [
        ("top --every 1s", "--every can't be used with --hosts"),
        ("count --last 100", "have no common order"),
        ("sample -n 1 --last 100", "have no common order"),
        ("sample --rate 1%", "--rate can't be used with --hosts"),
        ("query 'SELECT $1 FROM s'", "no aggregate or GROUP BY"),
        (
            "query 'SELECT $1 FROM s LIMIT 1'",
            "no aggregate or GROUP BY",
        ),
        (
            "query 'SELECT Count(*) FROM s' --last 9",
            "have no common order",
        ),
        (
            "query 'SELECT Count(*) FROM s' --every 1s",
            "--every can't be used with --hosts",
        ),
        (
            "query 'SELECT Count(*) FROM s' --checkpoint c",
            "--checkpoint can't be used with --hosts",
        ),
        (
            "query 'SELECT Count(*) FROM s TIMESTAMP BY $1 GROUP BY TumblingWindow(day, 1); \
             SELECT Count(*) FROM s TIMESTAMP BY $2 GROUP BY TumblingWindow(day, 1)'",
            "can't share an output",
        ),
        ("bloom -o filter", "give --capacity"),
    ] {
        fails_in_one_line(&site.start_one(line, 0).finish(), cause);
    }
    fails_in_one_line(&site.start_one("top", 2).finish(), "numbered from 0 to 1");
    site.folder.run("top --hosts hosts").fails("--process");
    site.folder.run("top --process 0").fails("--hosts");
    site.folder.run("top --wait 1s").fails("--hosts");
    site.folder
        .run("top --hosts absent --process 0")
        .fails("--hosts absent: ");
    site.folder.write("hosts", "\u{feff}# all\r\n127.0.0.1\r\n");
    site.start_one("top", 0)
        .finish()
        .fails("--hosts hosts: line 2: \"127.0.0.1\" has no port");
}

/// Two processes, of which process 1 reaches process 0 through a relay.
fn tunnelled(site: &Site<2>, line: &str) -> (Relay, [Live; 2]) {
    let relay = Relay::to(&site.ports[0]);
    site.folder.write(
        "tunnel",
        hosts_file([relay.address(), site.ports[1].address()]),
    );
    let second = site.folder.start(&format!(
        "{} --hosts tunnel --process 1",
        line.replace("{}", "1")
    ));
    (relay, [site.start_one(line, 0), second])
}

/// All that crosses the network.
fn traffic(site: &Site<2>, line: &str) -> Vec<u8> {
    let (relay, all) = tunnelled(site, line);
    for mut process in all {
        process.finish().exits(0);
    }
    relay.finish().concat()
}

#[test]
fn bytes_sent_follow_the_summary_at_one_and_ten_times_the_input() {
    // Every record has a key of its own, and both inputs cover the same 100 seconds.
    let site = |count: u64| {
        Site::with([(); 2].map(|()| {
            String::from_iter((0..count).map(|key| format!("{} {key}\n", 100 * key / count)))
        }))
    };
    let (once, tenfold) = (site(20_000), site(200_000));
    // Greetings, plans and progress take 4 KiB, each window under 1, and heartbeats 56 bytes a second.
    const PROTOCOL: usize = 16 << 10;
    for line in ["count", "distinct", "top", WINDOWED] {
        let line = format!("{line} --memory 16K");
        for site in [&once, &tenfold] {
            site.folder.run(&format!("{line} --save part 1")).exits(0);
            let summary = site.folder.read("part").len();
            let sent = traffic(site, &format!("{line} {{}}")).len();
            assert!(
                summary <= 16 << 10 && (summary..summary + PROTOCOL).contains(&sent),
                "`{line}` sent {sent} bytes for a summary of {summary}"
            );
        }
    }
}

#[test]
fn a_secret_does_not_cross_the_network() {
    let (site, secret) = (Site::with(["whale\n", "kraken\n"]), "sixteen bytes ok");
    site.folder.write("secret", secret);
    let sent = traffic(&site, "top --secret-file secret {}");
    let has = |text: &str| {
        sent.windows(text.len())
            .any(|bytes| bytes == text.as_bytes())
    };
    assert!(has("kraken") && !has(&secret[..8]) && !has(&secret[8..]));
    site.answer("distinct --secret-file secret {}").prints("2");
}

#[test]
fn damage_on_the_way_is_an_error_on_both_sides() {
    let site = Site::new();
    let (relay, mut all) = tunnelled(&site, WINDOWED);
    all.iter_mut()
        .for_each(|process| process.send("1\n2\n11\n"));
    all[0].next_line();
    relay.corrupt();
    all[1].close_input();
    for mut process in all {
        fails_in_one_line(&process.finish(), "sent damaged bytes");
    }
}

#[test]
fn a_host_may_lack_what_another_has() {
    let site = Site::with(["{\"b\":1}\n", "{\"a\":7}\n"]);
    for (line, answer, lack) in [
        ("count --regex a {}", "1", "no record could be read"),
        ("top --jsonl -f a {}", "1|7", "no record has the field 'a'"),
        (
            "query --jsonl 'SELECT Sum(a) AS a FROM s' {}",
            "a / 7",
            "no record has the field 'a'",
        ),
    ] {
        let [lacking, other] = site.run_each([line; 2]);
        lacking.prints(answer).says(lack);
        other.prints("").quietly();
    }
    for line in [
        "count --regex c {}",
        "query --regex c 'SELECT Count(*) FROM s' {}",
    ] {
        for ran in site.run_each([line; 2]) {
            ran.fails("no host could read a record");
        }
    }
}

#[test]
fn a_closed_pipe_on_process_0_hides_no_crossing() {
    let site = Site::with([numbers(0..50_000), numbers(49_999..50_010)]);
    let line = format!("{WINDOWED} --by 1 --fail-above 1 --hosts hosts --process");
    let mut first = site.folder.command(&format!("{line} 0 0")).spawn().unwrap();
    drop(first.stdout.take());
    site.folder.run(&format!("{line} 1 1")).exits(0);
    Ran::new(&line, first.wait_with_output().unwrap()).exits(1);
}

#[test]
fn a_live_estimate_across_hosts_has_its_notice_at_once() {
    let site = Site::<2>::new();
    let mut all = site
        .start("distinct -f 2 --time 1 --time-format unix --window 10s --lateness 0s --memory 64K");
    all[1].send(String::from_iter(
        (0..20_000).map(|key| format!("1 {key}\n")),
    ));
    all[0].send("1 a\n2 a\n");
    for time in ["11 a\n", "21 a\n"] {
        all.iter_mut().for_each(|process| process.send(time));
        all[0].next_line();
    }
    all[0].signal(Signal::KILL);
    all[0].finish().says("approximate");
}
