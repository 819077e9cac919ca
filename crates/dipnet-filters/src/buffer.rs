//! Buffers for the tuned path.

use dipnet_hash::internal::BATCH;

/// One value for each key of a batch, placed so that no vector straddles two cache lines.
#[repr(align(64))]
pub(crate) struct Buffer<T>(pub(crate) [T; BATCH]);

impl<T: Copy + Default> Buffer<T> {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self([T::default(); BATCH])
    }
}
