//! The slots of a MinHash signature.
//!
//! In each round an item throws a value at a random slot, and in the final round at every slot, so
//! that even one item leaves none empty. A slot keeps the least value, and a value's high bits are
//! its round. Once every slot has a value from an earlier round, no later round can change anything,
//! so in a large set an item costs one throw or none.
//!
//! With k slots the paper has k rounds before the final one. Here there are k/8, because vectors
//! make the final round the cheaper way to fill the slots of a small set.

use alloc::{boxed::Box, vec, vec::Vec};
use core::iter;

use dipnet_core::{Error, internal::check};
use dipnet_hash::internal::Backend;

use crate::batch::{self, SIEVE};

pub(super) const MAX_HASHES: usize = 1 << 20;

/// Above every value, since its high bits are past the final round. No slot has its top bit set.
const EMPTY: u64 = u64::MAX >> 1;

/// The slots for which the final round is played at once. Their least words fit in registers.
const GROUP: usize = 64;

/// A batch is sifted once no more than one in so many of its items would pass.
const SELECTIVE: u64 = 16;

#[derive(Clone)]
pub(super) struct Signature {
    slots: Box<[u64]>,
    /// The bits of a value that are below its round.
    value_bits: u32,
    /// No slot is above this. It may lag, so it is no part of the state.
    ceiling: u64,
    throws_since_scan: usize,
}

impl Signature {
    pub(super) fn new(hashes: usize) -> Self {
        Self::around(vec![EMPTY; hashes])
    }

    fn around(slots: Vec<u64>) -> Self {
        Self {
            value_bits: 61 - slots.len().ilog2(),
            slots: slots.into(),
            ceiling: EMPTY,
            throws_since_scan: 0,
        }
    }

    pub(super) fn load(slots: Vec<u64>) -> Result<Self, Error> {
        let mut signature = Self::around(slots);
        signature.scan();
        check::intact(
            signature.ceiling >> signature.value_bits <= signature.final_round()
                || signature.slots.iter().all(|&slot| slot == EMPTY),
            "a slot's round is out of range",
        )?;
        Ok(signature)
    }

    #[inline]
    pub(super) fn slots(&self) -> &[u64] {
        &self.slots
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.slots[0] == EMPTY
    }

    pub(super) fn clear(&mut self) {
        self.slots.fill(EMPTY);
        (self.ceiling, self.throws_since_scan) = (EMPTY, 0);
    }

    /// The number of slots that hold the same value in `other`, which has as many.
    #[inline]
    pub(super) fn count_same(&self, other: &Self) -> usize {
        let pairs = iter::zip(&self.slots, &other.slots);
        Backend::current().run(
            #[inline(always)]
            || {
                pairs
                    .map(|(ours, theirs)| usize::from(ours == theirs))
                    .sum()
            },
        )
    }

    pub(super) fn merge(&mut self, other: &Self) {
        let pairs = iter::zip(&mut self.slots, &other.slots);
        Backend::current().run(
            #[inline(always)]
            || pairs.for_each(|(ours, theirs)| lower(ours, *theirs)),
        );
        self.ceiling = self.ceiling.min(other.ceiling);
    }

    #[inline(always)]
    fn value_mask(&self) -> u64 {
        (1 << self.value_bits) - 1
    }

    #[inline(always)]
    fn final_round(&self) -> u64 {
        self.slots.len().div_ceil(8) as u64
    }

    /// The last round that can change a slot.
    #[inline(always)]
    fn last_round(&self) -> u64 {
        (self.ceiling >> self.value_bits).min(self.final_round())
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, fingerprint: u64) {
        if fingerprint & self.value_mask() < self.ceiling {
            self.play_all_rounds(fingerprint);
        }
    }

    /// Plays one item's rounds, one after another.
    #[inline(never)]
    fn play_all_rounds(&mut self, fingerprint: u64) {
        let (last, mask) = (self.last_round(), self.value_mask());
        throw(&mut self.slots, fingerprint, fingerprint & mask);
        let (rounds, step) = (last.min(self.final_round() - 1), mask + 1);
        for round in 1..rounds + 1 {
            let hash = rehash(fingerprint, round);
            throw(&mut self.slots, hash, (round * step) | hash & mask);
        }
        if last > rounds {
            self.play_final_round(&[fingerprint]);
        }
        self.count_throws(last as usize + 1);
    }

    /// Takes at least one item. The values have only 32 bits, which is plenty for the few dozen items
    /// that can win with them.
    #[inline(never)]
    fn play_final_round(&mut self, fingerprints: &[u64]) {
        let round = self.final_round();
        let (high_bits, slots) = (round << self.value_bits, &mut *self.slots);
        Backend::current().run(
            #[inline(always)]
            move || {
                for (first, slots) in (0_u32..).step_by(GROUP).zip(slots.chunks_mut(GROUP)) {
                    let mut least = [u32::MAX; GROUP];
                    for &fingerprint in fingerprints {
                        let hash = rehash(fingerprint, round);
                        let stride = (hash >> 32) as u32;
                        let mut word = (hash as u32).wrapping_add(first.wrapping_mul(stride));
                        for least in &mut least {
                            *least = (*least).min(scramble(word));
                            word = word.wrapping_add(stride);
                        }
                    }
                    for (slot, &least) in iter::zip(slots, &least) {
                        lower(slot, high_bits | u64::from(least));
                    }
                }
            },
        );
    }

    /// Takes at least one item, and plays each round for all, so that the early rounds of all spare the later ones.
    pub(super) fn insert_batch(&mut self, backend: Backend, fingerprints: &[u64]) {
        backend.run(
            #[inline(always)]
            || {
                let mask = self.value_mask();
                if self.ceiling <= mask / SELECTIVE {
                    return self.insert_few(fingerprints);
                }
                let slots = &mut *self.slots;
                for &fingerprint in fingerprints {
                    throw(slots, fingerprint, fingerprint & mask);
                }
                for round in 1.. {
                    self.count_throws(fingerprints.len());
                    if round > self.last_round() {
                        return;
                    }
                    if round == self.final_round() {
                        return self.play_final_round(fingerprints);
                    }
                    let (high_bits, slots) = (round << self.value_bits, &mut *self.slots);
                    for &fingerprint in fingerprints {
                        let hash = rehash(fingerprint, round);
                        throw(slots, hash, high_bits | hash & mask);
                    }
                }
            },
        );
    }

    /// Whether every slot was filled in round 0, so that no item goes on to another round.
    #[inline(always)]
    pub(super) fn is_settled(&self) -> bool {
        self.ceiling <= self.value_mask()
    }

    /// Takes a batch of which few are under the ceiling, which is in round 0.
    #[inline(always)]
    fn insert_few(&mut self, fingerprints: &[u64]) {
        let (mask, ceiling) = (self.value_mask(), self.ceiling);
        let (groups, rest) = fingerprints.as_chunks::<SIEVE>();
        let mut throws = 0;
        for group in groups {
            // Both are below 2⁶³, and AVX2 compares only signed words.
            for item in batch::sift(group, |item| ((item & mask) as i64) < ceiling as i64) {
                throw(&mut self.slots, item, item & mask);
                throws += 1;
            }
        }
        self.count_throws(throws);
        rest.iter().for_each(|&item| self.insert(item));
    }

    /// Lowers the ceiling after as many throws as there are slots, which pay for the scan.
    #[inline(always)]
    fn count_throws(&mut self, throws: usize) {
        self.throws_since_scan += throws;
        if self.throws_since_scan >= self.slots.len() {
            self.scan();
        }
    }

    /// Finds the ceiling from the slots' high halves, of which vectors compare twice as many at once.
    #[inline(never)]
    fn scan(&mut self) {
        let halves = self.slots.iter().map(|&slot| (slot >> 32) as u32);
        let greatest = Backend::current().run(
            #[inline(always)]
            || halves.fold(0, u32::max),
        );
        self.ceiling = u64::from(greatest) << 32 | u64::from(u32::MAX);
        self.throws_since_scan = 0;
    }
}

/// Offers `value` to the slot that the high bits of `hash` choose.
#[inline(always)]
fn throw(slots: &mut [u64], hash: u64, value: u64) {
    let slot = &mut slots[((u128::from(hash) * slots.len() as u128) >> 64) as usize];
    *slot = (*slot).min(value);
}

/// Makes `slot` the lesser of itself and `value`, in a loop over slots. From `min` the compiler makes
/// a masked store there, which is several times as slow on AMD's processors.
#[inline(always)]
fn lower(slot: &mut u64, value: u64) {
    let change = value.wrapping_sub(*slot).cast_signed().min(0);
    *slot = slot.wrapping_add_signed(change);
}

/// Breaks up the even spacing of an item's words, which would tie neighbouring slots together.
#[inline(always)]
fn scramble(word: u32) -> u32 {
    (word ^ word >> 16).wrapping_mul(0x85eb_ca6b)
}

/// Word number `draw` of the wyrand generator that starts from `state`.
#[inline(always)]
pub(super) fn rehash(state: u64, draw: u64) -> u64 {
    let state = state.wrapping_add(draw.wrapping_mul(0x2d35_8dcc_aa6c_78a5));
    let product = u128::from(state) * u128::from(state ^ 0x8bb8_4b93_962e_acc9);
    (product >> 64) as u64 ^ product as u64
}

impl PartialEq for Signature {
    fn eq(&self, other: &Self) -> bool {
        self.slots == other.slots
    }
}

impl Eq for Signature {}

#[cfg(test)]
mod tests {
    use dipnet_testkit::streams;

    use super::*;

    /// Every item plays every round.
    fn without_shortcuts(hashes: usize, fingerprints: &[u64]) -> Vec<u64> {
        let (mut slots, k) = (vec![EMPTY; hashes], hashes as u64);
        let value_bits = 61 - k.ilog2();
        let value = |round: u64, hash: u64| (round << value_bits) + hash % (1 << value_bits);
        for &item in fingerprints {
            for round in 0..k.div_ceil(8) {
                let hash = if round == 0 {
                    item
                } else {
                    rehash(item, round)
                };
                throw(&mut slots, hash, value(round, hash));
            }
            for (index, slot) in (0..).zip(&mut slots) {
                let hash = rehash(item, k.div_ceil(8));
                let word = hash.wrapping_add(index * (hash >> 32)) as u32;
                *slot = (*slot).min(value(k.div_ceil(8), scramble(word).into()));
            }
        }
        slots
    }

    #[test]
    fn skipping_rounds_and_items_changes_no_slot() {
        let mut random = streams::random(0);
        for hashes in [1, 2, 3, 7, 8, 100] {
            for len in [0, 1, 2, 5, 70, 300, 30_000] {
                let items: Vec<u64> = (0..len).map(|_| random.next_u64()).collect();
                let expected = without_shortcuts(hashes, &items);
                let mut single = Signature::new(hashes);
                items.iter().for_each(|&item| single.insert(item));
                assert_eq!(single.slots(), expected);
                for backend in Backend::available() {
                    let mut batched = Signature::new(hashes);
                    items
                        .chunks(200)
                        .for_each(|batch| batched.insert_batch(backend, batch));
                    assert_eq!(batched.slots(), expected);
                }
            }
        }
    }
}
