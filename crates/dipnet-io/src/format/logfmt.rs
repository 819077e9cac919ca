//! `key=value` pairs between blanks. A quoted value has JSON's escapes, and a bare key is empty.

use std::ops::Range;

use fearless_simd::Simd;

use super::FormatInfo;
use super::jsonl::string_cell;
use super::names::name_of;
use super::text::listing::Listing;
use super::text::masks::{find_in_line, line_end, string_end};
use super::text::split::{Cell, Cells, Flaw, Record, Split, Text, content_end};
use super::text::{Head, Layout, TextFormat};
use crate::error::Result;

/// Each line names its own fields.
#[derive(Clone, Debug)]
pub(super) struct Logfmt;

impl TextFormat for Logfmt {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "logfmt",
            aliases: &[],
            extensions: &[],
            help: "key=value pairs",
            time_field: None,
            takes_delimiter: false,
        }
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        let keys = head.wanted.fields.iter().map(name_of).collect();
        let mut layout = Layout::new(LogfmtSplitter { keys });
        layout.schema.has_open_names = true;
        Ok(Some(layout))
    }
}

#[derive(Clone, Debug)]
pub(super) struct LogfmtSplitter {
    /// The key of each slot.
    pub(super) keys: Vec<String>,
}

impl Split for LogfmtSplitter {
    const MALFORMED: &'static str = "not key=value pairs";

    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        let text = text.padded;
        let end = line_end(simd, text, start);
        cells.clear();
        let flaw = pairs(
            simd,
            text,
            start..content_end(text, start, end),
            #[inline(always)]
            |pair| {
                for (slot, wanted) in self.keys.iter().enumerate() {
                    // A bare word of a message is no reason to lose a real value.
                    let is_weaker = pair.is_bare() && cells.slots[slot] != Cell::Absent;
                    if wanted.as_bytes() == &text[pair.key.clone()] && !is_weaker {
                        cells.slots[slot] = pair.cell(text, cells);
                    }
                }
            },
        );
        Record::line(end, flaw)
    }

    #[inline(always)]
    fn list<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        record: Range<usize>,
        cells: &mut Cells,
        out: &mut Listing<'_>,
    ) {
        pairs(simd, text.padded, record, |pair| {
            if !pair.is_bare() && !pair.key.is_empty() {
                out.add(
                    &text.padded[pair.key.clone()],
                    &pair.cell(text.padded, cells),
                    cells,
                );
            }
        });
    }
}

struct Pair {
    key: Range<usize>,
    value: Range<usize>,
    is_quoted: bool,
}

impl Pair {
    fn is_bare(&self) -> bool {
        self.value.start == self.key.end
    }

    #[inline(always)]
    fn cell(&self, text: &[u8], cells: &mut Cells) -> Cell {
        match self.is_quoted {
            true => string_cell(text, self.value.clone(), cells),
            false => Cell::Text(self.value.clone()),
        }
    }
}

/// Gives `take` each pair of `text[line]`, and returns what is wrong with that line.
#[inline(always)]
fn pairs<S: Simd>(
    simd: S,
    text: &[u8],
    line: Range<usize>,
    mut take: impl FnMut(Pair),
) -> Option<Flaw> {
    let (mut at, mut has_pair) = (line.start, false);
    while at < line.end {
        let key = at..find_in_line(simd, text, at, [b'=', b' ', b'\t']).min(line.end);
        let (mut value, mut is_quoted) = (key.end..key.end, false);
        if text[key.end] == b'=' {
            has_pair = true;
            if text[key.end + 1] == b'"' {
                let Some(close) = string_end(simd, text, key.end + 2) else {
                    return Some(Flaw::StrayQuote);
                };
                (value, is_quoted) = (key.end + 2..close, true);
            } else {
                let blank = find_in_line(simd, text, key.end + 1, [b' ', b'\t']);
                value = key.end + 1..blank.min(line.end);
            }
        }
        at = value.end + 1;
        take(Pair {
            key,
            value,
            is_quoted,
        });
    }
    (!has_pair).then_some(Flaw::Malformed)
}
