//! A value inside a field that holds JSON.
//!
//! The reader's scanner needs padded lines, so this is a plainer one. It agrees with the reader: a
//! number keeps its digits, an object or an array is its text, and the last of equal keys counts.

use std::borrow::Cow;

use super::{Body, Function, Parameter, Shape};
use crate::base::json::{MAX_DEPTH, PathTree, unescape};
use crate::base::{DecimalMark, number};
use crate::expr::{Compiled, Scalar, Type, Written};

pub(super) const FUNCTIONS: &[Function] = &[Function {
    names: &["jsonvalue", "json_value"],
    usage: "JsonValue(x, 'a.b')",
    parameters: &[Parameter::Text, Parameter::Written(Written::JsonPath)],
    returns: Some(Type::Text),
    shape: Shape::Irregular,
    body: Body::Partial(|call| {
        let Compiled::JsonPath(paths) = call.compiled(1) else {
            unreachable!("the second argument is a path")
        };
        Some(match find(call.text(0), paths)? {
            None | Some(b"null") => Scalar::Null,
            Some([b'"', string @ .., _]) => match unescaped(string) {
                Cow::Borrowed(plain) => call.derived(plain),
                Cow::Owned(plain) => call.derived(call.scope.scratch().alloc_slice_copy(&plain)),
            },
            // JSON has a decimal point, whatever the file around it has.
            Some(number) if call.decimal_mark(0) != DecimalMark::Point => Scalar::Literal(number),
            Some(other) => call.derived(other),
        })
    }),
}];

/// The value at the path as it is written, if there is one. The outer `None` is for bad JSON.
fn find<'a>(text: &'a [u8], paths: &PathTree) -> Option<Option<&'a [u8]>> {
    let mut scanner = Scanner {
        rest: text,
        found: None,
    };
    scanner.value(Some(paths), 0)?;
    (scanner.rest.trim_ascii().is_empty()).then_some(scanner.found)
}

fn unescaped(string: &[u8]) -> Cow<'_, [u8]> {
    if !string.contains(&b'\\') {
        return string.into();
    }
    let mut plain = Vec::new();
    unescape(string, &mut plain);
    plain.into()
}

struct Scanner<'a> {
    rest: &'a [u8],
    found: Option<&'a [u8]>,
}

impl<'a> Scanner<'a> {
    fn eat(&mut self, byte: u8) -> Option<()> {
        self.rest = self.rest.trim_ascii_start().strip_prefix(&[byte])?;
        Some(())
    }

    fn value(&mut self, paths: Option<&PathTree>, depth: usize) -> Option<()> {
        self.rest = self.rest.trim_ascii_start();
        let start = self.rest;
        match *start.first()? {
            b'{' | b'[' if depth == MAX_DEPTH => return None,
            open @ (b'{' | b'[') => self.nested(open, paths, depth + 1)?,
            b'"' => _ = self.string()?,
            _ => self.word()?,
        }
        if paths.is_some_and(|paths| !paths.slots.is_empty()) {
            self.found = Some(&start[..start.len() - self.rest.len()]);
        }
        Some(())
    }

    fn nested(&mut self, open: u8, paths: Option<&PathTree>, depth: usize) -> Option<()> {
        let close = if open == b'{' { b'}' } else { b']' };
        self.eat(open)?;
        let mut index = 0;
        while self.eat(close).is_none() {
            if index > 0 {
                self.eat(b',')?;
            }
            let child = match open {
                b'{' => self.key(paths)?,
                _ => paths.and_then(|paths| paths.at_index(index)),
            };
            self.value(child, depth)?;
            index += 1;
        }
        Some(())
    }

    /// Reads a key and its colon, and returns the paths that go on from it.
    fn key<'p>(&mut self, paths: Option<&'p PathTree>) -> Option<Option<&'p PathTree>> {
        let key = self.string()?;
        self.eat(b':')?;
        Some(paths.and_then(|paths| paths.at_key(&unescaped(key))))
    }

    /// Reads a string, and returns what is between its quotes.
    fn string(&mut self) -> Option<&'a [u8]> {
        self.eat(b'"')?;
        let mut end = 0;
        loop {
            end += memchr::memchr2(b'"', b'\\', self.rest.get(end..)?)?;
            if self.rest[end] == b'"' {
                return Some(&self.rest.split_off(..=end)?[..end]);
            }
            end += 2;
        }
    }

    /// Reads a number or a word. Python writes `NaN` and `Infinity`.
    fn word(&mut self) -> Option<()> {
        let in_word = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        let length = self.rest.iter().take_while(in_word).count();
        match self.rest.split_off(..length)? {
            b"true" | b"false" | b"null" | b"NaN" | b"Infinity" | b"-Infinity" => Some(()),
            digits => number::parse(digits, DecimalMark::Point).ok().map(drop),
        }
    }
}
