//! Where the records and fields of CSV and TSV end.
//!
//! [`Dialect::scan`] defines the rules, a byte at a time. [`Quotes`] follows them 64 bytes at a
//! time for as long as every quote is where RFC 4180 puts it, and hands over to `scan` otherwise.

use std::ops::Range;

use fearless_simd::{Level, Simd, dispatch};
use memchr::{memchr, memchr2, memrchr};

use super::masks::{WIDTH, Window, running_parity};
use super::split::{Cell, Cells};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Dialect {
    pub(crate) separator: u8,
    /// Whether a quoted field may run past its line, as in CSV and not in TSV.
    pub(crate) multiline: bool,
    /// What makes a quote, a separator, a line end or itself an ordinary character.
    pub(crate) escape: Option<u8>,
}

/// A field's bytes, less the quotes around them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RawField {
    pub(crate) range: Range<usize>,
    /// If so, each `""` stands for one quote.
    pub(crate) quoted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scanned {
    Record {
        end: usize,
    },
    /// A quote opened a field that nothing closes properly. Only its line is given up, so that it
    /// cannot swallow the records after it. `open` says that more text might still close it.
    StrayQuote {
        end: usize,
        open: bool,
    },
}

impl Dialect {
    /// RFC 4180.
    pub(crate) const CSV: Self = Self {
        separator: b',',
        multiline: true,
        escape: None,
    };

    /// Appends a field's value. An escape before an ordinary character stays, as in MySQL's `\N`.
    pub(crate) fn unescape(self, field: &RawField, text: &[u8], value: &mut Vec<u8>) {
        let mut rest = &text[field.range.clone()];
        while let Some(at) = self.next_escape(field, rest) {
            value.extend_from_slice(&rest[..at]);
            value.push(rest[at + 1]);
            rest = &rest[at + 2..];
        }
        value.extend_from_slice(rest);
    }

    /// Where the first two bytes that stand for the second of them are, in the `rest` of a field.
    fn next_escape(self, field: &RawField, rest: &[u8]) -> Option<usize> {
        let Some(escape) = self.escape else {
            return field.quoted.then(|| memchr(b'"', rest))?;
        };
        rest.windows(2).position(|pair| match *pair {
            [b'"', b'"'] => field.quoted,
            [first, second] => {
                first == escape && [b'"', escape, self.separator, b'\r', b'\n'].contains(&second)
            }
            _ => false,
        })
    }

    #[inline]
    pub(crate) fn cell(self, field: &RawField, text: &[u8], cells: &mut Cells) -> Cell {
        match self.next_escape(field, &text[field.range.clone()]) {
            Some(_) => cells.unescape(|value| self.unescape(field, text, value)),
            None => Cell::Text(field.range.clone()),
        }
    }

    /// Reads the record at `start`. `text` ends with a line feed.
    pub(crate) fn scan(
        self,
        text: &[u8],
        start: usize,
        mut found: impl FnMut(RawField),
    ) -> Scanned {
        let line_from = |at: usize| {
            let end = memchr(b'\n', &text[at..]).map_or(text.len(), |len| at + len + 1);
            (super::split::content_end(text, at, end), end)
        };
        let (mut content_end, mut end) = line_from(start);
        let first_line_end = end;
        let mut at = start;
        loop {
            let mut field = None;
            let mut unquoted_from = at;
            if text[at] == b'"' {
                let reach = if self.multiline { text } else { &text[..end] };
                match self.closing_quote(reach, at + 1) {
                    Some(close) => {
                        let spans_lines = close >= end;
                        if spans_lines {
                            (content_end, end) = line_from(close);
                        }
                        let mut after = close + 1;
                        while self.multiline && text[after] == b' ' && self.separator != b' ' {
                            after += 1;
                        }
                        if after == content_end || text[after] == self.separator {
                            field = Some((
                                RawField {
                                    range: at + 1..close,
                                    quoted: true,
                                },
                                after,
                            ));
                        } else if spans_lines {
                            return Scanned::StrayQuote {
                                end: first_line_end,
                                open: false,
                            };
                        } else if self.multiline {
                            unquoted_from = close;
                        }
                    }
                    None if self.multiline => {
                        return Scanned::StrayQuote {
                            end: first_line_end,
                            open: true,
                        };
                    }
                    None => {}
                }
            }
            while let Some(escape) = self.escape.filter(|_| field.is_none())
                && let Some(len) =
                    memchr2(self.separator, escape, &text[unquoted_from..content_end])
                && text[unquoted_from + len] == escape
            {
                unquoted_from += len + 2;
                if unquoted_from <= content_end {
                    continue;
                } else if !self.multiline {
                    unquoted_from = content_end;
                } else if end == text.len() {
                    let end = first_line_end;
                    return Scanned::StrayQuote { end, open: true };
                } else {
                    unquoted_from = end;
                    (content_end, end) = line_from(end);
                }
            }
            let (field, after) = field.unwrap_or_else(|| {
                let len = memchr(self.separator, &text[unquoted_from..content_end]);
                let after = len.map_or(content_end, |len| unquoted_from + len);
                (
                    RawField {
                        range: at..after,
                        quoted: false,
                    },
                    after,
                )
            });
            found(field);
            if after == content_end {
                return Scanned::Record { end };
            }
            at = after + 1;
        }
    }

    /// The length of the whole records that `padded[..len]` begins with. It starts at a record and
    /// ends with a line feed.
    pub(crate) fn whole_records(self, padded: &[u8], len: usize, comment: &[u8]) -> usize {
        let text = &padded[..len];
        let first = memchr2(b'"', self.escape.unwrap_or(b'"'), text);
        let Some(quote) = first.filter(|_| self.multiline) else {
            return len;
        };
        let start = memrchr(b'\n', &text[..quote]).map_or(0, |line_feed| line_feed + 1);
        if comment.is_empty() && self.escape.is_none() {
            dispatch!(Level::new(), simd => self.whole_records_by_window(simd, padded, start, len))
        } else {
            self.scan_past(text, start, len, comment)
                .unwrap_or_else(|open| open)
        }
    }

    #[inline(always)]
    fn whole_records_by_window<S: Simd>(
        self,
        simd: S,
        padded: &[u8],
        start: usize,
        len: usize,
    ) -> usize {
        let (mut at, mut boundary, mut quotes) = (start, start, Quotes::AT_RECORD_START);
        while at < len {
            let window = Window::load(simd, padded, at);
            let live = u64::MAX >> WIDTH.saturating_sub(len - at);
            let line_feeds = window.find(b'\n') & live;
            if let Some(inside) = quotes.step(window, live, window.find(self.separator), line_feeds)
            {
                let ends = line_feeds & !inside;
                if ends != 0 {
                    boundary = at + WIDTH - ends.leading_zeros() as usize;
                }
                at += WIDTH;
            } else {
                match self.scan_past(&padded[..len], boundary, len.min(at + WIDTH), b"") {
                    Ok(end) => (at, boundary, quotes) = (end, end, Quotes::AT_RECORD_START),
                    Err(open) => return open,
                }
            }
        }
        boundary
    }

    /// The first record boundary at or after `goal`, or else the start of a record left open.
    fn scan_past(
        self,
        text: &[u8],
        mut at: usize,
        goal: usize,
        comment: &[u8],
    ) -> Result<usize, usize> {
        while at < goal {
            at = if !comment.is_empty() && text[at..].starts_with(comment) {
                memchr(b'\n', &text[at..]).map_or(text.len(), |len| at + len + 1)
            } else {
                match self.scan(text, at, drop) {
                    Scanned::StrayQuote { open: true, .. } => return Err(at),
                    Scanned::Record { end } | Scanned::StrayQuote { end, .. } => end,
                }
            };
        }
        Ok(at)
    }

    /// The quote that closes a field whose text starts `at`.
    pub(crate) fn closing_quote(self, text: &[u8], mut at: usize) -> Option<usize> {
        loop {
            at += memchr2(b'"', self.escape.unwrap_or(b'"'), text.get(at..)?)?;
            if text[at] == b'"' && text.get(at + 1) != Some(&b'"') {
                return Some(at);
            }
            at += 2;
        }
    }
}

/// What one window hands to the next. Each field says something of the window's last byte.
#[derive(Clone, Copy)]
pub(crate) struct Quotes {
    /// All ones if it is inside quotes.
    inside: u64,
    /// 1 if a quote may open after it.
    may_open: u64,
    /// 1 if it is a closing quote.
    closed: u64,
}

impl Quotes {
    pub(crate) const AT_RECORD_START: Self = Self {
        inside: 0,
        may_open: 1,
        closed: 0,
    };

    /// The bytes inside quotes among the `live` ones, or `None` if a quote is out of place.
    #[inline(always)]
    pub(crate) fn step<S: Simd>(
        &mut self,
        window: Window<S>,
        live: u64,
        separators: u64,
        line_feeds: u64,
    ) -> Option<u64> {
        let quotes = window.find(b'"') & live;
        let edges = separators | line_feeds | quotes;
        let may_open = (edges << 1) | std::mem::replace(&mut self.may_open, edges >> 63);
        if quotes | self.closed == 0 {
            return Some(self.inside);
        }
        let inside = running_parity(quotes) ^ self.inside;
        let closing = quotes & !inside;
        let after_closing = (closing << 1) | std::mem::replace(&mut self.closed, closing >> 63);
        let may_follow = edges | (window.find(b'\r') & (line_feeds >> 1));
        self.inside = ((inside as i64) >> 63) as u64;
        let misplaced = (quotes & inside & !may_open) | (after_closing & !may_follow);
        (misplaced == 0).then_some(inside)
    }
}
