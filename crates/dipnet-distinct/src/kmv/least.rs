//! The least few of a set of hashes.

use alloc::{collections::BinaryHeap, vec, vec::Vec};

use dipnet_hash::{Fingerprinter, internal::table_hasher};
use hashbrown::HashTable;

/// The `capacity` least hashes so far. It grows on demand.
#[derive(Clone)]
pub(super) struct Least {
    capacity: usize,
    /// No greater hash can be among the least.
    bound: u64,
    held: BinaryHeap<u64>,
    /// The held hashes, and some that were evicted. Those are above `bound`, so nothing looks for
    /// them, and sweeping them out in bulk is cheaper than removing each. After a load or a merge it
    /// is empty until it is needed.
    index: HashTable<u64>,
    index_hasher: Fingerprinter,
}

impl Least {
    /// Starts from `hashes`, which are all different and at most `capacity`.
    pub(super) fn new(capacity: usize, hashes: Vec<u64>) -> Self {
        let mut least = Self {
            capacity,
            bound: u64::MAX,
            held: hashes.into(),
            index: HashTable::new(),
            index_hasher: table_hasher(),
        };
        least.bound = least.kth().unwrap_or(u64::MAX);
        least
    }

    /// Starts from the least of any number of `hashes`, which are all different.
    pub(super) fn among(capacity: usize, mut hashes: Vec<u64>) -> Self {
        if hashes.len() > capacity {
            hashes.select_nth_unstable(capacity);
            hashes.truncate(capacity);
        }
        hashes.shrink_to_fit();
        Self::new(capacity, hashes)
    }

    pub(super) fn capacity(&self) -> usize {
        self.capacity
    }

    #[inline(always)]
    pub(super) fn bound(&self) -> u64 {
        self.bound
    }

    /// The held hashes, in an order that depends on their arrival.
    pub(super) fn hashes(&self) -> &[u64] {
        self.held.as_slice()
    }

    pub(super) fn sorted(&self) -> Vec<u64> {
        sorted(self.hashes(), self.held.peek().copied().unwrap_or(0))
    }

    /// The greatest held hash, once `capacity` are held.
    #[inline]
    pub(super) fn kth(&self) -> Option<u64> {
        self.held
            .peek()
            .copied()
            .filter(|_| self.held.len() == self.capacity)
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, hash: u64) {
        if hash <= self.bound && !self.is_indexed(hash) {
            self.admit(hash);
        }
    }

    #[inline]
    fn is_indexed(&self, hash: u64) -> bool {
        let place = self.index_hasher.fingerprint(&hash);
        self.index.find(place, |&other| other == hash).is_some()
    }

    #[inline(never)]
    fn admit(&mut self, hash: u64) {
        if self.fill_index() && self.is_indexed(hash) {
            return;
        }
        let room = self.capacity - self.held.len();
        if room > 0 {
            if self.held.len() == self.held.capacity() {
                self.held.reserve_exact(self.held.len().max(4).min(room));
            }
            self.held.push(hash);
        } else if let Some(mut greatest) = self.held.peek_mut() {
            *greatest = hash;
        }
        self.bound = self.kth().unwrap_or(u64::MAX);
        if self.index.len() == self.index.capacity() {
            self.rebuild_index();
        } else {
            add(&mut self.index, self.index_hasher, hash);
        }
    }

    /// Builds the index if that was put off, and says whether it was.
    fn fill_index(&mut self) -> bool {
        let was_put_off = self.index.len() < self.held.len();
        if was_put_off {
            self.rebuild_index();
        }
        was_put_off
    }

    /// Leaves room for a quarter as many admissions as there are hashes, which pay for the next time.
    fn rebuild_index(&mut self) {
        let (hasher, len) = (self.index_hasher, self.held.len());
        self.index.clear();
        self.index
            .reserve(len + len.div_ceil(4), |hash| hasher.fingerprint(hash));
        self.held
            .iter()
            .for_each(|&hash| add(&mut self.index, hasher, hash));
    }

    /// Takes in all of `other`'s hashes, in time linear in the capacity.
    pub(super) fn merge(&mut self, other: &Self) {
        self.fill_index();
        let theirs = other.hashes().iter().copied();
        let mut new: Vec<u64> = theirs
            .filter(|&hash| hash <= self.bound && !self.is_indexed(hash))
            .collect();
        // A few cost less one by one than a new heap and index would.
        if new.len() <= self.held.len() / 8 {
            return new.into_iter().for_each(|hash| self.insert(hash));
        }
        new.extend(self.hashes());
        *self = Self::among(self.capacity, new);
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.held.capacity() * size_of::<u64>() + self.index.allocation_size()
    }
}

/// `hashes` in order. They are nearly uniform up to `greatest`, so dealing them into buckets by their
/// high bits leaves little to do.
fn sorted(hashes: &[u64], greatest: u64) -> Vec<u64> {
    /// A fuller bucket means that the hashes are not uniform, as a forged file can arrange.
    const MOST_IN_BUCKET: u32 = 16;

    let bucket_bits = hashes.len().max(1).ilog2() + 2;
    let shift = (u64::BITS - greatest.leading_zeros()).saturating_sub(bucket_bits);
    let mut starts = vec![0_u32; (greatest >> shift) as usize + 1];
    hashes
        .iter()
        .for_each(|hash| starts[(hash >> shift) as usize] += 1);
    let mut sorted = hashes.to_vec();
    if starts
        .iter()
        .fold(false, |any, &len| any | (len > MOST_IN_BUCKET))
    {
        sorted.sort_unstable();
        return sorted;
    }
    let mut before = 0;
    for start in &mut starts {
        (*start, before) = (before, before + *start);
    }
    for &hash in hashes {
        let start = &mut starts[(hash >> shift) as usize];
        sorted[*start as usize] = hash;
        *start += 1;
    }
    for end in 1..sorted.len() {
        let (hash, mut at) = (sorted[end], end);
        while at > 0 && sorted[at - 1] > hash {
            sorted[at] = sorted[at - 1];
            at -= 1;
        }
        sorted[at] = hash;
    }
    sorted
}

#[inline]
fn add(index: &mut HashTable<u64>, hasher: Fingerprinter, hash: u64) {
    index.insert_unique(hasher.fingerprint(&hash), hash, |hash| {
        hasher.fingerprint(hash)
    });
}

impl PartialEq for Least {
    fn eq(&self, other: &Self) -> bool {
        self.capacity == other.capacity && self.sorted() == other.sorted()
    }
}

impl Eq for Least {}

#[cfg(test)]
mod tests {
    use dipnet_testkit::streams;

    use super::*;

    #[test]
    fn uniform_and_crowded_hashes_are_sorted() {
        let mut random = streams::random(0);
        for len in [0, 1, 2, 17, 1000] {
            for (shift, outlier) in [(0, None), (20, None), (62, None), (30, Some(u64::MAX))] {
                let draws = (0..len).map(|_| random.next_u64() >> shift);
                let mut hashes: Vec<u64> = draws.chain(outlier).collect();
                let found = sorted(&hashes, hashes.iter().copied().max().unwrap_or(0));
                hashes.sort_unstable();
                assert_eq!(found, hashes);
            }
        }
    }
}
