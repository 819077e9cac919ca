//! A min-heap of keys that can also find any key, so that each is held once.

use alloc::vec::Vec;
use core::borrow::Borrow;

use dipnet_core::{Key, internal::memory};
use dipnet_hash::{Fingerprinter, Item, internal::table_hasher};
use hashbrown::HashTable;

/// A key whose total weight is certainly in `lower..=upper`.
#[derive(Clone)]
pub(super) struct Held<K> {
    pub(super) key: K,
    pub(super) lower: u64,
    pub(super) upper: u64,
}

#[derive(Clone)]
struct Node<K> {
    held: Held<K>,
    hash: u64,
}

/// The root has the least `upper` and, of those, the greatest key. That order is total, so what is
/// popped does not depend on how the heap was built.
#[derive(Clone)]
pub(super) struct Heap<K> {
    nodes: Vec<Node<K>>,
    /// The place in `nodes` of each key.
    places: HashTable<usize>,
    hasher: Fingerprinter,
}

impl<K> Heap<K> {
    pub(super) fn new() -> Self {
        Self {
            nodes: Vec::new(),
            places: HashTable::new(),
            hasher: table_hasher(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    #[inline]
    pub(super) fn root(&self) -> Option<&Held<K>> {
        self.nodes.first().map(|node| &node.held)
    }

    /// In no particular order.
    pub(super) fn iter(&self) -> impl Iterator<Item = &Held<K>> {
        self.nodes.iter().map(|node| &node.held)
    }

    pub(super) fn heap_bytes(&self) -> usize
    where
        K: Key,
    {
        let keys: usize = self.iter().map(|held| held.key.heap_bytes()).sum();
        memory::of_vec(&self.nodes) + self.places.allocation_size() + keys
    }
}

impl<K: Item + Ord> Heap<K> {
    pub(super) fn get<Q: Item + Eq + ?Sized>(&self, key: &Q) -> Option<&Held<K>>
    where
        K: Borrow<Q>,
    {
        self.place_of(key).map(|place| &self.nodes[place].held)
    }

    /// Adds `weight` to both bounds of `key`, and tells whether it is held.
    #[inline]
    pub(super) fn raise<Q: Item + Eq + ?Sized>(&mut self, key: &Q, weight: u64) -> bool
    where
        K: Borrow<Q>,
    {
        let Some(place) = self.place_of(key) else {
            return false;
        };
        let held = &mut self.nodes[place].held;
        held.lower = held.lower.saturating_add(weight);
        held.upper = held.upper.saturating_add(weight);
        self.sink(place);
        true
    }

    /// Takes a key that is not held yet.
    pub(super) fn push(&mut self, held: Held<K>) {
        let (mut place, hash) = (self.len(), self.hasher.fingerprint(&held.key));
        self.nodes.push(Node { held, hash });
        self.places
            .insert_unique(hash, place, |&place| self.nodes[place].hash);
        while place > 0 && self.precedes(place, (place - 1) / 2) {
            self.swap(place, (place - 1) / 2);
            place = (place - 1) / 2;
        }
    }

    /// Drops the root.
    pub(super) fn pop(&mut self) {
        let Some(last) = self.len().checked_sub(1) else {
            return;
        };
        self.swap(0, last);
        let hash = self.nodes[last].hash;
        if let Ok(entry) = self.places.find_entry(hash, |&place| place == last) {
            entry.remove();
        }
        self.nodes.truncate(last);
        self.sink(0);
    }

    #[inline]
    fn place_of<Q: Item + Eq + ?Sized>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
    {
        let is_key = |&place: &usize| self.nodes[place].held.key.borrow() == key;
        self.places
            .find(self.hasher.fingerprint(key), is_key)
            .copied()
    }

    #[inline]
    fn sink(&mut self, mut place: usize) {
        while 2 * place + 1 < self.len() {
            let (left, right) = (2 * place + 1, 2 * place + 2);
            let child = left + usize::from(right < self.len() && self.precedes(right, left));
            if !self.precedes(child, place) {
                return;
            }
            self.swap(place, child);
            place = child;
        }
    }

    #[inline]
    fn precedes(&self, one: usize, other: usize) -> bool {
        let (one, other) = (&self.nodes[one].held, &self.nodes[other].held);
        (one.upper, &other.key) < (other.upper, &one.key)
    }

    fn swap(&mut self, one: usize, other: usize) {
        // By way of a place that no key has, so that the second search cannot find the first entry.
        for (node, from, to) in [
            (one, one, usize::MAX),
            (other, other, one),
            (one, usize::MAX, other),
        ] {
            if let Some(place) = self
                .places
                .find_mut(self.nodes[node].hash, |&place| place == from)
            {
                *place = to;
            }
        }
        self.nodes.swap(one, other);
    }
}
