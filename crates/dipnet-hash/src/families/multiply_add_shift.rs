use dipnet_core::{Error, internal::check};

use crate::{
    Seed,
    internal::{Backend, Purpose, Random},
};

/// The most columns that a [`RowHash`] spreads keys over.
pub const MAX_WIDTH: usize = u32::MAX as usize;

/// A pairwise independent family that needs no division. The rows of dipnet's sketches use it.
///
/// ```
/// use dipnet_hash::{MultiplyAddShift, Seed};
///
/// let column_of = MultiplyAddShift::new(272, Seed::DEFAULT)?;
/// assert!(column_of.hash(42) < 272);
/// # Ok::<(), dipnet_hash::Error>(())
/// ```
///
/// With the key's 32-bit halves x₀ and x₁ and uniform 64-bit a₀, a₁ and b, the top half of
/// a₀·x₀ + a₁·x₁ + b mod 2⁶⁴ is uniform and exactly pairwise independent. It is then scaled to the
/// range, so each output's probability is within 2⁻³² of 1/`range`. It costs three multiplies.
///
/// Source: Dietzfelbinger, 1996.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct MultiplyAddShift {
    row: RowHash,
    range: u64,
}

impl MultiplyAddShift {
    /// The member that `seed` chooses, with outputs in `0..range`.
    ///
    /// # Errors
    ///
    /// Unless `range` is from 1 to 2³².
    pub fn new(range: u64, seed: Seed) -> Result<Self, Error> {
        Ok(Self {
            row: RowHash::draw(&mut Random::new(seed, Purpose::MultiplyAddShift as u16)),
            range: check::range("range", range, 1..=1 << 32)?,
        })
    }

    /// The hash of `key`, below `range`.
    #[inline]
    pub fn hash(&self, key: u64) -> u64 {
        (self.row.hash32(key) * self.range) >> 32
    }
}

super::debug_without_coefficients!(MultiplyAddShift, range);

/// The coefficients of one [`MultiplyAddShift`], for a sketch whose rows share a width.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RowHash {
    low: u64,
    high: u64,
    offset: u64,
}

impl RowHash {
    /// The next member of the family from `random`.
    pub fn draw(random: &mut Random) -> Self {
        Self {
            low: random.next_u64(),
            high: random.next_u64(),
            offset: random.next_u64(),
        }
    }

    /// The most that the probability of two different keys sharing a column can be. The second
    /// term allows for a width that does not divide 2³².
    pub fn collision_probability(width: u32) -> f64 {
        1.0 / f64::from(width) + f64::from(width) / (1_u128 << 66) as f64
    }

    #[inline(always)]
    fn hash32(&self, key: u64) -> u64 {
        let low = self.low.wrapping_mul(key & 0xffff_ffff);
        let high = self.high.wrapping_mul(key >> 32);
        low.wrapping_add(high).wrapping_add(self.offset) >> 32
    }

    /// The column of `key`, below `width`.
    #[inline(always)]
    pub fn column(&self, key: u64, width: u32) -> u32 {
        ((self.hash32(key) * u64::from(width)) >> 32) as u32
    }

    /// Writes the column of each key to the same place in `out`, with vector instructions.
    #[inline]
    pub fn columns(self, backend: Backend, keys: &[u64], width: u32, out: &mut [u32]) {
        backend.run(
            #[inline(always)]
            move || {
                for (&key, column) in keys.iter().zip(out) {
                    *column = self.column(key, width);
                }
            },
        );
    }
}

super::debug_without_coefficients!(RowHash);

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::*;
    use crate::families::independence::is_k_wise;

    #[test]
    fn matches_the_reference_columns() {
        let row = RowHash {
            low: 0x9e37_79b9_7f4a_7c15,
            high: 0xbf58_476d_1ce4_e5b9,
            offset: 0x94d0_49bb_1331_11eb,
        };
        let keys = [0, 1, 1 << 32, 0x0123_4567_89ab_cdef, u64::MAX];
        assert_eq!(keys.map(|key| row.column(key, 272)), [158, 54, 89, 72, 224]);
        assert_eq!(
            keys.map(|key| MultiplyAddShift { row, range: 272 }.hash(key)),
            [158, 54, 89, 72, 224]
        );
    }

    #[test]
    fn is_pairwise_independent_on_four_bit_words() {
        // Coefficients in the top four bits, and keys with two bits in each half.
        let outputs: Vec<Vec<u64>> = (0..1_u64 << 12)
            .map(|bits| RowHash {
                low: bits << 60,
                high: (bits >> 4) << 60,
                offset: (bits >> 8) << 60,
            })
            .map(|row| {
                (0..16)
                    .map(|key| row.column((key & 3) | (key >> 2) << 32, 4).into())
                    .collect()
            })
            .collect();
        assert!(is_k_wise(2, 4, &outputs));
        assert!(!is_k_wise(4, 4, &outputs));
    }

    #[test]
    fn every_back_end_equals_wide_arithmetic() {
        let mut random = Random::new(Seed::DEFAULT, 0);
        for backend in Backend::available() {
            for (len, width) in (0..300).zip([1, 2, 272, 1 << 20, u32::MAX].into_iter().cycle()) {
                let row = RowHash::draw(&mut random);
                let keys: Vec<u64> = (0..len).map(|_| random.next_u64()).collect();
                let mut columns = std::vec![0; len];
                row.columns(backend, &keys, width, &mut columns);
                for (key, column) in keys.into_iter().map(u128::from).zip(columns) {
                    let sum = u128::from(row.low) * (key % (1 << 32))
                        + u128::from(row.high) * (key / (1 << 32))
                        + u128::from(row.offset);
                    assert_eq!(
                        u128::from(column),
                        sum % (1 << 64) / (1 << 32) * u128::from(width) / (1 << 32)
                    );
                }
            }
        }
    }
}
