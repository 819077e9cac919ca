//! What a group keeps for each aggregate, and the functions that answer from it.
//!
//! An aggregate is one file. It has an [`Accumulator`], unless it answers from another's, and a
//! table of its SQL functions. The two lists below name each once.

mod accumulator;
mod bins;
mod count;
mod distinct;
mod edge;
mod entropy;
mod evidence;
mod extreme;
mod frequencies;
mod function;
mod hashes;
mod kinds;
mod membership;
mod moment;
mod net_weight;
mod placed;
mod profile;
mod quantiles;
mod rows;
mod sample;
mod states;
mod sum;
mod top;
mod variance;

pub(crate) use accumulator::{Accumulator, CACHED_BYTES, Context, Prefetch, usable};
pub(crate) use bins::{BIN_COUNTS, BinEdges, Binning, Bins};
pub(crate) use count::Count;
pub(crate) use distinct::Distinct;
pub(crate) use edge::AtEdge;
pub(crate) use evidence::{Dropped, Evidence, count_measure, mass_of};
pub(crate) use extreme::{Max, Min};
pub use frequencies::Sketch;
pub(crate) use frequencies::{AskedKeys, Frequencies, sketch_width};
pub(crate) use function::{AggregateFunction, Operand};
pub(crate) use hashes::{Hashes, unbounded_sketch, widened};
pub(crate) use membership::{FilterSize, Membership, percent};
pub(crate) use net_weight::NetWeight;
pub(crate) use placed::{Parts, Placed};
pub(crate) use profile::{
    Cell, Cells, LEAST_FIELD_BYTES, MOST_DESCRIBED, Profiles, Profiling, description_columns,
};
pub(crate) use quantiles::Quantiles;
pub(crate) use rows::{Columns, Input, Inputs, OperandColumns, Rows, blocks};
pub(crate) use sample::{Sample, SampleSize};
pub(crate) use states::{AnyStates, Listed, OVERLAPPED, SHARED_BYTES};
pub(crate) use sum::Sum;
pub(crate) use top::Top;
pub(crate) use variance::Variance;

kinds::accumulators!(
    Bins,
    Count,
    Distinct,
    Frequencies,
    Hashes,
    Max,
    Membership,
    Min,
    NetWeight,
    Profiles,
    Quantiles,
    Sample,
    Sum,
    Top,
    Variance
);

/// Every aggregate that SQL can call.
pub(crate) fn aggregate_functions() -> impl Iterator<Item = &'static AggregateFunction> {
    let tables = [
        count::FUNCTIONS,
        distinct::FUNCTIONS,
        sum::FUNCTIONS,
        extreme::FUNCTIONS,
        variance::FUNCTIONS,
        quantiles::FUNCTIONS,
        top::FUNCTIONS,
        entropy::FUNCTIONS,
        moment::FUNCTIONS,
    ];
    tables.into_iter().flatten()
}
