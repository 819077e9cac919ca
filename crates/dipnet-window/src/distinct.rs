use alloc::vec::Vec;

use dipnet_core::{
    Error, Estimate, Fresh, MemorySize, Merge,
    internal::{check, envelope::Kind, estimate},
};
use dipnet_distinct::internal::{
    kmv_capacity_for, kmv_check_capacity, kmv_distinct, kmv_hasher, kmv_standard_error,
};
use dipnet_hash::{
    Fingerprinter, Seed,
    internal::{SavedSeed, check_same_seed, impl_persist},
};
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    fingerprint_map::FingerprintMap,
    impls::{debug_by_accessors, takes_hashed_items},
    skyband::{Skyband, SkybandWire},
};

const KIND: Kind = Kind {
    id: 0x080e,
    version: 1,
    name: "SlidingDistinct",
};

/// How many different items were there in the last k ticks?
///
/// ```
/// use dipnet_window::{SlidingDistinct, prelude::*};
///
/// let mut visitors = SlidingDistinct::with_error(3600, 0.02, Seed::DEFAULT)?;
/// for visit in 0..100_000 {
///     visitors.update_at(visit / 10, &(visit % 20_000));
/// }
/// assert!(visitors.distinct().contains(20_000));
/// assert_eq!(visitors.distinct_last(60)?.to_string(), "600");
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// For every k up to the window, the answer is that of a [`Kmv`](dipnet_distinct::Kmv) with the
/// same capacity and seed that saw only those ticks. So the window's edge adds no error: a count
/// below the [`capacity`](Self::capacity) is exact, and a larger one has the relative
/// [`standard_error`](Self::standard_error) and an interval that holds it about 99% of the time.
/// Items are told apart by their 64-bit fingerprints.
///
/// # Cost
///
/// With n different items in the window, up to about 2.5·`capacity`·(1 + ln(n/`capacity`)) hashes
/// are held, of 16 bytes each. An update takes constant time on average. A query reads the hashes
/// in range.
///
/// # Merging
///
/// Summaries with the same window, capacity and seed, whose ticks mean the same times, merge to the
/// answers of one pass. The clock moves to the later of the two.
///
/// # Source
///
/// Bar-Yossef and others, "Counting distinct elements in a data stream", 2002, with each hash kept
/// until `capacity` smaller ones have been seen after it.
#[derive(Clone)]
pub struct SlidingDistinct {
    clock: Clock,
    seed: Seed,
    hasher: Fingerprinter,
    /// An item's rank is its hash. A hash that comes again is held twice until the next pruning.
    band: Skyband<()>,
}

impl SlidingDistinct {
    /// A counter over `window` ticks, whose relative standard error is at most `standard_error`.
    ///
    /// # Errors
    ///
    /// If `window` is 0, unless `standard_error` is above 0 and below 1, or if the capacity would
    /// be above 2²⁶.
    pub fn with_error(window: u64, standard_error: f64, seed: Seed) -> Result<Self, Error> {
        Self::with_capacity(window, kmv_capacity_for(standard_error)?, seed)
    }

    /// A counter over `window` ticks, which answers from the `capacity` least hashes in range.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `capacity` is from 3 to 2²⁶.
    pub fn with_capacity(window: u64, capacity: usize, seed: Seed) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            seed,
            hasher: kmv_hasher(seed),
            band: Skyband::new("capacity", kmv_check_capacity(capacity)?)?,
        })
    }

    /// The number of different items in the window.
    pub fn distinct(&self) -> Estimate<u64> {
        self.distinct_since(self.clock.start())
    }

    /// The number of different items in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn distinct_last(&self, last: u64) -> Result<Estimate<u64>, Error> {
        Ok(self.distinct_since(self.clock.start_of(last)?))
    }

    /// The number of hashes that an answer rests on.
    pub fn capacity(&self) -> usize {
        self.band.size()
    }

    /// The relative standard error of a large count: 1/√(capacity − 2).
    pub fn standard_error(&self) -> f64 {
        kmv_standard_error(self.capacity())
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        *self = self.fresh(0);
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        self.band.expire(self.clock.start());
    }

    #[inline]
    fn take(&mut self, tick: u64, hash: u64) {
        let now = self.arrive(tick);
        if self.band.push(now, hash, ()) {
            self.prune();
        }
    }

    #[inline(never)]
    fn prune(&mut self) {
        let mut newer = FingerprintMap::with_capacity(self.band.len() / 2);
        self.band
            .prune(|hash, (), is_needed| is_needed && newer.insert_new(hash));
    }

    fn distinct_since(&self, start: u64) -> Estimate<u64> {
        let capacity = self.capacity();
        let hashes = self.band.since(start).map(|&(hash, ())| hash);
        let mut hashes: Vec<u64> = hashes.collect();
        // Repeats are usually few, so the least are sorted a slice at a time until enough differ.
        let (mut rest, mut found, mut previous) = (&mut hashes[..], 0, None);
        let mut slice_len = capacity + capacity / 4;
        while !rest.is_empty() {
            if slice_len < rest.len() {
                rest.select_nth_unstable(slice_len);
            }
            let least;
            (least, rest) = rest.split_at_mut(slice_len.min(rest.len()));
            least.sort_unstable();
            for &hash in &*least {
                found += usize::from(previous.replace(hash) != Some(hash));
                if found == capacity {
                    return kmv_distinct(capacity, hash);
                }
            }
            slice_len *= 2;
        }
        estimate::exact(found as u64)
    }

    fn to_wire(&self) -> Wire {
        Wire {
            clock: self.clock.to_wire(),
            seed: SavedSeed::new(self.seed),
            band: self.band.to_wire(|()| ()),
        }
    }

    fn from_wire(wire: Wire, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let (clock, seed) = (Clock::from_wire(wire.clock)?, wire.seed.open(secret)?);
        let band = Skyband::from_wire(wire.band, &clock, Ok)?;
        kmv_check_capacity(band.size())?;
        Ok(Self {
            clock,
            seed,
            hasher: kmv_hasher(seed),
            band,
        })
    }
}

takes_hashed_items!(SlidingDistinct);

impl Merge for SlidingDistinct {
    const MERGES_BY_TIME: bool = true;

    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("window", self.window(), other.window())?;
        check::same("capacity", self.capacity(), other.capacity())?;
        check_same_seed(self.seed, other.seed)?;
        self.clock.merge(&other.clock);
        self.band.interleave(&other.band);
        self.expire();
        self.prune();
        Ok(())
    }
}

impl Fresh for SlidingDistinct {
    fn fresh(&self, _part: u64) -> Self {
        Self {
            clock: self.clock.at_zero(),
            band: self.band.emptied(),
            ..*self
        }
    }
}

impl MemorySize for SlidingDistinct {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.band.heap_bytes()
    }
}

debug_by_accessors!(SlidingDistinct: window, now, capacity, seed);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    seed: SavedSeed,
    band: SkybandWire<()>,
}

impl_persist!(KIND, SlidingDistinct);
