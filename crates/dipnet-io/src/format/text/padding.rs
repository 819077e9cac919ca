//! Runs of zero bytes that stand where a log's text is gone.
//!
//! After `copytruncate`, a writer that does not append goes on at its old place, and the file is
//! zeros up to there. After a crash, so are the blocks that had not reached the disk.

use std::ops::Range;

/// A run this long is padding anywhere. At the start of a line, two zeros are enough.
pub(super) const LEAST: usize = 16;

pub(super) const NOTICE: &str = "zero bytes are skipped; a log has them where it was truncated \
    under its writer, as by copytruncate, or where a crash lost part of it";

/// The first padding at or after `from`.
pub(super) fn find(text: &[u8], mut from: usize) -> Option<Range<usize>> {
    loop {
        let start = from + memchr::memchr(0, &text[from..])?;
        let len = text[start..].iter().take_while(|&&it| it == 0).count();
        if len >= LEAST || (len >= 2 && is_line_start(text, start)) {
            return Some(start..start + len);
        }
        from = start + len;
    }
}

/// Appends `text` without its padding. What comes before padding is a line that was cut short.
pub(super) fn remove(text: &[u8], rest: &mut Vec<u8>) {
    let mut from = 0;
    while let Some(padding) = find(text, from) {
        rest.extend_from_slice(&text[from..padding.start]);
        if !is_line_start(text, padding.start) && text.get(padding.end) != Some(&b'\n') {
            rest.push(b'\n');
        }
        from = padding.end;
    }
    rest.extend_from_slice(&text[from..]);
}

/// If `text` ends in `long` zeros, a place among them at which it can be cut.
pub(super) fn cut(text: &[u8], long: usize) -> Option<usize> {
    let tail = &text[text.len().checked_sub(long)?..];
    tail.iter().all(|&it| it == 0).then(|| text.len() - LEAST)
}

fn is_line_start(text: &[u8], at: usize) -> bool {
    matches!(text[..at], [] | [.., b'\n'])
}
