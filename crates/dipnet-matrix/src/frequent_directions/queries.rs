//! Answers from the singular value decomposition of the held rows.

use dipnet_core::{
    Confidence, Error, ErrorKind,
    internal::{check, error},
};
use faer::{MatRef, linalg::svd::SvdError};

use super::FrequentDirections;
use crate::{Spectrum, bounds::Bounds, limits::TINY};

impl FrequentDirections {
    /// The singular values, residual errors and heavy eigen-hitters. Each singular value is the
    /// upper end of its interval but for rounding, since a leading direction loses the full amount
    /// at nearly every decomposition.
    ///
    /// # Errors
    ///
    /// If the singular value decomposition does not converge.
    pub fn spectrum(&self) -> Result<Spectrum, Error> {
        let energy = self.energy();
        let held = self.decompose(|matrix, scale| {
            let values = matrix.singular_values()?;
            Ok(values.iter().map(|value| value * scale).collect())
        })?;
        let steps = 8 * (self.sketch().len() + self.columns + 8);
        let svd_rounding = steps as f64 * f64::EPSILON * energy.root().upper;
        let lost = Bounds {
            lower: 0.0,
            ..Bounds::exact(self.discarded)
        };
        let singular_value = |index: usize| {
            let held = Bounds::exact(held.get(index).copied().unwrap_or(0.0));
            let most = energy.over(Bounds::exact(index as f64 + 1.0)).root().upper;
            let stacked = held.widened(svd_rounding).squared().plus(lost);
            stacked.root().widened(self.rounding).at_most(most)
        };
        let values: Vec<Bounds> = (0..self.rows).map(singular_value).collect();
        let rank = self.total.min(self.columns as u64) as usize;
        let others = (self.rows..rank.min(held.len())).map(singular_value);
        let tail = others.fold(Bounds::ZERO, |sum, value| sum.plus(value.squared()));
        let is_whole = rank <= self.rows;
        Ok(Spectrum {
            residuals: residuals(energy, &values, tail, is_whole),
            others_at_most: if is_whole {
                0.0
            } else {
                singular_value(self.rows).upper
            },
            values,
            trace: None,
            confidence: Confidence::Certain,
        })
    }

    /// The `rank` leading directions: orthonormal vectors of [`columns`](Self::columns) values, each
    /// with its largest component positive. There are fewer if the sketch holds fewer rows.
    ///
    /// With these as the rows of V, A·Vᵀ·V is the approximation of rank k. Its squared error is at
    /// most 1 + k/(ℓ − k) times the least possible, and at most the upper end of
    /// [`Spectrum::residual`].
    ///
    /// # Errors
    ///
    /// Unless `rank` is from 1 to [`rows`](Self::rows), or if the singular value decomposition does
    /// not converge.
    pub fn basis(&self, rank: usize) -> Result<Vec<Vec<f64>>, Error> {
        check::range("rank", rank, 1..=self.rows)?;
        self.decompose(|matrix, _| {
            let svd = matrix.thin_svd()?;
            let directions = svd.U().col_iter().take(rank);
            Ok(directions
                .map(|direction| oriented(direction.iter().copied().collect()))
                .collect())
        })
    }

    /// The rows of B, a short matrix that stands in for A: BᵀB is within
    /// [`covariance_error`](Self::covariance_error) of AᵀA. The newest rows are among them as they
    /// came, so there may be more than [`rows`](Self::rows).
    pub fn sketch(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.held.chunks_exact(self.columns)
    }

    /// A certain bound on ‖AᵀA − BᵀB‖₂, rounding included.
    pub fn covariance_error(&self) -> f64 {
        let rounding = self.rounding * (2.0 * self.energy().root().upper + self.rounding);
        Bounds::exact(self.discarded).widened(rounding).upper
    }

    /// ‖A‖²_F. However the sums were merged, no square went through more additions than this allows.
    pub(super) fn energy(&self) -> Bounds {
        if self.total == 0 {
            return Bounds::ZERO;
        }
        let relative = (self.total as f64 + self.columns as f64) * f64::EPSILON;
        Bounds::exact(self.energy).widened(relative * self.energy + TINY * TINY)
    }

    /// Gives `svd` the matrix Bᵀ scaled down to about 1, and the scale.
    fn decompose<T>(
        &self,
        svd: impl FnOnce(MatRef<'_, f64>, f64) -> Result<Vec<T>, SvdError>,
    ) -> Result<Vec<T>, Error> {
        let largest = self.held.iter().fold(0.0_f64, |most, x| most.max(x.abs()));
        if largest == 0.0 {
            return Ok(Vec::new());
        }
        // A power of two, so that scaling rounds nothing.
        let scale = libm::scalbn(1.0, libm::ilogb(largest));
        let scaled: Vec<f64> = self.held.iter().map(|value| value / scale).collect();
        let matrix = MatRef::from_column_major_slice(&scaled, self.columns, self.sketch().len());
        svd(matrix, scale).map_err(|_| {
            error::new(
                ErrorKind::InvalidInput,
                "the singular value decomposition of the sketch did not converge",
            )
        })
    }
}

/// The residual at each rank, both as the energy less the squares before it and as the sum of the
/// squares after it. `tail` is some of the squares past `values`, or all if `is_whole`.
fn residuals(energy: Bounds, values: &[Bounds], tail: Bounds, is_whole: bool) -> Vec<Bounds> {
    let mut residuals = vec![energy];
    for value in values {
        residuals.push(residuals[residuals.len() - 1].minus(value.squared()));
    }
    let mut after = tail;
    for (residual, value) in residuals[1..].iter_mut().zip(values).rev() {
        residual.lower = residual.lower.max(after.lower);
        if is_whole {
            // This way nothing cancels, so a tiny residual keeps its digits.
            residual.value = after.value;
            residual.upper = residual.upper.min(after.upper);
        }
        after = after.plus(value.squared());
    }
    residuals
}

/// A singular vector's sign is arbitrary, so this settles it.
fn oriented(mut direction: Vec<f64>) -> Vec<f64> {
    let largest = direction.iter().max_by(|a, b| a.abs().total_cmp(&b.abs()));
    let sign = largest.map_or(1.0, |value| value.signum());
    direction.iter_mut().for_each(|value| *value *= sign);
    direction
}
