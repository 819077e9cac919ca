//! Dense products whose results are the same bits on every processor.
//!
//! Saved state is computed from these, so they cannot be left to faer, whose order of summation
//! and use of fused multiply-adds follow the instruction set. Here the source fixes both, and a
//! back end only decides how many of the lanes go at once. Matrices are stored row by row.

use core::{array, hint};

use dipnet_hash::internal::Backend;

use crate::limits::TINY_SQUARE;

const LANES: usize = 8;
/// The rows that one tile of a product covers, so that each value loaded is used several times.
const TILE: usize = 4;

#[inline(always)]
pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    let [product] = dots(left, [right]);
    product
}

/// The product of `left` with each of `rights`, which are at least as long.
#[inline(always)]
fn dots<const N: usize>(left: &[f64], rights: [&[f64]; N]) -> [f64; N] {
    let (chunks, rest) = left.as_chunks::<LANES>();
    let right_chunks: [_; N] = array::from_fn(|n| &rights[n].as_chunks().0[..chunks.len()]);
    let mut sums = [[0.0; LANES]; N];
    for (at, chunk) in chunks.iter().enumerate() {
        for n in 0..N {
            let right: &[f64; LANES] = &right_chunks[n][at];
            for lane in 0..LANES {
                sums[n][lane] += chunk[lane] * right[lane];
            }
        }
    }
    // If it sees the totals, the compiler vectorises across them and shuffles in the loop above.
    let sums = hint::black_box(sums);
    let mut products = [0.0; N];
    for n in 0..N {
        products[n] = total(sums[n]);
        for (a, b) in rest.iter().zip(&rights[n][left.len() - rest.len()..]) {
            products[n] += a * b;
        }
    }
    products
}

#[inline(always)]
fn total([a, b, c, d, e, f, g, h]: [f64; LANES]) -> f64 {
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// Adds `factor` times `source` to `target`.
#[inline(always)]
pub(crate) fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

pub(crate) fn sum_of_squares(values: &[f64]) -> f64 {
    Backend::current().run(
        #[inline(always)]
        || dot(values, values),
    )
}

/// The products of every two of `rows`, each of which has `columns` values.
pub(crate) fn gram(rows: &[f64], columns: usize) -> Vec<f64> {
    let size = rows.len() / columns;
    let mut products = vec![0.0; size * size];
    Backend::current().run(
        #[inline(always)]
        || {
            let row = |index: usize| &rows[index * columns..][..columns];
            for first in (0..size).step_by(TILE) {
                // A tile that overhangs the end repeats the last row.
                let tile: [usize; TILE] = array::from_fn(|offset| (first + offset).min(size - 1));
                let tile_rows = tile.map(row);
                for other in first..size {
                    for (index, product) in tile.into_iter().zip(dots(row(other), tile_rows)) {
                        products[index * size + other] = product;
                        products[other * size + index] = product;
                    }
                }
            }
        },
    );
    products
}

/// Replaces `rows` with fewer rows: for each of `mixtures`, their sum with those weights.
pub(crate) fn mix(rows: &mut Vec<f64>, columns: usize, mixtures: &[&[f64]]) {
    let mut strip = vec![0.0; rows.len() / columns * 2 * LANES];
    Backend::current().run(
        #[inline(always)]
        || {
            let next = mix_strips::<{ 2 * LANES }>(rows, columns, mixtures, 0, &mut strip);
            let next = mix_strips::<4>(rows, columns, mixtures, next, &mut strip);
            mix_strips::<1>(rows, columns, mixtures, next, &mut strip);
        },
    );
    rows.truncate(mixtures.len() * columns);
}

/// Mixes `WIDTH` columns at a time from `start` on, and returns the first column that is left.
#[inline(always)]
fn mix_strips<const WIDTH: usize>(
    rows: &mut [f64],
    columns: usize,
    mixtures: &[&[f64]],
    mut start: usize,
    strip: &mut [f64],
) -> usize {
    let size = rows.len() / columns;
    let strip = &mut strip.as_chunks_mut::<WIDTH>().0[..size];
    while start + WIDTH <= columns {
        for (copy, row) in strip.iter_mut().zip(rows.chunks_exact(columns)) {
            copy.copy_from_slice(&row[start..start + WIDTH]);
        }
        for first in (0..mixtures.len()).step_by(TILE) {
            let tile: [usize; TILE] = array::from_fn(|n| (first + n).min(mixtures.len() - 1));
            let weights: [_; TILE] = array::from_fn(|n| &mixtures[tile[n]][..size]);
            let mut sums = [[0.0; WIDTH]; TILE];
            for (at, values) in strip.iter().enumerate() {
                for n in 0..TILE {
                    for lane in 0..WIDTH {
                        sums[n][lane] += weights[n][at] * values[lane];
                    }
                }
            }
            for n in 0..TILE {
                rows[tile[n] * columns + start..][..WIDTH].copy_from_slice(&sums[n]);
            }
        }
        start += WIDTH;
    }
    start
}

/// The Householder reflection I − `scale`·v·vᵀ that takes a vector to (`image`, 0, …, 0).
pub(crate) struct Reflection {
    pub(crate) image: f64,
    pub(crate) scale: f64,
}

impl Reflection {
    /// Turns `vector` into v. There is none if the vector is as good as zero.
    #[inline(always)]
    pub(crate) fn of(vector: &mut [f64]) -> Option<Self> {
        let square = dot(vector, vector);
        if square < TINY_SQUARE {
            return None;
        }
        // With the opposite sign, so that the subtraction cancels nothing.
        let image = -square.sqrt().copysign(vector[0]);
        vector[0] -= image;
        Some(Self {
            image,
            scale: -1.0 / (image * vector[0]),
        })
    }
}

/// Replaces at least `columns` rows with the square factor R of their QR decomposition, which has
/// the same singular values and right singular vectors.
pub(crate) fn triangulate(rows: &mut Vec<f64>, columns: usize) {
    let size = rows.len() / columns;
    let mut by_column = vec![0.0; rows.len()];
    for (index, row) in rows.chunks_exact(columns).enumerate() {
        for (column, &value) in by_column.chunks_exact_mut(size).zip(row) {
            column[index] = value;
        }
    }
    rows.truncate(columns * columns);
    rows.fill(0.0);
    Backend::current().run(
        #[inline(always)]
        || {
            for (step, row) in rows.chunks_exact_mut(columns).enumerate() {
                let (pivot, later) = by_column[step * size..].split_at_mut(size);
                let pivot = &mut pivot[step..];
                let (image, scale) = Reflection::of(pivot).map_or((0.0, 0.0), |reflection| {
                    (reflection.image, reflection.scale)
                });
                row[step] = image;
                for (column, value) in later.chunks_exact_mut(size).zip(&mut row[step + 1..]) {
                    let column = &mut column[step..];
                    add_scaled(column, -scale * dot(pivot, column), pivot);
                    *value = column[0];
                }
            }
        },
    );
}
