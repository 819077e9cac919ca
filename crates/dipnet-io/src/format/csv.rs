//! CSV and TSV, whose columns are named by a header.

use std::ops::Range;

use dipnet_query::Field;
use fearless_simd::Simd;

use super::FormatInfo;
use super::names::{self, index_of, name_of, resolve};
use super::schema::{Header, Schema};
use super::text::grid::Grid;
use super::text::header::{CsvTop, Hints, line_of, resemblance};
use super::text::listing::Listing;
use super::text::masks::{Marks, WIDTH, Window, through_first};
use super::text::quoting::{Dialect, Quotes, RawField, Scanned};
use super::text::split::{Cells, Flaw, Record, Split, Text, content_end};
use super::text::{Framing, Head, Layout, TextFormat};
use crate::error::{Result, fail};

/// A quoted field may hold separators and line ends.
#[derive(Clone, Debug)]
pub(super) struct Csv;

impl TextFormat for Csv {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "csv",
            aliases: &[],
            extensions: &["csv"],
            help: "Comma-separated values, or another separator that is detected",
            time_field: None,
            takes_delimiter: true,
        }
    }

    fn quotes_line_ends(&self) -> bool {
        true
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        layout(head, Hints::new(head))
    }
}

/// A quote is an ordinary character, unless it encloses a field on one line.
#[derive(Clone, Debug)]
pub(super) struct Tsv;

impl TextFormat for Tsv {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "tsv",
            aliases: &[],
            extensions: &["tsv"],
            help: "Tab-separated values",
            time_field: None,
            takes_delimiter: true,
        }
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        let hints = Hints {
            separator: head.options.delimiter.or(Some(b'\t')),
            multiline: false,
            ..Hints::new(head)
        };
        layout(head, hints)
    }
}

fn layout(head: &Head<'_>, hints: Hints<'_>) -> Result<Option<Layout>> {
    let Some(mut top) = CsvTop::sniff(head.text, head.start, head.is_whole, hints) else {
        return Ok(None);
    };
    if let Some(line) = top.stray_quote {
        fail!(
            Input,
            "line {line}: a quote is not closed, so the header can't be read"
        );
    }
    let fields = &head.wanted.fields;
    let as_csv = Hints {
        separator: None,
        multiline: Hints::new(head).multiline,
        ..hints
    };
    if let Some(header) = top.header.as_ref().filter(|it| it.names.len() == 1)
        && hints.multiline != as_csv.multiline
        && resemblance(head.text, head.start, as_csv).is_some()
    {
        if fields
            .iter()
            .any(|field| resolve(field, &header.names).is_err())
        {
            return layout(head, as_csv);
        }
        let notice = "this looks like CSV, but is read as TSV of one column; add --csv";
        top.notices.insert(0, notice.into());
    }
    let indices = head.wanted.indices(|field| match &top.header {
        Some(header) => column_of(field, header, &top, head.text),
        // An empty file has no columns to miss.
        None if hints.has_header => Ok(0),
        None => index_of(field, "with --no-header, fields have only numbers"),
    })?;
    let mut schema = Schema {
        separator: Some(top.dialect.separator),
        dialect: Some(top.dialect),
        extension: Some(if top.dialect.multiline { "csv" } else { "tsv" }),
        is_one_quoted_column: top.rows.iter().all(|row| row.cells.len() == 1)
            && top.rows.iter().any(|row| head.text[row.start] == b'"'),
        notices: top.notices,
        ..Schema::default()
    };
    if let Some(header) = &top.header {
        note_numbered(&mut schema, header, fields, &indices);
    }
    let splitter = CsvSplitter::new(top.dialect, top.header.as_ref(), indices);
    let columns = top.header.as_ref().map(|header| header.names.len());
    let grid = Grid::new(
        top.dialect.separator,
        &splitter.indices,
        columns,
        splitter.header.len(),
    );
    let mut layout = Layout::new(splitter);
    layout.grid = grid.filter(|_| top.dialect.escape.is_none());
    schema.header = top.header;
    layout.framing = Framing::Rows(top.dialect);
    (layout.schema, layout.body) = (schema, top.body);
    Ok(Some(layout))
}

/// The index of `field`. If a row further down has that name, the error points to it.
fn column_of(field: &Field, header: &Header, top: &CsvTop, text: &[u8]) -> Result<usize> {
    resolve(field, &header.names).map_err(|error| {
        match (top.rows.iter().take(20)).find(|row| row.has_name(&name_of(field))) {
            Some(row) if matches!(field, Field::Name(_)) => {
                let line = line_of(text, row.start);
                error.advise(format_args!(
                    "If line {line} is the header, add --skip-lines {}",
                    line - 1
                ))
            }
            _ => error,
        }
    })
}

/// Notes the columns that are asked for by number, and warns if a number is also a name.
fn note_numbered(schema: &mut Schema, header: &Header, fields: &[Field], indices: &[usize]) {
    for (field, &index) in fields.iter().zip(indices) {
        if *field == Field::Position(index + 1) {
            let (number, name) = (index + 1, names::excerpt(header.names[index].trim_ascii()));
            let is_named_so = |column: &Vec<u8>| names::fits(&number.to_string(), column);
            if header.names.iter().any(is_named_so) && !is_named_so(&header.names[index]) {
                schema.notices.push(format!(
                    "{number} is taken as a position, that of '{name}'; for the column named \
                         {number}, write '\"{number}\"'"
                ));
            }
            schema.numbered.push((number, name));
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct CsvSplitter {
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

impl CsvSplitter {
    pub(super) fn new(dialect: Dialect, header: Option<&Header>, indices: Vec<usize>) -> Self {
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
                cells.slots[slot] = self.dialect.cell(&field, text, cells);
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

impl Split for CsvSplitter {
    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        let Text { padded, len } = text;
        let escape = self.dialect.escape;
        let has_escape = |end: usize| escape.is_some_and(|it| padded[start..end].contains(&it));
        let end = match self.mark_regular(simd, padded, start) {
            Some(end) if self.separators.count() < self.columns && !has_escape(end) => end,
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
                    cells.slots[slot] = self.dialect.cell(&field, padded, cells);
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

    #[inline(always)]
    fn list<S: Simd>(
        &mut self,
        _: S,
        text: Text<'_>,
        record: Range<usize>,
        cells: &mut Cells,
        out: &mut Listing<'_>,
    ) {
        // Under a header the fields are fixed.
        if self.columns == usize::MAX {
            let mut position = 0;
            self.dialect.scan(text.records(), record.start, |field| {
                position += 1;
                out.add_at(
                    position,
                    &self.dialect.cell(&field, text.padded, cells),
                    cells,
                );
            });
        }
    }
}

fn byte_sum(bytes: &[u8]) -> u32 {
    bytes
        .iter()
        .fold(0, |sum, &byte| sum.wrapping_add(u32::from(byte)))
}
