use alloc::vec::Vec;

use dipnet_core::{
    Error, MemorySize, Update,
    internal::{check, envelope::Kind},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    exact_sum::ExactSum,
    histogram::Histogram,
    impls::{batches_at_by_update, debug_by_accessors, extends_by_update},
};

const KIND: Kind = Kind {
    id: 0x0805,
    version: 1,
    name: "SlidingMean",
};

/// What is the exact mean of the values in the last k ticks?
///
/// ```
/// use dipnet_window::{SlidingMean, prelude::*};
///
/// let mut readings = SlidingMean::new(2)?;
/// readings.update_batch(&[1e17, 1.0, 2.0]);
/// assert_eq!(readings.mean(), Some(1.5));
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// The sum is kept without rounding, and only the mean is rounded. So no value leaves a trace once
/// it has left the window, and no sum overflows. A value that is not finite takes its tick, but is
/// otherwise [`ignored`](Self::ignored).
///
/// # Cost
///
/// 16 bytes for each value in the window. An update and `mean` take constant time, and `mean_last`
/// reads the values in range. For memory that grows only with the logarithm of the window, use
/// [`SlidingDeviation`](crate::SlidingDeviation).
#[derive(Clone)]
pub struct SlidingMean {
    clock: Clock,
    values: Histogram<f64>,
    sum: ExactSum,
    ignored: u64,
}

impl SlidingMean {
    /// A mean over `window` ticks.
    ///
    /// # Errors
    ///
    /// If `window` is 0.
    pub fn new(window: u64) -> Result<Self, Error> {
        Ok(Self::from_parts(
            Clock::new(window)?,
            Histogram::default(),
            0,
        ))
    }

    fn from_parts(clock: Clock, values: Histogram<f64>, ignored: u64) -> Self {
        Self {
            clock,
            sum: ExactSum::of(values.since(0).map(|&(_, value)| value)),
            values,
            ignored,
        }
    }

    /// Takes `value` at the given [tick](crate#time).
    #[inline]
    pub fn update_at(&mut self, tick: u64, value: &f64) {
        let now = self.arrive(tick);
        if value.is_finite() {
            self.values.push(now, *value);
            self.sum.add(*value);
        } else {
            self.ignored = self.ignored.saturating_add(1);
        }
    }

    batches_at_by_update!(f64);

    /// The mean of the values in the window, if there are any.
    pub fn mean(&self) -> Option<f64> {
        let count = self.count();
        (count > 0).then(|| self.sum.mean(count))
    }

    /// The mean of the values in the `last` ticks, if there are any.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn mean_last(&self, last: u64) -> Result<Option<f64>, Error> {
        let values = self.values.since(self.clock.start_of(last)?);
        let count = values.len() as u64;
        Ok((count > 0).then(|| ExactSum::of(values.map(|&(_, value)| value)).mean(count)))
    }

    /// The number of values in the window.
    pub fn count(&self) -> u64 {
        self.values.len() as u64
    }

    /// How many values so far were NaN or infinite.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        *self = Self::from_parts(self.clock.at_zero(), Histogram::default(), 0);
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        let start = self.clock.start();
        self.values.expire(start, |value| self.sum.add(-value));
    }

    fn to_wire(&self) -> Wire {
        Wire {
            clock: self.clock.to_wire(),
            ignored: self.ignored,
            values: self.values.to_wire(|&value| value),
        }
    }

    fn from_wire(wire: Wire, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        let values = Histogram::from_wire(wire.values, &clock, |_, value| {
            check::intact(value.is_finite(), "a value is not finite").map(|()| value)
        })?;
        Ok(Self::from_parts(clock, values, wire.ignored))
    }
}

impl Update<f64> for SlidingMean {
    #[inline]
    fn update(&mut self, value: &f64) {
        self.update_at(self.clock.next(), value);
    }
}

extends_by_update!(SlidingMean, f64);

impl MemorySize for SlidingMean {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.values.heap_bytes()
    }
}

debug_by_accessors!(SlidingMean: window, now, count);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    ignored: u64,
    values: Vec<(u64, f64)>,
}

impl_persist!(KIND, SlidingMean);
