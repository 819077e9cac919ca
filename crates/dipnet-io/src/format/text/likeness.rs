//! What the first bytes of an input show, when it is read as something else.

use super::envelope::Envelope;
use super::{BYTE_ORDER_MARK, ansi};
use crate::format::ReadOptions;

/// A warning, if `text` is plainly not in the format called `read_as`.
pub(super) fn of_another_format(
    text: &[u8],
    read_as: &str,
    options: &ReadOptions,
) -> Option<String> {
    let text = trim_start(text);
    let first_line = text.split(|&byte| byte == b'\n').next()?;
    // Those who skip the directives, or read the envelope's own fields, know what they have.
    let skips_directives = !options.comment.is_empty() && !matches!(read_as, "csv" | "tsv");
    let is_wrapped = |envelope: &Envelope| match (envelope, read_as) {
        (_, "plain" | "regex") | (Envelope::Docker, "jsonl" | "json") => false,
        _ => options.unwrap.is_none() && envelope.open(first_line).is_some(),
    };
    if let Some(envelope) = Envelope::ALL.into_iter().find(is_wrapped) {
        let name = envelope.name();
        return Some(format!(
            "this looks like a container's log; add --unwrap {name}"
        ));
    }
    let (what, format) = by_start(text).filter(|(_, format)| match *format {
        "json" => read_as != "regex",
        _ => !skips_directives,
    })?;
    (format != read_as).then(|| format!("this looks like {what}; read it with --format {format}"))
}

fn trim_start(text: &[u8]) -> &[u8] {
    (text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text)).trim_ascii_start()
}

/// What `text` is and the name of its format, if its first bytes alone tell.
pub(super) fn by_start(text: &[u8]) -> Option<(&'static str, &'static str)> {
    let text = trim_start(text);
    let begins_with = |starts: &[&str]| starts.iter().any(|it| text.starts_with(it.as_bytes()));
    if begins_with(&["#separator ", "#fields\t"]) {
        Some(("a Zeek log", "zeek"))
    } else if begins_with(&["#Fields:", "#Software:", "#Version:"]) {
        Some(("a W3C log", "w3c"))
    } else {
        is_json_on_many_lines(text).then_some(("JSON that is not one record on each line", "json"))
    }
}

/// An array of objects, an indented array, or an indented object.
fn is_json_on_many_lines(text: &[u8]) -> bool {
    let after = |bracket: u8, text: &'_ [u8]| -> Option<(bool, usize)> {
        let rest = text.strip_prefix(&[bracket])?;
        let blanks = rest.len() - rest.trim_ascii_start().len();
        Some((rest[..blanks].contains(&b'\n'), 1 + blanks))
    };
    let opens_object = |text| after(b'{', text).filter(|&(_, at)| text.get(at) == Some(&b'"'));
    match after(b'[', text) {
        Some((is_indented, at)) => is_indented || opens_object(&text[at..]).is_some(),
        None => opens_object(text).is_some_and(|(is_indented, _)| is_indented),
    }
}

/// A warning, if `text` has colour codes that stay. Those that are spelled out, as in JSON, are
/// looked for only here, since finding them in every block would be slow.
pub(super) fn of_colours(text: &[u8], options: &ReadOptions) -> Option<String> {
    (!options.strip_ansi && ansi::find(text).is_some()).then(|| ansi::NOTICE.into())
}
