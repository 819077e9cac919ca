//! The rows of one kind, on their way to one output.

use std::io::{self, IsTerminal, Write};

use dipnet_query::{Column, Executor, Number, Sink, Value};
use jiff::Timestamp;

use super::csv::Csv;
use super::names::all_different;
use super::pivot::Pivot;
use super::table::Table;
use super::{Form, Style, cards, escape, headings, json, readable, screen, strict_json, tsv};

/// Prints what an executor gives its [`Sink`]. Nothing is sure to be out before [`Self::flush`].
pub(super) struct Printer {
    out: Box<dyn Write + Send>,
    is_stdout: bool,
    buffer: Vec<u8>,
    columns: Vec<Column>,
    style: Style,
    /// Set if the output is a terminal.
    table: Option<Table>,
    /// Set if that terminal shows several rows as one.
    pivot: Option<Pivot>,
    /// Whether it shows one row as several lines.
    prints_cards: bool,
    /// What tells these rows from others in the same output.
    label: Option<String>,
    /// A line to print before anything else.
    header: Option<Vec<u8>>,
    /// How many answers were printed before the present one, if there can be several.
    refreshes: Option<u64>,
    /// While a frame is drawn, how many more lines fit in it, and how many did not.
    frame: Option<(usize, usize)>,
}

impl Printer {
    const BUFFER: usize = 64 << 10;

    pub(super) fn stdout(columns: &[Column], style: &Style) -> Self {
        let table = io::stdout()
            .is_terminal()
            .then(|| Table::new(columns, style.bounds));
        Self {
            is_stdout: true,
            table,
            ..Self::to(Box::new(io::stdout()), columns, style)
        }
    }

    /// Prints to `out` as to a pipe.
    pub(super) fn to(out: Box<dyn Write + Send>, columns: &[Column], style: &Style) -> Self {
        Self {
            out,
            is_stdout: false,
            buffer: Vec::new(),
            columns: columns.to_vec(),
            style: style.clone(),
            table: None,
            pivot: None,
            prints_cards: false,
            label: None,
            header: None,
            refreshes: None,
            frame: None,
        }
    }

    /// Puts the percentiles of a group side by side, if this prints a table.
    pub(super) fn pivot_percentiles(&mut self) {
        self.pivot = Pivot::new(&self.columns).filter(|_| self.prints_table());
    }

    /// Gives each row a few lines of its own, if this prints a table, which would be too wide.
    pub(super) fn use_cards(&mut self) {
        self.prints_cards = self.prints_table();
    }

    fn print_card(&mut self, row: &[Value<'_>]) -> io::Result<()> {
        let lines = cards::lines(&self.columns, row, self.style.bounds, screen::size().0);
        (lines.iter()).try_for_each(|line| self.line(|printer| writeln!(printer.buffer, "{line}")))
    }

    fn prints_table(&self) -> bool {
        self.table.is_some() && self.style.form == Form::Text
    }

    fn csv(&self) -> Option<Csv> {
        let Form::Csv { escapes_formulas } = self.style.form else {
            return None;
        };
        Some(Csv {
            escapes_formulas,
            is_terminal: self.table.is_some(),
        })
    }

    /// Sets the header of the records, which is printed with the first of them or at the end.
    pub(super) fn set_header(&mut self, header: &[u8]) {
        self.header = Some(header.to_vec()).filter(|header| !header.is_empty());
    }

    /// Begins each line with `label`. In JSON it is the member `query`.
    pub(super) fn set_label(&mut self, label: String) {
        if let Some(table) = &mut self.table {
            table.set_label(&label);
        }
        self.label = Some(label);
    }

    /// Prints the columns' names, if the style has them or they are `always` wanted. A table and
    /// JSON show them with the rows instead.
    pub(super) fn print_heading(&mut self, always: bool) {
        if self.columns.is_empty() || self.prints_table() || self.style.is_json() {
            return;
        }
        let names = Vec::from_iter(headings(&self.columns, self.style.bounds));
        if let Some(csv) = self.csv() {
            csv.heading(&mut self.buffer, &all_different(names));
        } else if always || self.style.header {
            tsv::label(&mut self.buffer, self.label.as_deref());
            // A query's own header is as its author wrote it.
            let names = if always { names } else { all_different(names) };
            tsv::heading(&mut self.buffer, &names);
        }
    }

    /// Takes over what `earlier`, a printer to the same place, has yet to write.
    pub(super) fn follow(&mut self, earlier: &mut Self) {
        earlier.render_table();
        std::mem::swap(&mut self.buffer, &mut earlier.buffer);
    }

    /// Prints an answer that a later one will replace: in place on a terminal, and otherwise one
    /// after another.
    pub(super) fn refresh(&mut self, executor: &Executor) -> Result<(), dipnet_query::Error> {
        let answer = |printer: &mut Self| {
            executor.snapshot(printer)?;
            Ok(printer.end_pivoted_row()?)
        };
        self.flush()?;
        let header = self.header.clone();
        if self.prints_table() && screen::can_redraw() {
            let table = self.table.clone();
            self.buffer.extend(status(executor.records()).bytes());
            // The status, the heading, the count of the rest and the cursor each take a line.
            self.frame = Some((screen::size().1.saturating_sub(4).max(1), 0));
            let answered = answer(self);
            self.render_table();
            if let Some((_, left_out @ 1..)) = self.frame.take() {
                writeln!(self.buffer, "… and {left_out} more")?;
            }
            screen::draw_frame(&std::mem::take(&mut self.buffer))?;
            (self.table, self.header) = (table, header);
            return answered;
        }
        self.refreshes.get_or_insert(0);
        answer(self)?;
        self.render_table();
        if !self.style.is_json() && self.columns.len() != 1 {
            self.buffer.push(b'\n');
        }
        self.refreshes = self.refreshes.map(|refreshes| refreshes + 1);
        self.header = header;
        Ok(self.flush()?)
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.end_pivoted_row()?;
        self.render_table();
        if !self.buffer.is_empty() {
            if self.is_stdout {
                screen::clear_for_output();
            }
            let written = self
                .out
                .write_all(&self.buffer)
                .and_then(|()| self.out.flush());
            self.buffer.clear();
            written?;
        }
        Ok(())
    }

    /// Prints what is left, and takes down the last refresh.
    pub(super) fn finish(&mut self) -> io::Result<()> {
        self.print_header();
        screen::clear_for_output();
        self.flush()
    }

    /// Prints the percentiles that have been gathered.
    fn end_pivoted_row(&mut self) -> io::Result<()> {
        let Some((row, pivot)) = self.pivot.as_mut().and_then(|it| Some((it.take()?, it))) else {
            return Ok(());
        };
        // Only now is it known which percentiles there are.
        if let Some(table) = self.table.as_mut().filter(|table| table.is_unused()) {
            *table = Table::new(&pivot.columns(), self.style.bounds);
        }
        self.line(|printer| printer.print_row(&row))
    }

    fn print_row(&mut self, row: &[Value<'_>]) -> io::Result<()> {
        let (csv, bounds) = (self.csv(), self.style.bounds);
        let (out, label, columns) = (&mut self.buffer, self.label.as_deref(), &self.columns);
        match (&mut self.table, csv) {
            _ if self.style.is_json() => {
                json::row(out, label, columns, row, bounds, self.refreshes)
            }
            (_, Some(csv)) => csv.row(out, columns, row, bounds),
            (Some(table), _) => {
                table.push(row);
                Ok(())
            }
            (None, _) => {
                tsv::label(out, label);
                tsv::row(out, columns, row, bounds)
            }
        }
    }

    fn render_table(&mut self) {
        if let Some(table) = &mut self.table {
            table.render(&mut self.buffer);
        }
    }

    fn print_header(&mut self) {
        if let Some(header) = self.header.take() {
            self.print_record(&header);
        }
    }

    fn print_record(&mut self, record: &[u8]) {
        if self.style.is_json() {
            return strict_json::record(&mut self.buffer, record, self.table.is_some());
        }
        match &self.table {
            Some(table) => self.buffer.extend(table.margin().bytes()),
            None => tsv::label(&mut self.buffer, self.label.as_deref()),
        }
        if self.table.is_some() {
            let record = record.strip_suffix(b"\n").unwrap_or(record);
            let record = record.strip_suffix(b"\r").unwrap_or(record);
            self.buffer.extend(escape::message(record).bytes());
        } else {
            self.buffer.extend_from_slice(record);
        }
        if self.table.is_some() || !record.ends_with(b"\n") {
            self.buffer.push(b'\n');
        }
    }

    /// Adds a line with `print`, unless it is past the bottom of a frame.
    fn line(&mut self, print: impl FnOnce(&mut Self) -> io::Result<()>) -> io::Result<()> {
        self.print_header();
        match &mut self.frame {
            Some((0, left_out)) => {
                *left_out += 1;
                Ok(())
            }
            Some((room, _)) => {
                *room -= 1;
                print(self)
            }
            None => {
                print(self)?;
                let is_full = self.buffer.len() >= Self::BUFFER
                    || self.table.as_ref().is_some_and(Table::is_full);
                if is_full { self.flush() } else { Ok(()) }
            }
        }
    }
}

impl Sink for Printer {
    fn row(&mut self, row: &[Value<'_>]) -> io::Result<()> {
        if self.pivot.as_ref().is_some_and(|it| !it.goes_on_with(row)) {
            self.end_pivoted_row()?;
        }
        match &mut self.pivot {
            Some(pivot) => pivot.push(row),
            None if self.prints_cards => self.print_card(row)?,
            None => self.line(|printer| printer.print_row(row))?,
        }
        Ok(())
    }

    fn total(&mut self, total: f64) {
        self.table.iter_mut().for_each(|it| it.set_total(total));
    }

    fn record(&mut self, record: &[u8]) -> io::Result<()> {
        self.line(|printer| {
            printer.print_record(record);
            Ok(())
        })
    }
}

/// The line above a live view.
fn status(records: u64) -> String {
    let count = readable::grouped(Number::from(records.min(i64::MAX as u64) as i64));
    let noun = if records == 1 { "record" } else { "records" };
    let text = format!("{:.0}  {count} {noun} read", Timestamp::now());
    screen::faint(&text) + "\n"
}
