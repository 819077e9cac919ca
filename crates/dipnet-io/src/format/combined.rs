//! The access log of Apache and nginx:
//! `ip ident user [time] "method path protocol" status bytes "referer" "agent"`.
//!
//! A virtual host may come before it, and any fields after it.

use std::net::IpAddr;
use std::ops::Range;

use dipnet_query::Field;
use fearless_simd::Simd;

use super::FormatInfo;
use super::names::{index_of, resolve};
use super::text::listing::Listing;
use super::text::masks::{find_in_line, line_end, string_end};
use super::text::split::{Cell, Cells, Flaw, Record, Split, Text, content_end};
use super::text::{Head, Layout, TextFormat};
use crate::error::Result;

const NAMES: [&str; 10] = [
    "ip", "user", "time", "method", "path", "status", "bytes", "referer", "agent", "host",
];
/// The index of `host`. It has no number, so that those after the agent go on from 10.
const HOST: usize = NAMES.len() - 1;

/// Of the fields after the agent. Finding one reads those before it again.
const MOST_LISTED: usize = 100;

type Fields = [Option<Range<usize>>; NAMES.len()];

/// The combined log format, and the common one that lacks its last two fields.
#[derive(Clone, Debug)]
pub(super) struct Combined;

impl TextFormat for Combined {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "combined",
            aliases: &["common"],
            extensions: &[],
            help: "Apache and nginx logs: ip, user, time, method, path, status, bytes, referer, agent, host",
            time_field: Some("time"),
            takes_delimiter: false,
        }
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        let indices = head.wanted.indices(|field| match field {
            Field::Position(position) if *position > HOST => Ok(index_of(field, "")? + 1),
            _ => resolve(field, &NAMES),
        })?;
        let mut layout = Layout::new(CombinedSplitter { indices });
        layout.warn_if_time_is_ordered(head);
        Ok(Some(layout))
    }
}

#[derive(Clone, Debug)]
pub(super) struct CombinedSplitter {
    /// For each slot, its place in [`NAMES`], or past their end for a field after the agent.
    pub(super) indices: Vec<usize>,
}

impl Split for CombinedSplitter {
    const MALFORMED: &'static str = "not in the combined log format, which begins with the address";

    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        let Some((fields, read_to)) = read(simd, text.padded, start) else {
            return Record::line(line_end(simd, text.padded, start), Some(Flaw::Malformed));
        };
        for (slot, &index) in self.indices.iter().enumerate() {
            let field = match fields.get(index) {
                Some(field) => field.clone(),
                None => appended(simd, text.padded, read_to, index - fields.len()),
            };
            cells.set(slot, field);
        }
        Record::line(line_end(simd, text.padded, read_to), None)
    }

    #[inline(always)]
    fn list<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        record: Range<usize>,
        cells: &mut Cells,
        out: &mut Listing<'_>,
    ) {
        let Some((fields, read_to)) = read(simd, text.padded, record.start) else {
            return;
        };
        for (name, field) in NAMES.iter().zip(fields) {
            field
                .into_iter()
                .for_each(|it| out.add(name.as_bytes(), &Cell::Text(it), cells));
        }
        let more = (0..).map_while(|skipped| appended(simd, text.padded, read_to, skipped));
        for (field, position) in more.zip(NAMES.len()..).take(MOST_LISTED) {
            out.add_at(position, &Cell::Text(field), cells);
        }
    }
}

/// What comes before the time.
struct Client {
    host: Option<Range<usize>>,
    ip: Range<usize>,
    user: Range<usize>,
}

/// `ip ident user`, as nearly every line begins.
#[inline(always)]
fn usual_client<S: Simd>(simd: S, text: &[u8], start: usize) -> Option<Client> {
    let ip = start..find_in_line(simd, text, start, [b' ', b',']);
    let ident_end = find_in_line(simd, text, follows(text, ip.end, b" ")?, [b' ']);
    let user_start = follows(text, ident_end, b" ")?;
    let user = user_start..find_in_line(simd, text, user_start, [b'[']) - 1;
    follows(text, user.end, b" [")?;
    is_user(text, &user).then_some(Client {
        host: None,
        ip,
        user,
    })
}

/// The same after a virtual host, with a list of forwarded addresses, or with `[` in the user's name.
#[inline(never)]
fn unusual_client(text: &[u8], start: usize) -> Option<Client> {
    let line = &text[..start + memchr::memchr(b'\n', &text[start..])?];
    let before_time = &line[..start + line[start..].windows(2).position(|it| it == b" [")?];
    let word = |at: usize| Some(at..at + memchr::memchr(b' ', before_time.get(at..)?)?);
    let first_of = |list: Range<usize>| {
        list.start
            ..memchr::memchr(b',', &text[list.clone()]).map_or(list.end, |len| list.start + len)
    };
    let is_address = |range: Range<usize>| {
        str::from_utf8(&text[range]).is_ok_and(|it| it.parse::<IpAddr>().is_ok())
    };
    let (first, mut host) = (word(start)?, None);
    let mut last = first.clone();
    if let Some(second) = word(first.end + 1)
        && !text[first.clone()].contains(&b',')
        && is_address(first_of(second.clone()))
    {
        (host, last) = (Some(first), second);
    }
    let ip = first_of(last.clone());
    while text[last.clone()].ends_with(b",") {
        last = word(last.end + 1)?;
    }
    let user = word(last.end + 1)?.end + 1..before_time.len();
    is_user(text, &user).then_some(Client { host, ip, user })
}

/// A user's name may hold spaces. A `-` among its words shows fields too many before it.
#[inline(always)]
fn is_user(text: &[u8], user: &Range<usize>) -> bool {
    let has_dash = || {
        text[user.clone()]
            .split(|&byte| byte == b' ')
            .any(|word| word == b"-")
    };
    !user.is_empty() && (user.len() == 1 || !has_dash())
}

/// The position after `expected`, if that is what comes `at`.
#[inline(always)]
fn follows(text: &[u8], at: usize, expected: &[u8]) -> Option<usize> {
    text[at..]
        .starts_with(expected)
        .then_some(at + expected.len())
}

/// The text in the quotes that open before `from`, and the position after them. Servers cut long
/// lines short, so the end of the line closes them too.
#[inline(always)]
fn quoted<S: Simd>(simd: S, text: &[u8], from: usize) -> (Range<usize>, usize) {
    if let Some(close) = string_end(simd, text, from) {
        return (from..close, close + 1);
    }
    let end = content_end(text, from, line_end(simd, text, from));
    (from..end, end)
}

/// One of the fields that a server adds from `at` on, after `skipped` others. Each is a word, or
/// text in quotes.
#[inline(always)]
fn appended<S: Simd>(simd: S, text: &[u8], mut at: usize, skipped: usize) -> Option<Range<usize>> {
    let mut field = at..at;
    for _ in 0..=skipped {
        let start = follows(text, at, b" ")?;
        let start = start
            + text[start..]
                .iter()
                .take_while(|&&byte| byte == b' ')
                .count();
        (field, at) = match follows(text, start, b"\"") {
            Some(from) => quoted(simd, text, from),
            None => {
                let end = find_in_line(simd, text, start, [b' ', b'\r']);
                (end > start).then_some((start..end, end))?
            }
        };
    }
    Some(field)
}

/// The named fields and where they stop. The common log format lacks the referer and the agent.
#[inline(always)]
fn read<S: Simd>(simd: S, text: &[u8], start: usize) -> Option<(Fields, usize)> {
    let follows = |at: usize, expected: &[u8]| follows(text, at, expected);
    let Client { host, ip, user } = match usual_client(simd, text, start) {
        Some(client) => client,
        None => unusual_client(text, start)?,
    };
    let time_start = user.end + " [".len();
    let time = time_start..find_in_line(simd, text, time_start, [b']']);
    let request_start = follows(time.end, b"] \"")?;
    let request = request_start..string_end(simd, text, request_start)?;
    let status = figure(text, follows(request.end, b"\" ")?)?;
    let bytes = figure(text, follows(status.end, b" ")?)?;
    let (mut headers, mut at) = ([None, None], bytes.end);
    for header in &mut headers {
        if let Some(from) = follows(at, b" \"") {
            let (field, end) = quoted(simd, text, from);
            (*header, at) = (Some(field), end);
        }
    }
    let [referer, agent] = headers;
    let (method, path) = method_and_path(text, request).unwrap_or((start..start, start..start));
    let [ip, user, time, method, path, status, bytes] =
        [ip, user, time, method, path, status, bytes].map(Some);
    Some((
        [
            ip, user, time, method, path, status, bytes, referer, agent, host,
        ],
        at,
    ))
}

/// Digits, or the `-` that stands for none.
#[inline(always)]
fn figure(text: &[u8], start: usize) -> Option<Range<usize>> {
    let digits = text[start..]
        .iter()
        .take_while(|byte| byte.is_ascii_digit())
        .count();
    let end = start + if text[start] == b'-' { 1 } else { digits };
    (end > start && text[end].is_ascii_whitespace()).then_some(start..end)
}

#[inline(always)]
pub(super) fn method_and_path(
    text: &[u8],
    request: Range<usize>,
) -> Option<(Range<usize>, Range<usize>)> {
    let line = &text[request.clone()];
    let method = line
        .iter()
        .position(|&byte| !(byte.is_ascii_alphabetic() || b"-_".contains(&byte)))?;
    let path = match &line[method..] {
        [
            b' ',
            path @ ..,
            b' ',
            b'H',
            b'T',
            b'T',
            b'P',
            b'/',
            _,
            b'.',
            _,
        ]
        | [b' ', path @ .., b' ', b'H', b'T', b'T', b'P', b'/', _] => path,
        // HTTP/0.9 names no protocol.
        [b' ', path @ ..] if path.starts_with(b"/") && !path.contains(&b' ') => path,
        _ => return None,
    };
    let path_start = request.start + method + 1;
    (method > 0).then(|| {
        (
            request.start..path_start - 1,
            path_start..path_start + path.len(),
        )
    })
}
