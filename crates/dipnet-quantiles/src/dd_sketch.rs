use core::{fmt, ops::RangeInclusive};

use dipnet_core::{
    CashRegister, Confidence, Error, Estimate, Fresh, MemorySize, Merge, Update, UpdateWeighted,
    internal::{
        check,
        envelope::{self, Kind},
        estimate,
        rank::nearest_rank,
        rounding::add_to,
    },
};
use dipnet_hash::internal::{BATCH, Backend, impl_persist, is_shorter};
use serde::{Deserialize, Serialize};

use crate::{
    buckets::{Buckets, BucketsWire, Shape, SpanWire},
    scale::{LEAST_NORMAL, Scale},
};

const KIND: Kind = Kind {
    id: 0x0501,
    version: 2,
    name: "DdSketch",
};

const MAX_BUCKETS: usize = 1 << 25;
const DEFAULT_BUCKETS: usize = 1 << 17;
const DEFAULT_OCTAVES: usize = 64;

const SIGN: u64 = 1 << 63;
const INFINITY: u64 = f64::INFINITY.to_bits();

/// What is the median, or the 99th percentile? Answers within a relative error, however long the
/// tail.
///
/// ```
/// use dipnet_quantiles::{DdSketch, prelude::*};
///
/// let mut latency = DdSketch::with_error(0.01)?;
/// latency.update_batch(&[12.0, 250.0, 0.0, 31.5]);
/// latency.update_weighted(&20.0, 96);
///
/// let median = latency.quantile(0.5)?.unwrap();
/// assert!(median.contains(20.0) && (median.value() - 20.0).abs() <= 0.2);
/// assert_eq!(latency.quantile(1.0)?.unwrap().to_string(), "250");
/// # Ok::<(), dipnet_quantiles::Error>(())
/// ```
///
/// It takes arrivals only, so a deletion does not compile:
///
/// ```compile_fail,E0600
/// # use dipnet_quantiles::{DdSketch, prelude::*};
/// let mut latency = DdSketch::with_error(0.01).unwrap();
/// latency.update_weighted(&20.0, -1);
/// ```
///
/// # Guarantee
///
/// The interval holds the true quantile, for any stream. The value differs from it by at most
/// [`epsilon`](Self::epsilon) times its magnitude, and by rounding if it is subnormal. The minimum,
/// the maximum, zeros and infinities are exact. NaN is [`ignored`](Self::ignored).
///
/// If the values of one sign need more than [`max_buckets`](Self::max_buckets), those nearest to
/// zero share one bucket. Their quantiles lose the bound on the value, and their intervals widen
/// to stay true. The others are unaffected.
///
/// # Cost
///
/// Every factor of 10 in the range of the values spans 1.25/`epsilon` buckets: from a microsecond to
/// an hour at 1% is about 1,200. While under an eighth of the span is in use, and at most 4,096
/// buckets, the sketch lists those, at 16 to 32 bytes each: ten values take about 400 bytes in all.
/// After that it takes 8 to 16 bytes for each bucket of the span, and an update takes constant time,
/// amortised. A query makes one pass over the buckets.
///
/// # Merging
///
/// Sketches of the same `epsilon` and `max_buckets` merge to the same state as one pass. Make a part
/// with [`Fresh::fresh`]: a sketch that is built from another's [`epsilon`](Self::epsilon) may be one
/// step finer. [`reduce_buckets`](Self::reduce_buckets) makes two limits equal.
///
/// # Source
///
/// Masson, Rim and Lee, "DDSketch: a fast and fully-mergeable quantile sketch with relative-error
/// guarantees", 2019.
#[derive(Clone, PartialEq, Eq)]
pub struct DdSketch {
    shape: Shape,
    /// The finite values other than zero, and then the infinities: by the sign bit, positive first.
    finite: [Buckets; 2],
    infinite: [u64; 2],
    zeros: u64,
    ignored: u64,
}

impl DdSketch {
    /// A sketch whose quantiles are within a relative error of `epsilon`.
    ///
    /// Each sign may take 131,072 buckets (1 MiB), or enough for magnitudes a factor of 2⁶⁴ apart
    /// if that is more. For an `epsilon` of 0.01 or above, that covers every `f64`.
    ///
    /// # Errors
    ///
    /// Unless `epsilon` is at least 10⁻⁶ and below 1.
    pub fn with_error(epsilon: f64) -> Result<Self, Error> {
        let scale = Scale::with_error(epsilon)?;
        Self::with_scale(
            scale,
            scale.buckets_for(DEFAULT_OCTAVES).max(DEFAULT_BUCKETS),
        )
    }

    /// As [`with_error`](Self::with_error), with at most `max_buckets` buckets for each sign.
    ///
    /// # Errors
    ///
    /// As for `with_error`, or unless `max_buckets` is from 1 to 2²⁵.
    pub fn with_buckets(epsilon: f64, max_buckets: usize) -> Result<Self, Error> {
        Self::with_scale(Scale::with_error(epsilon)?, max_buckets)
    }

    fn with_scale(scale: Scale, max_buckets: usize) -> Result<Self, Error> {
        let max_buckets = check::range("max_buckets", max_buckets, 1..=MAX_BUCKETS)? as u32;
        Ok(Self::empty(Shape { scale, max_buckets }))
    }

    fn empty(shape: Shape) -> Self {
        Self {
            shape,
            finite: [Buckets::EMPTY; 2],
            infinite: [0; 2],
            zeros: 0,
            ignored: 0,
        }
    }

    /// Empties the sketch.
    pub fn clear(&mut self) {
        *self = Self::empty(self.shape);
    }

    /// Lowers [`max_buckets`](Self::max_buckets). The sketch is then as if it had been built with
    /// that limit, and merges with those that were.
    ///
    /// # Errors
    ///
    /// Unless `max_buckets` is from 1 to the present limit.
    pub fn reduce_buckets(&mut self, max_buckets: usize) -> Result<(), Error> {
        self.shape.max_buckets =
            check::range("max_buckets", max_buckets, 1..=self.max_buckets())? as u32;
        self.finite
            .iter_mut()
            .for_each(|side| side.reduce(self.shape));
        Ok(())
    }

    /// The least value such that a share of at least `q` of the weight is at or below it (the
    /// nearest-rank quantile), or `None` if the sketch is empty. 0 gives the minimum. `q` stands for
    /// the decimal that it was written as: 0.07 of 100 values is the seventh.
    ///
    /// # Errors
    ///
    /// Unless `q` is from 0 to 1.
    pub fn quantile(&self, q: f64) -> Result<Option<Estimate<f64>>, Error> {
        check::range("q", q, 0.0..=1.0)?;
        if q == 1.0 {
            return Ok(self.max().map(estimate::exact));
        }
        Ok(self.at_rank(nearest_rank(q, self.total())))
    }

    /// The `rank`-th smallest value, counting from 1 and by weight, or `None` if there is none.
    ///
    /// Once the total has saturated, the interval of every rank but the first runs from the minimum
    /// to the maximum.
    pub fn at_rank(&self, rank: u64) -> Option<Estimate<f64>> {
        let total = self.total();
        if rank == 0 || rank > total {
            return None;
        }
        if total == u64::MAX {
            let min = self.min()?;
            let upper = if rank == 1 { min } else { self.max()? };
            return Some(estimate::within(min, min, upper, Confidence::Certain));
        }
        let [positive, negative] = &self.finite;
        let negatives = self.infinite[1] + negative.weight();
        let non_positives = negatives + self.zeros;
        Some(if rank <= self.infinite[1] {
            estimate::exact(f64::NEG_INFINITY)
        } else if rank <= negatives {
            negated(negative.at_rank(self.shape.scale, negatives - rank + 1))
        } else if rank <= non_positives {
            estimate::exact(0.0)
        } else if rank <= non_positives + positive.weight() {
            positive.at_rank(self.shape.scale, rank - non_positives)
        } else {
            estimate::exact(f64::INFINITY)
        })
    }

    /// The weight of the values that are at most `value`. Only the bucket that holds `value` is in
    /// doubt. No value is at most NaN.
    ///
    /// ```
    /// use dipnet_quantiles::DdSketch;
    ///
    /// let mut latency = DdSketch::with_error(0.01)?;
    /// latency.extend([12.0, 31.5, 250.0, 900.0]);
    /// assert_eq!(latency.rank(300.0).to_string(), "3");
    /// assert!(latency.mean().unwrap().contains(298.375));
    /// # Ok::<(), dipnet_quantiles::Error>(())
    /// ```
    pub fn rank(&self, value: f64) -> Estimate<u64> {
        let [positive, negative] = &self.finite;
        let (scale, magnitude) = (self.shape.scale, value.abs().to_bits());
        let (sure, rest) = if value.is_nan() {
            (0, estimate::exact(0))
        } else if value == f64::INFINITY {
            (self.total(), estimate::exact(0))
        } else if value < 0.0 {
            (self.infinite[1], negative.split_at(scale, magnitude - 1)[1])
        } else {
            let sure = self.infinite[1]
                .saturating_add(negative.weight())
                .saturating_add(self.zeros);
            (sure, positive.split_at(scale, magnitude)[0])
        };
        let [value, lower, upper] =
            [rest.value(), rest.lower(), rest.upper()].map(|rest| sure.saturating_add(rest));
        // A sum that has saturated is not exact.
        estimate::within(value, lower.min(u64::MAX - 1), upper, Confidence::Certain)
    }

    /// The sum of the values, each times its weight, from the buckets alone. Its error is at most
    /// [`epsilon`](Self::epsilon) times the sum of their magnitudes, unless buckets are shared.
    ///
    /// With one infinity it is that infinity. With both, the interval runs from one to the other.
    pub fn sum(&self) -> Estimate<f64> {
        self.scaled_sum(1.0)
    }

    /// The [`sum`](Self::sum) divided by the total, or `None` if the sketch is empty.
    pub fn mean(&self) -> Option<Estimate<f64>> {
        let (min, max, total) = (self.min()?, self.max()?, self.total());
        // The sum of huge values may overflow, though their mean cannot.
        let factor = if min.abs().max(max.abs()) > 1e280 {
            libm::ldexp(1.0, -65)
        } else {
            1.0
        };
        let sum = self.scaled_sum(factor);
        let [value, lower, upper] =
            [sum.value(), sum.lower(), sum.upper()].map(|sum| sum / (total as f64 * factor));
        let (lower, upper) = if total == u64::MAX {
            (min, max)
        } else if sum.is_exact()
            && (value.is_infinite() || is_exact_product(value, total, sum.value()))
        {
            (lower, upper)
        } else {
            // The total and the quotient are each rounded once.
            (
                lower.next_down().next_down().max(min),
                upper.next_up().next_up().min(max),
            )
        };
        Some(estimate::within(
            value,
            lower.min(upper),
            upper,
            Confidence::Certain,
        ))
    }

    fn scaled_sum(&self, factor: f64) -> Estimate<f64> {
        let [value, lower, upper] = match self.infinite.map(|weight| weight > 0) {
            [true, true] => [0.0, f64::NEG_INFINITY, f64::INFINITY],
            [true, false] => [f64::INFINITY; 3],
            [false, true] => [f64::NEG_INFINITY; 3],
            [false, false] => {
                let [positive, negative] = self
                    .finite
                    .each_ref()
                    .map(|side| side.sum(self.shape.scale, factor));
                let difference = |mut one: f64, other: f64, outward: fn(f64) -> f64| {
                    let lost = add_to(&mut one, -other);
                    if lost > 0.0 { outward(one) } else { one }
                };
                [
                    positive.value().min(f64::MAX) - negative.value().min(f64::MAX),
                    difference(positive.lower(), negative.upper(), f64::next_down),
                    difference(positive.upper(), negative.lower(), f64::next_up),
                ]
            }
        };
        estimate::within(value, lower, upper, Confidence::Certain)
    }

    /// The range of values and the weight of each bucket that holds any, in ascending order: a
    /// histogram. Zero and each infinity have a bucket of their own.
    pub fn iter_buckets(&self) -> impl Iterator<Item = (RangeInclusive<f64>, u64)> {
        let [positive, negative] = self
            .finite
            .each_ref()
            .map(|side| side.iter(self.shape.scale));
        let point =
            |value: f64, weight: u64| (weight > 0).then_some((estimate::exact(value), weight));
        point(f64::NEG_INFINITY, self.infinite[1])
            .into_iter()
            .chain(
                negative
                    .rev()
                    .map(|(magnitude, weight)| (negated(magnitude), weight)),
            )
            .chain(point(0.0, self.zeros))
            .chain(positive)
            .chain(point(f64::INFINITY, self.infinite[0]))
            .map(|(values, weight)| (values.lower()..=values.upper(), weight))
    }

    /// The least value, exactly.
    pub fn min(&self) -> Option<f64> {
        self.landmarks().next()
    }

    /// The greatest value, exactly.
    pub fn max(&self) -> Option<f64> {
        self.landmarks().next_back()
    }

    /// The values that are known exactly, in ascending order.
    fn landmarks(&self) -> impl DoubleEndedIterator<Item = f64> {
        let [positive, negative] = self.finite.each_ref().map(Buckets::extremes);
        [
            (self.infinite[1] > 0).then_some(f64::NEG_INFINITY),
            negative.map(|(_, greatest)| -greatest),
            negative.map(|(least, _)| -least),
            (self.zeros > 0).then_some(0.0),
            positive.map(|(least, _)| least),
            positive.map(|(_, greatest)| greatest),
            (self.infinite[0] > 0).then_some(f64::INFINITY),
        ]
        .into_iter()
        .flatten()
    }

    /// The weight of all values so far, apart from NaN. It saturates at `u64::MAX`.
    pub fn total(&self) -> u64 {
        let finite = self.finite.iter().map(Buckets::weight);
        finite
            .chain(self.infinite)
            .fold(self.zeros, u64::saturating_add)
    }

    /// The weight of the NaNs, which no other answer counts.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// The relative error bound. It is at most the one that was asked for.
    pub fn epsilon(&self) -> f64 {
        self.shape.scale.epsilon()
    }

    /// The number of buckets from the least magnitude's to the greatest's, empty ones included, for
    /// both signs together. It depends only on the values.
    pub fn buckets(&self) -> usize {
        self.finite.iter().map(Buckets::len).sum()
    }

    /// The most buckets that each sign may use.
    pub fn max_buckets(&self) -> usize {
        self.shape.max_buckets as usize
    }

    /// Adds a value that is a new extreme of its sign, or that belongs in no bucket.
    #[inline(never)]
    fn add_uncovered(&mut self, sign: usize, magnitude: u64, weight: u64) {
        let count = match magnitude {
            0 => &mut self.zeros,
            1..INFINITY => {
                self.finite[sign].cover(self.shape, magnitude, magnitude);
                return self.finite[sign].add(self.shape.scale.bucket(magnitude), weight);
            }
            INFINITY => &mut self.infinite[sign],
            _ => &mut self.ignored,
        };
        *count = count.saturating_add(weight);
    }

    /// Adds up to [`BATCH`] values. If all are positive and normal, as sizes and durations are,
    /// their buckets are computed with vector instructions.
    fn add_batch(&mut self, backend: Backend, values: &[f64]) {
        let scale = self.shape.scale;
        let mut buckets = [0; BATCH];
        let (least, greatest) = backend.run(
            #[inline(always)]
            || {
                let (mut least, mut greatest) = (u64::MAX, 0);
                for (bucket, value) in buckets.iter_mut().zip(values) {
                    let bits = value.to_bits();
                    *bucket = scale.bucket_of_normal(bits);
                    (least, greatest) = (least.min(bits), greatest.max(bits));
                }
                (least, greatest)
            },
        );
        if LEAST_NORMAL <= least && greatest < INFINITY {
            self.finite[0].cover(self.shape, least, greatest);
            self.finite[0].increment(&buckets[..values.len()]);
        } else {
            values.iter().for_each(|value| self.update(value));
        }
    }

    fn to_wire(&self) -> Wire<BucketsWire<'_>> {
        Wire {
            resolution: self.shape.scale.resolution(),
            max_buckets: self.shape.max_buckets,
            ignored: self.ignored,
            zeros: self.zeros,
            infinite: self.infinite,
            finite: self.finite.each_ref().map(Buckets::to_wire),
        }
    }

    fn open(bytes: &[u8], _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let envelope = envelope::open_from(1, KIND, bytes)?;
        match envelope.version {
            1 => Self::from_wire::<SpanWire<'_>>(envelope.decode()?),
            _ => Self::from_wire::<BucketsWire<'_>>(envelope.decode()?),
        }
    }

    fn from_wire<'a, Side: Into<BucketsWire<'a>>>(wire: Wire<Side>) -> Result<Self, Error> {
        let scale = Scale::with_resolution(wire.resolution)?;
        let shape = Self::with_scale(scale, wire.max_buckets as usize)?.shape;
        let [positive, negative] = wire
            .finite
            .map(|side| Buckets::from_wire(shape, &side.into()));
        Ok(Self {
            shape,
            finite: [positive?, negative?],
            infinite: wire.infinite,
            zeros: wire.zeros,
            ignored: wire.ignored,
        })
    }
}

fn negated(magnitude: Estimate<f64>) -> Estimate<f64> {
    estimate::within(
        -magnitude.value(),
        -magnitude.upper(),
        -magnitude.lower(),
        Confidence::Certain,
    )
}

/// Whether `value` times `count` is `product`, with no rounding.
fn is_exact_product(value: f64, count: u64, product: f64) -> bool {
    count < 1 << f64::MANTISSA_DIGITS && libm::fma(value, count as f64, -product) == 0.0
}

impl Update<f64> for DdSketch {
    #[inline]
    fn update(&mut self, value: &f64) {
        self.update_weighted(value, 1);
    }

    #[inline]
    fn update_batch<'a>(&mut self, values: impl IntoIterator<Item = &'a f64>) {
        self.extend(values.into_iter().copied());
    }
}

impl UpdateWeighted<f64> for DdSketch {
    type Model = CashRegister;

    #[inline]
    fn update_weighted(&mut self, value: &f64, weight: u64) {
        let (sign, magnitude) = (
            usize::from(value.is_sign_negative()),
            value.to_bits() & !SIGN,
        );
        if self.finite[sign].covers(magnitude) {
            self.finite[sign].add(self.shape.scale.bucket(magnitude), weight);
        } else if weight > 0 {
            self.add_uncovered(sign, magnitude, weight);
        }
    }
}

impl Extend<f64> for DdSketch {
    #[inline]
    fn extend<I: IntoIterator<Item = f64>>(&mut self, values: I) {
        let mut values = values.into_iter();
        if is_shorter(&values, 32) {
            return values.for_each(|value| self.update(&value));
        }
        let backend = Backend::current();
        let mut batch = [0.0; BATCH];
        loop {
            let mut len = 0;
            for (slot, value) in batch.iter_mut().zip(&mut values) {
                *slot = value;
                len += 1;
            }
            if len > 0 {
                self.add_batch(backend, &batch[..len]);
            }
            if len < BATCH {
                return;
            }
        }
    }
}

impl Merge for DdSketch {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("epsilon", self.epsilon(), other.epsilon())?;
        check::same("max_buckets", self.max_buckets(), other.max_buckets())?;
        for sign in 0..2 {
            self.finite[sign].merge(self.shape, &other.finite[sign]);
            self.infinite[sign] = self.infinite[sign].saturating_add(other.infinite[sign]);
        }
        self.zeros = self.zeros.saturating_add(other.zeros);
        self.ignored = self.ignored.saturating_add(other.ignored);
        Ok(())
    }
}

impl Fresh for DdSketch {
    fn fresh(&self, _part: u64) -> Self {
        Self::empty(self.shape)
    }
}

impl MemorySize for DdSketch {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.finite.iter().map(Buckets::heap_bytes).sum::<usize>()
    }
}

impl fmt::Debug for DdSketch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DdSketch")
            .field("epsilon", &self.epsilon())
            .field("max_buckets", &self.max_buckets())
            .field("total", &self.total())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<Side> {
    resolution: u32,
    max_buckets: u32,
    ignored: u64,
    zeros: u64,
    infinite: [u64; 2],
    finite: [Side; 2],
}

impl_persist!(open = Self::open, KIND, DdSketch);
