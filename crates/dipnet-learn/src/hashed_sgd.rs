mod weights;

use std::fmt;

use dipnet_core::{
    Error, MemorySize,
    internal::{check, envelope::Kind, memory},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{MAX_WIDTH, Random, RowHash, SavedSeed, impl_persist},
};
use serde::{Deserialize, Serialize};

use self::weights::{LazyWeights, WeightsWire};
use crate::{
    Loss, Prediction, Rate, Score, SgdOptions, input,
    learner::{Learner, LearnerWire},
};

const KIND: Kind = Kind {
    id: 0x0b02,
    version: 1,
    name: "HashedSgd",
};

/// Which class, or what number, goes with these named features? [`Sgd`](crate::Sgd) for sparse rows
/// whose features, such as words, need not be known in advance.
///
/// A row is a list of features, each any [`Item`] with a value. Absent features are 0, and the
/// values of a repeated one add up.
///
/// ```
/// use dipnet_learn::{HashedSgd, Loss, Rate, SgdOptions, prelude::*};
///
/// let words = |text: &'static str| text.split(' ').map(|word| (word, 1.0));
/// let options = SgdOptions::new(Loss::Logistic, Rate::Constant(0.5)).with_l2(1e-6);
/// let mut spam = HashedSgd::new(1 << 16, options, Seed::DEFAULT)?;
/// for _ in 0..10 {
///     spam.learn(words("claim your free prize"), true)?;
///     spam.learn(words("your notes from the meeting"), false)?;
/// }
/// assert!(spam.predict(words("a free cruise"))?.class());
/// assert!(spam.weight("prize") > 0.0 && spam.weight("meeting") < 0.0);
/// # Ok::<(), dipnet_learn::Error>(())
/// ```
///
/// # Guarantee
///
/// Each feature is hashed to one of `width` weights and to a sign, and the model is an `Sgd` on
/// those `width` columns, with its guarantees. Two given features share a weight with probability
/// about 1/`width`, and the signs make the effect on an inner product zero on average.
///
/// Values are not standardised, since centring would make every row dense. Keep them near 1.
///
/// # Cost
///
/// 8 bytes for each weight, and up to 32 for each feature of the longest row. A row takes time in
/// proportion to its features. Penalties add one pass over the weights whenever rate·`l1` has
/// summed to 64, or rate·`l2` to about 230.
///
/// # Merging
///
/// Models do not merge.
///
/// # Source
///
/// Weinberger, Dasgupta, Langford, Smola and Attenberg, "Feature hashing for large scale multitask
/// learning", 2009.
#[derive(Clone)]
pub struct HashedSgd {
    learner: Learner,
    weights: LazyWeights,
    hasher: FeatureHasher,
    /// The row in hand, as indices and signed values.
    row: Vec<(usize, f64)>,
}

#[derive(Clone)]
struct FeatureHasher {
    seed: Seed,
    width: u32,
    fingerprinter: Fingerprinter,
    index: RowHash,
    sign: RowHash,
}

impl FeatureHasher {
    fn new(width: usize, seed: Seed) -> Result<Self, Error> {
        let mut random = Random::new(seed, KIND.id);
        Ok(Self {
            seed,
            width: check::range("width", width, 1..=MAX_WIDTH)? as u32,
            fingerprinter: random.fingerprinter(seed),
            index: RowHash::draw(&mut random),
            sign: RowHash::draw(&mut random),
        })
    }

    /// The index of the feature's weight, and `value` with the feature's sign.
    #[inline(always)]
    fn place<T: Item + ?Sized>(&self, feature: &T, value: f64) -> (usize, f64) {
        let fingerprint = self.fingerprinter.fingerprint(feature);
        let sign_bit = (self.sign.column(fingerprint, 2) as u64) << 63;
        (
            self.index.column(fingerprint, self.width) as usize,
            f64::from_bits(value.to_bits() ^ sign_bit),
        )
    }
}

#[inline(always)]
fn check_value(position: usize, value: f64) -> Result<f64, Error> {
    if input::is_allowed(value) {
        return Ok(value);
    }
    Err(input::bad_number(
        format_args!("the value of feature {position}"),
        value,
    ))
}

impl HashedSgd {
    /// A model with `width` weights, which start at 0. A few times the number of features that
    /// matter is enough.
    ///
    /// # Errors
    ///
    /// If an option is out of range, or unless `width` is from 1 to 2³² − 1 and can be allocated.
    pub fn new(width: usize, options: SgdOptions, seed: Seed) -> Result<Self, Error> {
        Ok(Self {
            learner: Learner::new(options)?,
            hasher: FeatureHasher::new(width, seed)?,
            weights: LazyWeights::new(width)?,
            row: Vec::new(),
        })
    }

    /// Predicts the row of `features`, scores that prediction against `label`, and then learns from
    /// both. Returns the prediction, which is what [`predict`](Self::predict) would have given.
    ///
    /// # Errors
    ///
    /// As for [`Sgd::learn`](crate::Sgd::learn), but a row may have any length. The model is then
    /// unchanged.
    pub fn learn<T: Item>(
        &mut self,
        features: impl IntoIterator<Item = (T, f64)>,
        label: impl Into<f64>,
    ) -> Result<Prediction, Error> {
        self.row.clear();
        for (position, (feature, value)) in features.into_iter().enumerate() {
            let value = check_value(position, value)?;
            self.row.push(self.hasher.place(&feature, value));
        }
        self.learn_row(label.into())
    }

    fn learn_row(&mut self, label: f64) -> Result<Prediction, Error> {
        let (learner, row) = (&mut self.learner, &mut self.row);
        let target = learner.options.loss.target(label)?;
        let prediction = learner.predict(self.weights.dot(row.iter().copied()))?;
        // The row is longest if all its features share one weight.
        let longest: f64 = row.iter().map(|(_, value)| value.abs()).sum();
        let step = learner.plan(prediction.value, target, longest * longest, || {
            // The step is then judged by the sums, and could be far too long for their terms.
            add_up_repeats(row);
            row.iter().map(|(_, value)| value * value).sum()
        })?;
        self.weights.take(step, row);
        learner.commit(prediction, target, step);
        Ok(prediction)
    }

    /// The model's answer for the row of `features`.
    ///
    /// # Errors
    ///
    /// If a value is not from −10¹⁰⁰ to 10¹⁰⁰.
    pub fn predict<T: Item>(
        &self,
        features: impl IntoIterator<Item = (T, f64)>,
    ) -> Result<Prediction, Error> {
        let mut sum = 0.0;
        for (position, (feature, value)) in features.into_iter().enumerate() {
            let (index, value) = self.hasher.place(&feature, check_value(position, value)?);
            sum += self.weights.get(index) * value;
        }
        self.learner.predict(sum)
    }

    /// What a value of 1 for `feature` adds to a prediction. It includes what the model has learned
    /// of any feature that shares the weight.
    pub fn weight<T: Item + ?Sized>(&self, feature: &T) -> f64 {
        self.weights.dot([self.hasher.place(feature, 1.0)])
    }

    /// The model's value for a row with no features.
    pub fn intercept(&self) -> f64 {
        self.learner.intercept
    }

    /// How well the model predicted each row before learning from it.
    pub fn score(&self) -> Score {
        self.learner.score
    }

    /// Forgets all that the model has learned, and its score. Every weight is 0, and the options stay.
    pub fn clear(&mut self) {
        self.learner.clear();
        self.weights.clear();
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

    /// The number of weights.
    pub fn width(&self) -> usize {
        self.weights.len()
    }

    /// The seed that chose the hash functions.
    pub fn seed(&self) -> Seed {
        self.hasher.seed
    }

    /// The number of rows learned.
    pub fn total(&self) -> u64 {
        self.learner.total
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed()),
            learner: self.learner.to_wire(),
            weights: self.weights.to_wire(),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let weights = LazyWeights::from_wire(wire.weights)?;
        Ok(Self {
            learner: Learner::from_wire(wire.learner)?,
            hasher: FeatureHasher::new(weights.len(), wire.seed.open(secret)?)?,
            weights,
            row: Vec::new(),
        })
    }
}

/// Leaves one value for each index.
#[cold]
fn add_up_repeats(row: &mut Vec<(usize, f64)>) {
    row.sort_by_key(|&(index, _)| index);
    row.dedup_by(|next, kept| {
        if next.0 != kept.0 {
            return false;
        }
        kept.1 += next.1;
        true
    });
}

impl MemorySize for HashedSgd {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.weights.heap_bytes() + memory::of_vec(&self.row)
    }
}

impl fmt::Debug for HashedSgd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HashedSgd")
            .field("width", &self.width())
            .field("seed", &self.seed())
            .field("options", &self.learner.options)
            .field("total", &self.total())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    learner: LearnerWire,
    #[serde(borrow)]
    weights: WeightsWire<'a>,
}

impl_persist!(KIND, HashedSgd);
