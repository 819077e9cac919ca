//! Standing queries in SQL.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use dipnet_io::format::{self, Format};
use dipnet_io::run::{Job, Last, Settings, StreamSpec, TimeFields, Timing};
use dipnet_io::saved::{ArchiveOptions, Destination};
use dipnet_io::source::{Input, identity, text_of};
use dipnet_query::Options;

use super::Outcome;
use crate::args::{InputArgs, ResultArgs, StyleArgs, SummaryArgs, values};
use crate::cluster::ClusterArgs;
use crate::console::{self, Console};

/// Standing queries in SQL, on one stream or several
///
/// SELECT … [INTO name] FROM name [TIMESTAMP BY field] [WHERE …] [GROUP BY …] [HAVING …]
/// [ORDER BY …] [LIMIT n]. GROUP BY may hold TumblingWindow(unit, size), HoppingWindow(unit,
/// size, hop) or SessionWindow(unit, gap). A window's rows are printed when it closes.
#[derive(Args, Debug)]
#[command(before_help = "Examples:
  dipnet query 'SELECT $9, Count(*) FROM log GROUP BY $9' access.log
  dipnet query 'SELECT Country, Sum(Quantity) FROM sales GROUP BY Country' sales.csv
  dipnet query 'SELECT room, temp FROM readings WHERE temp > 25' --follow readings.jsonl
  dipnet query --format combined 'SELECT System.Timestamp, ip, Count(*) FROM log
      GROUP BY TumblingWindow(minute, 1), ip HAVING Count(*) >= 60' access.log
  dipnet query --file rules.sql --stream web:combined=access.log --stream sensors=sensors.csv \\
      --into alerts=alerts.tsv --checkpoint state.dip --archive raw")]
pub(super) struct Query {
    /// The statements, separated by `;`
    #[arg(value_name = "SQL", required_unless_present = "file")]
    sql: Option<PathBuf>,
    /// The one stream, whatever FROM calls it [default: standard input]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Read the statements from this file, in place of SQL
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// Read what FROM calls NAME from this file or pipe. Give it again for more files
    #[arg(long = "stream", value_name = "NAME[:FORMAT]=PATH", value_parser = stream)]
    streams: Vec<NamedInput>,
    /// Write the rows of INTO NAME to this file [default: standard output]
    #[arg(long, value_name = "NAME=PATH", value_parser = binding)]
    into: Vec<(String, PathBuf)>,
    /// Fold groups and keys to lower case
    #[arg(short, long)]
    ignore_case: bool,
    /// The field with each record's time, or two such as date,time, for queries with no TIMESTAMP BY
    #[arg(long, value_name = "FIELD", value_parser = values::time_fields, help_heading = "Time")]
    time: Option<TimeFields>,
    /// Answer for the newest records: so many (1000), or those of so long (5m)
    #[arg(long, value_name = "N|LENGTH", value_parser = values::last, help_heading = "Time")]
    last: Option<Last>,
    /// How long a window waits for late records, or `end` to take files in any order [default: 5s]
    #[arg(long, value_name = "LENGTH", value_parser = values::LATENESS, help_heading = "Time")]
    lateness: Option<Duration>,
    /// Also print the empty windows between others, so that an outage shows as 0
    #[arg(long, help_heading = "Time")]
    fill: bool,
    #[command(flatten)]
    storage: StorageArgs,
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    summary: SummaryArgs,
    #[command(flatten)]
    result: ResultArgs,
    #[command(flatten)]
    style: StyleArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

#[derive(Args, Debug)]
#[command(next_help_heading = "Checkpoints and archives")]
struct StorageArgs {
    /// Keep the run's state in this file, for `dipnet show`. If it exists, go on from it
    #[arg(long, value_name = "FILE", conflicts_with = "save")]
    checkpoint: Option<PathBuf>,
    /// How often to rewrite the checkpoint
    #[arg(
        long,
        value_name = "LENGTH",
        default_value = "1s",
        requires = "checkpoint"
    )]
    #[arg(value_parser = values::duration)]
    checkpoint_every: Duration,
    /// Keep the raw input in this folder, in compressed files that replay as ordinary input
    #[arg(long, value_name = "DIR")]
    archive: Option<PathBuf>,
    /// Begin a new file of the archive after this much text
    #[arg(
        long,
        value_name = "SIZE",
        default_value = "256M",
        requires = "archive"
    )]
    #[arg(value_parser = values::memory)]
    archive_size: usize,
}

#[derive(Clone, Debug)]
struct NamedInput {
    name: String,
    format: Option<Arc<dyn Format>>,
    path: PathBuf,
}

/// `name=path`. Names match in any case, so they are kept in lower case.
fn binding(text: &str) -> Result<(String, PathBuf), String> {
    match text.split_once('=') {
        Some((name, path)) if !name.is_empty() && !path.is_empty() => {
            Ok((name.to_lowercase(), path.into()))
        }
        _ => Err("expected a name from the SQL, `=` and a path".into()),
    }
}

fn stream(text: &str) -> Result<NamedInput, String> {
    let (name, path) = binding(text)?;
    let Some((name, format)) = name.rsplit_once(':') else {
        return Ok(NamedInput {
            name,
            format: None,
            path,
        });
    };
    let format = format::by_name(format)
        .ok_or_else(|| format!("after `:`, expected {}", values::format_names()))?;
    Ok(NamedInput {
        name: name.into(),
        format: Some(format),
        path,
    })
}

impl Query {
    pub(super) fn run(mut self) -> Result<Outcome> {
        let sql = self.take_sql()?;
        let mut options = Options::new();
        self.input.apply(&mut options);
        self.summary.apply(&mut options)?;
        options.ignore_case(self.ignore_case);
        let timing = Timing {
            time: self.time.clone(),
            lateness: self.lateness,
            fill: self.fill,
            last: self.last,
            ..Timing::default()
        };
        let job = Job::sql(
            &sql,
            options,
            &timing,
            self.streams()?,
            &self.into,
            &Console,
        )?;
        self.cluster.check_every(self.result.every)?;
        self.result.save.take_if(|_| !self.cluster.has_answer());
        let (settings, style) = (self.settings(&job.inputs())?, self.style.style()?);
        style.check(&job, &settings)?;
        self.cluster.run(None, |peers| {
            console::complete(console::open(
                &job,
                job.executors()?,
                settings,
                &style,
                peers,
            )?)
        })?;
        Ok(Outcome::Done)
    }

    /// The statements. With `--file`, what stands in their place is the first input.
    fn take_sql(&mut self) -> Result<String> {
        if let Some(file) = &self.file {
            self.files.splice(..0, self.sql.take());
            return read_sql(file).with_context(|| file.display().to_string());
        }
        let sql = self.sql.take().unwrap_or_default();
        if sql.is_file() {
            bail!(
                "expected SQL, but {} is a file; statements are read from one with --file",
                sql.display()
            );
        }
        let sql = sql.into_os_string().into_string();
        sql.ok().context("the SQL is not UTF-8")
    }

    fn streams(&self) -> Result<Vec<StreamSpec>> {
        if self.streams.is_empty() {
            return Ok(vec![self.input.stream(None, Input::all(&self.files))]);
        } else if let Some(file) = self.files.first() {
            bail!(
                "with --stream, {} needs a stream's name too",
                file.display()
            );
        }
        let mut names: Vec<&String> = self.streams.iter().map(|it| &it.name).collect();
        names.sort();
        names.dedup();
        let named = |&name: &&String| {
            let parts = self.streams.iter().filter(|it| it.name == *name);
            let inputs: Vec<Input> = parts.clone().map(|it| Input::new(&it.path)).collect();
            let mut formats = parts.filter_map(|it| it.format.clone());
            let own = formats.next();
            if own
                .as_ref()
                .is_some_and(|own| formats.any(|it| it.info().name != own.info().name))
            {
                bail!("--stream gives {name} two formats");
            }
            // Among several streams, a format flag is for those whose files don't name theirs.
            let is_named = |input| format::by_extension(input).is_some();
            let args = match own {
                None if names.len() == 1 || !inputs.iter().all(is_named) => self.input.clone(),
                own => self.input.with_format(own),
            };
            Ok(args.stream(Some(name.clone()), inputs))
        };
        names.iter().map(named).collect()
    }

    /// Refuses, before anything is written, a file that two parts of the run would use.
    fn settings(&self, inputs: &[Input]) -> Result<Settings> {
        let StorageArgs {
            checkpoint,
            archive,
            ..
        } = &self.storage;
        let mut taken = inputs.to_vec();
        let others = [self.file.as_deref(), self.summary.secret_file()];
        taken.extend(others.into_iter().flatten().map(Input::new));
        let rows = self.into.iter().map(|(_, path)| path);
        for path in rows.clone() {
            if taken.iter().any(|input| input.is_file(path)) {
                bail!("cannot write {}: it is also an input", path.display());
            }
        }
        let state = |path: &PathBuf| {
            let has_rows = rows.clone().any(|it| identity(it) == identity(path));
            let destination =
                (!has_rows && path != Path::new("-")).then(|| Destination::new(path, &taken));
            (destination.transpose()?.filter(Destination::is_file)).with_context(|| {
                format!(
                    "cannot save {}: the state needs a file of its own",
                    path.display()
                )
            })
        };
        let checkpoint = checkpoint.as_ref().map(state).transpose()?;
        Ok(Settings {
            threads: self.input.threads(),
            every: self.result.every,
            threshold: None,
            checkpoint: checkpoint.map(|file| (file, self.storage.checkpoint_every)),
            archive: archive.clone().map(|folder| ArchiveOptions {
                folder,
                part_bytes: self.storage.archive_size as u64,
            }),
            save: self.result.save.as_ref().map(state).transpose()?,
            secret: self.summary.secret()?,
        })
    }
}

/// The text of a file as editors save it: in UTF-8 or UTF-16, with any line ends.
fn read_sql(path: &Path) -> Result<String> {
    const MAX_LEN: u64 = 16 << 20;
    let mut bytes = Vec::new();
    let text = text_of(Box::new(File::open(path)?))?;
    text.take(MAX_LEN + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_LEN {
        bail!("this is over 16 MiB long, so it is not SQL");
    }
    let text = String::from_utf8(bytes).context("this is not text in UTF-8 or UTF-16")?;
    let text = text.trim_start_matches('\u{feff}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
