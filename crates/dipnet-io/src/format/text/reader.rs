//! Cuts text into blocks of whole records.

mod top;

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::decoder::TextDecoder;
use super::directives::Directives;
use super::masks::WIDTH;
use super::split::Text;
use super::values::{self, Values};
use super::{Framing, Layout, TextFormat, padding};
use crate::error::{Context, Result, fail};
use crate::format::{
    Block, BlockLimits, BlockReader, Decoder, Next, Position, ReadOptions, Request, Wanted,
};
use crate::source::{Feed, Input};

/// The longest record, with a CRLF.
const MAX_RECORD: usize = (16 << 20) + 2;
/// How much of an input is looked at to learn its layout.
const HEAD: usize = 64 << 10;
impl Block {
    /// The records, with the line feed that the last may lack, and the padding.
    pub(super) fn text(&self) -> Text<'_> {
        Text {
            padded: &self.buffer,
            len: self.len + usize::from(self.is_completed),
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

const HAS_SHRUNK: &str = "the file was cut short while it was read, as when a log is rotated, so \
    some of its records may be missing from the answer";

pub(super) struct TextReader {
    format: Box<dyn TextFormat>,
    input: Input,
    options: ReadOptions,
    wanted: Wanted,
    feed: Feed,
    is_live: bool,
    layout: Option<Arc<Layout>>,
    /// When the first byte came.
    first_byte_at: Option<Instant>,
    has_cr_line_ends: bool,
    /// How many zeros at the top were dropped to get at the head. They are handed over first.
    zeros: u64,
    /// Those in force at the start of `carry`, if the format has them.
    directives: Option<Arc<Directives>>,
    /// Whether a JSON array of records is open.
    is_in_array: bool,
    /// Text that was read and not yet handed over, and where it starts.
    carry: Vec<u8>,
    position: Position,
    /// Whether `carry` may hold whole records, so that there is no need to wait for more.
    carry_is_fresh: bool,
    /// How the feed stopped. A failure is kept until the records before it are handed over.
    ended: Option<io::Result<()>>,
    resume_at: Position,
    limits: BlockLimits,
    /// The size to aim at for the next block.
    goal: usize,
}

impl BlockReader for TextReader {
    fn next(&mut self, block: &mut Block, wait: Duration) -> Result<Next> {
        let next = match self.layout.clone() {
            Some(layout) => self.read_block(block, &layout, wait),
            None => self.read_head(wait),
        };
        match next.context(&self.input)? {
            Next::End if self.feed.take_shrinking() => Ok(Next::Notice(HAS_SHRUNK)),
            Next::End if std::mem::take(&mut self.is_in_array) => match self.options.strict {
                true => fail!(Input, "{}: {}", self.input, values::UNCLOSED),
                false => Ok(Next::Notice(values::UNCLOSED)),
            },
            next => Ok(next),
        }
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        let layout = self.layout.as_ref().expect("the head has been read");
        Box::new(TextDecoder::new(
            layout,
            &self.options,
            &self.wanted,
            self.limits,
        ))
    }
}

impl TextReader {
    pub(super) fn open(format: Box<dyn TextFormat>, request: &Request<'_>) -> Result<Self> {
        let Request { input, size, .. } = *request;
        let feed = Feed::open(input, size.unwrap_or(0), request.bytes_read.clone());
        Ok(Self {
            format,
            input: input.clone(),
            options: request.options.clone(),
            wanted: request.wanted.clone(),
            feed: feed.context(input)?,
            is_live: size.is_none(),
            layout: None,
            first_byte_at: None,
            has_cr_line_ends: false,
            zeros: 0,
            directives: None,
            is_in_array: false,
            carry: Vec::new(),
            position: Position::default(),
            carry_is_fresh: false,
            ended: None,
            resume_at: request.resume_at,
            limits: request.limits,
            goal: HEAD,
        })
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

    fn note_directives(&mut self, lines: &[u8]) {
        if let Some(directives) = &mut self.directives {
            Arc::make_mut(directives).note(lines);
        }
    }

    /// If `text` ends in so many zeros of padding, a place among them at which it can be cut.
    fn padding_cut(&self, text: &[u8], zeros: usize) -> Option<usize> {
        padding::cut(text, zeros).filter(|_| self.options.may_have_padding())
    }

    /// The length of the whole records that `padded[..len]` begins with.
    fn whole_records(&mut self, framing: Framing, padded: &[u8], len: usize) -> usize {
        let (text, comment) = (&padded[..len], &self.options.comment);
        let whole = match (framing, self.options.unwrap) {
            (_, Some(envelope)) => envelope.whole_lines(text),
            (Framing::Lines, _) => whole_lines(text),
            (Framing::Rows(dialect), _) => {
                dialect.whole_records(padded, whole_lines(text), comment)
            }
            (Framing::Values, _) => {
                let mut values = Values::new(text, comment);
                values.by_ref().for_each(drop);
                self.is_in_array = values.is_in_array.unwrap_or(self.is_in_array);
                values.whole
            }
        };
        match whole {
            0 => self.padding_cut(text, HEAD).unwrap_or(0),
            whole => whole,
        }
    }

    fn read_block(&mut self, block: &mut Block, layout: &Layout, wait: Duration) -> Result<Next> {
        if self.zeros > 0 {
            let len = self.zeros.min(self.limits.block_bytes as u64) as usize;
            // One zero alone would be a record.
            let len = len + usize::from(self.zeros == len as u64 + 1);
            block.make_room(len);
            block.buffer[..len].fill(0);
            (self.zeros, block.is_unfinished) = (self.zeros - len as u64, false);
            self.hand_over(block, len);
            return Ok(Next::Block);
        }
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
            let whole = self.whole_records(layout.framing, &block.buffer, len);
            block.is_unfinished = whole == 0;
            if whole > 0 {
                break whole;
            } else if matches!(self.ended, Some(Ok(()))) {
                break len;
            }
            self.take_failure()?;
            if len >= MAX_RECORD {
                let has_lines = whole_lines(&block.buffer[..len]) > 0;
                let cause = match layout.framing {
                    Framing::Values => "if it holds an array of records, take that out with jq",
                    _ if !has_lines => "it has no line end",
                    _ if self.options.unwrap.is_some() => "its last piece has not come",
                    _ => "a quote in it is not closed",
                };
                fail!(
                    Input,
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
        block.is_completed = block.buffer[len - 1] != b'\n';
        block.buffer[len] = b'\n';
        (block.len, block.start, block.arrived) = (len, self.position, Timestamp::now());
        let lines =
            count_lines(block.bytes()) + u64::from(block.is_completed && block.is_unfinished);
        block.directives.clone_from(&self.directives);
        self.note_directives(block.bytes());
        self.position.offset += len as u64;
        self.position.lines += lines;
        block.end = self.position;
        // A little short, so that a block seldom needs a second batch.
        let bytes_per_batch =
            len.saturating_mul(self.limits.block_records * 7 / 8) / lines.max(1) as usize;
        self.goal = bytes_per_batch.min(self.limits.block_bytes).max(4 << 10);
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
