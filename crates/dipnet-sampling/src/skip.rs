//! Choosing positions of a stream ahead of time, so that the items between them cost nothing.

use dipnet_core::{
    Error,
    internal::{check, error},
};
use dipnet_hash::internal::Random;
use serde::{Deserialize, Serialize};

/// Counts a stream's items down to the next one that is kept. The count stops at `u64::MAX`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Countdown {
    /// The items still to pass over.
    skip: u64,
    /// The total once they have passed, so that passing one writes a single word.
    end: u64,
}

impl Countdown {
    pub(crate) fn new(total: u64, skip: u64) -> Self {
        let end = total.saturating_add(skip);
        Self {
            skip: end - total,
            end,
        }
    }

    pub(crate) fn total(&self) -> u64 {
        self.end - self.skip
    }

    /// Counts one item, and says whether it is kept.
    #[inline(always)]
    pub(crate) fn keeps_next(&mut self) -> bool {
        if self.skip > 0 {
            self.skip -= 1;
            return false;
        }
        let has_room = self.end < u64::MAX;
        self.end += u64::from(has_room);
        has_room
    }

    /// Counts as many of the next `most` items as come before a kept one, and says how many.
    #[inline(always)]
    pub(crate) fn pass_over(&mut self, most: usize) -> usize {
        let passed = self.skip.min(most as u64);
        self.skip -= passed;
        passed as usize
    }

    /// Counts `items` up to the next one that is kept, and returns it.
    #[inline(always)]
    pub(crate) fn next_kept<I: Iterator>(&mut self, items: &mut I) -> Option<I::Item> {
        loop {
            // `nth` does not say how far it got before the end, so it jumps only over items that
            // are known to be there.
            let jump = self.pass_over(items.size_hint().0);
            if jump > 0 {
                items.nth(jump - 1)?;
            }
            let item = items.next()?;
            if self.keeps_next() {
                return Some(item);
            }
        }
    }

    /// The countdown after taking in `other`'s items, with the same number left to pass over.
    pub(crate) fn merged(&self, other: &Self) -> Result<Self, Error> {
        let total = self.total().checked_add(other.total());
        let total =
            total.ok_or_else(|| error::incompatible("their total would be past 2^64 - 1 items"))?;
        Ok(Self::new(total, self.skip))
    }

    pub(crate) fn to_wire(self) -> CountdownWire {
        CountdownWire {
            total: self.total(),
            skip: self.skip,
        }
    }

    pub(crate) fn from_wire(wire: CountdownWire) -> Self {
        Self::new(wire.total, wire.skip)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct CountdownWire {
    total: u64,
    skip: u64,
}

/// The number of failures before a success, in trials that each succeed at one rate.
#[derive(Clone, Copy)]
pub(crate) struct Geometric {
    scale: f64,
}

impl Geometric {
    pub(crate) fn new(rate: f64) -> Self {
        Self {
            scale: 1.0 / libm::log1p(-rate),
        }
    }

    #[inline]
    pub(crate) fn draw(self, random: &mut Random) -> u64 {
        (libm::log(random.unit()) * self.scale) as u64
    }
}

/// The positions that enter a reservoir: the i-th, counting from 1, with probability size/i.
///
/// Li's Algorithm L finds the next one with three logarithms and an exponential. This draws from
/// the same distribution with one logarithm, by thinning: candidates come at the rate size/base,
/// for a base a little before the present, and the one at i is accepted with probability base/i.
/// Nothing carries over from one position to the next, so a merged reservoir just draws afresh.
#[derive(Clone, Copy)]
pub(crate) struct Admissions {
    pub(crate) countdown: Countdown,
    size: usize,
    base: u64,
    /// The gaps at the rate size/base.
    gaps: Geometric,
}

impl Admissions {
    pub(crate) fn new(size: usize) -> Self {
        Self {
            countdown: Countdown::default(),
            size,
            base: size as u64,
            gaps: Geometric::new(1.0),
        }
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(crate) fn total(&self) -> u64 {
        self.countdown.total()
    }

    /// The slot that the item just kept replaces, or `None` while there is room. Also chooses the
    /// next position.
    #[inline]
    pub(crate) fn admit(&mut self, random: &mut Random) -> Option<usize> {
        let (total, size) = (self.total(), self.size as u64);
        let slot = (total > size).then(|| random.below(size) as usize);
        self.plan_from(total, random);
        slot
    }

    /// Chooses the first position after `total` that is kept.
    #[inline]
    pub(crate) fn plan_from(&mut self, total: u64, random: &mut Random) {
        let size = self.size as u64;
        let mut passed = total;
        while (size..u64::MAX).contains(&passed) {
            // The leading five bits, so that the base seldom changes and few candidates fail.
            let dropped = passed.ilog2().saturating_sub(4);
            let base = (passed >> dropped << dropped).max(size);
            if base != self.base {
                self.base = base;
                self.gaps = Geometric::new(size as f64 / base as f64);
            }
            passed = passed.saturating_add(self.gaps.draw(random));
            if passed == u64::MAX || random.below(passed + 1) < base {
                break;
            }
            passed += 1;
        }
        self.countdown = Countdown::new(total, passed - total);
    }

    /// Resumes a reservoir of `size` slots that holds `held` items.
    pub(crate) fn from_wire(size: usize, held: usize, wire: CountdownWire) -> Result<Self, Error> {
        check::intact(
            held as u64 == wire.total.min(size as u64),
            "the sample's length does not fit the size and the total",
        )?;
        check::intact(
            held == size || wire.skip == 0,
            "skip is not 0 although the sample has room",
        )?;
        Ok(Self {
            countdown: Countdown::from_wire(wire),
            ..Self::new(size)
        })
    }
}
