//! Times the `dipnet` command beside the sort pipeline, DuckDB and xan, on generated records.

mod contenders;
mod records;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use self::contenders::{Contender, Timing};

const STANDING_QUERY: &str = "SELECT System.Timestamp AS OutputTime, dspl AS SensorName, \
    Avg(temp) AS AvgTemperature INTO output FROM InputStream TIMESTAMP BY time \
    GROUP BY TumblingWindow(second,30),dspl HAVING Avg(temp)>100";
/// A window covers (start, end], so each time is moved back by DuckDB's smallest step.
const SAME_GROUPING: &str = "SELECT count(*) FROM (SELECT time_bucket(INTERVAL 30 SECOND, \
    time - INTERVAL 1 MICROSECOND) AS start, dspl, avg(temp) \
    FROM read_csv('readings.csv', types = {'time': 'TIMESTAMP'}) \
    GROUP BY start, dspl HAVING avg(temp) > 100)";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Records in each generated file. All the files take about 1 kB for each
    #[arg(long, default_value_t = 5_000_000)]
    records: usize,
    /// Runs of each side, taken in turn; the fastest counts
    #[arg(long, default_value_t = 3)]
    rounds: usize,
    /// A Python that has the `duckdb` package
    #[arg(long, default_value = "python3")]
    python: String,
    /// The xan program. Its rows are left out if it can't be run
    #[arg(long, default_value = "xan")]
    xan: String,
    /// Time this build of the command, instead of making one
    #[arg(long)]
    dipnet: Option<PathBuf>,
    /// Keep the generated files in target/bench-cli
    #[arg(long)]
    keep: bool,
}

pub(crate) fn run(arguments: Arguments) -> Result<()> {
    let xtask = std::env::current_exe()?;
    let target = xtask.ancestors().nth(2).context("no target folder")?;
    let version = |contender: Contender| contender.run(Path::new(".")).map(|it| it.answer);
    let duckdb = version(Contender::duckdb(&arguments.python, "SELECT version()"))
        .context("DuckDB is the peer on CSV: `pip install duckdb`")?;
    let xan = version(Contender::program(&arguments.xan, "--version")).ok();
    let dipnet = match &arguments.dipnet {
        Some(path) => std::path::absolute(path)?,
        None => build(target)?,
    };
    println!(
        "{} records, Zipf 1.1; {} cores; DuckDB {duckdb}; xan {}\n",
        arguments.records,
        std::thread::available_parallelism()?,
        xan.as_deref()
            .unwrap_or("not found (`cargo install --locked xan`)")
    );
    let bench = Bench {
        dipnet: dipnet.display().to_string(),
        folder: target.join("bench-cli"),
        has_xan: xan.is_some(),
        arguments,
    };
    fs::create_dir_all(&bench.folder)?;
    let result = bench.compare_all().and_then(|()| bench.scale());
    if !bench.arguments.keep {
        fs::remove_dir_all(&bench.folder)?;
    }
    result
}

/// Builds the command as a user would, and returns its path.
fn build(target: &Path) -> Result<PathBuf> {
    let status = Command::new(env!("CARGO"))
        .args(["build", "--quiet", "--release", "--package", "dipnet-cli"])
        .status()
        .context("could not start cargo")?;
    ensure!(status.success(), "the build failed ({status})");
    Ok(target.join("release/dipnet"))
}

struct Bench {
    dipnet: String,
    folder: PathBuf,
    has_xan: bool,
    arguments: Arguments,
}

/// A question, and how to tell that an answer to it is right.
struct Work<'a> {
    name: &'a str,
    ours: Contender,
    is_right: &'a dyn Fn(&str) -> bool,
    /// The least ratio that is acceptable.
    must: f64,
}

impl Bench {
    fn compare_all(&self) -> Result<()> {
        let count = self.arguments.records;
        let truth = records::write_log(&self.folder.join("access.log"), count)?;
        records::write_csv(&self.folder.join("access.csv"), count)?;
        let alerts = records::write_readings(&self.folder.join("readings.csv"), count)?;
        println!(
            "| Work | Peer | dipnet, s (CPU s) | Peer, s (CPU s) | Ratio (by CPU) | Must | Peak MiB, dipnet and peer |"
        );
        println!("|---|---|---|---|---|---|---|");
        let names_the_top = |answer: &str| answer.contains(&truth.top_path);
        // DuckDB's sketch has 64 registers, for a standard error of 13%.
        let is_near = |answer: &str| {
            let count = answer
                .lines()
                .last()
                .and_then(|line| line.parse::<f64>().ok());
            count.is_some_and(|count| (count / truth.paths as f64 - 1.0).abs() < 0.5)
        };
        let work = |name, is_right, must| Work {
            name,
            ours: self.ours(name),
            is_right,
            must,
        };
        let duckdb = |query| Contender::duckdb(&self.arguments.python, query);
        let xan = |arguments| Contender::program(&self.arguments.xan, arguments);

        let top = work("top -f 7 access.log", &names_the_top, 10.0);
        let pipeline = "cut -d ' ' -f 7 access.log | LC_ALL=C sort | uniq -c | sort -rn | head";
        self.compare(
            &top,
            "`cut`, `sort`, `uniq -c`",
            &Contender::Pipeline(pipeline.into()),
        )?;

        let top = work("top -f path access.csv", &names_the_top, 1.5);
        let peer = duckdb("SELECT approx_top_k(path, 10) FROM 'access.csv'");
        self.compare(&top, "DuckDB `approx_top_k`", &peer)?;
        let distinct = work("distinct -f path access.csv", &is_near, 1.5);
        let peer = duckdb("SELECT approx_count_distinct(path) FROM 'access.csv'");
        self.compare(&distinct, "DuckDB `approx_count_distinct`", &peer)?;

        if self.has_xan {
            self.compare(
                &top,
                "`xan frequency -p`",
                &xan("frequency -p -s path access.csv"),
            )?;
            self.compare(
                &top,
                "`xan frequency --approx`",
                &xan("frequency --approx -s path access.csv"),
            )?;
            for function in ["cardinality", "approx_cardinality"] {
                let peer = Contender::program(
                    &self.arguments.xan,
                    &format!("agg -p '{function}(path)' access.csv"),
                );
                self.compare(&distinct, &format!("`xan agg -p {function}`"), &peer)?;
            }
        }

        // DuckDB counts its rows, and we print ours under a header.
        let has_every_alert =
            |answer: &str| answer == alerts.to_string() || answer.lines().count() == alerts + 1;
        let query = Work {
            name: "query SQL readings.csv",
            ours: self.ours(&format!("query '{STANDING_QUERY}' readings.csv")),
            is_right: &has_every_alert,
            must: 1.0,
        };
        self.compare(&query, "DuckDB `GROUP BY`", &duckdb(SAME_GROUPING))
    }

    fn scale(&self) -> Result<()> {
        records::write_csv(
            &self.folder.join("tenfold.csv"),
            10 * self.arguments.records,
        )?;
        println!(
            "\n| Work | Once, s (CPU s) | Ten times the records, s (CPU s) | Ratio (by CPU) |"
        );
        println!("|---|---|---|---|");
        for command in ["top", "distinct"] {
            let on = |file| self.ours(&format!("{command} -f path {file}"));
            let [once, tenfold] = self.race([&on("access.csv"), &on("tenfold.csv")])?;
            let ratio = tenfold.over(&once);
            println!("| `{command} -f path` | {once} | {tenfold} | {ratio} |");
        }
        Ok(())
    }

    fn ours(&self, arguments: &str) -> Contender {
        Contender::program(&self.dipnet, arguments)
    }

    /// Prints one row. Both sides must give a right answer.
    fn compare(&self, work: &Work<'_>, peer_name: &str, peer: &Contender) -> Result<()> {
        let Work { name, must, .. } = *work;
        let [ours, theirs] = self.race([&work.ours, peer])?;
        for answer in [&ours.answer, &theirs.answer] {
            ensure!(
                (work.is_right)(answer),
                "a wrong answer to `{name}`: {answer:.500}"
            );
        }
        let is_met = theirs.seconds / ours.seconds >= must;
        let peak = |contender: &Contender| {
            let peak = contender.peak_mebibytes(&self.folder)?;
            anyhow::Ok(peak.map_or("–".into(), |peak| format!("{peak:.0}")))
        };
        println!(
            "| `{name}` | {peer_name} | {ours} | {theirs} | {} | {must}× {} | {}, {} |",
            theirs.over(&ours),
            if is_met { "met" } else { "MISSED" },
            peak(&work.ours)?,
            peak(peer)?
        );
        Ok(())
    }

    /// Runs the two in turn, so that a busy moment is as likely to hit either.
    fn race(&self, contenders: [&Contender; 2]) -> Result<[Timing; 2]> {
        let mut best = [
            contenders[0].run(&self.folder)?,
            contenders[1].run(&self.folder)?,
        ];
        for _ in 1..self.arguments.rounds {
            for (best, contender) in best.iter_mut().zip(contenders) {
                best.keep_faster(&contender.run(&self.folder)?);
            }
        }
        Ok(best)
    }
}
