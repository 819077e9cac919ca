//! Percentiles by nearest rank.

use super::doubt::{Doubt, Unseen, mass_of};
use crate::error::Result;
use crate::number::Rounding;
use crate::saved::{Loaded, Reader, Writer};
use crate::table::{grow, with_slack};
use crate::{Measure, Number};

#[derive(Clone, Debug, Default)]
pub(crate) struct Quantiles {
    /// Each with its weight.
    values: Vec<(f64, u64)>,
    total: u64,
}

impl Quantiles {
    #[inline]
    pub(super) fn add(&mut self, value: f64, weight: u64) {
        if weight > 0 {
            self.total = self.total.saturating_add(weight);
            grow(&mut self.values, 1);
            self.values.push((value, weight));
        }
    }

    pub(super) fn merge(&mut self, other: &Self) -> Result<()> {
        other
            .values
            .iter()
            .for_each(|&(value, weight)| self.add(value, weight));
        Ok(())
    }

    #[inline]
    pub(super) fn bytes(&self) -> usize {
        80 + with_slack(16 * self.values.len())
    }

    pub(super) fn as_unseen(&self) -> Unseen {
        let range = |&(value, _): &(f64, u64)| Unseen {
            mass: 0.0,
            least: value,
            most: value,
        };
        Unseen {
            mass: mass_of(self.total),
            ..self.values.iter().map(range).fold(Unseen::NONE, Unseen::or)
        }
    }

    /// The value at `rank`, from 1 to the total, with the least and the most that it can be.
    fn at_rank(&self, rank: u64) -> Option<[f64; 3]> {
        let mut sorted = self.values.clone();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut reached = 0u64;
        let found = sorted.into_iter().find(|(_, weight)| {
            reached = reached.saturating_add(*weight);
            reached >= rank
        });
        found.map(|(value, _)| [value; 3])
    }

    pub(super) fn measure(&self, fraction: Number, doubt: &Doubt<'_>) -> Option<Measure> {
        let [value, mut lower, mut upper] = self.at_rank(nearest_rank(fraction, self.total))?;
        let unseen = doubt.all();
        if unseen.mass > 0.0 || self.total == u64::MAX {
            // The unseen values move the rank furthest if they all lie on one side.
            let range = unseen.or(self.as_unseen());
            (lower, upper) = (range.least, range.most);
            if let Some(total) = self
                .total
                .checked_add(unseen.count())
                .filter(|total| *total < u64::MAX)
            {
                let rank = nearest_rank(fraction, total);
                if rank > unseen.count() {
                    lower = self.at_rank(rank - unseen.count())?[1];
                }
                if rank <= self.total {
                    upper = self.at_rank(rank)?[2];
                }
            }
        }
        Some(Measure::between(
            Number::saturating(value),
            Number::saturating(lower),
            Number::saturating(upper),
        ))
    }

    pub(super) fn write(&self, out: &mut Writer) {
        out.put(&self.values.len());
        self.values
            .iter()
            .fold(out, |out, (value, weight)| out.put(value).put(weight));
    }

    pub(super) fn read(input: &mut Reader<'_>) -> Loaded<Self> {
        let mut quantiles = Self::default();
        for _ in 0..input.get::<u64>()? {
            quantiles.add(input.get()?, input.get()?);
        }
        Ok(quantiles)
    }
}

/// ⌈`fraction` × `total`⌉, and at least 1.
fn nearest_rank(fraction: Number, total: u64) -> u64 {
    let rank = fraction
        .times(Number::whole(total.into()))
        .and_then(|rank| rank.rounded(0, Rounding::Up).decimal());
    rank.and_then(|rank| u64::try_from(rank.units).ok())
        .map_or(total, |rank| rank.min(total))
        .max(1)
}
