use alloc::{borrow::ToOwned, vec::Vec};
use core::borrow::Borrow;

use dipnet_core::{
    Confidence, Error, Estimate, Key, MemorySize, Ranked, RealWeights, Update, UpdateWeighted,
    internal::{check, envelope::Kind, error, estimate, ranking},
};
use dipnet_hash::{Item, internal::impl_persist};
use serde::{Deserialize, Serialize};

use super::{MAX_WEIGHT, epoch, growth, halved, new_clock};
use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::{batches_at_by_update, debug_by_accessors, extends_by_update},
    key_map::{KeyMap, KeyMapWire},
};

const KIND: Kind = Kind {
    id: 0x080d,
    version: 1,
    name: "DecayedCounts",
};

const LEAST_FLOAT: f64 = 0.0_f64.next_up();

/// Which keys are popular now, if each occurrence counts half as much after every half-life?
///
/// ```
/// use dipnet_window::DecayedCounts;
///
/// let mut tickets = DecayedCounts::<String>::new(7, 0.5)?;
/// tickets.update_weighted_at(0, "old film", 800.0);
/// tickets.update_weighted_at(21, "new film", 300.0);
/// assert_eq!(tickets.frequency("old film").value(), 100.0);
/// assert_eq!(tickets.top(1)[0].key(), "new film");
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// An occurrence of age a counts its weight times 2^(−a/half-life). Each interval holds a key's
/// true total. It is less than twice the [`threshold`](Self::threshold) wide, plus an allowance for
/// rounding of about 10⁻¹⁵ of the total for each update so far. A weight that is not above 0 and at
/// most 10²⁸⁰ takes its tick, but is otherwise [`ignored`](Self::ignored).
///
/// # Cost
///
/// Once in each half-life, one update goes over the table and frees the keys whose totals are under
/// the threshold. That leaves at most (the total of all keys)/`threshold`, to which the keys of the
/// next half-life are added. Other updates take constant time.
///
/// # Source
///
/// Leskovec, Rajaraman and Ullman, *Mining of Massive Datasets*, chapter 4.
#[derive(Clone)]
pub struct DecayedCounts<K> {
    clock: Clock,
    threshold: f64,
    /// The present one, whose scale the totals have.
    epoch: u64,
    totals: KeyMap<K, f64>,
    /// The most that any key has lost by being freed. Each sweep at least halves it and adds less
    /// than the threshold, so it stays under twice that.
    lost: f64,
    updates: u64,
    ignored: u64,
}

impl<K> DecayedCounts<K> {
    /// Totals that halve in `half_life` ticks, and are forgotten once under `threshold`.
    ///
    /// # Errors
    ///
    /// If `half_life` is 0, or unless `threshold` is above 0 and at most 10²⁸⁰.
    pub fn new(half_life: u64, threshold: f64) -> Result<Self, Error> {
        Ok(Self {
            clock: new_clock(half_life)?,
            threshold: check_threshold(threshold)?,
            epoch: 0,
            totals: KeyMap::new(),
            lost: 0.0,
            updates: 0,
            ignored: 0,
        })
    }

    /// Takes one occurrence of `key` at the given [tick](crate#time).
    pub fn update_at<Q>(&mut self, tick: u64, key: &Q)
    where
        Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
    {
        self.update_weighted_at(tick, key, 1.0);
    }

    batches_at_by_update!(Q, [Q] where Q: Item + Eq + ToOwned<Owned = K>, K: Borrow<Q>);

    /// Adds `weight` to `key`'s total at the given [tick](crate#time).
    pub fn update_weighted_at<Q>(&mut self, tick: u64, key: &Q, weight: f64)
    where
        Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
    {
        self.arrive(tick);
        if is_usable(weight) {
            *self.totals.entry(key) += weight * growth(&self.clock);
            self.updates = self.updates.saturating_add(1);
        } else {
            self.ignored = self.ignored.saturating_add(1);
        }
    }

    /// The present total of `key`.
    pub fn frequency<Q: Item + Eq + ?Sized>(&self, key: &Q) -> Estimate<f64>
    where
        K: Borrow<Q>,
    {
        self.decayed(self.totals.get(key).copied().unwrap_or(0.0))
    }

    /// The `n` held keys of the largest total, or all if there are fewer. Ties are in the order of
    /// their keys.
    pub fn top(&self, n: usize) -> Vec<Ranked<K, f64>>
    where
        K: Ord + Clone,
    {
        let held = self.totals.iter();
        let held = held.map(|(key, &total)| (key, self.decayed(total)));
        ranking::cloned(ranking::top_of_floats(held, self.decayed(0.0).upper(), n))
    }

    /// The ticks in which a total halves.
    pub fn half_life(&self) -> u64 {
        self.clock.window()
    }

    /// The total under which a key is freed.
    pub fn threshold(&self) -> f64 {
        self.threshold
    }

    /// How many weights so far were unusable.
    pub fn ignored(&self) -> u64 {
        self.ignored
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.totals = KeyMap::new();
        (self.epoch, self.lost, self.updates, self.ignored) = (0, 0.0, 0, 0);
    }

    clock_methods!(without_window);

    #[inline]
    fn expire(&mut self) {
        let passed = epoch(&self.clock) - self.epoch;
        if passed == 0 {
            return;
        }
        let (mut largest_freed, mut has_lost) = (0.0_f64, self.lost > 0.0);
        self.totals.retain(|total| {
            *total = halved(*total, passed);
            if *total < self.threshold {
                largest_freed = largest_freed.max(*total);
                has_lost = true;
            }
            *total >= self.threshold
        });
        self.lost = halved(self.lost, passed) + largest_freed;
        if has_lost {
            // What was lost never decays to nothing, though its float would.
            self.lost = self.lost.max(LEAST_FLOAT);
        }
        self.epoch += passed;
    }

    fn decayed(&self, total: f64) -> Estimate<f64> {
        // Each update rounds one addition, and scaling up and down again a few more operations.
        let rounding = (self.updates as f64 + 16.0) * f64::EPSILON;
        let most = total + self.lost;
        if most == 0.0 {
            return estimate::exact(0.0);
        }
        // Below the normal numbers, an operation's error no longer shrinks with its result.
        let underflow = rounding * f64::MIN_POSITIVE;
        let growth = growth(&self.clock);
        estimate::within(
            total / growth,
            (total / growth / (1.0 + rounding) - underflow).max(0.0),
            most / growth * (1.0 + rounding) + underflow,
            Confidence::Certain,
        )
    }
}

fn is_usable(weight: f64) -> bool {
    weight > 0.0 && weight <= MAX_WEIGHT
}

fn check_threshold(threshold: f64) -> Result<f64, Error> {
    if is_usable(threshold) {
        return Ok(threshold);
    }
    let allowed = "above 0 and at most 1e280";
    Err(error::parameter(
        "threshold",
        format_args!("{threshold:?}"),
        allowed,
    ))
}

impl<K: Key + Item + Ord> DecayedCounts<K> {
    fn to_wire(&self) -> Wire<'_> {
        Wire {
            clock: self.clock.to_wire(),
            threshold: self.threshold,
            lost: self.lost,
            updates: self.updates,
            ignored: self.ignored,
            totals: self.totals.to_wire(|&total| Some(total)),
        }
    }

    fn from_wire(wire: Wire<'_>, _secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        let open = |total: f64| {
            let is_in_range = (0.0..=1e20 * MAX_WEIGHT).contains(&total);
            check::intact(is_in_range, "a total is out of range").map(|()| total)
        };
        Ok(Self {
            clock,
            threshold: check_threshold(wire.threshold)?,
            epoch: epoch(&clock),
            totals: KeyMap::from_wire(wire.totals, open)?,
            lost: open(wire.lost)?,
            updates: wire.updates,
            ignored: wire.ignored,
        })
    }
}

impl<K: Borrow<Q>, Q: Item + Eq + ToOwned<Owned = K> + ?Sized> Update<Q> for DecayedCounts<K> {
    fn update(&mut self, key: &Q) {
        self.update_at(self.clock.next(), key);
    }
}

extends_by_update!(DecayedCounts<K>, K, where K: Item + Eq + Clone);

impl<K: Borrow<Q>, Q: Item + Eq + ToOwned<Owned = K> + ?Sized> UpdateWeighted<Q>
    for DecayedCounts<K>
{
    type Model = RealWeights;

    fn update_weighted(&mut self, key: &Q, weight: f64) {
        self.update_weighted_at(self.clock.next(), key, weight);
    }
}

impl<K: Key> MemorySize for DecayedCounts<K> {
    fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.totals.heap_bytes(|_| 0)
    }
}

debug_by_accessors!(DecayedCounts<K>: half_life, now, threshold);

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    clock: ClockWire,
    threshold: f64,
    lost: f64,
    updates: u64,
    ignored: u64,
    #[serde(borrow)]
    totals: KeyMapWire<'a, f64>,
}

impl_persist!(KIND, DecayedCounts<K>, K: Key + Item + Ord);
