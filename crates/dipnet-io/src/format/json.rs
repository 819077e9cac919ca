//! JSON on any number of lines: an array of records, or records one after another.
//!
//! Each record is first written on one line, in `text/values.rs`, and then read as JSON Lines are.

use std::ops::Range;

use fearless_simd::Simd;

use super::FormatInfo;
use super::jsonl::JsonSplitter;
use super::text::listing::Listing;
use super::text::split::{Cells, Record, Split, Text};
use super::text::{Framing, Head, Layout, TextFormat};
use crate::error::Result;

#[derive(Clone, Debug)]
pub(super) struct Json;

impl TextFormat for Json {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "json",
            aliases: &[],
            extensions: &[],
            help: "A JSON array of records, or records one after another, on any number of lines",
            time_field: None,
            takes_delimiter: false,
        }
    }

    fn has_lines(&self) -> bool {
        false
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        let mut layout = Layout::new(ValueSplitter(JsonSplitter::new(&head.wanted.fields)));
        (layout.schema.has_open_names, layout.schema.extension) = (true, Some("json"));
        layout.framing = Framing::Values;
        Ok(Some(layout))
    }
}

#[derive(Clone, Debug)]
struct ValueSplitter(JsonSplitter);

impl Split for ValueSplitter {
    const MALFORMED: &'static str = JsonSplitter::MALFORMED;

    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        // The input's own line feeds are the empty lines between the records.
        Record {
            lines: 0,
            ..self.0.split(simd, text, start, cells)
        }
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
        self.0.list(simd, text, record, cells, out);
    }
}
