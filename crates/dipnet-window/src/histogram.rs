//! The list of buckets under every window.

use alloc::{
    collections::{VecDeque, vec_deque},
    vec::Vec,
};

use dipnet_core::{Error, internal::check};

use crate::clock::Clock;

/// Buckets in order of time, each stamped with the tick of the newest item that it stands for. A
/// bucket leaves when that tick leaves the window. What it holds, and when neighbours merge, is up
/// to the summary.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Histogram<B> {
    buckets: VecDeque<(u64, B)>,
}

impl<B> Default for Histogram<B> {
    fn default() -> Self {
        Self {
            buckets: VecDeque::new(),
        }
    }
}

impl<B> Histogram<B> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.buckets.len()
    }

    #[inline]
    pub(crate) fn oldest(&self) -> Option<&(u64, B)> {
        self.buckets.front()
    }

    #[inline]
    pub(crate) fn newest_mut(&mut self) -> Option<&mut (u64, B)> {
        self.buckets.back_mut()
    }

    /// The buckets stamped `start` or later, oldest first.
    #[inline]
    pub(crate) fn since(&self, start: u64) -> vec_deque::Iter<'_, (u64, B)> {
        let skipped = match self.oldest() {
            Some(&(tick, _)) if tick < start => {
                self.buckets.partition_point(|&(tick, _)| tick < start)
            }
            _ => 0,
        };
        self.buckets.range(skipped..)
    }

    /// Adds a bucket that is no older than any other.
    #[inline]
    pub(crate) fn push(&mut self, tick: u64, bucket: B) {
        if self.len() == self.buckets.capacity() {
            // Not doubling, since a summary may hold millions of histograms.
            self.buckets.reserve_exact(self.len() / 4 + 1);
        }
        self.buckets.push_back((tick, bucket));
    }

    #[inline]
    pub(crate) fn pop_oldest(&mut self) -> Option<(u64, B)> {
        self.buckets.pop_front()
    }

    /// Whether no bucket is stamped after `tick`.
    pub(crate) fn ends_by(&self, tick: u64) -> bool {
        self.buckets.back().is_none_or(|&(last, _)| last <= tick)
    }

    /// Adds the buckets of `other`, each after those here with the same tick.
    pub(crate) fn interleave(&mut self, other: &Self)
    where
        B: Clone,
    {
        self.buckets.reserve_exact(other.len());
        self.buckets.extend(other.buckets.iter().cloned());
        // The stable sort finds the two runs, and only merges them.
        self.buckets
            .make_contiguous()
            .sort_by_key(|&(tick, _)| tick);
    }

    /// Removes the bucket that has `newer` buckets after it.
    #[inline]
    pub(crate) fn remove_before(&mut self, newer: usize) {
        self.buckets.remove(self.len() - 1 - newer);
    }

    /// Hands each bucket stamped before `start` to `leave`, oldest first.
    #[inline]
    pub(crate) fn expire(&mut self, start: u64, mut leave: impl FnMut(B)) {
        while self.oldest().is_some_and(|&(tick, _)| tick < start) {
            if let Some((_, bucket)) = self.buckets.pop_front() {
                leave(bucket);
            }
            self.release_spare_memory();
        }
    }

    /// Keeps the buckets that pass `keep`, which sees the oldest first.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut() -> bool) {
        self.buckets.retain(|_| keep());
    }

    /// Goes from the newest bucket to the oldest, and keeps those that pass `keep`. It also gets
    /// the bucket that it kept last, into which it may fold one that it drops.
    #[inline]
    pub(crate) fn sweep(
        &mut self,
        mut keep: impl FnMut(&mut (u64, B), Option<&mut (u64, B)>) -> bool,
    ) {
        let buckets = self.buckets.make_contiguous();
        let mut first_kept = buckets.len();
        for index in (0..buckets.len()).rev() {
            let (unseen, kept) = buckets.split_at_mut(first_kept);
            if keep(&mut unseen[index], kept.first_mut()) {
                first_kept -= 1;
                buckets.swap(index, first_kept);
            }
        }
        self.buckets.drain(..first_kept);
    }

    #[inline]
    fn release_spare_memory(&mut self) {
        if self.len() <= self.buckets.capacity() / 4 {
            self.buckets.shrink_to(2 * self.len());
        }
    }

    /// The bytes allocated, apart from any that the buckets own.
    pub(crate) fn heap_bytes(&self) -> usize {
        self.buckets.capacity() * size_of::<(u64, B)>()
    }

    pub(crate) fn to_wire<'a, W>(&'a self, mut save: impl FnMut(&'a B) -> W) -> Vec<(u64, W)> {
        let buckets = self.buckets.iter();
        buckets
            .map(|(tick, bucket)| (*tick, save(bucket)))
            .collect()
    }

    /// `open` gets each bucket's tick and saved form, oldest first.
    pub(crate) fn from_wire<W>(
        wire: Vec<(u64, W)>,
        clock: &Clock,
        mut open: impl FnMut(u64, W) -> Result<B, Error>,
    ) -> Result<Self, Error> {
        check_ticks(&wire, clock)?;
        let mut buckets = VecDeque::with_capacity(wire.len());
        for (tick, saved) in wire {
            buckets.push_back((tick, open(tick, saved)?));
        }
        Ok(Self { buckets })
    }

    /// For buckets that are saved as they are held.
    pub(crate) fn from_buckets(buckets: Vec<(u64, B)>, clock: &Clock) -> Result<Self, Error> {
        check_ticks(&buckets, clock)?;
        let buckets = buckets.into();
        Ok(Self { buckets })
    }
}

fn check_ticks<W>(buckets: &[(u64, W)], clock: &Clock) -> Result<(), Error> {
    let is_in_window = |&(tick, _): &(u64, W)| (clock.start()..=clock.now()).contains(&tick);
    // It never stops early, which lets the compiler use vectors.
    let pairs = buckets.iter().zip(buckets.iter().skip(1));
    let is_sorted = pairs.fold(true, |is_sorted, (older, newer)| {
        is_sorted & (older.0 <= newer.0)
    });
    check::intact(
        buckets
            .first()
            .into_iter()
            .chain(buckets.last())
            .all(is_in_window)
            && is_sorted,
        "a bucket's tick is out of order or outside the window",
    )
}

/// Says when to sweep a histogram: after it has doubled, so that sweeps take constant time for each
/// new bucket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SweepTimer {
    pub(crate) pushes_left: u32,
}

impl SweepTimer {
    /// The timer after a sweep that left `len` buckets.
    pub(crate) fn after(len: usize) -> Self {
        Self {
            pushes_left: u32::try_from(len.max(16)).unwrap_or(u32::MAX),
        }
    }

    /// Counts one new bucket, and says whether a sweep is due.
    #[inline]
    pub(crate) fn count_push(&mut self) -> bool {
        self.pushes_left = self.pushes_left.saturating_sub(1);
        self.pushes_left == 0
    }
}
