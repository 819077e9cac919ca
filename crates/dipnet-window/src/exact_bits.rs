use alloc::vec::Vec;

use dipnet_core::{
    Error, MemorySize, Update,
    internal::{check, envelope::Kind},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    histogram::Histogram,
    impls::{batches_at_by_update, debug_by_accessors, extends_by_update},
};

const KIND: Kind = Kind {
    id: 0x0804,
    version: 1,
    name: "ExactBits",
};

/// Exactly how many ones were there in the last k ticks?
///
/// ```
/// use dipnet_window::{ExactBits, prelude::*};
///
/// let mut ones = ExactBits::new(4)?;
/// ones.update_batch(&[true, true, false, true, true]);
/// assert_eq!(ones.count(), 3);
/// assert_eq!(ones.count_last(3)?, 2);
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Cost
///
/// Up to 24 bytes for each 64 ticks, and 24 for each further one on the same tick. Stretches
/// without a one take nothing. An update and `count` take constant time, and `count_last` a binary
/// search. For memory that grows only with the logarithm of the window, use [`Dgim`](crate::Dgim).
#[derive(Clone)]
pub struct ExactBits {
    clock: Clock,
    words: Histogram<Word>,
    total: u64,
}

#[derive(Clone, Copy)]
struct Word {
    /// Bit i is the tick i before the word's own, so bit 0 is always set.
    bits: u64,
    /// The running total, this word included.
    total: u64,
}

impl ExactBits {
    /// A counter over `window` ticks.
    ///
    /// # Errors
    ///
    /// If `window` is 0.
    pub fn new(window: u64) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            words: Histogram::default(),
            total: 0,
        })
    }

    /// Takes `bit` at the given [tick](crate#time).
    #[inline]
    pub fn update_at(&mut self, tick: u64, bit: &bool) {
        let now = self.arrive(tick);
        if !*bit {
            return;
        }
        self.total += 1;
        let total = self.total;
        match self.words.newest_mut() {
            Some((last, word))
                if (1..=word.bits.leading_zeros().into()).contains(&(now - *last)) =>
            {
                let bits = word.bits << (now - *last) | 1;
                (*last, *word) = (now, Word { bits, total });
            }
            _ => self.words.push(now, Word { bits: 1, total }),
        }
    }

    batches_at_by_update!(bool);

    /// The ones in the window.
    pub fn count(&self) -> u64 {
        self.count_since(self.clock.start())
    }

    /// The ones in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn count_last(&self, last: u64) -> Result<u64, Error> {
        Ok(self.count_since(self.clock.start_of(last)?))
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.words = Histogram::default();
        self.total = 0;
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        self.words.expire(self.clock.start(), drop);
    }

    fn count_since(&self, start: u64) -> u64 {
        self.words.since(start).next().map_or(0, |(last, word)| {
            let in_range = word.bits << 63_u64.saturating_sub(last - start);
            self.total - word.total + u64::from(in_range.count_ones())
        })
    }

    fn to_wire(&self) -> Wire {
        Wire {
            clock: self.clock.to_wire(),
            words: self.words.to_wire(|word| word.bits),
        }
    }

    fn from_wire(wire: Wire, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        let (mut total, mut previous) = (0, 0);
        let words = Histogram::from_wire(wire.words, &clock, |last, bits| {
            check::intact(
                bits & 1 == 1 && u64::from(bits.ilog2()) <= last - previous,
                "a word's bits do not fit its tick",
            )?;
            previous = last;
            total += u64::from(bits.count_ones());
            Ok(Word { bits, total })
        })?;
        Ok(Self {
            clock,
            words,
            total,
        })
    }
}

impl Update<bool> for ExactBits {
    #[inline]
    fn update(&mut self, bit: &bool) {
        self.update_at(self.clock.next(), bit);
    }
}

extends_by_update!(ExactBits, bool);

impl MemorySize for ExactBits {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.words.heap_bytes()
    }
}

debug_by_accessors!(ExactBits: window, now, count);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    words: Vec<(u64, u64)>,
}

impl_persist!(KIND, ExactBits);
