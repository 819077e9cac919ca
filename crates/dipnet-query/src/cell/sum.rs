//! Sums, which are exact, and moments, which are floats.

use dipnet::internal::{check, error};

use super::Doubt;
use crate::number::{Decimal, add_up};
use crate::saved::{Loaded, Reader, Saved, Writer};
use crate::{Measure, Number};

/// A sum that is exact while 38 digits hold it, and so does not depend on the order of its terms.
#[derive(Clone, Debug, Default)]
pub(crate) struct Total {
    exact: Decimal,
    /// Bounds on the sum of the terms that did not fit.
    spilled: Option<Box<(f64, f64)>>,
}

impl Total {
    #[inline]
    pub(super) fn add(&mut self, term: Number) {
        match term.decimal().and_then(|term| self.exact.plus(term)) {
            Some(sum) => self.exact = sum,
            None => self.spill(term.enclosure()),
        }
    }

    #[cold]
    fn spill(&mut self, (low, high): (f64, f64)) {
        let bounds = self.spilled.get_or_insert_default();
        **bounds = (-add_up(-bounds.0, -low), add_up(bounds.1, high));
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.add(other.exact_part());
        if let Some(bounds) = &other.spilled {
            self.spill(**bounds);
        }
    }

    fn exact_part(&self) -> Number {
        Number::scaled(self.exact.units, self.exact.scale)
    }

    #[inline]
    pub(super) fn bytes(&self) -> usize {
        if self.spilled.is_some() { 32 } else { 0 }
    }

    pub(super) fn measure(&self) -> Measure {
        let exact = self.exact_part();
        let Some(&(low, high)) = self.spilled.as_deref() else {
            return Measure::exact(exact);
        };
        let middle = low.max(f64::MIN) / 2.0 + high.min(f64::MAX) / 2.0;
        let (lower, upper) = (
            exact.minus_at_most(Number::saturating(-low)),
            exact.plus_at_least(Number::saturating(high)),
        );
        Measure::between(Number::saturating(exact.to_f64() + middle), lower, upper)
    }

    pub(super) fn mean(&self, count: u64) -> Option<Measure> {
        let (sum, count) = (self.measure(), Number::whole(count.into()));
        let mean = sum.value().over(count)?;
        if sum.is_exact() {
            return Some(Measure::exact(mean));
        }
        // A bound that is not known stays so.
        let divided = |bound: Number| {
            if bound.magnitude() == Number::HIGHEST {
                Some(bound)
            } else {
                bound.over(count)
            }
        };
        let (lower, upper) = (
            divided(sum.lower())?.enclosure().0,
            divided(sum.upper())?.enclosure().1,
        );
        Some(Measure::between(
            mean,
            Number::saturating(lower),
            Number::saturating(upper),
        ))
    }
}

impl Saved for Total {
    fn write(&self, out: &mut Writer) {
        out.put(&self.exact_part()).put(&self.spilled.is_some());
        if let Some(bounds) = &self.spilled {
            out.put(&bounds.0).put(&bounds.1);
        }
    }

    fn read(input: &mut Reader<'_>) -> Loaded<Self> {
        let exact = input
            .get::<Number>()?
            .decimal()
            .ok_or_else(|| error::damaged("a sum's exact part is a float"))?;
        let mut spilled = None;
        if input.get()? {
            let (low, high): (f64, f64) = (input.get()?, input.get()?);
            check::intact(
                low <= high && low < f64::INFINITY && high > f64::NEG_INFINITY,
                "a sum's bounds are not in order",
            )?;
            spilled = Some(Box::new((low, high)));
        }
        Ok(Self { exact, spilled })
    }
}

/// A sum of weights that can still be bounded when some of them may not belong.
#[derive(Clone, Debug, Default)]
pub(crate) struct Balance {
    net: Total,
    /// The magnitudes of the negative weights.
    losses: Total,
}

impl Balance {
    #[inline]
    pub(super) fn add(&mut self, weight: Number) {
        self.net.add(weight);
        if weight.is_negative() {
            self.losses.add(weight.negated());
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.net.merge(&other.net);
        self.losses.merge(&other.losses);
    }

    #[inline]
    pub(super) fn bytes(&self) -> usize {
        80 + self.net.bytes() + self.losses.bytes()
    }

    /// At least the gains, and at least the losses.
    fn sides(&self) -> (Number, Number) {
        let losses = self.losses.measure().upper();
        (self.net.measure().upper().plus_at_least(losses), losses)
    }

    pub(super) fn mass(&self) -> f64 {
        let (gains, losses) = self.sides();
        gains.plus_at_least(losses).enclosure().1.max(0.0)
    }

    pub(super) fn has_losses(&self) -> bool {
        self.sides().1 > Number::ZERO
    }

    pub(super) fn measure(&self, edge: Option<&Self>, doubt: &Doubt<'_>) -> Measure {
        let (gains, losses) = edge.map_or((Number::ZERO, Number::ZERO), Self::sides);
        doubt.unseen.widen(self.net.measure(), gains, losses, 0)
    }
}

impl Saved for Balance {
    fn write(&self, out: &mut Writer) {
        out.put(&self.net).put(&self.losses);
    }

    fn read(input: &mut Reader<'_>) -> Loaded<Self> {
        Ok(Self {
            net: input.get()?,
            losses: input.get()?,
        })
    }
}

/// Welford's running mean and squared error. Sums of squares would cancel.
#[derive(Clone, Debug, Default)]
pub(crate) struct Moments {
    count: u64,
    mean: f64,
    squared_error: f64,
}

impl Moments {
    #[inline]
    pub(super) fn add(&mut self, value: f64) {
        self.merge(&Self {
            count: 1,
            mean: value,
            squared_error: 0.0,
        });
    }

    /// By the formula of Chan, Golub and LeVeque.
    #[inline]
    pub(super) fn merge(&mut self, other: &Self) {
        if self.count == 0 {
            return *self = other.clone();
        }
        let count = self.count.saturating_add(other.count);
        let (gap, share) = (other.mean - self.mean, other.count as f64 / count as f64);
        let squared_error =
            self.squared_error + other.squared_error + gap * gap * share * self.count as f64;
        *self = if squared_error.is_finite() {
            Self {
                count,
                mean: self.mean + gap * share,
                squared_error,
            }
        } else {
            Self {
                count,
                mean: 0.0,
                squared_error: f64::INFINITY,
            }
        };
    }

    pub(super) fn spread(&self, of_sample: bool, root: bool) -> Option<Measure> {
        let degrees = self
            .count
            .checked_sub(of_sample.into())
            .filter(|degrees| *degrees > 0)?;
        let variance = self.squared_error / degrees as f64;
        Some(
            match Number::float(if root { variance.sqrt() } else { variance }) {
                Some(spread) => Measure::exact(spread),
                None => Measure::between(Number::HIGHEST, Number::ZERO, Number::HIGHEST),
            },
        )
    }
}

impl Saved for Moments {
    fn write(&self, out: &mut Writer) {
        out.put(&self.count)
            .put(&self.mean)
            .put(&self.squared_error);
    }

    fn read(input: &mut Reader<'_>) -> Loaded<Self> {
        Ok(Self {
            count: input.get()?,
            mean: input.get()?,
            squared_error: input.magnitude()?,
        })
    }
}
