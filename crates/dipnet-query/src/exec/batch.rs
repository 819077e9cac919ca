//! The records that a reader hands to the engine.

mod columns;
mod named;

use std::ops::Range;

pub use self::columns::Entry;
use self::named::NamedFields;
use crate::base::{Clock, DecimalMark, Field, Number, Span, Syntax, Time, intern};
use crate::exec::Stage;
use crate::plan::Plan;

#[derive(Clone, Copy, Debug)]
struct RecordSpan {
    text: Span,
    ending: u32,
    line: u64,
}

/// What the reader filled in.
#[derive(Debug, Default)]
pub(crate) struct Records {
    records: Vec<RecordSpan>,
    /// `width` for each record.
    spans: Vec<Span>,
    width: usize,
    /// One list for each clock.
    times: Vec<Vec<Option<Time>>>,
    copies: Vec<u8>,
    /// The fields that came as numbers, and whose text no plan needs.
    numbers: Vec<Number>,
    pub(super) named: NamedFields,
    pub(crate) syntax: Syntax,
}

impl Records {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.records.len()
    }

    /// The span of a field, or with no `column` that of the whole record.
    #[inline]
    pub(crate) fn span(&self, index: usize, column: Option<usize>) -> Span {
        match column {
            Some(column) => self.spans[index * self.width + column],
            None => self.records[index].text,
        }
    }

    #[inline]
    pub(crate) fn bytes<'a>(&'a self, span: Span, buffer: &'a [u8]) -> Option<&'a [u8]> {
        span.get(buffer, &self.copies)
    }

    /// The number that `span` stands for, if it has no text.
    #[inline]
    pub(crate) fn number(&self, span: Span) -> Option<Number> {
        span.number_index().map(|index| self.numbers[index])
    }

    /// The span of the record with its line ending.
    #[inline]
    pub(crate) fn raw(&self, index: usize) -> Span {
        let RecordSpan { text, ending, .. } = self.records[index];
        text.extended(ending)
    }

    pub(super) fn copies(&self) -> &[u8] {
        &self.copies
    }

    pub(crate) fn line(&self, index: usize) -> u64 {
        self.records[index].line
    }

    pub(crate) fn times(&self, clock: usize) -> &[Option<Time>] {
        &self.times[clock]
    }
}

/// A run of records, as spans of the reader's own buffer. Reusing one allocates nothing.
///
/// The reader calls [`push`](Self::push) for each record and then sets those of its
/// [`fields`](Self::fields) that the record has. Batches can be filled and
/// [prepared](Self::prepare) on many threads, and then pushed to one
/// [`Executor`](crate::Executor) in the order of the input. The result does not depend on
/// where one batch ends and the next begins.
///
/// ```
/// use dipnet_query::{Batch, Executor, Field, Options, Plan};
///
/// let plans = Plan::from_sql("SELECT Sum($2) FROM input", &Options::new())?;
/// let (mut run, mut batch) = (Executor::new(&plans[0])?, Batch::new(&plans));
/// assert_eq!(batch.fields(), [Field::Position(2)]);
///
/// let input = b"A 99\nB 12\n";
/// for (line, start) in [(1, 0), (2, 5)] {
///     batch.push(start..start + 4, 1, line);
///     batch.set(0, start + 2..start + 4);
/// }
/// let mut rows = Vec::new();
/// run.push(&mut batch, input, &mut rows)?;
/// run.snapshot(&mut rows)?;
/// assert_eq!(rows[0][0].to_string(), "111");
/// # Ok::<(), dipnet_query::Error>(())
/// ```
///
/// # Panics
///
/// A setter panics if there is no record yet, or if its column or clock is out of range. So does
/// preparing or pushing, if a span is not in the buffer.
#[derive(Debug)]
pub struct Batch {
    fields: Vec<Field>,
    /// For each field, whether some plan needs its text.
    needs_text: Vec<bool>,
    clocks: Vec<Clock>,
    pub(crate) records: Records,
    /// One for each plan.
    pub(crate) stages: Vec<Stage>,
    prepared: bool,
}

impl Batch {
    /// An empty batch for a stream that all of `plans` read.
    pub fn new(plans: &[Plan]) -> Self {
        let (mut fields, mut clocks) = (Vec::new(), Vec::new());
        let stage = |plan: &Plan| {
            let columns = plan
                .steps()
                .fields
                .iter()
                .map(|field| intern(&mut fields, field.clone()))
                .collect();
            Stage::new(
                plan,
                columns,
                plan.input_clock()
                    .map(|clock| intern(&mut clocks, clock.clone())),
            )
        };
        let stages = plans.iter().map(stage).collect();
        let needs_text = |field: &Field| {
            plans.iter().map(Plan::steps).any(|steps| {
                let mut indices = (0..steps.fields.len()).filter(|&it| steps.fields[it] == *field);
                indices.any(|index| steps.reads_text_of(index))
            })
        };
        let records = Records {
            width: fields.len(),
            times: vec![Vec::new(); clocks.len()],
            ..Records::default()
        };
        Self {
            needs_text: fields.iter().map(needs_text).collect(),
            fields,
            clocks,
            records,
            stages,
            prepared: false,
        }
    }

    /// What each record adds to the batch once it is prepared, besides copies of its text.
    pub(crate) fn record_bytes(&self) -> usize {
        size_of::<RecordSpan>()
            + self.fields.len() * size_of::<Span>()
            + self.clocks.len() * size_of::<Option<Time>>()
            + self.stages.iter().map(Stage::row_bytes).sum::<usize>()
    }

    /// The fields that the plans read. A field's index here is its column.
    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    /// The times that the plans read.
    pub fn clocks(&self) -> &[Clock] {
        &self.clocks
    }

    /// Forgets the records, and keeps the allocations and the settings.
    pub fn clear(&mut self) {
        self.records.records.clear();
        self.records.spans.clear();
        self.records.times.iter_mut().for_each(Vec::clear);
        self.records.copies.clear();
        self.records.numbers.clear();
        self.records.named.clear();
        self.prepared = false;
    }

    /// Says how numbers are written. Until then, it is with a point.
    pub fn set_decimal_mark(&mut self, mark: DecimalMark) {
        self.prepared &= self.records.syntax.decimal_mark == mark;
        self.records.syntax.decimal_mark = mark;
    }

    /// Says that the format cannot tell null from empty, as in CSV. `IS NULL`, `Coalesce` and
    /// `Count` then take an empty field as null. It is still a key.
    pub fn set_empty_is_null(&mut self, empty_is_null: bool) {
        self.prepared &= self.records.syntax.empty_is_null == empty_is_null;
        self.records.syntax.empty_is_null = empty_is_null;
    }

    /// Adds a record with no fields and no time. It lies at `text` in the buffer, which must be
    /// smaller than 2 GiB, and the `ending` bytes after it are its line ending. Messages call it
    /// by its `line`.
    #[inline(always)]
    pub fn push(&mut self, text: Range<usize>, ending: usize, line: u64) {
        let records = &mut self.records;
        records.records.push(RecordSpan {
            text: Span::new(text),
            ending: ending as u32,
            line,
        });
        for _ in 0..records.width {
            records.spans.push(Span::ABSENT);
        }
        for times in &mut records.times {
            times.push(None);
        }
        self.prepared = false;
    }

    #[inline]
    fn set_span(&mut self, column: usize, span: Span) {
        let start = self.records.spans.len() - self.records.width;
        self.records.spans[start..][column] = span;
        self.prepared = false;
    }

    /// Sets a field of the newest record to a span of the buffer.
    #[inline]
    pub fn set(&mut self, column: usize, value: Range<usize>) {
        self.set_span(column, Span::new(value));
    }

    /// Sets a field of the newest record to bytes that are not in the buffer.
    #[inline]
    pub fn set_copy(&mut self, column: usize, value: &[u8]) {
        let span = Span::copied(&mut self.records.copies, |out| out.extend_from_slice(value));
        self.set_span(column, span);
    }

    /// Replaces the newest record's text by bytes that are not in the buffer, with no line ending.
    pub fn set_record_copy(&mut self, text: &[u8]) {
        let text = Span::copied(&mut self.records.copies, |out| out.extend_from_slice(text));
        let newest = self
            .records
            .records
            .last_mut()
            .expect("a record has been pushed");
        (newest.text, newest.ending) = (text, 0);
        self.prepared = false;
    }

    /// Sets the newest record's time by one of the [`clocks`](Self::clocks). A record with no
    /// time is left out of the plans that use that clock, and counted.
    #[inline]
    pub fn set_time(&mut self, clock: usize, time: Time) {
        *self.records.times[clock]
            .last_mut()
            .expect("a record has been pushed") = Some(time);
        self.prepared = false;
    }

    /// The number of records.
    #[inline]
    pub fn len(&self) -> usize {
        self.records.len()
    }

    /// Whether there are no records.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Does all the work that needs no state: filtering, building keys and reading numbers.
    ///
    /// [`Executor::push`](crate::Executor::push) calls it if nobody has. Both must be given the
    /// buffer that the spans refer to.
    pub fn prepare(&mut self, buffer: &[u8]) {
        if !std::mem::replace(&mut self.prepared, true) {
            for stage in &mut self.stages {
                stage.prepare(&self.records, buffer);
            }
        }
    }
}
