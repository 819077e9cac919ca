//! What a splitter is: it finds the fields in one record's bytes.
//!
//! A splitter is built for the fields that are wanted, and finds only those. The wanted fields are
//! numbered by their *slot* in [`Cells`].

use std::ops::Range;

use fearless_simd::Simd;

use super::listing::Listing;
use crate::format::Block;

/// Whole records that end with a line feed, followed by [`WIDTH`](super::masks::WIDTH) bytes of padding.
#[derive(Clone, Copy)]
pub(crate) struct Text<'a> {
    pub(crate) padded: &'a [u8],
    pub(crate) len: usize,
}

impl<'a> Text<'a> {
    /// The text without its padding.
    pub(crate) fn records(self) -> &'a [u8] {
        &self.padded[..self.len]
    }
}

pub(crate) trait Split: Clone + Send + Sync + 'static {
    /// What the user is told of a record that is [`Flaw::Malformed`].
    const MALFORMED: &'static str = "not in this format";
    /// Whether a time that starts in one field may go on in the next ones.
    const TIMES_SPAN_FIELDS: bool = false;

    /// The same for the record that was split last, if more can be said.
    fn why_malformed(&self) -> String {
        Self::MALFORMED.into()
    }

    /// Turns to a new block.
    fn start(&mut self, _: &Block) {}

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

    /// Gives `out` each field of the `record` that was just split, besides the format's
    /// [fixed ones](super::TextFormat::fixed_fields). `cells` is no longer needed for that record.
    fn list<S: Simd>(
        &mut self,
        _: S,
        _: Text<'_>,
        _record: Range<usize>,
        _cells: &mut Cells,
        _out: &mut Listing<'_>,
    ) {
    }
}

/// The extent of a record, and whether it could be read.
pub(crate) struct Record {
    /// The position after its line feed.
    pub(crate) end: usize,
    pub(crate) lines: u32,
    pub(crate) flaw: Option<Flaw>,
}

impl Record {
    #[inline(always)]
    pub(crate) fn line(end: usize, flaw: Option<Flaw>) -> Self {
        Self {
            end,
            lines: 1,
            flaw,
        }
    }
}

/// Why a record cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    StrayQuote,
    /// A short row of TSV. It is read all the same.
    EndsInQuote,
    ExtraFields,
    RepeatedHeader,
    OtherHeader,
    /// A line that names columns or the like, and so is no record.
    Directive,
    /// A record that is to be printed whole, under a header of other columns.
    OtherColumns,
    TooDeep,
    /// The line is not in the format at all.
    Malformed,
}

impl Flaw {
    /// Whether to stop, and not only skip the record.
    pub(crate) fn is_fatal(self) -> bool {
        matches!(self, Self::OtherHeader | Self::OtherColumns | Self::TooDeep)
    }

    /// The reason to give the user. `malformed` is the splitter's [`Split::why_malformed`].
    pub(crate) fn reason(self, malformed: impl FnOnce() -> String) -> String {
        let reason = match self {
            Self::StrayQuote => "a quote is not closed",
            Self::EndsInQuote => "the row ends inside a quote, with fields missing",
            Self::ExtraFields => "there are more fields than the header has",
            Self::RepeatedHeader => "the header is repeated",
            Self::OtherHeader => {
                "the header comes again with its columns in another order; give the files as \
                 separate arguments"
            }
            Self::Directive => "this is a directive",
            Self::OtherColumns => {
                "the columns have changed, so this record does not go whole under the first \
                 header; select its fields by name"
            }
            Self::TooDeep => "JSON is nested more than 128 deep",
            Self::Malformed => return malformed(),
        };
        reason.into()
    }
}

/// Where the content of the line `text[start..end]` stops: before its LF or CRLF.
#[inline(always)]
pub(crate) fn content_end(text: &[u8], start: usize, end: usize) -> usize {
    end - 1 - usize::from(end - 1 > start && text[end - 2] == b'\r')
}

/// Where a field's value is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Cell {
    Absent,
    /// JSON's null: no value, but the path exists.
    Null,
    Text(Range<usize>),
    /// In [`Cells::unescaped`].
    Unescaped(Range<usize>),
}

/// The wanted fields of one record.
#[derive(Clone, Debug, Default)]
pub(crate) struct Cells {
    pub(crate) slots: Vec<Cell>,
    pub(crate) unescaped: Vec<u8>,
}

impl Cells {
    pub(crate) fn new(slots: usize) -> Self {
        Self {
            slots: vec![Cell::Absent; slots],
            unescaped: Vec::new(),
        }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.slots.fill(Cell::Absent);
        self.unescaped.clear();
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, slot: usize, range: Option<Range<usize>>) {
        self.slots[slot] = range.map_or(Cell::Absent, Cell::Text);
    }

    /// Makes a missing value of each cell that holds one of `nulls`.
    pub(crate) fn set_nulls(&mut self, nulls: &[Vec<u8>], text: &[u8], even_if_unescaped: bool) {
        for slot in 0..self.slots.len() {
            let is_null = |value| nulls.iter().any(|null| null == value);
            if (even_if_unescaped || matches!(self.slots[slot], Cell::Text(_)))
                && self.get(slot, text).is_some_and(is_null)
            {
                self.slots[slot] = Cell::Null;
            }
        }
    }

    /// A cell that holds what `write` appends.
    pub(crate) fn unescape(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> Cell {
        let start = self.unescaped.len();
        write(&mut self.unescaped);
        Cell::Unescaped(start..self.unescaped.len())
    }

    pub(crate) fn get<'a>(&'a self, slot: usize, text: &'a [u8]) -> Option<&'a [u8]> {
        match &self.slots[slot] {
            Cell::Absent | Cell::Null => None,
            Cell::Text(range) => Some(&text[range.clone()]),
            Cell::Unescaped(range) => Some(&self.unescaped[range.clone()]),
        }
    }
}
