//! The bins that are shown, and their counts.

use super::scale::{LOG_ZERO, coarser, edge, log_edge, mirrored};
use super::{Binning, Bins, EXPONENTS};
use crate::aggregate::{Evidence, count_measure};
use crate::base::{Measure, Number};

/// The edges that some histograms share, so that their bins can be compared.
#[derive(Debug)]
pub(crate) struct Edges {
    /// In ascending order, each with the index of the first fine bin that is not below it.
    edges: Vec<(i64, Number)>,
    /// That of the width of those fine bins.
    exponent: i32,
}

/// The multiples of `step` that enclose `ends`, if they make at most `bins` bins.
fn multiples(ends: [i64; 2], step: i64, bins: usize) -> Option<impl Iterator<Item = i64>> {
    let [first, last] = ends.map(|end| end.div_euclid(step));
    (last - first < bins as i64).then(|| (first..=last + 1).map(move |count| count * step))
}

/// The least and the greatest of `indexes`.
fn ends(indexes: impl Iterator<Item = i64>) -> Option<[i64; 2]> {
    (indexes.map(|index| [index; 2])).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
}

impl Edges {
    /// The finest round edges for all the histograms that `all` gives, unless they are empty.
    pub(crate) fn of<'a, I>(all: impl Fn() -> I, binning: Binning) -> Option<Self>
    where
        I: Iterator<Item = &'a Bins>,
    {
        if binning.is_log {
            let indexes = || all().flat_map(|bins| &bins.weights).map(|bin| bin.0);
            let positive = ends(indexes().filter(|index| *index > LOG_ZERO));
            let [least, _] = ends(indexes())?;
            let has_zero = indexes().any(|index| index == LOG_ZERO);
            return Some(Self::logarithmic(least, has_zero, positive, binning.bins));
        }
        let places = all().map(|bins| bins.places).max()?;
        let finest = all()
            .map(|bins| bins.exponent)
            .max()?
            .max(-i32::from(places));
        let ends = ends(all().flat_map(|bins| {
            (bins.ends().into_iter().flatten()).map(move |end| bins.index_at(end, finest))
        }))?;
        let mut widths = (finest..).flat_map(|exponent| [1, 2, 5].map(|step| (step, exponent)));
        widths.find_map(|(step, exponent)| {
            let ends = ends.map(|end| coarser(end, exponent.abs_diff(finest)));
            let edges = multiples(ends, step, binning.bins)?;
            let edges = edges.map(|index| (index, edge(index, exponent.into())));
            Some(Self {
                edges: edges.collect(),
                exponent,
            })
        })
    }

    /// Edges at 1, 2 and 5 in each decade, or else at powers of ten. Zeros have a bin before those,
    /// and all negative values one before that.
    fn logarithmic(least: i64, has_zero: bool, positive: Option<[i64; 2]>, bins: usize) -> Self {
        let mut edges = Vec::new();
        if least < LOG_ZERO {
            edges.push((least, log_edge(mirrored(least) + 1).negated()));
        }
        if least <= LOG_ZERO {
            edges.push((LOG_ZERO, Number::ZERO));
        }
        let bins = bins.saturating_sub(edges.len()).max(2);
        let mut steps = [1].into_iter().chain((3..).step_by(3));
        match positive.and_then(|ends| steps.find_map(|step| multiples(ends, step, bins))) {
            Some(indexes) => edges.extend(indexes.map(|index| (index, log_edge(index)))),
            None => edges.extend(has_zero.then(|| (0, log_edge(0)))),
        }
        Self {
            edges,
            exponent: *EXPONENTS.start(),
        }
    }

    /// The weight of `bins` between each edge and the next.
    fn weights(&self, bins: Option<&Bins>) -> Vec<u64> {
        let mut weights = vec![0u64; self.edges.len() - 1];
        if let Some(bins) = bins {
            for &(index, weight) in &bins.weights {
                let index = bins.index_at(index, self.exponent);
                let sum = &mut weights[self.edges.partition_point(|edge| edge.0 <= index) - 1];
                *sum = sum.saturating_add(weight);
            }
        }
        weights
    }
}

impl Evidence<'_, Bins> {
    /// The edges and the count of each bin, from the first that holds something to the last.
    /// `edges` must have been made for these bins among others.
    pub(crate) fn counts(&self, edges: &Edges, decimals: u8) -> Vec<([Number; 2], Measure)> {
        let [held, at_edge] = [Some(self.held), self.edge].map(|bins| edges.weights(bins));
        let is_used = |&bin: &usize| held[bin] > 0 || at_edge[bin] > 0;
        let mut used = (0..held.len()).filter(is_used);
        let Some(first) = used.next() else {
            return Vec::new();
        };
        let count = |bin: usize| {
            let value = held[bin].saturating_add(self.likely(at_edge[bin]));
            let upper = held[bin].saturating_add(at_edge[bin]);
            let upper = upper.saturating_add(self.dropped.count());
            let count = count_measure(value, held[bin], upper, decimals);
            ([bin, bin + 1].map(|at| edges.edges[at].1), count)
        };
        (first..=used.next_back().unwrap_or(first))
            .map(count)
            .collect()
    }
}
