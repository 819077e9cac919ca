//! One timed run of a shell command or of a DuckDB query.

use std::fmt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

/// Times only the query: starting Python and loading DuckDB are not held against it.
const DUCKDB: &str = "
import duckdb, sys, time
connection = duckdb.connect()
connection.execute('SET enable_progress_bar = false')
wall, cpu = time.perf_counter(), time.process_time()
answer = connection.sql(sys.argv[1]).fetchall()[0][0]
print(time.perf_counter() - wall, time.process_time() - cpu, 0, file=sys.stderr)
print(answer)
";

pub(super) enum Contender {
    /// One program and its arguments, as the shell reads them.
    Program(String),
    Pipeline(String),
    DuckDb {
        python: String,
        query: String,
    },
}

impl Contender {
    pub(super) fn program(path: &str, arguments: &str) -> Self {
        Self::Program(format!("'{}' {arguments}", path.replace('\'', r"'\''")))
    }

    pub(super) fn duckdb(python: &str, query: &str) -> Self {
        Self::DuckDb {
            python: python.into(),
            query: query.into(),
        }
    }

    /// The command, in which a shell puts `prefix` before its line.
    fn command(&self, folder: &Path, prefix: &str) -> Command {
        let (program, arguments) = match self {
            Self::Program(line) | Self::Pipeline(line) => {
                ("bash", vec![format!("{prefix} {line}")])
            }
            Self::DuckDb { python, query } => (python.as_str(), vec![DUCKDB.into(), query.clone()]),
        };
        let mut command = Command::new(program);
        command
            .arg("-c")
            .args(arguments)
            .env("LC_ALL", "C")
            .current_dir(folder);
        command
    }

    /// The most memory that one more run holds, where Linux tells. DuckDB's is less that of a
    /// Python that has only loaded it.
    pub(super) fn peak_mebibytes(&self, folder: &Path) -> Result<Option<f64>> {
        Ok(match self {
            Self::Pipeline(_) => None,
            Self::Program(_) => self.watch(folder)?,
            Self::DuckDb { python, .. } => {
                let idle = Self::duckdb(python, "SELECT 1").watch(folder)?;
                self.watch(folder)?
                    .zip(idle)
                    .map(|(busy, idle)| busy - idle)
            }
        })
    }

    /// The kernel keeps the high-water mark, so the last reading misses only the last moment.
    fn watch(&self, folder: &Path) -> Result<Option<f64>> {
        let mut command = self.command(folder, "exec");
        let mut child = command
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?;
        let status = format!("/proc/{}/status", child.id());
        let peak_so_far = || -> Option<f64> {
            std::thread::sleep(Duration::from_millis(1));
            let status = std::fs::read_to_string(&status).ok()?;
            let (_, rest) = status.split_once("VmHWM:")?;
            rest.split_whitespace().next()?.parse().ok()
        };
        let peak = std::iter::from_fn(peak_so_far).last();
        ensure!(child.wait()?.success(), "{command:?} failed");
        Ok(peak.map(|kibibytes| kibibytes / 1024.0))
    }

    /// Every kind ends its standard error with the elapsed, user and system seconds.
    pub(super) fn run(&self, folder: &Path) -> Result<Timing> {
        let mut command = self.command(folder, "TIMEFORMAT='%R %U %S'; time");
        let program = command.get_program().display().to_string();
        let output = command
            .output()
            .with_context(|| format!("could not start {program}"))?;
        let stderr = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "{program} failed: {stderr}");
        let times = stderr
            .lines()
            .last()
            .unwrap_or_default()
            .split(' ')
            .map(str::parse);
        let times: Option<[f64; 3]> = times
            .collect::<Result<Vec<_>, _>>()
            .ok()
            .and_then(|times| times.try_into().ok());
        let [seconds, user, system] = times.with_context(|| format!("no times in: {stderr}"))?;
        Ok(Timing {
            seconds,
            cpu_seconds: user + system,
            answer: String::from_utf8(output.stdout)?.trim().into(),
        })
    }
}

pub(super) struct Timing {
    pub(super) seconds: f64,
    cpu_seconds: f64,
    pub(super) answer: String,
}

impl Timing {
    pub(super) fn keep_faster(&mut self, other: &Self) {
        self.seconds = self.seconds.min(other.seconds);
        self.cpu_seconds = self.cpu_seconds.min(other.cpu_seconds);
    }

    /// How many times as long this took as `other`.
    pub(super) fn over(&self, other: &Self) -> String {
        format!(
            "{:.1}× ({:.1}×)",
            self.seconds / other.seconds,
            self.cpu_seconds / other.cpu_seconds
        )
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3} ({:.3})", self.seconds, self.cpu_seconds)
    }
}
