//! Saved results on disk, and the secret that some are locked with.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use dipnet::prelude::Persist;
use dipnet_query::{Checkpoint, Executor};
use siphasher::sip128::SipHasher13;
use tempfile::NamedTempFile;

use crate::input::Input;
use crate::output::notice;
use crate::signals;

/// How every saved file begins.
pub(crate) const MAGIC: &[u8] = b"\x89DIP";

pub(crate) type Secret = [u8; 16];

/// A place to save to, known to be usable before any work is done.
#[derive(Clone, Debug)]
pub(crate) struct Destination {
    path: PathBuf,
}

impl Destination {
    /// Refuses a path that can't be written, that is one of `inputs`, or that holds anything but
    /// a saved file.
    pub(crate) fn new(path: &Path, inputs: &[Input]) -> Result<Self> {
        let destination = Self { path: path.into() };
        destination
            .check(inputs)
            .with_context(|| destination.failure())?;
        Ok(destination)
    }

    fn failure(&self) -> String {
        format!("cannot save {}", self.path.display())
    }

    fn check(&self, inputs: &[Input]) -> Result<()> {
        if self.is_stdout() && io::stdout().is_terminal() {
            bail!("standard output is a terminal");
        }
        let Some(target) = self.file_to_replace()? else {
            return Ok(());
        };
        if inputs.iter().any(|input| input.is_file(&target)) {
            bail!("it is also an input");
        }
        // `--save *.log`, with the name forgotten, would otherwise cost the first log.
        let holds_something = target.metadata().is_ok_and(|found| found.len() > 0);
        if holds_something && !is_saved(&Input::Path(target.clone())) {
            bail!("it is not a file that dipnet saved; to replace it, remove it first");
        }
        temporary_beside(&target)?;
        Ok(())
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn is_file(&self) -> bool {
        matches!(self.file_to_replace(), Ok(Some(_)))
    }

    /// Removes what a run that was killed while saving here has left.
    pub(crate) fn sweep(&self) {
        let Ok(Some(target)) = self.file_to_replace() else {
            return;
        };
        let prefix = temporary_prefix(&target);
        for entry in fs::read_dir(folder_of(&target))
            .into_iter()
            .flatten()
            .flatten()
        {
            if entry.file_name().to_string_lossy().starts_with(&prefix) {
                _ = fs::remove_file(entry.path());
            }
        }
    }

    pub(crate) fn is_stdout(&self) -> bool {
        self.path == Path::new("-")
    }

    /// The regular file to replace or create, past any links. `None` for a pipe or a device.
    fn file_to_replace(&self) -> io::Result<Option<PathBuf>> {
        match fs::metadata(&self.path) {
            _ if self.is_stdout() => Ok(None),
            Ok(found) if found.is_dir() => Err(io::Error::other("it is a directory")),
            Ok(found) if found.is_file() => fs::canonicalize(&self.path).map(Some),
            Ok(_) => Ok(None),
            Err(_) => std::path::absolute(&self.path).map(Some),
        }
    }

    /// Replaces the file in one step: a crash or a full disk leaves the old one whole.
    pub(crate) fn write(&self, bytes: &[u8]) -> Result<()> {
        signals::survive_file_size_limit();
        let written = self.file_to_replace().and_then(|target| match target {
            Some(target) => replace(&target, bytes),
            None if self.is_stdout() => io::stdout()
                .write_all(bytes)
                .and_then(|()| io::stdout().flush()),
            None => File::options()
                .write(true)
                .open(&self.path)?
                .write_all(bytes),
        });
        written.with_context(|| self.failure())
    }

    /// The error for a run that ended before it could save.
    pub(crate) fn not_reached(&self, cause: &str) -> anyhow::Error {
        anyhow::anyhow!("{} was not saved: {cause}", self.path.display())
    }
}

/// One spelling of a path, whether or not the file exists yet.
pub(crate) fn identity(path: &Path) -> PathBuf {
    let in_folder = || {
        Some(
            fs::canonicalize(folder_of(path))
                .ok()?
                .join(path.file_name()?),
        )
    };
    (fs::canonicalize(path).ok().or_else(in_folder)).unwrap_or_else(|| path.into())
}

fn folder_of(path: &Path) -> &Path {
    let folder = path
        .parent()
        .filter(|folder| !folder.as_os_str().is_empty());
    folder.unwrap_or(Path::new("."))
}

/// Makes a new name last. Not every file system can, and the file is whole either way.
pub(crate) fn sync_folder(folder: &Path) {
    if let Ok(folder) = File::open(folder) {
        _ = folder.sync_all();
    }
}

/// It holds a hash of the target's name, since the name itself may leave no room for more.
fn temporary_prefix(target: &Path) -> String {
    let name = target.file_name().unwrap_or_default();
    format!(".dipnet-{:08x}-", crc32fast::hash(name.as_encoded_bytes()))
}

fn temporary_beside(target: &Path) -> io::Result<NamedTempFile> {
    // Opened by hand, so that it gets the usual permissions and errors don't name it.
    tempfile::Builder::new()
        .prefix(&temporary_prefix(target))
        .make_in(folder_of(target), |path| File::create_new(path))
}

fn replace(target: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut temporary = temporary_beside(target)?;
    if let Ok(old) = fs::metadata(target) {
        temporary.as_file().set_permissions(old.permissions())?;
    }
    temporary.as_file_mut().write_all(bytes)?;
    temporary.as_file().sync_all()?;
    temporary.persist(target)?;
    sync_folder(folder_of(target));
    Ok(())
}

/// Whether `input` is a regular file that begins as a saved one does.
pub(crate) fn is_saved(input: &Input) -> bool {
    let mut start = [0; MAGIC.len()];
    matches!((input, input.size()), (Input::Path(path), Ok(Some(_)))
        if File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == MAGIC)
}

/// The bytes of a saved file. Anything else is refused by its start, without being read whole.
pub(crate) fn read(input: &Input) -> Result<Vec<u8>> {
    let read = || {
        let (mut stream, mut bytes) = (input.open_stream()?, Vec::new());
        stream
            .by_ref()
            .take(MAGIC.len() as u64)
            .read_to_end(&mut bytes)?;
        if bytes.is_empty() {
            bail!("this file is empty");
        } else if !MAGIC.starts_with(&bytes) {
            bail!("this is not a file that dipnet saved, or its start is damaged");
        }
        stream.read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    read().with_context(|| input.to_string())
}

/// Opens the result that `bytes` hold.
pub(crate) fn decode(bytes: &[u8], secret: Option<Secret>) -> Result<Executor> {
    Ok(match secret {
        Some(secret) => Executor::from_bytes_with_secret(bytes, secret)?,
        None => Executor::from_bytes(bytes)?,
    })
}

pub(crate) fn decode_checkpoint(bytes: &[u8], secret: Option<Secret>) -> Result<Checkpoint> {
    Ok(match secret {
        Some(secret) => Checkpoint::from_bytes_with_secret(bytes, secret)?,
        None => Checkpoint::from_bytes(bytes)?,
    })
}

pub(crate) fn load(input: &Input, secret: Option<Secret>) -> Result<Executor> {
    let bytes = read(input)?;
    if Checkpoint::is_checkpoint(&bytes) {
        bail!("{input} is a checkpoint, which only `show` and `query --checkpoint` read");
    }
    decode(&bytes, secret).with_context(|| input.to_string())
}

/// The secret in a file: its bytes if there are 16, and otherwise their hash, without the white
/// space at the end that an editor may add.
pub(crate) fn read_secret(path: &Path) -> Result<Secret> {
    const MAX_LEN: u64 = 64 << 10;
    let read = || {
        let mut bytes = Vec::new();
        File::open(path)?
            .take(MAX_LEN + 1)
            .read_to_end(&mut bytes)?;
        let trimmed = bytes.trim_ascii_end();
        let is_text = trimmed
            .iter()
            .all(|byte| byte.is_ascii_graphic() || *byte == b' ');
        let secret = if is_text || bytes.len() != size_of::<Secret>() {
            trimmed
        } else {
            &bytes
        };
        if secret.is_empty() || bytes.len() as u64 > MAX_LEN {
            bail!("a secret is 1 byte to 64 KiB; `head -c 16 /dev/urandom > FILE` makes one");
        } else if secret.len() < size_of::<Secret>() {
            notice("the secret is under 16 bytes long, and could be guessed");
        }
        Ok(secret
            .try_into()
            .unwrap_or_else(|_| SipHasher13::new().hash(secret).as_bytes()))
    };
    read().with_context(|| format!("--secret-file {}", path.display()))
}
