//! The operands of a batch of rows, by column. A row is a record that a plan uses.

use std::ops::Range;

use crate::aggregate::Cells;
use crate::base::{HashedSpan, Key, Number};

/// How many rows are prefetched at once.
const BLOCK: usize = 16;

/// What one accumulator takes from one row. An operand that the plan lacks has a neutral value.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Input<'a> {
    pub(crate) key: Key<'a>,
    pub(crate) number: Number,
    pub(crate) weight: i64,
    /// The record's place in the whole stream, from 0.
    pub(crate) position: u64,
}

/// One accumulator's operands. A list is empty if it has no such operand.
#[derive(Debug, Default)]
pub(crate) struct OperandColumns {
    pub(crate) keys: Vec<HashedSpan>,
    pub(crate) numbers: Vec<Option<Number>>,
    pub(crate) weights: Vec<i64>,
}

#[derive(Debug)]
pub(crate) struct Columns {
    /// Each row's index among the records of its batch.
    pub(crate) indexes: Vec<u32>,
    /// Empty if the plan has no groups.
    pub(crate) groups: Vec<HashedSpan>,
    pub(crate) operands: Vec<OperandColumns>,
    /// Keys that are not spans of the reader's buffer.
    pub(crate) copies: Vec<u8>,
    /// Empty unless the plan describes fields.
    pub(crate) described: Cells,
}

impl Columns {
    pub(crate) fn new(accumulators: usize) -> Self {
        Self {
            indexes: Vec::new(),
            groups: Vec::new(),
            operands: Vec::from_iter((0..accumulators).map(|_| OperandColumns::default())),
            copies: Vec::new(),
            described: Cells::default(),
        }
    }

    pub(crate) fn clear(&mut self) {
        self.indexes.clear();
        self.groups.clear();
        self.copies.clear();
        self.described.clear();
        for operands in &mut self.operands {
            operands.keys.clear();
            operands.numbers.clear();
            operands.weights.clear();
        }
    }
}

/// Columns, with the text that their keys lie in.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    pub(crate) columns: &'a Columns,
    pub(crate) buffer: &'a [u8],
    /// How many records came before the batch.
    pub(crate) before: u64,
}

impl<'a> Rows<'a> {
    #[inline]
    pub(crate) fn len(self) -> usize {
        self.columns.indexes.len()
    }

    /// The row's index among the records of its batch, if there is such a row.
    #[inline]
    pub(crate) fn index(self, row: usize) -> Option<usize> {
        self.columns.indexes.get(row).map(|index| *index as usize)
    }

    #[inline]
    pub(crate) fn position(self, row: usize) -> u64 {
        self.before
            .wrapping_add(self.index(row).unwrap_or(0) as u64)
    }

    #[inline(always)]
    pub(super) fn key(self, key: HashedSpan) -> Option<Key<'a>> {
        let bytes = key.span.get(self.buffer, &self.columns.copies)?;
        Some(Key {
            bytes,
            hash: key.hash,
        })
    }

    /// The row's group, which is the empty key if the plan has no groups.
    #[inline(always)]
    pub(crate) fn group(self, row: usize) -> Key<'a> {
        let group = self
            .columns
            .groups
            .get(row)
            .and_then(|group| self.key(*group));
        group.unwrap_or(Key::UNHASHED_EMPTY)
    }

    #[inline]
    pub(crate) fn lacks_group(self, row: usize) -> bool {
        (self.columns.groups.get(row)).is_some_and(|group| self.key(*group).is_none())
    }

    #[inline]
    pub(crate) fn inputs(self, accumulator: usize) -> Inputs<'a> {
        Inputs {
            rows: self,
            operands: &self.columns.operands[accumulator],
        }
    }
}

/// The rows as one accumulator sees them.
#[derive(Clone, Copy)]
pub(crate) struct Inputs<'a> {
    rows: Rows<'a>,
    operands: &'a OperandColumns,
}

impl<'a> Inputs<'a> {
    /// The row's operands, unless one is null.
    #[inline(always)]
    pub(crate) fn get(self, row: usize) -> Option<Input<'a>> {
        let OperandColumns {
            keys,
            numbers,
            weights,
        } = self.operands;
        Some(Input {
            key: (keys.get(row)).map_or(Some(Key::UNHASHED_EMPTY), |key| self.rows.key(*key))?,
            number: numbers
                .get(row)
                .map_or(Some(Number::ZERO), |number| *number)?,
            weight: weights.get(row).map_or(1, |weight| *weight),
            position: self.rows.position(row),
        })
    }

    /// The inputs of those `rows` that have no null.
    #[inline(always)]
    pub(crate) fn each(self, rows: Range<usize>) -> impl Iterator<Item = Input<'a>> + Clone {
        rows.filter_map(
            #[inline(always)]
            move |row| self.get(row),
        )
    }

    /// The hash of the row's key. Here and in the next two, a null gives some other value, since
    /// they serve only to prefetch.
    #[inline(always)]
    pub(super) fn hash(self, row: usize) -> u64 {
        self.operands.keys.get(row).map_or(0, |key| key.hash)
    }

    #[inline(always)]
    pub(super) fn key(self, row: usize) -> &'a [u8] {
        let key = self
            .operands
            .keys
            .get(row)
            .and_then(|key| self.rows.key(*key));
        key.map_or(&[], |key| key.bytes)
    }

    #[inline(always)]
    pub(super) fn float(self, row: usize) -> f64 {
        match self.operands.numbers.get(row) {
            Some(Some(number)) => number.to_f64(),
            _ => 0.0,
        }
    }

    /// The hashes of the rows' keys.
    #[inline(always)]
    pub(crate) fn hashes(self, rows: Range<usize>) -> impl Iterator<Item = u64> {
        let keys = self.operands.keys.get(rows).unwrap_or_default();
        keys.iter().map(|key| key.hash)
    }

    /// The length of all the rows' keys.
    pub(crate) fn key_bytes(self, rows: Range<usize>) -> usize {
        let keys = self.operands.keys.get(rows).unwrap_or_default();
        keys.iter().map(|key| key.span.len()).sum()
    }

    pub(super) fn rows(self) -> Rows<'a> {
        self.rows
    }

    pub(super) fn has_weights(self) -> bool {
        !self.operands.weights.is_empty()
    }

    pub(super) fn has_numbers(self) -> bool {
        !self.operands.numbers.is_empty()
    }
}

/// Each block of `rows`, with the two after it, which are prefetched while it is added.
#[inline]
pub(crate) fn blocks(rows: Range<usize>) -> impl Iterator<Item = [Range<usize>; 3]> {
    let block = move |start: usize| start.min(rows.end)..(start + BLOCK).min(rows.end);
    rows.step_by(BLOCK)
        .map(move |start| [block(start), block(start + BLOCK), block(start + 2 * BLOCK)])
}
