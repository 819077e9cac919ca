//! A hash table of byte strings whose size in bytes is known exactly and cheaply.
//!
//! Entries lie one after another in an arena, in the order of insertion: the words, the key's
//! length, and the key padded to four bytes. An open-addressed array of 32-bit slots finds them.
//! A general-purpose map would cost an allocation for each key, hold both its old and its new
//! array while growing, and give no way to prefetch.
//!
//! [`KeyTable::bytes`] bounds what is allocated at every moment, growth included, and depends only
//! on the entries. So a table that was saved and loaded runs short at the same record as one that
//! never was.

use std::hint::select_unpredictable;

use dipnet::internal::prefetch;

use crate::base::Key;

/// Up to this many entries are searched in order, with no slots and no use of the hash.
const FEW: usize = 4;
/// Slots are between a third and two thirds full.
const SLOT_BYTES_PER_ENTRY: usize = 12;
/// Two allocations' overhead, and the arena's least step.
const FIXED_BYTES: usize = 64;
/// How many keys have their cache misses overlapped.
const BLOCK: usize = 32;

/// Where an entry lies in the arena, in units of four bytes. `retain` moves entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Entry(u32);

#[derive(Clone, Debug, Default)]
pub(crate) struct KeyTable<const WORDS: usize> {
    /// Zero, or an entry plus one in the bits of `place_mask` and some of its hash in the rest.
    slots: Vec<u32>,
    place_mask: u32,
    arena: Vec<u8>,
    len: usize,
}

/// What a list that grows through [`grow`] may have allocated for `bytes` of content.
#[inline]
pub(crate) const fn with_slack(bytes: usize) -> usize {
    bytes + bytes / 4
}

/// Makes room for `more`, in steps of a quarter where `Vec` would double.
#[inline]
pub(crate) fn grow<T>(list: &mut Vec<T>, more: usize) {
    if list.capacity() - list.len() < more {
        list.reserve_exact(with_slack(list.len() + more) - list.len());
    }
}

impl<const WORDS: usize> KeyTable<WORDS> {
    const HEADER: usize = WORDS * 8 + 4;

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn bytes(&self) -> usize {
        FIXED_BYTES + self.len * SLOT_BYTES_PER_ENTRY + with_slack(self.arena.len())
    }

    /// What an entry with this key adds to `bytes`.
    pub(crate) fn entry_bytes(key: &[u8]) -> usize {
        SLOT_BYTES_PER_ENTRY + with_slack(Self::span(key.len()))
    }

    #[inline]
    fn span(key_length: usize) -> usize {
        Self::HEADER + key_length.next_multiple_of(4)
    }

    #[inline]
    pub(crate) fn key(&self, entry: Entry) -> &[u8] {
        let rest = &self.arena[entry.0 as usize * 4 + WORDS * 8..];
        let (length, rest) = rest.split_first_chunk().expect("an entry has a header");
        &rest[..u32::from_ne_bytes(*length) as usize]
    }

    #[inline]
    pub(crate) fn words(&self, entry: Entry) -> [u64; WORDS] {
        let (words, _) = self.arena[entry.0 as usize * 4..][..WORDS * 8].as_chunks();
        std::array::from_fn(|index| u64::from_ne_bytes(words[index]))
    }

    #[inline]
    pub(crate) fn set_words(&mut self, entry: Entry, words: [u64; WORDS]) {
        let (stored, _) = self.arena[entry.0 as usize * 4..][..WORDS * 8].as_chunks_mut();
        for (stored, word) in stored.iter_mut().zip(words) {
            *stored = word.to_ne_bytes();
        }
    }

    /// In the order of insertion.
    #[inline]
    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry> {
        let mut next = 0;
        (0..self.len).map(move |_| {
            let entry = Entry((next / 4) as u32);
            next += Self::span(self.key(entry).len());
            entry
        })
    }

    #[inline]
    fn home(&self, hash: u64) -> usize {
        (hash >> 32) as usize & self.slots.len().wrapping_sub(1)
    }

    /// The first slot from `index` on that is empty or might hold `hash`, and its entry.
    #[inline]
    fn probe(&self, hash: u64, mut index: usize) -> (usize, Option<Entry>) {
        loop {
            index &= self.slots.len() - 1;
            match self.slots[index] {
                0 => return (index, None),
                slot if (slot ^ hash as u32) & !self.place_mask == 0 => {
                    return (index, Some(Entry((slot & self.place_mask) - 1)));
                }
                _ => index += 1,
            }
        }
    }

    #[inline(always)]
    pub(crate) fn find(&self, key: Key<'_>) -> Option<Entry> {
        if self.slots.is_empty() {
            return self.find_among_few(key.bytes);
        }
        let mut index = self.home(key.hash);
        loop {
            let (found_at, entry) = self.probe(key.hash, index);
            if same(self.key(entry?), key.bytes) {
                return entry;
            }
            index = found_at + 1;
        }
    }

    /// The first half of [`find`](Self::find): the entry that very likely has this hash, which it
    /// starts to load. `None` means that no entry has it.
    #[inline(always)]
    pub(crate) fn candidate(&self, hash: u64) -> Option<Entry> {
        if self.slots.is_empty() {
            return (self.len > 0).then_some(Entry(0));
        }
        let entry = self.probe(hash, self.home(hash)).1?;
        prefetch(&self.arena, entry.0 as usize * 4);
        prefetch(&self.arena, entry.0 as usize * 4 + Self::HEADER + 12);
        Some(entry)
    }

    /// The second half.
    #[inline(always)]
    pub(crate) fn confirm(&self, candidate: Entry, key: Key<'_>) -> Option<Entry> {
        match same(self.key(candidate), key.bytes) {
            true => Some(candidate),
            false => self.find_again(key),
        }
    }

    #[inline(never)]
    fn find_again(&self, key: Key<'_>) -> Option<Entry> {
        self.find(key)
    }

    fn find_among_few(&self, key: &[u8]) -> Option<Entry> {
        self.entries().find(|&entry| same(self.key(entry), key))
    }

    /// Adds a key that is not in the table.
    #[inline]
    pub(crate) fn insert(&mut self, key: Key<'_>, words: [u64; WORDS]) -> Entry {
        let entry = self.append(key.bytes, words);
        if self.len * 3 <= self.slots.len() * 2 && entry.0 < self.place_mask {
            self.place(key.hash, entry);
        } else if self.len > FEW {
            self.reindex();
        }
        entry
    }

    /// Adds an entry to the arena alone.
    #[inline]
    fn append(&mut self, key: &[u8], words: [u64; WORDS]) -> Entry {
        let start = self.arena.len();
        let entry = Entry(u32::try_from(start / 4).expect("the budget keeps a table under 16 GiB"));
        grow(&mut self.arena, Self::span(key.len()));
        self.arena
            .extend_from_slice(words.map(u64::to_ne_bytes).as_flattened());
        self.arena
            .extend_from_slice(&(key.len() as u32).to_ne_bytes());
        self.arena.extend_from_slice(key);
        self.arena
            .extend_from_slice(&[0; 3][..key.len().wrapping_neg() % 4]);
        self.len += 1;
        entry
    }

    /// Gives `take` each key of `other` in turn, with its words, and this table to put it in.
    #[inline]
    pub(crate) fn absorb(
        &mut self,
        other: &Self,
        mut take: impl FnMut(&mut Self, Key<'_>, [u64; WORDS]),
    ) {
        fn hashes<'a>(block: &'a [(Key<'_>, Entry)]) -> impl Iterator<Item = u64> + 'a {
            block.iter().map(|(key, _)| key.hash)
        }
        let mut keys = other
            .entries()
            .map(|entry| (Key::new(other.key(entry)), entry));
        let (mut soon, mut later) = (Vec::new(), Vec::new());
        loop {
            later.extend(keys.by_ref().take(BLOCK));
            if soon.is_empty() && later.is_empty() {
                return;
            }
            self.prefetch(hashes(&soon), hashes(&later));
            for (key, entry) in soon.drain(..) {
                take(self, key, other.words(entry));
            }
            std::mem::swap(&mut soon, &mut later);
        }
    }

    #[inline]
    fn place(&mut self, hash: u64, entry: Entry) {
        let mut index = self.home(hash);
        while self.slots[index] != 0 {
            index = (index + 1) & (self.slots.len() - 1);
        }
        self.slots[index] = (hash as u32 & !self.place_mask) | (entry.0 + 1);
    }

    /// Rebuilds the slots from the arena, which lets the old ones be freed first.
    #[cold]
    fn reindex(&mut self) {
        self.reindex_while(|_, _, _| true);
    }

    /// The same, but gives up and returns false at the first entry and hash that it is not told
    /// to accept.
    fn reindex_while(&mut self, accepts: impl Fn(&Self, Entry, u64) -> bool) -> bool {
        self.slots = Vec::new();
        if self.len <= FEW {
            return self.entries().all(|entry| accepts(self, entry, 0));
        }
        self.slots = vec![0; (self.len * 3).div_ceil(2).next_power_of_two()];
        // Room for the arena to grow fourfold.
        self.place_mask =
            u32::try_from(self.arena.len().next_power_of_two() - 1).unwrap_or(u32::MAX);
        let mut block = [(0, Entry(0)); BLOCK];
        let mut next = 0;
        for done in (0..self.len).step_by(BLOCK) {
            let block = &mut block[..(self.len - done).min(BLOCK)];
            for (hash, entry) in &mut *block {
                *entry = Entry((next / 4) as u32);
                let key = self.key(*entry);
                next += Self::span(key.len());
                *hash = Key::new(key).hash;
                prefetch(&self.slots, self.home(*hash));
            }
            for &(hash, entry) in &*block {
                if !accepts(self, entry, hash) {
                    return false;
                }
                self.place(hash, entry);
            }
        }
        true
    }

    /// The greatest `score` after the `rank` greatest, and how many of those are equal to it. In a
    /// large table it finds that a byte at a time, since a list of the scores would take memory
    /// just when there is none.
    pub(crate) fn select(
        &self,
        mut rank: usize,
        score: impl Fn([u64; WORDS]) -> u64,
    ) -> (u64, usize) {
        let scores = || self.entries().map(|entry| score(self.words(entry)));
        if let Some(list) = [0; 1024].get_mut(..self.len) {
            list.iter_mut()
                .zip(scores())
                .for_each(|(place, score)| *place = score);
            let (greater, &mut found, _) = list.select_nth_unstable_by(rank, |a, b| b.cmp(a));
            return (
                found,
                greater.iter().filter(|score| **score == found).count(),
            );
        }
        let used_bits = u64::BITS - scores().fold(0, |all, score| all | score).leading_zeros();
        let mut prefix = 0;
        for shift in (0..used_bits).step_by(8).rev() {
            let mut counts = [0; 256];
            for score in scores().filter(|score| score >> shift >> 8 == prefix) {
                counts[usize::from((score >> shift) as u8)] += 1;
            }
            let mut byte = 255;
            while rank >= counts[byte] {
                rank -= counts[byte];
                byte -= 1;
            }
            prefix = prefix << 8 | byte as u64;
        }
        (prefix, rank)
    }

    /// Lets `change` alter every entry's words.
    pub(crate) fn change_words(&mut self, mut change: impl FnMut(&mut [u64; WORDS])) {
        let mut next = 0;
        for _ in 0..self.len {
            let entry = Entry((next / 4) as u32);
            let mut words = self.words(entry);
            change(&mut words);
            self.set_words(entry, words);
            next += Self::span(self.key(entry).len());
        }
    }

    /// Keeps the entries for which `keep` is true, in order. It may change their words.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&[u8], &mut [u64; WORDS]) -> bool) {
        let (mut read, mut written) = (0, 0);
        for _ in 0..std::mem::take(&mut self.len) {
            let entry = Entry((read / 4) as u32);
            let (mut words, span) = (self.words(entry), Self::span(self.key(entry).len()));
            if keep(self.key(entry), &mut words) {
                self.set_words(entry, words);
                self.arena.copy_within(read..read + span, written);
                written += span;
                self.len += 1;
            }
            read += span;
        }
        self.arena.truncate(written);
        self.arena.shrink_to(with_slack(written));
        self.reindex();
    }

    /// Starts to load what looking up `soon` will read, and the slots that `later` will need for
    /// the same. Looking up a block at a time this way overlaps the cache misses.
    #[inline]
    pub(crate) fn prefetch(
        &self,
        soon: impl Iterator<Item = u64>,
        later: impl Iterator<Item = u64>,
    ) {
        if self.len >= 1024 {
            later.for_each(|hash| self.prefetch_slot(hash));
            soon.for_each(|hash| self.prefetch_entry(hash));
        }
    }

    #[inline]
    pub(crate) fn prefetch_slot(&self, hash: u64) {
        prefetch(&self.slots, self.home(hash));
    }

    /// Starts to load the entry that may have `hash`, or else the place where it would be added.
    /// It reads the slot, which should have been prefetched.
    #[inline]
    pub(crate) fn prefetch_entry(&self, hash: u64) {
        // Only two slots are tried, and with no branch. The look-up will mispredict enough.
        let (home, mut start) = (self.home(hash), self.arena.len());
        for slot in [home + 1, home].map(|index| self.slots.get(index).map_or(0, |slot| *slot)) {
            let is_match = (slot != 0) & ((slot ^ hash as u32) & !self.place_mask == 0);
            let place = ((slot & self.place_mask) as usize * 4).wrapping_sub(4);
            start = select_unpredictable(is_match, place, start);
        }
        prefetch(&self.arena, start);
        prefetch(&self.arena, start + Self::HEADER + 12);
    }
}

/// A table that is being loaded. Its slots are made once, at the end.
#[derive(Default)]
pub(crate) struct Unindexed<const WORDS: usize>(KeyTable<WORDS>);

impl<const WORDS: usize> Unindexed<WORDS> {
    pub(crate) fn bytes(&self) -> usize {
        self.0.bytes()
    }

    #[inline]
    pub(crate) fn push(&mut self, key: &[u8], words: [u64; WORDS]) {
        self.0.append(key, words);
    }

    /// The table, unless a key occurs twice.
    pub(crate) fn index(mut self) -> Option<KeyTable<WORDS>> {
        let are_different = self.0.reindex_while(|table, entry, hash| {
            let bytes = table.key(entry);
            let first = table.find(Key { bytes, hash });
            first.is_none_or(|first| first == entry)
        });
        are_different.then_some(self.0)
    }
}

/// `a == b`, without a call to `memcmp` for the short keys that most are.
#[inline(always)]
pub(crate) fn same(a: &[u8], b: &[u8]) -> bool {
    fn ends<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        (a.first_chunk::<N>() == b.first_chunk()) & (a.last_chunk::<N>() == b.last_chunk())
    }
    a.len() == b.len()
        && match a.len() {
            0 => true,
            // One branch for all of these lengths, since those of a field's values vary.
            length @ 4..=16 => {
                let inset = length / 8 * 4;
                ends::<4>(a, b)
                    & (a[inset..].first_chunk::<4>() == b[inset..].first_chunk())
                    & (a[..length - inset].last_chunk::<4>() == b[..length - inset].last_chunk())
            }
            17..=32 => ends::<16>(a, b),
            _ => a == b,
        }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn agrees_with_a_map_and_stays_within_its_size() {
        let mut table = KeyTable::<1>::default();
        let mut oracle = HashMap::new();
        for (step, draw) in dipnet_testkit::streams::uniform(3000, 1)
            .take(30_000)
            .enumerate()
        {
            // Lengths from 0 to 40, and now and then one that outgrows the slots' address bits.
            let length = if draw % 500 == 7 {
                100_000
            } else {
                draw as usize % 41
            };
            let text = format!("{draw:x>40}").repeat(length / 40 + 1);
            let key = Key::new(&text.as_bytes()[text.len() - length..]);
            let entry = table.find(key).unwrap_or_else(|| table.insert(key, [0]));
            let count = oracle.entry(key.bytes.to_vec()).or_insert(0);
            assert_eq!(
                (table.key(entry), table.words(entry)),
                (key.bytes, [*count])
            );
            *count += 1;
            table.set_words(entry, [*count]);
            if step % 7000 == 6999 {
                table.retain(|key, _| key.len() % 3 == 0);
                oracle.retain(|key, _| key.len() % 3 == 0);
            }
            assert_eq!(table.len(), oracle.len());
            assert!(table.slots.capacity() * 4 + table.arena.capacity() <= table.bytes());
        }
    }

    #[test]
    fn keys_that_differ_in_any_one_byte_are_not_the_same() {
        for length in 0..40 {
            let key = vec![b'a'; length];
            assert!(same(&key, &key.clone()));
            for place in 0..length {
                let mut other = key.clone();
                other[place] = b'b';
                assert!(!same(&key, &other), "{place} of {length}");
            }
        }
    }

    #[test]
    fn a_loaded_table_finds_its_keys_and_refuses_a_repeat() {
        for len in [1, FEW - 1, FEW, FEW + 1, 100] {
            let load = |repeat: Option<usize>| {
                let mut table = Unindexed::default();
                for number in (0..len).chain(repeat) {
                    table.push(number.to_string().as_bytes(), [number as u64]);
                }
                table.index()
            };
            let table = load(None).unwrap();
            for number in 0..len {
                let entry = table.find(Key::new(number.to_string().as_bytes()));
                assert_eq!(table.words(entry.unwrap()), [number as u64]);
                assert!(load(Some(number)).is_none(), "{number} of {len}");
            }
        }
    }
}
