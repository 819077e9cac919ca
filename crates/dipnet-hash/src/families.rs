//! Families of hash functions on 64-bit keys, each with a proven independence.

mod multiply_add_shift;
mod multiply_shift;
mod polynomial;
mod sign;
mod tabulation;

pub use multiply_add_shift::{MAX_WIDTH, MultiplyAddShift, RowHash};
pub use multiply_shift::MultiplyShift;
pub use polynomial::{CarterWegman, Polynomial};
pub use sign::{FourWiseSign, PairwiseSign};
pub use tabulation::Tabulation;

/// Coefficients may come from a secret seed, so they stay out of `Debug`.
macro_rules! debug_without_coefficients {
    ($family:ident $(, $field:ident)*) => {
        impl core::fmt::Debug for $family {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($family))
                    $(.field(stringify!($field), &self.$field))*
                    .finish_non_exhaustive()
            }
        }
    };
}
use debug_without_coefficients;

/// The exhaustive check that each family's tests run on a scaled-down word.
#[cfg(test)]
mod independence {
    use std::{vec, vec::Vec};

    /// Whether, over all `members` of a family, every `k` different keys take every combination of
    /// outputs in `0..range` equally often. A member is the list of its outputs, key by key.
    pub(super) fn is_k_wise(k: usize, range: u64, members: &[Vec<u64>]) -> bool {
        holds_from(0, k, range, members, &vec![0; members.len()], 1)
    }

    fn holds_from(
        first_key: usize,
        k: usize,
        range: u64,
        members: &[Vec<u64>],
        so_far: &[u64],
        combinations: u64,
    ) -> bool {
        if k == 0 {
            let mut seen = vec![0; combinations as usize];
            so_far
                .iter()
                .for_each(|&combination| seen[combination as usize] += 1);
            return seen.iter().all(|&times| times == seen[0]);
        }
        (first_key..members[0].len()).all(|key| {
            let next: Vec<u64> = so_far
                .iter()
                .zip(members)
                .map(|(outputs, member)| outputs * range + member[key])
                .collect();
            holds_from(key + 1, k - 1, range, members, &next, combinations * range)
        })
    }

    /// The largest share of `members` under which some two different keys collide.
    pub(super) fn worst_collision_rate(members: &[Vec<u64>]) -> f64 {
        let pairs = (0..members[0].len()).flat_map(|a| (0..a).map(move |b| (a, b)));
        let collisions = pairs.map(|(a, b)| {
            members
                .iter()
                .filter(|member| member[a] == member[b])
                .count()
        });
        collisions.max().unwrap() as f64 / members.len() as f64
    }
}
