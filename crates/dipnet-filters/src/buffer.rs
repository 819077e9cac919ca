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

/// Writes `step` of each pair from `left` and `right` to `out`, eight to a turn of the loop. The
/// compiler does not unroll a loop whose step holds a bounds check.
#[inline(always)]
pub(crate) fn map_pairs<L: Copy, R: Copy, T>(
    left: &[L],
    right: &[R],
    out: &mut [T],
    mut step: impl FnMut(L, R) -> T,
) {
    let (lefts, last_lefts) = left.as_chunks::<8>();
    let (rights, last_rights) = right[..left.len()].as_chunks::<8>();
    let (outs, last_outs) = out[..left.len()].as_chunks_mut::<8>();
    for ((left, right), out) in lefts.iter().zip(rights).zip(outs) {
        for at in 0..8 {
            out[at] = step(left[at], right[at]);
        }
    }
    for ((&left, &right), out) in last_lefts.iter().zip(last_rights).zip(last_outs) {
        *out = step(left, right);
    }
}

/// As [`map_pairs`], for a step with no result.
#[inline(always)]
pub(crate) fn for_each_pair<L: Copy, R: Copy>(left: &[L], right: &[R], step: impl FnMut(L, R)) {
    map_pairs(left, right, &mut [(); BATCH], step);
}
