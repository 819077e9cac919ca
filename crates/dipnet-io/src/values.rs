//! Reads settings as users write them, such as `64M` or `1h30m`.
//!
//! Each error says what was expected. The caller adds the setting's name and the value.

use std::time::Duration;

use dipnet_query::internal::{MOST_FIELDS, time_zone};
use dipnet_query::{Field, Period};
use jiff::tz::TimeZone;
use jiff::{Span, SpanRelativeTo};

use crate::format;
use crate::run::{Last, TimeFields, Window};

type Parsed<T> = Result<T, String>;

/// The fields that one flag lists.
#[derive(Clone, Debug)]
pub struct FieldList(pub Vec<Field>);

impl FieldList {
    /// The fields of a flag that may be given several times.
    pub fn join(lists: &[Self]) -> Vec<Field> {
        lists
            .iter()
            .flat_map(|list| list.0.iter().cloned())
            .collect()
    }
}

/// `ip,status`, `1,4-6`, or `"Price, net",a["x,y"]`.
pub fn fields(list: &str) -> Parsed<FieldList> {
    let mut in_quotes = false;
    let mut fields = Vec::new();
    for item in list.split(|character| {
        in_quotes ^= character == '"';
        character == ',' && !in_quotes
    }) {
        let range = item
            .split_once('-')
            .and_then(|(first, last)| first.parse().ok().zip(last.parse().ok()));
        match range {
            // A name such as 2024-2025 stays a name.
            Some((1800..=2200, _)) => fields.push(field(item)?),
            Some((first @ 1.., last)) if first <= last && last - first < MOST_FIELDS => {
                fields.extend((first..=last).map(Field::Position))
            }
            Some((first @ 1..=999, last)) if first <= last => {
                return Err(format!(
                    "a range may have {MOST_FIELDS} fields; if this is a name, write '\"{item}\"'"
                ));
            }
            _ => fields.push(field(item)?),
        }
    }
    Ok(FieldList(fields))
}

/// `time` or `date,time`.
pub fn time_fields(list: &str) -> Parsed<TimeFields> {
    let mut fields = fields(list)?.0.into_iter();
    match (fields.next(), fields.next(), fields.next()) {
        (Some(first), time_of_day, None) => Ok(TimeFields { first, time_of_day }),
        _ => Err("expected one field, or two: the date and the time of day".into()),
    }
}

/// `name=expression`.
pub fn definition(text: &str) -> Result<(String, String), String> {
    match text.split_once('=') {
        Some((name, expression)) if !name.contains(['(', '<', '>', '!']) => {
            Ok((name.trim().trim_matches('"').into(), expression.into()))
        }
        _ => Err("expected a name, `=` and an expression, as in 'page=UrlPath(path)'".into()),
    }
}

/// `7`, `$7`, a name, or any name in double quotes.
pub fn field(text: &str) -> Parsed<Field> {
    if let Some(name) = text
        .strip_prefix('"')
        .and_then(|text| text.strip_suffix('"'))
    {
        return Ok(Field::Name(name.replace("\"\"", "\"")));
    }
    match Field::parse(text.trim().strip_prefix('$').unwrap_or(text.trim())) {
        _ if text.is_empty() => Err("expected a field's name or number".into()),
        Field::Position(0) => {
            Err("fields are numbered from 1; leave the flag out for the whole record".into())
        }
        position @ Field::Position(_) => Ok(position),
        _ => Ok(Field::Name(text.into())),
    }
}

/// The formats' names, as in "a, b or c".
pub fn format_names() -> String {
    let names: Vec<&str> = format::all().iter().map(|it| it.info().name).collect();
    let (last, others) = names.split_last().expect("there are formats");
    format!("{} or {last}", others.join(", "))
}

pub fn delimiter(text: &str) -> Parsed<u8> {
    match text.as_bytes() {
        b"\\t" | b"tab" => Ok(b'\t'),
        b"\\0" => Ok(0),
        b"\n" | b"\r" => Err("a line end can't separate fields".into()),
        &[byte] => Ok(byte),
        _ => {
            Err("expected one ASCII character, or \\t; for a longer separator, use --regex".into())
        }
    }
}

pub fn escape_char(text: &str) -> Parsed<u8> {
    match text.as_bytes() {
        br"\\" => Ok(b'\\'),
        &[byte] if byte.is_ascii_graphic() => Ok(byte),
        _ => Err(r"expected one ASCII character, such as '\'".into()),
    }
}

pub fn decimal_mark(text: &str) -> Parsed<u8> {
    match text.as_bytes() {
        &[mark @ (b'.' | b',')] => Ok(mark),
        _ => Err("expected `.` or `,`".into()),
    }
}

/// `500ms`, `30s`, `1h30m`, `7d`.
pub fn duration(text: &str) -> Parsed<Duration> {
    let span: Option<Span> = if text == "0" {
        Some(Span::new())
    } else {
        text.parse().ok()
    };
    span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok())
        .and_then(|duration| duration.try_into().ok())
        .ok_or_else(|| {
            "expected a length of time in ms, s, m, h, d or w, such as 30s or 1h30m".into()
        })
}

pub fn period(text: &str) -> Parsed<Duration> {
    Some(duration(text)?)
        .filter(|period| !period.is_zero())
        .ok_or_else(|| "it must be longer than 0".into())
}

/// A length, or the name of a period of the calendar.
pub fn window(text: &str) -> Parsed<Window> {
    Ok(Window::Calendar(match &*text.to_ascii_lowercase() {
        "hour" => Period::Hour,
        "day" => Period::Day,
        "week" => Period::Week,
        "month" => Period::Month,
        "year" => Period::Year,
        _ => {
            duration(text).map_err(|why| format!("{why}, or hour, day, week, month or year"))?;
            return period(text).map(Window::Length);
        }
    }))
}

/// A length, or `end`, which is longer than any.
pub fn lateness(text: &str) -> Parsed<Duration> {
    match text.eq_ignore_ascii_case("end") {
        true => Ok(Duration::MAX),
        false => duration(text).map_err(|why| format!("{why}, or end")),
    }
}

pub fn last(text: &str) -> Parsed<Last> {
    match text.parse() {
        Ok(0) => Err("it must be more than 0".into()),
        Ok(records) => Ok(Last::Records(records)),
        Err(_) => period(text).map(Last::Time).map_err(|_| {
            "expected a number of records, such as 1000, or a length of time, such as 5m".into()
        }),
    }
}

pub const DEFAULT_MEMORY: usize = 64 << 20;
pub const LEAST_MEMORY: usize = 16 << 10;

/// `64K`, `16M`, `1.5GiB`: powers of 1024.
pub fn memory(text: &str) -> Parsed<usize> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let shift = match unit.to_ascii_lowercase().as_str() {
        "" | "b" => Some(0),
        "k" | "kb" | "kib" => Some(10),
        "m" | "mb" | "mib" => Some(20),
        "g" | "gb" | "gib" => Some(30),
        "t" | "tb" | "tib" => Some(40),
        _ => None,
    };
    match number
        .trim()
        .parse::<f64>()
        .ok()
        .zip(shift)
        .map(|(number, shift)| number * (1_u64 << shift) as f64)
    {
        Some(bytes) if bytes >= LEAST_MEMORY as f64 => Ok(bytes as usize),
        Some(_) => Err("it must be at least 16K".into()),
        None => Err("expected a size such as 64K, 16M or 2G".into()),
    }
}

/// `10%` or `0.1`.
pub fn rate(text: &str) -> Parsed<f64> {
    // Moving the point in the text keeps 0.1% and 0.001 the same number.
    let rate = match text.strip_suffix('%') {
        Some(percent) => format!("{percent}e-2")
            .parse()
            .or_else(|_| percent.parse().map(|percent: f64| percent / 100.0)),
        None => text.parse(),
    };
    rate.ok()
        .filter(|rate| (0.0..=1.0).contains(rate))
        .ok_or_else(|| "expected a percentage such as 10%, or a share from 0 to 1".into())
}

/// `99.9`, `p99.9` or `99.9%`.
pub fn percent(text: &str) -> Parsed<f64> {
    let percent = text
        .trim()
        .trim_start_matches('p')
        .trim_end_matches('%')
        .parse();
    percent
        .ok()
        .filter(|percent| (0.0..=100.0).contains(percent))
        .ok_or_else(|| "expected a number from 0 to 100".into())
}

/// How many threads read, unless the user says.
pub fn default_threads() -> usize {
    std::thread::available_parallelism().map_or(1, |cores| cores.get().min(8))
}

/// A time zone, and the name that the engine knows it by.
#[derive(Clone, Debug)]
pub struct Zone {
    pub name: String,
    pub rules: TimeZone,
}

pub fn zone(name: &str) -> Parsed<Zone> {
    let is_utc = matches!(name, "UTC" | "utc" | "Z");
    Ok(Zone {
        name: if is_utc { "UTC" } else { name }.into(),
        rules: time_zone(name)?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_of_fields() {
        let name = |name: &str| Field::Name(name.into());
        assert_eq!(
            fields(r#"2-3,$7,"4","a,b",x["c,d"],Unit Price,2024-2025"#)
                .unwrap()
                .0,
            [
                Field::Position(2),
                Field::Position(3),
                Field::Position(7),
                name("4"),
                name("a,b"),
                name(r#"x["c,d"]"#),
                name("Unit Price"),
                name("2024-2025"),
            ]
        );
        assert!(fields("0").is_err() && fields("a,,b").is_err());
    }

    #[test]
    fn quantities() {
        assert_eq!(duration("1h30m"), Ok(Duration::from_secs(5400)));
        assert_eq!(duration("1w"), Ok(Duration::from_secs(604_800)));
        assert_eq!(duration("0.25s"), Ok(Duration::from_millis(250)));
        assert!(duration("5").is_err() && duration("-1s").is_err() && duration("1mo").is_err());
        assert_eq!(last("1000"), Ok(Last::Records(1000)));
        assert_eq!(last("5m"), Ok(Last::Time(Duration::from_secs(300))));
        assert_eq!(memory("1.5MiB"), Ok(3 << 19));
        assert!(memory("15K").is_err() && memory("lots").is_err());
        assert_eq!(rate("0.1%"), Ok(0.001));
        assert!(rate("10").is_err() && rate("NaN").is_err());
    }
}
