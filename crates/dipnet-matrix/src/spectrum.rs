use dipnet_core::{Confidence, Error, ErrorKind, Estimate, internal::error};

use crate::bounds::Bounds;

/// Above what the allowances for underflow give a matrix of zeros.
const NO_ENERGY: f64 = 1e-270;

/// What a sketch knows of the singular values σ₁ ≥ σ₂ ≥ … of its matrix A.
///
/// ```
/// use dipnet_matrix::FrequentDirections;
///
/// let mut sketch = FrequentDirections::with_rows(2, 2)?;
/// sketch.try_update(&[3.0, 0.0])?;
/// sketch.try_update(&[0.0, 4.0])?;
///
/// let spectrum = sketch.spectrum()?;
/// assert!(spectrum.singular_values()[0].contains(4.0));
/// assert!(spectrum.energy().contains(25.0));
/// assert!(spectrum.residual(1).contains(9.0));
/// # Ok::<(), dipnet_matrix::Error>(())
/// ```
///
/// Its intervals all hold together, at the confidence that each of them states. For a symmetric
/// matrix the singular values are the magnitudes of the eigenvalues, whose signs are lost.
#[derive(Clone, Debug, PartialEq)]
pub struct Spectrum {
    pub(crate) values: Vec<Bounds>,
    /// Bounds every singular value after `values`.
    pub(crate) others_at_most: f64,
    /// For each rank from 0 to the number of `values`.
    pub(crate) residuals: Vec<Bounds>,
    /// The sum of the diagonal and the most that it is out by, if the matrix has one.
    pub(crate) trace: Option<(f64, f64)>,
    pub(crate) confidence: Confidence,
}

impl Spectrum {
    /// The leading singular values, the largest first. There is one for each of
    /// [`FrequentDirections::rows`](crate::FrequentDirections::rows) or
    /// [`EntrySketch::width`](crate::EntrySketch::width), and the intervals of those past the matrix's
    /// rank begin at 0.
    pub fn singular_values(&self) -> Vec<Estimate<f64>> {
        let estimate = |value: &Bounds| value.estimate(self.confidence);
        self.values.iter().map(estimate).collect()
    }

    /// ‖A‖²_F: the sum of the squares of all entries, which is also the sum of all σ².
    pub fn energy(&self) -> Estimate<f64> {
        self.residual(0)
    }

    /// ‖A − Aₖ‖²_F, where Aₖ is the best approximation of the given `rank`: the sum of σ² after
    /// the first `rank`.
    pub fn residual(&self, rank: usize) -> Estimate<f64> {
        let beyond = Bounds {
            upper: self.residuals[self.values.len()].upper,
            ..Bounds::ZERO
        };
        let residual = self.residuals.get(rank).unwrap_or(&beyond);
        residual.estimate(self.confidence)
    }

    /// The heavy eigen-hitters in ℓ₂: every singular value that may have σ² ≥ `phi`·‖A‖²_F, the
    /// largest first. There are none if even the upper end of [`energy`](Self::energy) is under
    /// 10⁻²⁷⁰.
    ///
    /// # Errors
    ///
    /// Unless `phi` is above 0 and at most 1, or if it is so small that a singular value past
    /// those listed may be heavy.
    pub fn heavy_hitters(&self, phi: f64) -> Result<Vec<EigenHitter>, Error> {
        check_phi(phi)?;
        let threshold = self.residuals[0].scaled(phi, phi).root();
        self.reaching(threshold, phi, most_with_share(phi))
    }

    /// The heavy eigen-hitters in ℓ₁: every singular value that may have σ ≥ `phi`·B, the largest
    /// first. B is the sum of all singular values, which no small sketch can estimate, so `norm`
    /// says where it comes from. A matrix whose ‖A‖²_F is under 10⁻²⁷⁰ has none, whatever B is.
    ///
    /// # Errors
    ///
    /// As for [`heavy_hitters`](Self::heavy_hitters); if a given norm is not finite and positive;
    /// or if the trace is asked for and is negative, or the sketch is not an
    /// [`EntrySketch`](crate::EntrySketch).
    pub fn l1_heavy_hitters(&self, phi: f64, norm: L1Norm) -> Result<Vec<EigenHitter>, Error> {
        check_phi(phi)?;
        let (norm, most) = match norm {
            L1Norm::PositiveSemidefinite => (self.positive_trace()?, most_with_share(phi)),
            L1Norm::Given(norm) if norm > 0.0 && norm.is_finite() => {
                (Bounds::exact(norm), usize::MAX)
            }
            L1Norm::Given(norm) => {
                let norm = format_args!("{norm:?}");
                return Err(error::parameter("norm", norm, "finite and above 0"));
            }
        };
        self.reaching(norm.scaled(phi, phi), phi, most)
    }

    fn positive_trace(&self) -> Result<Bounds, Error> {
        let refuse = |why: &str| Err(error::new(ErrorKind::InvalidInput, why));
        match self.trace {
            None => refuse("a sketch of rows keeps no trace, so the norm must be given"),
            Some((trace, error)) if trace < -error => refuse(&format!(
                "the trace is {trace:?}, so the matrix is not positive semidefinite"
            )),
            Some((trace, error)) => Ok(Bounds::exact(trace).widened(error)),
        }
    }

    /// The singular values that may reach `threshold`, which no more than `most` can.
    fn reaching(
        &self,
        threshold: Bounds,
        phi: f64,
        most: usize,
    ) -> Result<Vec<EigenHitter>, Error> {
        if self.residuals[0].upper < NO_ENERGY {
            return Ok(Vec::new());
        }
        let may_reach = |upper: f64| upper > 0.0 && upper >= threshold.lower;
        if most > self.values.len() && may_reach(self.others_at_most) {
            return Err(error::new(
                ErrorKind::InvalidInput,
                format_args!(
                    "phi is {phi:?}, which a singular value past the sketch's {} may reach; use a \
                     larger phi or a larger sketch",
                    self.values.len()
                ),
            ));
        }
        let candidates = self.values.iter().take(most).enumerate();
        let hitters =
            candidates
                .filter(|(_, value)| may_reach(value.upper))
                .map(|(index, value)| EigenHitter {
                    index,
                    singular_value: value.estimate(self.confidence),
                    is_certain: value.lower >= threshold.upper,
                });
        Ok(hitters.collect())
    }
}

fn check_phi(phi: f64) -> Result<(), Error> {
    if phi > 0.0 && phi <= 1.0 {
        return Ok(());
    }
    let phi = format_args!("{phi:?}");
    Err(error::parameter("phi", phi, "above 0 and at most 1"))
}

/// How many parts of a whole can each have the share `phi`.
fn most_with_share(phi: f64) -> usize {
    (1.0 / phi * (1.0 + 4.0 * f64::EPSILON)) as usize
}

/// A singular value that is, or may be, a large share of its matrix.
///
/// ```
/// use dipnet_matrix::FrequentDirections;
///
/// let mut sketch = FrequentDirections::with_rows(2, 2)?;
/// sketch.try_update(&[9.0, 0.0])?;
/// sketch.try_update(&[0.0, 1.0])?;
///
/// let [hitter] = sketch.spectrum()?.heavy_hitters(0.5)?[..] else { panic!() };
/// assert_eq!(hitter.index(), 0);
/// assert!(hitter.is_certain() && hitter.singular_value().contains(9.0));
/// # Ok::<(), dipnet_matrix::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct EigenHitter {
    index: usize,
    singular_value: Estimate<f64>,
    is_certain: bool,
}

impl EigenHitter {
    /// Its place among the singular values, counting from 0.
    pub fn index(&self) -> usize {
        self.index
    }

    /// The singular value.
    pub fn singular_value(&self) -> Estimate<f64> {
        self.singular_value
    }

    /// Whether its whole interval is heavy. If not, it only possibly is.
    pub fn is_certain(&self) -> bool {
        self.is_certain
    }
}

/// Where [`Spectrum::l1_heavy_hitters`] gets the sum of all singular values.
///
/// ```
/// use dipnet_matrix::{EntrySketch, L1Norm, Seed};
///
/// let mut covariance = EntrySketch::with_shape(512, 1, Seed::DEFAULT)?;
/// covariance.try_update("price", "price", 90.0)?;
/// covariance.try_update("weight", "weight", 10.0)?;
///
/// let spectrum = covariance.spectrum();
/// let by_trace = spectrum.l1_heavy_hitters(0.6, L1Norm::PositiveSemidefinite)?;
/// assert_eq!(by_trace.len(), 1);
/// assert!(by_trace[0].is_certain());
/// assert!(spectrum.l1_heavy_hitters(0.6, L1Norm::Given(500.0))?.is_empty());
/// # Ok::<(), dipnet_matrix::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum L1Norm {
    /// The caller declares the matrix symmetric with no negative eigenvalue, as a covariance or a
    /// graph's Laplacian is. The sum is then the trace.
    PositiveSemidefinite,
    /// The caller knows the sum, or has a bound that is to stand for it.
    Given(f64),
}
