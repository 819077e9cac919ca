//! Lines with no quoting: split on runs of blanks as `awk` does, or on one byte as `cut` does.

use fearless_simd::Simd;

use super::masks::{Marks, WIDTH, Window, line_end, through_first};
use super::{Cells, Record, Split, Text, content_end};

#[derive(Clone, Debug)]
pub(in crate::input) struct Blanks {
    edges: Marks,
}

impl Blanks {
    pub(in crate::input) fn new(indices: Vec<usize>) -> Self {
        Self {
            edges: Marks::enclosing(&indices),
        }
    }
}

impl Split for Blanks {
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
}

#[derive(Clone, Debug)]
pub(in crate::input) struct Delimited {
    delimiter: u8,
    delimiters: Marks,
}

impl Delimited {
    pub(in crate::input) fn new(delimiter: u8, indices: Vec<usize>) -> Self {
        Self {
            delimiter,
            delimiters: Marks::separating(&indices),
        }
    }
}

impl Split for Delimited {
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
}
