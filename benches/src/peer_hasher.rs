use std::hash::BuildHasher;

use foldhash::fast::{FixedState, FoldHasher};

/// The fastest hasher to give a peer. It is a type of ours because some peers need `Eq` of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FoldHash;

impl BuildHasher for FoldHash {
    type Hasher = FoldHasher<'static>;

    #[inline(always)]
    fn build_hasher(&self) -> Self::Hasher {
        FixedState::default().build_hasher()
    }
}
