//! Sums 2^−rank over a HyperLogLog's registers, a byte for each. The compiler would widen every
//! rank to 64 bits, which takes four times as long.

use super::Backend;

/// How many neighbouring ranks the kernel can weigh.
pub const RANK_SPAN: u8 = 16;

/// Sums 2^(`base` + 15 − rank) over those `chunks` whose ranks all lie in the [`RANK_SPAN`] from
/// `base` on. The other chunks go to `outside`, as all do on a back end without this kernel.
#[inline(always)]
pub fn sum_rank_weights(
    backend: Backend,
    base: u8,
    chunks: impl Iterator<Item = [u8; 64]>,
    outside: impl FnMut([u8; 64]),
) -> u64 {
    match backend.0 {
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        // SAFETY: this level includes AVX2.
        super::backend::Level::Avx2 => unsafe { avx2::sum(base, chunks, outside) },
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        // SAFETY: this level includes AVX-512F and BW.
        super::backend::Level::Avx512 => unsafe { avx512::sum(base, chunks, outside) },
        _ => {
            let _ = base;
            chunks.for_each(outside);
            0
        }
    }
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
super::widths::at_both_widths! {
    pub(super) fn sum(
        base: u8,
        chunks: impl Iterator<Item = [u8; 64]>,
        mut outside: impl FnMut([u8; 64]),
    ) -> u64 {
        use bytemuck::cast;

        const BYTES: usize = size_of::<Vector>();
        // The high and the low byte of each weight.
        let halving = 0x0102_0408_1020_4080_u128;
        let tables: [Vector; 2] = cast([[halving; BYTES / 16], [halving << 64; BYTES / 16]]);
        let mut sums = [zero(); 2];
        for chunk in chunks {
            let mut offsets: [Vector; 64 / BYTES] = cast(chunk);
            let mut any = zero();
            for offsets in &mut offsets {
                *offsets = subtract_bytes(*offsets, repeat_byte(base as i8));
                any = or(any, *offsets);
            }
            if !are_disjoint(any, repeat_byte(-(RANK_SPAN as i8))) {
                outside(chunk);
                continue;
            }
            for offsets in offsets {
                for (sum, table) in sums.iter_mut().zip(tables) {
                    *sum = add(*sum, sum_differences(look_up_bytes(table, offsets), zero()));
                }
            }
        }
        let [high, low]: [[u64; BYTES / 8]; 2] = cast(sums);
        256 * high.iter().sum::<u64>() + low.iter().sum::<u64>()
    }
}

#[cfg(test)]
mod tests {
    use core::array;

    use super::*;
    use crate::{Seed, internal::Random};

    #[test]
    fn every_rank_is_weighed_or_handed_back() {
        let mut random = Random::new(Seed::DEFAULT, 0);
        for backend in Backend::available() {
            for (base, stray) in [0, 1, 7, 45]
                .into_iter()
                .flat_map(|base| (0..=255).map(move |stray| (base, stray)))
            {
                let inside: [u8; 64] = array::from_fn(|_| base + random.below(16) as u8);
                let mut mixed = inside;
                mixed[random.below(64) as usize] = stray;
                let mut weighed = std::vec![inside, mixed];
                let sum = sum_rank_weights(backend, base, weighed.clone().into_iter(), |chunk| {
                    let is_inside = chunk.iter().all(|rank| (base..base + 16).contains(rank));
                    assert!(!(is_inside && backend.has_wide_vectors()));
                    weighed.remove(weighed.iter().position(|&other| other == chunk).unwrap());
                });
                let weights = weighed
                    .as_flattened()
                    .iter()
                    .map(|rank| 1 << (base + 15 - rank));
                assert_eq!(sum, weights.sum());
            }
        }
    }
}
