//! Finds the smallest counter in O(log k) time, amortised, whatever the weights.
//!
//! Only the winner ever has to play again, so this is a tree of losers. Unlike in a heap, the path
//! is known beforehand: no load waits for a comparison, and there is no branch to predict.

use alloc::vec::Vec;
use core::hint::select_unpredictable;

use dipnet_core::internal::memory;

use crate::table::Counter;

/// A count and then a position, in one number so that comparing two takes no branch.
type Entry = u128;

fn entry<K>(counters: &[Counter<K>], at: usize) -> Entry {
    (u128::from(counters[at].upper) << 64) | at as u128
}

/// Half by half, since a choice between whole entries is compiled to a branch.
#[inline(always)]
fn select(is_first: bool, first: Entry, second: Entry) -> Entry {
    let half = |shift: u32| {
        select_unpredictable(is_first, (first >> shift) as u64, (second >> shift) as u64)
    };
    (u128::from(half(64)) << 64) | u128::from(half(0))
}

/// Counters must only grow, and stay in their places, until it is cleared.
#[derive(Clone, Default)]
pub(super) struct Tournament {
    /// Empty, or each position under a count that it once had: the winner, and then the loser at
    /// each node. Node n is the parent of 2n and 2n + 1, and position p is the leaf k + p.
    nodes: Vec<Entry>,
}

impl Tournament {
    pub(super) fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    pub(super) fn clear(&mut self) {
        self.nodes.clear();
    }

    /// The position of the first of the smallest of `counters`.
    pub(super) fn find<K>(&mut self, counters: &[Counter<K>]) -> u32 {
        if self.is_empty() {
            self.build(counters);
        }
        loop {
            let at = self.nodes[0] as u32;
            let mut winner = entry(counters, at as usize);
            if winner == self.nodes[0] {
                return at;
            }
            let mut node = (counters.len() + at as usize) / 2;
            while node > 0 {
                let rival = self.nodes[node];
                let is_beaten = rival < winner;
                self.nodes[node] = select(is_beaten, winner, rival);
                winner = select(is_beaten, rival, winner);
                node /= 2;
            }
            self.nodes[0] = winner;
        }
    }

    #[cold]
    fn build<K>(&mut self, counters: &[Counter<K>]) {
        let len = counters.len();
        let winner_at = |nodes: &[Entry], node: usize| match node.checked_sub(len) {
            Some(at) => entry(counters, at),
            None => nodes[node],
        };
        let nodes = &mut self.nodes;
        nodes.reserve_exact(len);
        nodes.resize(len, 0);
        // The winners from the leaves up, and then the losers in their places from the root down.
        for node in (1..len).rev() {
            nodes[node] = winner_at(nodes, 2 * node).min(winner_at(nodes, 2 * node + 1));
        }
        nodes[0] = winner_at(nodes, 1);
        for node in 1..len {
            nodes[node] = winner_at(nodes, 2 * node).max(winner_at(nodes, 2 * node + 1));
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        memory::of_vec(&self.nodes)
    }
}
