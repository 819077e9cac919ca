use super::{Backend, read_ahead::ReadAhead};
use crate::{Fingerprinter, Item};

/// The most fingerprints in one batch: enough to pay for a pass over each row, and few enough to
/// stay in the first-level cache beside it.
pub const BATCH: usize = 256;

/// Hands `consume` the fingerprints of `items` in order, from 1 to [`BATCH`] at a time. It
/// allocates nothing.
#[inline(always)]
pub fn for_each_batch<T: Item>(
    hasher: Fingerprinter,
    backend: Backend,
    items: impl IntoIterator<Item = T>,
    mut consume: impl FnMut(&mut [u64]),
) {
    let items = items.into_iter();
    if T::IS_WORD && !hasher.is_secret() {
        // The whole loop is one kernel, so that the iterator stays in registers.
        backend.run(
            #[inline(always)]
            move || {
                drain(
                    items,
                    |item| item.unmixed(&hasher),
                    #[inline(always)]
                    |words| {
                        for word in &mut *words {
                            *word = hasher.mix(*word);
                        }
                        consume(words);
                    },
                );
            },
        );
    } else {
        drain(
            items,
            #[inline(always)]
            move |item| item.fingerprint(&hasher),
            consume,
        );
    }
}

/// Placed so that no vector straddles two cache lines.
#[repr(align(64))]
struct Buffer([u64; BATCH]);

#[inline(always)]
fn drain<T: Item>(
    mut items: impl Iterator<Item = T>,
    word: impl Fn(T) -> u64 + Copy,
    mut consume: impl FnMut(&mut [u64]),
) {
    let Buffer(buffer) = &mut Buffer([0; BATCH]);
    let mut read_ahead = ReadAhead::default();
    loop {
        let (len, addresses) = fill(buffer, &mut items, word);
        read_ahead.follow(addresses);
        if len > 0 {
            consume(&mut buffer[..len]);
        }
        if len < BATCH {
            return;
        }
    }
}

/// Gives the number of words, and the addresses of the last item.
#[inline(always)]
fn fill<T: Item>(
    buffer: &mut [u64; BATCH],
    items: &mut impl Iterator<Item = T>,
    word: impl Fn(T) -> u64,
) -> (usize, [usize; 2]) {
    let mut addresses = [0; 2];
    for (filled, slot) in buffer.iter_mut().enumerate() {
        let Some(item) = items.next() else {
            return (filled, [0; 2]);
        };
        addresses = item.addresses();
        *slot = word(item);
    }
    (BATCH, addresses)
}
