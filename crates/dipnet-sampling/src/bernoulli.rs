use alloc::{borrow::ToOwned, vec::Vec};
use core::fmt;

use dipnet_core::{
    Error, Estimate, Fresh, Key, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, wire::Keys},
};
use dipnet_hash::{
    Seed,
    internal::{Draws, DrawsWire, impl_persist, next_seed},
};
use serde::{Deserialize, Serialize};

use crate::{
    bounds,
    size::{check_rate, held_bytes},
    skip::{Countdown, CountdownWire, Geometric},
};

const KIND: Kind = Kind {
    id: 0x0602,
    version: 1,
    name: "Bernoulli",
};

/// What does a fixed share of the items look like? Keeps each item on its own toss of a coin.
///
/// ```
/// use dipnet_sampling::{Bernoulli, prelude::*};
///
/// let mut requests = Bernoulli::with_rate(0.01, Seed::DEFAULT)?;
/// requests.extend(0..100_000);
/// assert!((900..1100).contains(&requests.sample().len()));
/// assert!(requests.count_where(|&request| request < 30_000).contains(30_000));
/// # Ok::<(), dipnet_sampling::Error>(())
/// ```
///
/// # Guarantee
///
/// Each item is kept with probability [`rate`](Self::rate), independently. A count or a sum over
/// the sample, divided by the rate, is unbiased.
///
/// Questions about repeats are not. If x queries are made once and d twice, a sample of 10% shows
/// d/(10x + 19d) of them as repeated, and not d/(x + d). For those, sample whole keys with a
/// [`KeySampler`](crate::KeySampler).
///
/// # Cost
///
/// The sample grows with the stream; a [`Reservoir`](crate::Reservoir) does not. An item that is
/// not kept costs one decrement, and `update_batch` and `extend` jump over it. To thin a stream
/// and hold nothing, ask a `KeySampler` about each item's position.
///
/// # Merging
///
/// Samples of the same rate merge to the same distribution as one pass. Build each with its own
/// [`Seed::derive`]: the merge refuses a seed that it has met before. It
/// remembers 256 of them.
#[derive(Clone)]
pub struct Bernoulli<T> {
    items: Vec<T>,
    rate: f64,
    gaps: Geometric,
    countdown: Countdown,
    draws: Draws,
}

impl<T> Bernoulli<T> {
    /// A sampler that keeps each item with probability `rate`.
    ///
    /// # Errors
    ///
    /// Unless `rate` is above 0 and at most 1.
    pub fn with_rate(rate: f64, seed: Seed) -> Result<Self, Error> {
        check_rate(rate).map(|rate| Self::empty(rate, seed))
    }

    fn empty(rate: f64, seed: Seed) -> Self {
        let gaps = Geometric::new(rate);
        let mut draws = Draws::new(seed, KIND.id);
        Self {
            items: Vec::new(),
            rate,
            gaps,
            countdown: Countdown::new(0, gaps.draw(&mut draws.random)),
            draws,
        }
    }

    /// Takes one item, and calls `make` for it only if it is kept.
    #[inline]
    pub fn update_with(&mut self, make: impl FnOnce() -> T) {
        if self.countdown.keeps_next() {
            self.admit(make());
        }
    }

    /// The sample, in the stream's order. A merge appends the other's.
    pub fn sample(&self) -> &[T] {
        &self.items
    }

    /// The [`sample`](Self::sample), without a copy.
    pub fn into_sample(self) -> Vec<T> {
        self.items
    }

    /// How many of the stream's items `matches` accepts. Choose it without looking at the sample.
    ///
    /// The count is scaled by the share that was really kept, which is more accurate than the rate.
    pub fn count_where(&self, mut matches: impl FnMut(&T) -> bool) -> Estimate<u64> {
        // Given its length, the sample is a uniform one.
        let hits = self.items.iter().filter(|item| matches(item)).count();
        bounds::matches_among(self.total(), self.items.len(), hits)
    }

    /// Empties the sampler. It goes on with a new [`seed`](Self::seed), so it can be merged again
    /// into a sampler that it was merged into before.
    pub fn clear(&mut self) {
        *self = Self::empty(self.rate, next_seed(self.seed()));
    }

    /// The number of items so far.
    pub fn total(&self) -> u64 {
        self.countdown.total()
    }

    /// The probability that an item is kept.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// The seed of the random draws.
    pub fn seed(&self) -> Seed {
        self.draws.seed()
    }

    fn admit(&mut self, item: T) {
        self.items.push(item);
        self.countdown = Countdown::new(self.total(), self.gaps.draw(&mut self.draws.random));
    }

    #[inline]
    fn take_all<U>(&mut self, items: impl IntoIterator<Item = U>, own: impl Fn(U) -> T) {
        let mut items = items.into_iter();
        while let Some(item) = self.countdown.next_kept(&mut items) {
            self.admit(own(item));
        }
    }
}

impl<T: Key> Bernoulli<T> {
    fn to_wire(&self) -> Wire<'_> {
        Wire {
            rate: self.rate,
            countdown: self.countdown.to_wire(),
            draws: self.draws.to_wire(),
            items: Keys::new(&self.items),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let (items, countdown) = (wire.items.to_vec()?, Countdown::from_wire(wire.countdown));
        check::intact(
            items.len() as u64 <= countdown.total(),
            "the sample is longer than the total",
        )?;
        Ok(Self {
            items,
            rate: wire.rate,
            gaps: Geometric::new(check_rate(wire.rate)?),
            countdown,
            draws: Draws::from_wire(KIND.id, wire.draws, secret)?,
        })
    }
}

impl<Q: ToOwned + ?Sized> Update<Q> for Bernoulli<Q::Owned> {
    #[inline]
    fn update(&mut self, item: &Q) {
        self.update_with(|| item.to_owned());
    }

    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a Q>)
    where
        Q: 'a,
    {
        self.take_all(items, Q::to_owned);
    }
}

impl<T> Extend<T> for Bernoulli<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        self.take_all(items, |item| item);
    }
}

impl<T: Clone> Merge for Bernoulli<T> {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("rate", self.rate, other.rate)?;
        let countdown = self.countdown.merged(&other.countdown)?;
        self.draws.merge(&other.draws)?;
        self.countdown = countdown;
        self.items.extend_from_slice(&other.items);
        Ok(())
    }
}

impl<T> Fresh for Bernoulli<T> {
    fn fresh(&self, part: u64) -> Self {
        Self::empty(self.rate, self.seed().derive(part))
    }
}

impl<T: Key> MemorySize for Bernoulli<T> {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + held_bytes(&self.items) + self.draws.heap_bytes()
    }
}

impl<T> fmt::Debug for Bernoulli<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Bernoulli")
            .field("rate", &self.rate)
            .field("seed", &self.seed())
            .field("total", &self.total())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    rate: f64,
    countdown: CountdownWire,
    #[serde(borrow)]
    draws: DrawsWire<'a>,
    #[serde(borrow)]
    items: Keys<'a>,
}

impl_persist!(KIND, Bernoulli<T>, T: Key);
