//! A HyperLogLog's registers.
//!
//! A fingerprint's first `precision` bits choose a register. Its rank is one more than the number of
//! trailing zeros in the other bits. The paper counts leading zeros, which is slower on x86-64
//! without run-time dispatch.

use alloc::{boxed::Box, vec, vec::Vec};
use dipnet_core::{Error, internal::check};
use dipnet_hash::internal::{
    BATCH, Backend, GROUP, Unmixed, have_trailing_zeros, look_up_by_top_bits, prefetch,
    scale_to_index,
};

use super::tally::{Tally, least_of, rarely};
use crate::batch::{SIEVE, Sifted};

/// Once every register has this rank, so few fingerprints pass it that trying each of those costs
/// less than reading a register for all.
const SELECTIVE_RANK: u8 = 5;

/// The greatest rank seen by each of 2^precision registers.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Registers {
    ranks: Box<[u8]>,
    tally: Tally,
}

/// A rank that every register has reached. Updates, merges and folding only raise registers, so it
/// may lag. It is packed to fit the padding of a sketch, of which there may be millions.
#[derive(Clone, Copy)]
#[repr(C, packed)]
pub(super) struct LeastRank {
    rank: u8,
    items_until_scan: u32,
}

/// How far it lags is no part of a sketch's state.
impl PartialEq for LeastRank {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for LeastRank {}

impl LeastRank {
    /// The items for each register between two scans.
    const PERIOD: u32 = 8;

    pub(super) fn new(precision: u8) -> Self {
        Self {
            rank: 0,
            items_until_scan: Self::PERIOD << precision,
        }
    }

    /// Counts one item, unless a scan is due, and tells whether it did. Only batches scan, so with
    /// single updates it counts the first few items for each register, and then never again.
    #[inline(always)]
    fn count_until_due(&mut self) -> bool {
        if self.items_until_scan == 0 {
            return false;
        }
        self.items_until_scan -= 1;
        true
    }

    /// Counts a batch, and scans `ranks` if that is due.
    #[inline(always)]
    fn get(&mut self, ranks: &[u8], items: usize) -> u8 {
        self.items_until_scan = self.items_until_scan.saturating_sub(items as u32);
        if self.items_until_scan == 0 {
            *self = Self {
                rank: least_of(ranks),
                items_until_scan: Self::PERIOD * ranks.len() as u32,
            };
        }
        self.rank
    }
}

/// The rank that each fingerprint of a batch has to pass, placed so that no vector straddles two cache
/// lines.
#[repr(align(64))]
struct Old([[u8; SIEVE]; BATCH / SIEVE]);

impl Registers {
    pub(super) fn new(precision: u8) -> Self {
        Self {
            ranks: vec![0; 1 << precision].into(),
            tally: Tally {
                weight: 0,
                empty: 1 << precision,
                full: 0,
            },
        }
    }

    pub(super) fn load(ranks: Vec<u8>, precision: u8) -> Result<Self, Error> {
        check::intact(
            ranks.len() == 1 << precision,
            "the number of registers is not 2 to the precision",
        )?;
        let (tally, greatest) = Tally::of(&ranks);
        check::intact(greatest <= 65 - precision, "a register is out of range")?;
        check::intact(
            (tally.empty as usize) < ranks.len(),
            "every register is empty",
        )?;
        Ok(Self {
            ranks: ranks.into(),
            tally,
        })
    }

    pub(super) fn from_ranks(ranks: Box<[u8]>) -> Self {
        Self {
            tally: Tally::of(&ranks).0,
            ranks,
        }
    }

    pub(super) fn ranks(&self) -> &[u8] {
        &self.ranks
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, fingerprint: u64) {
        prefetch(
            &self.ranks,
            (fingerprint >> suffix_bits(&self.ranks)) as usize,
        );
    }

    #[inline(always)]
    pub(super) fn insert(&mut self, fingerprint: u64) {
        let suffix_bits = suffix_bits(&self.ranks);
        let old = self.ranks[(fingerprint >> suffix_bits) as usize];
        if fingerprint.trailing_zeros() >= old.into() {
            self.extend([fingerprint]);
        }
    }

    /// As `insert`, for a stream of single updates. So many of a new sketch's first ones raise a
    /// register that a branch on that is often mispredicted, and writing every time is faster.
    #[inline(always)]
    pub(super) fn insert_counted(
        &mut self,
        fingerprint: u64,
        precision: u8,
        least: &mut LeastRank,
    ) {
        let register = &mut self.ranks[scale_to_index(fingerprint, self.ranks.len())];
        let old = usize::from(*register);
        if !least.count_until_due() && fingerprint & LOW_BITS[old] != 0 {
            return;
        }
        rarely();
        if fingerprint as u32 == 0 {
            return self.insert_rare(fingerprint);
        }
        // No precision caps a rank of up to 32, so no register becomes full.
        let new = old.max((fingerprint as u32).trailing_zeros() as usize + 1);
        *register = new as u8;
        self.tally.raise_within(old, new, precision);
    }

    #[cold]
    #[inline(never)]
    fn insert_rare(&mut self, fingerprint: u64) {
        self.extend([fingerprint]);
    }

    /// Inserts fingerprints of which many will raise a register, without a branch on that.
    #[inline(always)]
    pub(super) fn extend(&mut self, fingerprints: impl IntoIterator<Item = u64>) {
        let (ranks, mut tally) = (&mut *self.ranks, self.tally);
        let suffix_bits = suffix_bits(ranks);
        for fingerprint in fingerprints {
            let (index, rank) = split(fingerprint, suffix_bits);
            let old = ranks[index];
            ranks[index] = rank.max(old);
            tally.raise(old, rank.max(old), suffix_bits);
        }
        self.tally = tally;
    }

    /// Takes up to [`BATCH`] fingerprints. It reads all their registers, compares by vector, and
    /// writes only for the few that may raise one. Late in a stream it need not even read.
    pub(super) fn insert_batch(
        &mut self,
        backend: Backend,
        batch: Unmixed<'_>,
        least: &mut LeastRank,
    ) {
        backend.run(
            #[inline(always)]
            || {
                let least = least.get(&self.ranks, batch.len());
                let Old(old) = &mut Old([[least; SIEVE]; BATCH / SIEVE]);
                let ranks = &*self.ranks;
                let fingerprints = if least >= SELECTIVE_RANK {
                    batch.mixed()
                } else if backend.multiplies_words() {
                    let fingerprints = batch.mixed();
                    // The compiler unrolls a group of sixteen whole, and not a longer one.
                    let (old, _) = old.as_flattened_mut().as_chunks_mut::<16>();
                    for (old, group) in old.iter_mut().zip(fingerprints.as_chunks().0) {
                        look_up_by_top_bits(ranks, group, old);
                    }
                    fingerprints
                } else {
                    let (old, _) = old.as_flattened_mut().as_chunks_mut::<GROUP>();
                    batch.for_each_group(
                        #[inline(always)]
                        |number, group| look_up_by_top_bits(ranks, group, &mut old[number]),
                    )
                };
                let (groups, rest) = fingerprints.as_chunks::<SIEVE>();
                let mut masks = [0; BATCH / SIEVE];
                for ((mask, old), group) in masks.iter_mut().zip(&*old).zip(groups) {
                    *mask = have_trailing_zeros(backend, group, old);
                }
                for (&mask, group) in masks.iter().zip(groups) {
                    self.extend(Sifted::new(group, mask));
                }
                self.extend(rest.iter().copied());
            },
        );
    }

    /// Takes the greater of each pair of registers. `other` has as many.
    pub(super) fn merge(&mut self, other: &Self) {
        self.tally = Tally::of_greater(&mut self.ranks, &other.ranks);
    }

    /// The registers that the same fingerprints would have filled at a lower `precision`.
    pub(super) fn folded(&self, precision: u8) -> Self {
        let suffix_bits = suffix_bits(&self.ranks);
        let filled = (0_u64..).zip(&self.ranks).filter(|(_, rank)| **rank > 0);
        let mut folded = Self::new(precision);
        // A full register's suffix was all zeros, so its run goes on into the bits of its index.
        folded.extend(filled.map(|(index, rank)| {
            index << suffix_bits | (1 << (rank - 1)) & ((1 << suffix_bits) - 1)
        }));
        folded
    }

    #[inline(always)]
    pub(super) fn tally(&self) -> Tally {
        self.tally
    }
}

/// The word with the `rank` lowest bits set. A fingerprint that has any of them has no greater rank.
const LOW_BITS: &[u64; 256] = &{
    let (mut words, mut rank) = ([u64::MAX; 256], 0);
    while rank < 64 {
        words[rank] = (1 << rank) - 1;
        rank += 1;
    }
    words
};

/// The bits of a fingerprint that are left after those that choose among `ranks`.
#[inline(always)]
pub(super) fn suffix_bits(ranks: &[u8]) -> u32 {
    64 - ranks.len().trailing_zeros()
}

/// The register and the rank of `fingerprint`.
#[inline(always)]
pub(super) fn split(fingerprint: u64, suffix_bits: u32) -> (usize, u8) {
    let zeros = (fingerprint | 1 << suffix_bits).trailing_zeros();
    ((fingerprint >> suffix_bits) as usize, zeros as u8 + 1)
}

#[cfg(test)]
mod tests {
    use dipnet_testkit::streams;

    use super::{super::sparse::Token, *};

    fn filled(precision: u8, fingerprints: impl IntoIterator<Item = u64>) -> Registers {
        let mut registers = Registers::new(precision);
        fingerprints
            .into_iter()
            .for_each(|fingerprint| registers.insert(fingerprint));
        registers
    }

    #[test]
    fn long_runs_of_zeros_survive_tokens_folding_and_batches() {
        let mut random = streams::random(0);
        for zeros in 0..=64 {
            let shifted = [(); 6].map(|()| random.next_u64().unbounded_shl(zeros));
            for precision in [4, 5, 11] {
                let direct = filled(precision, shifted);
                assert!(direct.tally == Tally::of(&direct.ranks).0);
                for mut least in [
                    LeastRank::new(precision),
                    LeastRank {
                        rank: 0,
                        items_until_scan: 0,
                    },
                ] {
                    let mut counted = Registers::new(precision);
                    for fingerprint in shifted {
                        counted.insert_counted(fingerprint, precision, &mut least);
                    }
                    assert!(direct == counted);
                }
                let by_token = shifted.map(|fingerprint| Token::of(fingerprint).fingerprint());
                assert!(direct == filled(precision, by_token));
                assert!(direct == filled(12, shifted).folded(precision));
                for backend in Backend::available() {
                    let mut batched = Registers::new(precision);
                    let mut repeated = shifted.repeat(40);
                    batched.insert_batch(
                        backend,
                        Unmixed::of_fingerprints(&mut repeated),
                        &mut LeastRank::new(precision),
                    );
                    assert!(direct == batched);
                }
            }
        }
    }
}
