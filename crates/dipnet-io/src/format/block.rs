//! The unit of work that one thread decodes.

use std::sync::Arc;

use jiff::Timestamp;

use super::text::directives::Directives;

/// A place between records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Position {
    /// The bytes of text before it, once decompressed and in UTF-8. A format without text has none.
    pub offset: u64,
    /// The lines before it, or the records if there are no lines.
    pub lines: u64,
}

/// How large blocks and batches may be.
#[derive(Clone, Copy, Debug)]
pub struct BlockLimits {
    /// A block is larger than this only at the top of an input, or if one of its records is. It
    /// then takes several batches, since the engine may copy the text of a batch for each plan.
    pub block_bytes: usize,
    /// How many records a block should hold, at most.
    pub block_records: usize,
    pub batch_records: usize,
}

impl BlockLimits {
    /// Larger blocks and batches fall out of a core's cache.
    pub const LARGEST: Self = Self {
        block_bytes: 512 << 10,
        block_records: 16 << 10,
        batch_records: 16 << 10,
    };
}

/// Whole records. Each thread has one block, whose buffer is reused from one read to the next.
///
/// A format without text leaves the buffer empty.
#[derive(Debug, Default)]
pub struct Block {
    pub(crate) buffer: Vec<u8>,
    /// The length of the records as they were read.
    pub(crate) len: usize,
    /// Whether a line feed was added after them, at the end of an input that has none.
    pub(crate) is_completed: bool,
    /// Whether this is what the input's end cut short: a line with no line end, or an open quote.
    pub(crate) is_unfinished: bool,
    pub(crate) start: Position,
    pub(crate) end: Position,
    pub(crate) arrived: Timestamp,
    pub(super) columns: Vec<super::typed::Cells>,
    /// Those in force at its start, in a format whose columns may change within an input.
    pub(crate) directives: Option<Arc<Directives>>,
}

impl Block {
    /// The records as they were read, except that in a file of CR line ends those are LF.
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[..self.len]
    }
}
