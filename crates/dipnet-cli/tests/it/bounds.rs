//! What is printed, and what is not, against exact answers.
//!
//! The property tests draw streams and flags from fixed seeds. `DIPNET_CASES` sets how many cases
//! each of them runs.

mod examples;
mod faults;
mod queries;
mod questions;
mod scope;
mod streams;

use self::faults::check_cases;
use self::questions::Command;

#[test]
fn count_keeps_its_promises() {
    check_cases("count", 200, |case| questions::check(Command::Count, case));
}

#[test]
fn top_keeps_its_promises() {
    check_cases("top", 100, |case| questions::check(Command::Top, case));
}

#[test]
fn distinct_keeps_its_promises() {
    check_cases("distinct", 80, |case| {
        questions::check(Command::Distinct, case);
    });
}

#[test]
fn quantile_keeps_its_promises() {
    check_cases("quantile", 80, |case| {
        questions::check(Command::Quantile, case);
    });
}

#[test]
fn queries_keep_their_promises() {
    check_cases("query", 100, queries::check);
}

#[test]
fn sessions_and_sliding_queries_keep_their_promises() {
    check_cases("sessions", 45, |case| match case.one_in(3) {
        true => queries::check_last(case),
        false => queries::check_sessions(case),
    });
}
