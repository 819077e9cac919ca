//! Plumbing that dipnet's crates share. It is outside the compatibility promise.

mod batch;
mod draws;
mod random;
mod read_ahead;
mod saved_seed;

pub use crate::kernel::prefer_huge_pages;
pub use batch::{BATCH, for_each_batch};
pub use draws::{Draws, DrawsWire, next_seed};
pub(crate) use random::Purpose;
pub use random::{Random, table_hasher};
pub use saved_seed::{SavedSeed, check_same_seed};

pub use crate::{
    families::{MAX_WIDTH, RowHash},
    kernel::{
        Backend, cube, cubes, equal_lanes, has_chosen_bits, have_trailing_zeros,
        look_up_by_top_bits, prefetch, set_chosen_bits,
    },
};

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
