//! Quantiles and ranks.

use dipnet::{Key, Update, UpdateWeighted, quantiles};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use super::feed::{Feed, FeedWeighted};
use super::key::Held;
use super::keyed::Holds;
use crate::batch::{Piece, Run};
use crate::value::Value;

fn check_number(item: &Value<'_>) -> PyResult<()> {
    let refusal = || PyTypeError::new_err(format!("a DdSketch takes numbers, but this is {item}"));
    item.to_f64().map(drop).ok_or_else(refusal)
}

impl Feed for quantiles::DdSketch {
    #[inline]
    fn admit(&mut self, item: &Value<'_>) -> PyResult<()> {
        check_number(item)
    }

    fn admit_all(&mut self, piece: &Piece<'_>) -> PyResult<()> {
        match piece.data_type() {
            Some(data_type) if data_type.is_numeric() => Ok(()),
            _ => piece.check(check_number),
        }
    }

    #[inline]
    fn add(&mut self, item: &Value<'_>) {
        if let Some(number) = item.to_f64() {
            self.update(&number);
        }
    }

    fn add_run(&mut self, run: Run<'_>) {
        match run {
            Run::Floats(numbers) => self.update_batch(numbers),
            Run::Ints(numbers) => self.extend(numbers.iter().map(|&it| it as f64)),
            Run::Values(items) => self.extend(items.iter().filter_map(Value::to_f64)),
            _ => run.for_each(|item| self.add(item)),
        }
    }
}

impl FeedWeighted for quantiles::DdSketch {
    type Weight = u64;

    fn add_weighted(&mut self, item: &Value<'_>, weight: u64) {
        if let Some(number) = item.to_f64() {
            self.update_weighted(&number, weight);
        }
    }
}

class! {
    /// What is the median, or the 99th percentile, of some numbers?
    ///
    /// A quantile is within the share `epsilon` of the true value, for any stream. Build one by
    /// `with_error` or `with_buckets`. NaN is counted by `ignored`, and by nothing else.
    DdSketch(quantiles::DdSketch) via plain
}
constructors! { DdSketch: quantiles::DdSketch;
    /// A sketch whose quantiles are within the share `epsilon` of the truth, such as 0.01.
    fn with_error(epsilon: f64);
    /// The same with a limit on its size. Past that, values near zero get wider intervals.
    fn with_buckets(epsilon: f64, max_buckets: usize);
}
updates!(DdSketch weighted);
merges!(DdSketch via plain);
forward! { DdSketch via plain;
    /// The number of values that are at most `value`.
    fn rank(value: f64);
    /// The sum of the values.
    fn sum();
    /// The mean of the values, or `None` if there are none.
    fn mean();
    /// The bound on a quantile's relative error.
    fn epsilon();
    /// The number of buckets in use.
    fn buckets();
    /// The most buckets that the values of one sign may take.
    fn max_buckets();
    /// Lowers that limit.
    fn reduce_buckets(max_buckets: usize);
}

impl<K: Held + Key + PartialOrd + Clone + Send> Holds for quantiles::Kll<K> {
    type Key = K;
    const PREFERS_FLOATS: bool = true;
}

class! {
    /// What is the median, or any quantile, of numbers or text?
    ///
    /// An interval reaches at most `epsilon` times the total to either side, in ranks, and holds with
    /// probability at least 1 - `delta`. Build one by `with_error` or `with_capacity`. Numbers are
    /// held as floats unless `key_type` says otherwise. Parts that merge need seeds of their own:
    /// see `fresh`.
    Kll(keyed!(quantiles::Kll, f64)) via each_key
}
constructors! { Kll: quantiles::Kll<_>;
    /// A sketch that keeps the class's guarantee for this `epsilon` and `delta`.
    fn with_error(epsilon: f64, delta: f64; seed) with key_type;
    /// A sketch that is exact up to this many items. At 200, intervals are about 1% of the ranks.
    fn with_capacity(capacity: usize; seed) with key_type;
}
updates!(Kll);
merges!(Kll via each_key);
holds_keys!(Kll);
asks_key! { Kll;
    /// The number of items that are at most `item`.
    fn rank(item) = |sketch, key| sketch.rank(&key.to_owned());
}
forward! { Kll via each_key;
    /// The most that an interval reaches to either side, as a share of the ranks.
    fn epsilon();
    /// The most that the probability of an interval's failure can be.
    fn delta();
    /// The number of items up to which the sketch is exact.
    fn capacity();
    /// The number of items held now.
    fn retained();
    /// The seed of the random draws.
    fn seed();
}

macro_rules! orders {
    ($class:ident via $via:ident) => {
        forward! { $class via $via;
            /// The quantile `q`, from 0 to 1, or `None` if the sketch is empty.
            fn quantile(q: f64);
            /// The item of this rank, from 1, or `None` if there is none.
            fn at_rank(rank: u64);
            /// The least item, or `None` if the sketch is empty.
            fn min();
            /// The greatest item, or `None` if the sketch is empty.
            fn max();
            /// The number of items, or the sum of their weights.
            fn total();
            /// The same for the NaNs, which no other answer counts.
            fn ignored();
        }
    };
}
orders!(DdSketch via plain);
orders!(Kll via each_key);
