//! Lists every value of a record, with the path that asks for it.
//!
//! Objects are opened, and an array is one value, unless it is the record itself.

use fearless_simd::Simd;

use super::{Walk, string_cell, unescape};
use crate::format::text::listing::Listing;
use crate::format::text::split::{Cell, Cells, Flaw};

/// An object with a longer path is one value, so that a long key is not copied for each member.
const LONGEST_PATH: usize = 256;

/// The record at `start` has been checked. `path` is room to work in.
#[inline(always)]
pub(super) fn list<S: Simd>(
    simd: S,
    text: &[u8],
    start: usize,
    path: &mut Vec<u8>,
    cells: &mut Cells,
    out: &mut Listing<'_>,
) -> Result<(), Flaw> {
    let mut walk = Walk::new(simd, text, start, cells, None);
    path.clear();
    if walk.eat(b'{') {
        return walk.members(path, out);
    } else if !walk.eat(b'[') {
        return walk
            .leaf()
            .map(|cell| out.add(b"record", &cell, walk.cells));
    }
    let mut position = 0;
    while !walk.eat(b']') {
        position += 1;
        out.add_at(position, &walk.leaf()?, walk.cells);
        walk.eat(b',');
    }
    Ok(())
}

impl<S: Simd> Walk<'_, S> {
    /// Lists the members of the object that has just been opened, which is at `path`.
    fn members(&mut self, path: &mut Vec<u8>, out: &mut Listing<'_>) -> Result<(), Flaw> {
        let parent = path.len();
        self.simd.vectorize(
            #[inline(always)]
            || {
                while !self.eat(b'}') {
                    let (key, is_escaped) = self.string()?;
                    self.expect(b':')?;
                    let (key, is_object) = (&self.text[key], self.peek() == b'{');
                    if parent == 0 && !is_object && !is_escaped && !key.is_empty() {
                        // A key at the top is found as it is.
                        out.add(key, &self.leaf()?, self.cells);
                        self.eat(b',');
                        continue;
                    }
                    path.truncate(parent);
                    push_step(path, key, is_escaped, is_object);
                    let start = self.at;
                    if is_object
                        && path.len() <= LONGEST_PATH
                        && self.eat(b'{')
                        && self.peek() != b'}'
                    {
                        self.members(path, out)?;
                    } else {
                        self.at = start;
                        out.add(path, &self.leaf()?, self.cells);
                    }
                    self.eat(b',');
                }
                Ok(())
            },
        )
    }

    #[inline(always)]
    fn leaf(&mut self) -> Result<Cell, Flaw> {
        let (first, start) = (self.peek(), self.at);
        if first != b'"' {
            self.value(None, 0)?;
            return Ok(if first == b'n' {
                Cell::Null
            } else {
                Cell::Text(start..self.at)
            });
        }
        self.cells.unescaped.clear();
        Ok(match self.string()? {
            (range, true) => string_cell(self.text, range, self.cells),
            (range, false) => Cell::Text(range),
        })
    }
}

/// Appends `.key`, or `["key"]` where that would be read as several steps. A key at the top is
/// found as it is, unless more steps follow.
#[inline(always)]
fn push_step(path: &mut Vec<u8>, key: &[u8], is_escaped: bool, has_more: bool) {
    let is_whole_path = path.is_empty() && !has_more;
    if key.is_empty() || (!is_whole_path && key.iter().any(|byte| b".[".contains(byte))) {
        return path.extend([b"[\"", key, b"\"]"].into_iter().flatten());
    } else if !path.is_empty() {
        path.push(b'.');
    }
    match is_escaped {
        true => unescape(key, path),
        false => path.extend_from_slice(key),
    }
}
