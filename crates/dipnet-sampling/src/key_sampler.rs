use core::fmt;

use dipnet_core::{
    Error, Estimate,
    internal::{check, envelope::Kind},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{Random, SavedSeed, impl_persist},
};
use serde::{Deserialize, Serialize};

use crate::{bounds, size::check_rate};

const KIND: Kind = Kind {
    id: 0x0603,
    version: 1,
    name: "KeySampler",
};

/// The number of places that a key can hash to. With 63 bits, a `u64` can count all of them.
pub(crate) const PLACES: u64 = 1 << 63;

/// Is this key in the sample? Keeps a fixed share of the keys, each with all of its records, and
/// gives the same answer on every host.
///
/// Streams that are sampled with one seed keep the same keys, so the join of their samples is a
/// sample of their join at the same rate. This is universe sampling; with separate coins the join
/// would survive at only the rate squared.
///
/// ```
/// use dipnet_sampling::{KeySampler, Seed};
///
/// let tenth = KeySampler::with_buckets(1, 10, Seed::new(7))?;
/// let viewers: Vec<u32> = (0..60_000).filter(|user| tenth.keeps(user)).collect();
/// let buyers: Vec<u32> = (50_000..70_000).filter(|user| tenth.keeps(user)).collect();
///
/// let both = buyers.iter().filter(|user| viewers.contains(user)).count();
/// assert!(tenth.scale_up(both as u64).contains(10_000));
/// # Ok::<(), dipnet_sampling::Error>(())
/// ```
///
/// # Guarantee
///
/// Over the choice of seed, each key is kept with probability [`rate`](Self::rate). Under one seed,
/// the keys kept at a lower rate are a subset of those kept at a higher one. The choice is
/// unrelated to the hashing of other summaries with that seed, apart from a `KeyReservoir`'s.
///
/// # Cost
///
/// One hash for each question. The sampler holds no keys, so it has nothing to update or merge. To
/// hold the records within a budget, use a [`KeyReservoir`](crate::KeyReservoir).
///
/// # Source
///
/// Leskovec, Rajaraman and Ullman, "Mining of Massive Datasets", section 4.2. Kandula and others,
/// "Quickr", 2016, for universe sampling.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct KeySampler {
    hasher: Fingerprinter,
    seed: Seed,
    /// The places below this are kept.
    pub(crate) limit: u64,
}

impl KeySampler {
    /// A sampler that keeps the share `rate` of the keys, rounded up to a multiple of 2⁻⁶³.
    ///
    /// # Errors
    ///
    /// Unless `rate` is above 0 and at most 1.
    pub fn with_rate(rate: f64, seed: Seed) -> Result<Self, Error> {
        let limit = libm::ceil(check_rate(rate)? * PLACES as f64) as u64;
        Ok(Self {
            limit,
            ..Self::keeping_all(KIND.id, seed)
        })
    }

    /// A sampler that hashes keys to `buckets` buckets, and keeps the first `kept` of them.
    ///
    /// # Errors
    ///
    /// Unless `kept` is from 1 to `buckets`.
    pub fn with_buckets(kept: u64, buckets: u64, seed: Seed) -> Result<Self, Error> {
        check::range("buckets", buckets, 1..=u64::MAX)?;
        check::range("kept", kept, 1..=buckets)?;
        // A key's bucket is ⌊place·buckets/PLACES⌋.
        let limit = (u128::from(kept) * u128::from(PLACES)).div_ceil(buckets.into()) as u64;
        Ok(Self {
            limit,
            ..Self::keeping_all(KIND.id, seed)
        })
    }

    /// The sampler of rate 1, with the hash function of one `kind` of summary.
    pub(crate) fn keeping_all(kind: u16, seed: Seed) -> Self {
        Self {
            hasher: Random::new(seed, kind).fingerprinter(seed),
            seed,
            limit: PLACES,
        }
    }

    /// Whether `key` is in the sample.
    #[inline]
    #[must_use]
    pub fn keeps<T: Item + ?Sized>(&self, key: &T) -> bool {
        self.place(key) < self.limit
    }

    /// How many different keys of some kind there are, given that `kept` of them are in the sample.
    /// It does not apply to a number of records, since a key's records come and go together.
    pub fn scale_up(&self, kept: u64) -> Estimate<u64> {
        bounds::keys_behind(kept, self.rate())
    }

    /// The probability that a key is kept.
    pub fn rate(&self) -> f64 {
        self.limit as f64 / PLACES as f64
    }

    /// The seed that chose the hash function.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    pub(crate) fn keeps_all(&self) -> bool {
        self.limit == PLACES
    }

    #[inline(always)]
    pub(crate) fn place<T: Item + ?Sized>(&self, key: &T) -> u64 {
        self.hasher.fingerprint(key) >> 1
    }

    pub(crate) fn to_wire(self) -> KeySamplerWire {
        KeySamplerWire {
            seed: SavedSeed::new(self.seed),
            limit: self.limit,
        }
    }

    pub(crate) fn from_wire(wire: KeySamplerWire, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        Self::from_wire_of(KIND.id, wire, secret)
    }

    pub(crate) fn from_wire_of(
        kind: u16,
        wire: KeySamplerWire,
        secret: Option<[u8; 16]>,
    ) -> Result<Self, Error> {
        Ok(Self {
            limit: check::range("limit", wire.limit, 0..=PLACES)?,
            ..Self::keeping_all(kind, wire.seed.open(secret)?)
        })
    }
}

impl fmt::Debug for KeySampler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeySampler")
            .field("rate", &self.rate())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct KeySamplerWire {
    seed: SavedSeed,
    limit: u64,
}

impl_persist!(KIND, KeySampler);
