//! What all formats of text share: cutting it into blocks, and filling batches from its lines.
//!
//! A [`TextFormat`] looks at the top of an input, and gives a splitter for its records.

mod ansi;
mod decoder;
mod detect;
pub(super) mod directives;
pub(super) mod envelope;
pub(super) mod grid;
pub(super) mod header;
mod likeness;
pub(super) mod listing;
pub(super) mod masks;
mod padding;
pub(super) mod quoting;
mod reader;
mod rewrite;
pub(super) mod split;
mod values;
pub(super) mod words;

use std::fmt::Debug;

use dipnet_query::Field;

use self::decoder::AnySplit;
use self::directives::Directives;
use self::grid::Grid;
use self::listing::FixedFields;
use self::quoting::Dialect;
use self::reader::TextReader;
use self::split::Split;
use super::{BlockReader, Format, FormatInfo, ReadOptions, Request, Schema, Wanted};
use crate::error::{Result, fail};
use crate::time::TimeFormat;

pub(super) const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// A format whose records end with a line end.
pub(crate) trait TextFormat: Debug + Send + Sync + 'static {
    fn describe(&self) -> FormatInfo;

    /// Whether a line end between quotes is part of a field.
    fn quotes_line_ends(&self) -> bool {
        false
    }

    /// Whether line ends separate the records. If not, the head may stop in the middle of a line.
    fn has_lines(&self) -> bool {
        true
    }

    /// The fields that every input has, if no header names them: how to ask for each, and its name.
    fn fixed_fields(&self) -> Vec<(Field, Vec<u8>)> {
        Vec::new()
    }

    /// Works out how to read an input from its first lines. `None` asks for more of them, which
    /// a format may do unless [`Head::is_whole`].
    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>>;
}

impl<T: TextFormat + Clone> Format for T {
    fn info(&self) -> FormatInfo {
        self.describe()
    }

    fn open(&self, request: &Request<'_>) -> Result<Box<dyn BlockReader>> {
        Ok(Box::new(TextReader::open(Box::new(self.clone()), request)?))
    }
}

/// The first whole lines of an input, and what is wanted of it.
pub(crate) struct Head<'a> {
    pub(crate) text: &'a [u8],
    /// Where the text starts, after a byte-order mark and the lines that the user skips.
    pub(crate) start: usize,
    /// Whether no more lines can be had.
    pub(crate) is_whole: bool,
    pub(crate) options: &'a ReadOptions,
    pub(crate) wanted: &'a Wanted,
}

impl<'a> Head<'a> {
    /// `None` if more lines are needed to get past those that are skipped.
    fn new(
        text: &'a [u8],
        is_whole: bool,
        options: &'a ReadOptions,
        wanted: &'a Wanted,
    ) -> Option<Self> {
        let top = text.len() - text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text).len();
        let line_ends = memchr::memchr_iter(b'\n', text).map(|line_feed| line_feed + 1);
        let start = std::iter::once(top)
            .chain(line_ends)
            .nth(options.skip_lines);
        let start = start.unwrap_or(text.len());
        (start < text.len() || is_whole).then_some(Self {
            text,
            start,
            is_whole,
            options,
            wanted,
        })
    }

    fn layout(&self, format: &dyn TextFormat) -> Result<Option<Layout>> {
        let mut layout = format.layout(self)?;
        if let Some(layout) = &mut layout {
            layout.check(self.options)?;
            if self.wanted.every_field {
                listing::add_fixed_fields(layout, self, format)?;
            }
            layout.body = layout.body.max(self.start);
            layout.schema.is_empty = self.is_whole && self.rest().trim_ascii().is_empty();
        }
        Ok(layout)
    }

    /// The text from its start.
    pub(crate) fn rest(&self) -> &'a [u8] {
        &self.text[self.start..]
    }
}

/// Where one record ends and the next begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Framing {
    Lines,
    /// Rows of CSV or TSV, which a line end between quotes may not end.
    Rows(Dialect),
    /// JSON values.
    Values,
}

/// How the text of one input is cut into records and fields.
pub(crate) struct Layout {
    splitter: Box<dyn AnySplit>,
    pub(crate) schema: Schema,
    pub(crate) framing: Framing,
    /// Set if lines among the records name their columns. None is in force before the first block.
    directives: Option<Directives>,
    /// Set if stretches of plain rows can be read without the splitter.
    pub(crate) grid: Option<Grid>,
    /// Set if every field is wanted, and they are fixed.
    fixed_fields: Option<FixedFields>,
    /// Where the records begin, if that is after the head's start.
    pub(crate) body: usize,
    /// How times are written, unless the user says.
    pub(crate) time_format: TimeFormat,
}

impl Layout {
    /// Each line is a record, and there is no header.
    pub(crate) fn new(splitter: impl Split) -> Self {
        Self {
            splitter: Box::new(splitter),
            schema: Schema::default(),
            framing: Framing::Lines,
            directives: None,
            grid: None,
            fixed_fields: None,
            body: 0,
            time_format: TimeFormat::Detect,
        }
    }

    /// Refuses the options that can't apply to records like these.
    fn check(&self, options: &ReadOptions) -> Result<()> {
        match self.framing {
            Framing::Lines | Framing::Values if options.escape.is_some() => {
                fail!(Options, "--escape-char goes with --csv or --tsv")
            }
            Framing::Rows(dialect) if options.escape == Some(dialect.separator) => {
                fail!(Options, "--escape-char can't be the separator too")
            }
            Framing::Values if options.unwrap.is_some() => {
                fail!(
                    Options,
                    "--unwrap gives one record on each line; for JSON, add --jsonl"
                )
            }
            _ if options.unwrap.is_some() && self.directives.is_some() => fail!(
                Options,
                "--unwrap does not go with a format whose columns are named among its records"
            ),
            _ => Ok(()),
        }
    }

    /// For a format whose field `time` is text that does not sort by time.
    pub(crate) fn warn_if_time_is_ordered(&mut self, head: &Head<'_>) {
        if head.wanted.orders_time_as_text {
            self.schema.notices.push(
                "`time` is text, and is compared by its bytes; for the time, write \
                 System.Timestamp >= '2025-01-29T12:00:00Z'"
                    .into(),
            );
        }
    }
}

#[cfg(test)]
mod tests;
