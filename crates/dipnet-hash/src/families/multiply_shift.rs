use dipnet_core::{Error, internal::check};

use crate::{
    Seed,
    internal::{Purpose, Random},
};

/// The cheapest universal family: the top bits of the key times a random odd number.
///
/// ```
/// use dipnet_hash::{MultiplyShift, Seed};
///
/// let slot_of = MultiplyShift::new(10, Seed::DEFAULT)?;
/// assert!(slot_of.hash(42) < 1024);
/// # Ok::<(), dipnet_hash::Error>(())
/// ```
///
/// Two different keys collide with probability at most 2/2^`bits`. It is not pairwise independent:
/// key 0 always hashes to 0. It costs one multiply.
///
/// Source: Dietzfelbinger, Hagerup, Katajainen and Penttonen, 1997.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct MultiplyShift {
    odd: u64,
    bits: u8,
}

impl MultiplyShift {
    /// The member that `seed` chooses, with outputs of `bits` bits.
    ///
    /// # Errors
    ///
    /// Unless `bits` is from 1 to 64.
    pub fn new(bits: u8, seed: Seed) -> Result<Self, Error> {
        Ok(Self {
            odd: Random::new(seed, Purpose::MultiplyShift as u16).next_u64() | 1,
            bits: check::range("bits", bits, 1..=64)?,
        })
    }

    /// The hash of `key`, below 2^`bits`.
    #[inline]
    pub fn hash(&self, key: u64) -> u64 {
        self.odd.wrapping_mul(key) >> (64 - self.bits)
    }
}

super::debug_without_coefficients!(MultiplyShift, bits);

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::*;
    use crate::families::independence::worst_collision_rate;

    #[test]
    fn is_universal_on_eight_bit_words() {
        for bits in 1..=6 {
            // A multiplier in the top byte makes the arithmetic that of 8-bit words.
            let members = (1..256).step_by(2).map(|odd| MultiplyShift {
                odd: odd << 56,
                bits,
            });
            let outputs: Vec<_> = members
                .map(|member| (0..256).map(|key| member.hash(key)).collect())
                .collect();
            assert!(worst_collision_rate(&outputs) <= 2.0 / f64::from(1 << bits));
        }
    }
}
