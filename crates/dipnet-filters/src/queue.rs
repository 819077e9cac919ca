//! The tuned path of the blocked layouts.
//!
//! In a large filter, one key's block is fetched as an earlier key's is used. Fetching a whole batch
//! and then using it would leave the memory idle for a quarter of the time.

use alloc::vec::Vec;
use core::ops::Range;

use dipnet_hash::internal::{BATCH, Backend, prefetch};

use crate::{
    bit_array::{BitArray, scale_narrow},
    blocks::Layout,
};

/// How many keys ahead a block is fetched. So many wait from one batch to the next.
const LEAD: usize = 64;
const CAPACITY: usize = LEAD + BATCH;

/// Takes the hashes of up to [`BATCH`] keys.
pub(crate) type Consume<'a> = &'a mut dyn FnMut(&[u64]);

/// Inserts all the hashes that `produce` hands over.
pub(crate) fn insert_all<const N: usize>(
    layout: impl Layout<N>,
    backend: Backend,
    array: &mut BitArray,
    produce: impl FnOnce(Consume<'_>),
) {
    let mut queue = Queue::new(array);
    produce(&mut |hashes| queue.insert(layout, backend, array.chunks_mut(), hashes));
    if queue.len > 0 {
        queue.insert(layout, backend, array.chunks_mut(), &[]);
    }
}

/// Appends to `found` the answer for each hash that `produce` hands over.
pub(crate) fn find_all<const N: usize>(
    layout: impl Layout<N>,
    backend: Backend,
    array: &BitArray,
    found: &mut Vec<bool>,
    produce: impl FnOnce(Consume<'_>),
) {
    let mut queue = Queue::new(array);
    produce(&mut |hashes| queue.find(layout, backend, array.chunks(), hashes, found));
    if queue.len > 0 {
        queue.find(layout, backend, array.chunks(), &[], found);
    }
}

/// Keys in order of arrival, with their blocks.
#[repr(C, align(64))]
struct Queue {
    hashes: [u64; CAPACITY],
    /// Past `len` these are stale, and harmless to fetch.
    indices: [u32; CAPACITY + LEAD],
    len: usize,
    is_cached: bool,
}

impl Queue {
    #[inline(always)]
    fn new(array: &BitArray) -> Self {
        Self {
            hashes: [0; CAPACITY],
            indices: [0; CAPACITY + LEAD],
            len: 0,
            is_cached: array.is_cached(),
        }
    }

    fn insert<const N: usize>(
        &mut self,
        layout: impl Layout<N>,
        backend: Backend,
        blocks: &mut [[u8; N]],
        hashes: &[u64],
    ) {
        backend.run(
            #[inline(always)]
            move || {
                let ready = self.push(layout, blocks, hashes);
                by_eights(
                    ready,
                    #[inline(always)]
                    |turn| {
                        self.fetch_ahead(blocks, turn.clone());
                        for at in turn {
                            layout.set(&mut blocks[self.indices[at] as usize], self.hashes[at]);
                        }
                    },
                );
                self.remove(ready);
            },
        );
    }

    fn find<const N: usize>(
        &mut self,
        layout: impl Layout<N>,
        backend: Backend,
        blocks: &[[u8; N]],
        hashes: &[u64],
        found: &mut Vec<bool>,
    ) {
        backend.run(
            #[inline(always)]
            move || {
                let ready = self.push(layout, blocks, hashes);
                let mut answers = [false; CAPACITY];
                by_eights(
                    ready,
                    #[inline(always)]
                    |turn| {
                        self.fetch_ahead(blocks, turn.clone());
                        for at in turn {
                            let block = &blocks[self.indices[at] as usize];
                            answers[at] = layout.has(block, self.hashes[at]);
                        }
                    },
                );
                found.extend_from_slice(&answers[..ready]);
                self.remove(ready);
            },
        );
    }

    /// Adds a batch, and tells how many keys to use now: all, unless the batch is full.
    #[inline(always)]
    fn push<const N: usize>(
        &mut self,
        layout: impl Layout<N>,
        blocks: &[[u8; N]],
        hashes: &[u64],
    ) -> usize {
        let added = self.len..self.len + hashes.len();
        let places = self.hashes[added.clone()].iter_mut();
        for ((held, index), &hash) in places.zip(&mut self.indices[added.clone()]).zip(hashes) {
            *held = hash;
            *index = scale_narrow(layout.selector(hash), blocks.len() as u32) as u32;
        }
        self.len = added.end;
        if self.is_cached {
            return self.len;
        }
        for at in added.start..added.end.min(LEAD) {
            prefetch(blocks, self.indices[at] as usize);
        }
        self.len - if hashes.len() == BATCH { LEAD } else { 0 }
    }

    #[inline(always)]
    fn fetch_ahead<T>(&self, blocks: &[T], turn: Range<usize>) {
        if !self.is_cached {
            for at in turn {
                prefetch(blocks, self.indices[at + LEAD] as usize);
            }
        }
    }

    #[inline(always)]
    fn remove(&mut self, used: usize) {
        if used < self.len {
            self.hashes.copy_within(used..used + LEAD, 0);
            self.indices.copy_within(used..used + LEAD, 0);
        }
        self.len -= used;
    }
}

/// Hands `turn` the places below `len`, eight at a time. The compiler does not unroll a loop whose
/// step holds a bounds check.
#[inline(always)]
fn by_eights(len: usize, mut turn: impl FnMut(Range<usize>)) {
    assert!(len <= CAPACITY);
    for eight in 0..len / 8 {
        turn(8 * eight..8 * eight + 8);
    }
    turn(len / 8 * 8..len);
}
