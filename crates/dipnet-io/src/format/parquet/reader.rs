//! Cuts the rows of a file into blocks, none of which crosses a page of any column that is read.

use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use super::column::{Backlog, Column};
use super::footer::Footer;
use crate::error::{Context, Result, fail};
use crate::format::typed::{self, Cells, TypedDecoder};
use crate::format::{Block, BlockLimits, BlockReader, Decoder, Next, Request, Schema};
use crate::source::{BytesRead, FileCursor, Input};

pub(super) struct ParquetReader {
    input: Input,
    /// Until it is handed over.
    schema: Option<Schema>,
    /// Each column that is read, with its name.
    columns: Vec<(String, Column)>,
    decoder: TypedDecoder,
    limits: BlockLimits,
    /// The next row, the first that is wanted, and the number of rows.
    row: u64,
    resume_at: u64,
    rows: u64,
    size: u64,
    bytes_read: BytesRead,
}

impl ParquetReader {
    pub(super) fn open(request: &Request<'_>) -> Result<Self> {
        let (Input::Path(path), Some(size)) = (request.input, request.size) else {
            fail!(
                Input,
                "Parquet is read from the end of a file, so it can't come from standard input or a \
                 pipe; give the file's name"
            );
        };
        let file = FileCursor::new(File::open(path)?);
        let footer = Footer::read(&file)?;
        let (mut fields, projection) = typed::project(&footer.fields, request.wanted)?;
        // Rows are counted in some column, so that the footer's word alone is not taken for them.
        if fields.is_empty() {
            fields.extend(footer.smallest());
        }
        let (groups, resume_at) = (footer.row_groups()?, request.resume_at.lines);
        let (mut first_group, mut row) = (0, 0);
        while let Some(rows) = groups
            .get(first_group)
            .filter(|&rows| row + rows <= resume_at)
        {
            (first_group, row) = (first_group + 1, row + rows);
        }
        let backlog = Backlog::default();
        let column = |&field: &usize| {
            let (column, chunks) = footer.chunks(field, first_group)?;
            let column = Column::new(&file, column, chunks, backlog.clone());
            Ok((footer.fields[field].name.clone(), column))
        };
        Ok(Self {
            input: request.input.clone(),
            columns: fields.iter().map(column).collect::<Result<_>>()?,
            schema: Some(schema(&footer, request)),
            decoder: TypedDecoder::new(projection, request, move || backlog.work_off()),
            limits: request.limits,
            row,
            resume_at,
            rows: groups.iter().sum(),
            size,
            bytes_read: request.bytes_read.clone(),
        })
    }

    /// Fills `cells` with up to `most` rows, and returns how many.
    fn read_rows(&mut self, most: u64, cells: &mut Vec<Cells>) -> Result<u64> {
        let (mut rows, mut row_bytes) = (most.min(self.limits.block_records as u64) as usize, 1);
        // The pages of the last block are let go before any more is decoded.
        cells.resize_with(self.columns.len(), Cells::default);
        cells.iter_mut().for_each(|it| it.values = Arc::default());
        for (name, column) in &mut self.columns {
            let (left, bytes) = column.peek().with_context(|| format!("column '{name}'"))?;
            (rows, row_bytes) = (rows.min(left), row_bytes + bytes);
        }
        // A little short, so that a block seldom needs a second batch.
        let rows = rows.min(self.limits.block_bytes * 7 / 8 / row_bytes).max(1);
        for ((name, column), cells) in self.columns.iter_mut().zip(cells) {
            (column.take(rows, cells)).with_context(|| format!("column '{name}'"))?;
        }
        let share =
            |row: u64| (u128::from(self.size) * u128::from(row) / u128::from(self.rows)) as u64;
        (self.bytes_read).add(share(self.row + rows as u64) - share(self.row));
        self.row += rows as u64;
        Ok(rows as u64)
    }
}

impl BlockReader for ParquetReader {
    fn next(&mut self, block: &mut Block, _: Duration) -> Result<Next> {
        if let Some(schema) = self.schema.take() {
            return Ok(Next::Schema(schema.into()));
        }
        while self.row < self.rows {
            let is_wanted = self.row >= self.resume_at;
            let end = if is_wanted {
                self.rows
            } else {
                self.resume_at.min(self.rows)
            };
            let rows = self.read_rows(end - self.row, &mut block.columns);
            let rows = rows.context(&self.input)?;
            if is_wanted {
                (block.len, block.is_unfinished) = (0, false);
                (block.start.lines, block.end.lines) = (self.row - rows, self.row);
                return Ok(Next::Block);
            }
        }
        Ok(Next::End)
    }

    fn decoder(&self) -> Box<dyn Decoder> {
        Box::new(self.decoder.fresh())
    }
}

fn schema(footer: &Footer, request: &Request<'_>) -> Schema {
    let mut schema = typed::schema("Parquet", &footer.fields, request);
    schema.head = footer.identity();
    if request.options.detects {
        schema
            .notices
            .insert(0, "read with --format parquet".into());
    }
    schema
}
