//! Measures the command across processes on 127.0.0.1: speed, bytes sent and the cost of merging.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use dipnet_testkit::loopback::{Port, Relay, hosts_file};
use dipnet_testkit::streams::{scatter, zipf};

const TARGET: f64 = 1.7;
const HOSTS: f64 = 1000.0;
/// Bytes a second at 1 Gbit/s.
const LINK: f64 = 125e6;
/// How many saved results are merged to time one.
const MERGES: usize = 20;

/// Each line's flags, and whether two processes must print just what one does.
const WORK: [(&str, bool); 7] = [
    ("count", true),
    ("quantile -f 10", true),
    ("distinct -f 7 --memory 64K", false),
    ("top -f 7 --memory 1M", false),
    ("distinct -f 7", true),
    ("top -f 7", true),
    ("count --format combined --by status --window 1m", true),
];
/// One process cannot read two logs of the same day in order, so this is not raced.
const LIVE_WINDOWS: &str = "count --format combined --by status --window 1m --lateness 5s";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Records in each of two logs, at about 100 bytes each
    #[arg(long, default_value_t = 10_000_000)]
    records: usize,
    /// Runs of each side, taken in turn; the fastest counts
    #[arg(long, default_value_t = 5)]
    rounds: usize,
    /// The command to measure [default: a fresh release build]
    #[arg(long, value_name = "FILE")]
    dipnet: Option<PathBuf>,
}

pub(crate) fn run(arguments: Arguments) -> Result<()> {
    let xtask = std::env::current_exe()?;
    let target = xtask.ancestors().nth(2).context("no target folder")?;
    let dipnet = match &arguments.dipnet {
        Some(path) => fs::canonicalize(path)?,
        None => {
            let build = ["build", "--quiet", "--release", "--package", "dipnet-cli"];
            ensure!(
                Command::new(env!("CARGO")).args(build).status()?.success(),
                "the build failed"
            );
            target.join("release/dipnet")
        }
    };
    let bench = Bench {
        dipnet,
        folder: target.join("bench-cluster"),
        rounds: arguments.rounds.max(1),
        ports: [Port::reserve(), Port::reserve()],
    };
    fs::create_dir_all(&bench.folder)?;
    let result = bench.measure(arguments.records);
    fs::remove_dir_all(&bench.folder)?;
    result
}

struct Bench {
    dipnet: PathBuf,
    folder: PathBuf,
    rounds: usize,
    ports: [Port; 2],
}

impl Bench {
    fn measure(&self, records: usize) -> Result<()> {
        let bytes = self.write_log("0.log", records, 0)?;
        self.write_log("1.log", records, 1)?;
        self.write_log("tenth.log", records / 10, 1)?;
        fs::write(
            self.folder.join("hosts"),
            hosts_file(self.ports.iter().map(Port::address)),
        )?;
        println!(
            "Two logs of one day, each of {records} records and {} MB, Zipf 1.1 over a million paths; {} cores",
            bytes / 1_000_000,
            std::thread::available_parallelism()?
        );
        self.speed()?;
        self.traffic(records)?;
        self.merging()
    }

    /// Returns its size.
    fn write_log(&self, name: &str, count: usize, seed: u64) -> Result<u64> {
        let mut file = BufWriter::with_capacity(1 << 20, File::create(self.folder.join(name))?);
        for (index, key) in zipf(1_000_000, 1.1, seed).take(count).enumerate() {
            let (noise, second) = (scatter(index as u64 ^ seed << 40), index * 86_400 / count);
            writeln!(
                file,
                r#"198.18.{}.{} - - [29/Jan/2025:{:02}:{:02}:{:02} +0000] "GET /item/{:x} HTTP/1.1" {} {} "-" "curl/8""#,
                noise & 255,
                noise >> 8 & 255,
                second / 3600,
                second / 60 % 60,
                second % 60,
                scatter(key) >> 20,
                [200, 200, 200, 200, 200, 301, 404, 500][(noise >> 16 & 7) as usize],
                (noise >> 20 & 0xf_ffff) >> (noise >> 40 & 7),
            )?;
        }
        // Otherwise the disk would be busy writing during the first race.
        let file = file.into_inner()?;
        file.sync_all()?;
        Ok(file.metadata()?.len())
    }

    /// Runs the lines at once. Returns the seconds until all had ended, and what the first printed.
    fn together(&self, lines: &[String]) -> Result<(f64, Vec<u8>)> {
        let started = Instant::now();
        let start = |line: &String| {
            let mut command = Command::new(&self.dipnet);
            command.args(line.split(' ')).current_dir(&self.folder);
            command
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
        };
        let children: Vec<_> = lines.iter().map(start).collect();
        let outputs: Vec<_> = children
            .into_iter()
            .map(|child| child?.wait_with_output())
            .collect();
        let seconds = started.elapsed().as_secs_f64();
        let mut outputs = outputs.into_iter().collect::<Result<Vec<_>, _>>()?;
        for (line, output) in lines.iter().zip(&outputs) {
            ensure!(
                output.status.success(),
                "`{line}` failed: {}",
                String::from_utf8_lossy(&output.stderr)
            );
        }
        Ok((seconds, outputs.swap_remove(0).stdout))
    }

    /// Runs the sides in turn, so that a busy moment is as likely to hit any.
    fn race<const N: usize>(&self, sides: [&[String]; N]) -> Result<[(f64, Vec<u8>); N]> {
        let mut best = [const { (f64::INFINITY, Vec::new()) }; N];
        for _ in 0..self.rounds {
            for (best, lines) in best.iter_mut().zip(sides) {
                let (seconds, answer) = self.together(lines)?;
                *best = (best.0.min(seconds), answer);
            }
        }
        Ok(best)
    }

    /// Two processes that are not connected show what the machine allows.
    fn speed(&self) -> Result<()> {
        println!(
            "\n| Command | One process, s | Two processes, s | Ratio | Two unconnected | Target |\n|---|---|---|---|---|---|"
        );
        for (work, is_exact) in WORK {
            let alone = [format!("{work} --threads 1 0.log 1.log")];
            let apart = [0, 1].map(|process| format!("{work} --threads 1 {process}.log"));
            let across = [0, 1]
                .map(|process| format!("{} --hosts hosts --process {process}", apart[process]));
            let [(one, expected), (two, answer), (unconnected, _)] =
                self.race([&alone, &across, &apart])?;
            ensure!(
                !is_exact || answer == expected,
                "two processes differ from one on `{work}`"
            );
            let verdict = if one / two >= TARGET { "met" } else { "MISSED" };
            println!(
                "| `{work}` | {one:.2} | {two:.2} | {:.2}× | {:.2}× | {TARGET}× {verdict} |",
                one / two,
                one / unconnected
            );
        }
        Ok(())
    }

    /// Counted by a relay between the two processes, so all but TCP's own headers.
    fn traffic(&self, records: usize) -> Result<()> {
        println!(
            "\n| Command | Bytes sent for {} records | For {records} | Ratio | Bytes sent back |\n|---|---|---|---|---|",
            records / 10
        );
        for work in WORK.map(|(work, _)| work).into_iter().chain([LIVE_WINDOWS]) {
            let sent = |log: &str| {
                let relay = Relay::to(&self.ports[0]);
                fs::write(
                    self.folder.join("tunnel"),
                    hosts_file([relay.address(), self.ports[1].address()]),
                )?;
                self.together(&[
                    format!("{work} {log} --hosts hosts --process 0"),
                    format!("{work} {log} --hosts tunnel --process 1"),
                ])?;
                anyhow::Ok(relay.finish().map(|bytes| bytes.len()))
            };
            let ([once, _], [tenfold, back]) = (sent("tenth.log")?, sent("1.log")?);
            println!(
                "| `{work}` | {once} | {tenfold} | {:.2} | {back} |",
                tenfold as f64 / once as f64
            );
        }
        Ok(())
    }

    /// `dipnet merge` opens and merges each file as process 0 does each part.
    fn merging(&self) -> Result<()> {
        println!("\nThe last three columns are calculated for {HOSTS} hosts, not measured.");
        println!(
            "\n| Command | Summary, bytes | Opening and merging one, ms | Into process 0, MB | At 1 Gbit/s, s | Merging, s |\n|---|---|---|---|---|---|"
        );
        for (work, _) in WORK {
            self.together(&[0, 1].map(|host| format!("{work} {host}.log --save {host}.dip")))?;
            let bytes = fs::metadata(self.folder.join("1.dip"))?.len();
            // Small results are merged more often, to stand out from the start of a process.
            let merges = if bytes < 1 << 20 { 50 * MERGES } else { MERGES };
            let merge = |pairs: usize| {
                [format!(
                    "merge{} -o /dev/null",
                    " 0.dip 1.dip".repeat(pairs)
                )]
            };
            let [(few, _), (many, _)] = self.race([&merge(1), &merge(1 + merges / 2)])?;
            let (each, total) = ((many - few) / merges as f64, (HOSTS - 1.0) * bytes as f64);
            println!(
                "| `{work}` | {bytes} | {:.2} | {:.1} | {:.2} | {:.2} |",
                each * 1e3,
                total / 1e6,
                total / LINK,
                (HOSTS - 1.0) * each
            );
        }
        Ok(())
    }
}
