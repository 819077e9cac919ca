//! The keywords of `query` and `describe`, which are the command's flags.

use std::fmt::Display;
use std::num::NonZero;
use std::sync::Arc;

use dipnet_io::format::{self, Envelope, LogFormat, Pattern, ReadOptions};
use dipnet_io::run::{Key, Timing};
use dipnet_io::time::{TimeFormat, TimeSettings, Year};
use dipnet_io::values;
use dipnet_query::internal::OptionsPlumbing;
use dipnet_query::{Field, Options};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::error::error;
use crate::seed::Seed;

/// All that the caller has chosen, but for the statement and the source.
pub(super) struct Request {
    pub(super) options: Options,
    pub(super) read: ReadOptions,
    pub(super) timing: Timing,
    pub(super) key: Key,
    pub(super) threads: usize,
    pub(super) bounds: bool,
}

/// One keyword and its value.
struct Given<'a, 'py>(&'a str, &'a Bound<'py, PyAny>);

impl<'py> Given<'_, 'py> {
    fn refuse(&self, why: impl Display) -> PyErr {
        error("Options", format_args!("{}={:?}: {why}", self.0, self.1))
    }

    fn get<T: FromPyObjectOwned<'py>>(&self) -> PyResult<T> {
        self.1.extract::<T>().map_err(|why| {
            let why = why.into().into_value(self.1.py());
            PyTypeError::new_err(format!("{}={:?}: {why}", self.0, self.1))
        })
    }

    /// Reads text, or a number as its text, as the command would.
    fn parse<T, E: Display>(&self, parse: impl FnOnce(&str) -> Result<T, E>) -> PyResult<T> {
        let text = self
            .get::<u64>()
            .map(|it| it.to_string())
            .or_else(|_| self.get())?;
        parse(&text).map_err(|why| self.refuse(why))
    }

    /// The items of a list, or the one string.
    fn each<T: FromPyObjectOwned<'py>>(&self) -> PyResult<Vec<T>> {
        match self.1.is_instance_of::<PyString>() {
            true => Ok(vec![self.get()?]),
            false => (self.1.try_iter()?)
                .map(|item| Given(self.0, &item?).get())
                .collect(),
        }
    }
}

#[derive(FromPyObject)]
enum FieldName {
    Name(String),
    Position(NonZero<usize>),
}

impl From<FieldName> for Field {
    fn from(field: FieldName) -> Self {
        match field {
            FieldName::Name(name) => Self::Name(name),
            FieldName::Position(position) => Self::Position(position.get()),
        }
    }
}

impl Request {
    pub(super) fn new(keywords: &Bound<'_, PyDict>, is_query: bool) -> PyResult<Self> {
        let (mut options, mut read) = (Options::new(), ReadOptions::default());
        let (mut timing, mut key) = (Timing::default(), Key::default());
        let (mut threads, mut bounds) = (values::default_threads(), false);
        let mut zone = values::zone("UTC").map_err(|why| error("Options", why))?;
        let mut times = TimeSettings {
            now: Some(jiff::Timestamp::now()),
            ..TimeSettings::default()
        };
        options.memory(values::DEFAULT_MEMORY);
        for (name, value) in keywords.iter().filter(|(_, value)| !value.is_none()) {
            let it = Given(name.extract()?, &value);
            match it.0 {
                "format" | "regex" | "log_format" if read.format.is_some() => {
                    return Err(it.refuse("give only one of format, regex and log_format"));
                }
                "format" => {
                    let expected = || format!("expected {}", values::format_names());
                    read.format =
                        Some(it.parse(|name| format::by_name(name).ok_or_else(expected))?);
                }
                "regex" => read.format = Some(Arc::new(it.parse(Pattern::new)?)),
                "log_format" => read.format = Some(Arc::new(it.parse(LogFormat::new)?)),
                "delimiter" => read.delimiter = Some(it.parse(values::delimiter)?),
                "no_header" => read.no_header = it.get()?,
                "comment" => read.comment = it.get::<String>()?.into(),
                "skip_lines" => read.skip_lines = it.get()?,
                "decimal_mark" => read.decimal_mark = Some(it.parse(values::decimal_mark)?),
                "null" => read.nulls = it.each::<String>()?.into_iter().map(Vec::from).collect(),
                "escape_char" => read.escape = Some(it.parse(values::escape_char)?),
                "unwrap" => {
                    let named = |name: &str| Envelope::ALL.into_iter().find(|it| it.name() == name);
                    let expected = Envelope::ALL.map(Envelope::name).join(" or ");
                    read.unwrap =
                        Some(it.parse(|name| named(name).ok_or(format!("expected {expected}")))?);
                }
                "strip_ansi" => read.strip_ansi = it.get()?,
                "strict" => read.strict = it.get()?,
                "time_format" => times.format = it.parse(str::parse::<TimeFormat>)?,
                "tz" => zone = it.parse(values::zone)?,
                "year" => times.year = Some(it.parse(str::parse::<Year>)?),
                "let" => {
                    for (name, expression) in it.get::<Bound<'_, PyDict>>()? {
                        let (name, expression) = (Given("let", &name), Given("let", &expression));
                        options.compute(&name.get::<String>()?, &expression.get::<String>()?);
                    }
                }
                "memory" => _ = options.memory(it.parse(values::memory)?),
                "seed" => _ = options.seed(it.get::<Seed>()?.0),
                "threads" => threads = it.parse(str::parse::<NonZero<usize>>)?.get(),
                "bounds" => bounds = it.get()?,
                "ignore_case" if is_query => _ = options.ignore_case(it.get()?),
                "time" if is_query => timing.time = Some(it.parse(values::time_fields)?),
                "last" if is_query => timing.last = Some(it.parse(values::last)?),
                "lateness" if is_query => timing.lateness = Some(it.parse(values::lateness)?),
                "fill" if is_query => timing.fill = it.get()?,
                "fields" if !is_query => {
                    key.fields = it
                        .each::<FieldName>()?
                        .into_iter()
                        .map(Field::from)
                        .collect()
                }
                "where" if !is_query => _ = options.filter(&it.get::<String>()?),
                unknown => {
                    let function = if is_query { "query" } else { "describe" };
                    return Err(PyTypeError::new_err(format!(
                        "{function}() got an unexpected keyword argument '{unknown}'"
                    )));
                }
            }
        }
        read.times = times.parser(zone.rules);
        options.zone(&zone.name).strict(read.strict).times(times);
        Ok(Self {
            options,
            read,
            timing,
            key,
            threads,
            bounds,
        })
    }
}
