//! Percentiles side by side on a terminal: one row for each window and group.

use dipnet_query::internal::figure_column;
use dipnet_query::{Column, Role, Value};

/// Gathers the rows of one group, which come one after another.
#[derive(Clone, Debug)]
pub(super) struct Pivot {
    /// Where a row has its percentile's label, which its value follows.
    label_at: usize,
    /// The columns of the window and the group, and their values in the rows gathered.
    subject_columns: Vec<Column>,
    subject: Vec<Value<'static>>,
    labels: Vec<String>,
    values: Vec<Value<'static>>,
}

impl Pivot {
    /// For the columns of `quantile`, unless it has neither windows nor groups.
    pub(super) fn new(columns: &[Column]) -> Option<Self> {
        let label_at = columns.iter().position(|it| it.role() == Role::Key)?;
        (columns.len() > 2).then(|| Self {
            label_at,
            subject_columns: subject(columns, label_at).cloned().collect(),
            subject: Vec::new(),
            labels: Vec::new(),
            values: Vec::new(),
        })
    }

    /// Whether `row` belongs with those gathered.
    pub(super) fn goes_on_with(&self, row: &[Value<'_>]) -> bool {
        subject(row, self.label_at).eq(&self.subject)
    }

    pub(super) fn push(&mut self, row: &[Value<'_>]) {
        if self.values.is_empty() {
            self.labels.clear();
            self.subject = subject(row, self.label_at)
                .cloned()
                .map(Value::into_owned)
                .collect();
        }
        self.labels.push(row[self.label_at].to_string());
        self.values
            .push(row[self.label_at + 1].clone().into_owned());
    }

    /// The one row that those gathered make, if there are any.
    pub(super) fn take(&mut self) -> Option<Vec<Value<'static>>> {
        let mut row = std::mem::take(&mut self.subject);
        row.append(&mut self.values);
        (!row.is_empty()).then_some(row)
    }

    /// The columns of the row last taken.
    pub(super) fn columns(&self) -> Vec<Column> {
        let figures = self.labels.iter().map(|label| figure_column(label));
        self.subject_columns
            .iter()
            .cloned()
            .chain(figures)
            .collect()
    }
}

/// All of a row but its label and its value.
fn subject<T>(row: &[T], label_at: usize) -> impl Iterator<Item = &T> {
    row[..label_at].iter().chain(&row[label_at + 2..])
}
