//! Bits packed 64 to a word, the earliest in the lowest place.

/// The words packed in one step, and the most that are handed over together.
const STEP: usize = 4;
const BATCH: usize = 512;

/// Hands `consume` the words of `bits` in order, with the number of bits in them. The rest of the
/// last word is zero.
#[inline(always)]
pub(crate) fn for_each_packed(
    bits: impl IntoIterator<Item = bool>,
    mut consume: impl FnMut(&mut [u64], u64),
) {
    let (mut bits, mut words) = (bits.into_iter(), [0; BATCH]);
    loop {
        let len = pack(&mut bits, &mut words);
        consume(&mut words[..len.div_ceil(64)], len as u64);
        if len < 64 * BATCH {
            return;
        }
    }
}

/// Packs `bits` until they end or `words` is full, and returns how many.
#[inline(always)]
fn pack(bits: &mut impl Iterator<Item = bool>, words: &mut [u64; BATCH]) -> usize {
    let mut len = 0;
    for words in words.as_chunks_mut::<STEP>().0 {
        // From a slice, filling is a plain copy.
        let mut bytes = [0; 64 * STEP];
        let filled = fill(&mut bytes, bits);
        for (word, bytes) in words.iter_mut().zip(bytes.as_chunks().0) {
            *word = pack_word(bytes);
        }
        len += filled;
        if filled < bytes.len() {
            break;
        }
    }
    len
}

#[inline(always)]
fn fill<const LEN: usize>(bytes: &mut [u8; LEN], bits: &mut impl Iterator<Item = bool>) -> usize {
    for (filled, byte) in bytes.iter_mut().enumerate() {
        match bits.next() {
            Some(bit) => *byte = bit.into(),
            None => return filled,
        }
    }
    LEN
}

#[inline(always)]
fn pack_word(bytes: &[u8; 64]) -> u64 {
    // The product gathers the low bit of each of eight bytes into its top byte.
    let gather = |eight| u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let eights = bytes.as_chunks().0.iter().rev();
    eights.fold(0, |word, &eight| word << 8 | gather(eight))
}

/// Flips the `len` bits that `words` hold.
pub(crate) fn complement(words: &mut [u64], len: u64) {
    words.iter_mut().for_each(|word| *word = !*word);
    if let Some(last) = words.last_mut() {
        *last &= u64::MAX >> (len.wrapping_neg() % 64);
    }
}

/// Goes forward over the ones of some words, and can skip many at the cost of a word each.
pub(crate) struct OnesCursor<'a> {
    words: &'a [u64],
    index: usize,
    /// The word at `index`, without the ones that have been passed.
    word: u64,
}

impl<'a> OnesCursor<'a> {
    #[inline]
    pub(crate) fn new(words: &'a [u64]) -> Self {
        let word = words.first().copied().unwrap_or(0);
        Self {
            words,
            index: 0,
            word,
        }
    }

    /// The place of the next one.
    #[inline]
    pub(crate) fn peek(&mut self) -> Option<u64> {
        while self.word == 0 {
            self.word = *self.words.get(self.index + 1)?;
            self.index += 1;
        }
        Some(self.lowest_place())
    }

    /// The ones left at places below `end`, which is after the one last peeked at.
    #[inline]
    pub(crate) fn count_before(&self, end: u64) -> u64 {
        let ones = |word: u64| u64::from(word.count_ones());
        let end = end.min(64 * self.words.len() as u64) - 1;
        let (last, unwanted) = ((end / 64) as usize, 63 - end % 64);
        if last == self.index {
            return ones(self.word << unwanted);
        }
        let between = self.words[self.index + 1..last].iter().copied();
        ones(self.word) + between.map(ones).sum::<u64>() + ones(self.words[last] << unwanted)
    }

    /// Passes `skipped` ones and one more, which must exist, and returns the place of that one.
    #[inline]
    pub(crate) fn take_after(&mut self, mut skipped: u64) -> u64 {
        while skipped >= self.word.count_ones().into() {
            skipped -= u64::from(self.word.count_ones());
            self.index += 1;
            self.word = self.words[self.index];
        }
        for _ in 0..skipped {
            self.word &= self.word - 1;
        }
        let place = self.lowest_place();
        self.word &= self.word - 1;
        place
    }

    #[inline]
    fn lowest_place(&self) -> u64 {
        64 * self.index as u64 + u64::from(self.word.trailing_zeros())
    }
}
