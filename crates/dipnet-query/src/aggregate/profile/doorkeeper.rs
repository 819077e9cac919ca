//! Keeps values that occur once out of a full table, where each would push another out.
//!
//! A value gets in only the second time that it comes within a round, as in TinyLFU (Einziger,
//! Friedman and Manes, 2017). So a value that is not held is turned away at most once in each round,
//! and the table's bound on such values rises by one when a round begins.

use dipnet::Seed;
use dipnet::filters::OneHashFilter;
use dipnet::internal::check;

use crate::base::{Decoder, Encoder, Loaded};

/// A round ends at one value for so many bits, so about one new value in thirty gets in at once.
const BITS_PER_VALUE: u64 = 16;

#[derive(Clone, Debug)]
pub(super) struct Doorkeeper {
    seen: OneHashFilter,
    turned_away: u64,
}

impl Doorkeeper {
    pub(super) fn new(bytes: usize, seed: Seed) -> Self {
        let bits = 64 * (bytes as u64 / 8).max(1);
        Self {
            seen: OneHashFilter::with_bits(bits, seed).expect("the size is in range"),
            turned_away: 0,
        }
    }

    #[inline(always)]
    pub(super) fn turns_away(&mut self, fingerprint: u64) -> bool {
        if !self.seen.insert(&fingerprint) {
            return false;
        }
        self.turned_away += 1;
        true
    }

    #[inline]
    pub(super) fn is_round_over(&self) -> bool {
        self.turned_away * BITS_PER_VALUE >= self.seen.bits()
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.seen.bits() as usize / 8
    }

    pub(super) fn write(&self, out: &mut Encoder<'_>) {
        out.put(&self.turned_away).summary(&self.seen);
    }

    pub(super) fn read(input: &mut Decoder<'_>) -> Loaded<Self> {
        let (turned_away, seen): (u64, OneHashFilter) = (input.get()?, input.summary()?);
        check::intact(
            turned_away <= seen.bits(),
            "more values were turned away than a round has",
        )?;
        Ok(Self { seen, turned_away })
    }
}
