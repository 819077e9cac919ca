//! What both weighted samplers are: the items of highest weight over a random divisor.

use alloc::{collections::BinaryHeap, vec::Vec};
use core::{cmp::Reverse, ops::RangeInclusive};

use dipnet_core::{
    Error, Key,
    internal::{
        check,
        wire::{Keys, Numbers},
    },
};
use dipnet_hash::internal::{Draws, DrawsWire};
use serde::{Deserialize, Serialize};

use crate::{ordered::Ordered, size::growth};

/// Holds every uniform and every exponential draw.
const DIVISORS: RangeInclusive<f64> = f64::EPSILON / 4.0..=64.0;

#[derive(Clone)]
pub(crate) struct Entry<T> {
    pub(crate) item: T,
    pub(crate) weight: f64,
    divisor: f64,
}

impl<T> Entry<T> {
    pub(crate) fn priority(&self) -> f64 {
        self.weight / self.divisor
    }
}

/// A word that orders as `weight`/`divisor` does: that quotient as a float with a 12-bit exponent.
/// Like a logarithm it cannot overflow, and scaling all weights by a power of two shifts it exactly.
fn rank(weight: f64, divisor: f64) -> u64 {
    let (fraction, exponent) = libm::frexp(weight);
    (fraction / divisor).to_bits() + (((exponent + 1074) as u64) << 52)
}

/// By falling rank and then by arrival, so the lowest priority is on top of the heap.
type Order = (Reverse<u64>, u64);

#[derive(Clone)]
pub(crate) struct Ranked<T> {
    entries: BinaryHeap<Ordered<Order, Entry<T>>>,
    capacity: usize,
    /// Safely under the priority that an item needs to enter.
    cutoff: f64,
    admitted: u64,
    pub(crate) total: f64,
    pub(crate) ignored: u64,
    pub(crate) draws: Draws,
}

impl<T> Ranked<T> {
    pub(crate) fn new(capacity: usize, draws: Draws) -> Self {
        Self {
            entries: BinaryHeap::new(),
            capacity,
            cutoff: 0.0,
            admitted: 0,
            total: 0.0,
            ignored: 0,
            draws,
        }
    }

    pub(crate) fn capacity(&self) -> usize {
        self.capacity
    }

    /// Takes items with their weights. `divisor` maps a uniform draw to something no smaller, so
    /// that nearly every item is turned away by one multiplication.
    #[inline(always)]
    pub(crate) fn take_all<U>(
        &mut self,
        items: impl IntoIterator<Item = (U, f64)>,
        divisor: fn(f64) -> f64,
        own: impl Fn(U) -> T,
    ) {
        // Copies, which can stay in registers.
        let (mut random, mut total) = (self.draws.random.clone(), self.total);
        for (item, weight) in items {
            if !is_usable(weight) {
                self.ignored = self.ignored.saturating_add(1);
                continue;
            }
            total += weight;
            let unit = random.unit();
            if weight >= unit * self.cutoff {
                (self.draws.random, self.total) = (random.clone(), total);
                self.offer(weight, divisor(unit), || own(item));
            }
        }
        (self.draws.random, self.total) = (random, total);
    }

    #[cold]
    #[inline(never)]
    pub(crate) fn offer(&mut self, weight: f64, divisor: f64, make: impl FnOnce() -> T) {
        let order = (Reverse(rank(weight, divisor)), self.admitted);
        let entry = || Ordered {
            order,
            value: Entry {
                item: make(),
                weight,
                divisor,
            },
        };
        if self.entries.len() < self.capacity {
            let growth = growth(self.entries.len(), self.entries.capacity(), self.capacity);
            self.entries.reserve_exact(growth);
            self.entries.push(entry());
        } else {
            match self.entries.peek_mut() {
                Some(mut lowest) if order < lowest.order => *lowest = entry(),
                _ => return,
            }
        }
        self.admitted += 1;
        // A product among the subnormal numbers would be rounded by more than the margin.
        self.cutoff = match self.lowest_if_full().map(Entry::priority) {
            Some(lowest) if lowest > 1e-280 => lowest.min(f64::MAX) * (1.0 - 1e-9),
            _ => 0.0,
        };
    }

    pub(crate) fn lowest_if_full(&self) -> Option<&Entry<T>> {
        let is_full = self.entries.len() == self.capacity;
        self.entries
            .peek()
            .filter(|_| is_full)
            .map(|lowest| &lowest.value)
    }

    /// The entries, from the highest priority down.
    pub(crate) fn sorted(&self) -> Vec<&Entry<T>> {
        let entries = Ordered::sorted(&self.entries).into_iter();
        entries.map(|entry| &entry.value).collect()
    }
}

#[inline(always)]
fn is_usable(weight: f64) -> bool {
    weight > 0.0 && weight < f64::INFINITY
}

impl<T: Clone> Ranked<T> {
    /// Takes in `other`, which has the same capacity.
    pub(crate) fn merge(&mut self, other: &Self) -> Result<(), Error> {
        self.draws.merge(&other.draws)?;
        self.total += other.total;
        self.ignored = self.ignored.saturating_add(other.ignored);
        for entry in other.sorted() {
            self.offer(entry.weight, entry.divisor, || entry.item.clone());
        }
        Ok(())
    }
}

impl<T: Key> Ranked<T> {
    pub(crate) fn heap_bytes(&self) -> usize {
        Ordered::heap_bytes(&self.entries, |entry| entry.item.heap_bytes())
            + self.draws.heap_bytes()
    }

    pub(crate) fn to_wire(&self, size: usize) -> RankedWire<'_> {
        let entries = self.sorted();
        RankedWire {
            size: size as u64,
            total: self.total,
            ignored: self.ignored,
            draws: self.draws.to_wire(),
            weights: Numbers::collect(entries.iter().map(|entry| entry.weight)),
            divisors: Numbers::collect(entries.iter().map(|entry| entry.divisor)),
            items: Keys::new(entries.iter().map(|entry| &entry.item)),
        }
    }

    pub(crate) fn from_wire(
        kind: u16,
        capacity: usize,
        wire: RankedWire<'_>,
        secret: Option<[u8; 16]>,
    ) -> Result<Self, Error> {
        let items = wire.items.to_vec()?;
        let weights = wire.weights.to_vec("weights")?;
        let divisors = wire.divisors.to_vec("divisors")?;
        check::intact(
            items.len() <= capacity,
            "there are more items than the size allows",
        )?;
        check::intact(
            weights.len() == items.len() && divisors.len() == items.len(),
            "the weights, divisors and items differ in number",
        )?;
        check::intact(wire.total >= 0.0, "the total is negative or not a number")?;
        let mut ranked = Self {
            total: wire.total,
            ignored: wire.ignored,
            ..Self::new(capacity, Draws::from_wire(kind, wire.draws, secret)?)
        };
        for ((item, weight), divisor) in items.into_iter().zip(weights).zip(divisors) {
            check::intact(
                is_usable(weight) && weight <= wire.total,
                "a weight is not finite, positive and within the total",
            )?;
            check::intact(DIVISORS.contains(&divisor), "a divisor is out of range")?;
            ranked.offer(weight, divisor, || item);
        }
        Ok(ranked)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RankedWire<'a> {
    pub(crate) size: u64,
    total: f64,
    ignored: u64,
    #[serde(borrow)]
    draws: DrawsWire<'a>,
    #[serde(borrow)]
    weights: Numbers<'a, f64>,
    #[serde(borrow)]
    divisors: Numbers<'a, f64>,
    #[serde(borrow)]
    items: Keys<'a>,
}

/// The accessors and traits that the two weighted samplers have alike. `$spare` is how many items
/// one holds beyond its size.
macro_rules! ranked_sampler {
    ($sampler:ident, $kind:expr, spare: $spare:literal, divisor: $divisor:expr) => {
        const _: () = {
            use alloc::borrow::ToOwned;
            use core::fmt;

            use dipnet_core::{
                Error, Fresh, Key, MemorySize, Merge, RealWeights, Update, UpdateWeighted,
                internal::check,
            };
            use dipnet_hash::{
                Seed,
                internal::{Draws, next_seed},
            };

            use crate::{
                ranked::{Ranked, RankedWire},
                size::{check_size, saved_size},
            };

            impl<T> $sampler<T> {
                /// A sampler that keeps `size` items.
                ///
                /// # Errors
                ///
                /// Unless `size` is from 1 to 2³⁰.
                pub fn new(size: usize, seed: Seed) -> Result<Self, Error> {
                    let capacity = check_size(size)? + $spare;
                    Ok(Self(Ranked::new(capacity, Draws::new(seed, $kind.id))))
                }

                /// The sum of all usable weights so far.
                pub fn total(&self) -> f64 {
                    self.0.total
                }

                /// How many items were left out because their weight was not finite and positive.
                pub fn ignored(&self) -> u64 {
                    self.0.ignored
                }

                /// The most items that the sample holds.
                pub fn size(&self) -> usize {
                    self.0.capacity() - $spare
                }

                /// The seed of the random draws.
                pub fn seed(&self) -> Seed {
                    self.0.draws.seed()
                }

                /// Empties the sampler. It goes on with a new [`seed`](Self::seed), so it can be
                /// merged again into a sampler that it was merged into before.
                pub fn clear(&mut self) {
                    *self = self.emptied(next_seed(self.seed()));
                }

                fn emptied(&self, seed: Seed) -> Self {
                    Self(Ranked::new(self.0.capacity(), Draws::new(seed, $kind.id)))
                }
            }

            impl<T> Fresh for $sampler<T> {
                fn fresh(&self, part: u64) -> Self {
                    self.emptied(self.seed().derive(part))
                }
            }

            impl<T: Key> $sampler<T> {
                fn to_wire(&self) -> RankedWire<'_> {
                    self.0.to_wire(self.size())
                }

                fn from_wire(
                    wire: RankedWire<'_>,
                    secret: Option<[u8; 16]>,
                ) -> Result<Self, Error> {
                    let capacity = saved_size(wire.size)? + $spare;
                    Ranked::from_wire($kind.id, capacity, wire, secret).map(Self)
                }
            }

            impl<Q: ToOwned + ?Sized> Update<Q> for $sampler<Q::Owned> {
                #[inline]
                fn update(&mut self, item: &Q) {
                    self.update_weighted(item, 1.0);
                }

                fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a Q>)
                where
                    Q: 'a,
                {
                    let weighted = items.into_iter().map(|item| (item, 1.0));
                    self.0.take_all(weighted, $divisor, Q::to_owned);
                }
            }

            impl<Q: ToOwned + ?Sized> UpdateWeighted<Q> for $sampler<Q::Owned> {
                type Model = RealWeights;

                #[inline]
                fn update_weighted(&mut self, item: &Q, weight: f64) {
                    self.0.take_all([(item, weight)], $divisor, Q::to_owned);
                }
            }

            /// Takes items with their weights.
            impl<T> Extend<(T, f64)> for $sampler<T> {
                fn extend<I: IntoIterator<Item = (T, f64)>>(&mut self, items: I) {
                    self.0.take_all(items, $divisor, |item| item);
                }
            }

            impl<T: Clone> Merge for $sampler<T> {
                fn merge(&mut self, other: &Self) -> Result<(), Error> {
                    check::same("size", self.size(), other.size())?;
                    self.0.merge(&other.0)
                }
            }

            impl<T: Key> MemorySize for $sampler<T> {
                fn memory_bytes(&self) -> usize {
                    size_of::<Self>() + self.0.heap_bytes()
                }
            }

            impl<T> fmt::Debug for $sampler<T> {
                fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                    f.debug_struct(stringify!($sampler))
                        .field("size", &self.size())
                        .field("seed", &self.seed())
                        .field("total", &self.total())
                        .field("ignored", &self.ignored())
                        .finish_non_exhaustive()
                }
            }

    dipnet_hash::internal::impl_persist!($kind, $sampler<T>, T: Key);
        };
    };
}
pub(crate) use ranked_sampler;
