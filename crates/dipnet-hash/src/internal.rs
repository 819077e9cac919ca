//! Plumbing that dipnet's crates share. It is outside the compatibility promise.

mod batch;
mod draws;
mod impl_persist;
mod random;
mod read_ahead;
mod saved_seed;

pub use crate::kernel::prefer_huge_pages;
pub use batch::{
    BATCH, GROUP, Unmixed, for_each_batch, for_each_hashed, for_each_unmixed, is_shorter,
};
pub use dipnet_core;
pub use draws::{Draws, DrawsWire, next_seed};
pub(crate) use random::Purpose;
pub use random::{Random, table_hasher};
pub use read_ahead::{Ahead, fetch_past};
pub use saved_seed::{SavedSeed, check_same_seed};

use crate::Fingerprinter;
pub use crate::{
    __impl_persist as impl_persist,
    families::{MAX_WIDTH, RowHash},
    kernel::{
        AlignedBytes, Backend, LINE, LineKernel, RANK_SPAN, Xxh3, cube, cubes, equal_lanes,
        have_trailing_zeros, look_up_by_top_bits, prefetch, scale, scale_to_index, scaled_bit,
        set_scaled_bit, sum_rank_weights,
    },
};

/// `hasher`, which must be that of a public seed, in a form that spares each item the test for a
/// secret.
#[inline(always)]
pub fn known_public(hasher: &Fingerprinter) -> Fingerprinter {
    debug_assert!(!hasher.is_secret());
    hasher.without_secret()
}

/// Whether items go through SipHash.
pub fn is_secret(hasher: &Fingerprinter) -> bool {
    hasher.is_secret()
}

/// Signs as the rows of a sketch use them.
pub mod sign {
    use super::Random;
    use crate::FourWiseSign;

    /// The next member of the family from `random`.
    pub fn draw(random: &mut Random) -> FourWiseSign {
        FourWiseSign::draw(random)
    }

    /// 1 if `key` has the sign -1, and otherwise 0. `cube` is [`cube`](super::cube) of the key,
    /// which all rows share.
    #[inline(always)]
    pub fn bit(sign: &FourWiseSign, key: u64, cube: u64) -> u64 {
        sign.bit(key, cube)
    }
}

/// Re-exports what a summary crate's signatures mention, so that it can be someone's only
/// dependency.
#[doc(hidden)]
#[macro_export]
macro_rules! __export_shared_items {
    () => {
        #[doc(no_inline)]
        pub use dipnet_core::{
            CashRegister, Confidence, Error, ErrorKind, Estimate, Fresh, GeneralTurnstile, Key,
            MemorySize, Merge, Persist, Ranked, RealWeights, StreamModel, StrictTurnstile, Update,
            UpdateWeighted,
        };
        #[doc(no_inline)]
        pub use dipnet_hash::{Fingerprinter, Item, Seed, prelude};
    };
}
pub use __export_shared_items as export_shared_items;
