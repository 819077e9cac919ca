//! Percentiles by nearest rank, in a number of bytes.
//!
//! Values are counted in buckets of bounded relative width, as DDSketch counts them. The library's
//! sketch keeps one width for life, which is no use when many groups share one budget. Here the
//! buckets start exact, and widen as the values grow in number and in range, or memory runs short.
//!
//! Until memory runs short the state depends on the values alone, so merging equals one pass.

mod histogram;
mod measure;

use dipnet::internal::check;

use super::Answer;
use super::function::measured;
use crate::aggregate::{
    Accumulator, AggregateFunction, Context, Dropped, Evidence, Input, Inputs, Max, Min, Operand,
    Prefetch, mass_of,
};
use crate::base::{Decoder, Encoder, Loaded, Number, Result};
use histogram::{Histogram, MOST_SHIFT, bucket_of};
pub(super) use measure::nearest_rank;

/// The constant is the percentile as a fraction.
const ANSWER: Answer =
    Answer::Quantiles(|it, fraction| measured(Evidence::complete(it).measure(fraction)));

pub(super) const FUNCTIONS: &[AggregateFunction] = &[
    AggregateFunction::new(
        &["median"],
        "Median(x)",
        Operand::NumberOrTime,
        Answer::Quantiles(|it, _| measured(Evidence::complete(it).measure(Number::scaled(5, 1)))),
    ),
    AggregateFunction {
        names: &["percentile"],
        usage: "Percentile(x, 95), from 0 to 100. For a fraction, use Quantile(x, 0.95)",
        operand: Operand::NumberOrTime,
        constant: Some(|percent| {
            // Most dialects read 0.95 as the 95th, so answering for the 0.95th would mislead.
            let is_clear =
                percent == Number::ZERO || (Number::from(1)..=Number::from(100)).contains(&percent);
            percent.times(Number::scaled(1, 2)).filter(|_| is_clear)
        }),
        is_ranking: false,
        answer: ANSWER,
    },
    AggregateFunction {
        names: &["quantile"],
        usage: "Quantile(x, 0.95), from 0 to 1",
        operand: Operand::NumberOrTime,
        constant: Some(|fraction| (fraction <= Number::from(1)).then_some(fraction)),
        is_ranking: false,
        answer: ANSWER,
    },
];

const MOST_EXACT_VALUES: usize = 512;
/// Leaves 64 buckets to an octave, whose middles are within 0.8% of their ends.
const ONE_PERCENT_SHIFT: u8 = 46;
/// With so many between the extremes, a bucket's middle is also within 0.9% of the range of its ends.
const LEAST_BUCKETS: i64 = 192;
/// Every whole number below this is a float.
const WHOLE_FLOATS: f64 = 9e15;

// What every update touches comes first.
#[derive(Clone, Debug)]
#[repr(C)]
pub(crate) struct Quantiles {
    histogram: Histogram,
    total: u64,
    /// The extremes as floats. A value strictly between them is no new extreme.
    range: (f64, f64),
    /// Until this is so, the values and their bounds are whole numbers.
    has_fractions: bool,
    /// A value has more digits than its float. It matters only while the histogram is exact.
    has_rounded: bool,
    least: Min,
    most: Max,
}

impl Quantiles {
    fn empty(shift: u8) -> Self {
        Self {
            histogram: Histogram::new(shift),
            total: 0,
            range: (f64::INFINITY, f64::NEG_INFINITY),
            has_fractions: false,
            has_rounded: false,
            least: Min::default(),
            most: Max::default(),
        }
    }

    fn extend_range(&mut self, least: Option<Number>, most: Option<Number>) {
        self.least.offer(least);
        self.most.offer(most);
        if let Some((least, most)) = self.least.0.zip(self.most.0) {
            self.range = (least.to_f64(), most.to_f64());
        }
    }

    /// Widens the buckets as far as the promised accuracy allows. That depends on the range alone,
    /// and only grows with it. They go further if they would take more than `bytes`.
    fn widen(&mut self, bytes: usize) {
        let spans = |shift: &u8| {
            bucket_of(self.range.1, *shift) - bucket_of(self.range.0, *shift) >= LEAST_BUCKETS
        };
        let wider = (self.histogram.shift() + 1..=ONE_PERCENT_SHIFT).take_while(spans);
        self.histogram.widen_to(wider.last().unwrap_or(1), bytes);
    }

    fn absorb(&mut self, other: &Self) {
        self.total = self.total.saturating_add(other.total);
        self.extend_range(other.least.0, other.most.0);
        self.has_fractions |= other.has_fractions;
        self.has_rounded |= other.has_rounded;
        self.histogram.widen_to(other.histogram.shift(), usize::MAX);
        self.histogram.absorb(&other.histogram);
        if self.histogram.shift() > 0 || self.histogram.exact_values() > MOST_EXACT_VALUES {
            self.widen(usize::MAX);
        }
    }
}

impl Accumulator for Quantiles {
    type Parameters = ();
    const MAY_BE_APPROXIMATE: bool = true;
    const SHRINK: Option<fn(&mut Self, usize, Context)> = Some(|it, bytes, _| it.widen(bytes));

    fn new(_: &(), _: Context) -> Result<Self> {
        Ok(Self::empty(0))
    }

    #[inline(always)]
    fn add(&mut self, input: Input<'_>, _: &()) {
        let (number, weight) = (input.number, input.weight.unsigned_abs());
        if weight == 0 {
            return;
        }
        let (value, is_exact) = (number.to_f64(), self.histogram.shift() == 0);
        self.total = self.total.saturating_add(weight);
        if value <= self.range.0 || value >= self.range.1 {
            self.extend_range(Some(number), Some(number));
            if !is_exact {
                self.widen(usize::MAX);
            }
        }
        self.has_fractions = self.has_fractions
            || value.abs() >= WHOLE_FLOATS
            || (number.decimal()).is_none_or(|decimal| decimal.units_at(0).is_none());
        self.has_rounded |= is_exact && !number.fits_a_float();
        self.histogram
            .add(bucket_of(value, self.histogram.shift()), weight);
        if self.histogram.exact_values() > MOST_EXACT_VALUES {
            self.widen(usize::MAX);
        }
    }

    fn merge(&mut self, other: &Self, _: u64, _: Context) -> Result<()> {
        self.absorb(other);
        Ok(())
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        self.histogram.heap_bytes()
    }

    fn holds_raw_keys(&self) -> bool {
        false
    }

    fn as_dropped(&self) -> Dropped {
        let Some((least, most)) = self.least.0.zip(self.most.0) else {
            return Dropped::NONE;
        };
        Dropped {
            mass: mass_of(self.total),
            least: least.enclosure().0,
            most: most.enclosure().1,
        }
    }

    fn write(&self, out: &mut Encoder<'_>) {
        let shift = self.histogram.shift();
        out.put(&shift)
            .put(&self.has_fractions)
            .put(&(self.has_rounded && shift == 0))
            .put(&self.least.0)
            .put(&self.most.0)
            .put(&self.histogram.len());
        let mut previous = 0;
        for (bucket, weight) in self.histogram.buckets() {
            let step = i128::from(bucket) - std::mem::replace(&mut previous, bucket.into());
            out.put(&step).put(&weight);
        }
    }

    fn read(input: &mut Decoder<'_>, _: &(), _: Context) -> Loaded<Self> {
        let shift = input.tag("the width of the buckets", MOST_SHIFT + 1)?;
        let mut state = Self {
            has_fractions: input.get()?,
            has_rounded: input.get()?,
            ..Self::empty(shift)
        };
        let (least, most): (Option<Number>, Option<Number>) = (input.get()?, input.get()?);
        state.extend_range(least, most);
        let (last, mut bucket) = (i128::from(bucket_of(f64::MAX, shift)), 0i128);
        let mut ends = [None; 2];
        for index in 0..input.get::<u64>()? {
            let (step, weight): (i128, u64) = (input.get()?, input.get()?);
            bucket = bucket.saturating_add(step);
            check::intact(
                (step > 0 || index == 0) && (-last..=last).contains(&bucket) && weight > 0,
                "a bucket is empty, out of order or out of range",
            )?;
            state.histogram.add(bucket as i64, weight);
            state.total = state.total.saturating_add(weight);
            ends = [ends[0].or(Some(bucket as i64)), Some(bucket as i64)];
            check::intact(
                state.histogram.exact_values() <= MOST_EXACT_VALUES,
                "the exact values are too many",
            )?;
        }
        let holders = [least, most].map(|end| end.map(|end| bucket_of(end.to_f64(), shift)));
        let fits = holders == ends && least <= most && (shift == 0 || least.is_some());
        check::intact(fits, "the buckets do not span their extremes").map(|()| state)
    }

    #[inline(always)]
    fn prefetch(&self, inputs: Inputs<'_>, row: usize, step: Prefetch) {
        if step == Prefetch::First {
            self.histogram.prefetch(inputs.float(row));
        }
    }
}
