use dipnet_core::{Error, internal::error};
use serde::{Deserialize, Serialize};

use crate::loss::{Loss, LossWire};

/// The largest rate or penalty. It keeps their product far from overflow.
const MAX_SETTING: f64 = 1e12;

/// How far each row moves a model. The number must be above 0 and at most 10¹².
///
/// ```
/// use dipnet_learn::{Loss, Rate, Sgd, SgdOptions};
///
/// // Settle on the history, and then keep following the stream.
/// let mut model = Sgd::new(3, SgdOptions::new(Loss::Hinge, Rate::InverseSqrt(0.5)))?;
/// model.set_rate(Rate::Constant(0.01))?;
/// # Ok::<(), dipnet_learn::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Rate {
    /// The same for every row. The model follows drift, and never quite settles.
    Constant(f64),
    /// This number over √t for the model's t-th row. The model settles, and is ever slower to
    /// follow drift.
    InverseSqrt(f64),
}

impl Rate {
    pub(crate) fn check(self) -> Result<(), Error> {
        let (Self::Constant(rate) | Self::InverseSqrt(rate)) = self;
        if rate > 0.0 && rate <= MAX_SETTING {
            return Ok(());
        }
        Err(error::parameter(
            "rate",
            format_args!("{rate:?}"),
            format_args!("above 0 and at most {MAX_SETTING:e}"),
        ))
    }

    /// The rate for the row that follows `rows` others.
    #[inline(always)]
    pub(crate) fn after(self, rows: u64) -> f64 {
        match self {
            Self::Constant(rate) => rate,
            Self::InverseSqrt(rate) => rate / (rows as f64 + 1.0).sqrt(),
        }
    }
}

/// How an [`Sgd`](crate::Sgd) or a [`HashedSgd`](crate::HashedSgd) learns. The model's constructor
/// checks the values.
///
/// The model minimises the mean loss plus `l1`·‖w‖₁ + `l2`·‖w‖₂²/2 over its weights w. The intercept
/// bears no penalty.
///
/// ```
/// use dipnet_learn::{Loss, Rate, Sgd, SgdOptions};
///
/// let svm = SgdOptions::new(Loss::Hinge, Rate::InverseSqrt(0.5)).with_l2(1e-4);
/// assert!(Sgd::new(20, svm).is_ok());
/// assert!(Sgd::new(20, svm.with_l1(-1.0)).is_err());
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct SgdOptions {
    pub(crate) loss: Loss,
    pub(crate) rate: Rate,
    pub(crate) l1: f64,
    pub(crate) l2: f64,
    pub(crate) has_intercept: bool,
}

impl SgdOptions {
    /// Learns an intercept and weights, with no penalty.
    pub fn new(loss: Loss, rate: Rate) -> Self {
        Self {
            loss,
            rate,
            l1: 0.0,
            l2: 0.0,
            has_intercept: true,
        }
    }

    /// Sets the ℓ1 (lasso) penalty, from 0 to 10¹². Each row moves every weight towards zero by the
    /// rate times `l1`, and never past it.
    pub fn with_l1(self, l1: f64) -> Self {
        Self { l1, ..self }
    }

    /// Sets the ℓ2 (ridge) penalty, from 0 to 10¹². Each row divides every weight by 1 plus the rate
    /// times `l2`.
    pub fn with_l2(self, l2: f64) -> Self {
        Self { l2, ..self }
    }

    /// Learns no intercept.
    pub fn without_intercept(self) -> Self {
        Self {
            has_intercept: false,
            ..self
        }
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        self.loss.check()?;
        self.rate.check()?;
        for (name, penalty) in [("l1", self.l1), ("l2", self.l2)] {
            if !(0.0..=MAX_SETTING).contains(&penalty) {
                return Err(error::parameter(
                    name,
                    format_args!("{penalty:?}"),
                    format_args!("from 0 to {MAX_SETTING:e}"),
                ));
            }
        }
        Ok(())
    }

    pub(crate) fn to_wire(self) -> OptionsWire {
        OptionsWire {
            loss: self.loss.into(),
            rate: match self.rate {
                Rate::Constant(rate) => RateWire::Constant(rate),
                Rate::InverseSqrt(rate) => RateWire::InverseSqrt(rate),
            },
            l1: self.l1,
            l2: self.l2,
            has_intercept: self.has_intercept,
        }
    }

    pub(crate) fn from_wire(wire: OptionsWire) -> Result<Self, Error> {
        let options = Self {
            loss: wire.loss.open(),
            rate: match wire.rate {
                RateWire::Constant(rate) => Rate::Constant(rate),
                RateWire::InverseSqrt(rate) => Rate::InverseSqrt(rate),
            },
            l1: wire.l1,
            l2: wire.l2,
            has_intercept: wire.has_intercept,
        };
        options.check().map(|()| options)
    }
}

#[derive(Serialize, Deserialize)]
enum RateWire {
    Constant(f64),
    InverseSqrt(f64),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct OptionsWire {
    loss: LossWire,
    rate: RateWire,
    l1: f64,
    l2: f64,
    has_intercept: bool,
}
