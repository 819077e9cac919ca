//! The fields of a CSV or TSV record.

use fearless_simd::Simd;

use super::masks::{Marks, WIDTH, Window, through_first};
use super::quoting::{Dialect, Quotes, RawField, Scanned};
use super::{Cell, Cells, Flaw, Record, Split, Text, content_end};
use crate::input::header::Header;

#[derive(Clone, Debug)]
pub(in crate::input) struct Csv {
    dialect: Dialect,
    indices: Vec<usize>,
    /// The most fields that a record may fill.
    columns: usize,
    /// The header's text, which comes again where files were joined with `cat`. Empty if there is
    /// none, or if there is one column, whose name could as well be a value.
    header: Vec<u8>,
    /// The sum of the header's bytes, which no order of its columns changes.
    header_sum: u32,
    separators: Marks,
}

impl Csv {
    pub(in crate::input) fn new(
        dialect: Dialect,
        header: Option<&Header>,
        indices: Vec<usize>,
    ) -> Self {
        let text = header
            .filter(|header| header.names.len() > 1)
            .map_or(&[][..], |header| {
                &header.text[..content_end(&header.text, 0, header.text.len())]
            });
        Self {
            dialect,
            columns: header.map_or(usize::MAX, |header| header.names.len()),
            header: text.to_vec(),
            header_sum: byte_sum(text),
            separators: Marks::separating(&indices),
            indices,
        }
    }

    /// Marks the separators of a record that is one line with its quotes in place. Returns its end.
    #[inline(always)]
    fn mark_regular<S: Simd>(&mut self, simd: S, padded: &[u8], mut at: usize) -> Option<usize> {
        self.separators.clear();
        let mut quotes = Quotes::AT_RECORD_START;
        loop {
            let window = Window::load(simd, padded, at);
            let line_feeds = window.find(b'\n');
            let live = through_first(line_feeds);
            let separators = window.find(self.dialect.separator) & live;
            let inside = quotes.step(window, live, separators, line_feeds)?;
            self.separators.add(simd, at, separators & !inside);
            if line_feeds != 0 {
                let is_open = inside & line_feeds & live != 0;
                return (!is_open).then(|| at + line_feeds.trailing_zeros() as usize + 1);
            }
            at += WIDTH;
        }
    }

    #[inline(never)]
    pub(super) fn split_any(&self, text: &[u8], start: usize, cells: &mut Cells) -> Record {
        cells.clear();
        let (mut index, mut overflows, mut is_open) = (0, false, false);
        let scanned = self.dialect.scan(text, start, |field| {
            overflows |=
                index >= self.columns && !text[field.range.clone()].trim_ascii().is_empty();
            for slot in (0..self.indices.len()).filter(|&slot| self.indices[slot] == index) {
                cells.slots[slot] = cell_of(&field, text, cells);
            }
            let raw = &text[field.range];
            is_open = !field.quoted && raw.starts_with(b"\"") && !raw[1..].contains(&b'"');
            index += 1;
        });
        match scanned {
            Scanned::StrayQuote { end, .. } => Record::line(end, Some(Flaw::StrayQuote)),
            Scanned::Record { end }
                if is_open && index < self.columns && !self.header.is_empty() =>
            {
                Record::line(end, Some(Flaw::EndsInQuote))
            }
            Scanned::Record { end } => Record {
                end,
                lines: memchr::memchr_iter(b'\n', &text[start..end]).count() as u32,
                flaw: overflows.then_some(Flaw::ExtraFields),
            },
        }
    }

    #[inline(never)]
    fn header_again(&self, record: &[u8]) -> Option<Flaw> {
        fn sorted(row: &[u8], separator: u8) -> Vec<&[u8]> {
            let mut cells: Vec<_> = row.split(|&byte| byte == separator).collect();
            cells.sort_unstable();
            cells
        }
        let separator = self.dialect.separator;
        if byte_sum(record) != self.header_sum {
            None
        } else if record == self.header {
            Some(Flaw::RepeatedHeader)
        } else {
            (sorted(record, separator) == sorted(&self.header, separator))
                .then_some(Flaw::OtherHeader)
        }
    }
}

impl Split for Csv {
    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        let Text { padded, len } = text;
        let end = match self.mark_regular(simd, padded, start) {
            Some(end) if self.separators.count() < self.columns => end,
            _ => return self.split_any(&padded[..len], start, cells),
        };
        let content = start..content_end(padded, start, end);
        cells.unescaped.clear();
        for (slot, field) in self.separators.separated(content.clone()).enumerate() {
            match field {
                Some(range) if padded[range.start] == b'"' => {
                    let field = RawField {
                        range: range.start + 1..range.end - 1,
                        quoted: true,
                    };
                    cells.slots[slot] = cell_of(&field, padded, cells);
                }
                range => cells.set(slot, range),
            }
        }
        let may_be_header = content.len() == self.header.len() && !content.is_empty();
        Record::line(
            end,
            if may_be_header {
                self.header_again(&padded[content])
            } else {
                None
            },
        )
    }
}

#[inline]
fn cell_of(field: &RawField, text: &[u8], cells: &mut Cells) -> Cell {
    if field.quoted && memchr::memchr(b'"', &text[field.range.clone()]).is_some() {
        cells.unescape(|value| field.unescape_into(text, value))
    } else {
        Cell::Text(field.range.clone())
    }
}

fn byte_sum(bytes: &[u8]) -> u32 {
    bytes
        .iter()
        .fold(0, |sum, &byte| sum.wrapping_add(u32::from(byte)))
}
