//! How often items occur, and which occur most.

use dipnet::{Item, Key, counters, linear};
use pyo3::prelude::*;

use super::key::{Held, Real};
use super::keyed::Holds;
use crate::answer::{Answer, ToAnswer, list};
use crate::error::from_library;
use crate::value::Value;

/// A table of counters that items are hashed to.
macro_rules! linear_sketch {
    ($(#[$meta:meta])* $class:ident) => {
        class! { $(#[$meta])* $class(linear::$class) via plain }
        constructors! { $class: linear::$class;
            /// A sketch that keeps the class's guarantee for this `epsilon` and `delta`.
            fn with_error(epsilon: f64, delta: f64; seed);
            /// A sketch of `depth` rows of `width` counters.
            fn with_shape(width: usize, depth: usize; seed);
        }
        feed_hashes!(linear::$class, i64);
        updates!($class weighted);
        merges!($class via plain);
        pairwise! { $class;
            /// Takes the stream of `other` out of this one.
            fn subtract;
        }
        forward! { $class via plain;
            /// The sum of all weights.
            fn total();
            /// The error in the class's guarantee.
            fn epsilon();
            /// The most that the probability of a larger error can be.
            fn delta();
            /// The counters in a row.
            fn width();
            /// The number of rows.
            fn depth();
            /// The seed that chose the hash functions.
            fn seed();
        }

        #[pymethods]
        impl $class {
            /// The total weight of `item`.
            fn frequency(&self, py: Python<'_>, item: Value<'_>) -> PyResult<Answer> {
                self.0.lock(py).frequency(item.present()?).to_answer()
            }
        }
    };
}

linear_sketch! {
    /// How often did any item occur?
    ///
    /// An estimate is never below the truth, and is more than `epsilon` times the total above it with
    /// probability at most `delta`. Weights may be negative, if no item's total is when you ask. Build
    /// one by `with_error` or `with_shape`. Merging gives the same state as one pass.
    CountMin
}
constructors! { CountMin: linear::CountMin;
    /// As `with_error`, but `delta` is the probability that any of so many answers fails.
    fn with_error_for_queries(epsilon: f64, delta: f64, queries: u64; seed);
}

linear_sketch! {
    /// What is any item's total, where totals may be negative?
    ///
    /// An estimate is off by more than `epsilon` times the root of `second_moment` with probability
    /// at most `delta`. Build one by `with_error` or `with_shape`. Merging gives the same state as
    /// one pass.
    CountSketch
}
constructors! { CountSketch: linear::CountSketch;
    /// A sketch whose `second_moment` is off by more than the share `epsilon` with probability at
    /// most `delta`.
    fn with_error_for_moments(epsilon: f64, delta: f64; seed);
}
forward! { CountSketch via plain;
    /// The sum of all items' squared totals.
    fn second_moment();
}
pairwise! { CountSketch;
    /// The sum over all items of their total here times their total in `other`: the size of a join.
    fn inner_product;
}

fn rows(ranked: Result<Vec<impl ToAnswer>, dipnet::Error>) -> PyResult<Answer> {
    list(ranked.map_err(from_library)?)
}

/// A table of the keys that occur most.
macro_rules! counters {
    ($(#[$meta:meta])* $class:ident) => {
        impl<K: Held + Key + Item + Eq + Clone + Send> Holds for counters::$class<K> {
            type Key = K;
        }

        class! { $(#[$meta])* $class(keyed!(counters::$class, Real)) via each_key }
        constructors! { $class: counters::$class<_>;
            /// A summary whose counts are off by at most `epsilon` times the total.
            fn with_error(epsilon: f64) with key_type;
            /// A summary that holds this many keys.
            fn with_capacity(counters: usize) with key_type;
        }
        feed_weighted_keys!(keyed!(counters::$class, Real), u64);
        updates!($class weighted);
        merges!($class via each_key);
        holds_keys!($class);
        asks_key! { $class;
            /// The total weight of `item`, held or not.
            fn frequency(item) = |summary, key| summary.frequency(key);
        }
        forward! { $class via each_key;
            /// The `n` most frequent keys, the most frequent first.
            fn top(n: usize) as list;
            /// Every key that may have at least the share `phi` of the total.
            fn heavy_hitters(phi: f64) as rows;
            /// Every key that is held, with its frequency, in no order.
            fn iter() as list;
            /// The sum of all weights.
            fn total();
            /// The most that any count is off by now.
            fn max_error();
            /// The most that a count can be off by, as a share of the total.
            fn epsilon();
            /// The most keys that the summary holds.
            fn capacity();
            /// Lowers the capacity.
            fn reduce_capacity(counters: usize);
        }
    };
}

counters! {
    /// Which items are the most frequent?
    ///
    /// An estimate is never above the truth, and at most `epsilon` times the total below it, for any
    /// stream. Build one by `with_error` or `with_capacity`. Merging keeps the bound.
    MisraGries
}

counters! {
    /// Which items are the most frequent?
    ///
    /// An estimate is never below the truth, and at most `epsilon` times the total above it, for any
    /// stream. Build one by `with_error` or `with_capacity`. Merging keeps the bound.
    SpaceSaving
}
