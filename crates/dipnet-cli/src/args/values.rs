//! The values that flags take. Each error says what was expected; clap adds the flag and the value.

use std::ffi::OsStr;
use std::sync::Arc;
use std::time::Duration;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use clap::{Arg, Command};
use dipnet_io::format::{self, Envelope, Format};
use dipnet_io::run::Window;
pub(crate) use dipnet_io::values::*;

/// The name or an alias of one of the formats.
pub(crate) fn format() -> impl TypedValueParser<Value = Arc<dyn Format>> {
    let formats = format::all().into_iter().map(|format| format.info());
    let values = formats.map(|it| {
        PossibleValue::new(it.name)
            .aliases(it.aliases)
            .help(it.help)
    });
    PossibleValuesParser::new(values)
        .map(|name| format::by_name(&name).expect("clap has checked the name"))
}

pub(crate) fn envelope() -> impl TypedValueParser<Value = Envelope> {
    let named = |name: String| Envelope::ALL.into_iter().find(|it| it.name() == name);
    PossibleValuesParser::new(Envelope::ALL.map(Envelope::name))
        .map(move |name| named(name).expect("clap has checked the name"))
}

pub(crate) const WINDOW: WithWords<Window> =
    WithWords(window, &["hour", "day", "week", "month", "year"]);
pub(crate) const LATENESS: WithWords<Duration> = WithWords(lateness, &["end"]);

/// A parser, and the words that it takes besides lengths, so that `api.txt` lists them.
#[derive(Clone)]
pub(crate) struct WithWords<T>(fn(&str) -> Result<T, String>, &'static [&'static str]);

impl<T: Clone + Send + Sync + 'static> TypedValueParser for WithWords<T> {
    type Value = T;

    fn parse_ref(
        &self,
        command: &Command,
        arg: Option<&Arg>,
        value: &OsStr,
    ) -> clap::error::Result<T> {
        self.0.parse_ref(command, arg, value)
    }

    /// They are hidden, since the help would give them as the only values.
    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        let words = self.1.iter().filter(|word| self.0(word).is_ok());
        Some(Box::new(
            words.map(|word| PossibleValue::new(word).hide(true)),
        ))
    }
}
