//! Turns the cells of a block into batches.

mod columns;

use std::sync::Arc;

use dipnet_query::internal::{BatchPlumbing, Entry};
use dipnet_query::{Batch, DecimalMark, Time};

use super::cells::{Cells, NULL};
use super::kind::{Cell, Kind};
use crate::format::names::excerpt;
use crate::format::text::words;
use crate::format::{BatchCounts, Block, BlockLimits, Decoder, ReadOptions, Request, Wanted};
use crate::time::TimeParser;

/// Where the wanted fields are among the columns that are read.
#[derive(Debug, Default)]
pub(crate) struct Projection {
    /// One for each column.
    pub(super) kinds: Vec<Kind>,
    /// The column of each slot.
    pub(super) slots: Vec<usize>,
    /// The columns in the file's order, if whole records are used.
    pub(super) record: Option<Vec<usize>>,
    /// If every field is wanted, the name and the column of each that can be read.
    pub(super) named: Vec<(Vec<u8>, usize)>,
}

/// What all decoders of an input have in common.
struct Shared {
    projection: Projection,
    wanted: Wanted,
    options: ReadOptions,
    limits: BlockLimits,
    /// The column whose page is the batch's buffer, so that its text is never copied.
    in_place: Option<usize>,
    /// The work for blocks to come that any thread may do.
    work_ahead: Box<dyn Fn() + Send + Sync>,
}

pub(crate) struct TypedDecoder {
    shared: Arc<Shared>,
    time_parser: TimeParser,
    /// The next row of the block, and the present row's time on each clock.
    row: usize,
    times: Vec<Option<Time>>,
    /// The times of a whole batch, on each clock.
    time_columns: Vec<Vec<Option<Time>>>,
    /// The batch's buffer, if that is not a page.
    records: Vec<u8>,
    /// The text of the last row whose words are wanted, and where its next word is looked for.
    words: (Vec<u8>, usize),
    scratch: Vec<u8>,
    counts: BatchCounts,
}

/// One row of a block.
#[derive(Clone, Copy)]
struct Row<'a> {
    kinds: &'a [Kind],
    columns: &'a [Cells],
    index: usize,
    /// The texts that stand for a missing value.
    nulls: &'a [Vec<u8>],
}

impl<'a> Row<'a> {
    #[inline(always)]
    fn cell(self, column: usize) -> Cell {
        let cells = &self.columns[column];
        let cell = match cells.places[self.index] {
            NULL => Cell::Null,
            place => self.kinds[column].cell(&cells.values, place as usize),
        };
        if !self.nulls.is_empty() && self.stands_for_null(column) {
            return Cell::Null;
        }
        cell
    }

    fn stands_for_null(self, column: usize) -> bool {
        let mut text = Vec::new();
        self.as_stored().spell([column], WITH_SPACES, &mut text);
        self.nulls.contains(&text)
    }

    fn as_stored(self) -> Self {
        Self { nulls: &[], ..self }
    }

    fn data(self, column: usize) -> &'a [u8] {
        &self.columns[column].values.data
    }

    /// Appends the cells of `columns`, with `separator` between them and `push_text` for text.
    fn spell(
        self,
        columns: impl IntoIterator<Item = usize>,
        (separator, push_text): (u8, impl Fn(&[u8], &mut Vec<u8>)),
        out: &mut Vec<u8>,
    ) {
        for (place, column) in columns.into_iter().enumerate() {
            out.extend((place > 0).then_some(separator));
            match self.cell(column) {
                Cell::Null => {}
                Cell::Text(span) => push_text(&self.data(column)[span], out),
                Cell::Typed(value) => value.spell(out),
            }
        }
    }
}

type Style = (u8, fn(&[u8], &mut Vec<u8>));
const AS_CSV: Style = (b',', push_csv);
const WITH_SPACES: Style = (b' ', |text, out| out.extend_from_slice(text));

pub(super) fn push_csv(text: &[u8], out: &mut Vec<u8>) {
    if !text.iter().any(|byte| b",\"\r\n".contains(byte)) {
        return out.extend_from_slice(text);
    }
    out.push(b'"');
    for &byte in text {
        out.extend((byte == b'"').then_some(byte));
        out.push(byte);
    }
    out.push(b'"');
}

impl TypedDecoder {
    pub(crate) fn new(
        projection: Projection,
        request: &Request<'_>,
        work_ahead: impl Fn() + Send + Sync + 'static,
    ) -> Self {
        let wanted = request.wanted.clone();
        let mut columns = projection.slots[..wanted.columns].iter().copied();
        let text = columns.find(|&column| projection.kinds[column] == Kind::Text);
        Self::sharing(Arc::new(Shared {
            in_place: text.filter(|_| projection.record.is_none()),
            projection,
            wanted,
            options: request.options.clone(),
            limits: request.limits,
            work_ahead: Box::new(work_ahead),
        }))
    }

    /// Another decoder for the same input.
    pub(crate) fn fresh(&self) -> Self {
        Self::sharing(Arc::clone(&self.shared))
    }

    fn sharing(shared: Arc<Shared>) -> Self {
        Self {
            time_parser: shared.options.times.clone(),
            row: 0,
            times: vec![None; shared.wanted.clocks.len()],
            time_columns: vec![Vec::new(); shared.wanted.clocks.len()],
            records: Vec::new(),
            words: (Vec::new(), 0),
            scratch: Vec::new(),
            counts: BatchCounts::default(),
            shared,
        }
    }

    /// Sets the fields and times of the newest record, and returns the length of its text.
    #[inline]
    fn set_fields(&self, shared: &Shared, row: Row<'_>, batch: &mut Batch) -> usize {
        let mut bytes = 0;
        for (slot, &column) in shared.projection.slots[..shared.wanted.columns]
            .iter()
            .enumerate()
        {
            match row.cell(column) {
                Cell::Null => {}
                Cell::Typed(value) => batch.set_entry(slot, Entry::Typed(value)),
                Cell::Text(span) => {
                    bytes += span.len();
                    if shared.in_place == Some(column) {
                        batch.set(slot, span);
                    } else {
                        batch.set_copy(slot, &row.data(column)[span]);
                    }
                }
            }
        }
        for (clock, time) in self.times.iter().enumerate() {
            if let Some(time) = *time {
                batch.set_time(clock, time);
            }
        }
        bytes
    }

    /// Sets every field of the newest record as its text. Returns the length of its text
    /// columns, and the two bytes that any cell takes in CSV.
    fn set_named(&mut self, shared: &Shared, row: Row<'_>, batch: &mut Batch) -> usize {
        let named = &shared.projection.named;
        let mut bytes = 2 * named.len();
        if batch.len() == 1 {
            (named.iter()).for_each(|(name, _)| _ = batch.name_field(name));
        }
        // The names differ, so the batch has numbered them in this order.
        for (field, &(_, column)) in named.iter().enumerate() {
            let text = match row.cell(column) {
                Cell::Null => continue,
                Cell::Text(span) => {
                    bytes += span.len();
                    &row.data(column)[span]
                }
                Cell::Typed(value) => {
                    self.scratch.clear();
                    value.spell(&mut self.scratch);
                    &self.scratch
                }
            };
            batch.set_named_copy(field, text);
        }
        bytes
    }

    /// Returns false if a time can't be read, and the row is rejected.
    fn read_times(&mut self, shared: &Shared, row: Row<'_>, line: u64) -> bool {
        let Shared {
            wanted, projection, ..
        } = shared;
        for (time, &slot) in self.times.iter_mut().zip(&wanted.clocks) {
            *time = None;
            let Some(slot) = slot else { continue };
            let date_and_time = wanted.date_and_time.filter(|&[date, _]| date == slot);
            match row.cell(projection.slots[slot]) {
                Cell::Null => continue,
                Cell::Typed(value) if date_and_time.is_none() => {
                    *time = self.time_parser.typed(value)
                }
                _ => {}
            }
            if time.is_some() {
                continue;
            }
            let slots = date_and_time
                .as_ref()
                .map_or(std::slice::from_ref(&slot), |it| it);
            let text = &mut self.scratch;
            text.clear();
            row.spell(
                slots.iter().map(|&it| projection.slots[it]),
                WITH_SPACES,
                text,
            );
            match self.time_parser.parse(text) {
                Ok(read) => *time = Some(read),
                Err(_) if text.trim_ascii().is_empty() => {}
                Err(error) => {
                    let reason = || format!("the time '{}' {error}", excerpt(text));
                    self.counts.reject(line, shared.options.strict, reason);
                    return false;
                }
            }
        }
        true
    }

    /// Pushes a record for the next word of `row`, if it has one, and returns the bytes that took.
    fn push_word(&mut self, shared: &Shared, row: Row<'_>, line: u64, batch: &mut Batch) -> usize {
        let Some(word) = words::next(&self.words.0, self.words.1) else {
            self.words.1 = self.words.0.len();
            return 0;
        };
        self.words.1 = word.end;
        batch.push(0..0, 0, line);
        batch.set_record_copy(&self.words.0[word.clone()]);
        word.len() + self.set_fields(shared, row, batch)
    }

    fn has_words_left(&self) -> bool {
        self.words.1 < self.words.0.len()
    }
}

impl Decoder for TypedDecoder {
    fn start(&mut self, _: &Block) {
        (self.row, self.words.1) = (0, self.words.0.len());
    }

    fn fill(&mut self, block: &Block, batch: &mut Batch) -> bool {
        let rows = (block.end.lines - block.start.lines) as usize;
        if self.row == rows && !self.has_words_left() {
            return false;
        }
        let shared = &*Arc::clone(&self.shared);
        let Shared {
            projection, limits, ..
        } = shared;
        let row_at = |index| {
            let (kinds, columns) = (&projection.kinds[..], &block.columns[..]);
            (
                Row {
                    kinds,
                    columns,
                    index,
                    nulls: &shared.options.nulls,
                },
                block.start.lines + index as u64 + 1,
            )
        };
        batch.set_decimal_mark(DecimalMark::Point);
        batch.set_empty_is_null(false);
        self.records.clear();
        let is_filled = self.fill_by_column(shared, block, batch).is_some();
        let mut bytes = 0;
        while !is_filled && batch.len() < limits.batch_records && bytes < limits.block_bytes {
            if self.has_words_left() {
                let (row, line) = row_at(self.row - 1);
                bytes += self.push_word(shared, row, line, batch);
                continue;
            } else if self.row == rows {
                break;
            }
            let (row, line) = row_at(self.row);
            self.row += 1;
            if !self.times.is_empty() && !self.read_times(shared, row, line) {
                if shared.options.strict {
                    self.row = rows;
                }
                continue;
            }
            self.counts.records += 1;
            if let Some(slots) = &shared.wanted.words {
                let named = slots.iter().map(|&slot| projection.slots[slot]);
                let all = projection.record.iter().flatten().copied();
                self.words.0.clear();
                row.spell(named.chain(all), WITH_SPACES, &mut self.words.0);
                self.words.1 = 0;
                continue;
            } else if let Some(columns) = &projection.record {
                let start = self.records.len();
                (row.as_stored()).spell(columns.iter().copied(), AS_CSV, &mut self.records);
                let is_record = |null: &Vec<u8>| *null == self.records[start..];
                if shared.options.keys_on_record && row.nulls.iter().any(is_record) {
                    self.counts.empty_rows += 1;
                    continue;
                }
                batch.push(start..self.records.len(), 1, line);
                self.records.push(b'\n');
                bytes += self.records.len() - start;
            } else {
                batch.push(0..0, 0, line);
            }
            bytes += self.set_fields(shared, row, batch);
            if shared.wanted.every_field {
                bytes += self.set_named(shared, row, batch);
            }
        }
        self.counts.take_notes_of(&mut self.time_parser);
        true
    }

    fn buffer<'a>(&'a self, block: &'a Block) -> &'a [u8] {
        match self.shared.in_place {
            Some(column) => &block.columns[column].values.data,
            None => &self.records,
        }
    }

    fn counts(&mut self) -> &mut BatchCounts {
        &mut self.counts
    }

    fn work_ahead(&mut self) {
        (self.shared.work_ahead)();
    }
}
