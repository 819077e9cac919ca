//! Turns a block into the lines that a splitter reads, where it is not those already.
//!
//! Each thread does this to its own blocks. Positions, checkpoints and the archive go by the text
//! as it was read.

use super::envelope::{self, Envelope, Line};
use super::masks::WIDTH;
use super::split::Text;
use super::values::Values;
use super::{Framing, ansi, padding};
use crate::format::ReadOptions;

/// The buffers give back what one long record took beyond this.
const KEPT_BYTES: usize = 1 << 20;

pub(super) struct Rewriter {
    envelope: Option<Envelope>,
    strips_ansi: bool,
    /// The prefix of comments, if records are JSON values and not lines.
    values: Option<Vec<u8>>,
    has_padding: bool,
    /// The rewritten text with [`WIDTH`] bytes after it, or empty if the block is read as it is.
    text: Vec<u8>,
    earlier: Vec<u8>,
    /// Where each line that had no envelope starts.
    bare_lines: Vec<usize>,
    /// What the user should hear of all the blocks so far.
    pub(super) notices: Vec<&'static str>,
}

impl Rewriter {
    pub(super) fn new(options: &ReadOptions, framing: Framing) -> Self {
        Self {
            envelope: options.unwrap,
            strips_ansi: options.strip_ansi,
            values: (framing == Framing::Values).then(|| options.comment.clone()),
            has_padding: options.may_have_padding(),
            text: Vec::new(),
            earlier: Vec::new(),
            bare_lines: Vec::new(),
            notices: Vec::new(),
        }
    }

    /// What [`rewrite`](Self::rewrite) made of `block`.
    pub(super) fn text<'a>(&'a self, block: Text<'a>) -> Text<'a> {
        let (padded, len) = (&self.text[..], self.text.len().checked_sub(WIDTH));
        len.map_or(block, |len| Text { padded, len })
    }

    /// The same for lines that have no bytes after them.
    pub(super) fn lines<'a>(&'a self, lines: &'a [u8]) -> &'a [u8] {
        let (padded, len) = (lines, lines.len());
        self.text(Text { padded, len }).records()
    }

    /// The start of the first line, at or after `at`, that had no envelope.
    pub(super) fn bare_line_from(&self, at: usize) -> Option<usize> {
        let earlier = self.bare_lines.partition_point(|&start| start < at);
        self.bare_lines.get(earlier).copied()
    }

    /// `lines` is empty, or ends with a line feed.
    pub(super) fn rewrite(&mut self, lines: &[u8]) {
        self.bare_lines.clear();
        for buffer in [&mut self.text, &mut self.earlier] {
            buffer.clear();
            buffer.shrink_to(KEPT_BYTES.max(lines.len() + WIDTH));
        }
        // Most blocks need nothing but this one pass.
        let is_odd = memchr::memchr2(0, ansi::ESC, lines).is_some();
        if is_odd && self.has_padding && padding::find(lines, 0).is_some() {
            self.step(lines, padding::remove);
            self.note(padding::NOTICE);
        }
        if let Some(envelope) = self.envelope {
            self.unwrap(envelope, lines);
        } else if self.strips_ansi {
            self.step(lines, ansi::strip);
        }
        if (is_odd || self.envelope.is_some()) && !self.strips_ansi {
            let text = self.lines(lines);
            let mut codes = memchr::memchr_iter(ansi::ESC, text);
            if codes.any(|at| ansi::code_len(&text[at..]).is_some()) {
                self.note(ansi::NOTICE);
            }
        }
        if let Some(comment) = self.values.clone() {
            self.step(lines, |text, out| {
                Values::new(text, &comment).write_lines(out)
            });
        }
    }

    fn unwrap(&mut self, envelope: Envelope, lines: &[u8]) {
        let (strips_ansi, mut bare_lines, mut is_whole) = (self.strips_ansi, Vec::new(), true);
        self.step(lines, |text, out| {
            envelope.unwrap(text, |line| {
                let (Line::Whole(text) | Line::Unfinished(text) | Line::Bare(text)) = line;
                is_whole &= !matches!(line, Line::Unfinished(_));
                bare_lines.extend(matches!(line, Line::Bare(_)).then_some(out.len()));
                if strips_ansi {
                    ansi::strip(text, out);
                } else {
                    out.extend_from_slice(text);
                }
                out.push(b'\n');
            });
        });
        self.bare_lines = bare_lines;
        if !is_whole {
            self.note(envelope::UNFINISHED);
        }
    }

    /// Replaces the text, which is `lines` before the first step, by what `write` makes of it.
    fn step(&mut self, lines: &[u8], write: impl FnOnce(&[u8], &mut Vec<u8>)) {
        if !self.text.is_empty() {
            std::mem::swap(&mut self.text, &mut self.earlier);
        }
        let len = self.earlier.len().checked_sub(WIDTH);
        let earlier = len.map_or(lines, |len| &self.earlier[..len]);
        self.text.clear();
        self.text.reserve_exact(earlier.len() + WIDTH);
        write(earlier, &mut self.text);
        self.text.extend([0; WIDTH]);
    }

    fn note(&mut self, notice: &'static str) {
        if !self.notices.contains(&notice) {
            self.notices.push(notice);
        }
    }
}
