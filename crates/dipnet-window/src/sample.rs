use alloc::{borrow::ToOwned, vec::Vec};

use dipnet_core::{
    Error, Key, MemorySize, Update,
    internal::{check, envelope::Kind, error, wire::Keys},
};
use dipnet_hash::{
    Seed,
    internal::{Random, SavedSeed, impl_persist, next_seed},
};
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{batches_at_by_update, debug_by_accessors, extends_by_update},
    skyband::{Skyband, SkybandWire},
};

const KIND: Kind = Kind {
    id: 0x080b,
    version: 1,
    name: "SlidingSample",
};

/// Which items make a uniform sample of the last k ticks?
///
/// ```
/// use dipnet_window::{SlidingSample, prelude::*};
///
/// let mut requests = SlidingSample::<u32>::new(1000, 5, Seed::DEFAULT)?;
/// (0..50_000).for_each(|id| requests.update(&id));
/// assert_eq!(requests.sample().len(), 5);
/// assert!(requests.sample().iter().all(|&&id| id >= 49_000));
/// assert_eq!(requests.sample_last(2)?, [&49_998, &49_999]);
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// For every k up to the window, every subset of [`size`](Self::size) items of those ticks is
/// equally likely. If there are no more than that, the sample is all of them. Samples of ranges
/// that overlap are not independent.
///
/// # Cost
///
/// With n items in the window, up to about 2.5·`size`·(1 + ln(n/`size`)) are held, with 16 bytes
/// beside each. An update copies its item, and takes constant time on average. A query reads the
/// held items in range.
///
/// # Source
///
/// The priority sample of Babcock, Datar and Motwani, "Sampling from a moving window over streaming
/// data", 2002.
#[derive(Clone)]
pub struct SlidingSample<T> {
    clock: Clock,
    random: Random,
    seed: Seed,
    band: Skyband<T>,
}

impl<T> SlidingSample<T> {
    /// A sampler of `size` items from `window` ticks.
    ///
    /// # Errors
    ///
    /// If `window` is 0, or unless `size` is from 1 to 2³⁰.
    pub fn new(window: u64, size: usize, seed: Seed) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock::new(window)?,
            random: Random::new(seed, KIND.id),
            seed,
            band: Skyband::new("size", size)?,
        })
    }

    /// Takes `item` at the given [tick](crate#time).
    #[inline]
    pub fn update_at<Q: ToOwned<Owned = T> + ?Sized>(&mut self, tick: u64, item: &Q) {
        let now = self.arrive(tick);
        if self.band.push(now, self.random.next_u64(), item.to_owned()) {
            self.band.prune(|_, _, is_needed| is_needed);
        }
    }

    batches_at_by_update!(Q, [Q] where Q: ToOwned<Owned = T>);

    /// A sample of the window, in order of arrival.
    pub fn sample(&self) -> Vec<&T> {
        self.sample_since(self.clock.start())
    }

    /// A sample of the `last` ticks, in order of arrival.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn sample_last(&self, last: u64) -> Result<Vec<&T>, Error> {
        Ok(self.sample_since(self.clock.start_of(last)?))
    }

    /// The most items in a sample.
    pub fn size(&self) -> usize {
        self.band.size()
    }

    /// The seed that chooses the draws.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0. It goes on with a new seed.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.seed = next_seed(self.seed);
        self.random = Random::new(self.seed, KIND.id);
        self.band = self.band.emptied();
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        self.band.expire(self.clock.start());
    }

    fn sample_since(&self, start: u64) -> Vec<&T> {
        let held = self.band.since(start);
        self.band.lowest(held.map(|(rank, item)| (*rank, item)))
    }
}

impl<T: Key> SlidingSample<T> {
    fn to_wire(&self) -> Wire<'_> {
        Wire {
            clock: self.clock.to_wire(),
            seed: SavedSeed::new(self.seed),
            random: self.random.state(),
            band: self.band.to_wire(|_| ()),
            items: Keys::new(self.band.since(0).map(|(_, item)| item)),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let (clock, seed) = (Clock::from_wire(wire.clock)?, wire.seed.open(secret)?);
        let mut items = wire.items.to_vec()?.into_iter();
        let band = Skyband::from_wire(wire.band, &clock, |()| {
            items
                .next()
                .ok_or_else(|| error::damaged("a rank has no item"))
        })?;
        check::intact(items.next().is_none(), "an item has no rank")?;
        Ok(Self {
            clock,
            random: Random::from_state(wire.random)?,
            seed,
            band,
        })
    }
}

impl<T, Q: ToOwned<Owned = T> + ?Sized> Update<Q> for SlidingSample<T> {
    #[inline]
    fn update(&mut self, item: &Q) {
        self.update_at(self.clock.next(), item);
    }
}

extends_by_update!(SlidingSample<T>, T, where T: Clone);

impl<T: Key> MemorySize for SlidingSample<T> {
    fn memory_bytes(&self) -> usize {
        let owned: usize = self.band.since(0).map(|(_, item)| item.heap_bytes()).sum();
        size_of::<Self>() + self.band.heap_bytes() + owned
    }
}

debug_by_accessors!(SlidingSample<T>: window, now, size, seed);

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    clock: ClockWire,
    seed: SavedSeed,
    random: [u8; 32],
    band: SkybandWire<()>,
    #[serde(borrow)]
    items: Keys<'a>,
}

impl_persist!(KIND, SlidingSample<T>, T: Key);
