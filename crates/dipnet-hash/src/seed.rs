use core::fmt;

/// Chooses a summary's hash functions and random draws.
///
/// Summaries that hash their items merge only if their seeds are equal. Samplers that draw random
/// numbers are the other way round: give each shard its own [`derive`](Self::derive)d seed.
///
/// A probabilistic bound assumes that the stream was chosen without knowledge of the seed. If an
/// adversary may pick the items, use [`secret`](Self::secret).
///
/// ```
/// use dipnet_hash::Seed;
///
/// let seed = Seed::new(2026);
/// assert_eq!(seed.derive(3), seed.derive(3));
/// assert_ne!(seed.derive(3), seed.derive(4));
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Seed {
    pub(crate) number: u64,
    pub(crate) secret: Option<[u8; 16]>,
}

impl Seed {
    /// The seed to use when any will do. It equals `Seed::new(0)`.
    pub const DEFAULT: Self = Self::new(0);

    /// A public seed. Neighbouring numbers give unrelated hash functions.
    pub const fn new(number: u64) -> Self {
        Self {
            number,
            secret: None,
        }
    }

    /// A seed that sends every item through SipHash-1-3, for items that an adversary picks.
    ///
    /// Take `secret` from the operating system's random source. It is neither printed nor saved,
    /// so a saved summary opens only through `from_bytes_with_secret`. It does not protect against
    /// an adversary who also sees the answers and adapts to them.
    pub const fn secret(secret: [u8; 16]) -> Self {
        Self {
            number: 0,
            secret: Some(secret),
        }
    }

    /// An unrelated seed for each `index`, such as the number of a shard. One derived from a
    /// secret seed is secret too, and opens with the same secret.
    #[must_use]
    pub const fn derive(self, index: u64) -> Self {
        Self {
            number: split_mix(split_mix(self.number) ^ index),
            secret: self.secret,
        }
    }
}

impl Default for Seed {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl fmt::Debug for Seed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.secret {
            None => write!(f, "Seed({})", self.number),
            Some(_) => write!(f, "Seed({}, secret)", self.number),
        }
    }
}

/// The first output of SplitMix64 from `state`.
pub(crate) const fn split_mix(state: u64) -> u64 {
    mix(state.wrapping_add(0x9e37_79b9_7f4a_7c15), 0)
}

/// SplitMix64's finaliser, with a key between its two multiplies. A bijection for each key.
#[inline(always)]
pub(crate) const fn mix(mut word: u64, key: u64) -> u64 {
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27) ^ key).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}
