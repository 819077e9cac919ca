//! JSON Lines. A record is checked whole, but only the wanted values are taken from it.
//!
//! A general parser won't do: numbers keep their digits, bytes that are not UTF-8 pass through,
//! and `NaN` and `Infinity` are read as Python writes them.

mod members;
mod shapes;

use std::ops::Range;

use dipnet_query::Field;
use dipnet_query::internal::json::{PathTree, unescape};
use fearless_simd::Simd;

use self::shapes::{Lesson, Shapes};
use super::FormatInfo;
use super::Wanted;
use super::names::name_of;
use super::text::listing::Listing;
use super::text::masks::{find_in_line, line_end, string_end};
use super::text::split::{Cell, Cells, Flaw, Record, Split, Text};
use super::text::{Head, Layout, TextFormat};
use crate::error::{Result, fail};

pub(super) use dipnet_query::internal::json::MAX_DEPTH;

/// One JSON value on each line.
#[derive(Clone, Debug)]
pub(super) struct Jsonl;

impl TextFormat for Jsonl {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "jsonl",
            aliases: &["ndjson"],
            extensions: &["jsonl", "ndjson"],
            help: "JSON Lines, whose fields are paths such as a.b",
            time_field: None,
            takes_delimiter: false,
        }
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        refuse_json_array(head.rest(), head.wanted)?;
        let mut layout = Layout::new(JsonSplitter::new(&head.wanted.fields));
        (layout.schema.has_open_names, layout.schema.extension) = (true, Some("jsonl"));
        Ok(Some(layout))
    }
}

fn refuse_json_array(text: &[u8], wanted: &Wanted) -> Result<()> {
    let by_index =
        |field: &Field| matches!(field, Field::Position(_)) || name_of(field).starts_with('[');
    if let [b'[', rest @ ..] = text.trim_ascii_start()
        && matches!(rest.trim_ascii_start(), [] | [b'{', ..])
        && !wanted.fields.iter().any(by_index)
    {
        fail!(
            Input,
            "this is one JSON array, not one value on each line; read it with --format json"
        );
    }
    Ok(())
}

#[derive(Clone, Debug)]
pub(super) struct JsonSplitter {
    paths: PathTree,
    shapes: Shapes,
    lesson: Lesson,
    /// Room for the path of a member that is being listed.
    path: Vec<u8>,
}

impl JsonSplitter {
    pub(super) fn new(fields: &[Field]) -> Self {
        Self {
            paths: PathTree::new(fields),
            shapes: Shapes::default(),
            lesson: Lesson::default(),
            path: Vec::new(),
        }
    }
}

impl Split for JsonSplitter {
    const MALFORMED: &'static str = "not one whole JSON value";

    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        cells.clear();
        let tries_shapes = self.shapes.is_worth_trying();
        if tries_shapes && let Some(end) = self.shapes.read(simd, text.padded, start, cells) {
            return Record::line(end, None);
        }
        self.parse(simd, text.padded, start, cells, tries_shapes)
    }

    #[inline(always)]
    fn list<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        record: Range<usize>,
        cells: &mut Cells,
        out: &mut Listing<'_>,
    ) {
        _ = members::list(simd, text.padded, record.start, &mut self.path, cells, out);
    }
}

impl JsonSplitter {
    /// The full parser. It teaches the record's shape if it `learns`.
    #[inline(never)]
    pub(super) fn parse<S: Simd>(
        &mut self,
        simd: S,
        padded: &[u8],
        start: usize,
        cells: &mut Cells,
        learns: bool,
    ) -> Record {
        cells.clear();
        self.lesson.clear();
        let lesson = learns.then_some(&mut self.lesson);
        let mut walk = Walk::new(simd, padded, start, cells, lesson);
        let record = simd.vectorize(
            #[inline(always)]
            || {
                let flaw = walk.value(Some(&self.paths), 0).err();
                let flaw = flaw.or_else(|| (walk.peek() != b'\n').then_some(Flaw::Malformed));
                Record::line(line_end(simd, padded, walk.at), flaw)
            },
        );
        if learns && record.flaw.is_none() {
            self.shapes.learn(padded, start..record.end, &self.lesson);
        }
        record
    }
}

/// A parser that never moves past the line feed.
struct Walk<'a, S> {
    simd: S,
    text: &'a [u8],
    at: usize,
    cells: &'a mut Cells,
    lesson: Option<&'a mut Lesson>,
}

impl<'a, S: Simd> Walk<'a, S> {
    #[inline(always)]
    fn new(
        simd: S,
        text: &'a [u8],
        at: usize,
        cells: &'a mut Cells,
        lesson: Option<&'a mut Lesson>,
    ) -> Self {
        Self {
            simd,
            text,
            at,
            cells,
            lesson,
        }
    }

    /// The next byte that is not a blank.
    #[inline(always)]
    fn peek(&mut self) -> u8 {
        while matches!(self.text[self.at], b' ' | b'\t' | b'\r') {
            self.at += 1;
        }
        self.text[self.at]
    }

    #[inline(always)]
    fn eat(&mut self, byte: u8) -> bool {
        // Do not write `self.at += usize::from(is_there); is_there`. Release builds of Rust 1.89 to
        // 1.95 can miscompile a comparison that is cast to a number and then also returned or
        // branched on (rust-lang/rust#158206).
        if self.peek() != byte {
            return false;
        }
        self.at += 1;
        true
    }

    #[inline(always)]
    fn expect(&mut self, byte: u8) -> Result<(), Flaw> {
        self.eat(byte).then_some(()).ok_or(Flaw::Malformed)
    }

    /// Reads a value, and hands it to the slots that `paths` has for it.
    #[inline(always)]
    fn value(&mut self, paths: Option<&PathTree>, depth: usize) -> Result<(), Flaw> {
        let slots = paths.map_or(&[][..], |paths| &paths.slots);
        let (first, start) = (self.peek(), self.at);
        if !matches!(first, b'{' | b'[') {
            self.scalar(slots)?;
            if let Some(lesson) = &mut self.lesson {
                lesson.note(start..self.at, slots);
            }
            return Ok(());
        }
        self.nested(paths, depth + 1)?;
        for &slot in slots {
            self.cells.slots[slot] = Cell::Text(start..self.at);
            if let Some(lesson) = &mut self.lesson {
                lesson.is_unfit = true;
            }
        }
        Ok(())
    }

    /// Reads the string, number or word that starts here, and hands it to `slots`.
    #[inline(always)]
    fn scalar(&mut self, slots: &[usize]) -> Result<(), Flaw> {
        let (first, start) = (self.text[self.at], self.at);
        let mut escaped = false;
        match first {
            b'"' => escaped = self.string()?.1,
            b'-' | b'0'..=b'9' if self.text[start + 1] != b'I' => self.number()?,
            _ => self.word()?,
        }
        for &slot in slots {
            self.cells.slots[slot] = match first {
                b'"' if escaped => string_cell(self.text, start + 1..self.at - 1, self.cells),
                b'"' => Cell::Text(start + 1..self.at - 1),
                b'n' => Cell::Null,
                _ => Cell::Text(start..self.at),
            };
        }
        Ok(())
    }

    /// Reads an object or an array. This is the one call that recurses, and so is not inlined.
    fn nested(&mut self, paths: Option<&PathTree>, depth: usize) -> Result<(), Flaw> {
        if depth > MAX_DEPTH {
            return Err(Flaw::TooDeep);
        }
        self.simd.vectorize(
            #[inline(always)]
            || {
                let is_object = self.text[self.at] == b'{';
                let close = if is_object { b'}' } else { b']' };
                self.at += 1;
                if self.eat(close) {
                    return Ok(());
                }
                for index in 0.. {
                    let child = if is_object {
                        self.key(paths)?
                    } else {
                        paths.and_then(|paths| paths.at_index(index))
                    };
                    self.value(child, depth)?;
                    if !self.eat(b',') {
                        break;
                    }
                }
                self.expect(close)
            },
        )
    }

    /// Reads a key and its colon, and returns the paths that go on from it.
    #[inline(always)]
    fn key<'p>(&mut self, paths: Option<&'p PathTree>) -> Result<Option<&'p PathTree>, Flaw> {
        let (key, escaped) = self.string()?;
        self.expect(b':')?;
        let Some(paths) = paths else { return Ok(None) };
        if !escaped {
            return Ok(paths.at_key(&self.text[key]));
        }
        let scratch = &mut self.cells.unescaped;
        let kept = scratch.len();
        unescape(&self.text[key], scratch);
        let child = paths.at_key(&scratch[kept..]);
        scratch.truncate(kept);
        Ok(child)
    }

    /// Reads a string, and returns what is between its quotes and whether that has escapes.
    #[inline(always)]
    fn string(&mut self) -> Result<(Range<usize>, bool), Flaw> {
        self.expect(b'"')?;
        let start = self.at;
        let mut close = find_in_line(self.simd, self.text, start, [b'"', b'\\']);
        let escaped = self.text[close] != b'"';
        if escaped {
            close = string_end(self.simd, self.text, close).ok_or(Flaw::Malformed)?;
        }
        self.at = close + 1;
        Ok((start..close, escaped))
    }

    #[inline(always)]
    fn number(&mut self) -> Result<(), Flaw> {
        self.at += usize::from(self.text[self.at] == b'-');
        self.digits()?;
        if self.text[self.at] == b'.' {
            self.at += 1;
            self.digits()?;
        }
        if matches!(self.text[self.at], b'e' | b'E') {
            self.at += 1 + usize::from(matches!(self.text[self.at + 1], b'+' | b'-'));
            self.digits()?;
        }
        Ok(())
    }

    #[inline(always)]
    fn digits(&mut self) -> Result<(), Flaw> {
        let len = self.text[self.at..]
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count();
        self.at += len;
        (len > 0).then_some(()).ok_or(Flaw::Malformed)
    }

    fn word(&mut self) -> Result<(), Flaw> {
        let words = ["true", "false", "null", "NaN", "Infinity", "-Infinity"];
        let word = words
            .iter()
            .find(|word| self.text[self.at..].starts_with(word.as_bytes()));
        self.at += word.ok_or(Flaw::Malformed)?.len();
        Ok(())
    }
}

/// The value of a string whose quotes enclose `range`.
pub(super) fn string_cell(text: &[u8], range: Range<usize>, cells: &mut Cells) -> Cell {
    if memchr::memchr(b'\\', &text[range.clone()]).is_some() {
        cells.unescape(|value| unescape(&text[range], value))
    } else {
        Cell::Text(range)
    }
}
