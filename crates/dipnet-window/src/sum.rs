use dipnet_core::{
    Confidence, Error, Estimate, MemorySize, Update,
    internal::{envelope::Kind, estimate},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{batches_at_by_update, debug_by_accessors, extends_by_update},
    partials::{Partials, PartialsWire, Sum, check_epsilon},
    tally::{Tally, TallyWire},
};

const KIND: Kind = Kind {
    id: 0x0803,
    version: 1,
    name: "SlidingSum",
};

/// What are the sum and the mean of the whole numbers in the last k ticks?
///
/// For real or negative values, use [`SlidingDeviation`](crate::SlidingDeviation).
///
/// ```
/// use dipnet_window::{SlidingSum, prelude::*};
///
/// let mut bytes = SlidingSum::with_error(3600, 0.01)?;
/// bytes.update_at(10, &4_000_000_000);
/// bytes.update_at(3000, &1500);
/// bytes.update_at(3000, &500);
/// assert_eq!(bytes.sum().value(), 4_000_002_000);
/// assert_eq!(bytes.mean_last(60)?.unwrap().value(), 1000.0);
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// For every k up to the window, each interval holds the truth. Those of the sum and the count are
/// at most [`epsilon`](Self::epsilon) times the truth wide, and the mean's value is within a share
/// `epsilon` of the truth. While each tick brings one value, the count is exact.
///
/// # Cost
///
/// O(log(sum)/`epsilon`) buckets of 48 bytes. An update takes constant time on average, whatever
/// the value. A query reads the buckets in range.
///
/// # Source
///
/// The partial sums of Datar, Gionis, Indyk and Motwani, "Maintaining stream statistics over
/// sliding windows", 2002.
#[derive(Clone, PartialEq)]
pub struct SlidingSum {
    clock: Clock,
    epsilon: f64,
    sums: Partials<Sum>,
    counts: Tally,
}

impl SlidingSum {
    /// A sum over `window` ticks, both ends of whose intervals are within a share `epsilon` of the
    /// truth.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `epsilon` is at least 10⁻⁶ and below 1.
    pub fn with_error(window: u64, epsilon: f64) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            epsilon: check_epsilon(epsilon)?,
            sums: Partials::new(),
            counts: Tally::new(),
        })
    }

    /// Takes `value` at the given [tick](crate#time).
    #[inline]
    pub fn update_at(&mut self, tick: u64, value: &u64) {
        let now = self.arrive(tick);
        self.sums.add_amount(now, *value, self.epsilon);
        self.counts.add(&self.clock, 1, self.epsilon);
    }

    batches_at_by_update!(u64);

    /// The sum of the values in the window.
    pub fn sum(&self) -> Estimate<u64> {
        self.sums.sum_since(self.clock.start()).to_estimate()
    }

    /// The sum of the values in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn sum_last(&self, last: u64) -> Result<Estimate<u64>, Error> {
        let start = self.clock.start_of(last)?;
        Ok(self.sums.sum_since(start).to_estimate())
    }

    /// The number of values in the window, zeros included.
    pub fn count(&self) -> Estimate<u64> {
        self.counts.since(self.clock.start()).to_estimate()
    }

    /// The number of values in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn count_last(&self, last: u64) -> Result<Estimate<u64>, Error> {
        Ok(self.counts.since(self.clock.start_of(last)?).to_estimate())
    }

    /// The mean of the values in the window, if there are any.
    pub fn mean(&self) -> Option<Estimate<f64>> {
        self.mean_since(self.clock.start())
    }

    /// The mean of the values in the `last` ticks, if there are any.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn mean_last(&self, last: u64) -> Result<Option<Estimate<f64>>, Error> {
        Ok(self.mean_since(self.clock.start_of(last)?))
    }

    /// The most that the width of a sum's interval can be, as a share of the true sum.
    pub fn epsilon(&self) -> f64 {
        self.epsilon
    }

    /// The number of partial sums held now.
    pub fn buckets(&self) -> usize {
        self.sums.buckets()
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.sums = Partials::new();
        self.counts = Tally::new();
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        self.sums.expire(self.clock.start());
        self.counts.expire(self.clock.start());
    }

    // The ends are at most a factor R = (1 + ε)² apart, and their harmonic mean is within a share
    // (R − 1)/(R + 1) < ε of everything between them.
    fn mean_since(&self, start: u64) -> Option<Estimate<f64>> {
        let (sum, count) = (self.sums.sum_since(start), self.counts.since(start));
        if count.lower == 0 {
            return None;
        }
        // Past 2⁵³ the operands are rounded too, and not only the quotient.
        let rounding = match (sum.upper | count.upper) >> f64::MANTISSA_DIGITS {
            0 => 0.0,
            _ => 4.0 * f64::EPSILON,
        };
        let lower = sum.lower as f64 / count.upper as f64 * (1.0 - rounding);
        let upper = sum.upper as f64 / count.lower as f64 * (1.0 + rounding);
        let value = 2.0 / (lower.recip() + upper.recip());
        Some(estimate::within(value, lower, upper, Confidence::Certain))
    }

    fn to_wire(&self) -> Wire {
        Wire {
            clock: self.clock.to_wire(),
            epsilon: self.epsilon,
            sums: self.sums.to_wire(),
            counts: self.counts.to_wire(),
        }
    }

    fn from_wire(wire: Wire, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        Ok(Self {
            clock,
            epsilon: check_epsilon(wire.epsilon)?,
            sums: Partials::from_wire(wire.sums, &clock)?,
            counts: Tally::from_wire(wire.counts, &clock)?,
        })
    }
}

impl Update<u64> for SlidingSum {
    #[inline]
    fn update(&mut self, value: &u64) {
        self.update_at(self.clock.next(), value);
    }
}

extends_by_update!(SlidingSum, u64);

impl MemorySize for SlidingSum {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.sums.heap_bytes() + self.counts.heap_bytes()
    }
}

debug_by_accessors!(SlidingSum: window, now, epsilon, buckets);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    epsilon: f64,
    sums: PartialsWire<u128>,
    counts: TallyWire,
}

impl_persist!(KIND, SlidingSum);
