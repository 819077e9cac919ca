//! How to read a stream, and which of its fields.

use std::sync::Arc;
use std::time::Duration;

use dipnet_query::internal::PlanPlumbing;
use dipnet_query::{Batch, Clock, Field, Plan};

use super::plain::Plain;
use super::{Envelope, Format};
use crate::error::{Result, fail};
use crate::source::Input;
use crate::time::TimeParser;

/// How to read a stream.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// `None` goes by each input's first bytes or name.
    pub format: Option<Arc<dyn Format>>,
    /// Where neither that nor the name gives the format, go by the content. Say which it is.
    pub detects: bool,
    pub delimiter: Option<u8>,
    /// The first row of CSV or TSV is data.
    pub no_header: bool,
    /// The prefix of lines to ignore, or empty.
    pub comment: Vec<u8>,
    pub skip_lines: usize,
    /// `None` goes by the separator.
    pub decimal_mark: Option<u8>,
    /// What makes the quote or separator after it an ordinary character, in CSV or TSV.
    pub escape: Option<u8>,
    /// The texts that stand for a missing value.
    pub nulls: Vec<Vec<u8>>,
    /// Whether the key is the whole record, which is then missing if it is one of those.
    pub keys_on_record: bool,
    /// What each line is taken out of, before the format applies.
    pub unwrap: Option<Envelope>,
    pub strip_ansi: bool,
    /// Stop at a record that can't be read.
    pub strict: bool,
    /// Make a record of each word of these fields, or of the whole record if there are none.
    pub words: Option<Vec<Field>>,
    pub times: TimeParser,
    /// A clock's field that holds only the date, and the field with its time of day.
    pub date_and_time: Option<[Field; 2]>,
    /// Go on reading files by their names, as they grow and are rotated.
    pub follow: bool,
    /// How long a live stream must be quiet for its time to go on without records.
    pub idle: Option<Duration>,
}

impl ReadOptions {
    /// The format that `input` is read in.
    pub fn format_of(&self, input: &Input) -> Arc<dyn Format> {
        let found = || super::by_content(input).or_else(|| super::by_extension(input));
        let format = self.format.clone().or_else(found);
        format.unwrap_or_else(|| Arc::new(Plain))
    }

    /// Whether runs of zero bytes are padding, and not empty fields.
    pub(crate) fn may_have_padding(&self) -> bool {
        self.delimiter != Some(0)
    }

    /// Refuses a delimiter that does not go with the format.
    pub(crate) fn check(&self) -> Result<()> {
        match (self.format.as_ref().map(|it| it.info()), self.delimiter) {
            (Some(format), Some(_)) if !format.takes_delimiter => fail!(
                Options,
                "-d goes with plain lines, --csv or --tsv; this format splits its own fields"
            ),
            (Some(format), Some(b'"')) if format.name != Plain.info().name => {
                fail!(Options, "a quote can't separate the fields of CSV or TSV")
            }
            _ => Ok(()),
        }
    }
}

/// The fields to find in each record. A field's slot is its place in `fields`.
#[derive(Clone, Debug)]
pub struct Wanted {
    pub fields: Vec<Field>,
    /// How many of the first slots are the batch's own columns.
    pub columns: usize,
    /// The slot of each of the batch's clocks, or `None` for arrival time.
    pub clocks: Vec<Option<usize>>,
    /// The slot of a clock that holds only the date, and that of its time of day.
    pub(crate) date_and_time: Option<[usize; 2]>,
    pub(crate) words: Option<Vec<usize>>,
    /// Whether the text of whole records is used. A format without text has to make it.
    pub(crate) whole_record: bool,
    /// Whether a condition orders the field `time` by its bytes.
    pub(crate) orders_time_as_text: bool,
    /// Whether the batch also wants every field of each record, by its name.
    pub(crate) every_field: bool,
    /// Whether records are printed whole, under the input's header.
    pub(crate) passes_records: bool,
    /// Whether the user has said how times are written.
    pub(crate) has_time_format: bool,
}

impl Wanted {
    /// The fields that `plans` read, with those that `options` add.
    pub(crate) fn new(plans: &[Plan], options: &ReadOptions) -> Self {
        let batch = Batch::new(plans);
        let mut fields = batch.fields().to_vec();
        let columns = fields.len();
        let mut slot = |field: &Field| {
            fields.push(field.clone());
            fields.len() - 1
        };
        let clocks: Vec<_> = (batch.clocks().iter())
            .map(|clock| {
                if let Clock::Field(field) = clock {
                    Some(slot(field))
                } else {
                    None
                }
            })
            .collect();
        let date_and_time = options.date_and_time.as_ref().and_then(|[date, time]| {
            let date = Clock::Field(date.clone());
            let clock = batch.clocks().iter().position(|clock| *clock == date)?;
            Some([clocks[clock]?, slot(time)])
        });
        let words = options
            .words
            .as_ref()
            .map(|fields| fields.iter().map(slot).collect());
        Self {
            fields,
            columns,
            clocks,
            date_and_time,
            words,
            whole_record: match &options.words {
                Some(fields) => fields.is_empty(),
                None => plans.iter().any(PlanPlumbing::reads_whole_record),
            },
            every_field: batch.wants_every_field(),
            orders_time_as_text: plans.iter().any(|plan| plan.orders_as_text("time")),
            passes_records: options.words.is_none() && plans.iter().any(Plan::passes_records),
            has_time_format: options.times.has_format(),
        }
    }

    /// The index that `find` gives for each slot.
    pub(crate) fn indices(&self, find: impl Fn(&Field) -> Result<usize>) -> Result<Vec<usize>> {
        self.fields.iter().map(find).collect()
    }
}
