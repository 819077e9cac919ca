//! Gathers the rows of a run into columns.

use std::collections::HashSet;
use std::io::{self, Write};
use std::sync::{Mutex, PoisonError};

use dipnet_io::format::{Kind, Schema};
use dipnet_io::run::bounds::{bounds_in, headings};
use dipnet_io::run::{RowFormat, RowWriter, Target};
use dipnet_io::{Error, ErrorKind, Result};
use dipnet_query::internal::PlanPlumbing;
use dipnet_query::{Executor, Field, Plan, Sink, Value};

use super::cell::Cell;
use super::rows::Column;

pub(super) struct Collector {
    plan: Plan,
    bounds: bool,
    /// Its writer leaves them here at the end.
    columns: Mutex<Vec<Column>>,
}

impl Collector {
    pub(super) fn new(plan: &Plan, bounds: bool) -> Result<Self> {
        let mut seen = HashSet::new();
        if let Some(name) = headings(plan.columns(), bounds).find(|name| !seen.insert(name.clone()))
        {
            let why =
                format_args!("two columns are called '{name}'; give one another name with AS");
            return Err(Error::new(ErrorKind::Options, why));
        }
        Ok(Self {
            plan: plan.clone(),
            bounds,
            columns: Mutex::default(),
        })
    }

    pub(super) fn into_columns(self) -> Vec<Column> {
        self.columns
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

impl RowFormat for Collector {
    fn flags(&self) -> String {
        String::new()
    }

    fn writer(
        &self,
        _: &[Plan],
        _: &Target,
        _: Option<&dyn Fn() -> Box<dyn Write + Send>>,
    ) -> Box<dyn RowWriter + '_> {
        let names = match self.plan.passes_records() {
            true => vec!["record".into()],
            false => Vec::from_iter(headings(self.plan.columns(), self.bounds)),
        };
        Box::new(Writer {
            collector: self,
            columns: names.into_iter().map(Column::new).collect(),
            kinds: None,
            table: None,
        })
    }
}

struct Writer<'a> {
    collector: &'a Collector,
    columns: Vec<Column>,
    /// For each column that shows a field, the type that all inputs so far store that in.
    kinds: Option<Vec<Option<Kind>>>,
    /// The present input, if `SELECT *` passes on its records and they are rows under a header.
    table: Option<Schema>,
}

impl RowWriter for Writer<'_> {
    fn input(&mut self, schema: &Schema) {
        if schema.is_empty {
            return;
        }
        let plan = &self.collector.plan;
        if let Some(names) = schema.cell_names().filter(|_| plan.passes_records()) {
            if self.table.is_none() {
                let column = |name: &Vec<u8>| Column::new(String::from_utf8_lossy(name).into());
                self.columns = names.iter().map(column).collect();
            }
            self.table = Some(schema.clone());
        }
        let kind = |column| match self.table {
            Some(_) => schema.kind_of(&Field::Position(column + 1)),
            None => schema.kind_of(plan.field_shown_in(column)?),
        };
        let ours = Vec::from_iter((0..self.columns.len()).map(kind));
        let kinds = self.kinds.get_or_insert_with(|| ours.clone());
        for (kind, ours) in kinds.iter_mut().zip(ours) {
            kind.take_if(|it| Some(*it) != ours);
        }
    }

    fn begin(&mut self) {}

    fn sink(&mut self, _: usize) -> &mut dyn Sink {
        self
    }

    fn header(&mut self, _: usize, _: &[u8]) -> io::Result<()> {
        Ok(())
    }

    fn refresh(&mut self, _: &Executor) -> Result<(), dipnet_query::Error> {
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn finish(&mut self) -> io::Result<()> {
        *self
            .collector
            .columns
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = std::mem::take(&mut self.columns);
        Ok(())
    }
}

impl Writer<'_> {
    fn kind(&self, column: usize) -> Option<Kind> {
        self.kinds.as_ref()?[column]
    }
}

impl Sink for Writer<'_> {
    fn row(&mut self, row: &[Value<'_>]) -> io::Result<()> {
        let Collector { plan, bounds, .. } = self.collector;
        let bounds = Vec::from_iter(bounds_in(plan.columns(), row, *bounds));
        for (column, value) in row.iter().chain(&bounds).enumerate() {
            let cell = Cell::new(value, self.kind(column));
            self.columns[column].cells.push(cell);
        }
        Ok(())
    }

    fn record(&mut self, record: &[u8]) -> io::Result<()> {
        let mut cells = Vec::with_capacity(self.columns.len());
        match &self.table {
            Some(table) => table.cells(record, |text| {
                let kind = (cells.len() < self.columns.len()).then(|| self.kind(cells.len()));
                cells.extend(kind.map(|kind| {
                    if text.is_empty() {
                        Cell::Null
                    } else {
                        Cell::of_text(text, kind)
                    }
                }));
            }),
            None => {
                let line = record.strip_suffix(b"\n").unwrap_or(record);
                cells.push(Cell::of_text(
                    line.strip_suffix(b"\r").unwrap_or(line),
                    None,
                ));
            }
        }
        cells.resize(self.columns.len(), Cell::Null);
        (self.columns.iter_mut().zip(cells)).for_each(|(column, cell)| column.cells.push(cell));
        Ok(())
    }
}
