//! Finds the column that a user's field stands for.

use std::collections::HashMap;

use dipnet_query::Field;

use crate::error::{Result, fail};

/// Whether `name` is `column`, in any case and with any spaces around either.
pub(crate) fn fits(name: &str, column: &[u8]) -> bool {
    String::from_utf8_lossy(column).trim().to_lowercase() == name.trim().to_lowercase()
}

/// The index of `field` among `columns`. A name spelled exactly wins over one that only fits.
pub(crate) fn resolve(field: &Field, columns: &[impl AsRef<[u8]>]) -> Result<usize> {
    let name = match field {
        Field::Position(position) if (1..=columns.len()).contains(position) => {
            return Ok(position - 1);
        }
        // A number past the last column may be a name, such as a year.
        _ => name_of(field),
    };
    let matching = |test: &dyn Fn(&[u8]) -> bool| -> Vec<usize> {
        (0..columns.len())
            .filter(|&index| test(columns[index].as_ref()))
            .collect()
    };
    let mut found = matching(&|column| column == name.as_bytes());
    if found.is_empty() {
        found = matching(&|column| fits(&name, column));
    }
    if let Some(range) = range_named(field, columns).filter(|_| found.is_empty()) {
        fail!(
            Input,
            "there is no field {name}; for the column named {range}, write '\"{range}\"'"
        );
    }
    match found[..] {
        [index] => Ok(index),
        [] => fail!(
            Input,
            "there is no field '{name}'; the fields are {}",
            list(columns)
        ),
        [first, second, ..] => fail!(
            Input,
            "'{name}' fits both column {} and column {}; ask for one by its number",
            first + 1,
            second + 1
        ),
    }
}

/// A column whose name, such as `500-1000`, was taken for a range of fields that holds `field`.
fn range_named(field: &Field, columns: &[impl AsRef<[u8]>]) -> Option<String> {
    let holds = |name: &str| {
        let (first, last) = name.split_once('-')?;
        let range = first.parse().ok()?..=last.parse().ok()?;
        Some(matches!(field, Field::Position(position) if range.contains(position)))
    };
    let mut names = columns.iter().map(|column| excerpt(column.as_ref()));
    names.find(|name| holds(name) == Some(true))
}

pub(crate) fn name_of(field: &Field) -> String {
    match field {
        Field::Name(name) => name.clone(),
        Field::Position(position) => position.to_string(),
        other => other.to_string(),
    }
}

/// The index of a field in input that has no names. `advice` says how to get some.
pub(crate) fn index_of(field: &Field, advice: &str) -> Result<usize> {
    /// Positions size a table, so they need a limit.
    const MAX: usize = 1_000_000;
    match field {
        Field::Position(position @ 1..=MAX) => Ok(position - 1),
        Field::Position(position) => {
            fail!(
                Input,
                "there is no field {position}: fields go from 1 to {MAX}"
            )
        }
        _ => fail!(Input, "there is no field '{}': {advice}", name_of(field)),
    }
}

pub(crate) fn list(columns: &[impl AsRef<[u8]>]) -> String {
    const MOST: usize = 100;
    let shown = columns
        .iter()
        .take(MOST)
        .enumerate()
        .map(|(index, column)| match column.as_ref() {
            [] => format!("{} (no name)", index + 1),
            name => excerpt(name),
        });
    let mut list = shown.collect::<Vec<_>>().join(", ");
    if columns.len() > MOST {
        list += &format!(" and {} more", columns.len() - MOST);
    }
    list
}

/// The start of some input, to quote in a message.
pub(crate) fn excerpt(text: &[u8]) -> String {
    const MOST: usize = 60;
    let start = String::from_utf8_lossy(&text[..text.len().min(4 * MOST + 4)]);
    match start.char_indices().nth(MOST) {
        Some((cut, _)) => format!("{}…", &start[..cut]),
        None => start.into_owned(),
    }
}

/// What to call each of `columns`: its name, or its number if no name tells it from the others.
pub(crate) fn to_ask_by(columns: &[impl AsRef<[u8]>]) -> Vec<Vec<u8>> {
    let mut counts = HashMap::<&[u8], usize>::new();
    let names = || columns.iter().map(|name| name.as_ref().trim_ascii());
    names().for_each(|name| *counts.entry(name).or_default() += 1);
    let label = |(name, number): (&[u8], usize)| {
        let mut label = name.to_vec();
        if name.is_empty() || counts[name] > 1 {
            label = number.to_string().into_bytes();
            // Another column may have that number as its name.
            while counts.contains_key(&label[..]) {
                label.insert(0, b'0');
            }
        }
        label
    };
    names().zip(1..).map(label).collect()
}
