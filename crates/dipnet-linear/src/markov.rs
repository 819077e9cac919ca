//! The size and the bound that every form of Count-Min shares.
//!
//! By Markov's inequality, one row is over e times its expected excess with probability at most
//! 1/e, and the least of the rows is over only if all are.

use core::f64::consts::E;

use dipnet_core::{
    Error, Estimate,
    internal::{check, estimate},
};
use dipnet_hash::internal::MAX_WIDTH;

use crate::table::Table;

/// The width and depth for a goal, where `columns` is the width that `epsilon` calls for.
pub(crate) fn shape_for(
    epsilon: f64,
    delta: f64,
    queries: u64,
    columns: f64,
) -> Result<(usize, usize), Error> {
    check::fraction("epsilon", epsilon)?;
    check::fraction("delta", delta)?;
    check::range("queries", queries, 1..=u64::MAX)?;
    let width = check::size_for("epsilon", epsilon, columns, "columns", MAX_WIDTH)?;
    let depth = libm::ceil(libm::log(queries as f64) - libm::log(delta));
    Ok((width, depth as usize))
}

/// What a shape guarantees, kept so that a query computes no exponential.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Bound {
    pub(crate) epsilon: f64,
    pub(crate) delta: f64,
}

// Neither field is ever NaN.
impl Eq for Bound {}

impl Bound {
    pub(crate) fn of(table: &Table) -> Self {
        Self {
            epsilon: E * table.collision_probability(),
            delta: libm::exp(-(table.depth() as f64)),
        }
    }

    /// The interval of an item that has at most `upper`, which is no more than its least cell.
    #[inline]
    pub(crate) fn below(&self, upper: u64, total: u64) -> Estimate<u64> {
        if upper == 0 {
            return estimate::exact(0);
        }
        let excess = (self.epsilon * total as f64) as u64;
        let confidence = estimate::failing_at_most(self.delta);
        estimate::within(upper, upper.saturating_sub(excess), upper, confidence)
    }
}
