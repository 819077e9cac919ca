//! Finds a key's counter: a sparse array of chains that run through the counters themselves.
//!
//! Keys come and go at nearly every update, which is the worst case for a general hash table. A
//! chain takes a new key without a branch, and loses one without leaving a tombstone.

use alloc::vec::Vec;

use dipnet_core::internal::memory;

use super::Counter;

/// Ends a chain. It is beyond every position, so a bounds check finds it, and masking it off
/// leaves position 0.
pub(super) const NONE: u32 = 1 << 31;

/// So that most chains are empty, and few hold two counters.
const CHAINS_PER_COUNTER: usize = 4;

#[derive(Clone, Default)]
pub(super) struct Chains {
    /// The newest counter of each chain. The length is 0 or a power of two.
    heads: Vec<u32>,
}

impl Chains {
    #[inline(always)]
    fn chain_of(&self, hash: u32) -> usize {
        hash as usize & self.heads.len().wrapping_sub(1)
    }

    /// The position of the first counter that may have `hash`, or `NONE`.
    #[inline(always)]
    pub(super) fn head(&self, hash: u32) -> u32 {
        self.heads.get(self.chain_of(hash)).copied().unwrap_or(NONE)
    }

    #[inline(always)]
    pub(super) fn link<K>(&mut self, at: usize, counter: &mut Counter<K>) {
        let chain = self.chain_of(counter.hash);
        counter.next = core::mem::replace(&mut self.heads[chain], at as u32);
    }

    #[inline(always)]
    pub(super) fn unlink<K>(&mut self, at: usize, counters: &mut [Counter<K>]) {
        let Counter { hash, next, .. } = counters[at];
        let chain = self.chain_of(hash);
        let mut link = &mut self.heads[chain];
        while *link as usize != at {
            let before = *link as usize;
            link = &mut counters[before].next;
        }
        *link = next;
    }

    /// Links `counters` afresh, with room for `capacity` of them.
    pub(super) fn rebuild<K>(&mut self, counters: &mut [Counter<K>], capacity: usize) {
        let len = (CHAINS_PER_COUNTER * capacity).next_power_of_two();
        if len == self.heads.len() {
            self.heads.fill(NONE);
        } else {
            self.heads = alloc::vec![NONE; len];
        }
        // Backwards, so that the keys that have lasted longest are found first.
        for (at, counter) in counters.iter_mut().enumerate().rev() {
            self.link(at, counter);
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        memory::of_vec(&self.heads)
    }
}
