//! The median of a sketch's rows.

use alloc::vec::Vec;

/// Up to this many values are sorted on the stack without a branch, which beats selecting.
const FEW: usize = 15;

/// The lower and upper median of one or more values. They are the same for an odd number.
#[inline(always)]
pub(crate) fn medians<T: Copy + Ord + Default>(values: impl ExactSizeIterator<Item = T>) -> (T, T) {
    let len = values.len();
    if len > FEW {
        return select(values.collect());
    }
    let mut sorted = [T::default(); FEW];
    for (filled, mut value) in values.enumerate() {
        for place in &mut sorted[..filled] {
            (*place, value) = (value.min(*place), value.max(*place));
        }
        sorted[filled] = value;
    }
    (sorted[(len - 1) / 2], sorted[len / 2])
}

fn select<T: Copy + Ord>(mut values: Vec<T>) -> (T, T) {
    let len = values.len();
    let upper = *values.select_nth_unstable(len / 2).1;
    let lower = *values[..=len / 2].select_nth_unstable((len - 1) / 2).1;
    (lower, upper)
}

#[cfg(test)]
mod tests {
    use dipnet_testkit::streams;

    use super::*;

    #[test]
    fn equals_the_middle_of_a_sorted_list() {
        for len in 1..100 {
            let mut values: Vec<u64> = streams::uniform(50, len as u64).take(len).collect();
            let found = medians(values.iter().copied());
            values.sort_unstable();
            assert_eq!(found, (values[(len - 1) / 2], values[len / 2]));
        }
    }
}
