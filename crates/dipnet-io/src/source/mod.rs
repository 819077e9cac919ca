//! Files and pipes as streams of bytes.

mod cursor;
mod decode;
mod feed;
mod file;
mod fingerprint;
mod followed;
mod rotation;

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[cfg(feature = "parquet")]
pub(crate) use self::cursor::FileCursor;
pub(crate) use self::decode::COMPRESSED_EXTENSIONS;
pub use self::decode::text_of;
pub use self::feed::BytesRead;
pub(crate) use self::feed::Feed;
pub(crate) use self::fingerprint::{FileId, Fingerprint, nanos_since_1970};
pub use self::followed::FollowedFile;
pub(crate) use self::rotation::{files_beside, is_rotation_of, is_unavailable};
use crate::error::{Context, Result};

/// A path, standard input or a table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input {
    Stdin,
    Path(PathBuf),
    /// One file of a followed log. It is live, as a pipe is. Only the reader makes these.
    Followed(Arc<FollowedFile>),
    /// Rows in memory, which have no bytes to read. Their format, a `TableFormat`, holds them.
    Table,
}

impl Input {
    /// `-` is standard input.
    pub fn new(path: &Path) -> Self {
        if path == Path::new("-") {
            Self::Stdin
        } else {
            Self::Path(path.into())
        }
    }

    /// The inputs that `paths` name, or standard input if there are none.
    pub fn all(paths: &[PathBuf]) -> Vec<Self> {
        if paths.is_empty() {
            vec![Self::Stdin]
        } else {
            paths.iter().map(|path| Self::new(path)).collect()
        }
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        match self {
            Self::Stdin | Self::Table => None,
            Self::Path(path) => Some(path),
            Self::Followed(file) => Some(&file.path),
        }
    }

    /// The size of a regular file. Anything else is live: it has no size, and may pause.
    pub fn size(&self) -> Result<Option<u64>> {
        if *self == Self::Table {
            return Ok(Some(0));
        }
        let size = |file: File| Ok(file.metadata()?.len());
        (self.open_file().and_then(|file| file.map(size).transpose())).context(self)
    }

    /// Whether this is the regular file at `path`, under any name.
    pub fn is_file(&self, path: &Path) -> bool {
        match self.open_file() {
            #[cfg(unix)]
            Ok(Some(file)) => is_at(&file, path),
            #[cfg(not(unix))]
            Ok(Some(_)) => matches!(self, Self::Path(ours) if identity(ours) == identity(path)),
            _ => false,
        }
    }

    /// Whether this is the name of a regular file that begins as Parquet does.
    pub(crate) fn is_parquet(&self) -> bool {
        let mut start = Vec::new();
        let file = self.path().and_then(|_| self.open_file().ok()?);
        file.is_some_and(|file| file.take(8).read_to_end(&mut start).is_ok())
            && decode::is_parquet(&start)
    }

    /// Where reading will start, if this input can be read again from there.
    pub fn origin(&self) -> io::Result<Option<u64>> {
        self.open_file()?
            .map(|mut file| file.stream_position())
            .transpose()
    }

    /// Goes back to an [`origin`](Self::origin). Only standard input remembers its place.
    pub fn rewind(&self, origin: u64) -> io::Result<()> {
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
            Self::Followed(_) | Self::Table => Ok(None),
        }
    }

    pub(crate) fn open_stream(&self) -> io::Result<Box<dyn Read + Send>> {
        Ok(match self.path() {
            None if *self == Self::Table => return Err(io::Error::other("this is not text")),
            None => Box::new(io::stdin()),
            Some(path) => Box::new(File::open(path)?),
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
        match self.path() {
            None if *self == Self::Table => f.write_str("the table"),
            None => f.write_str("standard input"),
            Some(path) => path.display().fmt(f),
        }
    }
}

/// One spelling of a path, whether or not the file exists yet.
pub fn identity(path: &Path) -> PathBuf {
    let in_folder = || {
        Some(
            fs::canonicalize(folder_of(path))
                .ok()?
                .join(path.file_name()?),
        )
    };
    (fs::canonicalize(path).ok().or_else(in_folder)).unwrap_or_else(|| path.into())
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    folder.unwrap_or(Path::new("."))
}

/// Whether `path` leads to the open `file`.
#[cfg(unix)]
pub(crate) fn is_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let id = |found: fs::Metadata| (found.dev(), found.ino());
    (file.metadata()).is_ok_and(|ours| fs::metadata(path).map(id).ok() == Some(id(ours)))
}
