use alloc::vec::Vec;

use dipnet_core::internal::memory;

/// A one-hash filter over a changing set of fingerprints, which drops most others from a batch
/// without a branch. It only saves time: nothing that it lets through is taken on trust.
#[derive(Clone, Default)]
pub(crate) struct Sieve {
    /// A power of two of them, or none before the first `refill`.
    words: Vec<u64>,
    /// How many more fingerprints it takes before it is due a refill.
    room: usize,
}

impl Sieve {
    /// Adds `fingerprint`, unless it is time for a `refill`, which clears those that have left.
    pub(crate) fn try_add(&mut self, fingerprint: u64) -> bool {
        if self.room == 0 {
            return false;
        }
        self.room -= 1;
        self.set(fingerprint);
        true
    }

    /// Starts again from `held`, with at least 32 bits for each.
    pub(crate) fn refill(&mut self, held: impl ExactSizeIterator<Item = u64>) {
        self.room = held.len();
        self.words.clear();
        self.words.resize((held.len() / 2).next_power_of_two(), 0);
        held.for_each(|fingerprint| self.set(fingerprint));
    }

    /// Those of `fingerprints` that may be held, in order.
    #[inline(always)]
    pub(crate) fn sift<'a>(&self, fingerprints: &'a mut [u64]) -> &'a [u64] {
        let mut kept = 0;
        for at in 0..fingerprints.len() {
            let fingerprint = fingerprints[at];
            let (word, bit) = self.locate(fingerprint);
            fingerprints[kept] = fingerprint;
            kept += usize::from(self.words[word] & bit != 0);
        }
        &fingerprints[..kept]
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        memory::of_vec(&self.words)
    }

    fn set(&mut self, fingerprint: u64) {
        let (word, bit) = self.locate(fingerprint);
        self.words[word] |= bit;
    }

    #[inline(always)]
    fn locate(&self, fingerprint: u64) -> (usize, u64) {
        let word = (fingerprint >> 6) as usize & (self.words.len() - 1);
        (word, 1 << (fingerprint & 63))
    }
}
