//! Seeds, which Python gives as numbers or as `Seed` objects.

use dipnet::internal::SavedSeed;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;

/// Chooses a summary's hash functions and random draws.
///
/// A number from 0 to 2**64 - 1 serves wherever a seed does. Summaries that hash their items merge
/// only if their seeds are equal. Samplers and `Kll` merge only if theirs differ.
#[pyclass(frozen, module = "dipnet")]
#[derive(Clone, Copy)]
pub(crate) struct Seed(pub(crate) dipnet::Seed);

impl Seed {
    pub(crate) const DEFAULT: Self = Self(dipnet::Seed::DEFAULT);

    pub(crate) fn is_secret(self) -> bool {
        SavedSeed::new(self.0).open(None).is_err()
    }
}

impl FromPyObject<'_, '_> for Seed {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        match object.cast::<Self>() {
            Ok(seed) => Ok(*seed.get()),
            Err(_) => object.extract().map(Self::new),
        }
    }
}

pub(crate) fn secret_of(bytes: &[u8]) -> PyResult<[u8; 16]> {
    let refusal = |_| PyValueError::new_err(format!("a secret has 16 bytes, not {}", bytes.len()));
    bytes.try_into().map_err(refusal)
}

#[pymethods]
impl Seed {
    #[new]
    fn new(number: u64) -> Self {
        Self(dipnet::Seed::new(number))
    }

    /// A seed for items that an adversary picks. Take its 16 bytes from `secrets.token_bytes`.
    ///
    /// They are never saved, so such a summary opens only by `from_bytes_with_secret`, and cannot
    /// be pickled.
    #[staticmethod]
    fn secret(secret: &[u8]) -> PyResult<Self> {
        Ok(Self(dipnet::Seed::secret(secret_of(secret)?)))
    }

    /// An unrelated seed for each `index`, such as the number of a shard.
    fn derive(&self, index: u64) -> Self {
        Self(self.0.derive(index))
    }

    fn __eq__(&self, other: Self) -> bool {
        self.0 == other.0
    }

    fn __repr__(&self) -> String {
        format!("{:?}", self.0)
    }

    fn __getnewargs__(&self) -> PyResult<(u64,)> {
        // A public seed prints as `Seed(7)`, and the library has no other way to ask its number.
        let text = self.__repr__();
        let number = text.trim_matches(|it: char| !it.is_ascii_digit()).parse();
        match number {
            Ok(number) if !self.is_secret() => Ok((number,)),
            _ => Err(PyTypeError::new_err("a secret seed cannot be pickled")),
        }
    }
}
