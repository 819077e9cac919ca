//! The cells of a batch's rows, field by field.

use std::ops::Range;

use dipnet::hash::Fingerprinter;

use crate::base::{DecimalMark, HashedSpan, Span};

/// How many fields can be described at once, however much memory there is.
pub(crate) const MOST_DESCRIBED: usize = 1 << 16;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Cell {
    pub(crate) row: u32,
    pub(crate) text: HashedSpan,
    /// A hash of the text that, unlike the one for tables, is the same in every run.
    pub(crate) fingerprint: u64,
}

impl Cell {
    /// `text` lies at `span`. The `hashers` are that of tables and that of the plan's seed.
    #[inline(always)]
    pub(crate) fn new(row: u32, span: Span, text: &[u8], hashers: &[Fingerprinter; 2]) -> Self {
        let (hash, fingerprint) = (hashers[0].fingerprint(text), hashers[1].fingerprint(text));
        Self {
            row,
            text: HashedSpan { span, hash },
            fingerprint,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct FieldCells {
    /// Its place in [`Cells::names`].
    pub(crate) name: Range<usize>,
    /// How many rows came before the field was first met.
    pub(crate) rows_before: usize,
    /// Its place in [`Cells::cells`].
    pub(crate) cells: Range<usize>,
}

/// A cell that is absent, null or empty is not among them.
#[derive(Debug, Default)]
pub(crate) struct Cells {
    /// In the order in which they were first met.
    pub(crate) fields: Vec<FieldCells>,
    pub(crate) names: Vec<u8>,
    /// Those of a field are in the order of their rows.
    pub(crate) cells: Vec<Cell>,
    pub(crate) mark: DecimalMark,
}

impl Cells {
    pub(crate) fn clear(&mut self) {
        self.fields.clear();
        self.names.clear();
        self.cells.clear();
    }

    pub(crate) fn push_field(&mut self, name: &[u8], rows_before: usize, cells: Range<usize>) {
        let start = self.names.len();
        self.names.extend_from_slice(name);
        self.fields.push(FieldCells {
            name: start..self.names.len(),
            rows_before,
            cells,
        });
    }

    /// The cells that `field` has in `rows`.
    pub(super) fn of(&self, field: &FieldCells, rows: &Range<usize>) -> &[Cell] {
        let cells = &self.cells[field.cells.clone()];
        let before = |row: usize| cells.partition_point(|cell| (cell.row as usize) < row);
        &cells[before(rows.start)..before(rows.end)]
    }
}
