//! The two methods that go by Flajolet and Martin's names. Both look at the trailing zeros of
//! hashes, and each has its own constants.

mod bitmaps;
mod max;

pub use bitmaps::FlajoletMartin;
pub use max::FlajoletMartinMax;

/// The lowest set bit of `hash`, which is bit r with probability 2^−(r+1). Zero counts as the top
/// bit.
#[inline(always)]
fn lowest_bit(hash: u64) -> u64 {
    let nonzero = hash | 1 << 63;
    nonzero & nonzero.wrapping_neg()
}

#[cfg(test)]
mod tests {
    use super::lowest_bit;

    #[test]
    fn binary_110_has_one_trailing_zero() {
        assert_eq!(
            [0b1, 0b110, 0b1000, 0].map(|hash| lowest_bit(hash).ilog2()),
            [0, 1, 3, 63]
        );
    }
}
