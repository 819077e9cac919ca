//! From buckets to a percentile and its bounds.

use super::histogram::widened;
use super::{ONE_PERCENT_SHIFT, Quantiles};
use crate::aggregate::{Accumulator, Dropped, Evidence};
use crate::base::{Measure, Number, Rounding};

/// ⌈`fraction` × `total`⌉, and at least 1.
pub(in crate::aggregate) fn nearest_rank(fraction: Number, total: u64) -> u64 {
    let rank = fraction
        .times(Number::whole(total.into()))
        .and_then(|rank| rank.rounded(0, Rounding::Up).decimal());
    rank.and_then(|rank| u64::try_from(rank.units).ok())
        .map_or(total, |rank| rank.min(total))
        .max(1)
}

impl Quantiles {
    /// The value to show for a bucket that is not negative, and bounds on those in it.
    fn describe(&self, bucket: u64) -> [f64; 3] {
        let Some(below) = bucket.checked_sub(1) else {
            return [0.0; 3];
        };
        let shift = self.histogram.shift();
        let [low, high] = [below << shift, (bucket << shift) - 1]
            .map(|bits| f64::from_bits(bits.min(f64::MAX.to_bits())));
        let middle = low + (high - low) / 2.0;
        // Four digits move a value by at most 0.05%. Finer buckets get a digit for each three bits.
        let places = 3 + ONE_PERCENT_SHIFT.saturating_sub(shift).div_ceil(3);
        match shift {
            0 if !self.has_rounded => [low; 3],
            1.. if !self.has_fractions => {
                let (low, high) = (low.ceil(), high.floor());
                [low.midpoint(high).round(), low, high]
            }
            1.. if places <= 14 => {
                let margin = 1.0 / 10u64.pow(places.into()) as f64;
                let tidy = |value: f64| {
                    format!("{value:.*e}", places.into())
                        .parse()
                        .unwrap_or(value)
                };
                [middle, low * (1.0 - margin), high * (1.0 + margin)].map(tidy)
            }
            _ => [middle, low.next_down(), high.next_up()],
        }
    }

    /// A value that lies in `bucket`.
    fn in_bucket(&self, bucket: i64) -> Option<Measure> {
        let (least, most) = self.least.0.zip(self.most.0)?;
        let [value, near, far] = self.describe(bucket.unsigned_abs());
        let [value, lower, upper] = if bucket < 0 {
            [-value, -far, -near]
        } else {
            [value, near, far]
        }
        .map(|value| Number::printed(value).max(least).min(most));
        Some(Measure::between(value, lower, upper))
    }

    /// The value at `rank`, from 1 to the total.
    fn at_rank(&self, rank: u64) -> Option<Measure> {
        if rank == 1 {
            return self.least.0.map(Measure::exact);
        }
        if rank == self.total {
            return self.most.0.map(Measure::exact);
        }
        let mut reached = 0u64;
        let (bucket, _) = self.histogram.buckets().find(|(_, weight)| {
            reached = reached.saturating_add(*weight);
            reached >= rank
        })?;
        self.in_bucket(bucket)
    }

    /// The percentile of these values and of any of the `others`.
    fn percentile(&self, fraction: Number, others: Dropped) -> Option<Measure> {
        let seen = self.at_rank(nearest_rank(fraction, self.total))?;
        if others.mass == 0.0 && self.total < u64::MAX {
            return Some(seen);
        }
        // The others move the rank furthest if they all lie on one side.
        let range = others.or(self.as_dropped());
        let [mut lower, mut upper] = [range.least, range.most].map(Number::saturating);
        let total = self.total.saturating_add(others.count());
        if total < u64::MAX {
            let rank = nearest_rank(fraction, total);
            if rank > others.count() {
                lower = self.at_rank(rank - others.count())?.lower();
            }
            if rank <= self.total {
                upper = self.at_rank(rank)?.upper();
            }
        }
        Some(Measure::between(seen.value(), lower, upper))
    }
}

impl Evidence<'_, Quantiles> {
    /// The value at `fraction` of the ranks, unless there are no values.
    pub(crate) fn measure(&self, fraction: Number) -> Option<Measure> {
        let Some(edge) = self.edge else {
            return self.held.percentile(fraction, self.dropped);
        };
        let rough = self
            .held
            .percentile(fraction, self.dropped.and(edge.as_dropped()));
        let Some(fine) = self.with_edge(edge, fraction) else {
            return rough.or_else(|| edge.percentile(fraction, Dropped::ANY));
        };
        // The first is the tighter at the extremes, which it knows exactly.
        let rough = rough.unwrap_or(fine);
        let (lower, upper) = (
            fine.lower().max(rough.lower()),
            fine.upper().min(rough.upper()),
        );
        Some(Measure::between(fine.value(), lower, upper))
    }

    /// Bounds that use what is known of the edge's values: the percentile is lowest if just those
    /// below it belong, and highest if just those above it do.
    fn with_edge(&self, edge: &Quantiles, fraction: Number) -> Option<Measure> {
        let (held, dropped) = (self.held, self.dropped.count());
        held.total
            .checked_add(edge.total)?
            .checked_add(dropped)?
            .checked_add(1)?;
        let mut both = held.clone();
        both.absorb(edge);
        let more = both.histogram.shift() - held.histogram.shift();
        // The first bucket whose running totals, of the held values and of the edge's, pass a test.
        let first = |passes: &dyn Fn(u64, u64) -> bool| {
            let mut inside = held.histogram.buckets().peekable();
            let (mut in_held, mut in_both) = (0, 0);
            let (bucket, _) = both.histogram.buckets().find(|&(bucket, weight)| {
                while let Some((_, weight)) = inside.next_if(|it| widened(it.0, more) <= bucket) {
                    in_held += weight;
                }
                in_both += weight;
                passes(in_held, in_both - in_held)
            })?;
            both.in_bucket(bucket)
        };
        // Whether `count` reaches the rank among the held values and some `others`. Floats rule out
        // most buckets, and faster.
        let roughly = fraction.to_f64() * 0.999;
        let reaches = |count: u64, others: u64| {
            let total = held.total + others;
            count as f64 >= roughly * total as f64 && count >= nearest_rank(fraction, total)
        };
        let range = self.dropped.or(both.as_dropped());
        let lower = match reaches(dropped, dropped) {
            true => None,
            false => first(&|held, edge| reaches(held + edge + dropped, edge + dropped)),
        };
        let upper = first(&|held, below| reaches(held, edge.total - below + dropped));
        let likely = |held, edge| held as f64 + edge as f64 * self.edge_share;
        let middle = fraction.to_f64() * likely(held.total, edge.total);
        Some(Measure::between(
            first(&|held, edge| likely(held, edge) >= middle)?.value(),
            lower.map_or(Number::saturating(range.least), |it| it.lower()),
            upper.map_or(Number::saturating(range.most), |it| it.upper()),
        ))
    }
}
