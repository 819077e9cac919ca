//! Rows as JSON objects, one on each line.

use std::collections::HashSet;
use std::io::{self, Write};

use dipnet_query::{Column, Role, Value};

use super::escape::is_unsafe;
use super::{bound_name, bounds_of, has_bounds, headings, notice};

pub(super) fn row(
    out: &mut Vec<u8>,
    label: Option<&str>,
    columns: &[Column],
    row: &[Value<'_>],
    bounds: bool,
    refresh: Option<u64>,
) -> io::Result<()> {
    let mut object = Object::open(out, columns);
    if let Some(label) = label {
        string(object.member("query"), label.as_bytes());
    }
    let cells = || columns.iter().zip(row);
    let with_role = |role| {
        cells()
            .filter(move |(column, _)| column.role() == role)
            .map(|cell| cell.1)
    };
    for (name, role) in [
        ("window", Role::Window),
        ("before", Role::Before),
        ("after", Role::After),
    ] {
        with_role(role).try_for_each(|cell| value(object.member(name), cell))?;
    }
    with_role(Role::Value).try_for_each(|cell| object.estimate(cell))?;
    for (name, role) in [("key", Role::Key), ("group", Role::Group)] {
        object.key(name, &with_role(role).collect::<Vec<_>>())?;
    }
    for (column, cell) in cells().filter(|(column, _)| column.role() == Role::Selected) {
        object.key(column.name(), &[cell])?;
        if bounds && has_bounds(column) {
            for (bound, cell) in ["low", "high"].into_iter().zip(bounds_of(cell)) {
                value(object.member(&bound_name(column, bound)), &cell)?;
            }
        }
    }
    for (column, cell) in cells().filter(|(column, _)| column.role() == Role::Figure) {
        if has_bounds(column) && *cell != Value::Null {
            let mut figure = Object::open(object.member(column.name()), &[]);
            figure.estimate(cell)?;
            figure.out.push(b'}');
        } else {
            object.key(column.name(), &[cell])?;
        }
    }
    if let Some(refresh) = refresh {
        write!(object.added_member("refresh".into()), "{refresh}")?;
    }
    out.extend_from_slice(b"}\n");
    Ok(())
}

/// A name that the rows of a query would hold twice, and of which a reader would keep one.
pub(super) fn repeated_member(columns: &[Column], bounds: bool, has_label: bool) -> Option<String> {
    let mut names = headings(columns, bounds).chain(has_label.then(|| "query".into()));
    let mut seen = HashSet::new();
    names.find(|name| !seen.insert(name.clone()))
}

/// An object that is being written. Its closing brace is the caller's.
struct Object<'a> {
    out: &'a mut Vec<u8>,
    columns: &'a [Column],
    is_empty: bool,
}

impl<'a> Object<'a> {
    fn open(out: &'a mut Vec<u8>, columns: &'a [Column]) -> Self {
        out.push(b'{');
        Self {
            out,
            columns,
            is_empty: true,
        }
    }

    /// Starts a member, whose value is to be written to the result.
    fn member(&mut self, name: &str) -> &mut Vec<u8> {
        if !std::mem::take(&mut self.is_empty) {
            self.out.push(b',');
        }
        string(self.out, name.as_bytes());
        self.out.push(b':');
        self.out
    }

    /// Starts a member that the user did not select. It gives way to a column of the same name.
    fn added_member(&mut self, wanted: String) -> &mut Vec<u8> {
        let is_taken = |name: &str| {
            (self.columns.iter()).any(|it| it.role() == Role::Selected && it.name() == name)
        };
        let mut name = wanted.clone();
        while is_taken(&name) {
            name.push('_');
        }
        if name != wanted {
            notice(format_args!(
                "a column is called '{wanted}', so the member that --json adds is '{name}'"
            ));
        }
        self.member(&name)
    }

    fn estimate(&mut self, cell: &Value<'_>) -> io::Result<()> {
        let [low, high] = bounds_of(cell);
        value(self.member("value"), cell)?;
        value(self.member("low"), &low)?;
        value(self.member("high"), &high)?;
        write!(self.member("exact"), "{}", low == high)
    }

    /// Writes a key of any number of fields. JSON can't hold bytes that are not UTF-8, so a key
    /// with such bytes is also given in hexadecimal, which keeps different keys apart.
    fn key(&mut self, name: &str, parts: &[&Value<'_>]) -> io::Result<()> {
        if !parts.is_empty() {
            one_or_array(self.member(name), parts, value)?;
        }
        if parts
            .iter()
            .any(|part| matches!(part, Value::Text(text) if str::from_utf8(text).is_err()))
        {
            one_or_array(
                self.added_member(format!("{name}_hex")),
                parts,
                |out, part| {
                    let Value::Text(text) = part else {
                        return value(out, part);
                    };
                    let hex: String = text.iter().map(|byte| format!("{byte:02x}")).collect();
                    write!(out, "\"{hex}\"")
                },
            )?;
        }
        Ok(())
    }
}

fn one_or_array(
    out: &mut Vec<u8>,
    parts: &[&Value<'_>],
    write: impl Fn(&mut Vec<u8>, &Value<'_>) -> io::Result<()>,
) -> io::Result<()> {
    match parts {
        [part] => write(out, part),
        _ => array(out, parts, |out, part| write(out, part)),
    }
}

fn array<T>(
    out: &mut Vec<u8>,
    items: &[T],
    write: impl Fn(&mut Vec<u8>, &T) -> io::Result<()>,
) -> io::Result<()> {
    out.push(b'[');
    for (index, item) in items.iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write(out, item)?;
    }
    out.write_all(b"]")
}

pub(super) fn value(out: &mut Vec<u8>, value: &Value<'_>) -> io::Result<()> {
    match value {
        Value::Text(text) => {
            string(out, text);
            Ok(())
        }
        Value::Time(_) | Value::TimeMeasure { .. } => {
            out.push(b'"');
            super::tsv::cell(out, value)?;
            out.write_all(b"\"")
        }
        Value::Bool(_) | Value::Number(_) | Value::Measure(_) => super::tsv::cell(out, value),
        Value::Ranking(ranking) => array(out, ranking, |out, (key, count)| {
            let mut object = Object::open(out, &[]);
            object.estimate(&Value::Measure(*count))?;
            object.key("key", &[&Value::Text(key.into())])?;
            out.write_all(b"}")
        }),
        _ => out.write_all(b"null"),
    }
}

/// Escapes more than JSON requires, since JSON too is read on terminals.
fn string(out: &mut Vec<u8>, text: &[u8]) {
    out.push(b'"');
    let is_plain = |&byte: &u8| matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\';
    let (plain, text) = text.split_at(text.iter().take_while(|byte| is_plain(byte)).count());
    out.extend_from_slice(plain);
    for character in String::from_utf8_lossy(text).chars() {
        match character {
            '"' | '\\' => out.extend_from_slice(&[b'\\', character as u8]),
            '\n' => out.extend_from_slice(b"\\n"),
            '\r' => out.extend_from_slice(b"\\r"),
            '\t' => out.extend_from_slice(b"\\t"),
            _ if is_unsafe(character) => out.extend(format!("\\u{:04x}", character as u32).bytes()),
            _ => out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes()),
        }
    }
    out.push(b'"');
}
