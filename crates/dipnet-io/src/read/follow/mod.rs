//! Reads logs by name, while their files grow and are renamed, copied, compressed or deleted.
//!
//! Each file has a reader of its own, so each has its own header. A file is known by its first
//! lines, since neither its name nor its inode outlasts every kind of rotation. Whenever a log's
//! name leads to a file that is not open, the follower surveys the folder. It finds each file that
//! it has lost hold of, then any rotated file that it does not know, and then the new one. A
//! restart is the same, with every file lost.

mod adopt;
mod marks;
mod survey;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};
use std::{fs, mem, thread};

use self::marks::FileMark;
pub(crate) use self::marks::FollowMark;
use super::{Item, Opener, TICK};
use crate::error::{Context, Result};
use crate::format::{Block, BlockReader, Next, Schema};
use crate::source::{FileId, Fingerprint, FollowedFile, Input, is_rotation_of, nanos_since_1970};

/// How long a file is still read after a newer one has its name, counted from its last record. The
/// workers of a server reopen their log one by one.
const LINGER: Duration = Duration::from_secs(60);
/// The same, if waiting holds back a last line that has no end, or the space of a deleted file.
const SHORT_LINGER: Duration = Duration::from_secs(1);
/// By then a reader has made what it can of the first lines.
const HEAD_PATIENCE: Duration = Duration::from_millis(200);
const RETRY: Duration = Duration::from_millis(10);

/// The followed logs of one stream.
pub(super) struct Follower {
    logs: Vec<PathBuf>,
    /// Rotated files that the user named too, until the first survey of the first run.
    also_named: Option<Vec<PathBuf>>,
    /// What each log's name led to at the last survey.
    sights: Vec<Option<Sight>>,
    open: Vec<OpenFile>,
    /// The files to find again.
    lost: Vec<FileMark>,
    /// The files that were seen to be truncated since the last survey.
    truncated: Vec<FileId>,
    done: Vec<Fingerprint>,
    must_survey: bool,
    /// The file whose turn it is, and whether any has given records since the first one's turn.
    turn: usize,
    is_busy: bool,
    must_wait: bool,
    has_moved: bool,
    /// The schema of the last block.
    current: Option<Arc<Schema>>,
}

type Sight = (FileId, u64, Option<SystemTime>);

fn sight(log: &Path) -> Option<Sight> {
    let found = fs::metadata(log).ok()?;
    Some((FileId::of(&found), found.len(), found.modified().ok()))
}

struct OpenFile {
    file: Arc<FollowedFile>,
    mark: FileMark,
    reader: Box<dyn BlockReader>,
    schema: Option<Arc<Schema>>,
    /// When it was opened or replaced, or last gave records.
    active_at: Instant,
    /// Until it has been read to its end, the files after it wait.
    has_caught_up: bool,
    has_had_turn: bool,
}

impl OpenFile {
    fn next(&mut self, block: &mut Block) -> Result<Next> {
        let next = self.reader.next(block, Duration::ZERO)?;
        match &next {
            Next::Schema(schema) => self.schema = Some(Arc::clone(schema)),
            Next::Block => {
                (self.mark.offset, self.mark.lines) = (block.end.offset, block.end.lines);
                self.active_at = Instant::now();
                self.update_mark().context(self.file.path.display())?;
            }
            _ => {}
        }
        Ok(next)
    }

    fn update_mark(&mut self) -> std::io::Result<()> {
        let found = self.file.metadata()?;
        self.mark.fingerprint = self.file.fingerprint();
        self.mark.modified = found.modified().map_or(0, nanos_since_1970);
        if self.file.is_plain()? {
            self.mark.unread = found.len().saturating_sub(self.mark.offset);
        }
        Ok(())
    }

    /// How long it waits for more, once it has been replaced.
    fn linger(&self) -> Duration {
        #[cfg(unix)]
        let is_deleted =
            (self.file.metadata()).is_ok_and(|it| std::os::unix::fs::MetadataExt::nlink(&it) == 0);
        #[cfg(not(unix))]
        let is_deleted = false;
        if is_deleted || self.file.ends_inside_line() {
            SHORT_LINGER
        } else {
            LINGER
        }
    }
}

impl Follower {
    /// `earlier` is where a checkpoint left off.
    pub(super) fn new(inputs: &[Input], earlier: Option<FollowMark>) -> Self {
        let paths = Vec::from_iter(inputs.iter().filter_map(Input::path).map(Path::to_owned));
        // Following `access.log.1` by name would read each file of `access.log` a second time.
        let is_rotated = |path: &PathBuf| paths.iter().any(|log| is_rotation_of(path, log));
        let (also_named, logs): (Vec<_>, Vec<_>) = paths.iter().cloned().partition(is_rotated);
        let also_named = earlier.is_none().then_some(also_named);
        let FollowMark { mut open, done } = earlier.unwrap_or_default();
        for mark in &mut open {
            mark.log = mark.log.min(logs.len() as u32 - 1);
        }
        Self {
            sights: vec![None; logs.len()],
            logs,
            also_named,
            open: Vec::new(),
            lost: open,
            truncated: Vec::new(),
            done,
            must_survey: true,
            turn: 0,
            is_busy: false,
            must_wait: false,
            has_moved: false,
            current: None,
        }
    }

    /// Takes one step. It is idle only when every file has been read to its end, and gives `None` if
    /// it has nothing to tell yet.
    pub(super) fn step(&mut self, block: &mut Block, opener: &Opener<'_>) -> Result<Option<Item>> {
        if mem::take(&mut self.must_wait) {
            thread::sleep(TICK);
        }
        if self.must_survey {
            let is_first = self.also_named.is_some();
            if !self.survey(opener)? {
                thread::sleep(RETRY);
            }
            // A checkpoint must soon know which of the rotated files are older than the run.
            return Ok((is_first && self.also_named.is_none()).then(|| Item {
                is_idle: false,
                ..self.item(Next::Idle)
            }));
        }
        let next = if self.turn < self.open.len() {
            self.read(block)?
        } else {
            self.end_round()
        };
        Ok(next.map(|next| self.item(next)))
    }

    fn item(&mut self, next: Next) -> Item {
        let mut item = Item::from(next);
        if !matches!(item.next, Next::Idle) {
            let file = &self.open[self.turn];
            let is_current = |schema| {
                self.current
                    .as_ref()
                    .is_some_and(|it| Arc::ptr_eq(it, schema))
            };
            item.turns_to = file.schema.as_ref().filter(|it| !is_current(it)).cloned();
            self.current.clone_from(&file.schema);
        }
        item.followed = mem::take(&mut self.has_moved).then(|| FollowMark {
            open: Vec::from_iter(
                self.open
                    .iter()
                    .map(|it| &it.mark)
                    .chain(&self.lost)
                    .cloned(),
            ),
            done: self.done.clone(),
        });
        item
    }

    /// The reader that gave the last block.
    pub(super) fn reader(&self) -> &dyn BlockReader {
        &*self.open[self.turn].reader
    }

    /// Asks the file whose turn it is.
    fn read(&mut self, block: &mut Block) -> Result<Option<Next>> {
        let file = &mut self.open[self.turn];
        if mem::take(&mut file.has_had_turn) {
            self.turn += 1;
            return Ok(None);
        }
        let quiet = file.active_at.elapsed();
        match file.next(block)? {
            Next::Schema(_) => {}
            Next::End => {
                self.done
                    .push(self.open.remove(self.turn).file.fingerprint());
                self.has_moved = true;
            }
            Next::Idle if file.file.is_truncated() => _ = self.let_go_of_truncated(),
            Next::Idle if file.schema.is_none() && quiet < HEAD_PATIENCE => thread::sleep(RETRY),
            Next::Idle => {
                file.has_caught_up = true;
                let file = &self.open[self.turn];
                self.turn += 1;
                let is_newer = |it: &&OpenFile| it.mark.log == file.mark.log;
                let newer = self.open[self.turn..].iter().filter(is_newer).count();
                if file.mark.is_replaced && (newer > 2 || quiet >= file.linger()) {
                    file.file.close();
                }
            }
            next => {
                file.has_had_turn = file.has_caught_up;
                (self.is_busy, self.has_moved) = (true, true);
                return Ok(Some(next));
            }
        }
        Ok(None)
    }

    /// Returns whether there were any. The rest of their text is in a copy, if anywhere.
    fn let_go_of_truncated(&mut self) -> bool {
        let before = self.lost.len();
        for open in self.open.extract_if(.., |it| it.file.is_truncated()) {
            self.truncated.push(open.file.id);
            self.lost.push(open.mark);
            self.must_survey = true;
        }
        self.lost.len() > before
    }

    /// Looks at the names, once every file has had its turn.
    fn end_round(&mut self) -> Option<Next> {
        let is_open = |id| self.open.iter().any(|it| it.file.id == id);
        self.must_survey = self.logs.iter().zip(&self.sights).any(|(log, last)| {
            let now = sight(log);
            now != *last && !now.is_some_and(|(id, ..)| is_open(id))
        });
        self.turn = 0;
        self.must_wait = !mem::take(&mut self.is_busy) && !self.must_survey;
        self.must_wait.then_some(Next::Idle)
    }
}
