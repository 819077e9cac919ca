use alloc::vec::Vec;
use core::{
    array, fmt, iter,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use dipnet_core::{MemorySize, internal::memory};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{Backend, for_each_batch, prefer_huge_pages, prefetch},
};

use super::{BLOCK_BITS, BlockedBloom, Line, MAX_PER_WORD};
use crate::{
    bit_array::{BitArray, LINE},
    blocks::{LANES, Layout},
};

/// How many keys ahead a batch fetches a block.
const LEAD: usize = 16;

/// A [`BlockedBloom`] that threads share, without a lock.
///
/// ```
/// use dipnet_filters::{AtomicBlockedBloom, BlockedBloom, prelude::*};
///
/// let seen = AtomicBlockedBloom::from(BlockedBloom::with_rate(10_000, 0.01, Seed::DEFAULT)?);
/// std::thread::scope(|scope| {
///     scope.spawn(|| seen.update("/home"));
///     scope.spawn(|| seen.update("/about"));
/// });
/// assert!(seen.contains("/home"));
/// let saved = seen.snapshot().to_bytes();
/// # Ok::<(), dipnet_filters::Error>(())
/// ```
///
/// # Guarantee
///
/// That of `BlockedBloom`. A query or a [`snapshot`](Self::snapshot) finds every item whose update
/// happened before it. An item whose update is under way may be found or not. Once the updates have
/// ended, a snapshot has the same state as a plain filter that took the same items.
///
/// # Cost
///
/// The memory of `BlockedBloom`. A new item takes up to eight atomic operations on one cache line,
/// and a repeat only reads. If no thread has to see the others' items at once, a plain filter for
/// each thread and a merge are faster.
///
/// It exists on targets that have 64-bit atomics.
pub struct AtomicBlockedBloom {
    // Bits are only ever set, and no other memory depends on them, so relaxed ordering is enough.
    seed: Seed,
    hasher: Fingerprinter,
    multipliers: [u64; MAX_PER_WORD],
    hashes: u32,
    blocks: Vec<Block>,
}

#[repr(align(64))]
struct Block([AtomicU64; LANES]);

impl Block {
    /// Sets the bits of `masks`, and tells whether any was clear.
    #[inline(always)]
    fn set(&self, masks: [u64; LANES]) -> bool {
        if self.has(masks) {
            return false;
        }
        for (word, mask) in iter::zip(&self.0, masks) {
            word.fetch_or(mask, Relaxed);
        }
        true
    }

    #[inline(always)]
    fn has(&self, masks: [u64; LANES]) -> bool {
        let mut missing = 0;
        for (word, mask) in iter::zip(&self.0, masks) {
            missing |= mask & !word.load(Relaxed);
        }
        missing == 0
    }
}

impl AtomicBlockedBloom {
    /// Adds `item`.
    #[inline]
    pub fn update<T: Item + ?Sized>(&self, item: &T) {
        self.insert(item);
    }

    /// Adds each of `items`. For a filter that is larger than the cache, this is faster than a loop.
    pub fn update_batch<T: Item>(&self, items: impl IntoIterator<Item = T>) {
        for_each_batch(self.hasher, Backend::current(), items, |fingerprints| {
            let fetch = |&fingerprint| prefetch(&self.blocks, self.index(fingerprint));
            fingerprints.iter().take(LEAD).for_each(fetch);
            for (at, &fingerprint) in fingerprints.iter().enumerate() {
                fingerprints.get(at + LEAD).into_iter().for_each(fetch);
                self.block(fingerprint).set(self.masks(fingerprint));
            }
        });
    }

    /// Adds `item`, and returns true if [`contains`](Self::contains) would not have found it.
    ///
    /// Threads that insert the same new item at the same time may all get true, so this cannot choose
    /// one of them to do some work.
    #[inline]
    pub fn insert<T: Item + ?Sized>(&self, item: &T) -> bool {
        let fingerprint = self.hasher.fingerprint(item);
        self.block(fingerprint).set(self.masks(fingerprint))
    }

    /// True for every item that was inserted, and for others at the false-positive rate.
    #[inline]
    #[must_use]
    pub fn contains<T: Item + ?Sized>(&self, item: &T) -> bool {
        let fingerprint = self.hasher.fingerprint(item);
        self.block(fingerprint).has(self.masks(fingerprint))
    }

    /// A plain copy, to save or merge. Other threads may go on while it is taken.
    #[must_use]
    pub fn snapshot(&self) -> BlockedBloom {
        let mut array = BitArray::zeroed(self.bits());
        let words = self.blocks.iter().flat_map(|block| &block.0);
        for (bytes, word) in iter::zip(array.chunks_mut(), words) {
            *bytes = word.load(Relaxed).to_le_bytes();
        }
        BlockedBloom::with_array(array, self.hashes, self.seed)
    }

    /// Forgets every item.
    pub fn clear(&mut self) {
        self.blocks.fill_with(|| Block(Default::default()));
    }

    fn bits(&self) -> u64 {
        self.blocks.len() as u64 * BLOCK_BITS
    }

    #[inline(always)]
    fn index(&self, fingerprint: u64) -> usize {
        Line::<1>::new(&self.multipliers).index(fingerprint, self.blocks.len())
    }

    #[inline(always)]
    fn block(&self, fingerprint: u64) -> &Block {
        &self.blocks[self.index(fingerprint)]
    }

    #[inline(always)]
    fn masks(&self, fingerprint: u64) -> [u64; LANES] {
        match self.hashes {
            8 => Line::<1>::new(&self.multipliers).masks(fingerprint),
            _ => self.masks_out_of_line(fingerprint),
        }
    }

    #[inline(never)]
    fn masks_out_of_line(&self, fingerprint: u64) -> [u64; LANES] {
        with_layout!(self, |layout| layout.masks(fingerprint))
    }
}

impl From<BlockedBloom> for AtomicBlockedBloom {
    /// Keeps the filter's shape, seed and items.
    fn from(filter: BlockedBloom) -> Self {
        let lines = filter.array.chunks::<LINE>();
        let mut blocks = Vec::with_capacity(lines.len());
        prefer_huge_pages(blocks.spare_capacity_mut());
        blocks.extend(lines.iter().map(|line| {
            let (words, _) = line.as_chunks();
            Block(array::from_fn(|lane| {
                u64::from_le_bytes(words[lane]).into()
            }))
        }));
        Self {
            seed: filter.seed,
            hasher: filter.hasher,
            multipliers: filter.multipliers,
            hashes: filter.hashes,
            blocks,
        }
    }
}

impl MemorySize for AtomicBlockedBloom {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + memory::of_vec(&self.blocks)
    }
}

impl fmt::Debug for AtomicBlockedBloom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AtomicBlockedBloom")
            .field("bits", &self.bits())
            .field("hashes", &self.hashes)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
