//! From the triangular factor to weights, leaving out collinear columns.

use dipnet_core::Error;

use super::triangle::{Column, Triangle};
use crate::{
    input,
    vector::{LANES, dot, norm},
};

/// The weights that minimise the sum of squared residuals, from
/// [`LeastSquares::fit`](crate::LeastSquares::fit).
///
/// ```
/// use dipnet_learn::LeastSquares;
///
/// let mut model = LeastSquares::new(2)?;
/// for (celsius, sales) in [(10.0, 31.0), (15.0, 39.0), (20.0, 51.0), (25.0, 59.0)] {
///     model.learn(&[celsius, 1.8 * celsius + 32.0], sales)?;
/// }
/// let fit = model.fit()?;
/// assert_eq!(fit.collinear(), [1]); // Fahrenheit adds nothing.
/// assert!((fit.weights()[0] - 1.92).abs() < 1e-12);
/// assert!(fit.r_squared().unwrap() > 0.99);
/// # Ok::<(), dipnet_learn::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Fit {
    weights: Vec<f64>,
    intercept: f64,
    collinear: Vec<usize>,
    standard_errors: Option<Vec<f64>>,
    residual_sum_of_squares: f64,
    r_squared: Option<f64>,
}

impl Fit {
    /// The weight of each column. That of a [collinear](Self::collinear) one is 0.
    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    /// The prediction for a row of zeros.
    pub fn intercept(&self) -> f64 {
        self.intercept
    }

    /// The columns, in order and counted from 0, that were left out because the intercept and the
    /// columns before them already add up to them. If there are any, other weights fit as well.
    ///
    /// A column is left out if what remains of it is under max(10⁻¹³, 10⁻¹⁵·√rows) of the terms in
    /// that sum, which is as much as rounding can leave. The test does not depend on units. Columns
    /// that are only nearly collinear stay, with large [standard errors](Self::standard_errors).
    pub fn collinear(&self) -> &[usize] {
        &self.collinear
    }

    /// The standard error of each weight, if the labels are linear in the columns plus independent
    /// noise of one variance. That of a collinear column is infinite. `None` unless there are more
    /// rows than fitted numbers.
    pub fn standard_errors(&self) -> Option<&[f64]> {
        self.standard_errors.as_deref()
    }

    /// The sum over all rows of (prediction − label)².
    pub fn residual_sum_of_squares(&self) -> f64 {
        self.residual_sum_of_squares
    }

    /// The share of the labels' variation that the fit explains, or `None` if they have none.
    /// Variation is about their mean, or about 0 for a model without an intercept.
    pub fn r_squared(&self) -> Option<f64> {
        self.r_squared
    }

    /// The predicted label of `row`.
    ///
    /// # Errors
    ///
    /// If the row has the wrong length, a number is not from −10¹⁰⁰ to 10¹⁰⁰, or the result
    /// overflows.
    pub fn predict(&self, row: &[f64]) -> Result<f64, Error> {
        input::check_row(row, self.weights.len())?;
        input::check_prediction(dot(&self.weights, row) + self.intercept)
    }

    /// `factor` has a column of ones first if there is an intercept, and the labels last.
    pub(super) fn solve(
        mut factor: Triangle,
        has_intercept: bool,
        rows: u64,
    ) -> Result<Self, Error> {
        let (first, labels) = (usize::from(has_intercept), factor.side() - 1);
        let tolerance = (1e-15 * (rows as f64).sqrt()).max(1e-13);
        let lengths = normalise(&mut factor);
        let variation = norm(&factor.column(labels)[first..]);

        // The diagonal of (RᵀR)⁻¹. Column j of R⁻¹ is (−mix, 1) over R's j-th diagonal cell.
        let mut variances = vec![0.0; labels];
        let mut dropped = Vec::new();
        for index in 0..labels {
            let (mix, remainder) = (regress(&factor, index), factor.row(index)[0]);
            // Rounding is in proportion to the terms, which can dwarf their sum: a duration is the
            // difference of two timestamps.
            let terms = 1.0 + mix.iter().map(|share| share.abs()).sum::<f64>();
            if remainder > tolerance * terms {
                for (variance, share) in variances.iter_mut().zip(mix.iter().chain(&[1.0])) {
                    *variance += (share / remainder) * (share / remainder);
                }
            } else {
                drop_column(&mut factor, index);
                dropped.push(index);
            }
        }

        let in_units = |index: usize, value: f64| value * lengths[labels] / lengths[index];
        let mix = regress(&factor, labels);
        let solution: Vec<f64> = (0..labels).map(|at| in_units(at, mix[at])).collect();
        if !solution.iter().all(|weight| weight.is_finite()) {
            return Err(input::invalid(
                "a weight is too large for an f64; scale the columns",
            ));
        }
        let residual = factor.row(labels)[0];
        let freedom = rows.saturating_sub((labels - dropped.len()) as u64);
        let standard_error = |index: usize| match dropped.binary_search(&index) {
            Ok(_) => f64::INFINITY,
            Err(_) => in_units(index, residual * (variances[index] / freedom as f64).sqrt()),
        };
        let square = |value: f64| value * value;
        Ok(Self {
            weights: solution[first..].to_vec(),
            intercept: if has_intercept { solution[0] } else { 0.0 },
            collinear: (dropped.iter())
                .filter_map(|index| index.checked_sub(first))
                .collect(),
            standard_errors: (freedom > 0).then(|| (first..labels).map(standard_error).collect()),
            residual_sum_of_squares: square(residual * lengths[labels]),
            r_squared: (variation > tolerance)
                .then(|| (1.0 - square(residual / variation)).max(0.0)),
        })
    }
}

/// Divides each column by its length, or by 1 if it has none, and returns those divisors.
fn normalise(factor: &mut Triangle) -> Vec<f64> {
    let lengths: Vec<f64> = (0..factor.side())
        .map(|index| norm(&factor.column(index)))
        .map(|length| if length > 0.0 { length } else { 1.0 })
        .collect();
    for index in 0..factor.side() {
        for (cell, length) in factor.row_mut(index).iter_mut().zip(&lengths[index..]) {
            *cell /= length;
        }
    }
    lengths
}

/// The mix of the columns before `index` that comes closest to it, by back substitution. Dropped
/// columns, whose rows are zero, get no share.
fn regress(factor: &Triangle, index: usize) -> Vec<f64> {
    let mut mix = vec![0.0; index];
    for at in (0..index).rev() {
        let row = factor.row(at);
        if row[0] > 0.0 {
            mix[at] = (row[index - at] - dot(&row[1..index - at], &mix[at + 1..])) / row[0];
        }
    }
    mix
}

/// Makes `factor` that of the other columns. Row `index` points in a direction that rounding chose,
/// but holds real parts of the later columns, so it is folded into the rows below and not discarded.
fn drop_column(factor: &mut Triangle, index: usize) {
    let mut block = vec![Column::<LANES>::ZERO; factor.side()];
    let row = factor.row_mut(index);
    for (column, &cell) in block[index..].iter_mut().zip(&*row).skip(1) {
        column.0[0] = cell;
    }
    row.fill(0.0);
    factor.absorb(&mut block);
}
