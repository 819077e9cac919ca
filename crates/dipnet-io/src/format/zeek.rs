//! Zeek's tab-separated logs. Directives name the columns, the separator, and what stands for a
//! value that is missing or empty. A byte that would be taken for one of those is written `\xHH`.

use std::ops::Range;

use fearless_simd::Simd;

use super::text::directives::{self, Columns, Directives};
use super::text::masks::{Marks, WIDTH, Window, through_first};
use super::text::split::{Cell, Cells};
use super::text::{Head, Layout, TextFormat};
use super::{FormatInfo, Wanted};
use crate::error::{Result, fail};

const SEPARATOR: &str = "#separator";
const EMPTY: &str = "#empty_field";
const UNSET: &str = "#unset_field";

#[derive(Clone, Debug)]
pub(super) struct Zeek;

impl TextFormat for Zeek {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "zeek",
            aliases: &[],
            extensions: &[],
            help: "Zeek's logs, whose columns are named by #fields lines",
            time_field: Some("ts"),
            takes_delimiter: false,
        }
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        if head.rest().starts_with(b"{\"") {
            fail!(Input, "this log is in JSON; read it with --jsonl --time ts");
        }
        Ok(directives::layout::<ZeekColumns>(head))
    }
}

#[derive(Clone)]
struct ZeekColumns {
    names: Vec<Vec<u8>>,
    indices: Vec<Option<usize>>,
    separator: u8,
    empty: Vec<u8>,
    unset: Vec<u8>,
    separators: Marks,
}

impl Columns for ZeekColumns {
    const DIRECTIVES: &'static [&'static str] = &[
        SEPARATOR,
        "#set_separator",
        EMPTY,
        UNSET,
        "#path",
        Self::VARYING,
        Self::FIELDS,
        "#types",
    ];
    const FIELDS: &'static str = "#fields";
    const VARYING: &'static str = "#open";

    fn new(directives: &Directives, wanted: &Wanted) -> Option<Self> {
        // The separator follows the name of each directive but its own.
        let (&separator, names) = directives.get(Self::FIELDS)?.split_first()?;
        let names = Vec::from_iter(names.split(|&byte| byte == separator).map(Vec::from));
        let value = |name| directives.get(name)?.get(1..);
        let indices = directives::indices(&names, wanted);
        let columns = Vec::from_iter(indices.iter().map(|index| index.unwrap_or(0)));
        Some(Self {
            names,
            indices,
            separator,
            empty: value(EMPTY).unwrap_or(b"(empty)").into(),
            unset: value(UNSET).unwrap_or(b"-").into(),
            separators: Marks::separating(&columns),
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
        self.separators.clear();
        let mut backslashes = 0;
        for at in line.clone().step_by(WIDTH) {
            let window = Window::load(simd, text, at);
            let live = through_first(window.find(b'\n'));
            (self.separators).add(simd, at, window.find(self.separator) & live);
            backslashes |= window.find(b'\\') & live;
        }
        if self.separators.count() + 1 != self.names.len() {
            return false;
        }
        cells.unescaped.clear();
        for (slot, field) in self.separators.separated(line).enumerate() {
            cells.slots[slot] = match field.filter(|_| self.indices[slot].is_some()) {
                None => Cell::Absent,
                Some(field) => match &text[field.clone()] {
                    value if value == self.unset => Cell::Null,
                    value if value == self.empty => Cell::Text(field.end..field.end),
                    value if backslashes != 0 => cells.unescape(|plain| unescape(value, plain)),
                    _ => Cell::Text(field),
                },
            };
        }
        true
    }
}

fn unescape(mut value: &[u8], plain: &mut Vec<u8>) {
    let digit = |byte: u8| char::from(byte).to_digit(16).map(|it| it as u8);
    while let [first, rest @ ..] = value {
        let escaped = match (first, rest) {
            (b'\\', [b'\\', rest @ ..]) => Some((b'\\', rest)),
            (b'\\', [b'x', high, low, rest @ ..]) => {
                (digit(*high).zip(digit(*low))).map(|(high, low)| (high << 4 | low, rest))
            }
            _ => None,
        };
        let (byte, rest) = escaped.unwrap_or((*first, rest));
        plain.push(byte);
        value = rest;
    }
}
