//! Where the records of a JSON file end: the elements of an array, or values one after another.
//!
//! This only counts brackets, and leaves the syntax to the parser of JSON Lines. Text is cut just
//! after a value, so a block needs nothing of those before it: a `[` is an element if a `,` or
//! another `[` comes before it, and otherwise it opens an array of records.

use std::ops::Range;

use super::{BYTE_ORDER_MARK, ansi};

pub(super) const UNCLOSED: &str = "the JSON array is not closed, so the input may be cut short";

/// The records of some text. The last may be unfinished.
pub(super) struct Values<'a> {
    text: &'a [u8],
    comment: &'a [u8],
    at: usize,
    /// The last place at which the text can be cut.
    pub(super) whole: usize,
    /// Whether the last bracket around the records opened an array, if there was one.
    pub(super) is_in_array: Option<bool>,
}

impl<'a> Values<'a> {
    pub(super) fn new(text: &'a [u8], comment: &'a [u8]) -> Self {
        Self {
            text,
            comment,
            at: 0,
            whole: 0,
            is_in_array: None,
        }
    }

    /// Appends each record as one line without blanks. An empty line follows for each line feed
    /// that it had, so that counting only those gives the line on which a record begins.
    pub(super) fn write_lines(self, lines: &mut Vec<u8>) {
        let (text, mut counted) = (self.text, 0);
        for value in self {
            let line_feeds = text[counted..value.start].iter().filter(|&&it| it == b'\n');
            lines.extend(line_feeds);
            counted = value.start;
            compact(&text[value], lines);
            lines.push(b'\n');
        }
    }
}

impl Iterator for Values<'_> {
    type Item = Range<usize>;

    fn next(&mut self) -> Option<Range<usize>> {
        let mut expects_element = false;
        loop {
            let rest = &self.text[self.at..];
            self.at += match *rest.first()? {
                _ if !self.comment.is_empty() && rest.starts_with(self.comment) => {
                    memchr::memchr(b'\n', rest)?
                }
                // RFC 7464 puts a record separator before each value.
                b' ' | b'\t' | b'\r' | b'\n' | 0 | 0x1e => 1,
                b',' => {
                    expects_element = true;
                    1
                }
                bracket @ (b'[' | b']') if bracket == b']' || !expects_element => {
                    expects_element = bracket == b'[';
                    self.is_in_array = Some(expects_element);
                    1
                }
                _ if rest.starts_with(BYTE_ORDER_MARK) => BYTE_ORDER_MARK.len(),
                _ => match ansi::code_len(rest) {
                    Some(len) => len,
                    None => break,
                },
            };
            if !expects_element {
                self.whole = self.at;
            }
        }
        let (start, len) = (self.at, value_len(&self.text[self.at..]));
        self.at = len.map_or(self.text.len(), |len| start + len);
        self.whole = len.map_or(self.whole, |_| self.at);
        Some(start..self.at)
    }
}

/// The length of the value that `text` begins with, unless it may go on after the text.
fn value_len(text: &[u8]) -> Option<usize> {
    let up_to = |stops: &[u8]| Some(1 + text[1..].iter().position(|it| stops.contains(it))?);
    match text[0] {
        b'{' | b'[' => nested_len(text),
        b'"' => string_len(text),
        b'-' | b'0'..=b'9' | b't' | b'f' | b'n' | b'N' | b'I' => up_to(b" \t\r\n,[]{\"\x1b\x1e"),
        // Other text is one record that can't be read, and not one for each word.
        _ => up_to(b"\n{"),
    }
}

/// With its quotes. A string that is not closed ends before its line does.
#[inline]
fn string_len(text: &[u8]) -> Option<usize> {
    /// Most names end within this many bytes, sooner than a vector search would start.
    const SHORT: usize = 12;
    let mut at = 1;
    loop {
        if at > SHORT {
            at += memchr::memchr3(b'"', b'\\', b'\n', text.get(at..)?)?;
        }
        match *text.get(at)? {
            b'"' => return Some(at + 1),
            b'\n' => return Some(at),
            b'\\' if text.get(at + 1) != Some(&b'\n') => at += 2,
            _ => at += 1,
        }
    }
}

/// An object that opens where no value can be is the next record, and ends one that was cut short.
fn nested_len(text: &[u8]) -> Option<usize> {
    // A bit for each open bracket, the innermost lowest, which is set for an object.
    let (mut objects, mut depth) = (0_u128, 0_usize);
    let (mut at, mut last) = (0, b':');
    loop {
        let (byte, mut len) = (*text.get(at)?, 1);
        match byte {
            b'"' => len = string_len(&text[at..])?,
            b'{' if !(matches!(last, b':' | b'[') || (last == b',' && objects & 1 == 0)) => {
                return Some(at);
            }
            b'{' | b'[' => (objects, depth) = (objects << 1 | u128::from(byte == b'{'), depth + 1),
            b'}' | b']' if depth == 1 => return Some(at + 1),
            b'}' | b']' => (objects, depth) = (objects >> 1, depth - 1),
            ansi::ESC => len = ansi::code_len(&text[at..]).unwrap_or(1),
            _ => {}
        }
        if byte > b' ' {
            last = byte;
        }
        at += len;
    }
}

/// Appends `value` without the blanks between its tokens. What is not JSON does not become JSON.
fn compact(value: &[u8], line: &mut Vec<u8>) {
    let is_blank = |byte: &u8| matches!(byte, b' ' | b'\t' | b'\r' | b'\n');
    let is_mark = |byte: &u8| matches!(byte, b'{' | b'}' | b'[' | b']' | b':' | b',');
    let (mut at, mut copied) = (0, 0);
    while let Some(byte) = value.get(at) {
        if *byte == b'"' {
            at += string_len(&value[at..]).unwrap_or(value.len() - at);
            if value.get(at) == Some(&b'\n') && value[at - 1] != b'"' {
                break;
            }
        } else if is_blank(byte) {
            line.extend_from_slice(&value[copied..at]);
            copied = at + value[at..].iter().take_while(|it| is_blank(it)).count();
            if !line.last().is_none_or(is_mark) && !value.get(copied).is_none_or(is_mark) {
                line.push(b' ');
            }
            at = copied;
        } else {
            at += 1;
        }
    }
    line.extend_from_slice(&value[copied..at]);
}
