//! Lines with no quoting: split on runs of blanks as `awk` does, or on one byte as `cut` does.

use std::ops::Range;

use fearless_simd::Simd;

use super::FormatInfo;
use super::names::index_of;
use super::text::header::{Hints, resemblance};
use super::text::listing::Listing;
use super::text::masks::{Marks, WIDTH, Window, line_end, through_first};
use super::text::split::{Cell, Cells, Record, Split, Text, content_end};
use super::text::{Head, Layout, TextFormat};
use crate::error::Result;

/// Lines split on the delimiter if there is one, and otherwise on blanks.
#[derive(Clone, Debug)]
pub(super) struct Plain;

impl TextFormat for Plain {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "plain",
            aliases: &[],
            extensions: &[],
            help: "Lines split on blanks, or on -d",
            time_field: None,
            takes_delimiter: true,
        }
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        let advice = "these fields have only numbers, from 1. For names, add --csv, --tsv, --jsonl, \
                      --format or --regex";
        let indices = head.wanted.indices(|field| index_of(field, advice))?;
        if let Some(delimiter) = head.options.delimiter {
            let mut layout = Layout::new(DelimiterSplitter::new(delimiter, indices));
            layout.schema.separator = Some(delimiter);
            return Ok(Some(layout));
        }
        let other = resemblance(head.text, head.start, Hints::new(head));
        let other = other.filter(|_| !indices.is_empty());
        let mut layout = Layout::new(BlankSplitter::new(indices));
        if let Some((name, flag)) = other {
            let notice = format!("this looks like {name}, but is split on blanks; add {flag}");
            layout.schema.notices.push(notice);
        }
        Ok(Some(layout))
    }
}

#[derive(Clone, Debug)]
pub(super) struct BlankSplitter {
    edges: Marks,
}

impl BlankSplitter {
    pub(super) fn new(indices: Vec<usize>) -> Self {
        Self {
            edges: Marks::enclosing(&indices),
        }
    }
}

impl Split for BlankSplitter {
    const TIMES_SPAN_FIELDS: bool = true;

    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        self.edges.clear();
        let (mut at, mut after_blank) = (start, 1);
        let end = loop {
            if self.edges.is_full() {
                break line_end(simd, text.padded, at);
            }
            let window = Window::load(simd, text.padded, at);
            let line_feeds = window.find(b'\n');
            let blanks = window.find(b' ') | window.find(b'\t') | line_feeds;
            let edges = blanks ^ ((blanks << 1) | after_blank);
            self.edges.add(simd, at, edges & through_first(line_feeds));
            if line_feeds != 0 {
                break at + line_feeds.trailing_zeros() as usize + 1;
            }
            (at, after_blank) = (at + WIDTH, blanks >> 63);
        };
        let content_end = content_end(text.padded, start, end);
        for (slot, field) in self.edges.enclosed().enumerate() {
            let field = field.map(|field| field.start..field.end.min(content_end));
            cells.set(slot, field.filter(|field| !field.is_empty()));
        }
        Record::line(end, None)
    }

    #[inline(always)]
    fn list<S: Simd>(
        &mut self,
        _: S,
        text: Text<'_>,
        record: Range<usize>,
        cells: &mut Cells,
        out: &mut Listing<'_>,
    ) {
        let fields = between(text.padded, record, |byte| matches!(byte, b' ' | b'\t'));
        for (field, position) in fields.filter(|field| !field.is_empty()).zip(1..) {
            out.add_at(position, &Cell::Text(field), cells);
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct DelimiterSplitter {
    delimiter: u8,
    delimiters: Marks,
}

impl DelimiterSplitter {
    pub(super) fn new(delimiter: u8, indices: Vec<usize>) -> Self {
        Self {
            delimiter,
            delimiters: Marks::separating(&indices),
        }
    }
}

impl Split for DelimiterSplitter {
    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        self.delimiters.clear();
        let mut at = start;
        let end = loop {
            if self.delimiters.is_full() {
                break line_end(simd, text.padded, at);
            }
            let window = Window::load(simd, text.padded, at);
            let line_feeds = window.find(b'\n');
            self.delimiters.add(
                simd,
                at,
                window.find(self.delimiter) & through_first(line_feeds),
            );
            if line_feeds != 0 {
                break at + line_feeds.trailing_zeros() as usize + 1;
            }
            at += WIDTH;
        };
        let content = start..content_end(text.padded, start, end);
        for (slot, field) in self.delimiters.separated(content).enumerate() {
            cells.set(slot, field);
        }
        Record::line(end, None)
    }

    #[inline(always)]
    fn list<S: Simd>(
        &mut self,
        _: S,
        text: Text<'_>,
        record: Range<usize>,
        cells: &mut Cells,
        out: &mut Listing<'_>,
    ) {
        for (field, position) in
            between(text.padded, record, |byte| *byte == self.delimiter).zip(1..)
        {
            out.add_at(position, &Cell::Text(field), cells);
        }
    }
}

/// The parts of `text[record]` between the bytes that `separates`.
fn between(
    text: &[u8],
    record: Range<usize>,
    separates: impl Fn(&u8) -> bool,
) -> impl Iterator<Item = Range<usize>> {
    let mut next = record.start;
    text[record].split(separates).map(move |part| {
        let start = next;
        next += part.len() + 1;
        start..next - 1
    })
}
