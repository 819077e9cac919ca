//! Tests of the filters against exact sets.

mod blocked;
mod bloom;
mod every_filter;
mod parquet;
