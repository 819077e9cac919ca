//! Random samples of a stream.

use dipnet::{Key, sampling};
use pyo3::prelude::*;
use pyo3::types::PyType;

use super::key::{Held, KeyType};
use super::keyed::Holds;
use crate::answer::{Answer, ToAnswer, list};
use crate::seed::Seed;

macro_rules! reservoir {
    ($(#[$meta:meta])* $class:ident) => {
        impl<K: Held + Key + Clone + Send> Holds for sampling::$class<K> {
            type Key = K;
        }

        class! { $(#[$meta])* $class(keyed!(sampling::$class, f64)) via each_key }
        constructors! { $class: sampling::$class<_>;
            /// A reservoir that keeps `size` items. Calling the class does the same.
            fn new(size: usize; seed) with key_type;
        }
        merges!($class via each_key);
        holds_keys!($class);
        forward! { $class via each_key;
            /// The most items that the sample holds.
            fn size();
            /// The number of items in the stream, or the sum of their weights.
            fn total();
            /// The seed of the random draws.
            fn seed();
        }

        #[pymethods]
        impl $class {
            #[new]
            #[classmethod]
            #[pyo3(
                signature = (size, seed = Seed::DEFAULT, *, key_type = None),
                text_signature = "(size, seed=0, *, key_type=None)"
            )]
            fn call(class: &Bound<'_, PyType>, size: usize, seed: Seed, key_type: Option<KeyType>) -> PyResult<Self> {
                Self::new(class, size, seed, key_type)
            }
        }
    };
}

reservoir! {
    /// A fair sample of `size` items, from a stream of any length.
    ///
    /// Every set of that size is equally likely. Parts that merge need seeds of their own: see `fresh`.
    Reservoir
}
updates!(Reservoir);
forward! { Reservoir via each_key;
    /// The items of the sample.
    fn sample() as list;
}

#[pymethods]
impl Reservoir {
    /// How many items of the whole stream `predicate` is true of, judged by the sample.
    fn count_where(&self, predicate: &Bound<'_, PyAny>) -> PyResult<Answer> {
        // The predicate is Python, so it is run on a copy that no lock guards.
        let copy = self.0.lock(predicate.py()).clone();
        let mut failure = Ok(());
        let mut holds = |item: PyResult<Answer>| {
            let ask = || predicate.call1((item?,))?.is_truthy();
            failure.is_ok() && ask().map_err(|error| failure = Err(error)) == Ok(true)
        };
        let count =
            each_key!(copy, reservoir => reservoir.count_where(|item| holds(item.to_answer())));
        failure.and_then(|()| count.to_answer())
    }
}

reservoir! {
    /// A sample of `size` items, drawn by weight and without replacement.
    ///
    /// Parts that merge need seeds of their own: see `fresh`.
    WeightedReservoir
}
feed_weighted_keys!(keyed!(sampling::WeightedReservoir, f64), f64);
updates!(WeightedReservoir weighted);
forward! { WeightedReservoir via each_key;
    /// The items with their weights, in the order of the draws. So the first few are a smaller sample.
    fn sample() as list;
    /// How many items were left out because their weight was not finite and positive.
    fn ignored();
}
