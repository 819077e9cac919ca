//! Streams with bursts, silences, jumps and late items, and the exact window beside them.

use std::{fmt::Debug, iter};

use dipnet_testkit::streams;
use dipnet_window::Estimate;
use proptest::{collection::vec, prelude::*};

/// When a step's item arrives.
#[derive(Clone, Copy, Debug)]
pub(crate) enum When {
    /// Without a tick.
    Next,
    /// This many ticks from now, which may be none.
    After(u64),
    /// This many ticks ago.
    Before(u64),
    /// Never: this many ticks pass.
    Idle(u64),
}

/// Stretches of one pace each, so that bursts and silences are long.
pub(crate) fn script<T: Debug + Clone>(
    item: impl Strategy<Value = T>,
) -> impl Strategy<Value = Vec<(When, T)>> {
    let pace = prop_oneof![
        24 => (Just(When::Next), 1..60_usize),
        16 => (Just(When::After(0)), 1..60_usize),
        16 => ((1..4_u64).prop_map(When::After), 1..20_usize),
        8 => ((1..9_u64).prop_map(When::Before), 1..4_usize),
        8 => ((0..60_u64).prop_map(When::Idle), Just(1)),
        2 => (Just(When::After(1 << 32)), Just(1)),
        1 => (Just(When::Idle(u64::MAX / 2 - 40)), 1..3_usize),
    ];
    (vec(pace, 1..14), vec(item, 1..200)).prop_map(|(paces, items)| {
        let whens = paces.into_iter();
        let whens = whens.flat_map(|(when, len)| iter::repeat_n(when, len));
        whens.zip(items.into_iter().cycle()).collect()
    })
}

/// `items` with ticks that repeat, skip and sometimes step back.
pub(crate) fn stamped<T>(items: impl Iterator<Item = T>) -> impl Iterator<Item = (u64, T)> {
    let ticks = streams::uniform(4, 99).scan(10, |now, step| {
        *now += step / 2;
        Some(*now - u64::from(step == 1))
    });
    ticks.zip(items)
}

/// Every item so far, with the tick at which it counts.
pub(crate) struct History<T> {
    pub(crate) now: u64,
    pub(crate) late: u64,
    pub(crate) items: Vec<(u64, T)>,
}

impl<T: Clone> History<T> {
    pub(crate) fn new() -> Self {
        Self {
            now: 0,
            late: 0,
            items: Vec::new(),
        }
    }

    pub(crate) fn record(&mut self, tick: u64, item: &T) {
        self.late += u64::from(tick < self.now);
        self.now = self.now.max(tick);
        self.items.push((self.now, item.clone()));
    }

    /// The items of the `last` ticks, newest first.
    pub(crate) fn last(&self, last: u64) -> impl Iterator<Item = T> + Clone {
        let items = self.items.iter().rev();
        let recent = items.take_while(move |(tick, _)| self.now - tick < last);
        recent.map(|(_, item)| item.clone())
    }
}

/// Gives one step of a script to a summary and to its history.
macro_rules! play {
    ($summary:ident, $history:ident, $step:expr) => {{
        use $crate::script::When;
        let (when, item) = $step;
        let tick = match *when {
            When::Next => $history.now.saturating_add(1),
            When::After(ticks) | When::Idle(ticks) => $history.now.saturating_add(ticks),
            When::Before(ticks) => $history.now.saturating_sub(ticks),
        };
        match when {
            When::Next => $summary.update(item),
            When::Idle(_) => $summary.advance_to(tick),
            _ => $summary.update_at(tick, item),
        }
        match when {
            When::Idle(_) => $history.now = tick,
            _ => $history.record(tick, item),
        }
        assert_eq!(
            ($summary.now(), $summary.late()),
            ($history.now, $history.late)
        );
    }};
}
pub(crate) use play;

/// Some lengths from 1 to `window`, both included.
pub(crate) fn suffixes(window: u64) -> [u64; 5] {
    [1, 3, window / 3, window - 1, window].map(|last| last.clamp(1, window))
}

/// The interval holds `truth`, and is at most `epsilon` times that wide.
#[track_caller]
pub(crate) fn assert_within(found: Estimate<u64>, truth: u64, epsilon: f64) {
    assert!(found.contains(truth), "{found} misses {truth}");
    assert!(
        (found.upper() - found.lower()) as f64 <= epsilon * truth as f64,
        "{found} is too wide for {truth} at {epsilon}"
    );
}

/// What a summary saves opens again, to the same bytes.
#[track_caller]
pub(crate) fn assert_reopens<S: dipnet_window::Persist>(summary: &S) {
    let bytes = summary.to_bytes();
    assert!(S::from_bytes(&bytes).unwrap().to_bytes() == bytes);
}
