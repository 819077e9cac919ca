//! The memory of one field, and how it is divided.

use super::Profiling;
use crate::aggregate::Context;

/// A table that has overflowed is only a buffer and a list of the commonest values. At this size it
/// stays in the processor's cache, and still holds thousands of them.
pub(super) const BUFFER_BYTES: usize = 256 << 10;
/// What the parts beside the table take while they are empty.
pub(super) const FIXED_BYTES: usize = 768;

/// What a field has to work with.
#[derive(Clone, Copy)]
pub(super) struct Share<'a> {
    pub(super) bytes: usize,
    pub(super) profiling: &'a Profiling,
    pub(super) context: Context,
}

impl Share<'_> {
    /// That of the distinct count. The highest gives a standard error of 0.4%.
    pub(super) fn precision(self) -> u8 {
        (self.bytes / 8).clamp(1 << 8, 1 << 16).ilog2() as u8
    }

    pub(super) fn quantile_bytes(self) -> usize {
        (self.bytes / 4).min(1 << 20)
    }

    pub(super) fn doorkeeper_bytes(self) -> usize {
        (self.bytes / 16).clamp(8, 8 << 10)
    }

    pub(super) fn table_bytes(self) -> usize {
        let summaries = (1 << self.precision()) + self.quantile_bytes() + self.doorkeeper_bytes();
        self.bytes.saturating_sub(FIXED_BYTES + summaries)
    }
}
