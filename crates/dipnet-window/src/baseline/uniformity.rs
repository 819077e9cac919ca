use dipnet_core::{
    Error, MemorySize, Update,
    internal::{check, envelope::Kind},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{batches_at_by_update, debug_by_accessors, extends_by_update},
};

const KIND: Kind = Kind {
    id: 0x0806,
    version: 1,
    name: "UniformityEstimate",
};

/// Guesses the ones in the last k ticks by assuming that their rate has never changed.
///
/// It has no guarantee, and is wrong by any amount once the rate does change. It allocates nothing.
///
/// ```
/// use dipnet_window::{baseline::UniformityEstimate, prelude::*};
///
/// let mut ones = UniformityEstimate::new(2)?;
/// ones.update_batch(&[true, true, false, false]);
/// assert_eq!(ones.count(), 1.0); // The truth is 0.
/// # Ok::<(), dipnet_window::Error>(())
/// ```
#[derive(Clone)]
pub struct UniformityEstimate {
    clock: Clock,
    first_tick: Option<u64>,
    ones: u64,
}

impl UniformityEstimate {
    /// A guesser for `window` ticks.
    ///
    /// # Errors
    ///
    /// If `window` is 0.
    pub fn new(window: u64) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            first_tick: None,
            ones: 0,
        })
    }

    /// Takes `bit` at the given [tick](crate#time).
    pub fn update_at(&mut self, tick: u64, bit: &bool) {
        let now = self.arrive(tick);
        self.first_tick.get_or_insert(now);
        self.ones = self.ones.saturating_add(u64::from(*bit));
    }

    batches_at_by_update!(bool);

    /// A guess at the ones in the window.
    pub fn count(&self) -> f64 {
        self.count_since(self.clock.start())
    }

    /// A guess at the ones in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn count_last(&self, last: u64) -> Result<f64, Error> {
        Ok(self.count_since(self.clock.start_of(last)?))
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        (self.first_tick, self.ones) = (None, 0);
    }

    clock_methods!();

    /// Never forgetting is this method's flaw.
    fn expire(&mut self) {}

    fn count_since(&self, start: u64) -> f64 {
        let ticks_since = |tick| (self.now() - tick) as f64 + 1.0;
        self.first_tick.map_or(0.0, |first| {
            self.ones as f64 * ticks_since(start.max(first)) / ticks_since(first)
        })
    }

    fn to_wire(&self) -> Wire {
        Wire {
            clock: self.clock.to_wire(),
            first_tick: self.first_tick,
            ones: self.ones,
        }
    }

    fn from_wire(wire: Wire, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        check::intact(
            wire.first_tick <= Some(clock.now()),
            "the first tick is in the future",
        )?;
        Ok(Self {
            clock,
            first_tick: wire.first_tick,
            ones: wire.ones,
        })
    }
}

impl Update<bool> for UniformityEstimate {
    fn update(&mut self, bit: &bool) {
        self.update_at(self.clock.next(), bit);
    }
}

extends_by_update!(UniformityEstimate, bool);

impl MemorySize for UniformityEstimate {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>()
    }
}

debug_by_accessors!(UniformityEstimate: window, now);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    first_tick: Option<u64>,
    ones: u64,
}

impl_persist!(KIND, UniformityEstimate);
