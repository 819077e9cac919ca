use dipnet_core::{
    CashRegister, Error, Estimate, MemorySize, Update, UpdateWeighted,
    internal::{
        envelope::{self, Kind},
        wire,
    },
};
use dipnet_hash::internal::{impl_persist, is_shorter};
use serde::Serialize;

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{batches_at_by_update, debug_by_accessors},
    interval::saturate,
    ones::{Ones, OnesWire, PerSize},
    packed::for_each_packed,
};

const KIND: Kind = Kind {
    id: 0x0801,
    version: 1,
    name: "Dgim",
};

/// How many ones were there in the last k ticks?
///
/// ```
/// use dipnet_window::{Dgim, prelude::*};
///
/// let mut ones = Dgim::with_buckets(16, 2)?;
/// ones.update_batch(&[true; 10]);
/// assert_eq!(ones.count().to_string(), "8 in [7, 10]");
/// assert_eq!(ones.count_last(1)?.to_string(), "1");
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// For every k up to the window, the interval holds the true count and is at most
/// [`epsilon`](Self::epsilon) times that count wide. Counts below [`per_size`](Self::per_size) are
/// exact.
///
/// # Cost
///
/// With r = `per_size` and n ones in the window, about r·log₂(n/r) + r buckets of 8 bytes: under
/// 4 KiB for a billion ones at `epsilon` 0.1. A single one moves 2r buckets on average, and a
/// weight of any size takes at most one pass over them. `update_batch` and
/// [`update_words`](Self::update_words) make one such pass for thousands of bits.
/// A query takes O(log n).
///
/// # Source
///
/// Datar, Gionis, Indyk and Motwani, "Maintaining stream statistics over sliding windows", 2002.
#[derive(Clone, PartialEq, Eq)]
pub struct Dgim {
    clock: Clock,
    per_size: PerSize,
    ones: Ones,
}

impl Dgim {
    /// A counter over `window` ticks, both ends of whose intervals are within a share `epsilon` of
    /// the truth. It keeps up to ⌈1/`epsilon`⌉ + 1 buckets of each size.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `epsilon` is above 2⁻²⁴ and below 1.
    pub fn with_error(window: u64, epsilon: f64) -> Result<Self, Error> {
        Self::with_buckets(window, PerSize::for_error("epsilon", epsilon)?.get())
    }

    /// A counter over `window` ticks, with up to `per_size` buckets of each size.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `per_size` is from 2 to 2²⁴.
    pub fn with_buckets(window: u64, per_size: usize) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            per_size: PerSize::new(per_size)?,
            ones: Ones::default(),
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
        if *bit {
            self.ones.add(now, weight, self.per_size);
        }
    }

    /// Takes 64 bits from each of `words`, the least significant first, as `update` would. This is
    /// the fastest path.
    ///
    /// ```
    /// let mut ones = dipnet_window::Dgim::with_error(1000, 0.1)?;
    /// ones.update_words(&[0b111, 1 << 63]);
    /// assert_eq!((ones.now(), ones.count().value()), (128, 4));
    /// assert_eq!(ones.count_last(1)?.value(), 1);
    /// # Ok::<(), dipnet_window::Error>(())
    /// ```
    pub fn update_words(&mut self, words: &[u64]) {
        self.take_packed(words, 64 * words.len() as u64);
    }

    /// The ones in the window.
    #[inline]
    pub fn count(&self) -> Estimate<u64> {
        self.count_since(self.clock.start())
    }

    /// The ones in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    #[inline]
    pub fn count_last(&self, last: u64) -> Result<Estimate<u64>, Error> {
        Ok(self.count_since(self.clock.start_of(last)?))
    }

    /// The most that an interval's width can be, as a share of the true count: 1/(`per_size` − 1).
    pub fn epsilon(&self) -> f64 {
        self.per_size.epsilon()
    }

    /// The most buckets of one size.
    pub fn per_size(&self) -> usize {
        self.per_size.get()
    }

    /// The number of buckets held now.
    pub fn buckets(&self) -> usize {
        self.ones.buckets()
    }

    /// Each bucket's size and last tick, the oldest first. A size is the number of ones that the
    /// bucket stands for, and stops at `u64::MAX`. The tick is that of the newest of them.
    ///
    /// ```
    /// use dipnet_window::{Dgim, prelude::*};
    ///
    /// let mut ones = Dgim::with_buckets(16, 2)?;
    /// ones.update_batch(&[true; 10]);
    /// assert_eq!(Vec::from_iter(ones.iter_buckets()), [(4, 4), (2, 6), (2, 8), (1, 9), (1, 10)]);
    /// # Ok::<(), dipnet_window::Error>(())
    /// ```
    pub fn iter_buckets(&self) -> impl Iterator<Item = (u64, u64)> {
        self.ones
            .iter(self.per_size)
            .map(|(size, tick)| (saturate(size), tick))
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.ones = Ones::default();
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        self.ones.expire(self.clock.start(), self.per_size);
    }

    #[inline]
    fn count_since(&self, start: u64) -> Estimate<u64> {
        self.ones.since(start, self.per_size).to_estimate()
    }

    /// Takes the first `len` bits of `words`, whose others are zero.
    fn take_packed(&mut self, words: &[u64], len: u64) {
        self.ones.add_packed(&self.clock, words, self.per_size);
        self.advance_to(self.now().saturating_add(len));
    }

    fn to_wire(&self) -> Wire {
        Wire {
            clock: self.clock.to_wire(),
            per_size: self.per_size.to_wire(),
            ones: self.ones.to_wire(&self.clock, self.per_size),
        }
    }

    fn open(bytes: &[u8], _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let body = envelope::open_from(KIND.version, KIND, bytes)?.body;
        let ((clock, per_size), ones) = wire::decode_front(body)?;
        let (clock, per_size) = (Clock::from_wire(clock)?, PerSize::from_wire(per_size)?);
        Ok(Self {
            clock,
            per_size,
            ones: Ones::from_wire(OnesWire::decode(ones)?, &clock, per_size)?,
        })
    }
}

impl Update<bool> for Dgim {
    #[inline]
    fn update(&mut self, bit: &bool) {
        self.update_at(self.clock.next(), bit);
    }

    #[inline]
    fn update_batch<'a>(&mut self, bits: impl IntoIterator<Item = &'a bool>) {
        self.extend(bits.into_iter().copied());
    }
}

impl UpdateWeighted<bool> for Dgim {
    type Model = CashRegister;

    /// Takes `weight` copies of `bit`, all at the next tick.
    #[inline]
    fn update_weighted(&mut self, bit: &bool, weight: u64) {
        self.update_weighted_at(self.clock.next(), bit, weight);
    }
}

impl Extend<bool> for Dgim {
    #[inline]
    fn extend<I: IntoIterator<Item = bool>>(&mut self, bits: I) {
        let bits = bits.into_iter();
        if is_shorter(&bits, 128) {
            return bits.for_each(|bit| self.update(&bit));
        }
        for_each_packed(bits, |words, len| self.take_packed(words, len));
    }
}

impl MemorySize for Dgim {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.ones.heap_bytes()
    }
}

debug_by_accessors!(Dgim: window, now, per_size, buckets);

#[derive(Serialize)]
struct Wire {
    clock: ClockWire,
    per_size: u32,
    ones: OnesWire,
}

impl_persist!(open = Self::open, KIND, Dgim);
