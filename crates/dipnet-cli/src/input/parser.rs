//! Blocks to batches.

use std::ops::Range;
use std::sync::Arc;

use dipnet_query::{Batch, DecimalMark, Plan, Time};
use fearless_simd::{Level, Simd, dispatch};

use super::format::masks::line_end;
use super::format::{Cell, Cells, Flaw, Split, Text, content_end};
use super::layout::{BYTE_ORDER_MARK, Splitter};
use super::names::excerpt;
use super::tally::Findings;
use super::{Block, Layout, ReadOptions, TimeParser, Wanted, words};

/// The most records in a batch, unless [`Parser::limit_batches`] says otherwise.
pub(super) const BATCH_RECORDS: usize = 16 << 10;

/// Fills a batch, again and again, without allocating. Each thread has its own.
pub(crate) struct Parser {
    level: Level,
    /// The layout last read, and this thread's copy of its splitter.
    current: Option<(Arc<Layout>, Splitter)>,
    filler: Filler,
}

/// All of a parser but the splitter, whose type the inner loop is generic over.
struct Filler {
    batch: Batch,
    max_records: usize,
    wanted: Wanted,
    cells: Cells,
    comment: Vec<u8>,
    strict: bool,
    decimal_mark: Option<u8>,
    separator: Option<u8>,
    /// The first bytes of lines that may be blank or a comment.
    is_suspect: [bool; 256],
    tracks_names: bool,
    time_parser: TimeParser,
    times_span_blanks: bool,
    /// The present record's time on each clock.
    times: Vec<Option<Time>>,
    joined_time: Vec<u8>,
    /// The next record's start in the block, and its line.
    at: usize,
    line: u64,
    /// A record whose words did not all fit in the last batch.
    unfinished: Option<WordCursor>,
    findings: Findings,
}

struct WordCursor {
    record: Range<usize>,
    line: u64,
    field: usize,
    offset: usize,
}

impl Parser {
    pub(crate) fn new(plans: &[Plan], options: &ReadOptions, wanted: &Wanted) -> Self {
        let filler = Filler {
            batch: Batch::new(plans),
            max_records: BATCH_RECORDS,
            wanted: wanted.clone(),
            cells: Cells::new(wanted.fields.len()),
            comment: options.comment.clone(),
            strict: options.strict,
            decimal_mark: options.decimal_mark,
            separator: None,
            is_suspect: [false; 256],
            tracks_names: false,
            time_parser: options.times.clone(),
            times_span_blanks: false,
            times: vec![None; wanted.clocks.len()],
            joined_time: Vec::new(),
            at: 0,
            line: 0,
            unfinished: None,
            findings: Findings::new(wanted),
        };
        Self {
            level: Level::new(),
            current: None,
            filler,
        }
    }

    pub(crate) fn limit_batches(&mut self, max_records: usize) {
        self.filler.max_records = max_records;
    }

    /// Turns to a new block, which came from the input that has `layout`.
    pub(crate) fn start(&mut self, block: &Block, layout: &Arc<Layout>) {
        if !self
            .current
            .as_ref()
            .is_some_and(|(current, _)| Arc::ptr_eq(current, layout))
        {
            self.filler.adopt(layout);
            self.current = Some((layout.clone(), layout.splitter.clone()));
        }
        let filler = &mut self.filler;
        (filler.at, filler.line, filler.unfinished) = (0, block.start.lines + 1, None);
        filler
            .times
            .fill(Time::from_nanos(block.arrived.as_nanosecond()));
    }

    /// Fills the batch with the block's next records. Returns false if there was nothing left.
    pub(crate) fn fill(&mut self, block: &Block) -> bool {
        let (filler, text) = (&mut self.filler, block.text());
        let Some((_, splitter)) = &mut self.current else {
            return false;
        };
        if filler.at == text.len && filler.unfinished.is_none() {
            return false;
        }
        filler.batch.clear();
        filler.push_words(text.padded);
        let level = self.level;
        match splitter {
            Splitter::Blanks(splitter) => filler.fill(level, splitter, text),
            Splitter::Delimited(splitter) => filler.fill(level, splitter, text),
            Splitter::Csv(splitter) => filler.fill(level, splitter, text),
            Splitter::Json(splitter) => filler.fill(level, splitter, text),
            Splitter::Combined(splitter) => filler.fill(level, splitter, text),
            Splitter::Logfmt(splitter) => filler.fill(level, splitter, text),
            Splitter::Groups(splitter) => filler.fill(level, splitter, text),
        }
        filler.findings.doubt = filler.time_parser.take_doubt();
        filler.batch.prepare(block.buffer());
        true
    }

    /// The records of the last [`fill`](Self::fill). They point into [`Block::buffer`].
    pub(crate) fn batch(&mut self) -> &mut Batch {
        &mut self.filler.batch
    }

    pub(super) fn findings(&mut self) -> &mut Findings {
        &mut self.filler.findings
    }
}

impl Filler {
    fn adopt(&mut self, layout: &Layout) {
        self.separator = layout.separator;
        self.tracks_names = layout.has_open_names();
        self.times_span_blanks = matches!(layout.splitter, Splitter::Blanks(_));
        self.batch
            .set_decimal_mark(match (self.decimal_mark, layout.separator) {
                (Some(b','), _) => DecimalMark::Comma,
                (None, Some(b';')) => DecimalMark::LikelyComma,
                _ => DecimalMark::Point,
            });
        self.batch.set_empty_is_null(layout.separator.is_some());
        self.is_suspect.fill(false);
        let firsts = [b' ', b'\t', b'\r', b'\n', BYTE_ORDER_MARK[0]].into_iter();
        for first in firsts
            .chain(layout.separator)
            .chain(self.comment.first().copied())
        {
            self.is_suspect[usize::from(first)] = true;
        }
    }

    #[inline(never)]
    fn fill(&mut self, level: Level, splitter: &mut impl Split, text: Text<'_>) {
        dispatch!(level, simd => self.fill_with(simd, splitter, text));
    }

    #[inline(always)]
    fn fill_with<S: Simd>(&mut self, simd: S, splitter: &mut impl Split, text: Text<'_>) {
        let is_simple = self.times.is_empty() && self.wanted.words.is_none() && !self.tracks_names;
        while self.at < text.len && self.batch.len() < self.max_records {
            if self.is_suspect[usize::from(text.padded[self.at])]
                && self.pass_over(text.padded, line_end(simd, text.padded, self.at))
            {
                continue;
            }
            let (start, line) = (self.at, self.line);
            let record = splitter.split(simd, text, start, &mut self.cells);
            (self.at, self.line) = (record.end, line + u64::from(record.lines));
            let content = start..content_end(text.padded, start, record.end);
            if record
                .flaw
                .is_some_and(|flaw| self.rejects(flaw, text, content.clone(), line))
            {
                continue;
            } else if is_simple {
                self.findings.records += 1;
                self.push(content.clone(), record.end - content.end, line);
            } else {
                self.take(text, content, line);
            }
        }
    }

    /// Moves past a line that holds no record, or past the byte-order mark of a file that was
    /// joined to another.
    #[inline(never)]
    fn pass_over(&mut self, text: &[u8], end: usize) -> bool {
        let line = &text[self.at..end];
        let is_blank = |&byte: &u8| b" \t\r\n".contains(&byte) || Some(byte) == self.separator;
        if line.starts_with(BYTE_ORDER_MARK) {
            self.at += BYTE_ORDER_MARK.len();
        } else if line.iter().all(is_blank)
            || (!self.comment.is_empty() && line.starts_with(&self.comment))
        {
            (self.at, self.line) = (end, self.line + 1);
        } else {
            return false;
        }
        true
    }

    #[inline(always)]
    fn push(&mut self, text: Range<usize>, ending: usize, line: u64) {
        self.batch.push(text, ending, line);
        for (column, cell) in self.cells.slots[..self.wanted.columns].iter().enumerate() {
            match cell {
                Cell::Text(range) => self.batch.set(column, range.clone()),
                Cell::Unescaped(range) => self
                    .batch
                    .set_copy(column, &self.cells.unescaped[range.clone()]),
                Cell::Absent | Cell::Null => {}
            }
        }
    }

    /// Takes a record that needs more than its fields.
    #[inline(never)]
    fn take(&mut self, text: Text<'_>, content: Range<usize>, line: u64) {
        if self.tracks_names {
            self.findings.has_open_names = true;
            for (seen, cell) in self.findings.seen.iter_mut().zip(&self.cells.slots) {
                *seen |= *cell != Cell::Absent;
            }
        }
        if !self.read_times(text, content.end, line) {
            return;
        }
        self.findings.records += 1;
        if self.wanted.words.is_some() {
            self.unfinished = Some(WordCursor {
                record: content,
                line,
                field: 0,
                offset: 0,
            });
            self.push_words(text.padded);
        } else {
            self.push(content.clone(), self.at - content.end, line);
            self.stamp();
        }
    }

    /// Returns false if a time can't be read, and the record is rejected.
    fn read_times(&mut self, text: Text<'_>, record_end: usize, line: u64) -> bool {
        for clock in 0..self.times.len() {
            let Some(slot) = self.wanted.clocks[clock] else {
                continue;
            };
            self.times[clock] = None;
            let mut field = self.cells.get(slot, text.padded).unwrap_or_default();
            if field.trim_ascii().is_empty() {
                continue;
            }
            let start = |slot: usize| match &self.cells.slots[slot] {
                Cell::Text(range) if self.times_span_blanks => Some(range.start),
                _ => None,
            };
            let onwards = |slot| start(slot).map(|start| &text.padded[start..record_end]);
            let time_of_day = (self.wanted.date_and_time)
                .filter(|&[date, _]| date == slot)
                .and_then(|[_, slot]| Some((slot, self.cells.get(slot, text.padded)?)));
            let time = match (onwards(slot), time_of_day) {
                (Some(rest), None) => self.time_parser.parse_prefix(rest, 0),
                (None, None) => self.time_parser.parse(field),
                (_, Some((slot, time_of_day))) => {
                    let (rest, date_len) = (onwards(slot), field.len());
                    self.joined_time.clear();
                    for part in [field, b" ", rest.unwrap_or(time_of_day)] {
                        self.joined_time.extend_from_slice(part);
                    }
                    field = &self.joined_time[..date_len + 1 + time_of_day.len()];
                    match rest {
                        Some(_) => self.time_parser.parse_prefix(&self.joined_time, date_len),
                        None => self.time_parser.parse(field),
                    }
                }
            };
            match time {
                Ok(time) => self.times[clock] = Some(time),
                Err(error) => {
                    let reason = || format!("the time '{}' {}", excerpt(field), error.explain());
                    if self.findings.reject(line, self.strict, reason) {
                        self.at = text.len;
                    }
                    return false;
                }
            }
        }
        true
    }

    fn stamp(&mut self) {
        for (clock, time) in self.times.iter().enumerate() {
            if let Some(time) = *time {
                self.batch.set_time(clock, time);
            }
        }
    }

    /// Pushes a record for each word of the unfinished one, until the batch is full.
    fn push_words(&mut self, text: &[u8]) {
        let Some(mut cursor) = self.unfinished.take() else {
            return;
        };
        loop {
            let cell = match self.wanted.words.as_deref().unwrap_or_default() {
                [] if cursor.field == 0 => Cell::Text(cursor.record.clone()),
                slots => match slots.get(cursor.field) {
                    Some(&slot) => self.cells.slots[slot].clone(),
                    None => return,
                },
            };
            while let Cell::Text(range) | Cell::Unescaped(range) = &cell {
                let is_unescaped = matches!(cell, Cell::Unescaped(_));
                let holder = if is_unescaped {
                    &self.cells.unescaped
                } else {
                    text
                };
                let Some(word) = words::next(&holder[..range.end], range.start + cursor.offset)
                else {
                    break;
                };
                cursor.offset = word.end - range.start;
                self.push(
                    if is_unescaped { 0..0 } else { word.clone() },
                    0,
                    cursor.line,
                );
                if is_unescaped {
                    self.batch.set_record_copy(&self.cells.unescaped[word]);
                }
                self.stamp();
                if self.batch.len() >= self.max_records {
                    self.unfinished = Some(cursor);
                    return;
                }
            }
            (cursor.field, cursor.offset) = (cursor.field + 1, 0);
        }
    }

    /// Notes a flaw, and returns whether it costs the record.
    #[cold]
    fn rejects(&mut self, flaw: Flaw, text: Text<'_>, content: Range<usize>, line: u64) -> bool {
        let reason = || format!("{flaw}: {}", excerpt(&text.padded[content]));
        if flaw == Flaw::EndsInQuote {
            self.findings.ends_in_quote.get_or_insert(line);
            return false;
        } else if flaw == Flaw::RepeatedHeader {
            self.findings.repeated_header.get_or_insert(line);
        } else if self
            .findings
            .reject(line, self.strict || flaw.is_fatal(), reason)
        {
            self.at = text.len;
        }
        true
    }
}
