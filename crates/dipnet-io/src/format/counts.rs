//! What a decoder has read and skipped.

use crate::time::{Months, TimeParser};

/// What a decoder has met since its counts were last taken.
#[derive(Debug, Default)]
pub struct BatchCounts {
    pub records: u64,
    pub skipped: u64,
    /// The rows of a table that had no value at all.
    pub empty_rows: u64,
    /// How many records had been read when the last one was skipped.
    pub records_before_last_skip: u64,
    /// The first record that was skipped, as `line N: reason`.
    pub first_skipped: Option<String>,
    /// The record that stops the run, in the same form.
    pub fatal: Option<String>,
    /// The first line on which the header came again.
    pub repeated_header: Option<u64>,
    /// The first line of TSV that ended inside a quote.
    pub ends_in_quote: Option<u64>,
    /// What the user should hear about how values were read.
    pub notices: Vec<String>,
    /// The months of the times that had no year.
    pub months: Months,
    /// For each wanted field, whether some record had it. Empty unless records name their fields.
    pub seen: Vec<bool>,
}

impl BatchCounts {
    /// Notes what `parser` has met while it read the times of a batch.
    pub(crate) fn take_notes_of(&mut self, parser: &mut TimeParser) {
        (self.notices).extend(parser.notices().iter().map(ToString::to_string));
        self.months = parser.take_months();
    }

    /// Notes a record that can't be read. If it `is_fatal`, the run stops there.
    pub fn reject(&mut self, line: u64, is_fatal: bool, reason: impl FnOnce() -> String) {
        self.skipped += 1;
        self.records_before_last_skip = self.records;
        let first = if is_fatal {
            &mut self.fatal
        } else {
            &mut self.first_skipped
        };
        first.get_or_insert_with(|| format!("line {line}: {}", reason()));
    }
}
