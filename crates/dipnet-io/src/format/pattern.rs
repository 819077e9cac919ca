//! Fields as the groups of a regular expression.

use dipnet_query::Field;
use fearless_simd::Simd;
use regex::bytes::{CaptureLocations, Regex, RegexBuilder};

use super::FormatInfo;
use super::names::{resolve, to_ask_by};
use super::text::masks::line_end;
use super::text::split::{Cells, Flaw, Record, Split, Text, content_end};
use super::text::{Head, Layout, TextFormat};
use crate::error::{Result, fail};

/// A compiled `--regex`.
#[derive(Clone, Debug)]
pub struct Pattern {
    unicode: Regex,
    /// For lines that are not UTF-8, where a Unicode `.` or `\S` would stop at the first odd byte.
    bytes: Regex,
}

impl Pattern {
    pub fn new(pattern: &str) -> Result<Self, regex::Error> {
        let unicode = Regex::new(pattern)?;
        let bytes = RegexBuilder::new(pattern).unicode(false).build();
        Ok(Self {
            bytes: bytes.unwrap_or_else(|_| unicode.clone()),
            unicode,
        })
    }

    pub fn as_str(&self) -> &str {
        self.unicode.as_str()
    }

    /// The names of groups 1 and up, empty where there is none.
    fn group_names(&self) -> Vec<&str> {
        self.unicode
            .capture_names()
            .skip(1)
            .map(Option::unwrap_or_default)
            .collect()
    }
}

impl TextFormat for Pattern {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "regex",
            aliases: &[],
            extensions: &[],
            help: "The groups of a regular expression",
            time_field: None,
            takes_delimiter: false,
        }
    }

    fn fixed_fields(&self) -> Vec<(Field, Vec<u8>)> {
        (1..)
            .map(Field::Position)
            .zip(to_ask_by(&self.group_names()))
            .collect()
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        let groups = self.group_names();
        if groups.is_empty() && !head.wanted.fields.is_empty() {
            fail!(
                Options,
                "--regex has no groups, so there are no fields; put each one in ( )"
            );
        }
        let indices = head.wanted.indices(|field| resolve(field, &groups))?;
        Ok(Some(Layout::new(PatternSplitter::new(self, indices))))
    }
}

#[derive(Clone, Debug)]
struct PatternSplitter {
    /// The Unicode and the byte form, each with its own scratch space.
    forms: [(Regex, CaptureLocations); 2],
    indices: Vec<usize>,
}

impl PatternSplitter {
    fn new(pattern: &Pattern, indices: Vec<usize>) -> Self {
        let form = |regex: &Regex| (regex.clone(), regex.capture_locations());
        Self {
            forms: [form(&pattern.unicode), form(&pattern.bytes)],
            indices,
        }
    }

    fn capture(&mut self, line: &[u8], start: usize, cells: &mut Cells) -> bool {
        let (regex, groups) = &mut self.forms[usize::from(str::from_utf8(line).is_err())];
        if self.indices.is_empty() {
            return regex.is_match(line);
        }
        let matched = regex.captures_read(groups, line).is_some();
        for (slot, &index) in self.indices.iter().enumerate() {
            cells.set(
                slot,
                groups
                    .get(index + 1)
                    .map(|(from, to)| start + from..start + to),
            );
        }
        matched
    }
}

impl Split for PatternSplitter {
    const MALFORMED: &'static str = "--regex does not match";

    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        let end = line_end(simd, text.padded, start);
        let line = &text.padded[start..content_end(text.padded, start, end)];
        Record::line(
            end,
            (!self.capture(line, start, cells)).then_some(Flaw::Malformed),
        )
    }
}
