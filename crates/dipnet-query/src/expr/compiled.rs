//! Arguments that are written out in a call, and are checked and compiled once: patterns, units,
//! paths and formats.

use std::cell::RefCell;
use std::sync::Arc;

use jiff::tz::TimeZone;
use regex::bytes::{Regex, RegexBuilder};

use super::calendar::{DatePart, Unit, ZonedUnit};
use super::times::TimeReader;
use crate::base::json::PathTree;
use crate::base::time_parser::TimeSettings;
use crate::base::{Field, Time, excerpt, time_zone};

/// The sizes that a pattern may be charged, of which it takes the least that holds it.
const PATTERN_BYTES: [usize; 3] = [64 << 10, 512 << 10, 4 << 20];
/// What all patterns may be charged together. They are outside the budget for groups.
const MOST_PATTERN_BYTES: usize = 6 << 20;
/// What each thread may keep to speed one pattern up.
const PATTERN_CACHE_BYTES: usize = 256 << 10;

/// The kinds of such arguments.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Written {
    Pattern,
    /// It and `DatePart` may be bare words, as in `DateAdd(minute, 5, t)`.
    Unit,
    DatePart,
    JsonPath,
    TimeFormat,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Compiled {
    Pattern(Pattern),
    Unit(ZonedUnit),
    DatePart(DatePart, TimeZone),
    JsonPath(PathTree),
    TimeFormat(TimeReader),
}

impl Compiled {
    /// The time in `text`, if this is a format that reads it.
    pub(crate) fn read_time(&self, text: &[u8]) -> Option<Time> {
        match self {
            Self::TimeFormat(reader) => reader.read(text, drop),
            _ => None,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Pattern(pub(super) Regex);

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_str() == other.0.as_str()
    }
}

/// Compiles the written arguments of some plans. The binder may meet one many times.
pub(crate) struct Compiler<'a> {
    zone: Option<&'a str>,
    times: &'a TimeSettings,
    known: RefCell<Vec<Known>>,
}

struct Known {
    kind: Written,
    text: Option<String>,
    compiled: Arc<Compiled>,
    bytes: usize,
}

impl<'a> Compiler<'a> {
    pub(crate) fn new(zone: Option<&'a str>, times: &'a TimeSettings) -> Self {
        Self {
            zone,
            times,
            known: RefCell::default(),
        }
    }

    /// The argument, or why it is refused. It has no `text` if it was left out.
    pub(crate) fn compile(
        &self,
        kind: Written,
        text: Option<&str>,
    ) -> Result<Arc<Compiled>, String> {
        let mut known = self.known.borrow_mut();
        if let Some(same) = (known.iter()).find(|it| (it.kind, it.text.as_deref()) == (kind, text))
        {
            return Ok(same.compiled.clone());
        }
        let (written, mut bytes) = (text.unwrap_or_default(), 0);
        let unknown = |what, others| {
            let (name, units) = (excerpt(written.as_bytes()), Unit::NAMES);
            format!("{name} is not a {what}. There are {others}{units}")
        };
        let zone = || time_zone(self.zone.unwrap_or("UTC"));
        let compiled = Arc::new(match kind {
            Written::Pattern => {
                let room = MOST_PATTERN_BYTES - known.iter().map(|it| it.bytes).sum::<usize>();
                let regex;
                (regex, bytes) = pattern(written, room)?;
                Compiled::Pattern(Pattern(regex))
            }
            Written::Unit => Compiled::Unit(ZonedUnit {
                unit: Unit::named(&written.to_lowercase()).ok_or_else(|| unknown("unit", ""))?,
                zone: zone()?,
            }),
            Written::DatePart => {
                let part = DatePart::named(&written.to_lowercase());
                let unknown = || unknown("part of a time", "epoch, dow, isodow, doy, ");
                Compiled::DatePart(part.ok_or_else(unknown)?, zone()?)
            }
            Written::JsonPath => Compiled::JsonPath(json_path(written)?),
            Written::TimeFormat => {
                Compiled::TimeFormat(TimeReader::new(text, self.times, &zone()?)?)
            }
        });
        known.push(Known {
            kind,
            text: text.map(str::to_owned),
            compiled: compiled.clone(),
            bytes,
        });
        Ok(compiled)
    }
}

/// The pattern, and the bytes that it is charged out of `room`.
fn pattern(text: &str, room: usize) -> Result<(Regex, usize), String> {
    for bytes in PATTERN_BYTES.into_iter().filter(|bytes| *bytes <= room) {
        let mut builder = RegexBuilder::new(text);
        builder
            .size_limit(bytes)
            .dfa_size_limit(PATTERN_CACHE_BYTES);
        match builder.build() {
            Ok(regex) => return Ok((regex, bytes)),
            Err(regex::Error::CompiledTooBig(_)) => {}
            Err(error) => {
                // The lines before the last one draw the pattern.
                let error = error.to_string();
                let why = error.lines().last().unwrap_or_default();
                let (pattern, why) = (excerpt(text.as_bytes()), why.trim_start_matches("error: "));
                return Err(format!("the pattern {pattern} is not valid: {why}"));
            }
        }
    }
    Err(
        r"the patterns are too large or too many. [0-9] and (?-u:\w) are smaller than \d and \w"
            .into(),
    )
}

/// A path as fields have them, or with JSONPath's `$` before it.
fn json_path(text: &str) -> Result<PathTree, String> {
    let rooted = text.strip_prefix('$');
    let path = (rooted.filter(|path| path.starts_with(['.', '[']))).unwrap_or(text);
    if !PathTree::is_path(path) {
        let text = excerpt(text.as_bytes());
        return Err(format!("{text} is not a path such as 'a.b' or 'a[0]'"));
    }
    Ok(PathTree::new(&[Field::Name(path.into())]))
}
