use alloc::boxed::Box;

use crate::{
    Seed,
    internal::{Purpose, Random},
};

/// Simple tabulation: the XOR of one random word for each byte of the key.
///
/// ```
/// use dipnet_hash::{Seed, Tabulation};
///
/// let table = Tabulation::new(Seed::DEFAULT);
/// assert_ne!(table.hash(1), table.hash(2));
/// ```
///
/// Its 64-bit outputs are 3-wise independent, and not 4-wise. It costs eight look-ups in 16 KiB of
/// tables.
///
/// Source: Zobrist, 1970; analysed by Pătrașcu and Thorup, 2012.
#[derive(Clone, PartialEq, Eq)]
pub struct Tabulation {
    tables: Box<[[u64; 256]; 8]>,
}

impl Tabulation {
    /// The member that `seed` chooses.
    pub fn new(seed: Seed) -> Self {
        let mut random = Random::new(seed, Purpose::Tabulation as u16);
        let mut tables = Box::new([[0; 256]; 8]);
        tables.as_flattened_mut().fill_with(|| random.next_u64());
        Self { tables }
    }

    /// The hash of `key`.
    #[inline]
    pub fn hash(&self, key: u64) -> u64 {
        let entries = self.tables.iter().zip(key.to_le_bytes());
        entries.fold(0, |hash, (table, byte)| hash ^ table[usize::from(byte)])
    }
}

super::debug_without_coefficients!(Tabulation);

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::*;
    use crate::families::independence::is_k_wise;

    #[test]
    fn is_three_wise_and_no_more_on_two_small_characters() {
        let outputs: Vec<Vec<u64>> = (0..256_u64)
            .map(|entries| {
                let mut tables = Box::new([[0; 256]; 8]);
                for entry in 0..8 {
                    tables[entry / 4 * 7][entry % 4] = entries >> entry & 1;
                }
                let member = Tabulation { tables };
                (0..16)
                    .map(|key| member.hash((key & 3) | (key >> 2) << 56))
                    .collect()
            })
            .collect();
        assert!(is_k_wise(3, 2, &outputs));
        assert!(!is_k_wise(4, 2, &outputs));
    }
}
