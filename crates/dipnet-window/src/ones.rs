//! DGIM's buckets, without a clock, so that many counts can share one.

use alloc::{borrow::Cow, vec::Vec};

use dipnet_core::{
    Error,
    internal::{check, wire},
};
use serde::{Deserialize, Serialize};

use crate::{
    clock::Clock,
    histogram::Histogram,
    interval::{Interval, MAX_SAVED_COUNT},
    packed::OnesCursor,
};

/// The most buckets of one size: r.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PerSize(u32);

impl PerSize {
    const MAX: usize = 1 << 24;

    pub(crate) fn new(per_size: usize) -> Result<Self, Error> {
        check::range("per_size", per_size, 2..=Self::MAX).map(|most| Self(most as u32))
    }

    /// The least r whose intervals are narrower than `epsilon` times the count. Errors call the
    /// parameter `name`.
    //
    // With C the size of the oldest bucket in range, the newer ones hold S ≥ (r − 1)(C − 1), since
    // each smaller size has at least r − 1. The count is from S + 1 to S + C, a width of C − 1.
    pub(crate) fn for_error(name: &str, epsilon: f64) -> Result<Self, Error> {
        check::fraction(name, epsilon)?;
        let most = libm::ceil(1.0 / epsilon) + 1.0;
        check::size_for(name, epsilon, most, "buckets of each size", Self::MAX).and_then(Self::new)
    }

    pub(crate) fn get(self) -> usize {
        self.0 as usize
    }

    pub(crate) fn epsilon(self) -> f64 {
        1.0 / f64::from(self.0 - 1)
    }

    pub(crate) fn to_wire(self) -> u32 {
        self.0
    }

    pub(crate) fn from_wire(wire: u32) -> Result<Self, Error> {
        Self::new(wire as usize)
    }
}

/// How many buckets there are of each size, which follows from the ones that they hold in all.
///
/// Every size below the largest, 2^top, has r − 1 or r buckets, and the largest has 1 to r. So
/// x = total + r − 1 spells the layout out: bit i below `top` says whether size 2^i has its r-th
/// bucket, and x >> top, which is from r to 2r − 1, is r − 1 more than the number of the largest.
#[derive(Clone, Copy)]
struct Layout {
    digits: u128,
    top: u32,
    least: usize,
}

impl Layout {
    #[inline]
    fn of(total: u128, per_size: PerSize) -> Self {
        let digits = total + u128::from(per_size.0 - 1);
        let top = digits.ilog2().saturating_sub(per_size.0.ilog2());
        Self {
            digits,
            top: top.saturating_sub(u32::from(digits >> top < per_size.0.into())),
            least: per_size.get() - 1,
        }
    }

    fn buckets(self) -> usize {
        let spare = (self.digits & ((1 << self.top) - 1)).count_ones() as usize;
        self.top as usize * self.least + spare + (self.digits >> self.top) as usize - self.least
    }

    /// Each size and its number of buckets, from the smallest.
    #[inline]
    fn sizes(self) -> impl DoubleEndedIterator<Item = (u128, usize)> {
        (0..self.top + 1).map(move |level| {
            let digits = (self.digits >> level) as usize;
            let buckets = if level < self.top {
                self.least + (digits & 1)
            } else {
                digits - self.least
            };
            (1 << level, buckets)
        })
    }

    /// For each bucket from the oldest, the ones in it and in all that are older.
    fn ends(self) -> impl Iterator<Item = u128> {
        let mut sizes = self.sizes().rev();
        let (mut end, mut size, mut left) = (0, 0, 0);
        core::iter::from_fn(move || {
            while left == 0 {
                (size, left) = sizes.next()?;
            }
            left -= 1;
            end += size;
            Some(end)
        })
    }
}

/// The ones of a window, in buckets whose sizes are powers of two. A bucket is only its tick: the
/// sizes follow from `total` by [`Layout`]. Two neighbours merge by dropping the older tick.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Ones {
    total: u128,
    ticks: Histogram<()>,
}

impl Ones {
    pub(crate) fn buckets(&self) -> usize {
        self.ticks.len()
    }

    #[inline]
    pub(crate) fn buckets_since(&self, start: u64) -> usize {
        self.ticks.since(start).len()
    }

    /// The size and the tick of each bucket, from the oldest.
    pub(crate) fn iter(&self, per_size: PerSize) -> impl Iterator<Item = (u128, u64)> {
        let sizes = Layout::of(self.total, per_size).sizes().rev();
        let sizes = sizes.flat_map(|(size, buckets)| core::iter::repeat_n(size, buckets));
        sizes.zip(self.ticks.since(0).map(|&(tick, ())| tick))
    }

    fn oldest_tick(&self) -> Option<u64> {
        self.ticks.oldest().map(|&(tick, ())| tick)
    }

    /// Drops the buckets stamped before `start`. It must come before each addition, or a bucket
    /// that has left the window could merge with one that has not.
    #[inline]
    pub(crate) fn expire(&mut self, start: u64, per_size: PerSize) {
        self.ticks.expire(start, |()| {
            self.total -= 1 << Layout::of(self.total, per_size).top;
        });
    }

    /// Adds `count` ones at `tick`.
    #[inline]
    pub(crate) fn add(&mut self, tick: u64, count: u64, per_size: PerSize) {
        self.add_each(count, per_size, |_| tick);
    }

    /// Adds `count` ones, at the ticks that `tick_of` gives for `0..count`. It is asked in rising
    /// order, and always for the last. However many they are, this takes at most one pass over the
    /// buckets.
    #[inline]
    pub(crate) fn add_each(
        &mut self,
        count: u64,
        per_size: PerSize,
        mut tick_of: impl FnMut(u64) -> u64,
    ) {
        if count <= 16 {
            (0..count).for_each(|index| self.add_one(tick_of(index), per_size));
        } else {
            self.add_many(count, per_size, tick_of);
        }
    }

    #[inline]
    fn add_one(&mut self, tick: u64, per_size: PerSize) {
        let most = per_size.get();
        let mut digits = self.total + (most - 1) as u128;
        self.total += 1;
        self.ticks.push(tick, ());
        // Merges run up the sizes as a carry runs up the digits.
        let mut newer = most;
        while digits & 1 == 1 && digits >= (2 * most - 1) as u128 {
            self.ticks.remove_before(newer);
            newer += most - 1;
            digits >>= 1;
        }
    }

    /// Every bucket of the new layout ends where an old one did, or on one of the new ones.
    fn add_many(&mut self, count: u64, per_size: PerSize, mut tick_of: impl FnMut(u64) -> u64) {
        let before = self.total;
        self.total += u128::from(count);
        let mut old_ends = Layout::of(before, per_size).ends();
        let mut new_ends = Layout::of(self.total, per_size).ends();
        let mut next_end = new_ends.next();
        self.ticks.retain(|| {
            let survives = old_ends.next() == next_end;
            if survives {
                next_end = new_ends.next();
            }
            survives
        });
        for end in next_end.into_iter().chain(new_ends) {
            self.ticks.push(tick_of((end - before - 1) as u64), ());
        }
    }

    /// Adds the ones of `words`, whose bits come a tick apart after the present tick of `clock`. A
    /// run of them goes in at once if no bucket can expire during it, and merges only put the oldest
    /// bucket's expiry off.
    pub(crate) fn add_packed(&mut self, clock: &Clock, words: &[u64], per_size: PerSize) {
        let (before, mut clock) = (clock.now(), *clock);
        let tick_of = |place: u64| before.saturating_add(place + 1);
        let mut cursor = OnesCursor::new(words);
        while let Some(first) = cursor.peek() {
            clock.advance_to(tick_of(first));
            self.expire(clock.start(), per_size);
            let oldest = self.oldest_tick().unwrap_or(clock.now());
            let end = match oldest.saturating_add(clock.window() - 1) {
                u64::MAX => u64::MAX,
                last_quiet => last_quiet - before,
            };
            let mut taken = 0;
            self.add_each(cursor.count_before(end), per_size, |index| {
                let skipped = index - taken;
                taken = index + 1;
                tick_of(cursor.take_after(skipped))
            });
        }
    }

    /// The ones at `start` or later. Of the oldest bucket in range, only the newest is certain.
    #[inline]
    pub(crate) fn since(&self, start: u64, per_size: PerSize) -> Interval {
        let mut in_range = self.buckets_since(start);
        if in_range == 0 {
            return Interval::exact(0);
        }
        let layout = Layout::of(self.total, per_size);
        let (mut upper, mut oldest) = (self.total, 1 << layout.top);
        if in_range < self.buckets() {
            upper = 0;
            for (size, buckets) in layout.sizes() {
                upper += size * buckets.min(in_range) as u128;
                if in_range <= buckets {
                    oldest = size;
                    break;
                }
                in_range -= buckets;
            }
        }
        Interval {
            lower: upper - oldest + 1,
            upper,
        }
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.ticks.heap_bytes()
    }

    /// Leaves out what has expired, so that the bytes do not depend on when that was last done.
    pub(crate) fn to_wire(&self, clock: &Clock, per_size: PerSize) -> OnesWire {
        let mut live = Cow::Borrowed(self);
        if self.buckets_since(clock.start()) < self.buckets() {
            live.to_mut().expire(clock.start(), per_size);
        }
        OnesWire {
            total: live.total,
            ticks: live.ticks.to_wire(|()| ()),
        }
    }

    pub(crate) fn from_wire(
        wire: OnesWire,
        clock: &Clock,
        per_size: PerSize,
    ) -> Result<Self, Error> {
        check::intact(wire.total <= MAX_SAVED_COUNT, "a total is too large")?;
        check::intact(
            Layout::of(wire.total, per_size).buckets() == wire.ticks.len(),
            "the number of buckets does not fit their total",
        )?;
        Ok(Self {
            total: wire.total,
            ticks: Histogram::from_buckets(wire.ticks, clock)?,
        })
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct OnesWire {
    total: u128,
    ticks: Vec<(u64, ())>,
}

impl OnesWire {
    /// Decodes the last field of a body. This copies the ticks in bulk, where serde reads each.
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Error> {
        let ((total, len), ticks): ((u128, u64), _) = wire::decode_front(bytes)?;
        let (ticks, rest) = ticks.as_chunks();
        check::intact(
            ticks.len() as u64 >= len,
            "a field runs past the end of the body",
        )?;
        check::intact(
            ticks.len() as u64 == len && rest.is_empty(),
            "bytes follow the last field",
        )?;
        let ticks = ticks.iter().map(|&tick| (u64::from_le_bytes(tick), ()));
        Ok(Self {
            total,
            ticks: ticks.collect(),
        })
    }
}
