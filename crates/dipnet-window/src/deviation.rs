use dipnet_core::{Error, Estimate, MemorySize, Update, internal::envelope::Kind};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{batches_at_by_update, debug_by_accessors, extends_by_update},
    partials::{Partial, Partials, PartialsWire, check_epsilon},
    spread::{MAX_VALUE, Spread},
};

const KIND: Kind = Kind {
    id: 0x0808,
    version: 1,
    name: "SlidingDeviation",
};

/// What are the mean and the standard deviation of the values in the last k ticks?
///
/// ```
/// use dipnet_window::{SlidingDeviation, prelude::*};
///
/// let mut degrees = SlidingDeviation::with_error(10_000, 0.05)?;
/// for second in 0..50_000 {
///     degrees.update_at(second, if second % 2 == 0 { &-3.0 } else { &5.0 });
/// }
/// assert!(degrees.mean().unwrap().contains(1.0));
/// assert!(degrees.deviation_last(600)?.unwrap().contains(4.0));
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// For every k up to the window, each interval holds the truth, rounding included. Those of the
/// mean and the deviation are at most [`epsilon`](Self::epsilon) times the true deviation wide,
/// plus an allowance for rounding of about 10⁻¹⁵ of the values' magnitude for each bucket, and for
/// each further value on the same tick. Deviations under 10⁻¹⁵⁰ are not told apart. The variance
/// divides by the number of values, and not by one less.
///
/// Values may have either sign. One that is NaN or above 10¹⁴⁰ in magnitude takes its tick, but is
/// otherwise [`ignored`](Self::ignored).
///
/// # Cost
///
/// Buckets of 48 bytes: O(1/`epsilon`) for each doubling of the count or of the squared error,
/// going back in time. An update takes constant time on average. A query reads the buckets in
/// range.
///
/// # Source
///
/// The buckets are those of Babcock, Datar, Motwani and O'Callaghan, "Maintaining variance and
/// k-medians over data stream windows", 2003. The rule for merging them differs, so that the bound
/// also holds when the number of values in range is not known.
#[derive(Clone)]
pub struct SlidingDeviation {
    clock: Clock,
    epsilon: f64,
    spreads: Partials<Spread>,
    ignored: u64,
}

impl SlidingDeviation {
    /// A summary of `window` ticks, whose mean and deviation are off by at most `epsilon` times the
    /// deviation.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `epsilon` is at least 10⁻⁶ and below 1.
    pub fn with_error(window: u64, epsilon: f64) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            epsilon: check_epsilon(epsilon)?,
            spreads: Partials::new(),
            ignored: 0,
        })
    }

    /// Takes `value` at the given [tick](crate#time).
    #[inline]
    pub fn update_at(&mut self, tick: u64, value: &f64) {
        let now = self.arrive(tick);
        if value.abs() <= MAX_VALUE {
            self.spreads
                .add(now, Spread::of(*value), self.epsilon / 2.0);
        } else {
            self.ignored = self.ignored.saturating_add(1);
        }
    }

    batches_at_by_update!(f64);

    /// The mean of the values in the window, if there are any.
    pub fn mean(&self) -> Option<Estimate<f64>> {
        self.spreads.since(self.clock.start()).mean()
    }

    /// The mean of the values in the `last` ticks, if there are any.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn mean_last(&self, last: u64) -> Result<Option<Estimate<f64>>, Error> {
        Ok(self.spreads.since(self.clock.start_of(last)?).mean())
    }

    /// The standard deviation of the values in the window, if there are any.
    pub fn deviation(&self) -> Option<Estimate<f64>> {
        self.spreads.since(self.clock.start()).deviation()
    }

    /// The standard deviation of the values in the `last` ticks, if there are any.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn deviation_last(&self, last: u64) -> Result<Option<Estimate<f64>>, Error> {
        Ok(self.spreads.since(self.clock.start_of(last)?).deviation())
    }

    /// The variance of the values in the window, if there are any.
    pub fn variance(&self) -> Option<Estimate<f64>> {
        self.spreads.since(self.clock.start()).variance()
    }

    /// The variance of the values in the `last` ticks, if there are any.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn variance_last(&self, last: u64) -> Result<Option<Estimate<f64>>, Error> {
        Ok(self.spreads.since(self.clock.start_of(last)?).variance())
    }

    /// The most that the width of a mean's or a deviation's interval can be, as a share of the
    /// true deviation.
    pub fn epsilon(&self) -> f64 {
        self.epsilon
    }

    /// The number of buckets held now.
    pub fn buckets(&self) -> usize {
        self.spreads.buckets()
    }

    /// How many values so far were NaN or too large.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.spreads = Partials::new();
        self.ignored = 0;
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        self.spreads.expire(self.clock.start());
    }

    fn to_wire(&self) -> Wire {
        Wire {
            clock: self.clock.to_wire(),
            epsilon: self.epsilon,
            ignored: self.ignored,
            spreads: self.spreads.to_wire(),
        }
    }

    fn from_wire(wire: Wire, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        Ok(Self {
            clock,
            epsilon: check_epsilon(wire.epsilon)?,
            spreads: Partials::from_wire(wire.spreads, &clock)?,
            ignored: wire.ignored,
        })
    }
}

impl Update<f64> for SlidingDeviation {
    #[inline]
    fn update(&mut self, value: &f64) {
        self.update_at(self.clock.next(), value);
    }
}

extends_by_update!(SlidingDeviation, f64);

impl MemorySize for SlidingDeviation {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.spreads.heap_bytes()
    }
}

debug_by_accessors!(SlidingDeviation: window, now, epsilon, buckets);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    epsilon: f64,
    ignored: u64,
    spreads: PartialsWire<<Spread as Partial>::Wire>,
}

impl_persist!(KIND, SlidingDeviation);
