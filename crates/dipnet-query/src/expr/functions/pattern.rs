//! Functions of regular expressions, which take time linear in their text.

use regex::bytes::{Captures, Regex};

use super::arguments::Joined;
use super::{Arguments, Body, Function, Parameter, Shape};
use crate::expr::{Compiled, Expr, Scalar, Type, Written};

const PATTERN: Parameter = Parameter::Written(Written::Pattern);

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        names: &["regexmatch"],
        usage: "RegexMatch(x, 'pattern')",
        parameters: &[Parameter::Text, PATTERN],
        returns: Some(Type::Truth),
        shape: Shape::Irregular,
        body: Body::Total(|call| Scalar::Bool(regex(call).is_match(call.text(0)))),
    },
    Function {
        names: &["regexextract"],
        usage: "RegexExtract(x, 'pattern')",
        parameters: &[Parameter::Text, PATTERN],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Total(|call| {
            let (regex, text) = (regex(call), call.text(0));
            let found = match regex.captures_len() {
                1 => regex.find(text),
                _ => regex.captures(text).and_then(|groups| groups.get(1)),
            };
            found.map_or(Scalar::Null, |found| call.derived(found.as_bytes()))
        }),
    },
    Function {
        names: &["regexreplace"],
        usage: "RegexReplace(x, 'pattern', with)",
        parameters: &[Parameter::Text, PATTERN, Parameter::Text],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Partial(replace),
    },
];

fn regex<'a>(call: Arguments<'a, '_>) -> &'a Regex {
    match call.compiled(1) {
        Compiled::Pattern(pattern) => &pattern.0,
        other => unreachable!("{other:?} is not a pattern"),
    }
}

fn replace<'a>(call: Arguments<'a, '_>) -> Option<Scalar<'a>> {
    let (regex, text, with) = (regex(call), call.text(0), call.text(2));
    // A field's text is never a template. Finding groups takes several times as long as matching.
    let is_template =
        matches!(call.exprs[2], Expr::Text(_)) && memchr::memchr2(b'$', b'\\', with).is_some();
    let matches = regex.find_iter(text).filter(|found| {
        let is_inside_a_character = matches!(text.get(found.start()), Some(0x80..0xc0));
        !(found.is_empty() && is_inside_a_character)
    });
    call.joined(|out| {
        let mut kept_from = 0;
        for found in matches {
            out.push(&text[kept_from..found.start()])?;
            kept_from = found.end();
            match is_template {
                true => expand(with, regex, &regex.captures_at(text, found.start())?, out)?,
                false => out.push(with)?,
            }
        }
        out.push(&text[kept_from..])
    })
}

/// Writes a replacement, in which `$1`, `\1` and `${name}` stand for groups, and `$$` and `\\` for
/// one sign. What names no group stays as it is written.
fn expand(
    mut rest: &[u8],
    regex: &Regex,
    groups: &Captures<'_>,
    out: &mut Joined<'_>,
) -> Option<()> {
    while !rest.is_empty() {
        let (piece, length) = match (rest, reference(rest, regex)) {
            ([b'$', b'$', ..] | [b'\\', b'\\', ..], _) => (&rest[..1], 2),
            (_, Some((group, length))) => (
                groups.get(group).map_or(&[][..], |it| it.as_bytes()),
                length,
            ),
            (_, None) => (&rest[..1], 1),
        };
        out.push(piece)?;
        rest = &rest[length..];
    }
    Some(())
}

/// The group that `template` starts by naming, and the length of that reference.
fn reference(template: &[u8], regex: &Regex) -> Option<(usize, usize)> {
    let (group, length) = match template {
        [b'$' | b'\\', digit @ b'0'..=b'9', ..] => (usize::from(digit - b'0'), 2),
        [b'$', b'{', rest @ ..] => {
            let name = str::from_utf8(&rest[..memchr::memchr(b'}', rest)?]).ok()?;
            let named = || regex.capture_names().position(|it| it == Some(name));
            (name.parse().ok().or_else(named)?, name.len() + 3)
        }
        _ => return None,
    };
    (group < regex.captures_len()).then_some((group, length))
}
