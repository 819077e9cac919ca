//! One input as blocks of whole records.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use jiff::Timestamp;

use super::feed::{BytesRead, Feed};
use super::format::Text;
use super::format::masks::WIDTH;
use super::{Input, Layout, ReadOptions, Wanted};

/// The longest record, with a CRLF.
const MAX_RECORD: usize = (16 << 20) + 2;
/// How much of an input is looked at to learn its layout.
const HEAD: usize = 64 << 10;
/// How long a live input is given to deliver that much, from its first byte.
const HEAD_WAIT: Duration = Duration::from_millis(50);

/// A place between records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Position {
    /// The bytes of text before it, once decompressed and in UTF-8.
    pub(crate) offset: u64,
    /// The lines before it.
    pub(crate) lines: u64,
}

/// Whole records. Its buffer is reused from one read to the next.
#[derive(Debug, Default)]
pub(crate) struct Block {
    buffer: Vec<u8>,
    /// The length of the records as they were read.
    len: usize,
    /// Whether a line feed was added after them, at the end of an input that has none.
    completed: bool,
    is_unfinished: bool,
    pub(super) start: Position,
    end: Position,
    pub(super) arrived: Timestamp,
}

impl Block {
    /// The records as they were read, except that in a file of CR line ends those are LF.
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.buffer[..self.len]
    }

    /// Whether this is what the input's end cut short: a line with no line end, or an open quote.
    pub(crate) fn is_unfinished(&self) -> bool {
        self.is_unfinished
    }

    pub(crate) fn end(&self) -> Position {
        self.end
    }

    /// The bytes that a batch from this block points into.
    pub(crate) fn buffer(&self) -> &[u8] {
        &self.buffer[..self.text().len]
    }

    pub(super) fn text(&self) -> Text<'_> {
        Text {
            padded: &self.buffer,
            len: self.len + usize::from(self.completed),
        }
    }

    /// Makes room for `len` bytes, and gives back what a huge record took.
    fn make_room(&mut self, len: usize) {
        let padded = len + 1 + WIDTH;
        if self.buffer.len() < padded || self.buffer.len() > 4 * padded.max(1 << 20) {
            self.buffer
                .reserve_exact(padded.saturating_sub(self.buffer.len()));
            self.buffer.resize(padded, 0);
            self.buffer.shrink_to_fit();
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Next {
    /// The top of the input has been read. This comes once, before any block.
    Layout(Arc<Layout>),
    /// The block holds records.
    Block,
    /// No whole record came in time.
    Idle,
    End,
}

pub(crate) struct Source {
    input: Input,
    options: ReadOptions,
    wanted: Wanted,
    feed: Feed,
    is_live: bool,
    layout: Option<Arc<Layout>>,
    /// When the first byte came.
    woke: Option<Instant>,
    has_cr_line_ends: bool,
    /// Text that was read and not yet handed over, and where it starts.
    carry: Vec<u8>,
    position: Position,
    /// Whether `carry` may hold whole records, so that there is no need to wait for more.
    carry_is_fresh: bool,
    /// How the feed stopped. A failure is kept until the records before it are handed over.
    ended: Option<io::Result<()>>,
    resume: Option<Position>,
    max_bytes: usize,
    max_lines: usize,
    /// The size to aim at for the next block.
    goal: usize,
}

impl Source {
    /// Opens an input, without waiting for it.
    pub(crate) fn open(
        input: &Input,
        options: &ReadOptions,
        wanted: &Wanted,
        bytes_read: &BytesRead,
    ) -> Result<Self> {
        let open = || io::Result::Ok((input.size()?, Feed::open(input, bytes_read.clone())?));
        let (size, feed) = open().with_context(|| input.to_string())?;
        Ok(Self {
            input: input.clone(),
            options: options.clone(),
            wanted: wanted.clone(),
            feed,
            is_live: size.is_none(),
            layout: None,
            woke: None,
            has_cr_line_ends: false,
            carry: Vec::new(),
            position: Position::default(),
            carry_is_fresh: false,
            ended: None,
            resume: None,
            max_bytes: 512 << 10,
            max_lines: super::parser::BATCH_RECORDS,
            goal: HEAD,
        })
    }

    /// Keeps blocks to about this size.
    pub(crate) fn limit_blocks(&mut self, max_bytes: usize, max_lines: usize) {
        (self.max_bytes, self.max_lines) = (max_bytes, max_lines);
    }

    /// Starts at a position that an earlier reading reported. The header is read all the same.
    pub(crate) fn resume_at(&mut self, position: Position) {
        self.resume = Some(position);
    }

    /// Reads what has arrived, waiting up to about `wait` if nothing has.
    pub(crate) fn next(&mut self, block: &mut Block, wait: Duration) -> Result<Next> {
        let next = match self.layout.clone() {
            Some(layout) => self.read_block(block, &layout, wait),
            None => self.read_head(wait),
        };
        next.with_context(|| self.input.to_string())
    }

    /// Reads into `room` until it is full or the feed pauses. Waits only for the first bytes.
    fn fill(&mut self, room: &mut [u8], mut wait: Duration) -> usize {
        let mut len = 0;
        while len < room.len() && self.ended.is_none() {
            match self.feed.read(&mut room[len..], wait) {
                Ok(None) => break,
                Ok(Some(0)) => self.ended = Some(Ok(())),
                Ok(Some(read)) => len += read,
                Err(error) => self.ended = Some(Err(error)),
            }
            wait = if self.is_live {
                Duration::ZERO
            } else {
                Duration::MAX
            };
        }
        if self.has_cr_line_ends {
            cr_to_lf(&mut room[..len]);
        }
        len
    }

    fn read_head(&mut self, wait: Duration) -> Result<Next> {
        loop {
            let mut text = std::mem::take(&mut self.carry);
            let known = text.len();
            text.resize((2 * known).clamp(HEAD, MAX_RECORD), 0);
            let grace = self.woke.map_or(Duration::ZERO, |woke| {
                HEAD_WAIT.saturating_sub(woke.elapsed())
            });
            let wait = if grace.is_zero() {
                wait
            } else {
                wait.min(grace)
            };
            let read = self.fill(
                &mut text[known..],
                if self.is_live { wait } else { Duration::MAX },
            );
            text.truncate(known + read);
            self.carry = text;
            self.take_failure()?;
            if read > 0 && self.woke.is_none() {
                self.woke = Some(Instant::now());
            }
            let is_ripe = self.ended.is_some()
                || self.carry.len() >= HEAD
                || self.woke.is_some_and(|woke| woke.elapsed() >= HEAD_WAIT);
            if let Some(layout) = if is_ripe { self.sniff()? } else { None } {
                return self.begin(layout);
            }
            if read == 0 {
                return Ok(Next::Idle);
            }
        }
    }

    fn sniff(&mut self) -> Result<Option<Layout>> {
        if !self.has_cr_line_ends && has_cr_line_ends(&self.carry, self.ended.is_some()) {
            self.has_cr_line_ends = true;
            cr_to_lf(&mut self.carry);
        }
        // A head as long as the longest record will have to do; what follows it is then refused.
        let is_whole = self.ended.is_some() || self.carry.len() >= MAX_RECORD;
        let len = self.carry.len();
        if self.ended.is_some() && self.carry.last().is_some_and(|&last| last != b'\n') {
            self.carry.push(b'\n');
        }
        let lines = &self.carry[..whole_lines(&self.carry)];
        let layout = Layout::sniff(&self.input, lines, is_whole, &self.options, &self.wanted);
        self.carry.truncate(len);
        layout
    }

    fn begin(&mut self, mut layout: Layout) -> Result<Next> {
        layout.head = self
            .carry
            .drain(..layout.body.min(self.carry.len()))
            .collect();
        self.position = Position {
            offset: layout.head.len() as u64,
            lines: count_lines(&layout.head),
        };
        if let Some(resume) = self
            .resume
            .filter(|resume| resume.offset > self.position.offset)
        {
            let distance = resume.offset - self.position.offset;
            let held = distance.min(self.carry.len() as u64);
            self.carry.drain(..held as usize);
            if held + self.feed.skip(distance - held)? < distance {
                bail!("this is shorter than when it was last read");
            }
            self.position = resume;
        }
        self.carry_is_fresh = true;
        Ok(Next::Layout(self.layout.insert(Arc::new(layout)).clone()))
    }

    fn read_block(&mut self, block: &mut Block, layout: &Layout, wait: Duration) -> Result<Next> {
        let mut len = self.carry.len();
        block.make_room(len + self.goal);
        block.buffer[..len].copy_from_slice(&self.carry);
        self.carry.clear();
        self.carry.shrink_to(HEAD);
        let started = Instant::now();
        let whole = loop {
            // Doubling keeps the search for the end of a long record linear.
            let room = self.goal.max(2 * len).min(MAX_RECORD).max(len);
            block.make_room(room);
            let is_fresh = std::mem::take(&mut self.carry_is_fresh);
            let wait = if is_fresh {
                Duration::ZERO
            } else {
                wait.saturating_sub(started.elapsed())
            };
            let read = self.fill(&mut block.buffer[len..room], wait);
            len += read;
            let lines = whole_lines(&block.buffer[..len]);
            let whole = layout.dialect.map_or(lines, |dialect| {
                dialect.whole_records(&block.buffer, lines, &self.options.comment)
            });
            block.is_unfinished = whole == 0;
            if whole > 0 {
                break whole;
            } else if matches!(self.ended, Some(Ok(()))) {
                break len;
            }
            self.take_failure()?;
            if len >= MAX_RECORD {
                let cause = if lines > 0 {
                    "a quote in it is not closed"
                } else {
                    "it has no line end"
                };
                bail!(
                    "line {}: the record is over 16 MiB long: {cause}",
                    self.position.lines + 1
                );
            }
            if read == 0 {
                break 0;
            }
        };
        self.carry.extend_from_slice(&block.buffer[whole..len]);
        if whole == 0 {
            return Ok(if self.ended.is_some() {
                Next::End
            } else {
                Next::Idle
            });
        }
        self.hand_over(block, whole);
        Ok(Next::Block)
    }

    fn hand_over(&mut self, block: &mut Block, len: usize) {
        block.completed = block.buffer[len - 1] != b'\n';
        block.buffer[len] = b'\n';
        (block.len, block.start, block.arrived) = (len, self.position, Timestamp::now());
        let lines = count_lines(block.buffer());
        self.position.offset += len as u64;
        self.position.lines += lines;
        block.end = self.position;
        // A little short, so that a block seldom needs a second batch.
        let bytes_per_batch = len.saturating_mul(self.max_lines * 7 / 8) / lines as usize;
        self.goal = bytes_per_batch.clamp(4 << 10, self.max_bytes);
    }

    fn take_failure(&mut self) -> io::Result<()> {
        self.ended.take_if(|ended| ended.is_err()).unwrap_or(Ok(()))
    }
}

fn whole_lines(text: &[u8]) -> usize {
    memchr::memrchr(b'\n', text).map_or(0, |line_feed| line_feed + 1)
}

fn count_lines(text: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', text).count() as u64
}

/// Whether lines end with a lone CR. Anywhere else, a lone CR is part of its record.
fn has_cr_line_ends(head: &[u8], is_whole: bool) -> bool {
    let is_lone = |&at: &usize| head.get(at + 1).map_or(is_whole, |&next| next != b'\n');
    let first_end = memchr::memchr2(b'\r', b'\n', head);
    first_end.is_some_and(|at| head[at] == b'\r' && is_lone(&at))
        && memchr::memchr_iter(b'\r', head).filter(is_lone).count() as u64 > count_lines(head)
}

/// Keeps the length, and so every offset.
fn cr_to_lf(text: &mut [u8]) {
    let mut at = 0;
    while let Some(len) = memchr::memchr(b'\r', &text[at..]) {
        at += len + 1;
        if text.get(at) != Some(&b'\n') {
            text[at - 1] = b'\n';
        }
    }
}

#[cfg(test)]
mod tests;
