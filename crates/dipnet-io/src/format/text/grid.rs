//! Many short rows of CSV at once.
//!
//! Most stretches of a CSV file have no quotes, and the same number of cells in every row. One pass
//! then lists the end of every cell, and a field is two entries of that list. That takes half the
//! work of splitting row by row, which is left for all other text.

use std::ops::Range;

use fearless_simd::Simd;

use super::masks::{WIDTH, Window};
use super::split::Text;

/// How much text is listed at once. The list stays in the nearest cache.
const STRETCH: usize = 4 << 10;
/// After a stretch that is no grid, this much text is split row by row.
const REST: usize = 64 << 10;
/// In wider rows, listing every cell costs more than finding the few that are wanted.
const MAX_COLUMNS: usize = 16;
/// Leaving a row to the splitter costs about what this many rows gain. Where that happens more
/// often, as with times in a rare form, the credit runs out and the grid rests.
const ROWS_PER_MISS: usize = 4;
const MAX_CREDIT: usize = 64;

#[derive(Clone, Debug)]
pub(crate) struct Grid {
    separator: u8,
    /// The column of each slot.
    pub(super) indices: Vec<usize>,
    /// The fewest and the most cells that a row may have.
    widths: Range<usize>,
    /// A row of this length may be the header again.
    pub(super) header_len: usize,
    /// Where each cell starts, and then where the next row does.
    starts: Vec<u32>,
    columns: usize,
    /// The entries of `starts` that begin the cells not yet taken.
    left: Range<usize>,
    /// No text before this position is listed.
    pub(super) retry_at: usize,
    credit: usize,
}

impl Grid {
    /// `None` if rows of up to `columns` cells are too wide to gain from it.
    pub(crate) fn new(
        separator: u8,
        indices: &[usize],
        columns: Option<usize>,
        header_len: usize,
    ) -> Option<Self> {
        let needed = indices.iter().max().map_or(1, |last| last + 1);
        let columns = columns.unwrap_or(MAX_COLUMNS);
        (needed.max(columns) <= MAX_COLUMNS).then(|| Self {
            separator,
            indices: indices.to_vec(),
            widths: needed..columns + 1,
            header_len,
            starts: Vec::new(),
            columns: 1,
            left: 0..0,
            retry_at: 0,
            credit: MAX_CREDIT,
        })
    }

    /// Forgets the last block.
    pub(super) fn reset(&mut self) {
        (self.left, self.retry_at) = (0..0, 0);
    }

    /// Whether there are rows from `at` on. They are listed if they have not been.
    #[inline(always)]
    pub(super) fn has_rows<S: Simd>(&mut self, simd: S, text: Text<'_>, at: usize) -> bool {
        if !self.left.is_empty() && self.starts[self.left.start] as usize == at {
            return true;
        }
        if self.list(simd, text, at).is_none() {
            (self.left, self.retry_at) = (0..0, at + REST);
            return false;
        }
        true
    }

    /// The rows that are left, each as the starts of its cells and of the next row.
    #[inline(always)]
    pub(super) fn rows(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        let (starts, columns) = (&self.starts[self.left.start..], self.columns);
        (0..self.left.len() / columns).map(move |row| &starts[row * columns..][..columns + 1])
    }

    pub(super) fn take_rows(&mut self, rows: usize) {
        self.left.start += rows * self.columns;
        self.credit = (self.credit + rows).min(MAX_CREDIT);
    }

    /// Takes some `rows`, and leaves the next one, which starts `at`, to the splitter. Returns how
    /// far that is to go on.
    pub(super) fn leave_row(&mut self, rows: usize, at: usize) -> usize {
        self.take_rows(rows);
        self.left.start += self.columns;
        match self.credit.checked_sub(ROWS_PER_MISS) {
            Some(credit) => self.credit = credit,
            None => (self.credit, self.retry_at) = (MAX_CREDIT, at + REST),
        }
        self.retry_at.max(at + 1)
    }

    #[inline(always)]
    fn list<S: Simd>(&mut self, simd: S, text: Text<'_>, start: usize) -> Option<()> {
        let end = text.len.min(start + STRETCH);
        let end = start + memchr::memrchr(b'\n', &text.padded[start..end])? + 1;
        self.starts.resize(1 + STRETCH + WIDTH, 0);
        self.starts[0] = start as u32;
        let (mut cells, mut rows) = (0, 0);
        for at in (start..end).step_by(WIDTH) {
            let window = Window::load(simd, text.padded, at);
            let live = u64::MAX >> WIDTH.saturating_sub(end - at);
            (window.find(b'"') & live == 0).then_some(())?;
            let line_feeds = window.find(b'\n') & live;
            let mut ends = line_feeds | (window.find(self.separator) & live);
            let starts: &mut [u32; WIDTH] = self.starts[1 + cells..].first_chunk_mut()?;
            cells += ends.count_ones() as usize;
            rows += line_feeds.count_ones() as usize;
            // Eight at a time, so that the branch is seldom mispredicted. What is written past the
            // last cell is overwritten by the next window.
            for eight in starts.as_chunks_mut::<8>().0 {
                for start in eight {
                    *start = at as u32 + 1 + ends.trailing_zeros();
                    ends &= ends.wrapping_sub(1);
                }
                if ends == 0 {
                    break;
                }
            }
        }
        (self.columns, self.left) = (cells / rows, 0..cells);
        let ends_line = |row: &[u32]| text.padded[row[self.columns] as usize - 1] == b'\n';
        let is_grid = self.columns * rows == cells && self.rows().all(ends_line);
        (is_grid && self.widths.contains(&self.columns)).then_some(())
    }
}
