//! Decides from a survey which files to read, and from where.

use std::mem;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use super::marks::FileMark;
use super::survey::{Seen, Survey};
use super::{Follower, OpenFile, sight};
use crate::error::{Context, Result};
use crate::format::{Block, Next};
use crate::read::Opener;
use crate::source::{FileId, Fingerprint, FollowedFile, Input};

/// How many of the last finished files are remembered although they are not in the folder.
const REMEMBERED: usize = 16;

/// What a survey leads to. Nothing is changed until all of it is known.
#[derive(Default)]
struct Changes {
    files: Vec<(FollowedFile, FileMark)>,
    done: Vec<Fingerprint>,
    notices: Vec<String>,
}

impl Changes {
    fn add(&mut self, log: usize, file: FollowedFile, earlier: Option<&FileMark>) {
        let mark = FileMark {
            log: log as u32,
            id: file.id,
            fingerprint: file.fingerprint(),
            offset: earlier.map_or(0, |it| it.offset),
            lines: earlier.map_or(0, |it| it.lines),
            unread: 0,
            modified: 0,
            is_replaced: false,
        };
        self.files.push((file, mark));
    }
}

impl Follower {
    /// Returns false, and changes nothing, if the folder was changing.
    pub(super) fn survey(&mut self, opener: &Opener<'_>) -> Result<bool> {
        let sights = Vec::from_iter(self.logs.iter().map(|log| sight(log)));
        let Some(mut survey) = Survey::take(&self.logs)? else {
            return Ok(false);
        };
        for open in &mut self.open {
            open.file.refresh().context(open.file.path.display())?;
            open.mark.fingerprint = open.file.fingerprint();
        }
        if self.let_go_of_truncated() {
            return Ok(false);
        }
        let mut changes = Changes::default();
        for mark in &self.lost {
            self.find_again(mark, &survey, &mut changes)?;
        }
        if !self.add_rotated(&survey, &mut changes) || !survey.is_current() {
            return Ok(false);
        }
        let named = Vec::from_iter(survey.named.iter().map(|it| Some(it.as_ref()?.id)));
        for (log, file) in mem::take(&mut survey.named).into_iter().enumerate() {
            let is_read = |file: &FollowedFile| {
                let is_archive = file.is_compressed() && !file.fingerprint().is_empty();
                self.files(&changes).any(|it| it.id == file.id)
                    || (is_archive && self.knows(&file.fingerprint(), &changes))
            };
            if let Some(file) = file.filter(|file| !is_read(file)) {
                changes.add(log, file, None);
            }
        }
        if self.also_named.is_none() {
            let skipped =
                |why| format!("{why}; if it was rotated while nothing read it, it is missed");
            changes
                .notices
                .extend(survey.unreadable.iter().map(skipped));
        }
        (self.sights, self.also_named) = (sights, None);
        self.apply(changes, opener)?;
        self.note_replaced(&named)?;
        self.forget_all_but(&survey.rotated);
        Ok(true)
    }

    /// The files that are open, or about to be.
    fn files<'a>(&'a self, changes: &'a Changes) -> impl Iterator<Item = &'a FileMark> {
        let open = self.open.iter().map(|it| &it.mark);
        open.chain(changes.files.iter().map(|it| &it.1))
    }

    fn knows(&self, fingerprint: &Fingerprint, changes: &Changes) -> bool {
        let open = self.files(changes).map(|it| &it.fingerprint);
        (open.chain(&self.done).chain(&changes.done)).any(|known| fingerprint.is_of(known))
    }

    fn find_again(&self, mark: &FileMark, survey: &Survey, changes: &mut Changes) -> Result<()> {
        let index = mark.log as usize;
        let log = &self.logs[index];
        // The inode that still has the log's name has been emptied, unless it is the one to read.
        let is_emptied = sight(log).is_some_and(|(id, ..)| id == mark.id);
        for seen in survey.candidates(mark, log)? {
            let is_taken =
                self.truncated.contains(&seen.id) || self.files(changes).any(|it| it.id == seen.id);
            let shares_only_header =
                mark.offset == 0 && seen.id != mark.id && self.knows(&seen.fingerprint, changes);
            let Some(file) = seen.open().filter(|_| !is_taken && !shares_only_header) else {
                continue;
            };
            if !file.has_text_of(mark.offset).context(seen.path.display())? {
                continue;
            } else if is_emptied && file.id != mark.id {
                changes.notices.push(format!(
                    "{}: it was truncated, so line {} and those after it are read from its copy, {}; \
                     any that were written between the copying and the truncating are lost",
                    log.display(),
                    mark.lines + 1,
                    seen.path.display()
                ));
            }
            changes.add(index, file, Some(mark));
            return Ok(());
        }
        // A copy that ends before the place that was reached has nothing new.
        changes.done.push(mark.fingerprint.clone());
        let loss = mark.loss().map(|it| format!("{}: {it}", log.display()));
        changes.notices.extend(loss);
        Ok(())
    }

    /// Adds the files that were rotated before they were ever opened. Returns false if one has moved.
    fn add_rotated(&self, survey: &Survey, changes: &mut Changes) -> bool {
        let named = Vec::from_iter(survey.named.iter().flatten().map(|it| it.fingerprint()));
        for seen in &survey.rotated {
            let is_older_than_run = |also: &Vec<_>| {
                !also
                    .iter()
                    .any(|it: &PathBuf| it.file_name() == seen.path.file_name())
            };
            if self.knows(&seen.fingerprint, changes)
                || named.iter().any(|it| seen.fingerprint.is_of(it))
                || survey.has_original_of(seen)
            {
                continue;
            } else if self.also_named.as_ref().is_some_and(is_older_than_run) {
                changes.done.push(seen.fingerprint.clone());
            } else if let Some(file) = seen.open() {
                changes.add(seen.log, file, None);
            } else {
                return false;
            }
        }
        true
    }

    fn apply(&mut self, changes: Changes, opener: &Opener<'_>) -> Result<()> {
        changes
            .notices
            .iter()
            .for_each(|it| opener.observer.notice(it));
        self.done.extend(changes.done);
        self.lost.clear();
        self.truncated.clear();
        for (file, mark) in changes.files {
            let (file, log) = (Arc::new(file), &self.logs[mark.log as usize]);
            // `access.csv.1` is read as `access.csv` is.
            let format = opener.options.format_of(&Input::Path(log.clone()));
            let input = Input::Followed(Arc::clone(&file));
            let mut open = OpenFile {
                reader: opener.open(&*format, &input, None, mark.position())?,
                file,
                mark,
                schema: None,
                active_at: Instant::now(),
                has_caught_up: false,
                has_had_turn: false,
            };
            open.update_mark().context(&input)?;
            // A reader waits a moment for more of its first lines, and so they all wait at once.
            if let Next::Notice(message) = open.next(&mut Block::default())? {
                opener.observer.notice(&format!("{input}: {message}"));
            }
            self.open.push(open);
        }
        (self.turn, self.must_survey, self.has_moved) = (0, false, true);
        Ok(())
    }

    /// A file that was replaced by one of the `named` is read to its end before that one.
    fn note_replaced(&mut self, named: &[Option<FileId>]) -> Result<()> {
        for open in &mut self.open {
            let is_replaced = named[open.mark.log as usize].is_some_and(|id| id != open.file.id);
            if is_replaced && !open.mark.is_replaced {
                (open.active_at, open.has_caught_up) = (Instant::now(), false);
                open.update_mark().context(open.file.path.display())?;
            }
            open.mark.is_replaced = is_replaced;
        }
        Ok(())
    }

    /// Keeps the list of finished files from growing for ever.
    fn forget_all_but(&mut self, rotated: &[Seen]) {
        let recent = self
            .done
            .split_off(self.done.len().saturating_sub(REMEMBERED));
        let named = self
            .logs
            .iter()
            .filter_map(|log| FollowedFile::open(log).ok());
        let present = rotated.iter().map(|it| it.fingerprint.clone());
        let present = Vec::from_iter(present.chain(named.map(|it| it.fingerprint())));
        (self.done).retain(|known| present.iter().any(|it| it.is_of(known)));
        self.done.extend(recent);
    }
}
