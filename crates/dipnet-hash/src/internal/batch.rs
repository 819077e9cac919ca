use super::Backend;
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
    let mut items = items.into_iter();
    let mut buffer = [0; BATCH];
    loop {
        let len = if T::IS_WORD && !hasher.is_secret() {
            backend.run(
                #[inline(always)]
                || {
                    let len = fill(&mut buffer, &mut items, |item| item.unmixed(&hasher));
                    for word in &mut buffer[..len] {
                        *word = hasher.mix(*word);
                    }
                    len
                },
            )
        } else {
            fill(&mut buffer, &mut items, |item| item.fingerprint(&hasher))
        };
        if len > 0 {
            consume(&mut buffer[..len]);
        }
        if len < BATCH {
            return;
        }
    }
}

#[inline(always)]
fn fill<T>(
    buffer: &mut [u64; BATCH],
    items: &mut impl Iterator<Item = T>,
    word: impl Fn(T) -> u64,
) -> usize {
    for (filled, slot) in buffer.iter_mut().enumerate() {
        match items.next() {
            Some(item) => *slot = word(item),
            None => return filled,
        }
    }
    BATCH
}
