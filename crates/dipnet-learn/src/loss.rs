use dipnet_core::{Error, internal::check};
use serde::{Deserialize, Serialize};

use crate::input;

/// What a model tries to make small, which also decides whether it is a classifier.
///
/// Below, v is the model's [value](crate::Prediction::value) for a row and y the label. A
/// classifier's label is `true` or 1 for the positive class, where y = 1, and `false`, 0 or −1 for
/// the negative one, where y = −1.
///
/// ```
/// use dipnet_learn::{Loss, Rate, Sgd, SgdOptions};
///
/// // With no columns, the absolute loss finds the median, whatever the outliers.
/// let mut median = Sgd::new(0, SgdOptions::new(Loss::Lp(1.0), Rate::InverseSqrt(1.0)))?;
/// for label in [4.0, 5.0, 1e9].repeat(1000) {
///     median.learn(&[], label)?;
/// }
/// assert!((median.intercept() - 5.0).abs() < 0.1);
/// # Ok::<(), dipnet_learn::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// max(0, −y·v): a classifier that learns only when y·v ≤ 0.
    Perceptron,
    /// max(0, 1 − y·v): a classifier. With an ℓ2 penalty it is a linear support vector machine.
    Hinge,
    /// ln(1 + e^(−y·v)): a classifier that also gives probabilities.
    Logistic,
    /// (v − y)²/2: regression to the mean.
    Squared,
    /// |v − y|^p / p, for p from 1 to 16. With p = 1 it is regression to the median, which outlying
    /// labels hardly move.
    Lp(f64),
}

impl Loss {
    pub(crate) fn check(self) -> Result<(), Error> {
        if let Self::Lp(p) = self {
            check::range("p", p, 1.0..=16.0)?;
        }
        Ok(())
    }

    #[inline(always)]
    pub(crate) fn classifies(self) -> bool {
        matches!(self, Self::Perceptron | Self::Hinge | Self::Logistic)
    }

    /// The y that the user's `label` stands for.
    #[inline(always)]
    pub(crate) fn target(self, label: f64) -> Result<f64, Error> {
        if !self.classifies() {
            return input::check_label(label);
        }
        // Without a branch on the class, which no processor could predict.
        if (label.abs() == 1.0) | (label == 0.0) {
            return Ok(if label > 0.0 { 1.0 } else { -1.0 });
        }
        Err(input::invalid(format_args!(
            "the label is {label:?}, but a classifier's must be 1, 0 or -1"
        )))
    }

    #[inline(always)]
    pub(crate) fn at(self, value: f64, target: f64) -> f64 {
        let (margin, residual) = (value * target, value - target);
        let positive_part = |x: f64| if x > 0.0 { x } else { 0.0 };
        match self {
            Self::Perceptron => positive_part(-margin),
            Self::Hinge => positive_part(1.0 - margin),
            Self::Logistic => positive_part(-margin) + libm::log1p(libm::exp(-margin.abs())),
            Self::Squared | Self::Lp(2.0) => residual * residual / 2.0,
            Self::Lp(1.0) => residual.abs(),
            Self::Lp(p) => libm::pow(residual.abs(), p) / p,
        }
    }

    /// The derivative of the loss by `value`, or at a corner one of its subgradients.
    #[inline(always)]
    pub(crate) fn slope(self, value: f64, target: f64) -> f64 {
        let (margin, residual) = (value * target, value - target);
        match self {
            Self::Perceptron if margin <= 0.0 => -target,
            Self::Hinge if margin < 1.0 => -target,
            Self::Perceptron | Self::Hinge => 0.0,
            Self::Logistic => -target * sigmoid(-margin),
            Self::Squared | Self::Lp(2.0) => residual,
            Self::Lp(_) if residual == 0.0 => 0.0,
            Self::Lp(1.0) => residual.signum(),
            Self::Lp(p) => libm::pow(residual.abs(), p - 1.0).copysign(residual),
        }
    }
}

#[inline(always)]
pub(crate) fn sigmoid(value: f64) -> f64 {
    1.0 / (1.0 + libm::exp(-value))
}

/// The saved form, whose order of variants is fixed.
#[derive(Serialize, Deserialize)]
pub(crate) enum LossWire {
    Perceptron,
    Hinge,
    Logistic,
    Squared,
    Lp(f64),
}

impl From<Loss> for LossWire {
    fn from(loss: Loss) -> Self {
        match loss {
            Loss::Perceptron => Self::Perceptron,
            Loss::Hinge => Self::Hinge,
            Loss::Logistic => Self::Logistic,
            Loss::Squared => Self::Squared,
            Loss::Lp(p) => Self::Lp(p),
        }
    }
}

impl LossWire {
    pub(crate) fn open(self) -> Loss {
        match self {
            Self::Perceptron => Loss::Perceptron,
            Self::Hinge => Loss::Hinge,
            Self::Logistic => Loss::Logistic,
            Self::Squared => Loss::Squared,
            Self::Lp(p) => Loss::Lp(p),
        }
    }
}
