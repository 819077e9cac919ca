//! The way in for input that has columns and types, such as Parquet or Arrow.

use std::ops::Range;

use super::{Batch, RecordSpan, Records};
use crate::base::{Span, Time, Typed};

/// The value of one field of one record.
#[derive(Clone, Debug)]
#[allow(clippy::exhaustive_enums, reason = "plumbing")]
pub enum Entry<'a> {
    /// The record lacks the field.
    Null,
    /// Text that lies here in the batch's buffer.
    InBuffer(Range<usize>),
    /// Text that lies elsewhere, and is copied.
    Text(&'a [u8]),
    /// A number stays one, unless a plan needs its text, as for a key.
    Typed(Typed),
}

impl Records {
    #[inline(always)]
    fn hold(&mut self, entry: Entry<'_>, needs_text: bool) -> Span {
        match entry {
            Entry::Null => Span::ABSENT,
            Entry::InBuffer(range) => Span::new(range),
            Entry::Text(text) => Span::copied(&mut self.copies, |out| out.extend_from_slice(text)),
            Entry::Typed(value) => match (!needs_text).then(|| value.number()).flatten() {
                Some(number) => {
                    self.numbers.push(number);
                    Span::of_number(self.numbers.len() - 1)
                }
                None => Span::copied(&mut self.copies, |out| value.spell(out)),
            },
        }
    }
}

impl Batch {
    #[inline(always)]
    pub(crate) fn push_all(&mut self, all: impl Iterator<Item = (Range<usize>, usize, u64)>) {
        let records = &mut self.records;
        records
            .records
            .extend(all.map(|(text, ending, line)| RecordSpan {
                text: Span::new(text),
                ending: ending as u32,
                line,
            }));
        let len = records.records.len();
        records.spans.resize(len * records.width, Span::ABSENT);
        (records.times.iter_mut()).for_each(|times| times.resize(len, None));
        self.prepared = false;
    }

    #[inline(always)]
    pub(crate) fn set_last_entries<'a>(
        &mut self,
        column: usize,
        entries: impl ExactSizeIterator<Item = Entry<'a>>,
    ) {
        let (records, needs_text) = (&mut self.records, self.needs_text[column]);
        let (first, width) = (records.len() - entries.len(), records.width);
        // With the spans taken out, the loop can keep their place in a register.
        let mut spans = std::mem::take(&mut records.spans);
        for (row, entry) in spans[first * width..].chunks_exact_mut(width).zip(entries) {
            row[column] = records.hold(entry, needs_text);
        }
        records.spans = spans;
        self.prepared = false;
    }

    #[inline]
    pub(crate) fn set_newest_entry(&mut self, column: usize, entry: Entry<'_>) {
        let span = self.records.hold(entry, self.needs_text[column]);
        self.set_span(column, span);
    }

    pub(crate) fn set_last_times(&mut self, clock: usize, times: &[Option<Time>]) {
        let first = self.records.len() - times.len();
        self.records.times[clock][first..].copy_from_slice(times);
        self.prepared = false;
    }
}
