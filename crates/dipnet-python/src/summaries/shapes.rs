//! The methods that classes share, each group written once.
//!
//! A class is a [`Shared`](super::shared::Shared) summary. Where a macro takes `$via`, that is
//! `plain` for a summary of the library, or `each_key` for a [`Keyed`](super::keyed::Keyed) one.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyMemoryView};

macro_rules! plain {
    ($outer:expr, $summary:ident => $work:expr) => {{
        let $summary = $outer;
        $work
    }};
}

/// Declares a class, with what every summary has: bytes, pickling, copying, equality and `repr`.
macro_rules! class {
    ($(#[$meta:meta])* $class:ident($summary:ty) via $via:ident) => {
        $(#[$meta])*
        #[pyo3::pyclass(frozen, module = "dipnet")]
        pub(super) struct $class($crate::summaries::shared::Shared<$summary>);

        impl $class {
            fn wrap(summary: Result<$summary, dipnet::Error>) -> pyo3::PyResult<Self> {
                let summary = summary.map_err($crate::error::from_library)?;
                Ok(Self($crate::summaries::shared::Shared::new(summary)))
            }

            fn saved(&self, py: Python<'_>) -> Vec<u8> {
                self.0.detached(py, |summary| dipnet::Persist::to_bytes(summary))
            }
        }

        #[pymethods]
        impl $class {
            /// The summary as a checksummed file: the same bytes as in Rust.
            fn to_bytes(&self, py: Python<'_>) -> Vec<u8> {
                self.saved(py)
            }

            /// Opens what `to_bytes` wrote, here or in Rust. The bytes need not be trusted.
            #[classmethod]
            fn from_bytes(class: &Bound<'_, pyo3::types::PyType>, data: &Bound<'_, PyAny>) -> PyResult<Self> {
                let data = $crate::summaries::shapes::bytes_of(data)?;
                let data = data.as_bytes();
                Self::wrap(class.py().detach(|| dipnet::Persist::from_bytes(data)))
            }

            /// Opens a summary that was built with `Seed.secret`, which `from_bytes` refuses.
            #[classmethod]
            fn from_bytes_with_secret(class: &Bound<'_, pyo3::types::PyType>, data: &Bound<'_, PyAny>, secret: &[u8]) -> PyResult<Self> {
                let data = $crate::summaries::shapes::bytes_of(data)?;
                let (data, secret) = (data.as_bytes(), $crate::seed::secret_of(secret)?);
                Self::wrap(class.py().detach(|| dipnet::Persist::from_bytes_with_secret(data, secret)))
            }

            /// The bytes of memory that the summary holds.
            fn memory_bytes(&self, py: Python<'_>) -> usize {
                $via!(&*self.0.lock(py), summary => dipnet::MemorySize::memory_bytes(summary))
            }

            /// Empties the summary, and keeps its parameters.
            fn clear(&self, py: Python<'_>) {
                self.0.detached(py, |held| $via!(held, summary => summary.clear()));
            }

            fn __copy__(&self, py: Python<'_>) -> PyResult<Self> {
                Self::wrap(Ok(self.0.detached(py, |summary| summary.clone())))
            }

            fn __deepcopy__(&self, memo: &Bound<'_, PyAny>) -> PyResult<Self> {
                self.__copy__(memo.py())
            }

            fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, (Vec<u8>,))> {
                let saved = self.saved(py);
                // A pickle that nobody can open would be found out only when it is too late.
                let opened = py.detach(|| <$summary as dipnet::Persist>::from_bytes(&saved).map(drop));
                opened.map_err($crate::summaries::shapes::cannot_pickle)?;
                Ok((py.get_type::<Self>().getattr("from_bytes")?, (saved,)))
            }

            fn __eq__(&self, py: Python<'_>, other: &Self) -> bool {
                self.saved(py) == other.saved(py)
            }

            fn __repr__(&self, py: Python<'_>) -> String {
                let debug = format!("{:?}", *self.0.lock(py));
                debug.replace(" { ", "(").replace(", .. }", ")").replace(": ", "=")
            }
        }
    };
}

/// The constructors of the library's `$summary`, under their own names. They may take a `seed` last,
/// and a `key_type` by keyword.
macro_rules! constructors {
    ($class:ident: $summary:ty; $(
        $(#[$meta:meta])* fn $name:ident($($arg:ident: $type:ty),+ $(; $seed:ident)?) $(with $key_type:ident)?;
    )+) => {
        #[pymethods]
        impl $class {$(
            // Python takes a signature from the top of the docstring. pyo3's own would not show the 0.
            #[doc = concat!(
                stringify!($name), "($cls", $(", ", stringify!($arg),)+ $(", ", stringify!($seed), "=0",)?
                $(", *, ", stringify!($key_type), "=None",)? ")\n--\n"
            )]
            $(#[$meta])*
            #[classmethod]
            #[pyo3(
                signature = ($($arg,)+ $($seed = $crate::seed::Seed::DEFAULT,)? $(*, $key_type = None)?),
                text_signature = None
            )]
            fn $name(
                _class: &Bound<'_, pyo3::types::PyType>,
                $($arg: $type,)+
                $($seed: $crate::seed::Seed,)?
                $($key_type: Option<$crate::summaries::key::KeyType>,)?
            ) -> PyResult<Self> {
                let summary = <$summary>::$name($($arg,)+ $($seed.0)?);
                Self::wrap(summary$(.and_then(|it| $crate::summaries::keyed::Keyed::new(it, $key_type)))?)
            }
        )+}
    };
}

/// Methods that pass their arguments to the library's of the same name.
macro_rules! forward {
    ($class:ident via $via:ident; $($(#[$meta:meta])* fn $name:ident($($arg:ident: $type:ty),*) $(as $convert:path)?;)+) => {
        #[pymethods]
        impl $class {$(
            $(#[$meta])*
            fn $name(&self, py: Python<'_>, $($arg: $type),*) -> PyResult<$crate::answer::Answer> {
                $via!(&mut *self.0.lock(py), summary => forward!(@answer summary.$name($($arg),*) $(, $convert)?))
            }
        )+}
    };
    (@answer $result:expr) => { $crate::answer::ToAnswer::to_answer(&$result) };
    (@answer $result:expr, $convert:path) => { $convert($result) };
}

/// Methods that take another summary of the same class.
macro_rules! pairwise {
    ($class:ident; $($(#[$meta:meta])* fn $name:ident;)+) => {
        #[pymethods]
        impl $class {$(
            $(#[$meta])*
            fn $name(&self, py: Python<'_>, other: &Self) -> PyResult<$crate::answer::Answer> {
                self.0.with_other(py, &other.0, |ours, theirs| $crate::answer::ToAnswer::to_answer(&ours.$name(theirs)))
            }
        )+}
    };
}

macro_rules! merges {
    ($class:ident via plain) => {
        merges!($class, |ours, theirs| dipnet::Merge::merge(ours, theirs)
            .map_err($crate::error::from_library));
    };
    ($class:ident via each_key) => {
        merges!($class, $crate::summaries::keyed::Keyed::merge);
    };
    ($class:ident, $merge:expr) => {
        #[pymethods]
        impl $class {
            /// Makes this a summary of both streams. If their shapes or seeds do not go together,
            /// it raises `Error` and changes nothing.
            fn merge(&self, py: Python<'_>, other: &Self) -> PyResult<()> {
                self.0.with_other(py, &other.0, $merge)
            }

            /// An empty summary with the same parameters, which merges with this one.
            ///
            /// One that draws random numbers gets a seed of its own for each `part`, so parts that
            /// will be merged need different numbers.
            fn fresh(&self, py: Python<'_>, part: u64) -> PyResult<Self> {
                Self::wrap(Ok(self
                    .0
                    .detached(py, |summary| dipnet::Fresh::fresh(summary, part))))
            }
        }
    };
}

/// `update` and `update_batch`, and with `weighted` also their forms that take weights.
macro_rules! updates {
    (@one $class:ident) => {
        #[pymethods]
        impl $class {
            /// Takes one occurrence of `item`. `None` is skipped.
            fn update(&self, item: &Bound<'_, PyAny>) -> PyResult<()> {
                self.0.update(item)
            }
        }
    };
    ($class:ident) => {
        updates!(@one $class);

        #[pymethods]
        impl $class {
            /// Takes the items of a list, an iterator, a numpy array or a column of pandas, Polars
            /// or Arrow. Nulls are skipped, and their number is returned.
            fn update_batch(&self, items: &Bound<'_, PyAny>) -> PyResult<usize> {
                self.0.update_batch(items)
            }
        }
    };
    ($class:ident weighted) => {
        updates!(@one $class);

        #[pymethods]
        impl $class {
            /// Takes `item` with a weight. It is skipped if either is `None`.
            fn update_weighted(&self, py: Python<'_>, item: $crate::value::Value<'_>, weight: $crate::value::Value<'_>) -> PyResult<()> {
                self.0.update_weighted(py, &item, &weight)
            }

            /// Takes the items of a list, an iterator, a numpy array or a column of pandas, Polars
            /// or Arrow, each with its weight in another of the same length. Rows with a null are
            /// skipped, and their number is returned.
            #[pyo3(signature = (items, weights = None))]
            fn update_batch(&self, items: &Bound<'_, PyAny>, weights: Option<&Bound<'_, PyAny>>) -> PyResult<usize> {
                match weights {
                    Some(weights) => self.0.update_batch_weighted(items, weights),
                    None => self.0.update_batch(items),
                }
            }
        }
    };
}

/// What a class that holds keys has besides.
macro_rules! holds_keys {
    ($class:ident) => {
        #[pymethods]
        impl $class {
            /// The type of the keys: "text", "bytes", "i64", "u64", "f64" or "bool". Unless the
            /// constructor was given one, it is `None` until the first item decides.
            fn key_type(&self, py: Python<'_>) -> Option<&'static str> {
                self.0.lock(py).key_type().map(|it| it.name())
            }
        }
    };
}

/// A method that asks a class that holds keys about one of them.
macro_rules! asks_key {
    ($class:ident; $(#[$meta:meta])* fn $name:ident($key:ident) = |$summary:ident, $held:ident| $ask:expr;) => {
        #[pymethods]
        impl $class {
            $(#[$meta])*
            fn $name(&self, py: Python<'_>, $key: $crate::value::Value<'_>) -> PyResult<$crate::answer::Answer> {
                self.0.lock(py).ask(&$key, |keyed| {
                    each_key!(keyed, $summary => {
                        let held = $crate::summaries::keyed::Holds::key($summary, &$key);
                        $crate::answer::ToAnswer::to_answer(&held.map(|held| {
                            let $held = $crate::summaries::keyed::borrowed($summary, &held);
                            $ask
                        }))
                    })
                })
            }
        }
    };
}

/// The bytes of any object that has a buffer, such as the `memoryview` that a database gives.
pub(super) fn bytes_of<'py>(data: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyBytes>> {
    match data.cast::<PyBytes>() {
        Ok(bytes) => Ok(bytes.clone()),
        Err(_) => Ok(PyMemoryView::from(data)?
            .call_method0("tobytes")?
            .cast_into()?),
    }
}

pub(super) fn cannot_pickle(cause: dipnet::Error) -> PyErr {
    PyTypeError::new_err(format!(
        "this cannot be pickled, since {cause}; use to_bytes and from_bytes_with_secret"
    ))
}
