use alloc::vec::Vec;

use dipnet_core::{
    Error, ErrorKind, MemorySize, Persist, Update,
    internal::{check, envelope::Kind, error, wire::Bytes},
};
use dipnet_filters::{Bloom, sizing};
use dipnet_hash::{
    Fingerprinter, Item, Seed,
    internal::{Backend, Random, SavedSeed, for_each_batch, impl_persist, is_shorter},
};
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    histogram::Histogram,
    impls::{debug_by_accessors, takes_hashed_items},
};

const KIND: Kind = Kind {
    id: 0x0812,
    version: 1,
    name: "SlidingBloom",
};

const DEFAULT_PANES: usize = 4;
const MAX_PANES: usize = 1024;

/// The panes take fingerprints, which the user's seed has already made random. So an item is hashed
/// once, and no pane holds a secret.
const PANE_SEED: Seed = Seed::new(0);

/// Has this item occurred in the last k ticks? It is a Bloom filter that forgets.
///
/// ```
/// use dipnet_window::{SlidingBloom, prelude::*};
///
/// // An hour, with up to 10,000 messages in it.
/// let mut seen = SlidingBloom::with_rate(3600, 10_000, 0.001, Seed::DEFAULT)?;
/// seen.update_at(0, "message 1");
/// seen.update_at(3599, "message 2");
/// assert!(seen.contains("message 1"));
/// assert!(!seen.contains_last("message 1", 60)?);
///
/// seen.advance_to(seen.window() + seen.grace());
/// assert_eq!(seen.contains_batch(["message 1", "message 2"]), [false, true]);
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// For every k up to the window, an item of the last k ticks is always found. An item that is not
/// in the last k + [`grace`](Self::grace) ticks is forgotten: like one that never came, it is found
/// with at most the probability asked for. Between the two ages, either answer may come.
///
/// The rate holds if no window has had more than [`capacity`](Self::capacity) items, repeats
/// included, however they bunch. It is over the seed, and treats the hash functions as random. Past
/// its capacity the filter still finds every member and forgets on time, but its rate climbs until
/// the excess is forgotten. [`false_positive_rate`](Self::false_positive_rate) tells where it stands.
///
/// # Cost
///
/// Each pane is a [`Bloom`] for `capacity`/`panes` items at the rate `rate`/(2·`panes`). A steady
/// stream keeps `panes` + 1 of them, which is 17.4 bits for each item at 1% with 4 panes, and
/// under 400 bytes more for each pane. Bursts can keep 2·`panes`, and a stream past the capacity
/// 3·`panes`. An update touches one pane, and a look-up all those in range.
///
/// # Source
///
/// Bloom, "Space/time trade-offs in hash coding with allowable errors", 1970.
#[derive(Clone)]
pub struct SlidingBloom {
    // A pane closes when it is full or its ticks have run out. Apart from the oldest and the open
    // one, all lie wholly in the window, so fewer than `panes` closed for each of the two reasons.
    clock: Clock,
    seed: Seed,
    hasher: Fingerprinter,
    capacity: u64,
    panes: usize,
    /// The most items in a pane, and the most ticks after its first. Both follow from the above.
    pane_items: u64,
    grace: u64,
    closed: Histogram<Bloom>,
    open: Bloom,
    filling: Option<Filling>,
}

/// What the open pane holds, if it is not empty.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Filling {
    first: u64,
    last: u64,
    items: u64,
}

impl SlidingBloom {
    /// A filter over `window` ticks, whose false-positive rate is at most `rate` while no window
    /// holds more than `capacity` items. For the last N items, both sizes are N. It has 4 panes, so
    /// it forgets within a quarter of a window.
    ///
    /// # Errors
    ///
    /// As for [`with_panes`](Self::with_panes).
    pub fn with_rate(window: u64, capacity: u64, rate: f64, seed: Seed) -> Result<Self, Error> {
        Self::with_panes(window, capacity, rate, DEFAULT_PANES, seed)
    }

    /// As [`with_rate`](Self::with_rate), forgetting within 1/`panes` of a window. More panes make
    /// look-ups slower.
    ///
    /// # Errors
    ///
    /// If `window` or `capacity` is 0, unless `panes` is from 1 to 1024 and `rate` is below 1 and
    /// above about 2·`capacity`/2⁶⁴, or if the bits would take more than 1 TiB or the first pane
    /// cannot be allocated.
    pub fn with_panes(
        window: u64,
        capacity: u64,
        rate: f64,
        panes: usize,
        seed: Seed,
    ) -> Result<Self, Error> {
        let (clock, parts) = (Clock::new(window)?, check_panes(panes)?);
        // First for the whole, so that errors quote the caller's numbers and not a pane's.
        sizing::bits_for(capacity, rate)?;
        let pane_rate = rate / (2 * parts) as f64;
        let open = Bloom::with_rate(capacity.div_ceil(parts), pane_rate, PANE_SEED);
        let open = open.map_err(|refusal| match refusal.kind() {
            ErrorKind::InvalidParameter => error::parameter(
                "rate",
                format_args!("{rate:?}"),
                format_args!(
                    "higher, as fingerprints collide at capacity {capacity} in {panes} panes"
                ),
            ),
            _ => refusal,
        })?;
        Ok(Self::with_open(clock, capacity, panes, seed, open))
    }

    fn with_open(clock: Clock, capacity: u64, panes: usize, seed: Seed, open: Bloom) -> Self {
        Self {
            clock,
            seed,
            hasher: Random::new(seed, KIND.id).fingerprinter(seed),
            capacity,
            panes,
            pane_items: capacity.div_ceil(panes as u64),
            grace: clock.window().div_ceil(panes as u64) - 1,
            closed: Histogram::default(),
            open,
            filling: None,
        }
    }

    /// True for every item in the window, and for forgotten ones at the
    /// [`false_positive_rate`](Self::false_positive_rate).
    #[inline]
    #[must_use]
    pub fn contains<T: Item + ?Sized>(&self, item: &T) -> bool {
        self.contains_since(self.hasher.fingerprint(item), self.clock.start())
    }

    /// As [`contains`](Self::contains), for the `last` ticks.
    ///
    /// # Errors
    ///
    /// Unless `last` is from 1 to the window.
    pub fn contains_last<T: Item + ?Sized>(&self, item: &T, last: u64) -> Result<bool, Error> {
        Ok(self.contains_since(self.hasher.fingerprint(item), self.clock.start_of(last)?))
    }

    /// What [`contains`](Self::contains) says of each item, in order. This is the tuned path.
    #[must_use]
    pub fn contains_batch<T: Item>(&self, items: impl IntoIterator<Item = T>) -> Vec<bool> {
        let items = items.into_iter();
        if is_shorter(&items, 96) {
            return items.map(|item| self.contains(&item)).collect();
        }
        let mut found = Vec::new();
        for_each_batch(self.hasher, Backend::current(), items, |fingerprints| {
            let done = found.len();
            found.resize(done + fingerprints.len(), false);
            for pane in self.panes_since(self.clock.start()) {
                let here = pane.contains_batch(&*fingerprints);
                let answers = found[done..].iter_mut().zip(here);
                answers.for_each(|(found, here)| *found |= here);
            }
        });
        found
    }

    /// The most that the share of absent items found can be, as the filter stands now: the sum of
    /// its panes' rates. It reads every bit.
    pub fn false_positive_rate(&self) -> f64 {
        let rates = self.panes_since(0).map(Bloom::false_positive_rate);
        rates.fold(0.0, |sum, rate| sum + rate).min(1.0)
    }

    /// The most ticks for which an item lingers after leaving a range: ⌈window/panes⌉ − 1.
    pub fn grace(&self) -> u64 {
        self.grace
    }

    /// The most items in one window for which the rate holds.
    pub fn capacity(&self) -> u64 {
        self.capacity
    }

    /// The number of parts into which a window is cut.
    pub fn panes(&self) -> usize {
        self.panes
    }

    /// Empties the summary, and puts its [clock](crate#time) back to 0.
    pub fn clear(&mut self) {
        self.clock = self.clock.at_zero();
        self.closed = Histogram::default();
        self.open.clear();
        self.filling = None;
    }

    clock_methods!();

    #[inline]
    fn expire(&mut self) {
        let start = self.clock.start();
        self.closed.expire(start, drop);
        if self.filling.take_if(|open| open.last < start).is_some() {
            self.open.clear();
        }
    }

    /// The newest first, since that is where repeats are likeliest.
    #[inline]
    fn panes_since(&self, start: u64) -> impl Iterator<Item = &Bloom> {
        let is_in_range = self.filling.is_some_and(|open| open.last >= start);
        let closed = self.closed.since(start).rev().map(|(_, pane)| pane);
        is_in_range.then_some(&self.open).into_iter().chain(closed)
    }

    #[inline]
    fn contains_since(&self, fingerprint: u64, start: u64) -> bool {
        self.panes_since(start)
            .any(|pane| pane.contains(&fingerprint))
    }

    #[inline]
    fn take(&mut self, tick: u64, fingerprint: u64) {
        let now = self.arrive(tick);
        // Only a stream past the capacity runs out of panes. It overfills the open one.
        let has_spare = self.closed.len() + 1 < 2 * self.panes;
        let is_done = |open: &mut Filling| {
            now - open.first > self.grace || (open.items >= self.pane_items && has_spare)
        };
        if let Some(done) = self.filling.take_if(is_done) {
            self.close(done.last);
        }
        let (first, items) = self
            .filling
            .map_or((now, 0), |open| (open.first, open.items));
        self.filling = Some(Filling {
            first,
            last: now,
            items: items.saturating_add(1),
        });
        self.open.update(&fingerprint);
    }

    #[cold]
    fn close(&mut self, last: u64) {
        self.closed.push(last, self.open.clone());
        self.open.clear();
    }

    /// After each single item, all that fit the same pane go in together.
    fn take_batch(&mut self, mut fingerprints: &[u64]) {
        while let Some((&first, rest)) = fingerprints.split_first() {
            self.take(self.clock.next(), first);
            fingerprints = rest;
            let Some(open) = &mut self.filling else {
                continue;
            };
            let ticks_left = open.first.saturating_add(self.grace) - open.last;
            let room = ticks_left.min(self.pane_items.saturating_sub(open.items));
            let run = room.min(rest.len() as u64);
            if run > 0 {
                (open.last, open.items) = (open.last + run, open.items + run);
                self.open.update_batch(&rest[..run as usize]);
                self.advance_to(self.now() + run);
                fingerprints = &rest[run as usize..];
            }
        }
    }

    fn to_wire(&self) -> Wire<'_> {
        let save = |pane: &Bloom| Bytes(pane.to_bytes().into());
        Wire {
            clock: self.clock.to_wire(),
            seed: SavedSeed::new(self.seed),
            capacity: self.capacity,
            panes: self.panes as u32,
            filling: self.filling,
            open: save(&self.open),
            closed: self.closed.to_wire(save),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let (clock, seed) = (Clock::from_wire(wire.clock)?, wire.seed.open(secret)?);
        let capacity = check::range("capacity", wire.capacity, 1..=u64::MAX)?;
        let panes = check_panes(wire.panes as usize)? as usize;
        let open = Bloom::from_bytes(&wire.open.0)?;
        let shape = (open.bits(), open.hashes(), PANE_SEED);
        let check_shape = |pane: Bloom| {
            let is_same = (pane.bits(), pane.hashes(), pane.seed()) == shape;
            check::intact(is_same, "a pane has another shape or seed").map(|()| pane)
        };
        let closed = Histogram::from_wire(wire.closed, &clock, |_, saved| {
            Bloom::from_bytes(&saved.0).and_then(check_shape)
        })?;
        let filter = Self {
            closed,
            filling: wire.filling,
            ..Self::with_open(clock, capacity, panes, seed, check_shape(open)?)
        };
        let is_in_order = filter.filling.map_or(filter.closed.len() == 0, |open| {
            (clock.start().max(open.first)..=clock.now()).contains(&open.last)
                && open.last - open.first <= filter.grace
                && filter.closed.ends_by(open.first)
        });
        check::intact(is_in_order, "the open pane's ticks are out of order")?;
        Ok(filter)
    }
}

fn check_panes(panes: usize) -> Result<u64, Error> {
    check::range("panes", panes, 1..=MAX_PANES).map(|panes| panes as u64)
}

takes_hashed_items!(SlidingBloom, 8, SlidingBloom::take_batch);

impl MemorySize for SlidingBloom {
    fn memory_bytes(&self) -> usize {
        let pane = self.open.memory_bytes() - size_of::<Bloom>();
        size_of::<Self>() + self.closed.heap_bytes() + (self.closed.len() + 1) * pane
    }
}

debug_by_accessors!(SlidingBloom: window, now, capacity, panes, seed);

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    clock: ClockWire,
    seed: SavedSeed,
    capacity: u64,
    panes: u32,
    filling: Option<Filling>,
    #[serde(borrow)]
    open: Bytes<'a>,
    #[serde(borrow)]
    closed: Vec<(u64, Bytes<'a>)>,
}

impl_persist!(KIND, SlidingBloom);
