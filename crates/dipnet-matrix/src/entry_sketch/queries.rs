//! Intervals from each layer alone, and their medians.

use dipnet_core::internal::estimate;

use super::{EntrySketch, layer::Layer};
use crate::{Spectrum, bounds::Bounds, eigen::Eigen, kernels, limits::TINY};

impl EntrySketch {
    /// The singular values, residual errors and heavy eigen-hitters.
    pub fn spectrum(&self) -> Spectrum {
        let layers: Vec<_> = self.views().map(View::bounds).collect();
        let medians = |part: fn(&LayerBounds) -> &[Bounds]| -> Vec<Bounds> {
            let at = |index| Bounds::median(layers.iter().map(|layer| part(layer)[index]));
            (0..=self.width).map(at).collect()
        };
        let mut values = medians(|layer| &layer.values);
        Spectrum {
            others_at_most: values.pop().map_or(0.0, |next| next.upper),
            values,
            residuals: medians(|layer| &layer.residuals),
            trace: Some((self.trace.value, 2.0 * self.trace.rounding)),
            confidence: estimate::failing_at_most(self.delta()),
        }
    }

    /// ‖A‖²_F, without the cost of a decomposition.
    pub(crate) fn energy(&self) -> Bounds {
        Bounds::median(self.views().map(|view| view.energy()))
    }

    /// σ₁, for a caller that knows ‖A‖²_F to be at most `energy`.
    pub(crate) fn largest_singular_value(&self, energy: f64) -> Bounds {
        let largest = |view: View| view.squares()[0].widened(view.epsilon * energy).root();
        Bounds::median(self.views().map(largest))
    }

    fn views(&self) -> impl Iterator<Item = View<'_>> {
        let cells = self.cells.chunks_exact(Layer::len(self.width));
        self.layers.iter().zip(cells).map(|(layer, cells)| {
            let (square, strip) = cells.split_at(self.width * self.width);
            let is_empty = cells.iter().all(|&cell| cell == 0.0);
            View {
                square,
                strip,
                width: self.width,
                epsilon: self.epsilon(),
                // Doubled, since it is a rounded sum itself.
                rounding: 2.0 * layer.rounding + if is_empty { 0.0 } else { TINY },
            }
        })
    }
}

struct View<'a> {
    square: &'a [f64],
    strip: &'a [f64],
    width: usize,
    epsilon: f64,
    /// Bounds the distance from the cells to what exact arithmetic would have left in them.
    rounding: f64,
}

/// Intervals that all hold unless the layer has failed, one more of each than the width.
struct LayerBounds {
    values: Vec<Bounds>,
    residuals: Vec<Bounds>,
}

impl View<'_> {
    fn bounds(self) -> LayerBounds {
        let (energy, squares) = (self.energy(), self.squares());
        let error = self.epsilon * energy.upper;
        let value = |(index, square): (usize, &Bounds)| {
            let most = energy.over(Bounds::exact(index as f64 + 1.0)).upper;
            square.widened(error).at_most(most).root()
        };

        let mut residuals = vec![energy];
        let mut before = Bounds::ZERO;
        for (rank, square) in (1_u32..).zip(&squares[..self.width]) {
            before = before.plus(*square);
            let doubt = f64::from(rank).sqrt() * self.epsilon;
            let residual = energy.scaled(1.0 - doubt, 1.0 + doubt).minus(before);
            residuals.push(residual.at_most(residuals[residuals.len() - 1].upper));
        }
        // The square's own tail is the better value: it is 0 when the rank is low.
        let mut after = 0.0;
        for (residual, square) in residuals.iter_mut().zip(&squares).skip(1).rev() {
            after += square.value;
            residual.value = after;
        }
        LayerBounds {
            values: squares.iter().enumerate().map(value).collect(),
            residuals,
        }
    }

    fn energy(&self) -> Bounds {
        let sum = kernels::sum_of_squares(self.strip);
        let strip = Bounds::exact(sum).widened(self.strip.len() as f64 * f64::EPSILON * sum);
        let unrounded = Bounds {
            value: sum,
            ..strip.root().widened(self.rounding).squared()
        };
        let share = self.epsilon / 8.0_f64.sqrt();
        unrounded.scaled(1.0 / (1.0 + share), 1.0 / (1.0 - share))
    }

    /// The σ² of the square, allowing only for rounding, and a 0 after them.
    fn squares(&self) -> Vec<Bounds> {
        // Rows of zeros change nothing, and a matrix with few rows leaves many.
        let rows = self.square.chunks_exact(self.width);
        let used = rows.filter(|row| row.iter().any(|&cell| cell != 0.0));
        let eigen = Eigen::values_of(&used.collect::<Vec<_>>().concat(), self.width);
        let square = |index: usize| {
            let computed = match eigen.values.get(index) {
                Some(&value) => Bounds::exact(value).widened(eigen.error),
                None => Bounds::ZERO,
            };
            computed.root().widened(self.rounding).squared()
        };
        (0..=self.width).map(square).collect()
    }
}
