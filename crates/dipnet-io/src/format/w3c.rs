//! The W3C extended log format, as IIS, CloudFront, Exchange and proxies write it.
//!
//! `#Fields:` names the columns. Blanks separate them, `-` is missing, and a string may be in
//! quotes, with `""` for a quote.

use std::ops::Range;

use dipnet_query::Field;
use fearless_simd::Simd;

use super::names::fits;
use super::text::directives::{self, Columns, Directives};
use super::text::masks::find_in_line;
use super::text::quoting::{Dialect, RawField};
use super::text::split::{Cell, Cells};
use super::text::{Head, Layout, TextFormat};
use super::{FormatInfo, Header, Wanted};
use crate::error::Result;

const DATE: &str = "#Date:";
/// Windows Firewall writes `Local` here.
const TIME_FORMAT: &str = "#Time Format:";

#[derive(Clone, Debug)]
pub(super) struct W3c;

impl TextFormat for W3c {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "w3c",
            aliases: &[],
            extensions: &[],
            help: "IIS, CloudFront and other logs whose columns are named by #Fields: lines",
            time_field: Some("time"),
            takes_delimiter: false,
        }
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        let mut layout = directives::layout::<W3cColumns>(head);
        let has = |header: &Header, name| header.names.iter().any(|it| fits(name, it));
        if let Some(schema) = layout.as_mut().map(|layout| &mut layout.schema)
            && (schema.header.as_ref()).is_some_and(|it| has(it, "time") && !has(it, "date"))
            && !head.wanted.clocks.is_empty()
        {
            let notice = "there is no `date` column, so each record has the day of the last #Date: \
                line, also if the log goes on past midnight";
            schema.notices.push(notice.into());
        }
        Ok(layout)
    }
}

#[derive(Clone)]
struct W3cColumns {
    names: Vec<Vec<u8>>,
    indices: Vec<Option<usize>>,
    /// Exchange separates with commas, in `#Fields:` too.
    has_commas: bool,
    clock: Option<Clock>,
    /// The fields of the present line.
    fields: Vec<RawField>,
}

/// The column `time` holds only the time of day. As a record's time, it needs a date and a zone.
#[derive(Clone)]
struct Clock {
    slot: usize,
    date_column: Option<usize>,
    /// From `#Date:`, for a log with no such column.
    date: Vec<u8>,
    /// The format's times are in UTC, whatever `--tz` is.
    zone: &'static [u8],
}

impl Columns for W3cColumns {
    const DIRECTIVES: &'static [&'static str] = &[DATE, TIME_FORMAT, Self::FIELDS];
    const FIELDS: &'static str = "#Fields:";
    const VARYING: &'static str = DATE;

    fn new(directives: &Directives, wanted: &Wanted) -> Option<Self> {
        let list = directives.get(Self::FIELDS)?.trim_ascii();
        let has_commas = list.contains(&b',') && !list.iter().any(u8::is_ascii_whitespace);
        let names = list.split(|&it| it.is_ascii_whitespace() || (has_commas && it == b','));
        let names = Vec::from_iter(names.filter(|it| !it.is_empty()).map(Vec::from));
        let column = |name: &str| names.iter().position(|it| fits(name, it));
        let mut indices = directives::indices(&names, wanted);
        let is_time =
            |slot: &usize| matches!(&wanted.fields[*slot], Field::Name(it) if it == "time");
        let slot = wanted.clocks.iter().flatten().copied().find(is_time);
        if let Some(slot) = slot {
            indices[slot] = column("time").or(column("date-time")).or(column("date"));
        }
        let is_local = directives
            .get(TIME_FORMAT)
            .is_some_and(|it| fits("local", it));
        let date = directives.get(DATE).unwrap_or_default().trim_ascii();
        let clock = slot.filter(|_| column("time").is_some()).map(|slot| Clock {
            slot,
            date_column: column("date"),
            date: date.iter().take_while(|&&it| it != b' ').copied().collect(),
            zone: if is_local || wanted.has_time_format {
                b""
            } else {
                b"Z"
            },
        });
        Some(Self {
            names,
            indices,
            has_commas,
            clock,
            fields: Vec::new(),
        })
    }

    fn names(&self) -> &[Vec<u8>] {
        &self.names
    }

    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: &[u8],
        line: Range<usize>,
        cells: &mut Cells,
    ) -> bool {
        // Where tabs separate the fields, a value may hold spaces or be empty.
        let has_tabs = find_in_line(simd, text, line.start, [b'\t']) < line.end;
        let separators: &[u8] = match (self.has_commas, has_tabs) {
            (true, _) => b",",
            (false, true) => b"\t ",
            (false, false) => b" ",
        };
        for &separator in separators {
            if self.find_fields(simd, text, line.clone(), separator) {
                self.set(text, cells);
                return true;
            }
        }
        false
    }
}

impl W3cColumns {
    /// Returns whether there is one for each name. A space as `separator` is any run of blanks.
    #[inline(always)]
    fn find_fields<S: Simd>(
        &mut self,
        simd: S,
        text: &[u8],
        line: Range<usize>,
        separator: u8,
    ) -> bool {
        let stops = [separator, if separator == b' ' { b'\t' } else { separator }];
        let mut at = line.start;
        self.fields.clear();
        while at <= line.end && self.fields.len() <= self.names.len() {
            let close = (text[at] == b'"').then(|| closing_quote(&text[..line.end], at, stops));
            let (range, end) = match close.flatten() {
                Some(close) => (at + 1..close, close + 1),
                None => {
                    let end = find_in_line(simd, text, at, stops).min(line.end);
                    (at..end, end)
                }
            };
            if end > at || separator != b' ' {
                let quoted = range.start > at;
                self.fields.push(RawField { range, quoted });
            }
            at = end + 1;
        }
        self.fields.len() == self.names.len()
    }

    #[inline(always)]
    fn set(&self, text: &[u8], cells: &mut Cells) {
        cells.unescaped.clear();
        for (slot, index) in self.indices.iter().enumerate() {
            cells.slots[slot] = match index.map(|index| &self.fields[index]) {
                None => Cell::Absent,
                Some(field) if !field.quoted && text[field.range.clone()] == *b"-" => Cell::Null,
                Some(field) => Dialect::CSV.cell(field, text, cells),
            };
        }
        if let Some(clock) = &self.clock
            && let Cell::Text(time) = cells.slots[clock.slot].clone()
            && matches!(text[time.clone()], [_, b':', ..] | [_, _, b':', ..])
        {
            let date = clock
                .date_column
                .map(|it| &text[self.fields[it].range.clone()]);
            let parts = [date.unwrap_or(&clock.date), b" ", &text[time], clock.zone];
            let join = |joined: &mut Vec<u8>| parts.iter().for_each(|it| joined.extend(*it));
            cells.slots[clock.slot] = cells.unescape(join);
        }
    }
}

/// The quote that closes the string at `open`. IIS quotes nothing, and logs a client's own quotes
/// as they come, so a string must also be followed by one of `stops` or by the end of `line`.
fn closing_quote(line: &[u8], open: usize, stops: [u8; 2]) -> Option<usize> {
    let close = Dialect::CSV.closing_quote(line, open + 1)?;
    (line.get(close + 1).is_none_or(|next| stops.contains(next))).then_some(close)
}
