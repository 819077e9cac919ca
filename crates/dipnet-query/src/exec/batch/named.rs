//! Fields that the reader names as it meets them, for a plan that describes them all.

use std::ops::Range;

use super::Batch;
use crate::aggregate::{Kind, MOST_DESCRIBED};
use crate::base::{Key, KeyTable, Span, same};
use crate::exec::Stage;

#[derive(Debug, Default)]
pub(in crate::exec) struct NamedField {
    pub(in crate::exec) name: Vec<u8>,
    /// The record at which it was first met.
    pub(in crate::exec) first_record: usize,
    /// Each record that sets it, with its text, in their order.
    pub(in crate::exec) cells: Vec<(u32, Span)>,
}

/// Those of one batch.
#[derive(Debug, Default)]
pub(crate) struct NamedFields {
    /// Each name with its number.
    numbers: KeyTable<1>,
    /// By their numbers, and then some that only keep their allocations for the next batch.
    fields: Vec<NamedField>,
    /// The field after the one that was named last. Most records have theirs in one order.
    likely: usize,
}

impl NamedFields {
    pub(super) fn clear(&mut self) {
        if !self.fields.is_empty() {
            self.fields.truncate(self.numbers.len());
            self.numbers = KeyTable::default();
        }
        for field in &mut self.fields {
            // Another batch may give this place to a rare field, and a common one another place.
            field.cells.shrink_to(2 * field.cells.len());
            field.cells.clear();
        }
    }

    /// In the order of their numbers.
    pub(in crate::exec) fn all(&self) -> &[NamedField] {
        &self.fields[..self.numbers.len()]
    }

    #[inline(always)]
    fn number(&mut self, name: &[u8], record: usize) -> usize {
        let likely = if self.likely < self.numbers.len() {
            self.likely
        } else {
            0
        };
        let number = match self.all().get(likely) {
            Some(field) if same(&field.name, name) => likely,
            _ => self.find_or_add(name, record),
        };
        self.likely = number + 1;
        number
    }

    fn find_or_add(&mut self, name: &[u8], record: usize) -> usize {
        let (key, number) = (Key::new(name), self.numbers.len());
        if let Some(entry) = self.numbers.find(key) {
            return self.numbers.words(entry)[0] as usize;
        } else if number > MOST_DESCRIBED {
            // The run is about to stop, and must not fill the memory first.
            return 0;
        }
        self.numbers.insert(key, [number as u64]);
        self.fields
            .extend((number == self.fields.len()).then(NamedField::default));
        let field = &mut self.fields[number];
        name.clone_into(&mut field.name);
        field.first_record = record;
        number
    }
}

impl Batch {
    /// Whether a plan describes every field. The reader then gives it each field of each record,
    /// through [`name_field`](Self::name_field) and [`set_named`](Self::set_named).
    pub fn wants_every_field(&self) -> bool {
        let wants = |stage: &Stage| matches!(stage.plan.steps().kinds(), [Kind::Profiles(it)] if it.takes_every_field);
        self.stages.iter().any(wants)
    }

    /// The number of the field called `name`, until the batch is cleared. The field gets a row
    /// even if no record has a value for it. Numbers count from 0, in the order of first use.
    #[inline(always)]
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

    #[inline(always)]
    pub(crate) fn set_last_named(
        &mut self,
        field: usize,
        values: impl ExactSizeIterator<Item = Range<usize>>,
    ) {
        let records = (self.len() - values.len()) as u32..self.len() as u32;
        let cells = &mut self.records.named.fields[field.min(MOST_DESCRIBED)].cells;
        cells.extend(records.zip(values.map(Span::new)));
        self.prepared = false;
    }

    #[inline]
    fn set_named_span(&mut self, field: usize, text: Span) {
        let record = self.len().checked_sub(1).expect("a record has been pushed") as u32;
        // Past the limit no more fields are kept, and the run is about to stop.
        let field = field.min(MOST_DESCRIBED);
        self.records.named.fields[field].cells.push((record, text));
        self.prepared = false;
    }
}
