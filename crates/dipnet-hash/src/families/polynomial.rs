//! The families over the integers modulo the Mersenne prime 2⁸⁹ − 1.
//!
//! The usual 2⁶¹ − 1 is smaller than a key, so keys x and x + 2⁶¹ − 1 would always collide.

use alloc::boxed::Box;

use dipnet_core::{Error, internal::check};

use crate::{
    Seed,
    internal::{Purpose, Random},
};

const EXPONENT: u32 = 89;
const PRIME: u128 = (1 << EXPONENT) - 1;

/// The classic universal family: (a·key + b mod p) mod `range`, with p = 2⁸⁹ − 1 and a ≠ 0.
///
/// ```
/// use dipnet_hash::{CarterWegman, Seed};
///
/// let bucket_of = CarterWegman::new(1000, Seed::DEFAULT)?;
/// assert!(bucket_of.hash(42) < 1000);
/// # Ok::<(), dipnet_hash::Error>(())
/// ```
///
/// Any two different 64-bit keys collide with probability at most 1/`range`. It costs two
/// multiplies and a division.
///
/// Source: Carter and Wegman, 1979.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct CarterWegman {
    slope: u128,
    offset: u128,
    range: u64,
}

impl CarterWegman {
    /// The member that `seed` chooses, with outputs in `0..range`.
    ///
    /// # Errors
    ///
    /// If `range` is 0.
    pub fn new(range: u64, seed: Seed) -> Result<Self, Error> {
        let mut random = Random::new(seed, Purpose::CarterWegman as u16);
        Ok(Self {
            slope: 1 + draw_below(&mut random, PRIME - 1),
            offset: draw_below(&mut random, PRIME),
            range: check::range("range", range, 1..=u64::MAX)?,
        })
    }

    /// The hash of `key`, below `range`.
    #[inline]
    pub fn hash(&self, key: u64) -> u64 {
        evaluate::<EXPONENT>(&[self.slope, self.offset], key, self.range)
    }
}

super::debug_without_coefficients!(CarterWegman, range);

/// A k-wise independent family for any k: a random polynomial of degree below k, modulo 2⁸⁹ − 1.
///
/// ```
/// use dipnet_hash::{Polynomial, Seed};
///
/// let five_wise = Polynomial::new(5, 1000, Seed::DEFAULT)?;
/// assert!(five_wise.hash(42) < 1000);
/// # Ok::<(), dipnet_hash::Error>(())
/// ```
///
/// The hashes of any k different 64-bit keys are independent, and each output's probability is
/// within 1/(2⁸⁹ − 1) of 1/`range`. It costs 2(k − 1) multiplies and a division.
///
/// Source: Wegman and Carter, 1981.
#[derive(Clone, PartialEq, Eq)]
pub struct Polynomial {
    /// From the highest power down.
    coefficients: Box<[u128]>,
    range: u64,
}

impl Polynomial {
    /// The member that `seed` chooses, with k = `independence` and outputs in `0..range`.
    ///
    /// # Errors
    ///
    /// Unless `independence` is from 1 to 65,536 and `range` is positive.
    pub fn new(independence: usize, range: u64, seed: Seed) -> Result<Self, Error> {
        check::range("independence", independence, 1..=1 << 16)?;
        let mut random = Random::new(seed, Purpose::Polynomial as u16);
        Ok(Self {
            range: check::range("range", range, 1..=u64::MAX)?,
            coefficients: (0..independence)
                .map(|_| draw_below(&mut random, PRIME))
                .collect(),
        })
    }

    /// The hash of `key`, below `range`.
    #[inline]
    pub fn hash(&self, key: u64) -> u64 {
        evaluate::<EXPONENT>(&self.coefficients, key, self.range)
    }
}

super::debug_without_coefficients!(Polynomial, range);

/// Uniform on `0..bound`, for a `bound` just below 2⁸⁹.
fn draw_below(random: &mut Random, bound: u128) -> u128 {
    loop {
        let candidate =
            (u128::from(random.next_u64()) << 64 | u128::from(random.next_u64())) & PRIME;
        if candidate < bound {
            return candidate;
        }
    }
}

/// Horner's rule modulo 2^`E` − 1. The exponent is a parameter so that tests can scale it down.
#[inline(always)]
fn evaluate<const E: u32>(coefficients: &[u128], key: u64, range: u64) -> u64 {
    let prime = (1 << E) - 1;
    let fold = |wide: u128| (wide & prime) + (wide >> E);
    let key = u128::from(key);
    let value = coefficients.iter().copied().reduce(|value, coefficient| {
        // 89 bits times 64 do not fit, so the value is multiplied in two parts.
        let high = fold((value >> 32) * key) << 32;
        let sum = fold(high + (value & 0xffff_ffff) * key + coefficient);
        if sum >= prime { sum - prime } else { sum }
    });
    (value.unwrap_or(0) % u128::from(range)) as u64
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::*;
    use crate::families::independence::{is_k_wise, worst_collision_rate};

    #[test]
    fn carter_wegman_is_universal_modulo_31() {
        for range in [2, 5, 16, 31] {
            let members = (1..31).flat_map(|slope| (0..31).map(move |offset| [slope, offset]));
            let outputs: Vec<_> = members
                .map(|line| {
                    (0..31)
                        .map(|key| evaluate::<5>(&line, key, range))
                        .collect()
                })
                .collect();
            assert!(worst_collision_rate(&outputs) <= 1.0 / range as f64);
        }
    }

    #[test]
    fn polynomials_are_exactly_k_wise_modulo_7() {
        for k in 1..=4 {
            let members = (0..7_u128.pow(k)).map(|digits| {
                (0..k)
                    .map(|place| digits / 7_u128.pow(place) % 7)
                    .collect::<Vec<_>>()
            });
            let outputs: Vec<_> = members
                .map(|member| (0..7).map(|key| evaluate::<3>(&member, key, 7)).collect())
                .collect();
            assert!(is_k_wise(k as usize, 7, &outputs));
            assert!(!is_k_wise(k as usize + 1, 7, &outputs));
        }
    }

    #[test]
    fn full_size_arithmetic_equals_doubling_and_adding() {
        let times = |value: u128, key: u64| {
            (0..64).rev().fold(0, |sum, bit| {
                (2 * sum + value * u128::from(key >> bit & 1)) % PRIME
            })
        };
        let mut random = Random::new(Seed::DEFAULT, 0);
        let mut cases = std::vec![([PRIME - 1; 4], u64::MAX), ([0, 0, 1, PRIME - 1], 1)];
        cases.extend((0..2000).map(|_| {
            (
                [(); 4].map(|()| draw_below(&mut random, PRIME)),
                random.next_u64(),
            )
        }));
        for (coefficients, key) in cases {
            let value = coefficients.iter().fold(0, |value, coefficient| {
                (times(value, key) + coefficient) % PRIME
            });
            assert_eq!(
                u128::from(evaluate::<EXPONENT>(&coefficients, key, u64::MAX)),
                value % u128::from(u64::MAX)
            );
        }
    }
}
