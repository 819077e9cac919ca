use alloc::vec::Vec;

use dipnet_core::{
    Error, Estimate, MemorySize, Update,
    internal::{check, envelope::Kind, memory},
};
use dipnet_hash::internal::impl_persist;
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{batches_at_by_update, debug_by_accessors, extends_by_update},
    interval::Interval,
    ones::{Ones, OnesWire, PerSize},
};

const KIND: Kind = Kind {
    id: 0x0802,
    version: 1,
    name: "BitwiseSum",
};

/// What do the whole numbers of the last k ticks add up to? It keeps one [`Dgim`](crate::Dgim) for
/// each binary digit.
///
/// It suits values of a few bits. For larger ones, [`SlidingSum`](crate::SlidingSum) is faster.
///
/// ```
/// use dipnet_window::{BitwiseSum, prelude::*};
///
/// let mut retries = BitwiseSum::with_error(3, 0.1)?;
/// retries.update_batch(&[7, 1, 0, 2]);
/// assert_eq!(retries.sum().value(), 3);
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// For every k up to the window, the interval holds the true sum and is at most
/// [`epsilon`](Self::epsilon) times that sum wide.
///
/// # Cost
///
/// That of a `Dgim` for each digit of the largest value so far.
///
/// # Source
///
/// Leskovec, Rajaraman and Ullman, *Mining of Massive Datasets*, chapter 4.
#[derive(Clone, PartialEq, Eq)]
pub struct BitwiseSum {
    clock: Clock,
    per_size: PerSize,
    digits: Vec<Ones>,
}

impl BitwiseSum {
    /// A sum over `window` ticks, both ends of whose intervals are within a share `epsilon` of the
    /// truth.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `epsilon` is above 2⁻²⁴ and below 1.
    pub fn with_error(window: u64, epsilon: f64) -> Result<Self, Error> {
        Self::with_buckets(window, PerSize::for_error("epsilon", epsilon)?.get())
    }

    /// A sum over `window` ticks, with up to `per_size` buckets of each size for each digit.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `per_size` is from 2 to 2²⁴.
    pub fn with_buckets(window: u64, per_size: usize) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            per_size: PerSize::new(per_size)?,
            digits: Vec::new(),
        })
    }

    /// Takes `value` at the given [tick](crate#time).
    pub fn update_at(&mut self, tick: u64, value: &u64) {
        let now = self.arrive(tick);
        let mut rest = *value;
        let len = (u64::BITS - rest.leading_zeros()) as usize;
        if len > self.digits.len() {
            self.digits.resize_with(len, Ones::default);
        }
        while rest != 0 {
            self.digits[rest.trailing_zeros() as usize].add(now, 1, self.per_size);
            rest &= rest - 1;
        }
    }

    batches_at_by_update!(u64);

    /// The sum of the values in the window.
    pub fn sum(&self) -> Estimate<u64> {
        self.sum_since(self.clock.start())
    }

    /// The sum of the values in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn sum_last(&self, last: u64) -> Result<Estimate<u64>, Error> {
        Ok(self.sum_since(self.clock.start_of(last)?))
    }

    /// The most that an interval's width can be, as a share of the true sum.
    pub fn epsilon(&self) -> f64 {
        self.per_size.epsilon()
    }

    /// The most buckets of one size for each digit.
    pub fn per_size(&self) -> usize {
        self.per_size.get()
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.digits = Vec::new();
    }

    clock_methods!();

    fn expire(&mut self) {
        for ones in &mut self.digits {
            ones.expire(self.clock.start(), self.per_size);
        }
    }

    fn sum_since(&self, start: u64) -> Estimate<u64> {
        let append = |higher: u128, digit| higher.saturating_mul(2).saturating_add(digit);
        let mut sum = Interval::exact(0);
        for ones in self.digits.iter().rev() {
            let count = ones.since(start, self.per_size);
            sum.lower = append(sum.lower, count.lower);
            sum.upper = append(sum.upper, count.upper);
        }
        sum.to_estimate()
    }

    fn to_wire(&self) -> Wire {
        let save = |ones: &Ones| ones.to_wire(&self.clock, self.per_size);
        Wire {
            clock: self.clock.to_wire(),
            per_size: self.per_size.to_wire(),
            digits: self.digits.iter().map(save).collect(),
        }
    }

    fn from_wire(wire: Wire, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        let per_size = PerSize::from_wire(wire.per_size)?;
        check::intact(wire.digits.len() <= 64, "there are more than 64 digits")?;
        let open = |ones| Ones::from_wire(ones, &clock, per_size);
        let digits = wire.digits.into_iter().map(open);
        Ok(Self {
            clock,
            per_size,
            digits: digits.collect::<Result<_, _>>()?,
        })
    }
}

impl Update<u64> for BitwiseSum {
    fn update(&mut self, value: &u64) {
        self.update_at(self.clock.next(), value);
    }
}

extends_by_update!(BitwiseSum, u64);

impl MemorySize for BitwiseSum {
    fn memory_bytes(&self) -> usize {
        let buckets: usize = self.digits.iter().map(Ones::heap_bytes).sum();
        size_of::<Self>() + memory::of_vec(&self.digits) + buckets
    }
}

debug_by_accessors!(BitwiseSum: window, now, per_size);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    per_size: u32,
    digits: Vec<OnesWire>,
}

impl_persist!(KIND, BitwiseSum);
