//! Compiles [`Question::Describe`](crate::Question::Describe).

use crate::aggregate::Profiling;
use crate::base::{BY, Error, Field, IGNORE_CASE, LAST, Result, WEIGHT, WINDOW, WORDS, time_zone};
use crate::expr::Expr;
use crate::plan::Options;

/// The fields that the plan names: those of the key, or with no key the computed ones.
pub(super) fn chosen(options: &Options) -> Vec<Field> {
    match &options.key[..] {
        [] => (options.lets.iter())
            .map(|(name, _)| Field::Name(name.clone()))
            .collect(),
        key => key.to_vec(),
    }
}

/// `key` has an expression for each of the [`chosen`] fields.
pub(super) fn profiling(key: Vec<Expr>, options: &Options) -> Result<Profiling> {
    let misplaced = [
        (BY, !options.by.is_empty()),
        (WINDOW, options.has_windows()),
        (
            LAST,
            options.last_records.is_some() || options.last_time.is_some(),
        ),
        (WEIGHT, options.weight.is_some()),
        (IGNORE_CASE, options.ignore_case),
        (WORDS, options.words == Some(true)),
    ];
    if let Some((setting, _)) = misplaced.iter().find(|(_, is_given)| *is_given) {
        return Err(Error::plan(format!(
            "`describe` does not take {setting}: it gives all of its memory to one answer for the \
             values as they are"
        )));
    }
    let mut chosen: Vec<(String, Expr)> = Vec::new();
    for (name, expr) in self::chosen(options)
        .iter()
        .map(ToString::to_string)
        .zip(key)
    {
        if chosen.iter().all(|(known, _)| *known != name) {
            chosen.push((name, expr));
        }
    }
    let (zone, times) = (options.zone.as_deref().unwrap_or("UTC"), &options.times);
    Ok(Profiling {
        chosen,
        takes_every_field: options.key.is_empty(),
        times: times.parser(time_zone(zone).map_err(Error::plan)?),
        time_settings: format!("{zone} {} {:?}", times.format, times.year),
    })
}
