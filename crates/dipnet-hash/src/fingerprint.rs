use core::fmt;

use siphasher::sip::SipHasher13;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{
    Item, Seed,
    internal::{Purpose, Random},
    seed::mix,
};

/// Turns items into 64-bit fingerprints.
///
/// Numbers go through a seeded bijection, so two `u64`s never collide, nor do two negative `i64`s.
/// Text and bytes go through seeded XXH3-64. With [`Seed::secret`], everything goes through
/// SipHash-1-3.
///
/// ```
/// use dipnet_hash::{Fingerprinter, Seed};
///
/// let hasher = Fingerprinter::new(Seed::DEFAULT);
/// assert_eq!(hasher.fingerprint(&7_u8), hasher.fingerprint(&7_i64));
/// assert_eq!(hasher.fingerprint("seven"), hasher.fingerprint(b"seven"));
/// assert_ne!(hasher.fingerprint(&("a", "bc")), hasher.fingerprint(&("ab", "c")));
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Fingerprinter {
    keys: [u64; 2],
    is_secret: bool,
}

/// Keeps apart values of different types that have the same 64 bits. Saved files depend on these
/// numbers.
#[derive(Clone, Copy)]
pub(crate) enum Class {
    Natural = 0,
    Negative = 1,
    Float = 2,
    Bool = 3,
    Char = 4,
    Ipv4 = 5,
    Ipv6 = 6,
    WideNatural = 7,
    WideNegative = 8,
    Tuple = 9,
    None = 10,
    Some = 11,
    Sequence = 12,
    SocketV4 = 13,
    SocketV6 = 14,
    Duration = 15,
}

impl Fingerprinter {
    /// The fingerprinter that `seed` chooses. It is unrelated to those inside summaries with the
    /// same seed, so selecting items by it does not bias them.
    pub fn new(seed: Seed) -> Self {
        Random::new(seed, Purpose::Fingerprinter as u16).fingerprinter(seed)
    }

    /// The fingerprint of `item`.
    #[inline(always)]
    pub fn fingerprint<T: Item + ?Sized>(&self, item: &T) -> u64 {
        item.fingerprint(self)
    }

    pub(crate) const fn from_keys(keys: [u64; 2], is_secret: bool) -> Self {
        Self { keys, is_secret }
    }

    #[inline(always)]
    pub(crate) fn without_secret(&self) -> Self {
        Self::from_keys(self.keys, false)
    }

    #[inline(always)]
    pub(crate) fn is_secret(&self) -> bool {
        self.is_secret
    }

    #[inline(always)]
    pub(crate) fn of_bytes(&self, bytes: &[u8]) -> u64 {
        if self.is_secret {
            sip_hash(self.keys[0], self.keys[1], bytes)
        } else {
            xxh3_64_with_seed(bytes, self.keys[0])
        }
    }

    #[inline(always)]
    pub(crate) fn of_word(&self, class: Class, bits: u64) -> u64 {
        if self.is_secret {
            sip_hash_word(self.keys[0], self.keys[1], class, bits)
        } else {
            self.mix(self.unmixed(class, bits))
        }
    }

    /// Moves each class to its own, seed-dependent place among the 64-bit words.
    #[inline(always)]
    pub(crate) fn unmixed(&self, class: Class, bits: u64) -> u64 {
        bits.wrapping_add(self.keys[1].wrapping_mul(class as u64))
    }

    #[inline(always)]
    pub(crate) fn mix(&self, unmixed: u64) -> u64 {
        mix(unmixed ^ self.keys[0], self.keys[1])
    }
}

/// It takes the keys by value. A reference would make every caller's loop read its summary's fields
/// again for each item, in case this had changed them.
#[cold]
#[inline(never)]
fn sip_hash_word(key0: u64, key1: u64, class: Class, bits: u64) -> u64 {
    let mut message = [class as u8; 9];
    message[..8].copy_from_slice(&bits.to_le_bytes());
    // With the keys swapped, so that no byte string can be made to collide with a number.
    sip_hash(key1, key0, &message)
}

/// Out of line, so that the public path stays small enough to inline.
#[inline(never)]
fn sip_hash(key0: u64, key1: u64, bytes: &[u8]) -> u64 {
    SipHasher13::new_with_keys(key0, key1).hash(bytes)
}

impl fmt::Debug for Fingerprinter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fingerprinter")
            .field("is_secret", &self.is_secret)
            .finish_non_exhaustive()
    }
}
