//! `key=value` pairs between blanks. A quoted value has JSON's escapes, and a bare key is empty.

use fearless_simd::Simd;

use super::json::string_cell;
use super::masks::{find_in_line, line_end, string_end};
use super::{Cell, Cells, Flaw, Record, Split, Text, content_end};

#[derive(Clone, Debug)]
pub(in crate::input) struct Logfmt {
    /// The key of each slot.
    pub(in crate::input) keys: Vec<String>,
}

impl Split for Logfmt {
    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        let text = text.padded;
        let end = line_end(simd, text, start);
        let content_end = content_end(text, start, end);
        cells.clear();
        let (mut at, mut has_pair) = (start, false);
        while at < content_end {
            let key = at..find_in_line(simd, text, at, [b'=', b' ', b'\t']).min(content_end);
            let (mut value, mut quoted) = (key.end..key.end, false);
            if text[key.end] == b'=' {
                has_pair = true;
                quoted = text[key.end + 1] == b'"';
                value.start += 1 + usize::from(quoted);
                value.end = if !quoted {
                    find_in_line(simd, text, value.start, [b' ', b'\t']).min(content_end)
                } else if let Some(close) = string_end(simd, text, value.start) {
                    close
                } else {
                    return Record::line(end, Some(Flaw::StrayQuote));
                };
            }
            for (slot, wanted) in self.keys.iter().enumerate() {
                // A bare word of a message is no reason to lose a real value.
                let is_weaker = value.start == key.end && cells.slots[slot] != Cell::Absent;
                if wanted.as_bytes() == &text[key.clone()] && !is_weaker {
                    cells.slots[slot] = if quoted {
                        string_cell(text, value.clone(), cells)
                    } else {
                        Cell::Text(value.clone())
                    };
                }
            }
            at = value.end + 1;
        }
        Record::line(end, (!has_pair).then_some(Flaw::NotLogfmt))
    }
}
