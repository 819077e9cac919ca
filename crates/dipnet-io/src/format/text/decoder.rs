//! Turns blocks of text into batches.

mod general;
mod gridded;

use std::ops::Range;

use dipnet_query::{Batch, DecimalMark, Time};
use fearless_simd::{Level, Simd, dispatch};

use self::general::WordCursor;
use super::grid::Grid;
use super::listing::{FixedFields, Listing};
use super::masks::line_end;
use super::rewrite::Rewriter;
use super::split::{Cell, Cells, Flaw, Split, Text, content_end};
use super::{BYTE_ORDER_MARK, Layout};
use crate::format::names::excerpt;
use crate::format::{BatchCounts, Block, BlockLimits, Decoder, ReadOptions, Wanted};
use crate::time::TimeParser;

/// Fills a batch, again and again, without allocating.
pub(super) struct TextDecoder {
    splitter: Box<dyn AnySplit>,
    grid: Option<Grid>,
    rewriter: Rewriter,
    /// A batch is full once it has this much text.
    max_bytes: usize,
    filler: Filler,
}

/// A splitter of any type. The loop over records is compiled for each type, so that only one call
/// for each batch is dynamic.
pub(super) trait AnySplit: Send + Sync {
    /// Adds the records that start before `until`, as far as the batch has room.
    fn fill(&mut self, filler: &mut Filler, text: Text<'_>, until: usize, batch: &mut Batch);
    fn start(&mut self, block: &Block);
    fn boxed_clone(&self) -> Box<dyn AnySplit>;
}

impl<T: Split> AnySplit for T {
    fn fill(&mut self, filler: &mut Filler, text: Text<'_>, until: usize, batch: &mut Batch) {
        filler.times_span_fields = T::TIMES_SPAN_FIELDS;
        let level = filler.level;
        dispatch!(level, simd => filler.fill(simd, self, text, until, batch));
    }

    fn start(&mut self, block: &Block) {
        Split::start(self, block);
    }

    fn boxed_clone(&self) -> Box<dyn AnySplit> {
        Box::new(self.clone())
    }
}

/// All of a decoder but its splitter.
pub(super) struct Filler {
    level: Level,
    max_records: usize,
    wanted: Wanted,
    cells: Cells,
    fixed_fields: Option<FixedFields>,
    comment: Vec<u8>,
    strict: bool,
    decimal_mark: DecimalMark,
    separator: Option<u8>,
    nulls: Vec<Vec<u8>>,
    /// Where a backslash escapes itself, `\\N` is text, and only `\N` is missing.
    has_escapes: bool,
    keys_on_record: bool,
    /// Whether the table has one column, so that a blank line is a row with no value.
    has_one_column: bool,
    /// The first bytes of lines that may be blank or a comment.
    may_hold_no_record: [bool; 256],
    /// Whether records name their own fields, and some wanted field has yet to be seen.
    tracks_names: bool,
    time_parser: TimeParser,
    times_span_fields: bool,
    /// The present record's time on each clock.
    times: Vec<Option<Time>>,
    /// The times of a grid's rows.
    row_times: Vec<Option<Time>>,
    joined_time: Vec<u8>,
    /// The next record's start in the block, and its line.
    at: usize,
    line: u64,
    /// A record whose words did not all fit in the last batch.
    unfinished: Option<WordCursor>,
    counts: BatchCounts,
}

/// What must be read of each record. The first two have quick ways.
#[derive(Clone, Copy, PartialEq)]
enum Needs {
    Fields,
    /// The fields, and one time, which is in this slot.
    Time(usize),
    More,
}

impl TextDecoder {
    pub(super) fn new(
        layout: &Layout,
        options: &ReadOptions,
        wanted: &Wanted,
        limits: BlockLimits,
    ) -> Self {
        let wanted = layout.fixed_fields.as_ref().map_or(wanted, |it| &it.wanted);
        let separator = layout.schema.separator;
        let mut may_hold_no_record = [false; 256];
        let firsts = [b' ', b'\t', b'\r', b'\n', BYTE_ORDER_MARK[0]].into_iter();
        for first in (firsts.chain(separator)).chain(options.comment.first().copied()) {
            may_hold_no_record[usize::from(first)] = true;
        }
        let filler = Filler {
            level: Level::new(),
            max_records: limits.batch_records,
            wanted: wanted.clone(),
            fixed_fields: layout.fixed_fields.clone(),
            cells: Cells::new(wanted.fields.len()),
            // The splitter must see every directive, and makes a record of none.
            comment: match options.comment[..] {
                [b'#', ..] if layout.directives.is_some() => Vec::new(),
                _ => options.comment.clone(),
            },
            strict: options.strict,
            decimal_mark: match (options.decimal_mark, separator) {
                (Some(b','), _) => DecimalMark::Comma,
                (Some(_), _) => DecimalMark::CertainPoint,
                (None, Some(b';')) => DecimalMark::LikelyComma,
                _ => DecimalMark::Point,
            },
            separator,
            nulls: options.nulls.clone(),
            has_escapes: options.escape.is_some(),
            keys_on_record: options.keys_on_record,
            has_one_column: separator.is_some()
                && (layout.schema.header.as_ref()).is_some_and(|it| it.names.len() == 1),
            may_hold_no_record,
            tracks_names: layout.schema.has_open_names,
            time_parser: options.times.or_in(&layout.time_format),
            times_span_fields: false,
            times: vec![None; wanted.clocks.len()],
            row_times: Vec::new(),
            joined_time: Vec::new(),
            at: 0,
            line: 0,
            unfinished: None,
            counts: BatchCounts::default(),
        };
        Self {
            splitter: layout.splitter.boxed_clone(),
            grid: (layout.grid.clone())
                .filter(|_| options.nulls.is_empty() && options.unwrap.is_none()),
            rewriter: Rewriter::new(options, layout.framing),
            max_bytes: limits.block_bytes,
            filler,
        }
    }
}

impl Decoder for TextDecoder {
    fn start(&mut self, block: &Block) {
        self.grid.iter_mut().for_each(Grid::reset);
        self.splitter.start(block);
        self.rewriter.rewrite(block.text().records());
        let notices = self.rewriter.notices.iter().map(ToString::to_string);
        self.filler.counts.notices.extend(notices);
        let filler = &mut self.filler;
        (filler.at, filler.line, filler.unfinished) = (0, block.start.lines + 1, None);
        (filler.times).fill(Time::from_nanos(block.arrived.as_nanosecond()));
    }

    fn fill(&mut self, block: &Block, batch: &mut Batch) -> bool {
        let (filler, text) = (&mut self.filler, self.rewriter.text(block.text()));
        if filler.at == text.len && filler.unfinished.is_none() {
            return false;
        }
        batch.set_decimal_mark(filler.decimal_mark);
        batch.set_empty_is_null(filler.separator.is_some());
        filler.fixed_fields.iter().for_each(|it| it.name_in(batch));
        filler.push_words(text.padded, batch);
        let end = text.len.min(filler.at + self.max_bytes);
        while filler.at < end && batch.len() < filler.max_records {
            let next_bare = self.rewriter.bare_line_from(filler.at);
            let until = match (&mut self.grid, filler.needs()) {
                _ if next_bare == Some(filler.at) => filler.reject_bare_line(text),
                (Some(grid), Needs::Fields) => filler.fill_from_grid(grid, None, text, batch),
                (Some(grid), Needs::More) if filler.needs_only_fixed_fields() => {
                    filler.fill_from_grid(grid, None, text, batch)
                }
                (Some(grid), Needs::Time(slot)) => {
                    filler.fill_from_grid(grid, Some(slot), text, batch)
                }
                _ => next_bare.unwrap_or(text.len),
            };
            self.splitter.fill(filler, text, until.min(end), batch);
        }
        filler.tracks_names &= filler.counts.seen.is_empty() || filler.counts.seen.contains(&false);
        filler.counts.take_notes_of(&mut filler.time_parser);
        true
    }

    fn buffer<'a>(&'a self, block: &'a Block) -> &'a [u8] {
        self.rewriter.text(block.text()).records()
    }

    fn counts(&mut self) -> &mut BatchCounts {
        &mut self.filler.counts
    }
}

impl Filler {
    fn needs(&self) -> Needs {
        match self.wanted.clocks[..] {
            _ if self.wanted.words.is_some() || self.tracks_names => Needs::More,
            _ if self.wanted.every_field => Needs::More,
            _ if !self.nulls.is_empty() => Needs::More,
            [] => Needs::Fields,
            [Some(slot)] if self.wanted.date_and_time.is_none() => Needs::Time(slot),
            _ => Needs::More,
        }
    }

    #[inline(always)]
    fn fill<S: Simd, T: Split>(
        &mut self,
        simd: S,
        splitter: &mut T,
        text: Text<'_>,
        until: usize,
        batch: &mut Batch,
    ) {
        let needs = self.needs();
        while self.at < until && batch.len() < self.max_records {
            if self.may_hold_no_record[usize::from(text.padded[self.at])]
                && self.pass_over(text.padded, line_end(simd, text.padded, self.at))
            {
                continue;
            }
            let (start, line) = (self.at, self.line);
            let record = splitter.split(simd, text, start, &mut self.cells);
            (self.at, self.line) = (record.end, line + u64::from(record.lines));
            let content = start..content_end(text.padded, start, record.end);
            let malformed = || splitter.why_malformed();
            if (record.flaw)
                .is_some_and(|flaw| self.rejects(flaw, malformed, text, content.clone(), line))
            {
                continue;
            } else if needs == Needs::Fields {
                self.counts.records += 1;
                self.push(content.clone(), record.end - content.end, line, batch);
            } else if let Needs::Time(slot) = needs
                && let Cell::Text(field) = &self.cells.slots[slot]
                && let Some(time) = (self.time_parser)
                    .parse_quickly(&text.padded[field.clone()], T::TIMES_SPAN_FIELDS)
            {
                self.counts.records += 1;
                self.push(content.clone(), record.end - content.end, line, batch);
                batch.set_time(0, time);
            } else {
                let before = batch.len();
                self.take(text, content.clone(), line, batch);
                if self.wanted.every_field && batch.len() > before {
                    (self.fixed_fields.iter()).for_each(|it| it.set(&self.cells, batch));
                    let mut out = Listing {
                        batch,
                        text: text.padded,
                        nulls: &self.nulls,
                    };
                    splitter.list(simd, text, content, &mut self.cells, &mut out);
                }
            }
        }
    }

    /// Moves past a line that `--unwrap` found in no envelope, and returns where the next starts.
    #[cold]
    fn reject_bare_line(&mut self, text: Text<'_>) -> usize {
        let (start, line) = (self.at, self.line);
        let len = memchr::memchr(b'\n', &text.padded[start..]).unwrap_or(0);
        (self.at, self.line) = (start + len + 1, line + 1);
        let reason = || "not in the envelope that --unwrap names".into();
        self.rejects(Flaw::Malformed, reason, text, start..start + len, line);
        self.at
    }

    /// Moves past a line that holds no record, or past the byte-order mark of a file that was
    /// joined to another.
    #[inline(never)]
    fn pass_over(&mut self, text: &[u8], end: usize) -> bool {
        let line = &text[self.at..end];
        let is_blank = |&byte: &u8| b" \t\r\n".contains(&byte) || Some(byte) == self.separator;
        if line.starts_with(BYTE_ORDER_MARK) {
            self.at += BYTE_ORDER_MARK.len();
        } else if !self.comment.is_empty() && line.starts_with(&self.comment) {
            (self.at, self.line) = (end, self.line + 1);
        } else if line.iter().all(is_blank) {
            let is_row = self.has_one_column || self.separator.is_some_and(|it| line.contains(&it));
            self.counts.empty_rows += u64::from(is_row);
            (self.at, self.line) = (end, self.line + 1);
        } else {
            return false;
        }
        true
    }

    #[inline(always)]
    fn push(&mut self, text: Range<usize>, ending: usize, line: u64, batch: &mut Batch) {
        batch.push(text, ending, line);
        for (column, cell) in self.cells.slots[..self.wanted.columns].iter().enumerate() {
            match cell {
                Cell::Text(range) => batch.set(column, range.clone()),
                Cell::Unescaped(range) => {
                    batch.set_copy(column, &self.cells.unescaped[range.clone()])
                }
                Cell::Absent | Cell::Null => {}
            }
        }
    }

    /// Notes a flaw, and returns whether the record is left out for it.
    #[cold]
    fn rejects(
        &mut self,
        flaw: Flaw,
        malformed: impl FnOnce() -> String,
        text: Text<'_>,
        content: Range<usize>,
        line: u64,
    ) -> bool {
        let reason = || {
            format!(
                "{}: {}",
                flaw.reason(malformed),
                excerpt(&text.padded[content])
            )
        };
        if flaw == Flaw::EndsInQuote {
            self.counts.ends_in_quote.get_or_insert(line);
            return false;
        } else if flaw == Flaw::RepeatedHeader {
            self.counts.repeated_header.get_or_insert(line);
        } else if flaw != Flaw::Directive {
            let is_fatal = self.strict || flaw.is_fatal();
            self.counts.reject(line, is_fatal, reason);
            if is_fatal {
                self.at = text.len;
            }
        }
        true
    }
}
