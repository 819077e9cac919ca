//! Adds up repeated keys on their way to a linear sketch, for as long as that saves time.

use core::hint::select_unpredictable;

use dipnet_hash::{
    Fingerprinter, Item,
    internal::{self, BATCH, Backend},
};

/// The tally lives on the stack: 32 KiB, or 2 KiB on bare metal.
const SLOTS: usize = if cfg!(target_os = "none") { 256 } else { 4096 };

/// The bits of a fingerprint that choose its slot. The slot need not keep them, so its count takes
/// their place.
const LOW: u64 = SLOTS as u64 - 1;

/// The most that the counts of one batch add up to.
pub(crate) const MAX_BATCH_WEIGHT: u64 = BATCH as u64 * LOW;

/// The time to put one key through the tally, where adding to one row of a Count-Min takes 1.
const TALLY_COST: usize = 3;

/// How many batches go by before the tally starts, and between two looks at whether it pays.
const TRIAL: usize = 2 * SLOTS / BATCH;

/// How many batches go round a tally that did not pay, before its next trial.
const REST: usize = 64 * TRIAL;

/// Up to [`BATCH`] fingerprints, and how often each occurred.
#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub(crate) fingerprints: &'a [u64],
    /// `None` if each occurred once.
    pub(crate) counts: Option<&'a [u64]>,
}

impl Batch<'_> {
    /// The sum of the counts.
    #[inline]
    pub(crate) fn weight(&self) -> u64 {
        let once_each = self.fingerprints.len() as u64;
        self.counts.map_or(once_each, |counts| counts.iter().sum())
    }
}

/// Whether a tally is worth a trial, for a sketch that takes `cost` for each key.
pub(crate) fn may_pay(cost: usize) -> bool {
    cost > 2 * TALLY_COST
}

/// Hands `consume` all of `items`, in any order. `cost` is its time for one key, in the unit of
/// [`TALLY_COST`].
#[inline(always)]
pub(crate) fn for_each_batch<T: Item>(
    hasher: Fingerprinter,
    backend: Backend,
    cost: usize,
    items: impl IntoIterator<Item = T>,
    mut consume: impl FnMut(Batch<'_>),
) {
    let mut tally = None;
    let mut resting = if may_pay(cost) { TRIAL } else { usize::MAX };
    internal::for_each_batch(hasher, backend, items, |fingerprints| {
        if resting > 0 {
            resting -= 1;
            return consume(Batch {
                fingerprints,
                counts: None,
            });
        }
        let tally = tally.get_or_insert_with(Tally::new);
        tally.take(backend, fingerprints, &mut consume);
        if tally.fails_trial(cost) {
            resting = REST;
        }
    });
    if let Some(tally) = &mut tally {
        tally.drain(backend, &mut consume);
    }
}

/// A direct-mapped cache of counts. A key that finds another in its slot evicts it.
struct Tally {
    slots: [u64; SLOTS],
    /// What evicted slots held. There is room for a full batch on top of an unfinished one.
    evicted: [u64; 2 * BATCH],
    /// For each of those, a word whose low bits are the slot's number.
    origins: [u64; 2 * BATCH],
    waiting: usize,
    trial_batches: usize,
    trial_evictions: usize,
}

impl Tally {
    fn new() -> Self {
        Self {
            slots: [0; SLOTS],
            evicted: [0; 2 * BATCH],
            origins: [0; 2 * BATCH],
            waiting: 0,
            trial_batches: 0,
            trial_evictions: 0,
        }
    }

    fn take(&mut self, backend: Backend, fingerprints: &[u64], consume: &mut dyn FnMut(Batch<'_>)) {
        let mut waiting = self.waiting;
        // Hits and misses are unpredictable, so every key writes an eviction and a miss keeps it.
        for &fingerprint in fingerprints {
            let slot = &mut self.slots[(fingerprint & LOW) as usize];
            let (held, fresh) = (*slot, fingerprint & !LOW);
            // The difference is the count if the key is the same. A full count is evicted too.
            let is_hit = held.wrapping_sub(fresh) < LOW;
            *slot = select_unpredictable(is_hit, held, fresh) + 1;
            self.evicted[waiting % (2 * BATCH)] = held;
            self.origins[waiting % (2 * BATCH)] = fingerprint;
            waiting += usize::from(!is_hit);
        }
        self.trial_batches += 1;
        self.trial_evictions += waiting - self.waiting;
        self.waiting = waiting;
        if waiting >= BATCH {
            self.release(backend, BATCH, consume);
        }
    }

    /// Whether a trial has just ended, in which the tally cost more than it saved.
    fn fails_trial(&mut self, cost: usize) -> bool {
        if self.trial_batches < TRIAL {
            return false;
        }
        let hits = TRIAL * BATCH - self.trial_evictions;
        (self.trial_batches, self.trial_evictions) = (0, 0);
        hits * cost < TRIAL * BATCH * TALLY_COST
    }

    fn drain(&mut self, backend: Backend, consume: &mut dyn FnMut(Batch<'_>)) {
        for number in 0..SLOTS {
            self.evicted[self.waiting] = self.slots[number];
            self.origins[self.waiting] = number as u64;
            self.waiting += usize::from(self.slots[number] != 0);
            if self.waiting == BATCH {
                self.release(backend, BATCH, consume);
            }
        }
        self.release(backend, self.waiting, consume);
    }

    /// Passes on the last `len` evictions. A slot that was empty passes on a count of 0.
    fn release(&mut self, backend: Backend, len: usize, consume: &mut dyn FnMut(Batch<'_>)) {
        self.waiting -= len;
        let counts = &mut self.evicted[self.waiting..][..len];
        let fingerprints = &mut self.origins[self.waiting..][..len];
        backend.run(
            #[inline(always)]
            || {
                for (held, origin) in counts.iter_mut().zip(&mut *fingerprints) {
                    *origin = (*held & !LOW) | (*origin & LOW);
                    *held &= LOW;
                }
            },
        );
        consume(Batch {
            fingerprints,
            counts: Some(counts),
        });
    }
}
