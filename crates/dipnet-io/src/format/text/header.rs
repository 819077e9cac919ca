//! The top of a CSV or TSV file: its separator, its titles and its header.

use dipnet_query::Field;

use super::quoting::{Dialect, Scanned};
use super::split::content_end;
use super::{BYTE_ORDER_MARK, Head};
use crate::format::names::{excerpt, fits};
use crate::format::schema::Header;

/// What the user said about a table, and the fields that they ask for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hints<'a> {
    pub(crate) separator: Option<u8>,
    pub(crate) multiline: bool,
    pub(crate) escape: Option<u8>,
    pub(crate) has_header: bool,
    pub(crate) decimal_comma: bool,
    pub(crate) comment: &'a [u8],
    pub(crate) fields: &'a [Field],
}

impl<'a> Hints<'a> {
    /// The hints for reading `head` as CSV.
    pub(crate) fn new(head: &Head<'a>) -> Self {
        Self {
            separator: head.options.delimiter,
            // Blocks of a container's log are cut at any line.
            multiline: head.options.unwrap.is_none(),
            escape: head.options.escape.filter(|&escape| escape != b'"'),
            has_header: !head.options.no_header,
            decimal_comma: head.options.decimal_mark == Some(b','),
            comment: &head.options.comment,
            fields: &head.wanted.fields,
        }
    }
}

/// What the first rows of a CSV or TSV file show.
#[derive(Clone, Debug)]
pub(crate) struct CsvTop {
    pub(crate) dialect: Dialect,
    pub(crate) header: Option<Header>,
    /// Where the records begin.
    pub(crate) body: usize,
    /// The first rows under the header.
    pub(crate) rows: Vec<Row>,
    pub(crate) notices: Vec<String>,
    /// The line of a quote that is left open in the header or above it.
    pub(crate) stray_quote: Option<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Row {
    pub(crate) cells: Vec<Vec<u8>>,
    pub(crate) start: usize,
    end: usize,
    has_stray_quote: bool,
    /// Whether a cell that is not quoted holds a quote, as when the separator is the wrong one.
    has_bare_quote: bool,
}

impl Row {
    /// The cells up to the last one that is filled.
    fn filled_width(&self) -> usize {
        self.cells
            .iter()
            .rposition(|cell| !cell.trim_ascii().is_empty())
            .map_or(0, |last| last + 1)
    }

    /// Whether its quotes are out of place, and a backslash may be why.
    fn has_escaped_quote(&self, text: &[u8]) -> bool {
        let opens = |cell: &Vec<u8>| cell.starts_with(b"\"");
        (self.has_stray_quote || (self.has_bare_quote && self.cells.iter().any(opens)))
            && memchr::memmem::find(&text[self.start..self.end], b"\\\"").is_some()
    }

    pub(crate) fn has_name(&self, name: &str) -> bool {
        self.cells.iter().any(|cell| fits(name, cell))
    }
}

/// In a tie, the earlier wins: commas turn up inside cells more often than the others do.
const SEPARATORS: [u8; 4] = [b'\t', b';', b',', b'|'];
const SAMPLE_ROWS: usize = 200;
/// Cells past this many in all are not sampled, which bounds the memory for very wide rows.
const SAMPLE_CELLS: usize = 100_000;

impl CsvTop {
    /// Reads the layout from the lines of `text` from `start` on. Unless `is_whole`, more may
    /// follow, and `None` asks for it.
    pub(crate) fn sniff(
        text: &[u8],
        start: usize,
        is_whole: bool,
        hints: Hints<'_>,
    ) -> Option<Self> {
        let (declared, start) = match separator_line(&text[start..]) {
            Some((separator, len)) => (Some(separator), start + len),
            None => (None, start),
        };
        let sample = |separator| {
            let dialect = Dialect {
                separator,
                multiline: hints.multiline,
                escape: hints.escape,
            };
            (dialect, rows(dialect, text, start, is_whole, hints.comment))
        };
        let (mut dialect, mut rows) = match hints.separator.or(declared) {
            Some(separator) => sample(separator),
            None => (SEPARATORS.into_iter().rev().map(sample))
                .map(|sample| (regularity(&sample.1), sample))
                .filter(|&((rows, _), _)| rows > 0)
                .max_by_key(|&((rows, width), (dialect, ref sample))| {
                    let marks_decimals = dialect.separator == b',' && splits_only_numbers(sample);
                    let cuts_quotes = sample.iter().any(|row| row.has_bare_quote);
                    (rows, !cuts_quotes, !marks_decimals, width)
                })
                .map(|(_, sample)| sample)
                .filter(|(_, rows)| !is_one_column(rows, hints.fields))
                .unwrap_or_else(|| sample(b',')),
        };
        let is_detected = hints.separator.or(declared).is_none();
        let may_split_numbers = is_detected && dialect.separator == b',' && may_be_numbers(&rows);
        if may_split_numbers && hints.decimal_comma {
            (dialect, rows) = sample(b';');
        }
        let mut table = Self {
            dialect,
            header: None,
            body: start,
            rows: vec![],
            notices: vec![],
            stray_quote: None,
        };
        let has_width = |width| rows.iter().any(|row| row.cells.len() == width);
        if may_split_numbers && !hints.decimal_comma && has_width(1) && has_width(2) {
            table.notices.push(
                "commas are read as separators; if this is one column of numbers such as 1,5, add \
                 --decimal-mark ,"
                    .into(),
            );
        }
        if hints.escape.is_none() && rows.iter().any(|row| row.has_escaped_quote(text)) {
            table.notices.push(
                "some quotes have a backslash before them, and are not read as part of their \
                 field; if they are, add --escape-char '\\'"
                    .into(),
            );
        }
        if !hints.has_header || rows.is_empty() {
            return (is_whole || !rows.is_empty()).then_some(table);
        }
        let titles = titles(&rows, hints.fields);
        if rows.len() < titles + 2 && !is_whole {
            return None;
        }
        table.rows = rows.split_off(titles + 1);
        let stray = rows.iter().find(|row| row.has_stray_quote);
        table.stray_quote = stray.map(|row| line_of(text, row.start));
        table.take_header(text, rows.pop()?, titles);
        Some(table)
    }

    fn take_header(&mut self, text: &[u8], header: Row, titles: usize) {
        let line = line_of(text, header.start);
        if titles > 0 {
            self.notices.push(format!(
                "the header is on line {line}; the rows above it are titles"
            ));
        }
        let named = header
            .cells
            .iter()
            .filter(|cell| !cell.trim_ascii().is_empty())
            .count();
        let widest = self.rows.iter().map(Row::filled_width).max().unwrap_or(0);
        if self.looks_like_data(&header) {
            self.notices.push(format!(
                "line {line} is taken as the header, but looks like data; if it is, add --no-header"
            ));
        } else if 2 * named < widest {
            self.notices.push(format!(
                "line {line} is taken as the header, but names only {named} of {widest} columns; \
                 if the header is further down, add --skip-lines"
            ));
        }
        let is_one_short = |row: &Row| row.cells.len() + 1 == header.cells.len();
        if header.cells[0].starts_with(b"#") && widest > 0 && self.rows.iter().all(is_one_short) {
            self.notices.push(format!(
                "the header has one more cell than the rows; if '{}' is only a marker, each name \
                 is one column off, so ask for fields by number",
                excerpt(&header.cells[0])
            ));
        }
        if self.has_spaces_after_separators() {
            self.notices.push(
                "a space follows each separator, and counts as part of the key after it".into(),
            );
        }
        let mut names = header.cells;
        // R writes row names in a first column, and no name for it.
        if widest == names.len() + 1 && self.rows.iter().all(|row| row.cells.len() == widest) {
            self.notices.push(
                "the rows have one more field than the header, so the first column has no name"
                    .into(),
            );
            names.insert(0, Vec::new());
        }
        self.body = header.end;
        self.header = Some(Header {
            names,
            text: text[header.start..header.end].to_vec(),
        });
    }

    /// Goes by most cells, since those that are quoted or empty often lack the space.
    fn has_spaces_after_separators(&self) -> bool {
        let later_cells = self.rows.iter().flat_map(|row| &row.cells[1..]);
        let starts = later_cells.filter_map(|cell| cell.first());
        2 * starts.clone().filter(|&&byte| byte == b' ').count() > starts.count()
    }

    /// A name is seldom a number or a date, and seldom turns up again in its own column.
    fn looks_like_data(&self, header: &Row) -> bool {
        let is_figure = |cell: &[u8]| {
            cell.iter().any(u8::is_ascii_digit)
                && cell
                    .iter()
                    .all(|byte| b"0123456789+-.,:/ TZ".contains(byte))
        };
        let recurs = |column: usize, cell: &Vec<u8>| {
            let mut others = self.rows.iter().filter(|row| row.cells != header.cells);
            !cell.is_empty() && others.any(|row| row.cells.get(column) == Some(cell))
        };
        header
            .cells
            .iter()
            .enumerate()
            .any(|(column, cell)| is_figure(cell) || recurs(column, cell))
    }
}

/// The number of the line that holds `offset`.
pub(crate) fn line_of(text: &[u8], offset: usize) -> usize {
    memchr::memchr_iter(b'\n', &text[..offset]).count() + 1
}

/// The separator that a first line such as `sep=;` declares, and that line's length.
fn separator_line(text: &[u8]) -> Option<(u8, usize)> {
    let len = memchr::memchr(b'\n', text)? + 1;
    let line = &text[..content_end(text, 0, len)];
    let line = line
        .strip_prefix(b"\"")
        .and_then(|line| line.strip_suffix(b"\""))
        .unwrap_or(line);
    let (key, value) = line.split_at_checked(4)?;
    let (&separator, padding) = value.split_first()?;
    let declares =
        key.eq_ignore_ascii_case(b"sep=") && padding.iter().all(|&byte| byte == separator);
    (declares && separator != b'"').then_some((separator, len))
}

/// The first rows that hold anything.
fn rows(
    dialect: Dialect,
    text: &[u8],
    mut start: usize,
    is_whole: bool,
    comment: &[u8],
) -> Vec<Row> {
    let (mut rows, mut cells_sampled) = (Vec::new(), 0);
    while start < text.len()
        && rows.len() < SAMPLE_ROWS
        && (cells_sampled < SAMPLE_CELLS || rows.len() < 2)
    {
        if text[start..].starts_with(BYTE_ORDER_MARK) {
            start += BYTE_ORDER_MARK.len();
            continue;
        } else if !comment.is_empty() && text[start..].starts_with(comment) {
            start += memchr::memchr(b'\n', &text[start..]).map_or(text.len(), |len| len + 1);
            continue;
        }
        let (mut cells, mut has_bare_quote) = (Vec::new(), false);
        let scanned = dialect.scan(text, start, |field| {
            has_bare_quote |= !field.quoted && text[field.range.clone()].contains(&b'"');
            if cells.len() < SAMPLE_CELLS {
                let mut cell = Vec::new();
                dialect.unescape(&field, text, &mut cell);
                cells.push(cell);
            }
        });
        let end = match scanned {
            Scanned::StrayQuote { open: true, .. } if !is_whole => break,
            Scanned::StrayQuote { end, .. } => {
                cells.push(text[start..end].trim_ascii().to_vec());
                end
            }
            Scanned::Record { end } => end,
        };
        let has_stray_quote = matches!(scanned, Scanned::StrayQuote { .. });
        let row = Row {
            cells,
            start,
            end,
            has_stray_quote,
            has_bare_quote,
        };
        if row.filled_width() > 0 {
            cells_sampled += row.cells.len();
            rows.push(row);
        }
        start = end;
    }
    rows
}

/// How many rows share the commonest width of two or more cells, and that width.
fn regularity(rows: &[Row]) -> (usize, usize) {
    let widths = || {
        rows.iter()
            .map(|row| row.cells.len())
            .filter(|&width| width > 1)
    };
    let sharing = |width| widths().filter(|&other| other == width).count();
    widths()
        .map(|width| (sharing(width), width))
        .max()
        .unwrap_or_default()
}

/// Whether every comma that made these rows could be that of a number, in a table that has another
/// separator.
fn splits_only_numbers(rows: &[Row]) -> bool {
    let is_digit = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_digit);
    let parts_two = |cell: &[u8]| cell.iter().any(|byte| SEPARATORS.contains(byte));
    rows.iter().all(|Row { cells, .. }| {
        (cells.windows(2)).all(|pair| is_digit(pair[0].last()) && is_digit(pair[1].first()))
            && cells.windows(3).all(|three| parts_two(&three[1]))
    })
}

/// Whether commas may have made these rows out of one column of numbers such as `-1.234,5`.
fn may_be_numbers(rows: &[Row]) -> bool {
    let is_digits = |cell: &[u8], others: &[u8]| {
        let is_allowed = |byte: &u8| byte.is_ascii_digit() || others.contains(byte);
        !cell.is_empty() && cell.iter().all(is_allowed)
    };
    let is_number = |row: &Row| match &row.cells[..] {
        [whole, fraction] => is_digits(whole, b"+-. ") && is_digits(fraction, b"eE+- "),
        _ => false,
    };
    (rows.iter()).all(|row| row.cells.len() == 1 || is_number(row))
}

/// Whether the separator that made these rows is only a character in some cells of one column.
fn is_one_column(rows: &[Row], fields: &[Field]) -> bool {
    rows[0].cells.len() == 1 && titles(rows, fields) == 0
}

/// How many leading rows are titles: in a table of several columns, those with one filled cell.
fn titles(rows: &[Row], fields: &[Field]) -> usize {
    let Some(first_wide) = rows.iter().position(|row| row.filled_width() > 1) else {
        return 0;
    };
    let (above, table) = rows.split_at(first_wide);
    let is_asked = |row: &Row| {
        fields
            .iter()
            .any(|field| matches!(field, Field::Name(name) if row.has_name(name)))
    };
    let wide_rows = table.iter().filter(|row| row.cells.len() > 1).count();
    let has_several_columns = is_asked(&table[0])
        || !above.first().is_some_and(is_asked)
            && (wide_rows > 1 && 2 * wide_rows > table.len()
                || above.iter().all(|row| row.cells.len() > 1));
    if has_several_columns { first_wide } else { 0 }
}

/// The name and flag of the format that text split on blanks seems to be in.
pub(crate) fn resemblance(
    head: &[u8],
    body: usize,
    hints: Hints<'_>,
) -> Option<(&'static str, &'static str)> {
    let first_line = head[body..]
        .trim_ascii_start()
        .split(|&byte| byte == b'\n')
        .next()?
        .trim_ascii();
    if first_line.starts_with(b"{") && first_line.ends_with(b"}") {
        return Some(("JSON", "--jsonl"));
    }
    let table = CsvTop::sniff(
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
