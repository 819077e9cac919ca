//! The loader of every summary, and the reader of Parquet's filters.

#![no_main]

#[path = "../../../../crates/dipnet/tests/it/forged/exercise.rs"]
mod exercise;

use dipnet::filters::ParquetBloom;
use dipnet::internal::envelope::MAGIC;
use dipnet_testkit::reseal;

libfuzzer_sys::fuzz_target!(
    init: dipnet_fuzz::write_seeds([ParquetBloom::with_bytes(32).unwrap().to_parquet()]),
    |bytes: &[u8]| {
        if bytes.starts_with(&MAGIC) {
            exercise::any_summary(&reseal(bytes));
        } else {
            exercise::parquet_filter(bytes);
        }
    }
);
