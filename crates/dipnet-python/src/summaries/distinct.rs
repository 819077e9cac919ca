//! Distinct counts, and the similarity of sets.

use dipnet::distinct;
use pyo3::prelude::*;

use super::key::Held;
use super::keyed::Holds;
use crate::answer::{Answer, ToAnswer, list};
use crate::error::from_library;
use crate::value::Value;

class! {
    /// How many different items were there? The smallest summary that tells.
    ///
    /// Build one by `with_error` or `with_precision`. Merging gives the same state as one pass.
    HyperLogLog(distinct::HyperLogLog) via plain
}
constructors! { HyperLogLog: distinct::HyperLogLog;
    /// The smallest sketch whose relative standard error is at most this, such as 0.01.
    fn with_error(standard_error: f64; seed);
    /// A sketch of 2**`precision` registers.
    fn with_precision(precision: u8; seed);
}
feed_hashes!(distinct::HyperLogLog);
updates!(HyperLogLog);
merges!(HyperLogLog via plain);
forward! { HyperLogLog via plain;
    /// The number of different items, with an interval that holds about 99% of the time.
    fn distinct();
    /// The base-2 logarithm of the number of registers.
    fn precision();
    /// Lowers the precision, as if the sketch had been built with it.
    fn reduce_precision(precision: u8);
    /// The relative standard error of a large count.
    fn standard_error();
    /// The seed that chose the hash function.
    fn seed();
}

class! {
    /// How many different items were there, and how many do two streams share?
    ///
    /// It keeps the k least hashes, so a count below k is exact. Build one by `with_error` or
    /// `with_capacity`, and compare several by `Overlap.of`. Merging gives the same state as one pass.
    Kmv(distinct::Kmv) via plain
}
constructors! { Kmv: distinct::Kmv;
    /// The smallest sketch whose relative standard error is at most this, such as 0.01.
    fn with_error(standard_error: f64; seed);
    /// A sketch that keeps this many hashes.
    fn with_capacity(capacity: usize; seed);
}
feed_hashes!(distinct::Kmv);
updates!(Kmv);
merges!(Kmv via plain);
pairwise! { Kmv;
    /// The number of different items that are here and not in `other`.
    fn difference;
}
forward! { Kmv via plain;
    /// The number of different items, with an interval that holds about 99% of the time.
    fn distinct();
    /// The most hashes that the sketch keeps.
    fn capacity();
    /// Lowers the capacity, as if the sketch had been built with it.
    fn reduce_capacity(capacity: usize);
    /// The relative standard error of a large count.
    fn standard_error();
    /// The seed that chose the hash function.
    fn seed();
}

/// How the sets of some `Kmv` sketches overlap. Build one by `Overlap.of`.
#[pyclass(frozen, module = "dipnet")]
pub(super) struct Overlap(distinct::Overlap);

#[pymethods]
impl Overlap {
    /// Compares sketches that have the same seed.
    #[staticmethod]
    fn of(sketches: &Bound<'_, PyAny>) -> PyResult<Self> {
        let copy = |sketch: PyResult<Bound<'_, PyAny>>| {
            let sketch = sketch?.cast_into::<Kmv>()?;
            Ok(sketch.get().0.lock(sketch.py()).clone())
        };
        let copies = sketches
            .try_iter()?
            .map(copy)
            .collect::<PyResult<Vec<_>>>()?;
        distinct::Overlap::of(&copies)
            .map(Self)
            .map_err(from_library)
    }

    /// The number of items that are in every set.
    fn intersection(&self) -> PyResult<Answer> {
        self.0.intersection().to_answer()
    }

    /// The number of items that are in any set.
    fn union(&self) -> PyResult<Answer> {
        self.0.union().to_answer()
    }

    /// The intersection as a share of the union, or `None` if all sets are empty.
    fn jaccard(&self) -> PyResult<Answer> {
        self.0.jaccard().to_answer()
    }

    fn __repr__(&self) -> String {
        let (intersection, union) = (self.0.intersection().value(), self.0.union().value());
        format!("Overlap(intersection={intersection}, union={union})")
    }
}

class! {
    /// How similar are two sets? A signature of one set, which an `LshIndex` can also search for.
    ///
    /// Build one by `with_error` or `with_hashes`. Merging gives the signature of the union.
    MinHash(distinct::MinHash) via plain
}
constructors! { MinHash: distinct::MinHash;
    /// The smallest signature whose similarities have at most this standard error.
    fn with_error(standard_error: f64; seed);
    /// A signature of this many hashes.
    fn with_hashes(hashes: usize; seed);
}
feed_hashes!(distinct::MinHash);
updates!(MinHash);
merges!(MinHash via plain);
pairwise! { MinHash;
    /// The two sets' intersection as a share of their union, or `None` if both are empty.
    fn jaccard;
}
forward! { MinHash via plain;
    /// The number of hashes.
    fn hashes();
    /// The most that a similarity's standard error can be.
    fn standard_error();
    /// The seed that chose the hash functions.
    fn seed();
}

impl<K: Held + dipnet::Key + Clone + Send> Holds for distinct::LshIndex<K> {
    type Key = K;
}

class! {
    /// Which of many sets are similar to this one? It finds them by their `MinHash` signatures.
    ///
    /// Build one by `with_threshold`. Less similar sets are candidates too, ever more rarely, so
    /// confirm each by `MinHash.jaccard`. Indexes do not merge.
    LshIndex(keyed!(distinct::LshIndex, f64)) via each_key
}
constructors! { LshIndex: distinct::LshIndex<_>;
    /// An index for signatures of `hashes` hashes, which finds a set of similarity `jaccard` with
    /// probability at least `recall`.
    fn with_threshold(jaccard: f64, recall: f64, hashes: usize) with key_type;
}
holds_keys!(LshIndex);
forward! { LshIndex via each_key;
    /// About the probability that a set of this similarity is a candidate.
    fn recall_at(jaccard: f64);
    /// The number of hashes in each signature.
    fn hashes();
    /// The number of bands that a signature is cut into.
    fn bands();
    /// The number of hashes in a band.
    fn rows();
    /// The seed of the signatures, or `None` while the index holds none.
    fn seed();
}

fn insert<K: Held>(
    index: &mut distinct::LshIndex<K>,
    key: &Value<'_>,
    signature: &distinct::MinHash,
) -> PyResult<()> {
    let key = K::owned(key);
    (key.map_or(Ok(()), |key| index.insert(key, signature))).map_err(from_library)
}

#[pymethods]
impl LshIndex {
    /// Adds a set under `key`. A key that is inserted twice is held twice.
    fn insert(&self, py: Python<'_>, key: Value<'_>, signature: &MinHash) -> PyResult<()> {
        let signature = signature.0.lock(py).clone();
        let mut keyed = self.0.lock(py);
        keyed.admit_key(key.present()?)?;
        each_key!(&mut *keyed, index => insert(index, &key, &signature))
    }

    /// The keys of the sets that may be similar, in the order in which they were inserted.
    fn candidates(&self, py: Python<'_>, signature: &MinHash) -> PyResult<Answer> {
        let signature = signature.0.lock(py).clone();
        each_key!(&*self.0.lock(py), index => list(index.candidates(&signature).map_err(from_library)?))
    }

    fn __len__(&self, py: Python<'_>) -> usize {
        each_key!(&*self.0.lock(py), index => index.len())
    }
}
