//! A hash table of byte strings whose size in bytes is known exactly and cheaply.
//!
//! Entries lie one after another in an arena, in the order of insertion: the words, the key's
//! length, and the key padded to four bytes. An open-addressed array of 32-bit slots finds them.
//! A general-purpose map would cost an allocation for each key, hold both its old and its new
//! array while growing, and give no way to prefetch.
//!
//! [`KeyTable::bytes`] bounds what is allocated at every moment, growth included, and depends only
//! on the entries. So a table that was saved and loaded runs short at the same record as one that
//! never was. Entries that are taken back keep their room, for when they come again.

use dipnet::internal::prefetch;

use super::slots::{Glance, Slots};
use crate::base::Key;

/// Up to this many entries are searched in order, with no slots and no use of the hash.
const FEW: usize = 4;
/// Two allocations' overhead, and the arena's least step.
const FIXED_BYTES: usize = 64;
/// How many keys have their cache misses overlapped.
const BLOCK: usize = 32;

/// Where an entry lies in the arena, in units of four bytes. `retain` moves entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Entry(u32);

#[derive(Clone, Debug, Default)]
pub(crate) struct KeyTable<const WORDS: usize> {
    slots: Slots,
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
        FIXED_BYTES + self.len * Slots::BYTES_PER_KEY + with_slack(self.arena.len())
    }

    /// What an entry with this key adds to `bytes`.
    pub(crate) fn entry_bytes(key: &[u8]) -> usize {
        Slots::BYTES_PER_KEY + with_slack(Self::span(key.len()))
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

    #[inline(always)]
    pub(crate) fn find(&self, key: Key<'_>) -> Option<Entry> {
        match self.slots.glance(key.hash) {
            Glance::Absent => None,
            Glance::Likely(place) if same(self.key(Entry(place)), key.bytes) => Some(Entry(place)),
            _ => self.search(key.bytes, key.hash),
        }
    }

    #[inline(never)]
    fn search(&self, key: &[u8], hash: u64) -> Option<Entry> {
        let holds_key = |entry| same(self.key(entry), key);
        if self.slots.is_empty() {
            return self.entries().find(|&entry| holds_key(entry));
        }
        (self.slots.find(hash, |place| holds_key(Entry(place)))).map(Entry)
    }

    /// Adds a key that is not in the table.
    #[inline(always)]
    pub(crate) fn insert(&mut self, key: Key<'_>, words: [u64; WORDS]) -> Entry {
        let entry = self.append(key.bytes, words);
        if self.slots.can_hold(self.len, entry.0) {
            self.slots.insert(key.hash, entry.0);
        } else if self.len > FEW || !self.slots.is_empty() {
            self.reindex();
        }
        entry
    }

    /// Adds an entry to the arena alone.
    #[inline(always)]
    fn append(&mut self, key: &[u8], words: [u64; WORDS]) -> Entry {
        let start = self.arena.len();
        let entry = Entry(u32::try_from(start / 4).expect("the budget keeps a table under 16 GiB"));
        grow(&mut self.arena, Self::HEADER + key.len() + 3);
        self.arena
            .extend_from_slice(words.map(u64::to_ne_bytes).as_flattened());
        self.arena
            .extend_from_slice(&(key.len() as u32).to_ne_bytes());
        self.arena.extend_from_slice(key);
        // Padding of a fixed length needs no call to `memcpy`.
        self.arena.extend_from_slice(&[0; 3]);
        self.arena.truncate(start + Self::span(key.len()));
        self.len += 1;
        entry
    }

    /// Takes back the entry `first` and all that came after it.
    pub(crate) fn truncate(&mut self, first: Entry) {
        let mut next = first.0 as usize * 4;
        while next < self.arena.len() {
            let entry = Entry((next / 4) as u32);
            let key = Key::new(self.key(entry));
            next += Self::span(key.bytes.len());
            if !self.slots.is_empty() {
                self.slots.remove(key.hash, entry.0);
            }
            self.len -= 1;
        }
        self.arena.truncate(first.0 as usize * 4);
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

    /// Rebuilds the slots from the arena, which lets the old ones be freed first.
    #[cold]
    fn reindex(&mut self) {
        self.reindex_while(|_, _, _| true);
    }

    /// The same, but gives up and returns false at the first entry and hash that it is not told
    /// to accept.
    fn reindex_while(&mut self, accepts: impl Fn(&Self, Entry, u64) -> bool) -> bool {
        self.slots = Slots::default();
        if self.len <= FEW {
            return self.entries().all(|entry| accepts(self, entry, 0));
        }
        // Places count four bytes each, so this leaves room for the arena to grow fourfold.
        self.slots = Slots::new(self.len, self.arena.len());
        let mut block = [(0, Entry(0)); BLOCK];
        let mut next = 0;
        for done in (0..self.len).step_by(BLOCK) {
            let block = &mut block[..(self.len - done).min(BLOCK)];
            for (hash, entry) in &mut *block {
                *entry = Entry((next / 4) as u32);
                let key = self.key(*entry);
                next += Self::span(key.len());
                *hash = Key::new(key).hash;
                self.slots.prefetch(*hash);
            }
            for &(hash, entry) in &*block {
                if !accepts(self, entry, hash) {
                    return false;
                }
                self.slots.insert(hash, entry.0);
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

    #[inline(always)]
    pub(crate) fn prefetch_slot(&self, hash: u64) {
        self.slots.prefetch(hash);
    }

    /// Starts to load the entry that may have `hash`, or else the place where it would be added.
    /// It reads the slot, which should have been prefetched.
    #[inline(always)]
    pub(crate) fn prefetch_entry(&self, hash: u64) {
        let start = self.slots.guess(hash, (self.arena.len() / 4) as u32) as usize * 4;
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
pub fn same(a: &[u8], b: &[u8]) -> bool {
    let length = a.len();
    if length != b.len() {
        return false;
    }
    let differ = |at: usize| {
        let word =
            |bytes: &[u8]| u32::from_ne_bytes(bytes[at..at + 4].try_into().expect("four bytes"));
        word(a) ^ word(b)
    };
    match length {
        // One branch for all of these lengths, since those of a field's values vary.
        4..=16 => {
            let inset = if length < 8 { 0 } else { 4 };
            (differ(0) | differ(inset) | differ(length - 4 - inset) | differ(length - 4)) == 0
        }
        17..=32 => (a[..16] == b[..16]) & (a[length - 16..][..16] == b[length - 16..][..16]),
        0 => true,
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
            assert!(table.slots.bytes() + table.arena.capacity() <= table.bytes());
        }
    }

    #[test]
    fn a_small_table_that_kept_its_slots_finds_a_key_past_their_reach() {
        let mut table = KeyTable::<1>::default();
        let entries = [b"a", b"b", b"c", b"d", b"e"].map(|key| table.insert(Key::new(key), [0]));
        table.truncate(entries[1]);
        table.insert(Key::new(&[0; 600]), [0]);
        let last = table.insert(Key::new(b"x"), [0]);
        assert_eq!(table.find(Key::new(b"x")), Some(last));
    }

    #[test]
    fn entries_that_are_taken_back_leave_no_trace() {
        let texts = Vec::from_iter((0..200).map(|number| format!("key {number}")));
        let keys = Vec::from_iter(texts.iter().map(|text| Key::new(text.as_bytes())));
        for kept in 0..keys.len() {
            let mut table = KeyTable::<0>::default();
            let entries = Vec::from_iter(keys.iter().map(|key| table.insert(*key, [])));
            table.truncate(entries[kept]);
            for (index, (key, entry)) in keys.iter().zip(entries).enumerate() {
                assert_eq!(table.find(*key), (index < kept).then_some(entry));
            }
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
