use alloc::vec::Vec;

use dipnet_core::{
    Error,
    internal::{check, error, memory, wire::Numbers},
};
use dipnet_hash::{
    Seed,
    internal::{Random, SavedSeed},
};
use serde::{Deserialize, Serialize};

/// The most seeds of merged samplers that are remembered, which keeps memory fixed.
const MAX_MERGED: usize = 256;

/// A sampler's random numbers, and a record of whose numbers have shaped its sample.
///
/// Two samplers with one seed pick the same positions of their streams, so their merged sample is
/// not uniform. Each seed is known by a mark: the first word of its stream.
#[derive(Clone)]
pub(crate) struct Draws {
    pub(crate) random: Random,
    seed: Seed,
    mark: u64,
    /// The smallest marks of the samplers that were merged in, ascending.
    merged: Vec<u64>,
}

impl Draws {
    pub(crate) fn new(seed: Seed, kind: u16) -> Self {
        let mut random = Random::new(seed, kind);
        Self {
            mark: random.next_u64(),
            random,
            seed,
            merged: Vec::new(),
        }
    }

    pub(crate) fn seed(&self) -> Seed {
        self.seed
    }

    /// Records a merge, unless the two share a seed. Call it as the last check of a merge.
    pub(crate) fn merge(&mut self, other: &Self) -> Result<(), Error> {
        let theirs = || other.merged.iter().copied().chain([other.mark]);
        if theirs().any(|mark| mark == self.mark || self.merged.binary_search(&mark).is_ok()) {
            return Err(error::incompatible(
                "they drew with the same seed, which would bias the sample; \
                 build each shard with its own seed.derive(shard)",
            ));
        }
        self.merged.extend(theirs());
        self.merged.sort_unstable();
        self.merged.dedup();
        self.merged.truncate(MAX_MERGED);
        Ok(())
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        memory::of_vec(&self.merged)
    }

    pub(crate) fn to_wire(&self) -> DrawsWire<'_> {
        DrawsWire {
            seed: SavedSeed::new(self.seed),
            random: self.random.state(),
            merged: Numbers::new(&self.merged),
        }
    }

    pub(crate) fn from_wire(
        kind: u16,
        wire: DrawsWire<'_>,
        secret: Option<[u8; 16]>,
    ) -> Result<Self, Error> {
        let merged = wire.merged.to_vec("merged")?;
        check::intact(
            merged.len() <= MAX_MERGED && merged.is_sorted_by(|a, b| a < b),
            "the marks of merged seeds are too many or out of order",
        )?;
        Ok(Self {
            random: Random::from_state(wire.random)?,
            merged,
            ..Self::new(wire.seed.open(secret)?, kind)
        })
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct DrawsWire<'a> {
    seed: SavedSeed,
    random: [u8; 32],
    #[serde(borrow)]
    merged: Numbers<'a, u64>,
}
