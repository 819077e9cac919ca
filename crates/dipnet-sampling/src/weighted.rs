use alloc::vec::Vec;

use dipnet_core::internal::envelope::Kind;

use crate::ranked::{Ranked, ranked_sampler};

const KIND: Kind = Kind {
    id: 0x0607,
    version: 1,
    name: "WeightedReservoir",
};

/// Which items come up in a draw by weight? Keeps a fixed number of them, without replacement.
///
/// ```
/// use dipnet_sampling::{WeightedReservoir, prelude::*};
///
/// let mut lottery = WeightedReservoir::<String>::new(2, Seed::DEFAULT)?;
/// lottery.update_weighted("small", 0.5);
/// lottery.update_weighted("enormous", 1e12);
/// lottery.update_weighted("large", 20.0);
/// lottery.update_weighted("broken", f64::NAN);
///
/// let (first, weight) = lottery.sample()[0];
/// assert_eq!((first.as_str(), weight), ("enormous", 1e12));
/// assert_eq!(lottery.ignored(), 1);
/// # Ok::<(), dipnet_sampling::Error>(())
/// ```
///
/// # Guarantee
///
/// The sample is distributed as [`size`](Self::size) draws in turn, each of which picks one of the
/// items left in proportion to its weight. Only the ratios of the weights matter, over the whole
/// range of `f64`. Each update is an item of its own, even if it equals another.
///
/// An item's chance of being somewhere in the sample is not in proportion to its weight. To
/// estimate sums, use a [`PrioritySampler`](crate::PrioritySampler).
///
/// # Cost
///
/// Memory for `size` items and 32 bytes beside each. An update draws one random number. Only an
/// item that is kept is copied, and takes time in proportion to log(size).
///
/// # Merging
///
/// Reservoirs of the same size merge to the same distribution as one pass. Build each with its own
/// [`Seed::derive`](crate::Seed::derive): the merge refuses a seed that it has met before. It
/// remembers 256 of them.
///
/// # Source
///
/// Efraimidis and Spirakis, "Weighted random sampling with a reservoir", 2006.
#[derive(Clone)]
pub struct WeightedReservoir<T>(Ranked<T>);

// The paper ranks by u^(1/weight), which underflows. Weight over an exponential draw has the same
// order.
ranked_sampler!(WeightedReservoir, KIND, spare: 0, divisor: |unit| -libm::log1p(-unit));

impl<T> WeightedReservoir<T> {
    /// The items with their weights, in the order of the draws. So the first few are a smaller
    /// sample.
    pub fn sample(&self) -> Vec<(&T, f64)> {
        let entries = self.0.sorted().into_iter();
        entries.map(|entry| (&entry.item, entry.weight)).collect()
    }
}
