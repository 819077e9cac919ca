//! Counts what was read and what was skipped, and says so.

use std::mem::take;
use std::sync::Arc;

use dipnet_query::Field;
use serde::{Deserialize, Serialize};

use super::Reading;
use crate::error::{Result, fail};
use crate::format::names::{list, name_of};
use crate::format::{BatchCounts, Schema, Wanted};
use crate::observer::Observer;
use crate::time::Months;

/// The totals of a stream. Checkpoints hold them, so these fields are part of their format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct SavedCounts {
    records: u64,
    skipped: u64,
    first_skipped: Option<Vec<u8>>,
    /// For each slot, whether some record had it. Empty unless records name their own fields.
    seen: Vec<bool>,
}

impl SavedCounts {
    /// Whether it holds the start of a record that could not be read.
    pub(crate) fn quotes_input(&self) -> bool {
        self.first_skipped.is_some()
    }
}

/// Counts the records of one stream, whose inputs come one after another.
pub(crate) struct StreamCounts<'a> {
    observer: &'a dyn Observer,
    fields: Vec<Field>,
    total: SavedCounts,
    /// The first input that has a header.
    first: Option<Arc<Schema>>,
    /// The present input's name.
    input: String,
    /// Whether some input's fields were known from its header or format.
    has_fixed_names: bool,
    follows_newest_time: bool,
    /// Whether the newest record was skipped.
    ends_in_skipped: bool,
    months: Months,
    /// Those of this run. A checkpoint does not keep them.
    empty_rows: u64,
    /// The subjects of the notices so far.
    said: Vec<String>,
}

impl<'a> StreamCounts<'a> {
    pub(super) fn new(reading: &Reading<'a>, wanted: &Wanted) -> Self {
        let mut total = reading.earlier.clone();
        if total.seen.len() != wanted.fields.len() {
            total.seen.clear();
        }
        Self {
            observer: reading.observer,
            fields: wanted.fields.clone(),
            total,
            first: None,
            input: String::new(),
            has_fixed_names: false,
            follows_newest_time: reading.follows_newest_time,
            ends_in_skipped: false,
            months: Months::default(),
            empty_rows: 0,
            said: Vec::new(),
        }
    }

    pub(super) fn to_saved(&self) -> SavedCounts {
        self.total.clone()
    }

    /// Turns to the next input, and says what was noticed at its top.
    pub(super) fn begin(&mut self, schema: &Arc<Schema>) {
        self.input.clone_from(&schema.input);
        self.has_fixed_names |= !schema.has_open_names;
        let renumbering = (self.first.as_ref()).and_then(|first| schema.renumbering(first));
        for message in schema.notices.iter().chain(&renumbering) {
            self.say_once(message);
        }
        if schema.header.is_some() {
            self.first.get_or_insert_with(|| schema.clone());
        }
    }

    /// Takes the counts of a batch. Fails if that batch stopped at a bad record, so call this once
    /// the records before it are dealt with.
    pub(super) fn add(&mut self, batch: &mut BatchCounts) -> Result<()> {
        if let Some(fatal) = batch.fatal.take() {
            fail!(Input, "{}: {fatal}", self.input);
        }
        let (records, skipped) = (take(&mut batch.records), take(&mut batch.skipped));
        if records + skipped > 0 {
            self.ends_in_skipped = skipped > 0 && batch.records_before_last_skip == records;
        }
        self.empty_rows += take(&mut batch.empty_rows);
        let total = &mut self.total;
        total.records = total.records.saturating_add(records);
        total.skipped = total.skipped.saturating_add(skipped);
        if let Some(first) = batch.first_skipped.take() {
            (total.first_skipped).get_or_insert_with(|| format!("{}, {first}", self.input).into());
        }
        total
            .seen
            .resize(total.seen.len().max(batch.seen.len()), false);
        (total.seen.iter_mut().zip(&batch.seen)).for_each(|(total, batch)| *total |= batch);
        if let Some(line) = batch.repeated_header.take()
            && self.is_new("repeated header")
        {
            self.say(&format!(
                "the header comes again on line {line}, and is not counted"
            ));
        }
        if let Some(line) = batch.ends_in_quote.take()
            && self.is_new("ends in quote")
        {
            self.observer.notice(&format!(
                "{}, line {line}: the row ends inside a quote, with fields missing; if fields may \
                 hold line breaks, add --csv",
                self.input
            ));
        }
        self.months.extend(take(&mut batch.months));
        let new_year = self.months.notice().map(|notice| notice.to_string());
        for message in batch.notices.drain(..).chain(new_year) {
            self.say_once(&message);
        }
        Ok(())
    }

    /// Says something about the present input.
    pub(super) fn say(&self, message: &str) {
        self.observer.notice(&format!("{}: {message}", self.input));
    }

    /// Says it only of the first input that it is true of.
    fn say_once(&mut self, message: &str) {
        if self.is_new(message) {
            self.say(message);
        }
    }

    fn is_new(&mut self, subject: &str) -> bool {
        if self.said.iter().any(|said| said == subject) {
            return false;
        }
        self.said.push(subject.into());
        true
    }

    /// Says what is going wrong so far, for a live stream whose end may never come.
    pub(super) fn warn_early(&mut self, is_idle: bool) {
        self.warn_of_stopped_clock();
        if !is_idle {
            return;
        }
        if let Some(first) = self.first_skipped()
            && self.is_new("skipping")
        {
            let message = format!("skipping records that can't be read; the first is at {first}");
            self.observer.notice(&message);
        }
        if let Some(field) = self.unseen_field() {
            self.say_once(&format!("no record so far has the field '{field}'"));
        }
    }

    fn warn_of_stopped_clock(&mut self) {
        if self.follows_newest_time && self.ends_in_skipped && self.total.records > 0 {
            self.say_once(
                "the clock stopped at the last match, since the lines after it were skipped and \
                 their times are unknown, so --last and windows may be out of date; to avoid that, \
                 let --regex or the format match every line, and pick the lines with --where",
            );
        }
    }

    fn first_skipped(&self) -> Option<String> {
        let first = self.total.first_skipped.as_deref()?;
        Some(String::from_utf8_lossy(first).into())
    }

    fn unseen_field(&self) -> Option<String> {
        let unseen = self.total.seen.iter().position(|seen| !seen)?;
        (!self.has_fixed_names).then(|| name_of(&self.fields[unseen]))
    }

    /// Says what was skipped. Fails if everything was, or if no record had some field.
    pub(crate) fn finish(mut self) -> Result<()> {
        if let Some(first) = self.first_skipped() {
            self.observer
                .notice(&match (self.total.records, self.total.skipped) {
                    (0, skipped) => fail!(
                        Input,
                        "no record could be read, out of {skipped}; the first is at {first}"
                    ),
                    (_, 1) => format!("skipped 1 record that can't be read, at {first}"),
                    (_, skipped) => {
                        format!(
                            "skipped {skipped} records that can't be read; the first is at {first}"
                        )
                    }
                });
        }
        match self.empty_rows {
            0 => {}
            1 => self
                .observer
                .notice("left out 1 empty row, which has no value in any field"),
            rows => self.observer.notice(&format!(
                "left out {rows} empty rows, which have no value in any field"
            )),
        }
        self.warn_of_stopped_clock();
        match (
            self.unseen_field(),
            self.first.as_ref().and_then(|it| it.header.clone()),
        ) {
            (Some(field), Some(header)) => fail!(
                Input,
                "no record has the field '{field}'; the first fields are {}",
                list(&header.names)
            ),
            (Some(field), None) => fail!(Input, "no record has the field '{field}'"),
            (None, _) => Ok(()),
        }
    }
}
