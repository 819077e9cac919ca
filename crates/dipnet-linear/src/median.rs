//! The median of a sketch's rows.

use alloc::{vec, vec::Vec};
use core::hint::select_unpredictable;

/// Up to this many values are sorted on the stack without a branch, which beats selecting.
const FEW: usize = 15;

/// The lesser and the greater. Unlike `min` and `max`, it never compiles to a branch, which the
/// cells of a sketch would defeat.
#[inline(always)]
pub(crate) fn in_order<T: Copy + Ord>(a: T, b: T) -> (T, T) {
    (
        select_unpredictable(a < b, a, b),
        select_unpredictable(a < b, b, a),
    )
}

/// The lower and upper median of the `len` values, one or more, that `fill` writes. They are the
/// same if `len` is odd.
#[inline(always)]
pub(crate) fn medians<T: Copy + Ord + Default>(len: usize, fill: impl FnOnce(&mut [T])) -> (T, T) {
    let (mut few, mut many) = ([T::default(); FEW], Vec::new());
    fill(few.get_mut(..len).unwrap_or_else(|| {
        many = vec![T::default(); len];
        &mut many
    }));
    match len {
        // The usual depths, unrolled and in registers.
        3 => sort(&mut few, 3),
        5 => sort(&mut few, 5),
        7 => sort(&mut few, 7),
        ..=FEW => sort(&mut few, len),
        _ => select(many),
    }
}

#[inline(always)]
fn sort<T: Copy + Ord>(values: &mut [T; FEW], len: usize) -> (T, T) {
    for sorted in 1..len {
        let mut carried = values[sorted];
        for place in &mut values[..sorted] {
            (*place, carried) = in_order(*place, carried);
        }
        values[sorted] = carried;
    }
    (values[(len - 1) / 2], values[len / 2])
}

fn select<T: Copy + Ord>(mut values: Vec<T>) -> (T, T) {
    let len = values.len();
    let upper = *values.select_nth_unstable(len / 2).1;
    let lower = *values[..=len / 2].select_nth_unstable((len - 1) / 2).1;
    (lower, upper)
}

/// The same, for values that an iterator yields.
#[inline(always)]
pub(crate) fn medians_of<T: Copy + Ord + Default>(
    values: impl ExactSizeIterator<Item = T>,
) -> (T, T) {
    medians(values.len(), |out| {
        out.iter_mut()
            .zip(values)
            .for_each(|(place, value)| *place = value);
    })
}

#[cfg(test)]
mod tests {
    use dipnet_testkit::streams;

    use super::*;

    #[test]
    fn equals_the_middle_of_a_sorted_list() {
        for len in 1..100 {
            let mut values: Vec<u64> = streams::uniform(50, len as u64).take(len).collect();
            let found = medians(len, |out| out.copy_from_slice(&values));
            values.sort_unstable();
            assert_eq!(found, (values[(len - 1) / 2], values[len / 2]));
        }
    }
}
