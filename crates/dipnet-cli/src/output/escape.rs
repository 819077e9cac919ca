//! Input made safe to show on a terminal.

use std::fmt::Write;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Whether a character can command a terminal, reorder a line, or hide in one.
pub(super) fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{ad}' | '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}'
            | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{feff}' | '\u{fff9}'..='\u{fffb}')
}

/// Text for a table's cell. Different keys never look the same.
pub(super) fn key(text: &[u8]) -> String {
    let shown = escape(text, |character| character == '\\' || is_unsafe(character));
    let hides_its_edges =
        shown.starts_with(char::is_whitespace) || shown.ends_with(char::is_whitespace);
    if hides_its_edges {
        format!("\"{shown}\"")
    } else {
        shown
    }
}

/// Text for a line of its own, where a tab can do no harm.
pub(super) fn message(text: &[u8]) -> String {
    escape(text, |character| character != '\t' && is_unsafe(character))
}

fn escape(text: &[u8], needs_escape: impl Fn(char) -> bool) -> String {
    let mut shown = String::with_capacity(text.len());
    for chunk in text.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                _ if !needs_escape(character) => shown.push(character),
                '\\' | '\t' | '\n' | '\r' => shown.extend(character.escape_default()),
                '\0'..='\x7f' => _ = write!(shown, "\\x{:02x}", character as u32),
                _ => shown.extend(character.escape_unicode()),
            }
        }
        for byte in chunk.invalid() {
            _ = write!(shown, "\\x{byte:02x}");
        }
    }
    shown
}

/// Cuts the middle out of `text` if it is wider than `width`: paths and URLs differ at both ends.
pub(super) fn shorten(text: &str, width: usize) -> String {
    fn fitting(characters: impl Iterator<Item = char>, mut room: usize) -> usize {
        let fits = |character: &char| {
            // A variation selector can widen the character before it.
            let width = if *character == '\u{fe0f}' {
                1
            } else {
                character.width().unwrap_or(0)
            };
            room.checked_sub(width).map(|left| room = left).is_some()
        };
        characters.take_while(fits).map(char::len_utf8).sum()
    }
    if text.width() <= width {
        return text.into();
    }
    let room = width.saturating_sub(1);
    let (head, tail) = (
        fitting(text.chars(), room - room / 3),
        fitting(text.chars().rev(), room / 3),
    );
    format!("{}…{}", &text[..head], &text[text.len() - tail..])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_that_a_terminal_obeys_is_left() {
        let hostile = "a\x1b[2J\t\n\r\\\x7f\u{9b}\u{202e}é"
            .bytes()
            .chain([0xff])
            .collect::<Vec<_>>();
        assert_eq!(key(&hostile), r"a\x1b[2J\t\n\r\\\x7f\u{9b}\u{202e}é\xff");
        assert_eq!(key(b"padded "), "\"padded \"");
    }

    #[test]
    fn shortening_counts_columns() {
        assert_eq!(shorten("/static/img/logo.png", 10), "/stati…png");
        for width in 1..14 {
            assert!(shorten("日本語のキーです", width).width() <= width);
        }
    }
}
