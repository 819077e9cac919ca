use alloc::vec::Vec;

use dipnet_core::{
    Confidence, Estimate,
    internal::{envelope::Kind, estimate, rounding::add_to, stats::DEFAULT_CONFIDENCE},
};

use crate::{
    bounds,
    ranked::{Entry, Ranked, ranked_sampler},
};

const KIND: Kind = Kind {
    id: 0x0608,
    version: 1,
    name: "PrioritySampler",
};

/// What is the total weight of a subset that is chosen afterwards? Keeps the heavy items, and a
/// sample of the light ones to stand for the rest.
///
/// ```
/// use dipnet_sampling::{PrioritySampler, prelude::*};
///
/// let mut flows = PrioritySampler::new(1000, Seed::DEFAULT)?;
/// flows.extend((0..100_000).map(|flow| (flow, 100.0)));
/// flows.update_weighted(&100_000, 5e6);
///
/// let even = flows.sum_where(|flow| flow % 2 == 0);
/// assert!(even.contains(1e7) && even.upper() - even.lower() < 2e6);
/// # Ok::<(), dipnet_sampling::Error>(())
/// ```
///
/// # Guarantee
///
/// An item's priority is its weight over a uniform draw, and the sample is the
/// [`size`](Self::size) highest. Each stands for its own weight or the next priority, whichever is
/// larger, which makes the sum over any subset unbiased. The sum of everything has a relative
/// standard error of at most 1/√(size − 1), whatever the weights. A stream of at most `size` items
/// is kept whole, and its sums are certain, with an interval only as wide as rounding makes it.
///
/// # Cost
///
/// Memory for `size` + 1 items and 32 bytes beside each. An update draws one random number. Only an
/// item that is kept is copied, and takes time in proportion to log(size).
///
/// # Merging
///
/// Samplers of the same size merge to the same distribution as one pass. Build each with its own
/// [`Seed::derive`](crate::Seed::derive): the merge refuses a seed that it has met before. It
/// remembers 256 of them.
///
/// # Source
///
/// Duffield, Lund and Thorup, "Priority sampling for estimation of arbitrary subset sums", 2007.
#[derive(Clone)]
pub struct PrioritySampler<T>(Ranked<T>);

ranked_sampler!(PrioritySampler, KIND, spare: 1, divisor: |unit| unit);

impl<T> PrioritySampler<T> {
    /// The items from the highest priority down, each with the weight that it stands for.
    pub fn sample(&self) -> Vec<(&T, f64)> {
        let threshold = self.threshold();
        let adjusted = self
            .kept()
            .map(|entry| (&entry.item, entry.weight.max(threshold)));
        adjusted.collect()
    }

    /// The total weight of the items that `matches` accepts. Choose it without looking at the
    /// sample.
    pub fn sum_where(&self, mut matches: impl FnMut(&T) -> bool) -> Estimate<f64> {
        let threshold = self.threshold();
        let (mut heavy, mut light, mut light_items) = (0.0, 0.0, 0);
        let mut rounding = 0.0;
        for entry in self.kept().filter(|entry| matches(&entry.item)) {
            if entry.weight >= threshold {
                rounding += add_to(&mut heavy, entry.weight);
            } else {
                rounding += add_to(&mut light, entry.weight);
                light_items += 1;
            }
        }
        let mut seen = heavy;
        rounding += add_to(&mut seen, light);
        if !(seen + threshold).is_finite() {
            let lower = seen.min(f64::MAX);
            return estimate::within(lower, lower, f64::INFINITY, Confidence::Certain);
        }
        // Twice, because the ends are rounded too, and a step more if that is below their precision.
        let (least, most) = if rounding == 0.0 {
            (seen, seen)
        } else {
            let slack = 2.0 * rounding;
            ((seen - slack).next_down(), (seen + slack).next_up())
        };
        if threshold == 0.0 {
            return estimate::within(seen, least, most, Confidence::Certain);
        }
        // For a fixed threshold, each light item is kept on its own with probability
        // weight/threshold. The real one depends a little on the draws, hence "approximately".
        let [low, high] = bounds::expected_events(light_items);
        let sum = |light_items: f64| heavy + light_items * threshold;
        estimate::within(
            sum(light_items as f64),
            (sum(low) - (seen - least)).max(least).min(f64::MAX),
            sum(high) + (most - seen),
            Confidence::Approximately(DEFAULT_CONFIDENCE),
        )
    }

    /// The highest priority outside the sample, or 0 while nothing is outside. Every item that
    /// weighs more is in the sample.
    pub fn threshold(&self) -> f64 {
        self.0.lowest_if_full().map_or(0.0, Entry::priority)
    }

    fn kept(&self) -> impl Iterator<Item = &Entry<T>> {
        self.0.sorted().into_iter().take(self.size())
    }
}

#[cfg(test)]
mod tests {
    use dipnet_hash::Seed;

    use super::*;

    #[test]
    fn given_draws_keep_the_highest_priorities_with_adjusted_weights() {
        let mut sampler = PrioritySampler::new(2, Seed::DEFAULT).unwrap();
        for (item, weight, unit) in [
            (0, 10.0, 0.5),
            (1, 1.0, 0.125),
            (2, 4.0, 0.8),
            (3, 2.0, 0.5),
        ] {
            sampler.0.offer(weight, unit, || item);
        }
        assert_eq!(sampler.sample(), [(&0, 10.0), (&1, 5.0)]);
        assert_eq!(sampler.sum_where(|_| true).value(), 15.0);
    }
}
