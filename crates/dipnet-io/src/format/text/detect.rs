//! Picks the format of an input by its first lines, for a user who does not know it.

use dipnet_query::Number;
use fearless_simd::{Level, dispatch};

use super::header::{CsvTop, Hints};
use super::masks::WIDTH;
use super::rewrite::Rewriter;
use super::split::{Cell, Cells, Split, Text};
use super::{Framing, Head, TextFormat, likeness};
use crate::format::combined::{Combined, CombinedSplitter};
use crate::format::csv::{Csv, Tsv};
use crate::format::json::Json;
use crate::format::jsonl::{JsonSplitter, Jsonl};
use crate::format::logfmt::Logfmt;
use crate::format::plain::Plain;
use crate::format::syslog::{Syslog, SyslogSplitter};
use crate::format::w3c::W3c;
use crate::format::zeek::Zeek;
use crate::format::{ReadOptions, Wanted};

/// How many lines are looked at.
const LINES: usize = 100;

/// The format of the input that begins with `start`, or `None` if more of it is needed. A table
/// whose first row is all numbers gets `no_header` set in `options`.
pub(super) fn format(
    start: &[u8],
    is_whole: bool,
    options: &mut ReadOptions,
    wanted: &Wanted,
) -> Option<Box<dyn TextFormat>> {
    let is_bare = options.unwrap.is_none() && options.delimiter.is_none();
    match likeness::by_start(start).filter(|_| is_bare) {
        Some((_, "zeek")) => return Some(Box::new(Zeek)),
        Some((_, "w3c")) => return Some(Box::new(W3c)),
        Some(_) => return Some(Box::new(Json)),
        None => {}
    }
    let lines = &start[..memchr::memrchr(b'\n', start).map_or(0, |end| end + 1)];
    let mut rewriter = Rewriter::new(options, Framing::Lines);
    rewriter.rewrite(lines);
    let head = Head::new(rewriter.lines(lines), is_whole, options, wanted)?;
    let sample = Sample::of(&head);
    if sample.lines().count() < 2 && !is_whole {
        return None;
    } else if let Some(format) = sample.log_format().filter(|_| options.delimiter.is_none()) {
        return Some(format);
    }
    let Some(table) = table(&head) else {
        return Some(Box::new(Plain));
    };
    let names = table
        .header
        .as_ref()
        .map_or(&[][..], |header| &header.names);
    options.no_header |= names.iter().all(|name| is_number(name));
    Some(match table.dialect.separator {
        b'\t' => Box::new(Tsv),
        _ => Box::new(Csv),
    })
}

/// What tells the user how to read the same input with any command.
pub(super) fn notice(format: &dyn TextFormat, options: &ReadOptions) -> Option<String> {
    let header = if options.no_header {
        " --no-header"
    } else {
        ""
    };
    Some(match (format.describe().name, options.delimiter) {
        ("plain", None) => "read with no flag, as lines that are split on blanks".into(),
        ("plain" | "regex" | "log-format", _) => return None,
        (name @ ("csv" | "tsv" | "jsonl"), _) => format!("read with --{name}{header}"),
        (name, _) => format!("read with --format {name}"),
    })
}

/// The first lines that are neither blank nor comments, with padding after them.
struct Sample(Vec<u8>);

impl Sample {
    fn of(head: &Head<'_>) -> Self {
        let comment = &head.options.comment;
        let lines = (head.rest().split_inclusive(|&byte| byte == b'\n'))
            .filter(|line| !line.trim_ascii().is_empty())
            .filter(|line| comment.is_empty() || !line.starts_with(comment));
        Self(
            lines
                .take(LINES)
                .flatten()
                .copied()
                .chain([0; WIDTH])
                .collect(),
        )
    }

    fn text(&self) -> Text<'_> {
        Text {
            padded: &self.0,
            len: self.0.len() - WIDTH,
        }
    }

    fn lines(&self) -> impl Iterator<Item = &[u8]> {
        self.text().records().split_inclusive(|&byte| byte == b'\n')
    }

    /// Whether over half of the lines, each given with its start, pass `test`. The others may be
    /// damaged, or the rest of a message.
    fn mostly(&self, mut test: impl FnMut(&[u8], usize) -> bool) -> bool {
        let mut end = 0;
        let passed = self.lines().filter(|line| {
            end += line.len();
            test(line.trim_ascii(), end - line.len())
        });
        2 * passed.count() > self.lines().count()
    }

    /// Whether most lines begin with one of `starts`, or with anything if there are none, and
    /// `splitter` reads them and finds its `slots`.
    fn suits(&self, mut splitter: impl Split, slots: usize, starts: &[u8]) -> bool {
        let mut cells = Cells::new(slots);
        self.mostly(|line, start| {
            let record = dispatch!(Level::new(), simd => splitter.split(simd, self.text(), start, &mut cells));
            (starts.is_empty() || starts.contains(&line[0])) && record.flaw.is_none() && !cells.slots.contains(&Cell::Absent)
        })
    }

    fn log_format(&self) -> Option<Box<dyn TextFormat>> {
        // Any line that begins with a time could be syslog's, but few go on to name a program.
        let with_program = SyslogSplitter { indices: vec![2] };
        Some(if self.suits(JsonSplitter::new(&[]), 0, b"{[") {
            Box::new(Jsonl)
        } else if self.suits(
            CombinedSplitter {
                indices: Vec::new(),
            },
            0,
            b"",
        ) {
            Box::new(Combined)
        } else if self.mostly(|line, _| begins_with_pair(line)) {
            Box::new(Logfmt)
        } else if self.suits(with_program, 1, b"") {
            Box::new(Syslog)
        } else {
            return None;
        })
    }
}

fn begins_with_pair(line: &[u8]) -> bool {
    let key = line
        .iter()
        .take_while(|it| it.is_ascii_alphanumeric() || b"_.-@".contains(it));
    matches!(key.count(), len @ 1.. if line.get(len) == Some(&b'='))
}

fn is_number(cell: &[u8]) -> bool {
    str::from_utf8(cell).is_ok_and(|text| text.parse::<Number>().is_ok())
}

/// The top of the input, if it is a table: most rows have a cell for each of several names, or one
/// name stands above a column of numbers.
fn table(head: &Head<'_>) -> Option<CsvTop> {
    let hints = Hints {
        has_header: true,
        ..Hints::new(head)
    };
    let top = CsvTop::sniff(head.text, head.start, true, hints)?;
    let (names, rows) = (&top.header.as_ref()?.names, &top.rows);
    let regular = rows.iter().filter(|row| row.cells.len() == names.len());
    let is_table = match &names[..] {
        [name] => {
            !is_number(name) && !rows.is_empty() && rows.iter().all(|row| is_number(&row.cells[0]))
        }
        // A comma in a sentence has a space after it, and one in a time has a space before the time.
        [first, ..]
            if first.contains(&b' ')
                && top.dialect.separator == b','
                && (names.iter().any(|name| name.starts_with(b" "))
                    || (names.len() == 2 && first[0].is_ascii_digit())) =>
        {
            false
        }
        _ => 3 * regular.count() >= 2 * rows.len(),
    };
    is_table.then_some(top)
}
