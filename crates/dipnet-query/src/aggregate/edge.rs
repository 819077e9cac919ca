//! SQL's answers for a sliding window, when any part of the pane at its edge may belong.
//!
//! A pane's sum, variance or top keys say too little about those of a part of it. So a statement
//! with such an aggregate has no panes.

use super::extreme::Extreme;
use crate::aggregate::{
    Accumulators, AggregateFunction, Context, Count, Distinct, Evidence, Kind, Listed, Max, Min,
    Quantiles,
};
use crate::base::{Measure, Number};

impl Kind {
    /// Whether [`AtEdge::answer`] has bounds for it.
    pub(crate) fn is_bounded_at_edge(&self) -> bool {
        matches!(
            self,
            Self::Count(())
                | Self::Distinct(())
                | Self::Quantiles(())
                | Self::Min(())
                | Self::Max(())
        )
    }
}

/// One aggregate of a group that has records in the edge pane.
#[derive(Clone, Copy)]
pub(crate) struct AtEdge<'a> {
    /// The accumulators of the panes wholly inside, and the group's index if they have it.
    pub(crate) inside: (&'a Accumulators, Option<usize>),
    pub(crate) edge: (&'a Accumulators, usize),
    /// How much of the edge pane's time is inside the window.
    pub(crate) share: f64,
    pub(crate) context: Context,
}

impl AtEdge<'_> {
    pub(crate) fn answer(self, function: &AggregateFunction, constant: Number) -> Option<Measure> {
        match self.edge.0 {
            Accumulators::Count(_) => self.with::<Count>(|it| Some(it.measure())),
            Accumulators::Distinct(_) => self.with::<Distinct>(|it| Some(it.measure(self.context))),
            Accumulators::Quantiles(_) => {
                // Only the median has no constant.
                let fraction = function.constant.map_or(Number::scaled(5, 1), |_| constant);
                self.with::<Quantiles>(|it| it.measure(fraction))
            }
            Accumulators::Min(_) => self.with::<Min>(extreme),
            Accumulators::Max(_) => self.with::<Max>(extreme),
            _ => unreachable!("a statement with any other aggregate has no panes"),
        }
    }

    fn with<A: Listed>(
        self,
        measure: impl FnOnce(Evidence<'_, A>) -> Option<Measure>,
    ) -> Option<Measure> {
        let (inside, edge) = (self.inside.0.typed::<A>(), self.edge.0.typed::<A>());
        let empty = A::new(&inside.parameters, self.context).ok()?;
        measure(Evidence {
            edge: Some(&edge.groups[self.edge.1]),
            edge_share: self.share,
            ..Evidence::complete(self.inside.1.map_or(&empty, |index| &inside.groups[index]))
        })
    }
}

/// It lies between the extreme of the records that surely belong, and that of all that may.
fn extreme<const IS_MAX: bool>(it: Evidence<'_, Extreme<IS_MAX>>) -> Option<Measure> {
    let mut all = *it.held;
    all.offer(it.edge.and_then(|edge| edge.0));
    let (sure, possible) = (it.held.0, all.0?);
    let [lower, upper] = match IS_MAX {
        true => [sure.unwrap_or(Number::LOWEST), possible],
        false => [possible, sure.unwrap_or(Number::HIGHEST)],
    };
    let likely = sure.filter(|_| it.edge_share < 0.5).unwrap_or(possible);
    Some(Measure::between(likely, lower, upper))
}
