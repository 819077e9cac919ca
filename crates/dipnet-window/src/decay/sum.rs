use dipnet_core::{
    Error, Fresh, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, error},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

use super::{MAX_WEIGHT, epoch, growth, halved, new_clock};
use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{batches_at_by_update, debug_by_accessors, extends_by_update},
};

/// Updates cannot pass this, since by then they round to nothing. Merges could.
const MAX_COUNT: f64 = 1e20;

const KIND: Kind = Kind {
    id: 0x080c,
    version: 1,
    name: "DecayedSum",
};

/// What are the sum and the mean of the values, if each counts half as much after every half-life?
///
/// ```
/// use dipnet_window::DecayedSum;
///
/// let mut load = DecayedSum::new(60)?;
/// load.update_at(0, &8.0);
/// load.update_at(120, &3.0);
/// assert_eq!(load.sum(), 8.0 / 4.0 + 3.0);
/// assert_eq!(load.mean(), Some(4.0));
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// A value of age a has the weight 2^(−a/half-life). Answers are exact, apart from the rounding of
/// one product and one addition for each value: the passing of time adds none. A value that is NaN
/// or above 10²⁸⁰ in magnitude takes its tick, but is otherwise [`ignored`](Self::ignored).
///
/// # Cost
///
/// Constant time, and no allocation.
///
/// # Merging
///
/// Sums with the same half-life, whose ticks mean the same times, merge to the answers of one pass,
/// apart from rounding. The clock moves to the later of the two. A merge that would hold the
/// weight of some 10²⁰ values is refused.
///
/// # Source
///
/// Cormode, Shkapenyuk, Srivastava and Xu, "Forward decay: a practical time decay model for
/// streaming systems", 2009.
#[derive(Clone)]
pub struct DecayedSum {
    clock: Clock,
    /// That of the last value, so that the mean outlasts any silence.
    epoch: u64,
    sum: f64,
    count: f64,
    ignored: u64,
}

impl DecayedSum {
    /// A sum whose values lose half their weight in `half_life` ticks. To lose a small share c at
    /// each tick, take 0.693/c.
    ///
    /// # Errors
    ///
    /// If `half_life` is 0.
    pub fn new(half_life: u64) -> Result<Self, Error> {
        new_clock(half_life).map(Self::with_clock)
    }

    fn with_clock(clock: Clock) -> Self {
        Self {
            clock,
            epoch: 0,
            sum: 0.0,
            count: 0.0,
            ignored: 0,
        }
    }

    /// Takes `value` at the given [tick](crate#time).
    #[inline]
    pub fn update_at(&mut self, tick: u64, value: &f64) {
        self.arrive(tick);
        if value.abs() <= MAX_WEIGHT {
            let growth = growth(&self.clock);
            self.add(epoch(&self.clock), value * growth, growth);
        } else {
            self.ignored = self.ignored.saturating_add(1);
        }
    }

    batches_at_by_update!(f64);

    /// The sum of each value times its present weight.
    pub fn sum(&self) -> f64 {
        self.decayed(self.sum)
    }

    /// The sum of the present weights.
    pub fn count(&self) -> f64 {
        self.decayed(self.count)
    }

    /// The weighted mean of the values, if there have been any. Silence does not change it.
    pub fn mean(&self) -> Option<f64> {
        (self.count > 0.0).then(|| self.sum / self.count)
    }

    /// The ticks in which a value loses half its weight.
    pub fn half_life(&self) -> u64 {
        self.clock.window()
    }

    /// How many values so far were NaN or too large.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        *self = self.fresh(0);
    }

    clock_methods!(without_window);

    /// Totals decay when they are read or added to.
    #[inline]
    fn expire(&mut self) {}

    #[inline]
    fn add(&mut self, epoch: u64, sum: f64, count: f64) {
        if epoch == self.epoch {
            self.sum += sum;
            self.count += count;
            return;
        }
        let later = self.epoch.max(epoch);
        self.sum = halved(self.sum, later - self.epoch) + halved(sum, later - epoch);
        self.count = halved(self.count, later - self.epoch) + halved(count, later - epoch);
        self.epoch = later;
    }

    fn decayed(&self, total: f64) -> f64 {
        halved(total / growth(&self.clock), epoch(&self.clock) - self.epoch)
    }

    fn to_wire(&self) -> Wire {
        Wire {
            clock: self.clock.to_wire(),
            epoch: self.epoch,
            sum: self.sum,
            count: self.count,
            ignored: self.ignored,
        }
    }

    fn from_wire(wire: Wire, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        check::intact(wire.epoch <= epoch(&clock), "the epoch is in the future")?;
        check::intact(wire.sum.is_finite(), "the sum is not finite")?;
        Ok(Self {
            clock,
            epoch: wire.epoch,
            sum: wire.sum,
            count: check::range("count", wire.count, 0.0..=MAX_COUNT)?,
            ignored: wire.ignored,
        })
    }
}

impl Update<f64> for DecayedSum {
    #[inline]
    fn update(&mut self, value: &f64) {
        self.update_at(self.clock.next(), value);
    }
}

extends_by_update!(DecayedSum, f64);

impl Merge for DecayedSum {
    const MERGES_BY_TIME: bool = true;

    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("half_life", self.half_life(), other.half_life())?;
        let mut merged = self.clone();
        merged.clock.merge(&other.clock);
        merged.add(other.epoch, other.sum, other.count);
        merged.ignored = self.ignored.saturating_add(other.ignored);
        if !merged.sum.is_finite() || merged.count > MAX_COUNT {
            return Err(error::incompatible("their totals are too large to add"));
        }
        *self = merged;
        Ok(())
    }
}

impl Fresh for DecayedSum {
    fn fresh(&self, _part: u64) -> Self {
        Self::with_clock(self.clock.at_zero())
    }
}

impl MemorySize for DecayedSum {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>()
    }
}

debug_by_accessors!(DecayedSum: half_life, now, sum);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    epoch: u64,
    sum: f64,
    count: f64,
    ignored: u64,
}

impl_persist!(KIND, DecayedSum);
