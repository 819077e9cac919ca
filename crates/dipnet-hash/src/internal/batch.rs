use super::{
    Backend,
    read_ahead::{Ahead, ReadAhead},
};
use crate::{Fingerprinter, Item};

/// The most fingerprints in one batch: enough to pay for a pass over each row, and few enough to
/// stay in the first-level cache beside it.
pub const BATCH: usize = 256;

/// The fingerprints that [`Unmixed::for_each_group`] hands over at once.
pub const GROUP: usize = 8;

/// How many groups ahead of their use words are mixed.
const LEAD: usize = 4;

/// Whether `items` are known to be fewer than `len`. A batch path has a cost for each call, so a
/// summary takes so few one at a time. Each `len` is where the two break even in the benchmark's
/// `short` cases.
#[inline(always)]
pub fn is_shorter(items: &impl Iterator, len: usize) -> bool {
    items.size_hint().1.is_some_and(|most| most < len)
}

/// Hands `consume` the fingerprints of `items` in order, from 1 to [`BATCH`] at a time. It
/// allocates nothing.
#[inline(always)]
pub fn for_each_batch<T: Item>(
    hasher: Fingerprinter,
    backend: Backend,
    items: impl IntoIterator<Item = T>,
    mut consume: impl FnMut(&mut [u64]),
) {
    for_each_unmixed(
        hasher,
        backend,
        items,
        #[inline(always)]
        |batch| consume(batch.mixed()),
    );
}

/// As [`for_each_batch`], but leaves the mixing of numbers to `consume`.
#[inline(always)]
pub fn for_each_unmixed<T: Item>(
    hasher: Fingerprinter,
    backend: Backend,
    items: impl IntoIterator<Item = T>,
    mut consume: impl FnMut(Unmixed<'_>),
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
                    |words, ahead| {
                        ahead.fetch();
                        consume(Unmixed {
                            words,
                            hasher,
                            is_mixed: false,
                        })
                    },
                );
            },
        );
    } else {
        for_each_hashed(
            hasher,
            items,
            #[inline(always)]
            |words, ahead| {
                ahead.fetch();
                consume(Unmixed::of_fingerprints(words));
            },
        );
    }
}

/// As [`for_each_batch`], for items that are hashed one by one. It is left to `consume` to fetch the
/// later ones.
#[inline(always)]
pub fn for_each_hashed<T: Item>(
    hasher: Fingerprinter,
    items: impl Iterator<Item = T>,
    consume: impl FnMut(&mut [u64], Ahead),
) {
    drain(
        items,
        #[inline(always)]
        move |item| item.fingerprint(&hasher),
        consume,
    );
}

/// Up to [`BATCH`] words that are to become fingerprints. Call its methods in `Backend::run`.
#[derive(Debug)]
pub struct Unmixed<'a> {
    words: &'a mut [u64],
    hasher: Fingerprinter,
    is_mixed: bool,
}

impl<'a> Unmixed<'a> {
    /// Words that need no mixing.
    #[inline(always)]
    pub fn of_fingerprints(words: &'a mut [u64]) -> Self {
        assert!(words.len() <= BATCH);
        Self {
            words,
            hasher: Fingerprinter::from_keys([0; 2], false),
            is_mixed: true,
        }
    }

    /// The number of words.
    #[inline(always)]
    #[expect(clippy::len_without_is_empty, reason = "no caller asks")]
    pub fn len(&self) -> usize {
        self.words.len()
    }

    /// The fingerprints.
    #[inline(always)]
    pub fn mixed(self) -> &'a mut [u64] {
        if !self.is_mixed {
            mix(self.hasher, self.words);
        }
        self.words
    }

    /// Hands `visit` each whole [`GROUP`] of fingerprints with its number, and then gives them all.
    ///
    /// Later words are mixed between the visits. Mixing keeps the vector units busy, and reading a
    /// table the others, so by turns in small steps the two take little more time than one.
    #[inline(always)]
    pub fn for_each_group(self, mut visit: impl FnMut(usize, &[u64; GROUP])) -> &'a mut [u64] {
        let (groups, rest) = self.words.as_chunks_mut::<GROUP>();
        let unmixed = if self.is_mixed { 0 } else { groups.len() };
        mix(self.hasher, groups[..unmixed.min(LEAD)].as_flattened_mut());
        for number in 0..groups.len().min(BATCH / GROUP) {
            if let Some(later) = groups[..unmixed].get_mut(number + LEAD) {
                mix(self.hasher, later);
            }
            visit(number, &groups[number]);
        }
        if !self.is_mixed {
            mix(self.hasher, rest);
        }
        self.words
    }
}

#[inline(always)]
fn mix(hasher: Fingerprinter, words: &mut [u64]) {
    for word in words {
        *word = hasher.mix(*word);
    }
}

/// Placed so that no vector straddles two cache lines.
#[repr(align(64))]
struct Buffer([u64; BATCH]);

#[inline(always)]
fn drain<T: Item>(
    mut items: impl Iterator<Item = T>,
    word: impl Fn(T) -> u64 + Copy,
    mut consume: impl FnMut(&mut [u64], Ahead),
) {
    let Buffer(buffer) = &mut Buffer([0; BATCH]);
    let mut read_ahead = ReadAhead::default();
    loop {
        let (len, addresses) = fill(buffer, &mut items, word);
        if len > 0 {
            consume(&mut buffer[..len], read_ahead.follow(addresses));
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
