//! nginx's `log_format NAME [escape=default|json|none] STRING...;`, or its strings alone.

use super::template::{Template, split_quoted, unescape};

pub(super) const DIRECTIVE: &str = "log_format";

pub(super) fn parse(text: &str) -> Result<Template, String> {
    let mut template = Template::default();
    let format = match arguments(text) {
        Some(arguments) if is_configuration(text, &arguments) => {
            let is_named = |it: &Argument<'_>| !it.is_quoted && it.text == DIRECTIVE;
            let named = if is_named(&arguments[0]) { 2 } else { 0 };
            let mut strings = arguments.get(named..).unwrap_or_default();
            while let [setting, rest @ ..] = strings
                && (setting.is_setting() || setting.text.starts_with("escape="))
            {
                template.has_bare_quotes |= setting.text == "escape=none";
                strings = rest;
            }
            strings.iter().map(|it| unescape(it.text)).collect()
        }
        None if text.trim_start().starts_with(DIRECTIVE) => {
            return Err("a quote in the directive is not closed".into());
        }
        _ => unescape(text),
    };
    let mut rest = &*format;
    while let Some((before, after)) = rest.split_once('$') {
        let is_in_name = |it: char| it.is_ascii_alphanumeric() || it == '_';
        let (name, after) = match after.strip_prefix('{') {
            Some(braced) => braced.split_once('}').unwrap_or_default(),
            None => after.split_at(after.find(|it| !is_in_name(it)).unwrap_or(after.len())),
        };
        if name.is_empty() || !name.chars().all(is_in_name) {
            return Err(
                "expected a variable's name after each `$`, as in $status or ${status}".into(),
            );
        }
        template.push_text(before);
        template.push_variable(&name.to_ascii_lowercase());
        rest = after;
    }
    template.push_text(rest);
    Ok(template)
}

struct Argument<'a> {
    text: &'a str,
    is_quoted: bool,
}

impl Argument<'_> {
    /// Whether it could be the format's name or its `escape`.
    fn is_setting(&self) -> bool {
        !self.is_quoted && !self.text.contains('$')
    }
}

/// The words and strings of a directive, up to its `;`. `None` if `text` can't be one.
fn arguments(text: &str) -> Option<Vec<Argument<'_>>> {
    let (mut arguments, mut rest) = (Vec::new(), text);
    loop {
        rest = rest.trim_start();
        let (text, after) = match rest.chars().next() {
            None | Some(';') => return Some(arguments),
            Some('#') => {
                rest = rest.split_once('\n').unwrap_or_default().1;
                continue;
            }
            Some('"' | '\'') => split_quoted(rest)?,
            _ => {
                let end = rest.find(|it: char| it.is_whitespace() || it == ';');
                rest.split_at(end.unwrap_or(rest.len()))
            }
        };
        let is_quoted = rest.starts_with(['"', '\'']);
        arguments.push(Argument { text, is_quoted });
        rest = after;
    }
}

/// Whether the quotes in `text` are the configuration's own. In `"$request" "$status"` they are
/// part of each line of the log.
fn is_configuration(text: &str, arguments: &[Argument<'_>]) -> bool {
    let text = text.trim();
    let settings = arguments.iter().take_while(|it| it.is_setting()).count();
    let strings = &arguments[settings..];
    let are_strings = !strings.is_empty() && strings.iter().all(|it| it.is_quoted);
    match strings {
        _ if text.starts_with(DIRECTIVE) => true,
        _ if !are_strings || (text.contains("\";\"") && !text.starts_with('\'')) => false,
        [only] if text.starts_with('"') => only.text.matches('$').count() > 1,
        _ => text.ends_with([';', '\'']),
    }
}
