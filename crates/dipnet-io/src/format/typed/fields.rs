//! The fields of an input that has types, and which of them a reading needs.

use dipnet_query::Field;

use super::decoder::{Projection, push_csv};
use super::kind::Kind;
use crate::error::{Result, fail};
use crate::format::names::{self, to_ask_by};
use crate::format::text::quoting::Dialect;
use crate::format::{Header, ReadOptions, Request, Schema, Wanted};

/// A value that is not a struct. A list or a map is one field.
#[derive(Clone, Debug)]
pub struct TypedField {
    /// Its path, with dots.
    pub name: String,
    /// Or what it is, as in "a list", if it can't be read.
    pub kind: Result<Kind, &'static str>,
}

/// The place among the fields of the one that the user means.
pub(crate) fn find(fields: &[TypedField], field: &Field) -> Result<usize> {
    let all = Vec::from_iter(fields.iter().map(|it| &it.name));
    names::resolve(field, &all).or_else(|unknown| {
        // `a["b"]` is `a.b`, and a path into a list stands for the list, which is then refused.
        let path = names::name_of(field).replace("[\"", ".").replace("\"]", "");
        let path = path.strip_prefix('.').unwrap_or(&path);
        let leads_to = |it: &TypedField| match path.strip_prefix(&it.name) {
            Some(rest) => rest.is_empty() || (it.kind.is_err() && rest.starts_with(['.', '['])),
            None => false,
        };
        fields.iter().position(leads_to).ok_or(unknown)
    })
}

/// The fields to read, each once, and how the decoder finds what is `wanted` among them.
pub(crate) fn project(all: &[TypedField], wanted: &Wanted) -> Result<(Vec<usize>, Projection)> {
    let slots = wanted.indices(|field| find(all, field))?;
    let (mut fields, mut projection) = (Vec::new(), Projection::default());
    let mut add = |index: usize, advice: &str| {
        let field = &all[index];
        match field.kind {
            Err(what) => fail!(
                Input,
                "'{}' is {what}, which dipnet can't read{advice}",
                field.name
            ),
            Ok(kind) if !fields.contains(&index) => {
                fields.push(index);
                projection.kinds.push(kind);
            }
            Ok(_) => {}
        }
        Ok(fields.iter().take_while(|&&it| it != index).count())
    };
    let slots = slots.iter().map(|&it| add(it, "")).collect::<Result<_>>()?;
    let advice =
        ", and whole records include it; name other fields with -f, or select them in a query";
    let every = (0..all.len()).map(|it| add(it, advice));
    let record = wanted.whole_record.then(|| every.collect()).transpose()?;
    let named = readable(all).filter(|_| wanted.every_field);
    let named = named.map(|(index, name)| Ok((name, add(index, "")?)));
    let named = named.collect::<Result<_>>()?;
    (projection.slots, projection.record, projection.named) = (slots, record, named);
    Ok((fields, projection))
}

/// The index of each field that can be read, and a name that tells it from the others.
fn readable(fields: &[TypedField]) -> impl Iterator<Item = (usize, Vec<u8>)> {
    let names = to_ask_by(&Vec::from_iter(fields.iter().map(|it| &it.name)));
    (names.into_iter().enumerate()).filter(|(index, _)| fields[*index].kind.is_ok())
}

/// Makes `schema` that of the fields that a description has, and says which it lacks.
fn described(mut schema: Schema, fields: &[TypedField], request: &Request<'_>) -> Schema {
    if let Some(header) = schema
        .header
        .as_mut()
        .filter(|_| request.wanted.every_field)
    {
        header.names = readable(fields).map(|(_, name)| name).collect();
        schema.notices.extend(fields.iter().filter_map(|field| {
            let (name, what) = (&field.name, field.kind.err()?);
            Some(format!(
                "'{name}' is left out, since it is {what}, which dipnet can't read"
            ))
        }));
    }
    schema
}

/// Whole records are rows of CSV, so the schema is that of such a file. The input is `what`.
pub(crate) fn schema(what: &str, fields: &[TypedField], request: &Request<'_>) -> Schema {
    let names = Vec::from_iter(fields.iter().map(|it| it.name.clone().into_bytes()));
    let mut text = Vec::new();
    for name in &names {
        push_csv(name, &mut text);
        text.push(b',');
    }
    text.pop();
    text.push(b'\n');
    let numbered = request
        .wanted
        .fields
        .iter()
        .filter_map(|field| match *field {
            Field::Position(at) => Some((at, fields.get(at.checked_sub(1)?)?.name.clone())),
            _ => None,
        });
    let schema = Schema {
        input: request.input.to_string(),
        typed_fields: fields.to_vec(),
        header: Some(Header { names, text }),
        separator: Some(b','),
        dialect: Some(Dialect::CSV),
        numbered: numbered.collect(),
        notices: Vec::from_iter(has_flags_for_text(request.options).then(|| {
            format!("this is {what}, so the flags that say how text is laid out do not apply to it")
        })),
        ..Schema::default()
    };
    described(schema, fields, request)
}

fn has_flags_for_text(options: &ReadOptions) -> bool {
    options.delimiter.is_some()
        || options.decimal_mark.is_some()
        || options.escape.is_some()
        || options.unwrap.is_some()
        || options.strip_ansi
        || options.no_header
        || options.skip_lines > 0
        || !options.comment.is_empty()
}
