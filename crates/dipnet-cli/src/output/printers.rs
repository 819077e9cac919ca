//! The rows of the queries that share an output, as a run of `dipnet-io` hands them over.

use std::io::{self, IsTerminal, Write};

use anyhow::{Context, Result};
use dipnet_io::run::{RowFormat, RowWriter, Target, label, notice_of};
use dipnet_query::internal::{PlanPlumbing, Plumbing};
use dipnet_query::{Column, Executor, Plan, Question, Sink};

use super::printer::Printer;
use super::prometheus::{Exposition, Names};
use super::{Form, Style, notice};

/// One printer for each query, or one for all if their rows are of one kind.
struct Printers {
    printers: Vec<Printer>,
    /// The printer that holds the rows not yet written.
    current: usize,
    /// Whether the input's header waits for the records of an answer, and comes with each refresh.
    defers_header: bool,
    /// A query and a description print the names of their columns, and other questions do not.
    has_heading: bool,
}

impl RowFormat for Style {
    fn flags(&self) -> String {
        self.spelled()
    }

    fn writer(
        &self,
        plans: &[Plan],
        target: &Target,
        file: Option<&dyn Fn() -> Box<dyn Write + Send>>,
    ) -> Box<dyn RowWriter + '_> {
        let is_mixed = target.is_mixed(plans);
        if let Form::Prometheus { metric } = &self.form {
            let names = target.queries.iter().map(|&query| {
                let (plan, label) = (&plans[query], is_mixed.then(|| label(plans, query)));
                Names::new(&prefix(metric, plan.command()), plan.columns(), label)
            });
            return Box::new(exposition(self, file.map(|handle| handle()), names));
        }
        let printer = |&query: &usize| {
            let columns = plans[query].columns();
            let mut printer = match file {
                Some(handle) => Printer::to(handle(), columns, self),
                None => Printer::stdout(columns, self),
            };
            if is_mixed {
                printer.set_label(label(plans, query));
            }
            match plans[query].question() {
                Some(Question::Quantile { .. }) => printer.pivot_percentiles(),
                Some(Question::Describe) => printer.use_cards(),
                _ => {}
            }
            printer
        };
        let count = if is_mixed { target.queries.len() } else { 1 };
        Box::new(Printers {
            printers: target.queries[..count].iter().map(printer).collect(),
            current: 0,
            defers_header: plans[0].question().is_some() || target.is_ordered_records(plans),
            has_heading: matches!(plans[0].question(), None | Some(Question::Describe)),
        })
    }
}

impl Printers {
    /// The printer of the query at `place`, which takes over the rows that are not yet written.
    fn turn_to(&mut self, place: usize) -> &mut Printer {
        let printer = place.min(self.printers.len() - 1);
        if let Ok([next, last]) = self.printers.get_disjoint_mut([printer, self.current]) {
            next.follow(last);
        }
        self.current = printer;
        &mut self.printers[printer]
    }
}

impl RowWriter for Printers {
    fn begin(&mut self) {
        let always = self.has_heading;
        (0..self.printers.len()).for_each(|place| self.turn_to(place).print_heading(always));
    }

    fn sink(&mut self, place: usize) -> &mut dyn Sink {
        self.turn_to(place)
    }

    fn header(&mut self, place: usize, header: &[u8]) -> io::Result<()> {
        if !self.defers_header {
            return self.turn_to(place).record(header);
        }
        self.turn_to(place).set_header(header);
        Ok(())
    }

    fn refresh(&mut self, executor: &Executor) -> Result<(), dipnet_query::Error> {
        self.turn_to(0).refresh(executor)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.printers[self.current].flush()
    }

    fn finish(&mut self) -> io::Result<()> {
        self.printers[self.current].finish()
    }
}

/// Prints the rows that `give` has, for a `command` that runs no plan of its own.
pub(crate) fn print_rows(
    command: &str,
    columns: &[Column],
    style: &Style,
    give: impl FnOnce(&mut dyn Sink) -> Result<(), dipnet_query::Error>,
) -> Result<()> {
    let mut writer: Box<dyn RowWriter> = match &style.form {
        Form::Prometheus { metric } => {
            let names = Names::new(&prefix(metric, Some(command)), columns, None);
            Box::new(exposition(style, None, [names]))
        }
        _ => Box::new(Printers {
            printers: vec![Printer::stdout(columns, style)],
            current: 0,
            defers_header: true,
            has_heading: false,
        }),
    };
    writer.begin();
    give(writer.sink(0))?;
    writer.finish().context("cannot write the output")
}

/// What the names of the metrics begin with.
fn prefix(chosen: &Option<String>, command: Option<&str>) -> String {
    let default = || command.map_or("dipnet".into(), |command| format!("dipnet_{command}"));
    chosen.clone().unwrap_or_else(default)
}

fn exposition(
    style: &Style,
    file: Option<Box<dyn Write + Send>>,
    names: impl IntoIterator<Item = Names>,
) -> Exposition {
    let is_terminal = file.is_none() && io::stdout().is_terminal();
    let out = file.unwrap_or_else(|| Box::new(io::stdout()));
    Exposition::new(out, is_terminal, style.bounds, names)
}

/// Says how many records a description is of, which its rows show only as a sum.
pub(crate) fn note_records(result: &Executor) {
    match (result.plan().question(), result.records()) {
        (Some(Question::Describe), 1) => notice("1 record was read"),
        (Some(Question::Describe), records) => notice(format_args!("{records} records were read")),
        _ => {}
    }
}

/// Prints the rows and the notices of saved results, as a run that ended now would.
pub(crate) fn print_results(results: &[Executor], style: &Style) -> Result<()> {
    let plans: Vec<Plan> = results.iter().map(|it| it.plan().clone()).collect();
    let target = Target {
        path: None,
        queries: (0..plans.len()).collect(),
    };
    style.check_target(&plans, &target)?;
    let mut writer = style.writer(&plans, &target, None);
    let mut print = || {
        writer.begin();
        for (place, result) in results.iter().enumerate() {
            if result.plan().keeps_answer() && result.plan().passes_records() {
                writer.header(place, result.attachment())?;
            }
            result.snapshot(writer.sink(place))?;
        }
        writer.finish().context("cannot write the output")
    };
    // A reader that has closed the pipe may have seen some estimates.
    let printed = print();
    for (query, result) in results.iter().enumerate() {
        note_records(result);
        for message in result.notices() {
            notice(notice_of(&plans, query, message));
        }
    }
    printed
}
