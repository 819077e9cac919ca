//! What a model says about one row, and how well it has done on all of them.

use crate::loss::{Loss, sigmoid};

/// A model's answer for one row.
///
/// ```
/// use dipnet_learn::{Loss, Rate, Sgd, SgdOptions};
///
/// let options = SgdOptions::new(Loss::Logistic, Rate::Constant(0.1));
/// let prediction = Sgd::with_weights(&[2.0], -1.0, options)?.predict(&[1.0])?;
/// assert_eq!(prediction.value(), 1.0);
/// assert!(prediction.class());
/// assert!((prediction.probability().unwrap() - 0.731).abs() < 0.001);
/// # Ok::<(), dipnet_learn::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prediction {
    pub(crate) value: f64,
    pub(crate) is_log_odds: bool,
}

impl Prediction {
    /// The intercept plus the weighted sum of the row, which is finite. For a regression it is the
    /// predicted label.
    pub fn value(&self) -> f64 {
        self.value
    }

    /// Whether a classifier predicts the positive class: the value is above 0.
    pub fn class(&self) -> bool {
        self.value > 0.0
    }

    /// The model's probability of the positive class. Only [`Loss::Logistic`] gives one.
    pub fn probability(&self) -> Option<f64> {
        self.is_log_odds.then(|| sigmoid(self.value))
    }
}

/// How well a model predicted each row before it learned from that row.
///
/// No label was known to the prediction that it scores, so no rows need be held out. The figures
/// are tallies of the rows so far, and promise nothing about later ones.
///
/// ```
/// use dipnet_learn::{Loss, Rate, Sgd, SgdOptions};
///
/// let mut model = Sgd::new(1, SgdOptions::new(Loss::Perceptron, Rate::Constant(1.0)))?;
/// for x in [2.0, -2.0, 3.0, -1.0] {
///     model.learn(&[x], x > 0.0)?;
/// }
/// assert_eq!(model.score().mistakes(), Some(1));
/// assert_eq!(model.score().accuracy(), Some(0.75));
/// # Ok::<(), dipnet_learn::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Score {
    pub(crate) total: u64,
    pub(crate) mistakes: Option<u64>,
    pub(crate) loss_sum: f64,
}

impl Score {
    pub(crate) fn new(loss: Loss) -> Self {
        Self {
            total: 0,
            mistakes: loss.classifies().then_some(0),
            loss_sum: 0.0,
        }
    }

    #[inline(always)]
    pub(crate) fn record(&mut self, loss: Loss, prediction: Prediction, target: f64) {
        self.total = self.total.saturating_add(1);
        self.loss_sum += loss.at(prediction.value, target);
        if let Some(mistakes) = &mut self.mistakes {
            *mistakes = mistakes.saturating_add(u64::from(prediction.class() != (target > 0.0)));
        }
    }

    /// The number of rows scored.
    pub fn total(&self) -> u64 {
        self.total
    }

    /// How many rows were put in the wrong class, or `None` for a regression.
    pub fn mistakes(&self) -> Option<u64> {
        self.mistakes
    }

    /// The share of rows put in the right class, or `None` for a regression or no rows.
    pub fn accuracy(&self) -> Option<f64> {
        self.mean((self.total - self.mistakes?) as f64)
    }

    /// The mean of the model's [`Loss`], without penalties, or `None` for no rows.
    pub fn mean_loss(&self) -> Option<f64> {
        self.mean(self.loss_sum)
    }

    fn mean(&self, sum: f64) -> Option<f64> {
        (self.total > 0).then(|| sum / self.total as f64)
    }
}
