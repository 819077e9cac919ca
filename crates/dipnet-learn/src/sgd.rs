mod scaler;

use std::{fmt, mem};

use dipnet_core::{
    Error, MemorySize,
    internal::{check, envelope::Kind, error, memory, wire::Numbers},
};
use dipnet_hash::internal::{Backend, impl_persist};
use serde::{Deserialize, Serialize};

use self::scaler::{Scaler, ScalerWire};
use crate::{
    Loss, Prediction, Rate, Score, SgdOptions, input,
    learner::{Learner, LearnerWire, Step},
    vector::{dot, soft_threshold},
};

const KIND: Kind = Kind {
    id: 0x0b01,
    version: 1,
    name: "Sgd",
};

const MAX_COLUMNS: usize = 1 << 28;

/// Which class, or what number, goes with this row? A linear model that predicts each row and then
/// learns from it, by stochastic gradient descent.
///
/// ```
/// use dipnet_learn::{Loss, Rate, Sgd, SgdOptions, prelude::*};
///
/// // Train on the history.
/// let options = SgdOptions::new(Loss::Logistic, Rate::InverseSqrt(1.0));
/// let mut model = Sgd::standardised(2, options)?;
/// for minute in 0..1000 {
///     let (lux, celsius) = (f64::from(minute * 37 % 600), f64::from(18 + minute % 7));
///     model.learn(&[lux, celsius], lux > 300.0)?;
/// }
/// assert!(model.score().accuracy().unwrap() > 0.95);
/// let saved = model.to_bytes();
///
/// // Later, adapt slowly to the stream.
/// let mut model = Sgd::from_bytes(&saved)?;
/// model.set_rate(Rate::Constant(0.001))?;
/// model.reset_score();
/// let before_learning = model.learn(&[520.0, 21.0], true)?;
/// assert!(before_learning.class());
/// # Ok::<(), dipnet_learn::Error>(())
/// ```
///
/// # Guarantee
///
/// A prediction has no interval; the [`score`](Self::score) tells how good they have been. Two
/// theorems hold for any order of rows, for a model from [`new`](Self::new) with a constant rate η
/// and no penalty. The intercept counts as the weight of a column of ones.
///
/// - If no row is longer than R, and some weights of length 1 give every row a margin of at least
///   γ, [`Loss::Perceptron`] makes at most (R/γ)² mistakes.
/// - If no gradient is longer than G, the total loss on t rows exceeds that of any fixed weights u
///   by at most ‖u‖²/(2η) + ηG²t/2. For the classifiers and `Loss::Lp(1.0)`, G ≤ R.
///
/// The squared loss is stable while the rate times a row's squared length is under 2. A regression
/// that diverges says so: see [`learn`](Self::learn).
///
/// # Cost
///
/// 8 bytes for each column, or 64 if standardised. Learning takes time in proportion to the
/// columns, and allocates nothing.
///
/// # Merging
///
/// Models do not merge, since each step depends on all before it.
/// [`LeastSquares`](crate::LeastSquares) does.
///
/// # Source
///
/// Novikoff, "On convergence proofs on perceptrons", 1962. Zinkevich, "Online convex programming
/// and generalized infinitesimal gradient ascent", 2003. The penalties follow Duchi and Singer,
/// "Efficient online and batch learning using forward backward splitting", 2009.
#[derive(Clone)]
pub struct Sgd {
    learner: Learner,
    /// On the standardised columns, if there is `scaling`.
    weights: Vec<f64>,
    scaling: Option<Box<Scaling>>,
}

#[derive(Clone)]
struct Scaling {
    scaler: Scaler,
    /// The statistics with the row in hand, which replace `scaler` only if that row is accepted.
    next: Scaler,
    /// The row in hand, standardised.
    row: Vec<f64>,
}

impl Scaling {
    fn new(scaler: Scaler, columns: usize) -> Result<Box<Self>, Error> {
        Ok(Box::new(Self {
            scaler,
            next: Scaler::new(columns)?,
            row: memory::zeroed("columns", columns as u64)?,
        }))
    }
}

impl Sgd {
    /// A model of rows with `columns` numbers, which it takes as they are. Its weights start at 0.
    ///
    /// # Errors
    ///
    /// If an option is out of range, or `columns` is over 2²⁸ or cannot be allocated.
    pub fn new(columns: usize, options: SgdOptions) -> Result<Self, Error> {
        check::range("columns", columns, 0..=MAX_COLUMNS)?;
        Ok(Self {
            learner: Learner::new(options)?,
            weights: memory::zeroed("columns", columns as u64)?,
            scaling: None,
        })
    }

    /// As [`new`](Self::new), but the model measures each column in deviations from its mean so
    /// far, so one rate suits columns in any units. Penalties apply to the weights on that scale.
    /// Labels are not scaled, and a column has no effect while its deviation is under 10⁻¹⁰⁰.
    ///
    /// # Errors
    ///
    /// As for `new`.
    pub fn standardised(columns: usize, options: SgdOptions) -> Result<Self, Error> {
        let mut model = Self::new(columns, options)?;
        model.scaling = Some(Scaling::new(Scaler::new(columns)?, columns)?);
        Ok(model)
    }

    /// As [`new`](Self::new), but starts from a model that was trained elsewhere, such as a
    /// [`Fit`](crate::Fit).
    ///
    /// # Errors
    ///
    /// As for `new`, or unless the weights and the intercept are from −10¹⁰⁰ to 10¹⁰⁰.
    pub fn with_weights(
        weights: &[f64],
        intercept: f64,
        options: SgdOptions,
    ) -> Result<Self, Error> {
        let named = weights.iter().map(|&weight| ("a weight", weight));
        for (name, value) in named.chain([("intercept", intercept)]) {
            if !input::is_allowed(value) {
                return Err(error::parameter(
                    name,
                    format_args!("{value:?}"),
                    format_args!("from -{0:e} to {0:e}", input::LIMIT),
                ));
            }
        }
        let mut model = Self::new(weights.len(), options)?;
        model.weights.copy_from_slice(weights);
        model.learner.intercept = intercept;
        Ok(model)
    }

    /// Predicts `row`, scores that prediction against `label`, and then learns from both. Returns
    /// the prediction, which is what [`predict`](Self::predict) would have given.
    ///
    /// # Errors
    ///
    /// The model is unchanged after either of these.
    ///
    /// - [`InvalidInput`](crate::ErrorKind::InvalidInput): the row has the wrong length, a number
    ///   is not from −10¹⁰⁰ to 10¹⁰⁰, or a classifier's label is not 1, 0 or −1.
    /// - [`InvalidParameter`](crate::ErrorKind::InvalidParameter): the model is diverging. The step
    ///   would leave it further from this label than it was, and off by over a million times the
    ///   largest label (or 1, if that is more). A lower rate lets it go on.
    #[inline]
    pub fn learn(&mut self, row: &[f64], label: impl Into<f64>) -> Result<Prediction, Error> {
        self.learn_row(row, label.into())
    }

    fn learn_row(&mut self, row: &[f64], label: f64) -> Result<Prediction, Error> {
        Backend::current().run(
            #[inline(always)]
            || {
                let (learner, weights) = (&mut self.learner, &mut self.weights[..]);
                input::check_row(row, weights.len())?;
                let target = learner.options.loss.target(label)?;
                let Some(scaling) = &mut self.scaling else {
                    let prediction = learner.predict(dot(weights, row))?;
                    let step = descend(learner, weights, row, prediction, target)?;
                    learner.commit(prediction, target, step);
                    return Ok(prediction);
                };
                scaling.scaler.standardise(row, &mut scaling.row);
                let prediction = learner.predict(dot(weights, &scaling.row))?;
                // The step uses statistics that include this row. No value is then more than
                // √rows deviations out, even in a column that has hardly varied before.
                scaling.next.follow(&scaling.scaler, learner.total, row);
                scaling.next.standardise(row, &mut scaling.row);
                let rescaled = learner.predict(dot(weights, &scaling.row))?;
                let step = descend(learner, weights, &scaling.row, rescaled, target)?;
                mem::swap(&mut scaling.scaler, &mut scaling.next);
                learner.commit(prediction, target, step);
                Ok(prediction)
            },
        )
    }

    /// The model's answer for `row`. A standardised model allocates a copy of a row of over 64
    /// columns.
    ///
    /// # Errors
    ///
    /// If the row has the wrong length, or a number is not from −10¹⁰⁰ to 10¹⁰⁰.
    pub fn predict(&self, row: &[f64]) -> Result<Prediction, Error> {
        input::check_row(row, self.columns())?;
        let Some(scaling) = &self.scaling else {
            return self.learner.predict(dot(&self.weights, row));
        };
        let (mut short, mut long) = ([0.0; 64], Vec::new());
        let standardised = short.get_mut(..row.len()).unwrap_or_else(|| {
            long.resize(row.len(), 0.0);
            &mut long
        });
        scaling.scaler.standardise(row, standardised);
        self.learner.predict(dot(&self.weights, standardised))
    }

    /// The weight of each column, in that column's own units even if the model is standardised.
    pub fn weights(&self) -> Vec<f64> {
        match &self.scaling {
            Some(scaling) => scaling.scaler.raw_weights(&self.weights),
            None => self.weights.clone(),
        }
    }

    /// The model's value for a row of zeros.
    pub fn intercept(&self) -> f64 {
        let centre = |scaling: &Scaling| dot(&self.weights(), scaling.scaler.means());
        self.learner.intercept - self.scaling.as_deref().map_or(0.0, centre)
    }

    /// How well the model predicted each row before learning from it.
    pub fn score(&self) -> Score {
        self.learner.score
    }

    /// Forgets all that the model has learned, and its score. Every weight is 0, and the options stay.
    pub fn clear(&mut self) {
        self.learner.clear();
        self.weights.fill(0.0);
        if let Some(scaling) = &mut self.scaling {
            scaling.scaler.clear();
        }
    }

    /// Starts the score afresh, and keeps what the model has learned.
    pub fn reset_score(&mut self) {
        self.learner.reset_score();
    }

    /// Changes the rate for the rows to come. [`Rate::InverseSqrt`] counts from the model's first
    /// row, not from this call.
    ///
    /// # Errors
    ///
    /// Unless the rate is above 0 and at most 10¹².
    pub fn set_rate(&mut self, rate: Rate) -> Result<(), Error> {
        self.learner.set_rate(rate)
    }

    /// The present rate.
    pub fn rate(&self) -> Rate {
        self.learner.options.rate
    }

    /// The loss that the model minimises.
    pub fn loss(&self) -> Loss {
        self.learner.options.loss
    }

    /// The length of a row.
    pub fn columns(&self) -> usize {
        self.weights.len()
    }

    /// The number of rows learned.
    pub fn total(&self) -> u64 {
        self.learner.total
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            learner: self.learner.to_wire(),
            weights: Numbers::new(&self.weights),
            scaler: self
                .scaling
                .as_ref()
                .map(|scaling| scaling.scaler.to_wire()),
        }
    }

    fn from_wire(wire: Wire<'_>, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let learner = Learner::from_wire(wire.learner)?;
        let weights = wire.weights.to_vec("weights")?;
        let columns = check::range("columns", weights.len(), 0..=MAX_COLUMNS)?;
        check::intact(
            weights.iter().all(|weight| weight.is_finite()),
            "a weight is not finite",
        )?;
        let open =
            |scaler| Scaling::new(Scaler::from_wire(scaler, columns, learner.total)?, columns);
        Ok(Self {
            scaling: wire.scaler.map(open).transpose()?,
            learner,
            weights,
        })
    }
}

/// Moves `weights` one step for `row`, unless the learner refuses it.
#[inline(always)]
fn descend(
    learner: &Learner,
    weights: &mut [f64],
    row: &[f64],
    prediction: Prediction,
    target: f64,
) -> Result<Step, Error> {
    // Only a regression reads the row's length.
    let squares = if learner.options.loss.classifies() {
        0.0
    } else {
        dot(row, row)
    };
    let step = learner.plan(prediction.value, target, squares, || squares)?;
    if step.threshold > 0.0 {
        for (weight, value) in weights.iter_mut().zip(row) {
            *weight = soft_threshold(*weight - step.size * value, step.threshold) * step.shrink;
        }
    } else if step.shrink < 1.0 {
        for (weight, value) in weights.iter_mut().zip(row) {
            let shrunk = (*weight - step.size * value) * step.shrink;
            // An idle weight would decay into the subnormal numbers, which are slow, and stay there.
            *weight = if shrunk.abs() < 1e-290 { 0.0 } else { shrunk };
        }
    } else if step.size != 0.0 {
        for (weight, value) in weights.iter_mut().zip(row) {
            *weight -= step.size * value;
        }
    }
    Ok(step)
}

impl MemorySize for Sgd {
    fn memory_bytes(&self) -> usize {
        let scaling = self.scaling.as_ref().map_or(0, |scaling| {
            size_of::<Scaling>()
                + scaling.scaler.heap_bytes()
                + scaling.next.heap_bytes()
                + memory::of_vec(&scaling.row)
        });
        size_of::<Self>() + memory::of_vec(&self.weights) + scaling
    }
}

impl fmt::Debug for Sgd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sgd")
            .field("columns", &self.columns())
            .field("standardised", &self.scaling.is_some())
            .field("options", &self.learner.options)
            .field("total", &self.total())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    learner: LearnerWire,
    #[serde(borrow)]
    weights: Numbers<'a, f64>,
    #[serde(borrow)]
    scaler: Option<ScalerWire<'a>>,
}

impl_persist!(KIND, Sgd);
