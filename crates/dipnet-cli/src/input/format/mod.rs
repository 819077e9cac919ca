//! One record's bytes to its fields, in each format.
//!
//! A splitter is built for the fields that are wanted, and finds only those. The wanted fields are
//! numbered by their *slot* in [`Cells`].

pub(super) mod combined;
pub(super) mod csv;
pub(super) mod json;
mod json_path;
pub(super) mod logfmt;
pub(super) mod masks;
pub(super) mod pattern;
pub(super) mod plain;
pub(super) mod quoting;

use std::fmt;
use std::ops::Range;

use fearless_simd::Simd;

/// Whole records that end with a line feed, followed by [`masks::WIDTH`] bytes of padding.
#[derive(Clone, Copy)]
pub(super) struct Text<'a> {
    pub(super) padded: &'a [u8],
    pub(super) len: usize,
}

pub(super) trait Split {
    /// Reads the record at `start` and sets every slot of `cells`.
    ///
    /// Implementations are `#[inline(always)]`, which gives them the caller's vector instructions.
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record;
}

/// The extent of a record, and whether it could be read.
pub(super) struct Record {
    /// The position after its line feed.
    pub(super) end: usize,
    pub(super) lines: u32,
    pub(super) flaw: Option<Flaw>,
}

impl Record {
    #[inline(always)]
    fn line(end: usize, flaw: Option<Flaw>) -> Self {
        Self {
            end,
            lines: 1,
            flaw,
        }
    }
}

/// Why a record cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flaw {
    StrayQuote,
    /// A short row of TSV. It is read all the same.
    EndsInQuote,
    ExtraFields,
    RepeatedHeader,
    OtherHeader,
    NotJson,
    TooDeep,
    NotCombined,
    NotLogfmt,
    NoMatch,
}

impl Flaw {
    /// Whether to stop, and not only skip the record.
    pub(super) fn is_fatal(self) -> bool {
        matches!(self, Self::OtherHeader | Self::TooDeep)
    }
}

impl fmt::Display for Flaw {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::StrayQuote => "a quote is not closed",
            Self::EndsInQuote => "the row ends inside a quote, with fields missing",
            Self::ExtraFields => "there are more fields than the header has",
            Self::RepeatedHeader => "the header is repeated",
            Self::OtherHeader => {
                "the header comes again with its columns in another order; give the files as \
                 separate arguments"
            }
            Self::NotJson => "not one whole JSON value",
            Self::TooDeep => "JSON is nested more than 128 deep",
            Self::NotCombined => "not in the combined log format, which begins with the address",
            Self::NotLogfmt => "not key=value pairs",
            Self::NoMatch => "--regex does not match",
        })
    }
}

/// Where the content of the line `text[start..end]` stops: before its LF or CRLF.
#[inline(always)]
pub(super) fn content_end(text: &[u8], start: usize, end: usize) -> usize {
    end - 1 - usize::from(end - 1 > start && text[end - 2] == b'\r')
}

/// Where a field's value is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Cell {
    Absent,
    /// JSON's null: no value, but the path exists.
    Null,
    Text(Range<usize>),
    /// In [`Cells::unescaped`].
    Unescaped(Range<usize>),
}

/// The wanted fields of one record.
#[derive(Debug, Default)]
pub(super) struct Cells {
    pub(super) slots: Vec<Cell>,
    pub(super) unescaped: Vec<u8>,
}

impl Cells {
    pub(super) fn new(slots: usize) -> Self {
        Self {
            slots: vec![Cell::Absent; slots],
            unescaped: Vec::new(),
        }
    }

    #[inline(always)]
    fn clear(&mut self) {
        self.slots.fill(Cell::Absent);
        self.unescaped.clear();
    }

    #[inline(always)]
    fn set(&mut self, slot: usize, range: Option<Range<usize>>) {
        self.slots[slot] = range.map_or(Cell::Absent, Cell::Text);
    }

    /// A cell that holds what `write` appends.
    fn unescape(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> Cell {
        let start = self.unescaped.len();
        write(&mut self.unescaped);
        Cell::Unescaped(start..self.unescaped.len())
    }

    pub(super) fn get<'a>(&'a self, slot: usize, text: &'a [u8]) -> Option<&'a [u8]> {
        match &self.slots[slot] {
            Cell::Absent | Cell::Null => None,
            Cell::Text(range) => Some(&text[range.clone()]),
            Cell::Unescaped(range) => Some(&self.unescaped[range.clone()]),
        }
    }
}

#[cfg(test)]
mod tests;
