//! Buckets of any size, which merge once they are small beside everything newer.

use alloc::vec::Vec;

use dipnet_core::{Error, internal::check};
use serde::{Deserialize, Serialize};

use crate::{
    clock::Clock,
    histogram::{Histogram, SweepTimer},
    interval::{Interval, MAX_SAVED_COUNT},
};

/// Passes an error that needs no more than some millions of buckets.
pub(crate) fn check_epsilon(epsilon: f64) -> Result<f64, Error> {
    check::fraction("epsilon", epsilon)?;
    let unit = "buckets for each doubling";
    check::size_for("epsilon", epsilon, 1.0 / epsilon, unit, 1_000_000)?;
    Ok(epsilon)
}

/// What a bucket knows of its items. The default stands for none.
pub(crate) trait Partial: Copy + Default {
    type Wire;

    /// The items of both.
    fn join(self, other: Self) -> Self;

    /// Whether a query can afford not to know which of these items are in range, given that all of
    /// `newer` are. Nothing is negligible beside no items.
    fn is_negligible(&self, newer: &Self, share: f64) -> bool;

    fn to_wire(&self) -> Self::Wire;

    fn from_wire(wire: Self::Wire) -> Result<Self, Error>;
}

/// A bucket that also knows the tick of its oldest item.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span<B> {
    pub(crate) first: u64,
    pub(crate) content: B,
}

/// The saved buckets of a `Histogram<Span<_>>`: last tick, first tick and content.
pub(crate) type SpansWire<W> = Vec<(u64, (u64, W))>;

impl<B> Histogram<Span<B>> {
    pub(crate) fn spans_to_wire<'a, W>(&'a self, save: impl Fn(&'a B) -> W) -> SpansWire<W> {
        self.to_wire(|span| (span.first, save(&span.content)))
    }

    pub(crate) fn spans_from_wire<W>(
        wire: SpansWire<W>,
        clock: &Clock,
        open: impl Fn(W) -> Result<B, Error>,
    ) -> Result<Self, Error> {
        let mut earliest = 0;
        Self::from_wire(wire, clock, |last, (first, saved)| {
            check::intact((earliest..=last).contains(&first), "two buckets overlap")?;
            earliest = last;
            open(saved).map(|content| Span { first, content })
        })
    }
}

/// The buckets from some tick on.
pub(crate) struct Suffix<P> {
    /// The items of the buckets that are wholly in range.
    pub(crate) inside: P,
    /// A bucket whose newest item is in range and whose oldest is not.
    pub(crate) edge: Option<P>,
}

/// A bucket either holds a single tick, and so is never an edge, or was negligible when it formed.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Partials<P> {
    spans: Histogram<Span<P>>,
    timer: SweepTimer,
}

impl<P: Partial> Partials<P> {
    pub(crate) fn new() -> Self {
        Self {
            spans: Histogram::default(),
            timer: SweepTimer::after(0),
        }
    }

    pub(crate) fn buckets(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub(crate) fn expire(&mut self, start: u64) {
        self.spans.expire(start, drop);
    }

    #[inline]
    pub(crate) fn add(&mut self, tick: u64, content: P, share: f64) {
        match self.spans.newest_mut() {
            Some((_, span)) if span.first == tick => span.content = span.content.join(content),
            _ => self.push(tick, tick, content, share),
        }
    }

    #[inline]
    fn push(&mut self, first: u64, last: u64, content: P, share: f64) {
        self.spans.push(last, Span { first, content });
        if self.timer.count_push() {
            self.merge_neighbours(share);
        }
    }

    /// Whether no bucket has an item after `tick`.
    pub(crate) fn ends_by(&self, tick: u64) -> bool {
        self.spans.ends_by(tick)
    }

    fn merge_neighbours(&mut self, share: f64) {
        let mut newer = P::default();
        self.spans.sweep(|(_, older), kept| {
            let Some((_, kept)) = kept else { return true };
            let content = older.content.join(kept.content);
            let merges = content.is_negligible(&newer, share);
            if merges {
                *kept = Span { content, ..*older };
            } else {
                newer = newer.join(kept.content);
            }
            !merges
        });
        self.timer = SweepTimer::after(self.spans.len());
    }

    pub(crate) fn since(&self, start: u64) -> Suffix<P> {
        let mut spans = self.spans.since(start).map(|(_, span)| span).peekable();
        let edge = spans.next_if(|span| span.first < start);
        Suffix {
            inside: spans.fold(P::default(), |sum, span| sum.join(span.content)),
            edge: edge.map(|span| span.content),
        }
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.spans.heap_bytes()
    }

    pub(crate) fn to_wire(&self) -> PartialsWire<P::Wire> {
        PartialsWire {
            pushes_left: self.timer.pushes_left,
            spans: self.spans.spans_to_wire(P::to_wire),
        }
    }

    pub(crate) fn from_wire(wire: PartialsWire<P::Wire>, clock: &Clock) -> Result<Self, Error> {
        Ok(Self {
            spans: Histogram::spans_from_wire(wire.spans, clock, P::from_wire)?,
            timer: SweepTimer {
                pushes_left: wire.pushes_left,
            },
        })
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct PartialsWire<W> {
    pushes_left: u32,
    spans: SpansWire<W>,
}

/// A sum of positive whole numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sum(u128);

impl Partial for Sum {
    type Wire = u128;

    #[inline]
    fn join(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }

    #[inline]
    fn is_negligible(&self, newer: &Self, share: f64) -> bool {
        // Converting a `u128` is a library call, and an `i64` one instruction.
        match i64::try_from(self.0 | newer.0) {
            Ok(_) => self.0 as i64 as f64 <= share * newer.0 as i64 as f64,
            Err(_) => is_negligible_wide(self.0, newer.0, share),
        }
    }

    fn to_wire(&self) -> u128 {
        self.0
    }

    fn from_wire(sum: u128) -> Result<Self, Error> {
        check::range("a bucket's sum", sum, 1..=MAX_SAVED_COUNT).map(Self)
    }
}

#[cold]
#[inline(never)]
fn is_negligible_wide(sum: u128, newer: u128, share: f64) -> bool {
    sum as f64 <= share * newer as f64
}

impl Partials<Sum> {
    #[inline]
    pub(crate) fn add_amount(&mut self, tick: u64, amount: u64, share: f64) {
        if amount > 0 {
            self.add(tick, Sum(amount.into()), share);
        }
    }

    /// Adds 1 at each of `len` ticks from `first` on. If they are more than one, the caller goes on
    /// to add enough to make them negligible.
    pub(crate) fn add_run(&mut self, first: u64, len: u64, share: f64) {
        match len {
            1 => self.add(first, Sum(1), share),
            _ => self.push(first, first + (len - 1), Sum(len.into()), share),
        }
    }

    /// The sum from `start` on. The interval is narrower than the edge, which is at most `share`
    /// times the sum of what is newer: it was when it formed, and that sum only grows.
    pub(crate) fn sum_since(&self, start: u64) -> Interval {
        let Suffix { inside, edge } = self.since(start);
        edge.map_or(Interval::exact(inside.0), |edge| Interval {
            lower: inside.0.saturating_add(1),
            upper: inside.0.saturating_add(edge.0.max(2) - 1),
        })
    }
}
