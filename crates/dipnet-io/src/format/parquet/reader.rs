//! Cuts the rows of a file into blocks, none of which crosses a page of any column that is read.

use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use dipnet_query::Field;

use super::column::{Backlog, Cells, Column};
use super::decoder::{ParquetDecoder, Projection, push_csv};
use super::footer::Footer;
use crate::error::{Context, Result, fail};
use crate::format::names::to_ask_by;
use crate::format::{
    Block, BlockLimits, BlockReader, Decoder, Header, Next, ReadOptions, Request, Schema, Wanted,
};
use crate::source::{BytesRead, FileCursor, Input};

pub(super) struct ParquetReader {
    input: Input,
    /// Until it is handed over.
    schema: Option<Schema>,
    /// Each column that is read, with its name.
    columns: Vec<(String, Column)>,
    decoder: ParquetDecoder,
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
        let (mut fields, projection) = project(&footer, request.wanted)?;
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
            schema: Some(described(schema(&footer, request), &footer, request)),
            decoder: ParquetDecoder::new(projection, request, backlog),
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

/// The fields to read, each once, and how the decoder finds what is `wanted` among them.
fn project(footer: &Footer, wanted: &Wanted) -> Result<(Vec<usize>, Projection)> {
    let slots = wanted.indices(|field| footer.find(field))?;
    let (mut fields, mut projection) = (Vec::new(), Projection::default());
    let mut add = |index: usize, advice: &str| {
        let field = &footer.fields[index];
        match field.kind {
            Err(what) => fail!(
                Input,
                "'{}' is {what}, which dipnet can't read{advice}",
                field.name
            ),
            Ok(kind) if !fields.contains(&index) => {
                fields.push(index);
                projection.kinds.push(kind);
            }
            Ok(_) => {}
        }
        Ok(fields.iter().take_while(|&&it| it != index).count())
    };
    let slots = slots.iter().map(|&it| add(it, "")).collect::<Result<_>>()?;
    let advice =
        ", and whole records include it; name other fields with -f, or select them in a query";
    let all = (0..footer.fields.len()).map(|it| add(it, advice));
    let record = wanted.whole_record.then(|| all.collect()).transpose()?;
    let named = readable(footer).filter(|_| wanted.every_field);
    let named = named.map(|(index, name)| Ok((name, add(index, "")?)));
    let named = named.collect::<Result<_>>()?;
    (projection.slots, projection.record, projection.named) = (slots, record, named);
    Ok((fields, projection))
}

/// The index of each field that can be read, and a name that tells it from the others.
fn readable(footer: &Footer) -> impl Iterator<Item = (usize, Vec<u8>)> {
    let names = to_ask_by(&Vec::from_iter(footer.fields.iter().map(|it| &it.name)));
    (names.into_iter().enumerate()).filter(|(index, _)| footer.fields[*index].kind.is_ok())
}

/// Makes `schema` that of the fields that a description has, and says which it lacks.
fn described(mut schema: Schema, footer: &Footer, request: &Request<'_>) -> Schema {
    schema.notices.extend(
        request
            .options
            .detects
            .then(|| "read with --format parquet".into()),
    );
    if let Some(header) = schema
        .header
        .as_mut()
        .filter(|_| request.wanted.every_field)
    {
        header.names = readable(footer).map(|(_, name)| name).collect();
        schema
            .notices
            .extend(footer.fields.iter().filter_map(|field| {
                let (name, what) = (&field.name, field.kind.err()?);
                Some(format!(
                    "'{name}' is left out, since it is {what}, which dipnet can't read"
                ))
            }));
    }
    schema
}

/// Whole records are rows of CSV, so the schema is that of such a file.
fn schema(footer: &Footer, request: &Request<'_>) -> Schema {
    let names = Vec::from_iter(footer.fields.iter().map(|it| it.name.clone().into_bytes()));
    let mut text = Vec::new();
    for name in &names {
        push_csv(name, &mut text);
        text.push(b',');
    }
    text.pop();
    text.push(b'\n');
    let numbered = request
        .wanted
        .fields
        .iter()
        .filter_map(|field| match *field {
            Field::Position(at) => Some((at, footer.fields.get(at.checked_sub(1)?)?.name.clone())),
            _ => None,
        });
    Schema {
        input: request.input.to_string(),
        head: footer.identity(),
        header: Some(Header { names, text }),
        separator: Some(b','),
        numbered: numbered.collect(),
        notices: Vec::from_iter(has_flags_for_text(request.options).then(|| {
            "this is Parquet, so the flags that say how text is laid out do not apply to it".into()
        })),
        ..Schema::default()
    }
}

fn has_flags_for_text(options: &ReadOptions) -> bool {
    options.delimiter.is_some()
        || options.decimal_mark.is_some()
        || options.escape.is_some()
        || options.unwrap.is_some()
        || options.strip_ansi
        || options.no_header
        || options.skip_lines > 0
        || !options.comment.is_empty()
}
