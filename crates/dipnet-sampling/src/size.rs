//! How large a sample may be, and the memory that it takes.

use alloc::vec::Vec;

use dipnet_core::{
    Error, Key,
    internal::{check, error, memory, wire},
};
use hashbrown::HashTable;

/// The most items in a sample of fixed size.
pub(crate) const MAX_SIZE: usize = 1 << 30;

pub(crate) fn check_size(size: usize) -> Result<usize, Error> {
    check::range("size", size, 1..=MAX_SIZE)
}

pub(crate) fn saved_size(size: u64) -> Result<usize, Error> {
    check_size(wire::size("size", size)?)
}

/// Unlike a rate of errors, a sampling rate may be 1.
pub(crate) fn check_rate(rate: f64) -> Result<f64, Error> {
    if rate > 0.0 && rate <= 1.0 {
        return Ok(rate);
    }
    Err(error::parameter(
        "rate",
        format_args!("{rate:?}"),
        "above 0 and at most 1",
    ))
}

/// What to reserve before adding to a list that never holds more than `most`. It doubles as `Vec`
/// does, but stops at `most`.
pub(crate) fn growth(len: usize, capacity: usize, most: usize) -> usize {
    if len < capacity {
        0
    } else {
        len.max(4).min(most - len)
    }
}

/// Gives a table that has filled, and will from now on replace its entries, twice the room that
/// they need. It can then clear the marks of removed entries in place, and never grows again.
pub(crate) fn settle<T>(table: &mut HashTable<T>, most: usize, hash: impl Fn(&T) -> u64) {
    table.reserve(2 * (most + 1) - table.len(), hash);
}

/// The memory of `items` and of all that they own.
pub(crate) fn held_bytes<T: Key>(items: &Vec<T>) -> usize {
    memory::of_vec(items) + items.iter().map(T::heap_bytes).sum::<usize>()
}
