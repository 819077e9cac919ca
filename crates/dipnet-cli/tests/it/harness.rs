//! Runs `dipnet` in a scratch folder.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdin, Command, Output, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;
use std::{env, fs};

use tempfile::TempDir;

/// Long enough for the busiest machine. A test that passes never waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// The command under test: the one built with the tests, unless `DIPNET_BINARY` names another.
pub(crate) fn binary() -> PathBuf {
    env::var_os("DIPNET_BINARY").map_or(env!("CARGO_BIN_EXE_dipnet").into(), PathBuf::from)
}

pub(crate) struct Folder(TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub(crate) fn with(name: &str, bytes: impl AsRef<[u8]>) -> Self {
        let folder = Self::new();
        folder.write(name, bytes);
        folder
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    /// Checks a file's rows, written as for [`Ran::prints`].
    #[track_caller]
    pub(crate) fn holds(&self, name: &str, rows: &str) {
        assert_eq!(
            String::from_utf8_lossy(&self.read(name)),
            lines_of(rows),
            "{name}"
        );
    }

    /// `line` is split on spaces, except between single quotes. Within those, `` ` `` is a quote.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::new(binary());
        for (index, part) in line.split('\'').enumerate() {
            match index % 2 {
                0 => command.args(part.split_whitespace()),
                _ => command.arg(part.replace('`', "'")),
            };
        }
        // A zone far from UTC shows any use of the machine's own.
        command
            .current_dir(self.0.path())
            .env("TZ", "XXX-11")
            .env("RUST_BACKTRACE", "0");
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub(crate) fn run(&self, line: &str) -> Ran {
        Ran::new(line, self.command(line).output().unwrap())
    }

    /// Runs with `input` coming through a pipe.
    pub(crate) fn pipe(&self, line: &str, input: impl AsRef<[u8]>) -> Ran {
        let mut child = self.command(line).stdin(Stdio::piped()).spawn().unwrap();
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
        thread::scope(|scope| {
            // The command may stop reading, at an error.
            scope.spawn(move || _ = stdin.write_all(input));
            Ran::new(line, child.wait_with_output().unwrap())
        })
    }

    /// Starts a command whose input stays open.
    pub(crate) fn start(&self, line: &str) -> Live {
        Live::new(line, self.command(line))
    }
}

pub(crate) fn pipe(line: &str, input: impl AsRef<[u8]>) -> Ran {
    Folder::new().pipe(line, input)
}

#[derive(Debug)]
pub(crate) struct Ran {
    line: String,
    code: Option<i32>,
    pub(crate) stdout: Vec<u8>,
    pub(crate) stderr: String,
}

impl Ran {
    pub(crate) fn new(line: &str, output: Output) -> Self {
        let stderr = String::from_utf8(output.stderr).unwrap();
        Self {
            line: line.into(),
            code: output.status.code(),
            stdout: output.stdout,
            stderr,
        }
    }

    #[track_caller]
    pub(crate) fn exits(&self, code: i32) -> &Self {
        assert_eq!(
            self.code,
            Some(code),
            "`{}` said: {}",
            self.line,
            self.stderr
        );
        self
    }

    pub(crate) fn text(&self) -> &str {
        str::from_utf8(&self.stdout).unwrap()
    }

    /// The cells of each row of a run that succeeded.
    #[track_caller]
    pub(crate) fn rows(&self) -> Vec<Vec<&str>> {
        self.exits(0)
            .text()
            .lines()
            .map(|line| line.split('\t').collect())
            .collect()
    }

    /// Checks for success and for the rows, written with `|` for a tab and ` / ` between rows.
    #[track_caller]
    pub(crate) fn prints(&self, rows: &str) -> &Self {
        assert_eq!(
            self.exits(0).text(),
            lines_of(rows),
            "`{}` said: {}",
            self.line,
            self.stderr
        );
        self
    }

    #[track_caller]
    pub(crate) fn says(&self, words: &str) -> &Self {
        assert!(
            self.stderr.contains(words),
            "`{}` did not say '{words}' but: {}",
            self.line,
            self.stderr
        );
        self
    }

    /// Checks that there is one notice, and that it has these words.
    #[track_caller]
    pub(crate) fn only_says(&self, words: &str) -> &Self {
        assert_eq!(self.stderr.lines().count(), 1, "{}", self.stderr);
        self.says(words)
    }

    #[track_caller]
    pub(crate) fn quietly(&self) -> &Self {
        assert_eq!(self.stderr, "", "`{}`", self.line);
        self
    }

    #[track_caller]
    pub(crate) fn fails(&self, cause: &str) -> &Self {
        assert!(
            !self.stderr.contains("panicked"),
            "`{}`: {}",
            self.line,
            self.stderr
        );
        self.exits(2).says(cause)
    }
}

fn lines_of(rows: &str) -> String {
    let lines = rows.split(" / ").filter(|_| !rows.is_empty());
    lines.map(|line| line.replace('|', "\t") + "\n").collect()
}

/// The low and the high of a row printed with `--bounds`.
pub(crate) fn bounds(row: &[&str]) -> std::ops::RangeInclusive<f64> {
    row[row.len() - 2].parse().unwrap()..=row[row.len() - 1].parse().unwrap()
}

/// A running command. It is killed if the test fails first.
pub(crate) struct Live {
    line: String,
    child: Option<Child>,
    stdin: Option<ChildStdin>,
    lines: Receiver<String>,
}

#[cfg_attr(not(unix), allow(dead_code))]
impl Live {
    /// Starts `command`, which messages call `line`.
    pub(crate) fn new(line: &str, mut command: Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let (stdout, (send, lines)) = (
            BufReader::new(child.stdout.take().unwrap()),
            mpsc::channel(),
        );
        thread::spawn(move || {
            stdout
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| send.send(line))
        });
        Self {
            line: line.into(),
            stdin: child.stdin.take(),
            child: Some(child),
            lines,
        }
    }

    pub(crate) fn send(&mut self, input: impl AsRef<[u8]>) {
        self.stdin
            .as_mut()
            .unwrap()
            .write_all(input.as_ref())
            .unwrap();
    }

    #[track_caller]
    pub(crate) fn next_line(&self) -> String {
        self.lines
            .recv_timeout(PATIENCE)
            .unwrap_or_else(|error| panic!("`{}`: {error}", self.line))
    }

    /// Reads on to a line that is `expected`.
    #[track_caller]
    pub(crate) fn wait_for(&self, expected: &str) {
        let started = std::time::Instant::now();
        while self.next_line() != expected {
            assert!(
                started.elapsed() < PATIENCE,
                "`{}` never printed {expected:?}",
                self.line
            );
        }
    }

    #[cfg(unix)]
    pub(crate) fn signal(&self, signal: rustix::process::Signal) {
        rustix::process::kill_process(
            rustix::process::Pid::from_child(self.child.as_ref().unwrap()),
            signal,
        )
        .unwrap();
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.child.as_mut().unwrap().try_wait().unwrap().is_some()
    }

    pub(crate) fn close_input(&mut self) {
        self.stdin = None;
    }

    /// Waits for the end, and returns the output that was not yet read.
    pub(crate) fn finish(&mut self) -> Ran {
        let mut output = self.child.take().unwrap().wait_with_output().unwrap();
        output.stdout = self
            .lines
            .iter()
            .flat_map(|line| (line + "\n").into_bytes())
            .collect();
        Ran::new(&self.line, output)
    }
}

impl Drop for Live {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            _ = child.kill();
            _ = child.wait();
        }
    }
}

pub(crate) fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub(crate) fn zstd(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    zstd::encode_all(bytes.as_ref(), 1).unwrap()
}

/// The numbers in `range`, one on each line.
pub(crate) fn numbers(range: std::ops::Range<u64>) -> String {
    range.map(|number| format!("{number}\n")).collect()
}
