//! Rows as CSV, as RFC 4180 has it, and safe to open in a spreadsheet.

use std::io;

use dipnet_query::{Column, Number, Value};

use super::{bounds_in, escape, json, tsv};

#[derive(Clone, Copy, Debug)]
pub(super) struct Csv {
    pub(super) escapes_formulas: bool,
    /// Control characters are then shown, and not obeyed.
    pub(super) is_terminal: bool,
}

impl Csv {
    pub(super) fn heading(self, out: &mut Vec<u8>, names: &[String]) {
        for name in names {
            self.text(out, name.as_bytes());
            out.push(b',');
        }
        end_line(out);
    }

    pub(super) fn row(
        self,
        out: &mut Vec<u8>,
        columns: &[Column],
        row: &[Value<'_>],
        bounds: bool,
    ) -> io::Result<()> {
        let start = out.len();
        row.iter().try_for_each(|value| self.cell(out, value))?;
        bounds_in(columns, row, bounds).try_for_each(|bound| self.cell(out, &bound))?;
        if out[start..] == *b"," {
            // Readers skip an empty line, and would lose the row.
            out.splice(start.., *b"\"\",");
        }
        end_line(out);
        Ok(())
    }

    /// Writes a value and the comma after it.
    fn cell(self, out: &mut Vec<u8>, value: &Value<'_>) -> io::Result<()> {
        match value {
            Value::Text(text) => self.text(out, text),
            Value::Ranking(_) => {
                let mut json = Vec::new();
                json::value(&mut json, value)?;
                self.text(out, &json);
            }
            _ => tsv::cell(out, value)?,
        }
        out.push(b',');
        Ok(())
    }

    fn text(self, out: &mut Vec<u8>, text: &[u8]) {
        let shown = self.is_terminal.then(|| escape::message(text));
        let text = shown.as_ref().map_or(text, String::as_bytes);
        // Quotes tell empty text from a null. Many spreadsheets also split on `;` or a tab.
        let needs_quotes = text.is_empty() || text.iter().any(|byte| b",\"\r\n;\t".contains(byte));
        out.extend(needs_quotes.then_some(b'"'));
        out.extend((self.escapes_formulas && is_formula(text)).then_some(b'\''));
        for part in text.split_inclusive(|&byte| byte == b'"') {
            out.extend_from_slice(part);
            out.extend(part.ends_with(b"\"").then_some(b'"'));
        }
        out.extend(needs_quotes.then_some(b'"'));
    }
}

/// Replaces the comma after the last cell.
fn end_line(out: &mut Vec<u8>) {
    out.pop();
    out.extend_from_slice(b"\r\n");
}

/// Whether a spreadsheet may run `text`. Some drop the blanks before a formula first.
fn is_formula(text: &[u8]) -> bool {
    let is_number = || str::from_utf8(text).is_ok_and(|text| text.parse::<Number>().is_ok());
    let has_sign = matches!(text.trim_ascii_start(), [b'=' | b'+' | b'-' | b'@', ..]);
    (has_sign || matches!(text, [b'\t' | b'\r', ..])) && text != b"-" && !is_number()
}
