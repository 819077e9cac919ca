//! Reads the top of an input, learns its layout, and goes to where its blocks begin.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{HEAD, MAX_RECORD, TextReader, count_lines, cr_to_lf, whole_lines};
use crate::error::{Result, fail};
use crate::format::text::rewrite::Rewriter;
use crate::format::text::{BYTE_ORDER_MARK, Framing, Head, Layout, detect, likeness};
use crate::format::{Next, Position};

/// How long a live input is given to deliver [`HEAD`] bytes, from its first byte.
const HEAD_WAIT: Duration = Duration::from_millis(50);

impl TextReader {
    pub(super) fn read_head(&mut self, wait: Duration) -> Result<Next> {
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
}

/// Where `text` gets to the line at which `rewritten`, the start of what was made of it, ends.
fn same_line(rewritten: &[u8], text: &[u8]) -> usize {
    let top = text.len() - text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text).len();
    let line_starts = memchr::memchr_iter(b'\n', text).map(|line_feed| line_feed + 1);
    let mut line_starts = std::iter::once(top).chain(line_starts);
    (line_starts.nth(count_lines(rewritten) as usize)).unwrap_or(text.len())
}

/// Whether lines end with a lone CR. Anywhere else, a lone CR is part of its record.
fn has_cr_line_ends(head: &[u8], is_whole: bool) -> bool {
    let is_lone = |&at: &usize| head.get(at + 1).map_or(is_whole, |&next| next != b'\n');
    let first_end = memchr::memchr2(b'\r', b'\n', head);
    first_end.is_some_and(|at| head[at] == b'\r' && is_lone(&at))
        && memchr::memchr_iter(b'\r', head).filter(is_lone).count() as u64 > count_lines(head)
}
