//! Counts what was read and what was skipped, and says so.

use std::sync::Arc;

use anyhow::{Result, bail};
use dipnet_query::Field;
use serde::{Deserialize, Serialize};

use super::format::Flaw;
use super::names::name_of;
use super::{Layout, Parser, Wanted};
use crate::output::notice;

/// What a parser has met since it was last asked.
#[derive(Debug, Default)]
pub(super) struct Findings {
    pub(super) records: u64,
    skipped: u64,
    /// Each is `line N: reason`.
    first_skipped: Option<String>,
    stop: Option<String>,
    pub(super) repeated_header: Option<u64>,
    pub(super) ends_in_quote: Option<u64>,
    pub(super) doubt: Option<&'static str>,
    /// Whether `seen` is being kept: for each slot, whether some record had it.
    pub(super) has_open_names: bool,
    pub(super) seen: Vec<bool>,
}

impl Findings {
    pub(super) fn new(wanted: &Wanted) -> Self {
        Self {
            seen: vec![false; wanted.fields.len()],
            ..Self::default()
        }
    }

    /// Notes a record that can't be read, and returns `stops`.
    pub(super) fn reject(
        &mut self,
        line: u64,
        stops: bool,
        reason: impl FnOnce() -> String,
    ) -> bool {
        self.skipped += 1;
        let first = if stops {
            &mut self.stop
        } else {
            &mut self.first_skipped
        };
        first.get_or_insert_with(|| format!("line {line}: {}", reason()));
        stops
    }
}

/// What a [`Tally`] has counted. Checkpoints hold it, so its fields are part of their format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Account {
    records: u64,
    skipped: u64,
    first_skipped: Option<Vec<u8>>,
    /// For each slot, whether some record had it. Empty unless records name their own fields.
    seen: Vec<bool>,
}

impl Account {
    /// Whether it holds the start of a record that could not be read.
    pub(crate) fn quotes_input(&self) -> bool {
        self.first_skipped.is_some()
    }
}

/// The account of one stream, whose inputs come one after another.
#[derive(Debug)]
pub(crate) struct Tally {
    fields: Vec<Field>,
    first: Option<Arc<Layout>>,
    /// The present input's name.
    name: String,
    total: Findings,
    /// Whether some input's fields were known from its header or format.
    has_fixed_names: bool,
    said: Vec<String>,
}

impl Tally {
    pub(super) fn new(wanted: &Wanted, earlier: &Account) -> Self {
        let mut total = Findings::new(wanted);
        (total.records, total.skipped) = (earlier.records, earlier.skipped);
        let first_skipped = earlier.first_skipped.as_deref();
        total.first_skipped = first_skipped.map(|text| String::from_utf8_lossy(text).into());
        if earlier.seen.len() == total.seen.len() {
            (total.seen, total.has_open_names) = (earlier.seen.clone(), true);
        }
        Self {
            fields: wanted.fields.clone(),
            first: None,
            name: String::new(),
            total,
            has_fixed_names: false,
            said: Vec::new(),
        }
    }

    pub(super) fn account(&self) -> Account {
        let total = &self.total;
        Account {
            records: total.records,
            skipped: total.skipped,
            first_skipped: total.first_skipped.clone().map(String::into_bytes),
            seen: if total.has_open_names {
                total.seen.clone()
            } else {
                Vec::new()
            },
        }
    }

    /// Turns to the next input, and says what was noticed at its top.
    pub(crate) fn begin(&mut self, layout: &Arc<Layout>) {
        self.name = layout.input().to_string();
        self.has_fixed_names |= !layout.has_open_names();
        let renumbering = self
            .first
            .as_ref()
            .and_then(|first| layout.renumbering(first));
        for message in layout.notices.iter().chain(&renumbering) {
            self.say_once(message);
        }
        if layout.header().is_some() {
            self.first.get_or_insert_with(|| layout.clone());
        }
    }

    /// Takes what `parser` met in its last batch. Fails if that batch stopped at a bad record, so
    /// call this once the records before it are dealt with.
    pub(crate) fn add(&mut self, parser: &mut Parser) -> Result<()> {
        let (total, found) = (&mut self.total, parser.findings());
        if let Some(stop) = found.stop.take() {
            bail!("{}: {stop}", self.name);
        }
        total.records = total
            .records
            .saturating_add(std::mem::take(&mut found.records));
        total.skipped = total
            .skipped
            .saturating_add(std::mem::take(&mut found.skipped));
        if let Some(first) = found.first_skipped.take() {
            total
                .first_skipped
                .get_or_insert_with(|| format!("{}, {first}", self.name));
        }
        total.has_open_names |= found.has_open_names;
        total
            .seen
            .iter_mut()
            .zip(&found.seen)
            .for_each(|(total, found)| *total |= found);
        if let Some(line) = found.repeated_header.take()
            && total.repeated_header.replace(line).is_none()
        {
            notice(format_args!(
                "{}: the header comes again on line {line}, and is not counted",
                self.name
            ));
        }
        if let Some(line) = found.ends_in_quote.take()
            && total.ends_in_quote.replace(line).is_none()
        {
            notice(format_args!(
                "{}, line {line}: {}; if fields may hold line breaks, add --csv",
                self.name,
                Flaw::EndsInQuote
            ));
        }
        if let Some(doubt) = found.doubt.take() {
            self.say_once(doubt);
        }
        Ok(())
    }

    fn say_once(&mut self, message: &str) {
        if !self.said.iter().any(|said| said == message) {
            notice(format_args!("{}: {message}", self.name));
            self.said.push(message.into());
        }
    }

    /// Says what is going wrong so far, for a live stream whose end may never come.
    pub(crate) fn warn_early(&mut self) {
        if let Some(first) = &self.total.first_skipped {
            notice(format_args!(
                "skipping records that can't be read; the first is at {first}"
            ));
        }
        if let Some(field) = self.unseen_field() {
            self.say_once(&format!("no record so far has the field '{field}'"));
        }
    }

    fn unseen_field(&self) -> Option<String> {
        let unseen = self.total.seen.iter().position(|seen| !seen)?;
        (self.total.has_open_names && !self.has_fixed_names).then(|| name_of(&self.fields[unseen]))
    }

    /// Says what was skipped. Fails if everything was, or if no record had some field.
    pub(crate) fn finish(&self) -> Result<()> {
        if let Some(first) = &self.total.first_skipped {
            match (self.total.records, self.total.skipped) {
                (0, skipped) => {
                    bail!("no record could be read, out of {skipped}; the first is at {first}")
                }
                (_, 1) => notice(format_args!(
                    "skipped 1 record that can't be read, at {first}"
                )),
                (_, skipped) => notice(format_args!(
                    "skipped {skipped} records that can't be read; the first is at {first}"
                )),
            }
        }
        match self.unseen_field() {
            Some(field) => bail!("no record has the field '{field}'"),
            None => Ok(()),
        }
    }
}
