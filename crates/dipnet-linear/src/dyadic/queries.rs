//! Counts, quantiles and heavy hitters from the tree of a [`DyadicCountMin`].
//!
//! No node's estimate is too low, and the total is exact. So the total less the estimate of
//! everything outside a range is a lower bound as certain as the upper one, and a search may choose
//! its nodes by their estimates without weakening its interval. What lies outside a range is again
//! at most two nodes of each level, so both ends have the same error bound.
//!
//! `None` from a private function means that the sketch is visibly outside its stream model.

use alloc::{vec, vec::Vec};
use core::ops::{Bound, Range, RangeBounds};

use dipnet_core::{
    Confidence, Error, ErrorKind, Estimate, Ranked,
    internal::{check, error, estimate, rank::nearest_rank, ranking},
};

use super::DyadicCountMin;

/// The search for heavy hitters follows at most this many times as many nodes as can be heavy.
const SEARCH_SLACK: f64 = 64.0;

/// A node whose weight is certainly in `lower..=upper`.
struct Node {
    prefix: u64,
    lower: u64,
    upper: u64,
}

impl DyadicCountMin {
    /// The total weight of the values in `range`. The value is also the interval's upper end.
    pub fn count(&self, range: impl RangeBounds<u64>) -> Estimate<u64> {
        let limit = 1 << self.bits;
        let end = match range.end_bound() {
            Bound::Included(&last) => u128::from(last) + 1,
            Bound::Excluded(&end) => end.into(),
            Bound::Unbounded => limit,
        };
        let start = match range.start_bound() {
            Bound::Included(&start) => start.into(),
            Bound::Excluded(&before) => u128::from(before) + 1,
            Bound::Unbounded => 0,
        };
        self.bounded_count(start.min(end).min(limit)..end.min(limit))
            .unwrap_or_else(|| estimate::within(u64::MAX, 0, u64::MAX, Confidence::Certain))
    }

    /// The least value with at least the share `q` of the total weight at or below it, or `None` if
    /// the total is 0. A `q` of 0 gives the least value that has any weight.
    ///
    /// # Errors
    ///
    /// Unless `q` is from 0 to 1.
    pub fn quantile(&self, q: f64) -> Result<Option<Estimate<u64>>, Error> {
        check::range("q", q, 0.0..=1.0)?;
        if self.total() == 0 {
            return Ok(None);
        }
        let (lower, upper) = self
            .bounded_quantile(q)
            .unwrap_or((0, self.largest_value()));
        let middle = lower.midpoint(upper);
        Ok(Some(estimate::within(
            middle,
            lower,
            upper,
            Confidence::Certain,
        )))
    }

    /// Every value with a share of at least `phi` of the total weight, the most frequent first and
    /// ties in ascending order. A value whose share is below `phi` − [`epsilon`](Self::epsilon) is
    /// listed with probability at most [`delta`](Self::delta). It visits O(bits/`phi`) nodes.
    ///
    /// # Errors
    ///
    /// Unless `phi` is above `epsilon` and at most 1; if a total is visibly negative or past
    /// `u64::MAX`; or if collisions make far more ranges look heavy than can be.
    pub fn heavy_hitters(&self, phi: f64) -> Result<Vec<Ranked<u64>>, Error> {
        if !(phi > self.epsilon() && phi <= 1.0) {
            let epsilon = self.epsilon();
            let allowed = format_args!("above epsilon, which is {epsilon:?}, and at most 1");
            return Err(error::parameter("phi", format_args!("{phi:?}"), allowed));
        }
        let refuse = |why| {
            let message = format_args!("cannot find the heavy hitters: {why}");
            error::new(ErrorKind::InvalidInput, message)
        };
        let outside_model = || refuse("a total is negative or past 2^64 - 1");
        let total = self.total.exact().ok_or_else(outside_model)?;
        let mut nodes = vec![Node {
            prefix: 0,
            lower: total,
            upper: total,
        }];
        let (heavy_from, mut others_at_most) = (nearest_rank(phi, total), 0);
        for level in 1..=self.bits {
            let mut heavy = Vec::new();
            for parent in &nodes {
                for child in self.children(level, parent).ok_or_else(outside_model)? {
                    if child.upper >= heavy_from {
                        heavy.push(child);
                    } else {
                        others_at_most = others_at_most.max(child.upper);
                    }
                }
            }
            if heavy.len() as f64 > SEARCH_SLACK / phi {
                return Err(refuse(
                    "too many ranges collide; use a deeper sketch or a secret seed",
                ));
            }
            nodes = heavy;
        }
        let candidates = nodes.into_iter().map(
            |Node {
                 prefix,
                 lower,
                 upper,
             }| {
                (
                    prefix,
                    estimate::within(upper, lower, upper, Confidence::Certain),
                )
            },
        );
        ranking::heavy_hitters(candidates, others_at_most, phi, total..=total)
    }

    /// The most that the values whose top `level` bits are `prefix` can weigh.
    fn node_at_most(&self, level: u32, prefix: u64) -> Option<u64> {
        let upper = match level.checked_sub(self.exact.len().ilog2()) {
            None => self.exact[(1 << level) + prefix as usize],
            Some(below) => self.sketched[below as usize].frequency(&prefix).upper(),
        };
        (upper <= self.total.exact()?).then_some(upper)
    }

    fn range_at_most(&self, Range { mut start, mut end }: Range<u128>) -> Option<u64> {
        let mut sum = 0_u64;
        for level in (0..=self.bits).rev() {
            if start < end && start % 2 == 1 {
                sum = sum.saturating_add(self.node_at_most(level, start as u64)?);
                start += 1;
            }
            if start < end && end % 2 == 1 {
                end -= 1;
                sum = sum.saturating_add(self.node_at_most(level, end as u64)?);
            }
            (start, end) = (start / 2, end / 2);
        }
        Some(sum)
    }

    fn bounded_count(&self, range: Range<u128>) -> Option<Estimate<u64>> {
        if range.is_empty() {
            return Some(estimate::exact(0));
        }
        let total = self.total.exact()?;
        let before = self.range_at_most(0..range.start)?;
        let after = self.range_at_most(range.end..1 << self.bits)?;
        let lower = total.saturating_sub(before).saturating_sub(after);
        let upper = self.range_at_most(range)?.min(total);
        (lower <= upper).then(|| estimate::within(upper, lower, upper, Confidence::Certain))
    }

    fn bounded_quantile(&self, q: f64) -> Option<(u64, u64)> {
        let total = self.total.exact()?;
        let rank = nearest_rank(q, total);
        let (lower, upper) = (self.descend(rank, 0)?, self.descend(total - rank + 1, 1)?);
        (lower <= upper).then_some((lower, upper))
    }

    /// Walks in from the low end (`side` 0) or the high end (1), past values that certainly weigh
    /// less than `rank` together, and gives the first value that it cannot pass.
    fn descend(&self, mut rank: u64, side: u64) -> Option<u64> {
        let mut prefix = 0;
        for level in 1..=self.bits {
            prefix = 2 * prefix + side;
            let weight = self.node_at_most(level, prefix)?;
            if weight < rank {
                rank -= weight;
                prefix ^= 1;
            }
        }
        Some(prefix)
    }

    fn children(&self, level: u32, parent: &Node) -> Option<[Node; 2]> {
        let first = 2 * parent.prefix;
        let uppers = [
            self.node_at_most(level, first)?,
            self.node_at_most(level, first + 1)?,
        ];
        let children = [0, 1].map(|side| Node {
            prefix: first + side as u64,
            lower: parent.lower.saturating_sub(uppers[1 - side]),
            upper: parent.upper.min(uppers[side]),
        });
        children
            .iter()
            .all(|child| child.lower <= child.upper)
            .then_some(children)
    }
}
