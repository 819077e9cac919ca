use crate::{
    Seed,
    internal::{Purpose, Random, cube},
};

/// Pairwise independent signs: the parity of a random subset of the key's bits, randomly flipped.
///
/// ```
/// use dipnet_hash::{PairwiseSign, Seed};
///
/// assert_eq!(PairwiseSign::new(Seed::DEFAULT).sign(42).abs(), 1);
/// ```
///
/// Each sign is +1 or −1 with equal probability, and those of two different keys are independent.
/// That is too little to estimate a sum of squares, which needs [`FourWiseSign`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PairwiseSign {
    mask: u64,
    flip: u64,
}

impl PairwiseSign {
    /// The member that `seed` chooses.
    pub fn new(seed: Seed) -> Self {
        let mut random = Random::new(seed, Purpose::PairwiseSign as u16);
        Self {
            mask: random.next_u64(),
            flip: random.next_u64() & 1,
        }
    }

    /// The sign of `key`: +1 or −1.
    #[inline]
    pub fn sign(&self, key: u64) -> i64 {
        to_sign(parity(self.mask & key) ^ self.flip)
    }
}

super::debug_without_coefficients!(PairwiseSign);

/// 4-wise independent signs: the parity of random subsets of the bits of the key and of its cube
/// in GF(2⁶⁴), randomly flipped.
///
/// ```
/// use dipnet_hash::{FourWiseSign, Seed};
///
/// assert_eq!(FourWiseSign::new(Seed::DEFAULT).sign(42).abs(), 1);
/// ```
///
/// Each sign is +1 or −1 with equal probability, and those of any four different keys are
/// independent. It costs two carry-less multiplies.
///
/// Source: the BCH construction of Alon, Babai and Itai, 1986.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FourWiseSign {
    key_mask: u64,
    cube_mask: u64,
    flip: u64,
}

impl FourWiseSign {
    /// The member that `seed` chooses.
    pub fn new(seed: Seed) -> Self {
        Self::draw(&mut Random::new(seed, Purpose::FourWiseSign as u16))
    }

    /// The sign of `key`: +1 or −1.
    #[inline]
    pub fn sign(&self, key: u64) -> i64 {
        to_sign(self.bit(key, cube(key)))
    }

    pub(crate) fn draw(random: &mut Random) -> Self {
        Self {
            key_mask: random.next_u64(),
            cube_mask: random.next_u64(),
            flip: random.next_u64() & 1,
        }
    }

    #[inline(always)]
    pub(crate) fn bit(&self, key: u64, cube: u64) -> u64 {
        parity((self.key_mask & key) ^ (self.cube_mask & cube)) ^ self.flip
    }
}

super::debug_without_coefficients!(FourWiseSign);

#[inline(always)]
fn parity(bits: u64) -> u64 {
    u64::from(bits.count_ones() & 1)
}

#[inline(always)]
fn to_sign(bit: u64) -> i64 {
    1 - 2 * bit as i64
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::*;
    use crate::families::independence::is_k_wise;

    fn outputs(keys: u64, sign: impl Fn(u64) -> i64) -> Vec<u64> {
        (0..keys).map(|key| u64::from(sign(key) < 0)).collect()
    }

    #[test]
    fn pairwise_signs_are_pairwise_and_not_four_wise_on_four_bit_keys() {
        let members = (0..32).map(|bits| PairwiseSign {
            mask: bits >> 1,
            flip: bits & 1,
        });
        let outputs: Vec<_> = members
            .map(|member| outputs(16, |key| member.sign(key)))
            .collect();
        assert!(is_k_wise(2, 2, &outputs));
        assert!(!is_k_wise(4, 2, &outputs));
    }

    #[test]
    fn four_wise_signs_are_four_wise_on_four_bit_keys() {
        // The cube of a 4-bit key has 10 bits, so no other bits of the masks matter.
        let members = (0..1 << 15).map(|bits| FourWiseSign {
            key_mask: bits >> 1 & 15,
            cube_mask: bits >> 5,
            flip: bits & 1,
        });
        let outputs: Vec<_> = members
            .map(|member| outputs(16, |key| member.sign(key)))
            .collect();
        assert!(is_k_wise(4, 2, &outputs));
    }
}
