//! Finds the counter to evict: the first of the smallest. That depends on the counters alone, so
//! nothing here is saved.
//!
//! The paper keeps counters sorted in linked lists, which every update must maintain. Here an
//! update of a held key maintains nothing. One sweep over the k counters lists those at the least
//! count, and they are evicted in turn unless they have grown. The least count is at most m/k, so
//! unit weights need at most m/k sweeps: one for every k updates.
//!
//! Weights can leave one counter at each count. So every update earns one credit and a sweep costs
//! k, and when the credit runs out a heap takes over until it has recovered.

use alloc::{collections::BinaryHeap, vec::Vec};
use core::cmp::Reverse;

use dipnet_core::internal::memory;

use crate::table::Counter;

/// The heap stays until this many sweeps are paid for, which also pays for building it again.
const SWEEPS_TO_LEAVE_HEAP: u64 = 8;

/// Counters must only grow, and stay in their places, between calls.
#[derive(Clone, Default)]
pub(super) struct Smallest {
    /// The least count at the last sweep.
    level: u64,
    /// The positions that were at `level`, the first on top.
    tied: Vec<u32>,
    /// Empty, or each position under a count that it once had.
    heap: BinaryHeap<Reverse<(u64, u32)>>,
    credit: u64,
}

impl Smallest {
    #[inline(always)]
    pub(super) fn count_update(&mut self) {
        self.credit = self.credit.wrapping_add(1);
    }

    /// The position of the first of the smallest of `counters`, which the caller must then raise.
    #[inline(always)]
    pub(super) fn find<K>(&mut self, counters: &[Counter<K>]) -> usize {
        while let Some(at) = self.tied.pop() {
            if counters[at as usize].upper == self.level {
                return at as usize;
            }
        }
        self.find_next_level(counters) as usize
    }

    #[inline(never)]
    fn find_next_level<K>(&mut self, counters: &[Counter<K>]) -> u32 {
        let cost = counters.len() as u64;
        let sweeps = if self.heap.is_empty() {
            1
        } else {
            SWEEPS_TO_LEAVE_HEAP
        };
        if self.credit < sweeps * cost {
            return self.find_in_heap(counters);
        }
        self.credit -= cost;
        self.heap.clear();
        self.sweep(counters)
    }

    fn sweep<K>(&mut self, counters: &[Counter<K>]) -> u32 {
        self.level = counters
            .iter()
            .map(|counter| counter.upper)
            .min()
            .unwrap_or(0);
        if self.level == u64::MAX {
            // Saturated counters cannot be raised, so the first stays the first.
            return 0;
        }
        self.tied.resize(counters.len(), 0);
        let mut len = 0;
        for (at, counter) in counters.iter().enumerate().rev() {
            self.tied[len] = at as u32;
            len += usize::from(counter.upper == self.level);
        }
        let first = self.tied[len - 1];
        self.tied.truncate(len - 1);
        first
    }

    fn find_in_heap<K>(&mut self, counters: &[Counter<K>]) -> u32 {
        if self.heap.is_empty() {
            let entries = counters.iter().enumerate();
            self.heap
                .extend(entries.map(|(at, counter)| Reverse((counter.upper, at as u32))));
        }
        loop {
            let mut least = self.heap.peek_mut().expect("there is at least one counter");
            let Reverse((count, at)) = *least;
            let current = counters[at as usize].upper;
            if current == count {
                return at;
            }
            *least = Reverse((current, at));
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        memory::of_vec(&self.tied) + self.heap.capacity() * size_of::<(u64, u32)>()
    }
}
