//! Fetches the next batch's items while a summary works on this one.
//!
//! The processor's own prefetcher follows a stream only while the stream is being read. A batch
//! reads in a burst and then computes, so without this the two would take turns.

use core::ptr;

use super::BATCH;
use crate::kernel::prefetch_address;

const LINE: usize = 64;

/// Items that lie further apart than a cache line, on average, are not taken for a run.
const MAX_SPAN: usize = BATCH * LINE;

/// The least distance ahead at which a fetch ends. A batch of integers is over sooner than memory
/// answers, so this is three of those.
const REACH: usize = 3 * BATCH * size_of::<u64>();

/// The [`addresses`](crate::Item::addresses) of the last batch's last item.
#[derive(Default)]
pub(super) struct ReadAhead([usize; 2]);

impl ReadAhead {
    /// Takes those of this batch's last item. Where they have moved forward a little, as in a slice
    /// or the lines of a buffer, later batches are guessed to move as far again.
    #[inline(always)]
    pub(super) fn follow(&mut self, addresses: [usize; 2]) {
        fetch_after(self.0[0], addresses[0]);
        if addresses[1] != addresses[0] {
            fetch_after(self.0[1], addresses[1]);
        }
        self.0 = addresses;
    }
}

#[inline(always)]
fn fetch_after(earlier: usize, now: usize) {
    let span = now.wrapping_sub(earlier);
    if span <= MAX_SPAN {
        let start = now.wrapping_add(REACH.saturating_sub(span));
        for line in 0..span.div_ceil(LINE) {
            let address = start.wrapping_add(line * LINE);
            prefetch_address(ptr::without_provenance(address));
        }
    }
}
