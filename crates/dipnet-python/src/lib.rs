//! The compiled part of the Python package `dipnet`.
//!
//! Each module uses only those above it:
//!
//! | Module | Holds |
//! |---|---|
//! | `error`, `seed`, `answer` | exceptions, seeds, and what a question returns |
//! | `arrow` | Arrow's C interface |
//! | `value`, `batch` | one item from Python, and many from any container |
//! | `summaries` | the classes, with the methods of each shape of summary written once |
//! | `engine` | `query` and `describe`, on the driver of `dipnet-io` |

mod answer;
mod arrow;
mod batch;
mod engine;
mod error;
mod seed;
mod summaries;
mod value;

use pyo3::prelude::*;

#[pymodule]
fn _dipnet(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<answer::Estimate>()?;
    module.add_class::<seed::Seed>()?;
    module.add_class::<engine::Rows>()?;
    module.add_function(wrap_pyfunction!(engine::run, module)?)?;
    summaries::add_classes(module)
}
