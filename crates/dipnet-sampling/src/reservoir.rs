use alloc::{borrow::ToOwned, vec::Vec};
use core::fmt;

use dipnet_core::{
    Error, Estimate, Fresh, Key, MemorySize, Merge, Update,
    internal::{check, envelope::Kind, wire::Keys},
};
use dipnet_hash::{
    Seed,
    internal::{Draws, DrawsWire, Random, impl_persist, is_shorter, next_seed},
};
use serde::{Deserialize, Serialize};

use crate::{
    bounds,
    size::{check_size, growth, held_bytes, saved_size},
    skip::{Admissions, CountdownWire},
};

const KIND: Kind = Kind {
    id: 0x0601,
    version: 1,
    name: "Reservoir",
};

/// How many kept items of a batch are copied together.
const COPIED_TOGETHER: usize = 64;

/// What do the items look like? Keeps a fixed number of them, from a stream of any length.
///
/// ```
/// use dipnet_sampling::{Reservoir, prelude::*};
///
/// let seed = Seed::new(7);
/// let mut east = Reservoir::<String>::new(3, seed.derive(0))?;
/// let mut west = Reservoir::<String>::new(3, seed.derive(1))?;
/// east.update_batch("a b c d e".split(' '));
/// west.update("f");
///
/// east.merge(&west)?;
/// assert_eq!((east.sample().len(), east.total()), (3, 6));
/// # Ok::<(), dipnet_sampling::Error>(())
/// ```
///
/// # Guarantee
///
/// At any moment, every set of [`size`](Self::size) positions in the stream is equally likely to be
/// the sample. A shorter stream is kept whole.
///
/// # Cost
///
/// Memory for `size` items, taken as they arrive. Of m items only about size·(1 + ln(m/size)) are
/// copied, and any other costs one decrement. `update_batch` and `extend` jump over those with
/// [`Iterator::nth`], so most of a slice is never read.
///
/// # Merging
///
/// Reservoirs of the same size merge to the same distribution as one pass, and go on taking items.
/// Build each with its own [`Seed::derive`]: equal draws would bias the result, so the merge
/// refuses a seed that it has met before. It remembers 256 of them.
///
/// # Source
///
/// Vitter, "Random sampling with a reservoir", 1985.
#[derive(Clone)]
pub struct Reservoir<T> {
    items: Vec<T>,
    admissions: Admissions,
    draws: Draws,
}

impl<T> Reservoir<T> {
    /// A reservoir that keeps `size` items.
    ///
    /// # Errors
    ///
    /// Unless `size` is from 1 to 2³⁰.
    pub fn new(size: usize, seed: Seed) -> Result<Self, Error> {
        check_size(size).map(|size| Self::empty(size, seed))
    }

    fn empty(size: usize, seed: Seed) -> Self {
        Self {
            items: Vec::new(),
            admissions: Admissions::new(size),
            draws: Draws::new(seed, KIND.id),
        }
    }

    /// Takes one item, and calls `make` for it only if it is kept.
    #[inline]
    pub fn update_with(&mut self, make: impl FnOnce() -> T) {
        if self.admissions.countdown.keeps_next() {
            self.admit(make());
        }
    }

    /// The sample. Its order is neither the stream's nor a random one.
    pub fn sample(&self) -> &[T] {
        &self.items
    }

    /// The [`sample`](Self::sample), without a copy.
    pub fn into_sample(self) -> Vec<T> {
        self.items
    }

    /// How many of the stream's items `matches` accepts. Choose it without looking at the sample.
    pub fn count_where(&self, mut matches: impl FnMut(&T) -> bool) -> Estimate<u64> {
        let hits = self.items.iter().filter(|item| matches(item)).count();
        bounds::matches_among(self.total(), self.items.len(), hits)
    }

    /// Empties the sampler. It goes on with a new [`seed`](Self::seed), so it can be merged again
    /// into a sampler that it was merged into before.
    pub fn clear(&mut self) {
        *self = Self::empty(self.size(), next_seed(self.seed()));
    }

    /// The number of items so far.
    pub fn total(&self) -> u64 {
        self.admissions.total()
    }

    /// The most items that the sample holds.
    pub fn size(&self) -> usize {
        self.admissions.size()
    }

    /// The seed of the random draws.
    pub fn seed(&self) -> Seed {
        self.draws.seed()
    }

    #[inline(never)]
    fn admit(&mut self, item: T) {
        match self.admissions.admit(&mut self.draws.random) {
            Some(slot) => self.items[slot] = item,
            None => self.push(item),
        }
    }

    fn push(&mut self, item: T) {
        let growth = growth(self.items.len(), self.items.capacity(), self.size());
        self.items.reserve_exact(growth);
        self.items.push(item);
    }
}

impl<T: Key> Reservoir<T> {
    fn to_wire(&self) -> Wire<'_> {
        Wire {
            size: self.size() as u64,
            countdown: self.admissions.countdown.to_wire(),
            draws: self.draws.to_wire(),
            items: Keys::new(&self.items),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let mut items = wire.items.to_vec()?;
        items.shrink_to_fit();
        Ok(Self {
            admissions: Admissions::from_wire(saved_size(wire.size)?, items.len(), wire.countdown)?,
            draws: Draws::from_wire(KIND.id, wire.draws, secret)?,
            items,
        })
    }
}

impl<Q: ToOwned + ?Sized> Update<Q> for Reservoir<Q::Owned> {
    #[inline]
    fn update(&mut self, item: &Q) {
        self.update_with(|| item.to_owned());
    }

    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a Q>)
    where
        Q: 'a,
    {
        let mut items = items.into_iter();
        if is_shorter(&items, 24) {
            return items.for_each(|item| self.update(item));
        }
        // The kept items lie far apart, so each is a cache miss. Copied together, their misses
        // overlap.
        let mut kept = [None; COPIED_TOGETHER];
        loop {
            let mut len = 0;
            while len < COPIED_TOGETHER
                && let Some(item) = self.admissions.countdown.next_kept(&mut items)
            {
                match self.admissions.admit(&mut self.draws.random) {
                    Some(slot) => {
                        kept[len] = Some((slot, item));
                        len += 1;
                    }
                    None => self.push(item.to_owned()),
                }
            }
            for &(slot, item) in kept[..len].iter().flatten() {
                self.items[slot] = item.to_owned();
            }
            if len < COPIED_TOGETHER {
                return;
            }
        }
    }
}

impl<T> Extend<T> for Reservoir<T> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let mut items = items.into_iter();
        while let Some(item) = self.admissions.countdown.next_kept(&mut items) {
            self.admit(item);
        }
    }
}

impl<T: Clone> Merge for Reservoir<T> {
    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("size", self.size(), other.size())?;
        let countdown = &self.admissions.countdown;
        let total = countdown.merged(&other.admissions.countdown)?.total();
        self.draws.merge(&other.draws)?;

        // Draw the merged sample's positions from both streams, to see how many fall in each.
        let len = total.min(self.size() as u64) as usize;
        let random = &mut self.draws.random;
        let mut theirs = 0;
        for drawn in 0..len as u64 {
            theirs += u64::from(random.below(total - drawn) < other.total() - theirs);
        }
        let theirs = theirs as usize;

        while self.items.len() > len - theirs {
            remove_any(&mut self.items, random);
        }
        let mut offered: Vec<&T> = other.items.iter().collect();
        self.items.reserve_exact(theirs);
        self.items
            .extend((0..theirs).map(|_| remove_any(&mut offered, random).clone()));
        self.admissions.plan_from(total, random);
        Ok(())
    }
}

#[inline]
fn remove_any<T>(items: &mut Vec<T>, random: &mut Random) -> T {
    items.swap_remove(random.below(items.len() as u64) as usize)
}

impl<T> Fresh for Reservoir<T> {
    fn fresh(&self, part: u64) -> Self {
        Self::empty(self.size(), self.seed().derive(part))
    }
}

impl<T: Key> MemorySize for Reservoir<T> {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + held_bytes(&self.items) + self.draws.heap_bytes()
    }
}

impl<T> fmt::Debug for Reservoir<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reservoir")
            .field("size", &self.size())
            .field("seed", &self.seed())
            .field("total", &self.total())
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    size: u64,
    countdown: CountdownWire,
    #[serde(borrow)]
    draws: DrawsWire<'a>,
    #[serde(borrow)]
    items: Keys<'a>,
}

impl_persist!(KIND, Reservoir<T>, T: Key);
