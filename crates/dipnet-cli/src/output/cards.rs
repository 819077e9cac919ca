//! A row of many figures on a terminal: a title, and under it the figures, wrapped to fit.

use dipnet_query::{Column, Role, Value};
use unicode_width::UnicodeWidthStr;

use super::{bounds_of, escape, readable, screen};

const INDENT: &str = "  ";
/// A value that is text is cut to this width.
const TEXT_WIDTH: usize = 32;

/// The lines of one row, for a screen `width` wide. A figure that has no value is left out.
pub(super) fn lines(
    columns: &[Column],
    row: &[Value<'_>],
    bounds: bool,
    width: usize,
) -> Vec<String> {
    let cells = |role| (columns.iter().zip(row)).filter(move |(column, _)| column.role() == role);
    let title = Vec::from_iter(cells(Role::Selected).map(|(_, value)| readable::value(value)));
    let (mut lines, mut used) = (vec![escape::shorten(&title.join(": "), width)], width);
    for (column, value) in cells(Role::Figure) {
        let name = column.name();
        // The count of values begins a line, and so do their range, quartiles and the commonest.
        let begins_line = matches!(name, "count" | "min" | "p25" | "commonest");
        let room = width.saturating_sub(2 * INDENT.len() + name.len());
        let Some(text) = figure(value, bounds, room) else {
            continue;
        };
        let figure_width = INDENT.len() + name.len() + 1 + text.width();
        if begins_line || used + figure_width > width {
            lines.push(String::new());
            used = 0;
        }
        let line = lines.last_mut().expect("the title is a line");
        *line += &format!("{INDENT}{} {text}", screen::faint(name));
        used += figure_width;
    }
    lines
}

fn figure(value: &Value<'_>, bounds: bool, room: usize) -> Option<String> {
    let short =
        |text: &[u8]| escape::shorten(&readable::value(&Value::Text(text.into())), TEXT_WIDTH);
    match value {
        Value::Null => None,
        Value::Text(text) => Some(short(text)),
        Value::Ranking(ranking) => {
            let entries = ranking.iter().map(|(key, count)| {
                let count = figure(&Value::Measure(*count), bounds, room).unwrap_or_default();
                format!("{} ({count})", short(key))
            });
            let mut used = 0;
            let fitting = entries.take_while(|entry| {
                let is_first = used == 0;
                used += entry.width() + 2;
                is_first || used <= room + 2
            });
            fitting.reduce(|shown, entry| format!("{shown}, {entry}"))
        }
        _ => {
            let [low, high] = bounds_of(value).map(|bound| readable::value(&bound));
            Some(match (readable::value(value), readable::error(value)) {
                (text, None) => text,
                (text, Some(_)) if bounds => format!("{text} [{low} to {high}]"),
                (text, Some(error)) => format!("{text} {error}"),
            })
        }
    }
}
