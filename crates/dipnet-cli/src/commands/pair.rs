//! The two sides of a comparison. Each is an input or a saved result.

use std::path::Path;

use anyhow::{Result, bail};
use dipnet_io::saved;
use dipnet_io::source::Input;
use dipnet_query::Plan;
use dipnet_query::internal::PlanPlumbing;

use crate::args::PlanArgs;
use crate::output::notice;

pub(super) struct Pair {
    pub(super) inputs: [Input; 2],
    /// Whether a saved side must have been asked what this command's flags ask.
    needs_flags: bool,
}

impl Pair {
    pub(super) fn new(command: &str, paths: [&Path; 2], flags: &PlanArgs) -> Result<Self> {
        let inputs = paths.map(Input::new);
        inputs.iter().try_for_each(|input| input.size().map(drop))?;
        if inputs.iter().all(|input| *input == Input::Stdin) {
            bail!("only one side of `{command}` can be standard input");
        }
        if flags.input.follow {
            bail!(
                "{command} compares two whole inputs, and with --follow the first would never end"
            );
        }
        if flags.window.is_partial() || flags.keys.is_grouped() {
            bail!(
                "{command} compares two whole inputs, so it takes neither --window, --last nor --by"
            );
        }
        Ok(Self {
            needs_flags: !inputs.iter().all(saved::is_saved) || flags.keys.are_given(),
            inputs,
        })
    }

    /// Refuses the result in `input` if it was not asked what the flags `ask`.
    pub(super) fn check_saved(&self, input: &Input, saved: &Plan, ask: &Plan) -> Result<()> {
        if self.needs_flags
            && saved.question() == ask.question()
            && let Some(difference) = ask.difference(saved)
        {
            bail!(
                "{input} was not saved with this command's flags: {difference}. Give those that \
                 it was saved with, or save both sides and give none"
            );
        }
        Ok(())
    }
}

/// Says so if the two sides were asked about other fields or records.
pub(super) fn note_difference(first: &Plan, second: &Plan) {
    if let Some(difference) = first.difference(second) {
        notice(format_args!(
            "the two were saved with other flags: {difference}"
        ));
    }
}
