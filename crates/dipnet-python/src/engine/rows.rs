//! The result of `query` or `describe`.

use std::fmt::Write;

use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict, PyIterator, PyList};

use super::cell::Cell;
use super::export::to_batch;
use crate::error::error;

/// The most rows, and characters of a cell, that `repr` shows.
const SHOWN_ROWS: usize = 20;
const SHOWN_WIDTH: usize = 32;

pub(super) struct Column {
    pub(super) name: String,
    pub(super) cells: Vec<Cell>,
}

impl Column {
    pub(super) fn new(name: String) -> Self {
        Self {
            name,
            cells: Vec::new(),
        }
    }
}

/// The result of `query` or `describe`: a table that pyarrow, Polars, pandas and DuckDB can read.
///
/// Iterating or indexing it gives each row as a dict.
#[pyclass(frozen, module = "dipnet")]
pub(crate) struct Rows {
    pub(super) columns: Vec<Column>,
    /// What you should know besides the rows, such as that some are approximate.
    #[pyo3(get)]
    pub(super) notices: Vec<String>,
}

#[pymethods]
impl Rows {
    /// The names of the columns.
    #[getter]
    fn columns(&self) -> Vec<&str> {
        self.columns.iter().map(|column| &*column.name).collect()
    }

    /// Each row as a dict.
    fn to_pylist<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let names = PyList::new(py, self.columns())?;
        (0..self.__len__())
            .map(|row| self.row(&names, row))
            .collect()
    }

    /// Each column as a list, under its name.
    fn to_pydict<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let columns = PyDict::new(py);
        (self.columns.iter())
            .try_for_each(|column| columns.set_item(&column.name, &column.cells))?;
        Ok(columns)
    }

    /// The rows by Arrow's C interface. They keep their own types, whatever is requested.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        _ = requested_schema;
        let batch = py.detach(|| to_batch(&self.columns));
        crate::arrow::export(py, batch.map_err(|why| error("TooLarge", why))?)
    }

    fn __len__(&self) -> usize {
        self.columns.first().map_or(0, |column| column.cells.len())
    }

    fn __getitem__<'py>(&self, py: Python<'py>, index: isize) -> PyResult<Bound<'py, PyDict>> {
        let len = self.__len__();
        let row = if index < 0 {
            len.checked_add_signed(index)
        } else {
            Some(index as usize)
        };
        let row = row.filter(|&row| row < len);
        let row = row
            .ok_or_else(|| PyIndexError::new_err(format!("there is no row {index} among {len}")))?;
        self.row(&PyList::new(py, self.columns())?, row)
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        PyList::new(py, self.to_pylist(py)?)?.try_iter()
    }

    fn __repr__(&self) -> String {
        let shown = |text: &str| {
            let text = text.replace(char::is_control, "\u{fffd}");
            match text.char_indices().nth(SHOWN_WIDTH) {
                Some((end, _)) => format!("{}…", &text[..end]),
                None => text,
            }
        };
        let (len, mut lines) = (self.__len__(), Vec::new());
        lines.resize(1 + len.min(SHOWN_ROWS), String::new());
        for column in &self.columns {
            let cells = column.cells.iter().take(SHOWN_ROWS);
            let cells = cells.map(|cell| {
                shown(&String::from_utf8_lossy(
                    &cell.spelled().unwrap_or("None".into()),
                ))
            });
            let texts = Vec::from_iter([shown(&column.name)].into_iter().chain(cells));
            let width = texts.iter().map(|it| it.chars().count()).max().unwrap_or(0);
            (lines.iter_mut().zip(texts))
                .for_each(|(line, text)| _ = write!(line, "{text:width$}  "));
        }
        lines.push(format!("({len} {})", if len == 1 { "row" } else { "rows" }));
        Vec::from_iter(lines.iter().map(|line| line.trim_end())).join("\n")
    }
}

impl Rows {
    fn row<'py>(&self, names: &Bound<'py, PyList>, row: usize) -> PyResult<Bound<'py, PyDict>> {
        let cells = PyDict::new(names.py());
        (names.iter().zip(&self.columns))
            .try_for_each(|(name, column)| cells.set_item(name, &column.cells[row]))?;
        Ok(cells)
    }
}
