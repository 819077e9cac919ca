//! What the top of one input says about how to read the rest.

use std::sync::Arc;

use anyhow::{Result, anyhow, bail};
use dipnet_query::internal::PlanPlumbing;
use dipnet_query::{Batch, Clock, Field, Plan};

use super::format::combined::{self, Combined};
use super::format::csv::Csv;
use super::format::json::Json;
use super::format::logfmt::Logfmt;
use super::format::pattern::Groups;
use super::format::plain::{Blanks, Delimited};
use super::format::quoting::Dialect;
use super::header::{Header, Hints, Table, line_of};
use super::names::{self, index_of, name_of, resolve};
use super::{Format, Input, ReadOptions};

pub(super) const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// The fields to find in each record. A field's slot is its place in `fields`.
#[derive(Clone, Debug)]
pub(crate) struct Wanted {
    pub(super) fields: Vec<Field>,
    /// How many of the first slots are the batch's own columns.
    pub(super) columns: usize,
    /// The slot of each of the batch's clocks, or `None` for arrival time.
    pub(super) clocks: Vec<Option<usize>>,
    /// The slot of a clock that holds only the date, and that of its time of day.
    pub(super) date_and_time: Option<[usize; 2]>,
    pub(super) words: Option<Vec<usize>>,
    /// Whether a condition orders the field `time` by its bytes.
    orders_time_as_text: bool,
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
            orders_time_as_text: plans.iter().any(|plan| plan.orders_as_text("time")),
        }
    }

    fn indices(&self, find: impl Fn(&Field) -> Result<usize>) -> Result<Vec<usize>> {
        self.fields.iter().map(find).collect()
    }
}

#[derive(Clone, Debug)]
pub(super) enum Splitter {
    Blanks(Blanks),
    Delimited(Delimited),
    Csv(Csv),
    Json(Json),
    Combined(Combined),
    Logfmt(Logfmt),
    Groups(Groups),
}

/// Keeps inputs whose records are used whole to the columns of the first.
#[derive(Debug, Default)]
pub(crate) struct SameColumns(Option<Arc<Layout>>);

impl SameColumns {
    /// Tells whether this is the first input that has a header or a record.
    pub(crate) fn admit(&mut self, layout: &Arc<Layout>) -> Result<bool> {
        match &self.0 {
            _ if layout.is_empty => Ok(false),
            Some(first) if layout.has_columns_of(first) => Ok(false),
            Some(first) => bail!(
                "{} has other columns than {}, or has them in another order, so their whole records \
                 don't go together",
                layout.input,
                first.input
            ),
            None => Ok(self.0.replace(layout.clone()).is_none()),
        }
    }
}

/// How one input is read.
#[derive(Debug)]
pub(crate) struct Layout {
    input: Input,
    pub(super) splitter: Splitter,
    /// Set for CSV and TSV, whose records are not simply lines.
    pub(super) dialect: Option<Dialect>,
    /// What separates the fields, besides blanks.
    pub(super) separator: Option<u8>,
    header: Option<Header>,
    /// The names of the columns that were asked for by number.
    numbered: Vec<(usize, String)>,
    /// Where the records begin.
    pub(super) body: usize,
    /// The text before them.
    pub(super) head: Vec<u8>,
    pub(super) notices: Vec<String>,
    /// Whether the input is known to hold neither a header nor a record.
    is_empty: bool,
    /// Whether this is a table whose whole records look like its cells, but for their quotes.
    pub(crate) is_one_quoted_column: bool,
}

impl Layout {
    /// Reads the layout from an input's first lines. Unless `is_whole`, `None` asks for more.
    pub(super) fn sniff(
        input: &Input,
        head: &[u8],
        is_whole: bool,
        options: &ReadOptions,
        wanted: &Wanted,
    ) -> Result<Option<Self>> {
        let line_ends = memchr::memchr_iter(b'\n', head).map(|line_feed| line_feed + 1);
        let top = if head.starts_with(BYTE_ORDER_MARK) {
            BYTE_ORDER_MARK.len()
        } else {
            0
        };
        let body = std::iter::once(top)
            .chain(line_ends)
            .nth(options.skip_lines)
            .unwrap_or(head.len());
        if body == head.len() && !is_whole {
            return Ok(None);
        }
        let names: Vec<&str> = (wanted.fields.iter())
            .filter_map(|field| {
                if let Field::Name(name) = field {
                    Some(&**name)
                } else {
                    None
                }
            })
            .collect();
        let hints = Hints {
            separator: options.delimiter,
            multiline: true,
            has_header: options.has_header,
            decimal_comma: options.decimal_mark == Some(b','),
            comment: &options.comment,
            names: &names,
        };
        let mut layout = Self {
            input: input.clone(),
            splitter: Splitter::Blanks(Blanks::new(Vec::new())),
            dialect: None,
            separator: None,
            header: None,
            numbered: Vec::new(),
            body,
            head: Vec::new(),
            notices: Vec::new(),
            is_one_quoted_column: false,
            is_empty: is_whole && head[body..].trim_ascii().is_empty(),
        };
        layout.splitter = match options
            .format
            .clone()
            .unwrap_or_else(|| Format::by_name(input))
        {
            Format::Csv => return layout.of_table(head, is_whole, hints, wanted),
            Format::Tsv => {
                let separator = hints.separator.or(Some(b'\t'));
                let hints = Hints {
                    separator,
                    multiline: false,
                    ..hints
                };
                return layout.of_table(head, is_whole, hints, wanted);
            }
            Format::Plain => layout.plain(head, hints, wanted)?,
            Format::Jsonl => {
                refuse_json_array(&head[body..], wanted)?;
                Splitter::Json(Json::new(&wanted.fields))
            }
            Format::Combined => {
                let indices = wanted.indices(|field| resolve(field, &combined::FIELDS))?;
                if wanted.orders_time_as_text {
                    layout.notices.push(
                        "`time` is text such as 29/Jan/2025, and is compared by its bytes; for \
                         the time, write System.Timestamp >= '2025-01-29T12:00:00Z'"
                            .into(),
                    );
                }
                Splitter::Combined(Combined { indices })
            }
            Format::Logfmt => Splitter::Logfmt(Logfmt {
                keys: wanted.fields.iter().map(name_of).collect(),
            }),
            Format::Regex(pattern) => {
                let groups = pattern.group_names();
                if groups.is_empty() && !wanted.fields.is_empty() {
                    bail!("--regex has no groups, so there are no fields; put each one in ( )");
                }
                Splitter::Groups(Groups::new(
                    &pattern,
                    wanted.indices(|field| resolve(field, &groups))?,
                ))
            }
        };
        Ok(Some(layout))
    }

    fn plain(&mut self, head: &[u8], hints: Hints<'_>, wanted: &Wanted) -> Result<Splitter> {
        let advice = "these fields have only numbers, from 1. For names, add --csv, --tsv, --jsonl, \
                      --format or --regex";
        let indices = wanted.indices(|field| index_of(field, advice))?;
        self.separator = hints.separator;
        if let Some(delimiter) = hints.separator {
            return Ok(Splitter::Delimited(Delimited::new(delimiter, indices)));
        }
        if let Some((name, flag)) =
            resemblance(head, self.body, hints).filter(|_| !indices.is_empty())
        {
            self.notices.push(format!(
                "this looks like {name}, but is split on blanks; add {flag}"
            ));
        }
        Ok(Splitter::Blanks(Blanks::new(indices)))
    }

    fn of_table(
        mut self,
        head: &[u8],
        is_whole: bool,
        hints: Hints<'_>,
        wanted: &Wanted,
    ) -> Result<Option<Self>> {
        let Some(table) = Table::sniff(head, self.body, is_whole, hints) else {
            return Ok(None);
        };
        if let Some(line) = table.stray_quote {
            bail!("line {line}: a quote is not closed, so the header can't be read");
        }
        if !hints.multiline && table.header.as_ref().is_some_and(|it| it.names.len() == 1) {
            let as_csv = Hints {
                separator: None,
                multiline: true,
                ..hints
            };
            if resemblance(head, self.body, as_csv).is_some() {
                let is_missing = |field| {
                    table
                        .header
                        .iter()
                        .any(|it| resolve(field, &it.names).is_err())
                };
                if wanted.fields.iter().any(is_missing) {
                    return self.of_table(head, is_whole, as_csv, wanted);
                }
                self.notices.push(
                    "this looks like CSV, but is read as TSV of one column; add --csv".into(),
                );
            }
        }
        let indices = match &table.header {
            Some(header) => wanted.indices(|field| {
                resolve(field, &header.names).map_err(|error| {
                    match table
                        .rows
                        .iter()
                        .take(20)
                        .find(|row| row.has_name(&name_of(field)))
                    {
                        Some(row) if matches!(field, Field::Name(_)) => {
                            let line = line_of(head, row.start);
                            anyhow!(
                                "{error}. If line {line} is the header, add --skip-lines {}",
                                line - 1
                            )
                        }
                        _ => error,
                    }
                })
            })?,
            // An empty file has no columns to miss.
            None if hints.has_header => vec![0; wanted.fields.len()],
            None => wanted
                .indices(|field| index_of(field, "with --no-header, fields have only numbers"))?,
        };
        self.notices.extend(table.notices);
        self.is_one_quoted_column = table.rows.iter().all(|row| row.cells.len() == 1)
            && table.rows.iter().any(|row| head[row.start] == b'"');
        if let Some(header) = &table.header {
            self.note_numbered(header, &wanted.fields, &indices);
        }
        self.splitter = Splitter::Csv(Csv::new(table.dialect, table.header.as_ref(), indices));
        (self.dialect, self.separator) = (Some(table.dialect), Some(table.dialect.separator));
        (self.header, self.body) = (table.header, table.body);
        Ok(Some(self))
    }

    fn note_numbered(&mut self, header: &Header, fields: &[Field], indices: &[usize]) {
        for (field, &index) in fields.iter().zip(indices) {
            if *field == Field::Position(index + 1) {
                let (number, name) = (index + 1, names::excerpt(header.names[index].trim_ascii()));
                let is_named_so = |column: &Vec<u8>| names::fits(&number.to_string(), column);
                if header.names.iter().any(is_named_so) && !is_named_so(&header.names[index]) {
                    self.notices.push(format!(
                        "{number} is taken as a position, that of '{name}'; for the column named \
                         {number}, write '\"{number}\"'"
                    ));
                }
                self.numbered.push((number, name));
            }
        }
    }

    pub(crate) fn input(&self) -> &Input {
        &self.input
    }

    /// The text before the first record. With the bytes of every block, it makes up the input.
    pub(crate) fn head(&self) -> &[u8] {
        &self.head
    }

    /// The extension of a file that is read in this format.
    pub(crate) fn extension(&self) -> &'static str {
        match (&self.splitter, self.dialect) {
            (_, Some(dialect)) if dialect.multiline => "csv",
            (_, Some(_)) => "tsv",
            (Splitter::Json(_), _) => "jsonl",
            _ => "log",
        }
    }

    /// The header row as it is written, with its line end.
    pub(crate) fn header(&self) -> Option<&[u8]> {
        self.header.as_ref().map(|header| &header.text[..])
    }

    /// Whether whole records of the two inputs mean the same, column by column.
    fn has_columns_of(&self, other: &Self) -> bool {
        let (Some(ours), Some(theirs)) = (&self.header, &other.header) else {
            return self.header.is_some() == other.header.is_some();
        };
        let same = |(a, b): (&Vec<u8>, &Vec<u8>)| names::fits(&String::from_utf8_lossy(a), b);
        self.separator == other.separator
            && ours.names.len() == theirs.names.len()
            && ours.names.iter().zip(&theirs.names).all(same)
    }

    /// A warning, if a number stands for one column here and for another in `other`.
    pub(super) fn renumbering(&self, other: &Self) -> Option<String> {
        let mut pairs = self.numbered.iter().zip(&other.numbered);
        let ((number, ours), (_, theirs)) =
            pairs.find(|(a, b)| !names::fits(&a.1, b.1.as_bytes()))?;
        Some(format!(
            "field {number} is '{ours}' here, but '{theirs}' in {}; ask for it by name",
            other.input
        ))
    }

    /// Whether a field's name is only known to be right once some record has it.
    pub(super) fn has_open_names(&self) -> bool {
        matches!(self.splitter, Splitter::Json(_) | Splitter::Logfmt(_))
    }
}

/// The name and flag of the format that text split on blanks seems to be in.
fn resemblance(head: &[u8], body: usize, hints: Hints<'_>) -> Option<(&'static str, &'static str)> {
    let first_line = head[body..]
        .trim_ascii_start()
        .split(|&byte| byte == b'\n')
        .next()?
        .trim_ascii();
    if first_line.starts_with(b"{") && (first_line.ends_with(b"}") || first_line.len() == 1) {
        return Some(("JSON", "--jsonl"));
    }
    let table = Table::sniff(
        head,
        body,
        true,
        Hints {
            has_header: true,
            ..hints
        },
    )?;
    let (header, separator) = (table.header?, table.dialect.separator);
    let columns = header.names.len();
    let is_regular = columns > 1 && table.rows.iter().all(|row| row.cells.len() == columns);
    if separator == b'\t' {
        let mut cells = table.rows.iter().flat_map(|row| &row.cells);
        let splits_otherwise = cells.any(|cell| cell.is_empty() || cell.contains(&b' '));
        return (is_regular && splits_otherwise).then_some(("TSV", "--tsv, or -d '\\t'"));
    }
    // A comma in a sentence has a space after it, and one in a time has a space before the time.
    let is_prose = header.names[0].contains(&b' ')
        && (columns == 2 || header.names.iter().any(|name| name.starts_with(b" ")));
    (is_regular && !is_prose).then_some(("CSV", "--csv"))
}

fn refuse_json_array(text: &[u8], wanted: &Wanted) -> Result<()> {
    let by_index =
        |field: &Field| matches!(field, Field::Position(_)) || name_of(field).starts_with('[');
    if let [b'[', rest @ ..] = text.trim_ascii_start()
        && matches!(rest.trim_ascii_start(), [] | [b'{', ..])
        && !wanted.fields.iter().any(by_index)
    {
        bail!("this is one JSON array, not one value on each line; pipe it through `jq -c '.[]'`");
    }
    Ok(())
}
