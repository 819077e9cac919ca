//! The sums over a HyperLogLog's registers from which its count is estimated.

use core::array;

use dipnet_hash::internal::{Backend, RANK_SPAN, sum_rank_weights};

use super::dense::suffix_bits;

/// All that the estimator needs. It is kept in integers, so it does not depend on the order of
/// updates, and a query need not read the registers.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Tally {
    /// The sum of 2^(suffix bits) >> rank, in which an empty register has the most weight. It is
    /// taken modulo 2⁶⁴, which it reaches only while all are empty.
    pub(super) weight: u64,
    pub(super) empty: u32,
    /// Registers whose rank is the greatest possible. They have no weight.
    pub(super) full: u32,
}

/// A register's weight, by the precision plus its rank. Any two bytes add up to an index.
const WEIGHTS: &[u64; 512] = &{
    let (mut weights, mut sum) = ([0; 512], 1);
    while sum <= 64 {
        weights[sum] = 1 << (64 - sum);
        sum += 1;
    }
    weights
};

/// The first registers, from which the usual ranks are judged.
const SAMPLE: usize = 256;

/// The least of the [`RANK_SPAN`] ranks that nearly all registers have. None of those is the greatest
/// possible.
fn base_for(ranks: &[u8]) -> u8 {
    let highest = suffix_bits(ranks) as u8 + 1 - RANK_SPAN;
    least_of(&ranks[..SAMPLE]).saturating_sub(1).min(highest)
}

#[inline(always)]
pub(super) fn least_of(ranks: &[u8]) -> u8 {
    ranks.iter().fold(u8::MAX, |least, &rank| rank.min(least))
}

impl Tally {
    /// The tally of `ranks`, and a rank for a loader to check: it is out of range if any of them is.
    /// It need not be the greatest, since the kernel weighs most ranks without returning them.
    pub(super) fn of(ranks: &[u8]) -> (Self, u8) {
        let suffix_bits = suffix_bits(ranks);
        if ranks.len() < SAMPLE {
            let mut tally = Self::default();
            let greatest = tally.add(ranks, suffix_bits);
            return (tally, greatest);
        }
        let base = base_for(ranks);
        let (tally, greatest) =
            Self::of_chunks(ranks.as_chunks().0.iter().copied(), suffix_bits, base);
        (tally.with_empty(ranks, base), greatest)
    }

    /// Raises each of `ours` to the same one of `theirs`, and tallies them in the same pass.
    pub(super) fn of_greater(ours: &mut [u8], theirs: &[u8]) -> Self {
        let raise = |ours: &mut [u8], theirs: &[u8]| {
            for (ours, &theirs) in ours.iter_mut().zip(theirs) {
                *ours = theirs.max(*ours);
            }
        };
        if ours.len() < SAMPLE {
            raise(ours, theirs);
            return Self::of(ours).0;
        }
        raise(&mut ours[..SAMPLE], &theirs[..SAMPLE]);
        let (suffix_bits, base) = (suffix_bits(ours), base_for(ours));
        let pairs = ours.as_chunks_mut().0.iter_mut().zip(theirs.as_chunks().0);
        let greater = pairs.map(
            #[inline(always)]
            |(ours, theirs): (&mut [u8; 64], &[u8; 64])| {
                *ours = array::from_fn(|at| ours[at].max(theirs[at]));
                *ours
            },
        );
        let (tally, _) = Self::of_chunks(greater, suffix_bits, base);
        tally.with_empty(ours, base)
    }

    /// As `of`, but if `base` is 0 it misses empty registers.
    #[inline(always)]
    fn of_chunks(chunks: impl Iterator<Item = [u8; 64]>, suffix_bits: u32, base: u8) -> (Self, u8) {
        let (backend, mut tally, mut greatest) = (Backend::current(), Self::default(), 0);
        let usual = sum_rank_weights(
            backend,
            base,
            chunks,
            #[inline(always)]
            |chunk| greatest = greatest.max(tally.add(&chunk, suffix_bits)),
        );
        let shift = suffix_bits + 1 - u32::from(base + RANK_SPAN);
        tally.weight = tally.weight.wrapping_add(usual << shift);
        (tally, greatest)
    }

    /// Completes the result of `of_chunks`.
    fn with_empty(mut self, ranks: &[u8], base: u8) -> Self {
        if base == 0 {
            self.empty = Backend::current().run(
                #[inline(always)]
                || count_of(ranks, 0),
            );
        }
        self
    }

    /// Adds some registers, and gives their greatest rank.
    #[inline(always)]
    fn add(&mut self, ranks: &[u8], suffix_bits: u32) -> u8 {
        let weights = ranks
            .iter()
            .map(|&rank| (1_u64 << suffix_bits).wrapping_shr(rank.into()));
        self.weight = weights.fold(self.weight, u64::wrapping_add);
        self.empty += count_of(ranks, 0);
        self.full += count_of(ranks, suffix_bits as u8 + 1);
        ranks.iter().fold(0, |greatest, &rank| rank.max(greatest))
    }

    /// As `raise`, for a register that does not become full. A table spares the shifts, which are slow
    /// without BMI2.
    #[inline(always)]
    pub(super) fn raise_within(&mut self, old: usize, new: usize, precision: u8) {
        let weights = &WEIGHTS[precision.into()..];
        self.weight = self.weight.wrapping_sub(weights[old] - weights[new]);
        self.empty -= u32::from(old == 0);
    }

    /// Accounts for a register that goes from `old` to `new`, which is positive and no less.
    #[inline(always)]
    pub(super) fn raise(&mut self, old: u8, new: u8, suffix_bits: u32) {
        let unit = 1_u64 << suffix_bits;
        self.weight = self.weight.wrapping_sub((unit >> old) - (unit >> new));
        self.empty -= u32::from(old == 0);
        if u32::from(new) > suffix_bits {
            // Once in 2⁴⁰ items or less, so a branch is cheaper than arithmetic.
            rarely();
            self.full += u32::from(new != old);
        }
    }
}

/// Tells the compiler that the branch which calls it is seldom taken.
#[cold]
#[inline(always)]
pub(super) fn rarely() {}

/// Counts in bytes, so that a vector holds as many as it can.
#[inline(always)]
fn count_of(ranks: &[u8], rank: u8) -> u32 {
    let mut count = 0;
    for chunk in ranks.chunks(128) {
        count += u32::from(
            chunk
                .iter()
                .map(|&other| u8::from(other == rank))
                .sum::<u8>(),
        );
    }
    count
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use dipnet_testkit::streams;

    use super::*;

    fn by_definition(ranks: &[u8]) -> Tally {
        let bits = suffix_bits(ranks);
        let count = |rank| ranks.iter().filter(|&&other| other == rank).count() as u32;
        Tally {
            weight: ranks
                .iter()
                .map(|&rank| 1_u128 << bits >> rank)
                .sum::<u128>() as u64,
            empty: count(0),
            full: count(bits as u8 + 1),
        }
    }

    #[test]
    fn every_back_end_tallies_every_spread_of_ranks() {
        let mut random = streams::random(0);
        for precision in [4, 7, 8, 11] {
            let top = 65 - precision;
            for (least, strays) in (0..=top).flat_map(|least| [(least, 0), (least, 3)]) {
                let [ours, theirs] = [(); 2].map(|()| {
                    let rank = |_| top.min(least + random.next_u64().trailing_zeros() as u8);
                    let mut ranks: Vec<u8> = (0..1 << precision).map(rank).collect();
                    for stray in [0, top, top / 2].into_iter().take(strays) {
                        ranks[random.below(1 << precision) as usize] = stray;
                    }
                    ranks
                });
                let greater: Vec<u8> = ours.iter().zip(&theirs).map(|(a, b)| *a.max(b)).collect();
                for backend in Backend::available() {
                    backend.force(|| {
                        let (tally, greatest) = Tally::of(&ours);
                        assert!(tally == by_definition(&ours) && greatest <= top);
                        let mut merged = ours.clone();
                        assert!(Tally::of_greater(&mut merged, &theirs) == by_definition(&greater));
                        assert_eq!(merged, greater);
                        for too_high in [top + 1, u8::MAX] {
                            merged[(1 << precision) - 1] = too_high;
                            assert_eq!(Tally::of(&merged).1, too_high);
                        }
                    });
                }
            }
        }
    }
}
