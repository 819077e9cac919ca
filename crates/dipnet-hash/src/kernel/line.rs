//! One bit in each word of a cache line, for a blocked Bloom filter with AVX2.
//!
//! Byte i of a key's `choices`, modulo 64, picks a bit of the line's little-endian word i.
//!
//! This is assembly for two reasons. Intrinsics for AVX2 cannot be inlined into a caller that was
//! compiled without it, and for one key a call adds a third to the time. And the intrinsic that
//! shifts each word by its own count first checks the counts, which doubles the work.

use super::{Backend, LINE, read_scalar};

/// The proof that this CPU can run the kernel.
#[derive(Clone, Copy, Debug)]
pub struct LineKernel(imp::Proof);

impl LineKernel {
    /// One bit for each of a vector's four words.
    pub const FOUND: u8 = 0b1111;

    /// The kernel, if `backend` includes AVX2.
    #[inline]
    pub fn of(backend: Backend) -> Option<Self> {
        imp::PROOF.filter(|_| backend.has_wide_vectors()).map(Self)
    }

    /// Sets the chosen bits.
    #[inline(always)]
    pub fn set(self, line: &mut [u8; LINE], choices: u64) {
        imp::set(self.0, line, choices);
    }

    /// Whether all the chosen bits are set.
    #[inline(always)]
    pub fn has(self, line: &[u8; LINE], choices: u64) -> bool {
        imp::has(self.0, line, choices) == Self::FOUND
    }

    /// As `set` for each of `keys`, in the line that `index` gives to it. Call it in `Backend::run`.
    #[inline(always)]
    pub fn set_each<const N: usize>(
        self,
        lines: &mut [[u8; LINE]],
        keys: &[u64; N],
        index: impl Fn(u64) -> usize,
    ) {
        let counts = Counts::of(keys, 0);
        for at in 0..N {
            imp::set_in_loop(
                self.0,
                &mut lines[index(read_scalar(&keys[at]))],
                &counts.0[at],
            );
        }
    }

    /// Looks for each of `keys` in the line that `index` gives to it, and writes [`Self::FOUND`] for
    /// those that it finds. Comparing with that is quicker later, on vectors. Call it in `Backend::run`.
    #[inline(always)]
    pub fn has_each<const N: usize>(
        self,
        lines: &[[u8; LINE]],
        keys: &[u64; N],
        index: impl Fn(u64) -> usize,
        found: &mut [u8; N],
    ) {
        let counts = Counts::of(keys, u64::MAX);
        for at in 0..N {
            found[at] =
                imp::has_in_loop(self.0, &lines[index(read_scalar(&keys[at]))], &counts.0[at]);
        }
    }
}

/// Takes each byte modulo 64, which gives the chosen bit's number. Applied to `!choices` it gives 63
/// minus that, which is the shift that brings the bit to the top of its word.
const COUNTS: u64 = 0x3f3f_3f3f_3f3f_3f3f;

/// The counts of several keys, placed so that no vector straddles two cache lines.
#[repr(align(64))]
struct Counts<const N: usize>([u64; N]);

impl<const N: usize> Counts<N> {
    #[inline(always)]
    fn of(keys: &[u64; N], flip: u64) -> Self {
        let mut counts = Self([0; N]);
        for (counts, key) in counts.0.iter_mut().zip(keys) {
            *counts = (key ^ flip) & COUNTS;
        }
        counts
    }
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2", not(miri)))]
mod imp {
    use core::arch::{asm, x86_64::*};

    use bytemuck::cast;

    use super::{COUNTS, LINE};

    #[derive(Clone, Copy, Debug)]
    pub(super) struct Proof;

    pub(super) const PROOF: Option<Proof> = Some(Proof);

    /// Turns a key's choices into counts by one instruction, and runs the others with the eight counts
    /// in `ymm0` and `ymm1`, amid code that may not know of AVX. That is slow unless `vzeroupper` then
    /// clears the upper halves of all vector registers, and so all sixteen are named as changed.
    macro_rules! with_counts {
        ($make_counts:literal, [$($instruction:literal),+ $(,)?], $($operands:tt)+) => {
            asm!(
                $make_counts,
                "vmovq xmm0, {counts}",
                "vpsrlq xmm1, xmm0, 32",
                "vpmovzxbq ymm0, xmm0",
                "vpmovzxbq ymm1, xmm1",
                $($instruction,)+
                "vzeroupper",
                mask = in(reg) COUNTS,
                $($operands)+
                out("xmm0") _, out("xmm1") _, out("xmm2") _, out("xmm3") _,
                out("xmm4") _, out("xmm5") _, out("xmm6") _, out("xmm7") _,
                out("xmm8") _, out("xmm9") _, out("xmm10") _, out("xmm11") _,
                out("xmm12") _, out("xmm13") _, out("xmm14") _, out("xmm15") _,
                options(nostack),
            )
        };
    }

    #[inline(always)]
    pub(super) fn set(_: Proof, line: &mut [u8; LINE], choices: u64) {
        // SAFETY: the CPU has AVX2. This reads the constant, and reads and writes the line.
        unsafe {
            with_counts!(
                "and {counts}, {mask}",
                [
                    "vpbroadcastq ymm2, qword ptr [{one}]",
                    "vpsllvq ymm0, ymm2, ymm0",
                    "vpsllvq ymm1, ymm2, ymm1",
                    "vpor ymm0, ymm0, [{line}]",
                    "vpor ymm1, ymm1, [{line} + 32]",
                    "vmovdqu [{line}], ymm0",
                    "vmovdqu [{line} + 32], ymm1",
                ],
                one = in(reg) &1_u64,
                line = in(reg) line,
                counts = inout(reg) choices => _,
            );
        }
    }

    #[inline(always)]
    pub(super) fn has(_: Proof, line: &[u8; LINE], choices: u64) -> u8 {
        let tops: u32;
        // SAFETY: the CPU has AVX2, and that back end includes BMI1. This only reads the line.
        unsafe {
            with_counts!(
                "andn {counts}, {counts}, {mask}",
                [
                    "vmovdqu ymm2, [{line}]",
                    "vmovdqu ymm3, [{line} + 32]",
                    "vpsllvq ymm0, ymm2, ymm0",
                    "vpsllvq ymm1, ymm3, ymm1",
                    "vpand ymm0, ymm0, ymm1",
                    "vmovmskpd {tops:e}, ymm0",
                ],
                line = in(reg) line,
                counts = inout(reg) choices => _,
                tops = lateout(reg) tops,
                options(pure, readonly),
            );
        }
        tops as u8
    }

    #[inline(always)]
    pub(super) fn set_in_loop(_: Proof, line: &mut [u8; LINE], counts: &u64) {
        // SAFETY: the CPU has AVX2.
        unsafe {
            let masks = shifted([_mm256_set1_epi64x(1); 2], counts);
            let words: [__m256i; 2] = cast(*line);
            *line = cast([
                _mm256_or_si256(words[0], masks[0]),
                _mm256_or_si256(words[1], masks[1]),
            ]);
        }
    }

    #[inline(always)]
    pub(super) fn has_in_loop(_: Proof, line: &[u8; LINE], counts: &u64) -> u8 {
        // SAFETY: the CPU has AVX2.
        unsafe {
            let [low, high] = shifted(cast(*line), counts);
            _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_and_si256(low, high))) as u8
        }
    }

    /// Each of eight words, shifted left by its byte of `counts`.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn shifted(words: [__m256i; 2], counts: &u64) -> [__m256i; 2] {
        let (low, high);
        // SAFETY: this only reads the eight bytes of `counts`.
        unsafe {
            asm!(
                "vpmovzxbq {low}, dword ptr [{counts}]",
                "vpmovzxbq {high}, dword ptr [{counts} + 4]",
                "vpsllvq {low}, {low_words}, {low}",
                "vpsllvq {high}, {high_words}, {high}",
                counts = in(reg) counts,
                low_words = in(ymm_reg) words[0],
                high_words = in(ymm_reg) words[1],
                low = out(ymm_reg) low,
                high = out(ymm_reg) high,
                options(pure, readonly, nostack, preserves_flags),
            );
        }
        [low, high]
    }
}

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse2", not(miri))))]
mod imp {
    pub(super) type Proof = core::convert::Infallible;
    pub(super) const PROOF: Option<Proof> = None;

    pub(super) fn set<L, C>(proof: Proof, _line: L, _counts: C) {
        match proof {}
    }

    pub(super) fn has<L, C>(proof: Proof, _line: L, _counts: C) -> u8 {
        match proof {}
    }

    pub(super) use self::{has as has_in_loop, set as set_in_loop};
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Seed, internal::Random};

    #[test]
    fn the_kernel_sets_and_finds_the_chosen_bits() {
        let mut random = Random::new(Seed::DEFAULT, 0);
        for kernel in Backend::available().filter_map(LineKernel::of) {
            let has = |line: [u8; LINE], choices| {
                let mut found = [0];
                kernel.has_each(&[line], &[choices], |_| 0, &mut found);
                assert_eq!(found == [LineKernel::FOUND], kernel.has(&line, choices));
                kernel.has(&line, choices)
            };
            for choices in [(); 200].map(|()| random.next_u64()) {
                let bits = (0..8).map(|word| 64 * word + (choices >> (8 * word)) as usize % 64);
                let mut chosen = [0; LINE];
                for bit in bits {
                    chosen[bit / 8] |= 1 << (bit % 8);
                    let mut lines = [[u8::MAX; LINE]; 2];
                    lines
                        .iter_mut()
                        .for_each(|line| line[bit / 8] ^= 1 << (bit % 8));
                    assert!(!has(lines[0], choices));
                    kernel.set(&mut lines[0], choices);
                    kernel.set_each(&mut lines, &[choices], |_| 1);
                    assert_eq!(lines, [[u8::MAX; LINE]; 2]);
                }
                let mut lines = [[0; LINE]; 2];
                kernel.set(&mut lines[0], choices);
                kernel.set_each(&mut lines, &[choices], |_| 1);
                assert!(lines == [chosen; 2] && has(chosen, choices));
            }
        }
    }
}
