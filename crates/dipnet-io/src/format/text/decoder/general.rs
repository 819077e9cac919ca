//! The general way to add a record to a batch, with its nulls, its times and its words. The decoder
//! has quicker ways for records that need less.

use std::ops::Range;

use dipnet_query::Batch;

use super::Filler;
use crate::format::names::excerpt;
use crate::format::text::split::{Cell, Text};
use crate::format::text::words;

pub(super) struct WordCursor {
    record: Range<usize>,
    line: u64,
    field: usize,
    offset: usize,
}

impl Filler {
    /// Takes a record that needs more than its fields.
    #[inline(never)]
    pub(super) fn take(
        &mut self,
        text: Text<'_>,
        content: Range<usize>,
        line: u64,
        batch: &mut Batch,
    ) {
        let is_record = |null: &Vec<u8>| *null == text.padded[content.clone()];
        if self.keys_on_record && self.nulls.iter().any(is_record) {
            self.counts.empty_rows += 1;
            return;
        } else if !self.nulls.is_empty() {
            (self.cells).set_nulls(&self.nulls, text.padded, !self.has_escapes);
        }
        if self.tracks_names {
            self.counts.seen.resize(self.cells.slots.len(), false);
            for (seen, cell) in self.counts.seen.iter_mut().zip(&self.cells.slots) {
                *seen |= *cell != Cell::Absent;
            }
        }
        if !self.read_times(text, content.end, line) {
            return;
        }
        self.counts.records += 1;
        if self.wanted.words.is_some() {
            self.unfinished = Some(WordCursor {
                record: content,
                line,
                field: 0,
                offset: 0,
            });
            self.push_words(text.padded, batch);
        } else {
            self.push(content.clone(), self.at - content.end, line, batch);
            self.stamp(batch);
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
                Cell::Text(range) if self.times_span_fields => Some(range.start),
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
                    let reason = || format!("the time '{}' {error}", excerpt(field));
                    self.counts.reject(line, self.strict, reason);
                    if self.strict {
                        self.at = text.len;
                    }
                    return false;
                }
            }
        }
        true
    }

    fn stamp(&self, batch: &mut Batch) {
        for (clock, time) in self.times.iter().enumerate() {
            if let Some(time) = *time {
                batch.set_time(clock, time);
            }
        }
    }

    /// Pushes a record for each word of the unfinished one, until the batch is full.
    pub(super) fn push_words(&mut self, text: &[u8], batch: &mut Batch) {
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
                    batch,
                );
                if is_unescaped {
                    batch.set_record_copy(&self.cells.unescaped[word]);
                }
                self.stamp(batch);
                if batch.len() >= self.max_records {
                    self.unfinished = Some(cursor);
                    return;
                }
            }
            (cursor.field, cursor.offset) = (cursor.field + 1, 0);
        }
    }
}
