//! Bytes to records.
//!
//! | Step | Module | Gives |
//! |---|---|---|
//! | Decompress and decode | `decode`, `feed` | text, which can be waited on |
//! | Cut at record boundaries | `source` | a [`Block`], and the input's [`Layout`] |
//! | Split the wanted fields | `parser`, `format`, `time` | a batch for the engine |
//! | Do that on several threads | `reader` | the batches of all inputs, in order |
//!
//! [`read`] does it all.

mod decode;
#[cfg(test)]
mod exercise;
mod feed;
mod format;
mod header;
mod layout;
mod names;
mod parser;
mod reader;
mod source;
mod tally;
#[cfg(test)]
mod tests;
mod time;
mod words;

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use dipnet_query::{Clock, Field};

pub(crate) use self::decode::text_of;
pub(crate) use self::feed::BytesRead;
pub(crate) use self::format::pattern::Pattern;
pub(crate) use self::layout::{Layout, SameColumns, Wanted};
pub(crate) use self::parser::Parser;
pub(crate) use self::reader::{Consumer, Delivery, read};
pub(crate) use self::source::{Block, Next, Position, Source};
pub(crate) use self::tally::{Account, Tally};
pub(crate) use self::time::{TimeFormat, TimeParser};

/// A path, or standard input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Input {
    Stdin,
    Path(PathBuf),
}

impl Input {
    /// `-` is standard input.
    pub(crate) fn new(path: &Path) -> Self {
        if path == Path::new("-") {
            Self::Stdin
        } else {
            Self::Path(path.into())
        }
    }

    /// The inputs that `paths` name, or standard input if there are none.
    pub(crate) fn all(paths: &[PathBuf]) -> Vec<Self> {
        if paths.is_empty() {
            vec![Self::Stdin]
        } else {
            paths.iter().map(|path| Self::new(path)).collect()
        }
    }

    /// The size of a regular file. Anything else is live: it has no size, and may pause.
    pub(crate) fn size(&self) -> io::Result<Option<u64>> {
        self.open_file()?
            .map(|file| Ok(file.metadata()?.len()))
            .transpose()
    }

    /// Whether this is the regular file at `path`, under any name.
    pub(crate) fn is_file(&self, path: &Path) -> bool {
        let Ok(Some(ours)) = self.open_file() else {
            return false;
        };
        #[cfg(unix)]
        {
            use std::os::unix::fs::MetadataExt;
            let id = |found: fs::Metadata| (found.dev(), found.ino());
            ours.metadata()
                .is_ok_and(|ours| fs::metadata(path).map(id).ok() == Some(id(ours)))
        }
        #[cfg(not(unix))]
        {
            use crate::saved::identity;
            drop(ours);
            matches!(self, Self::Path(ours) if identity(ours) == identity(path))
        }
    }

    /// Where reading will start, if this input can be read again from there.
    pub(crate) fn origin(&self) -> io::Result<Option<u64>> {
        self.open_file()?
            .map(|mut file| file.stream_position())
            .transpose()
    }

    /// Goes back to an [`origin`](Self::origin). Only standard input remembers its place.
    pub(crate) fn rewind(&self, origin: u64) -> io::Result<()> {
        self.open_file()?.map_or(Ok(()), |mut file| {
            file.seek(SeekFrom::Start(origin)).map(drop)
        })
    }

    /// Opens a regular file, and leaves anything else alone: opening a named pipe would wait.
    fn open_file(&self) -> io::Result<Option<File>> {
        match self {
            Self::Stdin => {
                Ok(stdin_file().filter(|file| file.metadata().is_ok_and(|of| of.is_file())))
            }
            Self::Path(path) => match fs::metadata(path)?.file_type() {
                kind if kind.is_dir() => Err(io::Error::other("this is a directory")),
                kind if kind.is_file() => File::open(path).map(Some),
                _ => Ok(None),
            },
        }
    }

    pub(crate) fn open_stream(&self) -> io::Result<Box<dyn io::Read + Send>> {
        Ok(match self {
            Self::Stdin => Box::new(io::stdin()),
            Self::Path(path) => Box::new(File::open(path)?),
        })
    }
}

#[cfg(unix)]
fn stdin_file() -> Option<File> {
    std::os::fd::AsFd::as_fd(&io::stdin())
        .try_clone_to_owned()
        .ok()
        .map(File::from)
}

#[cfg(not(unix))]
fn stdin_file() -> Option<File> {
    None
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stdin => f.write_str("standard input"),
            Self::Path(path) => path.display().fmt(f),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Format {
    /// Lines split on the delimiter if there is one, and otherwise on blanks.
    Plain,
    Csv,
    Tsv,
    Jsonl,
    Combined,
    Logfmt,
    Regex(Pattern),
}

impl Format {
    /// The format that an input's extension names, before any `.gz` or `.zst`.
    pub(crate) fn by_name(input: &Input) -> Self {
        let name = input.to_string().to_ascii_lowercase();
        let mut extensions = name.rsplit('.').take(name.matches('.').count());
        match extensions.find(|extension| !matches!(*extension, "gz" | "zst" | "zstd")) {
            Some("csv") => Self::Csv,
            Some("tsv") => Self::Tsv,
            Some("jsonl" | "ndjson") => Self::Jsonl,
            _ => Self::Plain,
        }
    }

    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Csv => "csv",
            Self::Tsv => "tsv",
            Self::Jsonl => "jsonl",
            Self::Combined => "combined",
            Self::Logfmt => "logfmt",
            Self::Regex(_) => "regex",
        }
    }

    /// The time of a record in [`Format::Combined`].
    pub(crate) fn log_clock() -> Clock {
        Clock::Field(Field::Name("time".into()))
    }
}

/// How to read a stream.
#[derive(Clone, Debug)]
pub(crate) struct ReadOptions {
    /// `None` goes by each input's name.
    pub(crate) format: Option<Format>,
    pub(crate) delimiter: Option<u8>,
    pub(crate) has_header: bool,
    /// The prefix of lines to ignore, or empty.
    pub(crate) comment: Vec<u8>,
    pub(crate) skip_lines: usize,
    /// `None` goes by the separator.
    pub(crate) decimal_mark: Option<u8>,
    /// Stop at a record that can't be read.
    pub(crate) strict: bool,
    /// Make a record of each word of these fields, or of the whole record if there are none.
    pub(crate) words: Option<Vec<Field>>,
    pub(crate) times: TimeParser,
    /// A clock's field that holds only the date, and the field with its time of day.
    pub(crate) date_and_time: Option<[Field; 2]>,
    /// Put one record in each batch.
    pub(crate) one_at_a_time: bool,
    /// Where an earlier reading stopped in each of the first inputs, and what it had met.
    pub(crate) resume_at: Vec<Position>,
    pub(crate) earlier: Account,
}
