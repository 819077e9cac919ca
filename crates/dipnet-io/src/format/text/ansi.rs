//! The codes that colour a terminal's text, as ECMA-48 defines them.

pub(super) const ESC: u8 = 0x1b;

/// How JSON, web servers and rsyslog write ESC.
const SPELLINGS: [&[u8]; 5] = [br"\u001b", br"\u001B", br"\x1b", br"\x1B", b"#033"];

pub(super) const NOTICE: &str =
    "this has colour codes, which count as part of its fields; to remove them, add --strip-ansi";

/// The length of the code that `text` begins with. None goes past the end of a line.
pub(super) fn code_len(text: &[u8]) -> Option<usize> {
    let run = |from: usize, is_in: fn(&u8) -> bool| {
        from + text[from..].iter().take_while(|it| is_in(it)).count()
    };
    match text {
        [ESC, b'[', ..] => {
            let last = run(2, |it| matches!(it, 0x20..=0x3f));
            matches!(text.get(last)?, 0x40..=0x7e).then_some(last + 1)
        }
        // A link, or a window's title.
        [ESC, b']', ..] => {
            let last = run(2, |it| *it >= b' ');
            match text[last..] {
                [0x07, ..] => Some(last + 1),
                [ESC, b'\\', ..] => Some(last + 2),
                _ => None,
            }
        }
        // `tput sgr0` also chooses a character set.
        [ESC, b'(' | b')', 0x30..=0x7e, ..] => Some(3),
        _ => None,
    }
}

/// The colour code whose ESC is spelled out before the `[` at `bracket`.
fn spelled_code(text: &[u8], bracket: usize) -> Option<(usize, usize)> {
    let (before, after) = (&text[..bracket], &text[bracket + 1..]);
    let before = SPELLINGS.iter().find_map(|it| before.strip_suffix(*it))?;
    let backslashes = before.iter().rev().take_while(|&&it| it == b'\\').count();
    let last = after
        .iter()
        .position(|it| !matches!(it, b'0'..=b'9' | b';'))?;
    (backslashes % 2 == 0 && matches!(after[last], b'm' | b'K'))
        .then_some((before.len(), bracket + last + 2))
}

/// Where the first code starts and ends.
pub(super) fn find(text: &[u8]) -> Option<(usize, usize)> {
    memchr::memchr2_iter(ESC, b'[', text).find_map(|at| match text[at] {
        ESC => Some((at, at + code_len(&text[at..])?)),
        _ => spelled_code(text, at),
    })
}

/// Appends `text` without its codes.
pub(super) fn strip(mut text: &[u8], plain: &mut Vec<u8>) {
    while let Some((start, end)) = find(text) {
        plain.extend_from_slice(&text[..start]);
        text = &text[end..];
    }
    plain.extend_from_slice(text);
}
