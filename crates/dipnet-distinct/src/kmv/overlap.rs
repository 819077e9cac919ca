use alloc::vec::Vec;

use dipnet_core::{
    Error, Estimate,
    internal::{error, estimate},
};
use dipnet_hash::internal::check_same_seed;

use super::{
    Kmv,
    estimator::{kmv_distinct, scaled_up},
};
use crate::interval::{CONFIDENCE, least_proportion};

/// How many different items do several streams have in all, and how many are in every one?
///
/// Parties agree on a seed, sketch their own streams with a [`Kmv`], and send only the sketches.
///
/// ```
/// use dipnet_distinct::{Kmv, Overlap, prelude::*};
///
/// let mut ours = Kmv::with_error(0.01, Seed::new(2026))?;
/// let mut theirs = ours.clone();
/// ours.extend(0..60_000);
/// theirs.extend(40_000..100_000);
///
/// let received = Kmv::from_bytes(&theirs.to_bytes())?;
/// let overlap = Overlap::of([&ours, &received])?;
/// assert!(overlap.union().contains(100_000));
/// assert!(overlap.intersection().contains(20_000));
/// assert!(overlap.jaccard().is_some_and(|similarity| similarity.contains(0.2)));
/// # Ok::<(), dipnet_distinct::Error>(())
/// ```
///
/// # Guarantee
///
/// If every sketch is below its capacity, all three answers are exact. Otherwise each interval
/// holds about 99% of the time or more. The intersection's relative standard error is at most about
/// 1/√(k·J), for capacity k and Jaccard similarity J. So an overlap under 1/k of the union may not
/// show, and its interval then starts at 0.
///
/// A sketch is not private: whoever knows its seed can test guesses against the hashes in it.
///
/// # Cost
///
/// One sort of the sketches' hashes. Each question then takes constant time.
///
/// # Source
///
/// Dasgupta, Lang, Rhodes and Thaler, "A framework for estimating stream expression
/// cardinalities", 2016.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Overlap {
    // Below the least of the k-th hashes every sketch is complete, so there they hold one uniform
    // sample of the union, and know which streams have each item of it. Counting in that sample
    // cannot go negative, as subtracting estimates does.
    threshold: Option<u64>,
    in_any: usize,
    in_all: usize,
    /// The size of the smallest stream that is known exactly.
    most_in_all: u64,
}

impl Overlap {
    /// Compares any number of `sketches`. Their capacities may differ.
    ///
    /// # Errors
    ///
    /// If there is no sketch, or their seeds differ.
    pub fn of<'a>(sketches: impl IntoIterator<Item = &'a Kmv>) -> Result<Self, Error> {
        let sketches: Vec<&Kmv> = sketches.into_iter().collect();
        let Some(first) = sketches.first() else {
            return Err(error::parameter("the number of sketches", 0, "at least 1"));
        };
        for sketch in &sketches {
            check_same_seed(first.seed, sketch.seed)?;
        }
        let parts = || sketches.iter().map(|sketch| &sketch.least);
        let threshold = parts().filter_map(|part| part.kth()).min();
        let mut sample: Vec<u64> = parts().flat_map(|part| part.hashes()).copied().collect();
        sample.retain(|&hash| threshold.is_none_or(|threshold| hash < threshold));
        sample.sort_unstable();
        let copies = || sample.chunk_by(|a, b| a == b).map(<[u64]>::len);
        let complete = parts().filter(|part| part.kth().is_none());
        Ok(Self {
            threshold,
            in_any: copies().count(),
            in_all: copies().filter(|&copies| copies == sketches.len()).count(),
            most_in_all: complete
                .map(|part| part.hashes().len() as u64)
                .fold(u64::MAX, u64::min),
        })
    }

    /// The number of different items that are in any of the streams. It draws on more hashes than a
    /// merged sketch keeps, so it is at least as accurate.
    pub fn union(&self) -> Estimate<u64> {
        match self.threshold {
            Some(threshold) => kmv_distinct(self.in_any + 1, threshold),
            None => estimate::exact(self.in_any as u64),
        }
    }

    /// The number of different items that are in all of the streams.
    pub fn intersection(&self) -> Estimate<u64> {
        match self.threshold {
            Some(threshold) if self.most_in_all > 0 => {
                let scaled = scaled_up(self.in_all, threshold);
                let upper = scaled.upper().min(self.most_in_all);
                estimate::within(scaled.value(), scaled.lower().min(upper), upper, CONFIDENCE)
            }
            _ => estimate::exact(self.in_all as u64),
        }
    }

    /// The Jaccard similarity: the intersection as a share of the union, from 0 to 1. `None` if
    /// every stream is empty.
    pub fn jaccard(&self) -> Option<Estimate<f64>> {
        if self.in_any == 0 {
            return None;
        }
        let share = self.in_all as f64 / self.in_any as f64;
        if self.threshold.is_none() || self.most_in_all == 0 {
            return Some(estimate::exact(share));
        }
        let in_some = self.in_any - self.in_all;
        let lower = least_proportion(self.in_all, in_some);
        let upper = 1.0 - least_proportion(in_some, self.in_all);
        Some(estimate::within(share, lower, upper, CONFIDENCE))
    }
}
