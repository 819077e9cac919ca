//! A table that the caller has in memory, or makes a batch at a time.

use std::fmt;
use std::ops::Range;
use std::sync::Mutex;
use std::time::Duration;

use super::typed::{self, Cells, TypedDecoder, TypedField};
use super::{Block, BlockLimits, BlockReader, Decoder, Format, FormatInfo, Next, Request, Schema};
use crate::error::{Context, Result, fail};

/// Rows in batches of typed columns, such as those of Arrow.
pub trait Table: Send {
    fn fields(&self) -> Vec<TypedField>;

    /// Turns to the next batch, and returns the number of its rows. `None` is the end.
    fn next_batch(&mut self) -> Result<Option<usize>>;

    /// Sets `cells` to these `rows` of one field of the batch. Text may stop at `most_bytes`.
    fn read(
        &mut self,
        field: usize,
        rows: Range<usize>,
        most_bytes: usize,
        cells: &mut Cells,
    ) -> Result<()>;
}

/// The format of an [`Input::Table`](crate::source::Input::Table). It holds the table itself, which
/// can be read once.
pub struct TableFormat(Mutex<Option<Box<dyn Table>>>);

impl TableFormat {
    pub fn new(table: impl Table + 'static) -> Self {
        Self(Mutex::new(Some(Box::new(table))))
    }
}

impl fmt::Debug for TableFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("TableFormat")
    }
}

impl Format for TableFormat {
    fn info(&self) -> FormatInfo {
        FormatInfo {
            name: "table",
            aliases: &[],
            extensions: &[],
            help: "",
            time_field: None,
            takes_delimiter: false,
        }
    }

    fn is_text(&self) -> bool {
        false
    }

    fn open(&self, request: &Request<'_>) -> Result<Box<dyn BlockReader>> {
        let Some(table) = self.0.lock().ok().and_then(|mut table| table.take()) else {
            fail!(Options, "{} can be read only once", request.input);
        };
        let all = table.fields();
        let (fields, projection) = typed::project(&all, request.wanted).context(request.input)?;
        let name = |field: usize| format!("{}: column '{}'", request.input, all[field].name);
        Ok(Box::new(TableReader {
            table,
            fields: fields.into_iter().map(|it| (it, name(it))).collect(),
            schema: Some(typed::schema("a table", &all, request)),
            decoder: TypedDecoder::new(projection, request, || {}),
            limits: request.limits,
            rows_left: 0..0,
            rows_read: 0,
        }))
    }
}

struct TableReader {
    table: Box<dyn Table>,
    /// Each field that is read, and what a message calls it.
    fields: Vec<(usize, String)>,
    /// Until it is handed over.
    schema: Option<Schema>,
    decoder: TypedDecoder,
    limits: BlockLimits,
    /// Of the present batch.
    rows_left: Range<usize>,
    rows_read: u64,
}

impl BlockReader for TableReader {
    fn next(&mut self, block: &mut Block, _: Duration) -> Result<Next> {
        if let Some(schema) = self.schema.take() {
            return Ok(Next::Schema(schema.into()));
        }
        if self.rows_left.is_empty() {
            match self.table.next_batch()? {
                None => return Ok(Next::End),
                Some(0) => return Ok(Next::Idle),
                Some(rows) => self.rows_left = 0..rows,
            }
        }
        let first = self.rows_left.start;
        let mut rows = self.rows_left.len().min(self.limits.block_records);
        let most_bytes = self.limits.block_bytes / self.fields.len().max(1);
        block.columns.resize_with(self.fields.len(), Cells::default);
        for ((field, name), cells) in self.fields.iter().zip(&mut block.columns) {
            (self
                .table
                .read(*field, first..first + rows, most_bytes, cells))
            .context(name)?;
            // Long text ends the block early, and the columns before it have rows to spare.
            rows = cells.places.len();
        }
        self.rows_left.start += rows;
        (block.len, block.is_unfinished) = (0, false);
        (block.start.lines, block.end.lines) = (self.rows_read, self.rows_read + rows as u64);
        self.rows_read = block.end.lines;
        Ok(Next::Block)
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(self.decoder.fresh())
    }
}
