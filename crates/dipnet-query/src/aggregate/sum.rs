//! Sums and means, which are exact.

use dipnet::internal::{check, error};

use super::Answer;
use super::function::measured;
use crate::aggregate::{Accumulator, AggregateFunction, Context, Dropped, Input, Operand};
use crate::base::{Decimal, Decoder, Encoder, Loaded, Measure, Number, Result, Saved, add_up};

pub(super) const FUNCTIONS: &[AggregateFunction] = &[
    AggregateFunction::new(
        &["sum"],
        "Sum(x)",
        Operand::Number,
        Answer::Sum(|sum, _| {
            let (total, count) = sum.parts();
            measured((count > 0).then(|| total.measure()))
        }),
    ),
    AggregateFunction::new(
        &["avg", "mean"],
        "Avg(x)",
        Operand::Number,
        Answer::Sum(|sum, _| {
            let (total, count) = sum.parts();
            measured(total.mean(count))
        }),
    ),
];

/// A total and how many terms it has. It has the small form whenever it fits in that.
#[derive(Clone, Debug)]
pub(crate) enum Sum {
    Small { units: i64, scale: u8, count: u32 },
    Large(Box<(Total, u64)>),
}

impl Sum {
    fn of(total: Total, count: u64) -> Self {
        match (
            i64::try_from(total.exact.units),
            u32::try_from(count),
            &total.spilled,
        ) {
            (Ok(units), Ok(count), None) => Self::Small {
                units,
                scale: total.exact.scale,
                count,
            },
            _ => Self::Large(Box::new((total, count))),
        }
    }

    #[inline]
    fn parts(&self) -> (Total, u64) {
        match *self {
            Self::Small {
                units,
                scale,
                count,
            } => {
                let exact = Decimal {
                    units: units.into(),
                    scale,
                };
                (
                    Total {
                        exact,
                        spilled: None,
                    },
                    count.into(),
                )
            }
            Self::Large(ref parts) => (**parts).clone(),
        }
    }

    /// Adds `terms` numbers whose sum is `more`, unless the result needs the large form.
    #[inline(always)]
    fn add_small(&mut self, more: Decimal, terms: u32) -> Option<()> {
        let Self::Small {
            units,
            scale,
            count,
        } = self
        else {
            return None;
        };
        let sum = match (*scale == more.scale, i64::try_from(more.units)) {
            (true, Ok(term)) => Decimal {
                units: units.checked_add(term)?.into(),
                scale: *scale,
            },
            _ => Decimal {
                units: (*units).into(),
                scale: *scale,
            }
            .plus(more)?,
        };
        (*units, *count) = (sum.units.try_into().ok()?, count.checked_add(terms)?);
        *scale = sum.scale;
        Some(())
    }

    #[inline(never)]
    fn add_large(&mut self, terms: u64, add: impl FnOnce(&mut Total)) {
        if let Self::Small { .. } = self {
            *self = Self::Large(Box::new(self.parts()));
        }
        if let Self::Large(parts) = self {
            let (total, count) = &mut **parts;
            add(total);
            *count = count.saturating_add(terms);
            if total.spilled.is_none() && i64::try_from(total.exact.units).is_ok() {
                *self = Self::of(total.clone(), *count);
            }
        }
    }
}

impl Accumulator for Sum {
    type Parameters = ();
    const MAY_BE_APPROXIMATE: bool = false;
    const SHRINK: Option<fn(&mut Self, usize, Context)> = None;

    fn new(_: &(), _: Context) -> Result<Self> {
        Ok(Self::of(Total::default(), 0))
    }

    #[inline(always)]
    fn add(&mut self, input: Input<'_>, _: &()) {
        let added = input
            .number
            .decimal()
            .and_then(|term| self.add_small(term, 1));
        if added.is_none() {
            self.add_large(1, |total| total.add(input.number));
        }
    }

    fn merge(&mut self, other: &Self, _: u64, _: Context) -> Result<()> {
        if let Self::Small {
            units,
            scale,
            count,
        } = *other
            && self
                .add_small(
                    Decimal {
                        units: units.into(),
                        scale,
                    },
                    count,
                )
                .is_some()
        {
            return Ok(());
        }
        let (theirs, count) = other.parts();
        self.add_large(count, |total| total.merge(&theirs));
        Ok(())
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        match self {
            Self::Small { .. } => 0,
            Self::Large(parts) => 48 + parts.0.bytes(),
        }
    }

    fn holds_raw_keys(&self) -> bool {
        false
    }

    fn as_dropped(&self) -> Dropped {
        Dropped::ANY
    }

    fn write(&self, out: &mut Encoder<'_>) {
        let (total, count) = self.parts();
        out.put(&total).put(&count);
    }

    fn read(input: &mut Decoder<'_>, _: &(), _: Context) -> Loaded<Self> {
        Ok(Self::of(input.get()?, input.get()?))
    }
}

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

    /// Adds `term` so many `times`.
    #[inline]
    pub(super) fn add_times(&mut self, term: Number, times: u64) {
        if times == 1 {
            return self.add(term);
        }
        match (term.times(Number::whole(times.into()))).filter(|it| it.decimal().is_some()) {
            Some(product) => self.add(product),
            None => {
                // One step is for rounding `times`, and one for the product.
                let ((low, high), times) = (term.enclosure(), times as f64);
                self.spill((
                    (low * times).next_down().next_down(),
                    (high * times).next_up().next_up(),
                ));
            }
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
    fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.exact_part()).put(&self.spilled.is_some());
        if let Some(bounds) = &self.spilled {
            out.put(&bounds.0).put(&bounds.1);
        }
    }

    fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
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
