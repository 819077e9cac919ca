mod fit;
mod triangle;

use std::{fmt, iter};

use dipnet_core::{
    Error, Fresh, MemorySize, Merge,
    internal::{
        check,
        envelope::Kind,
        error, memory,
        wire::{self, Numbers},
    },
};
use dipnet_hash::internal::{Backend, impl_persist};
use serde::{Deserialize, Serialize};

pub use self::fit::Fit;
use self::triangle::{Column, Triangle};
use crate::input;

const KIND: Kind = Kind {
    id: 0x0b03,
    version: 1,
    name: "LeastSquares",
};

const MAX_COLUMNS: usize = 10_000;

/// How many rows are folded in at once. Saved files depend on it.
const BLOCK: usize = 64;

/// More than the length of a column of 2⁶⁴ rows, and still far from overflow when squared.
const MAX_CELL: f64 = 1e120;

/// Which weights fit all the rows so far with the least squared error? The batch answer, without
/// keeping the rows.
///
/// ```
/// use dipnet_learn::{LeastSquares, prelude::*};
///
/// let mut shards = [LeastSquares::new(2)?, LeastSquares::new(2)?];
/// for trip in 0..1000_u32 {
///     let (km, minutes) = (f64::from(trip % 17), f64::from(trip % 41));
///     shards[trip as usize % 2].learn(&[km, minutes], 3.0 + 1.5 * km + 0.25 * minutes)?;
/// }
/// let [mut fares, other] = shards;
/// fares.merge(&other)?;
///
/// let fit = fares.fit()?;
/// assert!((fit.weights()[0] - 1.5).abs() < 1e-12);
/// assert!((fit.predict(&[10.0, 20.0])? - 23.0).abs() < 1e-12);
/// # Ok::<(), dipnet_learn::Error>(())
/// ```
///
/// # Guarantee
///
/// The fit is exact but for rounding, in any order of rows. The model keeps the triangle R of a QR
/// factorisation and never forms AᵀA, which would square the condition number. Columns that add
/// nothing are [reported](Fit::collinear).
///
/// Every row counts alike for ever, and one wild label can move the fit anywhere. To follow drift,
/// or to resist outliers with [`Loss::Lp`](crate::Loss::Lp), use [`Sgd`](crate::Sgd).
///
/// # Cost
///
/// With n the columns plus 2, about 4n² + 512n bytes. A row takes 2n² operations on average and
/// allocates nothing; the work is done on every 64th. A fit or a merge takes time in proportion to
/// n³. Up to 63 recent rows are held, and saved, as they came.
///
/// # Merging
///
/// Models with the same columns merge to the fit of one pass, but for rounding.
///
/// # Source
///
/// Golub, "Numerical methods for solving linear least squares problems", 1965.
#[derive(Clone)]
pub struct LeastSquares {
    // Both parts have a column of ones if there is an intercept, the user's columns, and the labels.
    factor: Triangle,
    /// Its first `pending` rows are not yet in `factor`.
    block: Vec<Column<BLOCK>>,
    pending: usize,
    has_intercept: bool,
    total: u64,
}

impl LeastSquares {
    /// A model of rows with `columns` numbers, which also fits an intercept.
    ///
    /// # Errors
    ///
    /// If `columns` is over 10,000, or the memory cannot be allocated.
    pub fn new(columns: usize) -> Result<Self, Error> {
        Self::from_factor(Triangle::new(side(columns, true)?)?, true)
    }

    /// As [`new`](Self::new), but the fit passes through the origin.
    ///
    /// # Errors
    ///
    /// As for `new`.
    pub fn without_intercept(columns: usize) -> Result<Self, Error> {
        Self::from_factor(Triangle::new(side(columns, false)?)?, false)
    }

    fn from_factor(factor: Triangle, has_intercept: bool) -> Result<Self, Error> {
        let mut block = memory::reserved("columns", factor.side() as u64)?;
        block.resize(factor.side(), Column::ZERO);
        Ok(Self {
            factor,
            block,
            pending: 0,
            has_intercept,
            total: 0,
        })
    }

    /// Takes one row and its label.
    ///
    /// # Errors
    ///
    /// If the row has the wrong length, or a number is not from −10¹⁰⁰ to 10¹⁰⁰. The model is then
    /// unchanged.
    #[inline]
    pub fn learn(&mut self, row: &[f64], label: impl Into<f64>) -> Result<(), Error> {
        input::check_row(row, self.columns())?;
        let label = input::check_label(label.into())?;
        let (first, slot) = (usize::from(self.has_intercept), self.pending % BLOCK);
        // Without an intercept, this is overwritten.
        self.block[0].0[slot] = 1.0;
        for (column, &value) in self.block[first..].iter_mut().zip(row) {
            column.0[slot] = value;
        }
        self.block[first + row.len()].0[slot] = label;
        self.total = self.total.saturating_add(1);
        self.advance();
        Ok(())
    }

    /// Adds a whole row of the factored matrix, which is not counted as one of the user's.
    fn push(&mut self, row: impl IntoIterator<Item = f64>) {
        for (column, value) in self.block.iter_mut().zip(row) {
            column.0[self.pending] = value;
        }
        self.advance();
    }

    #[inline]
    fn advance(&mut self) {
        self.pending += 1;
        if self.pending == BLOCK {
            self.flush();
        }
    }

    fn flush(&mut self) {
        for column in &mut self.block {
            column.0[self.pending..].fill(0.0);
        }
        self.pending = 0;
        Backend::current().run(
            #[inline(always)]
            || self.factor.absorb(&mut self.block),
        );
    }

    fn pending_rows(&self) -> impl Iterator<Item = impl Iterator<Item = f64>> {
        (0..self.pending).map(|slot| self.block.iter().map(move |column| column.0[slot]))
    }

    /// The best fit to the rows so far. More rows may follow.
    ///
    /// # Errors
    ///
    /// If there are no rows, or a weight is too large for an `f64`.
    pub fn fit(&self) -> Result<Fit, Error> {
        if self.total == 0 {
            return Err(input::invalid("there are no rows to fit"));
        }
        let mut flushed = self.clone();
        flushed.flush();
        Fit::solve(flushed.factor, self.has_intercept, self.total)
    }

    /// The length of a row.
    #[inline]
    pub fn columns(&self) -> usize {
        self.block.len() - 1 - usize::from(self.has_intercept)
    }

    /// Forgets every row.
    pub fn clear(&mut self) {
        self.factor.clear();
        self.block.fill(Column::ZERO);
        (self.pending, self.total) = (0, 0);
    }

    /// The number of rows learned.
    pub fn total(&self) -> u64 {
        self.total
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            columns: self.columns() as u64,
            has_intercept: self.has_intercept,
            total: self.total,
            factor: Numbers::new(self.factor.cells()),
            pending: Numbers::collect(self.pending_rows().flatten()),
        }
    }

    fn from_wire(wire: Wire<'_>, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let side = side(wire::size("columns", wire.columns)?, wire.has_intercept)?;
        let cells = wire.factor.to_vec("factor")?;
        let pending = wire.pending.to_vec("pending")?;
        let mut numbers = cells.iter().chain(&pending);
        check::intact(
            numbers.clone().all(|number| number.abs() <= MAX_CELL),
            "a number in the factor or the pending rows is out of range",
        )?;
        check::intact(
            wire.total > 0 || numbers.all(|&number| number == 0.0),
            "the total is 0, but there are rows",
        )?;
        check::intact(
            pending.len().is_multiple_of(side) && pending.len() / side < BLOCK,
            "the pending rows are too many, or one is cut short",
        )?;
        let factor = Triangle::from_cells(side, cells).ok_or_else(|| {
            error::damaged("the factor has the wrong size, or a negative diagonal")
        })?;
        let mut model = Self::from_factor(factor, wire.has_intercept)?;
        model.total = wire.total;
        for row in pending.chunks_exact(side) {
            model.push(row.iter().copied());
        }
        Ok(model)
    }
}

/// The number of columns in the factored matrix.
fn side(columns: usize, has_intercept: bool) -> Result<usize, Error> {
    Ok(check::range("columns", columns, 0..=MAX_COLUMNS)? + usize::from(has_intercept) + 1)
}

impl Merge for LeastSquares {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("columns", self.columns(), other.columns())?;
        if self.has_intercept != other.has_intercept {
            return Err(error::incompatible(
                "one has an intercept and the other does not",
            ));
        }
        self.total = (self.total.checked_add(other.total))
            .ok_or_else(|| error::incompatible("together they have 2^64 rows or more"))?;
        // The rows of a factor have the same sums of products as the rows that it came from.
        for index in 0..other.factor.side() {
            let row = other.factor.row(index);
            if row.iter().any(|&cell| cell != 0.0) {
                self.push(iter::repeat_n(0.0, index).chain(row.iter().copied()));
            }
        }
        other.pending_rows().for_each(|row| self.push(row));
        Ok(())
    }
}

impl Fresh for LeastSquares {
    fn fresh(&self, _part: u64) -> Self {
        let mut fresh = self.clone();
        fresh.clear();
        fresh
    }
}

impl MemorySize for LeastSquares {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + memory::of_vec(self.factor.cells()) + memory::of_vec(&self.block)
    }
}

impl fmt::Debug for LeastSquares {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LeastSquares")
            .field("columns", &self.columns())
            .field("has_intercept", &self.has_intercept)
            .field("total", &self.total)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    columns: u64,
    has_intercept: bool,
    total: u64,
    #[serde(borrow)]
    factor: Numbers<'a, f64>,
    #[serde(borrow)]
    pending: Numbers<'a, f64>,
}

impl_persist!(KIND, LeastSquares);
