//! What a container runtime puts around each line of a container's output.
//!
//! | Runtime | A line | A piece of a long line |
//! |---|---|---|
//! | Docker's `json-file` | `{"log":"text\n","stream":"stdout","time":"…"}` | Its `log` has no `\n` at the end |
//! | CRI, as in containerd and CRI-O | `2025-01-29T13:04:05.1Z stdout F text` | It has `P` for `F` |
//!
//! Lines of one stream may come between the pieces of a line of the other.

use std::mem::take;

use dipnet_query::internal::json::unescape;
use memchr::{memchr2, memmem};

use super::BYTE_ORDER_MARK;

/// A line whose next piece has not come within this many lines is taken as it is. Its container
/// may have been killed, and nothing after it could be read while it waited.
const PATIENCE: u32 = 100;

pub(super) const UNFINISHED: &str =
    "a line that the container runtime split lacks its last piece, and is read without it";

/// A container runtime's way of writing logs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Envelope {
    Docker,
    Cri,
}

/// What one envelope holds.
pub(super) struct Piece<'a> {
    /// 0 for standard output and 1 for standard error.
    stream: usize,
    /// Without a line end, and still with Docker's escapes.
    text: &'a [u8],
    is_last: bool,
}

/// What [`Envelope::unwrap`] gives.
pub(super) enum Line<'a> {
    /// Empty in place of a piece that is not the last, so that later lines keep their numbers.
    Whole(&'a [u8]),
    Unfinished(&'a [u8]),
    /// It has no envelope.
    Bare(&'a [u8]),
}

/// For each stream with a line under way, how many lines have come since its last piece.
#[derive(Default)]
struct Waiting([Option<u32>; 2]);

impl Waiting {
    /// Notes the next line, and returns which streams give up at it.
    fn pass(&mut self, piece: Option<&Piece<'_>>) -> [bool; 2] {
        self.0.iter_mut().flatten().for_each(|lines| *lines += 1);
        if let Some(piece) = piece {
            self.0[piece.stream] = (!piece.is_last).then_some(0);
        }
        (self.0.each_mut()).map(|lines| lines.take_if(|it| *it >= PATIENCE).is_some())
    }
}

impl Envelope {
    pub const ALL: [Self; 2] = [Self::Docker, Self::Cri];

    pub fn name(self) -> &'static str {
        match self {
            Self::Docker => "docker",
            Self::Cri => "cri",
        }
    }

    /// The length of the longest start of `lines` that leaves no line in pieces.
    pub(super) fn whole_lines(self, lines: &[u8]) -> usize {
        let (mut waiting, mut whole, mut start) = (Waiting::default(), 0, 0);
        for line_feed in memchr::memchr_iter(b'\n', lines) {
            waiting.pass(self.open(&lines[start..line_feed]).as_ref());
            start = line_feed + 1;
            if waiting.0 == [None; 2] {
                whole = start;
            }
        }
        whole
    }

    /// Gives `take` what is in each of `lines`, without a line end.
    pub(super) fn unwrap(self, lines: &[u8], mut take_line: impl FnMut(Line<'_>)) {
        let (mut waiting, mut joined) = (Waiting::default(), [Vec::new(), Vec::new()]);
        let mut start = 0;
        for line_feed in memchr::memchr_iter(b'\n', lines) {
            let line = &lines[start..line_feed];
            start = line_feed + 1;
            let piece = self.open(line);
            let gives_up = waiting.pass(piece.as_ref());
            match piece {
                None if content(line).trim_ascii().is_empty() => take_line(Line::Whole(b"")),
                None => take_line(Line::Bare(line)),
                Some(piece) => {
                    let joined = &mut joined[piece.stream];
                    match self {
                        Self::Docker => unescape(piece.text, joined),
                        Self::Cri => joined.extend_from_slice(piece.text),
                    }
                    take_line(Line::Whole(if piece.is_last { joined } else { b"" }));
                    joined.truncate(if piece.is_last { 0 } else { joined.len() });
                }
            }
            for stream in (0..2).filter(|&stream| gives_up[stream]) {
                take_line(Line::Unfinished(&take(&mut joined[stream])));
            }
        }
        for line in joined.iter().filter(|line| !line.is_empty()) {
            take_line(Line::Unfinished(line));
        }
    }

    /// `None` if `line`, which has no line feed, is not in this envelope.
    pub(super) fn open(self, line: &[u8]) -> Option<Piece<'_>> {
        match self {
            Self::Docker => docker(content(line)),
            Self::Cri => cri(content(line)),
        }
    }
}

/// A line without the padding and the byte-order mark that may come before it, or a CR after it.
fn content(line: &[u8]) -> &[u8] {
    let line = &line[line.iter().take_while(|&&byte| byte == 0).count()..];
    let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
    line.strip_suffix(b"\r").unwrap_or(line)
}

fn docker(line: &[u8]) -> Option<Piece<'_>> {
    let members = line.trim_ascii().strip_prefix(b"{")?.strip_suffix(b"}")?;
    let log = string_called(br#""log":"#, members)?;
    let (mut close, mut is_last) = (0, false);
    loop {
        let next = close + memchr2(b'"', b'\\', log.get(close..)?)?;
        is_last &= next == close;
        if log[next] == b'"' {
            close = next;
            break;
        }
        (close, is_last) = (next + 2, log.get(next + 1) == Some(&b'n'));
    }
    let after = log[close..].strip_prefix(br#"","#).unwrap_or_default();
    let stream = [after, members]
        .into_iter()
        .find_map(|it| string_called(br#""stream":"#, it));
    Some(Piece {
        stream: stream.is_some_and(|it| it.starts_with(b"stderr")).into(),
        text: &log[..close - if is_last { br"\n".len() } else { 0 }],
        is_last,
    })
}

/// The text after the quote that opens the value of `key`. A quote within a string has a
/// backslash before it, so `key` is never found there.
fn string_called<'a>(key: &[u8], members: &'a [u8]) -> Option<&'a [u8]> {
    let later = || Some(&members[memmem::find(members, key)? + key.len()..]);
    let value = members.strip_prefix(key).or_else(later)?;
    value.trim_ascii_start().strip_prefix(b"\"")
}

fn cri(line: &[u8]) -> Option<Piece<'_>> {
    let mut words = line.splitn(4, |&byte| byte == b' ');
    words.next()?.first().filter(|it| it.is_ascii_digit())?;
    let stream = match words.next()? {
        b"stdout" => 0,
        b"stderr" => 1,
        _ => return None,
    };
    // Later versions may add tags, each after a colon.
    let ([tag @ (b'F' | b'P')] | [tag @ (b'F' | b'P'), b':', ..]) = words.next()? else {
        return None;
    };
    Some(Piece {
        stream,
        text: words.next().unwrap_or_default(),
        is_last: *tag == b'F',
    })
}
