//! Finds the counter to evict: the first of the smallest. That depends on the counters alone, so
//! nothing here is saved.
//!
//! The paper keeps counters sorted in linked lists, which every update must maintain. Here an
//! update of a held key maintains nothing. One sweep over the k counters lists those at the least
//! count, and they are evicted in turn unless they have grown. The least count is at most m/k, so
//! unit weights need at most m/k sweeps: one for every k updates.
//!
//! Weights can leave one counter at each count. So every update earns one credit and a sweep costs
//! k, and when the credit runs out a tournament takes over until it has recovered.

use alloc::vec::Vec;

use dipnet_core::internal::memory;

use super::tournament::Tournament;
use crate::table::Counter;

/// The tournament stays until this many sweeps are paid for, which also pays for building it again.
const SWEEPS_TO_LEAVE_TOURNAMENT: u64 = 8;

/// Counters must only grow, and stay in their places, between calls.
#[derive(Clone, Default)]
pub(super) struct Smallest {
    /// The least count at the last sweep.
    level: u64,
    /// The positions that were at `level`, the first on top.
    tied: Vec<u32>,
    tournament: Tournament,
    credit: u64,
}

impl Smallest {
    #[inline(always)]
    pub(super) fn earn(&mut self, updates: usize) {
        self.credit = self.credit.wrapping_add(updates as u64);
    }

    /// The position of some counter, which is probably among the smallest.
    #[inline(always)]
    pub(super) fn likely(&self) -> usize {
        self.tied.last().map_or(0, |&at| at as usize)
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
        let sweeps = if self.tournament.is_empty() {
            1
        } else {
            SWEEPS_TO_LEAVE_TOURNAMENT
        };
        if self.credit < sweeps * cost {
            return self.tournament.find(counters);
        }
        self.credit -= cost;
        self.tournament.clear();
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

    pub(super) fn heap_bytes(&self) -> usize {
        memory::of_vec(&self.tied) + self.tournament.heap_bytes()
    }
}

#[cfg(test)]
mod tests {
    use dipnet_core::UpdateWeighted;
    use dipnet_testkit::streams;

    use crate::SpaceSaving;

    const CAPACITY: u64 = 500;

    /// Feeds `updates`, and returns how many counters the searches scanned for each, and whether
    /// they ever needed the tournament.
    fn work(updates: impl Iterator<Item = (u64, u64)>) -> (f64, bool) {
        const UPDATES: usize = 100_000;
        let mut summary = SpaceSaving::with_capacity(CAPACITY as usize).unwrap();
        let mut scans = 0;
        for (key, weight) in updates.take(UPDATES) {
            let before = (
                summary.smallest.level,
                summary.smallest.tournament.is_empty(),
            );
            summary.update_weighted(&key, weight);
            scans += u64::from(summary.smallest.level != before.0);
            scans += u64::from(before.1 && !summary.smallest.tournament.is_empty());
        }
        assert!(scans > 0);
        let used_tournament = summary.smallest.tournament.heap_bytes() > 0;
        ((scans * CAPACITY) as f64 / UPDATES as f64, used_tournament)
    }

    #[test]
    fn unit_weights_scan_one_counter_an_update_and_need_no_tournament() {
        let heavy_then_new = (1..CAPACITY)
            .cycle()
            .take(50_000)
            .chain(streams::all_different());
        let results = [
            work(streams::all_different().map(|key| (key, 1))),
            work(streams::uniform(CAPACITY + 1, 0).map(|key| (key, 1))),
            work(heavy_then_new.map(|key| (key, 1))),
        ];
        assert!(
            results
                .iter()
                .all(|&(scanned, used_tournament)| scanned <= 1.0 && !used_tournament)
        );
    }

    #[test]
    fn weights_that_leave_no_ties_do_not_scan_for_each_update() {
        let (scanned, used_tournament) =
            work(streams::all_different().zip(streams::uniform(1 << 40, 0)));
        assert!(scanned <= 1.25 && used_tournament, "{scanned}");
    }
}
