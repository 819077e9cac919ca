//! One Bloom filter in a scalable filter's chain.
//!
//! All stages share their multipliers, and each has twice the bits of the one before. So a key's
//! position in one stage is half of its position in the next, and a query computes it only once.

use core::array;

use dipnet_core::{
    Error,
    internal::{check, wire::Bytes},
};
use dipnet_hash::internal::{BATCH, Backend, prefetch};
use serde::{Deserialize, Serialize};

use crate::{bit_array::BitArray, probes::position, sizing::MAX_HASHES};

/// The hashes that a query reads in every stage before it branches. Fewer would let so many absent
/// keys through that the branch could not be predicted. No stage has fewer hashes.
const SCREEN: usize = 4;

/// The fewest keys that a first stage is built for. Smaller stages would only lengthen the chain.
const MIN_CAPACITY: u64 = 64;

/// An odd multiplier for each hash that a stage may have.
pub(super) type Multipliers = [u64; MAX_HASHES as usize];

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Stage {
    hashes: u32,
    ones: u64,
    /// The most bits that may be set, if the stage is to keep its rate.
    most_ones: u64,
    array: BitArray,
}

fn hashes_for(rate: f64) -> u32 {
    (libm::round(-libm::log2(rate)) as u32).clamp(SCREEN as u32, MAX_HASHES)
}

/// The share of bits that are set when a stage has `rate`.
fn fill_at(rate: f64, hashes: u32) -> f64 {
    libm::pow(rate, 1.0 / f64::from(hashes))
}

/// The bits of a stage that reaches `rate` after about `capacity` keys.
pub(super) fn bits_for(capacity: u64, rate: f64) -> u64 {
    let (hashes, keys) = (hashes_for(rate), capacity.max(MIN_CAPACITY) as f64);
    // One key more, since a stage closes when the next key might take it past its rate.
    libm::ceil((keys + 1.0) * f64::from(hashes) / -libm::log1p(-fill_at(rate, hashes))) as u64
}

impl Stage {
    /// An empty stage of at least `bits` bits. `what` names the parameters that led to its size.
    pub(super) fn new(what: &str, bits: u64, rate: f64) -> Result<Self, Error> {
        BitArray::new(what, bits).map(|array| Self::around(array, hashes_for(rate), rate))
    }

    fn around(array: BitArray, hashes: u32, rate: f64) -> Self {
        Self {
            hashes,
            ones: 0,
            most_ones: (array.bits() as f64 * fill_at(rate, hashes)) as u64,
            array,
        }
    }

    #[inline(always)]
    pub(super) fn bits(&self) -> u64 {
        self.array.bits()
    }

    pub(super) fn ones(&self) -> u64 {
        self.ones
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.array.heap_bytes()
    }

    /// Whether another key might take the stage past its rate.
    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.ones + u64::from(self.hashes) > self.most_ones
    }

    /// The share of absent keys that the stage finds.
    pub(super) fn rate(&self) -> f64 {
        libm::pow(self.ones as f64 / self.bits() as f64, self.hashes.into())
    }

    pub(super) fn clear(&mut self) {
        self.array.clear();
        self.ones = 0;
    }

    #[inline(always)]
    fn own<'a>(&self, multipliers: &'a Multipliers) -> &'a [u64] {
        &multipliers[..self.hashes as usize]
    }

    /// Sets the bits of a key, and tells whether any was clear.
    #[inline(always)]
    pub(super) fn insert(&mut self, multipliers: &Multipliers, fingerprint: u64) -> bool {
        let (bits, multipliers) = (self.bits(), self.own(multipliers));
        let (words, mut added) = (self.array.chunks_mut(), 0);
        for &multiplier in multipliers {
            let position = position(fingerprint, multiplier, bits);
            let word = &mut words[(position / 64) as usize];
            let before = u64::from_le_bytes(*word);
            let after = before | 1 << (position % 64);
            *word = after.to_le_bytes();
            added += u64::from(after != before);
        }
        self.ones += added;
        added > 0
    }

    /// Whether `items` are faster one at a time, if this is the largest stage.
    pub(super) fn is_short(&self, items: &impl Iterator) -> bool {
        self.array.is_short(items, 192)
    }

    /// Starts to load the words of a key, if the stage is too large for the cache.
    #[inline(always)]
    pub(super) fn fetch(&self, multipliers: &Multipliers, fingerprint: u64) {
        if !self.array.is_cached() {
            for &multiplier in self.own(multipliers) {
                let position = position(fingerprint, multiplier, self.bits());
                prefetch(self.array.bytes(), (position / 8) as usize);
            }
        }
    }

    /// Whether the bits at all of `positions` are set. It does not branch on any.
    #[inline(always)]
    fn has_all(&self, positions: impl IntoIterator<Item = u64>) -> bool {
        let (words, mut all) = (self.array.chunks(), 1);
        for position in positions {
            all &= u64::from_le_bytes(words[(position / 64) as usize]) >> (position % 64);
        }
        all == 1
    }

    pub(super) fn to_wire(&self) -> StageWire<'_> {
        StageWire {
            hashes: self.hashes,
            array: self.array.to_wire(),
        }
    }

    pub(super) fn from_wire(wire: &StageWire<'_>, rate: f64) -> Result<Self, Error> {
        let (hashes, bytes) = (wire.hashes, &*wire.array.0);
        check::range("hashes", hashes, SCREEN as u32..=MAX_HASHES)?;
        check::intact(
            bytes.len().is_multiple_of(8),
            "a stage ends in part of a word",
        )?;
        let mut stage = Self::around(BitArray::copy_of(bytes)?, hashes, rate);
        // Otherwise a few updates could make the filter double again and again.
        check::intact(
            stage.most_ones >= MIN_CAPACITY / 2 * u64::from(hashes),
            "a stage is too small for its rate",
        )?;
        stage.ones = stage.array.count_ones();
        Ok(stage)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct StageWire<'a> {
    hashes: u32,
    #[serde(borrow)]
    array: Bytes<'a>,
}

/// Whether any of some consecutive `stages` has a key. The largest is asked first, as it has the most.
#[inline]
pub(super) fn any_has(stages: &[Stage], multipliers: &Multipliers, fingerprint: u64) -> bool {
    let Some(last) = stages.last() else {
        return false;
    };
    let mut screen: [u64; SCREEN] =
        array::from_fn(|hash| position(fingerprint, multipliers[hash], last.bits()));
    for stage in stages.iter().rev() {
        if stage.has_all(screen) {
            let rest = stage.own(multipliers)[SCREEN..].iter();
            if stage
                .has_all(rest.map(|&multiplier| position(fingerprint, multiplier, stage.bits())))
            {
                return true;
            }
        }
        screen = screen.map(|position| position / 2);
    }
    false
}

/// Whether any of some consecutive `stages` has each key of a batch.
///
/// Each stage screens all keys by one hash, the survivors by the next, and so on. No step branches
/// on a bit, so its cache misses overlap, and an absent key reads about two words of a stage.
pub(super) fn find_all(
    backend: Backend,
    stages: &[Stage],
    multipliers: &Multipliers,
    fingerprints: &[u64],
) -> [bool; BATCH] {
    let mut keys = [0; BATCH];
    keys[..fingerprints.len()].copy_from_slice(fingerprints);
    backend.run(
        #[inline(always)]
        || {
            let mut found = [false; BATCH];
            let mut absent: [u8; BATCH] = array::from_fn(|place| place as u8);
            let mut absent_len = fingerprints.len();
            for stage in stages.iter().rev() {
                let (words, bits) = (stage.array.chunks(), stage.bits());
                let (mut passing, mut len) = (absent, absent_len);
                for &multiplier in stage.own(multipliers) {
                    len = keep(&mut passing, len, |place| {
                        let position = position(keys[place], multiplier, bits);
                        let word = u64::from_le_bytes(words[(position / 64) as usize]);
                        word >> (position % 64) & 1 == 1
                    });
                }
                if len > 0 {
                    passing[..len]
                        .iter()
                        .for_each(|&place| found[usize::from(place)] = true);
                    absent_len = keep(&mut absent, absent_len, |place| !found[place]);
                }
            }
            found
        },
    )
}

/// Moves those of the first `len` places that pass to the front, and tells how many they are.
#[inline(always)]
fn keep(places: &mut [u8; BATCH], len: usize, passes: impl Fn(usize) -> bool) -> usize {
    let (before, mut kept) = (*places, 0);
    for &place in &before[..len] {
        places[kept % BATCH] = place;
        kept += usize::from(passes(place.into()));
    }
    kept
}
