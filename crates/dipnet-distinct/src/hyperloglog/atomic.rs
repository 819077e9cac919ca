use alloc::boxed::Box;
use core::{
    fmt,
    sync::atomic::{AtomicU8, Ordering::Relaxed},
};

use dipnet_core::{Estimate, MemorySize};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{Backend, for_each_batch},
};

use super::{
    HyperLogLog, State,
    dense::{LeastRank, Registers, split},
    registers_of,
    sparse::Tokens,
};

/// A [`HyperLogLog`] that threads share, without a lock.
///
/// ```
/// use dipnet_distinct::{AtomicHyperLogLog, HyperLogLog, prelude::*};
///
/// let visitors = AtomicHyperLogLog::from(HyperLogLog::with_error(0.01, Seed::DEFAULT)?);
/// std::thread::scope(|scope| {
///     scope.spawn(|| visitors.update_batch(0..60_000));
///     scope.spawn(|| (40_000..100_000).for_each(|user| visitors.update(&user)));
/// });
/// assert!(visitors.distinct().contains(100_000));
/// let saved = visitors.snapshot().to_bytes();
/// # Ok::<(), dipnet_distinct::Error>(())
/// ```
///
/// # Guarantee
///
/// That of `HyperLogLog`, except that it has all of its registers from the start. So a small count
/// has the same relative error as a large one, and is not nearly exact.
///
/// A query or a [`snapshot`](Self::snapshot) counts every item whose update happened before it, and
/// perhaps some whose updates are under way. Once the updates have ended, a snapshot has the same
/// state as a plain sketch that took the same items, if those are enough for the plain one to have
/// changed to registers: a little over 3/16 · 2^precision.
///
/// # Cost
///
/// 2^precision bytes. An update reads one register, and writes only in the rare case that it raises
/// it, so threads seldom slow each other. A query copies all the registers.
///
/// It exists on targets that have 8-bit atomics.
pub struct AtomicHyperLogLog {
    // Registers only ever rise, and no other memory depends on them, so relaxed ordering is enough.
    seed: Seed,
    hasher: Fingerprinter,
    /// The bits of a fingerprint that are left after those that choose its register.
    suffix_bits: u32,
    ranks: Box<[AtomicU8]>,
}

impl AtomicHyperLogLog {
    /// Takes one occurrence of `item`.
    #[inline]
    pub fn update<T: Item + ?Sized>(&self, item: &T) {
        insert(&self.ranks, self.suffix_bits, self.hasher.fingerprint(item));
    }

    /// Takes each of `items`.
    pub fn update_batch<T: Item>(&self, items: impl IntoIterator<Item = T>) {
        let (backend, ranks, suffix_bits) = (Backend::current(), &*self.ranks, self.suffix_bits);
        for_each_batch(self.hasher, backend, items, |fingerprints| {
            backend.run(
                #[inline(always)]
                move || {
                    for &fingerprint in &*fingerprints {
                        insert(ranks, suffix_bits, fingerprint);
                    }
                },
            );
        });
    }

    /// The number of different items so far.
    pub fn distinct(&self) -> Estimate<u64> {
        self.snapshot().distinct()
    }

    /// A plain copy, to save or merge. Other threads may go on while it is taken.
    #[must_use]
    pub fn snapshot(&self) -> HyperLogLog {
        let ranks: Box<[u8]> = self.ranks.iter().map(|rank| rank.load(Relaxed)).collect();
        HyperLogLog {
            seed: self.seed,
            hasher: self.hasher,
            precision: self.precision(),
            // The estimator, and so the saved form, needs at least one register in use.
            state: if ranks.iter().all(|&rank| rank == 0) {
                State::Sparse(Tokens::new())
            } else {
                State::Dense(Registers::from_ranks(ranks))
            },
            least: LeastRank::new(self.precision()),
        }
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.ranks.fill_with(AtomicU8::default);
    }

    fn precision(&self) -> u8 {
        64 - self.suffix_bits as u8
    }
}

#[inline(always)]
fn insert(ranks: &[AtomicU8], suffix_bits: u32, fingerprint: u64) {
    let register = &ranks[(fingerprint >> suffix_bits) as usize];
    if fingerprint.trailing_zeros() >= register.load(Relaxed).into() {
        register.fetch_max(split(fingerprint, suffix_bits).1, Relaxed);
    }
}

impl From<HyperLogLog> for AtomicHyperLogLog {
    /// Keeps the sketch's precision, seed and items.
    fn from(sketch: HyperLogLog) -> Self {
        let registers = match sketch.state {
            State::Dense(registers) => registers,
            State::Sparse(tokens) => registers_of(&tokens, sketch.precision),
        };
        Self {
            seed: sketch.seed,
            hasher: sketch.hasher,
            suffix_bits: 64 - u32::from(sketch.precision),
            ranks: registers.ranks().iter().map(|&rank| rank.into()).collect(),
        }
    }
}

impl MemorySize for AtomicHyperLogLog {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.ranks.len()
    }
}

impl fmt::Debug for AtomicHyperLogLog {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AtomicHyperLogLog")
            .field("precision", &self.precision())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
