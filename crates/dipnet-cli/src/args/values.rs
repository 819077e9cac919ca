//! The values that flags take. Each error says what was expected; clap adds the flag and the value.

use std::sync::Arc;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use dipnet_io::format::{self, Envelope, Format};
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
