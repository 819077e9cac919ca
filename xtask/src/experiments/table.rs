//! The numbers behind a plot.

use std::fmt;

pub(super) struct Table {
    pub(super) header: Vec<&'static str>,
    pub(super) rows: Vec<Vec<Cell>>,
}

pub(super) enum Cell {
    Whole(u64),
    Real(f64),
    Text(String),
}

/// Appends a row of values that convert to cells.
macro_rules! push_row {
    ($table:expr, $($cell:expr),+ $(,)?) => {
        $table.rows.push(vec![$($crate::experiments::table::Cell::from($cell)),+])
    };
}
pub(super) use push_row;

impl Table {
    pub(super) fn new(header: &[&'static str]) -> Self {
        Self {
            header: header.to_vec(),
            rows: Vec::new(),
        }
    }

    pub(super) fn to_csv(&self) -> anyhow::Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(&self.header)?;
        for row in &self.rows {
            csv.write_record(row.iter().map(|cell| match cell {
                // A spreadsheet would run such text as a formula.
                Cell::Text(text) if text.trim_start().starts_with(['=', '+', '-', '@']) => {
                    format!("'{text}")
                }
                cell => cell.to_string(),
            }))?;
        }
        Ok(csv.into_inner()?)
    }
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole(number) => number.fmt(f),
            Self::Real(number) if number.fract() == 0.0 => number.fmt(f),
            Self::Real(number) => rounded(*number, 6).fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

impl From<u64> for Cell {
    fn from(number: u64) -> Self {
        Self::Whole(number)
    }
}

impl From<usize> for Cell {
    fn from(number: usize) -> Self {
        Self::Whole(number as u64)
    }
}

impl From<f64> for Cell {
    fn from(number: f64) -> Self {
        Self::Real(number)
    }
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

/// `number` to so many significant `digits`.
pub(super) fn rounded(number: f64, digits: usize) -> f64 {
    format!("{number:.*e}", digits - 1)
        .parse()
        .unwrap_or(number)
}

/// A share as a percentage of three significant digits, or four if that would hide a miss.
pub(super) fn percent(share: f64) -> String {
    let digits = if (0.99..1.0).contains(&share) { 4 } else { 3 };
    format!("{}%", rounded(100.0 * share, digits))
}
