//! The least that a piece of work can take. For a batch that is the memory accesses alone. For
//! single items, and for saving and loading, it also has the hash or checksum that the format fixes.

use std::hint::black_box;

use dipnet::{
    Fingerprinter, Seed,
    internal::{Xxh3, envelope::Checksum, known_public, prefer_huge_pages, prefetch},
};
use dipnet_testkit::streams;

/// A table larger than this is prefetched, as dipnet's are.
const CACHED_BYTES: usize = 1 << 20;

/// How many accesses ahead a prefetch goes.
const LEAD: usize = 256;

/// `len` copies of `value`, on huge pages where dipnet's would be.
pub(crate) fn table<T: Clone>(len: usize, value: T) -> Vec<T> {
    let mut table = Vec::with_capacity(len);
    prefer_huge_pages(table.spare_capacity_mut());
    table.resize(len, value);
    table
}

/// `count` random places in a table of `len`.
pub(crate) fn places(len: usize, count: usize) -> Vec<u32> {
    let draws = streams::uniform(len as u64, 0).take(count);
    draws.map(|place| place as u32 - 1).collect()
}

/// Folds `access` over the entry at each of `places`.
#[inline(always)]
pub(crate) fn visit<T, S>(
    table: &mut [T],
    places: &[u32],
    mut state: S,
    access: impl Fn(S, &mut T) -> S,
) -> S {
    let is_cached = size_of_val(table) <= CACHED_BYTES;
    // By eights, since the compiler does not unroll a loop with a bounds check.
    let (eights, rest) = places.as_chunks::<8>();
    if is_cached {
        for eight in eights {
            for &place in eight {
                state = access(state, &mut table[place as usize]);
            }
        }
    } else {
        for &place in places.iter().take(LEAD) {
            prefetch(table, place as usize);
        }
        for (turn, eight) in eights.iter().enumerate() {
            for &place in eights.get(turn + LEAD / 8).into_iter().flatten() {
                prefetch(table, place as usize);
            }
            for &place in eight {
                state = access(state, &mut table[place as usize]);
            }
        }
    }
    for &place in rest {
        state = access(state, &mut table[place as usize]);
    }
    state
}

/// The fingerprint of an integer, with keys that the optimiser cannot see.
#[inline(always)]
pub(crate) fn fingerprinter() -> impl Fn(&u64) -> u64 + Copy {
    let hasher = known_public(&black_box(Fingerprinter::new(Seed::DEFAULT)));
    move |key| hasher.fingerprint(key)
}

/// A copy of `bytes` and their checksum, in one pass.
pub(crate) fn checksummed_copy(bytes: &[u8]) -> (Vec<u8>, u64) {
    let (mut checksum, mut copy) = (Xxh3::default(), Vec::with_capacity(bytes.len()));
    checksum.append(&mut copy, bytes);
    let sum = checksum.finish(&copy);
    (copy, sum)
}
