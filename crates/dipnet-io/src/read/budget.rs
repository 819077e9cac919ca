//! Shares out the memory for blocks and batches, which is outside the plans' own budget.

use dipnet_query::Batch;
use dipnet_query::internal::BatchPlumbing;

use super::Reading;
use crate::format::BlockLimits;

/// What all threads of all streams have together.
const ALL_BLOCK_BYTES: usize = 2 << 20;
const ALL_BATCH_BYTES: usize = 3 << 20;
const ALL_BATCH_RECORDS: usize = 32 << 10;
const MAX_THREADS: usize = 32;

/// A thread that can't have this much is not started.
const MIN_BLOCK_BYTES: usize = 8 << 10;
const MIN_BATCH_RECORDS: usize = 64;

/// Each plan may copy the keys of a block. The allowance for blocks covers this many copies.
const PLANS_PER_BLOCK: usize = 2;

/// Where every field is wanted, a cell of two bytes takes forty-four in a batch. Blocks are then this
/// many times smaller.
const COPIES_PER_LISTING: usize = 5;

/// The share of one stream.
#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    pub(super) threads: usize,
    pub(super) limits: BlockLimits,
    /// No block is read while those that wait for the consumer are larger than this together.
    /// Only records that are longer than a block can bring that about.
    pub(super) bytes_in_flight: usize,
}

impl Budget {
    pub(super) fn new(reading: &Reading<'_>) -> Self {
        let streams = reading.streams;
        let copies = reading.plans.len().div_ceil(PLANS_PER_BLOCK).max(1);
        let lists_cells = Batch::new(reading.plans).wants_every_field();
        let copies = if lists_cells {
            COPIES_PER_LISTING
        } else {
            copies
        };
        let block_bytes = ALL_BLOCK_BYTES / streams / copies;
        let bytes_per_record = Batch::new(reading.plans).bytes_per_record();
        let records = (ALL_BATCH_BYTES / bytes_per_record).min(ALL_BATCH_RECORDS) / streams;
        let threads = (reading.threads.min(MAX_THREADS) / streams)
            .min(block_bytes / MIN_BLOCK_BYTES)
            .min(records / MIN_BATCH_RECORDS)
            .max(1);
        let records = (records / threads).clamp(1, BlockLimits::LARGEST.batch_records);
        Self {
            threads,
            limits: BlockLimits {
                block_bytes: (block_bytes / threads).clamp(1, BlockLimits::LARGEST.block_bytes),
                block_records: records,
                batch_records: if reading.one_at_a_time { 1 } else { records },
            },
            bytes_in_flight: block_bytes + block_bytes / 2,
        }
    }

    /// Whether a thread must give back the buffers that grew to hold a block of `bytes`. Two
    /// threads keep theirs, so that a file of long records is not read into new memory each time.
    pub(super) fn must_free(&self, thread: usize, bytes: usize) -> bool {
        thread >= 2 && bytes > 2 * self.limits.block_bytes
    }
}
