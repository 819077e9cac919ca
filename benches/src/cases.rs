//! One module for each family of summaries.

mod ageing;
mod atomic;
mod count_min;
mod count_sketch;
mod counters;
mod cuckoo;
mod distinct;
mod filters;
mod kll;
mod learn;
mod matrix;
mod minhash;
mod parallel;
mod quantiles;
mod sampling;
mod scalable;
mod short;
mod window;

use crate::Case;

/// Every case, in the order of the table.
pub fn all_cases() -> Vec<Case> {
    let mut cases = Vec::new();
    cases.extend(count_min::cases());
    cases.extend(count_sketch::cases());
    cases.extend(ageing::cases());
    cases.extend(filters::cases());
    cases.extend(cuckoo::cases());
    cases.extend(scalable::cases());
    cases.extend(distinct::cases());
    cases.extend(minhash::cases());
    cases.extend(atomic::cases());
    cases.extend(counters::cases());
    cases.extend(quantiles::cases());
    cases.extend(kll::cases());
    cases.extend(sampling::cases());
    cases.extend(learn::cases());
    cases.extend(parallel::cases());
    cases.extend(window::cases());
    cases.extend(matrix::cases());
    cases.extend(short::cases());
    cases
}
