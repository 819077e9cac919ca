//! Shows, on a terminal, where in some SQL an error is.

use std::io::{self, IsTerminal, Write};

use dipnet_query::internal::Place;
use unicode_width::UnicodeWidthStr;

use super::escape;

/// How many characters are shown before the place, and from it on. They fit 80 columns.
const BEFORE: usize = 44;
const AFTER: usize = 28;

pub(crate) fn point_at_fault(error: &anyhow::Error) {
    let place = error.downcast_ref().and_then(dipnet_io::Error::place);
    if let Some(place) = place.filter(|_| io::stderr().is_terminal()) {
        // With standard error closed, there is nobody to tell.
        _ = io::stderr().write_all(pointer(place).as_bytes());
    }
}

/// The line, or the part of it around the place, with a caret below.
fn pointer(place: &Place) -> String {
    let characters = Vec::from_iter(place.text.replace('\t', " ").chars());
    let at = place.column.saturating_sub(1).min(characters.len());
    let end = characters.len().min(at.max(BEFORE) + AFTER);
    let start = end.saturating_sub(BEFORE + AFTER);
    let shown = |part: &[char]| escape::message(String::from_iter(part).as_bytes());
    let dots = |is_cut| if is_cut { "…" } else { "" };
    let before = format!("  {}{}", dots(start > 0), shown(&characters[start..at]));
    let after = shown(&characters[at..end]) + dots(end < characters.len());
    format!("{before}{after}\n{}^\n", " ".repeat(before.width()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pointed(text: &str, column: usize) -> String {
        let (text, line) = (text.into(), 1);
        pointer(&Place { text, line, column })
    }

    #[test]
    fn the_caret_is_under_the_place_however_wide_the_line() {
        assert_eq!(
            pointed("'語'\t= Lag(x)", 7),
            "  '語' = Lag(x)\n         ^\n"
        );
        assert_eq!(pointed("\x1b +", 4), "  \\x1b +\n        ^\n");
        let long = pointed(&format!("{0}!{0}", "x".repeat(500)), 501);
        let (line, caret) = long.split_once('\n').unwrap();
        assert_eq!(line.chars().nth(caret.find('^').unwrap()), Some('!'));
        assert!(line.width() < 80 && line.ends_with('…'));
    }
}
