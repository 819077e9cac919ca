//! Bloom's hashes, applied to a whole batch of keys one hash at a time.
//!
//! Positions are computed for a group of keys at once, on vectors, and some way ahead of their use.
//! That keeps the vector units and the memory busy at the same time, and leaves a prefetch time to
//! finish.

use core::array;

use dipnet_hash::internal::{BATCH, Backend, prefetch};

use crate::{
    bit_array::{BitArray, scale, scale_narrow},
    buffer::Buffer,
};

/// The keys whose positions are computed together.
const GROUP: usize = 16;
const GROUPS: usize = BATCH / GROUP;

/// The bit that the hash with this `multiplier` gives to a key.
#[inline(always)]
pub(crate) fn position(fingerprint: u64, multiplier: u64, bits: u64) -> u64 {
    scale(fingerprint.wrapping_mul(multiplier), bits)
}

/// Evaluates `$work` with a function `$scale` that maps a word onto `$bits` positions, by vectors
/// where they are wide enough to win.
macro_rules! with_scale {
    ($backend:expr, $bits:expr, |$scale:ident| $work:expr) => {
        match u32::try_from($bits) {
            Ok(bits) if $backend.has_wide_vectors() => {
                let $scale = move |word| scale_narrow(word, bits);
                $backend.run(
                    #[inline(always)]
                    move || $work,
                )
            }
            _ => {
                let $scale = move |word| scale(word, $bits);
                $work
            }
        }
    };
}

/// The byte and the bit that one hash gives to each key of a group. A mask is as wide as a
/// position, since narrowing a vector is slow.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Probes {
    indices: [usize; GROUP],
    masks: [u64; GROUP],
}

impl Probes {
    #[inline(always)]
    fn locate(&mut self, keys: [u64; GROUP], multiplier: u64, scale: impl Fn(u64) -> u64) {
        for (at, key) in keys.iter().enumerate() {
            let position = scale(key.wrapping_mul(multiplier));
            (self.indices[at], self.masks[at]) = ((position / 8) as usize, 1 << (position % 8));
        }
    }

    #[inline(always)]
    fn prefetch(&self, bytes: &[u8]) {
        for &index in &self.indices {
            prefetch(bytes, index);
        }
    }

    #[inline(always)]
    fn set(&self, bytes: &mut [u8]) {
        for (&index, &mask) in self.indices.iter().zip(&self.masks) {
            bytes[index] |= mask as u8;
        }
    }

    #[inline(always)]
    fn read(&self, bytes: &[u8], bits: &mut [u8; GROUP]) {
        for (at, bit) in bits.iter_mut().enumerate() {
            *bit = bytes[self.indices[at]] & self.masks[at] as u8;
        }
    }
}

/// Sets the bits that the `multipliers` give to a batch of keys.
pub(crate) fn set_all(
    backend: Backend,
    array: &mut BitArray,
    bits: u64,
    multipliers: &[u64],
    fingerprints: &[u64],
) {
    let (groups, rest) = fingerprints.as_chunks();
    let bytes = array.bytes_mut();
    for &fingerprint in rest {
        for &multiplier in multipliers {
            let position = position(fingerprint, multiplier, bits);
            bytes[(position / 8) as usize] |= 1 << (position % 8);
        }
    }
    if !groups.is_empty() {
        with_scale!(backend, bits, |scale| set_groups(
            array,
            multipliers,
            groups,
            scale
        ));
    }
}

/// Sets each hash's bits while it locates the next one's.
#[inline(always)]
fn set_groups(
    array: &mut BitArray,
    multipliers: &[u64],
    groups: &[[u64; GROUP]],
    scale: impl Fn(u64) -> u64,
) {
    let is_cached = array.is_cached();
    let bytes = array.bytes_mut();
    let mut pending = [Probes::default(); GROUPS];
    for hash in 0..=multipliers.len() {
        let next = multipliers.get(hash).copied();
        for (probes, &keys) in pending.iter_mut().zip(groups) {
            if hash > 0 {
                probes.set(bytes);
            }
            let Some(multiplier) = next else { continue };
            probes.locate(keys, multiplier, &scale);
            if !is_cached {
                probes.prefetch(bytes);
            }
        }
    }
}

/// Whether all the bits that the `multipliers` give to each key of a batch are set.
pub(crate) fn find_all(
    backend: Backend,
    array: &BitArray,
    bits: u64,
    multipliers: &[u64],
    fingerprints: &[u64],
) -> [bool; BATCH] {
    with_scale!(backend, bits, |scale| find_groups(
        array,
        multipliers,
        fingerprints,
        scale
    ))
}

/// Never branches on a bit, and drops the keys that are ruled out once they are enough to pay for
/// it. An absent key costs about two probes.
#[inline(always)]
fn find_groups(
    array: &BitArray,
    multipliers: &[u64],
    fingerprints: &[u64],
    scale: impl Fn(u64) -> u64,
) -> [bool; BATCH] {
    let (is_cached, bytes) = (array.is_cached(), array.bytes());
    // How many groups ahead positions are found, and the share of failed keys that pays for dropping.
    let (lead, drop_at_one_in) = if is_cached { (2, 4) } else { (4, 32) };
    let mut candidates = Candidates::new(fingerprints);
    let mut pending = [Probes::default(); GROUPS];
    let mut bits = Buffer::<u8>::new();
    for (hash, &multiplier) in multipliers.iter().enumerate() {
        let groups = candidates.groups();
        for group in 0..groups.len() + lead {
            if let Some(&keys) = groups.get(group) {
                pending[group].locate(keys, multiplier, &scale);
                if !is_cached {
                    pending[group].prefetch(bytes);
                }
            }
            if let Some(ready) = group.checked_sub(lead) {
                pending[ready].read(bytes, &mut bits.0.as_chunks_mut().0[ready]);
            }
        }
        let failed = candidates.require(&bits.0);
        if hash + 1 < multipliers.len() && failed * drop_at_one_in > candidates.len {
            candidates.drop_failed();
        }
    }
    candidates.answers()
}

/// The keys of a batch that are still being tested, with their places in it.
struct Candidates {
    fingerprints: Buffer<u64>,
    places: [u8; BATCH],
    /// 1 for a key whose bits have all been set so far. Otherwise 0, as it is past `len`.
    passing: Buffer<u8>,
    len: usize,
}

const _: () = assert!(BATCH <= 256, "a place is one byte");

impl Candidates {
    #[inline(always)]
    fn new(fingerprints: &[u64]) -> Self {
        let mut candidates = Self {
            fingerprints: Buffer::new(),
            places: array::from_fn(|place| place as u8),
            passing: Buffer::new(),
            len: 0,
        };
        candidates.fingerprints.0[..fingerprints.len()].copy_from_slice(fingerprints);
        candidates.pass_first(fingerprints.len());
        candidates
    }

    #[inline(always)]
    fn pass_first(&mut self, len: usize) {
        self.len = len;
        for (at, passes) in self.passing.0.iter_mut().enumerate() {
            *passes = u8::from((at as u16) < len as u16);
        }
    }

    /// The keys, with leftovers to fill the last group.
    #[inline(always)]
    fn groups(&self) -> &[[u64; GROUP]] {
        &self.fingerprints.0.as_chunks().0[..self.len.div_ceil(GROUP)]
    }

    /// Fails each key whose entry in `bits` is zero, and counts the keys that have failed so far.
    #[inline(always)]
    fn require(&mut self, bits: &[u8; BATCH]) -> usize {
        let mut passed = 0_u16;
        for (passes, &bit) in self.passing.0.iter_mut().zip(bits) {
            *passes &= u8::from(bit != 0);
            passed += u16::from(*passes);
        }
        self.len - usize::from(passed)
    }

    #[inline(always)]
    fn drop_failed(&mut self) {
        let mut kept = 0;
        for (word, flags) in self.passing.0.as_chunks().0.iter().enumerate() {
            let mut passing = pack(flags);
            while passing != 0 {
                let at = 64 * word + passing.trailing_zeros() as usize;
                self.fingerprints.0[kept] = self.fingerprints.0[at];
                self.places[kept] = self.places[at];
                kept += 1;
                passing &= passing - 1;
            }
        }
        self.pass_first(kept);
    }

    /// Whether each key of the batch has passed every test.
    #[inline(always)]
    fn answers(&self) -> [bool; BATCH] {
        let mut found = [false; BATCH];
        let has_moved =
            (self.len.checked_sub(1)).is_some_and(|last| usize::from(self.places[last]) != last);
        if has_moved {
            for (&place, &passes) in self.places.iter().zip(&self.passing.0[..self.len]) {
                found[usize::from(place)] = passes != 0;
            }
        } else {
            for (found, &passes) in found.iter_mut().zip(&self.passing.0) {
                *found = passes != 0;
            }
        }
        found
    }
}

/// Bytes that are each 0 or 1, as the bits of a word.
#[inline(always)]
fn pack(flags: &[u8; 64]) -> u64 {
    // The product holds the flag of byte i at bit 56 + i.
    let eight = |bytes| u64::from_le_bytes(bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let eights = flags.as_chunks().0.iter().rev();
    eights.fold(0, |word, &bytes| word << 8 | eight(bytes))
}

#[cfg(test)]
mod tests {
    use dipnet_hash::{Seed, internal::Random};

    use super::*;
    use crate::bit_array::MAX_BITS;

    #[test]
    fn vectors_give_the_same_positions_at_every_size() {
        let mut random = Random::new(Seed::DEFAULT, 0);
        for backend in Backend::available() {
            for bits in [1, 63, 1000, (1 << 32) - 1, 1 << 32, 1 << 33, MAX_BITS] {
                let multiplier = random.next_u64() | 1;
                let keys: [u64; GROUP] = array::from_fn(|_| random.next_u64());
                let probes = &mut Probes::default();
                let located = &mut *probes;
                with_scale!(backend, bits, |scale| located
                    .locate(keys, multiplier, scale));
                let positions = keys.map(|key| position(key, multiplier, bits));
                assert_eq!(probes.indices, positions.map(|at| (at / 8) as usize));
                assert_eq!(probes.masks, positions.map(|at| 1 << (at % 8)));
            }
        }
    }

    #[test]
    fn positions_pass_32_bits() {
        let mut random = Random::new(Seed::DEFAULT, 0);
        let multiplier = random.next_u64() | 1;
        let positions = (0..10_000).map(|_| position(random.next_u64(), multiplier, 1 << 33));
        let high = positions.filter(|&position| position >= 1 << 31).count();
        assert!(high.abs_diff(7500) < 200, "{high}");
    }
}
