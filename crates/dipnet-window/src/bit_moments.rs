use core::f64::consts::LOG2_E;

use dipnet_core::{
    CashRegister, Confidence, Error, Estimate, MemorySize, Update, UpdateWeighted,
    internal::{envelope::Kind, error, estimate, rounding::is_exact_power_sum},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{batches_at_by_update, debug_by_accessors},
    interval::Interval,
    ones::{Ones, OnesWire, PerSize},
    packed::{complement, for_each_packed},
};

const KIND: Kind = Kind {
    id: 0x0811,
    version: 1,
    name: "DgimMoments",
};

/// The relative slack that covers rounding. A finite power of a count that `f64` rounds is below
/// the 20th, so it has at most 20 times that count's error.
const ROUNDING: f64 = 64.0 * f64::EPSILON;

/// What are the moments and the entropy of the bits in the last k ticks?
///
/// ```
/// use dipnet_window::{DgimMoments, prelude::*};
///
/// let mut healthy = DgimMoments::with_error(10_000, 0.1)?;
/// healthy.extend((0..50_000).map(|check| check % 2000 != 0));
/// assert_eq!(healthy.frequency(&false).to_string(), "5");
/// assert!(healthy.entropy().contains(0.006_204));
/// assert!(healthy.moment(2.0)?.contains(9995.0 * 9995.0 + 25.0));
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// It keeps a [`Dgim`](crate::Dgim) of the ones and one of the zeros, so the rarer bit is counted
/// as closely as the other. For every k up to the window, each interval holds the truth. With
/// ε = [`epsilon`](Self::epsilon), its ends are at most a factor 1 + ε apart for a frequency,
/// (1 + ε)^p for the moment p, and (1 + ε)² for the entropy, however near 0 that is. When both
/// counts are exact, intervals are only as wide as rounding makes them.
///
/// # Cost
///
/// That of two `Dgim`s.
#[derive(Clone, PartialEq, Eq)]
pub struct DgimMoments {
    clock: Clock,
    per_size: PerSize,
    /// The zeros, then the ones.
    counts: [Ones; 2],
}

impl DgimMoments {
    /// A summary of `window` ticks, which counts each bit within a share `epsilon`.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `epsilon` is above 2⁻²⁴ and below 1.
    pub fn with_error(window: u64, epsilon: f64) -> Result<Self, Error> {
        Self::with_buckets(window, PerSize::for_error("epsilon", epsilon)?.get())
    }

    /// A summary of `window` ticks, with up to `per_size` buckets of each size for each bit.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `per_size` is from 2 to 2²⁴.
    pub fn with_buckets(window: u64, per_size: usize) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            per_size: PerSize::new(per_size)?,
            counts: Default::default(),
        })
    }

    /// Takes `bit` at the given [tick](crate#time).
    #[inline]
    pub fn update_at(&mut self, tick: u64, bit: &bool) {
        self.update_weighted_at(tick, bit, 1);
    }

    batches_at_by_update!(bool);

    /// Takes `weight` copies of `bit`, all at the given [tick](crate#time).
    #[inline]
    pub fn update_weighted_at(&mut self, tick: u64, bit: &bool, weight: u64) {
        let now = self.arrive(tick);
        self.counts[usize::from(*bit)].add(now, weight, self.per_size);
    }

    /// How often `bit` occurs in the window.
    pub fn frequency(&self, bit: &bool) -> Estimate<u64> {
        self.since(self.clock.start())[usize::from(*bit)].to_estimate()
    }

    /// How often `bit` occurs in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn frequency_last(&self, bit: &bool, last: u64) -> Result<Estimate<u64>, Error> {
        Ok(self.since(self.clock.start_of(last)?)[usize::from(*bit)].to_estimate())
    }

    /// The sum of the `power`-th powers of the two frequencies in the window. If it may be past the
    /// range of `f64`, the interval's upper end is infinite.
    ///
    /// # Errors
    ///
    /// Unless `power` is finite and at least 0.
    pub fn moment(&self, power: f64) -> Result<Estimate<f64>, Error> {
        self.moment_last(power, self.window())
    }

    /// As [`moment`](Self::moment), in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `power` is finite and at least 0, and `last` is from 1 to the window.
    pub fn moment_last(&self, power: f64, last: u64) -> Result<Estimate<f64>, Error> {
        if !(power >= 0.0 && power.is_finite()) {
            let power = format_args!("{power:?}");
            return Err(error::parameter("power", power, "finite and at least 0"));
        }
        let counts = self.since(self.clock.start_of(last)?);
        let moment = |end: fn(Interval) -> u128| {
            let present = counts.into_iter().map(end).filter(|&count| count > 0);
            present.fold(0.0, |sum, count| sum + libm::pow(count as f64, power))
        };
        let (lower, upper) = (moment(|count| count.lower), moment(|count| count.upper));
        if is_exact_power_sum(power, upper) && (power == 0.0 || are_exact(counts)) {
            return Ok(estimate::exact(upper));
        }
        let [value, lower] = [moment(Interval::middle), lower].map(|end| end.min(f64::MAX));
        let (lower, upper) = (lower * (1.0 - ROUNDING), upper * (1.0 + ROUNDING));
        Ok(estimate::within(value, lower, upper, Confidence::Certain))
    }

    /// The Shannon entropy of the window's bits, from 0 to 1. That of no bits is 0.
    pub fn entropy(&self) -> Estimate<f64> {
        entropy(self.since(self.clock.start()))
    }

    /// As [`entropy`](Self::entropy), in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn entropy_last(&self, last: u64) -> Result<Estimate<f64>, Error> {
        Ok(entropy(self.since(self.clock.start_of(last)?)))
    }

    /// The most that the width of a frequency's interval can be, as a share of the truth.
    pub fn epsilon(&self) -> f64 {
        self.per_size.epsilon()
    }

    /// The most buckets of one size for each bit.
    pub fn per_size(&self) -> usize {
        self.per_size.get()
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.counts = Default::default();
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        for count in &mut self.counts {
            count.expire(self.clock.start(), self.per_size);
        }
    }

    fn since(&self, start: u64) -> [Interval; 2] {
        let counts = self.counts.each_ref();
        counts.map(|count| count.since(start, self.per_size))
    }

    fn to_wire(&self) -> Wire {
        let save = |count: &Ones| count.to_wire(&self.clock, self.per_size);
        Wire {
            clock: self.clock.to_wire(),
            per_size: self.per_size.to_wire(),
            counts: self.counts.each_ref().map(save),
        }
    }

    fn from_wire(wire: Wire, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        let per_size = PerSize::from_wire(wire.per_size)?;
        let open = |count| Ones::from_wire(count, &clock, per_size);
        let [zeros, ones] = wire.counts.map(open);
        Ok(Self {
            clock,
            per_size,
            counts: [zeros?, ones?],
        })
    }
}

fn are_exact(counts: [Interval; 2]) -> bool {
    counts.iter().all(|count| count.lower == count.upper)
}

/// The entropy peaks at equal counts and falls away from there, so its bounds are at the two most
/// lopsided ratios, or at the peak if that is between them.
fn entropy([zeros, ones]: [Interval; 2]) -> Estimate<f64> {
    let value = entropy_of(zeros.middle(), ones.middle());
    if zeros.upper == 0 || ones.upper == 0 {
        return estimate::exact(0.0);
    }
    let one = entropy_of(zeros.lower, ones.upper);
    let other = entropy_of(zeros.upper, ones.lower);
    let may_be_even = zeros.lower <= ones.upper && ones.lower <= zeros.upper;
    let most = if may_be_even { 1.0 } else { one.max(other) };
    let lower = one.min(other) * (1.0 - ROUNDING);
    let upper = (most * (1.0 + ROUNDING)).min(1.0);
    estimate::within(value, lower, upper, Confidence::Certain)
}

/// It works from the rarer share, whose digits the other's would lose.
fn entropy_of(zeros: u128, ones: u128) -> f64 {
    if zeros == 0 || ones == 0 {
        return 0.0;
    }
    let rarer = zeros.min(ones) as f64 / (zeros + ones) as f64;
    let bits = -rarer * libm::log2(rarer) - (1.0 - rarer) * libm::log1p(-rarer) * LOG2_E;
    bits.min(1.0)
}

impl Update<bool> for DgimMoments {
    #[inline]
    fn update(&mut self, bit: &bool) {
        self.update_at(self.clock.next(), bit);
    }

    fn update_batch<'a>(&mut self, bits: impl IntoIterator<Item = &'a bool>) {
        self.extend(bits.into_iter().copied());
    }
}

impl UpdateWeighted<bool> for DgimMoments {
    type Model = CashRegister;

    /// Takes `weight` copies of `bit`, all at the next tick.
    #[inline]
    fn update_weighted(&mut self, bit: &bool, weight: u64) {
        self.update_weighted_at(self.clock.next(), bit, weight);
    }
}

impl Extend<bool> for DgimMoments {
    fn extend<I: IntoIterator<Item = bool>>(&mut self, bits: I) {
        for_each_packed(bits, |words, len| {
            let [zeros, ones] = &mut self.counts;
            ones.add_packed(&self.clock, words, self.per_size);
            complement(words, len);
            zeros.add_packed(&self.clock, words, self.per_size);
            self.advance_to(self.now().saturating_add(len));
        });
    }
}

impl MemorySize for DgimMoments {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.counts.iter().map(Ones::heap_bytes).sum::<usize>()
    }
}

debug_by_accessors!(DgimMoments: window, now, per_size);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    per_size: u32,
    counts: [OnesWire; 2],
}

impl_persist!(KIND, DgimMoments);
