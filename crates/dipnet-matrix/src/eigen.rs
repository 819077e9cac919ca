//! The eigenvalues and eigenvectors of a Gram matrix, as the same bits on every processor.
//!
//! It is Householder reduction and then QR steps with Wilkinson's shift: section 8.3 of Golub and
//! Van Loan, "Matrix Computations".

use dipnet_hash::internal::Backend;

use crate::{
    kernels::{self, Reflection, add_scaled, dot},
    limits::TINY_SQUARE,
};

/// An eigenvalue takes two or three steps. The limit only makes it plain that the loop ends.
const MAX_STEPS: usize = 64;

/// The eigenvalues of R·Rᵀ for some rows R, which are the squares of their singular values.
pub(crate) struct Eigen {
    /// The largest first, and none negative.
    pub(crate) values: Vec<f64>,
    /// A row for each value, if they were asked for.
    pub(crate) vectors: Vec<f64>,
    /// The sum of the squares in R.
    pub(crate) trace: f64,
    /// A bound on the distance from R·Rᵀ to the matrix that these values and vectors belong to.
    pub(crate) error: f64,
}

impl Eigen {
    pub(crate) fn values_of(rows: &[f64], columns: usize) -> Self {
        Self::new(rows, columns, false)
    }

    pub(crate) fn with_vectors_of(rows: &[f64], columns: usize) -> Self {
        Self::new(rows, columns, true)
    }

    fn new(rows: &[f64], columns: usize, wants_vectors: bool) -> Self {
        let size = rows.len() / columns;
        let mut matrix = kernels::gram(rows, columns);
        let trace: f64 = matrix.iter().step_by(size + 1).sum();
        // With a trace of at most 1 nothing overflows, and what underflows is negligible.
        let scale = trace.max(TINY_SQUARE);
        let shrink = 1.0 / scale;
        matrix.iter_mut().for_each(|value| *value *= shrink);

        let mut form = Tridiagonal::new(size, wants_vectors);
        let unconverged = Backend::current().run(
            #[inline(always)]
            || {
                form.reduce(&mut matrix);
                form.diagonalise()
            },
        );
        let mut order: Vec<usize> = (0..size).collect();
        order.sort_by(|&a, &b| form.diagonal[b].total_cmp(&form.diagonal[a]));
        matrix.clear();
        if wants_vectors {
            for &index in &order {
                matrix.extend_from_slice(&form.basis[index * size..][..size]);
            }
        }
        let value = |&index: &usize| form.diagonal[index].max(0.0) * scale;
        Self {
            values: order.iter().map(value).collect(),
            vectors: matrix,
            trace,
            error: (columns as f64 * f64::EPSILON + Self::rounding(size) + unconverged) * scale,
        }
    }

    /// A bound on the relative error of the orthogonal transformations of `size` rows, and so on
    /// how far the vectors are from orthonormal.
    pub(crate) fn rounding(size: usize) -> f64 {
        4.0 * ((size + 2) as f64).powi(2) * f64::EPSILON
    }
}

/// The matrix Z·A·Zᵀ, for a symmetric A and an orthogonal Z.
struct Tridiagonal {
    diagonal: Vec<f64>,
    /// Entry i is between rows i and i + 1.
    beside: Vec<f64>,
    /// Z, or nothing if it is not wanted.
    basis: Vec<f64>,
}

impl Tridiagonal {
    fn new(size: usize, wants_basis: bool) -> Self {
        let mut basis = vec![0.0; if wants_basis { size * size } else { 0 }];
        basis.iter_mut().step_by(size + 1).for_each(|x| *x = 1.0);
        Self {
            diagonal: vec![0.0; size],
            beside: vec![0.0; size],
            basis,
        }
    }

    /// Takes the form from `matrix`, which is used up.
    #[inline(always)]
    fn reduce(&mut self, matrix: &mut [f64]) {
        let size = self.diagonal.len();
        let mut work = vec![0.0; size];
        for step in 0..size {
            let next = step + 1;
            let (row, below) = matrix[step * size..].split_at_mut(size);
            self.diagonal[step] = row[step];
            let normal = &mut row[next..];
            let Some(Reflection { image, scale }) = Reflection::of(normal) else {
                continue;
            };
            self.beside[step] = image;

            // Reflecting both sides subtracts v·wᵀ + w·vᵀ, for the normal v and this w.
            let partner = &mut work[next..];
            for (value, row) in partner.iter_mut().zip(below.chunks_exact(size)) {
                *value = scale * dot(normal, &row[next..]);
            }
            add_scaled(partner, -0.5 * scale * dot(partner, normal), normal);
            for (index, row) in below.chunks_exact_mut(size).enumerate() {
                let (v, w) = (normal[index], partner[index]);
                for ((value, normal), partner) in
                    row[next..].iter_mut().zip(&*normal).zip(&*partner)
                {
                    *value -= v * partner + w * normal;
                }
            }

            if let Some(basis) = self.basis.get_mut(next * size..) {
                work.fill(0.0);
                for (row, &weight) in basis.chunks_exact(size).zip(&*normal) {
                    add_scaled(&mut work, weight, row);
                }
                for (row, &weight) in basis.chunks_exact_mut(size).zip(&*normal) {
                    add_scaled(row, -scale * weight, &work);
                }
            }
        }
    }

    /// Leaves the eigenvalues on the diagonal, and returns the sum of what is still beside it.
    #[inline(always)]
    fn diagonalise(&mut self) -> f64 {
        let mut left_over = 0.0;
        for last in (1..self.diagonal.len()).rev() {
            for _ in 0..MAX_STEPS {
                let is_negligible = |value: &f64| value.abs() <= f64::EPSILON;
                let split = self.beside[..last].iter().rposition(is_negligible);
                let first = split.map_or(0, |at| at + 1);
                if first == last {
                    break;
                }
                self.step(first, last);
            }
            left_over += self.beside[last - 1].abs();
        }
        left_over
    }

    /// One implicit QR step on the rows from `first` to `last`.
    #[inline(always)]
    fn step(&mut self, first: usize, last: usize) {
        let size = self.diagonal.len();
        let (diagonal, beside) = (&mut self.diagonal[..], &mut self.beside[..]);
        let half_gap = (diagonal[last - 1] - diagonal[last]) / 2.0;
        let coupling = beside[last - 1] * beside[last - 1];
        let radius = (half_gap * half_gap + coupling).sqrt().copysign(half_gap);
        let shift = diagonal[last] - coupling / (half_gap + radius);

        let (mut kept, mut bulge) = (diagonal[first] - shift, beside[first]);
        for at in first..last {
            let square = kept * kept + bulge * bulge;
            let length = square.sqrt();
            let (cos, sin) = if square < TINY_SQUARE {
                (1.0, 0.0)
            } else {
                (kept / length, bulge / length)
            };
            if at > first {
                beside[at - 1] = length;
            }
            let turn = sin * (diagonal[at + 1] - diagonal[at]) + 2.0 * cos * beside[at];
            diagonal[at] += sin * turn;
            diagonal[at + 1] -= sin * turn;
            beside[at] = cos * turn - beside[at];
            kept = beside[at];
            if at + 1 < last {
                bulge = sin * beside[at + 1];
                beside[at + 1] *= cos;
            }
            if let Some(pair) = self.basis.get_mut(at * size..(at + 2) * size) {
                let (upper, lower) = pair.split_at_mut(size);
                for (upper, lower) in upper.iter_mut().zip(lower) {
                    (*upper, *lower) = (cos * *upper + sin * *lower, cos * *lower - sin * *upper);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use dipnet_testkit::streams;

    use super::*;

    /// Every bound in the crate rests on `error` and `rounding`.
    #[test]
    fn the_stated_errors_hold_on_random_graded_repeated_and_tiny_rows() {
        let mut random = streams::random(0);
        let shapes = [(1, 1), (2, 5), (3, 2), (8, 8), (13, 40), (40, 13), (64, 70)];
        for (size, columns) in shapes {
            for family in 0..6 {
                let entry = |at: usize| {
                    let (row, column, noise) = (at / columns, at % columns, random.unit() - 0.5);
                    match family {
                        0 => noise,
                        1 => noise * 1e100 * 1e-4_f64.powi(row as i32),
                        2 => f64::from(row % columns == column),
                        3 => 1.0 + noise * 1e-9,
                        4 => noise * 1e-145,
                        _ => 0.0,
                    }
                };
                let rows: Vec<f64> = (0..size * columns).map(entry).collect();
                check(&rows, columns);
            }
        }
    }

    fn check(rows: &[f64], columns: usize) {
        let size = rows.len() / columns;
        let eigen = Eigen::with_vectors_of(rows, columns);
        assert_eq!(eigen.values, Eigen::values_of(rows, columns).values);
        assert!(eigen.values.is_sorted_by(|a, b| a >= b));
        let row = |index: usize| &rows[index * columns..][..columns];
        let vectors: Vec<&[f64]> = eigen.vectors.chunks(size).collect();
        let (mut skew, mut miss) = (0.0_f64, 0.0_f64);
        for (i, j) in (0..size * size).map(|at| (at / size, at % size)) {
            skew = skew.hypot(dot(vectors[i], vectors[j]) - f64::from(i == j));
            let terms = vectors.iter().zip(&eigen.values);
            let rebuilt: f64 = terms.map(|(v, value)| value * v[i] * v[j]).sum();
            miss = miss.hypot(rebuilt - dot(row(i), row(j)));
        }
        assert!(skew <= Eigen::rounding(size) / 4.0, "{size}: {skew:e}");
        assert!(miss <= eigen.error / 4.0, "{size}: {miss:e}");
    }
}
