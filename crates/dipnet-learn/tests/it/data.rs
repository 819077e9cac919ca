//! Labelled rows, and the batch solution that models are compared with.

use std::{fs, iter};

use dipnet_testkit::{public_data, streams};
use faer::{Mat, linalg::solvers::SolveLstsq};

pub(crate) type Example = (Vec<f64>, f64);

pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

/// Columns uniform on (−1, 1), labelled by `intercept`, `weights` and uniform noise of up to `noise`.
pub(crate) fn linear(
    weights: &[f64],
    intercept: f64,
    noise: f64,
    seed: u64,
) -> impl Iterator<Item = Example> + use<> {
    let (weights, mut random) = (weights.to_vec(), streams::random(seed));
    iter::repeat_with(move || {
        let mut draw = || 2.0 * random.unit() - 1.0;
        let row: Vec<f64> = weights.iter().map(|_| draw()).collect();
        let label = intercept + dot(&weights, &row) + noise * draw();
        (row, label)
    })
}

/// The same rows, with the signs of their labels as classes.
pub(crate) fn classes(examples: impl Iterator<Item = Example>) -> impl Iterator<Item = Example> {
    examples.map(|(row, label)| (row, label.signum()))
}

/// `len` weights of both signs and several sizes.
pub(crate) fn weights(len: usize) -> Vec<f64> {
    (0..len)
        .map(|at| (at * 7 % 11) as f64 / 4.0 - 1.1)
        .collect()
}

/// The least-squares weights and then the intercept, by faer's QR of all the rows.
pub(crate) fn batch_fit(examples: &[Example]) -> Vec<f64> {
    let (rows, columns) = (examples.len(), examples[0].0.len() + 1);
    let matrix = Mat::from_fn(rows, columns, |row, column| {
        examples[row].0.get(column).copied().unwrap_or(1.0)
    });
    let labels = Mat::from_fn(rows, 1, |row, _| examples[row].1);
    let solution = matrix.qr().solve_lstsq(&labels);
    (0..columns).map(|column| solution[(column, 0)]).collect()
}

/// The largest difference between two lists of the same length.
#[track_caller]
pub(crate) fn distance(left: &[f64], right: &[f64]) -> f64 {
    assert_eq!(left.len(), right.len());
    assert!(left.iter().chain(right).all(|number| number.is_finite()));
    let gaps = left.iter().zip(right).map(|(a, b)| (a - b).abs());
    gaps.fold(0.0, f64::max)
}

/// Five readings of a room and whether it was occupied, measured and labelled by Luis Candanedo and
/// Véronique Feldheim.
pub(crate) fn occupancy() -> Option<Vec<Example>> {
    let text = fs::read_to_string(public_data("occupancy/datatraining.txt")?).unwrap();
    let parse = |line: &str| {
        let fields = line.split(',').skip(2);
        let mut row: Vec<f64> = fields.map(|field| field.parse().unwrap()).collect();
        let label = row.pop().unwrap();
        (row, label)
    };
    Some(text.lines().skip(1).map(parse).collect())
}
