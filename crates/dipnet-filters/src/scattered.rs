//! Bloom's layout: each key sets some bits anywhere in one array.
//!
//! Each hash has its own random odd multiplier. A position is the fingerprint times that, modulo
//! 2⁶⁴, scaled to the array. So every position depends on all 64 bits, and the hashes are drawn
//! independently. Double hashing would be no faster, and gives a filter of m bits only m² patterns,
//! which puts a floor under a small filter's rate.

use alloc::{boxed::Box, vec::Vec};
use core::iter;

use dipnet_core::{
    Error, Estimate,
    internal::{check, estimate, wire::Bytes},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{
        Backend, Random, SavedSeed, check_same_seed, for_each_batch, scaled_bit, set_scaled_bit,
    },
};
use serde::{Deserialize, Serialize};

use crate::{
    bit_array::{BitArray, MAX_BITS},
    occupancy, probes,
    sizing::MAX_HASHES,
};

/// A single key's loop is unrolled for up to so many hashes.
const UNROLLED: usize = 10;

/// Fewer keys than this are faster one at a time.
const SHORT: usize = 80;

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Scattered {
    seed: Seed,
    hasher: Fingerprinter,
    multipliers: Box<[u64]>,
    bits: u64,
    array: BitArray,
    /// Whether an intersection may have left bits that belong to no member.
    has_stray_bits: bool,
}

impl Scattered {
    /// An empty filter, whose hash functions are drawn for the summary kind `kind`. `what` names
    /// the parameters that led to its size.
    pub(crate) fn new(
        kind: u16,
        what: &str,
        bits: u64,
        hashes: u32,
        seed: Seed,
    ) -> Result<Self, Error> {
        check_shape(bits, hashes)?;
        let array = BitArray::new(what, bits)?;
        Ok(Self::with_array(kind, bits, hashes, seed, array))
    }

    fn with_array(kind: u16, bits: u64, hashes: u32, seed: Seed, array: BitArray) -> Self {
        let mut random = Random::new(seed, kind);
        let hasher = random.fingerprinter(seed);
        let multipliers = iter::repeat_with(|| random.next_u64() | 1);
        Self {
            seed,
            hasher,
            multipliers: multipliers.take(hashes as usize).collect(),
            bits,
            array,
            has_stray_bits: false,
        }
    }

    pub(crate) fn seed(&self) -> Seed {
        self.seed
    }

    pub(crate) fn bits(&self) -> u64 {
        self.bits
    }

    pub(crate) fn hashes(&self) -> u32 {
        self.multipliers.len() as u32
    }

    /// Sets the bits of `item`, and tells whether any was clear.
    #[inline(always)]
    pub(crate) fn insert<T: Item + ?Sized>(&mut self, item: &T) -> bool {
        let (fingerprint, bits) = (self.hasher.fingerprint(item), self.bits);
        let (bytes, mut clear) = (self.array.bytes_mut(), 0);
        let mut set = |multiplier: &u64| {
            clear |= set_scaled_bit(bytes, bits, fingerprint.wrapping_mul(*multiplier));
        };
        // With one hash that is always there, the compiler checks the array's size once. Going
        // backwards, the first multiplier that exists shows that all the earlier ones do.
        set(&self.multipliers[0]);
        for hash in (1..UNROLLED).rev() {
            self.multipliers.get(hash).into_iter().for_each(&mut set);
        }
        self.multipliers.iter().skip(UNROLLED).for_each(set);
        clear != 0
    }

    /// A branch on each bit would often be mispredicted, which costs as much as ten reads from the
    /// cache. Reads from memory cost more, so there it stops at the first bit that is clear.
    #[inline(always)]
    pub(crate) fn contains<T: Item + ?Sized>(&self, item: &T) -> bool {
        let fingerprint = self.hasher.fingerprint(item);
        let (bytes, is_cached, mut all) = (self.array.bytes(), self.array.is_cached(), 1);
        all_hashes(
            &self.multipliers,
            #[inline(always)]
            |hash, multiplier| {
                all &= scaled_bit(bytes, self.bits, fingerprint.wrapping_mul(multiplier));
                let is_worth_a_branch = !is_cached || hash % 8 == 7;
                !is_worth_a_branch || all == 1
            },
        );
        all == 1
    }

    pub(crate) fn extend<T: Item>(&mut self, items: impl IntoIterator<Item = T>) {
        let (backend, items) = (Backend::current(), items.into_iter());
        if self.array.is_short(&items, SHORT)
            || !backend.has_wide_vectors() && self.array.is_cached()
        {
            // With no vectors to fill and no misses to overlap, a buffer would only add work.
            return items.for_each(|item| _ = self.insert(&item));
        }
        for_each_batch(self.hasher, backend, items, |fingerprints| {
            let array = &mut self.array;
            probes::set_all(backend, array, self.bits, &self.multipliers, fingerprints);
        });
    }

    pub(crate) fn contains_batch<T: Item>(&self, items: impl IntoIterator<Item = T>) -> Vec<bool> {
        let (backend, items) = (Backend::current(), items.into_iter());
        if self.array.is_short(&items, SHORT) {
            return items.map(|item| self.contains(&item)).collect();
        }
        let mut found = Vec::with_capacity(items.size_hint().0);
        for_each_batch(self.hasher, backend, items, |fingerprints| {
            let answers = probes::find_all(
                backend,
                &self.array,
                self.bits,
                &self.multipliers,
                fingerprints,
            );
            found.extend_from_slice(&answers[..fingerprints.len()]);
        });
        found
    }

    pub(crate) fn false_positive_rate(&self) -> f64 {
        let ones = self.array.count_ones();
        let rate = libm::pow(ones as f64 / self.bits as f64, self.hashes().into());
        occupancy::with_collisions(rate, self.bits, self.hashes(), ones)
    }

    pub(crate) fn distinct(&self) -> Estimate<u64> {
        let keys = occupancy::keys(self.bits, self.hashes(), self.array.count_ones());
        if self.has_stray_bits {
            estimate::within(keys.value(), 0, keys.upper(), keys.confidence())
        } else {
            keys
        }
    }

    pub(crate) fn union(&mut self, other: &Self) -> Result<(), Error> {
        self.check_compatible(other)?;
        self.array.union(&other.array);
        self.has_stray_bits |= other.has_stray_bits;
        Ok(())
    }

    pub(crate) fn intersect(&mut self, other: &Self) -> Result<(), Error> {
        self.check_compatible(other)?;
        self.array.intersect(&other.array);
        self.has_stray_bits = true;
        Ok(())
    }

    fn check_compatible(&self, other: &Self) -> Result<(), Error> {
        check::same("bits", self.bits, other.bits)?;
        check::same("hashes", self.hashes(), other.hashes())?;
        check_same_seed(self.seed, other.seed)
    }

    pub(crate) fn fresh(&self) -> Self {
        Self {
            multipliers: self.multipliers.clone(),
            array: BitArray::zeroed(self.array.bits()),
            has_stray_bits: false,
            ..*self
        }
    }

    pub(crate) fn clear(&mut self) {
        self.array.clear();
        self.has_stray_bits = false;
    }

    pub(crate) fn heap_bytes_for(bits: u64, hashes: u32) -> u64 {
        8 * u64::from(hashes) + BitArray::heap_bytes_for(bits)
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.multipliers) + self.array.heap_bytes()
    }

    pub(crate) fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed),
            bits: self.bits,
            hashes: self.hashes(),
            has_stray_bits: self.has_stray_bits,
            array: self.array.to_wire(),
        }
    }

    pub(crate) fn from_wire(
        kind: u16,
        wire: Wire<'_>,
        secret: Option<[u8; 16]>,
    ) -> Result<Self, Error> {
        let seed = wire.seed.open(secret)?;
        check_shape(wire.bits, wire.hashes)?;
        let bytes = &*wire.array.0;
        check::intact(
            bytes.len() as u64 == 8 * wire.bits.div_ceil(64),
            "the array's length does not match bits",
        )?;
        let unused = wire.bits.wrapping_neg() % 64;
        let last_word = bytes.last_chunk().copied().map_or(0, u64::from_le_bytes);
        check::intact(
            u64::from(last_word.leading_zeros()) >= unused,
            "a bit is set past the end of the array",
        )?;
        let array = BitArray::copy_of(bytes)?;
        Ok(Self {
            has_stray_bits: wire.has_stray_bits,
            ..Self::with_array(kind, wire.bits, wire.hashes, seed, array)
        })
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Wire<'a> {
    seed: SavedSeed,
    bits: u64,
    hashes: u32,
    has_stray_bits: bool,
    #[serde(borrow)]
    array: Bytes<'a>,
}

/// Hands `goes_on` each hash's number and multiplier while it returns true.
#[inline(always)]
fn all_hashes(multipliers: &[u64], mut goes_on: impl FnMut(usize, u64) -> bool) {
    for hash in 0..UNROLLED {
        if !multipliers
            .get(hash)
            .is_some_and(|&multiplier| goes_on(hash, multiplier))
        {
            return;
        }
    }
    (UNROLLED..multipliers.len()).all(|hash| goes_on(hash, multipliers[hash]));
}

fn check_shape(bits: u64, hashes: u32) -> Result<(), Error> {
    check::range("bits", bits, 1..=MAX_BITS)?;
    check::range("hashes", hashes, 1..=MAX_HASHES).map(drop)
}
