//! The counts of the magnitudes of one sign.
//!
//! The buckets run from that of the least magnitude to that of the greatest. If those are more than
//! the limit, the last ones stay and the first of them also counts everything below it. The state
//! thus depends on the values alone, and not on their order or on how they were merged.

use alloc::collections::VecDeque;

use dipnet_core::{
    Confidence, Error, Estimate,
    internal::{check, estimate, wire::Numbers},
};
use serde::{Deserialize, Serialize};

use crate::scale::Scale;

/// What both signs share.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Shape {
    pub(crate) scale: Scale,
    pub(crate) max_buckets: u32,
}

impl Shape {
    /// The first and last bucket that are kept for magnitudes from `least` to `greatest`.
    fn span(self, least: u64, greatest: u64) -> (u32, u32) {
        let last = self.scale.bucket(greatest);
        let first = self.scale.bucket(least);
        (first.max(last.saturating_sub(self.max_buckets - 1)), last)
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Buckets {
    counts: VecDeque<u64>,
    /// The number of the bucket at the front.
    first: u32,
    least: u64,
    greatest: u64,
    /// The sum of the counts, which saturates.
    weight: u64,
}

impl Buckets {
    pub(crate) const EMPTY: Self = Self {
        counts: VecDeque::new(),
        first: 0,
        least: u64::MAX,
        greatest: 0,
        weight: 0,
    };

    pub(crate) fn len(&self) -> usize {
        self.counts.len()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.counts.capacity() * size_of::<u64>()
    }

    /// The least and the greatest magnitude.
    pub(crate) fn extremes(&self) -> Option<(f64, f64)> {
        (self.len() > 0).then(|| (f64::from_bits(self.least), f64::from_bits(self.greatest)))
    }

    pub(crate) fn weight(&self) -> u64 {
        self.weight
    }

    #[inline(always)]
    pub(crate) fn covers(&self, magnitude: u64) -> bool {
        self.least <= magnitude && magnitude <= self.greatest
    }

    /// Makes room for magnitudes from `least` to `greatest`, both of which are about to be added.
    pub(crate) fn cover(&mut self, shape: Shape, least: u64, greatest: u64) {
        (self.least, self.greatest) = (self.least.min(least), self.greatest.max(greatest));
        let (first, last) = shape.span(self.least, self.greatest);
        let len = (last - first + 1) as usize;
        if (first, len) == (self.first, self.len()) {
            return;
        }
        let dropped = (first.saturating_sub(self.first) as usize).min(self.len());
        let folded = self.counts.drain(..dropped).fold(0, u64::saturating_add);
        if len > self.counts.capacity() {
            let doubled = (2 * self.len()).clamp(len, shape.max_buckets as usize);
            self.counts.reserve_exact(doubled - self.len());
        }
        (first..self.first).for_each(|_| self.counts.push_front(0));
        self.counts.resize(len, 0);
        self.first = first;
        self.add_to_count(first, folded);
    }

    /// Adds to the bucket of a magnitude that is covered.
    #[inline(always)]
    pub(crate) fn add(&mut self, bucket: u32, weight: u64) {
        self.weight = self.weight.saturating_add(weight);
        self.add_to_count(bucket, weight);
    }

    #[inline(always)]
    fn add_to_count(&mut self, bucket: u32, weight: u64) {
        let count = &mut self.counts[bucket.saturating_sub(self.first) as usize];
        *count = count.saturating_add(weight);
    }

    /// Adds 1 to each of `buckets`, which are those of covered magnitudes.
    #[inline(always)]
    pub(crate) fn increment(&mut self, buckets: &[u32]) {
        self.weight = self.weight.saturating_add(buckets.len() as u64);
        if let (counts, []) = self.counts.as_mut_slices() {
            for bucket in buckets {
                let count = &mut counts[bucket.saturating_sub(self.first) as usize];
                *count = count.saturating_add(1);
            }
        } else {
            buckets
                .iter()
                .for_each(|&bucket| self.add_to_count(bucket, 1));
        }
    }

    pub(crate) fn merge(&mut self, shape: Shape, other: &Self) {
        if other.len() == 0 {
            return;
        }
        self.cover(shape, other.least, other.greatest);
        let below = (self.first.saturating_sub(other.first) as usize).min(other.len());
        let folded = other
            .counts
            .range(..below)
            .fold(0, |sum: u64, &count| sum.saturating_add(count));
        self.add_to_count(self.first, folded);
        self.weight = self.weight.saturating_add(other.weight);
        let start = other.first.saturating_sub(self.first) as usize;
        let mut ours = &mut self.counts.make_contiguous()[start..];
        let (front, back) = other.counts.as_slices();
        let skipped = below.min(front.len());
        for theirs in [&front[skipped..], &back[below - skipped..]] {
            let pairs = ours.iter_mut().zip(theirs);
            // No count is above the weight, and a plain sum vectorises.
            if self.weight < u64::MAX {
                pairs.for_each(|(count, &more)| *count += more);
            } else {
                pairs.for_each(|(count, &more)| *count = count.saturating_add(more));
            }
            ours = &mut ours[theirs.len()..];
        }
    }

    /// The magnitude of the given `rank`, from 1 for the least to the weight for the greatest. No
    /// count may have saturated.
    pub(crate) fn at_rank(&self, scale: Scale, rank: u64) -> Estimate<f64> {
        if rank == 1 || rank == self.weight {
            let magnitude = if rank == 1 { self.least } else { self.greatest };
            return estimate::exact(f64::from_bits(magnitude));
        }
        let bucket = self.first + self.buckets_before(rank) as u32;
        let low = f64::from_bits(scale.edge(bucket).max(self.least));
        let high = f64::from_bits((scale.edge(bucket + 1) - 1).min(self.greatest));
        // The harmonic mean is relatively as near to one end as to the other.
        let value = low * (2.0 / (1.0 + low / high));
        let lower = if bucket == self.first {
            f64::from_bits(self.least)
        } else {
            low
        };
        // Only a forged file has weight in a bucket that no number falls in.
        estimate::within(value, lower.min(high), high, Confidence::Certain)
    }

    /// How many buckets, from the first, together hold less than `rank`.
    fn buckets_before(&self, mut rank: u64) -> usize {
        let (front, back) = self.counts.as_slices();
        let mut before = 0;
        for chunk in front.chunks(32).chain(back.chunks(32)) {
            let sum: u64 = chunk.iter().sum();
            if sum >= rank {
                let is_passed = |&&count: &&u64| {
                    rank = rank.saturating_sub(count);
                    rank > 0
                };
                return before + chunk.iter().take_while(is_passed).count();
            }
            rank -= sum;
            before += chunk.len();
        }
        before
    }

    pub(crate) fn to_wire(&self) -> BucketsWire<'_> {
        BucketsWire {
            extremes: self.extremes(),
            counts: match self.counts.as_slices() {
                (counts, []) => Numbers::new(counts),
                _ => Numbers::collect(self.counts.iter().copied()),
            },
        }
    }

    pub(crate) fn from_wire(shape: Shape, wire: &BucketsWire<'_>) -> Result<Self, Error> {
        let counts = wire.counts.to_vec("counts")?;
        let Some((least, greatest)) = wire.extremes else {
            check::intact(counts.is_empty(), "there are counts but no extremes")?;
            return Ok(Self::EMPTY);
        };
        check::intact(
            0.0 < least && least <= greatest && greatest.is_finite(),
            "the extremes are not positive, finite and in order",
        )?;
        let (least, greatest) = (least.to_bits(), greatest.to_bits());
        let (first, last) = shape.span(least, greatest);
        check::intact(
            counts.len() == (last - first + 1) as usize,
            "the counts do not span the extremes",
        )?;
        check::intact(
            counts[0] > 0 && counts[counts.len() - 1] > 0,
            "the count of an extreme is 0",
        )?;
        let weight = counts.iter().copied().fold(0, u64::saturating_add);
        Ok(Self {
            counts: counts.into(),
            first,
            least,
            greatest,
            weight,
        })
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct BucketsWire<'a> {
    extremes: Option<(f64, f64)>,
    #[serde(borrow)]
    counts: Numbers<'a, u64>,
}
