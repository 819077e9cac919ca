//! One module for each experiment.

mod count_min_uniform;

use super::Experiment;

/// Every experiment, in the order of the report.
pub(super) const ALL: &[Experiment] = &[count_min_uniform::EXPERIMENT];
