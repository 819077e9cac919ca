//! Fields that the reader names as it meets them, for a plan that describes them all.

use std::ops::Range;

use super::Batch;
use crate::aggregate::{Kind, MOST_DESCRIBED};
use crate::base::{Key, KeyTable, Span};
use crate::exec::Stage;

#[derive(Clone, Copy, Debug)]
pub(in crate::exec) struct NamedCell {
    pub(in crate::exec) record: u32,
    pub(in crate::exec) field: u32,
    pub(in crate::exec) text: Span,
}

/// Those of one batch.
#[derive(Debug, Default)]
pub(crate) struct NamedFields {
    /// Each name with its number, and the record at which it was first met.
    names: KeyTable<2>,
    /// In the order of their records.
    pub(in crate::exec) cells: Vec<NamedCell>,
}

impl NamedFields {
    pub(in crate::exec) fn clear(&mut self) {
        if self.names.len() > 0 {
            self.names = KeyTable::default();
            self.cells.clear();
        }
    }

    /// The number of the field called `name`.
    #[inline]
    pub(in crate::exec) fn number(&mut self, name: &[u8], record: usize) -> usize {
        let (name, count) = (Key::new(name), self.names.len());
        match self.names.find(name) {
            Some(entry) => self.names.words(entry)[0] as usize,
            // The run is about to stop, and must not fill the memory first.
            None if count > MOST_DESCRIBED => 0,
            None => {
                self.names.insert(name, [count as u64, record as u64]);
                count
            }
        }
    }

    pub(in crate::exec) fn len(&self) -> usize {
        self.names.len()
    }

    /// Each name in the order of their numbers, with the record at which it was first met.
    pub(in crate::exec) fn names(&self) -> impl Iterator<Item = (&[u8], u64)> {
        (self.names.entries()).map(|entry| (self.names.key(entry), self.names.words(entry)[1]))
    }
}

impl Batch {
    /// Whether a plan describes every field. The reader then gives it each field of each record,
    /// through [`name_field`](Self::name_field) and [`set_named`](Self::set_named).
    pub fn wants_every_field(&self) -> bool {
        let wants = |stage: &Stage| matches!(stage.plan.steps().kinds(), [Kind::Profiles(it)] if it.chosen.is_empty());
        self.stages.iter().any(wants)
    }

    /// The number of the field called `name`, until the batch is cleared. The field gets a row
    /// even if no record has a value for it.
    #[inline]
    pub fn name_field(&mut self, name: &[u8]) -> usize {
        self.prepared = false;
        let newest = self.len().saturating_sub(1);
        self.records.named.number(name, newest)
    }

    /// Sets a field of the newest record, by its number from [`name_field`](Self::name_field), to
    /// a span of the buffer.
    #[inline]
    pub fn set_named(&mut self, field: usize, value: Range<usize>) {
        self.set_named_span(field, Span::new(value));
    }

    /// The same, for bytes that are not in the buffer.
    #[inline]
    pub fn set_named_copy(&mut self, field: usize, value: &[u8]) {
        let span = Span::copied(&mut self.records.copies, |out| out.extend_from_slice(value));
        self.set_named_span(field, span);
    }

    #[inline]
    fn set_named_span(&mut self, field: usize, text: Span) {
        let record = self.len().checked_sub(1).expect("a record has been pushed") as u32;
        let field = field as u32;
        (self.records.named.cells).push(NamedCell {
            record,
            field,
            text,
        });
        self.prepared = false;
    }
}
