//! Filters, which say whether an item has occurred.

use dipnet::filters;
use pyo3::prelude::*;

use crate::batch::{Batch, each_run};
use crate::error::{error, from_library};
use crate::value::Value;

macro_rules! filter {
    ($(#[$meta:meta])* $class:ident) => {
        class! { $(#[$meta])* $class(filters::$class) via plain }
        forward! { $class via plain;
            /// The share of absent items that the filter finds, as it stands now.
            fn false_positive_rate();
            /// The number of bits.
            fn bits();
            /// The seed that chose the hash functions.
            fn seed();
        }

        #[pymethods]
        impl $class {
            /// True for every item that the filter holds, and for others at its false-positive
            /// rate. `item in filter` says the same.
            fn contains(&self, py: Python<'_>, item: Value<'_>) -> bool {
                !matches!(item, Value::Null) && self.0.lock(py).contains(&item)
            }

            fn __contains__(&self, py: Python<'_>, item: Value<'_>) -> bool {
                self.contains(py, item)
            }

            /// What `contains` says of each row of a batch, as a list. A null gives false.
            fn contains_batch(&self, items: &Bound<'_, PyAny>) -> PyResult<Vec<bool>> {
                let mut rows = Vec::new();
                Batch::new(items)?.for_each(|piece| {
                    let (filter, mut found) = (self.0.lock_detached(), Vec::new());
                    piece.for_each_run(&mut |run| found.extend(each_run!(run, items => filter.contains_batch(items))));
                    let mut found = found.into_iter();
                    rows.extend(piece.presence().map(|has_item| has_item && found.next() == Some(true)));
                    Ok(())
                })?;
                Ok(rows)
            }
        }
    };
}

macro_rules! bloom_filter {
    ($(#[$meta:meta])* $class:ident) => {
        filter! { $(#[$meta])* $class }
        feed_hashes!(filters::$class);
        updates!($class);

        #[pymethods]
        impl $class {
            /// Adds `item`, and returns true if it is certainly new. `None` is skipped.
            fn insert(&self, py: Python<'_>, item: Value<'_>) -> bool {
                !matches!(item, Value::Null) && self.0.lock(py).insert(&item)
            }
        }
    };
}

macro_rules! fixed_bloom_filter {
    ($(#[$meta:meta])* $class:ident) => {
        bloom_filter! { $(#[$meta])* $class }
        constructors! { $class: filters::$class;
            /// The smallest filter whose false-positive rate is at most `rate` while it holds up to
            /// `capacity` different items.
            fn with_rate(capacity: u64, rate: f64; seed);
            /// A filter of `bits` bits, in which each item sets `hashes`.
            fn with_shape(bits: u64, hashes: u32; seed);
        }
        merges!($class via plain);
        pairwise! { $class;
            /// Keeps the bits that `other` has too. Every item that was in both is still found.
            fn intersect;
        }
        forward! { $class via plain;
            /// The number of bits that each item sets.
            fn hashes();
        }
    };
}

fixed_bloom_filter! {
    /// Has this item occurred? A no is certain, and a yes is wrong at a rate that you choose.
    ///
    /// Build one by `with_rate` or `with_shape`. Merging gives the same state as one pass.
    Bloom
}
forward! { Bloom via plain;
    /// How many different items were inserted, judged by the bits that are set.
    fn distinct();
}

fixed_bloom_filter! {
    /// A `Bloom` filter that is faster and a little larger: an item's bits lie side by side.
    ///
    /// Build one by `with_rate` or `with_shape`. Merging gives the same state as one pass.
    BlockedBloom
}

bloom_filter! {
    /// A `Bloom` filter that grows, for when you cannot say how many items there will be.
    ///
    /// Build one by `with_rate`. Filters do not merge.
    ScalableBloom
}
constructors! { ScalableBloom: filters::ScalableBloom;
    /// A filter whose false-positive rate is at most `rate` at any size, and which first grows
    /// after about `first_capacity` different items.
    fn with_rate(first_capacity: u64, rate: f64; seed);
}
forward! { ScalableBloom via plain;
    /// How many different items were inserted.
    fn distinct();
    /// The number of Bloom filters in the chain so far.
    fn stages();
}

filter! {
    /// Is this item in the set now? A filter that also lets you remove items.
    ///
    /// Each insert stores another copy, and eight copies of one item are the most that fit. Build one
    /// by `with_rate`. Filters do not merge.
    Cuckoo
}
constructors! { Cuckoo: filters::Cuckoo;
    /// The smallest filter that holds `capacity` items at a false-positive rate of at most `rate`.
    fn with_rate(capacity: u64, rate: f64; seed);
}
forward! { Cuckoo via plain;
    /// The number of items that the filter was built for.
    fn capacity();
}

#[pymethods]
impl Cuckoo {
    /// Adds one copy of `item`. If there is no room, it raises `Error` and changes nothing. `None`
    /// is skipped.
    fn insert(&self, py: Python<'_>, item: Value<'_>) -> PyResult<()> {
        match item {
            Value::Null => Ok(()),
            item => self.0.lock(py).insert(&item).map_err(from_library),
        }
    }

    /// Inserts the items of a batch, up to the first for which there is no room. Nulls are skipped,
    /// and their number is returned.
    fn insert_batch(&self, items: &Bound<'_, PyAny>) -> PyResult<usize> {
        let mut inserted = 0;
        Batch::new(items)?.for_each(|piece| {
            let mut filter = self.0.lock_detached();
            let (before, mut outcome) = (filter.len(), Ok(()));
            piece.for_each_run(&mut |run| {
                if outcome.is_ok() {
                    outcome = each_run!(run, items => filter.insert_batch(items));
                }
            });
            inserted += filter.len() - before;
            outcome.map_err(|why| {
                error(
                    "TooLarge",
                    format_args!("{why}; the {inserted} items before this one were inserted"),
                )
            })
        })
    }

    /// Removes one copy of `item`, and tells whether one was found. If `item` was never inserted,
    /// this removes another item at the false-positive rate.
    fn remove(&self, py: Python<'_>, item: Value<'_>) -> bool {
        !matches!(item, Value::Null) && self.0.lock(py).remove(&item)
    }

    fn __len__(&self, py: Python<'_>) -> usize {
        self.0.lock(py).len() as usize
    }
}
