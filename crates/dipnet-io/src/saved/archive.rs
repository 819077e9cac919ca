//! A stream's raw text, in compressed parts that replay as ordinary input.
//!
//! A part is named `STREAM-RUN-PART.EXTENSION.zst`, so that names sort in the order of the stream.
//! It begins with its input's header and holds whole records, in zstd frames that are each written
//! at once. A run only ever cuts or removes parts that have its own number.
//!
//! While a run archives a stream, it holds a lock on the empty file `.STREAM.lock` beside the parts.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use zstd::bulk::Compressor;

use super::destination::sync_folder;
use super::lock::Lock;
use super::marks::ArchiveMark;
use crate::error::{Context, Result, fail};
use crate::observer::Observer;

/// Text waits until there is this much, or until it is this old: small frames compress badly.
const FRAME_BYTES: usize = 256 << 10;
const FRAME_AGE: Duration = Duration::from_millis(500);

#[derive(Clone, Debug)]
pub struct ArchiveOptions {
    pub folder: PathBuf,
    /// A part is closed once it holds this much text.
    pub part_bytes: u64,
}

/// How the name of a stream is written in the names of its parts. Letters, digits and `_` stay.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Naming {
    /// Any other character is `_`, so `a-b` and `a_b` look the same. A run keeps to this if it
    /// resumes from a checkpoint that did.
    Underscores,
    /// Each byte of any other character is `%` and two hexadecimal digits.
    Escapes,
}

impl Naming {
    fn apply(self, stream: &str) -> String {
        let escape = |byte| format!("%{byte:02X}");
        let write = |character: char| match self {
            _ if character.is_alphanumeric() || character == '_' => character.to_string(),
            Self::Underscores => "_".into(),
            Self::Escapes => character.to_string().bytes().map(escape).collect(),
        };
        stream.chars().map(write).collect()
    }
}

pub(crate) struct Archive {
    /// `None` if another stream of this run holds the lock on the same name.
    _lock: Option<Lock>,
    options: ArchiveOptions,
    stream: String,
    compressor: Compressor<'static>,
    /// The end of what is written, once there is a part.
    mark: Option<ArchiveMark>,
    open: Option<Part>,
    /// How the present input's parts begin, and how their names end.
    head: Vec<u8>,
    directives: Vec<u8>,
    extension: &'static str,
    pending: Vec<u8>,
    pending_since: Instant,
    frame: Vec<u8>,
}

struct Part {
    file: File,
    text_bytes: u64,
    is_synced: bool,
}

impl Archive {
    /// Locks the archive of each stream, and changes none of its files.
    pub(crate) fn open_all<'a>(
        options: &ArchiveOptions,
        streams: impl Iterator<Item = &'a str>,
        naming: Naming,
        observer: &dyn Observer,
    ) -> Result<Vec<Self>> {
        let mut archives: Vec<Self> = Vec::new();
        for name in streams.map(|stream| naming.apply(stream)) {
            let is_shared = archives.iter().any(|other| other.stream == name);
            if is_shared {
                observer.notice(&format!(
                    "two streams are archived as {name}-*, each with a run number of its own, as \
                     they were when the checkpoint was made; a new checkpoint names them apart"
                ));
            }
            let archive = Self::open(options, name, !is_shared);
            archives.push(archive.with_context(|| failure(options))?);
        }
        Ok(archives)
    }

    fn open(options: &ArchiveOptions, stream: String, needs_lock: bool) -> Result<Self> {
        let mut compressor = Compressor::new(1)?;
        compressor.include_checksum(true)?;
        fs::create_dir_all(&options.folder)?;
        let lock = || Lock::take_own_file(&options.folder.join(format!(".{stream}.lock")));
        Ok(Self {
            _lock: needs_lock.then(lock).transpose()?,
            options: options.clone(),
            stream,
            compressor,
            mark: None,
            open: None,
            head: Vec::new(),
            directives: Vec::new(),
            extension: "log",
            pending: Vec::new(),
            pending_since: Instant::now(),
            frame: Vec::new(),
        })
    }

    fn failure(&self) -> String {
        failure(&self.options)
    }

    /// This stream's parts in order, each with its run and its number.
    fn parts(&self) -> io::Result<Vec<((u32, u32), PathBuf)>> {
        let numbers = |name: &str| {
            let (name, _) = name.strip_suffix(".zst")?.split_once('.')?;
            let (run, part) = name
                .strip_prefix(&self.stream)?
                .strip_prefix('-')?
                .split_once('-')?;
            run.parse().ok().zip(part.parse().ok())
        };
        let mut parts = Vec::new();
        for entry in fs::read_dir(&self.options.folder)? {
            let entry = entry?;
            parts.extend(
                entry
                    .file_name()
                    .to_str()
                    .and_then(numbers)
                    .zip(Some(entry.path())),
            );
        }
        parts.sort();
        Ok(parts)
    }

    /// Drops the end of the newest part, if a crash tore its last frame.
    pub(crate) fn drop_torn_frame(&self, observer: &dyn Observer) -> Result<()> {
        let drop_it = || {
            let Some((_, path)) = self.parts()?.pop() else {
                return Ok(());
            };
            let file = File::options().read(true).write(true).open(&path)?;
            // A release that does not lock the stream still locks the part that it is writing.
            if file.try_lock().is_ok()
                && let Some(whole) = torn_at(&file)?
            {
                cut(&path, whole)?;
                observer.notice(&format!(
                    "{} ended in a torn frame, which is dropped",
                    path.display()
                ));
            }
            io::Result::Ok(())
        };
        drop_it().with_context(|| self.failure())
    }

    /// Goes on in the run of `mark`. If the text after it `will_come_again`, that is dropped.
    pub(crate) fn resume(&mut self, mark: ArchiveMark, will_come_again: bool) -> Result<()> {
        let mut end = mark;
        let parts = self.parts().with_context(|| self.failure())?;
        for ((run, part), path) in parts.into_iter().rev() {
            if run != mark.run || part < mark.part {
                continue;
            }
            let len = fs::metadata(&path).with_context(|| self.failure())?.len();
            if part == mark.part && len < mark.len {
                fail!(
                    Saved,
                    "{} is shorter than at the checkpoint",
                    path.display()
                );
            } else if will_come_again {
                let kept = if part == mark.part { mark.len } else { 0 };
                cut(&path, kept).with_context(|| self.failure())?;
            } else if part >= end.part {
                end = ArchiveMark { run, part, len };
            }
        }
        self.mark = Some(end);
        Ok(())
    }

    /// Turns to another input, which gets parts of its own.
    pub(crate) fn begin(&mut self, head: &[u8], extension: &'static str) -> Result<()> {
        self.close()?;
        (self.head, self.extension) = (head.to_vec(), extension);
        self.directives.clear();
        Ok(())
    }

    /// Sets the lines that name the columns of the next records, for a part that begins with them.
    pub(crate) fn set_directives(&mut self, lines: Vec<u8>) {
        self.directives = lines;
    }

    /// Turns to another file of a followed stream, which shares a part if it has the same header.
    pub(crate) fn go_on(&mut self, head: &[u8], extension: &'static str) -> Result<()> {
        if (&*self.head, self.extension) == (head, extension) {
            return Ok(());
        }
        self.begin(head, extension)
    }

    /// Makes sure of an open part, and so of a run number that no other run will take.
    pub(crate) fn open_part(&mut self) -> Result<()> {
        if self.open.is_none() {
            self.create_part().with_context(|| self.failure())?;
            self.pending.extend_from_slice(&self.head);
            self.pending.extend_from_slice(&self.directives);
            self.write_frame()?;
        }
        Ok(())
    }

    fn create_part(&mut self) -> io::Result<()> {
        let (run, part) = match self.mark {
            Some(mark) => (mark.run, mark.part.saturating_add(1)),
            None => (
                self.parts()?
                    .pop()
                    .map_or(0, |((run, _), _)| run)
                    .saturating_add(1),
                1,
            ),
        };
        let name = format!("{}-{run:06}-{part:06}.{}.zst", self.stream, self.extension);
        let file = File::create_new(self.options.folder.join(name))?;
        _ = file.try_lock();
        sync_folder(&self.options.folder);
        self.mark = Some(ArchiveMark { run, part, len: 0 });
        self.open = Some(Part {
            file,
            text_bytes: 0,
            is_synced: false,
        });
        Ok(())
    }

    /// Adds whole records.
    pub(crate) fn add(&mut self, text: &[u8]) -> Result<()> {
        self.open_part()?;
        if self.pending.is_empty() {
            self.pending_since = Instant::now();
        }
        self.pending.extend_from_slice(text);
        let held = self.open.as_ref().map_or(0, |part| part.text_bytes);
        if held + self.pending.len() as u64 >= self.options.part_bytes {
            self.close()
        } else if self.pending.len() >= FRAME_BYTES {
            self.write_frame()
        } else {
            Ok(())
        }
    }

    /// Writes the text that has waited long enough.
    pub(crate) fn tick(&mut self) -> Result<()> {
        if !self.pending.is_empty() && self.pending_since.elapsed() >= FRAME_AGE {
            self.write_frame()?;
        }
        Ok(())
    }

    fn write_frame(&mut self) -> Result<()> {
        let (Some(part), Some(mark)) = (&mut self.open, &mut self.mark) else {
            return Ok(());
        };
        self.frame.clear();
        self.frame
            .reserve(zstd::zstd_safe::compress_bound(self.pending.len()));
        self.compressor
            .compress_to_buffer(&self.pending, &mut self.frame)?;
        let text_bytes = self.pending.len() as u64;
        self.pending.clear();
        if let Err(error) = part.file.write_all(&self.frame) {
            // What came before a full disk must still replay.
            _ = part.file.set_len(mark.len);
            self.open = None;
            return Err(error).context(self.failure());
        }
        mark.len += self.frame.len() as u64;
        (part.text_bytes, part.is_synced) = (part.text_bytes + text_bytes, false);
        Ok(())
    }

    /// Puts all the text so far on the disk.
    pub(crate) fn sync(&mut self) -> Result<()> {
        if !self.pending.is_empty() {
            self.write_frame()?;
        }
        if let Some(part) = self.open.as_mut().filter(|part| !part.is_synced) {
            part.is_synced = true;
            part.file.sync_data().with_context(|| self.failure())?;
        }
        Ok(())
    }

    pub(crate) fn close(&mut self) -> Result<()> {
        self.sync()?;
        self.open = None;
        Ok(())
    }

    pub(crate) fn mark(&self) -> Option<ArchiveMark> {
        self.mark
    }
}

fn failure(options: &ArchiveOptions) -> String {
    format!("cannot archive to {}", options.folder.display())
}

/// Where the whole frames of a part end, if the file stops in the middle of the next one.
fn torn_at(file: &File) -> io::Result<Option<u64>> {
    let mut file = BufReader::new(file);
    while !file.fill_buf()?.is_empty() {
        let start = file.stream_position()?;
        let mut frame = zstd::Decoder::with_buffer(&mut file)?.single_frame();
        match io::copy(&mut frame, &mut io::sink()) {
            Ok(_) => {}
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(Some(start)),
            // Other damage is not ours to cut away.
            Err(_) => break,
        }
    }
    Ok(None)
}

fn cut(path: &Path, len: u64) -> io::Result<()> {
    match len {
        0 => fs::remove_file(path),
        _ => File::options().write(true).open(path)?.set_len(len),
    }
}
