//! One look at the folders of the followed logs, taken while nothing was being rotated.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::marks::FileMark;
use crate::error::{Context, Result, fail};
use crate::source::{
    FileId, Fingerprint, FollowedFile, files_beside, is_rotation_of, is_unavailable,
};

/// A file that was seen. It is not held open, since a folder may have thousands.
#[derive(Debug)]
pub(super) struct Seen {
    pub(super) log: usize,
    pub(super) path: PathBuf,
    pub(super) id: FileId,
    pub(super) fingerprint: Fingerprint,
    is_compressed: bool,
    modified: Option<SystemTime>,
}

impl Seen {
    fn new(log: usize, file: &FollowedFile) -> Self {
        Self {
            log,
            path: file.path.clone(),
            id: file.id,
            fingerprint: file.fingerprint(),
            is_compressed: file.is_compressed(),
            modified: file.metadata().and_then(|it| it.modified()).ok(),
        }
    }

    /// `None` if it has been renamed or truncated since it was seen.
    pub(super) fn open(&self) -> Option<FollowedFile> {
        let is_same =
            |it: &FollowedFile| it.id == self.id && it.fingerprint().continues(&self.fingerprint);
        FollowedFile::open(&self.path).ok().filter(is_same)
    }
}

pub(super) struct Survey {
    /// For each log, the file with its name, once that has a line.
    pub(super) named: Vec<Option<FollowedFile>>,
    /// The files with rotated names, the oldest first.
    pub(super) rotated: Vec<Seen>,
    /// Those of them that could not be opened, and why.
    pub(super) unreadable: Vec<String>,
}

impl Survey {
    /// `None` if a file was renamed or truncated meanwhile, so that one may have been missed.
    pub(super) fn take(logs: &[PathBuf]) -> Result<Option<Self>> {
        let listing = list(logs)?;
        let named = logs
            .iter()
            .map(|log| open_named(log).context(log.display()));
        let mut survey = Self {
            named: named.collect::<Result<_>>()?,
            rotated: Vec::new(),
            unreadable: Vec::new(),
        };
        for (log, path, _) in listing.iter().filter(|(log, path, _)| *path != logs[*log]) {
            match FollowedFile::open(path) {
                Ok(file) if file.fingerprint().is_empty() => {}
                Ok(file) => survey.rotated.push(Seen::new(*log, &file)),
                Err(error) => (survey.unreadable).push(format!("{}: {error}", path.display())),
            }
        }
        // Files of one instant go by their numbers, of which the highest is the oldest.
        survey.rotated.reverse();
        survey.rotated.sort_by_key(|seen| seen.modified);
        // A copy must not be seen to have more lines than its original, or it would pass for new.
        for file in survey.named.iter().flatten() {
            file.refresh().context(file.path.display())?;
        }
        if survey.named.iter().flatten().any(|it| it.is_truncated()) || list(logs)? != listing {
            return Ok(None);
        }
        for file in &mut survey.named {
            file.take_if(|it| !it.has_line() && !it.is_compressed());
        }
        Ok(Some(survey))
    }

    /// Whether `seen` is compressed from a file that is still there, and so may not be whole yet.
    pub(super) fn has_original_of(&self, seen: &Seen) -> bool {
        let is_original =
            |it: &Seen| !it.is_compressed && it.fingerprint.continues(&seen.fingerprint);
        seen.is_compressed && self.rotated.iter().any(is_original)
    }

    /// The files that begin as the one of `mark` did, the likeliest first.
    pub(super) fn candidates(&self, mark: &FileMark, log: &Path) -> Result<Vec<Seen>> {
        let index = mark.log as usize;
        let seen = |path: &Path| Some(Seen::new(index, &FollowedFile::open(path).ok()?));
        let is_like =
            |it: &Seen| !mark.fingerprint.is_empty() && it.fingerprint.continues(&mark.fingerprint);
        let rotated = self.rotated.iter().filter(|it| is_like(it));
        let usual = rotated.map(|it| &*it.path).chain([log]);
        let mut found: Vec<Seen> = usual.filter_map(seen).filter(is_like).collect();
        // A file that was moved by hand may have any name. Other logs may have the same header,
        // so until a record was read, only its inode can tell.
        if !found.iter().any(|it| it.id == mark.id) {
            let may_be_any = found.is_empty() && mark.offset > 0;
            let all = files_beside(log, |_| true).context(log.display())?;
            let others = all.iter().filter(|(_, id)| may_be_any || *id == mark.id);
            found.extend(others.filter_map(|(path, _)| seen(path)).filter(is_like));
        }
        found.sort_by_key(|it| (it.id != mark.id, it.path == log, it.is_compressed));
        Ok(found)
    }

    /// Whether the folders still have the files that were seen, under the same names.
    pub(super) fn is_current(&self) -> bool {
        let is_there = |path: &Path, id| fs::metadata(path).is_ok_and(|it| FileId::of(&it) == id);
        self.rotated.iter().all(|it| is_there(&it.path, it.id))
            && (self.named.iter().flatten())
                .all(|it| is_there(&it.path, it.id) && it.refresh().is_ok() && !it.is_truncated())
    }
}

/// Each log's own file and its rotated ones.
fn list(logs: &[PathBuf]) -> Result<Vec<(usize, PathBuf, FileId)>> {
    let mut listing = Vec::new();
    for (index, log) in logs.iter().enumerate() {
        let files = files_beside(log, |path| path == log || is_rotation_of(path, log));
        let files = files.context(log.display())?.into_iter();
        listing.extend(files.map(|(path, id)| (index, path, id)));
    }
    Ok(listing)
}

fn open_named(log: &Path) -> Result<Option<FollowedFile>> {
    let open = || -> io::Result<_> {
        let is_file = fs::metadata(log)?.is_file();
        is_file.then(|| FollowedFile::open(log)).transpose()
    };
    match open() {
        Ok(None) => fail!(Input, "this is no longer a regular file"),
        // A new file may get its owner a moment after it is made, and is empty until then.
        Err(error)
            if error.kind() == ErrorKind::NotFound
                || (is_unavailable(&error) && fs::metadata(log).is_ok_and(|it| it.len() == 0)) =>
        {
            Ok(None)
        }
        opened => Ok(opened?),
    }
}
