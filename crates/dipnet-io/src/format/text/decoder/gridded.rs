//! Fills a batch from the rows of a grid, a column at a time.

use dipnet_query::Batch;
use dipnet_query::internal::{BatchPlumbing, Entry, same};
use fearless_simd::dispatch;

use super::super::grid::Grid;
use super::super::listing::FixedFields;
use super::super::split::{Text, content_end};
use super::Filler;

impl Filler {
    fn fixed_fields(&self) -> usize {
        self.fixed_fields.as_ref().map_or(0, FixedFields::len)
    }

    pub(super) fn needs_only_fixed_fields(&self) -> bool {
        self.wanted.clocks.is_empty() && self.fixed_fields() > 0
    }

    /// Adds the plain rows of one stretch, and returns how far the splitter is to go on from there.
    pub(super) fn fill_from_grid(
        &mut self,
        grid: &mut Grid,
        clock: Option<usize>,
        text: Text<'_>,
        batch: &mut Batch,
    ) -> usize {
        if self.at < grid.retry_at
            || !dispatch!(self.level, simd => grid.has_rows(simd, text, self.at))
        {
            return grid.retry_at;
        }
        let next = |row: &[u32]| row[row.len() - 1] as usize;
        let content = |row: &[u32]| {
            let start = row[0] as usize;
            start..content_end(text.padded, start, next(row))
        };
        let cell = |row: &[u32], index: usize| match index + 2 == row.len() {
            true => row[index] as usize..content(row).end,
            false => row[index] as usize..row[index + 1] as usize - 1,
        };
        let offered = grid.rows().len().min(self.max_records - batch.len());
        let is_plain = |row: &&[u32]| {
            !self.may_hold_no_record[usize::from(text.padded[row[0] as usize])]
                && content(row).len() != grid.header_len
        };
        let mut plain = grid.rows().take(offered).take_while(is_plain).count();
        if let Some(slot) = clock {
            let cells = grid.rows().take(plain);
            self.read_row_times(cells.map(|row| &text.padded[cell(row, grid.indices[slot])]));
            plain = self.row_times.len();
        }
        let (rows, lines) = (
            || grid.rows().take(plain),
            self.line..self.line + plain as u64,
        );
        batch.push_records(rows().zip(lines).map(|(row, line)| {
            let content = content(row);
            (content.clone(), next(row) - content.end, line)
        }));
        for (column, &index) in grid.indices[..self.wanted.columns].iter().enumerate() {
            batch.set_column(column, rows().map(|row| Entry::InBuffer(cell(row, index))));
        }
        for field in (0..self.fixed_fields()).filter(|_| plain > 0) {
            batch.set_named_column(field, rows().map(|row| cell(row, field)));
        }
        if clock.is_some() {
            batch.set_times(0, &self.row_times);
        }
        self.at =
            (plain.checked_sub(1).and_then(|last| grid.rows().nth(last))).map_or(self.at, next);
        self.line += plain as u64;
        self.counts.records += plain as u64;
        if plain < offered {
            return grid.leave_row(plain, self.at);
        }
        grid.take_rows(plain);
        self.at
    }

    /// Fills `row_times`, up to the first of the `cells` that has no quick reading.
    #[inline(always)]
    fn read_row_times<'a>(&mut self, cells: impl Iterator<Item = &'a [u8]>) {
        self.row_times.clear();
        let mut last = None;
        for cell in cells {
            // A busy log has the same time in many rows.
            let time = match last {
                Some((text, time)) if same(text, cell) => time,
                _ => match self.time_parser.parse_quickly(cell, false) {
                    Some(time) => time,
                    None => return,
                },
            };
            last = Some((cell, time));
            self.row_times.push(Some(time));
        }
    }
}
