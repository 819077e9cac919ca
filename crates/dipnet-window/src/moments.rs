use alloc::vec::Vec;
use core::mem;

use dipnet_core::{
    Error, Estimate, MemorySize,
    internal::{check, envelope::Kind, estimate},
};
use dipnet_hash::{
    Fingerprinter, Seed,
    internal::{Random, SavedSeed, impl_persist, next_seed},
};
use dipnet_sampling::{Ams, internal as ams};
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    fingerprint_map::FingerprintMap,
    impls::{debug_by_accessors, takes_hashed_items},
    skyband::{Skyband, SkybandWire},
    tally::{Tally, TallyWire},
};

const KIND: Kind = Kind {
    id: 0x0810,
    version: 1,
    name: "SlidingMoments",
};

/// The ranks have a random stream of their own. Its state is saved, and must not lead back to the
/// keys of a secret hash function.
const RANKS: u16 = 0x0890;

/// How uneven were the last k ticks? Estimates any frequency moment, and the entropy, from a sample
/// of their positions.
///
/// ```
/// use dipnet_window::{SlidingMoments, prelude::*};
///
/// let mut ports = SlidingMoments::with_samples(64_000, 1024, Seed::DEFAULT)?;
/// ports.extend((0..100_000).map(|packet| packet % 64));
/// assert!(ports.moment(2.0)?.contains(64e6));
/// assert!(ports.entropy().contains(6.0));
///
/// ports.extend([80; 500]);
/// assert_eq!(ports.entropy_last(500)?.value(), 0.0);
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// For every k up to the window, each interval holds the truth with probability at least 99%, on
/// any stream and with any number of samples. A range with fewer items than
/// [`samples`](Self::samples) has certain intervals, only as wide as rounding makes them.
///
/// While each tick brings one item, answers are distributed as those of an [`Ams`] that saw only
/// those ticks. Otherwise the number of items in range is known only within a share
/// 1/(4√`samples`), and the intervals allow for that. Keys are told apart by their 64-bit
/// fingerprints. For a stream of bits, [`DgimMoments`](crate::DgimMoments) is smaller and certain.
///
/// # Cost
///
/// With n items in the window, up to about 2.5·`samples`·(1 + ln(n/`samples`)) positions are held,
/// of 32 bytes each. An update takes constant time on average. A query reads the positions in range.
///
/// # Source
///
/// The estimator of Alon, Matias and Szegedy, "The space complexity of approximating the frequency
/// moments", 1996, on the positions of a [`SlidingSample`](crate::SlidingSample).
#[derive(Clone)]
pub struct SlidingMoments {
    clock: Clock,
    seed: Seed,
    hasher: Fingerprinter,
    random: Random,
    band: Skyband<Position>,
    total: Tally,
}

/// A key's repeats from a position on are the sum of `occurrences` over its held positions from
/// there. So an update counts nothing, and a position that is dropped hands its count to the last
/// one before it with the same key.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Position {
    fingerprint: u64,
    /// Those of the key from here until its next held position.
    occurrences: u64,
}

impl SlidingMoments {
    /// An estimator over `window` ticks, with the samples that [`Ams::with_error`] takes to put the
    /// moment `power` within a factor 1 ± `epsilon` on a range of at most `distinct` different keys.
    ///
    /// # Errors
    ///
    /// If `window` is 0, unless `epsilon` is above 0 and below 1, `power` is finite and at least 1,
    /// and `distinct` is at least 1, or if that needs more than 2³⁰ samples.
    pub fn with_error(
        window: u64,
        epsilon: f64,
        power: f64,
        distinct: u64,
        seed: Seed,
    ) -> Result<Self, Error> {
        let samples = Ams::with_error(epsilon, power, distinct, seed)?.samples();
        Self::with_samples(window, samples, seed)
    }

    /// An estimator over `window` ticks, which answers from `samples` positions in range.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `samples` is from 1 to 2³⁰.
    pub fn with_samples(window: u64, samples: usize, seed: Seed) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            seed,
            hasher: hasher(seed),
            random: Random::new(seed, RANKS),
            band: Skyband::new("samples", samples)?,
            total: Tally::new(),
        })
    }

    /// The sum of the `power`-th powers of the keys' frequencies in the window. If it may be past
    /// the range of `f64`, the interval's upper end is infinite.
    ///
    /// # Errors
    ///
    /// Unless `power` is finite and at least 0.
    pub fn moment(&self, power: f64) -> Result<Estimate<f64>, Error> {
        self.moment_last(power, self.window())
    }

    /// As [`moment`](Self::moment), in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `power` is finite and at least 0, and `last` is from 1 to the window.
    pub fn moment_last(&self, power: f64, last: u64) -> Result<Estimate<f64>, Error> {
        let (total, repeats) = self.sample_since(self.clock.start_of(last)?);
        ams::moment(power, total, &repeats)
    }

    /// The Shannon entropy of the keys' frequencies in the window, in bits. That of no keys is 0.
    pub fn entropy(&self) -> Estimate<f64> {
        let (total, repeats) = self.sample_since(self.clock.start());
        ams::entropy(total, &repeats)
    }

    /// As [`entropy`](Self::entropy), in the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn entropy_last(&self, last: u64) -> Result<Estimate<f64>, Error> {
        let (total, repeats) = self.sample_since(self.clock.start_of(last)?);
        Ok(ams::entropy(total, &repeats))
    }

    /// The most positions that an answer rests on.
    pub fn samples(&self) -> usize {
        self.band.size()
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0. It goes on with a new seed.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.seed = next_seed(self.seed);
        self.hasher = hasher(self.seed);
        self.random = Random::new(self.seed, RANKS);
        self.band = self.band.emptied();
        self.total = Tally::new();
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        self.band.expire(self.clock.start());
        self.total.expire(self.clock.start());
    }

    #[inline]
    fn take(&mut self, tick: u64, fingerprint: u64) {
        let now = self.arrive(tick);
        // Small beside the error of sampling.
        let share = 0.25 / libm::sqrt(self.samples() as f64);
        self.total.add(&self.clock, 1, share);
        let position = Position {
            fingerprint,
            occurrences: 1,
        };
        if self.band.push(now, self.random.next_u64(), position) {
            self.prune();
        }
    }

    #[inline(never)]
    fn prune(&mut self) {
        let mut dropped = FingerprintMap::<u64>::with_capacity(self.band.len() / 2);
        self.band.prune(|_, position, is_needed| {
            if !is_needed {
                let count = dropped.or_default(position.fingerprint);
                *count = count.saturating_add(position.occurrences);
            } else if let Some(count) = dropped.get_mut(position.fingerprint) {
                position.occurrences = position.occurrences.saturating_add(mem::take(count));
            }
            is_needed
        });
    }

    /// The number of positions from `start` on, and the repeats of a uniform sample of them.
    fn sample_since(&self, start: u64) -> (Estimate<u64>, Vec<u64>) {
        let held = self.band.since(start);
        // A position is dropped only when a full sample of newer ones is held.
        let total = if held.len() < self.samples() {
            estimate::exact(held.len() as u64)
        } else {
            self.total.since(start).to_estimate()
        };
        let mut counts = FingerprintMap::<u64>::with_capacity(held.len());
        let repeats = held.rev().map(|&(rank, position)| {
            let count = counts.or_default(position.fingerprint);
            *count = count.saturating_add(position.occurrences);
            (rank, *count)
        });
        let repeats: Vec<_> = repeats.collect();
        (total, self.band.lowest(repeats.into_iter().rev()))
    }

    fn to_wire(&self) -> Wire {
        Wire {
            clock: self.clock.to_wire(),
            seed: SavedSeed::new(self.seed),
            random: self.random.state(),
            total: self.total.to_wire(),
            band: self.band.to_wire(|&position| position),
        }
    }

    fn from_wire(wire: Wire, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let (clock, seed) = (Clock::from_wire(wire.clock)?, wire.seed.open(secret)?);
        let open = |position: Position| {
            check::intact(position.occurrences > 0, "a position has no occurrences")?;
            Ok(position)
        };
        Ok(Self {
            clock,
            seed,
            hasher: hasher(seed),
            random: Random::from_state(wire.random)?,
            band: Skyband::from_wire(wire.band, &clock, open)?,
            total: Tally::from_wire(wire.total, &clock)?,
        })
    }
}

fn hasher(seed: Seed) -> Fingerprinter {
    Random::new(seed, KIND.id).fingerprinter(seed)
}

takes_hashed_items!(SlidingMoments);

impl MemorySize for SlidingMoments {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.band.heap_bytes() + self.total.heap_bytes()
    }
}

debug_by_accessors!(SlidingMoments: window, now, samples, seed);

#[derive(Serialize, Deserialize)]
struct Wire {
    clock: ClockWire,
    seed: SavedSeed,
    random: [u8; 32],
    total: TallyWire,
    band: SkybandWire<Position>,
}

impl_persist!(KIND, SlidingMoments);
