//! Counts over a sliding window.

use dipnet::{Update, UpdateWeighted, window};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

use super::feed::{Feed, FeedWeighted, Weight};
use crate::batch::{Piece, Run};
use crate::value::Value;

fn is_one(item: &Value<'_>) -> bool {
    matches!(item, Value::Bool(true) | Value::Int(1) | Value::Float(1.0))
}

fn check_bit(item: &Value<'_>) -> PyResult<()> {
    let message = || format!("a Dgim takes bools, or 0 and 1, but this is {item}");
    match item {
        Value::Bool(_) | Value::Int(0 | 1) | Value::Float(0.0 | 1.0) => Ok(()),
        _ if item.to_f64().is_some() => Err(PyValueError::new_err(message())),
        _ => Err(PyTypeError::new_err(message())),
    }
}

impl Feed for window::Dgim {
    fn admit(&mut self, item: &Value<'_>) -> PyResult<()> {
        check_bit(item)
    }

    fn admit_all(&mut self, piece: &Piece<'_>) -> PyResult<()> {
        match piece.data_type() {
            Some(arrow_schema::DataType::Boolean) => Ok(()),
            _ => piece.check(check_bit),
        }
    }

    fn add(&mut self, item: &Value<'_>) {
        self.update(&is_one(item));
    }

    fn add_run(&mut self, run: Run<'_>) {
        let mut bits = Vec::new();
        run.for_each(|item| bits.push(is_one(item)));
        self.update_batch(&bits);
    }
}

impl FeedWeighted for window::Dgim {
    type Weight = u64;

    fn add_weighted(&mut self, item: &Value<'_>, weight: u64) {
        self.update_weighted(&is_one(item), weight);
    }
}

class! {
    /// How many ones were there in the last k ticks?
    ///
    /// An interval holds the true count, and is at most `epsilon` times that count wide. Each update
    /// is one tick, or `update_at` names its tick, such as a second. Build one by `with_error` or
    /// `with_buckets`. Counters do not merge.
    Dgim(window::Dgim) via plain
}
constructors! { Dgim: window::Dgim;
    /// A counter over `window` ticks, whose intervals are within the share `epsilon` of the truth.
    fn with_error(window: u64, epsilon: f64);
    /// A counter over `window` ticks, with up to `per_size` buckets of each size.
    fn with_buckets(window: u64, per_size: usize);
}
updates!(Dgim weighted);
forward! { Dgim via plain;
    /// The ones in the window.
    fn count();
    /// The ones in the `last` ticks.
    fn count_last(last: u64);
    /// Moves the clock on to `tick`.
    fn advance_to(tick: u64);
    /// The newest tick.
    fn now();
    /// How many updates named a tick that was past, and so counted as now.
    fn late();
    /// The ticks in the window.
    fn window();
    /// The most that an interval's width can be, as a share of the true count.
    fn epsilon();
    /// The most buckets of one size.
    fn per_size();
    /// The number of buckets held now.
    fn buckets();
    /// Each bucket's size and last tick, the oldest first.
    fn iter_buckets() as crate::answer::list;
}

#[pymethods]
impl Dgim {
    /// Takes `item`, a bit, at this tick.
    fn update_at(&self, py: Python<'_>, tick: u64, item: Value<'_>) -> PyResult<()> {
        self.update_weighted_at(py, tick, item, Value::Int(1))
    }

    /// Takes `weight` copies of `item`, a bit, at this tick.
    fn update_weighted_at(
        &self,
        py: Python<'_>,
        tick: u64,
        item: Value<'_>,
        weight: Value<'_>,
    ) -> PyResult<()> {
        if let Some(weight) = <u64 as Weight>::of(&weight)?.filter(|_| !matches!(item, Value::Null))
        {
            check_bit(&item)?;
            self.0
                .lock(py)
                .update_weighted_at(tick, &is_one(&item), weight);
        }
        Ok(())
    }
}
