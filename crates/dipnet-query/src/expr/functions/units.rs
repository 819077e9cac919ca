//! Numbers with units, as logs write durations and sizes.

use super::{Body, Function, Parameter, Shape};
use crate::base::{DecimalMark, Number, number};
use crate::expr::Type;

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        names: &["seconds"],
        usage: "Seconds(x), of text such as 12ms or 1m30s",
        parameters: &[Parameter::Text],
        returns: Some(Type::Number),
        shape: Shape::Irregular,
        body: Body::Partial(|call| Some(seconds(call.text(0), call.decimal_mark(0))?.into())),
    },
    Function {
        names: &["bytes"],
        usage: "Bytes(x), of text such as 1.5KiB or 2MB",
        parameters: &[Parameter::Text],
        returns: Some(Type::Number),
        shape: Shape::Irregular,
        body: Body::Partial(|call| Some(bytes(call.text(0), call.decimal_mark(0))?.into())),
    },
];

/// Each unit's names, and its length in nanoseconds. The two letters for micro look alike.
const DURATIONS: [(&[&str], i128); 8] = [
    (&["ms", "msec", "millisecond", "milliseconds"], 1_000_000),
    (&["s", "sec", "secs", "second", "seconds"], 1_000_000_000),
    (
        &[
            "\u{b5}s",
            "\u{3bc}s",
            "us",
            "usec",
            "microsecond",
            "microseconds",
        ],
        1_000,
    ),
    (&["ns", "nsec", "nanosecond", "nanoseconds"], 1),
    (&["m", "min", "mins", "minute", "minutes"], 60_000_000_000),
    (&["h", "hr", "hrs", "hour", "hours"], 3_600_000_000_000),
    (&["d", "day", "days"], 86_400_000_000_000),
    (&["w", "week", "weeks"], 604_800_000_000_000),
];

/// Takes a number without a sign, and the unit after it, from the front of `text`.
fn take_term<'a>(text: &mut &'a [u8], mark: DecimalMark) -> Option<(Number, &'a [u8])> {
    let in_number = |byte: &&u8| byte.is_ascii_digit() || b".,".contains(byte);
    let digits = text.split_off(..text.iter().take_while(in_number).count())?;
    let unit = text.split_off(..text.iter().take_while(|byte| !in_number(byte)).count())?;
    Some((number::parse(digits, mark).ok()?, unit.trim_ascii()))
}

/// What `read` makes of `text` without its sign, which is then put back. A bare number is itself.
fn signed(
    text: &[u8],
    mark: DecimalMark,
    read: impl FnOnce(&[u8]) -> Option<Number>,
) -> Option<Number> {
    let amount = number::parse(text, mark)
        .ok()
        .or_else(|| match text.trim_ascii() {
            [b'-', rest @ ..] => read(rest).map(Number::negated),
            [b'+', rest @ ..] | rest => read(rest),
        });
    amount.map(Number::trimmed)
}

fn seconds(text: &[u8], mark: DecimalMark) -> Option<Number> {
    signed(text, mark, |mut rest| {
        let mut total = Number::ZERO;
        loop {
            let (count, unit) = take_term(&mut rest, mark)?;
            // A capital M often stands for months.
            let is_unit = |name: &&str| unit != b"M" && unit.eq_ignore_ascii_case(name.as_bytes());
            let (_, nanos) = (DURATIONS.iter()).find(|(names, _)| names.iter().any(is_unit))?;
            total = total.plus(count.times(Number::scaled(*nanos, 9))?)?;
            if rest.is_empty() {
                return Some(total);
            }
        }
    })
}

/// `kB` is 1000, and `KiB` 1024. So is a bare `K`, as `du -h` and `ls -h` write it.
fn bytes(text: &[u8], mark: DecimalMark) -> Option<Number> {
    signed(text, mark, |mut rest| {
        let (count, unit) = take_term(&mut rest, mark).filter(|_| rest.is_empty())?;
        let is = |text: &[u8], names: &[&str]| {
            (names.iter()).any(|name| text.eq_ignore_ascii_case(name.as_bytes()))
        };
        if is(unit, &["b", "byte", "bytes"]) {
            return Some(count);
        }
        let (prefix, suffix) = unit.split_first()?;
        let power = 1 + memchr::memchr(prefix.to_ascii_lowercase(), b"kmgtpe")? as u32;
        let base: i128 = match suffix {
            b"b" | b"B" => 1000,
            _ => is(suffix, &["", "i", "ib"]).then_some(1024)?,
        };
        count.times(Number::whole(base.pow(power)))
    })
}
