//! Finds a key's counter: a sparse array of chains that run through the counters themselves.
//!
//! Keys come and go at nearly every update, which is the worst case for a general hash table. A
//! chain takes a new key without a branch, and loses one without leaving a tombstone.

use alloc::vec::Vec;

use dipnet_core::internal::memory;

use super::Counter;

/// So that most chains are empty, and few hold two counters.
const CHAINS_PER_COUNTER: usize = 4;

/// Leads to the rest of a chain. The bits that would number a chain hold a position, or are all set
/// at the end, which is beyond every position. Those of the top 16 that are left over hold the tags
/// of the counters from there on, and perhaps of some that have gone.
pub(super) type Link = u32;

#[derive(Clone, Default)]
pub(super) struct Chains {
    /// The newest counter of each chain. The length is 0 or a power of two.
    heads: Vec<Link>,
}

impl Chains {
    #[inline(always)]
    fn mask(&self) -> u32 {
        self.heads.len().wrapping_sub(1) as u32
    }

    /// One bit, or none if positions need it.
    #[inline(always)]
    fn tag(&self, hash: u32) -> u32 {
        (1 << 16 << (hash >> 28)) & !self.mask()
    }

    /// The start of the chain of `hash`.
    #[inline(always)]
    pub(super) fn head(&self, hash: u32) -> Link {
        let head = self.heads.get((hash & self.mask()) as usize);
        head.copied().unwrap_or(Link::MAX)
    }

    /// Whether `hash` may be in the chain. Its tag turns away nearly every key that is not held, so
    /// that the branch is predictable whether or not the chain is empty.
    #[inline(always)]
    pub(super) fn may_hold(&self, head: Link, hash: u32) -> bool {
        self.tag(hash) & !head == 0
    }

    #[inline(always)]
    pub(super) fn position(&self, link: Link) -> usize {
        (link & self.mask()) as usize
    }

    #[inline(always)]
    pub(super) fn link<K>(&mut self, at: usize, counter: &mut Counter<K>) {
        let (mask, tag) = (self.mask(), self.tag(counter.hash));
        let head = &mut self.heads[(counter.hash & mask) as usize];
        counter.next = *head;
        *head = (*head & !mask) | tag | at as u32;
    }

    #[inline(always)]
    pub(super) fn unlink<K>(&mut self, at: usize, counters: &mut [Counter<K>]) {
        let Counter { hash, next, .. } = counters[at];
        let mask = self.mask();
        let mut link = &mut self.heads[(hash & mask) as usize];
        while (*link & mask) as usize != at {
            let before = (*link & mask) as usize;
            link = &mut counters[before].next;
        }
        *link = next;
    }

    /// Links `counters` afresh, with room for `capacity` of them.
    pub(super) fn rebuild<K>(&mut self, counters: &mut [Counter<K>], capacity: usize) {
        let len = (CHAINS_PER_COUNTER * capacity.max(1)).next_power_of_two();
        let end = (len - 1) as Link;
        if len == self.heads.len() {
            self.heads.fill(end);
        } else {
            self.heads = alloc::vec![end; len];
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
