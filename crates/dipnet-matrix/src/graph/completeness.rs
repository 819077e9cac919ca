//! The density and the spectral score, from the counts and the sketch of the matrix.

use dipnet_core::{
    Confidence, Error, ErrorKind, Estimate,
    internal::{error, estimate},
};

use super::state::{Form, Side, State};
use crate::{EntrySketch, bounds::Bounds};

impl State {
    pub(super) fn density(&self) -> Estimate<f64> {
        self.density_with(self.edges())
    }

    pub(super) fn spectral_score(&self) -> Result<Estimate<f64>, Error> {
        let Some(matrix) = &self.matrix else {
            return Ok(score_from(self.density()));
        };
        self.check_no_repeats(matrix)?;
        let coarse = score_from(self.density_with(estimate::exact(self.arrivals)));
        if coarse.is_exact() {
            return Ok(coarse);
        }
        let (left, right) = self.partners();
        let complete = match self.form() {
            Form::Simple => right,
            Form::Bipartite => left.times(right).root(),
        };
        let sketched = matrix.largest_singular_value(self.ones()).over(complete);
        let lower = sketched.lower.max(coarse.lower());
        let upper = sketched.upper.min(coarse.upper());
        let is_narrower = lower > coarse.lower() || upper < coarse.upper();
        // An interval that the sketch did not narrow does not share its risk.
        Ok(if is_narrower && lower <= upper {
            let sketch = estimate::failing_at_most(matrix.delta());
            let confidence = jointly(coarse.confidence(), sketch);
            estimate::within(sketched.value, lower, upper, confidence)
        } else {
            let (lower, upper) = (coarse.lower(), coarse.upper());
            estimate::within(sketched.value, lower, upper, coarse.confidence())
        })
    }

    fn density_with(&self, edges: Estimate<u64>) -> Estimate<f64> {
        if self.arrivals == 0 {
            return estimate::exact(0.0);
        }
        let mut confidence = jointly(edges.confidence(), self.vertices(Side::Left).confidence());
        if self.form() == Form::Bipartite {
            confidence = jointly(confidence, self.vertices(Side::Right).confidence());
        }
        let (left, right) = self.partners();
        let ones = bounds(edges).times(Bounds::exact(self.ones_per_edge()));
        let density = ones.over(left.times(right)).at_most(1.0);
        match confidence {
            Confidence::Certain => estimate::exact(density.value),
            _ => density.estimate(confidence),
        }
    }

    /// The rows of the matrix, and the ones that a row of the complete graph has. There is an edge,
    /// so both are at least 1.
    fn partners(&self) -> (Bounds, Bounds) {
        let (left, right) = (self.vertices(Side::Left), self.vertices(Side::Right));
        let itself = u64::from(self.form() == Form::Simple);
        let less = |count: Estimate<u64>, by: u64| {
            let [value, lower, upper] = [count.value(), count.lower(), count.upper()]
                .map(|count| count.saturating_sub(by).max(1) as f64);
            Bounds {
                value,
                lower,
                upper,
            }
        };
        (less(left, 0), less(right, itself))
    }

    fn ones_per_edge(&self) -> f64 {
        match self.form() {
            Form::Simple => 2.0,
            Form::Bipartite => 1.0,
        }
    }

    /// The energy of the matrix, if no edge was repeated.
    fn ones(&self) -> f64 {
        self.arrivals as f64 * self.ones_per_edge()
    }

    /// Many repeats show as more arrivals than distinct edges, and a few edges repeated often as too
    /// much energy. The first test is far outside the usual interval, to spare a stream with none.
    fn check_no_repeats(&self, matrix: &EntrySketch) -> Result<(), Error> {
        let edges = self.edges();
        let has_repeats = if edges.is_exact() {
            self.arrivals > edges.value()
        } else {
            // The k-th least hash is a gamma variable, which passes this once in 10⁹ times.
            let kept = self.capacity() as f64;
            let most = edges.value() as f64 * (kept + 6.0 * kept.sqrt() + 14.0) / (kept - 1.0);
            self.arrivals as f64 > most || matrix.energy().lower > self.ones()
        };
        if !has_repeats {
            return Ok(());
        }
        Err(error::new(
            ErrorKind::InvalidInput,
            format_args!(
                "edges were repeated ({} arrived, and the distinct ones number {edges}), but the \
                 spectral score needs each edge once; it lies from the density to its square root",
                self.arrivals
            ),
        ))
    }
}

/// All that the density alone says of the score.
fn score_from(density: Estimate<f64>) -> Estimate<f64> {
    if density.is_exact() && (density.value() == 0.0 || density.value() == 1.0) {
        return density;
    }
    let (low, high) = (density.value(), density.value().sqrt());
    // The geometric middle is wrong by the least factor.
    Bounds::rounded((low * high).sqrt(), density.lower(), density.upper().sqrt())
        .at_most(1.0)
        .estimate(density.confidence())
}

fn bounds(count: Estimate<u64>) -> Bounds {
    Bounds::rounded(
        count.value() as f64,
        count.lower() as f64,
        count.upper() as f64,
    )
}

/// How sure it is that two intervals both hold.
fn jointly(one: Confidence, other: Confidence) -> Confidence {
    let probability = (one.probability() + other.probability() - 1.0).max(0.0);
    match (one, other) {
        (Confidence::Certain, only) | (only, Confidence::Certain) => only,
        (Confidence::AtLeast(_), Confidence::AtLeast(_)) => Confidence::AtLeast(probability),
        _ => Confidence::Approximately(probability),
    }
}
