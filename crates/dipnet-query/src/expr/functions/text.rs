//! Functions of text. A byte that is not UTF-8 counts as a character, and is never changed.

use std::iter;

use memchr::memmem;

use super::{Body, Function, Parameter, Shape};
use crate::base::{Number, lowercase_into};
use crate::expr::{Scalar, Type};

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        names: &["len", "length"],
        usage: "Len(x)",
        parameters: &[Parameter::Text],
        returns: Some(Type::Number),
        shape: Shape::Irregular,
        body: Body::Total(|call| {
            let chunks = call.text(0).utf8_chunks();
            let lengths = chunks.map(|chunk| chunk.valid().chars().count() + chunk.invalid().len());
            Number::whole(lengths.sum::<usize>() as i128).into()
        }),
    },
    Function {
        names: &["lower"],
        usage: "Lower(x)",
        parameters: &[Parameter::Text],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Total(|call| {
            call.recased(call.text(0), <[u8]>::make_ascii_lowercase, lowercase_into)
        }),
    },
    Function {
        names: &["upper"],
        usage: "Upper(x)",
        parameters: &[Parameter::Text],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Total(|call| {
            call.recased(call.text(0), <[u8]>::make_ascii_uppercase, uppercase_into)
        }),
    },
    Function {
        names: &["trim"],
        usage: "Trim(x)",
        parameters: &[Parameter::Text],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Slice(|text| match str::from_utf8(text) {
            Ok(text) => text.trim().as_bytes(),
            Err(_) => text.trim_ascii(),
        }),
    },
    Function {
        names: &["substring", "substr"],
        usage: "Substring(x, start, length), counting characters from 1",
        parameters: &[
            Parameter::Text,
            Parameter::Number,
            Parameter::Optional(&Parameter::Number),
        ],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Total(|call| {
            // As in standard SQL, places before the first count towards the length.
            let (text, before) = (call.text(0), call.whole(1).saturating_sub(1));
            let start = offset(text, before);
            let end = match call.values.len() {
                2 => text.len(),
                _ => offset(text, before.saturating_add(call.whole(2))),
            };
            call.derived(&text[start..end.max(start)])
        }),
    },
    Function {
        names: &["replace"],
        usage: "Replace(x, old, new)",
        parameters: &[Parameter::Text; 3],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Partial(|call| {
            let mut kept = split(call.text(0), call.text(1));
            call.joined(|out| {
                out.push(kept.next()?)?;
                kept.try_for_each(|piece| out.push(call.text(2)).and(out.push(piece)))
            })
        }),
    },
    Function {
        names: &["concat"],
        usage: "Concat(x, y, ...)",
        parameters: &[Parameter::Repeated(&Parameter::Text)],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Partial(|call| {
            call.joined(|out| call.values.iter().try_for_each(|it| out.push(it.text()?)))
        }),
    },
    Function {
        names: &["splitpart", "split_part"],
        usage: "SplitPart(x, separator, n), counting from 1, or from -1 at the end",
        parameters: &[Parameter::Text, Parameter::Text, Parameter::Number],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Total(|call| {
            let parts = || split(call.text(0), call.text(1));
            let index = match call.whole(2) {
                from_end @ ..0 => parts().count() as i64 + from_end,
                from_start => from_start - 1,
            };
            let part = (usize::try_from(index).ok()).and_then(|index| parts().nth(index));
            call.derived(part.unwrap_or_default())
        }),
    },
    Function {
        names: &["nullif"],
        usage: "NullIf(a, b)",
        parameters: &[Parameter::Comparable; 2],
        returns: None,
        shape: Shape::FirstUnlessEqual,
        body: Body::Total(
            |call| match call.values[0].compare(call.values[1], call.scope) {
                Some(order) if order.is_eq() => Scalar::Null,
                _ => call.values[0],
            },
        ),
    },
];

fn uppercase_into(text: &[u8], out: &mut impl Extend<u8>) {
    for chunk in text.utf8_chunks() {
        out.extend(chunk.valid().to_uppercase().bytes());
        out.extend(chunk.invalid().iter().copied());
    }
}

/// How many bytes the first so many `characters` take.
fn offset(text: &[u8], characters: i64) -> usize {
    let characters = characters.clamp(0, text.len() as i64) as usize;
    if text[..characters].is_ascii() {
        return characters;
    }
    let lengths = text.utf8_chunks().flat_map(|chunk| {
        let valid = chunk.valid().chars().map(char::len_utf8);
        valid.chain(chunk.invalid().iter().map(|_| 1))
    });
    lengths.take(characters).sum()
}

/// What lies between the separators. An empty separator is found nowhere.
fn split<'a>(text: &'a [u8], separator: &[u8]) -> impl Iterator<Item = &'a [u8]> {
    let mut rest = Some(text);
    iter::from_fn(move || {
        let text = rest?;
        let found = match separator {
            [] => None,
            [byte] => memchr::memchr(*byte, text),
            _ => memmem::find(text, separator),
        };
        rest = found.map(|at| &text[at + separator.len()..]);
        Some(&text[..found.unwrap_or(text.len())])
    })
}
