//! A table from held keys to their state.

use alloc::{borrow::ToOwned, vec::Vec};
use core::borrow::Borrow;

use dipnet_core::{
    Error, Key,
    internal::{check, wire::Keys},
};
use dipnet_hash::{Fingerprinter, Item, internal::table_hasher};
use hashbrown::HashTable;
use serde::{Deserialize, Serialize};

/// Its order differs between processes, so nothing that users see may depend on it.
#[derive(Clone)]
pub(crate) struct KeyMap<K, V> {
    hasher: Fingerprinter,
    /// Each key's hash is kept, so that the table can shrink whatever `K` is.
    entries: HashTable<(u64, K, V)>,
}

impl<K, V> KeyMap<K, V> {
    pub(crate) fn new() -> Self {
        Self {
            hasher: table_hasher(),
            entries: HashTable::new(),
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.entries.iter().map(|(_, key, value)| (key, value))
    }

    #[inline]
    pub(crate) fn get<Q: Item + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        let hash = self.hasher.fingerprint(key);
        let found = self.entries.find(hash, |(_, held, _)| held.borrow() == key);
        found.map(|(_, _, value)| value)
    }

    /// The state of `key`, which is copied only if it is new.
    #[inline]
    pub(crate) fn entry<Q>(&mut self, key: &Q) -> &mut V
    where
        Q: Item + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
        V: Default,
    {
        let hash = self.hasher.fingerprint(key);
        let is_key = |(_, held, _): &(u64, K, V)| held.borrow() == key;
        let entry = self.entries.entry(hash, is_key, |entry| entry.0);
        let entry = entry.or_insert_with(|| (hash, key.to_owned(), V::default()));
        &mut entry.into_mut().2
    }

    /// Keeps the keys that pass `keep`, and gives memory back if they are few.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&mut V) -> bool) {
        self.entries.retain(|(_, _, value)| keep(value));
        let len = self.entries.len();
        if len <= self.entries.capacity() / 8 {
            self.entries.shrink_to(2 * len, |entry| entry.0);
        }
    }
}

impl<K: Key, V> KeyMap<K, V> {
    pub(crate) fn heap_bytes(&self, of_value: impl Fn(&V) -> usize) -> usize {
        let owned = self
            .iter()
            .map(|(key, value)| key.heap_bytes() + of_value(value));
        self.entries.allocation_size() + owned.sum::<usize>()
    }
}

impl<K: Key + Item + Ord, V> KeyMap<K, V> {
    /// The keys for which `save` gives something, in ascending order.
    pub(crate) fn to_wire<W>(&self, save: impl Fn(&V) -> Option<W>) -> KeyMapWire<'_, W> {
        let saved = self
            .iter()
            .filter_map(|(key, value)| Some((key, save(value)?)));
        let mut entries: Vec<_> = saved.collect();
        entries.sort_unstable_by_key(|&(key, _)| key);
        KeyMapWire {
            keys: Keys::new(entries.iter().map(|&(key, _)| key)),
            values: entries.into_iter().map(|(_, value)| value).collect(),
        }
    }

    pub(crate) fn from_wire<W>(
        wire: KeyMapWire<'_, W>,
        open: impl Fn(W) -> Result<V, Error>,
    ) -> Result<Self, Error> {
        let keys: Vec<K> = wire.keys.to_vec()?;
        check::intact(
            keys.len() == wire.values.len(),
            "keys and values differ in number",
        )?;
        check::intact(keys.is_sorted_by(|a, b| a < b), "the keys are not in order")?;
        let mut map = Self::new();
        map.entries.reserve(keys.len(), |entry| entry.0);
        for (key, value) in keys.into_iter().zip(wire.values) {
            let hash = map.hasher.fingerprint(&key);
            map.entries
                .insert_unique(hash, (hash, key, open(value)?), |entry| entry.0);
        }
        Ok(map)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct KeyMapWire<'a, W> {
    #[serde(borrow)]
    keys: Keys<'a>,
    values: Vec<W>,
}
