use core::fmt;

use dipnet_core::{Error, internal::check};
use rand_xoshiro::{
    Xoshiro256PlusPlus,
    rand_core::{Rng, SeedableRng},
};
use siphasher::sip::SipHasher13;

use crate::{Fingerprinter, Seed, seed::split_mix};

/// What this crate's own types expand a seed for. A summary uses the id of its kind.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Fingerprinter = 0x0100,
    MultiplyShift = 0x0101,
    CarterWegman = 0x0102,
    MultiplyAddShift = 0x0103,
    Polynomial = 0x0104,
    Tabulation = 0x0105,
    PairwiseSign = 0x0106,
    FourWiseSign = 0x0107,
}

/// The stream of random words that a seed expands to: xoshiro256++.
#[derive(Clone, PartialEq, Eq)]
pub struct Random(Xoshiro256PlusPlus);

impl Random {
    /// Expands `seed` for one `purpose`, the id of a kind of summary, so that two kinds with the
    /// same seed are unrelated.
    pub fn new(seed: Seed, purpose: u16) -> Self {
        let Some(secret) = seed.secret else {
            // The complement keeps this apart from `seed.derive(purpose)`.
            let state = split_mix(!split_mix(seed.number) ^ u64::from(purpose));
            return Self(Xoshiro256PlusPlus::seed_from_u64(state));
        };
        let mut state = [0; 32];
        let mut message = [0; 11];
        message[..8].copy_from_slice(&seed.number.to_le_bytes());
        message[8..10].copy_from_slice(&purpose.to_le_bytes());
        for (index, word) in (0..).zip(state.chunks_exact_mut(8)) {
            message[10] = index;
            word.copy_from_slice(
                &SipHasher13::new_with_key(&secret)
                    .hash(&message)
                    .to_le_bytes(),
            );
        }
        Self(Xoshiro256PlusPlus::from_seed(state))
    }

    /// Draws a fingerprinter's two keys. `seed` is the one that this stream came from.
    pub fn fingerprinter(&mut self, seed: Seed) -> Fingerprinter {
        Fingerprinter::from_keys([self.next_u64(), self.next_u64()], seed.secret.is_some())
    }

    /// A uniform word.
    #[inline(always)]
    pub fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Exactly uniform on `0..bound`, for a positive `bound`.
    #[inline]
    pub fn below(&mut self, bound: u64) -> u64 {
        loop {
            let product = u128::from(self.next_u64()) * u128::from(bound);
            let fraction = product as u64;
            // The first test nearly always spares the division.
            if fraction >= bound || fraction >= bound.wrapping_neg() % bound {
                return (product >> 64) as u64;
            }
        }
    }

    /// Uniform strictly between 0 and 1, so its logarithm is finite and negative.
    #[inline]
    pub fn unit(&mut self) -> f64 {
        ((self.next_u64() >> 12) as f64 + 0.5) / (1_u64 << 52) as f64
    }

    /// The generator's state, for saving.
    pub fn state(&self) -> [u8; 32] {
        self.0.state()
    }

    /// Resumes from a saved [`state`](Self::state).
    pub fn from_state(state: [u8; 32]) -> Result<Self, Error> {
        check::intact(state != [0; 32], "the random state is zero")?;
        Ok(Self(Xoshiro256PlusPlus::from_seed(state)))
    }
}

impl fmt::Debug for Random {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Random").finish_non_exhaustive()
    }
}

/// The hasher for a table that holds keys. With `std` it is keyed at random in each process, so no
/// answer or saved byte may depend on it.
pub fn table_hasher() -> Fingerprinter {
    #[cfg(feature = "std")]
    {
        use std::{
            hash::{BuildHasher, RandomState},
            sync::LazyLock,
        };

        static HASHER: LazyLock<Fingerprinter> =
            LazyLock::new(|| Fingerprinter::new(Seed::new(RandomState::new().hash_one(()))));
        *HASHER
    }
    #[cfg(not(feature = "std"))]
    Fingerprinter::new(Seed::DEFAULT)
}
