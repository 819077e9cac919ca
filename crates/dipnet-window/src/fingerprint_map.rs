//! A table keyed by fingerprints, which lasts for one pass over a histogram.

use dipnet_hash::{Fingerprinter, internal::table_hasher};
use hashbrown::{HashTable, hash_table::Entry};

pub(crate) struct FingerprintMap<V> {
    /// Fingerprints are hashed again: those that a summary keeps are far from uniform.
    indexer: Fingerprinter,
    entries: HashTable<(u64, V)>,
}

impl<V> FingerprintMap<V> {
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        Self {
            indexer: table_hasher(),
            entries: HashTable::with_capacity(capacity),
        }
    }

    #[inline(always)]
    fn entry(&mut self, fingerprint: u64) -> Entry<'_, (u64, V)> {
        let index = |fingerprint: u64| self.indexer.fingerprint(&fingerprint);
        self.entries.entry(
            index(fingerprint),
            |entry| entry.0 == fingerprint,
            |entry| index(entry.0),
        )
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, fingerprint: u64) -> Option<&mut V> {
        let index = self.indexer.fingerprint(&fingerprint);
        let found = self.entries.find_mut(index, |entry| entry.0 == fingerprint);
        found.map(|entry| &mut entry.1)
    }

    #[inline]
    pub(crate) fn or_default(&mut self, fingerprint: u64) -> &mut V
    where
        V: Default,
    {
        let entry = self.entry(fingerprint);
        &mut entry.or_insert((fingerprint, V::default())).into_mut().1
    }
}

impl FingerprintMap<()> {
    /// Adds `fingerprint`, and says whether it is new.
    #[inline]
    pub(crate) fn insert_new(&mut self, fingerprint: u64) -> bool {
        let entry = self.entry(fingerprint);
        let is_new = matches!(entry, Entry::Vacant(_));
        entry.or_insert((fingerprint, ()));
        is_new
    }
}
