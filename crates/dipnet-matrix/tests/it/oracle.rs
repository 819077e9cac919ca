//! Whole matrices, their full decompositions, and what a spectrum must say of them.

use dipnet_matrix::{Estimate, Spectrum};
use dipnet_testkit::streams;
use faer::Mat;

pub(crate) type Rows = Vec<Vec<f64>>;

pub(crate) fn matrix(rows: usize, columns: usize, mut at: impl FnMut(usize, usize) -> f64) -> Rows {
    let row = |row| (0..columns).map(|column| at(row, column)).collect();
    (0..rows).map(row).collect()
}

/// Entries uniform between −1 and 1.
pub(crate) fn noise(rows: usize, columns: usize, seed: u64) -> Rows {
    let mut random = streams::random(seed);
    matrix(rows, columns, |_, _| 2.0 * random.unit() - 1.0)
}

/// A product of random factors, plus `level` times noise.
pub(crate) fn low_rank(rows: usize, columns: usize, rank: usize, level: f64) -> Rows {
    let (left, right) = (noise(rows, rank, 1), noise(columns, rank, 2));
    let extra = noise(rows, columns, 3);
    matrix(rows, columns, |i, j| {
        dot(&left[i], &right[j]) + level * extra[i][j]
    })
}

pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

pub(crate) fn singular_values(rows: &Rows) -> Vec<f64> {
    let whole = Mat::from_fn(rows.len(), rows[0].len(), |i, j| rows[i][j]);
    whole.singular_values().unwrap()
}

pub(crate) fn residual(values: &[f64], rank: usize) -> f64 {
    values.iter().skip(rank).map(|value| value * value).sum()
}

/// The first statement of `spectrum` that is false of the singular values `truth`, which may
/// themselves be out by `doubt`.
pub(crate) fn first_miss(spectrum: &Spectrum, truth: &[f64], doubt: f64) -> Option<String> {
    let at = |index: usize| truth.get(index).copied().unwrap_or(0.0);
    let meets = |found: Estimate<f64>, low, high| found.lower() <= high && low <= found.upper();
    let values = spectrum.singular_values();
    for (index, &found) in values.iter().enumerate() {
        if !meets(found, at(index) - doubt, at(index) + doubt) {
            return Some(format!("σ[{index}] is {}, not {found}", at(index)));
        }
    }
    let moved = |by: f64| -> Vec<f64> { truth.iter().map(|x| (x + by).max(0.0)).collect() };
    let (least, most) = (moved(-doubt), moved(doubt));
    for rank in 0..values.len() + 2 {
        let (found, low) = (spectrum.residual(rank), residual(&least, rank));
        if !meets(found, low, residual(&most, rank)) {
            return Some(format!("residual {rank} is {low}, not {found}"));
        }
    }
    for phi in [0.03, 0.21, 0.47, 0.9] {
        let Ok(hitters) = spectrum.heavy_hitters(phi) else {
            continue;
        };
        let is_heavy = |index| at(index).powi(2) >= phi * residual(truth, 0);
        let heavy = (0..truth.len()).filter(|&index| is_heavy(index)).count();
        let is_wrong = hitters
            .iter()
            .any(|hitter| hitter.is_certain() && !is_heavy(hitter.index()));
        if hitters.len() < heavy || is_wrong {
            return Some(format!("{heavy} are heavy at {phi}, not {hitters:?}"));
        }
    }
    None
}

/// Few enough digits that the instructions behind a decomposition do not show.
pub(crate) fn describe(spectrum: &Spectrum) -> String {
    let values = spectrum.singular_values();
    let hitters = spectrum.heavy_hitters(0.4).map(|hitters| hitters.len());
    format!(
        "first {:.3}, last {:.3}, energy {:.3}, residual {:.3}, heavy {:?}",
        values[0],
        values[values.len() - 1],
        spectrum.energy(),
        spectrum.residual(1),
        hitters.ok()
    )
}
