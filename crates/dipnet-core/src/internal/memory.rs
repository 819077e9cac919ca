//! Allocation that fails with an error and not with an abort.

use alloc::vec::Vec;

use bytemuck::Zeroable;

use super::error;
use crate::{Error, ErrorKind};

/// The most that one summary may allocate at once: 1 TiB.
pub const MAX_BYTES: u64 = 1 << 40;

/// `len` zeros. The system supplies their pages on first use. `what` names the parameters that
/// led to this size.
pub fn zeroed<T: Zeroable>(what: &str, len: u64) -> Result<Vec<T>, Error> {
    allocate(what, len, |len| bytemuck::try_zeroed_vec(len).ok())
}

/// An empty vector with room for exactly `len` values.
pub fn reserved<T>(what: &str, len: u64) -> Result<Vec<T>, Error> {
    allocate(what, len, |len| {
        let mut values = Vec::new();
        values.try_reserve_exact(len).ok().map(|()| values)
    })
}

/// The bytes that `values` has allocated, apart from any that its elements own.
pub fn of_vec<T>(values: &Vec<T>) -> usize {
    values.capacity() * size_of::<T>()
}

fn allocate<T>(
    what: &str,
    len: u64,
    attempt: impl FnOnce(usize) -> Option<Vec<T>>,
) -> Result<Vec<T>, Error> {
    let bytes = u128::from(len) * size_of::<T>() as u128;
    let refuse = |why| {
        error::new(
            ErrorKind::TooLarge,
            format_args!("{what} needs {bytes} bytes, {why}"),
        )
    };
    if bytes > u128::from(MAX_BYTES) {
        return Err(refuse("but the limit is 1 TiB"));
    }
    let values = usize::try_from(len).ok().and_then(attempt);
    values.ok_or_else(|| refuse("which could not be allocated"))
}
