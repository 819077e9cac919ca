use alloc::{collections::VecDeque, vec::Vec};
use core::ops::RangeInclusive;

use dipnet_core::{
    Error, Fresh, MemorySize, Merge, Persist, StreamModel, Update, UpdateWeighted,
    internal::{check, envelope::Kind, error, persist::open_nested, wire::Bytes},
};
use dipnet_hash::internal::{impl_persist, is_shorter};
use serde::{Deserialize, Serialize};

use crate::{
    clock::{Clock, ClockWire, clock_methods},
    impls::debug_by_accessors,
};

const KIND: Kind = Kind {
    id: 0x0813,
    version: 1,
    name: "Sliding",
};

const MAX_PANES: usize = 1 << 20;

/// The part whose seed is `dipnet_hash::internal::next_seed`, so that all summaries clear alike.
const CLEARED_PART: u64 = u64::from_le_bytes(*b"cleared.");

/// Any summary that merges, over the last N items or the last T of time.
///
/// ```
/// use dipnet_distinct::HyperLogLog;
/// use dipnet_window::{Sliding, prelude::*};
///
/// // The last five minutes, in panes of ten seconds.
/// let mut users = Sliding::new(300, 30, HyperLogLog::with_error(0.01, Seed::DEFAULT)?)?;
/// users.update_at(1000, "ada");
/// users.update_batch_at(1205, ["grace", "edsger", "grace"]);
/// users.advance_to(1314);
/// assert_eq!(users.covers(), 1010..=1314);
/// assert_eq!(users.summary()?.distinct().value(), 2);
/// # Ok::<(), dipnet_window::Error>(())
/// ```
///
/// # Guarantee
///
/// [`summary`](Self::summary) is the summary of exactly the ticks in [`covers`](Self::covers), with
/// all that `S` promises of a merge. Those are the window and less than one pane more. Panes have
/// ⌈window/panes⌉ ticks, and start at the multiples of that. An item that is [late](crate#time)
/// counts in the present pane.
///
/// If `S` takes deletions, each counts at its own tick: a deletion stays in the window after the
/// arrival that it undid has left. Only a summary that allows negative totals is then right.
///
/// # Cost
///
/// An `S` for each pane that has items, at most `panes` + 1, and the empty one. An update touches one
/// pane, and `summary` merges them all. A pause of any length costs only the panes that it drops.
///
/// # Merging
///
/// Windows with the same `window` and `panes`, whose ticks mean the same times, merge pane by pane
/// under the law of `S`. The clock moves to the later of the two. If `S` draws random numbers, each
/// shard needs its own seed, which [`Fresh::fresh`] gives it.
///
/// # Source
///
/// Li, Maier, Tufte, Papadimos and Tucker, "No pane, no gain", 2005.
#[derive(Clone)]
pub struct Sliding<S> {
    clock: Clock,
    panes: u32,
    pane_ticks: u64,
    /// Pane i is `empty.fresh(i)`, so no two share their random numbers.
    empty: S,
    /// The number and the summary of each other pane that has items, oldest first.
    held: VecDeque<(u64, S)>,
    /// The pane that took the last item. It is kept out of `held`, where it would be last, so that an
    /// update need not look for it.
    open: Option<(u64, S)>,
    /// Before this tick, the open pane is the present one and the oldest stays.
    next_change: u64,
}

impl<S: Merge + Fresh> Sliding<S> {
    /// A window of `window` ticks in `panes` panes, each a summary like `empty`. Only the parameters
    /// and the seed of `empty` matter: nothing that it holds is counted.
    ///
    /// # Errors
    ///
    /// If `window` is 0, unless `panes` is from 1 to 2²⁰, or if `S` has a clock of its own.
    pub fn new(window: u64, panes: usize, empty: S) -> Result<Self, Error> {
        let clock = Clock::new(window)?;
        check::range("panes", panes, 1..=MAX_PANES)?;
        if S::MERGES_BY_TIME {
            return Err(error::parameter(
                "empty",
                "a summary with a clock",
                "one without",
            ));
        }
        Ok(Self::with_clock(clock, panes as u32, empty))
    }

    /// Takes `item` at the given [tick](crate#time).
    #[inline]
    pub fn update_at<T: ?Sized>(&mut self, tick: u64, item: &T)
    where
        S: Update<T>,
    {
        self.pane_at(tick).update(item);
    }

    /// Takes `item` with a `weight`, at the given [tick](crate#time).
    #[inline]
    pub fn update_weighted_at<T: ?Sized>(
        &mut self,
        tick: u64,
        item: &T,
        weight: <S::Model as StreamModel>::Weight,
    ) where
        S: UpdateWeighted<T>,
    {
        self.pane_at(tick).update_weighted(item, weight);
    }

    /// Takes all of `items` at one [tick](crate#time), as `update_at` would. This is the tuned path.
    pub fn update_batch_at<'a, T: ?Sized + 'a>(
        &mut self,
        tick: u64,
        items: impl IntoIterator<Item = &'a T>,
    ) where
        S: Update<T>,
    {
        let mut items = items.into_iter();
        if tick < self.now() {
            // Each is counted as late.
            return items.for_each(|item| self.update_at(tick, item));
        }
        if let Some(first) = items.next() {
            let pane = self.pane_at(tick);
            pane.update(first);
            pane.update_batch(items);
        }
    }

    /// The summary of the ticks in [`covers`](Self::covers). Build it once for several questions.
    ///
    /// # Errors
    ///
    /// That of merging the panes, such as a total too large for `S`.
    pub fn summary(&self) -> Result<S, Error> {
        let mut summary = self.outsider();
        self.iter().try_for_each(|(_, pane)| summary.merge(pane))?;
        Ok(summary)
    }

    /// Empties the window, and puts its clock back to 0. If `S` draws random numbers, it goes on
    /// with new ones.
    pub fn clear(&mut self) {
        *self = self.fresh(CLEARED_PART);
    }

    /// An empty summary whose random numbers are those of no pane in the window.
    fn outsider(&self) -> S {
        self.empty.fresh((self.now() / self.pane_ticks) ^ (1 << 63))
    }

    /// Moves on to an item stamped `tick`, and returns the pane in which it counts.
    #[inline]
    fn pane_at(&mut self, tick: u64) -> &mut S {
        if (self.now()..self.next_change).contains(&tick) {
            self.clock.advance_to(tick);
        } else {
            self.arrive_late_or_in_new_pane(tick);
        }
        &mut self.open.as_mut().expect("the present pane is open").1
    }

    #[inline(never)]
    fn arrive_late_or_in_new_pane(&mut self, tick: u64) {
        self.clock.note_arrival(tick);
        self.clock.advance_to(tick);
        if self.now() < self.next_change {
            return;
        }
        self.held.extend(self.open.take());
        self.expire();
        let present = self.now() / self.pane_ticks;
        let oldest = self.held.front().map_or(present, |&(oldest, _)| oldest);
        self.open = match self.held.back() {
            Some(&(newest, _)) if newest == present => self.held.pop_back(),
            _ => Some((present, self.empty.fresh(present))),
        };
        let oldest_leaves = self.last_tick_of(oldest).saturating_add(self.window());
        self.next_change = self
            .last_tick_of(present)
            .saturating_add(1)
            .min(oldest_leaves);
    }

    /// Takes `items` a tick apart. `take` gets each pane with all the items that belong in it.
    fn take_by_pane<I: Iterator>(&mut self, items: I, take: impl Fn(&mut S, &mut Run<'_, I>)) {
        let mut items = items.peekable();
        while items.peek().is_some() {
            let first = self.clock.next();
            let ticks = self.last_tick_of(first / self.pane_ticks) - first + 1;
            let mut run = Run {
                items: &mut items,
                left: ticks,
            };
            take(self.pane_at(first), &mut run);
            let taken = ticks - run.left;
            self.advance_to(first + taken.saturating_sub(1));
        }
    }
}

/// The next `left` items. Unlike `Take`, it says afterwards how many there were.
struct Run<'a, I: Iterator> {
    items: &'a mut core::iter::Peekable<I>,
    left: u64,
}

impl<I: Iterator> Iterator for Run<'_, I> {
    type Item = I::Item;

    #[inline]
    fn next(&mut self) -> Option<I::Item> {
        let left = self.left.checked_sub(1)?;
        self.items.next().inspect(|_| self.left = left)
    }
}

impl<S> Sliding<S> {
    fn with_clock(clock: Clock, panes: u32, empty: S) -> Self {
        Self {
            clock,
            panes,
            pane_ticks: clock.window().div_ceil(panes.into()),
            empty,
            held: VecDeque::new(),
            open: None,
            next_change: 0,
        }
    }

    /// The ticks that [`summary`](Self::summary) stands for: from the start of the pane in which the
    /// window begins, until now.
    pub fn covers(&self) -> RangeInclusive<u64> {
        self.oldest_pane() * self.pane_ticks..=self.now()
    }

    /// The number of parts into which the window is cut.
    pub fn panes(&self) -> usize {
        self.panes as usize
    }

    clock_methods!(without_arrival);

    fn expire(&mut self) {
        let oldest = self.oldest_pane();
        while self
            .held
            .front()
            .is_some_and(|&(number, _)| number < oldest)
        {
            self.held.pop_front();
        }
        self.open.take_if(|(number, _)| *number < oldest);
    }

    /// The number and the summary of each pane that has items, oldest first.
    fn iter(&self) -> impl Iterator<Item = &(u64, S)> {
        self.held.iter().chain(&self.open)
    }

    fn oldest_pane(&self) -> u64 {
        self.clock.start() / self.pane_ticks
    }

    fn last_tick_of(&self, pane: u64) -> u64 {
        (pane * self.pane_ticks).saturating_add(self.pane_ticks - 1)
    }
}

impl<S: Merge + Fresh + Persist> Sliding<S> {
    fn to_wire(&self) -> Wire<'_> {
        let saved = |summary: &S| Bytes(summary.to_bytes().into());
        Wire {
            clock: self.clock.to_wire(),
            panes: self.panes,
            empty: saved(&self.empty),
            held: self
                .iter()
                .map(|(number, pane)| (*number, saved(pane)))
                .collect(),
        }
    }

    fn from_wire(wire: Wire<'_>, secret: Option<[u8; 16]>) -> Result<Self, Error> {
        let clock = Clock::from_wire(wire.clock)?;
        let empty = open_nested(&wire.empty.0, secret)?;
        let mut window = Self {
            clock,
            ..Self::new(clock.window(), wire.panes as usize, empty)?
        };
        let in_range = window.oldest_pane()..=clock.now() / window.pane_ticks;
        check::intact(
            wire.held.is_sorted_by(|one, next| one.0 < next.0)
                && wire
                    .held
                    .iter()
                    .all(|(number, _)| in_range.contains(number)),
            "a pane is out of order or outside the window",
        )?;
        for (number, saved) in &wire.held {
            let pane = open_nested(&saved.0, secret)?;
            // Only a merge can tell whether two summaries have the same shape.
            window.outsider().merge(&pane)?;
            window.held.push_back((*number, pane));
        }
        Ok(window)
    }
}

impl<T: ?Sized, S: Merge + Fresh + Update<T>> Update<T> for Sliding<S> {
    #[inline]
    fn update(&mut self, item: &T) {
        self.update_at(self.clock.next(), item);
    }

    #[inline]
    fn update_batch<'a>(&mut self, items: impl IntoIterator<Item = &'a T>)
    where
        T: 'a,
    {
        let items = items.into_iter();
        if is_shorter(&items, 256) {
            return items.for_each(|item| self.update(item));
        }
        self.take_by_pane(items, |pane, items| pane.update_batch(items));
    }
}

impl<T: ?Sized, S: Merge + Fresh + UpdateWeighted<T>> UpdateWeighted<T> for Sliding<S> {
    type Model = S::Model;

    #[inline]
    fn update_weighted(&mut self, item: &T, weight: <S::Model as StreamModel>::Weight) {
        self.update_weighted_at(self.clock.next(), item, weight);
    }
}

impl<T, S: Merge + Fresh + Extend<T>> Extend<T> for Sliding<S> {
    #[inline]
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        self.take_by_pane(items.into_iter(), |pane, items| pane.extend(items));
    }
}

impl<S: Merge + Fresh + Clone> Merge for Sliding<S> {
    const MERGES_BY_TIME: bool = true;

    fn merge(&mut self, other: &Self) -> Result<(), Error> {
        check::same("window", self.window(), other.window())?;
        check::same("panes", self.panes, other.panes)?;
        // On a copy, since any pane may refuse.
        let mut merged = self.clone();
        // This refuses other shapes, and seeds that were met before, even if no panes overlap.
        merged.empty.merge(&other.empty)?;
        merged.clock.merge(&other.clock);
        merged.held.extend(merged.open.take());
        merged.expire();
        merged.next_change = 0;
        let oldest = merged.oldest_pane();
        for (number, theirs) in other.iter().filter(|&&(number, _)| number >= oldest) {
            let at = merged.held.partition_point(|(ours, _)| ours < number);
            if merged.held.get(at).is_none_or(|(ours, _)| ours != number) {
                merged
                    .held
                    .insert(at, (*number, merged.empty.fresh(*number)));
            }
            merged.held[at].1.merge(theirs)?;
        }
        *self = merged;
        Ok(())
    }
}

impl<S: Fresh> Fresh for Sliding<S> {
    fn fresh(&self, part: u64) -> Self {
        Self::with_clock(self.clock.at_zero(), self.panes, self.empty.fresh(part))
    }
}

impl<S: MemorySize> MemorySize for Sliding<S> {
    fn memory_bytes(&self) -> usize {
        let summaries = self.iter().map(|(_, pane)| pane).chain([&self.empty]);
        let owned: usize = summaries
            .map(|summary| summary.memory_bytes().saturating_sub(size_of::<S>()))
            .sum();
        size_of::<Self>() + self.held.capacity() * size_of::<(u64, S)>() + owned
    }
}

debug_by_accessors!(Sliding<S>: window, now, panes);

#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    clock: ClockWire,
    panes: u32,
    #[serde(borrow)]
    empty: Bytes<'a>,
    held: Vec<(u64, Bytes<'a>)>,
}

impl_persist!(KIND, Sliding<S>, S: Merge + Fresh + Persist);
