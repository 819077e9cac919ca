//! Syslog, as it is sent and as daemons write it to files. The priority, such as `<34>`, is optional.
//!
//! | Form | Line |
//! |---|---|
//! | RFC 3164 | `Oct 11 22:14:15 host program[pid]: message` |
//! | The same with an RFC 3339 time, as rsyslog writes it | `2003-10-11T22:14:15.003Z host program[pid]: message` |
//! | RFC 5424 | `<34>1 2003-10-11T22:14:15.003Z host program pid id [structured data] message` |

use std::ops::Range;

use dipnet_query::Field;
use fearless_simd::Simd;

use super::FormatInfo;
use super::names::resolve;
use super::text::masks::{find_in_line, line_end, string_end};
use super::text::split::{Cells, Flaw, Record, Split, Text, content_end};
use super::text::{BYTE_ORDER_MARK, Head, Layout, TextFormat};
use crate::error::Result;

const FIELDS: [&str; 5] = ["time", "host", "program", "pid", "message"];

type Fields = [Option<Range<usize>>; FIELDS.len()];

/// Each line may be in any of the three forms.
#[derive(Clone, Debug)]
pub(super) struct Syslog;

impl TextFormat for Syslog {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "syslog",
            aliases: &[],
            extensions: &[],
            help: "RFC 3164 and RFC 5424: time, host, program, pid, message",
            time_field: Some("time"),
            takes_delimiter: false,
        }
    }

    fn fixed_fields(&self) -> Vec<(Field, Vec<u8>)> {
        FIELDS
            .map(|name| (Field::Name(name.into()), name.into()))
            .into()
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        let indices = head.wanted.indices(|field| resolve(field, &FIELDS))?;
        let mut layout = Layout::new(SyslogSplitter { indices });
        layout.warn_if_time_is_ordered(head);
        Ok(Some(layout))
    }
}

#[derive(Clone, Debug)]
pub(super) struct SyslogSplitter {
    /// For each slot, its place in [`FIELDS`].
    pub(super) indices: Vec<usize>,
}

impl Split for SyslogSplitter {
    const MALFORMED: &'static str = "not in a syslog format, which begins with the time";

    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        let end = line_end(simd, text.padded, start);
        let mut line = Line {
            simd,
            text: text.padded,
            at: start,
            end: content_end(text.padded, start, end),
        };
        let Some(fields) = line.fields() else {
            return Record::line(end, Some(Flaw::Malformed));
        };
        for (slot, &index) in self.indices.iter().enumerate() {
            cells.set(slot, fields[index].clone());
        }
        Record::line(end, None)
    }
}

/// The part of a line that is left to read: `text[at..end]`.
struct Line<'a, S> {
    simd: S,
    text: &'a [u8],
    at: usize,
    end: usize,
}

impl<'a, S: Simd> Line<'a, S> {
    #[inline(always)]
    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..self.end]
    }

    #[inline(always)]
    fn eat(&mut self, bytes: &[u8]) -> bool {
        if !self.rest().starts_with(bytes) {
            return false;
        }
        self.at += bytes.len();
        true
    }

    /// Where the next of `bytes` is, or the end.
    #[inline(always)]
    fn find<const N: usize>(&self, from: usize, bytes: [u8; N]) -> usize {
        find_in_line(self.simd, self.text, from, bytes).min(self.end)
    }

    /// Reads up to a space or the end, and moves past the space.
    #[inline(always)]
    fn word(&mut self) -> Option<Range<usize>> {
        let word = self.at..self.find(self.at, [b' ']);
        self.at = self.end.min(word.end + 1);
        (!word.is_empty()).then_some(word)
    }

    #[inline(always)]
    fn fields(&mut self) -> Option<Fields> {
        if self.eat(b"<") {
            let digits = count_digits(self.rest());
            self.at += digits;
            ((1..=3).contains(&digits) && self.eat(b">")).then_some(())?;
        }
        if self.eat(b"1 ") {
            self.rfc_5424()
        } else {
            self.rfc_3164()
        }
    }

    #[inline(always)]
    fn rfc_5424(&mut self) -> Option<Fields> {
        (self.rest().starts_with(b"- ") || is_rfc_3339(self.rest())).then_some(())?;
        let header = [self.word()?, self.word()?, self.word()?, self.word()?];
        let [time, host, program, pid] =
            header.map(|word| (self.text[word.clone()] != *b"-").then_some(word));
        let _message_id = self.word()?;
        self.structured_data()?;
        let message = if self.eat(b" ") {
            self.eat(BYTE_ORDER_MARK);
            Some(self.at..self.end)
        } else {
            self.rest().is_empty().then_some(None)?
        };
        Some([time, host, program, pid, message])
    }

    /// Moves past `-`, or past elements such as `[id name="value"]`. A value may hold `]`.
    #[inline(always)]
    fn structured_data(&mut self) -> Option<()> {
        if self.eat(b"-") {
            return Some(());
        }
        self.eat(b"[").then_some(())?;
        loop {
            self.at = self.find(self.at, [b'"', b']']);
            if self.eat(b"\"") {
                self.at = string_end(self.simd, self.text, self.at)? + 1;
            } else if !self.eat(b"][") {
                return self.eat(b"]").then_some(());
            }
        }
    }

    #[inline(always)]
    fn rfc_3164(&mut self) -> Option<Fields> {
        let time = if is_rfc_3339(self.rest()) {
            self.word()?
        } else {
            let time = self.at..self.at + bsd_time_len(self.rest())?;
            self.at = time.end;
            self.eat(b" ").then_some(time)?
        };
        while self.eat(b" ") {}
        // A message to the local daemon has no host. An IPv6 address may end with two colons.
        let start = self.at;
        let host = self.word()?;
        let host = match self.text[host.clone()] {
            [.., b':', b':'] => Some(host),
            [.., b':' | b']'] => {
                self.at = start;
                None
            }
            _ => Some(host),
        };
        let (program, pid) = self.tag().unzip();
        Some([
            Some(time),
            host,
            program,
            pid.flatten(),
            Some(self.at..self.end),
        ])
    }

    /// Reads `program:` or `program[pid]:`, if that comes next.
    ///
    /// By the RFC a tag ends at the first character that is not a letter or a digit. Real ones are
    /// such as `postfix/smtpd`, and a line such as `last message repeated 2 times` has none.
    #[inline(always)]
    fn tag(&mut self) -> Option<(Range<usize>, Option<Range<usize>>)> {
        let program = self.at..self.find(self.at, [b'[', b':', b' ']);
        let (pid, end) = match self.text[program.end..self.end] {
            _ if program.is_empty() => return None,
            [b':', b'/', b'/', ..] => return None,
            [b':', ..] => (None, program.end),
            [b'[', ..] => {
                let close = self.find(program.end, [b']', b' ']);
                (self.text[close] == b']').then_some(())?;
                let pid = program.end + 1..close;
                ((!pid.is_empty()).then_some(pid), close + 1)
            }
            _ => return None,
        };
        self.at = end;
        self.eat(b":");
        self.eat(b" ");
        Some((program, pid))
    }
}

#[inline(always)]
fn count_digits(text: &[u8]) -> usize {
    text.iter().take_while(|it| it.is_ascii_digit()).count()
}

/// Whether `text` begins as `2003-10-11T22:14` does. The reader of times checks the rest.
#[inline(always)]
fn is_rfc_3339(text: &[u8]) -> bool {
    matches!(
        text,
        [
            b'0'..=b'9',
            _,
            _,
            _,
            b'-',
            _,
            _,
            b'-',
            _,
            _,
            b'T' | b't',
            _,
            _,
            b':',
            ..
        ]
    )
}

/// The length of a time such as `Oct  1 22:14:15`. Some devices pad the day with a zero or not at
/// all, put the year after it, or add a fraction of a second.
#[inline(always)]
fn bsd_time_len(text: &[u8]) -> Option<usize> {
    const MONTHS: [&[u8; 3]; 12] = [
        b"Jan", b"Feb", b"Mar", b"Apr", b"May", b"Jun", b"Jul", b"Aug", b"Sep", b"Oct", b"Nov",
        b"Dec",
    ];
    let (month, rest) = text.split_first_chunk()?;
    let rest = match rest {
        _ if !MONTHS.contains(&month) => return None,
        [b' ', b' ' | b'0'..=b'3', b'0'..=b'9', b' ', rest @ ..]
        | [b' ', b'1'..=b'9', b' ', rest @ ..] => rest,
        _ => return None,
    };
    let clock = match rest {
        [
            b'1' | b'2',
            b'0'..=b'9',
            b'0'..=b'9',
            b'0'..=b'9',
            b' ',
            clock @ ..,
        ]
        | clock => clock,
    };
    let [
        b'0'..=b'2',
        b'0'..=b'9',
        b':',
        _,
        _,
        b':',
        _,
        b'0'..=b'9',
        rest @ ..,
    ] = clock
    else {
        return None;
    };
    let fraction = (rest.strip_prefix(b".")).map_or(0, |digits| 1 + count_digits(digits));
    Some(text.len() - rest.len() + fraction)
}
