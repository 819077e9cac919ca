mod stage;

use alloc::{format, vec, vec::Vec};
use core::{array, fmt};

use dipnet_core::{
    Confidence, Error, Estimate, MemorySize, Update,
    internal::{check, envelope::Kind, estimate, memory, stats::DEFAULT_CONFIDENCE},
};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{Backend, Random, SavedSeed, for_each_batch, impl_persist},
};
use serde::{Deserialize, Serialize};
use stage::{Multipliers, Stage, StageWire};

use crate::{bit_array::MAX_BITS, sizing};

const KIND: Kind = Kind {
    id: 0x0706,
    version: 1,
    name: "ScalableBloom",
};

/// Each stage's rate, as a share of the rate of the one before.
const TIGHTENING: f64 = 0.85;

/// How many keys ahead a batch fetches the words that it will set.
const LEAD: usize = 4;

/// Has this item occurred? A [`Bloom`](crate::Bloom) filter that grows, for when you cannot say how
/// many items there will be.
///
/// ```
/// use dipnet_filters::{ScalableBloom, prelude::*};
///
/// let mut seen = ScalableBloom::with_rate(100, 0.01, Seed::DEFAULT)?;
/// seen.extend(0..100_000);
/// assert!(seen.insert("/home"));
/// assert!(!seen.insert("/home"));
///
/// assert_eq!(seen.contains_batch(["/home", "/about"]), [true, false]);
/// assert!(seen.false_positive_rate() < 0.01);
/// assert!(seen.distinct().contains(100_001));
/// # Ok::<(), dipnet_filters::Error>(())
/// ```
///
/// # Guarantee
///
/// An item that was inserted is always found. After any number n of different items, any other is
/// found with at most the rate asked for plus n/2⁶⁴, the chance of sharing a fingerprint. That
/// treats the hash functions as random. Repeats take no room.
///
/// If the memory for growing cannot be allocated, the filter still finds every member, but its rate
/// climbs. [`false_positive_rate`](Self::false_positive_rate) tells where it stands.
///
/// # Cost
///
/// The filter is a chain of [`stages`](Self::stages), each twice as large as the one before. At 1%
/// the first takes 13.5 bits for each key, and each later one a third of a bit more. Just after it
/// has grown, half of the memory is still unused. An update or a query reads a few words of every
/// stage, so a good guess at the first capacity saves time. `update_batch`, `extend` and
/// `contains_batch` are faster than a loop.
///
/// # Merging
///
/// Filters do not merge.
///
/// # Source
///
/// Almeida, Baquero, Preguiça and Hutchison, "Scalable Bloom filters", 2007.
#[derive(Clone, PartialEq)]
pub struct ScalableBloom {
    // Stage i may have the rate P·(1 − r)·r^i, and those add up to less than P. The paper closes a
    // stage after a number of keys. Here it closes at a number of set bits, which fixes its rate for
    // every seed and not only on average, however small it is.
    seed: Seed,
    hasher: Fingerprinter,
    multipliers: Multipliers,
    rate: f64,
    /// The items that were new when they came.
    inserted: u64,
    /// Never empty. Only the last takes items.
    stages: Vec<Stage>,
}

// The rate is never NaN.
impl Eq for ScalableBloom {}

impl ScalableBloom {
    /// A filter whose false-positive rate is at most `rate` at any size, and which first grows after
    /// about `first_capacity` different items, or 64 if that is more.
    ///
    /// # Errors
    ///
    /// Unless `first_capacity` is at least 1 and `rate` is below 1 and above `first_capacity`/2⁶⁴,
    /// or if the first stage would take more than 1 TiB or cannot be allocated.
    pub fn with_rate(first_capacity: u64, rate: f64, seed: Seed) -> Result<Self, Error> {
        check::range("first_capacity", first_capacity, 1..=u64::MAX)?;
        check::fraction("rate", rate)?;
        let what = format!("first_capacity {first_capacity} at rate {rate:?}");
        // A capacity that no memory could hold is reported as that, and not as a rate that is too low.
        if first_capacity <= MAX_BITS {
            sizing::check_above_floor(first_capacity, rate)?;
        }
        let first_rate = rate_of_stage(rate, 0);
        let first = Stage::new(
            &what,
            stage::bits_for(first_capacity, first_rate),
            first_rate,
        )?;
        Ok(Self::from_parts(seed, rate, 0, vec![first]))
    }

    fn from_parts(seed: Seed, rate: f64, inserted: u64, stages: Vec<Stage>) -> Self {
        let mut random = Random::new(seed, KIND.id);
        Self {
            seed,
            hasher: random.fingerprinter(seed),
            multipliers: array::from_fn(|_| random.next_u64() | 1),
            rate,
            inserted,
            stages,
        }
    }

    /// Adds `item`, and returns true if [`contains`](Self::contains) would not have found it. So
    /// true means certainly new, and a new item gives false at the false-positive rate.
    #[inline]
    pub fn insert<T: Item + ?Sized>(&mut self, item: &T) -> bool {
        self.insert_past(0, self.hasher.fingerprint(item))
    }

    /// Inserts a fingerprint that none of the first `checked` stages has.
    #[inline]
    fn insert_past(&mut self, checked: usize, fingerprint: u64) -> bool {
        let mut last = self.stages.len() - 1;
        // A full stage takes no more bits, so it is only asked. Any other is asked as it is set.
        let is_full = self.stages[last].is_full();
        let asked = &self.stages[checked..last + usize::from(is_full)];
        if stage::any_has(asked, &self.multipliers, fingerprint) {
            return false;
        }
        if is_full {
            self.grow();
            last = self.stages.len() - 1;
        }
        let is_new = self.stages[last].insert(&self.multipliers, fingerprint);
        self.inserted += u64::from(is_new);
        is_new
    }

    #[cold]
    fn grow(&mut self) {
        let index = self.stages.len();
        let (bits, rate) = (
            self.stages[0].bits() << index,
            rate_of_stage(self.rate, index),
        );
        // An update cannot fail, so without the memory the last stage goes on filling.
        self.stages.extend(Stage::new("a stage", bits, rate));
    }

    /// True for every item that was inserted, and for others at the
    /// [`false_positive_rate`](Self::false_positive_rate).
    #[inline]
    #[must_use]
    pub fn contains<T: Item + ?Sized>(&self, item: &T) -> bool {
        stage::any_has(
            &self.stages,
            &self.multipliers,
            self.hasher.fingerprint(item),
        )
    }

    /// What [`contains`](Self::contains) says of each item, in order. This is the tuned path.
    #[must_use]
    pub fn contains_batch<T: Item>(&self, items: impl IntoIterator<Item = T>) -> Vec<bool> {
        let items = items.into_iter();
        if self.is_short(&items) {
            return items.map(|item| self.contains(&item)).collect();
        }
        let backend = Backend::current();
        let mut found = Vec::with_capacity(items.size_hint().0);
        for_each_batch(self.hasher, backend, items, |fingerprints| {
            let answers = stage::find_all(backend, &self.stages, &self.multipliers, fingerprints);
            found.extend_from_slice(&answers[..fingerprints.len()]);
        });
        found
    }

    /// Whether `items` are faster one at a time.
    fn is_short(&self, items: &impl Iterator) -> bool {
        self.stages
            .last()
            .is_some_and(|largest| largest.is_short(items))
    }

    fn insert_batch(&mut self, backend: Backend, fingerprints: &mut [u64]) {
        let closed = self.stages.len() - 1;
        let stages = &self.stages[..closed];
        let found = stage::find_all(backend, stages, &self.multipliers, fingerprints);
        let mut len = 0;
        for (at, is_found) in found.into_iter().enumerate().take(fingerprints.len()) {
            fingerprints[len] = fingerprints[at];
            len += usize::from(!is_found);
        }
        let absent = &fingerprints[..len];
        for (at, &fingerprint) in absent.iter().enumerate() {
            if let Some(&later) = absent.get(at + LEAD) {
                self.stages[closed].fetch(&self.multipliers, later);
            }
            self.insert_past(closed, fingerprint);
        }
    }

    /// The share of absent items that the filter finds as it stands now.
    pub fn false_positive_rate(&self) -> f64 {
        (rate_of(&self.stages) + sizing::floor(self.inserted)).min(1.0)
    }

    /// How many different items were inserted, with a 99% interval. Its lower end is certain: it
    /// counts the items that were new when they came.
    pub fn distinct(&self) -> Estimate<u64> {
        if self.inserted == 0 {
            return estimate::exact(0);
        }
        // Each of n items was taken for a repeat with at most the present rate. By Bernstein's
        // inequality, at most n·rate + √(2·n·rate·ℓ) + ℓ were, which is a quadratic in √n.
        let (seen, rate) = (self.inserted as f64, self.false_positive_rate());
        let exponent = -libm::log(1.0 - DEFAULT_CONFIDENCE);
        let half = libm::sqrt(rate * exponent / 2.0);
        let root =
            (half + libm::sqrt(half * half + (1.0 - rate) * (seen + exponent))) / (1.0 - rate);
        // Most items came while the last stage, or the one before it, was still nearly empty.
        let usual_rate = rate_of(&self.stages[..self.stages.len() - 1]);
        estimate::within(
            libm::round(seen / (1.0 - usual_rate)) as u64,
            self.inserted,
            ((root * root) as u64).max(self.inserted),
            Confidence::Approximately(DEFAULT_CONFIDENCE),
        )
    }

    /// Forgets every item, and shrinks back to the first stage.
    pub fn clear(&mut self) {
        self.stages.truncate(1);
        self.stages[0].clear();
        self.inserted = 0;
    }

    /// The number of bits, in all stages.
    pub fn bits(&self) -> u64 {
        self.stages.iter().map(Stage::bits).sum()
    }

    /// The number of Bloom filters in the chain so far.
    pub fn stages(&self) -> usize {
        self.stages.len()
    }

    /// The seed that chose the hash functions.
    pub fn seed(&self) -> Seed {
        self.seed
    }

    fn to_wire(&self) -> Wire<'_> {
        Wire {
            seed: SavedSeed::new(self.seed),
            rate: self.rate,
            inserted: self.inserted,
            stages: self.stages.iter().map(Stage::to_wire).collect(),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let seed = wire.seed.open(secret)?;
        let rate = check::fraction("rate", wire.rate)?;
        sizing::check_above_floor(1, rate)?;
        check::intact(!wire.stages.is_empty(), "there is no stage")?;
        let mut stages: Vec<Stage> = Vec::new();
        for (index, saved) in wire.stages.iter().enumerate() {
            let stage = Stage::from_wire(saved, rate_of_stage(rate, index))?;
            check::intact(
                stages
                    .last()
                    .is_none_or(|last| stage.bits() == 2 * last.bits()),
                "a stage is not twice as large as the one before",
            )?;
            stages.push(stage);
        }
        check::intact(
            wire.inserted <= stages.iter().map(Stage::ones).sum(),
            "more items were inserted than bits are set",
        )?;
        Ok(Self::from_parts(seed, rate, wire.inserted, stages))
    }
}

fn rate_of_stage(rate: f64, index: usize) -> f64 {
    (0..index).fold(rate * (1.0 - TIGHTENING), |rate, _| rate * TIGHTENING)
}

/// The share of absent items that at least one of `stages` finds.
fn rate_of(stages: &[Stage]) -> f64 {
    let rates = stages.iter().map(Stage::rate);
    rates.fold(0.0, |any, rate| any + (1.0 - any) * rate)
}

impl<T: Item + ?Sized> Update<T> for ScalableBloom {
    #[inline]
    fn update(&mut self, item: &T) {
        self.insert(item);
    }

    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        self.extend(items);
    }
}

impl<T: Item> Extend<T> for ScalableBloom {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        let items = items.into_iter();
        if self.is_short(&items) {
            return items.for_each(|item| self.update(&item));
        }
        let backend = Backend::current();
        for_each_batch(self.hasher, backend, items, |fingerprints| {
            self.insert_batch(backend, fingerprints);
        });
    }
}

impl MemorySize for ScalableBloom {
    fn memory_bytes(&self) -> usize {
        let arrays: usize = self.stages.iter().map(Stage::heap_bytes).sum();
        size_of::<Self>() + memory::of_vec(&self.stages) + arrays
    }
}

impl fmt::Debug for ScalableBloom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ScalableBloom")
            .field("rate", &self.rate)
            .field("stages", &self.stages())
            .field("bits", &self.bits())
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    seed: SavedSeed,
    rate: f64,
    inserted: u64,
    #[serde(borrow)]
    stages: Vec<StageWire<'a>>,
}

impl_persist!(KIND, ScalableBloom);
