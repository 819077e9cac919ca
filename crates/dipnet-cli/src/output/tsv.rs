//! Rows for a pipe: tab-separated, with keys as their bytes.

use std::cell::RefCell;
use std::fmt::Write as _;
use std::io::{self, Write};

use dipnet_query::{Column, Role, Time, Value};

use super::{bounds_in, is_trend};

pub(super) fn label(out: &mut Vec<u8>, label: Option<&str>) {
    if let Some(label) = label {
        text(out, label.as_bytes());
        out.push(b'\t');
    }
}

pub(super) fn heading(out: &mut Vec<u8>, names: &[String]) {
    for name in names {
        text(out, name.as_bytes());
        out.push(b'\t');
    }
    out.pop();
    out.push(b'\n');
}

pub(super) fn row(
    out: &mut Vec<u8>,
    columns: &[Column],
    row: &[Value<'_>],
    bounds: bool,
) -> io::Result<()> {
    for (column, value) in columns.iter().zip(row) {
        if column.role() == Role::Value && is_trend(columns) && is_positive(value) {
            out.push(b'+');
        }
        cell(out, value)?;
        out.push(b'\t');
    }
    for bound in bounds_in(columns, row, bounds) {
        cell(out, &bound)?;
        out.push(b'\t');
    }
    out.pop();
    out.push(b'\n');
    Ok(())
}

pub(super) fn is_positive(value: &Value<'_>) -> bool {
    super::number_of(value).is_some_and(|number| number.to_f64() > 0.0)
}

pub(super) fn cell(out: &mut Vec<u8>, value: &Value<'_>) -> io::Result<()> {
    match value {
        Value::Bool(truth) => write!(out, "{truth}")?,
        Value::Text(bytes) => text(out, bytes),
        Value::Number(number) => write!(out, "{number}")?,
        Value::Time(instant) | Value::TimeMeasure { value: instant, .. } => time(out, *instant),
        Value::Measure(measure) => write!(out, "{}", measure.value())?,
        // Keys may hold any separator that could go between them, so the cell is JSON.
        Value::Ranking(_) => {
            let mut json = Vec::new();
            super::json::value(&mut json, value)?;
            text(out, &json);
        }
        _ => {}
    }
    Ok(())
}

fn text(out: &mut Vec<u8>, text: &[u8]) {
    if !text
        .iter()
        .fold(false, |any, &byte| any | (byte == b'\\') | (byte <= b'\r'))
    {
        return out.extend_from_slice(text);
    }
    for &byte in text {
        match byte {
            b'\\' => out.extend_from_slice(b"\\\\"),
            b'\t' => out.extend_from_slice(b"\\t"),
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\r' => out.extend_from_slice(b"\\r"),
            _ => out.push(byte),
        }
    }
}

/// Writes a time. All rows of a window have the same one, so the last is kept as text.
fn time(out: &mut Vec<u8>, time: Time) {
    thread_local! {
        static LAST: RefCell<(Option<Time>, String)> = RefCell::default();
    }
    LAST.with_borrow_mut(|(last, text)| {
        if last.replace(time) != Some(time) {
            text.clear();
            _ = write!(text, "{time}");
        }
        out.extend_from_slice(text.as_bytes());
    });
}
