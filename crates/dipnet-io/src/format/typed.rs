//! What the formats that store typed columns share: Parquet, and tables in memory.
//!
//! Their readers fill a block with the [`Cells`] of each column, and one decoder makes batches of
//! those. So a value means the same in either.

mod cells;
mod decoder;
mod fields;
mod kind;

pub use self::cells::Cells;
#[cfg(feature = "parquet")]
pub(crate) use self::cells::{NULL, Values};
pub(crate) use self::decoder::TypedDecoder;
pub use self::fields::TypedField;
pub(crate) use self::fields::{find, project, schema};
pub use self::kind::Kind;
