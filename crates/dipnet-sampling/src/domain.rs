use alloc::vec::Vec;
use core::fmt;

use dipnet_core::{
    Error, ErrorKind, Estimate, Fresh, GeneralTurnstile, MemorySize, Merge, Update, UpdateWeighted,
    internal::{check, envelope::Kind, error, wire::Numbers},
};
use dipnet_hash::{
    Fingerprinter, Seed,
    internal::{Random, SavedSeed, check_same_seed, impl_persist, table_hasher},
};
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

use crate::{bounds, size::check_size};

const KIND: Kind = Kind {
    id: 0x0606,
    version: 1,
    name: "DomainSampler",
};

/// No merge leaves a total of this size, and updates cannot double it, so totals stay exact.
const MERGE_LIMIT: u128 = 1 << 126;

/// What does a typical coordinate of a known domain hold? Picks some coordinates before the stream
/// starts, and tracks their totals exactly, under deletions too.
///
/// ```
/// use dipnet_sampling::{DomainSampler, prelude::*};
///
/// let mut balances = DomainSampler::new(100_000, 1000, Seed::DEFAULT)?;
/// (0..100_000).for_each(|account| balances.update_weighted(&account, 50));
/// (0..20_000).for_each(|account| balances.update_weighted(&account, -80));
///
/// assert!(balances.count_where(|_, balance| balance < 0).contains(20_000));
/// # Ok::<(), dipnet_sampling::Error>(())
/// ```
///
/// # Guarantee
///
/// Over the choice of seed, every set of [`size`](Self::size) coordinates in `0..domain` is equally
/// likely to be the sample. Those that the stream never touches are sampled too, with a total of 0.
/// If few are touched, a [`DistinctSampler`](crate::DistinctSampler) learns more.
///
/// # Cost
///
/// 38 to 76 bytes for each sampled coordinate. An update is one look-up, and allocates nothing.
///
/// # Merging
///
/// Samplers of the same domain, size and seed merge to the same state as one pass. A merge that
/// would take a total to ±2¹²⁶ is refused.
#[derive(Clone)]
pub struct DomainSampler {
    totals: HashTable<(u64, i128)>,
    indexer: Fingerprinter,
    domain: u64,
    seed: Seed,
    ignored: u64,
}

impl DomainSampler {
    /// A sampler that tracks `size` of the coordinates in `0..domain`.
    ///
    /// # Errors
    ///
    /// Unless `size` is from 1 to 2³⁰ and at most `domain`, or if its memory cannot be allocated.
    pub fn new(domain: u64, size: usize, seed: Seed) -> Result<Self, Error> {
        check::range("domain", domain, 1..=u64::MAX)?;
        check::range("size", check_size(size)? as u64, 1..=domain)?;
        let indexer = table_hasher();
        let index = |(coordinate, _): &(u64, i128)| indexer.fingerprint(coordinate);
        let mut sampler = Self {
            totals: HashTable::new(),
            indexer,
            domain,
            seed,
            ignored: 0,
        };
        sampler.totals.try_reserve(size, index).map_err(|_| {
            let message = format_args!("size is {size}, whose memory could not be allocated");
            error::new(ErrorKind::TooLarge, message)
        })?;
        // Floyd's method: one draw for each coordinate, however large the domain.
        let mut random = Random::new(seed, KIND.id);
        for last in domain - size as u64..domain {
            let drawn = random.below(last + 1);
            let is_new = sampler.frequency(&drawn).is_none();
            let entry = (if is_new { drawn } else { last }, 0);
            sampler.totals.insert_unique(index(&entry), entry, index);
        }
        Ok(sampler)
    }

    /// The exact total of `coordinate`, if it is in the sample.
    pub fn frequency(&self, coordinate: &u64) -> Option<i128> {
        let index = self.indexer.fingerprint(coordinate);
        let entry = self.totals.find(index, |(held, _)| held == coordinate);
        entry.map(|&(_, total)| total)
    }

    /// The sampled coordinates in ascending order, each with its total.
    pub fn sample(&self) -> Vec<(u64, i128)> {
        let mut sample: Vec<_> = self.totals.iter().copied().collect();
        sample.sort_unstable();
        sample
    }

    /// How many coordinates of the domain `matches` accepts, given each with its total. Choose it
    /// without looking at the sample. It sees the coordinates in no fixed order.
    pub fn count_where(&self, mut matches: impl FnMut(u64, i128) -> bool) -> Estimate<u64> {
        let hits = self.totals.iter().filter(|entry| matches(entry.0, entry.1));
        bounds::matches_among(self.domain, self.size(), hits.count())
    }

    /// Puts every total back to 0. The same coordinates stay in the sample.
    pub fn clear(&mut self) {
        self.totals.iter_mut().for_each(|(_, total)| *total = 0);
        self.ignored = 0;
    }

    /// How many updates were left out because their coordinate was outside the domain.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// The number of coordinates in the domain.
    pub fn domain(&self) -> u64 {
        self.domain
    }

    /// The number of coordinates in the sample.
    pub fn size(&self) -> usize {
        self.totals.len()
    }

    /// The seed that chose the coordinates.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    #[inline]
    fn add(&mut self, coordinate: u64, weight: i128) {
        let index = self.indexer.fingerprint(&coordinate);
        if let Some((_, total)) = self.totals.find_mut(index, |(held, _)| *held == coordinate) {
            *total = total.saturating_add(weight);
        }
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            domain: self.domain,
            seed: SavedSeed::new(self.seed),
            ignored: self.ignored,
            totals: Numbers::collect(self.sample().into_iter().map(|(_, total)| total)),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let totals = wire.totals.to_vec("totals")?;
        let mut sampler = Self::new(wire.domain, totals.len(), wire.seed.open(secret)?)?;
        for ((coordinate, _), total) in sampler.sample().into_iter().zip(totals) {
            sampler.add(coordinate, total);
        }
        sampler.ignored = wire.ignored;
        Ok(sampler)
    }
}

impl Update<u64> for DomainSampler {
    #[inline]
    fn update(&mut self, coordinate: &u64) {
        self.update_weighted(coordinate, 1);
    }
}

impl UpdateWeighted<u64> for DomainSampler {
    type Model = GeneralTurnstile;

    #[inline]
    fn update_weighted(&mut self, &coordinate: &u64, weight: i64) {
        if coordinate < self.domain {
            self.add(coordinate, weight.into());
        } else {
            self.ignored = self.ignored.saturating_add(1);
        }
    }
}

impl Extend<u64> for DomainSampler {
    fn extend<I: IntoIterator<Item = u64>>(&mut self, coordinates: I) {
        for coordinate in coordinates {
            self.update(&coordinate);
        }
    }
}

impl Merge for DomainSampler {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("domain", self.domain, other.domain)?;
        check::same("size", self.size(), other.size())?;
        check_same_seed(self.seed, other.seed)?;
        let fits = |(coordinate, theirs): &(u64, i128)| {
            let ours = self.frequency(coordinate).unwrap_or(0);
            ours.saturating_add(*theirs).unsigned_abs() < MERGE_LIMIT
        };
        if !other.totals.iter().all(fits) {
            return Err(error::incompatible(
                "a coordinate's total would reach 2^126",
            ));
        }
        for &(coordinate, total) in &other.totals {
            self.add(coordinate, total);
        }
        self.ignored = self.ignored.saturating_add(other.ignored);
        Ok(())
    }
}

impl Fresh for DomainSampler {
    fn fresh(&self, _part: u64) -> Self {
        let mut fresh = self.clone();
        fresh.clear();
        fresh
    }
}

impl MemorySize for DomainSampler {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.totals.allocation_size()
    }
}

impl fmt::Debug for DomainSampler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DomainSampler")
            .field("domain", &self.domain)
            .field("size", &self.size())
            .field("seed", &self.seed)
            .field("ignored", &self.ignored)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    domain: u64,
    seed: SavedSeed,
    ignored: u64,
    #[serde(borrow)]
    totals: Numbers<'a, i128>,
}

impl_persist!(KIND, DomainSampler);
