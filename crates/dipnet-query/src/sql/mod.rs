//! SQL, from text to [`Steps`].
//!
//! `tokens` screens the text, and `parse` reads our clauses around sqlparser's expressions. `bind`
//! turns those into ours, with `names` for fields, `lets` for computed ones, `calls` for functions,
//! `coerce` for types and `window` for windows. `select` assembles the steps.

mod bind;
mod calls;
mod coerce;
mod lets;
mod names;
mod parse;
mod select;
mod tokens;
mod window;

use std::fmt::Display;

use sqlparser::tokenizer::Location;

use crate::base::{
    BY, EXACT, Error, FILL, FILTER, INVERT, KEY, LIMIT, MEMORY, Result, WEIGHT, WINDOW,
};
use crate::plan::{Extent, LEAST_MEMORY, Options, Plan, Source, Steps, check_memory};
pub(crate) use bind::Binder;
pub(crate) use lets::Definitions;
use parse::ClauseParser;

const MOST_STATEMENTS: usize = 256;

struct Statement {
    text: String,
    steps: Steps,
    stream: String,
    target: Option<String>,
}

/// Where some SQL comes from.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    Caller,
    /// A saved plan, which must open even if its text is now refused as a likely mistake.
    Saved,
}

impl Plan {
    /// One plan for each statement of `text`. The memory is divided evenly among those that
    /// keep state.
    ///
    /// Fails, giving the position, on anything outside the dialect.
    pub fn from_sql(text: &str, options: &Options) -> Result<Vec<Self>> {
        plans(text, options, Origin::Caller)
    }
}

pub(crate) fn plans(text: &str, options: &Options, origin: Origin) -> Result<Vec<Plan>> {
    check_memory(options.memory)?;
    let statements = compile(text, options, origin)?;
    let stateful = statements
        .iter()
        .filter(|statement| statement.steps.keeps_answer());
    let sharing = stateful.count().max(1);
    let mut options = options.clone();
    options.memory /= sharing;
    if options.memory < LEAST_MEMORY {
        let needed = (sharing * LEAST_MEMORY) >> 10;
        return Err(Error::plan(format!(
            "{sharing} queries share {MEMORY}, so it must be at least {needed}K"
        )));
    }
    let can_fill = |it: &Statement| matches!(it.steps.extent, Extent::Windows(_));
    let fills = options.fill;
    if fills && !statements.iter().any(can_fill) {
        return Err(nothing_to_fill());
    }
    let plan = |it: Statement| {
        options.fill = fills && can_fill(&it);
        Plan::compiled(
            Source::Sql(it.text),
            &options,
            it.steps,
            [Some(it.stream), it.target],
        )
    };
    Ok(statements.into_iter().map(plan).collect())
}

pub(crate) fn nothing_to_fill() -> Error {
    Error::plan(format!("{FILL} needs a TumblingWindow or a HoppingWindow"))
}

fn compile(text: &str, options: &Options, origin: Origin) -> Result<Vec<Statement>> {
    let misplaced = [
        (
            !options.key.is_empty(),
            format!("{KEY}: name the fields after SELECT"),
        ),
        (!options.by.is_empty(), format!("{BY}: use GROUP BY")),
        (options.filter.is_some(), format!("{FILTER}: use WHERE")),
        (options.weight.is_some(), format!("{WEIGHT}: use Sum")),
        (
            options.has_windows(),
            format!("{WINDOW}: use TumblingWindow"),
        ),
        (options.limit.is_some(), format!("{LIMIT}: use LIMIT")),
        (options.invert, format!("{INVERT}: use NOT")),
        (
            options.exact,
            format!("{EXACT}: Low and High show any doubt"),
        ),
    ];
    if let Some((_, what)) = misplaced.iter().find(|(given, _)| *given) {
        return Err(Error::plan(format!("`query` does not take {what}")));
    }
    // Some editors start a file with a byte-order mark.
    let text = text.strip_prefix('\u{feff}').unwrap_or(text);
    let definitions = Definitions::new(options)?;
    statements(text, options, &definitions, origin).map_err(|error| error.in_text(text))
}

fn statements(
    text: &str,
    options: &Options,
    definitions: &Definitions<'_>,
    origin: Origin,
) -> Result<Vec<Statement>> {
    let mut parser = ClauseParser::new(text, origin)?;
    let mut statements = Vec::new();
    while let Some(select) = parser.select()? {
        if statements.len() == MOST_STATEMENTS {
            return Err(refuse(
                select.start,
                format_args!("there are more than {MOST_STATEMENTS} statements"),
            ));
        }
        statements.push(Statement {
            text: tokens::between(text, select.start, select.end).to_owned(),
            steps: select::compile(&select, options, definitions)?,
            stream: select.stream,
            target: select.target,
        });
    }
    if statements.is_empty() {
        return Err(Error::plan(
            "there is no SQL statement: a query starts with SELECT",
        ));
    }
    Ok(statements)
}

fn refuse(at: Location, why: impl Display) -> Error {
    Error::at(at.line as usize, at.column as usize, why)
}
