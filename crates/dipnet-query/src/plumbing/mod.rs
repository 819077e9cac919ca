//! What only the command and the cluster runner ask of the engine. None of it is promised to stay.

mod plan;

use std::ops::Range;

use crate::base::Field;
use crate::base::time_parser::TimeSettings;
use crate::base::{Column, Role, Time};
use crate::exec::{Batch, Entry};
use crate::plan::Options;
pub use plan::PlanPlumbing;

/// The methods of [`Options`] that are outside the compatibility promise.
pub trait OptionsPlumbing {
    /// Whether `field` is computed, and so is not the reader's to find.
    fn computes(&self, field: &Field) -> bool;

    /// Says how the input writes its times, for those that the engine reads from text.
    fn times(&mut self, settings: TimeSettings) -> &mut Self;

    /// Says whether the reader makes a record of each word. The engine only keeps results that
    /// differ in it from being mixed.
    fn words(&mut self, words: bool) -> &mut Self;
}

impl OptionsPlumbing for Options {
    fn computes(&self, field: &Field) -> bool {
        self.lets.iter().any(|(name, _)| field.is_called(name))
    }

    fn times(&mut self, settings: TimeSettings) -> &mut Self {
        self.times = settings;
        self
    }

    fn words(&mut self, words: bool) -> &mut Self {
        self.words = Some(words);
        self
    }
}

/// The methods of [`Batch`] that are outside the compatibility promise.
pub trait BatchPlumbing {
    /// What each record adds to the batch once it is prepared, besides copies of its text.
    fn bytes_per_record(&self) -> usize;

    /// Adds a record with no text, fields or times for each of `lines`.
    fn push_rows(&mut self, lines: Range<u64>) {
        self.push_records(lines.map(|line| (0..0, 0, line)));
    }

    /// Adds records, each given as for [`Batch::push`].
    fn push_records(&mut self, records: impl Iterator<Item = (Range<usize>, usize, u64)>);

    /// [`Batch::set_named`], for as many of the newest records as there are `values`.
    fn set_named_column(
        &mut self,
        field: usize,
        values: impl ExactSizeIterator<Item = Range<usize>>,
    );

    /// Sets a field of as many of the newest records as there are `entries`. With typed ones, the
    /// decimal mark must be a point.
    fn set_column<'a>(&mut self, column: usize, entries: impl ExactSizeIterator<Item = Entry<'a>>);

    /// The same for the newest record alone.
    fn set_entry(&mut self, column: usize, entry: Entry<'_>);

    /// Sets the times of as many of the newest records, by one clock.
    fn set_times(&mut self, clock: usize, times: &[Option<Time>]);

    /// For each plan, the time of the last record that has one.
    fn last_times(&self) -> impl Iterator<Item = Option<Time>>;
}

impl BatchPlumbing for Batch {
    fn bytes_per_record(&self) -> usize {
        self.record_bytes()
    }

    #[inline(always)]
    fn push_records(&mut self, records: impl Iterator<Item = (Range<usize>, usize, u64)>) {
        self.push_all(records);
    }

    #[inline(always)]
    fn set_named_column(
        &mut self,
        field: usize,
        values: impl ExactSizeIterator<Item = Range<usize>>,
    ) {
        self.set_last_named(field, values);
    }

    #[inline]
    fn set_column<'a>(&mut self, column: usize, entries: impl ExactSizeIterator<Item = Entry<'a>>) {
        self.set_last_entries(column, entries);
    }

    #[inline]
    fn set_entry(&mut self, column: usize, entry: Entry<'_>) {
        self.set_newest_entry(column, entry);
    }

    fn set_times(&mut self, clock: usize, times: &[Option<Time>]) {
        self.set_last_times(clock, times);
    }

    fn last_times(&self) -> impl Iterator<Item = Option<Time>> {
        (self.stages.iter()).map(|stage| {
            stage
                .times(&self.records)?
                .iter()
                .rev()
                .find_map(|time| *time)
        })
    }
}

/// A column for one of several answers in a row, for a caller that lays rows out in its own way.
pub fn figure_column(name: &str) -> Column {
    Column::new(name, Role::Figure, true)
}
