//! Fetches the next batch's items while a summary works on this one.
//!
//! The processor's own prefetcher follows a stream only while the stream is being read. A batch
//! reads in a burst and then computes, so without this the two would take turns.

use core::ptr;

use super::BATCH;
use crate::{Item, kernel::prefetch_address};

const LINE: usize = 64;

/// Items that lie further apart than a cache line, on average, are not taken for a run.
const MAX_SPAN: usize = BATCH * LINE;

/// The least distance ahead at which a fetch ends. A batch of integers is over sooner than memory
/// answers, so this is three of those.
const REACH: usize = 3 * BATCH * size_of::<u64>();

/// The [`addresses`](Item::addresses) of the last batch's last item.
#[derive(Debug, Default)]
pub(super) struct ReadAhead([usize; 2]);

impl ReadAhead {
    /// Takes those of this batch's last item. Where they have moved forward a little, as in a slice
    /// or the lines of a buffer, later batches are guessed to move as far again.
    #[inline(always)]
    pub(super) fn follow(&mut self, addresses: [usize; 2]) -> Ahead {
        let mut runs = [0, 1].map(|at| Run::after(self.0[at], addresses[at]));
        if addresses[1] == addresses[0] {
            runs[1].len = 0;
        }
        self.0 = addresses;
        Ahead(runs)
    }
}

/// The memory where later items are guessed to lie.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Ahead([Run; 2]);

impl Ahead {
    /// Fetches it all. If it is not in the cache, this waits for most of it.
    #[inline(always)]
    pub fn fetch(self) {
        for run in self.0 {
            for line in 0..run.len.div_ceil(LINE) {
                fetch(run.start.wrapping_add(line * LINE));
            }
        }
    }

    /// A function that fetches it in so many `steps`. Called amid other work, it waits for nothing.
    #[inline(always)]
    pub fn in_steps(self, steps: usize) -> impl FnMut() {
        // A step fetches one line of each run, and what the steps cannot reach is fetched now.
        let strides = self.0.map(|run| (run.len / steps.max(1) + 1).min(LINE));
        Self(self.0.map(|run| Run {
            start: run.start.wrapping_add(steps * LINE),
            len: run.len.saturating_sub(steps * LINE),
        }))
        .fetch();
        let mut next = self.0.map(|run| run.start);
        move || {
            for (next, stride) in next.iter_mut().zip(strides) {
                fetch(*next);
                *next = next.wrapping_add(stride);
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
struct Run {
    start: usize,
    len: usize,
}

impl Run {
    #[inline(always)]
    fn after(earlier: usize, now: usize) -> Self {
        let span = now.wrapping_sub(earlier);
        Self {
            start: now.wrapping_add(REACH.saturating_sub(span)),
            len: if span <= MAX_SPAN { span } else { 0 },
        }
    }
}

/// Fetches what lies some way past `item`, for a loop that spends long on each. That hides the wait
/// where items follow one another in memory, and is harmless elsewhere.
#[inline(always)]
pub fn fetch_past<T: Item + ?Sized>(item: &T) {
    for address in <&T>::addresses(&item) {
        fetch(address.wrapping_add(REACH));
    }
}

#[inline(always)]
fn fetch(address: usize) {
    prefetch_address(ptr::without_provenance(address));
}
