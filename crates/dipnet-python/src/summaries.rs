//! The summaries as Python's classes.
//!
//! `shapes` has a macro for each group of methods, such as those of a summary that merges, and each
//! family's file says which groups its classes have. `feed` takes items to the library, and `keyed`
//! chooses the type of those that a summary holds.

#[macro_use]
mod feed;
#[macro_use]
mod keyed;
#[macro_use]
mod shapes;

mod distinct;
mod filters;
mod frequency;
mod key;
mod quantiles;
mod sampling;
mod shared;
mod window;

use pyo3::prelude::*;

pub(crate) fn add_classes(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<distinct::HyperLogLog>()?;
    module.add_class::<distinct::Kmv>()?;
    module.add_class::<distinct::LshIndex>()?;
    module.add_class::<distinct::MinHash>()?;
    module.add_class::<distinct::Overlap>()?;
    module.add_class::<filters::BlockedBloom>()?;
    module.add_class::<filters::Bloom>()?;
    module.add_class::<filters::Cuckoo>()?;
    module.add_class::<filters::ScalableBloom>()?;
    module.add_class::<frequency::CountMin>()?;
    module.add_class::<frequency::CountSketch>()?;
    module.add_class::<frequency::MisraGries>()?;
    module.add_class::<frequency::SpaceSaving>()?;
    module.add_class::<quantiles::DdSketch>()?;
    module.add_class::<quantiles::Kll>()?;
    module.add_class::<sampling::Reservoir>()?;
    module.add_class::<sampling::WeightedReservoir>()?;
    module.add_class::<window::Dgim>()
}
