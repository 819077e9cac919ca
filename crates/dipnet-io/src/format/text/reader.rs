//! Cuts text into blocks of whole records.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::decoder::TextDecoder;
use super::directives::Directives;
use super::masks::WIDTH;
use super::rewrite::Rewriter;
use super::split::Text;
use super::values::{self, Values};
use super::{BYTE_ORDER_MARK, Framing, Head, Layout, TextFormat, detect, likeness, padding};
use crate::error::{Context, Result, fail};
use crate::format::{
    Block, BlockLimits, BlockReader, Decoder, Next, Position, ReadOptions, Request, Wanted,
};
use crate::source::{Feed, Input};

/// The longest record, with a CRLF.
const MAX_RECORD: usize = (16 << 20) + 2;
/// How much of an input is looked at to learn its layout.
const HEAD: usize = 64 << 10;
/// How long a live input is given to deliver that much, from its first byte.
const HEAD_WAIT: Duration = Duration::from_millis(50);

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

    fn read_head(&mut self, wait: Duration) -> Result<Next> {
        loop {
            let mut text = std::mem::take(&mut self.carry);
            let known = text.len();
            text.resize((2 * known).clamp(HEAD, MAX_RECORD), 0);
            let grace = self.first_byte_at.map_or(Duration::ZERO, |first_byte_at| {
                HEAD_WAIT.saturating_sub(first_byte_at.elapsed())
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
            // Padding may be gigabytes long.
            if let Some(len) = self.padding_cut(&self.carry, self.carry.len().max(HEAD)) {
                self.zeros += len as u64;
                self.carry.drain(..len);
                continue;
            }
            if read > 0 && self.first_byte_at.is_none() {
                self.first_byte_at = Some(Instant::now());
            }
            let has_enough = self.ended.is_some()
                || self.carry.len() >= HEAD
                || self
                    .first_byte_at
                    .is_some_and(|first_byte_at| first_byte_at.elapsed() >= HEAD_WAIT);
            if let Some(layout) = if has_enough { self.sniff()? } else { None } {
                return self.begin(layout);
            }
            if read == 0 {
                return Ok(Next::Idle);
            }
        }
    }

    fn sniff(&mut self) -> Result<Option<Layout>> {
        let has_cr = |text: &[u8]| has_cr_line_ends(text, self.ended.is_some());
        // A spreadsheet that ends its rows with CR still breaks the lines of a cell with LF.
        let has_cr_outside_quotes = || {
            let head = &self.carry[..self.carry.len().min(HEAD)];
            let outside = head.split(|&byte| byte == b'"').step_by(2);
            self.format.quotes_line_ends() && has_cr(&Vec::from_iter(outside).join(&b'"'))
        };
        if !self.has_cr_line_ends && (has_cr(&self.carry) || has_cr_outside_quotes()) {
            self.has_cr_line_ends = true;
            cr_to_lf(&mut self.carry);
        }
        // A head as long as the longest record will have to do; what follows it is then refused.
        let is_whole = self.ended.is_some() || self.carry.len() >= MAX_RECORD;
        let len = self.carry.len();
        if self.ended.is_some() && self.carry.last().is_some_and(|&last| last != b'\n') {
            self.carry.push(b'\n');
        }
        let layout = if self.detect(is_whole) {
            self.lay_out(is_whole)
        } else {
            Ok(None)
        };
        self.carry.truncate(len);
        layout
    }

    /// Picks the format by the content, if that is to be done. Returns false if it needs more.
    fn detect(&mut self, is_whole: bool) -> bool {
        let options = &mut self.options;
        if !options.detects || options.format.is_some() || self.format.describe().name != "plain" {
            return true;
        }
        let found = detect::format(&self.carry, is_whole, options, &self.wanted);
        found.map(|format| self.format = format).is_some()
    }

    /// Shows the format the head as its splitter will see it.
    fn lay_out(&self, is_whole: bool) -> Result<Option<Layout>> {
        let (options, mut rewriter) = (&self.options, Rewriter::new(&self.options, Framing::Lines));
        let mut lines = &self.carry[..];
        if self.format.has_lines() {
            lines = &lines[..whole_lines(lines)];
            if let Some(envelope) = options.unwrap.filter(|_| !is_whole) {
                lines = &lines[..envelope.whole_lines(lines)];
            }
            rewriter.rewrite(lines);
        }
        let text = rewriter.lines(lines);
        let Some(head) = Head::new(text, is_whole, options, &self.wanted) else {
            return Ok(None);
        };
        // A JSON array may be one line that is longer than any record.
        let top = if lines.is_empty() {
            &self.carry
        } else {
            head.rest()
        };
        let other = likeness::of_another_format(top, self.format.describe().name, options);
        let colours = likeness::of_colours(&top[..top.len().min(HEAD)], options);
        let mut layout = head.layout(&*self.format).map_err(|error| {
            let advice = other.as_ref().or(colours.as_ref());
            let advice = advice.filter(|_| !error.to_string().contains("--format json"));
            advice
                .into_iter()
                .fold(error, |error, it| error.advise(format_args!("But {it}")))
        })?;
        if let Some(layout) = &mut layout {
            // What the format made of a file in another one would only mislead.
            let notices = &mut layout.schema.notices;
            notices.truncate(if other.is_some() { 0 } else { notices.len() });
            notices.extend(detect::notice(&*self.format, options).filter(|_| options.detects));
            notices.extend(other.into_iter().chain(colours));
            notices.extend(rewriter.notices.iter().map(ToString::to_string));
            if text.as_ptr() != lines.as_ptr() {
                layout.body = same_line(&text[..layout.body], lines);
            }
            if options.unwrap.is_some() {
                layout.schema.extension = None;
            }
        }
        Ok(layout)
    }

    fn begin(&mut self, mut layout: Layout) -> Result<Next> {
        let head: Vec<u8> = (self.carry.drain(..layout.body.min(self.carry.len()))).collect();
        self.position = Position {
            offset: head.len() as u64,
            lines: count_lines(&head),
        };
        (layout.schema.input, layout.schema.head) = (self.input.to_string(), head);
        self.directives = layout.directives.clone().map(Arc::new);
        if self.resume_at.offset > self.position.offset {
            if self.skip(self.resume_at.offset - self.position.offset)? > 0 {
                fail!(Input, "this is shorter than when it was last read");
            }
            self.position = self.resume_at;
        }
        self.carry_is_fresh = true;
        let schema = Arc::new(layout.schema.clone());
        self.layout = Some(Arc::new(layout));
        Ok(Next::Schema(schema))
    }

    /// Passes over `distance` bytes, and returns how many of them the input lacks.
    fn skip(&mut self, mut distance: u64) -> Result<u64> {
        let zeros = distance.min(self.zeros);
        (self.zeros, distance) = (self.zeros - zeros, distance - zeros);
        // Any line on the way may change the columns, so none can be passed over unseen.
        while self.directives.is_some() && distance > self.carry.len() as u64 {
            let mut text = std::mem::take(&mut self.carry);
            let lines = self.padding_cut(&text, HEAD).unwrap_or(whole_lines(&text));
            self.note_directives(&text[..lines]);
            text.drain(..lines);
            distance -= lines as u64;
            let known = text.len();
            text.resize(known + HEAD, 0);
            let read = self.fill(&mut text[known..], Duration::MAX);
            text.truncate(known + read);
            self.carry = text;
            self.take_failure()?;
            if read == 0 {
                return Ok(distance - known as u64);
            }
        }
        let held = distance.min(self.carry.len() as u64);
        let passed = Vec::from_iter(self.carry.drain(..held as usize));
        self.note_directives(&passed);
        Ok(distance - held - self.feed.skip(distance - held)?)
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

/// Where `text` gets to the line at which `rewritten`, the start of what was made of it, ends.
fn same_line(rewritten: &[u8], text: &[u8]) -> usize {
    let top = text.len() - text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text).len();
    let line_starts = memchr::memchr_iter(b'\n', text).map(|line_feed| line_feed + 1);
    let mut line_starts = std::iter::once(top).chain(line_starts);
    (line_starts.nth(count_lines(rewritten) as usize)).unwrap_or(text.len())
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
