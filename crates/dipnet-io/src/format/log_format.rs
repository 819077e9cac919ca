//! Access logs in the layout that a server's own configuration gives: nginx's `log_format`, or
//! Apache's `LogFormat`.
//!
//! Either is read into a [`Template`] whose variables have nginx's names, and a [`Matcher`] finds
//! them in each line. Values stay as they are logged, with their escapes, as in `combined`.

mod apache;
mod matcher;
mod nginx;
mod template;

use std::ops::Range;

use dipnet_query::Field;
use fearless_simd::Simd;

use self::matcher::Matcher;
use self::template::{Template, Variable};
use super::FormatInfo;
use super::combined::method_and_path;
use super::names::{resolve, to_ask_by};
use super::text::masks::line_end;
use super::text::split::{Cell, Cells, Flaw, Record, Split, Text, content_end};
use super::text::{Head, Layout, TextFormat};
use crate::error::{Result, fail};

/// Names for what the variables hold, each with the variables that give it, the best first.
const ALIASES: &[(&str, &[(&str, Part)])] = {
    use Part::{FirstOfList, Method, Path, Query, Seconds, Whole};
    &[
        (
            "ip",
            &[
                ("remote_addr", FirstOfList),
                ("remote_host", FirstOfList),
                ("http_x_forwarded_for", FirstOfList),
            ],
        ),
        ("user", &[("remote_user", Whole)]),
        (
            "time",
            &[
                ("time_local", Whole),
                ("time_iso8601", Whole),
                ("msec", Whole),
            ],
        ),
        ("method", &[("request", Method), ("request_method", Whole)]),
        (
            "path",
            &[("request", Path), ("request_uri", Whole), ("uri", Whole)],
        ),
        ("status", &[("original_status", Whole)]),
        (
            "bytes",
            &[("body_bytes_sent", Whole), ("bytes_sent", Whole)],
        ),
        ("referer", &[("http_referer", Whole)]),
        ("agent", &[("http_user_agent", Whole)]),
        ("host", &[("server_name", Whole), ("http_host", Whole)]),
        ("remote_addr", &[("remote_host", Whole)]),
        ("args", &[("query", Query)]),
        (
            "request_time",
            &[
                ("request_time_us", Seconds(6)),
                ("request_time_ms", Seconds(3)),
            ],
        ),
    ]
};

/// What a field takes of a variable's value.
#[derive(Clone, Copy, Debug)]
enum Part {
    Whole,
    Method,
    Path,
    FirstOfList,
    /// What follows the `?`.
    Query,
    /// A whole number of units, each with this many decimals of a second.
    Seconds(usize),
}

/// A compiled `--log-format`.
#[derive(Clone, Debug)]
pub struct LogFormat {
    text: String,
    template: Template,
    /// Each variable in order, and then the aliases: a name, a variable's index, and its part.
    fields: Vec<(String, usize, Part)>,
}

impl LogFormat {
    /// Takes the format alone, or the whole directive with its quotes.
    pub fn new(text: &str) -> Result<Self, String> {
        let template = if apache::is_meant(text) {
            apache::parse(text)?
        } else {
            nginx::parse(text)?
        };
        let template = template.checked()?;
        let index_of = |name: &str| template.variables.iter().position(|it| it.name == name);
        let mut fields = Vec::new();
        for (index, Variable { name, .. }) in template.variables.iter().enumerate() {
            // A variable that comes again has only its number.
            let name = Some(name).filter(|name| index_of(name) == Some(index));
            fields.push((name.cloned().unwrap_or_default(), index, Part::Whole));
        }
        for &(alias, sources) in ALIASES.iter().filter(|it| index_of(it.0).is_none()) {
            let field = |&(name, part)| Some((alias.into(), index_of(name)?, part));
            fields.extend(sources.iter().find_map(field));
        }
        Ok(Self {
            text: text.into(),
            template,
            fields,
        })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    fn find(&self, field: &Field) -> Result<(usize, Part)> {
        let names = Vec::from_iter(self.fields.iter().map(|(name, ..)| name));
        let variables = self.template.variables.len();
        let field = match field {
            Field::Position(position) if *position > variables => fail!(
                Input,
                "there is no field {position}: --log-format has {variables} variables"
            ),
            Field::Name(name) => &Field::Name(name.trim_start_matches('$').into()),
            _ => field,
        };
        let (_, index, part) = self.fields[resolve(field, &names)?];
        if !self.template.is_delimited(index) {
            fail!(
                Options,
                "'{field}' can't be read, since nothing in --log-format separates it from its \
                 neighbour"
            );
        }
        Ok((index, part))
    }
}

impl TextFormat for LogFormat {
    fn describe(&self) -> FormatInfo {
        FormatInfo {
            name: "log-format",
            aliases: &[],
            extensions: &[],
            help: "The variables of an nginx or Apache log format",
            time_field: (self.fields.iter().any(|it| it.0 == "time")).then_some("time"),
            takes_delimiter: false,
        }
    }

    fn fixed_fields(&self) -> Vec<(Field, Vec<u8>)> {
        let variables = self.fields.iter().take(self.template.variables.len());
        let names = to_ask_by(&Vec::from_iter(variables.map(|(name, ..)| name)));
        let fields = (1..).map(Field::Position).zip(names);
        fields
            .filter(|(field, _)| self.find(field).is_ok())
            .collect()
    }

    fn layout(&self, head: &Head<'_>) -> Result<Option<Layout>> {
        let slots = head.wanted.fields.iter().map(|field| self.find(field));
        let slots: Vec<_> = slots.collect::<Result<_>>()?;
        let clock = head.wanted.clocks.iter().flatten().next();
        let time_format = clock.map(|&slot| &self.template.variables[slots[slot].0].time_format);
        let mut layout = Layout::new(LogFormatSplitter {
            matcher: Matcher::new(&self.template),
            slots,
        });
        layout.time_format = time_format.cloned().unwrap_or_default();
        layout.warn_if_time_is_ordered(head);
        Ok(Some(layout))
    }
}

#[derive(Clone, Debug)]
struct LogFormatSplitter {
    matcher: Matcher,
    /// For each slot, its variable and the part of it.
    slots: Vec<(usize, Part)>,
}

impl Split for LogFormatSplitter {
    fn why_malformed(&self) -> String {
        format!("--log-format does not fit {}", self.matcher.misfit())
    }

    #[inline(always)]
    fn split<S: Simd>(
        &mut self,
        simd: S,
        text: Text<'_>,
        start: usize,
        cells: &mut Cells,
    ) -> Record {
        let text = text.padded;
        let end = line_end(simd, text, start);
        let line = start..content_end(text, start, end);
        let Some(values) = self.matcher.find(simd, text, line) else {
            return Record::line(end, Some(Flaw::Malformed));
        };
        cells.unescaped.clear();
        for (slot, &(index, part)) in self.slots.iter().enumerate() {
            cells.slots[slot] = part.of(text, values[index].clone(), cells);
        }
        Record::line(end, None)
    }
}

impl Part {
    #[inline(always)]
    fn of(self, text: &[u8], value: Range<usize>, cells: &mut Cells) -> Cell {
        let Range { start, end } = value;
        let request = || method_and_path(text, start..end).unwrap_or((end..end, end..end));
        Cell::Text(match self {
            Self::Whole => value,
            Self::Method => request().0,
            Self::Path => request().1,
            Self::FirstOfList => {
                let comma = text[value].iter().position(|&byte| byte == b',');
                start..comma.map_or(end, |len| start + len)
            }
            Self::Query => start + usize::from(text[value].starts_with(b"?"))..end,
            Self::Seconds(decimals) => return seconds(text, value, decimals, cells),
        })
    }
}

/// Moves the point in the text, which keeps the number exact.
fn seconds(text: &[u8], value: Range<usize>, decimals: usize, cells: &mut Cells) -> Cell {
    let digits = &text[value.clone()];
    if digits.is_empty() || !digits.iter().all(u8::is_ascii_digit) {
        return Cell::Text(value);
    }
    cells.unescape(|out| {
        let zeros = (decimals + 1).saturating_sub(digits.len());
        out.extend(std::iter::repeat_n(&b'0', zeros).chain(digits));
        out.insert(out.len() - decimals, b'.');
    })
}
